//! Holding a recall target for whatever queries come.
//!
//! ```text
//! without parameters: answer exactly, until the queries so far repay calibrating on them
//! in doubt:           also answer a sample exactly, until the tally says that they hold or fail
//! once they hold:     do so for a small share, and be in doubt again when the answers change
//! ```
//!
//! Parameters start in doubt unless they were fitted to the very batch that they search. The exact
//! answers only check: while parameters hold, a query's hits do not depend on which other queries come.

mod cusum;
pub(super) mod tally;

use std::sync::{Arc, Mutex};

use self::cusum::Cusum;
use self::tally::{Judgement, Tally};
use crate::model::sample_positions;
use crate::monitor::lock;
use crate::search::params::{Calibration, SearchParams};
use crate::search::recent::apart;
use crate::{Monitor, Result};

/// One query in this many is checked while all is well. An exact query costs 5 to 20 others, so that
/// takes a twentieth of the time. The source is not on record.
const CHECKED: usize = 256;
/// Queries are checked this many at a time if a batch has them, since a lone one costs several
/// times more. Reasoned.
const TOGETHER: usize = 32;
/// A change of one in this many rows casts doubt on the parameters. Reasoned.
const CHANGED: usize = 32;
/// Where exact search was the better way, the question is put again after this many times the
/// queries. Reasoned.
const AGAIN: f64 = 4.0;

/// What is seen of one query's answer at no cost: its hits, and the distance of the last.
pub(super) type Glance = (u64, Option<f32>);

/// The ways in which k-NN goes through the rows. They differ in what they miss, so none vouches for another.
#[derive(Clone, Copy)]
pub(crate) enum Scan {
    Sketches,
    Signs,
    Device,
}

/// What the checks have shown of one [`Scan`].
#[derive(Clone, Copy)]
struct Record {
    /// Whether the parameters are known to hold, and for how many rows.
    holds_for: Option<usize>,
    tally: Tally,
    /// The queries since the last check.
    unchecked: usize,
}

impl Record {
    fn none(target: f64) -> [Self; 3] {
        [Self { holds_for: None, tally: Tally::new(target), unchecked: 0 }; 3]
    }
}

/// Parameters, and the recall that they are thought to have.
#[derive(Clone)]
pub(super) struct Fitted {
    pub params: Arc<SearchParams>,
    pub recall: f64,
}

/// What is to be done about a batch.
pub(super) enum Step {
    Search(Fitted),
    /// Calibrate for this number of queries, its own among them, and [`settle`](Tracker::settle).
    Calibrate(f64),
    Exact,
}

/// The way to one target on one index, as it stands. Clones share it.
#[derive(Clone)]
pub(crate) struct Tracker(Arc<Mutex<State>>);

struct State {
    target: f64,
    /// Without them the search is exact.
    fitted: Option<Fitted>,
    /// The queries that have been answered exactly since, and those that would repay calibrating.
    spent: f64,
    needed: f64,
    records: [Record; 3],
    signs: [Cusum; 2],
    /// All checks so far.
    checks: u64,
    /// Ends a calibration in the background once nobody wants it.
    background: Monitor,
}

impl Drop for State {
    fn drop(&mut self) {
        self.background.cancel();
    }
}

impl State {
    fn doubt(&mut self) {
        self.records = Record::none(self.target);
        self.signs = Default::default();
    }

    fn settle(&mut self, outcome: Calibration) {
        self.doubt();
        match outcome {
            Calibration::Fitted(params, recall) => self.fitted = Some(Fitted { params, recall }),
            Calibration::Exact => self.needed = AGAIN * self.spent,
            Calibration::Unaffordable { needed, .. } => self.needed = needed,
        }
    }

    fn has(&self, fitted: &Fitted) -> bool {
        self.fitted.as_ref().is_some_and(|own| Arc::ptr_eq(&own.params, &fitted.params))
    }

    /// Calls `see` with each sign of each of some `answers`.
    fn each_sign(&mut self, answers: &[Glance], mut see: impl FnMut(&mut Cusum, f64)) {
        for &(hits, last) in answers {
            see(&mut self.signs[0], (hits as f64).ln_1p());
            last.filter(|last| last.is_finite())
                .inspect(|&last| see(&mut self.signs[1], last.into()));
        }
    }
}

