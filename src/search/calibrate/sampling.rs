//! How large a sample a radius search is calibrated on, and which batch repays it.
//!
//! Groups of sample queries each search a share of the rows exactly. The first group settles that
//! share, so that all pairs weigh the same. More groups follow while the evidence is too thin.

use std::ops::Range;

use super::evidence::{AMPLE_MISSES, suffices};
use crate::Result;

/// Sample queries taken at a time for a radius. Hits are heavy-tailed, and so a lot of queries
/// against a share of the rows say more than a few against all. Reasoned.
pub(super) const GROUP: usize = 2048;
/// The most groups of sample queries. Reasoned.
pub(super) const GROUPS: usize = 8;
/// Evidence beyond this many pairs is too much to hold; such searches are mostly output anyway.
/// Reasoned.
pub(super) const MOST_PAIRS: usize = 1 << 21;
/// The share of a batch's exact cost that may go into calibrating for it. Reasoned.
pub(super) const BUDGET: f64 = 0.35;
/// The share that may go into more evidence than is needed, which narrows the safety margin. Reasoned.
pub(super) const SPARE_BUDGET: f64 = 0.02;
/// The share of the rows aims a tenth past the pairs that are wanted, in steps that a lucky start
/// cannot make large. Reasoned.
const OVERSHOOT: f64 = 1.1;
const LARGEST_STEP: f64 = 4.0;
/// The first group gets no more rows once it has this many times the pairs that are wanted. Reasoned.
const PLENTY: f64 = 16.0;

/// The most that a count of rare events may come to on average, when this number was `seen`: about
/// two standard errors more. To expect that keeps bad luck from ending anything early.
pub(super) fn hoped(seen: f64) -> f64 {
    seen + 2.0 * seen.sqrt() + 3.0
}

/// One group's search of some `shares` of the rows. With it, the group has searched `share` of them.
pub(super) struct Step {
    pub group: usize,
    pub shares: Range<f64>,
    pub share: f64,
}

/// The true pairs of all groups so far, and the number of independent ones that they are worth.
#[derive(Clone, Copy)]
pub(super) struct Tally {
    pub pairs: usize,
    pub size: f64,
}

#[derive(Debug, PartialEq)]
pub(super) enum Sampled {
    Enough,
    /// All groups together cannot vouch for the recall.
    TooThin,
    /// It would take a batch of this number of queries.
    Unaffordable(f64),
}

pub(super) struct Sampling {
    pub recall: f64,
    /// The true pairs to look for.
    pub wanted: f64,
    /// The least share of the rows that gives a fair sample.
    pub least_share: f64,
    /// What it costs to prepare a sample query, in scans of all rows.
    pub preparing: f64,
    /// The queries that are to repay the work.
    pub batch: f64,
}

impl Sampling {
    /// The batch that repays searching a `share` of the rows for this number of `groups`.
    pub fn repaid_by(&self, groups: f64, share: f64) -> f64 {
        groups * GROUP as f64 * (self.preparing + share) / BUDGET
    }

    fn has_to_spare(&self, groups: f64, share: f64) -> bool {
        self.repaid_by(groups, share) * BUDGET <= SPARE_BUDGET * self.batch
    }

    /// Has `search` take the steps for up to this number of `groups`.
    pub fn gather(
        &self,
        groups: usize,
        mut search: impl FnMut(Step) -> Result<Tally>,
    ) -> Result<Sampled> {
        let mut share = self.least_share;
        let mut tally = search(Step { group: 0, shares: 0.0..share, share })?;
        while share < 1.0 && (tally.pairs as f64) < self.wanted {
            let seen = tally.pairs as f64;
            let passes = (share * self.wanted / hoped(seen)).min(GROUPS as f64);
            let needed = self.repaid_by(passes.ceil(), passes.min(1.0));
            if needed > self.batch {
                return Ok(Sampled::Unaffordable(needed));
            }
            let step = (OVERSHOOT * self.wanted / seen.max(1.0)).min(LARGEST_STEP);
            let next = (share * step).min(1.0);
            tally = search(Step { group: 0, shares: share..next, share: next })?;
            share = next;
        }
        while self.wants_more_rows(tally, share) {
            tally = search(Step { group: 0, shares: share..2.0 * share, share: 2.0 * share })?;
            share *= 2.0;
        }
        for group in 1..groups {
            let (with_it, Tally { pairs, size }) = (group as f64 + 1.0, tally);
            // Once the evidence suffices, more only narrows the margin, and gets the smaller budget.
            if suffices(size, self.recall) && pairs as f64 >= self.wanted {
                let is_ample = size * (1.0 - self.recall) >= AMPLE_MISSES || pairs > MOST_PAIRS;
                if is_ample || !self.has_to_spare(with_it, share) {
                    break;
                }
            } else if self.repaid_by(with_it, share) > self.batch {
                return Ok(Sampled::Unaffordable(self.repaid_by(with_it, share)));
            }
            // Each group gets other rows, since the pairs of one block say much the same.
            let from = (group % (share.recip() as usize).max(1)) as f64 * share;
            tally = search(Step { group, shares: from..from + share, share })?;
        }
        Ok(if suffices(tally.size, self.recall) { Sampled::Enough } else { Sampled::TooThin })
    }

