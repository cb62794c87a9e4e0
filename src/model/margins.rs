//! How far each stage must look so that rounding loses no hit. `docs/exactness.md` derives it.
//!
//! The shaders have no margin of their own. They get these, as constants or as parameters.

use super::frame::{Frame, POINT_LIMIT};
use crate::metric::Space;

/// The relative error of one f32 operation. A GPU may round either way, hence a whole last place.
const ROUNDING: f64 = f32::EPSILON as f64;
/// The smallest positive f32, which is the spacing of reported distances near zero.
const SMALLEST: f64 = f32::from_bits(1) as f64;
/// Covers every underflow and flushed subnormal, in the units of points.
const UNDERFLOW: f64 = 1.0 / (1u64 << 50) as f64;
/// The absolute error of a unit vector computed in f64.
const UNIT_VECTOR: f64 = 1.0 / (1u64 << 36) as f64;
/// A reach past this takes in every clamped point.
const EVERYTHING: f64 = (1u64 << 50) as f64;

/// A device computes bounds in f32, in fewer than 16 operations each, and then raises them by this.
#[cfg(feature = "gpu")]
pub(crate) const RAISED: f64 = 1.0 + 32.0 * ROUNDING;
/// What f32 arithmetic can move a query's two coordinates in a cell by, as a share of its length.
pub(crate) const COORDINATE_ERROR: f64 = 1.0 / 512.0;
/// A reach towards boxes is raised by this, since it is compared with them in f32.
pub(crate) const BOX_RAISED: f64 = 1.0 + 64.0 * ROUNDING;
/// A sketch's threshold is lowered by this, since it and a row's bias are rounded halves.
pub(crate) const HALVING: i32 = 2;
/// From this reach on every sketch passes, since 16 bits cannot hold it once it is rounded up.
pub(crate) const LONGEST_REACH: f64 = (i16::MAX - 1) as f64;

/// A sketch's measured error is raised by this, since its squares are summed in f32.
pub(crate) const ERROR_RAISED: f64 = 1.001;
/// What f32 arithmetic on clamped values adds to it, in units: on the host, and on a device, which
/// rounds less exactly and also has the tail in f32.
pub(crate) const SKETCHING: f64 = 0.05;
#[cfg(feature = "gpu")]
pub(crate) const DEVICE_SKETCHING: f64 = 0.25;

/// What a device adds to the error of a squared tail past this number of `axes`, as a share of the
/// point's square. It sums their squares in f32.
#[cfg(feature = "gpu")]
pub(crate) fn device_tail(axes: usize) -> f64 {
    2.0 * summation(axes)
}

/// The relative error of an f32 sum of `dim` products, in any order, from rounded operands.
pub(crate) fn summation(dim: usize) -> f64 {
    1.01 * (dim + 4) as f64 * ROUNDING
}

/// The relative error of an f32 squared distance in `dim` dimensions.
pub(crate) fn squaring(dim: usize) -> f64 {
    2.0 * summation(dim)
}

/// What is added to the last cost of a window of sign buckets: it and each flip were rounded.
pub(crate) fn cost_rounding(bits: usize) -> u32 {
    bits as u32 + 1
}

/// A projection sums this many products at a time, and then adds up those sums. That keeps its
/// error, and so the margins, small in high dimensions.
pub(crate) const RUN: usize = 256;

/// The error of `axes` projected coordinates, as a share of the point's length.
pub(crate) fn projection(dim: usize, axes: usize) -> f64 {
    // No product goes through more additions than this, also in 32 lanes side by side.
    (axes as f64).sqrt() * summation(dim.min(RUN + dim / 32))
}

/// The length of a normalised vector, in the units of points; 0 if vectors are taken as they are.
fn unit(frame: &Frame) -> f64 {
    if frame.space().is_normalised() { frame.scale } else { 0.0 }
}

/// How far refinement can move a pair apart, by normalising its rows with factors in f32.
pub(crate) fn factors(frame: &Frame) -> f64 {
    4.0 * ROUNDING * unit(frame)
}

