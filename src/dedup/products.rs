//! Deciding on a few thousand vectors by a matrix product, which costs less than fitting axes to them.
//!
//! ```text
//! for each panel of own rows:
//!     products = its points times those of the searched rows, or of the rows up to its end
//!     if too many are high enough, give the points twice the coordinates and try again
//!     measure in f64 the pairs whose product is high enough, as far as the rule needs them
//! ```
//!
//! Points start with a share of their coordinates. No pair is further apart in those than in all.

use std::ops::Range;

use super::scope::Scope;
use super::verdicts::Rival;
use crate::array::stretches;
use crate::engine::Backend;
use crate::metric::{Space, squared_norm};
use crate::model::frame::Frame;
use crate::model::margins::{Reach, squaring};
use crate::model::product::Axes;
use crate::search::groups::components::Forest;
use crate::search::ranked::Ranked;
use crate::simd::dispatch;
use crate::{Grouping, Hit, Metric, Result};

/// Up to this many pairs, their products take less time than an index; see the benchmark `within`.
const MOST_PAIRS: usize = 1 << 24;
/// The own rows of one product. Reasoned: each product repacks the searched rows, which this many
/// repay, and within a set half of its last square is wasted.
const PANEL: usize = 96;
/// The most products of a panel, which keeps them and their pairs to a few megabytes. Reasoned.
const PRODUCTS: usize = 1 << 18;
/// Points start with one coordinate in this number, or this many. Reasoned: unrelated text
/// embeddings are at about eight times the squared distance of those at similarity 0.9.
const FIRST_SHARE: usize = 4;
const FEWEST: usize = 32;
/// Reasoned: measuring a pair in f64 takes about as long as this many products of whole vectors.
const A_DISTANCE: usize = 24;
/// The products that are compared with their bounds before there is a branch. Reasoned.
const LANES: usize = 32;

impl Scope<'_> {
    pub fn suits_products(&self) -> bool {
        let &super::built::Comparison::Exact { metric, .. } = self.comparison else { return false };
        matches!(metric.space(), Space::Plain | Space::Sphere)
            && self.all_pairs() <= MOST_PAIRS
            && self.settings.engine.forced_route().is_none()
    }
}

/// Rows as points. Two can only be a hit if their product is at least the `least` of the one that
/// searches plus the `halves` of the other.
struct Points {
    values: Vec<f32>,
    halves: Vec<f32>,
    least: Vec<f32>,
}

impl Points {
    /// On the first `width` coordinates. Around one of the rows, which is the `centre`, the squares are no
    /// larger than the class is wide.
    fn new(
        rows: &Ranked<'_>,
        centre: &[f32],
        width: usize,
        radius: f32,
        host: Backend<'_>,
    ) -> Self {
        let (metric, by) = (rows.metric, rows.metric.anchor(centre).normaliser);
        let centre = centre[..width].iter().map(|&value| f64::from(value) * by).collect();
        let frame = Frame { metric, centre, scale: 1.0, bound: 1.0 };
        let (mut values, mut scratch) = (vec![0.0; rows.len() * width], Vec::new());
        let (mut halves, mut least) =
            (Vec::with_capacity(rows.len()), Vec::with_capacity(rows.len()));
        // The error of a product, and of adding the two bounds, is a share of the points' squares.
        let trusted = 1.0 - squaring(width);
        dispatch!(host.cpu.isa, |simd| {
            for (rank, point) in values.chunks_exact_mut(width).enumerate() {
                // The rows of a class lie anywhere in memory.
                let next = rows.row((rank + 1).min(rows.len() - 1)).bytes;
                next.iter().step_by(64).for_each(|line| simd.prefetch(line));
                let anchor = metric.anchor(rows.row(rank).floats(simd, &mut scratch));
                frame.place_anchor(anchor, point);
                let square = squared_norm(point);
                let reach = Reach::new(&frame, (anchor.normaliser, square.sqrt()), radius).outer;
                halves.push((trusted * square / 2.0) as f32);
                least.push(((trusted * square - f64::from(reach)) / 2.0) as f32);
            }
        });
        Self { values, halves, least }
    }
}

/// The points of a scope's own rows and of any others.
struct Sieve {
    width: usize,
    own: Points,
    others: Option<Points>,
}

