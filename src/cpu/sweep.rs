//! Score, scan and refine for one batch of queries and one segment.
//!
//! ```text
//! for each bucket:
//!     list the queries that meet it                             select.rs
//!     for each of its live rows and each listed query:
//!         drop the pair at the first check that it fails        scan.rs, deepen.rs
//!         drop it if its f32 distance is too large              refine.rs
//!         hand it to the sink
//! ```
//!
//! - The outer loop is over rows, so that sketches come from memory once a batch and not once a
//!   query.
//! - The first check takes a *strip* of 8 blocks, which stays in cache while all its queries pass
//!   by.
//! - Threads take short stretches of rows from one counter, since buckets differ much in their
//!   work.
//! - At a recall target, the same is then done for the second copy of the sketches.
//! - For k-NN, pairs leave with a bound or an estimate from their sketches, and are not refined
//!   here.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::ahead::Ahead;
use super::deepen::{Survivor, WAITING, deepen, thin};
use super::refine::Refiner;
use super::scan::{BlockQueries, Entry, Scan};
use super::select::{Listing, Selector};
use crate::Result;
use crate::model::queries::Check;
use crate::model::second::SecondCopy;
use crate::model::segment::{Part, lanes_of};
use crate::model::selection::{Lists, Selection};
use crate::model::sketch::{BLOCK, LEVEL};
use crate::simd::{Simd, dispatch};
use crate::stages::{Filter, Job, Output, Pair};

/// Blocks scanned together: with a tile of queries they stay in the first-level cache. Reasoned.
const STRIP: usize = 8;
/// The fewest (query, row) pairs worth waking another thread for. Reasoned.
const PAIRS_A_THREAD: usize = 100_000;
/// A row of a probed cell comes from memory, which takes as long as a shallow check for this many
/// queries. The source is not on record.
const QUERIES_A_FETCH: usize = 64;
/// Stretches of rows for each thread, so that a slow one holds nobody up. Reasoned.
const TASKS_A_THREAD: usize = 64;
/// Boxes that spare less than this share of a task's scan cost more than they save. The source
/// is not on record.
const FUTILE: f32 = 1.0 / 16.0;
/// The most tasks in a row that go without boxes. Reasoned.
const MOST_UNLISTED: usize = 15;

pub(super) fn sweep(job: Job<'_>, filter: Filter<'_>) -> Result<()> {
    sweep_part(job, filter, None)?;
    match (filter.selection, job.part.segment.second()) {
        (Selection::Lists(Lists { probed: Some(probed), is_last: true, .. }), Some(copy)) => {
            sweep_part(job, filter, Some(CopiesMet { copy, probed, rows: job.part }))
        }
        _ => Ok(()),
    }
}

/// The second copy of some `rows`, for queries that meet the `probed` cells themselves.
#[derive(Clone, Copy)]
struct CopiesMet<'a> {
    copy: &'a SecondCopy,
    probed: &'a Lists,
    rows: &'a Part,
}

impl CopiesMet<'_> {
    /// Keeps the copies whose row is live, and is not met at home.
    #[inline(always)]
    fn sift(self, block: &mut BlockQueries) {
        let first = block.number * BLOCK;
        let homes = &self.copy.homes[first..self.copy.homes.len().min(first + BLOCK)];
        block.retain(|query, lanes| {
            lanes_of(lanes).fold(0, |kept, lane| {
                let (slot, cell) = (homes[lane].slot as usize, homes[lane].cell as usize);
                let is_live = slot < self.copy.homes.len()
                    && (self.rows.len() == self.copy.homes.len() || self.rows.has(slot));
                kept | u16::from(is_live && !self.probed.has(query, cell)) << lane
            })
        });
    }
}

