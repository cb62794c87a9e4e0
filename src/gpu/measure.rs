//! Measuring the rates of a device and of the CPU, once each, on a made-up scan.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use bytemuck::Zeroable;

use super::rates::GpuRates;
use super::shaders::Arithmetic;
use super::submission::{Read, Submission};
use super::{Choice, Gpu};
use crate::cpu::Cpu;
use crate::model::Model;
use crate::model::queries::{BATCH, Check, Queries};
use crate::model::rows::Rows;
use crate::model::segment::{Part, Segment};
use crate::model::selection::Selection;
use crate::model::sketch::{BLOCK, LEVEL, Sketch, Slab};
use crate::model::weights::{Costs, Window};
use crate::monitor::lock;
use crate::stages::{Filter, Job, Output, Stages};
use crate::{Error, Metric, Monitor, Result, Storage};

/// The trial's levels, and the rows of each bucket. Reasoned.
const DEPTH: usize = 4;
const BUCKET: usize = 128;
/// Its rows and queries, which grow until a timing takes long enough. The last takes 7 ms at the
/// 2 * 10^13 multiply-adds a second of an H100, and 80 MB.
const SIZES: [Size; 7] = [
    Size { rows: 1 << 14, queries: BATCH / 256 },
    Size { rows: 1 << 14, queries: BATCH / 64 },
    Size { rows: 1 << 14, queries: BATCH / 16 },
    Size { rows: 1 << 14, queries: BATCH / 4 },
    Size { rows: 1 << 14, queries: BATCH },
    Size { rows: 1 << 16, queries: BATCH },
    Size { rows: 1 << 18, queries: BATCH },
];
/// A timing of this length is long beside a round trip. Reasoned.
const ENOUGH: Duration = Duration::from_millis(8);
/// A trial's own room on a device, so that it is not streamed past an index that is resident. Reasoned.
const ROOM: u64 = 128 << 20;
/// A scan of this many multiply-adds repays timing the arithmetics. Reasoned.
const WORTH_MEASURING: usize = 1 << 33;

struct Size {
    rows: usize,
    queries: usize,
}

/// Rows that every query meets, and of which none passes.
struct Trial {
    model: Model,
    part: Part,
}

impl Trial {
    fn new(rows: usize) -> Self {
        let (dim, slab) = (DEPTH * LEVEL, Slab { bias: [1 << 20; BLOCK], ..Slab::zeroed() });
        let segment = Segment {
            starts: Vec::from_iter((0..=rows as u32).step_by(BUCKET)).into(),
            slabs: vec![slab; DEPTH * rows / BLOCK].into(),
            ..Segment::plain(
                Rows::new(vec![0; rows * dim / 4].into(), Storage::U8, rows, dim),
                Default::default(),
            )
        };
        Self {
            model: Model::unfitted(Metric::L2, dim).storing(Storage::U8),
            part: Part::whole(segment),
        }
    }

    fn time(&self, stages: &dyn Stages, cpu: Cpu, count: usize) -> Result<Duration> {
        let (model, origin) = (&self.model, &[0.0; DEPTH * LEVEL]);
        let mut queries =
            Queries::new(model, vec![Metric::L2.anchor(origin); count], vec![0.0; count]);
        let checks = &[Check { depth: DEPTH, share: 1.0 }];
        queries.sketches = vec![Sketch::zeroed(); DEPTH * count];
        queries.reach(model, |_| 0.0);
        queries.set_thresholds(model, checks);
        let bits = self.part.segment.bits();
        let costs = Arc::new(Costs { bits, homes: vec![0; count], flips: vec![0; bits * count] });
        let selection = &Selection::Signs {
            costs,
            windows: vec![Window::new(0, 0); count],
            scales: Vec::new(),
        };
        let (part, monitor, output) = (&self.part, &Monitor::new(), Output::Refined);
        let job = Job {
            model,
            part,
            queries: &queries,
            isa: cpu.isa,
            monitor,
            sink: &|_| Ok(()),
            output,
        };
        timed(|| stages.sweep(job, Filter { selection, checks }))
    }
}

/// By their rows. All scans of a device share them, so that they go up once.
type Trials = BTreeMap<usize, Trial>;

/// The multiply-adds a second of `stages`, whose every call takes this many seconds `besides`.
fn rate(stages: &dyn Stages, cpu: Cpu, besides: f64, trials: &mut Trials) -> Result<f64> {
    let mut last_rows = 0;
    let time = |rows, count| {
        let trial = trials.entry(rows).or_insert_with(|| Trial::new(rows));
        // The first call compiles and uploads.
        if std::mem::replace(&mut last_rows, rows) != rows {
            trial.time(stages, cpu, SIZES[0].queries)?;
        }
        trial.time(stages, cpu, count)
    };
    rate_by(time, besides)
}

/// The same from the `time` of any number of rows and queries.
fn rate_by(mut time: impl FnMut(usize, usize) -> Result<Duration>, besides: f64) -> Result<f64> {
    let mut rate = 0.0;
    for (at, Size { rows, queries: count }) in SIZES.into_iter().enumerate() {
        let mut least = time(rows, count)?;
        let is_due = least >= ENOUGH || at + 1 == SIZES.len();
        if is_due {
            least = least.min(time(rows, count)?);
        }
        let seconds = least.as_secs_f64();
        rate = (count * rows * DEPTH * LEVEL) as f64 / (seconds - besides).max(seconds / 2.0);
        // A single slow call may have been disturbed.
        if least >= ENOUGH {
            break;
        }
    }
    Ok(rate)
}

