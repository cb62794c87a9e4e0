//! Reads Parquet a page at a time: one column of lists, or a column for each coordinate.

mod leaf;
mod pages;
mod schema;

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::batch::{Rows, Shape};
use super::columns::{self, Column, Kind, Roles};
use super::origin::Origin;
use super::source::Source;
use super::text::number;
use super::{Batch, ReadOptions};
use crate::Result;
use leaf::Leaf;
use pages::ParquetFile;

/// About this many values are decoded at a time.
const STEP_VALUES: usize = 1 << 18;

struct Parquet {
    file: ParquetFile,
    columns: Vec<Column>,
    roles: Roles,
    dimensions: usize,
    /// The open columns of the current row group.
    values: Vec<Leaf>,
    names: Option<Leaf>,
    next_group: usize,
    left_in_group: usize,
    next_row: usize,
}

/// Runs a call into the `parquet` crate, which panics on some damaged files.
fn guarded<T>(origin: &Origin, call: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(call))
        .unwrap_or_else(|_| Err(origin.error("is a damaged Parquet file: it cannot be decoded")))
}

pub(super) fn open(
    source: Source,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Box<dyn Rows>> {
    let origin = source.origin.clone();
    guarded(&origin, || {
        let file = ParquetFile::open(source)?;
        let mut columns = schema::columns(file.schema());
        if options.column.is_some() || columns.iter().all(|column| column.kind != Kind::Vector) {
            find_vectors_in_text(&file, &mut columns)?;
        }
        let roles = columns::choose(&columns, options, notes).map_err(|why| origin.error(why))?;
        let dimensions = match roles.packed {
            true => first_length(&file, &columns[roles.values[0]])?,
            false => roles.values.len(),
        };
        let dimensions = origin.dimensions(None, dimensions as u64)?;
        Ok(Box::new(Parquet {
            file,
            columns,
            roles,
            dimensions,
            values: Vec::new(),
            names: None,
            next_group: 0,
            left_in_group: 0,
            next_row: 0,
        }) as Box<dyn Rows>)
    })
}

/// A column with its first row read, unless the file has no rows.
fn first_row(file: &ParquetFile, column: &Column) -> Result<Option<Leaf>> {
    let Some(group) = file.group_rows.iter().position(|&rows| rows > 0) else { return Ok(None) };
    let mut leaf = Leaf::open(file, group, column)?;
    leaf.read(0, 1)?;
    Ok(Some(leaf))
}

/// Marks the text columns that hold "[0.1, 0.2]", as a converted CSV file has them.
fn find_vectors_in_text(file: &ParquetFile, columns: &mut [Column]) -> Result<()> {
    for column in columns.iter_mut().filter(|column| column.kind == Kind::Text) {
        let text = first_row(file, column)?.and_then(|leaf| leaf.first_text());
        if text.is_some_and(|text| text.starts_with('[') && number::is_vector(&text)) {
            column.kind = Kind::Vector;
        }
    }
    Ok(())
}

fn first_length(file: &ParquetFile, column: &Column) -> Result<usize> {
    let leaf = first_row(file, column)?;
    leaf.ok_or_else(|| file.origin.error("has no rows, so the length of its vectors is unknown"))?
        .first_length()
}

impl Parquet {
    /// Moves to a row group that has rows left, and says whether there is one.
    fn advance(&mut self) -> Result<bool> {
        while self.left_in_group == 0 {
            let group = self.next_group;
            let Some(&rows) = self.file.group_rows.get(group) else { return Ok(false) };
            self.values.clear();
            if rows > 0 {
                let open = |&at: &usize| Leaf::open(&self.file, group, &self.columns[at]);
                self.values = self.roles.values.iter().map(open).collect::<Result<_>>()?;
                self.names = self.roles.names.as_ref().map(open).transpose()?;
            }
            (self.next_group, self.left_in_group) = (group + 1, rows);
        }
        Ok(true)
    }

    fn append(&mut self, rows: usize, batch: &mut Batch) -> Result<()> {
        batch.reserve(rows)?;
        let start = batch.values.len();
        if self.roles.packed {
            self.values[0].read(self.next_row, rows)?;
            self.values[0].append_vectors(self.dimensions, &mut batch.values)?;
        } else {
            batch.values.resize(start + rows * self.dimensions, 0.0);
            let mut column = Vec::with_capacity(rows);
            for (offset, leaf) in self.values.iter_mut().enumerate() {
                column.clear();
                leaf.read(self.next_row, rows)?;
                leaf.append_vectors(1, &mut column)?;
                let slots = batch.values[start + offset..].iter_mut().step_by(self.dimensions);
                slots.zip(&column).for_each(|(slot, &value)| *slot = value);
            }
        }
        if let (Some(leaf), Some(names)) = (&mut self.names, &mut batch.names) {
            leaf.read(self.next_row, rows)?;
            leaf.append_names(names)?;
        }
        self.next_row += rows;
        self.left_in_group -= rows;
        Ok(())
    }
}

impl Rows for Parquet {
    fn shape(&self) -> Shape {
        let rows = Some(self.file.group_rows.iter().sum());
        Shape { dimensions: self.dimensions, rows, named: self.roles.names.is_some() }
    }

    fn read(&mut self, max_rows: usize, batch: &mut Batch, _: &mut Vec<String>) -> Result<()> {
        guarded(&self.file.origin.clone(), || {
            while batch.rows() < max_rows && self.advance()? {
                let step = STEP_VALUES.div_ceil(self.dimensions).min(self.left_in_group);
                self.append(step.min(max_rows - batch.rows()), batch)?;
            }
            Ok(())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_an_error() {
        let result: Result<()> = guarded(&Origin("a.parquet".into()), || panic!("in the decoder"));
        assert!(result.unwrap_err().to_string().starts_with("a.parquet: is a damaged Parquet"));
    }
}
