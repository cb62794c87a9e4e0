//! k nearest neighbours: radius searches over shells of buckets, with radii that shrink.
//!
//! A few rows around each query's own bucket give a first bound, and the whole bucket a better
//! one. The other buckets follow from the best-scoring outwards, each shell with the radius that
//! the shells before have left.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering};

use super::params::SearchParams;
use super::plan;
use super::radius::Searcher;
use crate::cpu::simd::dispatch;
use crate::model::margins::Reach;
use crate::model::queries::{Check, Queries};
use crate::model::segment::Part;
use crate::monitor::lock;
use crate::probe::partition;
use crate::stages::{Filter, Job, Pair};
use crate::{Hits, Result};

/// How many rows give the first bound for `k` neighbours.
pub(crate) fn seeds(k: usize) -> usize {
    k.saturating_add(k / 2).saturating_add(8)
}

/// The best rows so far for one query.
struct Best {
    /// Distance bits and id. A set, because a row can be offered twice.
    rows: Mutex<BTreeSet<(u32, u64)>>,
    /// The bits of the current radius, and of `Reach::outer` for it.
    radius: AtomicU32,
    outer: AtomicU32,
}

impl Best {
    fn radius(&self) -> f32 {
        f32::from_bits(self.radius.load(Ordering::Relaxed))
    }
}

/// The state of one batch.
pub(crate) struct Nearest<'a> {
    searcher: Searcher<'a>,
    k: usize,
    best: Vec<Best>,
    pub queries: Queries<'a>,
    /// Each query's radius after its own bucket. Fitted scores are scaled by it.
    pub first_bounds: Vec<f32>,
}

impl<'a> Nearest<'a> {
    /// Finds the `k` nearest rows within `radii`: exactly, or along a calibrated `params`.
    pub fn search(
        searcher: Searcher<'a>,
        vectors: &[&'a [f32]],
        radii: &[f32],
        k: usize,
        params: Option<&SearchParams>,
    ) -> Result<Self> {
        let model = &*searcher.corpus.model;
        let queries =
            searcher.sketched(vectors, params.map_or(model.levels(), SearchParams::depth))?;
        let best = |radius: &f32| Best {
            rows: Mutex::default(),
            radius: radius.to_bits().into(),
            outer: f32::MAX.to_bits().into(),
        };
        let best = radii.iter().map(best).collect();
        let mut this = Self { searcher, k, best, queries, first_bounds: Vec::new() };
        if k > 0 {
            this.seed()?;
            this.own_buckets()?;
        }
        this.first_bounds = this.shrink();
        if k > 0 && searcher.corpus.len() > seeds(k) {
            this.shells(params)?;
        }
        Ok(this)
    }

    /// Brings the queries' bounds up to date, and returns the radii.
    pub fn shrink(&mut self) -> Vec<f32> {
        let radii: Vec<f32> = self.best.iter().map(Best::radius).collect();
        self.queries.reach(&self.searcher.corpus.model, |query| radii[query]);
        radii
    }

    fn seed(&mut self) -> Result<()> {
        let searcher = self.searcher;
        for (_, part) in searcher.parts() {
            self.shrink();
            let (probe, wanted) =
                (searcher.probe(part, &self.queries), seeds(self.k).min(part.len()));
            let pairs = partition(&part.segment).seeds(probe, wanted);
            let sink = |pairs: &[Pair]| self.offer(part, pairs);
            searcher
                .backend
                .stages
                .refine(Job { sink: &sink, ..searcher.job(part, &self.queries) }, &pairs)?;
        }
        Ok(())
    }

    fn own_buckets(&mut self) -> Result<()> {
        let checks = &[Check { depth: self.queries.depth(), share: 1.0 }];
        for (_, part) in self.searcher.parts() {
            self.shrink();
            let selection =
                &partition(&part.segment).home(self.searcher.probe(part, &self.queries));
            self.sweep(part, Filter { selection, checks })?;
        }
        Ok(())
    }

    fn shells(&mut self, fitted: Option<&SearchParams>) -> Result<()> {
        let searcher = self.searcher;
        for (_, part) in searcher.parts() {
            let mut radii = self.shrink();
            let rule = fitted
                .and_then(|params| params.rule.as_ref())
                .map(|rule| (rule, &self.first_bounds[..]));
            let mut shells =
                partition(&part.segment).shells(searcher.probe(part, &self.queries), rule);
            while let Some(selection) = shells.next(searcher.probe(part, &self.queries)) {
                let checks = &match fitted {
                    Some(params) => params.checks.clone(),
                    None => plan::exact(searcher.corpus, searcher.backend, plan::median(&radii))?
                        .checks
                        .clone(),
                };
                self.sweep(part, Filter { selection, checks })?;
                radii = self.shrink();
            }
        }
        Ok(())
    }

    fn sweep(&mut self, part: &Part, filter: Filter<'_>) -> Result<()> {
        self.queries.aim(&self.searcher.corpus.model, filter.checks);
        let sink = |pairs: &[Pair]| self.offer(part, pairs);
        let job = Job { sink: &sink, ..self.searcher.job(part, &self.queries) };
        self.searcher.backend.stages.sweep(job, filter)
    }

    fn offer(&self, part: &Part, pairs: &[Pair]) -> Result<()> {
        let frame = &self.searcher.corpus.model.frame;
        dispatch!(self.searcher.backend.cpu.isa, |_simd| {
            for pair in pairs {
                let (query, slot) = (pair.query as usize, pair.slot as usize);
                let best = &self.best[query];
                let outer = f32::from_bits(best.outer.load(Ordering::Relaxed));
                if pair.square > outer && outer < f32::MAX {
                    continue;
                }
                let distance =
                    frame.metric.distance(self.queries.vectors[query], part.segment.row(slot));
                if distance <= best.radius() {
                    let mut rows = lock(&best.rows);
                    if rows.insert((distance.to_bits(), part.segment.ids[slot]))
                        && rows.len() > self.k
                    {
                        rows.pop_last();
                    }
                    if let Some(&(last, _)) = rows.last().filter(|_| rows.len() == self.k) {
                        let reach =
                            Reach::new(frame, self.queries.lengths[query], f32::from_bits(last));
                        best.radius.store(last, Ordering::Relaxed);
                        best.outer.store(reach.outer.to_bits(), Ordering::Relaxed);
                    }
                }
            }
        });
        Ok(())
    }

    pub fn hits(&self) -> Hits {
        let mut hits = Hits::default();
        for best in &self.best {
            hits.push(lock(&best.rows).iter().map(|&(bits, id)| (id, f32::from_bits(bits))));
        }
        self.searcher
            .backend
            .monitor
            .record(|stats| stats.collect.survivors += hits.ids.len() as u64);
        hits
    }
}