fn timed(work: impl FnOnce() -> Result<()>) -> Result<Duration> {
    let start = Instant::now();
    work().map(|()| start.elapsed().max(Duration::from_nanos(1)))
}

/// The multiply-adds a second of the scan on the current threads, measured on first use.
pub(crate) fn cpu_scan(cpu: Cpu) -> Result<f64> {
    static KNOWN: Mutex<BTreeMap<String, f64>> = Mutex::new(BTreeMap::new());
    let known = lock(&KNOWN).get(&cpu.name()).copied();
    let rate = known.map_or_else(|| rate(&cpu, cpu, 0.0, &mut Trials::new()), Ok)?;
    lock(&KNOWN).insert(cpu.name(), rate);
    Ok(rate)
}

impl Gpu {
    pub(crate) fn is_measured(&self) -> bool {
        self.context.rates.get().is_some()
    }

    /// Measured on first use.
    pub(crate) fn rates(&self) -> Result<GpuRates> {
        let _alone = lock(&self.context.measuring);
        if let Some(rates) = self.context.rates.get() {
            return Ok(*rates);
        }
        // A thread of the caller's pool might take up another batch meanwhile, and wait for itself.
        let threads = rayon::current_num_threads();
        let apart = || {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build();
            pool.map_err(|cause| Error::Gpu(format!("cannot measure: {cause}")))?
                .install(|| self.measure())
        };
        let measured =
            self.context.setting_up(|| std::thread::scope(|scope| scope.spawn(apart).join()));
        let rates = measured.unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        self.context.slice.start_at(rates.of(self.chosen(Some(rates))));
        Ok(*self.context.rates.get_or_init(|| rates))
    }

    fn measure(&self) -> Result<GpuRates> {
        let send = |bytes: &[u8]| {
            let once = || {
                timed(|| {
                    let mut submission = Submission::new(self, false);
                    submission.upload(bytes)?;
                    submission.submit(Read::Nothing)?.wait::<u32>(|_| 0).map(drop)
                })
            };
            Result::<_>::Ok(once()?.min(once()?).min(once()?).as_secs_f64())
        };
        let bytes = vec![1; 4 * self.fit("a trial", 4)?.min(1 << 20)];
        let (round_trip, sending) = (send(&bytes[..16])?, send(&bytes)?);
        let (cpu, trials) = (Cpu::new(None)?, &mut Trials::new());
        let mut rate = |arithmetic| rate(&self.for_trial(arithmetic), cpu, round_trip, trials);
        let matrix = self.has_sound_matrices()?.then_some(Arithmetic::Matrix { streams: false });
        let upload = bytes.len() as f64 / (sending - round_trip).max(sending / 2.0);
        Ok(GpuRates {
            int8: rate(Arithmetic::Int8)?,
            f32: rate(Arithmetic::F32)?,
            matrix: matrix.map(rate).transpose()?,
            upload,
            round_trip,
        })
    }

    pub(super) fn for_trial(&self, arithmetic: Arithmetic) -> Self {
        let budget = self.budget.saturating_add(ROOM);
        Self { choice: Choice::Trial(arithmetic), budget, ..self.clone() }
    }

    /// The arithmetic for a scan of about this many multiply-adds. A long one has the device
    /// measured first even if there is no choice, since the rate also sizes its submissions.
    pub(super) fn arithmetic(&self, work: usize) -> Result<Arithmetic> {
        let is_due = (work >= WORTH_MEASURING || self.is_measured())
            && !matches!(self.choice, Choice::Trial(_));
        Ok(self.chosen(is_due.then(|| self.rates()).transpose()?))
    }

    fn chosen(&self, rates: Option<GpuRates>) -> Arithmetic {
        match (self.choice, rates) {
            (Choice::Forced(arithmetic) | Choice::Trial(arithmetic), _) => arithmetic,
            (Choice::Measured, Some(rates)) => rates.arithmetic(),
            // Metal has no packed dot product.
            _ if self.info().api == wgpu::Backend::Metal.to_str() => Arithmetic::F32,
            _ => Arithmetic::Int8,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gpu::adapter;
    use crate::gpu::rates::Slice;

    #[test]
    fn the_trial_tells_the_rate_of_slow_and_of_fast_devices() {
        // The host's own work for each call is a millisecond, of which it knows a fifth.
        for speed in [1e9, 1e11, 1e12, 2e13] {
            let seconds = |rows: usize, count: usize| (rows * count * DEPTH * LEVEL) as f64 / speed;
            let time = |rows, count| Ok(Duration::from_secs_f64(1e-3 + seconds(rows, count)));
            let share = rate_by(time, 2e-4).unwrap() / speed;
            assert!((0.85..=1.0).contains(&share), "{share} of {speed}");
        }
    }

    #[test]
    fn a_long_scan_starts_with_submissions_that_suit_its_rate() {
        for forced in [None, Some(Arithmetic::F32)] {
            let choice = forced.map_or(Choice::Measured, Choice::Forced);
            let gpu = Gpu { context: adapter::private().unwrap(), budget: 1 << 30, choice };
            let (taken, expected) = (gpu.arithmetic(WORTH_MEASURING).unwrap(), Slice::default());
            assert!(gpu.is_measured() && forced.is_none_or(|forced| forced == taken));
            expected.start_at(gpu.rates().unwrap().of(taken));
            assert_eq!(gpu.context.slice.work(), expected.work());
        }
    }
}
