//! Where work runs: the choice of device, the fall-back to the CPU, and the thread pools.

#[cfg(feature = "gpu")]
mod auto;
#[cfg(feature = "gpu")]
mod ledger;
mod load;
mod lookahead;
#[cfg(feature = "gpu")]
mod rates;
mod route;

use std::fmt;
use std::str::FromStr;
use std::sync::{Arc, Mutex};

use rayon::{ThreadPool, ThreadPoolBuilder};

pub(crate) use self::load::{Kind, Load, Planned, Work};
pub(crate) use self::lookahead::Lookahead;
#[cfg(feature = "gpu")]
pub use self::rates::Rates;
pub use self::route::Route;
#[cfg(feature = "gpu")]
use crate::Gpu;
use crate::cpu::Cpu;
use crate::model::queries::BATCH;
use crate::monitor::lock;
use crate::stages::Stages;
use crate::{Error, InstructionSet, Monitor, Result};

/// The most threads that can be asked for.
const MAX_THREADS: usize = 4096;
/// The host's copies of a query of 256 values and of its sketch take as much memory as this many
/// pairs. Reasoned.
#[cfg(feature = "gpu")]
const PAIRS_A_QUERY: usize = 128;

/// The kind of device to run on. Exact results are the same bytes on all of them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Device {
    /// A hardware GPU where its measured speed repays opening it and the uploads, otherwise the
    /// CPU. If the GPU fails, a warning is logged and the CPU takes over.
    #[default]
    Auto,
    /// The CPU.
    Cpu,
    /// Any adapter, software drivers included. A failure is an [`Error::Gpu`].
    Gpu,
}

impl fmt::Display for Device {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::Auto => "auto",
            Self::Cpu => "cpu",
            Self::Gpu => "gpu",
        })
    }
}

impl FromStr for Device {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Error::named("device", &[Self::Auto, Self::Cpu, Self::Gpu], name)
    }
}

/// A [`Device`] with its settings. Wherever an engine is expected, a plain `Device` will do.
///
/// ```
/// use qsrank::{Device, Engine, Index};
///
/// let index = Index::builder().device(Engine::new(Device::Cpu).threads(1)).build(&[[1.0, 2.0]])?;
/// assert_eq!(index.len(), 1);
/// # Ok::<(), qsrank::Error>(())
/// ```
///
/// It parses from the name of a device, or from one like `gpu:1`, which takes the adapter at that
/// place in `Gpu::adapters`. Nothing is opened until there is work.
///
/// ```
/// let second_card: qsrank::Engine = "gpu:1".parse()?;
/// # Ok::<(), qsrank::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Engine {
    device: Device,
    /// The adapter and the memory budget, where no `gpu` is given.
    #[cfg_attr(not(feature = "gpu"), allow(dead_code))]
    adapter: Option<usize>,
    #[cfg(feature = "gpu")]
    pub(crate) gpu_memory: Option<u64>,
    threads: usize,
    instruction_set: Option<InstructionSet>,
    route: Option<Route>,
    pairs: Option<usize>,
    /// The parts into which a test has a deduplication cut.
    pub(crate) parts: Option<usize>,
    #[cfg(feature = "gpu")]
    gpu: Option<Gpu>,
    /// What `auto` has learnt. Clones share it.
    #[cfg(feature = "gpu")]
    ledger: Arc<Mutex<ledger::Ledger>>,
}

impl From<Device> for Engine {
    fn from(device: Device) -> Self {
        Self::new(device)
    }
}

impl FromStr for Engine {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let Some((device, number)) = name.split_once(':') else {
            return name.parse().map(Self::new);
        };
        match (device.parse(), number.parse()) {
            (Ok(Device::Gpu), Ok(number)) => {
                Ok(Self { adapter: Some(number), ..Device::Gpu.into() })
            }
            _ => Err(Error::invalid(format!(
                "unknown device {name:?}; use auto, cpu, gpu, or gpu and a number, as in gpu:1"
            ))),
        }
    }
}

/// The back end chosen for one piece of work, and the CPU for what the host does besides.
#[derive(Clone, Copy)]
pub(crate) struct Backend<'a> {
    pub stages: &'a dyn Stages,
    pub cpu: Cpu,
    pub monitor: &'a Monitor,
    /// Set where a test has chosen the route.
    pub route: Option<Route>,
    /// See [`Engine::pairs`].
    pub pairs: usize,
}

impl Engine {
    /// `device` with default settings.
    pub fn new(device: Device) -> Self {
        Self { device, ..Self::default() }
    }

    /// Sets the number of CPU threads. The default, 0, means all cores, or the caller's pool
    /// when the call comes from a rayon thread.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Forces the CPU's instruction set. The default is the one that the environment variable
    /// `QSRANK_SIMD` names, or else the fastest available.
    pub fn instruction_set(self, set: InstructionSet) -> Self {
        Self { instruction_set: Some(set), ..self }
    }

    /// Sets the GPU to use. [`Device::Auto`] weighs it by its speed even if it is a software driver.
    #[cfg(feature = "gpu")]
    pub fn gpu(self, gpu: Gpu) -> Self {
        Self { gpu: Some(gpu), ledger: Arc::default(), ..self }
    }

    /// Forces a route, for builds and for searches.
    #[cfg(feature = "test-routes")]
    #[doc(hidden)]
    pub fn route(self, route: Route) -> Self {
        Self { route: Some(route), ..self }
    }

    /// Has a deduplication go in about this number of parts, as if memory were short.
    #[cfg(feature = "test-routes")]
    #[doc(hidden)]
    pub fn in_parts(self, parts: usize) -> Self {
        Self { parts: Some(parts), ..self }
    }

