//! Calibrating k-NN. Radii shrink during a search, so no model says exactly what it misses. Each
//! proposal is therefore tried on the sample.

use super::evidence::{
    AMPLE_MISSES, Evidence, GroundTruth, allowed_misses, effective_size, pair_count, suffices,
    worth,
};
use super::rivals::{FEWEST_MISSES, LARGE_BUDGET};
use super::sampling::{BUDGET, GROUP, GROUPS, MOST_PAIRS, SPARE_BUDGET};
use super::{Calibrator, SampleQueries, fitted};
use crate::array::stretches;
use crate::engine::Backend;
use crate::search::nearest::{Nearest, SMALL_BATCH};
use crate::search::params::{Calibration, OnSigns, SearchParams};
use crate::search::searcher::Searcher;
use crate::stages::Output;
use crate::{Neighbors, Result, Stats};

/// One in this many of the allowed misses of k-NN may go to leaving candidates unmeasured. Reasoned.
const ESTIMATE_SHARE: usize = 8;
/// On residual signs, this share of them goes to the cells that are not probed. On the benchmark's text
/// embeddings 0.7 and 0.9 are up to 4% slower.
const PROBING_SHARE: f64 = 0.8;
/// An operation of either scan reads about a byte. Measuring one value of a row reads four, from
/// anywhere in memory, which takes as long as this many operations: timed with single queries on
/// the benchmark's text embeddings.
const MEASURING: u64 = 12;
/// How often a k-NN search is tried on the sample and adjusted, and then only its probes. Reasoned.
const TRIALS: usize = 5;
const LAST_TRIALS: usize = 2;

impl Calibrator<'_> {
    pub(super) fn nearest(&self, k: usize) -> Result<Calibration> {
        let recall = self.goal.recall();
        let fewest = (self.goal.wanted_pairs() / k).clamp(256, GROUP * GROUPS);
        // The trials cost about as much as the exact search.
        let needed = 2.0 * fewest as f64 / BUDGET;
        if needed > self.batch {
            return self.unaffordable(needed);
        }
        if k.saturating_mul(fewest) > MOST_PAIRS {
            return Ok(Calibration::Exact);
        }
        let ample = AMPLE_MISSES / (1.0 - recall) / worth(k as f64, k as f64);
        let count = (ample.min(SPARE_BUDGET * self.batch) as usize).min(MOST_PAIRS / k);
        // Within a radius, only some queries have a neighbour to tell of.
        let is_bounded = self.goal.radius().is_finite();
        let count = if is_bounded {
            count.max(((LARGE_BUDGET * self.batch) as usize).min(MOST_PAIRS / k))
        } else {
            count
        };
        let count = count.clamp(fewest, GROUP * GROUPS);
        let rows = self.rows(count);
        let drawn = self.draw(count, &rows);
        let trials = Trials::new(self.searcher, &drawn, k)?;
        let is_thin =
            is_bounded && (pair_count(&trials.truth) as f64) * (1.0 - recall) < FEWEST_MISSES;
        if is_thin || !suffices(effective_size(&trials.truth), recall) {
            return Ok(Calibration::Exact);
        }
        let allowed = allowed_misses(&trials.truth, recall);
        let evidence = Evidence::new(self.searcher, &trials.truth, allowed, true)?;
        let has_cells = self.searcher.corpus.main().is_some_and(|at| at.segment.cells.is_some());
        let best = match trials.cheapest(&evidence, allowed)? {
            Some(best) if self.goal.for_few && has_cells => {
                Some(trials.with_signs(&evidence, best, allowed)?)
            }
            best => best,
        };
        Ok(fitted(best, &trials.truth))
    }
}

/// Sample queries with their true neighbours.
struct Trials<'d, 'a> {
    searcher: Searcher<'a>,
    drawn: &'d SampleQueries<'a>,
    /// One more than was asked for, if the queries are rows and find themselves.
    k: usize,
    truth: Vec<GroundTruth<'a>>,
}

impl<'d, 'a> Trials<'d, 'a> {
    fn new(searcher: Searcher<'a>, drawn: &'d SampleQueries<'a>, k: usize) -> Result<Self> {
        let (corpus, k) = (searcher.corpus, k + usize::from(!drawn.own_ids.is_empty()));
        let mut this = Self { searcher, drawn, k, truth: Vec::new() };
        for group in drawn.groups() {
            let nearest = Nearest::search(searcher, group.vectors, group.radii, k, None)?;
            let mut pairs = Vec::new();
            for (query, hits) in nearest.hits().iter().enumerate() {
                let others = hits.filter(|hit| group.is_other(query, hit.id));
                pairs.extend(others.filter_map(|hit| Some((query, corpus.find(hit.id)?))));
            }
            let Nearest { mut queries, first_bounds, second_bounds, .. } = nearest;
            queries.reach(&corpus.model, |query| second_bounds[query]);
            this.truth.push(GroundTruth {
                queries,
                scales: first_bounds,
                pairs,
                copies: Vec::new(),
                has_all_rows: false,
            });
        }
        Ok(this)
    }

