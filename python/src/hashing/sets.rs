//! Python's sets of tokens, read when they are needed.

use std::sync::OnceLock;
use std::sync::mpsc::{SyncSender, sync_channel};
use std::thread;

use pyo3::exceptions::{PyMemoryError, PyOverflowError, PyTypeError, PyUnicodeError};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList, PyString};
use qsrank::hashing;

use crate::errors::{Failure, Outcome, guarded};
use crate::watch::released;

/// The sets that are read before they go to be signed. Their tokens stay in a cache.
const CHUNK: usize = 512;
/// The chunks that may wait to be signed, and so may delay an error or Ctrl-C.
const AHEAD: usize = 4;
/// The tokens between two looks for Ctrl-C, which an iterator written in C never takes.
const BETWEEN_SIGNALS: usize = 1 << 16;

#[pyclass(frozen, module = "qsrank._native")]
pub struct Sets {
    list: Py<PyList>,
    role: String,
    all: OnceLock<hashing::Sets>,
}

#[pymethods]
impl Sets {
    /// From a list of iterables of strings, bytes or whole numbers.
    #[new]
    fn new(list: Py<PyList>, role: String) -> Self {
        Self { list, role, all: OnceLock::new() }
    }
}

impl Sets {
    pub fn all(&self, py: Python<'_>) -> Outcome<&hashing::Sets> {
        if let Some(all) = self.all.get() {
            return Ok(all);
        }
        let all = self.read(py, 0, self.list.bind(py).len())?;
        Ok(self.all.get_or_init(|| all))
    }

    /// Reading takes longer than signing and needs the GIL, so the two overlap.
    pub fn signatures(&self, py: Python<'_>, hasher: &hashing::Hasher) -> Outcome<Vec<u32>> {
        let count = self.list.bind(py).len();
        if count <= CHUNK {
            let all = self.all(py)?;
            return released(py, || Ok(hasher.hash(all)?));
        }
        let mut signatures = Vec::new();
        (signatures.try_reserve_exact(count * hasher.tables() * hasher.functions()))
            .map_err(|_| PyMemoryError::new_err(format!("no room for {count} signatures")))?;
        let (sender, chunks) = sync_channel::<hashing::Sets>(AHEAD);
        let sign = move || {
            for chunk in chunks {
                signatures.extend(hasher.hash(&chunk)?);
            }
            Ok(signatures)
        };
        thread::scope(|scope| {
            let worker = thread::Builder::new().name("qsrank".into());
            let worker = worker.spawn_scoped(scope, || guarded(sign)).map_err(PyErr::from)?;
            let read = self.send(py, count, sender);
            let join = || worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            read.and(released(py, join))
        })
    }

    fn send(&self, py: Python<'_>, count: usize, sender: SyncSender<hashing::Sets>) -> Outcome<()> {
        for first in (0..count).step_by(CHUNK) {
            let chunk = self.read(py, first, CHUNK.min(count - first))?;
            if py.detach(|| sender.send(chunk).is_err()) {
                // The worker has stopped, and gives its reason when it is joined.
                break;
            }
        }
        Ok(())
    }

    /// Up to `count` sets, from number `first` on.
    fn read(&self, py: Python<'_>, first: usize, count: usize) -> Outcome<hashing::Sets> {
        let (mut all, mut tokens) = (hashing::Sets::new(), Vec::new());
        for (at, set) in (first..).zip(self.list.bind(py).get_slice(first, first + count)) {
            let wrong = |what: String| Failure::invalid(format!("{} {at} {what}", self.role));
            let mut add = |item: &Bound<'_, PyAny>| {
                let unfit = |error| match rule_broken(py, &error) {
                    Some(rule) => wrong(format!("holds {item:?}; {rule}")),
                    None => error.into(),
                };
                token(item).map(|token| tokens.push(token)).map_err(unfit)
            };
            if let Ok(list) = set.cast_exact::<PyList>() {
                // A tuple lends its items, which saves three calls into Python for each.
                list.to_tuple().iter_borrowed().try_for_each(|item| add(&item))?;
            } else if set.is_instance_of::<PyString>() || set.is_instance_of::<PyBytes>() {
                return Err(wrong("is one text among sets; give either texts or sets".into()));
            } else {
                let items = set.try_iter().map_err(|error| match error {
                    _ if error.is_instance_of::<PyTypeError>(py) => {
                        wrong(format!("is {set:?}, not a set"))
                    }
                    _ => error.into(),
                })?;
                for (read, item) in (1usize..).zip(items) {
                    add(&item?)?;
                    if read.is_multiple_of(BETWEEN_SIGNALS) {
                        py.check_signals()?;
                    }
                }
            }
            all.push(tokens.drain(..));
            py.check_signals()?;
        }
        Ok(all)
    }
}

#[inline]
fn token(item: &Bound<'_, PyAny>) -> PyResult<u64> {
    if let Ok(text) = item.cast_exact::<PyString>().or_else(|_| item.cast::<PyString>()) {
        return text.to_str().map(hashing::Sets::token);
    }
    if let Ok(bytes) = item.cast::<PyBytes>() {
        return Ok(hashing::Sets::token(bytes.as_bytes()));
    }
    match item.extract::<u64>() {
        Err(error) if error.is_instance_of::<PyOverflowError>(item.py()) => {
            item.extract().map(i64::cast_unsigned)
        }
        number => number,
    }
}

/// What an `error` of `token` says about the item. `None` if it came from the caller's own code.
#[cold]
fn rule_broken(py: Python<'_>, error: &PyErr) -> Option<&'static str> {
    if error.is_instance_of::<PyUnicodeError>(py) {
        return Some("a string must be valid Unicode, without lone surrogates");
    }
    (error.is_instance_of::<PyTypeError>(py) || error.is_instance_of::<PyOverflowError>(py))
        .then_some("tokens are strings, bytes or 64-bit integers")
}
