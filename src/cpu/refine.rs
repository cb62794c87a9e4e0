//! Squared distances in f32 from the user's own vectors.
//!
//! ```text
//! for each candidate pair:
//!     square = sum over i of (row[i] * row's factor - query[i] * query's factor)²
//!     drop the pair if that is beyond the query's reach
//! ```
//!
//! Under `dot` the square comes from the product of the two vectors instead.
//!
//! - The factors put the vectors into the units of points, so the CPU needs no stored points.
//! - Candidates lie anywhere in memory. They are gathered into batches, so that a row can be
//!   fetched while those before it are measured.
//! - Pairs are dropped without a branch, since which ones are cannot be predicted.
//! - If the sink computes f64 distances anyway and over two thirds of a batch pass, refining spares
//!   it little. The next batches then skip this stage.

use rayon::prelude::*;

use super::project::accumulate;
use crate::metric::Space;
use crate::model::frame::{OVERLONG, normal};
use crate::model::sketch::BLOCK;
use crate::monitor::Stopwatch;
use crate::simd::{Simd, dispatch};
use crate::stages::{Job, Output, Pair};
use crate::storage::Values;
use crate::{Result, Stats};

/// Pairs refined together: enough to fetch ahead, few enough to be in cache when collected. Reasoned.
const BATCH: usize = 128;
/// Where most pairs are hits, whose distances are computed in f64 anyway, this many batches go
/// there directly before the next is refined again. Reasoned.
const UNREFINED: usize = 7;
/// How many pairs ahead rows are fetched. Reasoned.
const AHEAD: usize = 4;
/// How many cache lines of a row are asked for; the processor follows on by itself. Reasoned.
const LINES: usize = 8;

/// Refines the given pairs only.
pub(crate) fn refine_only(job: Job<'_>, pairs: &[Pair]) -> Result<()> {
    let tasks = pairs.par_chunks(16 * BATCH);
    let threads = tasks.len().min(rayon::current_num_threads());
    tasks.try_for_each(|pairs| {
        job.monitor.check()?;
        let mut refiner = Refiner::new(job);
        for pairs in pairs.chunks(BATCH) {
            refiner.pairs.extend_from_slice(pairs);
            dispatch!(job.isa, |simd| refiner.flush(simd))?;
        }
        refiner.report(threads);
        Ok(())
    })
}

/// One thread's pairs on their way to the sink, and its counters.
pub(super) struct Refiner<'a> {
    job: Job<'a>,
    pub pairs: Vec<Pair>,
    /// How many more batches of pairs skip refinement.
    unrefined: usize,
    /// For a row of a narrower type.
    scratch: Vec<f32>,
    pub stats: Stats,
    pub watch: Stopwatch,
}

impl<'a> Refiner<'a> {
    pub fn new(job: Job<'a>) -> Self {
        let (pairs, watch) = (Vec::with_capacity(BATCH + BLOCK), job.monitor.stopwatch());
        Self { job, pairs, unrefined: 0, scratch: Vec::new(), stats: Stats::default(), watch }
    }

    #[inline(always)]
    pub fn flush_if_full(&mut self, simd: impl Simd) -> Result<()> {
        if self.pairs.len() >= BATCH { self.flush(simd) } else { Ok(()) }
    }

    /// Refines the waiting pairs and hands the survivors on.
    #[inline(never)]
    pub fn flush(&mut self, simd: impl Simd) -> Result<()> {
        self.stats.scan.add(self.watch.lap(), self.pairs.len() as u64);
        let (dim, measured) =
            (self.job.part.segment.rows.dim as u64, self.job.output == Output::Measured);
        if self.unrefined > 0 {
            self.unrefined -= 1;
            defer(simd, self.job, &mut self.pairs);
        } else if !self.job.output.is_rough() {
            let before = self.pairs.len();
            self.stats.refine.operations += before as u64 * dim;
            simd.enter(
                #[inline(always)]
                || refine(simd, self.job, &mut self.pairs, &mut self.scratch),
            );
            if measured && 3 * self.pairs.len() > 2 * before {
                self.unrefined = UNREFINED;
            }
        }
        self.stats.refine.add(self.watch.lap(), self.pairs.len() as u64);
        self.stats.collect.operations += u64::from(measured) * self.pairs.len() as u64 * dim;
        if !self.pairs.is_empty() {
            (self.job.sink)(&self.pairs)?;
        }
        self.pairs.clear();
        self.stats.collect.time += self.watch.lap();
        Ok(())
    }

