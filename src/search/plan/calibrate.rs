//! Gathering the evidence for a recall target, within a budget.

use std::sync::{Arc, Mutex};

use super::evidence::{self, Witnesses, effective_size, suffices};
use super::{Route, aside, exact, remember};
use crate::engine::Backend;
use crate::model::frame::quantile;
use crate::monitor::lock;
use crate::search::corpus::{Corpus, Place};
use crate::search::nearest::Nearest;
use crate::search::radius::{Batch, Searcher};
use crate::{Error, Result};

/// Sample queries taken at a time for a radius. Hits are heavy-tailed, so many queries against a
/// share of the rows say more than a few against all.
const GROUP: usize = 2048;
/// The most groups of sample queries.
const GROUPS: usize = 8;
/// Evidence beyond this many pairs is too much to grade; such searches are mostly output anyway.
const MOST_PAIRS: usize = 1 << 20;
/// The share of a batch's exact cost that may go into calibrating for it.
const BUDGET: f64 = 0.35;
/// The share of it that may be lost on finding out that calibration will not pay.
const STAKE: f64 = 0.15;

/// What a calibration is for. Floats are kept as bits, so that it can be a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Goal {
    radius: u32,
    pub k: Option<usize>,
    recall: u64,
}

impl Goal {
    pub fn new(radius: f32, k: Option<usize>, recall: f64) -> Self {
        Self { radius: radius.to_bits(), k, recall: recall.to_bits() }
    }

    pub fn radius(self) -> f32 {
        f32::from_bits(self.radius)
    }

    pub fn recall(self) -> f64 {
        f64::from_bits(self.recall)
    }

    /// The true pairs to look for: enough for a few dozen misses.
    fn wanted_pairs(self) -> usize {
        (40.0 / (1.0 - self.recall())).clamp(2000.0, 40_000.0) as usize
    }
}

/// Where sample queries come from.
#[derive(Clone, Copy)]
pub(crate) enum Sample<'a> {
    /// Rows of the corpus. The outcome depends on nothing else, and is cached.
    Rows,
    /// Queries in random order, with their radii.
    Queries(&'a [&'a [f32]], &'a [f32]),
}

#[derive(Clone, Debug)]
pub(crate) enum Calibration {
    /// A route with its recall on the sample.
    Fitted(Arc<Route>, f64),
    /// The evidence is thin, or exact search is as cheap.
    Exact,
    /// Calibration would only pay for a batch of this many queries.
    Unaffordable(f64),
}

/// Calibrates for `goal` if a batch of `queries` repays that, or in any case without one.
pub(crate) fn calibrate(
    corpus: &Corpus,
    backend: Backend<'_>,
    goal: Goal,
    sample: Sample<'_>,
    queries: Option<usize>,
) -> Result<Calibration> {
    let batch = queries.map_or(f64::INFINITY, |queries| queries as f64);
    let cached = matches!(sample, Sample::Rows);
    match lock(&corpus.plans.calibrated).get(&goal).filter(|_| cached) {
        Some(Calibration::Unaffordable(needed)) if batch >= *needed => {}
        Some(known) => return Ok(known.clone()),
        None if goal.recall() >= 1.0 || goal.k == Some(0) => return Ok(Calibration::Exact),
        None => {}
    }
    let outcome = aside(corpus, backend, |searcher| {
        let calibrator = Calibrator { searcher, goal, sample, batch };
        let groups = match goal.k {
            Some(k) => calibrator.nearest(k),
            None => calibrator.within(),
        };
        match groups {
            Ok(Ok(groups)) if suffices(effective_size(&groups), goal.recall()) => {
                let (route, recall) = evidence::cheapest(searcher, &groups, goal.recall())?;
                let fitted = route.fitted.is_some();
                Ok(if fitted {
                    Calibration::Fitted(Arc::new(route), recall)
                } else {
                    Calibration::Exact
                })
            }
            Ok(Ok(_)) | Err(Error::TooManyHits { .. }) => Ok(Calibration::Exact),
            Ok(Err(needed)) => Ok(Calibration::Unaffordable(needed)),
            Err(error) => Err(error),
        }
    })?;
    if cached {
        remember(&corpus.plans.calibrated, goal, outcome.clone());
    }
    Ok(outcome)
}

/// Witnesses, or the size of the batch that would repay finding them.
type Affordable<'a> = Result<Result<Vec<Witnesses<'a>>, f64>>;

struct Calibrator<'a> {
    searcher: Searcher<'a>,
    goal: Goal,
    sample: Sample<'a>,
    batch: f64,
}

/// Sample queries, their radii, and the ids of those that are rows themselves.
struct Drawn<'a> {
    vectors: Vec<&'a [f32]>,
    radii: Vec<f32>,
    own_ids: Vec<u64>,
}

