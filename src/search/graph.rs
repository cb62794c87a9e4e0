//! The nearest other rows of every row.
//!
//! ```text
//! at a recall target:
//!     search for the rows as they are stored, so that a batch shares its buckets and its neighbours
//!     offer each pair to both its rows
//!     check a sample exactly, and search again with more care should it fall short
//! exactly, where a search meets most rows:
//!     do the same roughly, which gives each row a radius that holds its neighbours
//!     for each row, by falling radius:
//!         offer both rows its pairs within that radius, and retire it
//! ```
//!
//! A pair that either row needs lies within the larger radius. So the exact graph meets each pair once.

use super::calibrate::{Sample, calibrate};
use super::corpus::{Corpus, Place};
use super::drift::Fitted;
use super::drift::tally::{Judgement, Tally};
use super::pace::MAX_HITS;
use super::params::Goal;
use super::request::Search;
use super::route;
use super::target::check_recall;
use crate::encode::assemble::Row;
use crate::encode::layout::LayoutHints;
use crate::hits::Recall;
use crate::metric::{from_sort_key, sort_key};
use crate::model::queries::BATCH;
use crate::{Engine, Error, Hits, Monitor, Result, Vectors, array};

/// The first search may miss this many times what the target allows. On the benchmark's text embeddings,
/// the offers make up for 40% of its misses or more, and at 1.7 one set needs a second search.
const MADE_UP: f64 = 1.4;
/// It aims at this share of the target at least, since the offers make up for less when much is
/// missed. Reasoned.
const LEAST_HOPE: f64 = 0.93;
/// The recall of the search that gives an exact graph its radii. On the benchmark's sentence
/// embeddings 0.8 and 0.96 take up to 4% longer in all, and 0.6 takes 44% longer.
const ROUGH: f64 = 0.9;
/// Going by falling radius costs as much as meeting this share of the rows: half, and on those
/// embeddings a fifth more for the copy and the longer lists. Reasoned.
const ONCE: f64 = 0.7;
/// The most bytes of rows that an exact graph copies, to have them in the order of their radii.
/// Reasoned.
const MOST_COPIED: usize = 4 << 30;
/// A radius with this many times the rows that it needs holds a crowd, or is far too large. Reasoned.
const CROWDED: usize = 4;
/// The rows that are checked at a time, and at most. Reasoned.
const CHECKED: usize = 128;
const MOST_CHECKED: usize = 8192;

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

    /// Offers each row at `places` of `corpus` its `hits`, and if they are `mutual` those the row.
    fn take(&mut self, corpus: &Corpus, places: &[Place], hits: &Hits, mutual: bool) {
        for (&place, near) in places.iter().zip(hits.iter()) {
            let own = self.rank(corpus.id(place));
            for hit in near {
                let (other, key) = (self.rank(hit.id), sort_key(hit.distance));
                // The ids of a damaged file may lack a rank.
                if other != own && own.max(other) < self.ids.len() {
                    self.offer(own, [key, other as u32]);
                    if mutual {
                        self.offer(other, [key, own as u32]);
                    }
                }
            }
        }
    }

    fn offer(&mut self, rank: usize, entry: [u32; 2]) {
        let list = &mut self.best[rank * self.k..][..self.k];
        // A pair comes from both its rows, and again in a later search.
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
        let estimate = if *k > 0 { self.fill(&mut lists)? } else { None };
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

    /// Gives the estimated recall of the `lists`, unless they are exact.
    fn fill(&self, lists: &mut Lists) -> Result<Option<f64>> {
        let hopeful = (1.0 - MADE_UP * (1.0 - self.recall)).max(LEAST_HOPE * self.recall);
        // The offers make up for some misses, so a lower target is tried first.
        for target in [hopeful, self.recall].into_iter().filter(|_| self.recall < 1.0) {
            let Some(fitted) = self.fitted(target)? else { break };
            self.as_stored(Some(fitted), lists, &self.monitor)?;
            if let Some(estimate) = self.checked(lists)? {
                return Ok(Some(estimate));
            }
        }
        let Some(rough) = self.rough()? else {
            return self.as_stored(None, lists, &self.monitor).map(|()| None);
        };
        self.as_stored(Some(rough), lists, &self.monitor.without_progress())?;
        self.by_falling_radius(lists).map(|()| None)
    }

    /// The search that gives an exact graph its radii, if it pays to meet each pair only once.
    fn rough(&self) -> Result<Option<Fitted>> {
        let (corpus, sample) = (&self.corpus, self.corpus.sample(CHECKED, self.corpus.seed));
        let met = |fitted: Option<Fitted>| {
            let monitor = self.monitor.silent().with_stats();
            let search = self.search_for(corpus, &sample)?.nearest(self.k + 1);
            search.trusting(fitted).monitor(&monitor).run()?;
            Result::<_>::Ok(monitor.stats().score.survivors as f64 / sample.len() as f64)
        };
        let (len, each) = (corpus.len(), corpus.dim() * corpus.model.storage.size());
        // The rough search has to cost less than meeting each pair only once spares.
        let spared = if len * each <= MOST_COPIED { met(None)? - ONCE * len as f64 } else { 0.0 };
        let Some(rough) = (spared > 0.0).then(|| self.fitted(ROUGH)).transpose()?.flatten() else {
            return Ok(None);
        };
        Ok((met(Some(rough.clone()))? < spared).then_some(rough))
    }

    /// Parameters for a `target`, unless exact search is the better way.
    fn fitted(&self, target: f64) -> Result<Option<Fitted>> {
        let Self { corpus, engine, monitor, .. } = self;
        if route::trees(corpus, engine, corpus.len(), monitor)?.is_some() {
            return Ok(None);
        }
        let goal = Goal::new(f32::INFINITY, Some(self.k), target);
        let outcome = corpus.on_host(engine, monitor, |host| {
            calibrate(corpus, host, goal, Sample::Rows, Some(corpus.len()))
        })?;
        Ok(outcome.recall().zip(outcome.params()).map(|(recall, params)| Fitted { params, recall }))
    }

    /// A search of `corpus` for its own rows at some `places`.
    fn search_for<'c>(&self, corpus: &'c Corpus, places: &[Place]) -> Result<Search<'c>> {
        let mut values = Vec::with_capacity(places.len() * corpus.dim());
        places.iter().for_each(|&place| values.extend_from_slice(&corpus.vector(place)));
        corpus.sound()?;
        let search = Search::new(corpus, &self.engine, Vectors::new(values, corpus.dim())?);
        Ok(search.max_hits(usize::MAX).monitor(&self.monitor.without_progress()))
    }

    fn as_stored(
        &self,
        fitted: Option<Fitted>,
        lists: &mut Lists,
        progress: &Monitor,
    ) -> Result<()> {
        let mut places = array::with_room(self.corpus.len());
        for (number, part) in self.corpus.parts.iter().enumerate() {
            places.extend(part.live_slots(0..part.segment.len()).map(|at| Place::new(number, at)));
        }
        // An exact search gives each row all that it needs by itself.
        let mutual = fitted.is_some();
        for (done, some) in (0..).step_by(BATCH).zip(places.chunks(BATCH)) {
            let search = self.search_for(&self.corpus, some)?.nearest(self.k + 1);
            lists.take(&self.corpus, some, &search.trusting(fitted.clone()).run()?, mutual);
            progress.report(done + some.len(), places.len());
        }
        Ok(())
    }

    /// Makes `lists` exact. Sign buckets keep their rows in order of arrival, so in a copy of the rows
    /// those that retire empty whole blocks.
    fn by_falling_radius(&self, lists: &mut Lists) -> Result<()> {
        let Self { corpus, engine, monitor, k, .. } = self;
        let last = |rank| lists.of(rank)[k - 1][0].min(sort_key(f32::INFINITY));
        let mut order = Vec::from_iter((0..lists.ids.len()).map(last).zip(corpus.places_from(0)));
        order.sort_by_key(|&(radius, _)| std::cmp::Reverse(radius));
        let mut copy = Corpus::new(corpus.model.clone(), Vec::new(), corpus.seed);
        let row = |at: usize| Row { name: None, ..corpus.row(order[at].1) };
        let hints = LayoutHints::new(corpus.seed, Some(0));
        copy.push((order.len(), row), hints, engine, &monitor.silent())?;
        corpus.sound()?;
        let (mut live, most) = (copy.masked(|part, block| part.live()[block]), CROWDED * (k + 1));
        for (done, some) in (0..).step_by(BATCH).zip(order.chunks(BATCH)) {
            let places = some.iter().map(|&(_, place)| copy.locate(corpus.id(place)));
            let places = places.collect::<Result<Vec<_>>>()?;
            let radii = Vec::from_iter(some.iter().map(|&(radius, _)| from_sort_key(radius)));
            let hits = self.search_for(&live, &places)?.radii(&radii).nearest(most).run()?;
            lists.take(&copy, &places, &hits, true);
            // A row whose list has been cut short stays, and the later rows find it themselves.
            let served = places.iter().zip(hits.iter()).filter(|(_, near)| near.len() < most);
            live.set(&Vec::from_iter(served.map(|(&place, _)| place)), false);
            monitor.report(done + some.len(), order.len());
        }
        Ok(())
    }

    /// The recall of `lists` on a sample, unless that leaves the target in doubt.
    fn checked(&self, lists: &Lists) -> Result<Option<f64>> {
        let mut tally = Tally::over(self.recall, MOST_CHECKED as f64);
        for some in self.corpus.sample(MOST_CHECKED, !self.corpus.seed).chunks(CHECKED) {
            let search = self.search_for(&self.corpus, some)?.nearest(self.k + 1);
            let truth = search.monitor(&self.monitor.silent()).run()?;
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
