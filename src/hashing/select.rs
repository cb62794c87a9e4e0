//! Listing the candidates of a batch of queries, in whichever way suits the index and the probing.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use super::axes::AxisBuckets;
use super::family::Lookup;
use super::index::Store;
use super::probe::Candidate;
use super::prober::Prober;
use super::ranked::{CodeTable, Rule};
use super::rows::{Item, Prepared};
use super::scheme::Hashed;
use super::sieve::{Sieve, is_large};
use super::table::Tables;
use super::threshold::RowCodes;
use super::{Distance, HashIndex, Probing};
use crate::engine::Backend;
use crate::{Error, Result};

/// Whether a row may be a candidate of a query of the batch.
pub(super) type Admit<'a> = &'a (dyn Fn(usize, u32) -> bool + Sync);

/// A batch, and what decides its candidates.
#[derive(Clone, Copy)]
pub(super) struct Listing<'a> {
    pub index: &'a HashIndex,
    pub backend: Backend<'a>,
    pub queries: &'a [Item<'a>],
    pub probing: &'a Probing,
    /// The radius that QsRank scores each query with.
    pub radius: &'a (dyn Fn(usize) -> Option<f32> + Sync),
    /// Rows that are known to lie beyond this distance may be left out.
    pub bound: f32,
    /// Without it, all rows may be candidates.
    pub admit: Option<Admit<'a>>,
    /// More candidates than this are `TooManyHits`.
    pub limit: usize,
    /// About how many queries the whole job has, if that is known.
    pub to_come: usize,
}

type Lists = Vec<Vec<Candidate>>;

