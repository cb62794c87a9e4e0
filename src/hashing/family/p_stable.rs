//! Random projections cut into intervals, from Datar, Immorlica, Indyk and Mirrokni,
//! "Locality-Sensitive Hashing Scheme Based on p-Stable Distributions" (2004).
//!
//! A function is `floor(a · x / width + b)`, with `b` uniform from 0 to 1. The values of `a` are
//! Gaussian under `l2` and Cauchy under `l1`, so a pair's gap along it scales with their distance.

use std::f64::consts::PI;

use rand::{Rng, RngExt};

use super::Setting::{self, Approximation, Cutoff, Failure, Probes, Tables, Width};
use super::{Family, Functions, Step, Stored};
use crate::hashing::Distance;
use crate::hashing::draw::{Draw, gaussian};
use crate::hashing::rows::Item;
use crate::hashing::scheme::Scheme;
use crate::hashing::shape::Shape;
use crate::hashing::theory::Collision;
use crate::model::{Model, random};
use crate::{Error, Result};

/// Intervals of four times the radius come close to the least rho, for Gaussian and Cauchy alike.
const WIDTH_A_RADIUS: f64 = 4.0;
/// Cauchy values are cut off here, so that no projection overflows.
const CAUCHY_LIMIT: f64 = 1e12;

pub(super) static FAMILY: Family = Family {
    name: "p-stable",
    distances: &[Distance::L2, Distance::L1],
    settings: &[Tables, Setting::Functions, Width, Approximation, Failure, Probes, Cutoff],
    gives_bits: false,
    draw,
    restore,
};

struct PStable {
    law: Collision,
    /// In the data's own units.
    width: f64,
    /// Coordinates are this many times those units.
    scale: f64,
    /// Each function's `b`.
    shifts: Vec<f32>,
}

fn law(shape: &Shape, width: f64) -> Result<Collision> {
    if !(width > 0.0 && width.is_finite()) {
        return Err(Error::invalid(format!("the width must be finite and above 0, not {width}")));
    }
    Ok(if shape.distance == Distance::L1 { Collision::cauchy } else { Collision::gaussian }(width))
}

fn draw(draw: &Draw<'_>) -> Result<Scheme> {
    let width = match draw.settings.width {
        Some(width) => width,
        None if draw.radius()? > 0.0 => WIDTH_A_RADIUS * draw.radius()?,
        None => WIDTH_A_RADIUS * draw.usual_distance(),
    };
    let (law, mut random) = (law(&draw.shape, width)?, random(draw.seed));
    let (shape, frame) = (draw.shape_by_theory(law)?, draw.sample().0);
    let shifts = (0..shape.all()).map(|_| random.random()).collect();
    let stable = if shape.distance == Distance::L1 { cauchy } else { gaussian };
    let directions = (0..shape.all() * shape.dim).map(|_| stable(&mut random)).collect();
    let functions = PStable { law, width, scale: frame.scale, shifts };
    Ok(Scheme::new(shape, Some(Model::without_sketches(frame, directions)), functions))
}

fn cauchy(random: &mut impl Rng) -> f32 {
    // Two numbers are drawn, as for a Gaussian value; a seed's functions depend on that.
    let (u, _): (f64, f64) = random.random();
    libm::tan(PI * (u - 0.5)).clamp(-CAUCHY_LIMIT, CAUCHY_LIMIT) as f32
}

fn restore(shape: &Shape, stored: Stored) -> Option<Box<dyn Functions>> {
    let Stored { real: width, scale, floats: shifts, .. } = stored.sized(shape.all(), 0)?;
    Some(Box::new(PStable { law: law(shape, width).ok()?, width, scale, shifts }))
}

impl PStable {
    /// A coordinate in intervals.
    #[inline(always)]
    fn intervals(&self, x: f32, shift: f32) -> f64 {
        f64::from(x) * (self.scale * self.width).recip() + f64::from(shift)
    }
}

impl Functions for PStable {
    #[inline(always)]
    fn hash_one(&self, _: Item<'_>, coordinates: &[f32], values: &mut [u32]) {
        for ((value, &x), &shift) in values.iter_mut().zip(coordinates).zip(&self.shifts) {
            *value = self.intervals(x, shift).floor() as i32 as u32;
        }
    }

    fn stored(&self) -> Stored {
        Stored { real: self.width, floats: self.shifts.clone(), ..Stored::NOTHING }
    }

    fn collision(&self) -> Option<Collision> {
        Some(self.law)
    }

    /// One interval down or up, at the squared distance to that edge.
    fn steps(&self, function: usize, _: u32, x: Option<f32>) -> [Option<Step>; 2] {
        let inside =
            x.map_or(0.5, |x| self.intervals(x, self.shifts[function]).rem_euclid(1.0) as f32);
        [(inside, -1), (1.0 - inside, 1)].map(|(gap, by)| Some(Step { cost: gap * gap, by }))
    }
}
