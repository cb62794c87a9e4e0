//! What a join has missed, judged from a random share of the rows whose pairs are all known.
//!
//! A pair belongs to the later of its rows. The sample's pairs that the trees have not found are
//! added to those that they have, and whatever that gains is a miss. The sample's misses are mended
//! in the answer, so only those of the other rows count against the recall.

use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;

use super::crowds::Crowds;
use super::sketched::Sketched;
use crate::search::calibrate::evidence::{SAFETY, worth};
use crate::search::collect::Found;
use crate::search::pace::room;
use crate::{Error, Result};

/// The misses that the target should allow for in the sample. With 12, five may be seen, and the
/// join stops at about half the misses that it may have. More cost more than a further tree does.
/// The source is not on record.
pub(crate) const ALLOWED: f64 = 12.0;
/// A sample may be larger than that while it costs this share of a round. Reasoned.
const SPARE: f64 = 0.1;

/// For a number of rows and their rising pairs, which rows are dropped.
pub(crate) type Dropping<'a> = &'a (dyn Fn(usize, &[Found]) -> Vec<bool> + Sync);

/// What a recall is counted in.
#[derive(Clone, Copy)]
pub(crate) enum Unit<'a> {
    Pairs,
    Rows(Dropping<'a>),
}

/// The pairs that have been found, counted in a [`Unit`].
pub(super) struct Tally<'a> {
    found: &'a [Found],
    dropped: Option<(Dropping<'a>, Vec<bool>)>,
    pub total: f64,
    /// How many units tend to be missed together.
    clump: f64,
}

impl<'a> Tally<'a> {
    pub fn new(unit: Unit<'a>, rows: usize, found: &'a [Found]) -> Self {
        let Unit::Rows(rule) = unit else {
            let (total, squares) = sums(rows, found);
            let clump = worth(1.0, (squares / total - 1.0).max(0.0)).recip();
            return Self { found, dropped: None, total, clump };
        };
        let dropped = rule(rows, found);
        let total = dropped.iter().filter(|&&is| is).count() as f64;
        Self { found, dropped: Some((rule, dropped)), total, clump: 1.0 }
    }

    /// The units that may be missing at this `recall`.
    pub fn allowed(&self, recall: f64) -> f64 {
        self.total * (1.0 - recall) / recall
    }

    /// The share of the rows to audit, where a `round` costs as much as auditing that share.
    pub fn share_for(&self, recall: f64, round: f64) -> f64 {
        (ALLOWED * self.clump / self.allowed(recall)).max(SPARE * round).min(1.0)
    }
}

/// The number of `pairs`, and the sum of the squares of the number that each of this number of
/// `rows` has.
fn sums(rows: usize, pairs: &[Found]) -> (f64, f64) {
    let mut counts = vec![0u32; rows];
    pairs.iter().for_each(|pair| counts[pair.key as usize] += 1);
    (pairs.len() as f64, counts.into_iter().map(|count| f64::from(count).powi(2)).sum())
}

/// The misses outside the sample.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Misses {
    pub likely: f64,
    /// They exceed this about once in fifty.
    pub most: f64,
}

impl Misses {
    /// From those `seen` in a `share` of the rows, with the sum of their `squares` by row.
    pub fn new(share: f64, (seen, squares): (f64, f64), clump: f64) -> Self {
        // The score bound of a Poisson count, in clumps. It holds when none was seen, too.
        let (rest, floor) = (1.0 - share, SAFETY * clump.max(squares / seen.max(1.0)) / 2.0);
        let margin = SAFETY * (floor + (rest * squares + floor * floor).sqrt());
        Self { likely: rest * seen / share, most: (rest * seen + margin) / share }
    }
}

pub(super) struct Audit {
    /// Gives each row a number from 0 to 1. Those below `share` are the sample.
    random: Xoshiro256PlusPlus,
    share: f64,
    pairs: Vec<Found>,
}

impl Audit {
    pub fn new(seed: u64) -> Self {
        Self { random: crate::model::random(!seed), share: 0.0, pairs: Vec::new() }
    }

    pub fn share(&self) -> f64 {
        self.share
    }

    /// Grows the sample to a `share` of the `rows`, and compares the new ones with all before them.
    /// `distances` says whether those of their pairs are wanted.
    pub fn extend(
        &mut self,
        share: f64,
        rows: &Sketched<'_>,
        crowds: &Crowds,
        distances: bool,
    ) -> Result<()> {
        if share <= self.share {
            return Ok(());
        }
        // The same stream gives each row the same number in every call, so no row is drawn twice.
        let (mut random, new) = (self.random.clone(), self.share..share);
        let mut leaf = rows.sides.leaf(rows.sides.ranks());
        leaf.peers.retain(|_| new.contains(&random.random()));
        let leaves = crowds.spare(vec![leaf]);
        self.pairs.extend(rows.hits(&rows.candidates(&leaves, &[])?.0, distances)?);
        self.share = share;
        let limit = room(rows.sides.len(), rows.backend.pairs);
        if self.pairs.len() > limit { Err(Error::TooManyHits { limit }) } else { Ok(()) }
    }

