//! Samples of the scan's work, for the planner.
//!
//! ```text
//! for some evenly spaced blocks, and up to 16 of the queries that meet each:
//!     for each depth at which a check may stand, and each row of the block:
//!         ratio = (distance of the sketches - row's error) / query's exact reach
//! ```
//!
//! - A check that lets a share `s` of the reach through passes the rows whose ratio is at most `s`.
//!   So one sample prices every set of checks and every share, and no search has to be tried.
//! - A ratio takes one byte, so the planner compares the 16 rows of a block at once.
//! - Once no row of a block is within reach, its deeper levels are left out.

use std::ops::Range;

use rayon::prelude::*;

use super::scan::Scan;
use super::select::{Listing, Selector};
use crate::model::selection::Selection;
use crate::model::sketch::BLOCK;
use crate::simd::{Simd, dispatch};
use crate::stages::{BlockSample, EDGE, Job, MAX_CHECKS, Pair, Ratios};

/// The queries taken for each block that is looked at. Reasoned.
const QUERIES_A_BLOCK: usize = 16;

pub(crate) fn sample(
    job: Job<'_>,
    selection: &Selection,
    depths: &[usize],
    blocks: usize,
) -> Vec<BlockSample> {
    let segment = &*job.part.segment;
    let selector = dispatch!(job.isa, |_simd| Selector::new(job, selection));
    let blocks = segment.blocks().min(blocks);
    let meet = |listing: &mut Listing, turn: usize| {
        let block = (2 * turn + 1) * segment.blocks() / (2 * blocks);
        let mut samples = Vec::with_capacity(QUERIES_A_BLOCK);
        dispatch!(job.isa, |simd| {
            let slot = block * BLOCK;
            let len = selector.list(simd, listing, segment.bucket_of(slot), &(slot..slot + 1));
            let list = &listing.entries[..len];
            let taken = list.len().min(QUERIES_A_BLOCK);
            for at in 0..taken {
                let query = (list[(at * list.len() / taken + turn) % list.len()] >> 16) as usize;
                samples.push(BlockSample {
                    weight: list.len() as f64 / (taken * blocks * job.queries.len()) as f64,
                    ratios: of_job(simd, job, depths, query, block),
                });
            }
        });
        samples
    };
    (0..blocks).into_par_iter().map_init(|| selector.listing(), meet).flatten_iter().collect()
}

/// The runs of live rows that share their queries under `selection`, with the number of those.
pub(crate) fn listed(job: Job<'_>, selection: &Selection) -> Vec<(Range<usize>, usize)> {
    let selector = dispatch!(job.isa, |_simd| Selector::new(job, selection));
    let count = |listing: &mut Listing, slots: Range<usize>| {
        let (mut runs, mut counted) = (Vec::new(), Vec::new());
        selector.runs(slots, &mut runs);
        dispatch!(job.isa, |simd| {
            for (bucket, slots) in runs {
                counted.push((slots.clone(), selector.list(simd, listing, bucket, &slots)));
            }
        });
        counted
    };
    selector
        .tasks(1 << 14)
        .into_par_iter()
        .map_init(|| selector.listing(), count)
        .flatten_iter()
        .collect()
}

pub(crate) fn ratios(job: Job<'_>, depths: &[usize], pairs: &[Pair]) -> Vec<[u8; MAX_CHECKS]> {
    let of = |pair: &Pair| {
        let (query, slot) = (pair.query as usize, pair.slot as usize);
        dispatch!(job.isa, |simd| of_job(simd, job, depths, query, slot / BLOCK))
            .map(|rows| rows[slot % BLOCK])
    };
    pairs.par_iter().map(of).collect()
}

#[inline(always)]
fn of_job(
    simd: impl Simd,
    Job { model, part, queries, .. }: Job<'_>,
    depths: &[usize],
    query: usize,
    block: usize,
) -> [Ratios; MAX_CHECKS] {
    part.segment.check_sketches(block * BLOCK..(block + 1) * BLOCK);
    let reach = |depth: usize| queries.sketch_reach(model, query, depth);
    block_ratios(simd, Scan::new(model, &part.segment, queries), depths, (query, block), reach)
}

/// The ratios of `block` for `query` at each of `depths`, until no row is within its `reach` there.
#[inline(always)]
pub(super) fn block_ratios(
    simd: impl Simd,
    scan: Scan<'_>,
    depths: &[usize],
    (query, block): (usize, usize),
    reach: impl Fn(usize) -> f64,
) -> [Ratios; MAX_CHECKS] {
    let (mut ratios, mut next) = ([[u8::MAX; BLOCK]; MAX_CHECKS], 0);
    scan.measure(
        simd,
        query,
        block,
        #[inline(always)]
        |level, reaches| {
            if depths[next] != level + 1 {
                return true;
            }
            let by = f32::from(EDGE) / reach(level + 1) as f32;
            ratios[next] = reaches.map(|reach| (reach * by).ceil() as u8);
            next += 1;
            ratios[next - 1].iter().any(|&ratio| ratio <= EDGE)
        },
    );
    ratios
}