    /// Adds the counters to the monitor's, and this one's share of the time of this number of
    /// `threads`.
    pub fn report(&self, threads: usize) {
        self.job.monitor.record(|stats| {
            let totals = [&mut stats.score, &mut stats.scan, &mut stats.refine, &mut stats.collect];
            let own = [self.stats.score, self.stats.scan, self.stats.refine, self.stats.collect];
            for (total, own) in totals.into_iter().zip(own) {
                total.add(own.time / threads as u32, own.survivors);
                total.operations += own.operations;
            }
        });
    }
}

/// Fills in each pair's squared distance, and drops those that are certainly too far.
#[inline(always)]
fn refine(simd: impl Simd, job: Job<'_>, pairs: &mut Vec<Pair>, scratch: &mut Vec<f32>) {
    let segment = &job.part.segment;
    segment.check_rows(pairs.iter().map(|pair| pair.slot as usize));
    let (rows, dim) = (segment.rows.unchecked(), segment.rows.dim);
    let (row, ids) = (|pair: Pair| rows.row(pair.slot as usize, dim), segment.ids.unchecked());
    let mut kept = 0;
    for at in 0..pairs.len() {
        if let Some(&later) = pairs.get(at + AHEAD) {
            fetch(simd, row(later), ids.get(later.slot as usize));
        }
        let (pair, query) = (pairs[at], pairs[at].query as usize);
        let square = square(simd, job, pair, row(pair).floats(simd, scratch));
        let outer = job.queries.reaches[query].outer;
        let too_far = square > outer && outer < f32::MAX;
        pairs[kept] = Pair { square, ..pair };
        kept += usize::from(!too_far);
    }
    pairs.truncate(kept);
}

/// The squared distance of `pair`, for comparing with a `Reach`, given its checked `row`.
#[inline(always)]
pub(crate) fn square(simd: impl Simd, job: Job<'_>, pair: Pair, row: &[f32]) -> f32 {
    let (frame, query) = (&job.model.frame, pair.query as usize);
    let (vector, query_by) = (job.queries.anchors[query].vector, job.queries.factors[query]);
    let factor = job.part.segment.factors.unchecked().get(pair.slot as usize).copied();
    if frame.space() == Space::Lifted {
        // Both points have length 1, and the query's is not lifted.
        let by = if factor == Some(OVERLONG) { f32::NAN } else { normal(frame.bound.recip()) };
        let product = accumulate(row, vector, |sum, x, y| simd.mul_add(x * by, y * query_by, sum));
        return ((2.0 - 2.0 * f64::from(product)) * frame.scale * frame.scale) as f32;
    }
    let by = factor.unwrap_or(frame.scale as f32);
    accumulate(row, vector, |sum, x, y| {
        let gap = simd.mul_add(x, by, y * -query_by);
        simd.mul_add(gap, gap, sum)
    })
}

/// Leaves every pair for f64 to decide.
#[inline(always)]
fn defer(simd: impl Simd, job: Job<'_>, pairs: &mut [Pair]) {
    let segment = &job.part.segment;
    let (rows, ids, dim, mut last) =
        (segment.rows.unchecked(), segment.ids.unchecked(), segment.rows.dim, usize::MAX);
    let mut seen = 0u16;
    for pair in pairs {
        let slot = pair.slot as usize;
        // The pairs of a block come together, and share its few rows.
        seen *= u16::from(std::mem::replace(&mut last, slot / BLOCK) == slot / BLOCK);
        if seen >> (slot % BLOCK) & 1 == 0 {
            fetch(simd, rows.row(slot, dim), ids.get(slot));
        }
        (pair.square, seen) = (f32::NAN, seen | 1 << (slot % BLOCK));
    }
}

#[inline(always)]
fn fetch(simd: impl Simd, row: Values<'_>, id: Option<&u64>) {
    for line in row.bytes.chunks(64).take(LINES) {
        simd.prefetch(&line[0]);
    }
    if let Some(id) = id {
        simd.prefetch(id);
    }
}
