//! The projection of points on axes.
//!
//! ```text
//! for each point and each axis:
//!     coordinate = sum over i of point[i] * axis[i]
//! ```
//!
//! - That is a matrix product, and `model/product.rs` hands it to a tuned library.
//! - The library first repacks the axes, which a few points do not repay. Those take the plain
//!   loop.
//! - That loop keeps 32 partial sums, so that no addition waits for the one before.

use std::hint::black_box;

use crate::model::product::Axes;
use crate::simd::{Isa, dispatch};

/// Up to this many points, repacking the axes for a matrix product costs more than it saves. The
/// source is not on record.
const FEW: usize = 6;

pub(super) fn project(isa: Isa, points: &[f32], axes: Axes<'_>) -> Vec<f32> {
    if points.len() > FEW * axes.dim {
        return axes.project(points);
    }
    let mut coordinates = Vec::with_capacity(FEW * axes.count());
    dispatch!(isa, |simd| {
        for point in points.chunks_exact(axes.dim) {
            for axis in axes.values.chunks_exact(axes.dim) {
                coordinates.push(accumulate(point, axis, |sum, x, y| simd.mul_add(x, y, sum)));
            }
        }
    });
    coordinates
}

/// Folds `step(sum, a[i], b[i])` over independent lanes and adds the lanes up.
#[inline(always)]
pub(super) fn accumulate(a: &[f32], b: &[f32], step: impl Fn(f32, f32, f32) -> f32) -> f32 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<32>(), b.as_chunks::<32>());
    let mut wide = [0.0; 32];
    for (a, b) in a.iter().zip(b) {
        for lane in 0..32 {
            wide[lane] = step(wide[lane], a[lane], b[lane]);
        }
    }
    // Left to see the folding, the compiler sizes the loops' vectors by its last steps.
    let wide = black_box(wide);
    let mut narrow: [f32; 8] =
        std::array::from_fn(|at| (wide[at] + wide[at + 8]) + (wide[at + 16] + wide[at + 24]));
    let ((a, a_rest), (b, b_rest)) = (a_rest.as_chunks::<8>(), b_rest.as_chunks::<8>());
    for (a, b) in a.iter().zip(b) {
        for lane in 0..8 {
            narrow[lane] = step(narrow[lane], a[lane], b[lane]);
        }
    }
    let narrow = black_box(narrow);
    let four: [f32; 4] = std::array::from_fn(|at| narrow[at] + narrow[at + 4]);
    let whole = (four[0] + four[2]) + (four[1] + four[3]);
    a_rest.iter().zip(b_rest).fold(whole, |sum, (&x, &y)| step(sum, x, y))
}
