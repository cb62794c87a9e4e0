//! Reading the files of a source.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::sync_channel;

use super::keep::Keep;
use super::keys::is_missing;
use super::read::{Collector, KeyCells, Reading};
use super::records::Records;
use super::set::{Set, blamed};
use super::store::Shape;
use super::within::class;
use crate::io::input::Input;
use crate::io::kept::Origin;
use crate::io::opener::Opener;
use crate::io::{Batch, Dataset, Format, ReadOptions};
use crate::{Error, Result, Storage};

/// What is known of rows that came from files.
pub(super) struct Files {
    /// The files after they were read.
    pub origin: Origin,
    /// The same before, how they were read, and their columns of text.
    pub again: (Dataset, ReadOptions),
    pub text_columns: Vec<String>,
}

impl Files {
    /// Takes note of the `vectors` that stand for these rows, if those are files too.
    pub fn beside(&mut self, vectors: Option<&Self>, is_embedded: bool) -> Result<()> {
        if is_embedded {
            // A report shows the texts that were embedded, and no others.
            self.text_columns.clear();
        }
        let Some(Self { origin, .. }) = vectors else { return Ok(()) };
        self.origin.paths.extend_from_slice(&origin.paths);
        let (own, theirs) = (&self.origin.shards, &origin.shards);
        // With as many files on both sides, equal totals could still hide another order of them.
        match own
            .iter()
            .zip(theirs)
            .find(|(a, b)| own.len() == theirs.len() && a.rows() != b.rows())
        {
            None => Ok(()),
            Some((rows, vectors)) => Err(Error::invalid(format!(
                "{} has {} vectors for the {} rows of {}; they must match row for row",
                vectors.path().display(),
                vectors.rows(),
                rows.rows(),
                rows.path().display()
            ))),
        }
    }
}

/// Files whose columns have their roles.
pub(super) struct OpenFiles {
    pub input: Input,
    paths: Vec<PathBuf>,
    again: (Dataset, ReadOptions),
    /// For each column in which duplicates agree, its value in each shard if their folders give one.
    partitions: Vec<Option<Vec<Vec<u8>>>>,
}

impl OpenFiles {
    pub fn new(
        opener: &Opener,
        paths: &[PathBuf],
        options: ReadOptions,
        keep: &Keep,
        within: &[String],
    ) -> Result<Self> {
        let dataset = Dataset::find(paths)?;
        let of_shards =
            |name: &String| dataset.shards().iter().map(|at| at.partition(name)).collect();
        let partitions = Vec::from_iter(within.iter().map(of_shards));
        let stored = within.iter().zip(&partitions).filter(|(_, values)| Option::is_none(values));
        let keyed = keep.column().into_iter().fold(options.clone().keyed(), ReadOptions::carry);
        let keyed = stored.fold(keyed, |options, (name, _)| options.carry_to_agree(name));
        let input = opener.open(dataset.clone(), &keyed)?;
        Ok(Self { input, paths: paths.into(), again: (dataset, options), partitions })
    }

    pub fn origin(&self) -> Origin {
        let reader = &self.input.reader;
        Origin {
            paths: self.paths.clone(),
            shards: reader.dataset().shards().into(),
            format: reader.format(),
            threads: 1,
            may_repeat: false,
        }
    }

    /// The rows of all shards, if they are like the first.
    fn expected(&self) -> Option<usize> {
        let reader = &self.input.reader;
        let size =
            |shard: &crate::io::Shard| shard.path().metadata().map_or(0, |at| at.len()) as f64;
        let (rows, shards) = (reader.rows_of_shard()?, reader.dataset().shards());
        let first = shards.get(rows.0).map(size).filter(|&first| first > 0.0 && shards.len() > 1);
        Some(
            (rows.1 as f64
                * first.map_or(1.0, |first| shards.iter().map(size).sum::<f64>() / first))
                as usize,
        )
    }

