//! Reading a data set whose vectors lie in other files.

use super::ReadOptions;

impl ReadOptions {
    /// For the data set itself, of which only the rows, their names and any carried columns count.
    pub(crate) fn bare(self) -> Self {
        Self { columns: Vec::new(), ..self.texts() }
    }

    /// Those of the user's settings that are about vectors, for the files that have those.
    #[cfg(feature = "cli")]
    pub(crate) fn for_vectors(self) -> Self {
        let Self { columns, skip_columns, decimal_comma, skip_missing, .. } = self;
        Self { columns, skip_columns, decimal_comma, skip_missing, ..Self::new() }
    }
}
