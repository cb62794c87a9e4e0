//! Carrying out a search: going through its queries in batches.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use super::corpus::Corpus;
use super::drift::Scan;
use super::nearest::Nearest;
use super::pace::{CHUNK_HITS, Pace};
use super::params::SearchParams;
use super::plan;
use super::radii::Radii;
use super::radius::RadiusBatch;
use super::route;
use super::searcher::Searcher;
use super::steering::{Request, Steering};
use super::tree::{TreeSearch, Trees};
use crate::engine::{Backend, Kind, Lookahead};
use crate::hits::Recall;
use crate::model::queries::BATCH;
use crate::model::sketch::LEVEL;
use crate::{Error, Hits, Result, Vectors};

/// Calibrated parameters; without them a search is exact.
type Params<'a> = Option<&'a Arc<SearchParams>>;

pub(super) struct Run<'a> {
    request: &'a Request<'a>,
    corpus: Cow<'a, Corpus>,
    /// With trees it is exact, and goes without the stages.
    trees: Option<Trees>,
}

impl<'a> Run<'a> {
    pub fn new(request: &'a Request<'a>) -> Result<Self> {
        request.check()?;
        let corpus = request.scope()?;
        let trees =
            route::trees(&corpus, &request.engine, request.queries.len(), &request.monitor)?;
        Ok(Self { request, trees, corpus })
    }

