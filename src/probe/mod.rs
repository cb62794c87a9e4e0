//! Which rows does a query meet? Searches and plans ask a [`Partition`], and know no more of how
//! a segment is laid out.

mod cells;
mod signs;
mod tops;

use std::ops::Range;

use self::signs::Signs;
use crate::Result;
use crate::engine::Backend;
use crate::model::Model;
use crate::model::queries::Queries;
use crate::model::segment::{Part, Segment};
use crate::model::selection::Selection;
use crate::model::weights::MAX_BITS;
use crate::stages::{Pair, Prices};
use crate::storage::Values;

/// A batch of queries, at their current reaches, before one part that has live rows.
#[derive(Clone, Copy)]
pub(crate) struct ProbeInput<'a> {
    pub model: &'a Model,
    pub part: &'a Part,
    pub queries: &'a Queries<'a>,
    pub backend: Backend<'a>,
}

/// How a recall target ranks buckets, and where it stops. A partition of another form than the
/// rule's own pays it no heed, and is searched for every row that can be a hit.
#[derive(Clone, Debug)]
pub(crate) struct Rule {
    ranking: Ranking,
    /// Whether a second copy is met too, where there is one.
    is_copied: bool,
    /// The greatest cost of a probed bucket. A query's own bucket costs nothing.
    pub limit: u32,
    /// The same where the second copy is left out, and rows are met only at home.
    pub home_limit: u32,
}

#[derive(Clone, Debug)]
enum Ranking {
    /// Fitted QsRank, with the spread of true neighbours' offsets on each axis as a share of the
    /// radius.
    Signs([f64; MAX_BITS]),
    /// How far a centre's score falls short of the best, as a share of the radius.
    CellsWithin,
    /// How far it falls short of a baseline: these quarters of the best score and of about the tenth best.
    Cells([u8; 2]),
}

/// The least limits at which a query meets a row.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cost {
    pub anywhere: u32,
    pub at_home: u32,
}

impl Rule {
    fn new(ranking: Ranking) -> Self {
        Self { ranking, is_copied: false, limit: 0, home_limit: 0 }
    }

    /// The copies of the sketches that a search of `input` meets: 1 or 2.
    pub fn copies(&self, input: ProbeInput<'_>) -> usize {
        1 + usize::from(cells::meets_copy(self, input))
    }

    /// Its kind, its use of the copy, its limits, and the numbers of its ranking.
    pub fn to_words(&self) -> Vec<u64> {
        let (kind, numbers) = match &self.ranking {
            Ranking::Signs(spreads) => (0, spreads.map(f64::to_bits).to_vec()),
            Ranking::CellsWithin => (1, Vec::new()),
            Ranking::Cells(quarters) => (2, quarters.map(u64::from).to_vec()),
        };
        [vec![kind, self.is_copied.into(), self.limit.into(), self.home_limit.into()], numbers]
            .concat()
    }

    pub fn from_words(words: &[u64]) -> Option<Self> {
        let ranking = match words {
            [0, 0, _, _, spreads @ ..] => {
                let spreads = <[u64; MAX_BITS]>::try_from(spreads).ok()?.map(f64::from_bits);
                spreads
                    .iter()
                    .all(|at| at.is_finite() && *at >= 0.0)
                    .then_some(Ranking::Signs(spreads))?
            }
            [1, 0 | 1, _, _] => Ranking::CellsWithin,
            &[2, 0 | 1, _, _, best @ 0..=4, tenth @ 0..=4] => {
                Ranking::Cells([best as u8, tenth as u8])
            }
            _ => return None,
        };
        Some(Self {
            ranking,
            is_copied: words[1] == 1,
            limit: words[2].try_into().ok()?,
            home_limit: words[3].try_into().ok()?,
        })
    }
}

/// Sample queries, the radii that scale their costs, and the rows that they should find.
pub(crate) struct Examples<'a> {
    pub queries: &'a Queries<'a>,
    pub scales: &'a [f32],
    pub pairs: Vec<(usize, Values<'a>)>,
}

/// One way to lay rows out in buckets. Without a rule, its methods keep every row that can be a
/// hit.
pub(crate) trait Partition {
    /// The levels to which queries must be sketched.
    fn depth(&self, rule: Option<&Rule>) -> usize;

    /// Whether it does without the queries' coordinates, which only a projection gives.
    fn reads_only_sketches(&self) -> bool;

    /// The price of choosing one query's buckets.
    fn price(&self, prices: &Prices, rule: Option<&Rule>) -> f64;

    /// The rows to meet for queries with the radii `scales`.
    fn select(
        &self,
        input: ProbeInput<'_>,
        rule: Option<&Rule>,
        scales: &[f32],
    ) -> Result<Selection>;

    /// Rules under which the buckets of `examples` may be cheap, for k-NN if `nearest`. Their limits
    /// are still to be set.
    fn fit(
        &self,
        model: &Model,
        backend: Backend<'_>,
        examples: &[Examples<'_>],
        nearest: bool,
    ) -> Result<Vec<Rule>>;

    /// For each of `rules`, the cost of each pair.
    fn costs(
        &self,
        input: ProbeInput<'_>,
        rules: &[Rule],
        scales: &[f32],
        pairs: &[Pair],
    ) -> Vec<Vec<Cost>>;

    /// The buckets for `k` neighbours, from each query's own outwards.
    fn shells(
        &self,
        input: ProbeInput<'_>,
        rule: Option<&Rule>,
        k: usize,
    ) -> Result<Box<dyn Shells>>;

    /// Whether neighbouring slots hold rows that meet the same buckets, and not rows that arrived
    /// one after the other. A join then gains by going through them in that order.
    fn is_sorted_by_place(&self) -> bool;

    /// Runs of slots that hold no hit of any row at the rising `slots`, which are the queries.
    fn out_of_reach(&self, input: ProbeInput<'_>, slots: &[usize]) -> Vec<Range<usize>>;
}

/// Selections for a search whose radii shrink in between. Together with the seeds they give each
/// query at least `k` rows, if the part has that many. A row may come twice.
pub(crate) trait Shells: Send {
    /// Each query's own bucket, in a form for the CPU.
    fn own_bucket(&self) -> &Selection;

    /// Rows from near by for the queries whose own bucket has too few.
    fn seeds(&self, input: ProbeInput<'_>) -> Vec<Pair>;

    /// The next shell. `scales` are the radii after the own buckets.
    fn next(&mut self, input: ProbeInput<'_>, scales: &[f32]) -> Option<&Selection>;
}

pub(crate) fn partition(segment: &Segment) -> Box<dyn Partition + '_> {
    match &segment.cells {
        Some(cells) => Box::new(cells),
        None => Box::new(Signs { bits: segment.bits() }),
    }
}
