//! What the first shard of a data set settles for all others.

use super::codes;
use super::column::{Column, Kind, labels};
use super::form::{Code, Form};
use super::roles::{Roles, Schema, carried, counter, texts};
use super::select::find;
use super::wishes::Wishes;
use super::wording::{excerpt, list};

#[derive(Debug, Clone)]
pub(crate) struct Agreed {
    /// The first shard, as messages name it.
    pub first: String,
    pub dimensions: usize,
    pub schema: Option<Schema>,
}

impl Agreed {
    /// Gives the `columns` of a later shard the roles that they have in the first.
    pub(crate) fn roles(
        &self,
        columns: &[Column],
        wishes: &Wishes,
        notes: &mut Vec<String>,
    ) -> Result<Roles, String> {
        let first = &self.first;
        let Some(Schema { columns: others, roles }) = &self.schema else {
            return Err(format!("has columns, but {first} has none; shards must agree"));
        };
        let same = |&at: &usize| {
            find(columns, &others[at].heading(), "").map(|column| column.position).map_err(|_| {
                let (label, own) = (others[at].label(), labels(columns));
                format!("has no column {label}, as {first} has; shards must agree (columns: {own})")
            })
        };
        let values: Vec<usize> = roles.values.iter().map(same).collect::<Result<_, _>>()?;
        for (&own, &other) in values.iter().zip(&roles.values) {
            let (own, other) = (&columns[own], &others[other]);
            let is_cell = |kind| matches!(kind, Kind::Text | Kind::Bytes | Kind::Vector);
            let fits = if roles.packed { is_cell(own.kind) } else { own.kind.is_scalar() };
            let differs = match roles.code {
                // Hexadecimal may look like numbers, and a cell of another form fails when read.
                Some(_) => matches!(own.kind, Kind::Other | Kind::Ordered),
                None => {
                    !fits && own.kind != Kind::Empty
                        || roles.encoded.is_some() && own.kind == Kind::Vector
                }
            };
            if differs {
                return Err(format!("column {} has another type than in {first}", other.label()));
            }
        }
        let was_empty = |column: &&Column| {
            let is_same = |other: &Column| other.kind == Kind::Empty && other.name == column.name;
            column.kind == Kind::Vector && others.iter().any(is_same)
        };
        let is_guess = wishes.columns.is_empty() && wishes.skip_columns.is_empty() && !roles.packed;
        if let Some(column) = columns.iter().filter(|_| is_guess).find(was_empty) {
            let label = column.label();
            return Err(format!(
                "column {label} holds vectors, but none in {first}; give `column`"
            ));
        }
        let names = roles.names.as_ref().map(same).transpose()?;
        if let Some(column) = names.map(|at| &columns[at]).filter(|column| column.kind.is_nested())
        {
            return Err(format!("column {} has another type than in {first}", column.label()));
        }
        let is_filled = |form: Form| form.lacks_zeros && form.values == self.dimensions;
        let code = match (roles.code, &values[..]) {
            (Some(Code::Hex), &[only]) if columns[only].looks.code.is_some_and(is_filled) => {
                Some(codes::settle(&[&columns[only]], notes)?.0)
            }
            (code, _) => code,
        };
        let texts = match &roles.texts[..] {
            [] => Vec::new(),
            _ if roles.is_bare => counter(columns)?,
            [_] if wishes.columns.iter().all(|name| !name.contains('*')) => {
                texts(columns, &wishes.columns)?
            }
            // A pattern could match other columns here, or the same in another order.
            all => texts(columns, &Vec::from_iter(all.iter().map(|&at| others[at].heading())))?,
        };
        Ok(Roles {
            values,
            names,
            code,
            texts,
            carried: carried(columns, wishes)?,
            ..roles.clone()
        })
    }

    /// Refuses a later shard whose columns have other names. With `sampled`, only the first rows
    /// show them, so only a number that would be a further coordinate counts.
    pub fn check_names(&self, schema: Option<&Schema>, sampled: bool) -> Result<(), String> {
        let (first, (Some(own), Some(other))) = (&self.first, (schema, &self.schema)) else {
            let unlike = schema.is_some() != self.schema.is_some();
            return if unlike {
                Err(format!("has no columns, unlike {}", self.first))
            } else {
                Ok(())
            };
        };
        let counts =
            |column: &&Column| !sampled || other.roles.values.len() > 1 && column.kind.is_scalar();
        let only_in = |these: &Schema, those: &Schema| {
            let known: std::collections::HashSet<_> =
                those.columns.iter().map(Column::heading).collect();
            // A struct that is null throughout a shard has no fields there.
            let stands_for = |empty: &Column, field: &Column| {
                empty.kind == Kind::Empty && field.heading().starts_with(&(empty.heading() + "."))
            };
            let is_lacking = |own: &&Column| {
                !known.contains(&own.heading())
                    && !those.columns.iter().any(|at| stands_for(at, own) || stands_for(own, at))
            };
            let lacking = these.columns.iter().filter(counts).filter(is_lacking);
            list(lacking.map(|column| excerpt(&column.heading())))
        };
        match (&*only_in(own, other), &*only_in(other, own)) {
            ("", "") => Ok(()),
            ("", lacking) => Err(format!("lacks column {lacking} of {first}; shards must agree")),
            (more, _) => Err(format!("has column {more}, which {first} lacks; shards must agree")),
        }
    }
}
