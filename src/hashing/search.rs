//! A search of a hashing index.

use super::Distance;
use super::index::Selection;
use super::ranked::CANDIDATES;
use super::rows::Item;
use super::verify::{Keep, Verifier};
use super::{HashIndex, Items, Method, Probing};
use crate::model::queries::BATCH;
use crate::search::pace::{MAX_HITS, Pace};
use crate::search::target::{check_radius, missing_goal};
use crate::{Error, Hits, Index, Metric, Monitor, Result, Vectors};

/// The queries of a first batch, before anything is known of the number of candidates.
pub(super) const FIRST_BATCH: usize = 512;
/// Tables that find a pair at the radius less often than this were hardly built for it.
const POOR_CHANCE: f64 = 0.5;

/// A search that is being put together; see [`HashIndex::search`]. Give it a radius, a number of
/// nearest neighbours or both.
#[derive(Clone)]
#[must_use = "nothing is searched until `run` or `stream` is called"]
pub struct HashSearch<'a> {
    index: &'a HashIndex,
    queries: Items<'a>,
    options: Options,
    monitor: Monitor,
}

#[derive(Clone, Copy)]
struct Options {
    radius: Option<f32>,
    k: Option<usize>,
    approximation: Option<f64>,
    probing: Probing,
    max_hits: usize,
}

impl<'a> HashSearch<'a> {
    pub(super) fn new(index: &'a HashIndex, queries: Items<'a>) -> Self {
        let (radius, k, approximation, probing) = Default::default();
        let options = Options { radius, k, approximation, probing, max_hits: MAX_HITS };
        Self { index, queries, options, monitor: Monitor::new() }
    }

    /// Keeps the candidates at this distance or less.
    pub fn radius(mut self, radius: f32) -> Self {
        self.options.radius = Some(radius);
        self
    }

    /// Keeps the `k` nearest candidates of each query, ties going to the lower id.
    pub fn nearest(mut self, k: usize) -> Self {
        self.options.k = Some(k);
        self
    }

    /// Makes it an (r, c)-near-neighbour query: it stops at the first row within `approximation`
    /// times the radius. If a row lies within the radius, it finds one with at least the
    /// probability that the index was built for.
    ///
    /// ```
    /// use qsrank::hashing::{HashIndex, Items, Method};
    ///
    /// let rows = Items::bits(&[0x00, 0x00, 0xff, 0xff], 2)?;
    /// let index = HashIndex::builder(Method::BitSampling).radius(1.0).failure(0.001).build(rows)?;
    /// assert_eq!(index.search(Items::bits(&[0xfe, 0xff], 2)?).radius(1.0).near(2.0).run()?.ids(), [1]);
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn near(mut self, approximation: f64) -> Self {
        self.options.approximation = Some(approximation);
        self
    }

    /// Sets how far each query looks.
    pub fn probing(mut self, probing: Probing) -> Self {
        self.options.probing = probing;
        self
    }

    /// Sets how many hits [`run`](Self::run) may collect; 50 million by default.
    pub fn max_hits(mut self, max_hits: usize) -> Self {
        self.options.max_hits = max_hits;
        self
    }

    /// Reports progress, in queries, to `monitor`, and stops when it is cancelled. In its
    /// statistics, the survivors of `score` are the candidates.
    pub fn monitor(self, monitor: &Monitor) -> Self {
        Self { monitor: monitor.clone(), ..self }
    }

    /// Searches, and collects the hits.
    pub fn run(self) -> Result<Hits> {
        let (mut all, limit) = (Hits::default(), self.options.max_hits);
        self.stream(|_, hits| all.append(hits, limit))?;
        Ok(all)
    }

    /// Searches in bounded memory, like [`Search::stream`](crate::Search::stream).
    pub fn stream<E: From<Error>>(
        self,
        mut take: impl FnMut(usize, Hits) -> Result<(), E>,
    ) -> Result<(), E> {
        let (goal, queries) = (self.goal()?, self.index.hasher.queries(&self.queries, true)?);
        let (total, mut pace, mut done) = (queries.len(), Pace::new(FIRST_BATCH, BATCH), 0);
        while done < total {
            let some = queries.some((done..total).take(BATCH));
            let hits = goal.batch(&mut pace, &some, &|_, _| true)?;
            done += hits.len();
            self.monitor.report(done, total);
            take(done - hits.len(), hits)?;
        }
        Ok(())
    }

    /// [`run`](Self::run) as a future, like [`Search::run_async`](crate::Search::run_async).
    pub fn run_async(self) -> impl Future<Output = Result<Hits>> + Send + use<> {
        let (index, queries, options) =
            (self.index.clone(), self.queries.into_owned(), self.options);
        let work = move |monitor| HashSearch { index: &index, queries, options, monitor }.run();
        crate::background::spawn(self.monitor, Box::new(work))
    }

