//! Bucket costs over all 2^K codes, from two half tables, and the selection of buckets.

use std::ops::Range;

use super::scan::Entry;
use super::simd::Simd;
use crate::model::weights::{Costs, NEVER, Window};

/// For each 8-bit mask, the entries of the queries whose bits are set, packed to the front.
static PACKED: [[Entry; 8]; 256] = {
    let mut table = [[0; 8]; 256];
    let mut mask = 0;
    while mask < 256 {
        let (mut rest, mut at) = (mask as u32, 0);
        while rest != 0 {
            table[mask][at] = rest.trailing_zeros() << 16 | 0xffff;
            (rest, at) = (rest & (rest - 1), at + 1);
        }
        mask += 1;
    }
    table
};

/// Fills `table` with the cost of every pattern of the given `bits`, one addition each.
fn half_table(costs: &Costs, query: usize, bits: Range<usize>, table: &mut Vec<u32>) {
    table.clear();
    table.push(0);
    for bit in bits {
        let flip = costs.flips[query * costs.bits + bit];
        let size = table.len();
        table.extend_from_within(..);
        let (clear, set) = table.split_at_mut(size);
        let flipped = if costs.homes[query] >> bit & 1 == 1 { clear } else { set };
        flipped.iter_mut().for_each(|cost| *cost = (*cost + flip).min(NEVER));
    }
}

/// The half tables of one query.
#[derive(Default)]
pub(super) struct Halves {
    low: Vec<u32>,
    high: Vec<u32>,
}

impl Halves {
    pub fn fill(&mut self, costs: &Costs, query: usize) -> &Self {
        half_table(costs, query, 0..costs.bits / 2, &mut self.low);
        half_table(costs, query, costs.bits / 2..costs.bits, &mut self.high);
        self
    }

    /// Writes the cost of every code.
    pub fn all(&self, out: &mut [u32]) {
        for (out, high) in out.chunks_exact_mut(self.low.len()).zip(&self.high) {
            out.iter_mut().zip(&self.low).for_each(|(out, low)| *out = high + low);
        }
    }

    /// The positions of the `keep` cheapest possible `codes`.
    pub fn cheapest(&self, codes: &[u32], keep: usize) -> Vec<u32> {
        let (shift, mask) = (self.low.len().ilog2(), self.low.len() - 1);
        let (mut best, mut limit) = (Vec::new(), NEVER);
        let trim = |best: &mut Vec<(u32, u32)>| {
            let dropped = (best.len() > keep).then(|| best.select_nth_unstable(keep).1.0);
            best.truncate(keep);
            dropped
        };
        for (at, &code) in (0..).zip(codes) {
            let cost = self.low[code as usize & mask] + self.high[(code >> shift) as usize];
            if cost < limit {
                best.push((cost, at));
                if best.len() > keep.saturating_mul(2) {
                    limit = trim(&mut best).unwrap_or(limit);
                }
            }
        }
        trim(&mut best);
        best.into_iter().map(|(_, at)| at).collect()
    }
}

/// The half tables of a batch, pattern by pattern with eight queries to a vector. A bucket's
/// list of queries then takes one pass, and no (query, bucket) pairs need inverting.
pub(crate) struct Tables {
    low_bits: usize,
    low: Vec<[i32; 8]>,
    /// Shifted by the window's start, and like `limits` by 2³¹, so that one signed comparison
    /// tests both ends of the window.
    high: Vec<[i32; 8]>,
    limits: Vec<[i32; 8]>,
}

impl Tables {
    #[inline(always)]
    pub fn new(costs: &Costs, windows: &[Window]) -> Self {
        let groups = costs.queries().div_ceil(8);
        let low_bits = costs.bits / 2;
        let mut limits = vec![[i32::MIN; 8]; groups];
        let mut shifts = vec![[0; 8]; groups];
        for (query, window) in windows.iter().enumerate() {
            limits[query / 8][query % 8] = i32::MIN.wrapping_add_unsigned(window.width);
            shifts[query / 8][query % 8] = i32::MIN.wrapping_sub_unsigned(window.from);
        }
        let mut high = Self::half(costs, low_bits..costs.bits);
        for pattern in high.chunks_exact_mut(groups) {
            for (cost, shift) in pattern.as_flattened_mut().iter_mut().zip(shifts.as_flattened()) {
                *cost = cost.wrapping_add(*shift);
            }
        }
        Self { low_bits, low: Self::half(costs, 0..low_bits), high, limits }
    }

    #[inline(always)]
    fn half(costs: &Costs, bits: Range<usize>) -> Vec<[i32; 8]> {
        let stride = costs.queries().next_multiple_of(8);
        let mut table = vec![[0i32; 8]; (stride / 8) << bits.len()];
        let mut sides = [vec![0u32; stride], vec![0u32; stride]];
        for (done, bit) in bits.enumerate() {
            for (query, home) in costs.homes.iter().enumerate() {
                let own = (home >> bit & 1) as usize;
                (sides[own][query], sides[1 - own][query]) =
                    (0, costs.flips[query * costs.bits + bit]);
            }
            let (clear, set) = table.as_flattened_mut().split_at_mut(stride << done);
            for (clear, set) in clear.chunks_exact_mut(stride).zip(set.chunks_exact_mut(stride)) {
                for ((clear, set), (zero, one)) in
                    clear.iter_mut().zip(set).zip(sides[0].iter().zip(&sides[1]))
                {
                    *set = (*clear as u32 + one).min(NEVER) as i32;
                    *clear = (*clear as u32 + zero).min(NEVER) as i32;
                }
            }
        }
        table
    }

    /// The room that [`queries`](Self::queries) needs.
    pub fn room(&self) -> usize {
        8 * self.limits.len()
    }

    /// The queries that probe the bucket `code`, each with all rows of a block in play.
    #[inline(always)]
    pub fn queries<'a>(&self, simd: impl Simd, code: u32, list: &'a mut [Entry]) -> &'a [Entry] {
        let groups = self.limits.len();
        let low = &self.low[(code as usize & ((1 << self.low_bits) - 1)) * groups..][..groups];
        let high = &self.high[(code as usize >> self.low_bits) * groups..][..groups];
        let mut len = 0;
        for group in 0..groups {
            let mask = simd.below(&low[group], &high[group], &self.limits[group]);
            let first = (8 * group as u32) << 16;
            list[len..len + 8].copy_from_slice(&PACKED[usize::from(mask)].map(|at| at + first));
            len += mask.count_ones() as usize;
        }
        &list[..len]
    }
}
