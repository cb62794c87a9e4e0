//! The choice of `auto`, from measured rates and from the time that earlier batches took.
//!
//! A GPU has costs that come once: opening it, and uploading the rows. It takes a batch when it is
//! the faster, and when those costs are less than it will save on the work that is known to come
//! plus what it would have saved so far. So a stream of unknown length pays for them at most twice.

use super::load::{Kind, Work};
use crate::gpu::Uploads;
use crate::gpu::rates::GpuRates;

/// Seconds of work on the CPU that justify opening and measuring a device: about four times what
/// that takes. The source is not on record.
const WORTH_OPENING: f64 = 1.2;
/// The scan's multiply-adds a second on one thread, until it has been measured. The source is
/// not on record.
const THREAD_RATE: f64 = 1e11;
/// An f32 multiply-add takes the CPU as long as this many of the scan's. The source is not on record.
const FLOAT: f64 = 4.7;
/// The round trips of a batch. Reasoned.
const TRIPS: f64 = 4.0;
/// A GPU that proved slower than its rates gets another chance after the CPU has worked this many
/// times as long as that batch took. Reasoned.
const PATIENCE: f64 = 20.0;

/// A batch with all that the choice depends on.
#[derive(Clone, Copy, Debug)]
pub(super) struct Weighed {
    pub kind: Kind,
    pub vectors: usize,
    pub to_come: usize,
    pub each: Work,
    pub uploads: Uploads,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Side {
    Cpu,
    Gpu,
}

/// The time that batches of one kind took over their estimates.
#[derive(Clone, Copy, Debug, Default)]
struct Errors {
    cpu: Option<f64>,
    gpu: Option<f64>,
    /// The seconds of work on the CPU that are left until the GPU's error is forgotten.
    patience: f64,
}

#[derive(Debug, Default)]
pub(super) struct Ledger {
    /// Set once there is no GPU or it has failed, so that it is not tried for every batch.
    pub gave_up: bool,
    pub cpu_rate: Option<f64>,
    pub gpu_rates: Option<GpuRates>,
    /// The side of the last batch, and when that ended.
    pub last: Option<(Side, std::time::Instant)>,
    /// The seconds of work on the CPU so far, and those that a resident GPU would have saved.
    spent: f64,
    forgone: f64,
    errors: [Errors; 3],
    /// Set when a GPU has beaten the estimate for the CPU before it was measured.
    is_promising: bool,
}

impl Ledger {
    pub fn expects_gpu(&self) -> bool {
        !self.gave_up && self.last.is_some_and(|(side, _)| side == Side::Gpu)
    }

    /// The seconds that the rates alone give.
    fn estimate(&self, side: Side, batch: &Weighed) -> Option<f64> {
        let (Work { scan, floats, bytes }, vectors) = (batch.each, batch.vectors as f64);
        if side == Side::Cpu {
            let rate = self.cpu_rate.unwrap_or(THREAD_RATE * rayon::current_num_threads() as f64);
            return Some(vectors * (scan + FLOAT * floats) / rate);
        }
        let gpu = self.gpu_rates?;
        let moving = (vectors * bytes + batch.uploads.each_batch as f64) / gpu.upload;
        Some(vectors * (scan / gpu.scan() + floats / gpu.f32) + moving + TRIPS * gpu.round_trip)
    }

    fn seconds(&self, side: Side, batch: &Weighed) -> Option<f64> {
        let Errors { cpu, gpu, .. } = self.errors[batch.kind as usize];
        // Until a side has been tried, the estimate of the work is taken to be as wrong for it as for
        // the CPU. A slow GPU says nothing of the CPU.
        let error = if side == Side::Gpu { gpu.or(cpu) } else { cpu };
        Some(self.estimate(side, batch)? * error.unwrap_or(1.0))
    }

    fn batches(batch: &Weighed) -> f64 {
        1.0 + batch.to_come as f64 / batch.vectors as f64
    }

    /// Whether there is reason to open and measure a device.
    pub fn is_worth_opening(&self, batch: &Weighed) -> bool {
        let to_do = self.seconds(Side::Cpu, batch).unwrap_or(0.0) * Self::batches(batch);
        self.is_promising || self.spent + to_do >= WORTH_OPENING
    }

    pub fn choose(&mut self, batch: &Weighed) -> Side {
        let (Some(cpu), Some(gpu), Some(rates)) =
            (self.seconds(Side::Cpu, batch), self.seconds(Side::Gpu, batch), self.gpu_rates)
        else {
            return Side::Cpu;
        };
        let (saved, once) = (cpu - gpu, batch.uploads.once as f64 / rates.upload);
        if saved > 0.0 && self.forgone + saved * Self::batches(batch) >= once {
            self.forgone = (self.forgone - once).max(0.0);
            return Side::Gpu;
        }
        self.forgone += saved.max(0.0);
        Side::Cpu
    }

    /// Takes note that `batch` took these `seconds`, without the costs that come once.
    pub fn observe(&mut self, side: Side, batch: &Weighed, seconds: f64) {
        self.is_promising |= side == Side::Gpu && Some(seconds) < self.seconds(Side::Cpu, batch);
        let error = self.estimate(side, batch).map(|estimate| seconds / estimate);
        let errors = &mut self.errors[batch.kind as usize];
        let own = if side == Side::Cpu { &mut errors.cpu } else { &mut errors.gpu };
        *own = error.map(|error| own.map_or(error, |before| (before + error) / 2.0));
        if side == Side::Gpu {
            errors.patience = PATIENCE * seconds;
            return;
        }
        (self.spent, errors.patience) = (self.spent + seconds, errors.patience - seconds);
        errors.gpu = errors.gpu.filter(|_| errors.patience > 0.0);
    }

