//! Watching and stopping long work.

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crate::{Error, Result};

/// The log target of what was decided for the user, at the level `info`.
pub(crate) const NOTE: &str = "qsrank::note";

/// Reports the progress of a build or a search, cancels it, and gathers its [`Stats`].
///
/// Clones share their state, so keep one and hand one to the work.
///
/// ```
/// use qsrank::{Error, Index, Monitor};
///
/// let index = Index::new(&[[0.0, 0.0], [3.0, 4.0]])?;
/// let monitor = Monitor::new().on_progress(|done, total| eprintln!("{done} of {total}"));
/// monitor.cancel(); // usually from another thread
/// let outcome = index.search(&[0.0, 0.0]).radius(5.0).monitor(&monitor).run();
/// assert!(matches!(outcome, Err(Error::Cancelled)));
/// # Ok::<(), qsrank::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct Monitor {
    cancelled: Arc<AtomicBool>,
    /// Set when the future of the work is dropped; unlike `cancelled`, not shared with the caller.
    abandoned: Option<Arc<AtomicBool>>,
    progress: Option<Arc<dyn Fn(u64, u64) + Send + Sync>>,
    phases: Option<Arc<dyn Fn(&'static str) + Send + Sync>>,
    stats: Option<Arc<Mutex<Stats>>>,
}

impl Monitor {
    /// A monitor that can cancel, and reports nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Calls `report(done, total)` as the work advances, from any of its threads.
    pub fn on_progress(mut self, report: impl Fn(u64, u64) + Send + Sync + 'static) -> Self {
        self.progress = Some(Arc::new(report));
        self
    }

    /// Calls `announce(name)` when work of several phases starts one, whose progress counts from 0.
    pub fn on_phase(mut self, announce: impl Fn(&'static str) + Send + Sync + 'static) -> Self {
        self.phases = Some(Arc::new(announce));
        self
    }

    /// Gathers [`Stats`], which costs a few per cent of a search's time.
    pub fn with_stats(mut self) -> Self {
        self.stats = Some(Arc::default());
        self
    }

    /// Makes the work return [`Error::Cancelled`] soon, and any later work at once.
    pub fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }

    /// Whether the work has been cancelled.
    pub fn is_cancelled(&self) -> bool {
        self.abandoned.iter().chain([&self.cancelled]).any(|flag| flag.load(Ordering::Relaxed))
    }

    /// The totals of all searches so far; zeros without [`with_stats`](Self::with_stats).
    pub fn stats(&self) -> Stats {
        self.stats.as_ref().map(|stats| lock(stats).clone()).unwrap_or_default()
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.is_cancelled() { Err(Error::Cancelled) } else { Ok(()) }
    }

    pub(crate) fn report(&self, done: usize, total: usize) {
        if let Some(report) = &self.progress {
            report(done as u64, total as u64);
        }
    }

    pub(crate) fn phase(&self, name: &'static str) {
        self.phases.iter().for_each(|announce| announce(name));
    }

    /// For work on the side, such as planning: it stops with this monitor and reports nothing.
    pub(crate) fn silent(&self) -> Self {
        Self { progress: None, stats: None, ..self.clone() }
    }

    /// For one step of some work that reports its progress by itself.
    pub(crate) fn without_progress(&self) -> Self {
        Self { progress: None, ..self.clone() }
    }

    /// The same where the step has phases of its own.
    pub(crate) fn without_phases(&self) -> Self {
        Self { phases: None, ..self.without_progress() }
    }

    /// This monitor, also cancelled by `flag`.
    pub(crate) fn abandoned_by(self, flag: Arc<AtomicBool>) -> Self {
        Self { abandoned: Some(flag), ..self }
    }

    pub(crate) fn wants_stats(&self) -> bool {
        self.stats.is_some()
    }

    pub(crate) fn record(&self, change: impl FnOnce(&mut Stats)) {
        if let Some(stats) = &self.stats {
            change(&mut lock(stats));
        }
    }

    /// A stopwatch that only reads the clock when statistics are wanted.
    pub(crate) fn stopwatch(&self) -> Stopwatch {
        Stopwatch(self.wants_stats().then(Instant::now))
    }
}

impl fmt::Debug for Monitor {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Monitor").field("cancelled", &self.is_cancelled()).finish_non_exhaustive()
    }
}

pub(crate) struct Stopwatch(Option<Instant>);

impl Stopwatch {
    /// The time since the start or the last lap.
    #[inline]
    pub fn lap(&mut self) -> Duration {
        self.0.as_mut().map_or(Duration::ZERO, |last| {
            let now = Instant::now();
            now - std::mem::replace(last, now)
        })
    }
}

/// Locks a mutex whose content stays valid when a holder panics.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// What one stage of the pipeline did.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct StageStats {
    /// The time spent. CPU stages run interleaved on all threads, so theirs is the mean over
    /// the threads. Shaders are timed by the device, and show zero where it has no timestamps.
    pub time: Duration,
    /// The (query, row) pairs still in play after the stage.
    pub survivors: u64,
    /// The multiply-adds done, or for `score` on sign buckets the additions. Only the CPU counts them
    /// in every stage.
    pub operations: u64,
}

/// The time and the survivors of each stage of a search. `Display` prints them as a table.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Stats {
    /// The device that ran the last batch.
    pub device: String,
    /// The time taken to choose sketch levels and to calibrate a recall target.
    pub planning: Duration,
    /// The time taken to copy rows to a GPU.
    pub upload: Duration,
    /// Projection, signs and sketches of the queries. Every pair survives it.
    pub project: StageStats,
    /// Scoring and selecting buckets.
    pub score: StageStats,
    /// The scan of the sketches.
    pub scan: StageStats,
    /// Distances in f32 from the full vectors.
    pub refine: StageStats,
    /// Distances in f64 and sorting. Its survivors are the hits.
    pub collect: StageStats,
}

impl StageStats {
    pub(crate) fn add(&mut self, time: Duration, survivors: u64) {
        self.time += time;
        self.survivors += survivors;
    }
}

impl fmt::Display for Stats {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ms = |time: Duration| time.as_secs_f64() * 1e3;
        writeln!(out, "device   {}", self.device)?;
        writeln!(out, "{:<8} {:>12} {:>16}", "stage", "time (ms)", "pairs left")?;
        write!(out, "{:<8} {:>12.2}", "plan", ms(self.planning))?;
        if !self.upload.is_zero() {
            write!(out, "\n{:<8} {:>12.2}", "upload", ms(self.upload))?;
        }
        let names = ["project", "score", "scan", "refine", "collect"];
        let stages = [self.project, self.score, self.scan, self.refine, self.collect];
        names.iter().zip(stages).try_for_each(|(name, stage)| {
            write!(out, "\n{name:<8} {:>12.2} {:>16}", ms(stage.time), stage.survivors)
        })
    }
}
