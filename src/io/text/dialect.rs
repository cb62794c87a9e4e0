//! Finds a table's delimiter and decimal mark.

use super::cells::{Record, SPACES};
use super::lines::Sample;
use super::number::{Mark, parse_loosely};
use super::profile::Content;
use crate::io::ReadOptions;
use crate::{Error, Result};

/// In order of preference: a comma or a space is the more likely to occur inside a cell.
const DELIMITERS: [u8; 5] = [b'\t', b';', b',', b'|', SPACES];

/// The rows of the sample that are not blank. The last is left out if a quote is open in it.
pub(super) fn records(sample: &Sample, delimiter: u8) -> Vec<Record> {
    let (mut records, mut record, mut complete) = (Vec::new(), Record::default(), true);
    for (number, line) in sample {
        if complete {
            record.start(*number);
        }
        complete = record.push_line(line, delimiter);
        if complete && record.width() > 0 {
            records.push(record.clone());
        }
    }
    records
}

/// The delimiter that a first line such as `sep=;` gives to Excel.
pub(super) fn declared_delimiter(sample: &Sample) -> Option<u8> {
    match sample.first()?.1.trim_matches('"').as_bytes() {
        &[b's', b'e', b'p', b'=', delimiter] => Some(delimiter),
        _ => None,
    }
}

pub(super) fn delimiter(sample: &Sample, options: &ReadOptions) -> Result<u8> {
    if let Some(given) = options.delimiter {
        if !(given.is_ascii_punctuation() || given.is_ascii_control() || given == ' ')
            || "\"\r\n.+-".contains(given)
        {
            return Err(Error::invalid(format!(
                "--delimiter cannot be {given:?}; give one such as ',', ';', '|', a tab or a space"
            )));
        }
        return Ok(given as u8);
    }
    if let Some(declared) = declared_delimiter(sample) {
        return Ok(declared);
    }
    // For each delimiter, the rows that it splits into cells of which some, and all, are numbers.
    let counts = DELIMITERS.map(|delimiter| {
        let mut split = records(sample, delimiter);
        split.retain(|row| row.len() > 1 && row.cells().any(|c| Content::of(c).is_numeric()));
        let numeric = |row: &&Record| row.cells().all(|cell| parse_loosely(cell).is_some());
        (delimiter, split.len(), split.iter().filter(numeric).count())
    });
    let most = counts.iter().map(|&(_, some, _)| some).max().unwrap_or(0);
    let allowed = || counts.iter().filter(|count| !options.decimal_comma || count.0 != b',');
    let all_numbers = allowed().find(|&&(_, _, all)| 2 * all > most);
    let best = all_numbers.or_else(|| allowed().find(|&&(_, some, _)| 2 * some > most));
    Ok(match best {
        // A title such as "Run 7" does not make a file of one column a spaced table.
        Some(&(SPACES, 1, 0)) if records(sample, SPACES).len() > 2 => b',',
        Some(&(delimiter, ..)) => delimiter,
        None if options.decimal_comma && !sample.iter().any(|(_, line)| line.contains("\",")) => {
            b';'
        }
        None => b',',
    })
}

/// The decimal mark of most of `numbers`.
pub(super) fn mark<'a>(numbers: impl Iterator<Item = &'a str>, delimiter: u8) -> Mark {
    let (mut points, mut commas) = (0, 0);
    for number in numbers {
        // Semicolons are what spreadsheets write where the comma is the decimal mark.
        if number.contains(',') && (delimiter == b';' || !may_be_thousands(number)) {
            commas += 1;
        } else if number.contains('.') {
            points += 1;
        }
    }
    match (points, commas) {
        (0, 0) if delimiter == b';' => Mark::Undecided,
        _ if commas > points => Mark::Comma,
        _ => Mark::Point,
    }
}

/// Whether the comma in a number such as `1,234` could separate thousands.
fn may_be_thousands(number: &str) -> bool {
    number.trim_start_matches(['-', '+']).split_once(',').is_some_and(|(before, after)| {
        (1..=3).contains(&before.len())
            && !before.starts_with('0')
            && after.bytes().take_while(u8::is_ascii_digit).count() == 3
            && !after.contains(['e', 'E'])
    })
}