    /// The most pairs that a join has memory for.
    pub(crate) fn pairs(&self) -> usize {
        self.pairs.unwrap_or(usize::MAX)
    }

    pub(crate) fn holding(self, pairs: usize) -> Self {
        Self { pairs: Some(pairs), ..self }
    }

    /// The same on at most this number of `threads`. Without room for a `driver`, `auto` keeps to
    /// the CPU.
    pub(crate) fn frugal(self, threads: usize, driver: bool) -> Self {
        let device = if self.is_for_gpu() || driver { self.device } else { Device::Cpu };
        let threads = if self.thread_count() > threads { threads } else { self.threads };
        Self { device, threads, ..self }
    }

    pub(crate) fn may_use_gpu(&self) -> bool {
        self.device != Device::Cpu
    }

    pub(crate) fn thread_count(&self) -> usize {
        match self.threads {
            0 => std::thread::available_parallelism().map_or(1, usize::from),
            threads => threads,
        }
    }

    pub(crate) fn forced_route(&self) -> Option<Route> {
        self.route
    }

    /// Runs `work` on this engine's threads, with the CPU as the back end.
    pub(crate) fn on_host<T: Send>(
        &self,
        monitor: &Monitor,
        work: impl FnOnce(Backend<'_>) -> Result<T> + Send,
    ) -> Result<T> {
        monitor.check()?;
        let cpu = Cpu::new(self.instruction_set)?;
        let work =
            || work(Backend { stages: &cpu, cpu, monitor, route: self.route, pairs: self.pairs() });
        if self.threads == 0 && rayon::current_thread_index().is_some() {
            return work();
        }
        pool(self.threads)?.install(work)
    }

    /// Runs `work` for one batch. It is run again if a GPU runs out of memory, and under `auto` on
    /// the CPU if the GPU fails, so it must start afresh.
    #[cfg_attr(not(feature = "gpu"), expect(unused_variables))]
    pub(crate) fn run<T: Send>(
        &self,
        load: Load<'_>,
        monitor: &Monitor,
        work: impl Fn(Backend<'_>) -> Result<T> + Sync,
    ) -> Result<T> {
        self.on_host(monitor, |host| match self.device {
            #[cfg(feature = "gpu")]
            Device::Gpu => (self.open_gpu()?)
                .retrying(|| self.open_gpu(), |gpu| work(Backend { stages: gpu, ..host })),
            #[cfg(not(feature = "gpu"))]
            Device::Gpu => Err(Error::Gpu("qsrank was built without its `gpu` feature".into())),
            #[cfg(feature = "gpu")]
            Device::Auto => self.run_auto(load, host, &work),
            _ => work(host),
        })
    }

    /// Whether the user has asked for a GPU, or has given one.
    pub(crate) fn is_for_gpu(&self) -> bool {
        #[cfg(feature = "gpu")]
        if self.device == Device::Auto && self.gpu.is_some() {
            return true;
        }
        self.device == Device::Gpu
    }

    /// The GPU that the next batch is likely to run on.
    #[cfg(feature = "gpu")]
    fn likely_gpu(&self) -> Option<Gpu> {
        let is_likely = self.device == Device::Gpu || lock(&self.ledger).expects_gpu();
        is_likely.then(|| self.open_gpu().ok())?
    }

    /// Whether that has room for two batches.
    fn overlaps_batches(&self) -> bool {
        #[cfg(feature = "gpu")]
        if let Some(gpu) = self.likely_gpu() {
            return gpu.has_room_for_two_batches();
        }
        false
    }

    /// The most queries of `dim` values that the next batch should have. If it runs elsewhere after
    /// all, it has to be cut to [`Stages::batch`].
    #[cfg_attr(not(feature = "gpu"), expect(unused_variables))]
    pub(crate) fn batch(&self, dim: usize) -> usize {
        #[cfg(feature = "gpu")]
        if let Some(gpu) = self.likely_gpu() {
            return gpu.batch(dim).min(self.pairs() / PAIRS_A_QUERY).max(BATCH);
        }
        BATCH
    }

    #[cfg(feature = "gpu")]
    fn open_gpu(&self) -> Result<Gpu> {
        let gpu = self.gpu.clone().map_or_else(|| Gpu::open(self.adapter), Ok)?;
        Ok(self.gpu_memory.into_iter().fold(gpu, Gpu::memory_budget).within_ceiling())
    }
}

/// The pool with `threads` threads. Pools are kept by process, unlike rayon's global one,
/// because a forked child inherits a pool without its threads.
fn pool(threads: usize) -> Result<Arc<ThreadPool>> {
    type Key = (u32, usize);
    static POOLS: Mutex<Vec<(Key, Arc<ThreadPool>)>> = Mutex::new(Vec::new());
    if threads > MAX_THREADS {
        return Err(Error::invalid(format!(
            "at most {MAX_THREADS} threads are allowed, not {threads}"
        )));
    }
    let key = (std::process::id(), threads);
    if let Some((_, pool)) = lock(&POOLS).iter().find(|(known, _)| *known == key) {
        return Ok(pool.clone());
    }
    let builder = ThreadPoolBuilder::new().num_threads(threads);
    let pool = (builder.thread_name(|number| format!("qsrank-{number}")).build())
        .map_err(|cause| Error::io("starting threads", std::io::Error::other(cause)))?;
    let pool = Arc::new(pool);
    lock(&POOLS).push((key, pool.clone()));
    Ok(pool)
}
