//! Minus the inner product.

use super::sums::ordered_sums;
use super::{Anchor, Rules, Space};

pub(super) struct Dot;

impl Rules for Dot {
    const NAMES: &[&str] = &["dot"];
    const NUMBER: u64 = 2;
    const SPACE: Space = Space::Lifted;
    const IS_DISTANCE: bool = false;

    #[inline(always)]
    fn distances<const N: usize>(from: &Anchor<'_>, others: [&[f32]; N]) -> [f32; N] {
        // Subtracting from 0 gives no -0, which would sort before 0.
        ordered_sums(from.vector, others, |_, x, y| x * y).map(|sum| 0.0 - sum as f32)
    }
}
