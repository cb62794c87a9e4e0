//! Which rows does a query meet? Searches and plans ask a [`Partition`], and know no more of how
//! a segment is laid out.

mod signs;

use self::signs::Signs;
use crate::Result;
use crate::engine::Backend;
use crate::model::Model;
use crate::model::queries::Queries;
use crate::model::segment::{Part, Segment};
use crate::model::selection::Selection;
use crate::model::weights::MAX_BITS;
use crate::stages::{Pair, Prices};

/// A batch of queries, at their current reaches, before one part.
#[derive(Clone, Copy)]
pub(crate) struct Probe<'a> {
    pub model: &'a Model,
    pub part: &'a Part,
    pub queries: &'a Queries<'a>,
}

/// How a recall target ranks buckets, and where it stops.
#[derive(Clone, Debug)]
pub(crate) struct Rule {
    /// The spread of true neighbours' offsets on each axis, as a share of the radius.
    spreads: [f64; MAX_BITS],
    /// The greatest cost of a probed bucket. A query's own bucket costs nothing.
    pub limit: u32,
}

/// Sample queries, the radii that scale their costs, and the rows that they should find.
pub(crate) struct Examples<'a> {
    pub queries: &'a Queries<'a>,
    pub scales: &'a [f32],
    pub pairs: Vec<(usize, &'a [f32])>,
}

/// One way to lay rows out in buckets.
pub(crate) trait Partition {
    /// The price of choosing one query's buckets.
    fn price(&self, prices: &Prices) -> f64;

    /// Every row that can be a hit.
    fn exact(&self, probe: Probe<'_>) -> Result<Selection>;

    /// The buckets that `rule` allows for queries with the radii `scales`.
    fn likely(&self, probe: Probe<'_>, rule: &Rule, scales: &[f32]) -> Result<Selection>;

    /// A rule under which the buckets of `examples` are cheap. Its limit is still to be set.
    fn fit(&self, model: &Model, backend: Backend<'_>, examples: &[Examples<'_>]) -> Result<Rule>;

    /// For each pair, the least limit of `rule` at which its query meets its row.
    fn costs(&self, probe: Probe<'_>, rule: &Rule, scales: &[f32], pairs: &[Pair]) -> Vec<u32>;

    /// Pairs each query with `wanted` live rows that are likely to be near it.
    fn seeds(&self, probe: Probe<'_>, wanted: usize) -> Vec<Pair>;

    /// Each query's own bucket.
    fn home(&self, probe: Probe<'_>) -> Selection;

    /// The other buckets from the best outwards: all that can hold a hit, or those that a rule
    /// allows at its scales.
    fn shells(&self, probe: Probe<'_>, rule: Option<(&Rule, &[f32])>) -> Box<dyn Shells>;
}

/// Selections that do not overlap, for a search whose radii shrink in between.
pub(crate) trait Shells {
    fn next(&mut self, probe: Probe<'_>) -> Option<&Selection>;
}

pub(crate) fn partition(segment: &Segment) -> Box<dyn Partition + '_> {
    Box::new(Signs { bits: segment.bits() })
}

impl Probe<'_> {
    /// What `rule` allows, or without one every row that can be a hit.
    pub fn select(self, rule: Option<&Rule>, scales: &[f32]) -> Result<Selection> {
        let partition = partition(&self.part.segment);
        rule.map_or_else(|| partition.exact(self), |rule| partition.likely(self, rule, scales))
    }
}
