//! Gathering the evidence for a recall target, within a budget.

pub(super) mod evidence;
mod rivals;
mod sampling;
mod trials;

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use self::evidence::{Evidence, GroundTruth, allowed_misses, effective_size, pair_count};
use self::sampling::{GROUP, GROUPS, MOST_PAIRS, Sampled, Sampling, Step, Tally};
use super::params::{Calibration, Goal, SearchParams};
use super::plan::{exact, median, while_planning};
use crate::array::stretches;
use crate::engine::Backend;
use crate::model::sketch::BLOCK;
use crate::search::collect::Gather;
use crate::search::corpus::{Corpus, Place};
use crate::search::radius::RadiusBatch;
use crate::search::route;
use crate::search::searcher::Searcher;
use crate::storage::borrowed;
use crate::{Error, Hit, Result};

/// The rows of a block tend to be found or missed together. Fewer blocks give a biased sample.
/// Reasoned.
const FEWEST_BLOCKS: usize = 400;
/// Rows closer to each other than this share of the radius are counted apart. They are easy to find,
/// and a crowd of such copies would vouch for any plan, though few queries may come near it. Reasoned.
const COPIES: f64 = 0.125;
/// The most of them that one query adds at a time, so that a crowd does not speak for all. Reasoned.
const COPIES_A_QUERY: usize = 4;

impl Goal {
    /// The true pairs to look for: enough for a few dozen misses.
    fn wanted_pairs(self) -> usize {
        (40.0 / (1.0 - self.recall())).clamp(2000.0, 40_000.0) as usize
    }
}

/// Where sample queries come from.
#[derive(Clone, Copy)]
pub(crate) enum Sample<'a> {
    /// Rows of the corpus. For a batch, which is then their join, the outcome is cached.
    Rows,
    /// Queries in random order, with their radii.
    Queries(&'a [&'a [f32]], &'a [f32]),
}

/// Calibrates for `goal` if a batch of `queries` repays that, together with those that have gone
/// without; or in any case without a batch.
pub(crate) fn calibrate(
    corpus: &Corpus,
    backend: Backend<'_>,
    goal: Goal,
    sample: Sample<'_>,
    queries: Option<usize>,
) -> Result<Calibration> {
    let mut batch = queries.map_or(f64::INFINITY, |queries| queries as f64);
    let cached = matches!(sample, Sample::Rows) && queries.is_some();
    let is_unsketched = corpus.model.levels() == 0 || route::is_brute(corpus, backend);
    match corpus.plans.calibrated.get(&goal).filter(|_| cached) {
        // Small batches add up, so that a long series of them is calibrated in the end.
        Some(Calibration::Unaffordable { needed, spent }) => {
            batch += spent;
            if batch < needed {
                let waiting = Calibration::Unaffordable { needed, spent: batch };
                corpus.plans.calibrated.put(goal, waiting.clone());
                return Ok(waiting);
            }
        }
        Some(known) => return Ok(known),
        // Without sketches there is nothing to loosen.
        None if goal.recall() >= 1.0 || goal.k == Some(0) || is_unsketched => {
            return Ok(Calibration::Exact);
        }
        None => {}
    }
    let outcome = while_planning(corpus, backend, |searcher| {
        let calibrator = Calibrator { searcher, goal, sample, batch };
        let outcome = match goal.k {
            Some(k) => calibrator.nearest(k),
            None if goal.in_rows => calibrator.rivals(),
            None => calibrator.within(),
        };
        match outcome {
            // Each attempt waits for twice the work of the last, so that all cost little together.
            Ok(Calibration::Unaffordable { needed, spent }) => {
                Ok(Calibration::Unaffordable { needed: needed.max(2.0 * spent), spent })
            }
            Err(Error::TooManyHits { .. }) => Ok(Calibration::Exact),
            outcome => outcome,
        }
    })?;
    if cached {
        corpus.plans.calibrated.put(goal, outcome.clone());
    }
    Ok(outcome)
}

/// A search with the number of its misses among the pairs of `groups`, if there is one.
fn fitted(found: Option<(SearchParams, usize)>, groups: &[GroundTruth<'_>]) -> Calibration {
    found.map_or(Calibration::Exact, |(params, misses)| {
        Calibration::Fitted(Arc::new(params), 1.0 - misses as f64 / pair_count(groups) as f64)
    })
}

struct Calibrator<'a> {
    searcher: Searcher<'a>,
    goal: Goal,
    sample: Sample<'a>,
    batch: f64,
}

/// Sample queries, their radii, and the ids of those that are rows themselves.
struct SampleQueries<'a> {
    vectors: Vec<&'a [f32]>,
    radii: Vec<f32>,
    own_ids: Vec<u64>,
}

#[derive(Clone, Copy)]
struct Group<'d, 'a> {
    vectors: &'d [&'a [f32]],
    radii: &'d [f32],
    own_ids: &'d [u64],
}

impl<'a> SampleQueries<'a> {
    fn groups(&self) -> impl Iterator<Item = Group<'_, 'a>> {
        stretches(0..self.vectors.len(), GROUP).map(|some| Group {
            vectors: &self.vectors[some.clone()],
            radii: &self.radii[some.clone()],
            own_ids: self.own_ids.get(some).unwrap_or_default(),
        })
    }
}

impl Group<'_, '_> {
    fn is_other(self, query: usize, id: u64) -> bool {
        self.own_ids.get(query) != Some(&id)
    }
}

