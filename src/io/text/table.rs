//! Reads the rows of CSV, TSV and tables between spaces.

use super::cells::{Record, SPACES};
use super::lines::{Lines, Sample};
use super::number::{self, Mark};
use super::profile::Content;
use super::rows::{Place, TextRows};
use super::value::parse_cell;
use super::{dialect, heading, layout};
use crate::Result;
use crate::columns::{self, Cell, Kind, Schema, excerpt};
use crate::io::batch::{RowReader, Shape};
use crate::io::{Batch, Format, ReadOptions};

struct Table {
    lines: Lines,
    delimiter: u8,
    mark: Mark,
    /// Keys stay as written: their commas are judged by the whole column, and not by `mark`.
    is_keyed: bool,
    schema: Schema,
    /// The cells that a row must have.
    needed: usize,
    /// Columns that were left out of the coordinates only because they began empty.
    empty_columns: Vec<usize>,
    dimensions: usize,
    record: Record,
    /// The line of the latest row, if that row is named like a sum.
    total_line: Option<u64>,
    /// Whether a note has said that quotes hide what looks like a row.
    noted_quotes: bool,
}

/// `numeric` is the `sample` with any codes masked as numbers.
pub(super) fn open(
    mut lines: Lines,
    [sample, numeric]: [&Sample; 2],
    delimiter: u8,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Box<dyn TextRows>> {
    let origin = lines.origin.clone();
    let top = usize::from(dialect::declared_delimiter(sample).is_some());
    let sample = &sample[top..];
    let records = dialect::records(sample, delimiter);
    let masked = options.bits.then(|| dialect::records(&numeric[top..], delimiter));
    let numeric = masked.as_ref().filter(|at| at.len() == records.len()).unwrap_or(&records);
    let layout::Layout { columns, start } =
        layout::find([&records, numeric], options, &origin, notes)
            .or_else(|error| layout::without_vectors(&records, options).ok_or(error))?;
    let data = &records[start..];
    let roles = options.roles(&columns, notes).map_err(|cause| origin.error(cause))?;

    let (line, dimensions) = if let Some(length) = roles.encoded {
        (data[0].line, length)
    } else if roles.packed {
        let cells = data.iter().map(|row| (row.line, row.get(roles.values[0])));
        let first = cells.into_iter().find(|(_, cell)| number::is_vector(cell));
        let agreed = options.agreed.as_ref().map_or(0, |agreed| agreed.dimensions);
        first.map_or((data[0].line, agreed), |(line, cell)| (line, number::vector_length(cell)))
    } else {
        (data[0].line, roles.values.len())
    };
    let dimensions = origin.dimensions(Some(line), dimensions as u64)?;
    let numbers = data.iter().flat_map(|row| roles.values.iter().map(|&column| row.get(column)));
    let mark = if options.decimal_comma { Mark::Comma } else { dialect::mark(numbers, delimiter) };
    let watched = !roles.packed && options.columns.is_empty() && options.skip_columns.is_empty();
    let empty_columns = (0..columns.len())
        .filter(|&at| watched && columns[at].kind == Kind::Empty && roles.names != Some(at))
        .filter(|at| !roles.values.contains(at) && !roles.carried.contains(at))
        .collect();

    lines.skip_to(records[..start].last().map_or(sample[0].0, |above| above.last_line + 1));
    lines.share_notes(notes);
    let table = Table::new(lines, delimiter, Schema { columns, roles }, options);
    Ok(Box::new(Table { mark, empty_columns, dimensions, ..table }))
}

/// Opens a table for its columns of texts.
pub(super) fn open_texts(
    mut lines: Lines,
    sample: &Sample,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Box<dyn TextRows>> {
    let (delimiter, columns, line) = heading::find(sample, options, &lines.origin, notes)?;
    let roles = options.roles(&columns, notes).map_err(|why| lines.origin.error(why))?;
    lines.skip_to(line);
    Ok(Box::new(Table::new(lines, delimiter, Schema { columns, roles }, options)))
}

fn is_word_for_null(cell: &str) -> bool {
    number::is_missing(cell.trim()) || cell.trim().eq_ignore_ascii_case("nan")
}

impl Table {
    fn new(lines: Lines, delimiter: u8, schema: Schema, options: &ReadOptions) -> Self {
        let roles = &schema.roles;
        let needed = roles.compared().chain(&roles.names).max().map_or(0, |at| at + 1);
        let (empty_columns, dimensions, record, total_line, noted_quotes) = Default::default();
        let mark = Mark::Point;
        Self {
            lines,
            delimiter,
            mark,
            is_keyed: options.keyed,
            schema,
            needed,
            empty_columns,
            dimensions,
            record,
            total_line,
            noted_quotes,
        }
    }

    /// Moves to the next row that is not blank, and says whether there is one.
    fn advance(&mut self, notes: &mut Vec<String>) -> Result<bool> {
        while let Some(joined) = self.lines.read_record(&mut self.record, self.delimiter)? {
            let (record, Schema { columns, roles }) = (&self.record, &self.schema);
            // Where rows may be empty, one of bare delimiters keeps its number.
            let counts = (roles.skip_missing || roles.values.is_empty())
                && record.len() >= self.needed.max(2)
                || record.is_lone_missing() && columns.len() == 1;
            if record.width() == 0 && !counts {
                self.lines.saw_empty(record.line);
                continue;
            }
            // Where names come first, or `#` is a cell among others, such a line may be a row.
            let whole = self.delimiter == SPACES || record.get(0) != "#" || record.width() == 1;
            if layout::is_comment(record) && whole && roles.values.contains(&0) {
                continue;
            }
            self.lines.saw_row();
            if !self.noted_quotes && joined.iter().filter(|line| self.is_row(line)).count() > 1 {
                self.noted_quotes = true;
                notes.push(format!(
                    "a quote joins lines {} to {} into one row, although they look like several; \
                     if they are, later ids shift",
                    record.line, record.last_line
                ));
            }
            return Ok(true);
        }
        Ok(false)
    }

    /// Whether a line would be a row of its own, were it not for quotes.
    fn is_row(&self, line: &str) -> bool {
        let mut record = Record::default();
        record.read((0, &line.replace('"', "")), self.delimiter, || None);
        let numeric = |&at: &usize| Content::of(record.get(at)).is_numeric();
        let Schema { columns, roles } = &self.schema;
        record.len() == columns.len() && record.len() > 1 && roles.values.iter().all(numeric)
    }

    fn append(&mut self, batch: &mut Batch) -> Result<(), String> {
        let (record, Schema { columns, roles }, row) = (&self.record, &self.schema, batch.rows());
        if record.width() > columns.len() || record.len() < self.needed {
            let (found, expected) = (record.width(), columns.len());
            return Err(format!(
                "expected {expected} cells but found {found}, in the row that starts with {}",
                excerpt(record.get(0))
            ));
        }
        let in_column = |at: usize, cause| format!("column {}: {cause}", columns[at].label());
        for (&at, cells) in roles.carried.iter().zip(batch.carried()) {
            let is_number =
                !self.is_keyed && self.mark == Mark::Comma && columns[at].kind.is_scalar();
            cells.push(if is_number {
                record.get(at).replace(',', ".")
            } else {
                record.get(at).into()
            });
        }
        let is_empty = |&at: &usize| number::is_missing_vector(record.get(at).trim());
        if !roles.texts.is_empty() {
            let cells = || roles.texts.iter().map(|&at| record.get(at));
            // Joined, several words such as N/A would pass for a text.
            let is_null = roles.texts.len() > 1 && cells().all(is_word_for_null);
            let cells = cells().map(|cell| Cell::Text(if is_null { "" } else { cell }.into()));
            batch.push_text(roles, cells).map_err(|(at, cause)| in_column(at, cause.into()))?;
        } else if roles.skip_missing && roles.values.iter().all(is_empty) {
            batch.push_missing();
        }
        let is_missing = batch.missing.last() == Some(&row);
        for &at in roles.values.iter().filter(|_| !is_missing) {
            let (cell, vector) = (record.get(at).trim(), (roles, self.dimensions));
            parse_cell(cell, vector, &mut self.mark, &mut batch.sink()).map_err(
                |cause| match at == 0 && cause.ends_with("not a number") {
                    true => in_column(at, cause + " (see `id_column` and `header(true)`)"),
                    false => in_column(at, cause),
                },
            )?;
        }
        let has_number = |&&at: &&usize| number::parse_loosely(record.get(at)).is_some();
        if let Some(&at) = self.empty_columns.iter().find(has_number) {
            let cause = "has a number here but none in the first rows (see `skip_column`)";
            return Err(in_column(at, cause.into()));
        }
        if let (Some(at), Some(names)) = (roles.names, &mut batch.names) {
            let name = record.get(at);
            if name.is_empty() && roles.needs_names && !is_missing {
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

impl RowReader for Table {
    fn shape(&self) -> Shape {
        Shape { dimensions: self.dimensions, rows: None, named: self.schema.roles.names.is_some() }
    }

    fn schema(&self) -> Option<&Schema> {
        Some(&self.schema)
    }

    fn read(&mut self, max_rows: usize, batch: &mut Batch, notes: &mut Vec<String>) -> Result<()> {
        while batch.rows() < max_rows {
            if !self.advance(notes)? {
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

impl TextRows for Table {
    fn format(&self) -> Format {
        Format::Csv
    }

    fn lines(&self) -> &Lines {
        &self.lines
    }

    fn skip(&mut self) -> Result<Option<Place<'_>>> {
        let found = self.advance(&mut Vec::new())?;
        Ok(found.then_some(Place::Lines(self.record.line..=self.record.last_line)))
    }

    fn dialect(&self) -> String {
        let names = Vec::from_iter(self.schema.columns.iter().map(|column| &column.name));
        format!("{} {} {names:?}", self.delimiter, self.mark == Mark::Comma)
    }
}
