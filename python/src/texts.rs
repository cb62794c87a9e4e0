//! The library's joining of texts, for tables in memory.

use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyFloat, PyInt, PyIterator, PyMapping, PyString};
use qsrank::bindings::{self, Cell, Joiner};

use crate::errors::{Failure, Outcome};

/// The text of each row of some named `columns`, or `None`. Errors call a row by its `role`.
#[pyfunction]
pub fn join_texts<'py>(
    py: Python<'py>,
    columns: Vec<(Option<String>, Vec<Bound<'py, PyAny>>)>,
    role: &str,
) -> Outcome<Vec<Option<Bound<'py, PyString>>>> {
    let (mut joiner, mut texts) = (Joiner::default(), Vec::new());
    for row in 0..columns.iter().map(|(_, cells)| cells.len()).min().unwrap_or(0) {
        py.check_signals()?;
        let failure = |at: usize, cause: &dyn std::fmt::Display| {
            let column = columns[at].0.as_ref().map(|name| format!(", column {name}"));
            Failure::invalid(format!("{role} {row}{}: {cause}", column.unwrap_or_default()))
        };
        let cell = |at: usize| cell(&columns[at].1[row], 0).map_err(|cause| failure(at, &cause));
        let cells: Vec<Cell> = (0..columns.len()).map(cell).collect::<Outcome<_>>()?;
        let text = joiner.join(cells).map_err(|(at, cause)| failure(at, &cause))?;
        texts.push(text.map(|text| PyString::new(py, &text)));
    }
    Joiner::default().tell(joiner).iter().for_each(|note| log::warn!("{note}"));
    crate::logging::deliver(py)?;
    Ok(texts)
}

/// Whether an object with fields of these `names` is a message of a chat.
#[pyfunction]
pub fn is_message(names: Vec<String>) -> bool {
    bindings::is_message(&names)
}

fn cell(value: &Bound<'_, PyAny>, depth: usize) -> PyResult<Cell> {
    if depth > Cell::MAX_DEPTH {
        let cause = format!("it is nested over {} deep", Cell::MAX_DEPTH);
        return Err(Failure::invalid(cause).into());
    }
    let inner = |value: &Bound<'_, PyAny>| cell(value, depth + 1);
    let field = |(name, value): (Bound<'_, PyAny>, Bound<'_, PyAny>)| {
        Ok((name.str()?.to_str()?.to_owned(), inner(&value)?))
    };
    let list = |items: Bound<'_, PyIterator>| items.map(|at| inner(&at?)).collect::<PyResult<_>>();
    Ok(if let Ok(text) = value.cast::<PyString>() {
        Cell::Text(text.to_str()?.into())
    } else if value.is_none() {
        Cell::Null
    } else if let Ok(fields) = value.cast::<PyDict>() {
        // A copy, since converting a value may run code that changes the original.
        Cell::Fields(fields.copy()?.iter().map(field).collect::<PyResult<_>>()?)
    } else if let Ok(float) = value.cast::<PyFloat>().map(|float| float.value()) {
        // This is how pandas and NumPy say null.
        if float.is_nan() { Cell::Null } else { Cell::Number(float.to_string()) }
    } else if value.is_instance_of::<PyInt>() {
        Cell::Number(
            value.extract::<i128>().map_or_else(|_| value.to_string(), |at| at.to_string()),
        )
    } else if let Ok(bytes) = value.cast::<PyBytes>() {
        Cell::of_bytes(bytes.as_bytes())
    } else if let Ok(fields) = value.cast::<PyMapping>() {
        let fields = fields.items()?.iter().map(|item| field(item.extract()?));
        Cell::Fields(fields.collect::<PyResult<_>>()?)
    } else if let Ok(items) = value.try_iter() {
        Cell::List(list(items)?)
    } else if value.hasattr("item")? {
        // One of NumPy's scalars.
        inner(&value.call_method0("item")?)?
    } else if value.hasattr("tobytes")? {
        // An image of Pillow's, whose printed form does not show its content.
        Cell::Bytes(value.call_method0("tobytes")?.cast::<PyBytes>()?.as_bytes().into())
    } else {
        Cell::Number(value.str()?.to_str()?.into())
    })
}
