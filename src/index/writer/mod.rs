//! Building an index file from more rows than fit in memory.

mod passes;
mod second;

use std::io::Read;
use std::ops::Range;
use std::path::{Path, PathBuf};

use rand::RngExt;
use rand::seq::SliceRandom;

use self::passes::Passes;
use super::update::{check_count, check_row_count};
use super::{History, IndexBuilder, format};
use crate::encode::Encoder;
use crate::encode::assemble::UNNAMED;
use crate::encode::layout::{Layout, LayoutHints};
use crate::model::rows::Rows;
use crate::model::{self, Model};
use crate::spool::Spool;
use crate::store::{Lock, Replacement};
use crate::{Error, Result, Storage, Vectors};

/// The least memory budget, for rows of few dimensions.
const SMALLEST_BUDGET: usize = 16 << 20;
/// Fitting the model takes about this many bytes for each dimension, besides the sample.
const FITTING: usize = 32 << 10;

/// Writes an index file in passes, within a memory budget; see [`IndexBuilder::writer`].
///
/// Rows are numbered from 0. They are first copied to an unnamed file in the index's folder, so
/// that needs room for about 3 times f32 rows. Nothing appears at the path before
/// [`finish`](Self::finish) has succeeded.
///
/// ```
/// # let folder = tempfile::tempdir().unwrap();
/// # let path = folder.path().join("points.qsr");
/// let mut writer = qsrank::Index::builder().writer(&path, 2, 200 << 20)?;
/// writer.push(&[[0.0, 0.0], [3.0, 4.0]])?;
/// writer.push(&[[9.0, 9.0]])?;
/// writer.finish()?;
/// assert_eq!(qsrank::Index::load(&path)?.len(), 3);
/// # Ok::<(), qsrank::Error>(())
/// ```
pub struct IndexWriter {
    settings: IndexBuilder,
    path: PathBuf,
    folder: PathBuf,
    dim: usize,
    budget: usize,
    len: usize,
    /// From each of these rows on, ids are ahead of positions by this much.
    skips: Vec<(usize, usize)>,
    storage: Storage,
    rows: Spool<u8>,
    /// A span for every row up to the last one with a name.
    spans: Spool<[u64; 2]>,
    text: Spool<u8>,
    /// A uniform sample of the rows so far.
    sample: Vec<f32>,
    random: rand::rngs::Xoshiro256PlusPlus,
}

impl IndexWriter {
    pub(super) fn new(
        settings: IndexBuilder,
        path: &Path,
        dim: usize,
        budget: usize,
    ) -> Result<Self> {
        settings.check_dimensions(dim)?;
        let storage = settings.metric.storage(settings.storage)?;
        let least = SMALLEST_BUDGET + FITTING * dim;
        if budget < least {
            return Err(Error::invalid(format!(
                "a memory budget of {budget} bytes is too small; {dim} dimensions need {} MB",
                least.div_ceil(1_000_000)
            )));
        }
        let start = || {
            // Shows at once whether the path can be written.
            let folder = Replacement::new(path)?.folder().to_owned();
            Ok(Self {
                path: path.into(),
                dim,
                budget,
                len: 0,
                skips: Vec::new(),
                storage,
                rows: Spool::new(&folder)?,
                spans: Spool::new(&folder)?,
                text: Spool::new(&folder)?,
                folder,
                sample: Vec::new(),
                random: model::random(settings.seed),
                settings,
            })
        };
        start().map_err(|cause| Error::io(path.display(), cause))
    }

    /// How many rows to [`push`](Self::push) at a time, so that a batch takes an eighth of the
    /// memory budget.
    pub fn batch_size(&self) -> usize {
        (self.budget / 8 / (4 * self.dim + 64)).min(1 << 20).next_multiple_of(16)
    }

