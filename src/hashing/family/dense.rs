//! The families for vectors: directions to project on, and the cuts along each.

use std::f64::consts::{PI, TAU};

use rand::{Rng, RngExt};
use rayon::prelude::*;

use super::{Family, margin};
use crate::Result;
use crate::engine::Backend;
use crate::hashing::rows::Rows;
use crate::hashing::shape::Shape;
use crate::hashing::{Distance, Method};
use crate::model::frame::Frame;
use crate::model::{Model, pca, random, sample_positions};

/// The logistic function of 1.702 z is within 0.01 of the Gaussian's distribution function. With
/// z alone, the middle buckets of 64 would hold 1.6 times their share and the outer ones nothing.
const LOGISTIC_SCALE: f64 = 1.702;
/// PCH keeps at least this many principal coordinates of each row, to abandon distances early.
const PCH_COORDINATES: usize = 64;
/// Cauchy values are cut off here, so that no projection overflows.
const CAUCHY_LIMIT: f64 = 1e12;

pub(super) fn axes(shape: &Shape) -> usize {
    if shape.method.is_pch() {
        shape.tables.max(PCH_COORDINATES).min(shape.dim)
    } else {
        shape.all()
    }
}

pub(super) fn cuts_each(shape: &Shape) -> usize {
    match shape.method {
        Method::QsRank | Method::Sign => 0,
        Method::AdaptivePch => shape.buckets - 1,
        _ => 1,
    }
}

pub(super) fn fit(
    shape: &Shape,
    rows: &Rows<'_>,
    margin_sample: usize,
    seed: u64,
    host: Backend<'_>,
) -> Result<(Model, Vec<f32>)> {
    let (dim, count, mut random) = (shape.dim, axes(shape), random(seed));
    let positions = sample_positions(rows.len(), Model::sample_size(dim), seed);
    // Angles are those at the origin, so such a frame is fitted to no rows.
    let uncentred = (shape.method, shape.distance) == (Method::Sign, Distance::Cosine);
    let sample: Vec<_> =
        positions.iter().filter(|_| !uncentred).map(|&at| rows.get(at).floats()).collect();
    let (frame, points) = Frame::fit(shape.distance.metric().unwrap_or_default(), dim, &sample);

    let mut cuts = Vec::new();
    let directions = match shape.method {
        Method::Sign | Method::PStable => {
            cuts.extend((0..count * cuts_each(shape)).map(|_| random.random::<f32>()));
            (0..count * dim).map(|_| stable(shape.distance, &mut random) as f32).collect()
        }
        Method::Rmmh => {
            let seeds: Vec<u64> = (0..count).map(|_| random.random()).collect();
            let plane = |seed| {
                let chosen = sample_positions(points.len() / dim, margin_sample, seed);
                let chosen: Vec<_> = chosen.iter().map(|at| &points[at * dim..][..dim]).collect();
                host.monitor.check().map(|()| margin::widest(&chosen, dim))
            };
            let planes = seeds.into_par_iter().map(plane).collect::<Result<Vec<_>>>()?;
            cuts.extend(planes.iter().map(|plane| plane.1));
            planes.into_iter().flat_map(|plane| plane.0).collect()
        }
        _ if points.is_empty() => pca::identity(dim, count),
        _ => pca::rounded(&pca::leading_axes(&points, dim, count, seed)),
    };
    let model = Model::without_sketches(frame, directions);
    if shape.method.is_pch() {
        let coordinates = model.leading(shape.tables).project(&points);
        let axis = |axis: usize| coordinates.iter().skip(axis).step_by(shape.tables).copied();
        cuts.extend((0..shape.tables).flat_map(|at| pch_cuts(shape, axis(at).collect())));
    }
    Ok((model, cuts))
}

/// A value of the Cauchy distribution under `l1`, and of the Gaussian otherwise.
fn stable(distance: Distance, random: &mut impl Rng) -> f64 {
    let (u, v): (f64, f64) = random.random();
    if distance == Distance::L1 {
        return libm::tan(PI * (u - 0.5)).clamp(-CAUCHY_LIMIT, CAUCHY_LIMIT);
    }
    (-2.0 * libm::log(1.0 - u)).sqrt() * libm::cos(TAU * v)
}

/// From a sample's coordinates on one axis: the logistic function's slope, or the quantiles.
fn pch_cuts(shape: &Shape, mut values: Vec<f32>) -> Vec<f32> {
    if shape.method == Method::Pch {
        let variance = crate::metric::squared_norm(&values) / values.len().max(1) as f64;
        return vec![(LOGISTIC_SCALE / variance.sqrt().max(1e-20)) as f32];
    }
    values.sort_unstable_by(f32::total_cmp);
    let edge = |bucket: usize| values.get(bucket * values.len() / shape.buckets).copied();
    (1..shape.buckets).map(|bucket| edge(bucket).unwrap_or(0.0)).collect()
}

/// A p-stable coordinate in slots, with the function's random shift.
#[inline(always)]
pub(super) fn slot(family: &Family, function: usize, x: f32) -> f64 {
    let scale = family.model.as_ref().map_or(1.0, |model| model.frame.scale);
    f64::from(x) * (scale * family.shape.width).recip() + f64::from(family.cuts[function])
}

#[inline(always)]
pub(super) fn cells(family: &Family, coordinates: &[f32], cells: &mut [u32]) {
    let (cuts, buckets) = (&family.cuts, family.shape.buckets);
    let all = cells.iter_mut().zip(coordinates).enumerate();
    match family.shape.method {
        Method::PStable => {
            all.for_each(|(at, (cell, &x))| *cell = slot(family, at, x).floor() as i32 as u32);
        }
        Method::Pch => all.for_each(|(at, (cell, x))| {
            let mass = (1.0 + libm::expf(-x * cuts[at])).recip();
            *cell = ((mass * buckets as f32) as u32).min(buckets as u32 - 1);
        }),
        Method::AdaptivePch => all.for_each(|(at, (cell, x))| {
            let edges = &cuts[at * (buckets - 1)..][..buckets - 1];
            *cell = edges.partition_point(|edge| edge <= x) as u32;
        }),
        Method::Rmmh => all.for_each(|(at, (cell, &x))| *cell = u32::from(x > cuts[at])),
        _ => cells.iter_mut().zip(coordinates).for_each(|(cell, &x)| *cell = u32::from(x > 0.0)),
    }
}
