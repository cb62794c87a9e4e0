//! The self-join: every pair of rows within a radius, once.

use std::sync::Arc;

use super::calibrate::{Sample, calibrate};
use super::corpus::{Corpus, Place};
use super::groups::{self, Grouping, Groups, Pairs};
use super::pace::{MAX_HITS, Pace};
use super::params::{Goal, SearchParams};
use super::plan;
use super::radius::{Batch, Searcher};
use super::sorted_join::{Known, SortedJoin};
use super::target::{check_radius, check_recall};
use crate::engine::{Backend, Kind};
use crate::{Engine, Error, Hits, Monitor, Result};

/// A self-join that is being put together; see [`Index::join`](crate::Index::join).
#[derive(Clone)]
#[must_use = "nothing is searched until `run` or another closing method is called"]
pub struct Join {
    corpus: Corpus,
    engine: Engine,
    radius: f32,
    recall: f64,
    max_hits: usize,
    monitor: Monitor,
}

impl Join {
    pub(crate) fn new(corpus: &Corpus, engine: &Engine, radius: f32) -> Self {
        let (corpus, engine) = (corpus.clone(), engine.clone());
        Self { corpus, engine, radius, recall: 1.0, max_hits: MAX_HITS, monitor: Monitor::new() }
    }

    /// Settles for at least about this share of all pairs; see [`Search::recall`](crate::Search::recall).
    pub fn recall(self, recall: f64) -> Self {
        Self { recall, ..self }
    }

    /// Sets how many pairs [`run`](Self::run) may collect; 50 million by default.
    pub fn max_hits(self, max_hits: usize) -> Self {
        Self { max_hits, ..self }
    }

    /// Runs this join on another device than the index's own.
    pub fn device(self, engine: impl Into<Engine>) -> Self {
        Self { engine: engine.into(), ..self }
    }

    /// Reports progress, in rows, to `monitor`, and stops when it is cancelled.
    pub fn monitor(self, monitor: &Monitor) -> Self {
        Self { monitor: monitor.clone(), ..self }
    }

    /// Collects the pairs. List `i` belongs to the row with the `i`th id of
    /// [`Index::ids`](crate::Index::ids), and holds its neighbours with a higher id.
    pub fn run(self) -> Result<Hits> {
        let (mut all, limit) = (Hits::default(), self.max_hits);
        self.stream_up_to(limit, |_, hits| all.append(hits, limit))?;
        Ok(all)
    }

    /// [`run`](Self::run) as a future, like [`Search::run_async`](crate::Search::run_async).
    pub fn run_async(self) -> impl Future<Output = Result<Hits>> + Send + use<> {
        let monitor = self.monitor.clone();
        crate::background::spawn(monitor, Box::new(move |monitor| Self { monitor, ..self }.run()))
    }

    /// Joins in bounded memory: calls `take(ids, hits)` for runs of rows in order of rising id,
    /// where list `i` of `hits` belongs to the row `ids[i]`. On text embeddings most of the work
    /// comes before the first call.
    pub fn stream<E: From<Error>>(
        self,
        take: impl FnMut(&[u64], Hits) -> Result<(), E>,
    ) -> Result<(), E> {
        self.stream_up_to(usize::MAX, take)
    }

    /// For a caller that stops after `limit` pairs.
    fn stream_up_to<E: From<Error>>(
        self,
        limit: usize,
        mut take: impl FnMut(&[u64], Hits) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut joiner = Joiner::new(&self, true, limit)?;
        let (total, mut pace, mut done) = (joiner.ids.len(), joiner.pace(), 0);
        while done < total {
            let ranks: Vec<usize> = (done..total).take(crate::model::queries::BATCH).collect();
            let mut hits = joiner.neighbors(&mut pace, &ranks, true)?;
            hits.ids.iter_mut().for_each(|rank| *rank = joiner.ids[*rank as usize]);
            let rows = done..done + hits.len();
            rows.clone().for_each(|rank| joiner.retire(rank));
            done = rows.end;
            self.monitor.report(total - joiner.unsearched().min(total - done), total);
            self.corpus.sound()?;
            take(&joiner.ids[rows], hits)?;
        }
        Ok(())
    }

    /// Sorts the rows into groups of duplicates, without ever holding all pairs.
    pub fn groups(self, rule: Grouping) -> Result<Groups> {
        let groups = groups::find(Joiner::new(&self, false, usize::MAX)?, rule);
        self.corpus.sound().and(groups)
    }

    /// [`groups`](Self::groups) as a future, like [`Search::run_async`](crate::Search::run_async).
    pub fn groups_async(
        self,
        rule: Grouping,
    ) -> impl Future<Output = Result<Groups>> + Send + use<> {
        let monitor = self.monitor.clone();
        crate::background::spawn(
            monitor,
            Box::new(move |monitor| Self { monitor, ..self }.groups(rule)),
        )
    }
}

/// Searches rows against those still pending.
///
/// Sign buckets keep their rows in order of arrival, so retiring rows by rank empties whole
/// blocks, which the scan skips. That is where half of the work is saved. Cells save it by a
/// [`SortedJoin`] beforehand.
struct Joiner<'a> {
    join: &'a Join,
    ids: Vec<u64>,
    places: Vec<Place>,
    /// For each part, the rank of each slot.
    ranks: Vec<Vec<u32>>,
    /// By rank, and their number.
    pending: (Vec<bool>, usize),
    /// The rows whose pairs with each other are not `known`, and those of them that are pending.
    open: Corpus,
    unsearched: Corpus,
    known: Known,
    distances: bool,
    params: Arc<SearchParams>,
    radius: f32,
}

