//! Calibrating a self-join whose recall is counted in the rows that it drops.
//!
//! A family of near copies has very many pairs and few rows, so pairs would speak only for families.
//! Here each sample row that has an earlier neighbour gives one pair: that with the first of them,
//! which is the likeliest to be kept.

use super::Calibrator;
use super::evidence::{AMPLE_MISSES, GroundTruth, effective_size, suffices};
use super::sampling::{BUDGET, GROUP, GROUPS, SPARE_BUDGET, hoped};
use crate::Result;
use crate::search::corpus::Place;
use crate::search::pace::Pace;
use crate::search::params::Calibration;
use crate::search::plan::exact;
use crate::search::radius::RadiusBatch;
use crate::search::searcher::Searcher;
use crate::storage::borrowed;

/// The rows that are searched for at a time. Fewer would leave the scan's tiles half empty. Reasoned.
const STEP: usize = GROUP / 4;
/// The misses that the target should allow for in the sample. With the first, next to none may be
/// seen; with the second, half. Reasoned.
pub(super) const FEWEST_MISSES: f64 = 5.0;
const ENOUGH_MISSES: f64 = 20.0;
/// The share of a large join's exact cost that may go into a sample beyond the usual size. Reasoned.
pub(super) const LARGE_BUDGET: f64 = 0.1;
/// The most neighbours of the sample, which take about a second. The source is not on record.
const MOST_NEIGHBOURS: usize = 1 << 25;

impl Calibrator<'_> {
    pub(super) fn rivals(&self) -> Result<Calibration> {
        let (Searcher { corpus, backend }, radius) = (self.searcher, self.goal.radius());
        let (params, loss) = (exact(corpus, backend, radius)?, 1.0 - self.goal.recall());
        let most =
            (BUDGET * self.batch).min((LARGE_BUDGET * self.batch).max((GROUP * GROUPS) as f64));
        let (sample, mut pace) =
            (corpus.sample(most as usize, corpus.seed ^ 1), Pace::new(STEP, STEP));
        let (mut pairs, mut drawn) = (Vec::<[Place; 2]>::new(), 0);
        let mut neighbours = 0;
        while drawn < sample.len() {
            let seen = pairs.len() as f64;
            let rate = (hoped(seen) / drawn as f64).min(1.0);
            if rate * sample.len() as f64 * loss < FEWEST_MISSES {
                return Ok(Calibration::Exact);
            }
            let is_spare = (drawn as f64) < SPARE_BUDGET * self.batch;
            if seen * loss >= if is_spare { AMPLE_MISSES } else { ENOUGH_MISSES } {
                break;
            }
            let places = &sample[drawn..];
            let earlier = |query: usize, other| {
                Some(corpus.id(other)).filter(|&id| id < corpus.id(places[query]))
            };
            let hits = pace.next(places.len(), |count, limit| {
                let vectors = Vec::from_iter(places[..count].iter().map(|&at| corpus.vector(at)));
                let (vectors, radii) = (&borrowed(&vectors), &vec![radius; count]);
                self.searcher.hits(
                    RadiusBatch { vectors, radii, params: &params, distances: false },
                    limit,
                    earlier,
                )
            })?;
            for (&place, near) in places.iter().zip(hits.iter()) {
                pairs.extend(near.ids().first().and_then(|&id| Some([place, corpus.find(id)?])));
            }
            drawn += hits.len();
            // With that many neighbours a row, the exact join drops most rows before they are
            // searched for.
            neighbours += hits.ids().len();
            if neighbours > MOST_NEIGHBOURS {
                return Ok(Calibration::Exact);
            }
        }
        // A join may come upon a pair from either of its rows.
        pairs.iter_mut().step_by(2).for_each(|pair| pair.reverse());
        let vectors = Vec::from_iter(pairs.iter().map(|pair| corpus.vector(pair[0])));
        let (vectors, mut groups) = (borrowed(&vectors), Vec::new());
        for (pairs, vectors) in pairs.chunks(GROUP).zip(vectors.chunks(GROUP)) {
            let mut queries = self.searcher.sketched(vectors, corpus.model.levels())?;
            queries.reach(&corpus.model, |_| radius);
            let (scales, pairs) = (vec![radius; pairs.len()], pairs.iter().map(|pair| pair[1]));
            let pairs = pairs.enumerate().collect();
            groups.push(GroundTruth {
                queries,
                scales,
                pairs,
                copies: Vec::new(),
                has_all_rows: false,
            });
        }
        let (size, recall) = (effective_size(&groups), self.goal.recall());
        if !suffices(size, recall) || (pairs.len() as f64) * loss < FEWEST_MISSES {
            return Ok(Calibration::Exact);
        }
        self.cheapest(&groups)
    }
}