    pub fn read(mut self, reading: Reading<'_>) -> Result<(Set<'static>, KeyCells)> {
        let (reader, name) = (&self.input.reader, self.input.name().to_owned());
        let (dim, budget, monitor) =
            (reader.dimensions(), reading.budget, &reading.settings.monitor);
        budget.for_dimensions(dim).check(reading.before + reader.rows().unwrap_or(0), 0)?;
        let mut taker = Taker {
            reading,
            collector: Collector::new(reading),
            names: reader.has_names().then(|| Records::new(0, budget.aside())),
            keys: Records::new(0, budget.aside()),
            classes: Vec::new(),
            stored: (0..self.partitions.len())
                .filter(|&at| self.partitions[at].is_none())
                .collect(),
            has_bare_nulls: dim == 0 && reader.format() == Format::Csv && !self.again.1.is_bare,
            nulls: 0,
        };
        taker.collector.expected = self.expected();
        monitor.phase("reading");
        // One thread decodes, and another stores.
        let (sender, batches) = sync_channel(0);
        let input = &mut self.input;
        std::thread::scope(|scope| {
            let decode = move || {
                let mut step = input.first_step();
                while let Some(batch) = input.next_raw(step).transpose() {
                    step = batch.as_ref().map_or(0, |batch| input.step_after(batch));
                    if sender.send(batch).is_err() || step == 0 {
                        break;
                    }
                }
            };
            std::thread::Builder::new()
                .spawn_scoped(scope, decode)
                .map_err(|cause| Error::io("starting threads", cause))?;
            batches.into_iter().try_for_each(|batch| {
                monitor.check().and(taker.take(batch?))?;
                let Collector { len, expected, .. } = taker.collector;
                monitor.report(len, expected.unwrap_or(0).max(len));
                Ok(())
            })
        })
        .map_err(|error| blamed(Some(&name), error))?;
        if taker.nulls > 0 {
            self.input.note(format_args!(
                "{} rows have an empty text or a word for none, and are kept",
                taker.nulls
            ));
        }
        let shards = self.input.reader.dataset().shards();
        for (number, values) in self.partitions.iter().enumerate() {
            let values = values.iter().flatten().zip(shards);
            let cells = values.flat_map(|(value, shard)| std::iter::repeat_n(value, shard.rows()));
            taker
                .classes
                .iter_mut()
                .zip(cells)
                .for_each(|(own, cell)| *own = class(*own, number, cell));
        }
        let shape = if dim == 0 { Shape::Texts } else { Shape::Vectors(Storage::U8, dim) };
        let mut set = Set { names: taker.names, ..taker.collector.finish(Some(name), shape)? };
        (set.classes, set.coordinates) = (taker.classes, self.input.coordinates());
        let keys =
            reading.keep.column().map(|_| (Arc::new(taker.keys), self.again.1.decimal_comma));
        let threads = budget.writers().min(reading.settings.engine.thread_count());
        let (origin, text_columns) =
            (Origin { threads, ..self.origin() }, self.input.reader.text_columns());
        set.files = Some(Files { origin, again: self.again, text_columns });
        Ok((set, keys))
    }
}

struct Taker<'a> {
    reading: Reading<'a>,
    collector: Collector<'a>,
    names: Option<Records>,
    keys: Records,
    classes: Vec<u64>,
    /// The numbers of those columns of `within` that are carried.
    stored: Vec<usize>,
    /// Whether a null cannot be told from a text, and how many such there were.
    has_bare_nulls: bool,
    nulls: usize,
}

impl Taker<'_> {
    fn take(&mut self, batch: Batch) -> Result<()> {
        let (first, dim, Reading { metric, role, .. }) =
            (self.collector.len, batch.dimensions, self.reading);
        if let Some((all, names)) = self.names.as_mut().zip(batch.names.as_ref()) {
            names.iter().try_for_each(|name| all.push(name.as_bytes()))?;
        }
        let carried = &batch.cells[usize::from(dim == 0)..];
        let (keys, within) = carried.split_at(carried.len() - self.stored.len());
        keys.iter().flatten().try_for_each(|key| self.keys.push(key.as_bytes()))?;
        let of = |row: usize| {
            within
                .iter()
                .zip(&self.stored)
                .fold(0, |all, (cells, &number)| class(all, number, cells[row].as_bytes()))
        };
        self.classes.extend((0..batch.rows()).filter(|_| !self.reading.within.is_empty()).map(of));
        for row in 0..batch.rows() {
            let is_null = || self.has_bare_nulls && is_missing(&batch.cells[0][row]);
            let is_zero = || batch.values[row * dim..][..dim].iter().all(|&value| value == 0.0);
            if batch.missing.binary_search(&row).is_ok() {
                self.collector.missing.push((first + row) as u32);
            } else if is_null() {
                self.nulls += 1;
                self.collector.missing.push((first + row) as u32);
            } else if dim > 0 && metric.needs_direction() && is_zero() {
                return Err(Error::ZeroVector { role, row: first + row });
            }
        }
        match dim {
            0 => batch.cells[0].iter().try_for_each(|text| self.collector.push_text(text)),
            _ => self.collector.push_vectors(batch.values[..].into(), dim),
        }
    }
}
