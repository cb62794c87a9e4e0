//! A search of a hashing index.

use std::borrow::Cow;

use super::run::{Asked, Run, pace};
use super::select::Admit;
use super::verify::Keep;
use super::{HashIndex, Items, Probing};
use crate::hits::Recall;
use crate::model::queries::BATCH;
use crate::search::pace::MAX_HITS;
use crate::search::radii::Radii;
use crate::search::target::missing_goal;
use crate::{Engine, Error, Hits, IdLists, Monitor, Result, array};

/// A search that is being put together; see [`HashIndex::search`].
///
/// Give it a radius, a number of nearest neighbours or both, and end it as you would a
/// [`Search`](crate::Search). In place of a recall target it has a [`Probing`].
#[derive(Clone)]
#[must_use = "nothing is searched until `run` or another closing method is called"]
pub struct HashSearch<'a> {
    index: Cow<'a, HashIndex>,
    queries: Items<'a>,
    radii: Option<Radii<'a>>,
    among: Option<Cow<'a, [u64]>>,
    options: Options,
    monitor: Monitor,
}

#[derive(Clone, Copy)]
struct Options {
    k: Option<usize>,
    approximation: Option<f64>,
    probing: Probing,
    max_hits: usize,
}

impl<'a> HashSearch<'a> {
    pub(super) fn new(index: &'a HashIndex, queries: Items<'a>) -> Self {
        let (radii, among, k, approximation, probing, monitor) = Default::default();
        let options = Options { k, approximation, probing, max_hits: MAX_HITS };
        Self { index: Cow::Borrowed(index), queries, radii, among, options, monitor }
    }

    /// Keeps the candidates at this distance or less.
    pub fn radius(self, radius: f32) -> Self {
        Self { radii: Some(Radii::Shared(radius)), ..self }
    }

    /// Gives each query a radius of its own.
    pub fn radii(self, radii: &'a [f32]) -> Self {
        Self { radii: Some(Radii::Each(radii.into())), ..self }
    }

    /// Lets only the rows with these ids be candidates. Ids that the index does not have are
    /// passed over.
    pub fn among(self, ids: &'a [u64]) -> Self {
        Self { among: Some(ids.into()), ..self }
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

    /// Sets how many hits [`run`](Self::run) and [`ids`](Self::ids) may collect; 50 million by
    /// default.
    pub fn max_hits(mut self, max_hits: usize) -> Self {
        self.options.max_hits = max_hits;
        self
    }

    /// Runs this search on another device than the index's own.
    pub fn device(mut self, engine: impl Into<Engine>) -> Self {
        self.index.to_mut().set_device(engine);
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

    /// Searches, and collects the ids only.
    pub fn ids(self) -> Result<IdLists> {
        let is_nearest = self.options.k.is_some();
        self.run().map(|hits| without_distances(hits, is_nearest))
    }

    /// Searches, and counts the hits of each query, in bounded memory.
    pub fn counts(self) -> Result<Vec<u64>> {
        let mut counts = Vec::new();
        self.stream(|_, hits| {
            counts.extend(hits.iter().map(|near| near.len() as u64));
            Ok::<_, Error>(())
        })?;
        Ok(counts)
    }

    /// Searches in bounded memory, like [`Search::stream`](crate::Search::stream).
    pub fn stream<E: From<Error>>(
        self,
        mut take: impl FnMut(usize, Hits) -> Result<(), E>,
    ) -> Result<(), E> {
        let (run, queries) = (self.checked()?, self.index.hasher.queries(&self.queries, true)?);
        let allowed = self.among.as_deref().map(|ids| self.marked(ids)).transpose()?;
        let admit = allowed.map(|allowed| move |_, row: u32| allowed[row as usize] != 0);
        let admit = admit.as_ref().map(|admit| admit as Admit<'_>);
        let (total, mut pace, mut done) = (queries.len(), pace(), 0);
        while done < total {
            let some = queries.some((done..total).take(BATCH));
            let hits = run.hits(&mut pace, Asked { queries: &some, first: done, admit })?;
            done += hits.len();
            self.monitor.report(done, total);
            take(done - hits.len(), hits.with_recall(Recall::Unknown))?;
        }
        Ok(())
    }

    /// [`stream`](Self::stream) without the distances.
    pub fn stream_ids<E: From<Error>>(
        self,
        mut take: impl FnMut(usize, IdLists) -> Result<(), E>,
    ) -> Result<(), E> {
        let is_nearest = self.options.k.is_some();
        self.stream(|first, hits| take(first, without_distances(hits, is_nearest)))
    }

    /// [`run`](Self::run) as a future, like [`Search::run_async`](crate::Search::run_async).
    pub fn run_async(self) -> impl Future<Output = Result<Hits>> + Send + use<> {
        self.in_background(HashSearch::run)
    }

    /// [`ids`](Self::ids) as a future, like [`run_async`](Self::run_async).
    pub fn ids_async(self) -> impl Future<Output = Result<IdLists>> + Send + use<> {
        self.in_background(HashSearch::ids)
    }

    /// [`counts`](Self::counts) as a future, like [`run_async`](Self::run_async).
    pub fn counts_async(self) -> impl Future<Output = Result<Vec<u64>>> + Send + use<> {
        self.in_background(HashSearch::counts)
    }

    fn in_background<T: Send + 'static>(
        self,
        finish: fn(HashSearch<'static>) -> Result<T>,
    ) -> impl Future<Output = Result<T>> + Send + use<T> {
        let search = HashSearch {
            index: Cow::Owned(self.index.into_owned()),
            queries: self.queries.into_owned(),
            radii: self.radii.map(Radii::into_owned),
            among: self.among.map(|ids| ids.into_owned().into()),
            options: self.options,
            monitor: self.monitor,
        };
        let monitor = search.monitor.clone();
        let work = move |monitor| finish(HashSearch { monitor, ..search });
        crate::background::spawn(monitor, Box::new(work))
    }

    /// For each row, whether its id is one of `ids`.
    fn marked(&self, ids: &[u64]) -> Result<Vec<u8>> {
        let mut marks = array::zeroed(self.index.len())?;
        let known = ids.iter().filter(|&&id| id < self.index.len() as u64);
        known.for_each(|&id| marks[id as usize] = 1);
        Ok(marks)
    }

    fn checked(&self) -> Result<Run<'_>> {
        let Options { k, approximation, probing, .. } = self.options;
        let probing = k.map_or(probing, |k| probing.for_nearest(k, &self.index.hasher.scheme));
        let radii = (self.radii.clone(), self.queries.len());
        let mut run = Run::new(&self.index, probing, radii, &self.monitor)?;
        run.among = self.among.as_deref();
        run.keep = match (&self.radii, k, approximation) {
            (None, None, None) => return Err(missing_goal()),
            (_, k, None) => k.map_or(Keep::All, Keep::Nearest),
            (Some(_), None, Some(factor)) if factor >= 1.0 && factor.is_finite() => {
                Keep::Any(factor)
            }
            _ => {
                return Err(Error::invalid(
                    "a near-neighbour query needs a radius, a finite factor of 1 or more, and no k",
                ));
            }
        };
        Ok(run)
    }
}

/// In the order that [`IdLists`] promises.
fn without_distances(mut hits: Hits, is_nearest: bool) -> IdLists {
    for ends in hits.offsets.windows(2).filter(|_| !is_nearest) {
        hits.ids[ends[0]..ends[1]].sort_unstable();
    }
    IdLists::new(hits)
}