    fn steering(&self) -> Result<Steering<'_>> {
        Steering::new(self.request, &self.corpus, self.trees.is_some())
    }

    /// Hands `work` the exact search for `some` of the queries from `first` on.
    fn exactly<T>(
        &self,
        first: usize,
        some: &[usize],
        work: impl FnOnce(&Run<'_>) -> Result<T>,
    ) -> Result<T> {
        let Request { queries, engine, k, monitor, .. } = self.request;
        let values = Vec::from_iter(some.iter().flat_map(|at| queries.row(first + at)).copied());
        let radii = some.iter().map(|at| self.request.radius_of(first + at)).collect();
        let request = Request {
            corpus: Cow::Borrowed(&self.corpus),
            engine: engine.clone(),
            queries: Vectors::new(values, queries.dimensions())?,
            radii: Some(Radii::Each(radii)),
            k: *k,
            recall: None,
            plan: None,
            trusted: None,
            among: None,
            monitor: monitor.silent(),
        };
        work(&Run { request: &request, corpus: Cow::Borrowed(&self.corpus), trees: None })
    }

    /// The true pairs and the misses of `some` of the queries from `first` on, given the `count` of each.
    fn short_of(
        &self,
        first: usize,
        some: &[usize],
        count: impl Fn(usize) -> u64,
    ) -> Result<Vec<(u64, u64)>> {
        let all = self.exactly(first, some, |run| run.counts())?;
        Ok(some.iter().zip(all).map(|(&at, all)| (all, all.saturating_sub(count(at)))).collect())
    }

    /// The same given their `hits`.
    fn misses(&self, first: usize, some: &[usize], hits: &Hits) -> Result<Vec<(u64, u64)>> {
        if self.request.k.is_none() {
            return self.short_of(first, some, |at| hits.of(at).len() as u64);
        }
        let mut misses = Vec::new();
        let compare = |start: usize, truth: Hits| {
            for (&at, truth) in some[start..].iter().zip(truth.iter()) {
                // A row that ties with the last true one is as good as that.
                let last = truth.distances().last().copied().unwrap_or(f32::INFINITY);
                let found = hits.of(at).distances().partition_point(|&distance| distance <= last);
                misses.push((truth.len() as u64, truth.len().saturating_sub(found) as u64));
            }
            Ok(())
        };
        self.exactly(first, some, |run| run.stream::<Error>(true, &mut { compare }))
            .map(|()| misses)
    }

    /// The hits that are certain beforehand: those of k-NN without a radius.
    pub fn fewest_hits(&self) -> usize {
        let k = self.request.k.filter(|_| self.request.radii.is_none()).unwrap_or(0);
        k.min(self.corpus.len()).saturating_mul(self.request.queries.len())
    }

    /// Runs `walk` if there are trees, and otherwise `work` on the chosen back end, with the vectors
    /// and the radii of `queries`.
    fn batch<T: Send>(
        &self,
        (queries, fitted): (Range<usize>, Params<'_>),
        walk: impl FnOnce(TreeSearch<'_>) -> Result<T> + Send,
        work: impl Fn(Searcher<'_>, &[&[f32]], &[f32]) -> Result<T> + Sync,
    ) -> Result<T> {
        let (request, corpus) = (self.request, &*self.corpus);
        let to_come = request.queries.len() - queries.end;
        let values = request
            .queries
            .stored()
            .slice(queries.start * corpus.dim()..queries.end * corpus.dim())
            .to_f32();
        let vectors = Vec::from_iter(values.chunks(corpus.dim()));
        let radii = Vec::from_iter(queries.map(|at| request.radius_of(at)));
        if let Some(trees) = &self.trees {
            return corpus.on_host(&request.engine, &request.monitor, |backend| {
                walk(TreeSearch { trees, corpus, backend, vectors: &vectors, radii: &radii })
            });
        }
        let planned = |host: Backend<'_>| match (request.k, fitted) {
            // Exact k-NN has no plan before it has radii.
            (Some(_), None) => Ok((corpus.len() * LEVEL) as f64),
            _ => {
                let share = if fitted.is_some() { 1.0 } else { corpus.share() };
                Ok(self.params(fitted, host, &radii)?.multiply_adds(host, share))
            }
        };
        let kind = request.k.map_or(Kind::Radius, |_| Kind::Nearest);
        let load = corpus.load(kind, vectors.len(), &planned).before(to_come);
        corpus.run(&request.engine, load, &request.monitor, |backend| {
            work(Searcher { corpus, backend }, &vectors, &radii)
        })
    }

    fn params(
        &self,
        fitted: Params<'_>,
        backend: Backend<'_>,
        radii: &[f32],
    ) -> Result<Arc<SearchParams>> {
        fitted.cloned().map_or_else(|| plan::exact(&self.corpus, backend, plan::median(radii)), Ok)
    }

    /// The hits of some `queries`, up to `limit` of them.
    fn hits(
        &self,
        queries: Range<usize>,
        fitted: Params<'_>,
        distances: bool,
        limit: usize,
    ) -> Result<(Hits, Scan)> {
        let (k, usual) = (self.request.k, |hits: Hits| (hits, Scan::Sketches));
        let walk = |search: TreeSearch<'_>| match k {
            Some(k) => search.nearest(k).map(usual),
            None => search.hits(distances, limit, |_, _, id| Some(id)).map(usual),
        };
        self.batch((queries, fitted), walk, |searcher, vectors, radii| match k {
            Some(k) => {
                let nearest = Nearest::search(searcher, vectors, radii, k, fitted.map(|at| &**at))?;
                let scan = nearest.scan();
                Ok((nearest.hits(), scan))
            }
            None => {
                let params = &*self.params(fitted, searcher.backend, radii)?;
                let batch = RadiusBatch { vectors, radii, params, distances };
                searcher.hits(batch, limit, |_, place| Some(self.corpus.id(place))).map(usual)
            }
        })
    }

    pub fn stream<E: From<Error>>(
        &self,
        distances: bool,
        take: &mut dyn FnMut(usize, Hits) -> Result<(), E>,
    ) -> Result<(), E> {
        let (total, k, mut steering) =
            (self.request.queries.len(), self.request.k, self.steering()?);
        // k-NN knows its hits beforehand, and takes half of a chunk.
        let most = k.map_or(BATCH, |k| CHUNK_HITS / (2 * k.clamp(1, self.corpus.len().max(1))));
        std::thread::scope(|scope| {
            let mut ahead = Lookahead::new(&self.request.engine, scope);
            let (mut pace, mut done, mut last) = (Pace::new(BATCH, most), 0, None);
            while done < total {
                let fitted = steering.fitted.as_ref().map(|fitted| fitted.params.clone());
                let (mut hits, scan) = pace.weighed(total - done, |count, limit| {
                    // While the size of batches still changes, one that started early would be the
                    // wrong one.
                    let (end, is_steady) =
                        (done + count, last.replace(count).is_none_or(|last| last == count));
                    let keyed = |queries: Range<usize>, fitted: Option<Arc<_>>| {
                        let key = (queries.clone(), limit);
                        (key, move || self.hits(queries, fitted.as_ref(), distances, limit))
                    };
                    let (key, search) = keyed(done..end, fitted.clone());
                    let next = || keyed(end..total.min(end + count), fitted.clone());
                    let found = ahead.get(key, search, || (is_steady && end < total).then(next))?;
                    Ok((found.0.ids.len(), found))
                })?;
                let glance = |near: crate::Neighbors<'_>| {
                    (near.len() as u64, near.distances().last().copied().filter(|_| distances))
                };
                // A batch that fails its check is searched again, with the parameters that replace
                // these.
                if !steering.accepts((done, scan), hits.iter().map(glance), |some| {
                    self.misses(done, some, &hits)
                })? {
                    continue;
                }
                hits.recall =
                    Recall::estimated(steering.fitted.as_ref().map(|fitted| fitted.recall));
                let first = done;
                done += hits.len();
                self.request.monitor.report(done, total);
                take(first, hits)?;
            }
            Ok(())
        })
    }

    pub fn counts(&self) -> Result<Vec<u64>> {
        let total = self.request.queries.len();
        let mut counts = Vec::with_capacity(total);
        if self.request.k.is_some() {
            let count = &mut |_, hits: Hits| {
                counts.extend(hits.iter().map(|found| found.len() as u64));
                Result::<_>::Ok(())
            };
            return self.stream(false, count).map(|()| counts);
        }
        let count = &|first: usize, fitted: Params<'_>| {
            self.batch(
                (first..total.min(first + BATCH), fitted),
                |search| search.counts(),
                |searcher, vectors, radii| {
                    let params = &*self.params(fitted, searcher.backend, radii)?;
                    searcher.counts(RadiusBatch { vectors, radii, params, distances: false })
                },
            )
        };
        let mut steering = self.steering()?;
        std::thread::scope(|scope| {
            let mut ahead = Lookahead::new(&self.request.engine, scope);
            while counts.len() < total {
                let first = counts.len();
                let fitted = steering.fitted.as_ref().map(|fitted| fitted.params.clone());
                let (next, later) =
                    (Some(first + BATCH).filter(|&next| next < total), fitted.clone());
                let next = || next.map(|at| (at, move || count(at, later.as_ref())));
                let some = ahead.get(first, || count(first, fitted.as_ref()), next)?;
                let check = |drawn: &[usize]| self.short_of(first, drawn, |at| some[at]);
                if steering.accepts(
                    (first, Scan::Sketches),
                    some.iter().map(|&count| (count, None)),
                    check,
                )? {
                    counts.extend(some);
                    self.request.monitor.report(counts.len(), total);
                }
            }
            Ok(counts)
        })
    }
}
