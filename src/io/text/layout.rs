//! Finds where a table starts, whether it has a header, and what its columns hold.

use std::collections::HashSet;

use super::cells::{MAX_CELLS, Record};
use super::profile::{Content, kind_of};
use crate::Result;
use crate::columns::{Column, Form, Kind, Looks, excerpt, floats, is_id_name};
use crate::io::ReadOptions;
use crate::io::origin::Origin;

pub(super) struct Layout {
    pub columns: Vec<Column>,
    /// The index of the first record of data.
    pub start: usize,
}

/// `records` are the `given` ones with any codes masked as numbers.
pub(super) fn find(
    [given, records]: [&[Record]; 2],
    options: &ReadOptions,
    origin: &Origin,
    notes: &mut Vec<String>,
) -> Result<Layout> {
    let header = options.header;
    let numbers: Vec<usize> = numbers_of(records);
    let numeric_rows = || records.iter().zip(&numbers).filter(|&(_, &count)| count > 0);
    let Some(usual_numbers) = most_common(numeric_rows().map(|(_, &count)| count)) else {
        return Err(origin.error(match records {
            [only] => format!("has no rows of numbers, only {}", excerpt(only.get(0))),
            _ => "has no rows of numbers at its start. For texts, give `method` minhash or an \
                  `encoder`; for numbers, check `format` and `delimiter`"
                .into(),
        }));
    };
    let full_rows = numeric_rows().filter(|&(_, &count)| count == usual_numbers);
    let width = most_common(full_rows.map(|(row, _)| row.width())).unwrap_or(1);
    if width > MAX_CELLS {
        return Err(origin.error(format!(
            "the rows have more than {MAX_CELLS} cells; a vector may have up to {} dimensions",
            crate::MAX_DIMENSIONS
        )));
    }
    // A line such as "Year,2024" above a header has numbers too, but few.
    let body = numbers.iter().position(|&count| 2 * count > usual_numbers).unwrap_or(0);

    let lacks_vector = |row: &Record| lacks_vector(row, &records[body], width);
    let named_header = best_header(&records[..body], width, lacks_vector);
    let header_at = match header {
        Some(false) => None,
        Some(true) => named_header.or(records.iter().position(|row| row.width() + 1 >= width)),
        None if named_header.is_some() => named_header,
        None => is_numbered_header(&records[body..], origin, notes)?.then_some(body),
    };
    let title_rows = header_at.unwrap_or_else(|| {
        // `a,,` is a spreadsheet's title, or a row's name without its vector. The options settle it.
        let has_names = Content::of(records[body].get(0)) == Content::Text;
        let expects_gaps = has_names && (header == Some(false) || options.skip_missing);
        let is_row = |row: &Record| {
            is_broken_row(row)
                || expects_gaps && row.len() >= width
                || lacks_vector(row) && (row.width() > 1 || !has_names)
        };
        let is_title = |index: &usize| numbers[*index] == 0 && !is_row(&records[*index]);
        (0..body).take_while(is_title).count()
    });
    if let (None, Some(last)) = (header_at, records[..title_rows].last()) {
        let is_apart = last.last_line + 1 < records[title_rows].line;
        let has_words = |row: &Record| row.get(0).contains(' ');
        let is_unlike = has_words(last) && !records[body..].iter().any(has_words);
        if lacks_vector(last) && !is_apart && !is_unlike && !is_comment(last) {
            let cause = "this may be a title, which must be removed, or a row without a vector (see \
                         `allow_missing`)";
            return Err(origin.error_at(last.line, cause));
        }
    }
    note_title(&records[..title_rows], notes);

    let start = header_at.map_or(title_rows, |index| index + 1);
    let data = &given[start.max(body)..];
    if data.is_empty() {
        return Err(origin.error("has a header but no rows"));
    }
    if header.is_none() {
        note_doubts(header_at.map(|index| &records[index]), data, notes);
    }
    let names = header_at.map(|index| column_names(&given[index], data, width));
    if let (Some(index), Some(names)) = (header_at, &names)
        && names.len().max(records[index].len()) < width
    {
        let cause = format!(
            "the header names {} columns, but the rows have {width}; mend it, or give `header(false)` \
             if it is a title",
            names.len()
        );
        return Err(origin.error_at(records[index].line, cause));
    }
    let width = names.as_ref().map_or(width, |names| names.len().max(width));
    let columns = (0..width).map(|position| Column {
        position,
        name: names.as_ref().map(|names| names.get(position).cloned().unwrap_or_default()),
        kind: kind_of(data.iter().map(|row| Content::of(row.get(position)))),
        looks: Looks::default(),
    });
    let mut columns: Vec<Column> = columns.collect();
    // Names such as "7" and "b12" share a column, and the header settles which kind it is.
    for column in &mut columns {
        let has_text = || data.iter().any(|r| Content::of(r.get(column.position)) == Content::Text);
        if column.name.as_deref().is_some_and(is_id_name) && column.kind.is_scalar() && has_text() {
            column.kind = Kind::Text;
        }
        let cells = || Vec::from_iter(data.iter().map(|row| row.get(column.position)));
        column.looks = match column.kind {
            Kind::Text => Looks::of_texts(&cells()),
            Kind::Vector => Looks::of_lists(&cells()),
            _ => Looks::default(),
        };
        if options.bits {
            let rows =
                (start..given.len()).filter(|&at| numbers[at] > 0 || !is_comment(&given[at]));
            let cells = Vec::from_iter(rows.map(|at| given[at].get(column.position)));
            column.set_code(Form::of_texts(&cells, false, options.wanted_bytes()));
        }
    }
    Ok(Layout { columns, start })
}

