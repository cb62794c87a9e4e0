//! Reads word2vec and GloVe text: a word and its values on each line.

use super::lines::{Lines, Sample};
use super::number::{self, Mark};
use super::rows::{Place, TextRows};
use crate::Result;
use crate::columns::{Code, IdColumn};
use crate::io::batch::{RowReader, Shape, Sink};
use crate::io::{Batch, Format, ReadOptions};

struct Words {
    lines: Lines,
    line: String,
    shape: Shape,
    /// The line of word2vec's header, and the number of rows that it gives.
    claim: Option<(u64, u64)>,
    rows_read: u64,
    bits: bool,
}

fn is_number(token: &str) -> bool {
    token.parse::<f32>().is_ok()
}

fn filled(sample: &Sample) -> impl Iterator<Item = &str> {
    sample.iter().map(|(_, line)| line.as_str()).filter(|line| !line.trim().is_empty())
}

/// The row count and dimensions on word2vec's first line. GloVe has no such line.
fn header(sample: &Sample) -> Option<(u64, u64)> {
    let mut lines = filled(sample);
    let (rows, dimensions) = lines.next()?.trim().split_once([' ', '\t'])?;
    let (rows, dimensions) = (rows.parse().ok()?, dimensions.trim().parse().ok()?);
    let next: Vec<&str> = lines.next()?.split_ascii_whitespace().collect();
    // Otherwise the line is the first row of a table of two columns.
    (!is_number(next[0]) || next.len() > 2 && next.len() as u64 - 1 == dimensions)
        .then_some((rows, dimensions))
}

/// Whether lines between spaces are word2vec or, if that is allowed, GloVe.
pub(super) fn recognises(sample: &Sample, allow_glove: bool) -> bool {
    let width = |line: &str| line.split_ascii_whitespace().count();
    let Some(first) = filled(sample).next() else { return false };
    let is_entry = |line: &&str| {
        width(line) == width(first) && !line.split_ascii_whitespace().next().is_some_and(is_number)
    };
    let quoted = |line: &str| line.starts_with('"') && line.contains("\" ") && width(first) > 1;
    header(sample).is_some()
        || allow_glove
            && first.split_ascii_whitespace().skip(1).all(is_number)
            && !filled(sample).all(quoted)
            && 2 * filled(sample).filter(is_entry).count() > filled(sample).count()
}

pub(super) fn open(
    mut lines: Lines,
    sample: &Sample,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Box<dyn TextRows>> {
    let (first_line, first) = &sample[0];
    let (claim, dimensions) = match header(sample) {
        Some((rows, dimensions)) => (Some((*first_line, rows)), dimensions),
        None => (None, first.split_ascii_whitespace().skip(1).count() as u64),
    };
    let dimensions = lines.origin.dimensions(Some(*first_line), dimensions)?;
    lines.skip_to(first_line + u64::from(claim.is_some()));
    lines.share_notes(notes);
    let shape = Shape { dimensions, rows: None, named: options.id_column != IdColumn::None };
    Ok(Box::new(Words {
        lines,
        line: String::new(),
        shape,
        claim,
        rows_read: 0,
        bits: options.bits,
    }))
}

/// Appends the values and returns the word, which in some GloVe files holds spaces.
fn parse_entry<'a>(
    line: &'a str,
    (dimensions, bits): (usize, bool),
    sink: &mut Sink<'_>,
) -> Result<&'a str, String> {
    let tokens: Vec<&str> = line.split_ascii_whitespace().collect();
    let word_tokens = tokens.len().saturating_sub(dimensions);
    if word_tokens == 0 || word_tokens > 1 && is_number(tokens[word_tokens - 1]) {
        let found = tokens.len().saturating_sub(1);
        return Err(format!("the word has {found} values, but {dimensions} were expected"));
    }
    for (column, token) in tokens[word_tokens..].iter().enumerate() {
        match bits {
            true => Code::Bytes.parse(token, false, sink.values),
            false => number::parse(token, &mut Mark::Point).map(|value| sink.push(value)),
        }
        .map_err(|cause| format!("value {column}: {cause}"))?;
    }
    let first_value = tokens[word_tokens].as_ptr().addr() - line.as_ptr().addr();
    Ok(line[..first_value].trim_ascii())
}

impl RowReader for Words {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn read(&mut self, max_rows: usize, batch: &mut Batch, notes: &mut Vec<String>) -> Result<()> {
        while batch.rows() < max_rows {
            let Some(number) = self.lines.read_filled(&mut self.line)? else {
                if let Some((line, rows)) = self.claim.filter(|claim| claim.1 != self.rows_read) {
                    let cause =
                        format!("the header claims {rows} rows, but {} follow", self.rows_read);
                    return Err(self.lines.origin.error_at(line, cause));
                }
                break;
            };
            batch.reserve(1)?;
            let word =
                parse_entry(&self.line, (self.shape.dimensions, self.bits), &mut batch.sink())
                    .map_err(|cause| self.lines.origin.error_at(number, cause))?;
            if let Some(names) = &mut batch.names {
                names.push(word.to_owned());
            }
            self.rows_read += 1;
        }
        self.lines.share_notes(notes);
        Ok(())
    }
}

impl TextRows for Words {
    fn format(&self) -> Format {
        Format::Word2Vec
    }

    fn lines(&self) -> &Lines {
        &self.lines
    }

    fn skip(&mut self) -> Result<Option<Place<'_>>> {
        Ok(self.lines.read_filled(&mut self.line)?.map(|line| Place::Lines(line..=line)))
    }

    fn header_for(&self, rows: usize) -> Option<(u64, String)> {
        self.claim.map(|(line, _)| (line, format!("{rows} {}", self.shape.dimensions)))
    }
}
