//! An open data set, and what the user is told about it.

use std::collections::HashMap;

use qsrank::Vectors;
use qsrank::io::{self, Reader};

use super::{Batch, Rounding};
use crate::console::{self, Progress};
use crate::failure::{Failure, Outcome};

/// Values read between two updates of the progress bar, and the most rows.
const STEP_VALUES: usize = 1 << 20;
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

/// The position of the next row, and whether it is not among the `missing`.
fn presence(missing: &[usize]) -> impl FnMut() -> bool {
    let (mut row, mut missing) = (0, missing.iter().peekable());
    move || {
        row += 1;
        missing.next_if(|&&at| at == row - 1).is_none()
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
        };
        input.tell();
        input
    }

    pub fn name(&self) -> &str {
        self.reader.dataset().name()
    }

    pub fn note(&self, note: impl std::fmt::Display) {
        console::say(format_args!("note: {}: {note}", self.name()));
    }

    /// The names of the coordinates, if each has a column. Mere positions say nothing.
    pub fn coordinates(&self) -> Vec<String> {
        let columns = self.reader.columns();
        let named = columns.len() > 1 && columns.iter().any(|name| name.parse::<u64>().is_err());
        if named { columns } else { Vec::new() }
    }

    /// Has the coordinates come in the order of `wanted`, those of the file `other`.
    pub(super) fn match_columns(&mut self, other: &str, wanted: &[String]) {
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
    pub(super) fn note_positions(&self, index: &str) {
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
    fn next_raw(&mut self, rows: usize) -> Outcome<Option<io::Batch>> {
        let mut batch = self.reader.next_batch(rows)?;
        self.tell();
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
        batch.iter_mut().for_each(|batch| self.rounding.measure(batch, &mut self.printed));
        Ok(batch)
    }

    /// Those of the next `rows` rows that have a vector, which may be none.
    pub fn next(&mut self, rows: usize) -> Outcome<Option<Batch>> {
        let (mut all, first) = (Gathered::default(), self.rows);
        let Some(batch) = self.next_raw(rows)? else { return Ok(None) };
        all.append(self, first, batch)?;
        all.finish(self).map(Some)
    }

    /// All rows not yet read.
    pub fn rest(&mut self) -> Outcome<Batch> {
        self.gather(|_| Ok(()))?.finish(self)
    }

    /// All rows not yet read. `look` sees them as they come, and may take their names.
    pub fn gather(&mut self, mut look: impl FnMut(&mut io::Batch) -> Outcome) -> Outcome<Gathered> {
        let (mut all, progress) = (Gathered::default(), Progress::new("reading"));
        let step = STEP_VALUES.div_ceil(self.reader.dimensions().max(1)).min(STEP_ROWS);
        while let Some(mut batch) = self.next_raw(step)? {
            look(&mut batch)?;
            all.append(self, self.rows - batch.rows(), batch)?;
            progress.set(self.rows, self.reader.rows());
        }
        Ok(all)
    }
}

/// A [`Batch`] in the making.
#[derive(Default)]
pub struct Gathered {
    values: Vec<f32>,
    texts: Vec<String>,
    names: Vec<String>,
    pub numbers: Vec<u64>,
}

impl Gathered {
    fn append(&mut self, input: &Input, first: usize, mut batch: io::Batch) -> Outcome {
        let (rows, dim, missing) = (batch.rows(), batch.dimensions, &batch.missing);
        let mut is_present = presence(missing);
        self.numbers.extend((first as u64..).take(rows).filter(|_| is_present()));
        let mut is_present = presence(missing);
        self.names.extend(batch.names.into_iter().flatten().filter(|_| is_present()));
        let mut is_present = presence(missing);
        if dim == 0 {
            self.texts.extend(batch.cells.swap_remove(0).into_iter().filter(|_| is_present()));
        } else if self.values.is_empty() && missing.is_empty() {
            self.values = batch.values;
        } else {
            self.values.try_reserve(batch.values.len()).map_err(|_| {
                let name = input.name();
                Failure::new(format_args!(
                    "{name} does not fit in memory; `qsrank build` can index it"
                ))
            })?;
            let rows = batch.values.chunks(dim).filter(|_| is_present());
            rows.for_each(|row| self.values.extend_from_slice(row));
        }
        Ok(())
    }

    /// Puts the row at position `order[i]` at position `i`, in place. Names must have been taken.
    pub fn reorder(&mut self, mut order: Vec<usize>) {
        let dim = self.values.len() / order.len().max(1);
        for start in 0..order.len() {
            let mut at = start;
            while let from = std::mem::replace(&mut order[at], at)
                && from != start
                && from != at
            {
                self.numbers.swap(at, from);
                let (low, high) = self.values.split_at_mut(at.max(from) * dim);
                low[at.min(from) * dim..][..dim].swap_with_slice(&mut high[..dim]);
                if dim == 0 {
                    self.texts.swap(at, from);
                }
                at = from;
            }
        }
    }

    pub fn finish(self, input: &Input) -> Outcome<Batch> {
        let (Self { values, texts, names, numbers }, dim) = (self, input.reader.dimensions());
        Ok(Batch {
            file: input.name().into(),
            vectors: Vectors::new(values, dim.max(1))?,
            texts: (dim == 0).then_some(texts),
            names: (input.reader.has_names() && names.len() == numbers.len()).then_some(names),
            numbers,
        })
    }
}
