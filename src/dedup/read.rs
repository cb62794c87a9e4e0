//! Reading a source into a set, in memory as far as the budget allows.

use std::sync::Arc;

use bytemuck::{cast_slice, cast_slice_mut};

use super::budget::{A_TEXT_BYTE, Budget, exact_weight};
use super::keep::{Keep, Keys};
use super::records::Records;
use super::set::{Set, blamed};
use super::source::{Given, Source, StandIn};
use super::store::{Kept, Shape, Store, all};
use super::within::class;
use crate::hashing::{Form, Items};
use crate::index::check_row_count;
use crate::memory;
use crate::search::params::Settings;
use crate::storage::Values;
use crate::vectors::CHECKED;
use crate::{Error, Metric, Result, Storage, Vectors};

/// Rows take about this many times their bytes in the temporary folder, with their sketches or addresses
/// and a copy that is dealt out.
const ROOM: usize = 2;

/// How one source is read.
#[derive(Clone, Copy)]
pub(super) struct Reading<'a> {
    pub settings: &'a Settings,
    pub budget: Budget,
    /// What vectors must suit, and what errors call them.
    pub metric: Metric,
    pub role: &'static str,
    pub keep: &'a Keep,
    pub within: &'a [String],
    /// The rows of a set that has been read before.
    pub before: usize,
    /// Those of an index that the vectors are for.
    pub dimensions: Option<usize>,
}

/// Takes rows as they come.
pub(super) struct Collector<'a> {
    reading: Reading<'a>,
    store: Option<Store<'static>>,
    /// About the rows that will come in all, where that is known.
    pub expected: Option<usize>,
    pub len: usize,
    pub missing: Vec<u32>,
    sizes: Vec<u32>,
    narrowed: Vec<u32>,
}

impl<'a> Collector<'a> {
    pub fn new(reading: Reading<'a>) -> Self {
        let (store, expected, len, missing, sizes, narrowed) = Default::default();
        Self { reading, store, expected, len, missing, sizes, narrowed }
    }

    fn budget(&self, shape: Shape) -> Budget {
        self.reading.budget.for_dimensions(shape.dim())
    }

    /// Whether the rows so far are more than the budget allows. They are then only counted, so that the
    /// error can name the least budget.
    fn is_over(&self, shape: Shape) -> bool {
        self.budget(shape).check(self.reading.before + self.len, 0).is_err()
    }

    /// The bytes of rows that stay in memory: about as many as could be indexed there.
    fn limit(&self, shape: Shape) -> usize {
        let work = self.budget(shape).work(self.reading.before + self.expected.unwrap_or(0));
        let work = if self.reading.before > 0 { work / 2 } else { work };
        match shape.width() {
            0 => work / A_TEXT_BYTE / 2,
            width => work / exact_weight(shape.dim(), width) * width,
        }
    }

    /// Adds the `bytes` of one text or set, or of some vectors, for which the store must have this `shape`.
    fn push(&mut self, shape: Shape, bytes: &[u8]) -> Result<()> {
        let before = self.len;
        self.len += bytes.len().checked_div(shape.width()).unwrap_or(1);
        check_row_count(self.reading.before + self.len)?;
        if self.is_over(shape) {
            return Ok(());
        }
        self.start(shape)?;
        let Some(Store { kept: Kept::Spooled(records), .. }) = &mut self.store else {
            return Ok(());
        };
        let was_in_memory = before == 0 || records.bytes.in_memory().is_some();
        records.push(bytes)?;
        if was_in_memory && records.bytes.in_memory().is_none() {
            let (each, rows) =
                (records.bytes.len().div_ceil(self.len), self.expected.unwrap_or(self.len));
            memory::check_room((ROOM * each * rows).saturating_sub(records.bytes.len()))?;
        }
        self.sizes
            .extend((shape.width() == 0).then_some(bytes.len().min(u32::MAX as usize) as u32));
        Ok(())
    }

