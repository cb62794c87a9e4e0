//! An open data set, and what the user is told about it.

use std::collections::HashMap;

use crate::Storage;
use crate::io::{self, Reader};

use super::fit::Fit;
use crate::Result;
use crate::monitor::NOTE;
use crate::rounding::{EVIDENCE, Rounding};

/// Values read between two updates of the progress bar, and the most rows. Reasoned.
const STEP_VALUES: usize = 1 << 18;
const STEP_ROWS: usize = 1 << 14;

pub struct Input {
    pub reader: Reader,
    /// How many of the reader's notes the user has seen.
    told: usize,
    /// Where each coordinate stands here, if another file has them in another order.
    order: Option<Vec<usize>>,
    /// The rows read so far, and those of them without a vector.
    pub rows: usize,
    missing: usize,
    ended: bool,
    rounding: Rounding,
    /// Whether the values have shown themselves to be printed from f32.
    printed: bool,
    /// The type in which rows are held, and what refuses those that do not fit it.
    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    pub storage: Storage,
    fit: Option<Fit>,
}

/// Columns as a message names them: all of a few, and the ends of many.
fn listed(columns: &[String]) -> String {
    const ENDS: usize = 3;
    let quoted = |names: &[String]| {
        names.iter().map(|name| format!("{name:?}")).collect::<Vec<_>>().join(", ")
    };
    match columns.len() {
        1 => format!("column {}", quoted(columns)),
        count if count <= 3 * ENDS => format!("columns {}", quoted(columns)),
        count => format!(
            "columns {}, ..., {}",
            quoted(&columns[..ENDS]),
            quoted(&columns[count - ENDS..])
        ),
    }
}

impl Input {
    pub fn new(reader: Reader, rounding: Rounding) -> Self {
        let mut input = Self {
            reader,
            told: 0,
            order: None,
            rows: 0,
            missing: 0,
            ended: false,
            rounding,
            printed: false,
            storage: Storage::F32,
            fit: None,
        };
        input.tell();
        input
    }

    /// Holds the rows as `storage`, and refuses a value that does not fit.
    pub fn stored_as(self, storage: Storage) -> Self {
        Self { storage, fit: (storage != Storage::F32).then(|| Fit::new(storage)), ..self }
    }

    pub fn name(&self) -> &str {
        self.reader.dataset().name()
    }

    pub fn note(&self, note: impl std::fmt::Display) {
        log::info!(target: NOTE, "{}: {note}", self.name());
    }

    /// The names of the coordinates, if each has a column. Mere positions say nothing.
    pub fn coordinates(&self) -> Vec<String> {
        let columns = self.reader.columns();
        let named = columns.len() > 1 && columns.iter().any(|name| name.parse::<u64>().is_err());
        if named { columns } else { Vec::new() }
    }

    /// Has the coordinates come in the order of `wanted`, those of the file `other`.
    pub fn match_columns(&mut self, other: &str, wanted: &[String]) {
        let own = self.coordinates();
        if own == wanted || own.len() != wanted.len() {
            return;
        }
        let order = |key: fn(&str) -> String| {
            let mut places: HashMap<_, usize> = own.iter().map(|name| key(name)).zip(0..).collect();
            wanted.iter().map(|name| places.remove(&key(name))).collect::<Option<_>>()
        };
        self.order = order(str::to_owned).or_else(|| order(str::to_lowercase));
        match self.order {
            Some(_) => {
                self.note(format_args!("the columns are matched by name to those of {other}"))
            }
            None => self.note(format_args!(
                "{} are matched by position to {} of {other}",
                listed(&own),
                listed(wanted)
            )),
        }
    }

    /// Says so if the coordinates have names, which those of an `index` lack.
    pub fn note_positions(&self, index: &str) {
        if let own @ [_, ..] = &self.coordinates()[..] {
            let own = listed(own);
            self.note(format_args!(
                "{own} are matched by position, as {index} does not name its own"
            ));
        }
    }

    fn tell(&mut self) {
        self.reader.notes()[self.told..].iter().for_each(|note| self.note(note));
        self.told = self.reader.notes().len();
    }

    fn summarise(&self) {
        let (rows, dim, columns) = (self.rows, self.reader.dimensions(), self.reader.columns());
        let mut sources = Vec::from_iter((!columns.is_empty()).then(|| listed(&columns)));
        if let files @ 2.. = self.reader.dataset().shards().len() {
            sources.push(format!("{files} files"));
        }
        let what = if dim > 0 { format!("rows of {dim} dimensions") } else { "texts".into() };
        // One plain array, or one file of lines, leaves the reader nothing to decide.
        use io::Format::{Bvecs, Fbin, Fvecs, I8bin, Lines, Npy, U8bin};
        if !sources.is_empty() {
            self.note(format_args!("read {rows} {what} from {}", sources.join(" of ")));
        } else if !matches!(
            self.reader.format(),
            Npy | Fvecs | Bvecs | Fbin | U8bin | I8bin | Lines
        ) {
            self.note(format_args!("read {rows} {what}"));
        }
        if self.missing > 0 {
            let what = if dim > 0 { "a vector" } else { "a text" };
            self.note(format_args!("passed over {} of {rows} rows without {what}", self.missing));
        }
    }

    /// The next rows as the reader gives them, with the coordinates in order.
    pub fn next_raw(&mut self, rows: usize) -> Result<Option<io::Batch>> {
        let mut batch = self.reader.next_batch(rows)?;
        self.tell();
        if let Some((fit, batch)) = self.fit.as_mut().zip(batch.as_ref()) {
            fit.check(batch, self.rows, &self.reader)?;
        }
        let (count, missing) = batch.as_ref().map_or((0, 0), |at| (at.rows(), at.missing.len()));
        (self.rows, self.missing) = (self.rows + count, self.missing + missing);
        if count < rows && !std::mem::replace(&mut self.ended, true) {
            self.summarise();
        }
        if let Some((batch, order)) = batch.as_mut().zip(self.order.as_ref()) {
            for values in [&mut batch.values].into_iter().chain(&mut batch.rounding_errors) {
                let rows = values.chunks(order.len());
                *values = rows.flat_map(|row| order.iter().map(|&at| row[at])).collect();
            }
        }
        if let Some(batch) = &mut batch {
            let errors = batch.rounding_errors.take().unwrap_or_default();
            let io::Batch { values, dimensions, missing, .. } = batch;
            self.rounding.measure(values, &errors, *dimensions, missing, &mut self.printed);
        }
        Ok(batch)
    }

    /// The rows to read while the length of their texts is unknown: only enough to judge rounding by.
    pub fn first_step(&self) -> usize {
        EVIDENCE.checked_div(self.reader.dimensions()).unwrap_or(0) + 1
    }

    /// The rows to read after `batch`, so that they take a few megabytes however long their texts are.
    pub fn step_after(&self, batch: &io::Batch) -> usize {
        let bytes: usize = batch.cells.iter().chain(&batch.names).flatten().map(String::len).sum();
        (STEP_VALUES * batch.rows()).div_ceil(bytes.max(1)).min(self.step()).min(8 * batch.rows())
    }

    /// The rows to read at a time, between two reports of progress.
    pub fn step(&self) -> usize {
        STEP_VALUES.div_ceil(self.reader.dimensions().max(1)).min(STEP_ROWS)
    }
}
