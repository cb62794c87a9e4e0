//! What is fitted to the data, and the forms that rows and queries take under it.

pub(crate) mod cells;
pub(crate) mod frame;
pub(crate) mod leaf;
pub(crate) mod margins;
pub(crate) mod pca;
pub(crate) mod product;
pub(crate) mod queries;
pub(crate) mod resident;
pub(crate) mod residuals;
pub(crate) mod rows;
pub(crate) mod second;
pub(crate) mod segment;
pub(crate) mod selection;
pub(crate) mod sketch;
pub(crate) mod table;
pub(crate) mod weights;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use self::frame::Frame;
use self::margins::Reach;
use self::product::Axes;
use self::resident::Resident;
use self::sketch::{LEVEL, Sketch, Sketcher};
use crate::metric::{Space, squared_norm};
use crate::{Metric, Storage};

/// Axes that every model has, dimensions permitting: enough for 128-bit codes. Reasoned.
pub(crate) const MIN_AXES: usize = 128;
/// The most axes that PCA computes. Scanning deeper than this rarely beats refining. The source
/// is not on record.
const PRINCIPAL_AXES: usize = 256;
/// The most axes of any model, which keeps the scan's sums inside an i32.
pub(crate) const MAX_AXES: usize = 2048;
/// When the principal axes hold less than this share of the variance, only sketches of the
/// whole space can tell rows apart. Reasoned.
const FLAT_SPECTRUM: f64 = 0.75;

/// The frame, the axes and the sketch scales. Any model gives exact answers for any rows; one
/// that fits them gives these sooner.
pub(crate) struct Model {
    pub frame: Frame,
    /// Orthonormal rows, by falling variance.
    pub axes: Vec<f32>,
    pub sketcher: Sketcher,
    /// The type in which its segments keep their rows.
    pub storage: Storage,
    /// When an update put it in the place of another.
    pub refitted: Option<std::time::Instant>,
    #[cfg_attr(not(feature = "gpu"), expect(dead_code))]
    pub resident: Resident,
}

impl Model {
    pub fn new(frame: Frame, axes: Vec<f32>, sketcher: Sketcher) -> Self {
        let (storage, resident) = (Storage::F32, Resident::default());
        Self { frame, axes, sketcher, storage, refitted: None, resident }
    }

    pub fn storing(self, storage: Storage) -> Self {
        Self { storage, ..self }
    }

    /// How many rows [`fit`](Self::fit) wants: at most 32 MiB of them, in all but huge dimensions.
    pub fn sample_size(dim: usize) -> usize {
        ((8 << 20) / dim).clamp(256, 32_768)
    }

    /// Fits a model for `rows` rows to a `sample` of them in random order.
    pub fn fit(metric: Metric, dim: usize, sample: &[&[f32]], rows: usize, seed: u64) -> Self {
        let axes = (rows / 4).next_multiple_of(LEVEL).clamp(MIN_AXES, PRINCIPAL_AXES);
        Self::fit_axes(metric, dim, sample, (axes, rows), seed)
    }

    /// The same with `count` principal axes. Where `rows` repay it, a flat spectrum gets all others
    /// too.
    pub fn fit_axes(
        metric: Metric,
        dim: usize,
        sample: &[&[f32]],
        (count, rows): (usize, usize),
        seed: u64,
    ) -> Self {
        if sample.is_empty() || metric.space() == Space::Bits {
            return Self::unfitted(metric, dim);
        }
        let (mut frame, points) = Frame::fit(metric, dim, sample);
        if points.is_empty() {
            return Self::unfitted(metric, dim);
        }
        if !frame.space().is_normalised() {
            // A GPU centres narrow rows by itself, and then rounds no more than the host does.
            frame.centre.iter_mut().for_each(|centre| *centre = (*centre as f32).into());
        }
        let dim = frame.dim();
        // The scales come from points that PCA has not seen, where there are enough.
        let (seen, unseen) = match points.len() / dim {
            count @ 1024.. => points.split_at((count - (count / 4).min(2048)) * dim),
            _ => (&points[..], &points[..]),
        };
        let count = count.min(dim);
        let leading = pca::leading_axes(seen, dim, count, seed);
        let mut axes = pca::rounded(&leading);
        let mut coordinates = Axes { values: &axes, dim }.project(unseen);
        let flat = squared_norm(&coordinates) < FLAT_SPECTRUM * squared_norm(unseen);
        // One lift more than there are axes is not worth a level.
        if flat && count < frame.vector_dim() && dim <= MAX_AXES && rows >= 4 * dim {
            axes = pca::rounded(&pca::completed(leading));
            coordinates = Axes { values: &axes, dim }.project(unseen);
        }
        let sketcher = Sketcher::fit(dim, &coordinates, axes.len() / dim);
        Self::new(frame, axes, sketcher)
    }

    /// The model of an index without rows: the coordinate axes, as they are.
    pub fn unfitted(metric: Metric, dim: usize) -> Self {
        let frame = Frame::fit(metric, dim, &[]).0;
        if metric.space() == Space::Bits {
            return Self::without_sketches(frame, Vec::new());
        }
        let (dim, count) = (frame.dim(), MIN_AXES.min(frame.dim()));
        Self::new(frame, pca::identity(dim, count), Sketcher::fit(dim, &[], count))
    }

    /// For projecting and refining only, so the `directions` need not be orthonormal.
    pub fn without_sketches(frame: Frame, directions: Vec<f32>) -> Self {
        let sketcher = Sketcher::fit(frame.dim(), &[], 0);
        Self::new(frame, directions, sketcher)
    }

    /// The coordinates of a point.
    pub fn dim(&self) -> usize {
        self.frame.dim()
    }

    pub fn levels(&self) -> usize {
        self.sketcher.weights.len()
    }

    /// The sketch distance at `depth`, in units and less the row's error, that no hit of a query with
    /// this `reach` exceeds. `sketch` is its level there.
    #[inline]
    pub fn sketch_reach(&self, reach: &Reach, sketch: &Sketch, depth: usize) -> f64 {
        reach.projected(self.dim(), depth * LEVEL) / self.sketcher.unit + f64::from(sketch.error)
    }

    /// The first `count` axes, or all if there are fewer.
    pub fn leading(&self, count: usize) -> Axes<'_> {
        let dim = self.dim();
        Axes { values: &self.axes[..self.axes.len().min(count.saturating_mul(dim))], dim }
    }
}

/// A generator whose stream is the same on every platform and in every release.
pub(crate) fn random(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

/// Up to `count` different positions below `len`, in random order.
pub(crate) fn sample_positions(len: usize, count: usize, seed: u64) -> Vec<usize> {
    rand::seq::index::sample(&mut random(seed), len, count.min(len)).into_vec()
}
