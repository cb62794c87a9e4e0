//! The change of units that puts any data into a range where f32 is safe on every device.

use crate::Metric;
use crate::metric::Anchor;

/// Coordinates of points are clamped to this, so that no sum of squares overflows f32.
pub(crate) const POINT_LIMIT: f64 = (1u64 << 40) as f64;

/// Rows further from the median than this many times the usual distance do not shape the model.
const OUTLIER: f64 = 8.0;

/// Maps a user's vector to a *point*: made unit length under cosine, centred, scaled so that
/// typical points have a length near 1, and clamped.
pub(crate) struct Frame {
    pub metric: Metric,
    pub centre: Vec<f64>,
    /// A power of two, so that scaling is exact.
    pub scale: f64,
}

impl Frame {
    /// Fits the frame and returns it with the points of the sample, less its outliers.
    pub fn fit(metric: Metric, dim: usize, sample: &[&[f32]]) -> (Self, Vec<f32>) {
        let mut frame = Self { metric, centre: vec![0.0; dim], scale: 1.0 };
        if sample.is_empty() {
            return (frame, Vec::new());
        }
        let rows: Vec<_> = sample.iter().map(|&row| (row, metric.normaliser(row))).collect();
        let few = &rows[..rows.len().min(255)];
        let median: Vec<f64> = (0..dim)
            .map(|at| quantile(few.iter().map(|(row, by)| f64::from(row[at]) * by).collect(), 0.5))
            .collect();
        let gaps: Vec<f64> = (rows.iter())
            .map(|(row, by)| {
                let gaps = row.iter().zip(&median).map(|(&x, mid)| f64::from(x) * by - mid);
                gaps.map(|gap| gap * gap).sum::<f64>().sqrt()
            })
            .collect();
        let usual = quantile(gaps.iter().copied().filter(|&gap| gap > 0.0).collect(), 0.75);
        let kept: Vec<_> =
            rows.iter().zip(&gaps).filter(|(_, gap)| **gap <= OUTLIER * usual).collect();

        for ((row, by), _) in &kept {
            frame.centre.iter_mut().zip(*row).for_each(|(sum, &x)| *sum += f64::from(x) * by);
        }
        frame.centre.iter_mut().for_each(|sum| *sum /= kept.len().max(1) as f64);
        if usual > 0.0 {
            frame.scale = 2f64.powi(-usual.log2().round().clamp(-100.0, 100.0) as i32);
        }
        let mut points = vec![0.0; kept.len() * dim];
        for (((row, _), _), point) in kept.iter().zip(points.chunks_exact_mut(dim)) {
            frame.place(row, point);
        }
        (frame, points)
    }

    pub fn dim(&self) -> usize {
        self.centre.len()
    }

    /// Writes the point of `vector`.
    #[inline(always)]
    pub fn place(&self, vector: &[f32], point: &mut [f32]) {
        self.place_anchor(self.metric.anchor(vector), point);
    }

    /// [`place`](Self::place) for a vector whose length is known.
    #[inline(always)]
    pub fn place_anchor(
        &self,
        Anchor { vector, normaliser: by, .. }: Anchor<'_>,
        point: &mut [f32],
    ) {
        for ((out, &x), centre) in point.iter_mut().zip(vector).zip(&self.centre) {
            let scaled = ((f64::from(x) * by - centre) * self.scale) as f32;
            *out = scaled.clamp(-POINT_LIMIT as f32, POINT_LIMIT as f32);
        }
    }

    /// The f32 factor by which the CPU multiplies a vector to refine it in the units of points,
    /// without centring. It is NaN where f32 cannot hold it, which defers the pair to f64.
    #[inline(always)]
    pub fn factor(&self, vector: Anchor<'_>) -> f32 {
        let factor = (vector.normaliser * self.scale) as f32;
        if factor.is_normal() { factor } else { f32::NAN }
    }

    /// The Euclidean distance between points that corresponds to a distance of the metric.
    #[inline]
    pub fn span(&self, distance: f64) -> f64 {
        self.scale
            * match self.metric {
                Metric::L2 => distance,
                Metric::Cosine => (2.0 * distance).sqrt(),
            }
    }
}

/// The value below which `share` of `values` lie; 0 if there are none.
pub(crate) fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    if values.is_empty() {
        return 0.0;
    }
    let rank = ((values.len() - 1) as f64 * share) as usize;
    *values.select_nth_unstable_by(rank, f64::total_cmp).1
}
