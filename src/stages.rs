//! The stages of the pipeline, as both back ends offer them.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, AtomicU64};

use bytemuck::{Pod, Zeroable};

use crate::model::Model;
use crate::model::cells::{Centres, ScoredCell, Spread};
use crate::model::leaf::Leaf;
use crate::model::margins::Reach;
use crate::model::product::Axes;
use crate::model::queries::{BATCH, Check, Queries, Stored};
use crate::model::resident::Resident;
use crate::model::segment::{Part, Segment};
use crate::model::selection::Selection;
use crate::model::sketch::{BLOCK, LEVEL, Sketch};
use crate::model::table::Table;
use crate::model::weights::Costs;
use crate::simd::Isa;
use crate::storage::Values;
use crate::{Monitor, Result};

/// A query of a batch and a row of a segment.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Pair {
    pub query: u32,
    pub slot: u32,
    /// The squared distance of their points, as the [`Output`] has it; NaN if f32 cannot tell.
    pub square: f32,
}

impl Pair {
    /// In place of a `square`: a device has found the pair to be a hit beyond doubt.
    pub const SURE: f32 = -1.0;

    #[inline(always)]
    pub fn new(query: usize, slot: usize) -> Self {
        Self { query: query as u32, slot: slot as u32, square: 0.0 }
    }
}

/// Points to project on the leading axes of a model.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "gpu"), expect(dead_code))]
pub(crate) struct Projection<'a> {
    pub model: &'a Model,
    pub axes: Axes<'a>,
    pub points: &'a [f32],
    pub monitor: &'a Monitor,
    /// If the points are a whole batch of queries, where a device can leave them for refinement.
    pub batch: Option<&'a Resident>,
}

/// Rows to make a [`Table`] of.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "gpu"), expect(dead_code))]
pub(crate) struct Sketching<'a> {
    pub model: &'a Model,
    pub vector: &'a (dyn Fn(usize) -> Values<'a> + Sync),
    pub levels: usize,
    /// With one, the sketches are also queries that pass every hit.
    pub radius: Option<f32>,
    pub isa: Isa,
    pub monitor: &'a Monitor,
    /// It is told how many more rows are done.
    pub advance: &'a dyn Fn(usize),
}

/// Some rows of a [`Table`] at one node of a tree of cells.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "gpu"), expect(dead_code))]
pub(crate) struct Following<'a> {
    pub centres: &'a Centres,
    pub rows: &'a [u32],
    pub spread: Spread,
    /// Which parts of [`Followed`] are wanted.
    pub wants_members: bool,
    pub wants_best: bool,
}

/// Where the rows of a [`Following`] go. What was not wanted is empty.
#[derive(Default)]
pub(crate) struct Followed {
    /// For each cell, the rows that follow it, in their order.
    pub members: Vec<Vec<u32>>,
    /// For each row, its best cell.
    pub best: Vec<ScoredCell>,
}

/// The sum of the bytes of some sketches, level by level.
pub(crate) type Sum = Vec<[i32; LEVEL]>;

/// `count` sketches, level after level, before the centres of some groups of cells.
#[derive(Clone, Copy)]
pub(crate) struct Scoring<'a> {
    pub weights: &'a [i32],
    pub centres: &'a Centres,
    /// The first cell of each group to score: at least one.
    pub groups: &'a [usize],
    pub sketches: &'a [Sketch],
    pub count: usize,
    /// For a device, the rows whose sketches it is to take in place of those.
    #[cfg_attr(not(feature = "gpu"), expect(dead_code))]
    pub stored: Option<Stored<'a>>,
}

/// Takes refined pairs, in any order and from any thread. An error ends the stage.
pub(crate) type Sink<'a> = &'a (dyn Fn(&[Pair]) -> Result<()> + Sync);

/// A batch of queries against one segment.
#[derive(Clone, Copy)]
pub(crate) struct Job<'a> {
    pub model: &'a Model,
    pub part: &'a Part,
    pub queries: &'a Queries<'a>,
    /// The instructions for whatever runs on the host.
    pub isa: Isa,
    pub monitor: &'a Monitor,
    pub sink: Sink<'a>,
    pub output: Output,
}

/// Leaves whose rows meet their visitors.
#[derive(Clone, Copy)]
pub(crate) struct Meeting<'a> {
    /// The sketches of both, with their thresholds set.
    pub table: &'a Table,
    pub weights: &'a [i32],
    pub leaves: &'a [Leaf],
    pub isa: Isa,
    pub monitor: &'a Monitor,
    /// It gets a visitor as the `query` and a row as the `slot`. The `square` says nothing, unless it
    /// is [`Pair::SURE`].
    pub sink: Sink<'a>,
}

