//! The Euclidean distance.

use super::sums::ordered_sums;
use super::{Anchor, Rules, Space};

pub(super) struct L2;

impl Rules for L2 {
    const NAMES: &[&str] = &["l2", "euclidean"];
    const NUMBER: u64 = 0;
    const SPACE: Space = Space::Plain;

    #[inline(always)]
    fn distances<const N: usize>(from: &Anchor<'_>, others: [&[f32]; N]) -> [f32; N] {
        ordered_sums(from.vector, others, |_, x, y| (x - y) * (x - y))
            .map(|sum| Self::SPACE.of_square(sum))
    }
}