/// Sweeps the rows of `job`, or their `copies`.
fn sweep_part(job: Job<'_>, filter: Filter<'_>, copies: Option<CopiesMet<'_>>) -> Result<()> {
    let mut watch = job.monitor.stopwatch();
    let selector = match copies {
        Some(CopiesMet { copy, probed, .. }) => {
            Selector::of_lists(&copy.part, job.queries.len(), probed)
        }
        None => dispatch!(job.isa, |_simd| Selector::new(job, filter.selection)),
    };
    job.monitor.record(|stats| {
        stats.score.time += watch.lap();
        stats.score.operations += selector.additions() as u64;
    });

    let (rows, queries) = (job.part.segment.len(), job.queries.len());
    let (met, pairs) = match selector.rows_met() {
        Some(met) => (met, met * queries.max(QUERIES_A_FETCH)),
        None => (rows, rows * queries),
    };
    let threads = (pairs / PAIRS_A_THREAD).clamp(1, rayon::current_num_threads());
    let count = met.div_ceil(2 * STRIP * BLOCK).clamp(1, threads * TASKS_A_THREAD);
    let tasks = selector.tasks(rows.div_ceil(count).next_multiple_of(STRIP * BLOCK));
    let next = AtomicUsize::new(0);
    (0..threads).into_par_iter().with_max_len(1).try_for_each(|_| {
        let mut worker = Worker::new((job, copies), filter.checks, &selector);
        let outcome = std::iter::from_fn(|| tasks.get(next.fetch_add(1, Ordering::Relaxed)))
            .try_for_each(|slots| {
                dispatch!(job.isa, |simd| worker.run(simd, &selector, slots.clone()))
            });
        if outcome.is_err() {
            next.store(tasks.len(), Ordering::Relaxed);
        }
        worker.refiner.report(threads);
        outcome
    })
}

/// The multiply-adds of `check` for this number of `pairs` of a query and a block.
fn products(pairs: usize, check: &Check) -> u64 {
    (pairs * check.depth * LEVEL * BLOCK) as u64
}

/// One thread's scratch space.
struct Worker<'a> {
    /// With the part that is scanned; the refiner's has the rows.
    job: Job<'a>,
    copies: Option<CopiesMet<'a>>,
    checks: &'a [Check],
    scan: Scan<'a>,
    runs: Vec<(u32, Range<usize>)>,
    /// The tasks since boxes were last of use, and those still to be done without them.
    futile: usize,
    unlisted: usize,
    /// The queries that meet the current run, and the list of all queries.
    listing: Listing,
    all: Vec<Entry>,
    strip: Vec<BlockQueries>,
    spare: Vec<Entry>,
    waiting: Vec<Survivor>,
    refiner: Refiner<'a>,
}

impl<'a> Worker<'a> {
    fn new(
        (job, copies): (Job<'a>, Option<CopiesMet<'a>>),
        checks: &'a [Check],
        selector: &Selector<'a>,
    ) -> Self {
        let (room, part) = (selector.room(), selector.part);
        Self {
            job: Job { part, ..job },
            copies,
            checks,
            scan: Scan::new(job.model, &part.segment, job.queries),
            runs: Vec::new(),
            futile: 0,
            unlisted: 0,
            listing: selector.listing(),
            all: (0..room as Entry).map(|query| query << 16 | 0xffff).collect(),
            strip: (0..STRIP).map(|_| BlockQueries::new(room)).collect(),
            spare: vec![0; room],
            waiting: Vec::with_capacity(WAITING),
            refiner: Refiner::new(job),
        }
    }

    #[inline(always)]
    fn run(&mut self, simd: impl Simd, selector: &Selector<'_>, slots: Range<usize>) -> Result<()> {
        if self.unlisted > 0 {
            self.unlisted -= 1;
            self.scan_for_all(simd, slots, 0..0)?;
        } else {
            let spared = self.scan_listed(simd, selector, slots)?;
            // Boxes only rule out rows that are no hits. Where they rule out next to none, they are
            // left out for a stretch of tasks that doubles each time.
            let futile = selector.by_piece() && !self.job.output.is_rough() && spared < FUTILE;
            self.unlisted = if futile { self.futile.min(MOST_UNLISTED) } else { 0 };
            self.futile = if futile { self.futile + 1 + self.unlisted } else { 0 };
        }
        self.deepen(simd)?;
        self.refiner.flush(simd)
    }

