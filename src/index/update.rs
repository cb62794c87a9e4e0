//! Adding and removing rows.
//!
//! New rows form a segment of their own, and segments merge like the digits of a counter, so a
//! row is copied a logarithmic number of times. A removed row only loses its live bit, until half
//! of its segment is gone. The model is fitted again when the rows have doubled or drifted.

use std::collections::HashSet;

use super::{History, Index};
use crate::encode::assemble::Row;
use crate::encode::layout::LayoutHints;
use crate::engine::Backend;
use crate::metric::{Space, squared_norm};
use crate::model::Model;
use crate::model::frame::{OVERLONG, Side};
use crate::search::build::with_sample;
use crate::search::corpus::Corpus;
use crate::storage::AnyCpu;
use crate::vectors::CHECKED;
use crate::{Engine, Error, MAX_ROWS, Monitor, Result, Vectors};

/// Each segment is kept this many times larger than the next. Reasoned.
const SEGMENT_RATIO: usize = 4;
/// Below this many rows, searching under a stale model is faster than fitting a new one.
/// The source is not on record.
const REFIT_FROM: usize = 1024;
/// A point longer than this lies outside the range of the sketches; typical ones are near 1.
const STRAY_LENGTH: f64 = 4.0;
/// The model is refitted when one row in this many is a stray. Reasoned.
const STRAY_SHARE: usize = 16;

/// Rows about to be added; see [`Index::insert`].
#[must_use = "nothing is added until `run` is called"]
pub struct Insert<'a> {
    index: &'a mut Index,
    rows: Vectors<'a>,
    pub(super) ids: Option<Vec<u64>>,
    pub(super) names: Option<Vec<String>>,
    monitor: Monitor,
}

impl Insert<'_> {
    /// Gives the rows these ids, which must differ from each other and from those in the index.
    pub fn ids(self, ids: impl IntoIterator<Item = u64>) -> Self {
        Self { ids: Some(ids.into_iter().collect()), ..self }
    }

    /// Gives each row a name.
    pub fn names(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { names: Some(names.into_iter().map(Into::into).collect()), ..self }
    }

    /// Reports progress, in rows, to `monitor`, and stops when it is cancelled.
    pub fn monitor(self, monitor: &Monitor) -> Self {
        Self { monitor: monitor.clone(), ..self }
    }

    /// Adds all of the rows, or none on an error, and returns their ids.
    pub fn run(self) -> Result<Vec<u64>> {
        let Self { index, rows, ids, names, monitor } = self;
        let count = rows.len();
        check_row_count(index.len().saturating_add(count))?;
        let (dim, metric, storage) = (index.dimensions(), index.metric(), index.storage());
        let check = |part: Vectors<'_>, first| part.check_as("row", first, dim, metric, storage);
        if count > CHECKED {
            index
                .engine
                .on_host(&monitor, |_| rows.check_in_parts(std::iter::once(0..count), check))?;
        } else {
            check((&rows).into(), 0)?;
        }
        check_count("names", names.as_ref().map(Vec::len), count)?;
        check_count("ids", ids.as_ref().map(Vec::len), count)?;
        let ids = ids.map_or_else(|| index.fresh_ids(count), |ids| index.check_ids(ids))?;
        let row = |at: usize| Row {
            values: rows.stored().row(at, rows.dimensions()),
            id: ids[at],
            name: names.as_ref().map(|names| &*names[at]),
        };
        index.grow((count, row), ids.iter().max().copied(), &monitor)?;
        Ok(ids)
    }
}

pub(crate) fn check_row_count(rows: usize) -> Result<()> {
    if rows <= MAX_ROWS {
        return Ok(());
    }
    Err(Error::invalid(format!("an index holds at most {MAX_ROWS} rows, not {rows}")))
}

pub(crate) fn check_count(what: &str, given: Option<usize>, rows: usize) -> Result<()> {
    match given {
        Some(given) if given != rows => {
            Err(Error::invalid(format!("there are {given} {what} for {rows} rows")))
        }
        _ => Ok(()),
    }
}