    /// Replaces the assumed rate of the CPU, and with it the errors of what it gave.
    pub fn measured(&mut self, cpu: f64, gpu: GpuRates) {
        let assumed = self.cpu_rate.unwrap_or(THREAD_RATE * rayon::current_num_threads() as f64);
        self.errors
            .iter_mut()
            .flat_map(|errors| &mut errors.cpu)
            .for_each(|error| *error *= cpu / assumed);
        (self.cpu_rate, self.gpu_rates) = (Some(cpu), Some(gpu));
    }
}

#[cfg(test)]
mod tests {
    use super::Side::{Cpu, Gpu};
    use super::*;

    const CPU: f64 = 2e11;
    const DISCRETE: GpuRates =
        GpuRates { int8: 8e12, f32: 3e12, matrix: None, upload: 5e9, round_trip: 2e-4 };
    const INTEGRATED: GpuRates =
        GpuRates { int8: 6e10, f32: 1e11, matrix: None, upload: 8e9, round_trip: 3e-4 };
    const RESIDENT: Uploads = Uploads { once: 0, each_batch: 0 };
    const GIGABYTE: Uploads = Uploads { once: 1 << 30, each_batch: 0 };

    fn ledger(rates: GpuRates) -> Ledger {
        let mut ledger = Ledger::default();
        ledger.measured(CPU, rates);
        ledger
    }

    /// Queries that take the CPU 20 microseconds each.
    fn batch(vectors: usize, to_come: usize, uploads: Uploads) -> Weighed {
        let each = Work { scan: 4e6, floats: 0.0, bytes: 2048.0 };
        Weighed { kind: Kind::Radius, vectors, to_come, each, uploads }
    }

    /// The sides of this many batches that truly take the `seconds` of the CPU and of the GPU.
    fn sides(
        ledger: &mut Ledger,
        mut batch: Weighed,
        count: usize,
        seconds: [f64; 2],
    ) -> Vec<Side> {
        let next = |_| {
            let side = ledger.choose(&batch);
            ledger.observe(side, &batch, seconds[side as usize]);
            batch.uploads.once *= u64::from(side == Cpu);
            side
        };
        (0..count).map(next).collect()
    }

    #[test]
    fn a_fast_card_is_used_once_the_work_repays_the_upload() {
        assert_eq!(ledger(DISCRETE).choose(&batch(64, 0, GIGABYTE)), Cpu);
        assert_eq!(ledger(DISCRETE).choose(&batch(4096, 0, GIGABYTE)), Cpu);
        assert_eq!(ledger(DISCRETE).choose(&batch(4096, 20_000, GIGABYTE)), Gpu);
        assert_eq!(ledger(DISCRETE).choose(&batch(64, 0, RESIDENT)), Gpu);
        assert_eq!(ledger(DISCRETE).choose(&batch(20, 0, RESIDENT)), Cpu, "round trips");
    }

    #[test]
    fn a_stream_of_unknown_length_moves_once_it_has_lost_the_price_of_the_upload() {
        // The upload takes 215 ms, and each batch would save 77 ms.
        let sides = sides(&mut ledger(DISCRETE), batch(4096, 0, GIGABYTE), 4, [0.082, 0.005]);
        assert_eq!(sides, [Cpu, Cpu, Gpu, Gpu]);
    }

    #[test]
    fn a_slow_integrated_gpu_is_never_used() {
        let sides =
            sides(&mut ledger(INTEGRATED), batch(4096, 1 << 30, RESIDENT), 50, [0.082, 0.2]);
        assert_eq!(sides, [Cpu; 50]);
    }

    #[test]
    fn with_too_little_memory_only_long_scans_repay_streaming() {
        let short = batch(4096, 1 << 30, Uploads { once: 1 << 28, each_batch: 1 << 30 });
        assert_eq!(ledger(DISCRETE).choose(&short), Cpu);
        let long = Weighed { each: Work { scan: 4e8, ..short.each }, ..short };
        assert_eq!(ledger(DISCRETE).choose(&long), Gpu);
    }

    #[test]
    fn a_wrong_estimate_is_corrected_and_tried_again_later() {
        let sides = sides(&mut ledger(DISCRETE), batch(4096, 0, RESIDENT), 60, [0.082, 0.2]);
        let on_gpu = Vec::from_iter((0..60).filter(|&at| sides[at] == Gpu));
        assert_eq!(on_gpu, [0, 50]);
    }

    #[test]
    fn a_device_that_wins_its_trial_is_measured() {
        for (seconds, wins) in [(0.01, true), (0.5, false)] {
            let mut ledger = Ledger { cpu_rate: Some(CPU), ..Ledger::default() };
            ledger.observe(Gpu, &batch(4096, 0, RESIDENT), seconds);
            assert_eq!(ledger.is_worth_opening(&batch(4096, 0, RESIDENT)), wins);
        }
    }

    #[test]
    fn a_device_is_only_opened_for_enough_work() {
        let mut ledger = Ledger { cpu_rate: Some(CPU), ..Ledger::default() };
        let one = batch(4096, 0, GIGABYTE);
        assert!(!ledger.is_worth_opening(&one));
        assert!(ledger.is_worth_opening(&batch(4096, 100_000, GIGABYTE)));
        assert_eq!(sides(&mut ledger, one, 14, [0.082, 0.0]), [Cpu; 14]);
        assert!(ledger.is_worth_opening(&one));
    }
}
