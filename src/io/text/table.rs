//! Reads the rows of CSV, TSV and tables between spaces.

use super::cells::Record;
use super::lines::{Lines, MAX_LINE_BYTES, Sample};
use super::number::{self, Mark};
use super::{dialect, layout};
use crate::Result;
use crate::io::batch::{Rows, Shape};
use crate::io::columns::{self, Column, Kind, Roles};
use crate::io::origin::excerpt;
use crate::io::{Batch, ReadOptions};

struct Table {
    lines: Lines,
    delimiter: u8,
    mark: Mark,
    columns: Vec<Column>,
    roles: Roles,
    /// Columns that were left out of the coordinates only because they began empty.
    empty_columns: Vec<usize>,
    dimensions: usize,
    line: String,
    record: Record,
    /// The line of the latest row, if that row is named like a sum.
    total_line: Option<u64>,
}

pub(super) fn open(
    mut lines: Lines,
    sample: &Sample,
    delimiter: u8,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Box<dyn Rows>> {
    let origin = lines.origin.clone();
    let sample = &sample[usize::from(dialect::declared_delimiter(sample).is_some())..];
    let records = dialect::records(sample, delimiter);
    let layout::Layout { columns, start } = layout::find(&records, options.header, &origin, notes)?;
    let data = &records[start..];
    let roles = columns::choose(&columns, options, notes).map_err(|cause| origin.error(cause))?;

    let (line, dimensions) = if roles.packed {
        let cells = data.iter().map(|row| (row.line, row.get(roles.values[0])));
        let first = cells.into_iter().find(|(_, cell)| number::is_vector(cell));
        first.map_or((data[0].line, 0), |(line, cell)| (line, number::vector_length(cell)))
    } else {
        (data[0].line, roles.values.len())
    };
    let dimensions = origin.dimensions(Some(line), dimensions as u64)?;
    let numbers = data.iter().flat_map(|row| roles.values.iter().map(|&column| row.get(column)));
    let mark = if options.decimal_comma { Mark::Comma } else { dialect::mark(numbers, delimiter) };
    let watched = !roles.packed && options.column.is_none() && options.skip_columns.is_empty();
    let empty_columns = (0..columns.len())
        .filter(|&at| watched && columns[at].kind == Kind::Empty && roles.names != Some(at))
        .collect();

    lines.skip_to(data[0].line);
    lines.share_notes(notes);
    Ok(Box::new(Table {
        lines,
        delimiter,
        mark,
        columns,
        roles,
        empty_columns,
        dimensions,
        line: String::new(),
        record: Record::default(),
        total_line: None,
    }))
}

impl Table {
    /// Moves to the next row that is not blank, and says whether there is one.
    fn advance(&mut self) -> Result<bool> {
        while let Some(start) = self.lines.read(&mut self.line)? {
            self.record.start(start);
            while !self.record.push_line(&self.line, self.delimiter) {
                if self.record.bytes() > MAX_LINE_BYTES
                    || self.lines.read(&mut self.line)?.is_none()
                {
                    return Err(self.lines.origin.error_at(start, "a quote is never closed"));
                }
            }
            if self.record.width() > 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn append(&mut self, batch: &mut Batch) -> Result<(), String> {
        let (record, columns) = (&self.record, &self.columns);
        let needed = self.roles.values.last().max(self.roles.names.as_ref()).map_or(0, |at| at + 1);
        if record.width() > columns.len() || record.len() < needed {
            let (found, expected) = (record.width(), columns.len());
            return Err(format!(
                "expected {expected} cells but found {found}, in the row that starts with {}",
                excerpt(record.get(0))
            ));
        }
        let in_column = |at: usize, cause| format!("column {}: {cause}", columns[at].label());
        for &at in &self.roles.values {
            let cell = record.get(at).trim();
            if self.roles.packed {
                number::parse_vector(cell, self.dimensions, &mut batch.values)
            } else {
                number::parse(cell, &mut self.mark).map(|value| batch.values.push(value))
            }
            .map_err(|cause| match at == 0 && cause.ends_with("not a number") {
                true => in_column(at, cause + " (see --id-column and --header)"),
                false => in_column(at, cause),
            })?;
        }
        let has_number = |&&at: &&usize| number::parse_loosely(record.get(at)).is_some();
        if let Some(&at) = self.empty_columns.iter().find(has_number) {
            let cause = "has a number here but none in the first rows (see --skip-column)";
            return Err(in_column(at, cause.into()));
        }
        if let (Some(at), Some(names)) = (self.roles.names, &mut batch.names) {
            let name = record.get(at);
            if name.is_empty() {
                return Err(in_column(at, columns::MISSING_NAME.into()));
            }
            let sums = ["total", "totals", "grand total", "sum"];
            let is_sum = sums.iter().any(|word| word.eq_ignore_ascii_case(name));
            self.total_line = is_sum.then_some(record.line);
            names.push(name.to_owned());
        }
        Ok(())
    }
}

impl Rows for Table {
    fn shape(&self) -> Shape {
        Shape { dimensions: self.dimensions, rows: None, named: self.roles.names.is_some() }
    }

    fn read(&mut self, max_rows: usize, batch: &mut Batch, notes: &mut Vec<String>) -> Result<()> {
        for _ in 0..max_rows {
            if !self.advance()? {
                notes.extend(self.total_line.take().map(|line| {
                    format!("line {line} looks like a row of totals, but is read as a vector")
                }));
                break;
            }
            batch.reserve(1)?;
            self.append(batch).map_err(|why| self.lines.origin.error_at(self.record.line, why))?;
        }
        self.lines.share_notes(notes);
        Ok(())
    }
}