/// A batch of packed bits against the rows of one segment, which are as long.
#[derive(Clone, Copy)]
pub(crate) struct Comparison<'a> {
    pub part: &'a Part,
    pub queries: &'a [u8],
    /// The greatest distance of each query's hits. The sink may lower it.
    pub limits: &'a [AtomicU32],
    pub isa: Isa,
    pub monitor: &'a Monitor,
    /// It gets pairs whose `square` is their Hamming distance.
    pub sink: Sink<'a>,
}

/// What a sink needs of its pairs. Unless it is an estimate, a pair whose `square` exceeds
/// `Reach::outer` at some radius is no hit at that radius.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Output {
    /// Their f32 squared distances.
    Refined,
    /// Only that few are beyond the radius, since it computes the true distance of every one.
    Measured,
    /// Any close lower bound, to decide which ones to measure.
    Bounded,
    /// The same, or an estimate; see [`Queries::likely_square`].
    Estimated { apart: f32 },
}

impl Output {
    /// Whether the sketches tell enough.
    pub fn is_rough(self) -> bool {
        matches!(self, Self::Bounded | Self::Estimated { .. })
    }
}

/// Which buckets and which sketches pass.
#[derive(Clone, Copy)]
pub(crate) struct Filter<'a> {
    pub selection: &'a Selection,
    /// At least one, by rising depth; the queries' thresholds must be set for them.
    pub checks: &'a [Check],
}

/// What the steps of a search cost a back end, in any one unit. Pairs are a price for each item
/// and a price paid once.
pub(crate) struct Prices {
    /// Tells plans for different prices apart.
    pub name: &'static str,
    /// Preparing one level of a query, for each multiply-add.
    pub prepare: (f64, f64),
    /// Scoring one sign bucket for one query.
    pub score: f64,
    /// One query against one block in the first check, for each level.
    pub first_check: (f64, f64),
    /// The same in a later check.
    pub later_check: (f64, f64),
    /// Refining one pair, for each dimension.
    pub refine: (f64, f64),
}

impl Prices {
    /// Of preparing one level of a query of `dim` dimensions.
    pub fn preparing(&self, dim: usize) -> f64 {
        self.prepare.0 * (LEVEL * dim) as f64 + self.prepare.1
    }

    /// Of refining one pair of `dim` dimensions.
    pub fn refining(&self, dim: usize) -> f64 {
        self.refine.0 * dim as f64 + self.refine.1
    }

    /// The multiply-adds of a first check that can be had for `price`.
    pub fn multiply_adds(&self, price: f64) -> f64 {
        // That of a usual first check. Reasoned.
        const DEPTH: f64 = 4.0;
        price / (DEPTH * self.first_check.0 + self.first_check.1) * DEPTH * (LEVEL * BLOCK) as f64
    }
}

/// The most depths at which the planner considers a check.
pub(crate) const MAX_CHECKS: usize = 13;
/// The ratio of a row at the very edge of the exact reach; see [`Ratios`].
pub(crate) const EDGE: u8 = 250;

/// For each row of a block, the share of the exact reach that lets it pass, in 250ths.
pub(crate) type Ratios = [u8; BLOCK];

/// One query against one block that a search would scan.
pub(crate) struct BlockSample {
    /// The share of all (query, block) pairs that this one stands for.
    pub weight: f64,
    /// The ratios at each of the depths that were asked for.
    pub ratios: [Ratios; MAX_CHECKS],
}

pub(crate) trait Stages: Sync {
    /// The device, for people to read.
    fn name(&self) -> String;

    fn prices(&self) -> &'static Prices;

    /// How many values to give `project` or `encode` in one call. Several threads call at once.
    fn chunk_values(&self) -> usize;

    /// The most queries of `dim` values that it takes in one job.
    fn batch(&self, _dim: usize) -> usize {
        BATCH
    }

    /// Set if every call costs a trip to a device.
    fn remote(&self) -> Option<&dyn Remote> {
        None
    }

