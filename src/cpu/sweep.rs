//! Score, scan and refine, interleaved bucket by bucket so that rows are read once a batch.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::refine::{defer, query_factors, refine};
use super::scan::{Block, Entry, Scan};
use super::score::Tables;
use super::simd::{Isa, Simd, dispatch};
use crate::model::queries::Check;
use crate::model::selection::Selection;
use crate::model::sketch::{BLOCK, LEVEL};
use crate::monitor::Stopwatch;
use crate::stages::{Filter, Job, Pair};
use crate::{Result, Stats};

/// Blocks scanned together: with a tile of queries they stay in the first-level cache.
const STRIP: usize = 8;
/// Up to this many queries, the scan waits for memory unless the next strip is fetched ahead.
const FEW_QUERIES: usize = 24;
/// Pairs refined together: enough to fetch ahead, few enough to be in cache when collected.
const REFINE_BATCH: usize = 128;
/// Where most pairs are hits, whose distances are computed in f64 anyway, this many batches go
/// there directly before the next is refined again.
const UNREFINED: usize = 7;
/// The fewest (query, row) pairs worth waking another thread for.
const PAIRS_A_THREAD: usize = 100_000;
/// Stretches of rows for each thread, so that a crowded one holds nobody up.
const TASKS_A_THREAD: usize = 64;

pub(super) fn sweep(isa: Isa, job: Job<'_>, filter: Filter<'_>) -> Result<()> {
    let mut watch = job.monitor.stopwatch();
    let Selection::Signs { costs, windows } = filter.selection;
    let (tables, factors) =
        dispatch!(isa, |_simd| (Tables::new(costs, windows), query_factors(job)));
    job.monitor.record(|stats| stats.score.time += watch.lap());

    let rows = job.part.segment.len();
    let threads =
        (rows * job.queries.len() / PAIRS_A_THREAD).clamp(1, rayon::current_num_threads());
    let task = rows.div_ceil(threads * TASKS_A_THREAD).next_multiple_of(STRIP * BLOCK);
    let next = AtomicUsize::new(0);
    (0..threads).into_par_iter().with_max_len(1).try_for_each(|_| {
        let mut worker = Worker::new(job, &factors, tables.room());
        let outcome = std::iter::repeat_with(|| next.fetch_add(task, Ordering::Relaxed))
            .take_while(|&start| start < rows)
            .try_for_each(|start| {
                let slots = start..rows.min(start + task);
                dispatch!(isa, |simd| worker.run(simd, filter, &tables, slots))
            });
        if outcome.is_err() {
            next.store(rows, Ordering::Relaxed);
        }
        worker.report(threads);
        outcome
    })
}

pub(super) fn refine_only(isa: Isa, job: Job<'_>, pairs: &[Pair]) -> Result<()> {
    let factors = dispatch!(isa, |_simd| query_factors(job));
    let tasks = pairs.par_chunks(16 * REFINE_BATCH);
    let threads = tasks.len().min(rayon::current_num_threads());
    tasks.try_for_each(|pairs| {
        job.monitor.check()?;
        let mut worker = Worker::new(job, &factors, 0);
        for pairs in pairs.chunks(REFINE_BATCH) {
            worker.pairs.extend_from_slice(pairs);
            dispatch!(isa, |simd| worker.flush(simd))?;
        }
        worker.report(threads);
        Ok(())
    })
}

/// The multiply-adds of `check` for so many `meetings` of a query and a block.
fn products(meetings: usize, check: &Check) -> u64 {
    (meetings * check.depth * LEVEL * BLOCK) as u64
}

/// One thread's scratch space and counters.
struct Worker<'a> {
    job: Job<'a>,
    factors: &'a [f32],
    /// The queries that probe the current bucket, and the list of all queries.
    probing: Vec<Entry>,
    all: Vec<Entry>,
    strip: Vec<Block>,
    spare: Vec<Entry>,
    pairs: Vec<Pair>,
    /// How many more batches of pairs skip refinement.
    unrefined: usize,
    stats: Stats,
    watch: Stopwatch,
}

impl<'a> Worker<'a> {
    fn new(job: Job<'a>, factors: &'a [f32], room: usize) -> Self {
        Self {
            job,
            factors,
            probing: vec![0; room],
            all: (0..room as Entry).map(|query| query << 16 | 0xffff).collect(),
            strip: (0..STRIP).map(|_| Block::new(room)).collect(),
            spare: vec![0; room],
            pairs: Vec::with_capacity(REFINE_BATCH + BLOCK),
            unrefined: 0,
            stats: Stats::default(),
            watch: job.monitor.stopwatch(),
        }
    }

