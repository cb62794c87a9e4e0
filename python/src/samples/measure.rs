//! The distance of a pair in f64, with no rounding to f32 on either side.

use qsrank::Metric;

/// Partial sums kept side by side. Shorter vectors are summed in order, as scikit-learn's trees do.
const LANES: usize = 16;
/// A sum of squares below this may have lost terms to underflow.
const TINY: f64 = 1e-280;
/// Below this, one minus the cosine has lost ten bits to cancellation.
const NEARLY_PARALLEL: f64 = 1.0 / 1024.0;

/// A distance, and its square if it was computed as the root of one.
#[derive(Clone, Copy)]
pub struct Distance {
    pub value: f64,
    square: Option<f64>,
}

impl Distance {
    /// Several squares have the same root. Like scikit-learn, this compares the squares.
    pub fn is_within(self, radius: f64) -> bool {
        self.value <= radius && self.square.is_none_or(|square| square <= radius * radius)
    }
}

/// A vector, ready to have many distances measured from it. Under cosine, the squared length of
/// every vector must be a normal number.
pub struct Anchor<'a, A> {
    vector: &'a [A],
    /// The inverse of its length, under cosine.
    normaliser: Option<f64>,
}

impl<'a, A: Copy + Into<f64>> Anchor<'a, A> {
    pub fn new(metric: Metric, vector: &'a [A]) -> Self {
        Self { vector, normaliser: (metric == Metric::Cosine).then(|| normaliser(vector)) }
    }

    pub fn distance<B: Copy + Into<f64>>(&self, other: &[B]) -> Distance {
        let Some(p) = self.normaliser else { return euclidean(self.vector, other) };
        let q = normaliser(other);
        let mut value = (1.0 - sum(self.vector, other, |x, y| (x * p) * (y * q))).min(2.0);
        if value < NEARLY_PARALLEL {
            // Half the squared chord between the unit vectors: exactly 0 for a copy.
            value = sum(self.vector, other, |x, y| square(x * p - y * q)) / 2.0;
        }
        Distance { value, square: None }
    }
}

fn euclidean<A: Copy + Into<f64>, B: Copy + Into<f64>>(a: &[A], b: &[B]) -> Distance {
    let plain = sum(a, b, |x, y| square(x - y));
    if (TINY..f64::INFINITY).contains(&plain) {
        return Distance { value: plain.sqrt(), square: Some(plain) };
    }
    // A power of two brings the squares into range, and rounds nothing.
    let scale = 2f64.powi(if plain < TINY { 600 } else { -600 });
    Distance { value: sum(a, b, |x, y| square((x - y) * scale)).sqrt() / scale, square: None }
}

fn normaliser<A: Copy + Into<f64>>(vector: &[A]) -> f64 {
    sum(vector, vector, |x, _| square(x)).sqrt().recip()
}

fn square(x: f64) -> f64 {
    x * x
}

/// The sum of `term(a[i], b[i])`, in one fixed order.
#[inline(always)]
fn sum<A: Copy + Into<f64>, B: Copy + Into<f64>>(
    a: &[A],
    b: &[B],
    term: impl Fn(f64, f64) -> f64,
) -> f64 {
    let ((groups, rest), (other_groups, other_rest)) =
        (a.as_chunks::<LANES>(), b.as_chunks::<LANES>());
    let mut whole = 0.0;
    if !groups.is_empty() {
        let mut lanes = [0.0; LANES];
        for (a, b) in groups.iter().zip(other_groups) {
            for lane in 0..LANES {
                lanes[lane] += term(a[lane].into(), b[lane].into());
            }
        }
        whole = lanes.iter().sum();
    }
    rest.iter().zip(other_rest).fold(whole, |sum, (&x, &y)| sum + term(x.into(), y.into()))
}
