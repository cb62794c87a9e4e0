//! Looks at the first rows of typed columns, where their types do not say enough.

use super::{Cells, Meaning, Table, Values};
use crate::Result;
use crate::columns::{Column, IdColumn, Kind, Looks};
use crate::io::ReadOptions;
use crate::io::text::number;

/// The cells that are looked at, to judge a column as names and as vectors. Bytes may be images.
const NAME_ROWS: usize = 1000;
const VECTOR_ROWS: usize = 32;

/// The first run of this number of `rows` of a column in which not all are null.
pub(super) fn first_cells(
    table: &mut dyn Table,
    column: usize,
    rows: usize,
) -> Result<Option<Cells>> {
    table.start(&[column])?;
    while let Some(cells) = table.next(rows)?.and_then(|(_, mut columns)| columns.pop()) {
        if cells.lengths.iter().any(|&length| length > 0) {
            return Ok(Some(cells));
        }
    }
    Ok(None)
}

/// Looks into the columns of text and bytes, as far as the choice of columns depends on them.
pub(super) fn look(
    table: &mut dyn Table,
    columns: &mut [Column],
    options: &ReadOptions,
) -> Result<()> {
    let count = |kind| columns.iter().filter(|column| column.kind == kind).count();
    let has_list = count(Kind::Vector) > 0;
    let is_embedding =
        |column: &Column| column.kind == Kind::Vector && column.is_named_like_vectors();
    let for_vectors = !options.columns.is_empty() || !columns.iter().any(is_embedding);
    let for_names = options.id_column == IdColumn::Find && count(Kind::Text) == 1;
    for column in columns.iter_mut().filter(|_| !options.texts && options.agreed.is_none()) {
        let rows = match column.kind {
            Kind::Text if for_names => NAME_ROWS,
            Kind::Text | Kind::Bytes if for_vectors => VECTOR_ROWS,
            Kind::Vector if for_vectors && options.columns.is_empty() => VECTOR_ROWS,
            _ => continue,
        };
        let Some(cells) = first_cells(table, column.position, rows)? else {
            column.looks.poor_names = true;
            continue;
        };
        if column.kind == Kind::Vector {
            if matches!(cells.values, Values::Integers(_)) {
                let Looks { few_integers, .. } = Looks::of_integer_lists(cells.lengths.into_iter());
                column.looks.few_integers = few_integers;
            }
            continue;
        }
        if column.kind == Kind::Bytes {
            column.looks = Looks::of_bytes(&cells.bytes());
            continue;
        }
        let texts: Vec<_> = cells.bytes().into_iter().map(String::from_utf8_lossy).collect();
        column.looks = Looks::of_texts(&texts);
        // A converted CSV file has "[0.1, 0.2]".
        let first = texts.iter().find(|text| !number::is_missing_vector(text));
        let may_be_vectors = !options.columns.is_empty()
            || !has_list
            || for_vectors && column.is_named_like_vectors();
        if may_be_vectors && first.is_some_and(|text| text.contains('[') && number::is_vector(text))
        {
            column.kind = Kind::Vector;
            column.looks.few_integers = Looks::of_lists(&texts).few_integers;
        }
    }
    Ok(())
}

/// Takes lists that hold a single list as vectors: a model's output of shape (1, d), saved row by
/// row. Beside plain lists this is no safe guess, so there the column must be named.
pub(super) fn unnest(
    table: &mut dyn Table,
    columns: &mut [Column],
    options: &ReadOptions,
) -> Result<()> {
    let first = options.agreed.as_ref().and_then(|agreed| agreed.schema.as_ref());
    let may_guess = first.is_none()
        && options.columns.is_empty()
        && !columns.iter().any(|column| column.kind == Kind::Vector);
    for column in columns.iter_mut().filter(|column| column.kind == Kind::Other && !options.texts) {
        let name = column.heading();
        let is_agreed = first.is_some_and(|first| {
            first.roles.values.iter().any(|&at| first.columns[at].heading() == name)
        });
        let is_wanted =
            is_agreed || options.columns.contains(&name) || may_guess && column.looks.hides_vectors;
        if !is_wanted || !table.has_lists_of_lists(column.position) {
            continue;
        }
        let fits = |cells: Cells| {
            let is_number =
                !matches!(cells.values, Values::Bytes(_)) && cells.meaning != Meaning::Other;
            is_number && (is_agreed || cells.several.is_none())
        };
        if first_cells(table, column.position, VECTOR_ROWS)?.map_or(is_agreed, fits) {
            (column.kind, column.looks.hides_vectors) = (Kind::Vector, false);
        }
    }
    Ok(())
}

/// Spark's vectors are structs, with `indices` before `values`. This makes the struct's name mean
/// the latter, and returns the positions of the former, which only sparse vectors use.
pub(super) fn spark_vectors(
    columns: &mut [Column],
    options: &ReadOptions,
) -> (ReadOptions, Vec<usize>) {
    let (mut options, mut found) = (options.clone(), Vec::new());
    for at in 1..columns.len() {
        let (indices, values) = (columns[at - 1].heading(), columns[at].heading());
        let Some(name) = indices.strip_suffix(".indices") else { continue };
        if values.strip_suffix(".values") == Some(name) && !options.columns.contains(&indices) {
            options
                .columns
                .iter_mut()
                .filter(|given| *given == name)
                .for_each(|given| given.clone_from(&values));
            columns[at - 1].kind = Kind::Other;
            found.push(at - 1);
        }
    }
    (options, found)
}

/// The length of the first vector in a column, or why there is none.
pub(super) fn first_length(
    table: &mut dyn Table,
    column: usize,
    options: &ReadOptions,
) -> Result<Result<usize, &'static str>> {
    let found = first_cells(table, column, VECTOR_ROWS)?.and_then(|cells| cells.first_length());
    if let Some(length) = found.or(options.agreed.as_ref().map(|agreed| agreed.dimensions)) {
        return Ok(Ok(length));
    }
    table.start(&[])?;
    Ok(Err(match table.next(1)? {
        Some(_) => "row 0, and every other: the vector is missing or empty",
        None => "has no rows, so the length of its vectors is unknown",
    }))
}
