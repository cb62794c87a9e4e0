//! What the user has said about the columns.

#[derive(Debug, Default)]
pub(crate) struct Wishes {
    /// The column of vectors, or those of the coordinates or texts. Without any, they are guessed.
    pub columns: Vec<String>,
    pub id_column: IdColumn,
    pub skip_columns: Vec<String>,
    pub carried: Vec<String>,
    /// Whether texts or binary codes are wanted in place of vectors.
    pub texts: bool,
    pub bits: bool,
    /// Whether the texts only serve to count the rows.
    pub is_bare: bool,
    /// Whether only the vectors' directions count.
    pub directions: bool,
    pub skip_missing: bool,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) enum IdColumn {
    #[default]
    Find,
    None,
    Given(String),
}
