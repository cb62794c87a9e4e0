//! Hamming distances from a batch of queries to all live rows.
//!
//! ```text
//! for each query and each row:
//!     distance = sum over the words of the set bits in (query's word xor row's word)
//!     keep the pair if distance <= query's limit
//! ```
//!
//! A few queries take that loop as it is. For more, a strip of rows is first turned on its side, so
//! that one vector holds the same *column* of many rows and no sum runs across lanes. That pass
//! only says which rows may be near, and the plain loop measures those.
//!
//! - Where vectors can count bits (VPOPCNTDQ, NEON), a column is a 32-bit word.
//! - AVX2 cannot, so there a column is four bits. One shuffle looks up 32 of them in a table of
//!   their distances from the query's four bits.
//! - A strip is small enough to stay in cache while all queries pass by.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;

use crate::Result;
use crate::array::stretches;
use crate::model::segment::lanes_of;
use crate::simd::{Aligned, LANES, Lanes, Simd, dispatch};
use crate::stages::{Comparison, Pair};

/// Rows whose sums fill the registers. Reasoned.
const GROUP: usize = 256;
/// The bytes of a strip on its side, which stay in the first-level cache. Reasoned.
const STRIP_BYTES: usize = 16 << 10;
/// Fewer queries do not repay turning the rows. The source is not on record.
const FEW: usize = 24;
/// The bytes of a code whose distance is summed in bytes. Only 256 of 256 bits saturate.
const RUN: usize = 32;
/// The fewest bytes of pairs worth waking another thread for. Reasoned.
const BYTES_A_THREAD: usize = 1 << 20;

/// For each four bits of a query, their distance from each four bits, twice over.
static TABLES: Aligned<[[u8; 32]; 16]> = {
    let (mut tables, mut at) = ([[0; 32]; 16], 0usize);
    while at < 16 * 32 {
        tables[at / 32][at % 32] = ((at / 32) ^ (at % 16)).count_ones() as u8;
        at += 1;
    }
    Aligned(tables)
};

/// The bits in which two codes differ.
#[inline(always)]
pub(crate) fn differing(a: &[u8], b: &[u8]) -> u32 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut sum = 0;
    for (&a, &b) in a.iter().zip(b) {
        // Left to itself the compiler vectorises this, which is slower for so few words.
        sum = std::hint::black_box(
            sum + (u64::from_ne_bytes(a) ^ u64::from_ne_bytes(b)).count_ones(),
        );
    }
    a_rest.iter().zip(b_rest).fold(sum, |sum, (a, b)| sum + (a ^ b).count_ones())
}

pub(super) fn compare(job: Comparison<'_>) -> Result<()> {
    let (rows, width, count) =
        (job.part.segment.len(), job.part.segment.rows.dim, job.limits.len());
    let threads = (rows * width * count / BYTES_A_THREAD).clamp(1, rayon::current_num_threads());
    let strip = (STRIP_BYTES / (2 * width * GROUP)).max(1) * GROUP;
    let strips = rows.div_ceil(strip);
    // With few strips, threads share out the queries too.
    let groups =
        Vec::from_iter(stretches(0..count, count.div_ceil(threads.div_ceil(strips)).max(1)));
    let (next, mut watch) = (AtomicUsize::new(0), job.monitor.stopwatch());
    let outcome = (0..threads).into_par_iter().with_max_len(1).try_for_each(|_| {
        let mut worker = Worker { job, pairs: Vec::new(), nibbles: Vec::new(), words: Vec::new() };
        let tasks = std::iter::repeat_with(|| next.fetch_add(1, Relaxed));
        tasks.take_while(|&task| task < strips * groups.len()).try_for_each(|task| {
            let (first, queries) =
                (task / groups.len() * strip, groups[task % groups.len()].clone());
            let outcome = job
                .monitor
                .check()
                .and_then(|()| worker.run(first..rows.min(first + strip), queries));
            outcome.inspect_err(|_| next.store(usize::MAX / 2, Relaxed))
        })
    });
    job.monitor.record(|stats| {
        stats.score.survivors += (job.part.len() * count) as u64;
        stats.scan.time += watch.lap();
    });
    outcome
}