    pub fn misses(&self, tally: &Tally<'_>) -> Misses {
        let is_missed =
            |pair: &&Found| tally.found.binary_search_by_key(&pair.ranks(), Found::ranks).is_err();
        let missed = Vec::from_iter(self.pairs.iter().filter(is_missed).copied());
        let seen = match &tally.dropped {
            None => {
                sums(missed.iter().map(|pair| pair.key as usize + 1).fold(0, usize::max), &missed)
            }
            Some((rule, before)) => {
                let mut all = [tally.found, &missed].concat();
                all.sort_by_key(Found::ranks);
                let after = rule(before.len(), &all);
                let rows =
                    before.iter().zip(after).filter(|&(&before, after)| after && !before).count();
                (rows as f64, rows as f64)
            }
        };
        Misses::new(self.share, seen, tally.clump)
    }

    pub fn into_pairs(self) -> Vec<Found> {
        self.pairs
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// How often `most` is too low, and the mean of `likely` over the true misses, when a `share` of the
    /// rows is audited and `rows` rows have `each` misses apiece.
    fn simulated(share: f64, rows: usize, each: f64, clump: f64) -> (f64, f64) {
        const TRIALS: usize = 4000;
        let (mut random, mut too_low, mut sums) = (crate::model::random(1), 0, (0.0, 0.0));
        for _ in 0..TRIALS {
            let seen = (0..rows).filter(|_| random.random_bool(share)).count() as f64;
            let (misses, left) = (
                Misses::new(share, (seen * each, seen * each * each), clump),
                (rows as f64 - seen) * each,
            );
            too_low += usize::from(misses.most < left);
            sums = (sums.0 + misses.likely, sums.1 + left);
        }
        (too_low as f64 / TRIALS as f64, sums.0 / sums.1)
    }

    #[test]
    fn the_bound_holds_about_49_times_in_50_and_the_estimate_has_no_bias() {
        for (share, rows) in [(0.01, 410), (0.01, 1500), (0.1, 120), (0.5, 30), (0.5, 1000)] {
            for each in [1.0, 20.0] {
                let (too_low, bias) = simulated(share, rows, each, each);
                assert!((0.001..0.03).contains(&too_low), "{too_low} for {share} of {rows}");
                assert!((bias - 1.0).abs() < 0.03, "{bias}");
            }
        }
    }

    #[test]
    fn misses_that_come_in_clumps_widen_the_bound_by_themselves() {
        assert!(simulated(0.02, 600, 20.0, 1.0).0 < 0.03);
    }

    #[test]
    fn a_sample_without_a_miss_vouches_for_little() {
        let Misses { likely, most } = Misses::new(0.01, (0.0, 0.0), 1.0);
        assert_eq!((likely, most), (0.0, 400.0));
    }

    #[test]
    fn a_missed_pair_counts_for_the_rows_that_it_would_drop() {
        let pairs =
            |all: &[(u32, u32)]| Vec::from_iter(all.iter().map(|&(a, b)| Found::pair(a, b, 0.0)));
        let later = |rows: usize, pairs: &[Found]| {
            Vec::from_iter((0..rows as u64).map(|row| pairs.iter().any(|at| at.key == row)))
        };
        let found = pairs(&[(0, 2), (1, 3)]);
        let audit =
            Audit { share: 0.2, pairs: pairs(&[(0, 2), (1, 2), (0, 4), (1, 4)]), ..Audit::new(0) };
        let likely = |unit| audit.misses(&Tally::new(unit, 5, &found)).likely;
        // Row 2 is dropped anyway, and row 4 only once.
        assert_eq!([likely(Unit::Rows(&later)), likely(Unit::Pairs)].map(f64::round), [4.0, 12.0]);
    }

    #[test]
    fn pairs_that_share_their_rows_need_a_larger_sample() {
        let share = |step: u32| {
            let found =
                Vec::from_iter((0..40_000).map(|at| Found::pair(at, 40_000 + at / step, 0.0)));
            Tally::new(Unit::Pairs, 80_000, &found).share_for(0.8, 0.0)
        };
        assert!((share(1) - ALLOWED / 10_000.0).abs() < 1e-9 && share(40) > 10.0 * share(1));
    }
}
