//! The self-join: every pair of rows within a radius, once.

use super::collect::Found;
use super::corpus::Corpus;
use super::groups::dbscan::Dbscan;
use super::groups::{self, Grouping, Groups, Member};
use super::join::ordered::{self, Listing};
use super::join::start::{Started, start};
use super::leaves::Unit;
use super::pace::{CHUNK_HITS, MAX_HITS};
use super::params::{Estimate, Settings};
use super::ranked::{Ranked, measure};
use crate::hits::Recall;
use crate::{Engine, Error, Hit, Hits, Monitor, Result};

/// Hands `take` all pairs of `rows`, and returns the recall that it estimates. A caller with a `limit`
/// holds all pairs, and stops after that many.
pub(crate) fn pairs<E: From<Error>>(
    rows: &Ranked<'_>,
    settings: &Settings,
    limit: Option<usize>,
    mut take: impl FnMut(&[u64], Hits) -> Result<(), E>,
) -> Result<Option<f64>, E> {
    let Started { mut held, side, estimate } = start(rows, settings, Unit::Pairs, true)?;
    let mut side = side.listing_all(limit.unwrap_or(CHUNK_HITS))?;
    if held.is_empty() {
        held = ordered::hold(&mut side, limit.unwrap_or(usize::MAX))?;
    }
    // Rising ids are their own ranks if the last one is.
    let differ = rows.len().checked_sub(1).is_some_and(|last| rows.id(last) > last as u64);
    let (ids, mut found) = (differ.then(|| rows.ids()), 0);
    rows.sound()?;
    let take = |ids: &[u64], hits: Hits| {
        found += hits.ids.len();
        take(
            ids,
            hits.with_recall(if estimate.recall(0).is_some() {
                Recall::Unknown
            } else {
                Recall::Exact
            }),
        )
    };
    ordered::in_order(&held, &mut side, &mut Listing { ids: ids.as_deref(), take })?;
    settings.monitor.report(rows.len(), rows.len());
    Ok(estimate.recall(found))
}

/// For each rank that `rule` drops, the row that its group keeps.
pub(crate) fn rivals(
    rows: &Ranked<'_>,
    settings: &Settings,
    rule: Grouping,
) -> Result<(Vec<Option<Hit>>, Estimate)> {
    rows.metric.require_distance("duplicate groups")?;
    let dropping = |len: usize, pairs: &[Found]| groups::dropped(rule, len, pairs);
    let Started { held, mut side, estimate } = start(rows, settings, Unit::Rows(&dropping), false)?;
    let kept = (0..).zip(groups::find(held, &mut side, rule)?);
    let mut pairs = Vec::from_iter(
        kept.filter(|(rank, kept)| rank != kept).map(|(rank, kept)| Found::pair(rank, kept, 0.0)),
    );
    settings.engine.on_host(&settings.monitor, |host| {
        measure(host, rows.metric, |rank| rows.row(rank), &mut pairs)
    })?;
    let mut rivals = vec![None; rows.len()];
    for Found { query, key, distance } in pairs {
        rivals[key as usize] = Some(Hit { id: rows.id(query as usize), distance });
    }
    rows.sound().map(|()| (rivals, estimate))
}

/// A self-join that is being put together; see [`Index::join`](crate::Index::join).
#[derive(Clone)]
#[must_use = "nothing is searched until `run` or another closing method is called"]
pub struct Join {
    corpus: Corpus,
    settings: Settings,
    max_hits: usize,
}

impl Join {
    pub(crate) fn new(corpus: &Corpus, engine: &Engine, radius: f32) -> Self {
        // Adding 0 turns -0 into 0.
        let (corpus, engine, radius) = (corpus.clone(), engine.clone(), radius + 0.0);
        let settings = Settings { engine, radius, recall: 1.0, monitor: Monitor::new() };
        Self { corpus, settings, max_hits: MAX_HITS }
    }

    /// Settles for at least about this share of all pairs, to be done sooner. For
    /// [`groups`](Self::groups) it is a share of the rows that the exact join drops. The default is 1.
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
        let recall =
            pairs(&Ranked::stored(&self.corpus), &self.settings, Some(limit), |_, hits| {
                all.append(hits, limit)
            })?;
        Ok(all.with_recall(Recall::estimated(recall)))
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
        pairs(&Ranked::stored(&self.corpus), &self.settings, None, take).map(drop)
    }

    /// Sorts the rows into groups of duplicates, without ever holding all pairs.
    pub fn groups(self, rule: Grouping) -> Result<Groups> {
        let rows = Ranked::stored(&self.corpus);
        let member = |(id, rival): (u64, Option<Hit>)| {
            let kept = rival.unwrap_or(Hit { id, distance: 0.0 });
            Member { id, group: kept.id, distance: kept.distance }
        };
        let (rivals, estimate) = rivals(&rows, &self.settings, rule)?;
        let recall = Recall::estimated(estimate.recall(rivals.iter().flatten().count()));
        let groups = Groups::new(rows.ids().into_iter().zip(rivals).map(member).collect(), recall);
        self.corpus.sound().map(|()| groups)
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
        Dbscan::new(self.corpus, self.settings, min_samples)
    }
}
