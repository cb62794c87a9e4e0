//! The stages of the pipeline, as both back ends offer them.

use bytemuck::{Pod, Zeroable};

use crate::model::Model;
use crate::model::product::Axes;
use crate::model::queries::{Check, Queries};
use crate::model::segment::Part;
use crate::model::weights::{Costs, Window};
use crate::{Monitor, Result};

/// A query of a batch and a row of a segment.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Pair {
    pub query: u32,
    pub slot: u32,
    /// After refinement, the f32 squared distance of their points; NaN if f32 cannot tell.
    pub square: f32,
}

impl Pair {
    #[inline(always)]
    pub fn new(query: usize, slot: usize) -> Self {
        Self { query: query as u32, slot: slot as u32, square: 0.0 }
    }
}

/// Takes refined pairs, in any order and from any thread. An error ends the stage.
pub(crate) type Sink<'a> = &'a (dyn Fn(&[Pair]) -> Result<()> + Sync);

/// A batch of queries against one segment.
#[derive(Clone, Copy)]
pub(crate) struct Job<'a> {
    pub model: &'a Model,
    pub part: &'a Part,
    pub queries: &'a Queries<'a>,
    pub monitor: &'a Monitor,
    pub sink: Sink<'a>,
    /// Whether the sink computes the true distance of every pair that it gets.
    pub measures_all: bool,
}

/// Which buckets and which sketches pass.
#[derive(Clone, Copy)]
pub(crate) struct Filter<'a> {
    pub costs: &'a Costs,
    pub windows: &'a [Window],
    /// At least one, by rising depth; the queries must be aimed at them.
    pub checks: &'a [Check],
}

pub(crate) trait Stages: Sync {
    /// The device, for people to read.
    fn name(&self) -> String;

    /// How many values to give `project` or `encode` in one call. Several threads call at once.
    fn chunk_values(&self) -> usize;

    /// The coordinates of `points` on `axes`, point after point.
    fn project(&self, points: &[f32], axes: Axes<'_>) -> Result<Vec<f32>>;

    /// Projects and binarizes: the sign bits of each point, in whole 32-bit words.
    fn encode(&self, points: &[f32], axes: Axes<'_>) -> Result<Vec<u32>>;

    /// The cost of every code, query after query. Impossible codes cost `NEVER` or more.
    fn score(&self, costs: &Costs) -> Result<Vec<u32>>;

    /// For each query, the positions in `codes` of the `keep` cheapest possible ones, in any
    /// order. Ties go to the earlier position.
    fn select(&self, costs: &Costs, codes: &[u32], keep: usize) -> Result<Vec<Vec<u32>>>;

    /// Scores, scans and refines: every live pair that passes reaches the sink exactly once.
    fn sweep(&self, job: Job<'_>, filter: Filter<'_>) -> Result<()>;

    /// Refines the given pairs only.
    fn refine(&self, job: Job<'_>, pairs: &[Pair]) -> Result<()>;
}
