//! The core's streaming calls, which push, as something that Python can pull from.

use std::sync::mpsc::{Receiver, sync_channel};
use std::sync::{Mutex, PoisonError};
use std::thread::{self, JoinHandle};

use numpy::IntoPyArray;
use pyo3::prelude::*;
use qsrank::{Error, Monitor};

use crate::arrays::{self, Column, HitArrays, Lists};
use crate::errors::{Failure, Outcome, guarded};
use crate::watch::Watch;

/// Lists, after the query or the row that each belongs to.
type Run = (Vec<u64>, Lists);
type Runs = Receiver<Outcome<Run>>;
/// Hands over a run, once the reader asks for it.
pub type Give<'a> = &'a dyn Fn(Vec<u64>, Lists) -> Outcome<()>;

/// The owners of a run that has the lists of `len` queries from `first` on.
pub fn positions(first: usize, len: usize) -> Vec<u64> {
    (first as u64..).take(len).collect()
}

/// Work on a thread of its own, which stays one run ahead of its reader and stops when dropped.
#[pyclass(module = "qsrank._native")]
pub struct Stream {
    /// The mutex is only there because a Python object must be `Sync`.
    running: Option<(Mutex<Runs>, JoinHandle<()>)>,
    watch: Watch,
    process: u32,
    /// Outlives the thread, which may read its memory.
    _input: Option<Py<PyAny>>,
}

impl Stream {
    pub fn start(
        watch: Watch,
        input: Option<Py<PyAny>>,
        work: impl FnOnce(&Monitor, Give<'_>) -> Outcome<()> + Send + 'static,
    ) -> PyResult<Self> {
        let ((sender, receiver), monitor) = (sync_channel(0), watch.monitor().clone());
        let thread = thread::Builder::new().name("qsrank".into()).spawn(move || {
            let give = |owners, lists| {
                sender.send(Ok((owners, lists))).map_err(|_| Failure::from(Error::Cancelled))
            };
            if let Err(failure) = guarded(|| work(&monitor, &give)) {
                // A reader that has gone has no use for the error.
                let _ = sender.send(Err(failure));
            }
        })?;
        let running = Some((Mutex::new(receiver), thread));
        Ok(Self { running, watch, process: std::process::id(), _input: input })
    }
}

#[pymethods]
impl Stream {
    fn take<'py>(
        &mut self,
        py: Python<'py>,
    ) -> Outcome<Option<(Column<'py, u64>, HitArrays<'py>)>> {
        if self.process != std::process::id() {
            return Err(Failure::invalid("a stream cannot be continued in a forked child"));
        }
        let Some((receiver, _)) = &mut self.running else { return Ok(None) };
        let receiver = receiver.get_mut().unwrap_or_else(PoisonError::into_inner);
        let Some((owners, lists)) = self.watch.receive(py, receiver)?.transpose()? else {
            self.close(py);
            self.watch.finish(py)?;
            return Ok(None);
        };
        Ok(Some((owners.into_pyarray(py), arrays::hits(py, lists))))
    }

    fn close(&mut self, py: Python<'_>) {
        py.detach(|| self.stop());
    }
}

impl Stream {
    fn stop(&mut self) {
        let Some((receiver, thread)) = self.running.take() else { return };
        if self.process != std::process::id() {
            // The thread stayed behind in the parent.
            return std::mem::forget((receiver, thread));
        }
        self.watch.monitor().cancel();
        drop(receiver);
        // The thread catches its own panics.
        let _ = thread.join();
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.stop();
    }
}
