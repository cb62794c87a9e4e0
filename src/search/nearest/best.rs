//! What k-NN holds for one query.

use crate::metric::from_sort_key;
use crate::model::margins::Reach;
use crate::stages::Pair;

/// An estimated square this many times another belongs to a row that is further. Reasoned.
const CLEARLY: f32 = 1.15;

/// The best rows so far for one query.
pub(super) struct Best {
    /// The `sort_key` of the distance, and the id, sorted; at most `k`.
    pub rows: Vec<(u32, u64)>,
    pub radius: f32,
    /// The radius at which rows are met: the same, or a guess of what it will come to.
    pub bound: f32,
    /// `Reach::outer` for the radius.
    pub outer: f32,
    /// Rows of the current part that wait to be measured: the bits of a square above the slot.
    pub candidates: Vec<u64>,
    /// Estimates beyond this one have been outdone too often to count.
    pub cut: f32,
    /// The candidates that the last trim left.
    trimmed: usize,
}

impl Best {
    pub fn new(radius: f32) -> Self {
        let (rows, candidates) = Default::default();
        Self {
            rows,
            radius,
            bound: radius,
            outer: f32::MAX,
            candidates,
            cut: f32::INFINITY,
            trimmed: 0,
        }
    }

    /// Keeps the `k` best of its rows, and narrows the radius to them.
    #[inline(always)]
    pub fn keep(&mut self, k: usize, reach: impl FnOnce(f32) -> Reach) {
        self.rows.sort_unstable();
        self.rows.dedup();
        self.rows.truncate(k);
        if let Some(&(last, _)) = self.rows.get(k - 1) {
            self.radius = from_sort_key(last);
            self.bound = self.radius;
            self.outer = reach(self.radius).outer;
        }
    }

    pub fn add(&mut self, pairs: &[Pair]) {
        let mut len = self.candidates.len();
        self.candidates.reserve(if len == 0 { 128 } else { 0 });
        self.candidates.resize(len + pairs.len(), 0);
        for pair in pairs {
            // NaN, which says that f32 cannot tell, becomes 0.
            let square = if pair.square > 0.0 { pair.square } else { 0.0 };
            let candidate = u64::from(square.to_bits()) << 32 | u64::from(pair.slot);
            self.candidates[len] = candidate;
            len += usize::from(square <= self.cut);
        }
        self.candidates.truncate(len);
    }

    /// Once there are many candidates, drops those that are both well past the `k`th in rank and
    /// clearly further. Estimates of 0, which near copies have, cannot be told apart.
    pub fn trim(&mut self, k: usize) {
        let rank = k.saturating_mul(3).saturating_add(8);
        if self.candidates.len() / 3 > rank.max(self.trimmed) {
            let square = |candidate: u64| f32::from_bits((candidate >> 32) as u32);
            let (nearer, &mut last, _) = self.candidates.select_nth_unstable(rank);
            let kth = square(*nearer.select_nth_unstable(k).1);
            if kth > 0.0 {
                self.cut = square(last).max(CLEARLY * kth);
                self.prune(0, self.cut);
            }
            self.trimmed = self.candidates.len();
        }
    }

    /// Drops the candidates beyond `outer`, other than the first `spared`.
    #[inline(always)]
    pub fn prune(&mut self, spared: usize, outer: f32) {
        if outer < f32::MAX {
            let (most, mut kept) = (u64::from(outer.to_bits()) << 32 | u64::from(u32::MAX), spared);
            for at in spared..self.candidates.len() {
                self.candidates[kept] = self.candidates[at];
                kept += usize::from(self.candidates[kept] <= most);
            }
            self.candidates.truncate(kept);
        }
    }

    /// Takes the slots of the `count` nearest candidates.
    #[inline(always)]
    pub fn take(&mut self, count: usize) -> impl Iterator<Item = usize> {
        let left = self.candidates.len().saturating_sub(count);
        if left > 0 {
            self.candidates.select_nth_unstable_by_key(left, |&candidate| !candidate);
        }
        self.candidates.drain(left..).map(|candidate| candidate as u32 as usize)
    }
}