impl Listing<'_> {
    /// The candidates of each query, best first, and the queries' coordinates.
    pub fn candidates(&self) -> Result<(Lists, Vec<f32>)> {
        let Self { index, backend, queries, .. } = *self;
        let mut watch = backend.monitor.stopwatch();
        let hashed = index.hasher.scheme.hash(backend, queries)?;
        let projecting = watch.lap();
        let candidates = match &index.held.store {
            _ if self.probing.exhaustive => self.all_rows(),
            Store::Codes(codes) => self.ranked(codes, &hashed.coordinates),
            Store::Tables(tables) => self.in_tables(tables, &hashed),
        }?;
        backend.monitor.record(|stats| {
            stats.device = backend.stages.name();
            stats.project.add(projecting, (queries.len() * index.len()) as u64);
            stats.score.add(watch.lap(), candidates.iter().map(|list| list.len() as u64).sum());
        });
        Ok((candidates, hashed.coordinates))
    }

    fn admits(&self, query: usize, row: u32) -> bool {
        self.admit.is_none_or(|admit| admit(query, row))
    }

    /// An error if this number of candidates for each query is too large.
    fn allow(&self, each: usize) -> Result<()> {
        let is_within = each.saturating_mul(self.queries.len()) <= self.limit;
        if is_within { Ok(()) } else { Err(Error::TooManyHits { limit: self.limit }) }
    }

    fn all_rows(&self) -> Result<Lists> {
        self.allow(self.index.len())?;
        let rows = |query| (0..self.index.len() as u32).filter(move |&row| self.admits(query, row));
        let all = |query| rows(query).map(|row| Candidate { row, score: 0.0 }).collect();
        Ok((0..self.queries.len()).into_par_iter().map(all).collect())
    }

    fn ranked(&self, codes: &CodeTable, coordinates: &[f32]) -> Result<Lists> {
        let (scheme, (buckets, keep)) = (&self.index.hasher.scheme, self.probing.ranked());
        self.allow(keep.min(self.index.len()).max(buckets.min(codes.codes.len())))?;
        let rule = |query| Rule::new(scheme, self.probing, (self.radius)(query));
        let rules = Vec::from_iter((0..self.queries.len()).map(rule));
        let admit = |query, row| self.admits(query, row);
        codes.rank(self.backend, (coordinates, &rules), (buckets, keep), admit)
    }

    fn in_tables(&self, tables: &Tables, hashed: &Hashed) -> Result<Lists> {
        let Self { index, backend, probing, .. } = *self;
        let (scheme, held) = (&*index.hasher.scheme, &index.held);
        let (all, axes) = (scheme.shape.all(), scheme.axes());
        let values = |query: usize| &hashed.values[query * all..][..all];
        if let Lookup::Axes { buckets, .. } = scheme.functions.lookup()
            && AxisBuckets::fit(all, buckets)
            // Without the memory for them, the tables serve.
            && let Ok(axes) = derived(&held.derived.axes, || AxisBuckets::new(tables, all, buckets))
        {
            return self.each(Vec::new, |misses, query| {
                let admit = self.admit.map(|admit| move |row| admit(query, row));
                axes.candidates(backend.cpu.isa, (values(query), probing), admit, misses)
            });
        }
        let prober = || Prober::new(scheme, tables, probing);
        if let Some(threshold) = probing.compared(scheme, index.len()) {
            // A GPU would keep a copy of each table's codes.
            let host = Backend { stages: &backend.cpu, ..backend };
            let codes =
                derived(&held.derived.codes, || RowCodes::new(scheme, &held.rows, backend))?;
            let found = codes.within(host, (scheme, &hashed.values), threshold, self.limit)?;
            return self.each(prober, |prober, query| {
                prober.count(&found[query]);
                prober.best(|row| self.admits(query, row))
            });
        }
        let sieve = self.sieve(tables, &hashed.values)?;
        self.each(prober, |prober, query| {
            let (values, admit) = (values(query), |row| self.admits(query, row));
            match &sieve {
                Some(sieve) => prober.sifted(values, sieve, self.queries[query].words(), admit),
                None => {
                    prober.candidates(values, &hashed.coordinates[query * axes..][..axes], admit)
                }
            }
        })
    }

    /// The `list` of each query, on all threads.
    fn each<S>(
        &self,
        scratch: impl Fn() -> S + Sync + Send,
        list: impl Fn(&mut S, usize) -> Vec<Candidate> + Sync,
    ) -> Result<Lists> {
        let (total, limit) = (AtomicUsize::new(0), self.limit);
        let counted = |scratch: &mut S, query| {
            let candidates = list(scratch, query);
            if total.fetch_add(candidates.len(), Ordering::Relaxed) + candidates.len() > limit {
                return Err(Error::TooManyHits { limit });
            }
            self.backend.monitor.check().map(|()| candidates)
        };
        // Each task has a counter for every row, so there are few.
        let task = self.queries.len().div_ceil(4 * rayon::current_num_threads());
        let tasks = (0..self.queries.len()).into_par_iter().with_min_len(task);
        tasks.map_init(scratch, counted).collect()
    }

    /// The filters for sets within the bound, where large buckets make them pay.
    fn sieve(&self, tables: &Tables, values: &[u32]) -> Result<Option<Arc<Sieve>>> {
        let (shape, held, queries) =
            (&self.index.hasher.scheme.shape, &self.index.held, self.queries);
        let (Distance::Jaccard, Prepared::Words(sets)) = (shape.distance, &held.rows) else {
            return Ok(None);
        };
        let tokens = |(query, values): (&Item<'_>, &[u32])| {
            let rows = tables.buckets(values, shape.functions).map(<[_]>::len).max().unwrap_or(0);
            if is_large(rows) { rows * query.words().len() } else { 0 }
        };
        // A sample of the batch shows its cost well enough.
        let step = queries.len() / 64 + 1;
        let sample = queries.iter().zip(values.chunks(shape.all())).step_by(step);
        let batches = (self.to_come / queries.len().max(1)).max(1);
        let all = || sample.map(tokens).sum::<usize>().saturating_mul(step * batches);
        held.derived.sieve.get(sets, self.bound, all, self.backend.monitor)
    }
}

/// What `once` holds, made first if need be. No thread waits for another, since `make` runs on the
/// thread pool itself.
pub(super) fn derived<T>(once: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match once.get() {
        Some(made) => Ok(made),
        None => make().map(|made| once.get_or_init(|| made)),
    }
}
