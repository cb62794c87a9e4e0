//! The stages on a GPU, through wgpu. The shaders are in `shaders/`.

mod adapter;
mod context;
mod project;
mod refine;
mod scan;
mod score;
mod shard;
mod submission;
mod sweep;

use std::fmt;
use std::sync::Arc;

pub use self::adapter::AdapterInfo;
use self::context::Context;
use crate::cpu;
use crate::model::product::Axes;
use crate::model::selection::Selection;
use crate::model::weights::Costs;
use crate::stages::{BlockSample, Filter, Job, MAX_STOPS, Pair, Prices, Stages};
use crate::{Error, Result};

/// wgpu cannot tell how much memory a device has; nearly every GPU can spare this much.
const DEFAULT_BUDGET: u64 = 2 << 30;
/// No buffer is larger than wgpu's default limit, even where the device allows it.
const LARGEST_BUFFER: u64 = 128 << 20;
/// Room is kept for this many buffers besides the resident rows: queries, intermediate results
/// and one streamed shard. Together they take at most half of the budget.
const WORKING_BUFFERS: u64 = 8;
/// Smaller buffers cannot hold the candidates of one piece of a bucket.
const SMALLEST_BUFFER: u64 = 16 << 10;

/// A wgpu device to search on. Clones share the device and its memory budget.
///
/// [`Device::Gpu`](crate::Device::Gpu) opens one by itself. Use this type to set the budget, or
/// to hand in a device that your program already has.
///
/// ```
/// use qsrank::{Device, Engine, Gpu, Index};
///
/// let gpu = Gpu::shared()?.memory_budget(512 << 20);
/// let index = Index::builder().device(Engine::new(Device::Gpu).gpu(gpu)).build(&[[1.0, 2.0]])?;
/// assert_eq!(index.radius_search(&[1.0, 2.5], 0.5)?.ids(), [0]);
/// # Ok::<(), qsrank::Error>(())
/// ```
#[derive(Clone)]
pub struct Gpu {
    context: Arc<Context>,
    budget: u64,
}

impl Gpu {
    /// The process's own device, opened on first use. It takes the best adapter, software
    /// drivers included; `WGPU_ADAPTER_NAME` picks another, and `QSRANK_GPU_MEMORY_MB` sets the
    /// memory budget.
    pub fn shared() -> Result<Self> {
        let budget = match std::env::var("QSRANK_GPU_MEMORY_MB") {
            Ok(text) => {
                text.trim().parse::<u64>().map(|mb| mb.saturating_mul(1 << 20)).map_err(|_| {
                    Error::invalid(format!(
                        "QSRANK_GPU_MEMORY_MB must be a whole number, not {text:?}"
                    ))
                })?
            }
            Err(_) => DEFAULT_BUDGET,
        };
        Ok(Self { context: adapter::shared()?, budget })
    }

    /// [`shared`](Self::shared) as a future.
    pub fn shared_async() -> impl Future<Output = Result<Self>> + Send + 'static {
        crate::background::spawn(crate::Monitor::new(), Box::new(|_| Self::shared()))
    }

    /// Uses a device that the program already has. It needs no optional feature, and its error
    /// handlers are left alone. The types are those of [`qsrank::wgpu`](crate::wgpu).
    pub fn from_device(device: wgpu::Device, queue: wgpu::Queue) -> Self {
        Self { context: Arc::new(Context::new(device, queue)), budget: DEFAULT_BUDGET }
    }

    /// Sets how many bytes of the device's memory may be used; 2 GiB by default. The part of an
    /// index that does not fit is streamed through the device for each batch.
    pub fn memory_budget(self, bytes: u64) -> Self {
        Self { budget: bytes, ..self }
    }

    /// The adapter behind this device.
    pub fn info(&self) -> &AdapterInfo {
        &self.context.info
    }

    /// Every adapter of this machine, best first.
    pub fn adapters() -> Vec<AdapterInfo> {
        adapter::all()
    }

    /// Whether [`shared`](Self::shared) would open a hardware GPU.
    pub(crate) fn has_hardware() -> bool {
        adapter::preferred().is_ok_and(|adapter| !AdapterInfo::new(&adapter.get_info()).software)
    }

    fn buffer_limit(&self) -> u64 {
        // A read-back holds a header besides the output, and sizes are rounded up to 16.
        let binding = self.context.binding_limit.saturating_sub(128);
        binding.min(LARGEST_BUFFER).min(self.budget / (2 * WORKING_BUFFERS))
    }

    fn resident_budget(&self) -> u64 {
        self.budget - WORKING_BUFFERS * self.buffer_limit()
    }

    /// How many items of `bytes` fit in a buffer: at least one.
    fn fit(&self, what: &str, bytes: usize) -> Result<usize> {
        let (limit, needed) = (self.buffer_limit(), SMALLEST_BUFFER.max(bytes as u64));
        if limit < needed {
            return Err(Error::Gpu(format!(
                "not enough device memory: a buffer for {what} takes {needed} bytes, and the \
                 device's limits and a memory budget of {} bytes allow {limit}",
                self.budget
            )));
        }
        Ok((limit / bytes as u64) as usize)
    }
}

impl fmt::Debug for Gpu {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Gpu").field("info", self.info()).field("budget", &self.budget).finish()
    }
}

impl Stages for Gpu {
    fn name(&self) -> String {
        format!("gpu ({})", self.info())
    }

    fn prices(&self) -> &'static Prices {
        &cpu::PRICES
    }

    fn chunk_values(&self) -> usize {
        1 << 21
    }

    fn project(&self, points: &[f32], axes: Axes<'_>) -> Result<Vec<f32>> {
        project::project(self, points, axes, false)
    }

    fn encode(&self, points: &[f32], axes: Axes<'_>) -> Result<Vec<u32>> {
        project::project(self, points, axes, true)
    }

    fn score(&self, costs: &Costs) -> Result<Vec<u32>> {
        score::score(self, costs)
    }

    fn select(&self, costs: &Costs, codes: &[u32], keep: usize) -> Result<Vec<Vec<u32>>> {
        score::select(self, costs, codes, keep)
    }

    fn sweep(&self, job: Job<'_>, filter: Filter<'_>) -> Result<()> {
        sweep::sweep(self, job, filter)
    }

    fn refine(&self, job: Job<'_>, pairs: &[Pair]) -> Result<()> {
        refine::refine(self, job, pairs)
    }

    // Samples are too small to repay a trip to the device, and the host computes the same integers.
    fn sample(
        &self,
        job: Job<'_>,
        selection: &Selection,
        stops: &[usize],
        blocks: usize,
    ) -> Result<Vec<BlockSample>> {
        Ok(cpu::sample::sample(job, selection, stops, blocks))
    }

    fn ratios(
        &self,
        job: Job<'_>,
        stops: &[usize],
        pairs: &[Pair],
    ) -> Result<Vec<[u8; MAX_STOPS]>> {
        Ok(cpu::sample::ratios(job, stops, pairs))
    }
}
