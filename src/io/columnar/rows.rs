//! Opens a file of typed columns, and turns its cells into rows.

use super::cells::{self, Cells};
use super::key::Key;
use super::table::{Table, guarded};
use super::{codes, inspect, labelled};
use crate::columns::{Kind, Schema};
use crate::io::batch::{RowReader, Shape, Sink};
use crate::io::origin::{NOT_FINITE, Origin};
use crate::io::source::Source;
use crate::io::{Batch, Format, ReadOptions};
use crate::{Error, Result};

/// About this many values are decoded at a time, and at most this number of rows. Reasoned.
const STEP_VALUES: usize = 1 << 18;
const STEP_ROWS: usize = 1 << 14;
/// Chats may hold images, of which their texts show nothing.
const STEP_CHATS: usize = 1 << 7;

pub(in crate::io) fn table(source: Source, format: Format) -> Result<Box<dyn Table>> {
    open_table(source, format, false)
}

/// With `chats`, each list that may hold texts or messages is a column of that kind.
fn open_table(source: Source, format: Format, chats: bool) -> Result<Box<dyn Table>> {
    match format {
        Format::Parquet => {
            let table = crate::io::parquet::ParquetTable::open(source)?;
            Ok(Box::new(if chats { table.with_chats() } else { table }))
        }
        #[cfg(feature = "arrow")]
        Format::Arrow => {
            let table = crate::io::arrow::ArrowTable::open(source)?;
            Ok(Box::new(if chats { table.with_chats() } else { table }))
        }
        _ => Err(source.origin.needs_feature(format)),
    }
}

pub(in crate::io) fn is_empty(source: Source, format: Format) -> Result<bool> {
    guarded(&source.origin.clone(), format, || {
        let mut table = table(source, format)?;
        table.start(&[])?;
        Ok(table.next(1)?.is_none())
    })
}

struct Columnar {
    origin: Origin,
    format: Format,
    table: Box<dyn Table>,
    schema: Schema,
    /// One for each carried column.
    keys: Vec<Key>,
    dimensions: usize,
    next_row: usize,
}

