//! The cells near each query as a device tells them: only the best in each lane. That is enough to
//! turn a shortlisting into windows of scores, which the device then applies by itself.

use rayon::prelude::*;

use super::ProbeInput;
use crate::Result;
use crate::cpu::cells::{Shortlisting, Tops};
use crate::model::cells::ScoredCell;
use crate::model::selection::{Lists, Selection};
use crate::model::weights::{QUERIES_A_THREAD, Window};
use crate::simd::LANES;
use crate::stages::{Pair, Remote, Scoring};

/// For each query its best cells, by falling score.
pub(super) struct TopCells(Vec<[ScoredCell; LANES]>);

impl TopCells {
    pub fn new(remote: &dyn Remote, scoring: Scoring<'_>) -> Result<Self> {
        let sorted = |some: &[ScoredCell; LANES]| {
            let mut some = *some;
            some.sort_unstable_by_key(|near| (std::cmp::Reverse(near.score), near.cell));
            some
        };
        let all = remote.tops(scoring, LANES)?;
        Ok(Self(all.as_chunks().0.par_iter().with_min_len(QUERIES_A_THREAD).map(sorted).collect()))
    }

    /// Selections with all cells of the shortlists of `rule`. They have more where it takes other
    /// cells than the tops to show that a query has enough.
    pub fn windows<const N: usize>(&self, rule: &impl Shortlisting<N>) -> [Selection; N] {
        let least = |(query, cells): (usize, &[ScoredCell; LANES])| {
            let mut least = rule.least(query, &Tops(cells.map(|near| near.score)));
            let needed = rule.needed(cells).map(|count| cells[count.saturating_sub(1)].score);
            least[N - 1] = least[N - 1].min(needed.unwrap_or(i32::MIN));
            least
        };
        let least: Vec<[i32; N]> =
            self.0.par_iter().enumerate().with_min_len(QUERIES_A_THREAD).map(least).collect();
        std::array::from_fn(|list| {
            let most = |least: &[i32; N]| {
                list.checked_sub(1).map_or(i32::MAX, |at| least[at].saturating_sub(1))
            };
            Selection::Scores(
                least.iter().map(|at| Window::of_scores(at[list], most(at))).collect(),
            )
        })
    }

    /// Each query's best one of the `cells`.
    pub fn own_bucket(&self, cells: usize) -> Selection {
        let own = Vec::from_iter(self.0.iter().map(|cells| cells[0].cell));
        Selection::Lists(Lists::one_each(cells, &own))
    }

    /// For the queries whose best cell has fewer, `k` different rows from the next best ones.
    pub fn seeds(&self, ProbeInput { part, .. }: ProbeInput<'_>, k: usize) -> Vec<Pair> {
        let (segment, k) = (&*part.segment, k.min(part.len()));
        let seeds = |(query, cells): (usize, &[ScoredCell; LANES])| {
            let wanted = if part.live_in(&segment.bucket(cells[0].cell)) < k { k } else { 0 };
            let near = cells.map(|near| near.cell);
            let far = (0..segment.buckets() as u32).filter(move |cell| !near.contains(cell));
            let slots = near.into_iter().chain(far).flat_map(|cell| segment.bucket(cell));
            slots
                .filter(|&slot| part.has(slot))
                .take(wanted)
                .map(move |slot| Pair::new(query, slot))
        };
        self.0.par_iter().enumerate().with_min_len(QUERIES_A_THREAD).flat_map_iter(seeds).collect()
    }
}
