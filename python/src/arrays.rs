//! NumPy arrays to and from the core's types, without a copy.

use numpy::ndarray::Dimension;
use numpy::prelude::*;
use numpy::{Element, PyArray1, PyReadonlyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use qsrank::hashing::Candidates;
use qsrank::{Groups, Hits, IdLists, Vectors};

use crate::errors::{Failure, Outcome};
use crate::watch::released;

/// One vector a row, as `qsrank._arrays.as_vectors` returns them.
pub type Matrix<'py> = PyReadonlyArray2<'py, f32>;
pub type Column<'py, T> = Bound<'py, PyArray1<T>>;
/// Whether a result is exact, and its estimated recall.
pub type Recall = (bool, Option<f64>);
/// Offsets, ids and distances.
pub type HitArrays<'py> = (Column<'py, i64>, Column<'py, u64>, Column<'py, f32>, Recall);
/// Ids, the ids of their groups' kept rows, and the distances to those.
pub type GroupArrays<'py> = (Column<'py, u64>, Column<'py, u64>, Column<'py, f32>, Recall);

pub fn slice<'a, T: Element, D: Dimension>(
    array: &'a PyReadonlyArray<'_, T, D>,
) -> Outcome<&'a [T]> {
    let values = array.as_slice().ok().filter(|_| array.is_c_contiguous());
    values.ok_or_else(|| Failure::invalid("the array must be aligned and in C order"))
}

pub fn copied<T: Element + Clone>(
    array: Option<PyReadonlyArray1<'_, T>>,
) -> Outcome<Option<Vec<T>>> {
    array.map(|array| slice(&array).map(<[_]>::to_vec)).transpose()
}

pub fn vectors<'a>(matrix: &'a Matrix<'_>) -> Outcome<Vectors<'a>> {
    Ok(Vectors::new(slice(matrix)?, matrix.shape()[1])?)
}

/// The same in any type that rows are stored in. Halves come as their bits.
#[derive(FromPyObject)]
pub enum AnyMatrix<'py> {
    F32(Matrix<'py>),
    F16(PyReadonlyArray2<'py, u16>),
    U8(PyReadonlyArray2<'py, u8>),
    I8(PyReadonlyArray2<'py, i8>),
}

impl AnyMatrix<'_> {
    pub fn vectors(&self) -> Outcome<Vectors<'_>> {
        Ok(match self {
            Self::F32(rows) => return vectors(rows),
            Self::F16(rows) => Vectors::from_f16_bits(slice(rows)?, rows.shape()[1])?,
            Self::U8(rows) => Vectors::from_u8(slice(rows)?, rows.shape()[1])?,
            Self::I8(rows) => Vectors::from_i8(slice(rows)?, rows.shape()[1])?,
        })
    }
}

/// The lists of a search. A search for ids alone has no distances.
pub struct Lists(Vec<usize>, Vec<u64>, Vec<f32>, Recall);

impl From<Hits> for Lists {
    fn from(hits: Hits) -> Self {
        let recall = (hits.is_exact(), hits.estimated_recall());
        let (offsets, ids, distances) = hits.into_parts();
        Self(offsets, ids, distances, recall)
    }
}

impl From<IdLists> for Lists {
    fn from(lists: IdLists) -> Self {
        let recall = (lists.is_exact(), lists.estimated_recall());
        let (offsets, ids) = lists.into_parts();
        Self(offsets, ids, Vec::new(), recall)
    }
}

/// With scores in place of distances.
impl From<Candidates> for Lists {
    fn from(candidates: Candidates) -> Self {
        let (offsets, ids, scores) = candidates.into_parts();
        Self(offsets, ids, scores, (false, None))
    }
}

pub fn hits(py: Python<'_>, lists: impl Into<Lists>) -> HitArrays<'_> {
    let Lists(offsets, ids, distances, recall) = lists.into();
    let offsets: Vec<i64> = offsets.into_iter().map(|offset| offset as i64).collect();
    (offsets.into_pyarray(py), ids.into_pyarray(py), distances.into_pyarray(py), recall)
}

pub fn groups<'py>(py: Python<'py>, groups: &Groups) -> GroupArrays<'py> {
    let members = || groups.members().iter();
    (
        PyArray1::from_iter(py, members().map(|member| member.id)),
        PyArray1::from_iter(py, members().map(|member| member.group)),
        PyArray1::from_iter(py, members().map(|member| member.distance)),
        (groups.is_exact(), groups.estimated_recall()),
    )
}

/// What `write` makes of an index of about `size` bytes.
pub fn written(
    py: Python<'_>,
    size: usize,
    write: impl FnOnce(&mut Vec<u8>) -> qsrank::Result<()> + Send,
) -> Outcome<Bound<'_, PyBytes>> {
    // The header and the padding between sections come on top of the index's own size.
    let mut bytes = reserved(size + (1 << 20))?;
    released(py, || Ok(write(&mut bytes)?))?;
    Ok(PyBytes::new_with(py, bytes.len(), |copy| {
        copy.copy_from_slice(&bytes);
        Ok(())
    })?)
}

/// An empty vector with room for `len` items, or `MemoryError`.
pub fn reserved<T>(len: usize) -> Outcome<Vec<T>> {
    let mut values = Vec::new();
    values.try_reserve_exact(len).map_err(|_| {
        let bytes = len.saturating_mul(size_of::<T>());
        pyo3::exceptions::PyMemoryError::new_err(format!("could not allocate {bytes} bytes"))
    })?;
    Ok(values)
}
