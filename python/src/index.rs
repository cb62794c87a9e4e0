//! Building, updating, reading and storing an index.

use std::path::PathBuf;

use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use qsrank::IndexBuilder;

use crate::arrays::{self, AnyMatrix, Column};
use crate::engine::Engine;
use crate::errors::{Failure, Outcome};
use crate::watch::{Watch, released};

/// Projecting a row takes about this many multiply-adds for each of its values.
const ENCODING: usize = 256;

/// One state of an index. An update returns the next state, which shares the rows, so searches
/// on other threads need no lock and an interrupted update changes nothing.
#[pyclass(frozen, module = "qsrank._native")]
pub struct Index(pub qsrank::Index);

fn missing(id: u64) -> Failure {
    Failure::invalid(format!("the index has no row with the id {id}"))
}

pub fn builder(metric: &str, storage: Option<&str>) -> Outcome<IndexBuilder> {
    let builder = qsrank::Index::builder().metric(metric.parse()?);
    Ok(storage.map(str::parse).transpose()?.into_iter().fold(builder, IndexBuilder::storage))
}

impl Index {
    /// Runs `read`. Damaged rows look absent to it, so damage overrules whatever it says.
    fn checked<T: Send>(
        &self,
        py: Python<'_>,
        read: impl FnOnce() -> Outcome<T> + Send,
    ) -> Outcome<T> {
        released(py, || {
            let outcome = read();
            self.0.check()?;
            outcome
        })
    }
}

#[pymethods]
impl Index {
    /// An index without rows.
    #[new]
    fn new(
        py: Python<'_>,
        dimensions: usize,
        metric: &str,
        storage: Option<&str>,
        seed: u64,
    ) -> Outcome<Self> {
        let builder = builder(metric, storage)?.seed(seed);
        released(py, || Ok(Self(builder.build(qsrank::Vectors::new(Vec::new(), dimensions)?)?)))
    }

    fn on(&self, engine: &Engine) -> Self {
        let mut next = self.0.clone();
        next.set_device(engine.0.clone());
        Self(next)
    }

    fn __len__(&self) -> usize {
        self.0.len()
    }

    fn dimensions(&self) -> usize {
        self.0.dimensions()
    }

    fn metric(&self) -> String {
        self.0.metric().to_string()
    }

    fn storage(&self) -> String {
        self.0.storage().to_string()
    }

    fn size_in_bytes(&self) -> usize {
        self.0.size_in_bytes()
    }

    fn has_names(&self) -> bool {
        self.0.has_names()
    }

    fn has(&self, py: Python<'_>, id: u64) -> Outcome<bool> {
        self.checked(py, || Ok(self.0.vector(id).is_some()))
    }

    fn ids<'py>(&self, py: Python<'py>) -> Outcome<Column<'py, u64>> {
        Ok(self.checked(py, || Ok(self.0.ids()))?.into_pyarray(py))
    }

    /// The values of these rows, one after the other.
    fn get<'py>(
        &self,
        py: Python<'py>,
        ids: PyReadonlyArray1<'py, u64>,
    ) -> Outcome<Column<'py, f32>> {
        let ids = arrays::slice(&ids)?;
        let values = self.checked(py, || {
            let mut values = arrays::reserved(ids.len().saturating_mul(self.0.dimensions()))?;
            for &id in ids {
                values.extend_from_slice(&self.0.vector(id).ok_or_else(|| missing(id))?);
            }
            Ok(values)
        })?;
        Ok(values.into_pyarray(py))
    }

    fn names(&self, py: Python<'_>, ids: PyReadonlyArray1<'_, u64>) -> Outcome<Vec<Option<&str>>> {
        let ids = arrays::slice(&ids)?;
        let name =
            |&id: &u64| self.0.vector(id).map(|_| self.0.name(id)).ok_or_else(|| missing(id));
        self.checked(py, || ids.iter().map(name).collect())
    }

    fn add<'py>(
        &self,
        py: Python<'py>,
        rows: AnyMatrix<'py>,
        ids: Option<PyReadonlyArray1<'py, u64>>,
        names: Option<Vec<String>>,
        monitor: Option<Bound<'py, PyAny>>,
    ) -> Outcome<(Self, Column<'py, u64>)> {
        let (rows, ids) = (rows.vectors()?, ids.as_ref().map(arrays::slice).transpose()?);
        // Any addition can make the index refit itself.
        let effort = (rows.len() + self.0.len()).saturating_mul(ENCODING * self.0.dimensions());
        let (next, ids) = Watch::new(monitor)?.run(py, effort, |monitor| {
            let mut next = self.0.clone();
            let mut insert = next.insert(&rows).monitor(monitor);
            if let Some(ids) = ids {
                insert = insert.ids(ids.iter().copied());
            }
            if let Some(names) = names {
                insert = insert.names(names);
            }
            let ids = insert.run()?;
            Ok((next, ids))
        })?;
        Ok((Self(next), ids.into_pyarray(py)))
    }

    fn remove(&self, py: Python<'_>, ids: PyReadonlyArray1<'_, u64>) -> Outcome<Self> {
        let (ids, mut next) = (arrays::slice(&ids)?, self.0.clone());
        self.checked(py, || Ok(next.remove(ids)?))?;
        Ok(Self(next))
    }

    fn subset(&self, py: Python<'_>, ids: PyReadonlyArray1<'_, u64>) -> Outcome<Self> {
        let ids = arrays::slice(&ids)?;
        self.checked(py, || Ok(Self(self.0.subset(ids)?)))
    }

    fn compact(&self, py: Python<'_>) -> Outcome<Self> {
        let mut next = self.0.clone();
        released(py, || Ok(next.compact()?))?;
        Ok(Self(next))
    }

    fn suggest_radius(&self, py: Python<'_>, neighbors: f64) -> Outcome<f32> {
        released(py, || Ok(self.0.suggest_radius(neighbors)?))
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> Outcome<()> {
        released(py, || Ok(self.0.save(path)?))
    }

    #[staticmethod]
    fn load(py: Python<'_>, path: PathBuf) -> Outcome<Self> {
        released(py, || Ok(Self(qsrank::Index::load(path)?)))
    }

    #[staticmethod]
    fn is_index_file(py: Python<'_>, path: PathBuf) -> Outcome<bool> {
        released(py, || Ok(qsrank::Index::is_index_file(path)))
    }

    fn verify(&self, py: Python<'_>) -> Outcome<()> {
        released(py, || Ok(self.0.verify()?))
    }

    /// Under the file's lock, replaces its index by what `change` makes of it.
    #[staticmethod]
    fn update_file(py: Python<'_>, path: PathBuf, change: Py<PyAny>) -> Outcome<()> {
        let change = |index: &mut qsrank::Index| {
            Python::attach(|py| {
                let next = change.bind(py).call1((Self(index.clone()),))?;
                *index = next.cast::<Self>().map_err(PyErr::from)?.get().0.clone();
                Ok(())
            })
        };
        released(py, || qsrank::Index::update_file(path, change))
    }

    fn as_bytes<'py>(&self, py: Python<'py>) -> Outcome<Bound<'py, PyBytes>> {
        arrays::written(py, self.0.size_in_bytes(), |out| self.0.write_to(out))
    }

    #[staticmethod]
    fn from_bytes(py: Python<'_>, bytes: &[u8]) -> Outcome<Self> {
        released(py, || Ok(Self(qsrank::Index::from_bytes(bytes)?)))
    }
}
