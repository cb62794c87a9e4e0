//! A batch of queries in the forms that the stages read.

use rayon::prelude::*;

use super::Model;
use super::frame::POINT_LIMIT;
use super::margins::{self, Reach};
use super::resident::Resident;
use super::segment::Segment;
use super::sketch::{LEVEL, Sketch};
use super::weights::MAX_BITS;
use crate::metric::Anchor;

/// The most queries in a batch: enough to fill the scan's tiles, few enough to stay in cache. Reasoned.
pub(crate) const BATCH: usize = 4096;

/// Past this a scaled query value could meet a row value that overflows and still be near it.
const QUERY_LIMIT: f64 = 1e30;

/// One check of the sketch scan.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Check {
    /// How many levels it compares.
    pub depth: usize,
    /// The share of the exact reach that it lets through; 1 loses nothing.
    pub share: f64,
}

/// Rows of a segment that are the queries of a self-join.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "gpu"), expect(dead_code))]
pub(crate) struct Stored<'a> {
    pub segment: &'a Segment,
    /// They rise.
    pub slots: &'a [usize],
    /// The rank of every slot. A pair of two of these rows is wanted only from the lower one as the query.
    pub ranks: &'a [u32],
}

pub(crate) struct Queries<'a> {
    /// The user's own values.
    pub anchors: Vec<Anchor<'a>>,
    /// Each one's `Frame::factor`, or NaN where its scaled values are too large for f32.
    pub factors: Vec<f32>,
    /// The length of each query's point.
    pub lengths: Vec<f64>,
    /// The leading coordinates, padded with zeros.
    pub leading: Vec<[f32; MAX_BITS]>,
    /// For each level in turn, each query's sketch.
    pub sketches: Vec<Sketch>,
    /// If set, there are no `sketches`. A device then takes them, and the points, from its own rows.
    pub stored: Option<Stored<'a>>,
    /// The bounds at the radii last given to [`reach`](Self::reach).
    pub reaches: Vec<Reach>,
    #[cfg_attr(not(feature = "gpu"), expect(dead_code))]
    pub resident: Resident,
}

impl<'a> Queries<'a> {
    /// Queries whose points have these `lengths`, without sketches.
    pub fn new(model: &Model, anchors: Vec<Anchor<'a>>, lengths: Vec<f64>) -> Self {
        let frame = &model.frame;
        // No scaled value exceeds the point's length plus the scaled centre, unless it was clamped.
        let centre = frame.centre.iter().fold(0f64, |most, x| most.max(x.abs())) * frame.scale;
        let factor = |(&anchor, &length): (_, &f64)| {
            if length < POINT_LIMIT && centre < QUERY_LIMIT {
                frame.factor(anchor)
            } else {
                f32::NAN
            }
        };
        let factors = anchors.iter().zip(&lengths).map(factor).collect();
        let (leading, sketches, reaches, resident) = Default::default();
        Self { anchors, factors, lengths, leading, sketches, stored: None, reaches, resident }
    }

    /// The first `count` of them, or all.
    pub fn first(&self, count: usize) -> Self {
        fn first<T: Clone>(all: &[T], count: usize) -> Vec<T> {
            all[..count.min(all.len())].to_vec()
        }
        let levels = self.sketches.chunks(self.len().max(1));
        Self {
            anchors: first(&self.anchors, count),
            factors: first(&self.factors, count),
            lengths: first(&self.lengths, count),
            leading: first(&self.leading, count),
            sketches: levels.flat_map(|level| first(level, count)).collect(),
            stored: self
                .stored
                .map(|all| Stored { slots: &all.slots[..count.min(self.len())], ..all }),
            reaches: first(&self.reaches, count),
            resident: Resident::default(),
        }
    }

    /// The last level of the sketch of `query` at `depth`.
    #[inline(always)]
    pub fn sketch(&self, query: usize, depth: usize) -> &Sketch {
        &self.sketches[(depth - 1) * self.len() + query]
    }

