//! Plans: which buckets to probe, and at which depths to check sketches.

mod calibrate;
mod choose;
mod evidence;
mod profile;

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

pub(crate) use self::calibrate::{Calibration, Goal, Sample, calibrate};
use self::profile::Profile;
use super::corpus::Corpus;
use super::radius::Searcher;
use crate::Result;
use crate::engine::Backend;
use crate::model::Model;
use crate::model::frame::quantile;
use crate::model::queries::{Check, Queries};
use crate::model::weights::{self, Costs, MAX_BITS, ONE, Window};
use crate::monitor::lock;

/// Rows that stand in for queries when an exact search is planned.
const SAMPLE: usize = 192;
/// Radii within about 2% of each other share an exact plan.
const STEPS_AN_OCTAVE: f64 = 32.0;
/// A cache that has grown to this many plans starts afresh.
const CACHED: usize = 512;

/// The way through the stages for one kind of search.
#[derive(Clone, Debug)]
pub(crate) struct SearchParams {
    pub checks: Vec<Check>,
    /// Without it, every bucket that the ball touches is probed.
    pub fitted: Option<Fitted>,
    /// The estimated processor cycles for a query, and those of them spent before the scan.
    pub cost: f64,
    pub fixed_cost: f64,
}

/// Fitted QsRank with its shared threshold.
#[derive(Clone, Debug)]
pub(crate) struct Fitted {
    /// The spread of true neighbours' offsets on each axis, as a share of the radius.
    pub spreads: [f64; MAX_BITS],
    /// The greatest cost of a probed bucket. A query's own bucket is always probed.
    pub limit: u32,
}

impl Fitted {
    /// The flip costs, and the cost of each query's own code.
    fn costs(
        &self,
        model: &Model,
        queries: &Queries<'_>,
        radii: &[f32],
        bits: usize,
    ) -> (Costs, Vec<u32>) {
        let spans: Vec<f64> = radii.iter().map(|&radius| model.frame.span(radius.into())).collect();
        let mut own = vec![0; queries.len()];
        let costs = Costs::new(bits, queries.leading(), |query, bit, gap| {
            let (near, flip) = weights::fitted(gap / (self.spreads[bit] * spans[query]));
            own[query] += near;
            flip
        });
        (costs, own)
    }
}

impl SearchParams {
    pub fn depth(&self) -> usize {
        self.checks.last().map_or(1, |check| check.depth)
    }

    /// The weights and the windows of the score stage, for queries that reach `radii`.
    pub fn buckets(
        &self,
        model: &Model,
        queries: &Queries<'_>,
        radii: &[f32],
        bits: usize,
    ) -> (Costs, Vec<Window>) {
        let Some(fitted) = &self.fitted else { return exact_buckets(model, queries, bits) };
        let (costs, own) = fitted.costs(model, queries, radii, bits);
        (costs, own.iter().map(|&own| Window::new(0, fitted.limit.saturating_sub(own))).collect())
    }
}

/// The weights and the windows that select every bucket that a query's ball touches.
pub(crate) fn exact_buckets(
    model: &Model,
    queries: &Queries<'_>,
    bits: usize,
) -> (Costs, Vec<Window>) {
    let reaches: Vec<f64> =
        queries.reaches.iter().map(|at| at.projected(model.dim(), bits)).collect();
    let flip = |query: usize, _, gap| weights::exact_flip(gap, reaches[query]);
    (Costs::new(bits, queries.leading(), flip), vec![Window::new(0, ONE as u32); queries.len()])
}

/// Plans already made for a corpus.
#[derive(Clone, Default)]
pub(crate) struct Plans {
    exact: Arc<Mutex<HashMap<i32, Arc<SearchParams>>>>,
    calibrated: Arc<Mutex<HashMap<Goal, Calibration>>>,
}

impl Plans {
    /// Calibrations describe the rows, so they end with any change. Exact plans only steer speed.
    pub fn after_small_change(&self) -> Self {
        Self { exact: self.exact.clone(), ..Self::default() }
    }
}

fn remember<K: Eq + std::hash::Hash, V>(cache: &Mutex<HashMap<K, V>>, key: K, value: V) {
    let mut cache = lock(cache);
    if cache.len() >= CACHED {
        cache.clear();
    }
    cache.insert(key, value);
}

/// Runs planning `work` on the CPU, and books its time apart from the stages'.
fn while_planning<T>(
    corpus: &Corpus,
    backend: Backend<'_>,
    work: impl FnOnce(Searcher<'_>) -> T,
) -> T {
    let (mut watch, monitor) = (backend.monitor.stopwatch(), &backend.monitor.silent());
    let outcome =
        work(Searcher { corpus, backend: Backend { stages: &backend.cpu, monitor, ..backend } });
    backend.monitor.record(|stats| stats.planning += watch.lap());
    outcome
}

/// The cheapest exact params for queries like the rows at about `radius`.
pub(crate) fn exact(
    corpus: &Corpus,
    backend: Backend<'_>,
    radius: f32,
) -> Result<Arc<SearchParams>> {
    let corpus = corpus.whole();
    let step = (f64::from(radius).log2() * STEPS_AN_OCTAVE).round();
    if let Some(params) = lock(&corpus.plans.exact).get(&(step as i32)) {
        return Ok(params.clone());
    }
    let params = while_planning(corpus, backend, |searcher| {
        let sample = corpus.sample(SAMPLE, corpus.seed);
        let vectors: Vec<&[f32]> = sample.iter().map(|&place| corpus.row(place).values).collect();
        let mut queries = searcher.sketched(&vectors, corpus.model.levels())?;
        queries.reach(&corpus.model, |_| (step / STEPS_AN_OCTAVE).exp2() as f32);
        Result::<_>::Ok(Arc::new(choose::exact(&Profile::new(searcher, &queries, |_, _| 0))))
    })?;
    remember(&corpus.plans.exact, step as i32, params.clone());
    Ok(params)
}

/// The radius that stands for all of `radii` in planning.
pub(crate) fn median(radii: &[f32]) -> f32 {
    quantile(radii.iter().map(|&radius| radius.into()).collect(), 0.5) as f32
}
