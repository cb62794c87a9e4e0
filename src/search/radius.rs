//! One batch of radius search, on either back end.

use std::sync::atomic::{AtomicU64, Ordering};

use super::collect::{Found, Gather, Settler};
use super::corpus::{Corpus, Place};
use super::params::SearchParams;
use crate::engine::Backend;
use crate::model::queries::Queries;
use crate::model::segment::Part;
use crate::model::sketch::LEVEL;
use crate::probe::Probe;
use crate::stages::{Filter, Job, Pair};
use crate::{Hits, Result};

/// Searches of one corpus on one back end.
#[derive(Clone, Copy)]
pub(crate) struct Searcher<'a> {
    pub corpus: &'a Corpus,
    pub backend: Backend<'a>,
}

/// Queries with a radius each, and the way to search for them.
#[derive(Clone, Copy)]
pub(crate) struct Batch<'a> {
    pub vectors: &'a [&'a [f32]],
    pub radii: &'a [f32],
    pub params: &'a SearchParams,
    pub distances: bool,
}

impl<'a> Searcher<'a> {
    /// Projects and sketches queries to `depth` levels.
    pub fn sketched<'v>(self, vectors: &[&'v [f32]], depth: usize) -> Result<Queries<'v>> {
        let mut watch = self.backend.monitor.stopwatch();
        let queries = self.corpus.encoder(self.backend).sketched(vectors.to_vec(), depth)?;
        self.backend.monitor.record(|stats| {
            stats.device = self.backend.stages.name();
            let axes = self.corpus.model.leading(depth * LEVEL);
            stats.project.operations += (vectors.len() * axes.values.len()) as u64;
            stats.project.add(watch.lap(), (vectors.len() * self.corpus.len()) as u64);
        });
        Ok(queries)
    }

    /// The parts that have rows, with their numbers.
    pub fn parts(self) -> impl Iterator<Item = (usize, &'a Part)> {
        self.corpus.parts.iter().enumerate().filter(|(_, part)| part.len() > 0)
    }

    /// A job that drops its pairs.
    pub fn job<'j>(self, part: &'j Part, queries: &'j Queries<'j>) -> Job<'j>
    where
        'a: 'j,
    {
        let (model, monitor) = (&*self.corpus.model, self.backend.monitor);
        Job { model, part, queries, monitor, sink: &|_| Ok(()), measures_all: false }
    }

    pub fn probe<'j>(self, part: &'j Part, queries: &'j Queries<'j>) -> Probe<'j>
    where
        'a: 'j,
    {
        Probe { model: &self.corpus.model, part, queries }
    }

    /// Hands `take` the hits of `queries`, under the keys that `key(query, row)` gives.
    pub fn sweep(
        self,
        queries: &mut Queries<'_>,
        Batch { radii, params, distances, .. }: Batch<'_>,
        key: impl Fn(usize, Place) -> Option<u64> + Sync,
        take: impl Fn(Vec<Found>) -> Result<()> + Sync,
    ) -> Result<()> {
        let (model, monitor) = (&*self.corpus.model, self.backend.monitor);
        let mut watch = monitor.stopwatch();
        queries.reach(model, |query| radii[query]);
        queries.aim(model, &params.checks);
        let (queries, metric) = (&*queries, model.frame.metric);
        let settler = Settler { cpu: self.backend.cpu, metric, queries, radii, distances };
        for (number, part) in self.parts() {
            let selection = self.probe(part, queries).select(params.rule.as_ref(), radii)?;
            monitor.record(|stats| stats.score.time += watch.lap());
            let key = |pair: Pair| key(pair.query as usize, Place::new(number, pair.slot as usize));
            let sink = |pairs: &[Pair]| take(settler.settle(&part.segment, pairs, key));
            let filter = Filter { selection: &selection, checks: &params.checks };
            let job = Job { measures_all: distances, sink: &sink, ..self.job(part, queries) };
            self.backend.stages.sweep(job, filter)?;
            watch.lap();
        }
        Ok(())
    }

    /// The sorted hits of `batch`; `TooManyHits` as soon as there are more than `limit`.
    pub fn hits(
        self,
        batch: Batch<'_>,
        limit: usize,
        key: impl Fn(usize, Place) -> Option<u64> + Sync,
    ) -> Result<Hits> {
        let gather = Gather::new(limit);
        let mut queries = self.sketched(batch.vectors, batch.params.depth())?;
        self.sweep(&mut queries, batch, key, |found| gather.add(found))?;
        let mut watch = self.backend.monitor.stopwatch();
        let hits = gather.finish(queries.len())?;
        self.backend.monitor.record(|stats| stats.collect.add(watch.lap(), hits.ids.len() as u64));
        Ok(hits)
    }

    /// The number of hits of each query.
    pub fn counts(self, batch: Batch<'_>) -> Result<Vec<u64>> {
        let counts: Vec<AtomicU64> = batch.vectors.iter().map(|_| AtomicU64::new(0)).collect();
        let count = |found: Vec<Found>| {
            for same in found.chunk_by(|a, b| a.query == b.query) {
                counts[same[0].query as usize].fetch_add(same.len() as u64, Ordering::Relaxed);
            }
            Ok(())
        };
        let mut queries = self.sketched(batch.vectors, batch.params.depth())?;
        self.sweep(&mut queries, batch, |_, _| Some(0), count)?;
        let counts: Vec<u64> = counts.into_iter().map(AtomicU64::into_inner).collect();
        self.backend.monitor.record(|stats| stats.collect.survivors += counts.iter().sum::<u64>());
        Ok(counts)
    }
}
