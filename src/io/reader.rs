//! The one entry to every format.

use std::fmt;
use std::io::Read;
use std::path::Path;

use super::batch::{Rows, Shape};
use super::origin::Origin;
use super::source::Source;
use super::{Batch, Format, ReadOptions, binary, detect, text};
use crate::{Error, Result};

/// Streams the vectors of a file.
///
/// ```no_run
/// use qsrank::io::{ReadOptions, Reader};
///
/// let mut reader = Reader::open("embeddings.jsonl.gz", &ReadOptions::new())?;
/// while let Some(batch) = reader.next_batch(10_000)? {
///     println!("{} rows of {} values", batch.rows(), batch.dimensions);
/// }
/// for note in reader.notes() {
///     eprintln!("{note}");
/// }
/// # Ok::<(), qsrank::Error>(())
/// ```
pub struct Reader {
    origin: Origin,
    rows: Box<dyn Rows>,
    shape: Shape,
    notes: Vec<String>,
    rows_read: u64,
    state: State,
}

#[derive(PartialEq)]
enum State {
    Reading,
    Finished,
    Failed,
}

impl Reader {
    /// Opens a file, or standard input when the path is `-`, and reads enough to know its shape.
    ///
    /// # Errors
    ///
    /// [`Error::Io`] when it cannot be read, [`Error::Input`] when it is malformed or ambiguous,
    /// and [`Error::InvalidArgument`] for an unknown encoding or an impossible delimiter.
    pub fn open(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Self> {
        Self::new(Source::open(path.as_ref())?, options)
    }

    /// Reads from a stream. `name` stands for it in messages, and its extension counts as a file's.
    ///
    /// # Errors
    ///
    /// As for [`open`](Self::open).
    pub fn from_reader(
        reader: impl Read + Send + 'static,
        name: impl Into<String>,
        options: &ReadOptions,
    ) -> Result<Self> {
        Self::new(Source::from_reader(reader, name.into()), options)
    }

    fn new(source: Source, options: &ReadOptions) -> Result<Self> {
        let origin = source.origin.clone();
        let (source, format) = detect::recognise(source, options.format)?;
        let mut notes = Vec::new();
        let rows = match format {
            Some(Format::Npy) => binary::open_npy(source)?,
            Some(Format::Fvecs) => binary::open_vecs(source, binary::Element::F32)?,
            Some(Format::Bvecs) => binary::open_vecs(source, binary::Element::U8)?,
            Some(Format::Fbin) => binary::open_bin(source, binary::Element::F32)?,
            Some(Format::U8bin) => binary::open_bin(source, binary::Element::U8)?,
            Some(Format::I8bin) => binary::open_bin(source, binary::Element::I8)?,
            #[cfg(feature = "parquet")]
            Some(Format::Parquet) => super::parquet::open(source, options, &mut notes)?,
            #[cfg(not(feature = "parquet"))]
            Some(Format::Parquet) => {
                return Err(origin.error("reading Parquet needs the Cargo feature `parquet`"));
            }
            Some(Format::JsonLines | Format::Csv | Format::Word2Vec) | None => {
                text::open(source, options, &mut notes)?
            }
        };
        let shape = rows.shape();
        Ok(Self { origin, rows, shape, notes, rows_read: 0, state: State::Reading })
    }

    /// The length of every vector, from 1 to [`MAX_DIMENSIONS`](crate::MAX_DIMENSIONS).
    pub fn dimensions(&self) -> usize {
        self.shape.dimensions
    }

    /// The number of rows in the whole file, when it is known before they are read.
    ///
    /// A header's count is given only after it was checked against the file's size. Parquet's
    /// cannot be, so a damaged file may fail before that many rows have come.
    pub fn rows(&self) -> Option<usize> {
        self.shape.rows
    }

    /// Whether batches come with [`names`](Batch::names).
    pub fn has_names(&self) -> bool {
        self.shape.named
    }

    /// What the user must be told, such as a column that was taken as names or skipped.
    ///
    /// Most notes are there on opening. Reading may append more, so look again at the end.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The next `max_rows` rows, fewer at the end of the file, or `None` after it.
    ///
    /// # Errors
    ///
    /// As for [`open`](Self::open), and [`Error::InvalidArgument`] when `max_rows` is 0. Once a
    /// read has failed, every later one fails too.
    pub fn next_batch(&mut self, max_rows: usize) -> Result<Option<Batch>> {
        if max_rows == 0 {
            return Err(Error::invalid("a batch must have room for at least one row"));
        }
        Ok(Some(self.read(max_rows)?).filter(|batch| batch.rows() > 0))
    }

    /// All the rows not read yet, which may be none.
    ///
    /// # Errors
    ///
    /// As for [`next_batch`](Self::next_batch), and [`Error::OutOfMemory`].
    pub fn read_all(&mut self) -> Result<Batch> {
        self.read(usize::MAX)
    }

    fn read(&mut self, max_rows: usize) -> Result<Batch> {
        let Shape { dimensions, named, .. } = self.shape;
        let mut batch = Batch { values: Vec::new(), dimensions, names: named.then(Vec::new) };
        match self.state {
            State::Failed => return Err(self.origin.error("cannot be read on after an error")),
            State::Finished => return Ok(batch),
            State::Reading => self.state = State::Failed,
        }
        self.rows.read(max_rows, &mut batch, &mut self.notes)?;
        self.rows_read += batch.rows() as u64;
        self.origin.rows(self.rows_read)?;
        self.state = if batch.rows() < max_rows { State::Finished } else { State::Reading };
        Ok(batch)
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader")
            .field("file", &self.origin.0)
            .field("shape", &self.shape)
            .finish_non_exhaustive()
    }
}
