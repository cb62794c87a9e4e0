//! What planning and calibrating decide, and the cache of those decisions.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Mutex};

use super::drift::Tracker;
use super::recent::Recent;
use crate::engine::Backend;
use crate::model::queries::Check;
use crate::monitor::lock;
use crate::probe::Rule;
use crate::stages::Output;
use crate::{Engine, Monitor};

/// A cache that has grown to this many entries starts afresh. Reasoned.
const CACHED: usize = 512;

/// What a user has asked of a join.
#[derive(Clone)]
pub(crate) struct Settings {
    pub engine: Engine,
    pub radius: f32,
    pub recall: f64,
    pub monitor: Monitor,
}

/// What is known of the recall of a join.
#[derive(Clone, Copy, Default)]
pub(crate) struct Estimate {
    /// The share that probing finds, and about how many pairs or rows leaves have missed. There is
    /// none for a way that is exact, or was not taken.
    pub share: Option<f64>,
    pub missed: Option<f64>,
}

impl Estimate {
    /// The recall, given how many were `found`; none if the join is exact.
    pub fn recall(self, found: usize) -> Option<f64> {
        let on_leaves = self.missed.map(|missed| 1.0 - missed / (missed + found as f64).max(1.0));
        on_leaves.into_iter().chain(self.share).reduce(|a, b| a * b)
    }
}

/// The way through the stages for one kind of search.
#[derive(Clone, Debug)]
pub(crate) struct SearchParams {
    pub checks: Vec<Check>,
    /// Without it, a query meets every row that can be a hit.
    pub rule: Option<Rule>,
    /// What k-NN decides by which of its candidates to measure.
    pub ranking: Output,
    pub signs: Option<OnSigns>,
    /// The estimated price of a query, and the part of it that is paid before the scan.
    pub cost: f64,
    pub fixed_cost: f64,
}

/// How k-NN may scan the [residual signs](crate::cpu::residuals) of cells in place of their sketches.
#[derive(Clone, Copy, Debug)]
pub(crate) struct OnSigns {
    /// The standard deviations by which its estimates are low.
    pub margin: f32,
    /// The two limits of the rule.
    pub limits: [u32; 2],
}

impl SearchParams {
    /// Exact search with a single check at `depth`, whose price is not known.
    pub fn one_check(depth: usize) -> Self {
        let checks = vec![Check { depth, share: 1.0 }];
        Self::exact(checks, f64::INFINITY, 0.0)
    }

    pub fn exact(checks: Vec<Check>, cost: f64, fixed_cost: f64) -> Self {
        Self { checks, rule: None, ranking: Output::Bounded, signs: None, cost, fixed_cost }
    }

    /// Brute force at a `cost` for each query. It checks no sketches.
    pub fn brute(cost: f64) -> Self {
        Self { checks: Vec::new(), cost, ..Self::one_check(0) }
    }

    /// The same with checks that lose nothing.
    pub fn lossless(&self) -> Self {
        let checks = self.checks.iter().map(|&check| Check { share: 1.0, ..check }).collect();
        Self { checks, ranking: Output::Bounded, ..self.clone() }
    }

    /// The same for a scan of residual signs, if they allow one.
    pub fn on_signs(&self) -> Option<Self> {
        let (OnSigns { limits, .. }, mut rule) = (self.signs?, self.rule.clone()?);
        [rule.limit, rule.home_limit] = limits;
        Some(Self { rule: Some(rule), ..self.lossless() })
    }

    pub fn depth(&self) -> usize {
        self.checks.last().map_or(0, |check| check.depth)
    }

    /// A query's price on `backend` in multiply-adds, with only a `share` of the rows left.
    pub fn multiply_adds(&self, backend: Backend<'_>, share: f64) -> f64 {
        let price = self.fixed_cost + (self.cost - self.fixed_cost) * share;
        backend.stages.prices().multiply_adds(price)
    }
}

/// What a calibration is for. Floats are kept as bits, so that it can be a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Goal {
    radius: u32,
    pub k: Option<usize>,
    recall: u64,
    /// Whether the recall is counted in the rows that a self-join drops, and not in pairs.
    pub in_rows: bool,
    /// Whether k-NN is to be calibrated for a few queries at a time too.
    pub for_few: bool,
}

impl Goal {
    pub fn new(radius: f32, k: Option<usize>, recall: f64) -> Self {
        Self {
            radius: radius.to_bits(),
            k,
            recall: recall.to_bits(),
            in_rows: false,
            for_few: false,
        }
    }

    pub fn in_rows(self) -> Self {
        Self { in_rows: true, ..self }
    }

    pub fn for_few(self, for_few: bool) -> Self {
        Self { for_few, ..self }
    }

    pub fn radius(self) -> f32 {
        f32::from_bits(self.radius)
    }

    pub fn recall(self) -> f64 {
        f64::from_bits(self.recall)
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Calibration {
    /// Parameters with their recall on the sample.
    Fitted(Arc<SearchParams>, f64),
    /// The evidence is thin, or exact search is as cheap.
    Exact,
    /// Calibration would only pay for `needed` queries, and `spent` have been searched exactly.
    Unaffordable { needed: f64, spent: f64 },
}

impl Calibration {
    /// The recall on the sample; none if the search is exact.
    pub fn recall(&self) -> Option<f64> {
        if let Self::Fitted(_, recall) = self { Some(*recall) } else { None }
    }

    pub fn params(self) -> Option<Arc<SearchParams>> {
        match self {
            Self::Fitted(params, _) => Some(params),
            _ => None,
        }
    }
}

/// A bounded map that clones share.
#[derive(Clone)]
pub(crate) struct Cache<K, V>(Arc<Mutex<HashMap<K, V>>>);

impl<K, V> Default for Cache<K, V> {
    fn default() -> Self {
        Self(Arc::default())
    }
}

impl<K: Eq + Hash, V: Clone> Cache<K, V> {
    pub fn get(&self, key: &K) -> Option<V> {
        lock(&self.0).get(key).cloned()
    }

    pub fn put(&self, key: K, value: V) {
        let mut cache = lock(&self.0);
        if cache.len() >= CACHED {
            cache.clear();
        }
        cache.insert(key, value);
    }
}

/// Plans already made for a corpus.
#[derive(Clone, Default)]
pub(crate) struct Plans {
    /// By the name of the prices, the step of the radius, and whether that is negative.
    pub exact: Cache<(&'static str, i32, bool), Arc<SearchParams>>,
    /// For joins, whose queries are the rows.
    pub calibrated: Cache<Goal, Calibration>,
    /// For searches, with the queries that they may calibrate on.
    pub trackers: Cache<Goal, Tracker>,
    pub recent: Recent,
    /// Stands in for all exact plans, where planning would not pay.
    pub fixed: Option<Arc<SearchParams>>,
}

impl Plans {
    /// Calibrations describe the rows, so they end with any change. Exact plans only steer speed.
    pub fn after_small_change(&self) -> Self {
        Self { exact: self.exact.clone(), ..Self::default() }
    }
}
