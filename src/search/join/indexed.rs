//! The rows of an index as the side of a join.
//!
//! Sign buckets keep their rows in order of arrival, so retiring rows by rank empties whole blocks,
//! which the scan skips. That is where half of the work is saved.
//!
//! Cells save it in storage order. A batch then lies in few cells, and others that none of those
//! can reach are dropped whole. A pair can be found from either of its rows. A row far from its
//! centre is met by most queries, but as a query it meets few rows that lie close to theirs. So an
//! exact join starts with the rows that are most often met, and each pair costs what its cheaper
//! direction does.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::{Detached, Once, Side};
use crate::array::stretches;
use crate::engine::{Backend, Kind};
use crate::model::queries::Stored;
use crate::model::sketch::BLOCK;
use crate::probe::partition;
use crate::search::calibrate::{Sample, calibrate};
use crate::search::collect::{Found, Gather};
use crate::search::corpus::{Corpus, Place};
use crate::search::pace::Pace;
use crate::search::params::{Goal, SearchParams, Settings};
use crate::search::plan::{self, while_planning};
use crate::search::radius::RadiusBatch;
use crate::search::route;
use crate::search::searcher::Searcher;
use crate::search::tree::{TreeJoin, TreeSearch, Trees};
use crate::storage::borrowed;
use crate::{Engine, Hits, Monitor, Result};

/// The rows that stand in for all queries, to tell how often each row is met. Reasoned.
const SAMPLE: usize = 2048;
/// Rows that fewer than one in this many queries meet stay in the order of their slots. Finishing
/// their cells one after the other saves more. The source is not on record.
const RARELY: usize = 32;

pub(crate) struct Indexed<'a> {
    settings: &'a Settings,
    /// All rows, and those that are still live.
    corpus: Corpus,
    live: Corpus,
    /// By rank. A rank that the corpus lacks has none.
    places: Arc<Vec<Option<Place>>>,
    /// Also by rank. A join asks several times for each row, and this stays in cache.
    is_live: Vec<bool>,
    /// For each part, the rank of each slot.
    ranks: Arc<Vec<Vec<u32>>>,
    distances: bool,
    way: Way,
    /// The recall that calibration has estimated; none if the search is exact.
    pub estimate: Option<f64>,
}

enum Way {
    /// Those of an exact search have the processor's prices, and a GPU gets its own.
    Parts(Arc<SearchParams>),
    Trees(Trees),
    /// Trees, leaf against leaf, in batches of up to this many pairs.
    TreeLeaves(TreeJoin, usize),
}

fn vectors<'c>(corpus: &'c Corpus, places: &[Place]) -> Vec<Cow<'c, [f32]>> {
    places.par_iter().with_min_len(256).map(|&place| corpus.vector(place)).collect()
}

/// Gathered before their use, they all wait for memory at once.
fn placed(places: &[Option<Place>], rows: &[usize]) -> Vec<Place> {
    rows.iter().filter_map(|&row| places[row]).collect()
}

impl<'a> Indexed<'a> {
    /// For the rows of `corpus` at `places`, by rank. Without `distances`, all are reported as 0.
    pub fn new(
        settings: &'a Settings,
        corpus: Corpus,
        places: Vec<Option<Place>>,
        goal: Goal,
        distances: bool,
    ) -> Result<Self> {
        let (Settings { engine, monitor, radius, .. }, rows) = (settings, corpus.len());
        let (way, estimate) = match route::trees(&corpus, engine, rows, monitor)? {
            Some(trees) => (Way::Trees(trees), None),
            None => engine.on_host(monitor, |host| {
                let fitted = calibrate(&corpus, host, goal, Sample::Rows, Some(rows / 2))?;
                let estimate = fitted.recall();
                let params =
                    fitted.params().map_or_else(|| plan::exact(&corpus, host, *radius), Ok);
                Ok((Way::Parts(params?), estimate))
            })?,
        };
        let mut ranks = Vec::from_iter(corpus.parts.iter().map(|at| vec![0; at.segment.len()]));
        for (rank, place) in (0..).zip(&places) {
            place.iter().for_each(|place| ranks[place.part()][place.slot()] = rank);
        }
        let (live, places, ranks) = (corpus.clone(), Arc::new(places), Arc::new(ranks));
        let is_live = Vec::from_iter(places.iter().map(Option::is_some));
        Ok(Self { settings, corpus, live, places, is_live, ranks, distances, way, estimate })
    }

    /// Promises that all rows will be joined by rank, and that the sink retires none and takes up to
    /// `most` pairs at a time. Trees then have a faster way.
    pub fn listing_all(mut self, most: usize) -> Result<Self> {
        if let Way::Trees(trees) = &self.way {
            let Settings { engine, monitor, radius, .. } = self.settings;
            let join = |_: Backend<'_>| TreeJoin::new(trees, &self.corpus, *radius, &self.ranks);
            self.way = Way::TreeLeaves(engine.on_host(monitor, join)?, most);
        }
        Ok(self)
    }