    /// Makes sure that there is a store of this `shape`.
    pub fn start(&mut self, shape: Shape) -> Result<()> {
        let limit = || self.limit(shape);
        let records = match &self.store {
            Some(store) if store.shape == shape => return Ok(()),
            Some(store) if store.shape.dim() == shape.dim() && shape.dim() > 0 => {
                store.copied(&all(store.len()), shape, limit())?
            }
            Some(_) => return Err(Error::invalid("all batches must have the same kind of rows")),
            None => {
                let mut records = Records::new(shape.width(), limit());
                records.bytes.expect(self.expected.unwrap_or(0) * shape.width());
                records
            }
        };
        self.store = Some(Store::spooled(shape, records));
        Ok(())
    }

    pub fn push_text(&mut self, text: &str) -> Result<()> {
        self.push(Shape::Texts, text.as_bytes())
    }

    /// Adds vectors that have been checked, in the narrowest type that holds all so far.
    pub fn push_vectors(&mut self, values: Values<'_>, dim: usize) -> Result<()> {
        let known = self.store.as_ref().map(|store| store.shape);
        let shapes = [Storage::U8, Storage::I8, Storage::F16, Storage::F32]
            .map(|at| Shape::Vectors(at, dim));
        let holds = |shape: &Shape| {
            let fits = |all: &[f32]| shape.storage().first_misfit(all).is_none();
            known.is_none_or(|known| known.with(*shape) == *shape)
                && (shape.storage() == values.storage || fits(&values.to_f32()))
        };
        let shape = shapes.into_iter().find(holds).unwrap_or(shapes[3]);
        if shape.storage() == values.storage {
            return self.push(shape, values.bytes);
        }
        let (mut words, len) =
            (std::mem::take(&mut self.narrowed), values.len() * shape.storage().size());
        words.resize(len.div_ceil(4), 0);
        values.store(shape.storage(), &mut cast_slice_mut(&mut words)[..len]);
        self.push(shape, &cast_slice(&words)[..len]).map(|()| self.narrowed = words)
    }

    fn push_items(&mut self, items: &Items<'_>) -> Result<()> {
        let Reading { role, metric, .. } = self.reading;
        match &items.0 {
            Form::Vectors(vectors) => {
                let dim =
                    self.store.as_ref().map_or(vectors.dimensions(), |store| store.shape.dim());
                crate::vectors::check_dimensions(vectors.dimensions())?;
                vectors.check(role, self.len, dim, metric)?;
                self.push_vectors(vectors.stored(), dim)
            }
            Form::Bits(bytes, width) => {
                self.push_items(&Vectors::from_u8(&**bytes, *width)?.into())
            }
            Form::Texts(texts) => texts.iter().try_for_each(|text| self.push_text(text)),
            Form::Sets(sets) => {
                (0..sets.len()).try_for_each(|at| self.push(Shape::Sets, cast_slice(sets.get(at))))
            }
        }
    }

    /// The set, whose rows have their turns by position. Without a row it has this `shape`.
    pub fn finish(mut self, name: Option<String>, shape: Shape) -> Result<Set<'static>> {
        let shape = self.store.as_ref().map_or(shape, |store| store.shape);
        self.budget(shape).check(self.reading.before + self.len, 0)?;
        self.start(shape)?;
        Ok(Set {
            sizes: self.sizes,
            ..Set::new(name, self.store, present(self.len, &self.missing))
        })
    }
}

/// The positions below `len` that are not among the rising `missing` ones.
pub(super) fn present(len: usize, missing: &[u32]) -> Vec<u32> {
    let (mut rows, mut missing) = (all(len), missing.iter().peekable());
    rows.retain(|row| missing.next_if_eq(&row).is_none());
    rows
}