impl Tracker {
    /// Starts in doubt of any parameters that `first` has.
    pub fn new(target: f64, first: Option<Calibration>) -> Self {
        let (fitted, spent, needed, signs, checks) = Default::default();
        let (records, background) = (Record::none(target), Monitor::new());
        let mut state = State { target, fitted, spent, needed, records, signs, checks, background };
        first.into_iter().for_each(|first| state.settle(first));
        Self(Arc::new(Mutex::new(state)))
    }

    /// For the next batch of `queries`.
    pub(super) fn step(&self, queries: usize) -> Step {
        let mut state = lock(&self.0);
        if let Some(fitted) = &state.fitted {
            return Step::Search(fitted.clone());
        }
        state.spent += queries as f64;
        if state.spent < state.needed {
            return Step::Exact;
        }
        // Should this attempt fail or take long, the next waits its turn.
        state.needed = AGAIN * state.spent;
        Step::Calibrate(state.spent)
    }

    /// Takes the `outcome` of a calibration. If that was on a sample of one batch, it holds for these `rows`.
    pub(super) fn settle(&self, outcome: Calibration, rows: Option<usize>) -> Option<Fitted> {
        let mut state = lock(&self.0);
        state.settle(outcome.clone());
        state.records.iter_mut().for_each(|record| record.holds_for = rows);
        state.fitted.clone().filter(|_| outcome.recall().is_some())
    }

    /// Has a thread of its own `calibrate`, so that no query waits for it.
    pub(super) fn settle_later(
        &self,
        calibrate: impl FnOnce(&Monitor) -> Result<Calibration> + Send + 'static,
    ) {
        let (state, monitor) = (Arc::downgrade(&self.0), Monitor::new());
        std::mem::replace(&mut lock(&self.0).background, monitor.clone()).cancel();
        lock(&self.0).needed = f64::INFINITY;
        let work = move || {
            let outcome = calibrate(&monitor).unwrap_or(Calibration::Exact);
            state
                .upgrade()
                .filter(|_| !monitor.is_cancelled())
                .inspect(|state| lock(state).settle(outcome));
        };
        if std::thread::Builder::new().spawn(work).is_err() {
            lock(&self.0).settle(Calibration::Exact);
        }
    }

    /// Takes `answers` of the batch that the parameters were fitted to as the usual ones.
    pub(super) fn learn(&self, answers: &[Glance]) {
        lock(&self.0).each_sign(answers, Cusum::learn);
    }

    /// The recall of the `answers` that `fitted` has given in a `scan` of this number of `rows`;
    /// none once it fails. `check` gives the true pairs and the misses of some of the queries.
    pub(super) fn vouch(
        &self,
        (fitted, scan, rows): (&Fitted, Scan, usize),
        answers: &[Glance],
        mut check: impl FnMut(&[usize]) -> Result<Vec<(u64, u64)>>,
    ) -> Result<Option<f64>> {
        let (mut state, scan) = (lock(&self.0), scan as usize);
        if !state.has(fitted) {
            return Ok(None);
        }
        let mut has_changed =
            state.records[scan].holds_for.is_some_and(|old| old.abs_diff(rows) > old / CHANGED);
        state.each_sign(answers, |sign, value| has_changed |= sign.has_shifted(value));
        if has_changed {
            state.doubt();
            state.each_sign(answers, Cusum::learn);
        }
        state.records[scan].unchecked += answers.len();
        let mut order = Vec::new();
        let (mut due, mut done) = (state.records[scan].unchecked / CHECKED, 0);
        if state.records[scan].holds_for.is_none() {
            due = TOGETHER;
        } else if due < TOGETHER.min(answers.len()) {
            due = 0;
        }
        while due > 0 && done < answers.len() {
            (state.records[scan].unchecked, state.checks) = (0, state.checks + 1);
            let seed = apart(state.checks);
            drop(state);
            if order.is_empty() {
                order = sample_positions(answers.len(), answers.len(), seed);
            }
            let found = check(&order[done..order.len().min(done + due)])?;
            state = lock(&self.0);
            if !state.has(fitted) {
                return Ok(None);
            }
            found.iter().for_each(|&(pairs, missed)| state.records[scan].tally.add(pairs, missed));
            done += due;
            match state.records[scan].tally.judge() {
                Judgement::Fails => {
                    (state.fitted, state.spent, state.needed) = (None, 0.0, 0.0);
                    return Ok(None);
                }
                Judgement::Holds => (state.records[scan].holds_for, due) = (Some(rows), 0),
                Judgement::Open => (state.records[scan].holds_for, due) = (None, done),
            }
        }
        Ok(state.fitted.as_ref().map(|own| state.records[scan].tally.recall(own.recall)))
    }
}
