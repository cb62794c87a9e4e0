//! The library's deduplication.

use std::path::PathBuf;
use std::sync::mpsc::{Sender, channel};

use numpy::PyArray1;
use pyo3::prelude::*;
use qsrank::bindings::{self, Which};
use qsrank::hashing::{HashIndex, Method};
use qsrank::{Dedup, Verdict};

use crate::arrays::Column;
use crate::engine::Engine;
use crate::errors::Outcome;
use crate::sources::{self, Request, Source};
use crate::watch::{LONG, Watch};

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Verdicts>()?;
    module.add_class::<sources::Files>()?;
    module.add_class::<sources::Embeddings>()?;
    module.add_function(wrap_pyfunction!(sources::index_metric, module)?)?;
    module.add_function(wrap_pyfunction!(parse_size, module)?)?;
    module.add_function(wrap_pyfunction!(report, module)?)?;
    module.add_function(wrap_pyfunction!(sources::index_kind, module)?)?;
    module.add_function(wrap_pyfunction!(sources::key_column, module)?)?;
    module.add_function(wrap_pyfunction!(sources::spare, module)?)
}

/// The attributes of `qsrank._verdicts.Job`.
#[derive(FromPyObject)]
struct Job<'py> {
    rows: Source<'py>,
    against: Option<Source<'py>>,
    radius: Option<f32>,
    similarity: Option<f64>,
    within: Vec<String>,
    seen: Option<PathBuf>,
    metric: Option<String>,
    by_minhash: bool,
    recall: Option<f64>,
    rule: String,
    keep: String,
    memory: Option<usize>,
    engine: Bound<'py, Engine>,
    monitor: Option<Bound<'py, PyAny>>,
}

impl Job<'_> {
    fn core(&self, requests: &Sender<Request>) -> Outcome<Dedup<'_>> {
        let rows = self.rows.core(requests)?;
        let mut job = match (self.radius, self.similarity) {
            (Some(radius), _) => Dedup::new(rows, radius),
            (_, Some(similarity)) => Dedup::with_similarity(rows, similarity),
            _ => Dedup::without_radius(rows),
        };
        job = self.within.iter().fold(job, Dedup::within);
        job = self.seen.iter().fold(job, Dedup::seen);
        if let Some(other) = &self.against {
            job = job.against(other.core(requests)?);
        }
        if let Some(metric) = &self.metric {
            job = job.metric(metric.parse()?);
        }
        if self.by_minhash {
            job = job.method(HashIndex::builder(Method::MinHash));
        }
        job = self.recall.into_iter().fold(job, Dedup::recall);
        job = self.memory.into_iter().fold(job, Dedup::memory);
        let engine = self.engine.get().0.clone();
        Ok(job.rule(self.rule.parse()?).keep(self.keep.parse()?).device(engine))
    }

    /// Runs `work` on the job, which takes about this `effort`. Any encoder runs on this thread.
    fn run<T: Send>(
        &self,
        py: Python<'_>,
        effort: usize,
        work: impl FnOnce(Dedup<'_>) -> qsrank::Result<T> + Send,
    ) -> Outcome<T> {
        let (requests, mut asked) = channel();
        let (core, watch) = (self.core(&requests)?, Watch::new(self.monitor.clone())?);
        // The job holds the other senders, so the requests end with it.
        drop(requests);
        let work = |monitor: &_| Ok(work(core.monitor(monitor))?);
        if !self.against.iter().chain([&self.rows]).any(Source::has_encoder) {
            return watch.run(py, effort, work);
        }
        let watch = &watch;
        watch.run_beside(py, work, move || {
            while let Some(request) = watch.receive(py, &mut asked)? {
                request.serve(py)?;
            }
            Ok(())
        })
    }

    fn effort(&self) -> Outcome<usize> {
        if self.seen.is_some() {
            return Ok(LONG);
        }
        let (own, each) = self.rows.size()?;
        let others = self.against.as_ref().map(Source::size).transpose()?;
        let all = own.saturating_add(others.map_or(0, |(rows, _)| rows));
        Ok(all.saturating_mul(all).saturating_mul(each))
    }
}

#[pyclass(frozen, module = "qsrank._native")]
/// With what counted as a duplicate, in words.
struct Verdicts(qsrank::Verdicts, String);

#[pymethods]
impl Verdicts {
    /// Runs a `job`.
    #[new]
    fn new(py: Python<'_>, job: Job<'_>) -> Outcome<Self> {
        job.run(py, job.effort()?, |core| Ok(Self(core.run()?, bindings::criterion(&core))))
    }

    fn criterion(&self) -> &str {
        &self.1
    }

    /// The names and texts of the dropped rows' `own`, and those of their `matches`, by their headings.
    fn shown(
        &self,
        py: Python<'_>,
        job: Job<'_>,
        own: bool,
        matches: bool,
    ) -> Outcome<Vec<(&'static str, Vec<String>)>> {
        job.run(py, LONG, |core| bindings::shown(&core, &self.0, [own, matches]))
    }

    /// Whether each row is kept, its rival, and the distance to that. A kept row is its own rival,
    /// or has none `against` another set unless it has been added to that.
    fn columns<'py>(
        &self,
        py: Python<'py>,
        against: bool,
    ) -> (Column<'py, bool>, Column<'py, i64>, Column<'py, f32>) {
        let rivals = || {
            self.0.iter().map(|own| match own.rival {
                Some(rival) => (rival.id as i64, rival.distance),
                None if against => own.added_as.map_or((-1, f32::NAN), |id| (id as i64, 0.0)),
                None => (own.id as i64, 0.0),
            })
        };
        (
            PyArray1::from_iter(py, self.0.iter().map(|own| own.rival.is_none())),
            PyArray1::from_iter(py, rivals().map(|rival| rival.0)),
            PyArray1::from_iter(py, rivals().map(|rival| rival.1)),
        )
    }

    /// Of the rows that are `kept`, or else of the others.
    fn ids<'py>(&self, py: Python<'py>, kept: bool) -> Column<'py, u64> {
        let is_wanted = |own: &Verdict| own.rival.is_none() == kept;
        PyArray1::from_iter(py, self.0.iter().filter(is_wanted).map(|own| own.id))
    }

    fn estimated_recall(&self) -> Option<f64> {
        self.0.estimated_recall()
    }

    fn write(
        &self,
        py: Python<'_>,
        kept: bool,
        path: PathBuf,
        monitor: Option<Bound<'_, PyAny>>,
    ) -> Outcome<()> {
        let which = if kept { Which::Kept } else { Which::Dropped };
        Watch::new(monitor)?.run(py, LONG, |at| Ok(bindings::write(&self.0, which, &path, at)?))
    }
}

#[pyfunction]
fn report(py: Python<'_>, job: Job<'_>, verdicts: Option<&Verdicts>) -> Outcome<String> {
    job.run(py, LONG, |core| core.report(verdicts.map(|verdicts| &verdicts.0)))
}

#[pyfunction]
fn parse_size(text: &str) -> Outcome<usize> {
    Ok(bindings::parse_size(text)?)
}