    /// Makes all rows live again.
    pub fn restart(&mut self) {
        self.live = self.corpus.clone();
        self.is_live = self.places.iter().map(Option::is_some).collect();
    }

    /// Whether `row` is one of its rows, live or not.
    pub fn has(&self, row: usize) -> bool {
        self.places[row].is_some()
    }

    fn place(&self, row: usize) -> Place {
        self.places[row].unwrap_or_else(|| unreachable!("only its own rows are searched for"))
    }

    /// The live slots of part `number` of cells, those first that are most often met.
    fn by_visits(&self, number: usize, params: &SearchParams) -> Result<Vec<usize>> {
        let (corpus, part) = (&self.live, &self.live.parts[number]);
        let all = Vec::from_iter(part.live_slots(0..part.segment.len()));
        if params.rule.is_some() || all.is_empty() || !partition(&part.segment).is_sorted_by_place()
        {
            return Ok(all);
        }
        let sample =
            Vec::from_iter(all.iter().copied().step_by(all.len().div_ceil(SAMPLE).max(16)));
        let mut runs = self.settings.engine.on_host(&self.settings.monitor, |host| {
            while_planning(corpus, host, |searcher| {
                let places = Vec::from_iter(sample.iter().map(|&slot| Place::new(number, slot)));
                let vectors = vectors(corpus, &places);
                let rows =
                    Stored { segment: &part.segment, slots: &sample, ranks: &self.ranks[number] };
                let mut queries = searcher.stored(rows, &vectors, params)?;
                queries.reach(&corpus.model, |_| self.settings.radius);
                let input = searcher.probe_input(part, &queries);
                let selection = partition(&part.segment).select(input, None, &[])?;
                Ok(searcher.backend.stages.listed(searcher.job(part, &queries), &selection))
            })
        })?;
        // The sort is stable, so the runs that are seldom met stay in the order of their slots.
        runs.sort_by_key(|&(_, listed)| std::cmp::Reverse(listed.max(sample.len() / RARELY)));
        Ok(runs
            .into_iter()
            .flat_map(|(slots, _): (Range<usize>, _)| part.live_slots(slots))
            .collect())
    }

    /// The lists of `rows`; `TooManyHits` as soon as they have more than `limit` hits.
    fn search(&self, rows: &[usize], limit: usize) -> Result<Hits> {
        let (Settings { engine, monitor, radius, .. }, corpus) = (self.settings, &self.live);
        let (once, radii, distances) =
            (Once::new(rows), &vec![*radius; rows.len()], self.distances);
        let key = |query: usize, place: Place| {
            let other = self.ranks[place.part()][place.slot()];
            once.lists(rows[query], other as usize).then_some(other.into())
        };
        let places = || Vec::from_iter(rows.iter().map(|&row| self.place(row)));
        match &self.way {
            Way::TreeLeaves(join, _) => corpus.on_host(engine, monitor, |host| {
                join.pairs(host, rows[0]..rows[0] + rows.len(), limit)
            }),
            Way::Trees(trees) => corpus.on_host(engine, monitor, |backend| {
                let vectors = vectors(corpus, &places());
                let search =
                    TreeSearch { trees, corpus, backend, vectors: &borrowed(&vectors), radii };
                search.hits(distances, limit, |query, place, _| key(query, place))
            }),
            Way::Parts(params) => {
                let share = corpus.len() as f64 / self.corpus.len() as f64;
                let planned = |host: Backend<'_>| Ok(params.multiply_adds(host, share));
                // The rows that are left meet half of each other.
                let load = corpus.load(Kind::Radius, rows.len(), &planned).before(corpus.len() / 2);
                corpus.run(engine, load, monitor, |backend| {
                    // Calibrated parameters hold on any device. Exact ones go by the prices of this
                    // one.
                    let params = &*match self.estimate {
                        Some(_) => params.clone(),
                        None => plan::exact(&self.corpus, backend, *radius)?,
                    };
                    let (searcher, places) = (Searcher { corpus, backend }, places());
                    let mut all = Hits::default();
                    for some in stretches(0..rows.len(), backend.stages.batch(corpus.dim())) {
                        let key = |query, place| key(some.start + query, place);
                        let batch = RadiusBatch {
                            vectors: &[],
                            radii: &radii[some.clone()],
                            params,
                            distances,
                        };
                        let hits = searcher.hits_of_rows(
                            (&places[some.clone()], &self.ranks),
                            batch,
                            limit,
                            key,
                        );
                        all.append(hits?, limit)?;
                    }
                    Ok(all)
                })
            }
        }
    }
}