impl Index {
    /// Adds rows, and returns their ids. These follow the highest id that the index has ever
    /// held, so the id of a removed row is never handed out again.
    pub fn add<'a>(&'a mut self, rows: impl Into<Vectors<'a>>) -> Result<Vec<u64>> {
        self.insert(rows).run()
    }

    /// Starts adding rows with ids or names of your own.
    ///
    /// ```
    /// let mut index = qsrank::Index::new(&[[0.0, 0.0]])?;
    /// index.insert(&[1.0, 1.0]).ids([40]).names(["second"]).run()?;
    /// assert!(index.insert(&[2.0, 2.0]).ids([40]).run().is_err());
    /// assert_eq!(index.ids(), [0, 40]);
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn insert<'a>(&'a mut self, rows: impl Into<Vectors<'a>>) -> Insert<'a> {
        Insert { index: self, rows: rows.into(), ids: None, names: None, monitor: Monitor::new() }
    }

    /// Removes the rows with these ids, or none of them if the index lacks one.
    pub fn remove(&mut self, ids: &[u64]) -> Result<()> {
        let mut next = self.clone();
        for &id in ids {
            let place = self.corpus.locate(id);
            next.corpus.set(&[self.check().and(place)?], false);
        }
        next.corpus.plans = self.corpus.plans.after_small_change();
        next.pack()?;
        *self = next;
        Ok(())
    }

    /// An index of only the rows with these ids, which keep them. Ids that it does not have are passed
    /// over. This prepares a filter once, where [`among`](crate::Search::among) does so for each search.
    /// Less than half of the rows are copied, and more are shared.
    ///
    /// ```
    /// let index = qsrank::Index::new(&[[0.0], [1.0], [2.0]])?;
    /// assert_eq!(index.subset(&[2, 0, 9])?.knn(&[0.9], 1)?.ids(), [0]);
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn subset(&self, ids: &[u64]) -> Result<Self> {
        let chosen = self.corpus.chosen(ids);
        let corpus = Corpus::new(chosen.model, chosen.parts, chosen.seed);
        let mut subset = Self { corpus, origins: Default::default(), ..self.clone() };
        self.check().and(subset.pack()).map(|()| subset)
    }

    /// Copies the live rows of segments that have lost most, and of all later ones.
    fn pack(&mut self) -> Result<()> {
        let first = self.corpus.parts.iter().position(|part| 2 * part.len() < part.segment.len());
        let none = |_| unreachable!("no rows are added");
        first.map_or(Ok(()), |first| self.rebuild(first, None, 0, none, &Monitor::new()))
    }

    /// Refits the model and packs all rows into one segment, as if the index had been built from
    /// them. Updates do this by themselves when it pays.
    pub fn compact(&mut self) -> Result<()> {
        (self.expected_queries, self.has_parts, self.is_copied) = (None, true, true);
        let mut history = self.history;
        self.rebuild(
            0,
            Some(&mut history),
            0,
            |_| unreachable!("no rows are added"),
            &Monitor::new(),
        )?;
        self.history = history;
        Ok(())
    }

    /// The highest id that the index has ever held. [`add`](Self::add) goes on after it.
    pub fn highest_id(&self) -> Option<u64> {
        self.history.highest_id
    }

    fn fresh_ids(&self, count: usize) -> Result<Vec<u64>> {
        let first = self.history.highest_id.map_or(0, |id| u128::from(id) + 1);
        let ids = (first..first + count as u128).map(u64::try_from).collect::<Result<_, _>>();
        ids.map_err(|_| {
            Error::invalid("no ids are left above the index's highest; give the new rows ids")
        })
    }

    fn check_ids(&self, ids: Vec<u64>) -> Result<Vec<u64>> {
        let (rising, mut seen) = (ids.is_sorted_by(|a, b| a < b), HashSet::new());
        for (row, &id) in ids.iter().enumerate() {
            if !rising && !seen.insert(id) {
                return Err(Error::invalid(format!("row {row} repeats the id {id}")));
            }
            if self.corpus.find(id).is_some() {
                return Err(Error::invalid(format!(
                    "row {row} has the id {id}, which is already in the index"
                )));
            }
        }
        Ok(ids)
    }

    /// One index of the rows of some `volumes`, which keep their ids.
    pub(crate) fn merged(
        mut volumes: Vec<Self>,
        engine: &Engine,
        monitor: &Monitor,
    ) -> Result<Self> {
        let mut index = Self { engine: engine.clone(), ..volumes.remove(0) };
        if volumes.is_empty() {
            return Ok(index);
        }
        volumes.iter().try_for_each(Self::verify)?;
        let rows = volumes.iter().flat_map(|Self { corpus, .. }| {
            corpus.places_from(0).into_iter().map(move |place| (corpus, place))
        });
        let (rows, highest) =
            (Vec::from_iter(rows), volumes.iter().filter_map(Self::highest_id).max());
        check_row_count(index.len() + rows.len())?;
        index.grow((rows.len(), |at: usize| rows[at].0.row(rows[at].1)), highest, monitor)?;
        Ok(index)
    }

    /// Adds `count` rows that have been checked.
    fn grow<'r>(
        &mut self,
        (count, row): (usize, impl Fn(usize) -> Row<'r> + Sync),
        highest_id: Option<u64>,
        monitor: &Monitor,
    ) -> Result<()> {
        let mut history = self.history;
        history.highest_id = history.highest_id.max(highest_id);
        history.added = history.added.saturating_add(count);
        let total = self.len() + count;
        let mut refit = history.added >= history.fitted && (total >= REFIT_FROM || self.is_empty());
        if !refit {
            history.strays = history.strays.saturating_add(self.strays(count, &row));
            refit = history.strays >= REFIT_FROM.max(total / STRAY_SHARE);
        }
        if count > 0 {
            let (mut first, mut merged) = (self.corpus.parts.len(), count);
            while first > 0
                && (refit || self.corpus.parts[first - 1].len() < SEGMENT_RATIO * merged)
            {
                first -= 1;
                merged += self.corpus.parts[first].len();
            }
            self.rebuild(first, refit.then_some(&mut history), count, row, monitor)?;
        }
        self.history = history;
        Ok(())
    }

    fn strays<'r>(&self, count: usize, row: impl Fn(usize) -> Row<'r>) -> usize {
        let (frame, mut scratch) = (&self.corpus.model.frame, Vec::new());
        let mut point = vec![0.0; frame.dim()];
        let is_stray = |&at: &usize| {
            let row = row(at).values.floats(AnyCpu, &mut scratch);
            match frame.space() {
                Space::Plain | Space::Sphere => {
                    frame.place(Side::Row, row, &mut point);
                    squared_norm(&point).sqrt() > STRAY_LENGTH
                }
                Space::Lifted => frame.row_factor(row) == OVERLONG,
                Space::Bits => false,
            }
        };
        (0..count).filter(is_stray).count()
    }

    /// Replaces the parts from `first` on by one segment of their live rows and `count` new ones.
    /// With `refit`, which needs all parts, the model is fitted anew and the history restarts.
    fn rebuild<'r>(
        &mut self,
        first: usize,
        refit: Option<&mut History>,
        count: usize,
        new_row: impl Fn(usize) -> Row<'r> + Sync,
        monitor: &Monitor,
    ) -> Result<()> {
        if first == 0 {
            self.verify()?;
        }
        let (old, places) = (&self.corpus, self.corpus.places_from(first));
        let total = places.len() + count;
        let row = |at: usize| match places.get(at) {
            Some(&place) => old.row(place),
            None => new_row(at - places.len()),
        };
        let mut next = old.clone();
        if refit.is_some() {
            let (metric, dim, rows) =
                (self.metric(), self.dimensions(), (total, |at| row(at).values));
            let fit = |sample: &[&[f32]]| {
                let model =
                    Model::fit(metric, dim, sample, total, old.seed).storing(self.storage());
                Model { refitted: Some(std::time::Instant::now()), ..model }
            };
            let fit =
                |_: Backend<'_>| Ok(with_sample(rows, Model::sample_size(dim), old.seed, fit));
            next = Corpus::new(self.engine.on_host(monitor, fit)?, Vec::new(), old.seed);
        }
        next.parts.truncate(first);
        next.plans = if first == 0 { Default::default() } else { old.plans.after_small_change() };
        let hints = LayoutHints::new(old.seed, self.expected_queries);
        let hints = LayoutHints { is_copied: self.is_copied, ..hints };
        next.push((total, row), hints, &self.engine, monitor)?;
        self.corpus.sound()?;
        self.corpus = next;
        if first == 0 {
            self.source = None;
        }
        if let Some(history) = refit {
            *history =
                History { highest_id: history.highest_id, fitted: total, added: 0, strays: 0 };
        }
        Ok(())
    }
}
