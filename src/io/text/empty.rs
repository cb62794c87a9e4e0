//! Tells a text file without rows from one that cannot be read.

use std::collections::HashSet;

use super::cells::Record;
use super::dialect::DELIMITERS;
use super::lines::Lines;
use super::number;
use crate::Result;
use crate::columns::{self, Column, Kind, Schema};
use crate::io::source::Source;
use crate::io::{Format, ReadOptions};

/// Longer names, in words, are taken for a sentence. `sepal length (cm)` has three.
const NAME_WORDS: usize = 3;

/// What a lone line must be like to count as a header.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::io) enum Leniency {
    /// Other shards have rows. It must name their columns, and until those are known any line
    /// without numbers will do.
    AnyWords,
    /// Nothing else shows that this is data, so it must look like names of columns.
    OnlyNames,
}

/// The format of a file that has at most a header, or an empty JSON array.
pub(in crate::io) fn format_if_empty(
    source: Source,
    options: &ReadOptions,
    leniency: Leniency,
) -> Result<Option<Format>> {
    let named = options.format.or(source.origin.extension().parse().ok());
    let sample = Lines::new(source, options)?.sample()?;
    let may_be_json = named.is_none_or(|format| matches!(format, Format::Csv | Format::JsonLines));
    let filled = Vec::from_iter(sample.iter().map(|at| at.1.trim()).filter(|at| !at.is_empty()));
    Ok(match filled[..] {
        [] => Some(named.unwrap_or(Format::Csv)),
        ["[]" | "[ ]"] | ["[", "]"] if may_be_json => Some(Format::JsonLines),
        // pandas writes this for a frame without columns.
        ["\"\""] if leniency == Leniency::AnyWords => Some(Format::Csv),
        // Only a table has a header. In another format, such a line is a server's complaint.
        [_] if named.is_some_and(|format| format != Format::Csv) => None,
        [line] if leniency == Leniency::AnyWords => match &options.agreed {
            Some(agreed) => agreed.schema.as_ref().is_some_and(|at| names_all(line, at, options)),
            None => has_only_words(line),
        }
        .then_some(Format::Csv),
        [line] => is_header(line, options).then_some(Format::Csv),
        _ => None,
    })
}

/// Whether a `line` names each column that is read in the shards of this `schema`.
fn names_all(line: &str, Schema { columns, roles }: &Schema, options: &ReadOptions) -> bool {
    let given = options.delimiter.and_then(|given| u8::try_from(given).ok());
    DELIMITERS.into_iter().chain(given).any(|delimiter| {
        let mut record = Record::default();
        record.read((1, line.strip_prefix("# ").unwrap_or(line)), delimiter, || None);
        let names: HashSet<String> = record.cells().map(|at| at.trim().to_lowercase()).collect();
        let is_named =
            |name: &String| names.contains(&name.trim_start_matches("# ").to_lowercase());
        let mut read = roles.compared().chain(&roles.carried);
        record.width() <= columns.len() + 1
            && read.all(|&at| columns[at].name.as_ref().is_some_and(is_named))
    })
}

fn has_only_words(line: &str) -> bool {
    let is_word = |cell| !number::is_missing(cell) && number::parse_loosely(cell).is_none();
    let mut cells = line.split([',', ';', '\t', '|', ' ']);
    !line.starts_with(['{', '[']) && cells.all(|cell| cell.is_empty() || is_word(cell))
}

fn is_header(line: &str, options: &ReadOptions) -> bool {
    if let Some(told) = options.header {
        return told;
    }
    let parts = |letter| ",;\t|".contains(letter) || Some(letter) == options.delimiter;
    let names = Vec::from_iter(line.split(parts).map(|name| name.trim_matches([' ', '"'])));
    let is_name = |name: &&str| {
        let is_plain = |letter: char| letter.is_alphanumeric() || " _-.#%/()".contains(letter);
        name.starts_with("Unnamed: ")
            || name.chars().all(is_plain)
                && name.split(' ').count() <= NAME_WORDS
                && has_only_words(name)
    };
    let column = |(at, name): (usize, &&str)| Column::new(at, Some((*name).into()), Kind::Empty);
    let columns = Vec::from_iter(names.iter().enumerate().map(column));
    let is_short = |word: &str| word.trim_end_matches(char::is_numeric).chars().count() == 1;
    match (&names[..], &options.columns[..]) {
        ([only], []) => {
            has_only_words(only)
                && only.split(' ').all(|at| is_short(at) || columns::is_vector_name(at))
        }
        (_, wanted) => {
            names.iter().all(is_name) && columns::select(&columns, wanted, |_| true).is_ok()
        }
    }
}
