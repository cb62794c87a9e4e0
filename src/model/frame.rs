//! The change of units that puts any data into a range where f32 is safe on every device.

use crate::Metric;
use crate::metric::{Anchor, Space, squared_norm};

/// Coordinates of points are clamped to this, so that no sum of squares overflows f32.
pub(crate) const POINT_LIMIT: f64 = (1u64 << 40) as f64;
/// The factor of a row that is longer than the bound of a lifted space. Its point says nothing of it.
pub(crate) const OVERLONG: f32 = -1.0;

/// Rows further from the median than this many times the usual distance do not shape the model.
/// Reasoned.
const OUTLIER: f64 = 8.0;
/// A crowd is this many times narrower than its distance from the origin and from the other rows.
/// Those must be a larger share than the one that sketches clamp. Reasoned.
const CROWD: f64 = 64.0;
const FEWEST_OTHERS: f64 = 0.03;
/// A product is only known to about a hundredth of the bound, so that is the length which this
/// share of the rows keeps to. If the longest is at most this many times that, it is a little above
/// it instead. Reasoned.
const BOUNDED: f64 = 0.9;
const NEARLY: f64 = 1.3;
const HEADROOM: f64 = 1.05;

/// The side of a pair that a vector is on. Only a lifted space tells the two apart.
#[derive(Clone, Copy)]
pub(crate) enum Side {
    Row,
    Query,
}

/// Maps a user's vector to a *point*: put into the metric's [`Space`], centred, scaled so that
/// typical points have a length near 1, and clamped.
pub(crate) struct Frame {
    pub metric: Metric,
    pub centre: Vec<f64>,
    /// A power of two, so that scaling is exact.
    pub scale: f64,
    /// In a lifted space, what rows are divided by; otherwise 1.
    pub bound: f64,
}

/// A vector in the metric's space: its values times `by`, and then `lift` if there is an axis for it.
#[derive(Clone, Copy)]
struct Embedded<'a> {
    vector: &'a [f32],
    by: f64,
    lift: f64,
}

impl Embedded<'_> {
    fn coordinates(self) -> impl Iterator<Item = f64> {
        self.vector.iter().map(move |&x| f64::from(x) * self.by).chain([self.lift])
    }

    fn coordinate(self, axis: usize) -> f64 {
        self.vector.get(axis).map_or(self.lift, |&x| f64::from(x) * self.by)
    }
}

impl Frame {
    /// Fits the frame to vectors of `dim` values, and returns it with the points of the sample, less
    /// its outliers. In a lifted space a third are those of queries, so that the sketches' range
    /// covers both sides.
    pub fn fit(metric: Metric, dim: usize, sample: &[&[f32]]) -> (Self, Vec<f32>) {
        let dim = dim + metric.space().extra_axes();
        let mut frame = Self { metric, centre: vec![0.0; dim], scale: 1.0, bound: 1.0 };
        if sample.is_empty() {
            return (frame, Vec::new());
        }
        if metric.space() == Space::Lifted {
            let lengths = sample.iter().map(|row| squared_norm(row).sqrt());
            let lengths = Vec::from_iter(lengths.filter(|&length| length > 0.0));
            let [usual, longest] = [BOUNDED, 1.0].map(|share| quantile(lengths.clone(), share));
            let bound = HEADROOM * if longest <= NEARLY * usual { longest } else { usual };
            frame.bound = if bound > 0.0 { bound } else { 1.0 };
        }
        let queries =
            if metric.space() == Space::Lifted { likely_queries(sample) } else { Vec::new() };
        let embedded = |at: usize| match queries.get(at / 3).filter(|_| at % 3 == 1) {
            Some(query) => frame.embed(Side::Query, query),
            None => frame.embed(Side::Row, sample[at]),
        };
        let rows: Vec<_> = (0..sample.len()).map(embedded).collect();
        let few = &rows[..rows.len().min(255)];
        let median: Vec<f64> = (0..dim)
            .map(|at| quantile(few.iter().map(|row| row.coordinate(at)).collect(), 0.5))
            .collect();
        let gaps: Vec<f64> = (rows.iter())
            .map(|row| {
                let gaps = row.coordinates().zip(&median).map(|(x, mid)| x - mid);
                gaps.map(|gap| gap * gap).sum::<f64>().sqrt()
            })
            .collect();
        let usual = usual_gap(&gaps, median.iter().map(|x| x * x).sum::<f64>().sqrt());
        let kept: Vec<_> =
            rows.iter().zip(&gaps).filter(|(_, gap)| **gap <= OUTLIER * usual).collect();

        for (row, _) in &kept {
            frame.centre.iter_mut().zip(row.coordinates()).for_each(|(sum, x)| *sum += x);
        }
        frame.centre.iter_mut().for_each(|sum| *sum /= kept.len().max(1) as f64);
        if usual > 0.0 {
            frame.scale = 2f64.powi(-usual.log2().round().clamp(-100.0, 100.0) as i32);
        }
        let mut points = vec![0.0; kept.len() * dim];
        for ((row, _), point) in kept.iter().zip(points.chunks_exact_mut(dim)) {
            frame.write(**row, point);
        }
        (frame, points)
    }

