//! The text formats: tables, JSON Lines, and word2vec or GloVe.

mod cells;
mod decode;
mod dialect;
mod jsonl;
mod layout;
mod lines;
pub(super) mod number;
mod profile;
mod table;
mod words;

pub use lines::{Lines, MAX_LINE_BYTES};

use super::batch::Rows;
use super::options::IdColumn;
use super::source::Source;
use super::{Format, ReadOptions};
use crate::Result;
use cells::SPACES;

pub(super) fn open(
    source: Source,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Box<dyn Rows>> {
    let origin = source.origin.clone();
    let mut lines = Lines::new(source, options)?;
    let sample = lines.sample()?;
    let Some((_, first)) = sample.iter().find(|(_, line)| !line.trim().is_empty()) else {
        return Err(origin.error("is empty"));
    };
    let table_options = options.delimiter.is_some()
        || options.header.is_some()
        || options.decimal_comma
        || options.column.is_some()
        || !options.skip_columns.is_empty()
        || matches!(options.id_column, IdColumn::Given(_));
    match options.format {
        Some(Format::JsonLines) => jsonl::open(lines, &sample, options, notes),
        Some(Format::Word2Vec) => words::open(lines, &sample, options, notes),
        None if jsonl::recognises(first) => jsonl::open(lines, &sample, options, notes),
        format => {
            let delimiter = dialect::delimiter(&sample, options)?;
            let words = format.is_none() && delimiter == SPACES;
            if words && words::recognises(&sample, !table_options) {
                words::open(lines, &sample, options, notes)
            } else {
                table::open(lines, &sample, delimiter, options, notes)
            }
        }
    }
}
