//! A search as it was asked for, and the parameters with which it goes for its recall target.

use std::borrow::Cow;
use std::ops::Range;

use super::calibrate::{Sample, calibrate};
use super::corpus::Corpus;
use super::drift::{Fitted, Glance, Scan, Step, Tracker};
use super::nearest::SMALL_BATCH;
use super::params::{Calibration, Goal};
use super::radii::Radii;
use super::recent::drawn;
use super::target::{check_recall, missing_goal};
use crate::engine::Backend;
use crate::{Engine, Error, Monitor, Plan, Result, Vectors};

/// A batch of fewer queries does not wait for a calibration, which takes as long as thousands.
/// Reasoned.
const FEW_QUERIES: usize = 64;

/// What a user has asked for.
#[derive(Clone)]
pub(super) struct Request<'a> {
    pub corpus: Cow<'a, Corpus>,
    pub engine: Engine,
    pub queries: Vectors<'a>,
    pub radii: Option<Radii<'a>>,
    pub k: Option<usize>,
    pub recall: Option<f64>,
    pub plan: Option<Plan>,
    pub trusted: Option<Fitted>,
    pub among: Option<Cow<'a, [u64]>>,
    pub monitor: Monitor,
}

impl Request<'_> {
    pub fn into_owned(self) -> Request<'static> {
        Request {
            corpus: Cow::Owned(self.corpus.into_owned()),
            queries: self.queries.into_owned(),
            radii: self.radii.map(Radii::into_owned),
            among: self.among.map(|ids| ids.into_owned().into()),
            engine: self.engine,
            k: self.k,
            recall: self.recall,
            plan: self.plan,
            trusted: self.trusted,
            monitor: self.monitor,
        }
    }

    /// Checks the queries, and returns the rows to search.
    pub fn scope(&self) -> Result<Cow<'_, Corpus>> {
        let corpus = &*self.corpus;
        self.queries.check("query", 0, corpus.dim(), corpus.metric())?;
        let Some(ids) = &self.among else { return Ok(Cow::Borrowed(corpus)) };
        let among = |host: Backend<'_>| corpus.among(ids, self.queries.len(), host);
        corpus.on_host(&self.engine, &self.monitor.silent(), among).map(Cow::Owned)
    }

    pub fn radius_of(&self, query: usize) -> f32 {
        self.radii.as_ref().map_or(f32::INFINITY, |radii| radii.of(query))
    }

    pub fn check(&self) -> Result<()> {
        check_recall(self.goal().recall())?;
        if self.plan.as_ref().is_some_and(|plan| self.has_own_radii() || plan.goal() != self.goal())
        {
            return Err(Error::invalid(
                "a search with a plan cannot change its radius, k or recall",
            ));
        }
        match &self.radii {
            None if self.k.is_none() => Err(missing_goal()),
            None => Ok(()),
            Some(radii) => radii.check(self.queries.len(), self.corpus.metric()),
        }
    }

    fn has_own_radii(&self) -> bool {
        matches!(self.radii, Some(Radii::Each(_)))
    }

    fn goal(&self) -> Goal {
        let radius = if self.has_own_radii() { 0.0 } else { self.radius_of(0) };
        Goal::new(radius, self.k, self.recall.unwrap_or(1.0))
    }
}

/// The parameters of one search, which may change on its way.
pub(super) struct Steering<'a> {
    request: &'a Request<'a>,
    scope: &'a Corpus,
    tracker: Option<Tracker>,
    /// Without them the search is exact.
    pub fitted: Option<Fitted>,
    /// Whether they come from a sample of just the queries that are left, and so need no check.
    is_own: bool,
}

impl<'a> Steering<'a> {
    /// For a search of `scope`. With trees it is exact.
    pub fn new(request: &'a Request<'a>, scope: &'a Corpus, has_trees: bool) -> Result<Self> {
        let (goal, trackers) = (request.goal(), &scope.plans.trackers);
        let tracker = match &request.plan {
            _ if goal.recall() == 1.0 || request.queries.is_empty() => None,
            // What is learnt from such a search does not hold for the next.
            _ if request.has_own_radii() || request.among.is_some() => {
                Some(Tracker::new(goal.recall(), None))
            }
            Some(plan) => plan.tracker(scope),
            None => Some(trackers.get(&goal).unwrap_or_else(|| {
                let tracker = Tracker::new(goal.recall(), None);
                trackers.put(goal, tracker.clone());
                tracker
            })),
        };
        let tracker = tracker.filter(|_| !has_trees);
        let mut this =
            Self { request, scope, tracker, fitted: request.trusted.clone(), is_own: false };
        this.choose(0..request.queries.len()).map(|()| this)
    }

