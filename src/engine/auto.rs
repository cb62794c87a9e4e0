//! Running a batch under `auto`: gathering what the [`ledger`](super::ledger) chooses by, and
//! falling back to the CPU.

use std::time::Instant;

use super::ledger::{Side, Weighed};
use super::{Backend, Engine, Load, Work};
use crate::gpu::{Uploads, measure};
use crate::monitor::lock;
use crate::{Error, Gpu, Result};

/// No GPU can gain on fewer vectors or multiply-adds than these, so nothing is weighed for them.
/// Unit tests fall back from the GPU thousands of times, and do so with small batches. Reasoned.
const FEWEST_VECTORS: usize = if cfg!(test) { 1 } else { 64 };
const LEAST_WORK: f64 = if cfg!(test) { 0.0 } else { (1u64 << 30) as f64 };
/// An open device that has not been measured gets one batch to prove itself, if that has no more
/// multiply-adds and bytes to upload than these. Measuring would take longer than it can lose.
/// Reasoned.
const TRIAL_WORK: f64 = (1u64 << 32) as f64;
const TRIAL_BYTES: u64 = 16 << 20;

impl Engine {
    pub(super) fn run_auto<T>(
        &self,
        load: Load<'_>,
        host: Backend<'_>,
        work: &dyn Fn(Backend<'_>) -> Result<T>,
    ) -> Result<T> {
        let rough = load.vectors as f64 * (load.rough.scan + load.rough.floats);
        if load.vectors < FEWEST_VECTORS || rough < LEAST_WORK || lock(&self.ledger).gave_up {
            return work(host);
        }
        let scan = load.planned.map_or(Ok(load.rough.scan), |planned| planned(host))?;
        let (Load { kind, vectors, to_come, .. }, each) = (load, Work { scan, ..load.rough });
        let mut batch = Weighed { kind, vectors, to_come, each, uploads: Uploads::default() };
        let on_gpu = self.suitable_gpu(load, &mut batch, rough, host).and_then(|gpu| {
            let run = |gpu: &Gpu| {
                self.observed(Some(gpu), &batch, || work(Backend { stages: gpu, ..host }))
            };
            gpu.map(|gpu| gpu.retrying(|| self.open_gpu(), run)).transpose()
        });
        match on_gpu {
            Ok(Some(outcome)) => Ok(outcome),
            Ok(None) => self.observed(None, &batch, || work(host)),
            Err(error @ Error::Gpu(_)) => {
                log::warn!("{error}; falling back to the CPU");
                lock(&self.ledger).gave_up = true;
                work(host)
            }
            Err(error) => Err(error),
        }
    }

    /// The GPU, if it is to take `batch`, whose uploads this fills in.
    fn suitable_gpu(
        &self,
        load: Load<'_>,
        batch: &mut Weighed,
        rough: f64,
        host: Backend<'_>,
    ) -> Result<Option<Gpu>> {
        let (is_worth_opening, is_measured, is_first) = {
            let ledger = lock(&self.ledger);
            (ledger.is_worth_opening(batch), ledger.gpu_rates.is_some(), ledger.last.is_none())
        };
        if self.gpu.is_none() && !(is_worth_opening || Gpu::is_shared_open()) {
            return Ok(None);
        }
        if self.gpu.is_none() && !Gpu::has_hardware() {
            log::info!("there is no hardware GPU; using the CPU");
            lock(&self.ledger).gave_up = true;
            return Ok(None);
        }
        let gpu = self.open_gpu()?;
        if let Some((model, parts)) = load.rows {
            batch.uploads = gpu.uploads(
                model,
                parts.iter().filter(|part| part.len() > 0).map(|part| &*part.segment),
            );
        }
        if !is_measured && !is_worth_opening && !gpu.is_measured() {
            let bytes = batch.uploads.once + batch.uploads.each_batch;
            return Ok((is_first && rough <= TRIAL_WORK && bytes <= TRIAL_BYTES).then_some(gpu));
        }
        if !is_measured {
            let rates = gpu.retrying(|| self.open_gpu(), Gpu::rates)?;
            let cpu = measure::cpu_scan(host.cpu)?;
            lock(&self.ledger).measured(cpu, rates);
        }
        let side = lock(&self.ledger).choose(batch);
        // Measuring may have lowered the budget.
        (side == Side::Gpu).then(|| self.open_gpu()).transpose()
    }

    /// Runs `work`, and tells the ledger its time.
    fn observed<T>(
        &self,
        gpu: Option<&Gpu>,
        batch: &Weighed,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        let set_up = || gpu.map(Gpu::set_up_time).unwrap_or_default();
        let (start, before, side) =
            (Instant::now(), set_up(), gpu.map_or(Side::Cpu, |_| Side::Gpu));
        let outcome = work()?;
        let mut ledger = lock(&self.ledger);
        // Batches may overlap, so each counts from the end of the one before.
        let last = ledger.last.replace((side, Instant::now()));
        let time = last.map_or(start, |(_, end)| end.max(start)).elapsed();
        ledger.observe(side, batch, time.saturating_sub(set_up() - before).as_secs_f64());
        Ok(outcome)
    }
}
