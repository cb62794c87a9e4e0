//! Tells the text formats from each other.

use super::cells::SPACES;
use super::lines::Lines;
use super::rows::TextRows;
use super::{dialect, jsonl, mask, plain, table, words};
use crate::Result;
use crate::columns::IdColumn;
use crate::io::source::Source;
use crate::io::{Format, ReadOptions};

pub(in crate::io) fn open(
    source: Source,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Box<dyn TextRows>> {
    let mut lines = Lines::new(source, options)?;
    if options.wants_lines(&lines.origin.extension()) {
        return plain::open(lines, options, notes);
    }
    let (told, guessing) = (options.format == Some(Format::JsonLines), options.format.is_none());
    let is_array =
        (told || guessing) && lines.open_array(told || lines.origin.extension() == "json")?;
    let sample = lines.sample()?;
    let Some((_, first)) = sample.first() else { return Err(lines.origin.error("is empty")) };
    let json = match is_array {
        true => Some(jsonl::Layout::Array),
        false => (told || guessing && jsonl::recognises(first)).then_some(jsonl::Layout::Lines),
    };
    let table_options = options.delimiter.is_some()
        || options.header.is_some()
        || options.decimal_comma
        || !options.columns.is_empty()
        || !options.skip_columns.is_empty()
        || matches!(options.id_column, IdColumn::Given(_));
    let may_start_late = json.is_none() && guessing && options.delimiter.is_none();
    let late_json = jsonl::starts_late(&sample).filter(|_| may_start_late).map(|line| {
        let cause = "JSON starts here, and nothing may stand above it; remove those lines, or \
                     give `format` csv if this is a table";
        lines.origin.error_at(line, cause)
    });
    match (json, options.format, late_json) {
        (Some(layout), ..) => jsonl::open(lines, &sample, layout, options, notes),
        // The texts of a table may be JSON, so here it only explains why there is no table.
        (.., late_json) if options.texts => table::open_texts(lines, &sample, options, notes)
            .map_err(|error| late_json.unwrap_or(error)),
        (.., Some(error)) => Err(error),
        (_, Some(Format::Word2Vec), _) => words::open(lines, &sample, options, notes),
        (_, format, _) => {
            let masked = options.bits.then(|| mask::masked(&sample, options.delimiter));
            let numeric = masked.as_deref().unwrap_or(&sample);
            let delimiter = dialect::delimiter(numeric, options, &lines.origin.extension())?;
            // A name and one code are a table, as GloVe's values could only be bytes.
            let is_pair = |(_, line): &(u64, String)| line.split_ascii_whitespace().count() <= 2;
            let has_codes = options.bits && sample.iter().all(is_pair);
            let words = format.is_none() && delimiter == SPACES && !has_codes;
            if words && words::recognises(&sample, !table_options) {
                words::open(lines, &sample, options, notes)
            } else {
                table::open(lines, [&sample, numeric], delimiter, options, notes)
            }
        }
    }
}
