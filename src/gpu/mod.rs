//! The stages on a GPU, through wgpu. The shaders are in `shaders/`.

mod adapter;
mod budget;
mod buffers;
mod centres;
mod commands;
mod context;
#[cfg(test)]
mod faults;
mod follow;
mod gather;
mod hamming;
mod info;
mod leaves;
mod live;
mod machine;
mod matrices;
pub(crate) mod measure;
mod native;
mod owned;
mod pack;
#[cfg(test)]
mod paper;
mod points;
mod portion;
mod project;
pub(crate) mod rates;
mod rearrange;
mod refine;
mod scan;
mod score;
mod shaders;
mod sketch;
mod store;
mod submission;
mod sums;
mod sweep;
mod table;
mod task;
mod thresholds;
mod transfer;
mod trip;

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use self::budget::{Room, Shares};
use self::buffers::{Buffer, Usage};
use self::context::Context;
pub use self::info::AdapterInfo;
pub(crate) use self::portion::Uploads;
pub(crate) use self::shaders::Arithmetic;
use self::sweep::Wanted;
use crate::cpu;
use crate::model::Model;
use crate::model::cells::ScoredCell;
use crate::model::queries::Check;
use crate::model::resident::Resident;
use crate::model::segment::Segment;
use crate::model::selection::Selection;
use crate::model::sketch::Sketch;
use crate::model::table::Table;
use crate::model::weights::Costs;
use crate::stages::{
    BlockSample, Comparison, Filter, Followed, Following, Job, MAX_CHECKS, Meeting, Narrowing,
    Pair, Prices, Projection, Remote, Scoring, Sketching, Stages, Sum,
};
use crate::{Error, Monitor, Result};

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
    choice: Choice,
}

/// Who chooses the arithmetic of a device.
#[derive(Clone, Copy)]
enum Choice {
    Measured,
    Forced(Arithmetic),
    /// That of the measurement itself, which must not wait for its own result.
    Trial(Arithmetic),
}

impl Gpu {
    /// The process's own device, opened on first use. It takes the best adapter, software
    /// drivers included; `CUDA_VISIBLE_DEVICES` and `WGPU_ADAPTER_NAME` pick another,
    /// `QSRANK_GPU_MEMORY_MB` sets the memory budget, and `QSRANK_GPU_SCAN` forces the `int8`,
    /// the `f32` or the `matrix` scan.
    pub fn shared() -> Result<Self> {
        Self::open(None)
    }

    /// Like [`shared`](Self::shared), on the adapter at this place in [`adapters`](Self::adapters).
    ///
    /// ```
    /// use qsrank::Gpu;
    ///
    /// assert_eq!(Gpu::numbered(0)?.info().name, Gpu::adapters()[0].name);
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn numbered(number: usize) -> Result<Self> {
        Self::open(Some(number))
    }

    pub(crate) fn open(number: Option<usize>) -> Result<Self> {
        let budget = match std::env::var("QSRANK_GPU_MEMORY_MB") {
            Ok(text) => {
                text.trim().parse::<u64>().map(|mb| Some(mb.saturating_mul(1 << 20))).map_err(
                    |_| {
                        Error::invalid(format!(
                            "QSRANK_GPU_MEMORY_MB must be a whole number, not {text:?}"
                        ))
                    },
                )?
            }
            Err(_) => None,
        };
        let context = adapter::shared(number)?;
        Self { budget: budget.unwrap_or(context.room.default), context, choice: Choice::Measured }
            .forced(&std::env::var("QSRANK_GPU_SCAN").unwrap_or_default())
    }