pub(super) fn note_title(title: &[Record], notes: &mut Vec<String>) {
    let (lines, first) = match title {
        [] => return,
        [only] => (format!("line {}", only.line), only),
        [first, .., last] => (format!("lines {} to {}", first.line, last.line), first),
    };
    notes.push(format!("skipped {lines} above the table: {}", excerpt(first.get(0))));
}

/// Whether a `row` is like a `full` one, but for empty cells in place of the vector.
fn lacks_vector(row: &Record, full: &Record, width: usize) -> bool {
    let contents = Vec::from_iter(full.cells().map(Content::of));
    let has_list = contents.contains(&Content::Vector);
    let fits = |(at, &content): (usize, &Content)| match (content, Content::of(row.get(at))) {
        (Content::Vector, _) => row.get(at).is_empty(),
        // An id or a count may stand beside the vector.
        (Content::Integer(_), Content::Integer(_)) => true,
        // pandas gives its row index no name.
        (Content::Integer(_), _) if at == 0 => false,
        (number, own) if number.is_numeric() => {
            row.get(at).is_empty() || has_list && own.is_numeric()
        }
        (Content::Text, own) => own != Content::Missing,
        _ => true,
    };
    let has_gap = (0..contents.len()).any(|at| contents[at].is_numeric() && row.get(at).is_empty());
    row.len() >= width && has_gap && contents.iter().enumerate().all(fits)
}

/// The layout of a shard that has no numbers, where vectors may be missing.
pub(super) fn without_vectors(records: &[Record], options: &ReadOptions) -> Option<Layout> {
    let agreed = options.agreed.as_ref().filter(|_| options.skip_missing)?.schema.as_ref()?;
    let (first, has_header) = (records.first()?, agreed.columns.iter().any(|at| at.name.is_some()));
    let column = |at| Column::new(at, has_header.then(|| first.get(at).trim().into()), Kind::Empty);
    let start = usize::from(has_header);
    (records.len() > start)
        .then(|| Layout { columns: (0..first.len()).map(column).collect(), start })
}

/// Whether a row is a comment, as `numpy.savetxt` writes its header.
pub(super) fn is_comment(row: &Record) -> bool {
    row.get(0).starts_with("# ") || row.get(0) == "#"
}

fn has_fraction(row: &Record) -> bool {
    row.cells().any(|cell| matches!(Content::of(cell), Content::Number | Content::Whole(_)))
}

/// Whether a `header` has, above some numbers of the `data`, what may be a number gone wrong.
fn may_be_row(header: &Record, data: &[Record]) -> bool {
    let has_numbers = |&at: &usize| Content::of(data[0].get(at)).is_numeric();
    let cells = Vec::from_iter((0..header.len()).filter(has_numbers).map(|at| header.get(at)));
    let is_number = |word: &str| Content::of(word).is_numeric();
    let is_spoilt = |cell: &&str| {
        let is_fraction = |at: &[u8]| matches!(at, [b'0'..=b'9', b'.' | b',', b'0'..=b'9']);
        cell.chars().find(|letter| letter.is_alphanumeric()).is_some_and(char::is_numeric)
            || cell.as_bytes().windows(3).any(is_fraction)
            || cells.len() == 1 && cell.split(' ').any(is_number)
    };
    // pandas numbers the columns that have no names, which has its own rules.
    !cells.iter().all(|cell| cell.is_empty() || is_number(cell)) && cells.iter().any(is_spoilt)
}

/// Notes a first row that looks unlike the part that it was given.
fn note_doubts(header: Option<&Record>, data: &[Record], notes: &mut Vec<String>) {
    match (header, data) {
        (Some(header), _) if has_fraction(header) => notes.push(format!(
            "line {} is taken as column names, although it has numbers (see `header(false)`)",
            header.line
        )),
        (Some(header), _) if may_be_row(header, data) => notes.push(format!(
            "line {} is taken as column names, although it may be a row with a bad number (see \
             `header(false)`)",
            header.line
        )),
        (None, [first, rest @ ..])
            if !rest.is_empty() && !has_fraction(first) && rest.iter().all(has_fraction) =>
        {
            notes.push(format!(
                "line {} is read as a row, although it alone has no fractions (see `header(true)`)",
                first.line
            ));
        }
        _ => {}
    }
}

