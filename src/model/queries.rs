//! A batch of queries in the forms that the stages read.

use super::Model;
use super::margins::Reach;
use super::sketch::{LEVEL, Sketch};
use super::weights::MAX_BITS;

/// The most queries in a batch: enough to fill the scan's tiles, few enough to stay in cache.
pub(crate) const BATCH: usize = 4096;

/// One check of the sketch scan.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Check {
    /// How many levels it compares.
    pub depth: usize,
    /// The share of the exact reach that it lets through; 1 loses nothing.
    pub share: f64,
}

pub(crate) struct Queries<'a> {
    /// The user's own values.
    pub vectors: Vec<&'a [f32]>,
    /// The length of each query's point.
    pub lengths: Vec<f64>,
    /// The leading coordinates, padded with zeros.
    pub leading: Vec<[f32; MAX_BITS]>,
    /// For each level in turn, each query's sketch.
    pub sketches: Vec<Sketch>,
    /// The bounds at the radii last given to [`reach`](Self::reach).
    pub reaches: Vec<Reach>,
}

impl Queries<'_> {
    pub fn len(&self) -> usize {
        self.vectors.len()
    }

    pub fn depth(&self) -> usize {
        self.sketches.len() / self.len().max(1)
    }

    pub fn leading(&self) -> impl Iterator<Item = &[f32]> {
        self.leading.iter().map(|coordinates| &coordinates[..])
    }

    /// Sets each query's radius.
    pub fn reach(&mut self, model: &Model, radius: impl Fn(usize) -> f32) {
        let reach = |(query, &length)| Reach::new(&model.frame, length, radius(query));
        self.reaches = self.lengths.iter().enumerate().map(reach).collect();
    }

    /// The sketch distance, in units and less the row's error, that no hit of `query` exceeds.
    #[inline]
    pub fn sketch_reach(&self, model: &Model, query: usize, depth: usize) -> f64 {
        let error = f64::from(self.sketches[(depth - 1) * self.len() + query].error);
        self.reaches[query].projected(model.dim(), depth * LEVEL) / model.sketcher.unit + error
    }

    /// Sets the thresholds of the scan for the current radii.
    pub fn aim(&mut self, model: &Model, checks: &[Check]) {
        let queries = self.len();
        for check in checks {
            for query in 0..queries {
                let reach = check.share * self.sketch_reach(model, query, check.depth);
                self.sketches[(check.depth - 1) * queries + query].aim(reach);
            }
        }
    }
}
