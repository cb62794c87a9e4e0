//! Decides which columns of a table, JSON object or Parquet file are the vector and the name.

use std::collections::HashSet;

use super::column::{Column, Kind};
use super::form::Code;
use super::roles::{Roles, carried, counter, texts};
use super::select::{find, select};
use super::wishes::{IdColumn, Wishes};
use super::wording::list;
use super::{codes, names, values};

/// Gives the columns their roles, and notes each choice that the wishes did not make.
pub(crate) fn choose(
    columns: &[Column],
    wishes: &Wishes,
    notes: &mut Vec<String>,
) -> Result<Roles, String> {
    let is_bare = wishes.is_bare;
    let texts = match wishes.texts {
        true if is_bare => counter(columns)?,
        true => texts(columns, &wishes.columns)?,
        false => Vec::new(),
    };
    let carried = carried(columns, wishes)?;
    let given_names = match &wishes.id_column {
        IdColumn::Given(name) => Some(find(columns, name, "`id_column`")?),
        _ => None,
    };
    if let Some(column) = given_names.filter(|at| at.kind.is_nested() || at.kind == Kind::Ordered) {
        return Err(format!("`id_column` {} holds neither text nor numbers", column.label()));
    }
    let (skip_missing, needs_names) = (wishes.skip_missing, given_names.is_some());
    if wishes.texts {
        let is_key = |column: &&Column| {
            column.heading().eq_ignore_ascii_case("id")
                && !column.kind.is_nested()
                && (is_bare || !texts.contains(&column.position))
        };
        let key = columns.iter().find(is_key).filter(|_| wishes.id_column == IdColumn::Find);
        let names = given_names.or(key).map(|column| column.position);
        if texts.len() > wishes.columns.len() {
            let labels = list(texts.iter().map(|&at| columns[at].label()));
            notes.push(format!("each text is joined from columns {labels}"));
        }
        return Ok(Roles {
            names,
            needs_names,
            texts,
            is_bare,
            carried,
            skip_missing,
            ..Roles::default()
        });
    }
    let mut free: Vec<&Column> = columns.iter().collect();
    for name in &wishes.skip_columns {
        let skipped = find(columns, name, "`skip_column`")?;
        free.retain(|column| column.position != skipped.position);
    }
    free.retain(|c| given_names.is_none_or(|taken| taken.position != c.position));

    // A column that says which row to keep is no coordinate.
    free.retain(|column| {
        !column.kind.is_scalar()
            || column.is_named_like_ids()
            || !carried.contains(&column.position)
    });

    let unclaimed: HashSet<usize> = free.iter().map(|column| column.position).collect();
    let named = select(columns, &wishes.columns, |column| unclaimed.contains(&column.position))?;
    let is_guess = named.is_empty();
    let values = match is_guess {
        true => values::find(&free, columns, wishes)?,
        false => values::checked(named, wishes)?,
    };
    let (code, bytes) = wishes.bits.then(|| codes::settle(&values, notes)).transpose()?.unzip();
    let encoded = bytes.or(values[0].looks.floats.filter(|_| !values[0].kind.is_scalar()));
    if encoded.is_some() && code.is_none() {
        notes.push(format!("column {} is read as little-endian f32 values", values[0].label()));
    }
    let taken: HashSet<usize> = values.iter().map(|column| column.position).collect();
    free.retain(|column| !taken.contains(&column.position));

    let names = match given_names {
        None if wishes.id_column == IdColumn::Find => {
            let found = names::find(&free, &values, is_guess, notes)?;
            if is_guess && code != Some(Code::Words) {
                values::check_for_hidden_ids(&values, found.is_some(), notes)?;
            }
            if let Some(column) = found {
                free.retain(|other| other.position != column.position);
                notes.push(format!(
                    "column {} gives the rows' names (see `id_column` and `no_id_column`)",
                    column.label()
                ));
            }
            found
        }
        given => given,
    };

    if !free.is_empty() && is_guess {
        let labels = free.iter().map(|column| match column.is_row_index() {
            true => format!("{} (the row index)", column.label()),
            false => column.label(),
        });
        let plural = if free.len() == 1 { "" } else { "s" };
        notes.push(format!("skipped column{plural} {}", list(labels)));
    }
    Ok(Roles {
        packed: !values[0].kind.is_scalar(),
        encoded,
        code,
        texts,
        is_bare,
        carried,
        skip_missing,
        values: values.iter().map(|column| column.position).collect(),
        names: names.map(|column| column.position),
        needs_names,
    })
}
