//! The nearest other rows of every row.
//!
//! ```text
//! search for the rows as they are stored, so that a batch shares its buckets and its neighbours
//! at a recall target:
//!     offer each pair to its other row too
//!     check a sample exactly, and search again with more care should it fall short
//! ```

use super::calibrate::{Sample, calibrate};
use super::corpus::{Corpus, Place};
use super::drift::Fitted;
use super::drift::tally::{Judgement, Tally};
use super::pace::MAX_HITS;
use super::params::Goal;
use super::request::Search;
use super::route;
use super::target::check_recall;
use crate::hits::Recall;
use crate::metric::{from_sort_key, sort_key};
use crate::model::queries::BATCH;
use crate::{Engine, Error, Hits, Monitor, Result, Vectors, array};

/// The first search may miss this many times what the target allows. On the benchmark's text embeddings,
/// the offers make up for 40% of its misses or more, and at 1.7 one set needs a second search.
const MADE_UP: f64 = 1.4;
/// It aims at this share of the target at least, since the offers make up for less when much is missed.
const LEAST_HOPE: f64 = 0.93;
/// The rows that are checked at a time, and at most.
const CHECKED: (usize, usize) = (128, 8192);

/// A k-NN graph that is being put together; see [`Index::knn_graph`](crate::Index::knn_graph).
#[derive(Clone)]
#[must_use = "nothing is searched until `run` is called"]
pub struct KnnGraph {
    corpus: Corpus,
    engine: Engine,
    k: usize,
    recall: f64,
    max_hits: usize,
    monitor: Monitor,
}

/// For each of the rising `ids`, its `k` best others so far: the `sort_key` of the distance, and the rank.
struct Lists {
    ids: Vec<u64>,
    k: usize,
    best: Vec<[u32; 2]>,
}

impl Lists {
    fn rank(&self, id: u64) -> usize {
        // Rising ids are their own ranks if the last one is.
        match self.ids.last() == Some(&(self.ids.len() as u64 - 1)) {
            true => id as usize,
            false => self.ids.partition_point(|&other| other < id),
        }
    }

    fn of(&self, rank: usize) -> &[[u32; 2]] {
        &self.best[rank * self.k..][..self.k]
    }

    fn offer(&mut self, rank: usize, entry: [u32; 2]) {
        let list = &mut self.best[rank * self.k..][..self.k];
        if entry < list[self.k - 1] && list.iter().all(|known| known[1] != entry[1]) {
            let place = list.partition_point(|known| *known < entry);
            list[place..].rotate_right(1);
            list[place] = entry;
        }
    }
}

impl KnnGraph {
    pub(crate) fn new(corpus: &Corpus, engine: &Engine, k: usize) -> Self {
        let (k, monitor) = (k.min(corpus.len().saturating_sub(1)), Monitor::new());
        let (corpus, engine) = (corpus.clone(), engine.clone());
        Self { corpus, engine, k, recall: 1.0, max_hits: MAX_HITS, monitor }
    }

    /// Settles for at least about this share of the true neighbours, to be done sooner. The default is 1.
    pub fn recall(self, recall: f64) -> Self {
        Self { recall, ..self }
    }

    /// Sets how many neighbours the graph may have in all; 50 million by default.
    pub fn max_hits(self, max_hits: usize) -> Self {
        Self { max_hits, ..self }
    }

    /// Runs on another device than the index's own.
    pub fn device(self, engine: impl Into<Engine>) -> Self {
        Self { engine: engine.into(), ..self }
    }

    /// Reports progress, in rows, to `monitor`, and stops when it is cancelled.
    pub fn monitor(self, monitor: &Monitor) -> Self {
        Self { monitor: monitor.clone(), ..self }
    }

