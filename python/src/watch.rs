//! Running the core with the GIL released, while Ctrl-C and progress reports still work.
//!
//! Python handles signals only on its main thread, so long work gets a thread of its own and the
//! caller wakes up now and then. All Python code runs on the caller's thread.

use std::sync::mpsc::{Receiver, RecvTimeoutError, channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::Duration;

use pyo3::prelude::*;
use qsrank::{Monitor, Stats};

use crate::errors::{Outcome, guarded};
use crate::logging;

/// How long a signal or a progress report may have to wait. Reasoned.
const POLL: Duration = Duration::from_millis(50);
/// Work of fewer multiply-adds ends within a fraction of a second, and stays on the caller's
/// thread. Reasoned.
const BRIEF: usize = 1 << 30;

/// The effort of work whose size is unknown.
pub const LONG: usize = usize::MAX;

/// The multiply-adds of comparing `vectors` with every row of `index`.
pub fn effort(index: &qsrank::Index, vectors: usize) -> usize {
    vectors.saturating_mul(index.len()).saturating_mul(index.dimensions())
}

/// Runs `work`, which cannot be cancelled, on this thread with the GIL released.
pub fn released<T: Send>(py: Python<'_>, work: impl FnOnce() -> Outcome<T> + Send) -> Outcome<T> {
    let outcome = py.detach(|| guarded(work));
    if outcome.is_err() {
        // Ctrl-C ends the wait for a file's lock with an error, which it then replaces.
        py.check_signals()?;
    }
    logging::deliver(py)?;
    outcome
}

/// Ties one piece of work to Ctrl-C, and to a `qsrank.Monitor` if the caller gave one.
pub struct Watch {
    monitor: Monitor,
    observer: Option<Py<PyAny>>,
    /// The progress that the observer has not yet heard of.
    news: Arc<Mutex<Option<(u64, u64)>>>,
}

impl Watch {
    pub fn new(observer: Option<Bound<'_, PyAny>>) -> PyResult<Self> {
        let (mut monitor, news) = (Monitor::new(), Arc::new(Mutex::new(None)));
        if let Some(observer) = &observer {
            let news = Arc::clone(&news);
            monitor = monitor.on_progress(move |done, total| {
                *news.lock().unwrap_or_else(PoisonError::into_inner) = Some((done, total));
            });
            if observer.call_method0("_start")?.is_truthy()? {
                monitor = monitor.with_stats();
            }
        }
        Ok(Self { monitor, observer: observer.map(Bound::unbind), news })
    }

    pub fn monitor(&self) -> &Monitor {
        &self.monitor
    }

    /// Runs `work`, which takes about `effort` multiply-adds and must heed the monitor it gets.
    pub fn run<T: Send>(
        &self,
        py: Python<'_>,
        effort: usize,
        work: impl FnOnce(&Monitor) -> Outcome<T> + Send,
    ) -> Outcome<T> {
        if effort < BRIEF && self.observer.is_none() {
            return released(py, || work(&self.monitor));
        }
        self.run_beside(py, work, || Ok(()))
    }

    /// Runs `work` on a thread of its own, and `meanwhile` on this one, which keeps the GIL. A
    /// failure of `meanwhile` cancels the work.
    pub fn run_beside<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&Monitor) -> Outcome<T> + Send,
        meanwhile: impl FnOnce() -> Outcome<()>,
    ) -> Outcome<T> {
        let monitor = &self.monitor;
        thread::scope(|scope| {
            let (sender, mut receiver) = channel::<()>();
            let worker = thread::Builder::new()
                .name("qsrank".into())
                .spawn_scoped(scope, move || {
                    let outcome = guarded(|| work(monitor));
                    drop(sender);
                    outcome
                })
                .map_err(PyErr::from)?;
            let waited = meanwhile()
                .inspect_err(|_| monitor.cancel())
                .and_then(|()| Ok(self.receive(py, &mut receiver)?));
            let outcome = py.detach(|| worker.join());
            waited?;
            self.finish(py)?;
            outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        })
    }

    /// Waits for the next item, or for the sender to hang up. An exception cancels the work.
    pub fn receive<T: Send>(
        &self,
        py: Python<'_>,
        receiver: &mut Receiver<T>,
    ) -> PyResult<Option<T>> {
        loop {
            let receiver = &mut *receiver;
            let received = py.detach(move || receiver.recv_timeout(POLL));
            self.poll(py).inspect_err(|_| self.monitor.cancel())?;
            if !matches!(received, Err(RecvTimeoutError::Timeout)) {
                return Ok(received.ok());
            }
        }
    }

    /// Hands the statistics of the finished work to the observer.
    pub fn finish(&self, py: Python<'_>) -> PyResult<()> {
        let Some(observer) = &self.observer else { return Ok(()) };
        let Stats { device, planning, upload, project, score, scan, refine, collect, .. } =
            self.monitor.stats();
        let stages = [project, score, scan, refine, collect]
            .map(|stage| (stage.time.as_secs_f64(), stage.survivors, stage.operations));
        let stats = (device, planning.as_secs_f64(), upload.as_secs_f64(), stages);
        observer.call_method1(py, "_finish", stats).map(drop)
    }

    fn poll(&self, py: Python<'_>) -> PyResult<()> {
        py.check_signals()?;
        logging::deliver(py)?;
        let Some(observer) = &self.observer else { return Ok(()) };
        let news = self.news.lock().unwrap_or_else(PoisonError::into_inner).take();
        observer.call_method1(py, "_poll", (news,)).map(drop)
    }
}
