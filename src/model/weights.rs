//! The weight tables of the score stage.
//!
//! Every table is written as the *cost* of flipping each bit of the query's own code, in fixed
//! point. A bucket's log-score is the own code's score less the sum of the flipped bits' costs.
//! Integer sums are the same on every device and need neither infinity nor `log(0)`.

use std::sync::LazyLock;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

/// The most bits in a bucket's code. Reasoned.
pub(crate) const MAX_BITS: usize = 20;
/// The cost that stands for 1.0.
pub(crate) const ONE: f64 = (1 << 20) as f64;
/// The cost of a flip whose probability is zero. All finite costs together stay below it.
pub(crate) const NEVER: u32 = 1 << 30;

/// Fewer queries do not repay waking another thread for their costs. Reasoned.
pub(crate) const QUERIES_A_THREAD: usize = 256;

/// The flip costs of a batch of queries.
pub(crate) struct Costs {
    pub bits: usize,
    /// Each query's own code; bit `i` is set when coordinate `i` is positive.
    pub homes: Vec<u32>,
    /// `bits` costs for each query.
    pub flips: Vec<u32>,
}

impl Costs {
    /// Takes `width` coordinates of each query, and `flip(query, bit, |coordinate|)`.
    pub fn new(
        bits: usize,
        (coordinates, width): (&[f32], usize),
        flip: impl Fn(usize, usize, f64) -> u32 + Sync,
    ) -> Self {
        let mut flips = vec![0; coordinates.len() / width * bits];
        let fill = |(query, (flips, own)): (usize, (&mut [u32], &[f32]))| {
            for (bit, out) in flips.iter_mut().enumerate() {
                *out = flip(query, bit, own[bit].abs().into());
            }
            sign_word(&own[..bits])
        };
        let queries = flips.par_chunks_mut(bits).zip(coordinates.par_chunks_exact(width));
        let homes = queries.enumerate().with_min_len(QUERIES_A_THREAD).map(fill).collect();
        Self { bits, homes, flips }
    }

    pub fn queries(&self) -> usize {
        self.homes.len()
    }

    /// The cost of one bucket for one query.
    pub fn of(&self, query: usize, code: u32) -> u32 {
        let flipped = self.homes[query] ^ code;
        let flips = self.flips[query * self.bits..][..self.bits].iter().enumerate();
        flips.fold(0, |sum, (bit, cost)| (sum + (flipped >> bit & 1) * cost).min(NEVER))
    }
}

/// The costs of the buckets that a query probes: `width` values, starting at `from`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Window {
    pub from: u32,
    pub width: u32,
}

impl Window {
    /// The costs from `from` up to and including `to`.
    pub fn new(from: u32, to: u32) -> Self {
        Self { from, width: (to + 1).saturating_sub(from) }
    }

    /// The scores of cells from `least` up to and including `most`, by their bits.
    pub fn of_scores(least: i32, most: i32) -> Self {
        let width = (i64::from(most) + 1 - i64::from(least)).clamp(0, u32::MAX.into());
        Self { from: least as u32, width: width as u32 }
    }
}

/// Bit `i` is set when `coordinates[i]` is positive, so a zero has bit 0. At most 32 of them.
#[inline(always)]
pub(crate) fn sign_word(coordinates: &[f32]) -> u32 {
    (coordinates.iter().enumerate()).fold(0, |word, (bit, &x)| word | u32::from(x > 0.0) << bit)
}

/// Exact search: the squared gap to the other side of the axis, as a share of the squared
/// `reach`. The ball touches an orthant when these sum to at most [`ONE`].
pub(crate) fn exact_flip(gap: f64, reach: f64) -> u32 {
    (((gap / reach).powi(2) * ONE * (1.0 - 1e-9)) as u32).min(NEVER)
}

/// The paper's QsRank: the log-probability of the query's side of an axis, for neighbours
/// spread evenly within `radius`, and the cost of the other side.
pub(crate) fn uniform(gap: f64, radius: f64) -> (f64, u32) {
    let lean = if gap == 0.0 { 0.0 } else { gap / radius };
    if lean >= 1.0 {
        return (0.0, NEVER);
    }
    let (near, far) = (((1.0 + lean) / 2.0).ln(), ((1.0 - lean) / 2.0).ln());
    (near, ((near - far) * ONE).round() as u32)
}

/// Fitted QsRank, for neighbours whose offsets on an axis are Gaussian: the cost of the query's
/// side, which is `-ln Φ(z)`, and the further cost of the other, for `z = gap / spread`.
pub(crate) fn fitted(z: f64) -> (u32, u32) {
    // The table's steps for each unit of `z`, and its last entry. Reasoned: it ends at 8 deviations.
    const STEPS: f64 = 128.0;
    const LAST: usize = 1024;
    static TABLE: LazyLock<Vec<(u32, u32)>> = LazyLock::new(|| {
        let cost = |z: f64| -(libm::erfc(-z / std::f64::consts::SQRT_2) / 2.0).ln() * ONE;
        let entry = |z: f64| (cost(z) as u32, (cost(-z) - cost(z)) as u32);
        (0..=LAST).map(|step| entry((step as f64 + 0.5) / STEPS)).collect()
    });
    TABLE[((z * STEPS) as usize).min(LAST)]
}