/// The cells of the column that decides which row stays, and whether they have a decimal comma.
pub(super) type KeyCells = Option<(Arc<Records>, bool)>;
/// Reads files that are open.
pub(super) type Opened = Option<Box<dyn FnOnce(Reading<'_>) -> Result<(Set<'static>, KeyCells)>>>;

impl Reading<'_> {
    /// Reads `source`, whose own `files` and those of its vectors are open. A set without rows has
    /// this `shape`.
    pub fn source<'s>(
        self,
        source: &'s Source<'_>,
        files: [Opened; 2],
        shape: Shape,
    ) -> Result<Set<'s>> {
        let ([own, beside], plain) = (files, Self { keep: &Keep::First, within: &[], ..self });
        let first = if source.stand_in.is_some() { Shape::Texts } else { shape };
        let (mut set, keys) = own.map_or_else(|| self.set(source, first), |files| files(self))?;
        set = match &source.stand_in {
            None => set,
            Some(StandIn::Encoder(encoder)) => {
                Set { is_embedded: true, ..encoder.embed(&set, plain)? }.standing_for(set)?
            }
            Some(StandIn::Vectors(vectors)) => {
                let read = beside.map_or_else(|| plain.set(vectors, shape), |files| files(plain));
                read?.0.standing_for(set)?
            }
        };
        if let Some((cells, decimal_comma)) = keys {
            self.give_turns(&mut set, &cells, decimal_comma)?;
        }
        if !self.within.is_empty() {
            set.order.sort_by_key(|&row| set.classes[row as usize]);
        }
        Ok(set)
    }

    /// Reads any source but files.
    fn set<'s>(self, source: &'s Source<'_>, shape: Shape) -> Result<(Set<'s>, KeyCells)> {
        let name = source.name.clone();
        let mut collector = Collector::new(self);
        collector.missing.clone_from(&source.missing);
        let mut take =
            |items: &Items<'_>| self.settings.monitor.check().and(collector.push_items(items));
        let set = match &source.given {
            Given::Items(Items(Form::Vectors(vectors))) => self.lent(vectors, source),
            Given::Items(items) => take(items).and_then(|()| collector.finish(name, shape)),
            Given::Counted(rows) => {
                check_row_count(*rows).map(|()| Set::new(name, None, all(*rows)))
            }
            Given::Batches(batches) => {
                batches.each(&mut take).and_then(|()| collector.finish(name, shape))
            }
            Given::Index(index) => Ok(Set::of_index(name, index)),
            Given::Hashed(index) => Ok(Set::of_hashed(name, index)),
            #[cfg(feature = "io")]
            Given::Files(..) => Err(Error::invalid("files are opened before they are read")),
        };
        let mut set = set.map_err(|error| blamed(source.name.as_deref(), error))?;
        set.check()?;
        (set.describe, set.coordinates) = (source.describe.clone(), source.coordinates.clone());
        let cells = |column: &str, purpose: &str| {
            let found = source.columns.iter().find(|(name, _)| name == column);
            match found.filter(|_| set.index.is_none()) {
                Some((_, cells)) if cells.len() == set.len => Ok(cells.clone()),
                Some((_, cells)) => Err(Error::invalid(format!(
                    "column {column:?} has {} cells for {} rows",
                    cells.len(),
                    set.len
                ))),
                None => Err(Error::invalid(format!(
                    "{} has no column {column:?} {purpose}",
                    set.name()
                ))),
            }
        };
        let keys = self.keep.column().map(|column| cells(column, "to keep rows by")).transpose()?;
        let mut classes = Vec::new();
        for (number, column) in self.within.iter().enumerate() {
            let cells = cells(column, "for `within`")?;
            classes.resize(set.len, 0);
            cells.each(&all(set.len), |row, cell| {
                classes[row] = class(classes[row], number, cell)
            })?;
        }
        Ok((Set { classes, ..set }, keys.map(|cells| (cells, source.decimal_comma))))
    }

    /// Vectors in the caller's memory are only checked.
    fn lent<'s>(self, vectors: &'s Vectors<'_>, source: &Source<'_>) -> Result<Set<'s>> {
        let (dim, len, Settings { engine, monitor, .. }) =
            (vectors.dimensions(), vectors.len(), self.settings);
        crate::vectors::check_dimensions(dim).and(check_row_count(self.before + len))?;
        self.budget.for_dimensions(dim).check(self.before + len, 0)?;
        let order = present(len, &source.missing);
        let runs = order
            .chunk_by(|a, b| a + 1 == *b)
            .map(|run| run[0] as usize..run[0] as usize + run.len());
        let check = |part: Vectors<'_>, first| part.check(self.role, first, dim, self.metric);
        engine.on_host(monitor, |_| vectors.check_in_parts(runs, check))?;
        Ok(Set::new(source.name.clone(), Some(Store::lent(vectors.stored(), dim)), order))
    }

    /// Orders the rows of `set` by their `cells`.
    fn give_turns(self, set: &mut Set<'_>, cells: &Records, decimal_comma: bool) -> Result<()> {
        self.settings.monitor.phase("ordering");
        let place = set.name.as_ref().map(|name| format!("{name}: ")).unwrap_or_default();
        let memory = self.budget.work(self.before + set.len) / 2;
        set.order = self.keep.order(Keys { cells, decimal_comma, place }, &set.order, memory)?;
        if set.len > CHECKED {
            // This walks the whole heap of the process, which takes longer than a small job.
            memory::release();
        }
        Ok(())
    }
}