    /// The coordinates of a point.
    pub fn dim(&self) -> usize {
        self.centre.len()
    }

    /// The values of a vector.
    pub fn vector_dim(&self) -> usize {
        self.dim() - self.space().extra_axes()
    }

    #[inline(always)]
    pub fn space(&self) -> Space {
        self.metric.space()
    }

    #[inline(always)]
    fn embed<'a>(&self, side: Side, vector: &'a [f32]) -> Embedded<'a> {
        match (self.space(), side) {
            (Space::Lifted, Side::Row) => {
                let (square, most) = (squared_norm(vector), self.bound * self.bound);
                let lift =
                    if square <= most { (1.0 - square / most).sqrt() } else { OVERLONG.into() };
                let by = if square <= most { self.bound } else { square.sqrt() }.recip();
                Embedded { vector, by, lift }
            }
            (space, _) => Embedded { vector, by: space.normaliser(vector), lift: 0.0 },
        }
    }

    /// Writes the point of `vector`.
    #[inline(always)]
    pub fn place(&self, side: Side, vector: &[f32], point: &mut [f32]) {
        self.write(self.embed(side, vector), point);
    }

    /// [`place`](Self::place) for a query whose length is known.
    #[inline(always)]
    pub fn place_anchor(&self, Anchor { vector, normaliser, .. }: Anchor<'_>, point: &mut [f32]) {
        self.write(Embedded { vector, by: normaliser, lift: 0.0 }, point);
    }

    #[inline(always)]
    fn write(&self, Embedded { vector, by, lift }: Embedded<'_>, point: &mut [f32]) {
        let scaled = |x: f64, centre: f64| {
            (((x - centre) * self.scale) as f32).clamp(-POINT_LIMIT as f32, POINT_LIMIT as f32)
        };
        for ((out, &x), &centre) in point.iter_mut().zip(vector).zip(&self.centre) {
            *out = scaled(f64::from(x) * by, centre);
        }
        if let Some(&centre) = self.centre.get(vector.len()) {
            point[vector.len()] = scaled(lift.max(0.0), centre);
        }
    }

    /// The f32 factor by which the CPU multiplies a query to refine it, without centring. It is NaN
    /// where f32 cannot hold it, which defers the pair to f64.
    #[inline(always)]
    pub fn factor(&self, vector: Anchor<'_>) -> f32 {
        normal(vector.normaliser * if self.space() == Space::Lifted { 1.0 } else { self.scale })
    }

    /// What is kept beside a row in a normalised space: on the sphere its factor as a query, and in
    /// a lifted space its lift, or [`OVERLONG`].
    #[inline(always)]
    pub fn row_factor(&self, vector: &[f32]) -> f32 {
        let Embedded { by, lift, .. } = self.embed(Side::Row, vector);
        if self.space() == Space::Lifted { lift as f32 } else { normal(by * self.scale) }
    }

    /// The Euclidean distance between points that corresponds to a distance of the metric, from a
    /// query with this `normaliser`. In a symmetric space any will do.
    #[inline]
    pub fn span(&self, normaliser: f64, distance: f64) -> f64 {
        self.scale * self.space().chord(distance, normaliser / self.bound)
    }
}

/// A query for every third row of a `sample`. Those for inner products often do not look like the
/// rows, so they are rows, their opposites, and their differences.
fn likely_queries(sample: &[&[f32]]) -> Vec<Vec<f32>> {
    let weights = [(1.0, 0.0), (0.5, -0.5), (1.0, 0.0), (-1.0, 0.0)].into_iter().cycle();
    let query = |(rows, (p, q)): (&[&[f32]], (f32, f32))| {
        rows[1].iter().zip(rows[0]).map(|(x, y)| p * x + q * y).collect()
    };
    sample.windows(2).step_by(3).zip(weights).map(query).collect()
}

/// The distance from the median, whose `length` is given, that most rows keep to. If most are near
/// copies of one, it is that of the others: such a crowd becomes an island, which they could not.
fn usual_gap(gaps: &[f64], length: f64) -> f64 {
    let beyond = |least: f64| Vec::from_iter(gaps.iter().copied().filter(|&gap| gap > least));
    let usual = quantile(beyond(0.0), 0.75);
    let others = beyond(CROWD * usual);
    let is_crowd =
        CROWD * usual < length && others.len() as f64 >= FEWEST_OTHERS * gaps.len() as f64;
    if is_crowd { quantile(others, 0.75) } else { usual }
}

/// `value` as an f32 with all its precision, or else NaN.
#[inline(always)]
pub(crate) fn normal(value: f64) -> f32 {
    if (value as f32).is_normal() { value as f32 } else { f32::NAN }
}

/// The value below which `share` of `values` lie; 0 if there are none.
pub(crate) fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    if values.is_empty() {
        return 0.0;
    }
    let rank = ((values.len() - 1) as f64 * share) as usize;
    *values.select_nth_unstable_by(rank, f64::total_cmp).1
}