    /// The coordinates, point after point.
    fn project(&self, projection: Projection<'_>) -> Result<Vec<f32>>;

    /// Projects and binarizes: the sign bits of each point, in whole 32-bit words.
    fn encode(&self, projection: Projection<'_>) -> Result<Vec<u32>>;

    /// The cost of every code, query after query. Impossible codes cost `NEVER` or more.
    fn score(&self, costs: &Costs) -> Result<Vec<u32>>;

    /// For each query, the positions in `codes` of the `keep` cheapest possible ones, in any
    /// order. Ties go to the earlier position.
    fn select(&self, costs: &Costs, codes: &[u32], keep: usize) -> Result<Vec<Vec<u32>>>;

    /// Scores, scans and refines: every live pair that passes reaches the sink exactly once, but for
    /// those that [`Stored`] lets a device leave out.
    fn sweep(&self, job: Job<'_>, filter: Filter<'_>) -> Result<()>;

    /// Scans within leaves: every pair that meets and passes reaches the sink, unless a device has found
    /// it beyond the table's radius. It may come once from each leaf that has it. The last of the `checks` is at the table's depth.
    fn meet(&self, meeting: Meeting<'_>, checks: &[Check]) -> Result<()>;

    /// Counts differing bits: every live pair within its limit reaches the sink exactly once.
    fn compare(&self, comparison: Comparison<'_>) -> Result<()>;

    /// Refines the given pairs only.
    fn refine(&self, job: Job<'_>, pairs: &[Pair]) -> Result<()>;

    /// Some of the queries that `selection` lists for each of about this number of `blocks`, with their
    /// ratios at each of `depths`.
    fn sample(
        &self,
        job: Job<'_>,
        selection: &Selection,
        depths: &[usize],
        blocks: usize,
    ) -> Result<Vec<BlockSample>>;

    /// The runs of live rows that share their queries under `selection`, with the number of those.
    fn listed(&self, job: Job<'_>, selection: &Selection) -> Vec<(Range<usize>, usize)>;

    /// The ratio of each pair at each of `depths`.
    fn ratios(
        &self,
        job: Job<'_>,
        depths: &[usize],
        pairs: &[Pair],
    ) -> Result<Vec<[u8; MAX_CHECKS]>>;
}

/// How the reaches of a k-NN search shrink while it runs.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "gpu"), expect(dead_code))]
pub(crate) struct Narrowing<'a> {
    pub k: usize,
    /// The reaches, given all pairs that the sink has had.
    pub reaches: &'a dyn Fn() -> Result<Vec<Reach>>,
}

/// What a device does in one trip, where the CPU goes step by step.
pub(crate) trait Remote {
    /// Fills `out` with the sketches of `rows`, and leaves what has room of them in `resident`. False,
    /// with nothing done, if its buffers are too small for that.
    fn sketch(
        &self,
        rows: Sketching<'_>,
        out: &mut [Sketch],
        resident: Option<&Resident>,
    ) -> Result<bool>;

    /// For each of `nodes`, which have one depth, its rows sorted into the cells that they follow.
    /// Those are the ones that the host finds. None if its buffers are too small for a node.
    fn follow(
        &self,
        table: (&Table, &[i32]),
        nodes: &[Following<'_>],
        monitor: &Monitor,
    ) -> Result<Option<Vec<Followed>>>;

    /// For each of `cells`, the sum of the first `levels` of those rows of `table`: at most eight. None
    /// if the table has no room on the device.
    fn sums(
        &self,
        table: &Table,
        cells: &[Vec<u32>],
        levels: usize,
        monitor: &Monitor,
    ) -> Result<Option<Vec<Sum>>>;

    /// Makes a new `segment` resident without an upload, if [`sketch`](Self::sketch) has left its rows
    /// on the device. `order` has the number that each slot had then.
    fn rearrange(&self, model: &Model, rows: (&Resident, &[u32]), segment: &Segment) -> Result<()>;

    /// For each sketch in turn, its best cell in each of the `lanes`. A cell's lane is its
    /// number modulo that.
    fn tops(&self, scoring: Scoring<'_>, lanes: usize) -> Result<Vec<ScoredCell>>;

    /// Like [`Stages::sweep`], but a pair that is a hit beyond doubt may be added to the count of its
    /// query, and then does not reach the sink.
    fn count(&self, job: Job<'_>, filter: Filter<'_>, counts: &[AtomicU64]) -> Result<()>;

    /// Sweeps `shells` in turn. Of the pairs in them that pass, all that can be among a query's
    /// nearest reach the sink.
    fn sweep_shells(
        &self,
        job: Job<'_>,
        shells: &[Selection],
        checks: &[Check],
        narrowing: Narrowing<'_>,
    ) -> Result<()>;
}
