//! Python's sets of tokens, read when they are needed.

use std::sync::OnceLock;
use std::sync::mpsc::{Sender, channel};

use pyo3::exceptions::{PyMemoryError, PyOverflowError, PyTypeError, PyUnicodeError};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList, PyString};
use qsrank::{Monitor, hashing};

use crate::errors::{Failure, Outcome};
use crate::watch::{Watch, released};

/// The sets that are read before they go to be signed. Their tokens stay in a cache. Reasoned.
const CHUNK: usize = 512;
/// The tokens between two looks for Ctrl-C, which an iterator written in C never takes. Reasoned.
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
        let (sender, chunks) = channel::<hashing::Sets>();
        let sign = move |monitor: &Monitor| {
            for chunk in chunks.iter().take_while(|_| !monitor.is_cancelled()) {
                signatures.extend(hasher.hash(&chunk)?);
            }
            Ok(signatures)
        };
        Watch::new(None)?.run_beside(py, sign, || self.send(py, count, sender))
    }

    fn send(&self, py: Python<'_>, count: usize, sender: Sender<hashing::Sets>) -> Outcome<()> {
        for first in (0..count).step_by(CHUNK) {
            if sender.send(self.read(py, first, CHUNK.min(count - first))?).is_err() {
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
            let checked = |item: &Bound<'_, PyAny>| {
                token(item).map_err(|error| match rule_broken(py, &error) {
                    Some(rule) => wrong(format!("holds {item:?}; {rule}")),
                    None => error.into(),
                })
            };
            if let Ok(list) = set.cast_exact::<PyList>() {
                // A tuple lends its items, which saves three calls into Python for each.
                for item in list.to_tuple().iter_borrowed() {
                    tokens.push(match plain_word(&item) {
                        Some(token) => token,
                        None => checked(&item)?,
                    });
                }
            } else if set.is_instance_of::<PyString>() || set.is_instance_of::<PyBytes>() {
                return Err(wrong("is one text among sets; give either texts or sets".into()));
            } else {
                let items = set.try_iter().map_err(|error| {
                    if error.is_instance_of::<PyTypeError>(py) {
                        wrong(format!("is {set:?}, not a set"))
                    } else {
                        error.into()
                    }
                })?;
                for (read, item) in (1usize..).zip(items) {
                    tokens.push(checked(&item?)?);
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

/// `token` for its commonest case, without the cost of carrying an error.
#[inline]
fn plain_word(item: &Bound<'_, PyAny>) -> Option<u64> {
    item.cast_exact::<PyString>().ok()?.to_str().ok().map(hashing::Sets::token)
}

fn token(item: &Bound<'_, PyAny>) -> PyResult<u64> {
    if let Ok(text) = item.cast::<PyString>() {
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