/// One thread's scratch space.
struct Worker<'a> {
    job: Comparison<'a>,
    pairs: Vec<Pair>,
    /// For each group of the strip, each column of its rows.
    nibbles: Vec<Aligned<[[u8; 32]; GROUP / 32]>>,
    words: Vec<Aligned<[Lanes<u32>; GROUP / LANES]>>,
}

impl Worker<'_> {
    fn run(&mut self, slots: Range<usize>, queries: Range<usize>) -> Result<()> {
        let Comparison { part, isa, .. } = self.job;
        if !part.has_live(&slots) {
            return Ok(());
        }
        let (codes, width) = (part.segment.rows.some(slots.clone()).bytes, part.segment.rows.dim);
        dispatch!(isa, |simd| {
            if queries.len() < FEW {
                self.each_query(slots, queries, |_, _, _, _| [u16::MAX; GROUP / LANES])
            } else if simd.counts_bits_by_table() {
                self.turn_nibbles(codes, width);
                self.each_query(
                    slots,
                    queries,
                    #[inline(always)]
                    |own, group, query, limit| {
                        by_table(simd, &own.nibbles[group * 2 * width..], query, limit)
                    },
                )
            } else {
                self.turn_words(codes, width);
                simd.counting_bits(
                    #[inline(always)]
                    || {
                        self.each_query(
                            slots,
                            queries,
                            #[inline(always)]
                            |own, group, query, limit| {
                                by_words(
                                    simd,
                                    &own.words[group * width.div_ceil(4)..],
                                    query,
                                    limit,
                                )
                            },
                        )
                    },
                )
            }
        })
    }

    /// Measures the live rows that `near(self, group, query, limit)` lets through.
    #[inline(always)]
    fn each_query(
        &mut self,
        slots: Range<usize>,
        queries: Range<usize>,
        near: impl Fn(&Self, usize, &[u8], u32) -> [u16; GROUP / LANES],
    ) -> Result<()> {
        let Comparison { part, limits, sink, .. } = self.job;
        let (rows, width) = (part.segment.rows.unchecked().bytes, part.segment.rows.dim);
        for query in queries {
            let (code, limit) =
                (&self.job.queries[query * width..][..width], limits[query].load(Relaxed));
            for (group, first) in slots.clone().step_by(GROUP).enumerate() {
                let masks = near(self, group, code, limit);
                if bytemuck::cast::<_, [u64; 4]>(masks) == [0; 4] {
                    continue;
                }
                for (block, (mask, live)) in
                    masks.iter().zip(&part.live()[first / LANES..]).enumerate()
                {
                    for slot in lanes_of(mask & live).map(|lane| first + block * LANES + lane) {
                        let distance = differing(code, &rows[slot * width..][..width]);
                        if distance <= limit {
                            self.pairs
                                .push(Pair { square: distance as f32, ..Pair::new(query, slot) });
                        }
                    }
                }
            }
            if self.pairs.len() >= 128 {
                sink(&self.pairs)?;
                self.pairs.clear();
            }
        }
        let outcome = if self.pairs.is_empty() { Ok(()) } else { sink(&self.pairs) };
        self.pairs.clear();
        outcome
    }

    #[inline(always)]
    fn turn_nibbles(&mut self, codes: &[u8], width: usize) {
        self.nibbles.resize(codes.len().div_ceil(width * GROUP) * 2 * width, Aligned([[0; 32]; _]));
        for (columns, codes) in self.nibbles.chunks_mut(2 * width).zip(codes.chunks(width * GROUP))
        {
            for (byte, [low, high]) in columns.as_chunks_mut().0.iter_mut().enumerate() {
                let (low, high) = (low.0.as_flattened_mut(), high.0.as_flattened_mut());
                low.iter_mut()
                    .zip(codes[byte..].iter().step_by(width))
                    .for_each(|(out, &byte)| *out = byte);
                low.iter_mut()
                    .zip(high)
                    .for_each(|(low, high)| (*low, *high) = (*low & 15, *low >> 4));
            }
        }
    }

    #[inline(always)]
    fn turn_words(&mut self, codes: &[u8], width: usize) {
        let words = width.div_ceil(4);
        self.words.resize(codes.len().div_ceil(width * GROUP) * words, Aligned([[0; LANES]; _]));
        for (row, code) in codes.chunks_exact(width).enumerate() {
            for (columns, word) in self.words[row / GROUP * words..].iter_mut().zip(words_of(code))
            {
                columns.0.as_flattened_mut()[row % GROUP] = word;
            }
        }
    }
}

