//! Reads each line as a text.

use serde_json::value::RawValue;

use super::lines::Lines;
use super::rows::{Place, TextRows};
use crate::Result;
use crate::io::batch::{RowReader, Shape};
use crate::io::{Batch, Format, ReadOptions};

struct Plain {
    lines: Lines,
    line: String,
    skip_missing: bool,
    /// Whether the file's name says that it is a table, and whether that may have a header.
    is_table: bool,
    may_have_header: bool,
    /// Whether its name says JSON, and the previous line if that leaves a value open.
    is_json: bool,
    open_value: Option<String>,
}

pub(super) fn open(
    mut lines: Lines,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Box<dyn TextRows>> {
    let extension = lines.origin.extension();
    let format = extension.parse().ok();
    let is_json = format == Some(Format::JsonLines);
    if is_json_document(lines.head()?, &extension) {
        let cause = "is one JSON document, or several that span lines, and those lines are no texts; \
                     give the `column` of texts, or write a text on each line, as `jq -c` does";
        return Err(lines.origin.error(cause));
    }
    if matches!(format, Some(Format::Csv | Format::JsonLines)) {
        notes.push("each whole line is a text; give `column` to take one column".into());
    }
    let (is_table, skip_missing) = (format == Some(Format::Csv), options.skip_missing);
    let may_have_header = is_table && options.header != Some(false);
    let (line, open_value) = Default::default();
    Ok(Box::new(Plain {
        lines,
        line,
        skip_missing,
        is_table,
        may_have_header,
        is_json,
        open_value,
    }))
}

/// Whether a file that starts with `head` is JSON that spans lines, and not a value on each line.
fn is_json_document(head: &[u8], extension: &str) -> bool {
    let head = head.trim_ascii();
    let Some((b'[' | b'{', inner)) = head.split_first() else { return false };
    let opens_value = matches!(inner.trim_ascii_start().first(), Some(b'"' | b'{' | b'['));
    match head.iter().position(|byte| matches!(byte, b'\n' | b'\r')) {
        Some(end) => {
            // Prose may start with a bracket too, but does not go on as JSON.
            opens_value && is_open(&head[..end]) && (extension == "json" || starts_json(head))
        }
        None => opens_value && extension == "json" && head[0] == b'[',
    }
}

/// Whether a JSON value starts in this `text`, and does not end in it.
fn is_open(text: &[u8]) -> bool {
    matches!(text.trim_ascii_start().first(), Some(b'[' | b'{'))
        && serde_json::from_slice::<&RawValue>(text).is_err_and(|error| error.is_eof())
}

/// Whether a `text` is JSON values, of which the last may be cut.
fn starts_json(text: &[u8]) -> bool {
    let mut values = serde_json::Deserializer::from_slice(text).into_iter::<&RawValue>();
    values.find_map(Result::err).is_none_or(|error| error.is_eof())
}

/// Whether a line of a table ends inside a quoted cell.
fn leaves_quote_open(line: &str) -> bool {
    line.matches('"').count() % 2 == 1
        && line.split([',', ';', '\t', '|']).any(|cell| cell.starts_with('"'))
}

impl RowReader for Plain {
    fn shape(&self) -> Shape {
        Shape { dimensions: 0, rows: None, named: false }
    }

    fn read(&mut self, max_rows: usize, batch: &mut Batch, notes: &mut Vec<String>) -> Result<()> {
        let first = batch.rows();
        while batch.rows() < max_rows && self.lines.read(&mut self.line)?.is_some() {
            batch.cells[0].push(self.line.clone());
        }
        if self.skip_missing {
            batch.mark_missing(first);
        }
        self.lines.share_notes(notes);
        Ok(())
    }
}

impl TextRows for Plain {
    fn format(&self) -> Format {
        Format::Lines
    }

    fn lines(&self) -> &Lines {
        &self.lines
    }

    fn skip(&mut self) -> Result<Option<Place<'_>>> {
        let Some(line) = self.lines.read(&mut self.line)? else { return Ok(None) };
        if self.is_table && leaves_quote_open(&self.line) {
            let cause =
                "a cell spans lines, so dropping lines would break the table; give `column`";
            return Err(self.lines.origin.error_at(line, cause));
        }
        if self.is_json {
            // A line that is merely cut does not go on in the next.
            let joined = self.open_value.take().map(|above| format!("{above}\n{}", self.line));
            if joined.is_some_and(|joined| starts_json(joined.as_bytes())) {
                let cause = "a JSON value spans lines, so dropping lines would break it; write one on \
                             each line, as `jq -c` does";
                return Err(self.lines.origin.error_at(line - 1, cause));
            }
            self.open_value = is_open(self.line.as_bytes()).then(|| self.line.clone());
        }
        Ok(Some(Place::Lines(line..=line)))
    }

    fn may_start_with_header(&self) -> bool {
        self.may_have_header
    }
}