pub(in crate::io) fn open(
    source: Source,
    format: Format,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Box<dyn RowReader>> {
    let origin = source.origin.clone();
    guarded(&origin.clone(), format, || {
        let mut table = labelled::align(open_table(source, format, options.texts)?, options)?;
        let mut columns = table.columns();
        inspect::look(&mut *table, &mut columns, options)?;
        inspect::unnest(&mut *table, &mut columns, options)?;
        if options.bits {
            codes::look(&mut *table, &mut columns, options.wanted_bytes())?;
        }
        let (options, indices) = &inspect::spark_vectors(&mut columns, options);
        let roles = options.roles(&columns, notes).map_err(|why| origin.error(why))?;
        if let Some(&indices) = indices.iter().find(|&at| roles.values == [at + 1])
            && inspect::first_cells(&mut *table, indices, STEP_ROWS)?.is_some()
        {
            let label = columns[indices].label();
            return Err(
                origin.error(format!("column {label} shows sparse vectors; make them dense"))
            );
        }
        let length = match roles.encoded {
            None if roles.packed => inspect::first_length(&mut *table, roles.values[0], options)?
                .map_err(|why| origin.error(why))?,
            length => length.unwrap_or(roles.values.len()),
        };
        let dimensions = options.checked_dimensions(&origin, None, length)?;
        let ordered = roles.carried.len() - options.agreeing;
        let key = |(at, &column)| match options.keyed.then(|| table.key(column)) {
            Some(key @ Ok(Key::Ticks(..))) => key,
            Some(key) if at < ordered => key,
            _ => Ok(Key::Plain),
        };
        let keys = roles.carried.iter().enumerate().map(key).collect::<Result<_>>()?;
        let wanted = roles.compared().chain(&roles.carried).chain(&roles.names);
        table.start(&Vec::from_iter(wanted.copied()))?;
        let schema = Schema { columns, roles };
        Ok(Box::new(Columnar { origin, format, table, schema, keys, dimensions, next_row: 0 }) as _)
    })
}

impl Columnar {
    fn error(&self, column: usize, (row, cause): cells::Flaw) -> Error {
        let (row, label) = (self.next_row + row, self.schema.columns[column].label());
        self.origin.error(format!("row {row}, column {label}: {cause}"))
    }

    fn append_vectors(&self, cells: &[Cells], batch: &mut Batch) -> Result<()> {
        let (roles, first, start) = (&self.schema.roles, batch.rows(), batch.values.len());
        let (rows, dimensions) = (cells[0].lengths.len(), self.dimensions);
        batch.reserve(rows)?;
        if let Some(code) = roles.code {
            codes::append(cells, (&self.schema, code, dimensions), &mut batch.values)
                .map_err(|(column, flaw)| self.error(column, flaw))?;
        } else if roles.packed {
            let form = (dimensions, roles.encoded.is_some());
            cells[0]
                .append_vectors(form, roles.skip_missing, &mut batch.sink())
                .map_err(|flaw| self.error(roles.values[0], flaw))?;
        } else {
            batch.values.resize(start + rows * dimensions, 0.0);
            let (mut column, mut errors) = (Vec::with_capacity(rows), Vec::new());
            for (offset, (cells, &at)) in cells.iter().zip(&roles.values).enumerate() {
                column.clear();
                errors.clear();
                let kept = batch.rounding_errors.is_some().then_some(&mut errors);
                let sink = &mut Sink { values: &mut column, errors: kept };
                cells
                    .append_vectors((1, false), roles.skip_missing, sink)
                    .map_err(|flaw| self.error(at, flaw))?;
                let spread = |from: &[f32], to: &mut [f32]| {
                    let slots = to[start + offset..].iter_mut().step_by(dimensions);
                    slots.zip(from).for_each(|(slot, &value)| *slot = value);
                };
                spread(&column, &mut batch.values);
                if let Some(all) = batch.rounding_errors.as_mut().filter(|_| !errors.is_empty()) {
                    all.resize(batch.values.len(), 0.0);
                    spread(&errors, all);
                }
            }
        }
        match roles.skip_missing.then(|| batch.mark_missing(first)).flatten() {
            None => Ok(()),
            Some((row, at)) if roles.packed => {
                Err(self.error(roles.values[0], (row, format!("value {at}: NaN {NOT_FINITE}"))))
            }
            Some((row, at)) => {
                let column = roles.values[at * roles.values.len() / dimensions];
                Err(self.error(column, (row, "the value is missing".into())))
            }
        }
    }

    fn append_texts(&self, cells: &mut [Cells], batch: &mut Batch) -> Result<()> {
        let mut columns = Vec::from_iter(cells.iter_mut().map(|at| at.take_texts().into_iter()));
        (0..cells[0].lengths.len()).try_for_each(|row| {
            let pushed =
                batch.push_text(&self.schema.roles, columns.iter_mut().flat_map(Iterator::next));
            pushed.map_err(|(column, cause)| self.error(column, (row, cause.into())))
        })
    }

    fn append(&mut self, cells: &mut [Cells], batch: &mut Batch) -> Result<()> {
        let (roles, first) = (&self.schema.roles, batch.rows());
        let (compared, others) = cells.split_at_mut(roles.compared().count());
        let carried = roles.carried.iter().zip(&self.keys);
        for ((cells, (&at, key)), texts) in others.iter().zip(carried).zip(batch.carried()) {
            key.append(cells, texts).map_err(|flaw| self.error(at, flaw))?;
        }
        match roles.texts.is_empty() {
            true => self.append_vectors(compared, batch)?,
            false => self.append_texts(compared, batch)?,
        }
        if let (Some(at), Some(names), Some(cells)) = (roles.names, &mut batch.names, others.last())
        {
            let may_lack =
                |row| !roles.needs_names || batch.missing.binary_search(&(first + row)).is_ok();
            cells.append_names(may_lack, names).map_err(|flaw| self.error(at, flaw))?;
        }
        self.next_row += cells[0].lengths.len();
        Ok(())
    }
}

impl RowReader for Columnar {
    fn shape(&self) -> Shape {
        let named = self.schema.roles.names.is_some();
        Shape { dimensions: self.dimensions, rows: self.table.rows(), named }
    }

    fn schema(&self) -> Option<&Schema> {
        Some(&self.schema)
    }

    fn scale(&self, carried: usize) -> crate::io::scales::Scale {
        self.keys[carried].scale()
    }

    fn read(&mut self, max_rows: usize, batch: &mut Batch, _: &mut Vec<String>) -> Result<()> {
        let Schema { columns, roles } = &self.schema;
        let step = match roles.texts.iter().any(|&at| columns[at].kind == Kind::Chat) {
            true => STEP_CHATS,
            false => STEP_VALUES.div_ceil(self.dimensions.max(1)).min(STEP_ROWS),
        };
        guarded(&self.origin.clone(), self.format, || {
            while batch.rows() < max_rows
                && let Some((_, mut cells)) = self.table.next(step.min(max_rows - batch.rows()))?
            {
                self.append(&mut cells, batch)?;
            }
            Ok(())
        })
    }
}
