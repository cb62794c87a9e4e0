//! The one entry to every format.

use std::fmt;
use std::io::{Cursor, Read};
use std::path::Path;

use std::sync::Arc;

use super::batch::Shape;
use super::file::{self, OpenFile, open_shard};
use super::origin::Origin;
use super::source::Source;
use super::text::Leniency;
use super::{Batch, Dataset, Format, ReadOptions, Shard};
use crate::columns::{Agreed, Column, Joiner, Kind, Schema};
use crate::{Error, Result};

/// A stream cannot be read twice, so this number of its bytes is kept to see if it has no rows.
/// That holds the schema of a Parquet file with a few thousand columns.
const EMPTY_STREAM_BYTES: usize = 1 << 20;

/// Streams the vectors of a file, or of all shards of a data set.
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
    dataset: Dataset,
    /// The shard being read, and its position. This number of its notes has been passed on.
    file: OpenFile,
    position: usize,
    noted: usize,
    /// The first shard's, which all others must share.
    format: Format,
    shape: Shape,
    agreed: Arc<Agreed>,
    scales: super::scales::Scales,
    options: ReadOptions,
    notes: Vec<String>,
    /// What the notes have told of the joining of texts, in any shard.
    told: Joiner,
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
    /// Opens a file, a folder or a pattern as [`Dataset::find`] takes them, or standard input when
    /// the path is `-`, and reads enough to know its shape.
    ///
    /// # Errors
    ///
    /// [`Error::Io`] when it cannot be read, [`Error::Input`] when it is malformed or ambiguous,
    /// and [`Error::InvalidArgument`] for an unknown encoding or an impossible delimiter.
    pub fn open(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Self> {
        Self::from_dataset(Dataset::find([path])?, options)
    }

    /// Reads the shards one after another. The first settles the roles of the columns, and any
    /// other must have the same ones. Shards without rows are passed over.
    ///
    /// # Errors
    ///
    /// As for [`open`](Self::open).
    pub fn from_dataset(mut dataset: Dataset, options: &ReadOptions) -> Result<Self> {
        if let ([only], Some(_)) = (&mut dataset.shards[..], options.if_empty)
            && only.stamp.is_none()
        {
            let file = open_stream(Source::open(only.path())?, options)?;
            (only.format, only.options) = (Some(file.format), options.clone());
            return Ok(Self::new(dataset, 0, file, options));
        }
        let opened = open_next(&mut dataset, 0, options).or_else(|error| {
            // If the first shards have no vector at all, a later one shows what to expect.
            let may_retry =
                options.skip_missing && dataset.shards.iter().all(|at| at.stamp.is_some());
            let open =
                |shard: &Shard| OpenFile::new(Source::open(shard.path()).ok()?, options).ok();
            let Some(later) = dataset.shards.iter().skip(1).filter(|_| may_retry).find_map(open)
            else {
                return Err(error);
            };
            let options = ReadOptions { agreed: Some(agreed_by(&later)), ..options.clone() };
            open_next(&mut dataset, 0, &options).map_err(|_| error)
        });
        let is_in_doubt =
            opened.as_ref().map_or(true, |at| at.as_ref().is_none_or(|at| is_typed(&at.1)));
        if is_in_doubt && let Some(file) = without_rows(&dataset, options) {
            dataset.shards.iter_mut().for_each(|shard| shard.format = None);
            let end = dataset.shards.len();
            return Ok(Self::new(dataset, end, file, options));
        }
        match opened? {
            Some((position, file)) => {
                let (read, later) = dataset.shards.split_at(position + 1);
                if read.iter().all(|shard| shard.stamp.is_some())
                    && let Some(options) = file::widened(&file, later, options)
                {
                    return Self::from_dataset(dataset, &options);
                }
                let reader = Self::new(dataset, position, file, options);
                // Only now is it known what the header of a shard without rows must say.
                for shard in &reader.dataset.shards[..position] {
                    if open_shard(shard, &reader.options, false)?.is_some_and(|at| !is_typed(&at)) {
                        return Err(shard
                            .origin()
                            .error("has one line, which is no header and has no vector"));
                    }
                }
                Ok(reader)
            }
            None => Err(Origin(dataset.name).error("has no rows in any of its files")),
        }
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
        let dataset = Dataset { name: name.into(), shards: Vec::new(), notes: Vec::new() };
        let file = open_stream(Source::from_reader(reader, dataset.name.clone()), options)?;
        Ok(Self::new(dataset, 0, file, options))
    }

    fn new(dataset: Dataset, position: usize, file: OpenFile, options: &ReadOptions) -> Self {
        let (mut shape, agreed) = (file.rows.shape(), agreed_by(&file));
        shape.rows = shape.rows.filter(|_| dataset.shards.len() <= 1);
        let mut reader = Self {
            notes: dataset.notes.clone(),
            dataset,
            format: file.format,
            file,
            position,
            noted: 0,
            shape,
            options: ReadOptions { agreed: Some(agreed.clone()), ..options.clone() },
            agreed,
            scales: Default::default(),
            told: Joiner::default(),
            rows_read: 0,
            state: State::Reading,
        };
        reader.pass_notes_on();
        reader
    }

    /// The length of every vector, from 1 to [`MAX_DIMENSIONS`](crate::MAX_DIMENSIONS), or 0 for
    /// [texts](ReadOptions::texts).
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

    /// The position of the shard being read, and its rows if they are known.
    pub(crate) fn rows_of_shard(&self) -> Option<(usize, usize)> {
        Some((self.position, self.file.rows.shape().rows?))
    }

    /// The columns that make the vector, in order: one of vectors, or one for each coordinate.
    ///
    /// Each is given by its name or, without one, by its position. Arrays have none.
    pub fn columns(&self) -> Vec<String> {
        let Some(Schema { columns, roles }) = &self.agreed.schema else { return Vec::new() };
        roles.values.iter().map(|&at| columns[at].heading()).collect()
    }

    /// The columns that hold text, named as in [`columns`](Self::columns).
    pub fn text_columns(&self) -> Vec<String> {
        let Some(Schema { columns, roles }) = &self.agreed.schema else { return Vec::new() };
        let is_text = |at: &&Column| at.kind == Kind::Text && !roles.values.contains(&at.position);
        columns.iter().filter(is_text).map(Column::heading).collect()
    }

    /// The format of the file, or of the first shard that has rows.
    pub fn format(&self) -> Format {
        self.format
    }

    /// The files, with the rows that each has given so far.
    pub fn dataset(&self) -> &Dataset {
        &self.dataset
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
        let mut batch = Batch {
            values: Vec::new(),
            dimensions,
            names: named.then(Vec::new),
            missing: Vec::new(),
            cells: vec![Vec::new(); usize::from(self.options.texts) + self.options.carried.len()],
            rounding_errors: self.options.rounding_errors.then(Vec::new),
            joiner: Joiner::default(),
        };
        match self.state {
            State::Failed => {
                return Err(self.file.origin.error("cannot be read on after an error"));
            }
            State::Finished => return Ok(batch),
            State::Reading => self.state = State::Failed,
        }
        loop {
            let before = batch.rows();
            self.file.rows.read(max_rows, &mut batch, &mut self.file.notes)?;
            self.pass_notes_on();
            if let Some(shard) = self.dataset.shards.get_mut(self.position) {
                shard.rows += batch.rows() - before;
            }
            if batch.rows() == max_rows || !self.advance()? {
                break;
            }
        }
        batch.settle_errors();
        self.notes.extend(self.told.tell(std::mem::take(&mut batch.joiner)));
        self.rows_read += batch.rows() as u64;
        Origin(self.dataset.name.clone()).rows(self.rows_read)?;
        self.state = if batch.rows() < max_rows { State::Finished } else { State::Reading };
        Ok(batch)
    }

    fn pass_notes_on(&mut self) {
        for note in &self.file.notes[self.noted..] {
            self.notes.push(match &self.dataset.shards[..] {
                [] | [_] => note.clone(),
                shards => format!("{}: {note}", shards[self.position].name().display()),
            });
        }
        self.noted = self.file.notes.len();
    }

    /// Moves to the next shard, and says whether there is one.
    fn advance(&mut self) -> Result<bool> {
        let next = open_next(&mut self.dataset, self.position + 1, &self.options)?;
        let Some((position, file)) = next else { return Ok(false) };
        let (Shape { dimensions, named, .. }, first) = (file.rows.shape(), &self.agreed.first);
        let sampled = file.format == Format::JsonLines || self.format == Format::JsonLines;
        match self.shape {
            own if own.dimensions != dimensions => {
                Err(format!("has {dimensions} dimensions, but {first} has {}", own.dimensions))
            }
            own if own.named != named => Err(format!("only one of this and {first} has names")),
            _ => self.agreed.check_names(file.rows.schema(), sampled),
        }
        .map_err(|cause| file.origin.error(cause))?;
        for file in [&self.file, &file] {
            self.scales.check((&file.origin, file.rows.schema()), |at| file.rows.scale(at))?;
        }
        (self.file, self.position, self.noted) = (file, position, 0);
        Ok(true)
    }
}

