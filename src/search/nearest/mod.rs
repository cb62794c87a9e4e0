//! k nearest neighbours: radius searches over shells of buckets, with radii that shrink.
//!
//! Each query's own bucket gives a first bound. The other buckets follow from the best outwards,
//! each shell with the radius that the shells before have left. The scan hands over candidates
//! with a lower bound on their distance. A query takes them in that order, and stops computing
//! distances at the first that can no longer be among its best. For a recall target, estimates
//! take the place of the bounds: those of sketches, or for a few queries those of residual signs. A device
//! takes all shells after the own bucket in one trip.

mod best;
mod measure;

use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering};

use self::best::Best;
use super::derived::copies::Copies;
use super::derived::islands::Islands;
use super::drift::Scan;
use super::params::SearchParams;
use super::plan;
use super::route::{self, Leg, PartRoute};
use super::searcher::Searcher;
use crate::cpu::residuals::{self, Lookups};
use crate::metric::{from_sort_key, sort_key};
use crate::model::margins::Reach;
use crate::model::queries::{Check, Queries};
use crate::model::segment::Part;
use crate::model::selection::Selection;
use crate::monitor::lock;
use crate::probe::{Shells, partition};
use crate::stages::{Filter, Job, Narrowing, Output, Pair, Remote, Stages};
use crate::{Hits, Result};

/// Up to this many queries share few cells, and wait for memory if they scan sketches. Residual
/// signs are a seventh as large. For 2,000 queries on the benchmark's text embeddings they gain up
/// to a tenth with AVX2, which is less than VNNI gains on sketches.
pub(super) const SMALL_BATCH: usize = 512;
/// A query that holds this many candidates, and `k`, measures them before the shell is done. Reasoned.
const HELD: usize = 1024;

/// The state of one batch.
pub(crate) struct Nearest<'a> {
    searcher: Searcher<'a>,
    k: usize,
    ranking: Output,
    /// Set where residual signs are scanned.
    lookups: Option<Lookups>,
    best: Vec<Mutex<Best>>,
    pub queries: Queries<'a>,
    /// Each query's radius after its own bucket, which scales a rule's costs, and after the shell
    /// that follows, which is about the radius at which most rows are met.
    pub first_bounds: Vec<f32>,
    pub second_bounds: Vec<f32>,
}

impl<'a> Nearest<'a> {
    /// How it has gone through its rows.
    pub fn scan(&self) -> Scan {
        match self.searcher.backend.stages.remote() {
            Some(_) => Scan::Device,
            None if self.lookups.is_some() => Scan::Signs,
            None => Scan::Sketches,
        }
    }