/// How far placing can move two points apart, whose lengths add up to `lengths`.
fn placing(frame: &Frame, lengths: f64) -> f64 {
    ROUNDING * lengths + UNIT_VECTOR * unit(frame) + UNDERFLOW
}

/// The bounds of one query at one radius, in the units of points.
#[derive(Clone, Copy)]
pub(crate) struct Reach {
    /// No hit's point is further from the query's point.
    pub points: f64,
    /// The length of the query's point.
    length: f64,
    /// No hit has a larger f32 squared distance; `f32::MAX` means that any pair may be a hit.
    pub outer: f32,
    /// A pair with this f32 squared distance or less is certainly a hit.
    pub inner: f32,
    /// How much further than a pair's points its reported distance can put the reach, besides
    /// eight last places and the error of placing. Infinite if distances may overflow.
    #[cfg_attr(not(feature = "gpu"), expect(dead_code))]
    blur: f64,
}

impl Reach {
    /// For a query with this `normaliser`, whose point has the given `length`.
    pub fn new(frame: &Frame, (normaliser, length): (f64, f64), radius: f32) -> Self {
        // A distance of minus infinity is one that has overflowed.
        let (radius, unit) = (f64::from(radius.max(f32::MIN)), unit(frame));
        let span = |distance: f64| frame.span(normaliser, distance);
        let most = span(radius + 2.0 * ROUNDING * radius.abs() + SMALLEST).min(2.0 * EVERYTHING);
        let placing = placing(frame, 2.0 * length + most);
        let points = most + placing;

        let (factors, sum) = (factors(frame), squaring(frame.dim()));
        let (far, is_lifted) = (points + factors, frame.space() == Space::Lifted);
        // There the CPU's square comes from a product, whose error does not shrink with it.
        let product = if is_lifted { (sum + 16.0 * ROUNDING) * unit * unit } else { 0.0 };
        let outer =
            if far < EVERYTHING { (far * far * (1.0 + sum) + product) as f32 } else { f32::MAX };
        let near = span(radius * (1.0 - 2.0 * ROUNDING)).min(most) - placing - factors;
        let is_sure = near > 0.0 && length + far < POINT_LIMIT / 2.0 && !is_lifted;
        let inner = if is_sure { (near * near * (1.0 - sum)) as f32 } else { f32::MIN };

        let blur = match normaliser / frame.bound {
            _ if !is_lifted => span(2.0 * SMALLEST),
            by if by * f64::from(f32::MAX) > 2.0 => {
                unit * (8.0 * ROUNDING + 4.0 * SMALLEST * by).sqrt()
            }
            _ => f64::INFINITY,
        };
        Self { points, length, outer, inner, blur }
    }

    /// With the k nearest rows so far within `p` of the query's point, the reach of their radius
    /// exceeds `p (1 + 8 ROUNDING)` by no more than this. None if clamping may have moved a point.
    #[cfg(feature = "gpu")]
    pub fn slack(&self, frame: &Frame) -> Option<f64> {
        // A row that the device places by itself is off by the error of its factor too.
        let placing = placing(frame, 2.0 * self.length) + factors(frame) / 2.0;
        (self.length + self.points < POINT_LIMIT / 2.0 && self.blur < EVERYTHING)
            .then_some(3.0 * placing + self.blur)
    }

    /// No hit is further from the query in the first `axes` computed coordinates, rotated or not.
    pub fn projected(&self, dim: usize, axes: usize) -> f64 {
        let Widening { by_span, by_length } = Widening::new(dim, axes);
        by_span * self.points + by_length * self.length
    }
}

/// The reach in computed coordinates, for each unit of that among points and of the query's length.
pub(crate) struct Widening {
    pub by_span: f64,
    pub by_length: f64,
}

impl Widening {
    pub fn new(dim: usize, axes: usize) -> Self {
        // Both points move, and a hit's is no longer than the query's plus the span.
        let stretch = stretch(dim, axes);
        Self { by_span: 1.0 + stretch, by_length: 2.0 * stretch }
    }
}

/// How far projecting and rotating can move a point, as a share of its length.
pub(crate) fn stretch(dim: usize, axes: usize) -> f64 {
    projection(dim, axes) + 16.0 * ROUNDING
}