fn agreed_by(file: &OpenFile) -> Arc<Agreed> {
    let (dimensions, schema) = (file.rows.shape().dimensions, file.rows.schema().cloned());
    Arc::new(Agreed { first: file.origin.0.clone(), dimensions, schema })
}

/// Whether a file has types, by which it may open without rows and with the wrong columns.
fn is_typed(file: &OpenFile) -> bool {
    matches!(file.format, Format::Parquet | Format::Arrow)
}

/// What stands for a data set whose shards are all sound and without rows, if that is allowed.
fn without_rows(dataset: &Dataset, options: &ReadOptions) -> Option<OpenFile> {
    let dimensions = options.if_empty.map(|given| if options.texts { 0 } else { given })?;
    let format = |shard: &Shard| {
        let bytes = shard.stamp?.bytes;
        let source = Source::open(shard.path()).ok()?;
        Some((bytes, file::format_if_empty(source, options, Leniency::OnlyNames)?))
    };
    let formats: Vec<_> = dataset.shards.iter().map(format).collect::<Option<_>>()?;
    let (_, format) = formats.into_iter().max_by_key(|&(bytes, _)| bytes)?;
    Some(OpenFile::empty(Origin(dataset.name.clone()), format, dimensions))
}

fn open_stream(mut source: Source, options: &ReadOptions) -> Result<OpenFile> {
    let Some(dimensions) = options.if_empty else { return OpenFile::new(source, options) };
    let (origin, head) = (source.origin.clone(), source.peek(EMPTY_STREAM_BYTES)?.to_vec());
    let opened = OpenFile::new(source, options);
    if head.len() < EMPTY_STREAM_BYTES && opened.as_ref().map_or(true, is_typed) {
        let again = Source::from_reader(Cursor::new(head), origin.0.clone());
        if let Some(format) = file::format_if_empty(again, options, Leniency::OnlyNames) {
            return Ok(OpenFile::empty(origin, format, if options.texts { 0 } else { dimensions }));
        }
    }
    opened
}

