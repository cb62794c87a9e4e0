//! The description of one column, which is all that the rules see of it.

use super::form::{Code, Form};
use super::looks::Looks;
use super::wording::{excerpt, list};
use super::words::{self, is_id_name, is_vector_name, mentions_vectors};

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Number,
    /// Whole numbers only. The flags say how much they look like ids.
    Integer {
        distinct: bool,
        counting: bool,
    },
    Vector,
    Text,
    /// Lists of texts or of messages. Only where texts are wanted are they told from other lists.
    Chat,
    /// Bytes of no declared type.
    #[cfg_attr(not(feature = "parquet"), allow(dead_code))]
    Bytes,
    /// Booleans, and typed dates and times.
    Ordered,
    /// No value was seen in it.
    Empty,
    /// Nested lists and the like.
    Other,
}

impl Kind {
    pub fn is_scalar(self) -> bool {
        matches!(self, Self::Number | Self::Integer { .. })
    }

    pub(super) fn is_nested(self) -> bool {
        matches!(self, Self::Vector | Self::Chat | Self::Other)
    }

    pub(super) fn may_hold_texts(self) -> bool {
        matches!(self, Self::Text | Self::Chat | Self::Bytes | Self::Empty)
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Column {
    pub position: usize,
    /// `None` in a table without a header.
    pub name: Option<String>,
    pub kind: Kind,
    pub looks: Looks,
}

impl Column {
    pub fn new(position: usize, name: Option<String>, kind: Kind) -> Self {
        Self { position, name, kind, looks: Looks::default() }
    }

    /// Records its form as a code, which overrules what its cells look like otherwise.
    pub fn set_code(&mut self, form: Option<Form>) {
        self.looks.code = form;
        match form.map(|form| form.code) {
            Some(Code::Hex) if self.kind != Kind::Bytes => self.kind = Kind::Text,
            Some(Code::Flags) => self.kind = Kind::Vector,
            _ => {}
        }
    }

    /// Its name, or its position where it has none.
    pub fn heading(&self) -> String {
        self.name
            .clone()
            .filter(|name| !name.is_empty())
            .unwrap_or_else(|| self.position.to_string())
    }

    /// The column as a message names it.
    pub fn label(&self) -> String {
        match self.name.as_deref() {
            None | Some("") => self.position.to_string(),
            Some(name) => excerpt(name),
        }
    }

    /// Whether this is the row index that pandas or R writes.
    pub fn is_row_index(&self) -> bool {
        self.name.as_deref().is_some_and(|name| {
            (name.is_empty() && self.position == 0)
                || name.starts_with("Unnamed: 0")
                || name.starts_with("__index_level_")
        })
    }

    pub fn is_named_like_ids(&self) -> bool {
        let is_key = matches!(self.kind, Kind::Integer { distinct: true, .. });
        self.name.as_deref().is_some_and(|at| is_id_name(at) || is_key && words::ends_in_id(at))
    }

    /// Whether this is a list that its name shows to be no embedding.
    pub fn is_other_list(&self) -> bool {
        self.kind == Kind::Vector && self.name.as_deref().is_some_and(words::is_other_list_name)
    }

    pub fn is_named_like_vectors(&self) -> bool {
        self.name.as_deref().is_some_and(is_vector_name)
    }

    pub(super) fn may_hide_vectors(&self) -> bool {
        let named = self.name.as_deref().is_some_and(mentions_vectors) && !self.kind.is_scalar();
        named || self.looks.hides_vectors
    }

    /// Beside a list of numbers, mere bytes of one length, as images have, do not count.
    pub(super) fn may_rival_a_list(&self) -> bool {
        let named = self.name.as_deref().is_some_and(mentions_vectors) && !self.kind.is_scalar();
        named || self.looks.floats.is_some() || self.looks.hides_vectors && self.kind == Kind::Other
    }

    pub(super) fn has_repeats(&self) -> bool {
        matches!(self.kind, Kind::Integer { distinct: false, .. })
    }

    /// Whether this is a key as a database or pandas writes it, which says more than a row's number.
    pub(super) fn is_unlabelled_key(&self) -> bool {
        let in_place = self.is_row_index() || self.name.is_none() && self.position == 0;
        in_place && self.kind == Kind::Integer { distinct: true, counting: false }
    }
}

pub(super) fn labels<'a>(columns: impl IntoIterator<Item = &'a Column>) -> String {
    list(columns.into_iter().map(Column::label))
}

pub(super) fn those<'a>(columns: &[&'a Column], test: impl Fn(&Column) -> bool) -> Vec<&'a Column> {
    columns.iter().copied().filter(|column| test(column)).collect()
}