    /// [`shared`](Self::shared) as a future.
    pub fn shared_async() -> impl Future<Output = Result<Self>> + Send + 'static {
        crate::background::spawn(crate::Monitor::new(), Box::new(|_| Self::shared()))
    }

    /// Uses a device that the program already has. It needs no optional feature, and its error
    /// handlers are left alone. The types are those of [`qsrank::wgpu`](crate::wgpu).
    pub fn from_device(device: wgpu::Device, queue: wgpu::Queue) -> Self {
        let info = AdapterInfo::new(&device.adapter_info(), None);
        let context = Context::new(device, queue, info, Arc::new(Room::new(budget::DEFAULT)));
        Self { context: Arc::new(context), budget: budget::DEFAULT, choice: Choice::Measured }
    }

    /// Sets how many bytes of the device's memory may be used. Where the rows of an index do not
    /// fit, only their sketches go there. Those that do not fit either are streamed through the
    /// device for each batch.
    ///
    /// The default is three quarters of what is free on a card with memory of its own. It is 2 GiB
    /// on other adapters, and after [`from_device`](Self::from_device). If memory runs out all the
    /// same, a warning is logged and the work goes on with less.
    pub fn memory_budget(self, bytes: u64) -> Self {
        Self { budget: bytes, ..self }
    }

    /// The adapter behind this device.
    pub fn info(&self) -> &AdapterInfo {
        &self.context.info
    }

    /// Every adapter of this machine, best first, but for the cards that `CUDA_VISIBLE_DEVICES`
    /// hides. Those that it names come first, in its order.
    pub fn adapters() -> Vec<AdapterInfo> {
        adapter::all()
    }

    /// Why a card that is there cannot be used.
    #[cfg(feature = "cli")]
    pub(crate) fn remark() -> Option<String> {
        adapter::remark()
    }

    /// Whether [`shared`](Self::shared) would open a hardware GPU, for a job that wants one.
    pub(crate) fn has_hardware() -> bool {
        adapter::has_hardware()
    }

    /// Whether [`shared`](Self::shared) has nothing left to open.
    pub(crate) fn is_shared_open() -> bool {
        adapter::is_open()
    }

    /// The time so far that went into compiling, measuring, and making data resident.
    pub(crate) fn set_up_time(&self) -> std::time::Duration {
        self.context.set_up_time()
    }

    /// The same within any ceiling that running out of memory has set.
    pub(crate) fn within_ceiling(self) -> Self {
        Self { budget: self.context.room.allow(self.budget), ..self }
    }

    /// Runs `work`, and again under a smaller budget whenever memory runs out. `reopen` gives the
    /// device anew, since that may have cost the old one.
    pub(crate) fn retrying<T>(
        mut self,
        reopen: impl Fn() -> Result<Self>,
        work: impl Fn(&Self) -> Result<T>,
    ) -> Result<T> {
        loop {
            let (room, before) = (&self.context.room, self.context.room.shortages());
            let error = match work(&self) {
                Err(error @ Error::Gpu(_)) if room.shortages() != before => error,
                outcome => return outcome,
            };
            let Some(budget) = room.lower(self.budget) else { return Err(error) };
            log::warn!("{error}; trying a memory budget of {} MiB", budget >> 20);
            self = reopen()?.memory_budget(budget);
        }
    }

    pub(crate) fn has_room_for_two_batches(&self) -> bool {
        self.shares().has_room_for_two_batches()
    }

    fn shares(&self) -> Shares {
        Shares::new(self.budget, self.context.binding_limit)
    }

    fn resident_memory(&self) -> u64 {
        self.shares().resident
    }

    fn resident_limit(&self) -> u64 {
        self.shares().resident_buffer
    }

    /// A working buffer, with any content.
    fn buffer(&self, usage: Usage, bytes: usize) -> Result<Buffer> {
        let Context { pool, device, .. } = &*self.context;
        self.context.allocate(bytes, |bytes| pool.take(device, usage, bytes, self.shares().working))
    }

    fn scratch(&self, bytes: usize) -> Result<Buffer> {
        self.buffer(Usage::Shaders, bytes)
    }

    /// How many items of `bytes` fit in a working buffer, which may be none.
    fn room_for(&self, bytes: usize) -> usize {
        (self.shares().working_buffer / bytes as u64) as usize
    }

    /// The same, but at least one.
    fn fit(&self, what: &str, bytes: usize) -> Result<usize> {
        let (limit, needed) = (self.shares().working_buffer, SMALLEST_BUFFER.max(bytes as u64));
        if limit < needed {
            return Err(Error::Gpu(format!(
                "not enough device memory: a buffer for {what} takes {needed} bytes, and the \
                 device's limits and a memory budget of {} bytes allow {limit}",
                self.budget
            )));
        }
        Ok(self.room_for(bytes))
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
        &rates::PRICES
    }

    fn chunk_values(&self) -> usize {
        self.shares().chunk_values()
    }

    fn batch(&self, dim: usize) -> usize {
        self.shares().batch(dim)
    }

    fn remote(&self) -> Option<&dyn Remote> {
        Some(self)
    }

    fn project(&self, projection: Projection<'_>) -> Result<Vec<f32>> {
        project::project(self, projection, false)
    }

    fn encode(&self, projection: Projection<'_>) -> Result<Vec<u32>> {
        project::project(self, projection, true)
    }

    fn score(&self, costs: &Costs) -> Result<Vec<u32>> {
        score::score(self, costs)
    }

    fn select(&self, costs: &Costs, codes: &[u32], keep: usize) -> Result<Vec<Vec<u32>>> {
        score::select(self, costs, codes, keep)
    }

    fn sweep(&self, job: Job<'_>, filter: Filter<'_>) -> Result<()> {
        sweep::sweep(self, job, std::slice::from_ref(filter.selection), filter.checks, Wanted::All)
    }

    fn meet(&self, meeting: Meeting<'_>, checks: &[Check]) -> Result<()> {
        leaves::meet(self, meeting, checks)
    }

    fn compare(&self, comparison: Comparison<'_>) -> Result<()> {
        hamming::compare(self, comparison)
    }

    fn refine(&self, job: Job<'_>, pairs: &[Pair]) -> Result<()> {
        refine::refine(self, job, pairs)
    }

    // Samples are too small to repay a trip to the device, and the host computes the same integers.
    fn sample(
        &self,
        job: Job<'_>,
        selection: &Selection,
        depths: &[usize],
        blocks: usize,
    ) -> Result<Vec<BlockSample>> {
        Ok(cpu::sample::sample(job, selection, depths, blocks))
    }

    fn listed(&self, job: Job<'_>, selection: &Selection) -> Vec<(Range<usize>, usize)> {
        cpu::sample::listed(job, selection)
    }

    fn ratios(
        &self,
        job: Job<'_>,
        depths: &[usize],
        pairs: &[Pair],
    ) -> Result<Vec<[u8; MAX_CHECKS]>> {
        Ok(cpu::sample::ratios(job, depths, pairs))
    }
}

