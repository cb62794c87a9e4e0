//! Collects the rows that have a vector or a text.

use std::collections::TryReserveError;

use crate::{Storage, io};

use super::{Input, Numbered, Values};
use crate::cli::console::Progress;
use crate::cli::failure::{Failure, Outcome};

/// The `rows` whose positions are not among the `missing`.
fn present<T>(rows: impl Iterator<Item = T>, missing: &[usize]) -> impl Iterator<Item = T> {
    let mut missing = missing.iter().peekable();
    rows.enumerate().filter(move |(at, _)| missing.next_if_eq(&at).is_none()).map(|(_, row)| row)
}

/// A [`Numbered`] in the making.
struct Gathered {
    values: Values,
    texts: Vec<String>,
    names: Vec<String>,
    numbers: Vec<u64>,
}

impl Gathered {
    pub(super) fn new(input: &Input) -> Self {
        let (texts, names, numbers) = Default::default();
        Self {
            values: Values::new(input.storage, input.reader.dimensions()),
            texts,
            names,
            numbers,
        }
    }

    pub(super) fn append(&mut self, input: &Input, first: usize, mut batch: io::Batch) -> Outcome {
        let (rows, dim, missing) = (batch.rows(), batch.dimensions, &batch.missing);
        self.numbers.extend(present((first as u64..).take(rows), missing));
        self.names.extend(present(batch.names.take().into_iter().flatten(), missing));
        if dim == 0 {
            self.texts.extend(present(batch.cells.swap_remove(0).into_iter(), missing));
            return Ok(());
        }
        self.append_values(batch).map_err(|_| {
            let name = input.name();
            Failure::new(format_args!("{name} does not fit in memory; `qsrank build` can index it"))
        })
    }

    fn append_values(&mut self, batch: io::Batch) -> Result<(), TryReserveError> {
        if batch.missing.is_empty() {
            return self.values.take(batch.values);
        }
        let mut rows = present(batch.values.chunks(batch.dimensions), &batch.missing);
        rows.try_for_each(|row| self.values.push(row))
    }

    pub fn finish(self, input: &Input) -> Numbered {
        let (Self { values, texts, names, numbers }, dim) = (self, input.reader.dimensions());
        Numbered {
            file: input.name().into(),
            values,
            texts: (dim == 0).then_some(texts),
            names: (input.reader.has_names() && names.len() == numbers.len()).then_some(names),
            numbers,
        }
    }
}

impl Input {
    /// Those of the next `rows` rows that have a vector, which may be none.
    pub fn next(&mut self, rows: usize) -> Outcome<Option<Numbered>> {
        let (mut all, first) = (Gathered::new(self), self.rows);
        let step = if self.storage == Storage::F32 { rows } else { self.step() };
        while let left @ 1.. = first + rows - self.rows
            && let Some(batch) = self.next_raw(step.min(left))?
        {
            all.append(self, self.rows - batch.rows(), batch)?;
        }
        Ok((self.rows > first).then(|| all.finish(self)))
    }

    /// All rows not yet read.
    pub fn rest(&mut self) -> Outcome<Numbered> {
        let (mut all, progress) = (Gathered::new(self), Progress::new("reading"));
        while let Some(batch) = self.next_raw(self.step())? {
            all.append(self, self.rows - batch.rows(), batch)?;
            progress.set(self.rows, self.reader.rows());
        }
        Ok(all.finish(self))
    }
}
