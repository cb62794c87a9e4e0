//! The per-pair work of `qsrank.sklearn`: an index proposes pairs, and the user's own values
//! decide and measure them in f64.

mod dbscan;
mod graph;
mod measure;

use numpy::prelude::*;
use numpy::{PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use qsrank::Metric;

use self::dbscan::Dbscan;
use self::measure::{Anchor, Distance};
use crate::arrays::{self, Column};
use crate::errors::{Failure, Outcome};
use crate::index::Index;
use crate::watch::{Watch, effort, released};

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Samples>()?;
    module.add_class::<graph::Graph>()
}

/// Where the user's values are: in an array, or in an index that holds them without loss.
#[derive(FromPyObject)]
enum Source {
    Index(Py<Index>),
    Array(Py<PyArray2<f64>>),
}

/// The samples that an estimator was fitted to.
#[pyclass(frozen, module = "qsrank._native")]
pub struct Samples {
    source: Source,
    metric: Metric,
}

impl Samples {
    fn with_rows<T>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(Fitted<'_>) -> Outcome<T>,
    ) -> Outcome<T> {
        let metric = self.metric;
        match &self.source {
            Source::Index(index) => {
                let index = &index.get().0;
                let (len, dimensions) = (index.len(), index.dimensions());
                work(Fitted { values: Values::Index(index), len, dimensions, metric })
            }
            Source::Array(array) => {
                let array: PyReadonlyArray2<'_, f64> = array.bind(py).readonly();
                let (len, dimensions) = (array.shape()[0], array.shape()[1]);
                work(Fitted {
                    values: Values::Array(arrays::slice(&array)?),
                    len,
                    dimensions,
                    metric,
                })
            }
        }
    }
}

#[pymethods]
impl Samples {
    #[new]
    fn new(source: Source, metric: &str) -> Outcome<Self> {
        match metric.parse()? {
            metric @ (Metric::L2 | Metric::Cosine) => Ok(Self { source, metric }),
            other => {
                let fault = format!("the estimators cannot measure {other} in float64");
                Err(qsrank::Error::InvalidArgument(fault).into())
            }
        }
    }

    /// For each sample, the first one with the same values.
    fn originals<'py>(&self, py: Python<'py>) -> Outcome<Column<'py, i64>> {
        let originals = |rows: Fitted<'_>| {
            let mut all = arrays::reserved(rows.len)?;
            for id in 0..rows.len as u64 {
                all.push(rows.get(id)?);
            }
            let firsts = qsrank::bindings::originals(all.len(), |at| all[at].bytes())?;
            Ok(Vec::from_iter(firsts.into_iter().map(i64::from)))
        };
        Ok(self.with_rows(py, |rows| released(py, || originals(rows)))?.into_pyarray(py))
    }

    /// Each sample's cluster or -1, and whether it is a core sample. See [`Dbscan`].
    fn dbscan<'py>(
        &self,
        index: &Bound<'py, Index>,
        radii: (f32, f32),
        eps: f64,
        min_samples: usize,
        weights: Option<PyReadonlyArray1<'py, f64>>,
        recall: f64,
    ) -> Outcome<(Column<'py, i64>, Column<'py, bool>, arrays::Recall)> {
        let (py, index) = (index.py(), &index.get().0);
        let weights = weights.as_ref().map(arrays::slice).transpose()?;
        let dbscan = Dbscan { index, radii, eps, min_samples, weights, recall };
        let clusters = self.with_rows(py, |rows| {
            // A pair costs far more than its few multiply-adds where dimensions are few.
            let effort = effort(index, index.len()).saturating_mul(16);
            Watch::new(None)?.run(py, effort, |monitor| dbscan.run(rows, monitor))
        })?;
        let labels = clusters.labels().iter().map(|label| label.map_or(-1, i64::from));
        let recall = (clusters.is_exact(), clusters.estimated_recall());
        Ok((PyArray1::from_iter(py, labels), PyArray1::from_slice(py, clusters.is_core()), recall))
    }
}

#[derive(Clone, Copy)]
enum Values<'a> {
    Index(&'a qsrank::Index),
    Array(&'a [f64]),
}

/// The samples, borrowed for work without the GIL.
#[derive(Clone, Copy)]
struct Fitted<'a> {
    values: Values<'a>,
    len: usize,
    dimensions: usize,
    metric: Metric,
}

impl<'a> Fitted<'a> {
    fn get(&self, id: u64) -> Outcome<Row<'a>> {
        let start = id as usize * self.dimensions;
        let row = match self.values {
            Values::Index(index) => index.get(id).map(Row::Single),
            Values::Array(values) => values.get(start..start + self.dimensions).map(Row::Double),
        };
        row.ok_or_else(|| Failure::invalid(format!("there is no fitted sample {id}")))
    }
}

#[derive(Clone, Copy)]
enum Row<'a> {
    Single(&'a [f32]),
    Double(&'a [f64]),
}

impl Row<'_> {
    fn distance<A: Copy + Into<f64>>(self, from: &Anchor<'_, A>) -> Distance {
        match self {
            Self::Single(row) => from.distance(row),
            Self::Double(row) => from.distance(row),
        }
    }

    fn bytes(self) -> Vec<u8> {
        // Adding 0 turns -0 into 0.
        match self {
            Self::Single(row) => row.iter().flat_map(|x| (x + 0.0).to_ne_bytes()).collect(),
            Self::Double(row) => row.iter().flat_map(|x| (x + 0.0).to_ne_bytes()).collect(),
        }
    }
}
