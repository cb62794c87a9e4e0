//! The builder of a search.

use std::borrow::Cow;

use super::corpus::Corpus;
use super::pace::MAX_HITS;
use super::radii::Radii;
use super::run::Run;
use super::steering::Request;
use super::suggest;
use crate::{Engine, Error, Hits, IdLists, Monitor, Plan, Result, Vectors};

/// A search that is being put together; see [`Index::search`](crate::Index::search).
///
/// Give it a [`radius`](Self::radius), a number of [`nearest`](Self::nearest) neighbours or both,
/// and end with [`run`](Self::run), [`ids`](Self::ids), [`counts`](Self::counts) or a streaming
/// or asynchronous form.
#[derive(Clone)]
#[must_use = "nothing is searched until `run` or another closing method is called"]
pub struct Search<'a> {
    request: Request<'a>,
    max_hits: usize,
}

impl<'a> Search<'a> {
    pub(crate) fn new(corpus: &'a Corpus, engine: &Engine, queries: Vectors<'a>) -> Self {
        let request = Request {
            corpus: Cow::Borrowed(corpus),
            engine: engine.clone(),
            queries,
            radii: None,
            k: None,
            recall: None,
            plan: None,
            trusted: None,
            among: None,
            monitor: Monitor::new(),
        };
        Self { request, max_hits: MAX_HITS }
    }

    /// Finds the rows at this distance or less.
    pub fn radius(self, radius: f32) -> Self {
        Self { request: Request { radii: Some(Radii::Shared(radius)), ..self.request }, ..self }
    }

    /// Gives each query a radius of its own.
    pub fn radii(self, radii: &'a [f32]) -> Self {
        Self { request: Request { radii: Some(Radii::Each(radii.into())), ..self.request }, ..self }
    }

    /// Keeps the `k` nearest rows of each query, ties going to the lower id. A query gets fewer
    /// when there are fewer rows, or fewer within its radius.
    pub fn nearest(self, k: usize) -> Self {
        Self { request: Request { k: Some(k), ..self.request }, ..self }
    }

    /// Settles for at least about this share of all true pairs, to be done sooner. The default
    /// is 1, which is exact. No pair outside the radius is ever returned.
    ///
    /// The index calibrates on the queries once those so far repay that, and searches exactly until
    /// then. A [`Plan`] is calibrated from the start. Either way a share of later queries is checked
    /// exactly, and [`Hits::estimated_recall`] tells what has been reached.
    pub fn recall(self, recall: f64) -> Self {
        Self { request: Request { recall: Some(recall), ..self.request }, ..self }
    }

    /// Searches for what `plan` was made for, the way it says. A plan of another index, or one
    /// made before updates refitted the index or changed its number of buckets, gives an exact
    /// search and a logged warning. Another radius, k or recall beside it is an error.
    pub fn plan(self, plan: &Plan) -> Self {
        // A second plan takes the place of the first.
        let Request { ref radii, k, recall, .. } = self.request;
        let own = self.request.plan.is_none().then(|| (radii.clone(), k, recall));
        let (radii, k, recall) = own.unwrap_or_default();
        let radii = radii.or(plan.radius().map(Radii::Shared));
        let (k, recall) = (k.or(plan.nearest()), recall.or(Some(plan.recall())));
        Self {
            request: Request { radii, k, recall, plan: Some(plan.clone()), ..self.request },
            ..self
        }
    }

    /// Searches with these parameters, if any, whose recall the caller sees to.
    pub(super) fn trusting(self, trusted: Option<super::drift::Fitted>) -> Self {
        Self { request: Request { trusted, ..self.request }, ..self }
    }

    /// Searches only the rows with these ids. Ids that the index does not have are passed over.
    /// For many searches among the same rows, make a [`subset`](crate::Index::subset).
    pub fn among(self, ids: &'a [u64]) -> Self {
        Self { request: Request { among: Some(ids.into()), ..self.request }, ..self }
    }

    /// Sets how many hits [`run`](Self::run) and [`ids`](Self::ids) may collect before they fail
    /// with [`Error::TooManyHits`]. The default is 50 million, which take 600 MB.
    pub fn max_hits(self, max_hits: usize) -> Self {
        Self { max_hits, ..self }
    }

    /// Runs this search on another device than the index's own.
    pub fn device(self, engine: impl Into<Engine>) -> Self {
        Self { request: Request { engine: engine.into(), ..self.request }, ..self }
    }

