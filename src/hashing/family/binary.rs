//! The families for packed bits: sampled bits, and parities of random subsets.

use rand::{Rng, RngExt};

use super::Family;
use crate::hashing::Method;
use crate::hashing::shape::Shape;

/// For each function, a bit's position or a subset's mask.
pub(super) fn draw(shape: &Shape, random: &mut impl Rng) -> Vec<u64> {
    let (bits, words) = (8 * shape.dim as u64, shape.dim.div_ceil(8));
    if shape.method == Method::BitSampling {
        return (0..shape.all()).map(|_| random.random_range(0..bits)).collect();
    }
    // A bit is chosen with probability 1 / (2 width), and then counts with probability 1 / 2.
    let share = 0.25 / shape.width;
    let mut mask = || (0..64).fold(0, |mask, _| mask << 1 | u64::from(random.random_bool(share)));
    (0..shape.all() * words).map(|_| mask()).collect()
}

#[inline(always)]
pub(super) fn cells(family: &Family, item: &[u64], cells: &mut [u32]) {
    if family.shape.method == Method::BitSampling {
        for (cell, &bit) in cells.iter_mut().zip(&family.words) {
            *cell = item.get(bit as usize / 64).map_or(0, |word| (word >> (bit % 64) & 1) as u32);
        }
        return;
    }
    for (cell, mask) in cells.iter_mut().zip(family.words.chunks(family.shape.dim.div_ceil(8))) {
        *cell =
            mask.iter().zip(item).fold(0, |sum, (mask, word)| sum ^ mask & word).count_ones() & 1;
    }
}
