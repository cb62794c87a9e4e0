//! Hash functions on their own, and ranking codes.

use numpy::prelude::*;
use numpy::{PyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use qsrank::hashing::{self, Codes};

use super::input::{Input, Recipe};
use super::theory::Collision;
use crate::arrays::{self, Column, HitArrays, Matrix};
use crate::errors::Outcome;
use crate::watch::{LONG, Watch, released};

#[pyclass(frozen, module = "qsrank._native")]
pub struct Hasher(pub hashing::Hasher);

#[pymethods]
impl Hasher {
    #[new]
    fn new(py: Python<'_>, recipe: &Recipe, rows: Input<'_>) -> Outcome<Self> {
        let rows = rows.items()?;
        let fit = |monitor: &_| Ok(Self(recipe.0.clone().monitor(monitor).fit(rows)?));
        Watch::new(None)?.run(py, LONG, fit)
    }

    /// The method, the distance, the dimensions, the tables, the functions and K1.
    fn shape(&self) -> (String, String, usize, usize, usize, Option<usize>) {
        let hasher = &self.0;
        let (method, distance) = (hasher.method().to_string(), hasher.metric().to_string());
        (
            method,
            distance,
            hasher.dimensions(),
            hasher.tables(),
            hasher.functions(),
            hasher.bucket_bits(),
        )
    }

    fn collision(&self) -> Option<Collision> {
        self.0.collision().map(Collision)
    }

    fn hash<'py>(&self, py: Python<'py>, items: Input<'py>) -> Outcome<Column<'py, u32>> {
        if let Input::Sets(sets) = &items {
            return Ok(sets.get().signatures(py, &self.0)?.into_pyarray(py));
        }
        let items = items.items()?;
        Ok(released(py, || Ok(self.0.hash(items)?))?.into_pyarray(py))
    }

    fn codes<'py>(&self, py: Python<'py>, items: Input<'py>) -> Outcome<Column<'py, u32>> {
        let items = items.items()?;
        Ok(PyArray1::from_slice(py, released(py, || Ok(self.0.codes(items)?))?.words()))
    }

    /// The coordinates, and how many each vector has.
    fn project<'py>(&self, vectors: Matrix<'py>) -> Outcome<(Column<'py, f32>, usize)> {
        let (py, vectors) = (vectors.py(), arrays::vectors(&vectors)?);
        let coordinates = released(py, || Ok(self.0.project(vectors)?))?;
        Ok((PyArray1::from_slice(py, coordinates.values()), coordinates.dimensions()))
    }

    fn log_scores<'py>(&self, queries: Matrix<'py>, radius: f32) -> Outcome<Column<'py, f32>> {
        let (py, queries) = (queries.py(), arrays::vectors(&queries)?);
        Ok(released(py, || Ok(self.0.log_scores(queries, radius)?))?.into_pyarray(py))
    }
}

#[pyfunction]
pub fn nearest_codes<'py>(
    rows: PyReadonlyArray2<'py, u32>,
    queries: PyReadonlyArray2<'py, u32>,
    k: usize,
) -> Outcome<HitArrays<'py>> {
    let codes = |words: &PyReadonlyArray2<'_, u32>| -> Outcome<_> {
        Ok(Codes::new(arrays::slice(words)?.to_vec(), 32 * words.shape()[1])?)
    };
    let (py, rows, queries) = (rows.py(), codes(&rows)?, codes(&queries)?);
    let nearest = |monitor: &_| Ok(rows.nearest_monitored(&queries, k, monitor)?);
    Ok(arrays::hits(py, Watch::new(None)?.run(py, LONG, nearest)?))
}
