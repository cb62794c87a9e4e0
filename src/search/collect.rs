//! The last stage: settling pairs in f64, and sorting hits.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use crate::cpu::Cpu;
use crate::cpu::simd::dispatch;
use crate::model::probes::Probes;
use crate::model::segment::Segment;
use crate::monitor::lock;
use crate::stages::Pair;
use crate::{Error, Hits, Metric, Result, array};

/// Decides which refined pairs are hits.
#[derive(Clone, Copy)]
pub(crate) struct Settler<'a> {
    pub cpu: Cpu,
    pub metric: Metric,
    pub probes: &'a Probes<'a>,
    pub radii: &'a [f32],
    /// Without distances, a pair that f32 shows to be inside is a hit at "distance" 0.
    pub distances: bool,
}

impl Settler<'_> {
    /// The hits among `pairs`, under the keys that `key` gives; a pair without one is dropped.
    pub fn settle(
        self,
        segment: &Segment,
        pairs: &[Pair],
        key: impl Fn(Pair) -> Option<u64>,
    ) -> Vec<Found> {
        let (mut found, rows, dim) = (Vec::with_capacity(pairs.len()), &*segment.rows, segment.dim);
        dispatch!(self.cpu.isa, |_simd| {
            for &pair in pairs {
                let (Some(key), query) = (key(pair), pair.query as usize) else { continue };
                let distance = if !self.distances && pair.square <= self.probes.reaches[query].inner
                {
                    0.0
                } else {
                    let row = &rows[pair.slot as usize * dim..][..dim];
                    self.metric.distance(self.probes.vectors[query], row)
                };
                if distance <= self.radii[query] {
                    let distance = if self.distances { distance } else { 0.0 };
                    found.push(Found { query: pair.query, distance, key });
                }
            }
        });
        found
    }
}

/// A hit before sorting. Its key is the row's id, or anything in the same order.
#[derive(Clone, Copy)]
pub(crate) struct Found {
    pub query: u32,
    pub distance: f32,
    pub key: u64,
}

/// Takes hits from all threads, up to a limit.
pub(crate) struct Gather {
    by_thread: Vec<Mutex<Vec<Vec<Found>>>>,
    total: AtomicUsize,
    limit: usize,
}

impl Gather {
    pub fn new(limit: usize) -> Self {
        let by_thread = (0..rayon::current_num_threads()).map(|_| Mutex::default()).collect();
        Self { by_thread, total: AtomicUsize::new(0), limit }
    }

    pub fn add(&self, mut found: Vec<Found>) -> Result<()> {
        if self.total.fetch_add(found.len(), Ordering::Relaxed) + found.len() > self.limit {
            return Err(Error::TooManyHits { limit: self.limit });
        }
        if !found.is_empty() {
            found.shrink_to_fit();
            let thread = rayon::current_thread_index().unwrap_or(0) % self.by_thread.len();
            lock(&self.by_thread[thread]).push(found);
        }
        Ok(())
    }

    /// The hits of `queries` queries, with their keys as ids.
    pub fn finish(self, queries: usize) -> Result<Hits> {
        let lists: Vec<_> =
            self.by_thread.iter().flat_map(|at| std::mem::take(&mut *lock(at))).collect();
        sorted(lists, queries)
    }
}

/// Groups `lists` by query, and sorts each query's hits by distance, then key.
pub(crate) fn sorted(lists: Vec<Vec<Found>>, queries: usize) -> Result<Hits> {
    let mut offsets = vec![0; queries + 1];
    lists.iter().flatten().for_each(|found| offsets[found.query as usize + 1] += 1);
    (0..queries).for_each(|query| offsets[query + 1] += offsets[query]);

    let total = offsets[queries];
    let (mut ids, mut distances) = (array::zeroed::<u64>(total)?, array::zeroed::<f32>(total)?);
    let mut next = offsets.clone();
    for found in lists.into_iter().flatten() {
        let at = &mut next[found.query as usize];
        (ids[*at], distances[*at]) = (found.key, found.distance);
        *at += 1;
    }

    let (mut rest, mut crowded) = ((&mut ids[..], &mut distances[..]), Vec::new());
    for ends in offsets.windows(2) {
        let count = ends[1] - ends[0];
        let (ids, distances) = (rest.0.split_at_mut(count), rest.1.split_at_mut(count));
        crowded.extend((count > 1).then_some((ids.0, distances.0)));
        rest = (ids.1, distances.1);
    }
    crowded.into_par_iter().for_each_init(Vec::new, |keys, (ids, distances)| {
        // The bits of non-negative floats sort as the floats do.
        let key = |(id, at): (&u64, &f32)| u128::from(at.to_bits()) << 64 | u128::from(*id);
        keys.clear();
        keys.extend(ids.iter().zip(&*distances).map(key));
        keys.sort_unstable();
        for ((id, distance), key) in ids.iter_mut().zip(distances).zip(&*keys) {
            (*id, *distance) = (*key as u64, f32::from_bits((key >> 64) as u32));
        }
    });
    Ok(Hits { offsets, ids, distances })
}