    /// Where hits come in crowds, even many pairs are little evidence. More rows are worth it while
    /// all groups together would neither cover the corpus nor give ample evidence.
    fn wants_more_rows(&self, first: Tally, share: f64) -> bool {
        let all = GROUPS as f64;
        share * all < 1.0
            && (first.pairs as f64) < PLENTY * self.wanted
            && first.size * all * (1.0 - self.recall) < AMPLE_MISSES
            && self.has_to_spare(all, 2.0 * share)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The outcome, and the share of the rows that each group has searched, where a query has this
    /// number of `hits` and they come in crowds of this size.
    fn sampled(hits: f64, crowd: f64, batch: f64) -> (Sampled, Vec<f64>) {
        let sampling =
            Sampling { recall: 0.99, wanted: 4000.0, least_share: 0.01, preparing: 0.0, batch };
        let mut covered = Vec::new();
        let search = |Step { group, shares, share }| {
            covered.resize(group + 1, 0.0);
            covered[group] += shares.end - shares.start;
            assert!((covered[group] - share).abs() < 1e-9 && shares.end < 1.0 + 1e-9);
            let pairs = covered.iter().sum::<f64>() * GROUP as f64 * hits;
            Ok(Tally { pairs: pairs as usize, size: pairs / crowd })
        };
        (sampling.gather(GROUPS, search).unwrap(), covered)
    }

    #[test]
    fn a_sample_keeps_to_its_budget_and_all_groups_search_one_share() {
        for hits in [0.0, 0.01, 0.3, 2.0, 10.0, 1000.0] {
            for (crowd, batch) in [1.0, 30.0, 1000.0]
                .into_iter()
                .flat_map(|crowd| [100.0, 1e3, 1e4, 1e5, 1e7].map(|batch| (crowd, batch)))
            {
                let (outcome, covered) = sampled(hits, crowd, batch);
                let searched = covered.iter().sum::<f64>() * GROUP as f64;
                let case = format!("{hits}, {crowd}, {batch}: {outcome:?} after {covered:?}");
                assert!(covered.iter().all(|share| (share - covered[0]).abs() < 1e-9), "{case}");
                // The last step may go past what was hoped for.
                assert!(searched <= 2.0 * BUDGET * batch, "{case}");
                let size = searched * hits / crowd;
                match outcome {
                    Sampled::Enough => assert!(size >= 99.0, "{case}"),
                    Sampled::TooThin => assert!(size < 101.0 && covered.len() == GROUPS, "{case}"),
                    Sampled::Unaffordable(needed) => assert!(needed > batch, "{case}"),
                }
            }
        }
    }

    #[test]
    fn a_larger_batch_buys_more_evidence() {
        assert!(matches!(sampled(10.0, 1.0, 500.0), (Sampled::Unaffordable(_), _)));
        let (small, large) = (sampled(10.0, 1.0, 1e4), sampled(10.0, 1.0, 1e7));
        assert_eq!((small.0, large.0), (Sampled::Enough, Sampled::Enough));
        assert!(small.1.len() == 1 && large.1.len() > 1 && small.1[0] < 0.25);
    }

    #[test]
    fn crowds_get_more_rows_and_rare_hits_all_of_them() {
        assert!(sampled(200.0, 100.0, 1e7).1[0] > 4.0 * sampled(200.0, 1.0, 1e7).1[0]);
        assert_eq!(sampled(0.0, 1.0, 1e7).0, Sampled::TooThin);
        assert!(sampled(0.3, 1.0, 1e7).1[0] > 0.999);
    }
}
