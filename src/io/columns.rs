//! Decides which columns of a table, JSON object or Parquet file are the vector and the name.

use super::ReadOptions;
use super::options::IdColumn;
use super::origin::{excerpt, list};

pub(super) const MISSING_NAME: &str = "the name is missing (see --id-column and --no-id-column)";

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Number,
    /// Whole numbers only. The flags say how much they look like ids.
    Integer {
        distinct: bool,
        counting: bool,
    },
    Vector,
    Text,
    /// No value was seen in it.
    Empty,
    /// Booleans, dates, nested lists and the like.
    Other,
}

impl Kind {
    pub fn is_scalar(self) -> bool {
        matches!(self, Self::Number | Self::Integer { .. })
    }
}

#[derive(Debug, Clone)]
pub(super) struct Column {
    pub position: usize,
    /// `None` in a table without a header.
    pub name: Option<String>,
    pub kind: Kind,
}

impl Column {
    /// The column as a message names it.
    pub fn label(&self) -> String {
        match self.name.as_deref() {
            None | Some("") => self.position.to_string(),
            Some(name) => excerpt(name),
        }
    }

    /// Whether this is the row index that pandas or R writes.
    fn is_row_index(&self) -> bool {
        self.name.as_deref().is_some_and(|name| {
            (name.is_empty() && self.position == 0)
                || name.starts_with("Unnamed: 0")
                || name.starts_with("__index_level_")
        })
    }

    fn is_named_like_ids(&self) -> bool {
        self.name.as_deref().is_some_and(is_id_name)
    }
}

pub(super) fn is_id_name(name: &str) -> bool {
    let lower = name.to_lowercase();
    let last_word = lower.rsplit(['_', ' ', '-', '.']).next().unwrap_or_default();
    matches!(last_word, "id" | "ids" | "uid" | "uuid" | "guid")
        || name.ends_with("Id")
        || name.ends_with("ID") && name.contains(char::is_lowercase)
        || matches!(&*lower, "name" | "key" | "index" | "idx" | "rowid" | "#")
}

/// Positions of the columns to read.
#[derive(Debug)]
pub(super) struct Roles {
    /// One column of vectors, or a column for each coordinate.
    pub values: Vec<usize>,
    pub names: Option<usize>,
    /// Whether the vector is in one cell.
    pub packed: bool,
}

/// Gives the columns their roles, and notes each choice that the options did not make.
pub(super) fn choose(
    columns: &[Column],
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Roles, String> {
    let vector = options.column.as_deref().map(|n| find(columns, n, "--column")).transpose()?;
    let given_names = match &options.id_column {
        IdColumn::Given(name) => Some(find(columns, name, "--id-column")?),
        _ => None,
    };
    let mut free: Vec<&Column> = columns.iter().collect();
    for name in &options.skip_columns {
        let skipped = find(columns, name, "--skip-column")?;
        free.retain(|column| column.position != skipped.position);
    }
    free.retain(|c| vector.iter().chain(&given_names).all(|taken| taken.position != c.position));

    let values = match vector {
        Some(column) if column.kind == Kind::Vector || column.kind.is_scalar() => vec![column],
        Some(column) => {
            return Err(format!("--column {} holds neither vectors nor numbers", column.label()));
        }
        None => find_values(&free, columns)?,
    };
    free.retain(|c| values.binary_search_by_key(&c.position, |value| value.position).is_err());

    let names = match given_names {
        Some(column) if matches!(column.kind, Kind::Vector | Kind::Other) => {
            return Err(format!("--id-column {} holds neither text nor numbers", column.label()));
        }
        None if options.id_column == IdColumn::Find => {
            let found = find_names(&free)?;
            check_for_hidden_ids(&values, found.is_some(), notes)?;
            if let Some(column) = found {
                free.retain(|other| other.position != column.position);
                notes.push(format!(
                    "column {} gives the rows' names (see --id-column and --no-id-column)",
                    column.label()
                ));
            }
            found
        }
        given => given,
    };

    if !free.is_empty() && vector.is_none() {
        let labels = free.iter().map(|column| match column.is_row_index() {
            true => format!("{} (the row index)", column.label()),
            false => column.label(),
        });
        let plural = if free.len() == 1 { "" } else { "s" };
        notes.push(format!("skipped column{plural} {}", list(labels)));
    }
    Ok(Roles {
        packed: values[0].kind == Kind::Vector,
        values: values.iter().map(|column| column.position).collect(),
        names: names.map(|column| column.position),
    })
}

fn labels<'a>(columns: impl IntoIterator<Item = &'a Column>) -> String {
    list(columns.into_iter().map(Column::label))
}

fn those<'a>(columns: &[&'a Column], test: impl Fn(&Column) -> bool) -> Vec<&'a Column> {
    columns.iter().copied().filter(|column| test(column)).collect()
}

fn find<'a>(columns: &'a [Column], wanted: &str, flag: &str) -> Result<&'a Column, String> {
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
                format!("{flag} {wanted:?} is not among the columns: {}", labels(columns))
            })
        }
        _ => Err(format!("several columns are named {wanted:?}; give {flag} a position, from 0")),
    }
}

fn find_values<'a>(free: &[&'a Column], all: &[Column]) -> Result<Vec<&'a Column>, String> {
    let vectors = those(free, |column| column.kind == Kind::Vector);
    if vectors.len() > 1 {
        return Err(format!(
            "columns {} all hold vectors; pick one with --column",
            labels(vectors)
        ));
    }
    if !vectors.is_empty() {
        return Ok(vectors);
    }
    let numbers = those(free, |column| {
        column.kind.is_scalar() && !column.is_row_index() && !column.is_named_like_ids()
    });
    if numbers.is_empty() {
        return Err(format!("no column holds vectors or coordinates (columns: {})", labels(all)));
    }
    Ok(numbers)
}

fn find_names<'a>(free: &[&'a Column]) -> Result<Option<&'a Column>, String> {
    let text = those(free, |column| column.kind == Kind::Text);
    if let [only] = text[..] {
        return Ok(Some(only));
    }
    let usable = those(free, |column| column.kind == Kind::Text || column.kind.is_scalar());
    let named_id = |c: &Column| c.name.as_ref().is_some_and(|n| n.eq_ignore_ascii_case("id"));
    let likely = those(&usable, |column| {
        column.is_named_like_ids() || column.is_row_index() && column.kind == Kind::Text
    });
    match (&those(&usable, named_id)[..], &likely[..]) {
        ([only], _) | (_, [only]) => Ok(Some(only)),
        (_, []) if text.is_empty() => Ok(None),
        _ => Err(format!(
            "columns {} could each be the rows' names; pick one with --id-column, or give \
             --no-id-column",
            labels(if text.is_empty() { likely } else { text })
        )),
    }
}

/// Speaks up about coordinates that may be ids or labels, although their names do not say so.
fn check_for_hidden_ids(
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
