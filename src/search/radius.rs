//! One batch of radius search, on either back end.

use std::sync::atomic::{AtomicU64, Ordering};

use super::collect::{Found, Gather, HitTest};
use super::corpus::Place;
use super::derived::islands::Islands;
use super::params::SearchParams;
use super::plan;
use super::route::{Leg, PartRoute, brute_force};
use super::searcher::Searcher;
use crate::metric::Space;
use crate::model::queries::Queries;
use crate::model::segment::Part;
use crate::probe::partition;
use crate::stages::{Filter, Job, Output, Pair};
use crate::{Hits, Result};

/// Queries with a radius each, and the way to search for them.
#[derive(Clone, Copy)]
pub(crate) struct RadiusBatch<'a> {
    pub vectors: &'a [&'a [f32]],
    pub radii: &'a [f32],
    pub params: &'a SearchParams,
    pub distances: bool,
}

impl Searcher<'_> {
    /// Hands `take` the hits of `queries`, under the keys that `key(query, row)` gives.
    pub fn sweep(
        self,
        queries: &mut Queries<'_>,
        batch: RadiusBatch<'_>,
        key: impl Fn(usize, Place) -> Option<u64> + Sync,
        take: impl Fn(Vec<Found>) -> Result<()> + Sync,
    ) -> Result<()> {
        self.sweep_counting(queries, batch, key, take, None)
    }

    /// The same. With `counts`, a device may add a hit to that of its query and leave it at that.
    fn sweep_counting(
        self,
        queries: &mut Queries<'_>,
        batch @ RadiusBatch { radii, params, distances, .. }: RadiusBatch<'_>,
        key: impl Fn(usize, Place) -> Option<u64> + Sync,
        take: impl Fn(Vec<Found>) -> Result<()> + Sync,
        counts: Option<&[AtomicU64]>,
    ) -> Result<()> {
        if self.corpus.metric().space() != Space::Bits {
            self.scoring(|| {
                queries.reach(&self.corpus.model, |query| radii[query]);
                queries.set_thresholds(&self.corpus.model, &params.checks);
            });
        }
        let (queries, rule) = (&*queries, params.rule.as_ref());
        let test = HitTest { cpu: self.backend.cpu, queries, radii, distances };
        // Where f64 follows for every hit, a back end may skip f32.
        let output = if distances { Output::Measured } else { Output::Refined };
        for (number, part) in self.parts() {
            let key = |query: usize, slot: usize| key(query, Place::new(number, slot));
            let route = PartRoute::of(self, part, queries.len())?;
            if let Some(islands) = &route.islands {
                self.sweep_islands((islands, part), queries, batch, &key, &take)?;
            }
            let key = |pair: Pair| key(pair.query as usize, pair.slot as usize);
            let sink = |pairs: &[Pair]| take(test.hits(&part.segment, pairs, key));
            let job = Job { output, sink: &sink, ..self.job(part, queries) };
            for leg in &route.legs {
                match leg {
                    Leg::Brute(slots) => brute_force(self.backend, job, slots)?,
                    Leg::Bits(part) => self.sweep_bits(part, queries, radii, &|pairs| {
                        let found = |pair: &Pair| {
                            let distance = if distances { pair.square } else { 0.0 };
                            Some(Found { query: pair.query, distance, key: key(*pair)? })
                        };
                        take(pairs.iter().filter_map(found).collect())
                    })?,
                    Leg::Stages(part) => {
                        let input = self.probe_input(part, queries);
                        let select = || partition(&part.segment).select(input, rule, radii);
                        let filter =
                            Filter { selection: &self.scoring(select)?, checks: &params.checks };
                        let (stages, job) = (self.backend.stages, Job { part, ..job });
                        match stages.remote().zip(counts) {
                            Some((remote, counts)) => remote.count(job, filter, counts)?,
                            None => stages.sweep(job, filter)?,
                        }
                    }
                }
            }
        }
        Ok(())
    }

    /// The same for the rows of a part that lie on islands, exactly. `key` takes a slot of the part.
    fn sweep_islands(
        self,
        (islands, part): (&Islands, &Part),
        queries: &Queries<'_>,
        batch: RadiusBatch<'_>,
        key: &(dyn Fn(usize, usize) -> Option<u64> + Sync),
        take: &(dyn Fn(Vec<Found>) -> Result<()> + Sync),
    ) -> Result<()> {
        let distances = self.scoring(|| islands.distances(self, &queries.anchors));
        islands.visit(
            (self, part),
            (&distances, batch.radii),
            |_, _| true,
            |island, there, visitors| {
                let each = visitors.iter().map(|&at| (queries.anchors[at].vector, batch.radii[at]));
                let (vectors, radii): (Vec<_>, Vec<_>) = each.unzip();
                let params = &*plan::exact(there.corpus, there.backend, plan::median(&radii))?;
                let encoder = there.corpus.encoder(there.backend);
                let key: &(dyn Fn(usize, Place) -> _ + Sync) =
                    &|query, place| key(visitors[query], island.slots[place.slot()] as usize);
                let take: &(dyn Fn(Vec<Found>) -> _ + Sync) = &|mut found| {
                    found
                        .iter_mut()
                        .for_each(|hit| hit.query = visitors[hit.query as usize] as u32);
                    take(found)
                };
                let batch = RadiusBatch { vectors: &vectors, radii: &radii, params, ..batch };
                there.sweep(&mut encoder.sketched(&vectors, there.depth(params))?, batch, key, take)
            },
        )
    }

    /// The sorted hits of `batch`; `TooManyHits` as soon as there are more than `limit`.
    pub fn hits(
        self,
        batch: RadiusBatch<'_>,
        limit: usize,
        key: impl Fn(usize, Place) -> Option<u64> + Sync,
    ) -> Result<Hits> {
        let gather = Gather::new(limit);
        let mut queries = self.sketched(batch.vectors, self.depth(batch.params))?;
        self.sweep(&mut queries, batch, key, |found| gather.add(found))?;
        self.collect(gather, queries.len())
    }

    /// Sorts the hits of this number of `queries`, as the collect stage.
    pub fn collect(self, gather: Gather, queries: usize) -> Result<Hits> {
        let mut watch = self.backend.monitor.stopwatch();
        let hits = gather.finish(queries)?;
        self.backend.monitor.record(|stats| stats.collect.add(watch.lap(), hits.ids.len() as u64));
        Ok(hits)
    }

    /// The number of hits of each query.
    pub fn counts(self, batch: RadiusBatch<'_>) -> Result<Vec<u64>> {
        let counts: Vec<AtomicU64> = batch.vectors.iter().map(|_| AtomicU64::new(0)).collect();
        let count = |found: Vec<Found>| {
            for same in found.chunk_by(|a, b| a.query == b.query) {
                counts[same[0].query as usize].fetch_add(same.len() as u64, Ordering::Relaxed);
            }
            Ok(())
        };
        let mut queries = self.sketched(batch.vectors, self.depth(batch.params))?;
        self.sweep_counting(&mut queries, batch, |_, _| Some(0), count, Some(&counts))?;
        let counts: Vec<u64> = counts.into_iter().map(AtomicU64::into_inner).collect();
        self.backend.monitor.record(|stats| stats.collect.survivors += counts.iter().sum::<u64>());
        Ok(counts)
    }
}
