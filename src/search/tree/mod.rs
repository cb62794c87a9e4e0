//! k-d trees, which take the place of the pipeline on the CPU where rows have few dimensions.
//!
//! There, sign buckets are few, and neighbours lie far closer than sketches can tell. A tree's
//! nodes have 16 children, whose boxes are tested side by side, and its leaves hold 16 rows. Both
//! are measured in f64 in the metric's own order. So a box's distance is never above that of a row
//! inside it, with no margin, and a row's distance is the one that is reported.

mod build;
mod join;
mod live;
mod squares;
mod walk;

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use rayon::prelude::*;

use self::build::Live;
pub(super) use self::build::Tree;
pub(super) use self::join::TreeJoin;
use self::walk::Walk;
use super::corpus::{Corpus, Place};
use crate::engine::Backend;
use crate::simd::dispatch;
use crate::{Error, Hits, Result, array};

/// Queries that one task takes. Reasoned.
const TASK: usize = 64;

/// A tree for each part of a corpus.
#[derive(Clone)]
pub(crate) struct Trees(pub Vec<Arc<Tree>>);

/// Queries with a radius each, before the live rows of a corpus.
#[derive(Clone, Copy)]
pub(super) struct TreeSearch<'a> {
    pub trees: &'a Trees,
    pub corpus: &'a Corpus,
    pub backend: Backend<'a>,
    pub vectors: &'a [&'a [f32]],
    pub radii: &'a [f32],
}

impl Trees {
    fn with_live(&self, corpus: &Corpus) -> Vec<(&Tree, Arc<Live>)> {
        self.0.iter().zip(&corpus.parts).map(|(tree, part)| (&**tree, tree.live(part))).collect()
    }
}

impl TreeSearch<'_> {
    /// The sorted hits under the keys that `key(query, row, id)` gives; `TooManyHits` as soon as
    /// there are more than `limit`. Without `distances`, they are all 0.
    pub fn hits(
        self,
        distances: bool,
        limit: usize,
        key: impl Fn(usize, Place, u64) -> Option<u64> + Sync,
    ) -> Result<Hits> {
        let total = AtomicUsize::new(0);
        self.collect(|walk, query, hits| {
            let mut found = std::mem::take(&mut walk.found);
            dispatch!(self.backend.cpu.isa, |simd| walk.within(
                simd,
                self.vectors[query],
                self.radii[query],
                #[inline(always)]
                |place, id, distance| {
                    let bits = if distances { distance.to_bits() } else { 0 };
                    found.extend(key(query, place, id).map(|key| walk::ranked(bits, key)));
                }
            ));
            walk.count(found.len(), &total, limit)?;
            walk.found = found;
            walk.push_sorted(hits)
        })
        .and_then(|hits| {
            if hits.ids.len() > limit { Err(Error::TooManyHits { limit }) } else { Ok(hits) }
        })
    }

    /// The `k` nearest rows of each query within its radius.
    pub fn nearest(self, k: usize) -> Result<Hits> {
        self.collect(|walk, query, hits| {
            if k > 0 {
                let (vector, radius) = (self.vectors[query], self.radii[query]);
                dispatch!(self.backend.cpu.isa, |simd| walk.nearest(simd, vector, radius, k));
            }
            walk.push_sorted(hits)
        })
    }

    /// The number of hits of each query.
    pub fn counts(self) -> Result<Vec<u64>> {
        let counts = self.tasks(|walk, query, counts: &mut Vec<u64>| {
            let (vector, radius, mut count) = (self.vectors[query], self.radii[query], 0);
            dispatch!(self.backend.cpu.isa, |simd| walk
                .within(simd, vector, radius, |_, _, _| count += 1));
            counts.push(count);
            Ok(())
        })?;
        self.backend
            .monitor
            .record(|stats| stats.collect.survivors += counts.iter().flatten().sum::<u64>());
        Ok(counts.concat())
    }

    fn collect(
        self,
        search: impl Fn(&mut Walk<'_>, usize, &mut Hits) -> Result<()> + Sync,
    ) -> Result<Hits> {
        let (tasks, mut all) = (self.tasks(search)?, Hits::default());
        let total = tasks.iter().map(|hits| hits.ids.len()).sum();
        array::reserve(&mut all.ids, total)?;
        array::reserve(&mut all.distances, total)?;
        for hits in tasks {
            all.offsets.extend(hits.offsets[1..].iter().map(|end| all.ids.len() + end));
            all.ids.extend(hits.ids);
            all.distances.extend(hits.distances);
        }
        self.backend.monitor.record(|stats| stats.collect.survivors += total as u64);
        Ok(all)
    }

    /// Calls `search` for each query on all threads, and returns what it made of each task's.
    /// Boxes count as the score stage, and the rows of the leaves as the scan.
    fn tasks<T: Default + Send>(
        self,
        search: impl Fn(&mut Walk<'_>, usize, &mut T) -> Result<()> + Sync,
    ) -> Result<Vec<T>> {
        let (monitor, count) = (self.backend.monitor, self.vectors.len());
        let mut watch = monitor.stopwatch();
        let parts = self.trees.with_live(self.corpus);
        let size = TASK.min(count.div_ceil(8 * rayon::current_num_threads())).max(1);
        let task = |walk: &mut Walk<'_>, queries: std::ops::Range<usize>| {
            monitor.check()?;
            let mut out = T::default();
            queries.into_iter().try_for_each(|query| search(walk, query, &mut out))?;
            monitor.record(|stats| walk.report(stats));
            Ok(out)
        };
        let tasks = Vec::from_iter(array::stretches(0..count, size)).into_par_iter();
        let outcome =
            tasks.map_init(|| Walk::new(self.corpus.metric().space(), &parts), task).collect();
        monitor.record(|stats| {
            stats.device = self.backend.stages.name();
            stats.project.survivors += (count * self.corpus.len()) as u64;
            stats.scan.time += watch.lap();
        });
        outcome
    }
}