    #[inline(always)]
    fn run(
        &mut self,
        simd: impl Simd,
        filter: Filter<'_>,
        tables: &Tables,
        slots: Range<usize>,
    ) -> Result<()> {
        let (part, count) = (self.job.part, self.job.queries.len());
        // Neighbouring buckets that all queries probe are scanned as one, so that the blocks
        // that they share are scanned once.
        let (mut everyone, slabs) = (slots.start..slots.start, &*part.segment.slabs);
        for (code, slots) in part.segment.buckets_in(slots) {
            if part.live_blocks(&slots).next().is_none() {
                continue;
            }
            let soon = &slabs[slots.start / BLOCK..slots.end.div_ceil(BLOCK)];
            let probing = tables.queries(simd, code, &mut self.probing, soon).len();
            self.stats.score.time += self.watch.lap();
            self.stats.score.operations += count as u64;
            if probing == count {
                everyone.end = slots.end;
                continue;
            }
            if !everyone.is_empty() {
                self.scan_for_all(simd, filter, everyone)?;
            }
            everyone = slots.end..slots.end;
            if probing > 0 {
                self.scan(simd, filter, slots, probing)?;
            }
        }
        self.scan_for_all(simd, filter, everyone)?;
        self.flush(simd)
    }

    #[inline(always)]
    fn scan_for_all(
        &mut self,
        simd: impl Simd,
        filter: Filter<'_>,
        slots: Range<usize>,
    ) -> Result<()> {
        std::mem::swap(&mut self.probing, &mut self.all);
        let outcome = self.scan(simd, filter, slots, self.job.queries.len());
        std::mem::swap(&mut self.probing, &mut self.all);
        outcome
    }

    /// Scans `slots` for the first `probing` queries of the list.
    #[inline(never)]
    fn scan(
        &mut self,
        simd: impl Simd,
        filter: Filter<'_>,
        slots: Range<usize>,
        probing: usize,
    ) -> Result<()> {
        let Job { model, part, queries, monitor, .. } = self.job;
        let scan = Scan::new(model, &part.segment, queries);
        let mut blocks = part.live_blocks(&slots).peekable();
        simd.enter(
            #[inline(always)]
            || {
                while blocks.peek().is_some() {
                    monitor.check()?;
                    let mut filled = 0;
                    for (block, (number, lanes)) in self.strip.iter_mut().zip(&mut blocks) {
                        (block.number, block.lanes) = (number, lanes);
                        self.stats.score.survivors +=
                            u64::from(lanes.count_ones()) * probing as u64;
                        filled += 1;
                    }
                    let strip = &mut self.strip[..filled];
                    if (2..=FEW_QUERIES).contains(&probing) {
                        for block in strip.iter().filter(|at| at.number + STRIP < part.live().len())
                        {
                            scan.prefetch(simd, 0..filter.checks[0].depth, block.number + STRIP);
                        }
                    }
                    self.stats.scan.operations += products(filled * probing, &filter.checks[0]);
                    let mut first = scan;
                    first.ahead = if probing == 1 { STRIP } else { 0 };
                    first.check(simd, filter.checks[0].depth, (&self.probing, probing), strip);
                    for (last, check) in filter.checks.iter().zip(&filter.checks[1..]) {
                        for block in strip.iter().filter(|block| block.len > 0) {
                            scan.prefetch(
                                simd,
                                last.depth..check.depth.min(last.depth + 2),
                                block.number,
                            );
                        }
                        for block in strip.iter_mut().filter(|block| block.len > 0) {
                            std::mem::swap(&mut block.entries, &mut self.spare);
                            self.stats.scan.operations += products(block.len, check);
                            let list = (&self.spare[..], block.len);
                            scan.check(simd, check.depth, list, std::slice::from_mut(block));
                        }
                    }
                    self.gather(simd, filled)?;
                    self.stats.scan.time += self.watch.lap();
                }
                Ok(())
            },
        )
    }

    /// Turns the survivors of the first `blocks` blocks of the strip into pairs.
    #[inline(always)]
    fn gather(&mut self, simd: impl Simd, blocks: usize) -> Result<()> {
        for block in 0..blocks {
            let first = self.strip[block].number * BLOCK;
            for at in 0..self.strip[block].len {
                let entry = self.strip[block].entries[at];
                let mut rows = entry as u16;
                while rows != 0 {
                    let slot = first + rows.trailing_zeros() as usize;
                    self.pairs.push(Pair::new((entry >> 16) as usize, slot));
                    rows &= rows - 1;
                }
                if self.pairs.len() >= REFINE_BATCH {
                    self.flush(simd)?;
                }
            }
        }
        Ok(())
    }

    /// Refines the waiting pairs and hands the survivors on.
    #[inline(always)]
    fn flush(&mut self, simd: impl Simd) -> Result<()> {
        self.stats.scan.add(self.watch.lap(), self.pairs.len() as u64);
        let dim = self.job.part.segment.dim as u64;
        if self.unrefined > 0 {
            self.unrefined -= 1;
            defer(simd, self.job, &mut self.pairs);
        } else {
            let before = self.pairs.len();
            self.stats.refine.operations += before as u64 * dim;
            simd.enter(
                #[inline(always)]
                || refine(simd, self.job, self.factors, &mut self.pairs),
            );
            if self.job.measures_all && 3 * self.pairs.len() > 2 * before {
                self.unrefined = UNREFINED;
            }
        }
        self.stats.refine.add(self.watch.lap(), self.pairs.len() as u64);
        self.stats.collect.operations +=
            u64::from(self.job.measures_all) * self.pairs.len() as u64 * dim;
        if !self.pairs.is_empty() {
            (self.job.sink)(&self.pairs)?;
        }
        self.pairs.clear();
        self.stats.collect.time += self.watch.lap();
        Ok(())
    }

    fn report(&self, threads: usize) {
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