    /// Finds parameters for the queries that are `left`.
    fn choose(&mut self, left: Range<usize>) -> Result<()> {
        let (Some(tracker), Self { request, scope, .. }) = (&self.tracker, &*self) else {
            return Ok(());
        };
        let (Request { queries, engine, monitor, .. }, goal) = (request, request.goal());
        let recent =
            (!request.has_own_radii() && request.among.is_none()).then_some(&scope.plans.recent);
        let sized = goal.for_few(queries.len() <= SMALL_BATCH);
        let remember = || recent.iter().for_each(|recent| recent.add(queries, left.clone()));
        (self.fitted, self.is_own) = match tracker.step(left.len()) {
            Step::Search(fitted) => (Some(fitted), false),
            Step::Exact => {
                remember();
                (None, false)
            }
            // Few earlier queries would add nothing to these.
            Step::Calibrate(all) if recent.is_none() || 2.0 * left.len() as f64 > all => {
                let drawn = drawn(left.len(), scope.seed);
                let each = drawn
                    .iter()
                    .map(|at| (queries.row(left.start + at), request.radius_of(left.start + at)));
                let (vectors, radii): (Vec<_>, Vec<_>) = each.unzip();
                let outcome = fit((scope, engine, monitor), sized, (&vectors, &radii), all)?;
                if outcome.recall().is_none() {
                    remember();
                }
                (tracker.settle(outcome, Some(scope.len())), true)
            }
            Step::Calibrate(all) => {
                remember();
                let sample = scope.plans.recent.sample(all as usize, scope.seed);
                let on_recent = move |place: (&Corpus, &Engine, &Monitor)| {
                    let vectors = Vec::from_iter(sample.iter().map(|query| &query[..]));
                    fit(place, sized, (&vectors, &vec![goal.radius(); vectors.len()]), all)
                };
                // A small batch is answered exactly meanwhile, and does not wait for the
                // calibration.
                if left.len() >= FEW_QUERIES {
                    (tracker.settle(on_recent((scope, engine, monitor))?, None), false)
                } else {
                    // Holding the trackers would keep its own alive.
                    let (mut corpus, engine) = ((*scope).clone(), engine.clone().threads(1));
                    corpus.plans = corpus.plans.after_small_change();
                    tracker.settle_later(move |monitor| on_recent((&corpus, &engine, monitor)));
                    (None, false)
                }
            }
        };
        Ok(())
    }

    /// Whether the `answers` of a `scan` to the queries from `first` on may stand. If not, they are to be
    /// searched for again. `check` gives the true pairs and the misses of some of them.
    pub fn accepts(
        &mut self,
        (first, scan): (usize, Scan),
        answers: impl Iterator<Item = Glance>,
        check: impl FnMut(&[usize]) -> Result<Vec<(u64, u64)>>,
    ) -> Result<bool> {
        let (Some(tracker), Some(fitted)) = (&self.tracker, &mut self.fitted) else {
            return Ok(true);
        };
        let (answers, monitor) = (Vec::from_iter(answers), &self.request.monitor);
        if self.is_own {
            tracker.learn(&answers);
            return Ok(true);
        }
        let mut watch = monitor.stopwatch();
        let recall = tracker.vouch((fitted, scan, self.scope.len()), &answers, check)?;
        monitor.record(|stats| stats.planning += watch.lap());
        if let Some(recall) = recall {
            fitted.recall = recall;
            return Ok(true);
        }
        if self.request.plan.is_some() {
            log::warn!(
                "the plan falls short of its recall for these queries, which get a calibration of their own"
            );
        }
        self.choose(first..self.request.queries.len()).map(|()| false)
    }
}

/// Calibrates on a sample, if this number of `queries` repay that.
fn fit(
    (corpus, engine, monitor): (&Corpus, &Engine, &Monitor),
    goal: Goal,
    (vectors, radii): (&[&[f32]], &[f32]),
    queries: f64,
) -> Result<Calibration> {
    let sample = Sample::Queries(vectors, radii);
    corpus.on_host(engine, monitor, |host| {
        calibrate(corpus, host, goal, sample, Some(queries as usize))
    })
}
