//! One minus the cosine, as half the squared chord between the unit vectors: exactly 0 for a copy.

use super::sums::ordered_sums;
use super::{Anchor, Rules, Space};

pub(super) struct Cosine;

impl Rules for Cosine {
    const NAMES: &[&str] = &["cosine"];
    const NUMBER: u64 = 1;
    const SPACE: Space = Space::Sphere;
    const NEEDS_DIRECTION: bool = true;

    #[inline(always)]
    fn distances<const N: usize>(from: &Anchor<'_>, others: [&[f32]; N]) -> [f32; N] {
        let (p, mut q) = (from.normaliser, [0.0; N]);
        for (q, other) in q.iter_mut().zip(others) {
            *q = Self::SPACE.normaliser(other);
        }
        let term = |at: usize, x: f64, y: f64| (x * p - y * q[at]) * (x * p - y * q[at]);
        ordered_sums(from.vector, others, term).map(|sum| Self::SPACE.of_square(sum))
    }
}