    /// Scans each run of `slots` for its own queries, and returns about the share that this spared.
    #[inline(always)]
    fn scan_listed(
        &mut self,
        simd: impl Simd,
        selector: &Selector<'_>,
        slots: Range<usize>,
    ) -> Result<f32> {
        let (count, mut met) = (self.job.queries.len(), 0);
        let mut runs = std::mem::take(&mut self.runs);
        selector.runs(slots, &mut runs);
        // Neighbouring runs that all queries meet are scanned as one, so that the blocks that they
        // share are scanned once. That waits until the next rows to fetch are known.
        let mut everyone = 0..0;
        for (at, (bucket, slots)) in runs.iter().enumerate() {
            let listed = selector.list(simd, &mut self.listing, *bucket, slots);
            self.refiner.stats.score.time += self.refiner.watch.lap();
            met += listed;
            if listed == 0 {
                continue;
            }
            if listed == count && slots.start == everyone.end {
                everyone.end = slots.end;
                continue;
            }
            if !everyone.is_empty() {
                self.scan_for_all(simd, everyone, slots.clone())?;
            }
            everyone = if listed == count { slots.start } else { slots.end }..slots.end;
            if listed < count {
                let next = runs.get(at + 1).map_or(0..0, |(_, slots)| slots.clone());
                self.scan(simd, slots.clone(), next, listed)?;
            }
        }
        self.scan_for_all(simd, everyone, 0..0)?;
        self.runs = runs;
        self.refiner.stats.score.operations += self.listing.take_operations() as u64;
        Ok(1.0 - met as f32 / (count * self.runs.len()).max(1) as f32)
    }

    #[inline(always)]
    fn scan_for_all(
        &mut self,
        simd: impl Simd,
        slots: Range<usize>,
        next: Range<usize>,
    ) -> Result<()> {
        std::mem::swap(&mut self.listing.entries, &mut self.all);
        let outcome = self.scan(simd, slots, next, self.job.queries.len());
        std::mem::swap(&mut self.listing.entries, &mut self.all);
        outcome
    }

    /// Scans `slots` for the first `listed` queries of the list, and fetches the start of `next`.
    #[inline(never)]
    fn scan(
        &mut self,
        simd: impl Simd,
        slots: Range<usize>,
        next: Range<usize>,
        listed: usize,
    ) -> Result<()> {
        let (Job { part, monitor, .. }, first) = (self.job, &self.checks[0]);
        part.segment.check_sketches(slots.clone());
        let mut blocks = part.live_blocks(&slots).peekable();
        simd.enter(
            #[inline(always)]
            || {
                while blocks.peek().is_some() {
                    monitor.check()?;
                    let (mut filled, stats) = (0, &mut self.refiner.stats);
                    for (block, (number, lanes)) in self.strip.iter_mut().zip(&mut blocks) {
                        (block.number, block.lanes) = (number, lanes);
                        stats.score.survivors += u64::from(lanes.count_ones()) * listed as u64;
                        filled += 1;
                    }
                    stats.scan.operations += products(filled * listed, first);
                    let soon = blocks.peek().map_or(next.clone(), |(at, _)| at * BLOCK..slots.end);
                    let soon = soon.start / BLOCK
                        ..soon.end.div_ceil(BLOCK).min(soon.start / BLOCK + STRIP);
                    let list = (&self.listing.entries[..], listed);
                    self.scan.check(
                        simd,
                        first.depth,
                        list,
                        &mut self.strip[..filled],
                        Ahead::new(soon),
                    );
                    for block in 0..filled {
                        if self.strip[block].len > 0 {
                            self.follow(simd, block)?;
                        }
                    }
                    self.refiner.stats.scan.time += self.refiner.watch.lap();
                }
                Ok(())
            },
        )
    }