    /// Appends rows.
    pub fn push<'a>(&mut self, rows: impl Into<Vectors<'a>>) -> Result<()> {
        self.append(&rows.into(), None::<&[&str]>)
    }

    /// Appends rows with a name each.
    pub fn push_named<'a>(
        &mut self,
        rows: impl Into<Vectors<'a>>,
        names: &[impl AsRef<str>],
    ) -> Result<()> {
        self.append(&rows.into(), Some(names))
    }

    /// Leaves the next `count` ids unused, as for rows of the input that have no vector.
    pub fn skip(&mut self, count: usize) -> Result<()> {
        check_row_count(self.id(self.len).saturating_add(count))?;
        let skipped = self.id(self.len) - self.len + count;
        self.skips.extend((count > 0).then_some((self.len, skipped)));
        Ok(())
    }

    fn id(&self, row: usize) -> usize {
        row + self.skips[..self.skips.partition_point(|skip| skip.0 <= row)]
            .last()
            .map_or(0, |at| at.1)
    }

    fn append(&mut self, rows: &Vectors<'_>, names: Option<&[impl AsRef<str>]>) -> Result<()> {
        self.settings.monitor.check()?;
        check_row_count(self.len.saturating_add(rows.len()))?;
        check_count("names", names.map(<[_]>::len), rows.len())?;
        rows.check_as("row", self.id(self.len), self.dim, self.settings.metric, self.storage)?;
        self.spool(rows, names).map_err(|cause| Error::io(self.path.display(), cause))?;

        let room = Model::sample_size(self.dim).min(self.batch_size());
        for at in 0..rows.len() {
            let row = || rows.stored().row(at, rows.dimensions()).to_f32();
            if self.len < room {
                self.sample.extend_from_slice(&row());
            } else if let Some(old) =
                self.sample.chunks_exact_mut(self.dim).nth(self.random.random_range(0..=self.len))
            {
                old.copy_from_slice(&row());
            }
            self.len += 1;
        }
        Ok(())
    }

    fn spool(
        &mut self,
        rows: &Vectors<'_>,
        names: Option<&[impl AsRef<str>]>,
    ) -> std::io::Result<()> {
        if let Some(names) = names {
            (self.spans.len()..self.len).try_for_each(|_| self.spans.append(&[UNNAMED]))?;
            for name in names.iter().map(AsRef::as_ref) {
                let start = self.text.len() as u64;
                self.spans.append(&[[start, start + name.len() as u64]])?;
                self.text.append(name.as_bytes())?;
            }
        }
        if rows.stored().storage == self.storage {
            return self.rows.append(rows.stored().bytes);
        }
        let mut words = vec![0u32; (self.dim * self.storage.size()).div_ceil(4)];
        let bytes = &mut bytemuck::cast_slice_mut(&mut words)[..self.dim * self.storage.size()];
        (0..rows.len()).try_for_each(|at| {
            rows.stored().row(at, self.dim).store(self.storage, bytes);
            self.rows.append(bytes)
        })
    }

    /// The bytes of a row.
    fn width(&self) -> usize {
        self.dim * self.storage.size()
    }

    /// This number of rows, whose bytes `fill` reads.
    fn rows_from(
        &self,
        count: usize,
        fill: impl FnOnce(&mut [u8]) -> std::io::Result<()>,
    ) -> std::io::Result<Rows> {
        let mut words = vec![0u32; (count * self.width()).div_ceil(4)];
        fill(&mut bytemuck::cast_slice_mut(&mut words)[..count * self.width()])?;
        Ok(Rows::new(words.into(), self.storage, count, self.dim))
    }

    /// Some of the rows that have been pushed.
    fn spooled(&mut self, rows: &Range<usize>) -> std::io::Result<Rows> {
        let bytes = self.rows.read(rows.start * self.width()..rows.end * self.width())?;
        self.rows_from(rows.len(), |out| bytes.as_slice().read_exact(out))
    }

    fn layout(&mut self, model: &Model) -> Result<Layout> {
        let (settings, len) = (self.settings.clone(), self.len);
        let hints = LayoutHints {
            joined: 0,
            is_copied: true,
            seed: settings.seed,
            queries: settings.expected_queries,
            memory: self.budget / 3,
        };
        let mut read = |some: &[usize]| {
            let mut values = Vec::with_capacity(some.len() * self.dim);
            for &row in some {
                let rows = self
                    .spooled(&(row..row + 1))
                    .map_err(|cause| Error::io(self.path.display(), cause))?;
                values.extend_from_slice(&rows.get(0).to_f32());
            }
            Ok(values)
        };
        settings.engine.on_host(&settings.monitor, |backend| {
            Layout::choose(Encoder { model, backend }, len, hints, &mut read)
        })
    }

    /// Fits the model, sorts and sketches the rows, and puts the file in place.
    pub fn finish(mut self) -> Result<()> {
        let IndexBuilder { metric, seed, ref engine, ref monitor, .. } = self.settings;
        let model = {
            let values = std::mem::take(&mut self.sample);
            let mut sample: Vec<&[f32]> = values.chunks_exact(self.dim).collect();
            sample.shuffle(&mut self.random);
            engine
                .on_host(monitor, |_| Ok(Model::fit(metric, self.dim, &sample, self.len, seed)))?
                .storing(self.storage)
        };
        let highest_id = (self.id(self.len) as u64).checked_sub(1);
        let history = History { highest_id, fitted: self.len, ..History::default() };
        let path = self.path.clone();
        let failed = |cause| Error::io(path.display(), cause);
        let replacement = Replacement::new(&path).map_err(failed)?;
        let layout = self.layout(&model)?;
        let preamble = format::preamble(
            &model,
            seed,
            &history,
            &self.settings.columns,
            (matches!(layout, Layout::Cells(_)), layout.is_copied()),
        );
        Passes::new(&mut self, &model, &layout).write(replacement.file(), &preamble)?;
        self.settings.monitor.check()?;
        replacement.commit(&Lock::take(&path)?).map_err(failed)
    }
}
