//! Reading a data set whose vectors lie in other files.

use super::{Format, ReadOptions};
use crate::columns::IdColumn;

impl ReadOptions {
    /// For the data set itself, of which only the rows, their names and any carried columns count. Each
    /// row of a table has an empty text.
    pub(crate) fn bare(self) -> Self {
        // Any column shows where a table of texts starts.
        Self { columns: vec!["0".into()], is_bare: true, ..self.texts() }
    }

    /// Whether a text file with this `extension` is read as lines, since nothing says that it is a table.
    pub(super) fn wants_lines(&self, extension: &str) -> bool {
        let has_columns = !self.carried.is_empty() || matches!(self.id_column, IdColumn::Given(_));
        let format = self.format.or(extension.parse().ok());
        let is_table = matches!(format, Some(Format::Csv | Format::JsonLines))
            || self.delimiter.is_some()
            || self.header.is_some();
        self.texts && (self.columns.is_empty() || self.is_bare && !has_columns && !is_table)
    }

    /// Those of the user's settings that are about vectors, for the files that have those.
    #[cfg(feature = "cli")]
    pub(crate) fn for_vectors(self) -> Self {
        let Self { columns, skip_columns, decimal_comma, skip_missing, .. } = self;
        Self { columns, skip_columns, decimal_comma, skip_missing, ..Self::new() }
    }
}
