//! The metrics, and the one definition of a pair's distance.

use std::fmt;
use std::str::FromStr;

use crate::Error;

/// How the distance between two vectors is measured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Metric {
    /// The Euclidean distance, never its square.
    #[default]
    L2,
    /// One minus the cosine of the angle: 0 for the same direction, 2 for opposite ones.
    Cosine,
}

/// Partial sums kept side by side. Changing this changes the last bit of reported distances.
const LANES: usize = 16;
/// Up to so many dimensions, a distance's terms are simply added one after the other.
pub(crate) const IN_TURN: usize = LANES - 1;

impl Metric {
    /// The distance of a pair: computed in f64 in one fixed order, then rounded to f32.
    ///
    /// No step is fused or reordered, so every instruction set gives the same bits, and so does
    /// swapping the two vectors.
    #[inline(always)]
    pub(crate) fn distance(self, a: &[f32], b: &[f32]) -> f32 {
        self.anchor(a).distance(b)
    }

    /// `vector`, ready to have many distances measured from it.
    #[inline(always)]
    pub(crate) fn anchor(self, vector: &[f32]) -> Anchor<'_> {
        Anchor { metric: self, vector, normaliser: self.normaliser(vector) }
    }

    /// The distance of two normalised vectors whose differences have this sum of squares.
    #[inline(always)]
    pub(crate) fn of_square(self, square: f64) -> f32 {
        match self {
            Self::L2 => square.sqrt() as f32,
            // Half the squared chord between the unit vectors: exactly 0 for a copy.
            Self::Cosine => (square / 2.0) as f32,
        }
    }

    /// A sum of squares that no pair within `radius` exceeds.
    #[inline(always)]
    pub(crate) fn square_above(self, radius: f32) -> f64 {
        let beyond = f64::from(radius.next_up());
        match self {
            Self::L2 => beyond * beyond,
            Self::Cosine => 2.0 * beyond,
        }
    }

    /// The factor that makes `vector` unit length under cosine, and 1 otherwise.
    #[inline(always)]
    pub(crate) fn normaliser(self, vector: &[f32]) -> f64 {
        match self {
            Self::L2 => 1.0,
            Self::Cosine => squared_norm(vector).sqrt().recip(),
        }
    }
}

/// One side of [`Metric::distance`].
#[derive(Clone, Copy)]
pub(crate) struct Anchor<'a> {
    metric: Metric,
    pub vector: &'a [f32],
    pub normaliser: f64,
}

impl Anchor<'_> {
    #[inline(always)]
    pub fn distance(&self, other: &[f32]) -> f32 {
        self.distances([other])[0]
    }

    /// Several at once, which converts this side to f64 only once. That is most of the work.
    #[inline(always)]
    pub fn distances<const N: usize>(&self, others: [&[f32]; N]) -> [f32; N] {
        match self.metric {
            Metric::L2 => ordered_sums(self.vector, others, |_, x, y| (x - y) * (x - y))
                .map(|sum| Metric::L2.of_square(sum)),
            Metric::Cosine => {
                let (p, mut q) = (self.normaliser, [0.0; N]);
                for (q, other) in q.iter_mut().zip(others) {
                    *q = self.metric.normaliser(other);
                }
                let term = |at: usize, x: f64, y: f64| (x * p - y * q[at]) * (x * p - y * q[at]);
                ordered_sums(self.vector, others, term).map(|sum| Metric::Cosine.of_square(sum))
            }
        }
    }
}

/// The `l1` distance, in the same fixed order.
#[inline(always)]
pub(crate) fn manhattan(a: &[f32], b: &[f32]) -> f32 {
    ordered_sums(a, [b], |_, x, y| (x - y).abs())[0] as f32
}

#[inline(always)]
pub(crate) fn squared_norm(vector: &[f32]) -> f64 {
    ordered_sums(vector, [vector], |_, x, _| x * x)[0]
}

/// For each of `others`, which are as long as `a`, the sum of `term(its position, a[i], other[i])`.
/// In whole groups of 16, term `i` goes to lane `i % 16`; the lanes are then folded in halves.
#[inline(always)]
fn ordered_sums<const N: usize>(
    a: &[f32],
    others: [&[f32]; N],
    term: impl Fn(usize, f64, f64) -> f64,
) -> [f64; N] {
    let (groups, rest) = a.as_chunks::<LANES>();
    let (mut lanes, mut other_groups) = ([[0.0; LANES]; N], [groups; N]);
    for at in 0..N {
        other_groups[at] = &others[at].as_chunks().0[..groups.len()];
    }
    for (group, a) in groups.iter().enumerate() {
        for at in 0..N {
            for lane in 0..LANES {
                lanes[at][lane] += term(at, a[lane].into(), other_groups[at][group][lane].into());
            }
        }
    }
    // Left to see the folding, the compiler sizes the loop's vectors by its last steps.
    let (lanes, mut sums) = (std::hint::black_box(lanes), [0.0; N]);
    for (at, (lanes, sum)) in lanes.iter().zip(&mut sums).enumerate() {
        let eight: [f64; 8] = std::array::from_fn(|lane| lanes[lane] + lanes[lane + 8]);
        let four: [f64; 4] = std::array::from_fn(|lane| eight[lane] + eight[lane + 4]);
        // The terms past the last whole group are added last, one by one.
        let (whole, both) = (
            (four[0] + four[2]) + (four[1] + four[3]),
            rest.iter().zip(&others[at][groups.len() * LANES..]),
        );
        *sum = both.fold(whole, |sum, (&x, &y)| sum + term(at, x.into(), y.into()));
    }
    sums
}

impl fmt::Display for Metric {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::L2 => "l2",
            Self::Cosine => "cosine",
        })
    }
}

impl FromStr for Metric {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        match name.to_ascii_lowercase().as_str() {
            "l2" | "euclidean" => Ok(Self::L2),
            "cosine" => Ok(Self::Cosine),
            _ => Err(Error::invalid(format!("unknown metric {name:?}; use l2 or cosine"))),
        }
    }
}
