//! A deduplication whose jobs others schedule, as Dask does.

use super::built::Comparison;
use super::keep::{Keep, Keys};
use super::loaded::warn_of_most;
use super::parts::{Driver, Shelf, Sizes, Worker};
pub use super::parts::{Job, Ledger, Note, Workers};
use super::read::present;
use super::store::Store;
use super::verdicts::Rival;
use super::{Verdicts, source};
use crate::search::params::Settings;
use crate::search::route;
use crate::search::target::check_recall;
use crate::{Engine, Error, Grouping, Metric, Monitor, Result, Vectors};

/// What all jobs of a run are told.
#[derive(Clone)]
pub struct Terms {
    /// How rows are compared.
    pub metric: Metric,
    /// The greatest distance between duplicates.
    pub radius: f32,
    /// How they are sorted into groups.
    pub rule: Grouping,
    /// Seeds the samples.
    pub seed: u64,
    /// Where a job runs.
    pub engine: Engine,
}

/// The rows of a run.
pub struct Outline {
    /// Of each vector.
    pub dimensions: usize,
    /// The rows of any other set, whose positions come first, and the own ones.
    pub rows: (Option<usize>, usize),
    /// The positions of the rows that take part, in turn.
    pub order: Vec<u32>,
    /// The rows of a selection, at most.
    pub shard_rows: usize,
}

impl Outline {
    /// Rows that take their turns by position.
    pub fn new(dimensions: usize, rows: (Option<usize>, usize), shard_rows: usize) -> Result<Self> {
        let all = rows.0.unwrap_or(0) + rows.1;
        crate::index::check_row_count(all)?;
        if shard_rows == 0 {
            return Err(Error::invalid("shard_rows must be 1 or more, not 0"));
        }
        // A greater size changes nothing, and its multiples could overflow.
        let shard_rows = shard_rows.min(crate::MAX_ROWS);
        Ok(Self { dimensions, rows, order: present(all, &[]), shard_rows })
    }

    /// Orders the rows by the `cells` of the column that `keep` names.
    pub fn give_turns(
        &mut self,
        keep: &Keep,
        cells: impl IntoIterator<Item = impl std::fmt::Display>,
    ) -> Result<()> {
        let cells = source::column(cells)?;
        if self.rows != (None, cells.len()) {
            return Err(Error::invalid("the column to keep rows by must have a cell for each"));
        }
        let keys = Keys { cells: &cells, decimal_comma: false, place: String::new() };
        self.order = keep.order(keys, &self.order, crate::memory::available() / 2)?;
        Ok(())
    }
}

impl Note {
    /// `notes` as they travel.
    pub fn to_words(notes: &[Self]) -> &[u32] {
        bytemuck::cast_slice(notes)
    }

    /// Undoes [`to_words`](Self::to_words).
    pub fn from_words(words: &[u32]) -> &[Self] {
        bytemuck::cast_slice(words)
    }
}

impl Terms {
    fn settings(&self, recall: f64, monitor: &Monitor) -> Settings {
        Settings {
            engine: self.engine.clone(),
            radius: self.radius + 0.0,
            recall,
            monitor: monitor.clone(),
        }
    }

    /// Decides on all rows by the jobs that `workers` run.
    pub fn drive(
        &self,
        outline: &Outline,
        recall: f64,
        workers: &dyn Workers,
        monitor: &Monitor,
    ) -> Result<Verdicts> {
        let Outline { dimensions, rows: (others, own), ref order, shard_rows } = *outline;
        self.metric.check_radius(self.radius).and(check_recall(recall))?;
        others.map_or_else(|| self.metric.require_distance("duplicate groups"), |_| Ok(()))?;
        let (split, settings) = (others.unwrap_or(0), &self.settings(recall, monitor));
        let has_sketches =
            route::suits_leaves(self.metric.space(), order.len(), dimensions, &self.engine);
        let sizes = Sizes {
            weight: &|_| 1,
            capacity: shard_rows,
            visits: if has_sketches { shard_rows.max(8) } else { 0 },
        };
        let order = if others == Some(0) { &[] } else { &order[..] };
        let mut driver = Driver::new(
            (workers, sizes),
            (split + own, order, split as u32),
            (settings, self.rule, self.seed),
        );
        let (rivals, estimated_recall) = driver.run()?;
        warn_of_most(Rival::count(&rivals), own);
        Ok(Verdicts { ids: None, rivals, estimated_recall, added: None, origin: None })
    }

    /// Runs `job` on the `vectors` of its selections, which come one after the other in any pieces.
    pub fn work(&self, job: &Job, vectors: &[Vectors<'_>], monitor: &Monitor) -> Result<Vec<Note>> {
        let stores = Vec::from_iter(
            vectors.iter().map(|some| Store::lent(some.stored(), some.dimensions())),
        );
        let has_all = stores.iter().map(Store::len).sum::<usize>()
            == job.rows().map(|rows| rows.len()).sum::<usize>();
        if !has_all || vectors.windows(2).any(|pair| pair[0].dimensions() != pair[1].dimensions()) {
            return Err(Error::invalid(
                "a job has been given other rows than it needs; the data must not change",
            ));
        }
        let (shelf, mut notes) = (&Shelf::new(stores.iter().collect(), true), Vec::new());
        let comparison = &Comparison::Exact { metric: self.metric, seed: self.seed };
        let worker =
            Worker { shelf, comparison, rule: self.rule, settings: &self.settings(1.0, monitor) };
        worker.run(job, &mut |more| notes.extend_from_slice(more))?;
        Ok(notes)
    }
}
