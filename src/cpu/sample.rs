//! Samples of the scan's work, for the planner.

use rayon::prelude::*;

use super::scan::Scan;
use super::score::Tables;
use super::simd::{Isa, Simd, dispatch};
use crate::model::selection::Selection;
use crate::model::sketch::BLOCK;
use crate::stages::{BlockSample, EDGE, Job, MAX_STOPS, Pair, Ratios};

/// The queries taken for each block that is looked at.
const QUERIES_A_BLOCK: usize = 16;

pub(super) fn sample(
    isa: Isa,
    job: Job<'_>,
    selection: &Selection,
    stops: &[usize],
    blocks: usize,
) -> Vec<BlockSample> {
    let segment = &*job.part.segment;
    let Selection::Signs { costs, windows } = selection;
    let tables = dispatch!(isa, |_simd| Tables::new(costs, windows));
    let blocks = segment.blocks().min(blocks);
    let meet = |list: &mut Vec<u32>, turn: usize| {
        let block = (2 * turn + 1) * segment.blocks() / (2 * blocks);
        let mut samples = Vec::with_capacity(QUERIES_A_BLOCK);
        dispatch!(isa, |simd| {
            let list = tables.queries(simd, segment.code_of(block * BLOCK), list, &[]);
            let taken = list.len().min(QUERIES_A_BLOCK);
            for at in 0..taken {
                let query = (list[(at * list.len() / taken + turn) % list.len()] >> 16) as usize;
                samples.push(BlockSample {
                    pair: Pair::new(query, block * BLOCK),
                    weight: list.len() as f64 / (taken * blocks * job.queries.len()) as f64,
                    ratios: block_ratios(simd, job, stops, query, block),
                });
            }
        });
        samples
    };
    (0..blocks).into_par_iter().map_init(|| vec![0; tables.room()], meet).flatten_iter().collect()
}

pub(super) fn ratios(
    isa: Isa,
    job: Job<'_>,
    stops: &[usize],
    pairs: &[Pair],
) -> Vec<[u8; MAX_STOPS]> {
    let of = |pair: &Pair| {
        let (query, slot) = (pair.query as usize, pair.slot as usize);
        dispatch!(isa, |simd| block_ratios(simd, job, stops, query, slot / BLOCK))
            .map(|rows| rows[slot % BLOCK])
    };
    pairs.par_iter().map(of).collect()
}

/// The ratios of `block` for `query` at each of `stops`, until no row is within reach.
#[inline(always)]
fn block_ratios(
    simd: impl Simd,
    Job { model, part, queries, .. }: Job<'_>,
    stops: &[usize],
    query: usize,
    block: usize,
) -> [Ratios; MAX_STOPS] {
    let (mut ratios, mut stop) = ([[u8::MAX; BLOCK]; MAX_STOPS], 0);
    Scan::new(model, &part.segment, queries).measure(
        simd,
        query,
        block,
        #[inline(always)]
        |level, reaches| {
            if stops[stop] != level + 1 {
                return true;
            }
            let by = f32::from(EDGE) / queries.sketch_reach(model, query, level + 1) as f32;
            ratios[stop] = reaches.map(|reach| (reach * by).ceil() as u8);
            stop += 1;
            ratios[stop - 1].iter().any(|&ratio| ratio <= EDGE)
        },
    );
    ratios
}
