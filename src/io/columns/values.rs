//! Finds the columns that make the vector, and refuses where they may be mere metadata.

use std::collections::HashMap;

use super::{Column, Kind, labels, those};

/// So many numbered columns, such as e0 to e7, are taken for an embedding.
const SERIES: usize = 8;

/// `free` are the columns that no option has claimed.
pub(super) fn find<'a>(free: &[&'a Column], all: &[Column]) -> Result<Vec<&'a Column>, String> {
    let numbers = those(free, |column| {
        column.kind.is_scalar() && !column.is_row_index() && !column.is_named_like_ids()
    });
    let has_series = longest_series(&numbers) >= SERIES;
    let mut vectors = those(free, |column| column.kind == Kind::Vector);
    if vectors.is_empty() && !has_series {
        vectors = those(free, |column| column.looks.floats.is_some());
    }
    // A list such as an image's size must not stand in for an embedding in another form.
    if let [only] = vectors[..]
        && !only.is_named_like_vectors()
        && let Some(other) =
            free.iter().find(|at| at.position != only.position && at.may_rival_a_list())
    {
        return Err(unreadable(other, &vectors));
    }
    match vectors[..] {
        [] => {}
        [only] if has_series && !only.is_named_like_vectors() => {
            return Err(rivals(only, &numbers));
        }
        [_] => return Ok(vectors),
        _ => {
            let labels = labels(vectors);
            return Err(format!("columns {labels} all hold vectors; pick one with --column"));
        }
    }
    // One number is seldom the vector, so beside it even a few bytes are suspect.
    let is_blob =
        |at: &Column| numbers.len() == 1 && at.kind == Kind::Bytes && !at.is_named_like_ids();
    if let Some(column) =
        free.iter().find(|at| !has_series && (at.may_hide_vectors() || is_blob(at)))
    {
        return Err(unreadable(column, &numbers));
    }
    if numbers.is_empty() {
        return Err(format!("no column holds vectors or coordinates (columns: {})", labels(all)));
    }
    Ok(numbers)
}

/// Why a file is refused whose `column` may be the embedding, although `others` could be read.
fn unreadable(column: &Column, others: &[&Column]) -> String {
    let cause = match column.looks.floats {
        Some(_) => "as the bytes of f32 values; give it to --column",
        None => "but not in a form that can be read; write each as one list of numbers",
    };
    let remedy = match others {
        [] => String::new(),
        _ => format!(
            ", or give it to --skip-column if the vector is {}",
            labels(others.iter().copied())
        ),
    };
    format!("column {} may hold the vectors, {cause}{remedy}", column.label())
}

fn rivals(vector: &Column, numbers: &[&Column]) -> String {
    format!(
        "the vector may be column {} or the columns {}; give the former to --column or to \
         --skip-column",
        vector.label(),
        labels(numbers.iter().copied())
    )
}

/// The most columns whose names differ only in a number at the end.
pub(in crate::io) fn longest_series(columns: &[&Column]) -> usize {
    let mut counts = HashMap::new();
    for name in columns.iter().map(|column| column.name.as_deref().unwrap_or_default()) {
        *counts.entry(name.trim_end_matches(|c: char| c.is_ascii_digit())).or_insert(0) += 1;
    }
    counts.into_values().max().unwrap_or(0)
}

/// Speaks up about coordinates that may be ids or labels, although their names do not say so.
pub(super) fn check_for_hidden_ids(
    values: &[&Column],
    named: bool,
    notes: &mut Vec<String>,
) -> Result<(), String> {
    let [first, .., last] = values else { return Ok(()) };
    let fractions = values.iter().any(|column| column.kind == Kind::Number);
    let counting = matches!(first.kind, Kind::Integer { counting: true, .. });
    if counting && fractions && !named && first.name.is_none() {
        return Err(format!(
            "column {0} counts the rows, so it may be ids; give --id-column {0} if it is, or \
             --no-id-column if it is a coordinate",
            first.label()
        ));
    }
    let suspects = those(values, |column| {
        let Kind::Integer { distinct, counting } = column.kind else { return false };
        let at_edge = column.position == first.position || column.position == last.position;
        let name = column.name.as_deref().unwrap_or_default().to_lowercase();
        let labelled = matches!(&*name, "label" | "class" | "target") || name.ends_with("id");
        fractions || counting || distinct && at_edge || labelled
    });
    if !suspects.is_empty() {
        notes.push(format!(
            "the whole numbers in column {} are read as coordinates; if they are ids or labels, \
             give --id-column or --skip-column",
            labels(suspects)
        ));
    }
    Ok(())
}