/// Opens the first shard from position `from` on that is not empty.
fn open_next(
    dataset: &mut Dataset,
    from: usize,
    options: &ReadOptions,
) -> Result<Option<(usize, OpenFile)>> {
    let is_alone = dataset.shards.len() == 1;
    for (position, shard) in dataset.shards.iter_mut().enumerate().skip(from) {
        if let Some(file) = open_shard(shard, options, is_alone)? {
            (shard.format, shard.options) = (Some(file.format), options.clone());
            return Ok(Some((position, file)));
        }
    }
    Ok(None)
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader")
            .field("file", &self.dataset.name)
            .field("shape", &self.shape)
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::copy_rows;

    fn from_text(text: &'static str, options: &ReadOptions) -> Result<Reader> {
        Reader::from_reader(text.as_bytes(), "data", options)
    }

    #[test]
    fn no_rows_are_an_ordinary_input_if_their_length_is_given() {
        let (options, folder) = (ReadOptions::new().if_empty(3), tempfile::tempdir().unwrap());
        for (at, text) in ["", "\n", "id,x,y\n", "embedding\n", "x y\n", "[]"].iter().enumerate() {
            assert!(from_text(text, &ReadOptions::new()).is_err(), "{text:?}");
            let file = folder.path().join(format!("{at}.csv"));
            std::fs::write(&file, text).unwrap();
            let readers = [
                from_text(text, &options),
                Reader::open(&file, &options),
                Reader::open(folder.path(), &options),
            ];
            for mut reader in readers.map(Result::unwrap) {
                assert_eq!((reader.dimensions(), reader.read_all().unwrap().rows()), (3, 0));
            }
            let (reader, mut copy) = (Reader::open(&file, &options).unwrap(), Vec::new());
            copy_rows(reader.dataset().shards(), &[], &mut copy).unwrap();
            assert_eq!(copy, text.as_bytes());
        }
        assert_eq!(from_text("", &options.clone().texts().column("t")).unwrap().dimensions(), 0);
        for garbage in ["garbage", "not a data file", "<html>a,b</html>", "Error: no, sorry", "{"] {
            assert!(from_text(garbage, &options).is_err(), "{garbage:?}");
            std::fs::write(folder.path().join("9.csv"), garbage).unwrap();
            assert!(Reader::open(folder.path(), &options).is_err(), "{garbage:?}");
        }
    }

    #[test]
    fn one_number_is_not_guessed_to_be_a_direction() {
        let options = ReadOptions::new().directions();
        let error = from_text("id,x\n1,0.5\n", &options).unwrap_err().to_string();
        assert!(error.contains("no columns hold vectors"), "{error}");
        assert!(from_text("id,x\n1,0.5\n", &options.column("x")).is_ok());
    }
}
