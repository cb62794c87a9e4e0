//! Settings for files that do not speak for themselves.

use super::Format;
use super::origin::Origin;
use crate::Result;
use crate::columns::{self, Agreed, Column, IdColumn, Roles, Wishes};

/// How to read a file. By default everything is found from its content.
///
/// A column is given by its name or, failing that, by its position counted from 0. A format
/// ignores the settings that it has no use for, so one value can serve files of several formats.
///
/// ```
/// let options = qsrank::io::ReadOptions::new().column("embedding").id_column("url");
/// ```
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct ReadOptions {
    pub(super) format: Option<Format>,
    pub(super) columns: Vec<String>,
    pub(super) id_column: IdColumn,
    pub(super) skip_columns: Vec<String>,
    pub(super) encoding: Option<String>,
    pub(super) header: Option<bool>,
    pub(super) delimiter: Option<char>,
    pub(crate) decimal_comma: bool,
    pub(super) skip_missing: bool,
    pub(super) carried: Vec<String>,
    #[cfg_attr(not(feature = "parquet"), allow(dead_code))]
    pub(super) keyed: bool,
    /// How many of the last carried columns are only compared for equality.
    #[cfg_attr(not(feature = "parquet"), allow(dead_code))]
    pub(super) agreeing: usize,
    pub(super) unchanged: bool,
    pub(super) texts: bool,
    pub(crate) is_bare: bool,
    pub(super) bits: bool,
    /// The bytes of the codes that these are compared with.
    pub(super) code_bytes: Option<usize>,
    pub(super) rounding_errors: bool,
    pub(super) directions: bool,
    pub(super) if_empty: Option<usize>,
    /// Set for every shard after the first.
    pub(super) agreed: Option<std::sync::Arc<Agreed>>,
}

impl ReadOptions {
    /// Options that leave everything to detection.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads the file as this format (`--format`). A compression is still recognised.
    pub fn format(mut self, format: Format) -> Self {
        self.format = Some(format);
        self
    }

    /// Takes the vectors from this column (`--column`). A name that no column has, and that holds
    /// a `*`, is a pattern as in [`columns`](Self::columns).
    pub fn column(self, column: impl Into<String>) -> Self {
        self.columns([column])
    }

    /// Takes a coordinate from each of these columns, in this order. A pattern such as `emb_*`
    /// stands for those that match it, in the file's order.
    ///
    /// ```
    /// use qsrank::io::{ReadOptions, Reader};
    ///
    /// let (file, options) = ("e0,e1,age\n1,2,40\n", ReadOptions::new().columns(["age", "e*"]));
    /// let batch = Reader::from_reader(file.as_bytes(), "a.csv", &options)?.read_all()?;
    /// assert_eq!(batch.values, [40.0, 1.0, 2.0]);
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn columns(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.columns = names.into_iter().map(Into::into).collect();
        self
    }

    /// Takes the rows' names from this column, of text or numbers (`--id-column`).
    pub fn id_column(mut self, column: impl Into<String>) -> Self {
        self.id_column = IdColumn::Given(column.into());
        self
    }

    /// Reads no names (`--no-id-column`).
    pub fn no_id_column(mut self) -> Self {
        self.id_column = IdColumn::None;
        self
    }

    /// Leaves out one more column, such as a numeric label (`--skip-column`).
    pub fn skip_column(mut self, column: impl Into<String>) -> Self {
        self.skip_columns.push(column.into());
        self
    }

    /// Decodes text that has no byte-order mark with this encoding (`--encoding`).
    ///
    /// The label is one of the WHATWG Encoding Standard, such as `windows-1251` or `shift_jis`.
    pub fn encoding(mut self, label: impl Into<String>) -> Self {
        self.encoding = Some(label.into());
        self
    }

    /// Says whether a table starts with a row of column names (`--header`, `--no-header`).
    pub fn header(mut self, header: bool) -> Self {
        self.header = Some(header);
        self
    }

    /// Splits a table at this ASCII character (`--delimiter`). A space means any run of blanks.
    pub fn delimiter(mut self, delimiter: char) -> Self {
        self.delimiter = Some(delimiter);
        self
    }

    /// Reads `1,234` in a table as a little more than one (`--decimal-comma`).
    pub fn decimal_comma(mut self) -> Self {
        self.decimal_comma = true;
        self
    }

    /// Lists the rows without a vector in [`Batch::missing`](super::Batch::missing), instead of
    /// refusing them (`--missing skip`). A vector is missing if it is null, empty or all NaN.
    pub fn allow_missing(mut self) -> Self {
        self.skip_missing = true;
        self
    }

