//! Deciding on a few thousand vectors by a matrix product, which costs less than fitting axes to them.
//!
//! ```text
//! for each panel of own rows:
//!     products = its points times those of the searched rows, or of the rows up to its end
//!     measure in f64 the pairs whose product is high enough, as far as the rule needs them
//! ```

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
const MOST_PAIRS: usize = 1 << 22;
/// The own rows of one product. Reasoned: each product repacks the searched rows, which this many
/// repay, and within a set half of its last square is wasted.
const PANEL: usize = 96;
/// The products that are compared with their bounds before there is a branch.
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
    fn new(rows: &Ranked<'_>, frame: &Frame, radius: f32, host: Backend<'_>) -> Self {
        let (mut values, mut scratch) = (vec![0.0; rows.len() * rows.dim], Vec::new());
        let (mut halves, mut least) = (Vec::new(), Vec::new());
        // The error of a product, and of adding the two bounds, is a share of the points' squares.
        let trusted = 1.0 - squaring(rows.dim);
        dispatch!(host.cpu.isa, |simd| {
            for (rank, point) in values.chunks_exact_mut(rows.dim).enumerate() {
                let anchor = rows.metric.anchor(rows.row(rank).floats(simd, &mut scratch));
                frame.place_anchor(anchor, point);
                let square = squared_norm(point);
                let reach = Reach::new(frame, (anchor.normaliser, square.sqrt()), radius).outer;
                halves.push((trusted * square / 2.0) as f32);
                least.push(((trusted * square - f64::from(reach)) / 2.0) as f32);
            }
        });
        Self { values, halves, least }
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
    // Around one of the rows, the squares are no larger than the class is wide.
    let first = own.row(0).to_f32();
    let by = metric.anchor(&first).normaliser;
    let centre = first.iter().map(|&value| f64::from(value) * by).collect();
    let frame = Frame { metric, centre, scale: 1.0, bound: 1.0 };
    let points = Points::new(&own, &frame, radius, host);
    let theirs = others.as_ref().map(|rows| Points::new(rows, &frame, radius, host));
    let theirs = theirs.as_ref().unwrap_or(&points);

    let mut scratch = [Vec::new(), Vec::new()];
    let mut distance = |row: usize, other: usize| {
        let [a, b] = &mut scratch;
        dispatch!(host.cpu.isa, |simd| {
            metric.distance(own.row(row).floats(simd, a), searched.row(other).floats(simd, b))
        })
    };
    let has_chains = others.is_none() && scope.loaded.request.rule == Grouping::Components;
    let (mut rivals, mut forest) = (vec![Rival::NONE; own.len()], Forest::new(own.len()));
    let mut near = Vec::new();
    for panel in stretches(0..own.len(), PANEL) {
        host.monitor.check()?;
        let count = if others.is_some() { searched.len() } else { panel.end };
        let axes = Axes { values: &theirs.values[..count * dim], dim };
        let products = axes.project(&points.values[panel.start * dim..panel.end * dim]);
        for (row, products) in panel.zip(products.chunks_exact(count)) {
            let products = if others.is_some() { products } else { &products[..row] };
            passing(products, &theirs.halves, points.least[row], &mut near);
            for &other in &near {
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
    }
    for (row, head) in
        forest.roots().into_iter().enumerate().filter(|&(row, head)| row != head as usize)
    {
        rivals[row].offer(head.into(), distance(row, head as usize));
    }
    Ok(rivals.into_iter().map(Rival::hit).collect())
}

/// Lists the places of the `products` that reach their bounds.
fn passing(products: &[f32], halves: &[f32], least: f32, places: &mut Vec<usize>) {
    places.clear();
    for (group, (products, halves)) in products.chunks(LANES).zip(halves.chunks(LANES)).enumerate()
    {
        let passes = || products.iter().zip(halves).map(|(&product, half)| product >= least + half);
        if passes().fold(false, |any, one| any | one) {
            places.extend((group * LANES..).zip(passes()).filter(|at| at.1).map(|at| at.0));
        }
    }
}
