//! The number of bits that differ, in vectors of bytes.

use super::{Anchor, Rules, Space};
use crate::Storage;

pub(super) struct Hamming;

impl Rules for Hamming {
    const NAMES: &[&str] = &["hamming"];
    const NUMBER: u64 = 3;
    const SPACE: Space = Space::Bits;
    const STORAGE: Option<Storage> = Some(Storage::U8);

    /// Searches count the bits of the packed rows themselves, so this serves only single pairs.
    #[inline(never)]
    fn distances<const N: usize>(from: &Anchor<'_>, others: [&[f32]; N]) -> [f32; N] {
        let differing = |(&x, &y): (&f32, &f32)| (x as u8 ^ y as u8).count_ones();
        others.map(|other| from.vector.iter().zip(other).map(differing).sum::<u32>() as f32)
    }
}