impl<'a> Calibrator<'a> {
    /// The rows that [`draw`](Self::draw) needs for `count` queries, with their ids.
    fn rows(&self, count: usize) -> (Vec<Cow<'a, [f32]>>, Vec<u64>) {
        let corpus = self.searcher.corpus;
        let count = if matches!(self.sample, Sample::Rows) { count } else { 0 };
        corpus.sample_vectors(count, corpus.seed ^ 1)
    }

    fn draw<'r>(
        &'r self,
        count: usize,
        (rows, ids): &'r (Vec<Cow<'_, [f32]>>, Vec<u64>),
    ) -> SampleQueries<'r> {
        match self.sample {
            Sample::Rows => SampleQueries {
                radii: vec![self.goal.radius(); rows.len()],
                vectors: borrowed(rows),
                own_ids: ids.clone(),
            },
            Sample::Queries(vectors, radii) => {
                let count = count.min(vectors.len());
                SampleQueries {
                    vectors: vectors[..count].to_vec(),
                    radii: radii[..count].to_vec(),
                    own_ids: Vec::new(),
                }
            }
        }
    }

    fn unaffordable(&self, needed: f64) -> Result<Calibration> {
        Ok(Calibration::Unaffordable { needed, spent: self.batch })
    }

    fn within(&self) -> Result<Calibration> {
        let Searcher { corpus, backend } = self.searcher;
        let typical = match self.sample {
            Sample::Rows => self.goal.radius(),
            Sample::Queries(_, radii) => median(radii),
        };
        let params = exact(corpus, backend, typical)?;
        // Only the scan's part of a query's cost can be saved.
        let selected = corpus.len() as f64 / corpus.whole().len().max(1) as f64;
        let scan = ((params.cost - params.fixed_cost) * selected).max(1.0);
        // Sample queries are sketched on all levels, so that a check can be tried at any depth.
        let preparing = params.fixed_cost * corpus.model.levels() as f64 / params.depth() as f64;
        let sampling = Sampling {
            recall: self.goal.recall(),
            wanted: self.goal.wanted_pairs() as f64,
            least_share: ((FEWEST_BLOCKS * BLOCK) as f64 / corpus.len().max(1) as f64).min(1.0),
            preparing: preparing / scan,
            batch: self.batch,
        };
        let needed = sampling.repaid_by(1.0, sampling.least_share);
        if needed > self.batch {
            return self.unaffordable(needed);
        }
        let rows = self.rows(GROUP * GROUPS);
        let drawn = self.draw(GROUP * GROUPS, &rows);
        let (queries, mut groups) = (Vec::from_iter(drawn.groups()), Vec::new());
        if queries.is_empty() {
            return Ok(Calibration::Exact);
        }
        let is_join = matches!(self.sample, Sample::Rows) && self.batch.is_finite();
        let search = |Step { group, shares, share }| {
            let own = queries[group];
            if group == groups.len() {
                groups.push(GroundTruth {
                    queries: self.searcher.sketched(own.vectors, corpus.model.levels())?,
                    scales: own.radii.to_vec(),
                    pairs: Vec::new(),
                    copies: Vec::new(),
                    has_all_rows: false,
                });
            }
            self.add_true_pairs(&mut groups[group], own, &params, shares)?;
            groups[group].has_all_rows = is_join && share >= 1.0;
            Ok(Tally { pairs: pair_count(&groups), size: effective_size(&groups) })
        };
        match sampling.gather(queries.len(), search)? {
            Sampled::Unaffordable(needed) => return self.unaffordable(needed),
            Sampled::TooThin => return Ok(Calibration::Exact),
            Sampled::Enough => {}
        }
        // Every plan is tried on every pair, so the pairs far beyond those wanted are dropped.
        let most = 2 * self.goal.wanted_pairs() * groups.len();
        evidence::thin_out(&mut groups, most);
        self.cheapest(&groups)
    }

    /// The cheapest radius search that keeps enough of the pairs of `groups`.
    fn cheapest(&self, groups: &[GroundTruth<'_>]) -> Result<Calibration> {
        let allowed = allowed_misses(groups, self.goal.recall());
        Ok(fitted(Evidence::new(self.searcher, groups, allowed, false)?.cheapest(allowed)?, groups))
    }

    /// Adds the true pairs of `group` among some `shares` of the rows to `truth`.
    fn add_true_pairs(
        &self,
        truth: &mut GroundTruth<'_>,
        group: Group<'_, '_>,
        params: &SearchParams,
        shares: Range<f64>,
    ) -> Result<()> {
        let Searcher { corpus, backend } = self.searcher;
        // A row is a copy of itself.
        let key = |_, place: Place| Some(place.key());
        let (gather, Group { vectors, radii, .. }) = (Gather::new(MOST_PAIRS), group);
        let from_rows = !group.own_ids.is_empty();
        let batch = RadiusBatch { vectors, radii, params, distances: from_rows };
        let searcher = Searcher { corpus: &corpus.thinned(shares), backend };
        searcher.sweep(&mut truth.queries, batch, key, |found| gather.add(found))?;
        for (query, hits) in gather.finish(vectors.len())?.iter().enumerate() {
            let span = |distance| truth.queries.span(&corpus.model, query, distance);
            let least = COPIES * span(radii[query]);
            let (pairs, copies): (Vec<_>, Vec<_>) = hits.partition(|hit| {
                let is_other = || group.is_other(query, corpus.id(Place::from_key(hit.id)));
                !from_rows || (span(hit.distance) > least && is_other())
            });
            let pair = |hit: &Hit| (query, Place::from_key(hit.id));
            let step = copies.len().div_ceil(COPIES_A_QUERY).max(1);
            truth.pairs.extend(pairs.iter().map(pair));
            truth.copies.extend(copies.iter().step_by(step).map(pair));
        }
        Ok(())
    }
}