impl Sieve {
    /// The pairs of the own rows in `panel` that may be hits, in order. Within a set, those with earlier rows.
    fn pairs(&self, panel: Range<usize>) -> Vec<(u32, u32)> {
        let (Self { width: dim, own, others }, mut pairs) = (self, Vec::new());
        let searched = others.as_ref().unwrap_or(own);
        let count = if others.is_some() { searched.halves.len() } else { panel.end };
        let axes = Axes { values: &searched.values[..count * dim], dim: *dim };
        let products = axes.project(&own.values[panel.start * dim..panel.end * dim]);
        for (row, products) in panel.zip(products.chunks_exact(count)) {
            let (products, least) =
                (if others.is_some() { products } else { &products[..row] }, own.least[row]);
            let groups = products.chunks(LANES).zip(searched.halves.chunks(LANES));
            for ((products, halves), first) in groups.zip((0..).step_by(LANES)) {
                let passes = || products.iter().zip(halves).map(|(&at, half)| at >= least + half);
                if passes().fold(false, |any, one| any | one) {
                    let passed = (first..).zip(passes()).filter(|at| at.1);
                    pairs.extend(passed.map(|(other, _)| (row as u32, other)));
                }
            }
        }
        pairs
    }
}

/// For each own turn of `scope`, the turn of its rival among the searched rows.
pub(super) fn decide(
    scope: &Scope<'_>,
    metric: Metric,
    host: Backend<'_>,
) -> Result<Vec<Option<Hit>>> {
    let (held, others) = (scope.own.held()?, scope.other.map(|at| at.held()).transpose()?);
    let (own, others) = (held.ranked(metric, 0), others.as_ref().map(|at| at.ranked(metric, 0)));
    let (searched, radius, dim) = (others.as_ref().unwrap_or(&own), scope.settings.radius, own.dim);
    let centre = own.row(0).to_f32();
    let sieve_on = |width: usize| {
        let points = |rows: &Ranked<'_>| Points::new(rows, &centre, width, radius, host);
        Sieve { width, own: points(&own), others: others.as_ref().map(points) }
    };
    let mut sieve = sieve_on((dim / FIRST_SHARE).max(FEWEST).min(dim));

    let mut scratch = [Vec::new(), Vec::new()];
    let mut distance = |row: usize, other: usize| {
        let [a, b] = &mut scratch;
        dispatch!(host.cpu.isa, |simd| {
            metric.distance(own.row(row).floats(simd, a), searched.row(other).floats(simd, b))
        })
    };
    let has_chains = others.is_none() && scope.loaded.request.rule == Grouping::Components;
    let (mut rivals, mut forest) = (vec![Rival::NONE; own.len()], Forest::new(own.len()));
    for panel in stretches(0..own.len(), PANEL.min(PRODUCTS.div_ceil(searched.len()))) {
        host.monitor.check()?;
        let products = panel.len() * if others.is_some() { searched.len() } else { panel.end };
        let mut pairs = sieve.pairs(panel.clone());
        // Each row may have a true hit, which no coordinate would spare it.
        while sieve.width < dim
            && pairs.len().saturating_sub(panel.len()) * A_DISTANCE * dim > products * sieve.width
        {
            sieve = sieve_on((2 * sieve.width).min(dim));
            pairs = sieve.pairs(panel.clone());
        }
        for (row, other) in pairs.into_iter().map(|(row, other)| (row as usize, other as usize)) {
            // A crowd costs one distance a row: a later pair cannot change what an earlier one has.
            let is_open = match others {
                Some(_) => rivals[row].distance != 0.0,
                None if has_chains => forest.root(row) != forest.root(other),
                None => rivals[row].is_none() && rivals[other].is_none(),
            };
            match is_open.then(|| distance(row, other)).filter(|&found| found <= radius) {
                Some(_) if has_chains => _ = forest.link(row, other),
                Some(found) => rivals[row].offer(other as u64, found),
                None => {}
            }
        }
    }
    for (row, head) in
        forest.roots().into_iter().enumerate().filter(|&(row, head)| row != head as usize)
    {
        rivals[row].offer(head.into(), distance(row, head as usize));
    }
    Ok(rivals.into_iter().map(Rival::hit).collect())
}
