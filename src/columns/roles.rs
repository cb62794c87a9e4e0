//! What each column is read for.

use super::column::{Column, labels};
use super::form::Code;
use super::select::{find, select};
use super::wishes::Wishes;

pub(crate) const MISSING_NAME: &str = "the name is missing (see `id_column` and `no_id_column`)";
pub(crate) const MISSING_TEXT: &str = "the text is missing (see `allow_missing`)";

/// Positions of the columns to read.
#[derive(Debug, Clone, Default)]
pub(crate) struct Roles {
    /// One column of vectors, or a column for each coordinate. None where texts are read.
    pub values: Vec<usize>,
    pub names: Option<usize>,
    /// Whether the names were asked for, so that each row must have one.
    pub needs_names: bool,
    /// Whether the vector is in one cell.
    pub packed: bool,
    /// The vector's length, if that cell holds the bytes of its values, or if it is a code.
    pub encoded: Option<usize>,
    pub code: Option<Code>,
    /// The columns that are joined into each row's text, where texts are read.
    pub texts: Vec<usize>,
    /// Whether that is any one column, whose cells only count the rows.
    pub is_bare: bool,
    pub carried: Vec<usize>,
    pub skip_missing: bool,
}

impl Roles {
    /// The columns by which rows are compared.
    pub fn compared(&self) -> impl Iterator<Item = &usize> {
        self.values.iter().chain(&self.texts)
    }
}

/// The columns of a file, and their roles.
#[derive(Debug, Clone)]
pub(crate) struct Schema {
    pub columns: Vec<Column>,
    pub roles: Roles,
}

/// The positions of the columns of texts that have these `names`.
pub(super) fn texts(columns: &[Column], names: &[String]) -> Result<Vec<usize>, String> {
    let found = select(columns, names, |column| column.kind.may_hold_texts())?;
    match found.iter().find(|column| !column.kind.may_hold_texts()) {
        None if found.is_empty() => Err(format!("give the `column` of texts: {}", labels(columns))),
        None => Ok(found.iter().map(|column| column.position).collect()),
        Some(column) => Err(format!("column {} does not hold texts", column.label())),
    }
}

/// The position of the column by which rows are counted with the least reading.
pub(super) fn counter(columns: &[Column]) -> Result<Vec<usize>, String> {
    let readable = columns.iter().filter(|at| at.kind.is_scalar() || at.kind.may_hold_texts());
    match readable.min_by_key(|column| (!column.kind.is_scalar(), column.kind.is_nested())) {
        Some(column) => Ok(vec![column.position]),
        None => Err(format!("no column holds texts or numbers among {}", labels(columns))),
    }
}

/// The positions of the columns to carry.
pub(super) fn carried(columns: &[Column], wishes: &Wishes) -> Result<Vec<usize>, String> {
    let position = |name: &String| match find(columns, name, "column")? {
        column if column.kind.is_nested() => {
            Err(format!("column {} holds neither text nor numbers", column.label()))
        }
        column => Ok(column.position),
    };
    wishes.carried.iter().map(position).collect()
}
