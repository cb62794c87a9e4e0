//! What a family draws its functions from: the user's settings, the rows, and the defaults that
//! theory and the data give.

use std::cell::OnceCell;
use std::f64::consts::TAU;

use rand::{Rng, RngExt};
use rayon::prelude::*;

use super::rows::Prepared;
use super::shape::Shape;
use super::theory::Collision;
use super::{Distance, Shingles};
use crate::engine::Backend;
use crate::model::frame::{Frame, quantile};
use crate::model::{Model, pca, sample_positions};
use crate::search::target::check_radius;
use crate::{Error, Result};

/// Unless told otherwise, LSH takes as many functions as this many tables can make up for. Reasoned.
const TABLE_BUDGET: usize = 32;
const DEFAULT_FUNCTION_LIMIT: usize = 64;
/// Without a radius, tables are built for sets that share half of their union.
const JACCARD_RADIUS: f64 = 0.5;

/// See the methods of `HashBuilder`.
#[derive(Clone, Debug, Default)]
pub(super) struct Settings {
    pub metric: Option<Distance>,
    pub tables: Option<usize>,
    pub functions: Option<usize>,
    pub bucket_bits: Option<usize>,
    pub rank_bits: Option<usize>,
    pub buckets: Option<usize>,
    pub width: Option<f64>,
    pub sample: Option<usize>,
    pub shingles: Option<Shingles>,
    pub radius: Option<f32>,
    pub approximation: Option<f64>,
    pub failure: Option<f64>,
}

pub(super) struct Draw<'a> {
    /// With one table of one function, until the family has sized it.
    pub shape: Shape,
    pub settings: &'a Settings,
    pub rows: &'a Prepared<'a>,
    pub seed: u64,
    pub host: Backend<'a>,
    pub usual_distance: OnceCell<f64>,
}

impl Draw<'_> {
    /// The radius that was given, or else the usual distance.
    pub fn radius(&self) -> Result<f64> {
        let given = self.settings.radius.map(check_radius).transpose()?;
        Ok(given.map_or_else(|| self.usual_distance(), f64::from))
    }

    /// The median distance from a row to the nearest different one, in a sample.
    pub fn usual_distance(&self) -> f64 {
        let distance = self.shape.distance;
        if distance == Distance::Jaccard {
            return JACCARD_RADIUS;
        }
        *self.usual_distance.get_or_init(|| {
            let sample = self.rows.some(sample_positions(self.rows.len(), 1 << 14, self.seed));
            let nearest = sample.par_iter().take(32).filter_map(|&row| {
                let gaps = sample.iter().map(|&other| f64::from(distance.between(row, other)));
                gaps.filter(|gap| gap.is_normal()).min_by(f64::total_cmp)
            });
            Some(quantile(nearest.collect(), 0.5)).filter(|&usual| usual > 0.0).unwrap_or(1.0)
        })
    }

    /// For bits that follow no law: 16 tables, with about eight rows a bucket.
    pub fn shape_by_rows(&self) -> Result<Shape> {
        let functions = (self.rows.len() / 8).max(2).ilog2() as usize;
        let given = self.settings;
        self.shape.sized(given.tables.unwrap_or(16), given.functions.unwrap_or(functions))
    }

    /// The tables and functions that find a pair at the radius under `law`, as far as the settings
    /// leave them open.
    pub fn shape_by_theory(&self, law: Collision) -> Result<Shape> {
        let (given, failure) = (self.settings, self.settings.failure.unwrap_or(0.05));
        if let Some(factor) = given.approximation {
            let (functions, tables) =
                law.parameters(self.rows.len(), self.radius()?, factor, failure)?;
            return self.shape.sized(tables, functions).map_err(|error| {
                Error::invalid(format!("the approximation factor {factor} is too small: {error}"))
            });
        }
        if let Some((tables, functions)) = given.tables.zip(given.functions) {
            given.radius.map(check_radius).transpose()?;
            return self.shape.sized(tables, functions);
        }
        let radius = self.radius()?;
        let needed = |functions| law.tables(radius, functions, failure);
        let fits = |&k: &usize| needed(k).is_ok_and(|l| l <= given.tables.unwrap_or(TABLE_BUDGET));
        let most = || (1..=DEFAULT_FUNCTION_LIMIT).rfind(fits).unwrap_or(1);
        let functions = given.functions.unwrap_or_else(most);
        let fewest = needed(functions)?;
        if let Some(tables) = given.tables.filter(|&at| at < fewest && given.failure.is_some()) {
            return Err(Error::invalid(format!(
                "this recall or failure probability takes at least {fewest} tables, not {tables}"
            )));
        }
        self.shape.sized(given.tables.unwrap_or(fewest), functions)
    }

    /// A frame that is centred on a sample of the rows, and that sample's points.
    pub fn sample(&self) -> (Frame, Vec<f32>) {
        let size = Model::sample_size(self.shape.dim);
        let positions = sample_positions(self.rows.len(), size, self.seed);
        self.frame(&Vec::from_iter(positions.iter().map(|&at| self.rows.get(at).floats())))
    }

    /// A frame that keeps the angles at the origin.
    pub fn frame_at_origin(&self) -> Frame {
        self.frame(&[]).0
    }

    fn frame(&self, sample: &[&[f32]]) -> (Frame, Vec<f32>) {
        Frame::fit(self.shape.distance.metric().unwrap_or_default(), self.shape.dim, sample)
    }

    /// A model whose directions are the first `count` principal axes of a sample, and that
    /// sample's points.
    pub fn principal_axes(&self, count: usize) -> (Model, Vec<f32>) {
        let ((frame, points), dim) = (self.sample(), self.shape.dim);
        let axes = match points.is_empty() {
            true => pca::identity(dim, count),
            false => pca::rounded(&pca::leading_axes(&points, dim, count, self.seed)),
        };
        (Model::without_sketches(frame, axes), points)
    }
}

/// A value of the standard Gaussian, which is the same on every platform.
pub(super) fn gaussian(random: &mut impl Rng) -> f32 {
    let (u, v): (f64, f64) = random.random();
    ((-2.0 * libm::log(1.0 - u)).sqrt() * libm::cos(TAU * v)) as f32
}