    /// Reads one more column into [`Batch::cells`](super::Batch::cells), as text. A null is empty,
    /// and a typed date or time is its count of days or ticks.
    pub fn carry(mut self, column: impl Into<String>) -> Self {
        self.carried.push(column.into());
        self
    }

    /// Makes the [carried](Self::carry) columns compare by meaning across shards: typed dates,
    /// times and durations come as whole nanoseconds, and ordered categories as their ranks. A
    /// column whose order cannot be known, or differs within the data set, is refused.
    pub(crate) fn keyed(mut self) -> Self {
        self.keyed = true;
        self
    }

    /// Carries a last column whose order does not count, so its categories stay texts when it is keyed.
    pub(crate) fn carry_to_agree(mut self, column: &str) -> Self {
        self.agreeing += 1;
        self.carry(column)
    }

    /// Reads texts in place of vectors: those of the [`column`](Self::column), or without one the
    /// file's lines. They come first in [`Batch::cells`](super::Batch::cells). Several
    /// [`columns`](Self::columns), and the messages of a chat, are joined into one text a row.
    ///
    /// ```
    /// use qsrank::io::{ReadOptions, Reader};
    ///
    /// let file = r#"{"topic": "Sums", "chat": [{"role": "user", "content": "2 + 2?"}]}"#;
    /// let options = ReadOptions::new().texts().columns(["topic", "chat"]);
    /// let batch = Reader::from_reader(file.as_bytes(), "a.jsonl", &options)?.read_all()?;
    /// assert_eq!(batch.cells[0], ["Sums\n2 + 2?"]);
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn texts(mut self) -> Self {
        (self.texts, self.bits) = (true, false);
        self
    }

    /// Reads binary codes, as [`Metric::Hamming`](crate::Metric::Hamming) takes them: each of
    /// [`Batch::values`](super::Batch::values) is a byte, from 0 to 255. A file may have them as
    /// bytes, booleans, integers of 64 bits or hexadecimal text.
    ///
    /// ```
    /// use qsrank::io::{ReadOptions, Reader};
    ///
    /// let file = "file,hash\na.jpg,00ff10a0\nb.jpg,00001e10\n".as_bytes();
    /// let batch = Reader::from_reader(file, "hashes.csv", &ReadOptions::new().bits())?.read_all()?;
    /// assert_eq!(batch.values, [0.0, 255.0, 16.0, 160.0, 0.0, 0.0, 30.0, 16.0]);
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn bits(mut self) -> Self {
        (self.bits, self.texts) = (true, false);
        self
    }

    /// Keeps what rounding to f32 takes off each value, in
    /// [`Batch::rounding_errors`](super::Batch::rounding_errors).
    pub fn rounding_errors(mut self) -> Self {
        self.rounding_errors = true;
        self
    }

    /// Refuses a shard that has changed since it was found, as its rows may be read again.
    pub(crate) fn unchanged(mut self) -> Self {
        self.unchanged = true;
        self
    }

    /// Says that only the vectors' directions count, so one number is never guessed to be a vector.
    pub(crate) fn directions(mut self) -> Self {
        self.directions = true;
        self
    }

    /// Opens a sound data set that has no rows, and so may not tell their length, as one of this
    /// number of `dimensions`.
    pub(crate) fn if_empty(mut self, dimensions: usize) -> Self {
        self.if_empty = Some(dimensions);
        self
    }

    /// The bytes that hexadecimal codes may have had before they lost their leading zeros.
    pub(super) fn wanted_bytes(&self) -> Option<usize> {
        self.agreed.as_ref().map(|agreed| agreed.dimensions).or(self.code_bytes)
    }

    /// Gives the columns of a file their roles, and notes each choice that was not asked for.
    pub(super) fn roles(
        &self,
        columns: &[Column],
        notes: &mut Vec<String>,
    ) -> Result<Roles, String> {
        let wishes = Wishes {
            columns: self.columns.clone(),
            id_column: self.id_column.clone(),
            skip_columns: self.skip_columns.clone(),
            carried: self.carried.clone(),
            texts: self.texts,
            is_bare: self.is_bare,
            bits: self.bits,
            directions: self.directions,
            skip_missing: self.skip_missing,
        };
        match &self.agreed {
            Some(agreed) => agreed.roles(columns, &wishes, notes),
            None => columns::choose(columns, &wishes, notes),
        }
    }

    /// Checks the length of the vectors, `found` on a `line`, unless texts are read.
    pub(super) fn checked_dimensions(
        &self,
        origin: &Origin,
        line: Option<u64>,
        found: usize,
    ) -> Result<usize> {
        if self.texts { Ok(0) } else { origin.dimensions(line, found as u64) }
    }
}
