//! Finds the columns that make the vector, and refuses where they may be mere metadata.

use super::column::{Column, Kind, labels, those};
use super::series::{check_series, count_series, longest_series, series_of};
use super::wishes::Wishes;
use super::{codes, words};

/// This number of numbered columns, such as e0 to e7, is taken for an embedding.
const SERIES: usize = 8;

const NO_VECTORS: &str = "no columns hold vectors";

/// The columns that were `named`, if they can be read.
pub(super) fn checked<'a>(
    named: Vec<&'a Column>,
    wishes: &Wishes,
) -> Result<Vec<&'a Column>, String> {
    match (&named[..], named.iter().find(|column| !column.kind.is_scalar())) {
        (_, None) => Ok(named),
        ([only], _) if only.kind == Kind::Vector || only.looks.floats.is_some() || wishes.bits => {
            Ok(named)
        }
        ([only], _) => {
            let advice = if only.kind == Kind::Text { "; texts take `method` minhash" } else { "" };
            Err(format!("`column` {} holds neither vectors nor numbers{advice}", only.label()))
        }
        (_, Some(other)) => Err(format!(
            "`column` {} must hold a number for each row, as one of several",
            other.label()
        )),
    }
}

/// `free` are those of `all` columns that no option has claimed.
pub(super) fn find<'a>(
    free: &[&'a Column],
    all: &[Column],
    wishes: &Wishes,
) -> Result<Vec<&'a Column>, String> {
    if wishes.bits
        && let Some(found) = codes::choose(free)?
    {
        return Ok(found);
    }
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
        [only] if is_no_embedding(only, all, wishes) => {
            let cause = format!("the lists in column {} look like no embedding", only.label());
            return Err(no_vectors(&cause, all));
        }
        [_] => return Ok(vectors),
        _ => {
            let labels = labels(vectors);
            return Err(format!("several columns hold vectors: {labels}; pick one with `column`"));
        }
    }
    // One number is seldom the vector, so beside it even a few bytes are suspect.
    let is_blob =
        |at: &Column| numbers.len() == 1 && at.kind == Kind::Bytes && !at.is_named_like_ids();
    if let Some(column) =
        free.iter().find(|at| !has_series && (at.may_hide_vectors() || is_blob(at)))
    {
        return Err(format!("{NO_VECTORS} plainly: {}", unreadable(column, &numbers)));
    }
    let read = labels(numbers.iter().copied());
    match numbers[..] {
        [] => Err(no_vectors(&format!("there are only {}", labels(all)), all)),
        _ if has_series => check_series(&numbers).map(|()| numbers),
        _ if are_metadata(&numbers, all) => {
            Err(no_vectors(&format!("the numbers in {read} may be mere metadata"), all))
        }
        [_] if wishes.directions => {
            Err(no_vectors(&format!("the one number in {read} has no direction to compare"), all))
        }
        _ => Ok(numbers),
    }
}

/// A refusal for this `cause`, with the choices that the user has.
fn no_vectors(cause: &str, all: &[Column]) -> String {
    let texts = || all.iter().filter(|column| column.kind == Kind::Text);
    let by_name = texts().find(|column| is_named(column, words::is_text_name));
    let text = by_name.or(texts().find(|column| column.looks.prose)).or(texts().next_back());
    let for_texts = text.map(|text| {
        let label = text.label();
        format!("compare texts by `method` minhash with `column` {label}, embed them first or by an `encoder`, or ")
    });
    let for_texts = for_texts.unwrap_or_default();
    format!("{NO_VECTORS}: {cause}; {for_texts}name the vector or its coordinates with `column`")
}

fn is_named(column: &Column, test: fn(&str) -> bool) -> bool {
    column.name.as_deref().is_some_and(test)
}

/// Whether the rows are documents, whose numbers are likely to be facts about them.
fn has_prose(all: &[Column]) -> bool {
    let mut texts = all.iter().filter(|column| column.kind == Kind::Text);
    texts.any(|column| column.looks.prose || is_named(column, words::is_text_name))
}

fn is_no_embedding(list: &Column, all: &[Column], wishes: &Wishes) -> bool {
    // A short code is a few whole numbers too.
    let is_suspect = list.looks.few_integers && !wishes.bits && !list.is_named_like_vectors();
    list.is_other_list() || is_suspect && has_prose(all)
}

/// Whether `numbers` that form no long series may describe the texts beside them.
fn are_metadata(numbers: &[&Column], all: &[Column]) -> bool {
    let series = count_series(numbers);
    let is_plain = |column: &&Column| {
        let name = column.name.as_deref().unwrap_or_default();
        name.is_empty() || words::is_coordinate_name(name) || series[&series_of(column)] > 1
    };
    if numbers.iter().all(is_plain) || all.iter().all(|column| column.kind != Kind::Text) {
        return false;
    }
    let has_fact = numbers.iter().any(|column| is_named(column, words::is_metadata_name));
    has_prose(all) || numbers.len() == 1 || has_fact && !numbers.iter().any(is_plain)
}

/// Why a file is refused whose `column` may be the embedding, although `others` could be read.
fn unreadable(column: &Column, others: &[&Column]) -> String {
    let cause = match column.looks.floats {
        Some(_) => "as the bytes of f32 values; give it to `column`",
        None => "but not in a form that can be read; write each as one list of numbers",
    };
    let remedy = match others {
        [] => String::new(),
        _ => format!(
            ", or give it to `skip_column` if the vector is {}",
            labels(others.iter().copied())
        ),
    };
    format!("column {} may hold the vectors, {cause}{remedy}", column.label())
}

fn rivals(vector: &Column, numbers: &[&Column]) -> String {
    format!(
        "the vector may be column {} or the columns {}; give the former to `column` or to \
         `skip_column`",
        vector.label(),
        labels(numbers.iter().copied())
    )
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
            "column {0} counts the rows, so it may be ids; give `id_column` {0} if it is, or \
             `no_id_column` if it is a coordinate",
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
             give `id_column` or `skip_column`",
            labels(suspects)
        ));
    }
    Ok(())
}