impl Searcher<'_> {
    /// Like [`hits`](Self::hits), with the rows at `places` for the vectors of `batch`. `key` must
    /// turn down the pairs that [`Once`] does, by the `ranks` of each part's slots.
    fn hits_of_rows(
        self,
        (places, ranks): (&[Place], &[Vec<u32>]),
        batch: RadiusBatch<'_>,
        limit: usize,
        key: impl Fn(usize, Place) -> Option<u64> + Sync,
    ) -> Result<Hits> {
        let (corpus, number) = (self.corpus, places[0].part());
        let (part, form) = (&corpus.parts[number], partition(&corpus.parts[number].segment));
        // A device has the sketches of any bucket's rows, which spares it their upload.
        let gains = form.is_sorted_by_place() || self.backend.stages.remote().is_some();
        let is_stored = gains && !batch.params.checks.is_empty();
        if !is_stored || places.iter().any(|place| place.part() != number) {
            let vectors = vectors(corpus, places);
            return self.hits(RadiusBatch { vectors: &borrowed(&vectors), ..batch }, limit, key);
        }
        // The rows' own sketches serve as queries, and are read as they are stored.
        let mut order = Vec::from_iter(0..places.len());
        order.sort_unstable_by_key(|&at| places[at].slot());
        let sorted = Vec::from_iter(order.iter().map(|&at| places[at]));
        let slots = Vec::from_iter(sorted.iter().map(|place| place.slot()));
        let vectors = vectors(corpus, &sorted);
        let rows = Stored { segment: &part.segment, slots: &slots, ranks: &ranks[number] };
        let mut queries = self.stored(rows, &vectors, batch.params)?;
        // Cells that are out of reach are left out of this batch only.
        let mut near = corpus.clone();
        // Scattered rows lie in too many cells for any other to be out of reach of all.
        let blocks = slots.chunk_by(|a, b| a / BLOCK == b / BLOCK).count();
        if form.is_sorted_by_place() && 2 * blocks <= slots.len() {
            queries.reach(&corpus.model, |query| batch.radii[query]);
            let far = self.scoring(|| form.out_of_reach(self.probe_input(part, &queries), &slots));
            far.iter().for_each(|slots| near.parts[number].clear(slots));
        }
        let gather = Gather::new(limit);
        let take = |mut found: Vec<Found>| {
            found.iter_mut().for_each(|hit| hit.query = order[hit.query as usize] as u32);
            gather.add(found)
        };
        let key = |query: usize, place| key(order[query], place);
        Searcher { corpus: &near, ..self }.sweep(&mut queries, batch, key, take)?;
        self.collect(gather, places.len())
    }
}

impl Side for Indexed<'_> {
    fn len(&self) -> usize {
        self.places.len()
    }

    fn engine(&self) -> &Engine {
        &self.settings.engine
    }

    fn monitor(&self) -> &Monitor {
        &self.settings.monitor
    }

    fn is_live(&self, row: usize) -> bool {
        self.is_live[row]
    }

    fn live(&self) -> usize {
        self.live.len()
    }

    fn retire(&mut self, rows: &[usize]) {
        self.live.set(&placed(&self.places, rows), false);
        rows.iter().for_each(|&row| self.is_live[row] = false);
    }

    fn storage_order(&self) -> Result<Option<Vec<u32>>> {
        let has_cells =
            self.live.main().is_some_and(|at| partition(&at.segment).is_sorted_by_place());
        let params = match &self.way {
            Way::Parts(params) if has_cells && !params.checks.is_empty() => params,
            _ => return Ok(None),
        };
        let mut order = Vec::with_capacity(self.live.len());
        for (number, ranks) in self.ranks.iter().enumerate() {
            order.extend(self.by_visits(number, params)?.into_iter().map(|slot| ranks[slot]));
        }
        Ok(Some(order))
    }

    fn are_copies(&self, a: usize, b: usize) -> bool {
        let bytes = |row: usize| self.corpus.row(self.place(row)).values.bytes;
        bytes(a) == bytes(b)
    }

    fn neighbors(&self, pace: &mut Pace, rows: &[usize]) -> Result<Hits> {
        if matches!(self.way, Way::Parts(_)) {
            pace.suit(self.engine().batch(self.corpus.dim()));
        }
        pace.next(rows.len(), |count, limit| self.search(&rows[..count], limit))
    }

    fn after(&self, retired: &[usize]) -> Option<Detached> {
        let Way::Parts(params) = &self.way else { return None };
        let (settings, way) = (self.settings.clone(), Way::Parts(params.clone()));
        let (corpus, mut live, retired) =
            (self.corpus.clone(), self.live.clone(), retired.to_vec());
        let (places, ranks) = (self.places.clone(), self.ranks.clone());
        let Self { distances, estimate, .. } = *self;
        Some(Box::new(move |pace, rows| {
            live.set(&placed(&places, &retired), false);
            // A search goes by `live` alone.
            let (settings, is_live) = (&settings, Vec::new());
            Indexed { settings, corpus, live, places, is_live, ranks, distances, way, estimate }
                .neighbors(pace, rows)
        }))
    }

    fn pace(&self) -> Pace {
        match self.way {
            Way::TreeLeaves(_, most) => Pace::unbounded(most),
            _ => Pace::of_join(self.corpus.len()),
        }
    }
}