/// A code in words, the last one padded with zeros.
#[inline(always)]
pub(crate) fn words_of(code: &[u8]) -> impl Iterator<Item = u32> {
    let (whole, rest) = code.as_chunks::<4>();
    let last = (!rest.is_empty())
        .then(|| rest.iter().rev().fold(0, |word, &byte| word << 8 | u32::from(byte)));
    whole.iter().map(|&word| u32::from_le_bytes(word)).chain(last)
}

/// The rows of a group that are within `limit`, 64 at a time.
#[inline(always)]
fn by_words(
    simd: impl Simd,
    columns: &[Aligned<[Lanes<u32>; GROUP / LANES]>],
    query: &[u8],
    limit: u32,
) -> [u16; GROUP / LANES] {
    let (mut masks, limit) = ([0; GROUP / LANES], [limit.min(1 << 30) as i32; LANES]);
    for (quarter, masks) in masks.as_chunks_mut::<4>().0.iter_mut().enumerate() {
        let mut sums = [[0; LANES]; 4];
        for (column, word) in columns.iter().zip(words_of(query)) {
            let rows = column.0[4 * quarter..][..4].as_flattened();
            for (sum, row) in sums.as_flattened_mut().iter_mut().zip(rows) {
                *sum += (row ^ word).count_ones() as i32;
            }
        }
        for (mask, sums) in masks.iter_mut().zip(&sums) {
            *mask = simd.below(sums, &[-1; LANES], &limit);
        }
    }
    masks
}

/// The same by tables. Sums saturate, which can only let more rows through.
#[inline(always)]
fn by_table(
    simd: impl Simd,
    columns: &[Aligned<[[u8; 32]; GROUP / 32]>],
    query: &[u8],
    limit: u32,
) -> [u16; GROUP / LANES] {
    let mut masks = [0u32; GROUP / 32];
    if query.len() <= RUN {
        for (mask, sums) in masks.iter_mut().zip(run_of(simd, columns, query)) {
            *mask = simd.at_most(sums, limit.min(255) as u8);
        }
        return bytemuck::cast(masks);
    }
    let mut totals = [[0u16; 32]; GROUP / 32];
    for (columns, query) in columns.chunks(2 * RUN).zip(query.chunks(RUN)) {
        let sums = run_of(simd, columns, query);
        for (total, &sum) in totals.as_flattened_mut().iter_mut().zip(sums.as_flattened()) {
            *total = total.saturating_add(sum.into());
        }
    }
    for (mask, totals) in masks.iter_mut().zip(&totals) {
        let mut excess = [0; 32];
        for (out, total) in excess.iter_mut().zip(totals) {
            *out = total.saturating_sub(limit.min(65_535) as u16).min(1) as u8;
        }
        *mask = simd.at_most(excess, 0);
    }
    bytemuck::cast(masks)
}

#[inline(always)]
fn run_of(
    simd: impl Simd,
    columns: &[Aligned<[[u8; 32]; GROUP / 32]>],
    query: &[u8],
) -> [[u8; 32]; GROUP / 32] {
    let mut sums = [[0; 32]; GROUP / 32];
    for ([low, high], &byte) in columns.as_chunks().0.iter().zip(query) {
        let tables = [&TABLES.0[usize::from(byte & 15)], &TABLES.0[usize::from(byte >> 4)]];
        for (at, sums) in sums.iter_mut().enumerate() {
            *sums = simd.add_looked_up(*sums, tables, [&low.0[at], &high.0[at]]);
        }
    }
    sums
}