impl Remote for Gpu {
    fn sketch(
        &self,
        rows: Sketching<'_>,
        out: &mut [Sketch],
        resident: Option<&Resident>,
    ) -> Result<bool> {
        sketch::sketch(self, rows, out, resident)
    }

    fn follow(
        &self,
        table: (&Table, &[i32]),
        nodes: &[Following<'_>],
        monitor: &Monitor,
    ) -> Result<Option<Vec<Followed>>> {
        follow::follow(self, table, nodes, monitor)
    }

    fn sums(
        &self,
        table: &Table,
        cells: &[Vec<u32>],
        levels: usize,
        monitor: &Monitor,
    ) -> Result<Option<Vec<Sum>>> {
        sums::sums(self, table, cells, levels, monitor)
    }

    fn rearrange(&self, model: &Model, rows: (&Resident, &[u32]), segment: &Segment) -> Result<()> {
        rearrange::rearrange(self, model, rows, segment)
    }

    fn tops(&self, scoring: Scoring<'_>, lanes: usize) -> Result<Vec<ScoredCell>> {
        centres::tops(self, scoring, lanes)
    }

    fn count(&self, job: Job<'_>, filter: Filter<'_>, counts: &[AtomicU64]) -> Result<()> {
        let shells = std::slice::from_ref(filter.selection);
        sweep::sweep(self, job, shells, filter.checks, Wanted::Counts(counts))
    }

    fn sweep_shells(
        &self,
        job: Job<'_>,
        shells: &[Selection],
        checks: &[Check],
        narrowing: Narrowing<'_>,
    ) -> Result<()> {
        sweep::sweep(self, job, shells, checks, Wanted::Nearest(narrowing))
    }
}