/// Hashes of some names.
#[derive(Default)]
struct Digests {
    any_order: u64,
    in_order: u64,
}

fn digests(names: &Records) -> Result<Digests> {
    let mut digests = Digests::default();
    names.each(&all(names.len()), |row, name| {
        digests.any_order = class(digests.any_order, 0, name);
        digests.in_order = class(digests.in_order, row, name);
    })?;
    Ok(digests)
}

impl<'s> Set<'s> {
    /// These vectors with all else that is known of the `rows` that they stand for.
    fn standing_for(self, mut rows: Self) -> Result<Self> {
        let name = self.name.as_deref().unwrap_or("`vectors`");
        if self.index.is_some() || rows.index.is_some() || self.shape().dim() == 0 {
            return Err(Error::invalid("`vectors` takes vectors for rows that are in no index"));
        }
        if self.len != rows.len {
            let of = rows.name.as_ref().map(|name| format!(" of {name}")).unwrap_or_default();
            return Err(Error::invalid(format!(
                "{name} has {} vectors for the {} rows{of}; they must match row for row",
                self.len, rows.len
            )));
        }
        #[cfg(feature = "io")]
        if let Some(files) = &mut rows.files {
            files.beside(self.files.as_ref(), self.is_embedded)?;
        }
        if let Some((ours, others)) = self.names.as_ref().zip(rows.names.as_ref()) {
            let ([ours, others], (name, theirs)) =
                ([digests(ours)?, digests(others)?], (name, rows.name()));
            if ours.any_order == others.any_order && ours.in_order != others.in_order {
                return Err(Error::invalid(format!(
                    "{name} has the ids of {theirs} in another order; they must match row for row"
                )));
            }
        }
        let has_texts = self.is_embedded || rows.sizes.iter().any(|&size| size > 0);
        let texts = match rows.store.take() {
            Some(Store { shape: Shape::Texts, kept: Kept::Spooled(texts) }) if has_texts => {
                Some(Arc::new(texts))
            }
            _ => None,
        };
        if let Some(texts) = texts.clone() {
            rows.describe =
                Some(Arc::new(move |row| texts.texts(&[row as u32]).unwrap_or_default()));
        }
        let Self { store, order, coordinates, is_embedded, names, .. } = self;
        let names = rows.names.or(names);
        Ok(Self { store, order, sizes: Vec::new(), coordinates, is_embedded, names, texts, ..rows })
    }
}
