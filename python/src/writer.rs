//! Writing an index file from more rows than fit in memory.

use std::path::PathBuf;

use pyo3::prelude::*;
use qsrank::IndexWriter;

use crate::arrays::AnyMatrix;
use crate::engine::Engine;
use crate::errors::{Failure, Outcome};
use crate::watch::{LONG, Watch, released};

#[pyclass(module = "qsrank._native")]
pub struct Writer {
    writer: Option<IndexWriter>,
    watch: Watch,
}

fn closed() -> Failure {
    Failure::invalid("this writer is closed")
}

#[pymethods]
impl Writer {
    #[new]
    #[expect(clippy::too_many_arguments)]
    fn new(
        py: Python<'_>,
        path: PathBuf,
        dimensions: usize,
        metric: &str,
        storage: Option<&str>,
        memory_budget: usize,
        engine: &Engine,
        seed: u64,
        monitor: Option<Bound<'_, PyAny>>,
    ) -> Outcome<Self> {
        let watch = Watch::new(monitor)?;
        let builder = crate::index::builder(metric, storage)?.device(engine.0.clone());
        let builder = builder.seed(seed).monitor(watch.monitor());
        let writer = released(py, || Ok(builder.writer(path, dimensions, memory_budget)?))?;
        Ok(Self { writer: Some(writer), watch })
    }

    fn batch_size(&self) -> Outcome<usize> {
        Ok(self.writer.as_ref().ok_or_else(closed)?.batch_size())
    }

    fn push(
        &mut self,
        py: Python<'_>,
        rows: AnyMatrix<'_>,
        names: Option<Vec<String>>,
    ) -> Outcome<()> {
        let (writer, vectors) = (self.writer.as_mut().ok_or_else(closed)?, rows.vectors()?);
        released(py, || match names {
            Some(names) => Ok(writer.push_named(vectors, &names)?),
            None => Ok(writer.push(vectors)?),
        })
    }

    fn finish(&mut self, py: Python<'_>) -> Outcome<()> {
        let writer = self.writer.take().ok_or_else(closed)?;
        self.watch.run(py, LONG, |_| Ok(writer.finish()?))
    }

    fn is_open(&self) -> bool {
        self.writer.is_some()
    }

    /// Deletes the temporary files.
    fn discard(&mut self) {
        self.writer = None;
    }
}
