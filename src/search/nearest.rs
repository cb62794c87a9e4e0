//! k nearest neighbours: radius searches over shells of buckets, with radii that shrink.
//!
//! A few rows around each query's own bucket give a first bound, and the whole bucket a better
//! one. The other buckets follow from the best-scoring outwards, each shell with the radius that
//! the shells before have left.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering};

use rayon::prelude::*;

use super::plan::{self, SearchParams};
use super::radius::Searcher;
use crate::cpu::simd::dispatch;
use crate::model::margins::Reach;
use crate::model::queries::{Check, Queries};
use crate::model::segment::Part;
use crate::model::weights::{Costs, ONE, Window, sign_word};
use crate::monitor::lock;
use crate::stages::{Filter, Pair};
use crate::{Hits, Result};

/// Each shell reaches across this many more axes, and so has about 2³ times the buckets. A shell
/// then brings in about 8 k rows nearer than the bound that it starts with.
const AXES_A_SHELL: usize = 3;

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
        for (_, part) in self.searcher.parts() {
            self.shrink();
            let (bits, wanted) = (part.segment.bits(), seeds(self.k).min(part.len()));
            let around = |(query, leading): (usize, &[f32; _])| {
                // Flips the last axes first, which have the least variance.
                let flips = (0..1u32 << bits).map(move |step| step.reverse_bits() >> (32 - bits));
                let home = sign_word(&leading[..bits]);
                let slots = flips.flat_map(move |flip| part.segment.bucket(home ^ flip));
                slots
                    .filter(|&slot| part.has(slot))
                    .take(wanted)
                    .map(move |slot| Pair::new(query, slot))
            };
            let pairs: Vec<Pair> =
                self.queries.leading.par_iter().enumerate().flat_map_iter(around).collect();
            let sink = |pairs: &[Pair]| self.offer(part, pairs);
            self.searcher
                .backend
                .stages
                .refine(self.searcher.job(part, &self.queries, &sink), &pairs)?;
        }
        Ok(())
    }

    fn own_buckets(&mut self) -> Result<()> {
        let checks = [Check { depth: self.queries.depth(), share: 1.0 }];
        let windows = vec![Window::new(0, 0); self.queries.len()];
        for (_, part) in self.searcher.parts() {
            self.shrink();
            let costs = Costs::new(part.segment.bits(), self.queries.leading(), |_, _, _| 1);
            self.sweep(part, Filter { costs: &costs, windows: &windows, checks: &checks })?;
        }
        Ok(())
    }

    fn shells(&mut self, fitted: Option<&SearchParams>) -> Result<()> {
        let Searcher { corpus, backend } = self.searcher;
        let model = &*corpus.model;
        for (_, part) in self.searcher.parts() {
            let bits = part.segment.bits();
            self.shrink();
            let reach =
                |queries: &Queries<'_>, at: usize| queries.reaches[at].projected(model.dim(), bits);
            let at_first: Vec<f64> =
                (0..self.best.len()).map(|at| reach(&self.queries, at)).collect();
            let (mut costs, whole) = match fitted {
                Some(params) => params.buckets(model, &self.queries, &self.first_bounds, bits),
                None => plan::exact_buckets(model, &self.queries, bits),
            };
            // Only the own bucket, which is done, may cost nothing. The windows allow for this.
            costs.flips.iter_mut().for_each(|flip| *flip = (*flip).max(1));

            let mut cheapest_first = costs.flips.clone();
            cheapest_first.chunks_mut(bits).for_each(<[_]>::sort_unstable);

            let mut windows = vec![Window::new(0, 0); self.best.len()];
            let shells = (bits / AXES_A_SHELL).max(1);
            for shell in 1..=shells {
                let radii = self.shrink();
                for (query, window) in windows.iter_mut().enumerate() {
                    let mut last = match fitted {
                        Some(_) => f64::from(whole[query].width),
                        None => ONE * (reach(&self.queries, query) / at_first[query]).powi(2),
                    };
                    if shell < shells {
                        // Half of the patterns of some flips cost less than half of their sum.
                        let flips = &cheapest_first[query * bits..][..shell * AXES_A_SHELL];
                        last = last.min(flips.iter().map(|&at| f64::from(at)).sum::<f64>() / 2.0);
                    }
                    let to = last as u32 + 1 + bits as u32;
                    *window = Window::new(window.from + window.width, to);
                }
                let exact;
                let params = match fitted {
                    Some(params) => params,
                    None => {
                        exact = plan::exact(corpus, backend, plan::median(&radii))?;
                        &exact
                    }
                };
                self.sweep(
                    part,
                    Filter { costs: &costs, windows: &windows, checks: &params.checks },
                )?;
            }
        }
        Ok(())
    }

    fn sweep(&mut self, part: &Part, filter: Filter<'_>) -> Result<()> {
        self.queries.aim(&self.searcher.corpus.model, filter.checks);
        let sink = |pairs: &[Pair]| self.offer(part, pairs);
        self.searcher.backend.stages.sweep(self.searcher.job(part, &self.queries, &sink), filter)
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
