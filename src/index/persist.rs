//! Saving and loading.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use super::{Index, format};
use crate::encode::layout::FEWEST_ROWS;
use crate::model::segment::Part;
use crate::search::corpus::Corpus;
use crate::store::{Container, Contents, Features, Kind, Lock, Log, Origins};
use crate::{Engine, Error, MAX_ROWS, Monitor, Result};

impl Index {
    /// Writes the index to `path`. The old file stays whole until the new one takes its place.
    ///
    /// If this index came from that file, or was saved to it before, and someone else has saved
    /// to it since, the result is [`Error::Conflict`]. [`update_file`](Self::update_file) waits
    /// its turn instead.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("points.qsr");
    /// qsrank::Index::new(&[[0.0, 0.0], [3.0, 4.0]])?.save(&path)?;
    /// assert_eq!(qsrank::Index::load(&path)?.get(1), Some(&[3.0, 4.0][..]));
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        self.origins.save(path.as_ref(), &self.contents()?, &Lock::take(path.as_ref())?)
    }

    /// Opens an index by mapping its file into memory, so it may be larger than memory.
    ///
    /// This checks the header, the sizes, the model and the bucket tables. Rows, sketches and ids
    /// are [checked](Self::check) when they are first read. While the index is open the file may
    /// be replaced, as [`save`](Self::save) does, but only this crate may change it in place.
    ///
    /// The rows that [`Dedup::seen`](crate::Dedup::seen) has appended are merged in memory, until the
    /// index is saved again.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let file = Container::open(path.as_ref())?;
        Ok(Self { origins: Origins::of(path.as_ref(), &file), ..Self::whole(file)? })
    }

    /// Whether `path` is a file that starts as the index files of this crate do.
    pub fn is_index_file(path: impl AsRef<Path>) -> bool {
        Container::recognises(path.as_ref())
    }

    /// Fails if damage has been met in what was read of the index's file so far. It reads nothing.
    ///
    /// Searches and updates fail by themselves. [`get`](Self::get), [`name`](Self::name) and
    /// [`ids`](Self::ids) cannot, so they log a warning and give nothing.
    pub fn check(&self) -> Result<()> {
        self.corpus.sound()
    }

    /// Checks every checksum of the file that the index was loaded from, by reading all of it.
    /// Saving does so too, so that damage is never passed on under fresh checksums.
    pub fn verify(&self) -> Result<()> {
        self.source.as_deref().map_or(Ok(()), Container::verify)
    }

    /// Loads the index at `path`, lets `change` update it, and saves it, all under a lock that
    /// other writers wait for. If `change` fails the file stays as it was. `change` must not save
    /// to `path` itself.
    pub fn update_file<T, E: From<Error>>(
        path: impl AsRef<Path>,
        change: impl FnOnce(&mut Self) -> Result<T, E>,
    ) -> Result<T, E> {
        let (path, held) = (path.as_ref(), Lock::take(path.as_ref())?);
        let mut index = Self::load(path)?;
        let outcome = change(&mut index)?;
        index.origins.save(path, &index.contents()?, &held)?;
        Ok(outcome)
    }

    /// Writes the bytes that [`save`](Self::save) would.
    pub fn write_to(&self, mut out: impl Write) -> Result<()> {
        self.contents()?.write_to(&mut out)
    }

    /// Reads a copy of what [`write_to`](Self::write_to) wrote, and verifies all of it.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let index = Self::whole(Container::from_bytes(bytes)?)?;
        index.verify().map(|()| index)
    }

    fn contents(&self) -> Result<Contents<'_>> {
        self.verify()?;
        let cells = self.corpus.parts.iter().any(|part| part.segment.cells.is_some());
        let second_copy = self.corpus.parts.iter().any(|part| part.segment.second().is_some());
        let mut contents = format::preamble(
            &self.corpus.model,
            self.corpus.seed,
            &self.history,
            &self.columns,
            (cells, second_copy),
        );
        contents.features.set(Features::PARTS, self.has_parts);
        self.corpus.parts.iter().for_each(|part| format::write_part(&mut contents, part));
        Ok(contents)
    }

    /// The volumes of `log`.
    pub(crate) fn volumes(log: &Log) -> Result<Vec<Self>> {
        let all = log.volumes().map(|file| Self::of_file(file?)).collect::<Result<Vec<_>>>()?;
        let facts = |index: &Self| (index.metric(), index.dimensions(), index.storage());
        match all.iter().all(|volume| facts(volume) == facts(&all[0])) {
            true => Ok(all),
            false => Err(log.file().damaged("its volumes do not go together")),
        }
    }

    fn whole(file: Container) -> Result<Self> {
        let log = Log::new(file)?;
        let volumes = Self::volumes(&log)?;
        log.verify_receipts()?;
        Self::merged(volumes, &Engine::default(), &Monitor::new())
    }

    /// Of one volume.
    pub(crate) fn of_file(container: Container) -> Result<Self> {
        let mut sections = container.sections(Kind::Exact)?;
        let (seed, history) = format::read_summary(&mut sections)?;
        let (model, mut parts) = (format::read_model(&mut sections)?, Vec::new());
        let columns = format::read_columns(&mut sections, model.frame.vector_dim())?;
        while !sections.is_finished() {
            parts.push(format::read_part(&mut sections, &model)?);
        }
        let corpus = Corpus::new(model, parts, seed);
        sections.ensure(corpus.len() <= MAX_ROWS, "row counts")?;
        let keeps_signs = corpus.parts.iter().all(|part| part.segment.cells.is_none())
            && corpus.parts.iter().any(|part| part.segment.len() >= FEWEST_ROWS);
        let has_single_cells =
            |part: &Part| part.segment.cells.as_ref().is_some_and(|cells| cells.second.is_none());
        Ok(Self {
            is_copied: !corpus.parts.iter().any(has_single_cells),
            corpus,
            engine: Engine::default(),
            history,
            // An update must not change the format of a file for which cells were an option.
            expected_queries: keeps_signs.then_some(0),
            columns: columns.into(),
            has_parts: !container.lacks_parts(),
            source: Some(Arc::new(container)),
            origins: Origins::default(),
        })
    }
}
