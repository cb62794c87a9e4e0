//! A deduplication whose jobs Dask runs: the client drives it, and the workers work.

use std::cell::Cell;
use std::collections::HashMap;
use std::sync::Arc;

use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use qsrank::bindings::{self, Job, Ledger, Note, Workers};
use qsrank::{Error, Keep, Monitor};

use crate::arrays::{self, AnyMatrix, Column};
use crate::engine::Engine;
use crate::errors::{Failure, Outcome};
use crate::watch::{LONG, Watch, released};

type Words<'py> = PyReadonlyArray1<'py, u32>;
/// The positions of the rows that are dropped, those of their rivals, the distances to those, and
/// the estimated recall.
type Dropped<'py> = (Column<'py, u32>, Column<'py, u32>, Column<'py, f32>, Option<f64>);

#[pyclass(module = "qsrank._native")]
pub struct Outline(bindings::Outline);

#[pymethods]
impl Outline {
    #[new]
    fn new(dimensions: usize, rows: (Option<usize>, usize), shard_rows: usize) -> Outcome<Self> {
        Ok(Self(bindings::Outline::new(dimensions, rows, shard_rows)?))
    }

    /// The column that `keep` names.
    #[staticmethod]
    fn key_column(keep: &str) -> Outcome<Option<String>> {
        Ok(match keep.parse()? {
            Keep::Min(column) | Keep::Max(column) => Some(column),
            _ => None,
        })
    }

    fn set_order(&mut self, order: Words<'_>) -> Outcome<()> {
        self.0.order = arrays::slice(&order)?.to_vec();
        Ok(())
    }

    /// `cells` yields a text for each row.
    fn give_turns(&mut self, keep: &str, cells: &Bound<'_, PyAny>) -> Outcome<()> {
        let mut failure = None;
        let texts = cells.try_iter()?.map_while(|cell| {
            cell.and_then(|cell| cell.extract::<String>())
                .map_err(|error| failure = Some(error))
                .ok()
        });
        let outcome = self.0.give_turns(&keep.parse()?, texts);
        failure.map_or(Ok(()), Err)?;
        crate::logging::deliver(cells.py())?;
        Ok(outcome?)
    }
}

#[pyclass(frozen, module = "qsrank._native")]
pub struct Terms(bindings::Terms);

#[pymethods]
impl Terms {
    #[new]
    fn new(metric: &str, radius: f32, rule: &str, seed: u64, engine: &Engine) -> Outcome<Self> {
        let (metric, rule, engine) = (metric.parse()?, rule.parse()?, engine.0.clone());
        Ok(Self(bindings::Terms { metric, radius, rule, seed, engine }))
    }

    /// `schedule` makes a `qsrank.dask._jobs.Phase` of each list of jobs.
    fn drive<'py>(
        &self,
        py: Python<'py>,
        outline: &Outline,
        recall: f64,
        schedule: Py<PyAny>,
    ) -> Outcome<Dropped<'py>> {
        let verdicts = released(py, || {
            let workers = Scheduled { schedule, failure: Cell::new(None) };
            let outcome = self.0.drive(&outline.0, recall, &workers, &Monitor::new());
            workers.failure.take().map_or_else(|| Ok(outcome?), Err)
        })?;
        let dropped = || verdicts.iter().filter_map(|own| Some((own.id, own.rival?)));
        Ok((
            PyArray1::from_iter(py, dropped().map(|(row, _)| row as u32)),
            PyArray1::from_iter(py, dropped().map(|(_, rival)| rival.id as u32)),
            PyArray1::from_iter(py, dropped().map(|(_, rival)| rival.distance)),
            verdicts.estimated_recall(),
        ))
    }

    /// The notes of the job with these `words`, given the positions and vectors of its selections.
    fn work<'py>(
        &self,
        py: Python<'py>,
        words: Words<'py>,
        selections: Vec<(Words<'py>, AnyMatrix<'py>)>,
    ) -> Outcome<Column<'py, u32>> {
        let (mut rows, mut vectors) = (Vec::new(), Vec::new());
        for (positions, values) in &selections {
            rows.push(arrays::slice(positions)?.to_vec());
            vectors.push(values.vectors()?);
        }
        let job = Job::from_words(arrays::slice(&words)?, rows).ok_or_else(|| {
            Failure::invalid(
                "a job is not understood; all machines need the same version of qsrank",
            )
        })?;
        let work = |monitor: &Monitor| Ok(self.0.work(&job, &vectors, monitor)?);
        let notes = Watch::new(None)?.run(py, LONG, work)?;
        Ok(PyArray1::from_slice(py, Note::to_words(&notes)))
    }
}

/// Hands jobs to Python. Its exception waits here while the library unwinds.
struct Scheduled {
    schedule: Py<PyAny>,
    failure: Cell<Option<Failure>>,
}

impl Workers for Scheduled {
    fn take_turns(&self) -> bool {
        false
    }

    fn run(&self, jobs: Vec<Job>, ledger: &mut dyn Ledger) -> qsrank::Result<()> {
        Python::attach(|py| self.in_waves(py, jobs, ledger)).map_err(|failure| {
            self.failure.set(Some(failure));
            Error::Cancelled
        })
    }
}

impl Scheduled {
    fn in_waves(&self, py: Python<'_>, jobs: Vec<Job>, ledger: &mut dyn Ledger) -> Outcome<()> {
        let (mut numbers, mut selections) = (HashMap::new(), Vec::new());
        let mut number = |rows: &Arc<Vec<u32>>| {
            *numbers.entry(Arc::as_ptr(rows)).or_insert_with(|| {
                selections.push(PyArray1::from_slice(py, rows));
                selections.len() - 1
            })
        };
        let needs =
            Vec::from_iter(jobs.iter().map(|job| Vec::from_iter(job.rows().map(&mut number))));
        let name = jobs.first().map(Job::name);
        let phase = self.schedule.bind(py).call1((name, selections, needs))?;
        let (wave, mut jobs) = (phase.getattr("wave")?.extract()?, jobs.into_iter());
        while jobs.len() > 0 {
            let words = Vec::from_iter(jobs.by_ref().take(wave).map(|mut job| {
                ledger.label(&mut job);
                job.to_words().into_pyarray(py)
            }));
            for notes in phase.call_method1("run", (words,))?.try_iter()? {
                let notes: Words<'_> = notes?.extract()?;
                let notes = Note::from_words(arrays::slice(&notes)?);
                // Dask's own threads need the GIL to keep their connections alive.
                py.detach(|| ledger.take(notes));
            }
        }
        Ok(())
    }
}