/// The numbers in each record. A comment has none, but a row may start with a heading of Markdown.
fn numbers_of(records: &[Record]) -> Vec<usize> {
    let counts = Vec::from_iter(records.iter().map(count_numbers));
    let numeric = || records.iter().zip(&counts).filter(|&(_, &count)| count > 0);
    let plain = numeric().find(|(row, _)| !is_comment(row));
    let headings = numeric().filter(|(row, _)| is_comment(row)).count();
    let is_row = |at: usize, row: &Record| {
        let is_alike = plain.is_none_or(|(other, &count)| {
            !Content::of(other.get(0)).is_numeric()
                && (other.width(), count) == (row.width(), counts[at])
        });
        // `numpy.savetxt` writes a header of numbers so, but only one, at the top.
        let may_be_header = at == 0 && headings == 1 && !row.quoted && plain.is_some();
        row.get(0) != "#" && is_alike && !may_be_header
    };
    let count = |(at, row)| if !is_comment(row) || is_row(at, row) { counts[at] } else { 0 };
    records.iter().enumerate().map(count).collect()
}

fn count_numbers(row: &Record) -> usize {
    let is_encoded =
        |cell: &str| floats::from_base64(cell).is_ok_and(|at| floats::are_floats(&[at]));
    row.cells().filter(|cell| Content::of(cell).is_numeric() || is_encoded(cell)).count()
}

/// Whether a row without numbers is data all the same, as `a,NA,NA` is.
fn is_broken_row(row: &Record) -> bool {
    row.cells().any(|cell| !cell.is_empty() && Content::of(cell) == Content::Missing)
}

/// The most frequent value, and the largest of those on a tie.
pub(super) fn most_common(values: impl Iterator<Item = usize>) -> Option<usize> {
    let mut values: Vec<usize> = values.collect();
    values.sort_unstable();
    values.chunk_by(|a, b| a == b).max_by_key(|run| run.len()).map(|run| run[0])
}

/// Of the rows above the data, the one that names the most columns, and the first on a tie.
fn best_header(
    above: &[Record],
    width: usize,
    lacks_vector: impl Fn(&Record) -> bool,
) -> Option<usize> {
    let score = |row: &Record| {
        let names: HashSet<&str> =
            row.cells().filter(|cell| Content::of(cell) == Content::Text).collect();
        let wide_enough = row.width() >= width || row.width() + 1 == width && row.width() > 1;
        let plain = (is_comment(row) || count_numbers(row) == 0) && !is_broken_row(row)
            || 2 * names.len() > width;
        let fits = wide_enough && plain && !names.is_empty() && !lacks_vector(row);
        fits.then_some((row.width() == width, !is_comment(row), names.len()))
    };
    let scores =
        above.iter().enumerate().rev().filter_map(|(index, row)| Some((index, score(row)?)));
    scores.max_by_key(|&(_, score)| score).map(|(index, _)| index)
}

/// Whether the first row is the 0, 1, 2, ... that pandas writes for columns without names.
fn is_numbered_header(rows: &[Record], origin: &Origin, notes: &mut Vec<String>) -> Result<bool> {
    let [first, data @ ..] = rows else { return Ok(false) };
    let contents: Vec<Content> = first.cells().map(Content::of).collect();
    let numbers: Vec<Content> = contents.iter().copied().filter(|c| c.is_numeric()).collect();
    let Some(&Content::Integer(lowest)) = numbers.first() else { return Ok(false) };
    let counts_up = (0..).zip(&numbers).all(|(step, &number)| {
        lowest.checked_add(step).is_some_and(|expected| number == Content::Integer(expected))
    });
    if !counts_up || data.is_empty() {
        return Ok(false);
    }
    let corner = first.get(0);
    if corner.is_empty() && (0..=1).contains(&lowest) || is_id_name(corner) {
        return Ok(true);
    }
    if lowest != 0 || numbers.len() < 2 {
        return Ok(false);
    }
    let names_a_number_column = (0..contents.len()).any(|position| {
        contents[position] == Content::Text
            && kind_of(data.iter().map(|row| Content::of(row.get(position)))).is_scalar()
    });
    if !names_a_number_column && !data.iter().all(has_fraction) {
        let cause =
            "0, 1, ... may be column names or a vector; give `header(true)` or `header(false)`";
        return Err(origin.error_at(first.line, cause));
    }
    notes.push(format!(
        "line {} is taken as column names 0, 1, ... (see `header(false)`)",
        first.line
    ));
    Ok(true)
}

fn column_names(header: &Record, data: &[Record], width: usize) -> Vec<String> {
    let mut names: Vec<String> = header.cells().map(|name| name.trim().to_owned()).collect();
    if is_comment(header) && names[0] != "#" {
        names[0] = names[0][2..].trim_start().to_owned();
    } else if is_comment(header) && names.len() > width {
        names.remove(0);
    }
    // R leaves out the header's cell above the rows' names or numbers.
    let first_column = kind_of(data.iter().map(|row| Content::of(row.get(0))));
    let row_names = match first_column {
        // The numbers of a subset do not count up, but R quotes them, unlike any value.
        Kind::Integer { counting, distinct } => {
            counting || distinct && header.quoted && data.iter().all(|row| row.quoted)
        }
        kind => kind == Kind::Text,
    };
    if names.len() + 1 == width && header.len() < data[0].len() && row_names {
        names.insert(0, String::new());
    }
    names
}