    /// Reports progress, in queries, to `monitor`, and stops when it is cancelled.
    pub fn monitor(self, monitor: &Monitor) -> Self {
        Self { request: Request { monitor: monitor.clone(), ..self.request }, ..self }
    }

    /// Searches, and collects the hits.
    pub fn run(self) -> Result<Hits> {
        self.collect(true)
    }

    /// Searches, and collects the ids only. Distances are computed in f64 only for the few pairs
    /// that are too close to the radius for f32.
    pub fn ids(self) -> Result<IdLists> {
        self.collect(false).map(IdLists::new)
    }

    /// Searches, and counts the hits of each query. It takes no memory for them.
    pub fn counts(self) -> Result<Vec<u64>> {
        Run::new(&self.request)?.counts()
    }

    /// Searches in bounded memory: calls `take(first_query, hits)` for consecutive runs of
    /// queries, on the calling thread. A run has at most four million hits, or a single query.
    /// An error from `take` ends the search.
    ///
    /// ```
    /// let index = qsrank::Index::new(&[[0.0], [1.0], [2.0]])?;
    /// let mut pairs = 0;
    /// index.search(&[[0.5], [2.0]]).radius(1.0).stream(|_first, hits| {
    ///     pairs += hits.ids().len();
    ///     Ok::<(), qsrank::Error>(())
    /// })?;
    /// assert_eq!(pairs, 4);
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn stream<E: From<Error>>(
        self,
        mut take: impl FnMut(usize, Hits) -> Result<(), E>,
    ) -> Result<(), E> {
        Run::new(&self.request)?.stream(true, &mut take)
    }

    /// [`stream`](Self::stream) without the distances.
    pub fn stream_ids<E: From<Error>>(
        self,
        mut take: impl FnMut(usize, IdLists) -> Result<(), E>,
    ) -> Result<(), E> {
        Run::new(&self.request)?.stream(false, &mut |first, hits| take(first, IdLists::new(hits)))
    }

    /// [`run`](Self::run) as a future for any executor. The search starts at once, in the
    /// background, on a copy of the queries; dropping the future cancels it.
    ///
    /// ```
    /// let index = qsrank::Index::new(&[[0.0], [1.0], [2.0]])?;
    /// let pending = index.search(&[1.9]).nearest(1).run_async();
    /// assert_eq!(pollster::block_on(pending)?.ids(), [2]);
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn run_async(self) -> impl Future<Output = Result<Hits>> + Send + use<> {
        self.in_background(Search::run)
    }

    /// [`ids`](Self::ids) as a future, like [`run_async`](Self::run_async).
    pub fn ids_async(self) -> impl Future<Output = Result<IdLists>> + Send + use<> {
        self.in_background(Search::ids)
    }

    /// [`counts`](Self::counts) as a future, like [`run_async`](Self::run_async).
    pub fn counts_async(self) -> impl Future<Output = Result<Vec<u64>>> + Send + use<> {
        self.in_background(Search::counts)
    }

    /// Instead of searching, estimates the radius at which these queries have `neighbors` hits
    /// on average.
    pub fn suggest_radius(self, neighbors: f64) -> Result<f32> {
        let Request { queries, engine, monitor, .. } = &self.request;
        let corpus = self.request.scope()?;
        let (vectors, _) = super::target::shuffled(queries, |_| 0.0, corpus.seed);
        corpus.on_host(engine, monitor, |host| {
            suggest::radius(&corpus, host, Some(&vectors), neighbors)
        })
    }

    fn collect(self, distances: bool) -> Result<Hits> {
        let (run, mut all) = (Run::new(&self.request)?, Hits::default());
        if run.fewest_hits() > self.max_hits {
            return Err(crate::Error::TooManyHits { limit: self.max_hits });
        }
        run.stream(distances, &mut |_, mut hits| {
            if !distances {
                hits.distances = Vec::new();
            }
            all.append(hits, self.max_hits)
        })?;
        Ok(all)
    }

    fn in_background<T: Send + 'static>(
        self,
        finish: fn(Search<'static>) -> Result<T>,
    ) -> impl Future<Output = Result<T>> + Send + use<T> {
        let (request, max_hits) = (self.request.into_owned(), self.max_hits);
        let monitor = request.monitor.clone();
        let search = move |monitor| Search { request: Request { monitor, ..request }, max_hits };
        crate::background::spawn(monitor, Box::new(move |monitor| finish(search(monitor))))
    }
}