    /// Finds the `k` nearest rows within `radii`: exactly, or with `fitted` parameters.
    pub fn search(
        searcher: Searcher<'a>,
        vectors: &[&'a [f32]],
        radii: &[f32],
        k: usize,
        fitted: Option<&SearchParams>,
    ) -> Result<Self> {
        let suits = vectors.len() <= SMALL_BATCH && searcher.backend.stages.remote().is_none();
        let on_signs = fitted.filter(|_| suits).and_then(SearchParams::on_signs);
        let fitted = on_signs.as_ref().or(fitted);
        // An exact search chooses its checks once it has radii, and so needs every level.
        let depth = match fitted.filter(|_| on_signs.is_none()) {
            _ if route::is_brute(searcher.corpus, searcher.backend) => 0,
            Some(params) => searcher.depth(params),
            None => searcher.corpus.model.levels(),
        };
        let queries = searcher.sketched(vectors, depth)?;
        let margin = on_signs.as_ref().and_then(|at| Some(at.signs?.margin)).filter(|_| depth > 0);
        let (model, cpu) = (&searcher.corpus.model, searcher.backend.cpu);
        let lookups = searcher.scoring(|| Some(Lookups::new(cpu, model, &queries, margin?)));
        Self::of_sketched(searcher, (queries, lookups), radii, k, fitted)
    }

    fn of_sketched(
        searcher: Searcher<'a>,
        (queries, lookups): (Queries<'a>, Option<Lookups>),
        radii: &[f32],
        k: usize,
        fitted: Option<&SearchParams>,
    ) -> Result<Self> {
        let mut this = Self {
            lookups,
            searcher,
            k,
            ranking: fitted.map_or(Output::Bounded, |params| params.ranking),
            best: radii.iter().map(|&radius| Mutex::new(Best::new(radius))).collect(),
            queries,
            first_bounds: radii.to_vec(),
            second_bounds: radii.to_vec(),
        };
        if k > 0 {
            this.run(fitted)?;
        }
        Ok(this)
    }

    fn run(&mut self, fitted: Option<&SearchParams>) -> Result<()> {
        // The largest part comes first, so that small updates leave its search as it was calibrated.
        let mut parts: Vec<&Part> = self.searcher.parts().map(|(_, part)| part).collect();
        parts.sort_by_key(|part| std::cmp::Reverse(part.len()));
        for (turn, part) in parts.into_iter().enumerate() {
            let copies = Copies::of(&part.segment, self.best.len())?;
            let thinned = copies.and_then(|copies| copies.thinned(part, self.k));
            let PartRoute { islands, legs } =
                PartRoute::of(self.searcher, thinned.as_ref().unwrap_or(part), self.best.len())?;
            let Some(islands) = islands else {
                self.search_legs(part, &legs, turn == 0, fitted)?;
                continue;
            };
            // A query's own island gives it a radius at which it seldom meets anything else.
            let distances =
                self.searcher.scoring(|| islands.distances(self.searcher, &self.queries.anchors));
            let homes = Vec::from_iter(distances.iter().map(|distances| islands.home(distances)));
            self.search_islands((&islands, part), &distances, &|query, at| {
                homes[query] == Some(at)
            })?;
            self.search_legs(part, &legs, turn == 0, fitted)?;
            let nearest = |distances: &Vec<f32>| {
                (0..distances.len()).min_by_key(|&at| distances[at].to_bits())
            };
            let nearest = Vec::from_iter(distances.iter().map(nearest));
            // The nearest of the other islands goes first, since it shrinks the radius most.
            for is_nearest in [true, false] {
                let visits = |query: usize, at| {
                    homes[query] != Some(at) && (nearest[query] == Some(at)) == is_nearest
                };
                self.search_islands((&islands, part), &distances, &visits)?;
            }
        }
        Ok(())
    }

    /// Searches the islands of a part exactly, each for the queries that `visits(query, island)`.
    fn search_islands(
        &self,
        (islands, part): (&Islands, &Part),
        distances: &[Vec<f32>],
        visits: &(dyn Fn(usize, usize) -> bool + Sync),
    ) -> Result<()> {
        let radii = Vec::from_iter(self.best.iter().map(|best| lock(best).radius));
        islands.visit((self.searcher, part), (distances, &radii), visits, |_, there, visitors| {
            let each = visitors.iter().map(|&at| (self.queries.anchors[at].vector, radii[at]));
            let (vectors, radii): (Vec<_>, Vec<_>) = each.unzip();
            let queries = there
                .corpus
                .encoder(there.backend)
                .sketched(&vectors, there.corpus.model.levels())?;
            let found = Nearest::of_sketched(there, (queries, None), &radii, self.k, None)?;
            for (&query, found) in visitors.iter().zip(&found.best) {
                let mut best = lock(&self.best[query]);
                best.rows.append(&mut lock(found).rows);
                best.keep(self.k, |radius| self.reach(query, radius));
            }
            Ok(())
        })
    }

    fn search_legs(
        &mut self,
        part: &Part,
        legs: &[Leg<'_>],
        is_first: bool,
        fitted: Option<&SearchParams>,
    ) -> Result<()> {
        legs.iter().try_for_each(|leg| match leg {
            Leg::Brute(slots) => {
                self.meet(part, |job| route::brute_force(self.searcher.backend, job, slots))?;
                self.for_all(|queries| self.measure(part, queries))
            }
            Leg::Bits(part) => self.search_bits(part),
            Leg::Stages(part) => self.search_shells(part, is_first, fitted),
        })
    }

    fn search_shells(
        &mut self,
        part: &Part,
        is_first: bool,
        fitted: Option<&SearchParams>,
    ) -> Result<()> {
        let (searcher, rule) = (self.searcher, fitted.and_then(|params| params.rule.as_ref()));
        self.shrink();
        let input = searcher.probe_input(part, &self.queries);
        let mut shells =
            searcher.scoring(|| partition(&part.segment).shells(input, rule, self.k))?;
        let seeds = shells.seeds(input);
        if !seeds.is_empty() {
            self.meet(part, |job| searcher.backend.cpu.refine(job, &seeds))?;
            self.for_all(|queries| self.measure(part, queries))?;
            self.shrink();
        }
        // The own bucket sets the first radius, so its few rows get the tightest bounds there are.
        let whole = &[Check { depth: self.queries.depth(), share: 1.0 }];
        self.sweep(part, Filter { selection: shells.own_bucket(), checks: whole })?;
        let mut radii = self.shrink();
        // Calibration scales its costs by the radii in the largest part, so later parts keep those.
        for (first, &now) in self.first_bounds.iter_mut().zip(&radii) {
            *first = if is_first || first.is_infinite() { now } else { *first };
        }
        if let Some(remote) = searcher.backend.stages.remote() {
            return self.sweep_on(remote, part, &mut *shells, fitted);
        }
        for shell in 0.. {
            let input = searcher.probe_input(part, &self.queries);
            let Some(selection) = searcher.scoring(|| shells.next(input, &self.first_bounds))
            else {
                break;
            };
            let exact;
            let params = match fitted {
                Some(params) => params,
                None => {
                    exact = plan::exact(searcher.corpus, searcher.backend, plan::median(&radii))?;
                    &exact
                }
            };
            self.sweep(part, Filter { selection, checks: &params.checks })?;
            radii = self.shrink();
            if is_first && shell == 0 {
                self.second_bounds.clone_from(&radii);
            }
        }
        self.for_all(|queries| self.measure(part, queries))
    }

    /// Hands the shells after the own bucket to a device.
    fn sweep_on(
        &mut self,
        remote: &dyn Remote,
        part: &Part,
        shells: &mut dyn Shells,
        fitted: Option<&SearchParams>,
    ) -> Result<()> {
        let searcher = self.searcher;
        self.for_all(|queries| self.measure(part, queries))?;
        let radii = self.shrink();
        let input = searcher.probe_input(part, &self.queries);
        let shells = searcher.scoring(|| {
            Vec::from_iter(std::iter::from_fn(|| shells.next(input, &self.first_bounds).cloned()))
        });
        // Shares and estimates are calibrated for the bounds that the CPU has as it goes. A device's
        // are tighter, and it gives true distances.
        let checks = match fitted {
            Some(params) => params.lossless().checks,
            None => {
                plan::exact(searcher.corpus, searcher.backend, plan::median(&radii))?.checks.clone()
            }
        };
        let ranking = std::mem::replace(&mut self.ranking, Output::Bounded);
        self.best.iter().for_each(|best| lock(best).cut = f32::INFINITY);
        let reaches = || {
            self.for_all(|queries| self.measure(part, queries))?;
            Ok(self
                .best
                .iter()
                .enumerate()
                .map(|(query, best)| self.reach(query, lock(best).bound))
                .collect())
        };
        let narrowing = Narrowing { k: self.k, reaches: &reaches };
        self.meet(part, |job| remote.sweep_shells(job, &shells, &checks, narrowing))?;
        self.ranking = ranking;
        self.for_all(|queries| self.measure(part, queries))
    }

    #[inline]
    fn reach(&self, query: usize, radius: f32) -> Reach {
        self.queries.reach_at(&self.searcher.corpus.model, query, radius)
    }

    /// Under the Hamming distance, one stage measures all rows, and is told as the radii shrink.
    fn search_bits(&self, part: &Part) -> Result<()> {
        let limits =
            Vec::from_iter(self.best.iter().map(|best| AtomicU32::new(lock(best).radius as u32)));
        self.searcher.compare(part, &self.queries, &limits, &|pairs| {
            for same in pairs.chunk_by(|a, b| a.query == b.query) {
                let query = same[0].query as usize;
                let best = &mut *lock(&self.best[query]);
                let near = same.iter().filter(|pair| pair.square <= best.radius);
                best.rows.extend(
                    near.map(|pair| (sort_key(pair.square), part.segment.ids[pair.slot as usize])),
                );
                // Selecting the best takes a pass over the list, so it waits until that is a
                // quarter too long.
                if best.rows.len() / 5 >= self.k / 4 {
                    best.keep(self.k, |radius| self.reach(query, radius));
                    limits[query].store(best.radius as u32, Ordering::Relaxed);
                }
            }
            Ok(())
        })?;
        self.for_all(|queries| {
            queries.for_each(|query| {
                lock(&self.best[query]).keep(self.k, |radius| self.reach(query, radius))
            })
        })
    }

    /// Brings the queries' bounds up to date, and returns the radii.
    fn shrink(&mut self) -> Vec<f32> {
        let radii: Vec<f32> = self.best.iter().map(|best| lock(best).bound).collect();
        self.queries.reach(&self.searcher.corpus.model, |query| radii[query]);
        radii
    }

    fn sweep(&mut self, part: &Part, filter: Filter<'_>) -> Result<()> {
        if let (Some(lookups), Selection::Lists(lists)) = (&self.lookups, filter.selection) {
            self.meet(part, |job| residuals::sweep(job, lookups, lists))?;
            return self.for_all(|queries| self.measure(part, queries));
        }
        self.queries.set_thresholds(&self.searcher.corpus.model, filter.checks);
        self.meet(part, |job| self.searcher.backend.cpu.sweep(job, filter))?;
        // Most of the best so far are soon outdone, so estimates stand in for them until the end.
        if self.ranking != Output::Bounded {
            return self.for_all(|queries| self.guess(part, queries));
        }
        self.for_all(|queries| self.measure(part, queries))
    }

    /// Takes the candidates that `stage` finds in `part`.
    fn meet(&self, part: &Part, stage: impl FnOnce(Job<'_>) -> Result<()>) -> Result<()> {
        let sink = |pairs: &[Pair]| {
            for same in pairs.chunk_by(|a, b| a.query == b.query) {
                let (query, best) = (same[0].query as usize, &self.best[same[0].query as usize]);
                let mut best = lock(best);
                best.add(same);
                if self.ranking != Output::Bounded {
                    best.trim(self.k);
                }
                // A query in a crowd would otherwise hold all of it.
                if best.candidates.len() >= HELD.max(self.k) {
                    drop(best);
                    self.measure(part, query..query + 1);
                }
            }
            Ok(())
        };
        stage(Job { sink: &sink, output: self.ranking, ..self.searcher.job(part, &self.queries) })
    }

    pub fn hits(&self) -> Hits {
        let mut hits = Hits::default();
        for best in &self.best {
            hits.push(lock(best).rows.iter().map(|&(bits, id)| (id, from_sort_key(bits))));
        }
        let monitor = self.searcher.backend.monitor;
        monitor.record(|stats| stats.collect.survivors += hits.ids.len() as u64);
        hits
    }
}
