//! The hashing methods.

use numpy::{IntoPyArray, PyArray1};
use pyo3::prelude::*;
use qsrank::hashing::{self, RankedSearch, Ranking};

use crate::arrays::{self, Column, HitArrays, Matrix};
use crate::errors::{Failure, Outcome};
use crate::index::Index;
use crate::watch::{LONG, Watch, effort, released};

#[pyclass(frozen, module = "qsrank._native")]
pub struct Ranker {
    ranker: hashing::Ranker,
    /// The most effort that one query takes.
    effort: usize,
}

#[pymethods]
impl Ranker {
    #[new]
    fn new(
        py: Python<'_>,
        index: &Index,
        bucket_bits: usize,
        rank_bits: usize,
        monitor: Option<Bound<'_, PyAny>>,
    ) -> Outcome<Self> {
        let builder = hashing::Ranker::builder().bucket_bits(bucket_bits).rank_bits(rank_bits);
        let ranker = Watch::new(monitor)?
            .run(py, LONG, |monitor| Ok(builder.monitor(monitor).build(&index.0)?))?;
        let effort = effort(&index.0, 1).saturating_add(1 << ranker.bucket_bits());
        Ok(Self { ranker, effort })
    }

    fn bits(&self) -> (usize, usize) {
        (self.ranker.bucket_bits(), self.ranker.rank_bits())
    }

    #[expect(clippy::too_many_arguments)]
    fn search<'py>(
        &self,
        queries: Matrix<'py>,
        radius: f32,
        ranking: &str,
        buckets: usize,
        candidates: usize,
        max_hits: Option<usize>,
        monitor: Option<Bound<'py, PyAny>>,
    ) -> Outcome<HitArrays<'py>> {
        let ranking = match ranking {
            "qsrank" => Ranking::QsRank,
            "hamming" => Ranking::Hamming,
            _ => {
                let message = format!("unknown ranking {ranking:?}; use qsrank or hamming");
                return Err(Failure::invalid(message));
            }
        };
        let (py, vectors) = (queries.py(), arrays::vectors(&queries)?);
        let effort = self.effort.saturating_mul(vectors.len());
        let hits = Watch::new(monitor)?.run(py, effort, |monitor| {
            let search = self.ranker.search(vectors, radius).ranking(ranking).monitor(monitor);
            let search = search.buckets(buckets).candidates(candidates);
            Ok(max_hits.into_iter().fold(search, RankedSearch::max_hits).run()?)
        })?;
        Ok(arrays::hits(py, hits))
    }

    fn project<'py>(&self, vectors: Matrix<'py>) -> Outcome<Column<'py, f32>> {
        let (py, vectors) = (vectors.py(), arrays::vectors(&vectors)?);
        Ok(PyArray1::from_slice(py, released(py, || Ok(self.ranker.project(vectors)?))?.values()))
    }

    fn codes<'py>(&self, vectors: Matrix<'py>) -> Outcome<Column<'py, u32>> {
        let (py, vectors) = (vectors.py(), arrays::vectors(&vectors)?);
        let codes = released(py, || Ok(self.ranker.codes(vectors)?))?;
        Ok(PyArray1::from_iter(py, codes.iter().flatten().copied()))
    }

    fn log_scores<'py>(&self, queries: Matrix<'py>, radius: f32) -> Outcome<Column<'py, f32>> {
        let (py, queries) = (queries.py(), arrays::vectors(&queries)?);
        Ok(released(py, || Ok(self.ranker.log_scores(queries, radius)?))?.into_pyarray(py))
    }
}
