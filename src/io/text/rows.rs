//! What every text format offers, so that its rows can be copied.

use super::answers::Answers;
use super::lines::Lines;
use crate::Result;
use crate::io::Format;
use crate::io::batch::RowReader;

/// Where a row lies in its file.
pub(in crate::io) enum Place<'a> {
    Lines(std::ops::RangeInclusive<u64>),
    /// The text of an item of a JSON array.
    Item(&'a str),
    /// Several rows in the line of this number, or in one item of a JSON array.
    Several(u64, &'a Answers),
}

/// An open text file, whose rows can be copied.
pub(in crate::io) trait TextRows: RowReader {
    fn format(&self) -> Format;

    fn lines(&self) -> &Lines;

    /// Passes the row that `read` would take next.
    fn skip(&mut self) -> Result<Option<Place<'_>>>;

    /// Whether the first row may be the header of a table.
    fn may_start_with_header(&self) -> bool {
        false
    }

    /// What files must share for their lines to go into one.
    fn dialect(&self) -> String {
        String::new()
    }

    /// The line that gives the number of rows, and its text for another number.
    fn header_for(&self, _rows: usize) -> Option<(u64, String)> {
        None
    }
}