impl<'a> Calibrator<'a> {
    fn draw(&self, count: usize) -> Drawn<'a> {
        let corpus = self.searcher.corpus;
        match self.sample {
            Sample::Rows => {
                let rows =
                    corpus.sample(count, corpus.seed ^ 1).into_iter().map(|at| corpus.row(at));
                let (vectors, own_ids): (Vec<_>, _) = rows.map(|row| (row.values, row.id)).unzip();
                Drawn { radii: vec![self.goal.radius(); vectors.len()], vectors, own_ids }
            }
            Sample::Queries(vectors, radii) => {
                let count = count.min(vectors.len());
                Drawn {
                    vectors: vectors[..count].to_vec(),
                    radii: radii[..count].to_vec(),
                    own_ids: Vec::new(),
                }
            }
        }
    }

    fn within(&self) -> Affordable<'a> {
        let Searcher { corpus, backend } = self.searcher;
        let typical = match self.sample {
            Sample::Rows => self.goal.radius(),
            Sample::Queries(_, radii) => {
                quantile(radii.iter().map(|&at| at.into()).collect(), 0.5) as f32
            }
        };
        let route = exact(corpus, backend, typical)?;
        // Costs are counted in exact queries, less the part that no plan can save.
        let selected = corpus.len() as f64 / corpus.whole().len().max(1) as f64;
        let scan = ((route.cost - route.fixed_cost) * selected).max(1.0);
        let preparing = GROUP as f64 * route.fixed_cost / scan
            * (corpus.model.levels() as f64 / route.depth() as f64);
        if preparing + GROUP as f64 / 64.0 > STAKE * self.batch * 2.0 {
            return Ok(Err((preparing + GROUP as f64 / 64.0) / (2.0 * STAKE)));
        }

        let (drawn, wanted) = (self.draw(GROUP * GROUPS), self.goal.wanted_pairs());
        let (mut groups, mut found, mut searched) = (Vec::new(), 0, 0.0);
        for (number, (vectors, radii)) in
            drawn.vectors.chunks(GROUP).zip(drawn.radii.chunks(GROUP)).enumerate()
        {
            let mut probes = self.searcher.probes(vectors, corpus.model.levels())?;
            let (pairs, mut covered) = (Mutex::new(Vec::new()), 0.0);
            while covered < 1.0
                && (covered == 0.0
                    || found + lock(&pairs).len() < wanted / GROUPS.min(1 + 7 * number))
            {
                // Expect the best of the hits still unseen, so that bad luck ends nothing early.
                let seen = (found + lock(&pairs).len()) as f64;
                let so_far = searched + covered;
                let hoped = so_far * wanted as f64 / (seen + 2.0 * seen.sqrt() + 3.0);
                let cost =
                    preparing * hoped.ceil().max(1.0) + GROUP as f64 * hoped.min(GROUPS as f64);
                if cost > BUDGET * self.batch {
                    return Ok(Err(cost / BUDGET));
                }
                let likely = 1.1 * so_far * wanted as f64 / seen.max(1.0) - searched;
                let next = likely.min(4.0 * so_far).max(covered + 1.0 / 512.0).min(1.0);
                let thinned = corpus.thinned(covered..next);
                let key = |query: usize, place: Place| {
                    let own = drawn.own_ids.get(number * GROUP + query) == Some(&corpus.id(place));
                    (!own).then_some((place.part() as u64) << 32 | place.slot() as u64)
                };
                let batch = Batch { vectors, radii, route: &route, distances: false };
                Searcher { corpus: &thinned, backend }.sweep(&mut probes, batch, key, |hits| {
                    let mut pairs = lock(&pairs);
                    pairs.extend(hits.iter().map(|hit| (hit.query as usize, hit.key)));
                    if pairs.len() > MOST_PAIRS {
                        Err(Error::TooManyHits { limit: MOST_PAIRS })
                    } else {
                        Ok(())
                    }
                })?;
                covered = next;
            }
            let mut pairs = std::mem::take(&mut *lock(&pairs));
            pairs.sort_unstable();
            let place = |key: u64| Place::new((key >> 32) as usize, key as u32 as usize);
            let pairs: Vec<_> = pairs.into_iter().map(|(query, key)| (query, place(key))).collect();
            (found, searched) = (found + pairs.len(), searched + covered);
            groups.push(Witnesses { probes, scales: radii.to_vec(), pairs });
            if found >= wanted && suffices(effective_size(&groups), self.goal.recall()) {
                break;
            }
        }
        Ok(Ok(groups))
    }

    fn nearest(&self, k: usize) -> Affordable<'a> {
        let corpus = self.searcher.corpus;
        let count = (self.goal.wanted_pairs() / k).clamp(256, GROUP * GROUPS);
        if count as f64 > BUDGET * self.batch {
            return Ok(Err(count as f64 / BUDGET));
        }
        if k.saturating_mul(count) > MOST_PAIRS {
            return Ok(Ok(Vec::new()));
        }
        let (drawn, mut groups) = (self.draw(count), Vec::new());
        let with_itself = k + usize::from(!drawn.own_ids.is_empty());
        for (number, (vectors, radii)) in
            drawn.vectors.chunks(GROUP).zip(drawn.radii.chunks(GROUP)).enumerate()
        {
            let mut nearest = Nearest::search(self.searcher, vectors, radii, with_itself, None)?;
            nearest.shrink();
            let mut pairs = Vec::new();
            for (query, hits) in nearest.hits().iter().enumerate() {
                let others =
                    hits.filter(|hit| drawn.own_ids.get(number * GROUP + query) != Some(&hit.id));
                pairs.extend(others.filter_map(|hit| Some((query, corpus.find(hit.id)?))));
            }
            groups.push(Witnesses { probes: nearest.probes, scales: nearest.first_bounds, pairs });
        }
        Ok(Ok(groups))
    }
}
