//! Finds the columns that the user has named, by name, position or pattern.

use std::collections::HashSet;

use super::column::{Column, labels, those};

/// The columns that `wanted` names, in that order. A pattern matches only those that are `free`.
pub(crate) fn select<'a>(
    columns: &'a [Column],
    wanted: &[String],
    free: impl Fn(&Column) -> bool,
) -> Result<Vec<&'a Column>, String> {
    let mut found = Vec::new();
    for name in wanted {
        let before = found.len();
        if name.contains('*') && columns.iter().all(|column| column.name.as_ref() != Some(name)) {
            found.extend(columns.iter().filter(|at| free(at) && fits(name, &at.heading())));
        }
        if found.len() == before {
            found.push(find(columns, name, "`column`")?);
        }
    }
    let mut seen = HashSet::new();
    match found.iter().find(|column| !seen.insert(column.position)) {
        Some(twice) => Err(format!("`column` names {} twice", twice.label())),
        None => Ok(found),
    }
}

/// Whether `name` is `pattern` with any text in place of each `*`.
pub(crate) fn fits(pattern: &str, name: &str) -> bool {
    let mut parts = pattern.split('*');
    let (first, last) = (parts.next().unwrap_or_default(), parts.next_back().unwrap_or_default());
    let inner = name.strip_prefix(first).and_then(|rest| rest.strip_suffix(last));
    inner.and_then(|inner| parts.try_fold(inner, |rest, at| Some(rest.split_once(at)?.1))).is_some()
}

/// The column that a `setting` names.
pub(super) fn find<'a>(
    columns: &'a [Column],
    wanted: &str,
    setting: &str,
) -> Result<&'a Column, String> {
    let all: Vec<&Column> = columns.iter().collect();
    let mut found = those(&all, |column| column.name.as_deref() == Some(wanted));
    if found.is_empty() {
        let wanted = wanted.trim().to_lowercase();
        found = those(&all, |c| c.name.as_ref().is_some_and(|n| n.trim().to_lowercase() == wanted));
    }
    match found[..] {
        [column] => Ok(column),
        [] => {
            wanted.parse().ok().and_then(|position: usize| columns.get(position)).ok_or_else(|| {
                format!("{setting} {wanted:?} is not among the columns: {}", labels(columns))
            })
        }
        _ => {
            Err(format!("several columns are named {wanted:?}; give {setting} a position, from 0"))
        }
    }
}
