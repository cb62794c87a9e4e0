//! Whether a search reaches its target, by queries that were also answered exactly.
//!
//! A query's *excess* is its misses less those that the target allows it. The sum of the excesses is
//! judged against the root of the sum of their squares, so that a query with very many hits counts as
//! one witness and not as many.

use crate::search::calibrate::evidence::SAFETY;

/// The standard errors by which a search must fall short to fail. It is looked at after each
/// query, so the usual two would often fail a sound one. Reasoned.
const FAILING: f64 = 3.0;
/// A search passes once it is known to exceed the allowed misses by at most this share of them. For 10-NN
/// at recall 0.95 that takes about two hundred queries. Reasoned.
const TOLERANCE: f64 = 0.1;
/// Fewer queries say too little of their own spread. Reasoned.
const FEWEST_QUERIES: f64 = 32.0;
/// Where hits are rare or lopsided, it is judged after the queries that allow for this number of misses
/// at one hit each, within these bounds. Reasoned.
const MOST_MISSES: f64 = 20.0;
const JUDGED_AFTER: std::ops::Range<f64> = 512.0..8192.0;
/// In an estimate, the calibration weighs as much as the pairs that allow for this number of
/// misses. Reasoned.
const PRIOR_MISSES: f64 = 5.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Judgement {
    Holds,
    Fails,
    Open,
}

#[derive(Clone, Copy)]
pub(crate) struct Tally {
    /// The share of the pairs that may be missed.
    loss: f64,
    /// Beyond this number of queries, old ones fade.
    most_queries: f64,
    queries: f64,
    pairs: f64,
    missed: f64,
    squares: f64,
}

impl Tally {
    pub fn new(recall: f64) -> Self {
        Self::over(
            recall,
            (MOST_MISSES / (1.0 - recall)).clamp(JUDGED_AFTER.start, JUDGED_AFTER.end),
        )
    }

    /// One that remembers `most_queries` in full.
    pub fn over(recall: f64, most_queries: f64) -> Self {
        let loss = 1.0 - recall;
        Self { loss, most_queries, queries: 0.0, pairs: 0.0, missed: 0.0, squares: 0.0 }
    }

    /// Notes a query with this number of true `pairs`, of which some were `missed`.
    pub fn add(&mut self, pairs: u64, missed: u64) {
        // Old evidence fades, so that it cannot outvote a change.
        let fade = if self.queries >= self.most_queries { 1.0 - self.queries.recip() } else { 1.0 };
        let excess = missed as f64 - self.loss * pairs as f64;
        self.queries = fade * self.queries + 1.0;
        self.pairs = fade * self.pairs + pairs as f64;
        self.missed = fade * self.missed + missed as f64;
        self.squares = fade * self.squares + excess * excess;
    }

    /// The allowed misses, the excess, and its standard error.
    fn balance(&self) -> (f64, f64, f64) {
        let allowed = self.loss * self.pairs;
        // Without a miss so far, the spread is at least that of independent pairs.
        (allowed, self.missed - allowed, self.squares.max(allowed).sqrt())
    }

    /// Whether these queries alone vouch for the target, as they must where no calibration does.
    pub fn is_proof(&self) -> bool {
        let (_, excess, error) = self.balance();
        self.queries >= FEWEST_QUERIES && excess + SAFETY * error < 0.0
    }

    pub fn judge(&self) -> Judgement {
        let (allowed, excess, error) = self.balance();
        let is_last = self.queries + 0.5 >= self.most_queries;
        if excess > FAILING * error || is_last && excess > TOLERANCE * allowed + error {
            return Judgement::Fails;
        }
        let is_sure = excess + SAFETY * error < TOLERANCE * allowed;
        // Between passing and failing it stays open, and later queries take the place of old ones.
        if is_last && excess <= TOLERANCE * allowed || is_sure && self.queries >= FEWEST_QUERIES {
            Judgement::Holds
        } else {
            Judgement::Open
        }
    }

    /// The likely recall of a search that was `calibrated` to have another.
    pub fn recall(&self, calibrated: f64) -> f64 {
        let prior = PRIOR_MISSES / self.loss;
        (self.pairs - self.missed + prior * calibrated) / (self.pairs + prior)
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;

    /// Of 200 searches with this true `recall` and a target of 0.95, those that fail.
    fn failures(recall: f64, pairs: impl Fn(f64) -> u64) -> usize {
        let mut random = crate::model::random(1);
        let fails = |_: &i32| {
            let mut tally = Tally::new(0.95);
            while tally.judge() == Judgement::Open {
                let pairs = pairs(random.random());
                tally.add(pairs, (0..pairs).filter(|_| !random.random_bool(recall)).count() as u64);
            }
            tally.judge() == Judgement::Fails
        };
        (0..200).filter(fails).count()
    }

    #[test]
    fn a_sound_search_passes_and_a_short_one_fails() {
        let lopsided = |share: f64| (0.5 / (share + 1e-3)) as u64;
        assert!(failures(0.955, |_| 10) <= 2 && failures(0.955, lopsided) <= 2);
        assert!(failures(0.92, |_| 10) >= 195 && failures(0.88, lopsided) >= 180);
        assert_eq!(failures(0.5, |share| u64::from(share < 0.1)), 200);
    }

    #[test]
    fn a_search_that_looks_short_never_passes() {
        let mut tally = Tally::new(0.95);
        for query in 0..2000 {
            // Recall 0.943, with the misses of few queries.
            tally.add(10, if query % 14 == 0 { 8 } else { 0 });
            assert_eq!(tally.judge(), Judgement::Open, "{query}");
        }
    }

    #[test]
    fn a_search_just_short_of_its_target_is_seldom_proven() {
        let mut random = crate::model::random(1);
        let mut proven = |recall: f64| {
            let is_proven = |_: &i32| {
                let mut tally = Tally::over(0.8, 2048.0);
                (1..=2048).any(|query| {
                    tally.add(10, (0..10).filter(|_| !random.random_bool(recall)).count() as u64);
                    query % 128 == 0 && tally.is_proof()
                })
            };
            (0..200).filter(is_proven).count()
        };
        assert!(proven(0.79) <= 2 && proven(0.82) == 200);
    }

    #[test]
    fn a_long_good_past_does_not_hide_a_change() {
        let mut tally = Tally::new(0.95);
        (0..100_000).for_each(|_| tally.add(10, 0));
        assert!(tally.judge() == Judgement::Holds && tally.recall(0.96) > 0.999);
        (0..150).for_each(|_| tally.add(10, 3));
        assert_eq!(tally.judge(), Judgement::Fails);
    }
}