    fn goal(&self) -> Result<Goal<'_>> {
        let Options { radius, k, approximation, ref probing, .. } = self.options;
        let mut goal = Goal::new(self.index, probing, radius, &self.monitor)?;
        if self.index.hasher.method() == Method::QsRank && probing.candidates.is_none() {
            goal.probing.candidates = k.map(|k| k.max(CANDIDATES));
        }
        match (radius, k, approximation) {
            (None, None, None) => return Err(missing_goal()),
            (_, k, None) => goal.keep = k.map_or(Keep::All, Keep::Nearest),
            (Some(radius), None, Some(factor)) if factor >= 1.0 && factor.is_finite() => {
                (goal.keep, goal.bound) = (Keep::Any, (factor * f64::from(radius)) as f32);
            }
            _ => {
                return Err(Error::invalid(
                    "a near-neighbour query needs a radius, a finite factor of 1 or more, and no k",
                ));
            }
        }
        Ok(goal)
    }
}

/// A checked search, ready for its batches.
pub(super) struct Goal<'a> {
    pub index: &'a HashIndex,
    probing: Probing,
    /// The radius that QsRank scores with, and the one that hits lie within.
    radius: Option<f32>,
    bound: f32,
    keep: Keep,
    /// See [`Selection::to_come`].
    pub to_come: usize,
    pub monitor: &'a Monitor,
}

impl<'a> Goal<'a> {
    pub fn new(
        index: &'a HashIndex,
        probing: &Probing,
        radius: Option<f32>,
        monitor: &'a Monitor,
    ) -> Result<Self> {
        probing.check(&index.hasher.family.shape)?;
        let bound = check_radius(radius.unwrap_or(f32::INFINITY))?;
        let shape = &index.hasher.family.shape;
        if let (Some(law), Some(radius)) = (shape.collision(), radius)
            && let chance = law.recall(radius.into(), shape.functions, shape.tables)
            && chance < POOR_CHANCE
            && *probing == Probing::new()
        {
            log::warn!(
                "these tables find {:.1}% of the pairs at distance {radius}; build them for this \
                 radius, or probe more",
                100.0 * chance
            );
        }
        Ok(Self { index, probing: *probing, radius, bound, keep: Keep::All, to_come: 0, monitor })
    }

    /// Hands `finish` the candidates of as many of the first `queries` as `pace` allows. Rows
    /// beyond `bound` may be left out.
    pub fn with_candidates<T: Send>(
        &self,
        pace: &mut Pace,
        queries: &[Item<'_>],
        bound: f32,
        admit: &(dyn Fn(usize, u32) -> bool + Sync),
        finish: impl Fn(Verifier<'_>) -> Result<T> + Sync,
    ) -> Result<T> {
        let Self { index, ref probing, radius, to_come, monitor, .. } = *self;
        // Checking costs about this many multiply-adds a query, if it meets one row in a thousand.
        let checking = index.len() / 1000 * index.hasher.dimensions();
        pace.weighed(queries.len(), |count, limit| {
            index.hasher.run((count, checking), monitor, |backend| {
                let (queries, selection) = (
                    &queries[..count],
                    Selection { probing, radius, bound, admit, limit, to_come },
                );
                let (candidates, coordinates) = &index.candidates(backend, queries, selection)?;
                let outcome =
                    finish(Verifier { index, backend, queries, coordinates, candidates })?;
                index.check()?;
                Ok((candidates.iter().map(Vec::len).sum(), outcome))
            })
        })
    }

    pub fn batch(
        &self,
        pace: &mut Pace,
        queries: &[Item<'_>],
        admit: &(dyn Fn(usize, u32) -> bool + Sync),
    ) -> Result<Hits> {
        let is_binary = self.index.hasher.metric() == Distance::Hamming;
        if self.probing.exhaustive && is_binary && !matches!(self.keep, Keep::Any) {
            return pace
                .next(queries.len(), |count, limit| self.exactly(&queries[..count], limit, admit));
        }
        // Which hit turns up first depends on all candidates before it.
        let bound = if matches!(self.keep, Keep::Any) { f32::INFINITY } else { self.bound };
        self.with_candidates(pace, queries, bound, admit, |at| at.hits(self.bound, self.keep))
    }

    /// An exhaustive search of packed bits, which the exact index does without listing all pairs.
    fn exactly(
        &self,
        queries: &[Item<'_>],
        limit: usize,
        admit: &(dyn Fn(usize, u32) -> bool + Sync),
    ) -> Result<Hits> {
        let (HashIndex { hasher, held }, monitor) = (self.index, &self.monitor.without_progress());
        let width = hasher.dimensions();
        let packed = |items: &[Item<'_>]| {
            let bytes = items
                .iter()
                .flat_map(|item| item.0.iter().copied().chain(std::iter::repeat(0)).take(width));
            Vectors::from_u8(Vec::from_iter(bytes), width)
        };
        let exact = match held.exact.get() {
            Some(exact) => exact,
            None => {
                let builder = Index::builder()
                    .metric(Metric::Hamming)
                    .device(hasher.engine.clone())
                    .monitor(monitor);
                let built = builder.build(packed(&held.rows.some(0..held.len))?)?;
                held.exact.get_or_init(|| built)
            }
        };
        let search = exact.search(packed(queries)?).radius(self.bound).max_hits(limit);
        let search = if let Keep::Nearest(k) = self.keep { search.nearest(k) } else { search };
        let (found, mut hits) =
            (search.device(hasher.engine.clone()).monitor(monitor).run()?, Hits::default());
        for (query, near) in found.iter().enumerate() {
            hits.push(
                near.filter(|hit| admit(query, hit.id as u32)).map(|hit| (hit.id, hit.distance)),
            );
        }
        self.index.check().map(|()| hits)
    }
}