    /// Sees the survivors of one block of the strip through the later checks.
    #[inline(always)]
    fn follow(&mut self, simd: impl Simd, block: usize) -> Result<()> {
        // Bounds come from the list of survivors, so there the last check is always left to it.
        let bounded = self.job.output.is_rough();
        let (own, tiled) =
            (&mut self.strip[block], &self.checks[..self.checks.len() - usize::from(bounded)]);
        let operations = &mut self.refiner.stats.scan.operations;
        let done = thin(simd, self.scan, tiled, (own, &mut self.spare), operations);
        self.copies.filter(|_| own.len > 0).inspect(|copies| copies.sift(own));
        let (number, len) = (own.number, own.len);
        if let Some(next) = self.checks.get(done).filter(|_| len > 0) {
            self.scan.prefetch(simd, self.checks[done - 1].depth..next.depth, number);
        }
        for at in 0..len {
            let survivor = Survivor { block: number as u32, entry: self.strip[block].entries[at] };
            if bounded || done < self.checks.len() {
                self.waiting.push(survivor);
                if self.waiting.len() == WAITING {
                    self.deepen(simd)?;
                }
            } else {
                push_pairs((&mut self.refiner.pairs, self.copies), survivor, |_| 0.0);
                self.refiner.flush_if_full(simd)?;
            }
        }
        Ok(())
    }

    /// Turns the survivors that wait into pairs.
    #[inline(always)]
    fn deepen(&mut self, simd: impl Simd) -> Result<()> {
        let (Job { model, queries, output, .. }, scan) = (self.job, self.scan);
        let copies = self.copies;
        let later = &self.checks[usize::from(self.checks.len() > 1)..];
        let (pairs, depth) = (&mut self.refiner.pairs, later[later.len() - 1].depth);
        self.refiner.stats.scan.operations += simd.enter(
            #[inline(always)]
            || {
                deepen(
                    simd,
                    scan,
                    later,
                    &self.waiting,
                    #[inline(always)]
                    |survivor, sums| {
                        let pair @ (query, _) = (survivor.query(), survivor.block as usize);
                        let squares = match output {
                            Output::Bounded => scan.distances(
                                simd,
                                depth,
                                pair,
                                sums,
                                queries.least_square(model, query, depth),
                            ),
                            Output::Estimated { apart } => scan.distances(
                                simd,
                                depth,
                                pair,
                                sums,
                                queries.likely_square(model, query, depth, apart),
                            ),
                            _ => return push_pairs((pairs, copies), survivor, |_| 0.0),
                        };
                        // The bits of floats that are not negative sort as the floats do.
                        let outer = queries.reaches[query].outer.to_bits() as i32;
                        let near =
                            simd.below(&bytemuck::cast(squares), &[-1; BLOCK], &[outer; BLOCK]);
                        let near = if outer == f32::MAX.to_bits() as i32 { u16::MAX } else { near };
                        let entry = survivor.entry & (0xffff_0000 | Entry::from(near));
                        push_pairs((pairs, copies), Survivor { entry, ..survivor }, |row| {
                            squares[row]
                        });
                    },
                )
            },
        );
        self.waiting.clear();
        self.refiner.flush_if_full(simd)
    }
}

/// Adds a pair for each row of `survivor`, with `square(lane)`.
#[inline(always)]
fn push_pairs(
    (pairs, copies): (&mut Vec<Pair>, Option<CopiesMet<'_>>),
    survivor: Survivor,
    square: impl Fn(usize) -> f32,
) {
    for lane in lanes_of(survivor.entry as u16) {
        let slot = survivor.block as usize * BLOCK + lane;
        let slot = copies.map_or(slot, |at| at.copy.homes.unchecked()[slot].slot as usize);
        pairs.push(Pair { square: square(lane), ..Pair::new(survivor.query(), slot) });
    }
}
