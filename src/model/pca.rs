//! The leading principal axes of a sample.
//!
//! Exactness rests on the axes being orthonormal, never on their being principal. They always
//! leave through a Householder QR in f64, which is orthonormal whatever the rank of its input.

use nalgebra::DMatrix;
use rand::RngExt;
use rayon::prelude::*;

use super::product::{Axes, View};

/// Directions carried beyond those wanted, which speeds up the last ones' convergence. Reasoned.
const SPARE: usize = 16;
/// Rounds of subspace iteration. More change the variance captured by under 0.1%. The source is
/// not on record.
const ROUNDS: usize = 3;

/// The `count` axes of most variance in the centred `points`, as the columns of a matrix.
pub(crate) fn leading_axes(points: &[f32], dim: usize, count: usize, seed: u64) -> DMatrix<f64> {
    let mut basis = DMatrix::identity(dim, dim.min(count + SPARE));
    if basis.ncols() < dim {
        let mut random = super::random(seed);
        basis.apply(|entry: &mut f64| *entry = random.random_range(-1.0..1.0));
        for _ in 0..ROUNDS {
            basis = scatter_times(points, &basis).qr().q();
        }
    }
    let small = basis.transpose() * scatter_times(points, &basis);
    let small = (&small + small.transpose()) / small.amax().max(f64::MIN_POSITIVE);
    let axes = match small.try_symmetric_eigen(1e-12, 100_000) {
        Some(eigen) if eigen.eigenvectors.iter().all(|entry| entry.is_finite()) => {
            let mut order: Vec<usize> = (0..basis.ncols()).collect();
            order.sort_by(|&a, &b| eigen.eigenvalues[b].total_cmp(&eigen.eigenvalues[a]));
            basis * eigen.eigenvectors.select_columns(&order[..count])
        }
        _ => DMatrix::identity(dim, count),
    };
    axes.qr().q()
}

/// `axes` followed by further orthonormal columns, up to a basis of the whole space.
pub(super) fn completed(axes: DMatrix<f64>) -> DMatrix<f64> {
    // The columns that one task takes. Reasoned.
    const STRIP: usize = 64;
    let dim = axes.nrows();
    let reflections = axes.qr();
    let mut transposed = DMatrix::<f64>::identity(dim, dim);
    transposed.as_mut_slice().par_chunks_mut(STRIP * dim).for_each(|strip| {
        let columns = strip.len() / dim;
        reflections.q_tr_mul(&mut nalgebra::DMatrixViewMut::from_slice(strip, dim, columns));
    });
    transposed.transpose()
}

/// The first `count` coordinate axes, as consecutive rows.
pub(crate) fn identity(dim: usize, count: usize) -> Vec<f32> {
    rounded(&DMatrix::identity(dim, count))
}

/// The columns of `axes` as consecutive f32 rows.
pub(crate) fn rounded(axes: &DMatrix<f64>) -> Vec<f32> {
    axes.iter().map(|&entry| entry as f32).collect()
}

/// `XᵀX · basis` for the rows `X` of `points`, without forming `XᵀX`.
fn scatter_times(points: &[f32], basis: &DMatrix<f64>) -> DMatrix<f64> {
    // A fixed split, added up in order, keeps the result the same on any number of threads.
    const PARTS: usize = 8;
    let (dim, count) = basis.shape();
    let values = rounded(basis);
    let rows = (points.len() / dim).div_ceil(PARTS).max(256);
    let parts: Vec<Vec<f32>> = (points.par_chunks(rows * dim))
        .map(|part| {
            let coordinates = Axes { values: &values, dim }.project(part);
            View::new(&coordinates, count).transposed().times(View::new(part, dim))
        })
        .collect();
    let entries = (0..dim * count).map(|at| parts.iter().map(|part| f64::from(part[at])).sum());
    DMatrix::from_iterator(dim, count, entries)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn assert_orthonormal(axes: &DMatrix<f64>) {
        let error = axes.transpose() * axes - DMatrix::identity(axes.ncols(), axes.ncols());
        assert!(error.amax() < 1e-12, "off by {}", error.amax());
    }

    #[test]
    fn finds_planted_axes_in_order() {
        for dim in [20, 300] {
            let mut random = crate::model::random(1);
            let spread = |at| [(7, 30.0), (2, 10.0), (11, 4.0)].iter().find(|p| p.0 == at).copied();
            let points: Vec<f32> = (0..2000 * dim)
                .map(|at| random.random_range(-1.0..1.0) * spread(at % dim).map_or(0.3, |p| p.1))
                .collect();
            let axes = leading_axes(&points, dim, 8, 0);
            for (axis, planted) in [7, 2, 11].into_iter().enumerate() {
                assert!(axes[(planted, axis)].abs() > 0.99);
            }
        }
    }

    #[test]
    fn axes_are_orthonormal_at_any_rank() {
        let dim = 150;
        let line: Vec<f32> =
            (0..9 * dim).map(|at| (at / dim) as f32 * (at % dim % 3) as f32).collect();
        for points in [&[0.0; 300][..], &line[dim..2 * dim], &line] {
            for count in [32, dim] {
                let axes = leading_axes(points, dim, count, 0);
                assert_orthonormal(&axes);
                let whole = completed(axes.clone());
                assert_orthonormal(&whole);
                assert!((whole.columns(0, count).abs() - axes.abs()).amax() < 1e-12);
            }
        }
    }
}