impl<'a> Joiner<'a> {
    fn new(join: &'a Join, distances: bool, limit: usize) -> Result<Self> {
        let (corpus, radius) = (&join.corpus, check_radius(join.radius)?);
        let goal = Goal::new(radius, None, check_recall(join.recall)?);
        let params = join.engine.on_host(&join.monitor, |host| {
            let fitted = calibrate(corpus, host, goal, Sample::Rows, Some(corpus.len() / 2))?;
            fitted.params().map_or_else(|| plan::exact(corpus, host, radius), Ok)
        })?;
        let places = corpus.places_from(0);
        let mut ranks: Vec<_> =
            corpus.parts.iter().map(|part| vec![0; part.segment.len()]).collect();
        (0..).zip(&places).for_each(|(rank, place)| ranks[place.part()][place.slot()] = rank);
        let ids = places.iter().map(|&place| corpus.id(place)).collect();
        let (engine, monitor, mut unsearched) = (&join.engine, &join.monitor, corpus.clone());
        let sorted = SortedJoin {
            engine,
            monitor,
            params: &params,
            radius,
            distances,
            limit,
            ranks: &ranks,
        };
        let (known, pending) =
            (sorted.run(&mut unsearched)?, (vec![true; places.len()], places.len()));
        let open = unsearched.clone();
        Ok(Self {
            join,
            ids,
            places,
            ranks,
            pending,
            open,
            unsearched,
            known,
            distances,
            params,
            radius,
        })
    }

    /// Whether the sorted join has left this row, pending or not, unsearched.
    fn is_open(&self, rank: usize) -> bool {
        self.open.parts[self.places[rank].part()].has(self.places[rank].slot())
    }

    fn vector(&self, rank: usize) -> &'a [f32] {
        self.join.corpus.parts[self.places[rank].part()].segment.row(self.places[rank].slot())
    }

    /// The hits of `rows` among the unsearched rows.
    fn search_unsearched(&self, rows: &[usize], later: bool, limit: usize) -> Result<Hits> {
        let vectors: Vec<&[f32]> = rows.iter().map(|&rank| self.vector(rank)).collect();
        let (radii, distances) = (&vec![self.radius; rows.len()], self.distances);
        let batch = Batch { vectors: &vectors, radii, params: &self.params, distances };
        let key = |query: usize, place: Place| {
            let rank = self.ranks[place.part()][place.slot()];
            (!later || rank as usize > rows[query]).then_some(rank.into())
        };
        let left = self.unsearched.len();
        let planned = |host: Backend<'_>| {
            Ok(self.params.multiply_adds(host, left as f64 / self.ids.len() as f64))
        };
        // The rows that are left meet half of each other.
        let load = self.unsearched.load(Kind::Radius, rows.len(), &planned).before(left / 2);
        self.join.engine.run(load, &self.join.monitor, |backend| {
            Searcher { corpus: &self.unsearched, backend }.hits(batch, limit, key)
        })
    }
}

impl Pairs for Joiner<'_> {
    fn len(&self) -> usize {
        self.ids.len()
    }

    fn id(&self, rank: usize) -> u64 {
        self.ids[rank]
    }

    fn monitor(&self) -> &Monitor {
        &self.join.monitor
    }

    fn is_pending(&self, rank: usize) -> bool {
        self.pending.0[rank]
    }

    fn pending(&self) -> usize {
        self.pending.1
    }

    fn unsearched(&self) -> usize {
        self.unsearched.len()
    }

    fn retire(&mut self, rank: usize) {
        self.pending.1 -= usize::from(std::mem::take(&mut self.pending.0[rank]));
        self.unsearched.set(self.places[rank], false);
    }

    fn distance(&self, a: usize, b: usize) -> f32 {
        self.unsearched.model.frame.metric.distance(self.vector(a), self.vector(b))
    }

    fn neighbors(&self, pace: &mut Pace, rows: &[usize], later: bool) -> Result<Hits> {
        pace.next(rows.len(), |count, limit| {
            self.join.monitor.check()?;
            let rows = &rows[..count];
            let open: Vec<usize> =
                rows.iter().copied().filter(|&rank| self.is_open(rank)).collect();
            let found = if open.is_empty() {
                Hits::default()
            } else {
                self.search_unsearched(&open, later, limit)?
            };
            if open.len() == count && rows.iter().all(|&rank| self.known.of(rank).is_empty()) {
                return Ok(found);
            }
            let (mut found, mut all, mut list) = (found.iter(), Hits::default(), Vec::new());
            for &rank in rows {
                let wanted = |other: usize| self.is_pending(other) && (!later || other > rank);
                let known = self.known.of(rank).iter().filter(|hit| wanted(hit.1 as usize));
                list.extend(known.map(|&(distance, other)| (distance.to_bits(), u64::from(other))));
                let own = self.is_open(rank).then(|| found.next()).flatten();
                list.extend(own.into_iter().flatten().map(|hit| (hit.distance.to_bits(), hit.id)));
                list.sort_unstable();
                all.push(list.drain(..).map(|(bits, other)| (other, f32::from_bits(bits))));
                if all.ids.len() > limit {
                    return Err(Error::TooManyHits { limit });
                }
            }
            Ok(all)
        })
    }
}
