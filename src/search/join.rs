//! The self-join: every pair of rows within a radius, once.

use super::corpus::Corpus;
use super::dbscan::Dbscan;
use super::groups::{self, Grouping, Groups, Pairs};
use super::joiner::{Joiner, Settings};
use super::pace::{MAX_HITS, Pace};
use crate::{Engine, Error, Hits, Monitor, Result};

/// A self-join that is being put together; see [`Index::join`](crate::Index::join).
#[derive(Clone)]
#[must_use = "nothing is searched until `run` or another closing method is called"]
pub struct Join {
    settings: Settings,
    max_hits: usize,
}

impl Join {
    pub(crate) fn new(corpus: &Corpus, engine: &Engine, radius: f32) -> Self {
        let (corpus, engine) = (corpus.clone(), engine.clone());
        let settings = Settings { corpus, engine, radius, recall: 1.0, monitor: Monitor::new() };
        Self { settings, max_hits: MAX_HITS }
    }

    /// Settles for at least about this share of all pairs; see [`Search::recall`](crate::Search::recall).
    pub fn recall(self, recall: f64) -> Self {
        Self { settings: Settings { recall, ..self.settings }, ..self }
    }

    /// Sets how many pairs [`run`](Self::run) may collect; 50 million by default.
    pub fn max_hits(self, max_hits: usize) -> Self {
        Self { max_hits, ..self }
    }

    /// Runs this join on another device than the index's own.
    pub fn device(self, engine: impl Into<Engine>) -> Self {
        Self { settings: Settings { engine: engine.into(), ..self.settings }, ..self }
    }

    /// Reports progress, in rows, to `monitor`, and stops when it is cancelled.
    pub fn monitor(self, monitor: &Monitor) -> Self {
        Self { settings: Settings { monitor: monitor.clone(), ..self.settings }, ..self }
    }

    /// Collects the pairs. List `i` belongs to the row with the `i`th id of
    /// [`Index::ids`](crate::Index::ids), and holds its neighbours with a higher id.
    pub fn run(self) -> Result<Hits> {
        let (mut all, limit) = (Hits::default(), self.max_hits);
        self.stream_up_to(Some(limit), |_, hits| all.append(hits, limit))?;
        Ok(all)
    }

    /// [`run`](Self::run) as a future, like [`Search::run_async`](crate::Search::run_async).
    pub fn run_async(self) -> impl Future<Output = Result<Hits>> + Send + use<> {
        let monitor = self.settings.monitor.clone();
        crate::background::spawn(monitor, Box::new(move |monitor| self.monitor(&monitor).run()))
    }

    /// Joins in bounded memory: calls `take(ids, hits)` for runs of rows in order of rising id,
    /// where list `i` of `hits` belongs to the row `ids[i]`. On text embeddings most of the work
    /// comes before the first call.
    pub fn stream<E: From<Error>>(
        self,
        take: impl FnMut(&[u64], Hits) -> Result<(), E>,
    ) -> Result<(), E> {
        self.stream_up_to(None, take)
    }

    /// A caller with a `limit` holds all pairs, and stops after so many.
    fn stream_up_to<E: From<Error>>(
        self,
        limit: Option<usize>,
        mut take: impl FnMut(&[u64], Hits) -> Result<(), E>,
    ) -> Result<(), E> {
        let Settings { corpus, engine, monitor, .. } = &self.settings;
        let mut joiner = Joiner::new(&self.settings, true, limit.unwrap_or(usize::MAX))?;
        if let Some(trees) = joiner.on_trees()? {
            let (total, mut pace, mut done) = (joiner.len(), Pace::unbounded(), 0);
            while done < total {
                let pairs = |count: usize, limit| {
                    engine.on_host(monitor, |host| trees.pairs(host, done..done + count, limit))
                };
                let hits = limit
                    .map_or_else(|| pace.next(total - done, pairs), |limit| pairs(total, limit));
                let hits = corpus.sound().and(hits)?;
                done += hits.len();
                take(&joiner.ids()[done - hits.len()..done], hits)?;
            }
            return Ok(());
        }
        let (total, mut pace, mut done) = (joiner.len(), joiner.pace(), 0);
        while done < total {
            let ranks: Vec<usize> = (done..total).take(crate::model::queries::BATCH).collect();
            let mut hits = joiner.neighbors(&mut pace, &ranks, true)?;
            hits.ids.iter_mut().for_each(|rank| *rank = joiner.id(*rank as usize));
            let rows = done..done + hits.len();
            rows.clone().for_each(|rank| joiner.retire(rank));
            done = rows.end;
            monitor.report(total - joiner.unsearched().min(total - done), total);
            corpus.sound()?;
            take(&joiner.ids()[rows], hits)?;
        }
        Ok(())
    }

    /// Sorts the rows into groups of duplicates, without ever holding all pairs.
    pub fn groups(self, rule: Grouping) -> Result<Groups> {
        self.settings.corpus.metric().require_distance("duplicate groups")?;
        let groups = groups::find(Joiner::new(&self.settings, false, usize::MAX)?, rule);
        self.settings.corpus.sound().and(groups)
    }

    /// [`groups`](Self::groups) as a future, like [`Search::run_async`](crate::Search::run_async).
    pub fn groups_async(
        self,
        rule: Grouping,
    ) -> impl Future<Output = Result<Groups>> + Send + use<> {
        let monitor = self.settings.monitor.clone();
        crate::background::spawn(
            monitor,
            Box::new(move |monitor| self.monitor(&monitor).groups(rule)),
        )
    }

    /// Starts DBSCAN with this radius as its `eps`. A row is a core row if at least `min_samples`
    /// rows, itself included, lie within the radius.
    ///
    /// ```
    /// let index = qsrank::Index::new(&[[0.0], [1.0], [2.0], [9.0]])?;
    /// let clusters = index.join(1.0).dbscan(3).run()?;
    /// assert_eq!(clusters.labels(), [Some(0), Some(0), Some(0), None]);
    /// assert_eq!(clusters.is_core(), [false, true, false, false]);
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn dbscan<'a>(self, min_samples: usize) -> Dbscan<'a> {
        Dbscan::new(self.settings, min_samples)
    }
}