    pub fn len(&self) -> usize {
        self.anchors.len()
    }

    pub fn depth(&self) -> usize {
        self.sketches.len() / self.len().max(1)
    }

    /// Sets each query's radius.
    pub fn reach(&mut self, model: &Model, radius: impl Fn(usize) -> f32 + Sync) {
        let queries = (0..self.len()).into_par_iter().with_min_len(BATCH);
        self.reaches = queries.map(|query| self.reach_at(model, query, radius(query))).collect();
    }

    /// The bounds that `query` has at `radius`.
    #[inline]
    pub fn reach_at(&self, model: &Model, query: usize, radius: f32) -> Reach {
        Reach::new(&model.frame, (self.anchors[query].normaliser, self.lengths[query]), radius)
    }

    /// How far from the point of `query` those of the rows at `distance` lie.
    #[inline]
    pub fn span(&self, model: &Model, query: usize, distance: f32) -> f64 {
        model.frame.span(self.anchors[query].normaliser, distance.into())
    }

    /// The sketch distance, in units and less the row's error, that no hit of `query` exceeds.
    #[inline]
    pub fn sketch_reach(&self, model: &Model, query: usize, depth: usize) -> f64 {
        model.sketch_reach(&self.reaches[query], self.sketch(query, depth), depth)
    }

    /// The inverse of [`sketch_reach`](Self::sketch_reach): from the squared sketch distance of a
    /// row and its error, to a value that `Reach::outer` is not below at any radius that the row is
    /// within.
    #[inline(always)]
    pub fn least_square(
        &self,
        model: &Model,
        query: usize,
        depth: usize,
    ) -> impl Fn(f32, f32, f32) -> f32 {
        let (unit, stretch) = (model.sketcher.unit, margins::stretch(model.dim(), depth * LEVEL));
        // Two units cover the halved squares, and the last factor all rounding in f32.
        let error = f64::from(self.sketch(query, depth).error) + 2.0;
        let less = (error + 2.0 * stretch * self.lengths[query] / unit) as f32 * 1.0001;
        let by = (unit * (1.0 - stretch) * 0.9999) as f32;
        move |square, _tail, error| {
            let reach = square.sqrt() - error;
            let least = if reach > less { reach - less } else { 0.0 } * by;
            least * least
        }
    }

    /// Like [`least_square`](Self::least_square), but a low estimate and no bound. Rounding counts
    /// as noise, and tails as turned against each other: at right angles if `apart` is 1.
    #[inline(always)]
    pub fn likely_square(
        &self,
        model: &Model,
        query: usize,
        depth: usize,
        apart: f32,
    ) -> impl Fn(f32, f32, f32) -> f32 {
        let (own, by) = (self.sketch(query, depth), model.sketcher.unit.powi(2) as f32);
        let (twice_tail, own_noise) = (2.0 * f32::from(own.tail_reach[0]), own.error * own.error);
        // Three standard deviations of twice a product with noise in these dimensions, squared.
        let spread = 36.0 / (depth * LEVEL) as f32;
        move |square, tail, error| {
            let (noise, tails) = (own_noise + error * error, twice_tail * tail);
            // Rows that are near copies in the levels are so in their tails too.
            let turned = apart * if tails < square { tails } else { square };
            let likely = square + turned - 1.5 * noise - (spread * square * noise).sqrt();
            by * if likely > 0.0 { likely } else { 0.0 }
        }
    }

    /// Sets the thresholds of the scan for the current radii, in the sketches that it has.
    pub fn set_thresholds(&mut self, model: &Model, checks: &[Check]) {
        let queries = self.len();
        for &Check { depth, share } in checks.iter().filter(|_| self.stored.is_none()) {
            let level = self.sketches[(depth - 1) * queries..][..queries].par_iter_mut();
            level.zip(&self.reaches).with_min_len(BATCH).for_each(|(sketch, reach)| {
                sketch.set_threshold(share * model.sketch_reach(reach, sketch, depth));
            });
        }
    }
}