    /// List `i` belongs to the row with the `i`th id of [`Index::ids`](crate::Index::ids).
    pub fn run(self) -> Result<Hits> {
        let (Self { corpus, k, .. }, len) = (&self, self.corpus.len());
        check_recall(self.recall)?;
        if k.saturating_mul(len) > self.max_hits {
            return Err(Error::TooManyHits { limit: self.max_hits });
        }
        let ids = Vec::from_iter(corpus.places_from(0).into_iter().map(|at| corpus.id(at)));
        corpus.sound()?;
        let mut lists = Lists { k: *k, best: array::zeroed(k * ids.len())?, ids };
        lists.best.fill([u32::MAX; 2]);
        let mut estimate = None;
        let hopeful = (1.0 - MADE_UP * (1.0 - self.recall)).max(LEAST_HOPE * self.recall);
        for target in [hopeful, self.recall, 1.0].into_iter().filter(|_| *k > 0) {
            let fitted = self.fitted(target)?;
            self.search(fitted.clone(), &mut lists)?;
            estimate = fitted.as_ref().map(|_| self.checked(&lists)).transpose()?.flatten();
            if estimate.is_some() || fitted.is_none() {
                break;
            }
        }
        let mut hits = Hits::default();
        array::reserve(&mut hits.ids, lists.best.len())?;
        array::reserve(&mut hits.distances, lists.best.len())?;
        for rank in 0..lists.ids.len() {
            let hit = |&[key, other]: &[u32; 2]| {
                Some((*lists.ids.get(other as usize)?, from_sort_key(key)))
            };
            hits.push(lists.of(rank).iter().filter_map(hit));
        }
        corpus.sound().map(|()| hits.with_recall(Recall::estimated(estimate)))
    }

    /// Parameters for a `target`, unless exact search is the better way.
    fn fitted(&self, target: f64) -> Result<Option<Fitted>> {
        let Self { corpus, engine, monitor, .. } = self;
        if route::trees(corpus, engine, corpus.len(), monitor)?.is_some() {
            return Ok(None);
        }
        let goal = Goal::new(f32::INFINITY, Some(self.k), target);
        let outcome = engine.on_host(monitor, |host| {
            calibrate(corpus, host, goal, Sample::Rows, Some(corpus.len()))
        })?;
        Ok(outcome.recall().zip(outcome.params()).map(|(recall, params)| Fitted { params, recall }))
    }

    /// The `k` + 1 nearest rows of those at some `places`.
    fn nearest(&self, places: &[Place], fitted: Option<Fitted>, monitor: &Monitor) -> Result<Hits> {
        let mut values = Vec::with_capacity(places.len() * self.corpus.dim());
        places.iter().for_each(|&place| values.extend_from_slice(&self.corpus.vector(place)));
        self.corpus.sound()?;
        let search =
            Search::new(&self.corpus, &self.engine, Vectors::new(values, self.corpus.dim())?);
        search.nearest(self.k + 1).trusting(fitted).max_hits(usize::MAX).monitor(monitor).run()
    }

    fn search(&self, fitted: Option<Fitted>, lists: &mut Lists) -> Result<()> {
        let slots = |(number, part): (usize, &crate::model::segment::Part)| {
            Vec::from_iter(
                part.live_slots(0..part.segment.len()).map(|slot| Place::new(number, slot)),
            )
        };
        let places = Vec::from_iter(self.corpus.parts.iter().enumerate().flat_map(slots));
        for (done, some) in (0..).step_by(BATCH).zip(places.chunks(BATCH)) {
            let hits = self.nearest(some, fitted.clone(), &self.monitor.without_progress())?;
            for (&place, near) in some.iter().zip(hits.iter()) {
                let own = lists.rank(self.corpus.id(place));
                for hit in near {
                    let (other, key) = (lists.rank(hit.id), sort_key(hit.distance));
                    // The ids of a damaged file may lack a rank.
                    if other != own && own.max(other) < lists.ids.len() {
                        lists.offer(own, [key, other as u32]);
                        if fitted.is_some() {
                            lists.offer(other, [key, own as u32]);
                        }
                    }
                }
            }
            self.monitor.report(done + some.len(), places.len());
        }
        Ok(())
    }

    /// The recall of `lists` on a sample, unless that leaves the target in doubt.
    fn checked(&self, lists: &Lists) -> Result<Option<f64>> {
        let mut tally = Tally::over(self.recall, CHECKED.1 as f64);
        for some in self.corpus.sample(CHECKED.1, !self.corpus.seed).chunks(CHECKED.0) {
            let truth = self.nearest(some, None, &self.monitor.silent())?;
            for (&place, near) in some.iter().zip(truth.iter()) {
                let own = self.corpus.id(place);
                let last = near.filter(|hit| hit.id != own).take(self.k).last();
                let last = last.map_or(0, |hit| sort_key(hit.distance));
                let list = lists.of(lists.rank(own).min(lists.ids.len() - 1));
                let missed = list.iter().filter(|entry| entry[0] > last).count();
                tally.add(self.k as u64, missed as u64);
            }
            if tally.is_proof() || tally.judge() == Judgement::Fails {
                break;
            }
        }
        Ok(tally.is_proof().then(|| tally.recall(self.recall)))
    }
}