    fn misses(&self, params: &SearchParams) -> Result<usize> {
        self.tried(params).map(|(misses, _)| misses)
    }

    /// The misses of `params`, and about the bytes that they read for queries that come alone.
    fn tried(&self, params: &SearchParams) -> Result<(usize, u64)> {
        let (mut misses, Searcher { corpus, backend }) = (0, self.searcher);
        let monitor = &backend.monitor.silent().with_stats();
        let searcher = Searcher { corpus, backend: Backend { monitor, ..backend } };
        let together = if params.signs.is_some() { SMALL_BATCH } else { GROUP };
        for (group, truth) in self.drawn.groups().zip(&self.truth) {
            let mut found = Vec::new();
            for some in stretches(0..group.vectors.len(), together) {
                let (vectors, radii) = (&group.vectors[some.clone()], &group.radii[some.clone()]);
                let hits = Nearest::search(searcher, vectors, radii, self.k, Some(params))?.hits();
                let of_query = |(query, near): (_, Neighbors<'_>)| {
                    found.extend(near.map(|hit| (query, hit.id)));
                };
                some.zip(hits.iter()).for_each(of_query);
            }
            found.sort_unstable();
            let is_missed =
                |&&(query, place): &&_| found.binary_search(&(query, corpus.id(place))).is_err();
            misses += truth.pairs.iter().filter(is_missed).count();
        }
        let Stats { scan, collect, .. } = monitor.stats();
        Ok((misses, scan.operations + MEASURING * collect.operations))
    }

    /// `params`, which have this number of `misses`, with the least margin at which residual signs
    /// miss at most `allowed`; or as they are if those would read more than sketches do.
    fn with_signs(
        &self,
        evidence: &Evidence<'_>,
        (params, misses): (SearchParams, usize),
        allowed: usize,
    ) -> Result<(SearchParams, usize)> {
        let ((_, most_read), mut margin) = (self.tried(&params)?, 2.0);
        let limits = evidence.limits(&params, (PROBING_SHARE * allowed as f64) as usize);
        let mut best = (params.clone(), misses);
        for step in [1.0, 0.5, 0.25, 0.125, 0.0] {
            let params = SearchParams { signs: Some(OnSigns { margin, limits }), ..params.clone() };
            let (own, read) = self.tried(&params)?;
            match (own <= allowed, read < most_read) {
                (true, true) => (best, margin) = ((params, misses.max(own)), margin - step),
                (true, false) => margin -= step,
                (false, true) => margin += step,
                (false, false) => break,
            }
        }
        Ok(best)
    }

    /// The boldest estimate that adds at most `more` misses to those of `params`, by bisection.
    fn ranking(&self, params: &SearchParams, more: usize) -> Result<Output> {
        let (most, mut apart, mut boldest) = (self.misses(params)? + more, 0.5, Output::Bounded);
        for step in [0.25, 0.125, 0.0] {
            let ranking = Output::Estimated { apart };
            if self.misses(&SearchParams { ranking, ..params.clone() })? <= most {
                (boldest, apart) = (ranking, apart + step);
            } else {
                apart -= step;
            }
        }
        Ok(boldest)
    }

    /// The cheapest search that has been seen to miss at most `allowed`, and its misses.
    fn cheapest(
        &self,
        evidence: &Evidence<'_>,
        allowed: usize,
    ) -> Result<Option<(SearchParams, usize)>> {
        let Some((first, _)) = evidence.cheapest(allowed)? else { return Ok(None) };
        let ranking = self.ranking(&first, allowed / ESTIMATE_SHARE)?;
        let (mut aim, mut best) = (allowed, None::<(SearchParams, usize)>);
        let (mut below, mut above) = (None, None);
        for _ in 0..TRIALS {
            let Some((params, _)) = evidence.cheapest(aim)? else { break };
            let params = SearchParams { ranking, ..params };
            let misses = self.misses(&params)?;
            if misses <= allowed && best.as_ref().is_none_or(|(known, _)| params.cost < known.cost)
            {
                best = Some((params, misses));
            }
            if (allowed - allowed / 16..=allowed).contains(&misses) {
                break;
            }
            let trial = (aim as f64, misses as f64);
            *if misses <= allowed { &mut below } else { &mut above } = Some(trial);
            // Goes along the line through the last trials on either side, or through the origin.
            let ((a, a_misses), (b, b_misses)) = below.zip(above).unwrap_or(((0.0, 0.0), trial));
            let share = (0.97 * allowed as f64 - a_misses) / (b_misses - a_misses).max(1.0);
            aim = ((a + share * (b - a)) as usize).min(2 * aim);
        }
        // Each aim may bring other checks, so the misses jump about. With the same checks they do not.
        for _ in 0..LAST_TRIALS {
            let Some((params, misses)) = best.as_ref().filter(|at| at.1 < allowed - allowed / 64)
            else {
                break;
            };
            let Some(params) = evidence.loosened(params, allowed - misses) else { break };
            let misses = self.misses(&params)?;
            if misses > allowed {
                break;
            }
            best = Some((params, misses));
        }
        Ok(best)
    }
}
