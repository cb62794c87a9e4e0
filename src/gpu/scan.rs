//! The operands of `scan.wgsl` that change from search to search.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use crate::array::stretches;
use crate::cpu::select::Selector;
use crate::cpu::simd::{Isa, dispatch};
use crate::model::queries::Check;
use crate::model::segment::Part;
use crate::model::sketch::{BLOCK, WORDS};
use crate::stages::Job;

/// The most rows in a piece. However it is aligned, 32 threads of eight rows each cover it.
pub(super) const PIECE_ROWS: usize = 252;
/// The queries that one workgroup of the scan takes.
pub(super) const GROUP_QUERIES: usize = 512;

/// The `Piece` of `common.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Piece {
    code: u32,
    start: u32,
    end: u32,
    live: u32,
}

/// The `Sketch` of `scan.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Sketch {
    words: [[i8; 4]; WORDS],
    terms: [i32; 4],
}

/// The pieces of `runs`, which lie in the shard that starts at `first` and come with their buckets.
pub(super) fn pieces(
    part: &Part,
    first: usize,
    runs: impl Iterator<Item = (u32, Range<usize>)>,
) -> Vec<Piece> {
    let piece = |(code, rows): (u32, Range<usize>)| Piece {
        code,
        start: (rows.start - first) as u32,
        end: (rows.end - first) as u32,
        live: part.live_in(&rows) as u32,
    };
    (runs.flat_map(|(code, rows)| stretches(rows, PIECE_ROWS).map(move |rows| (code, rows))))
        .map(piece)
        .filter(|piece| piece.live > 0)
        .collect()
}

/// For each of `pieces`, whose shard starts at `first`, a bit for each of `queries` that meets it.
pub(super) fn chosen(
    isa: Isa,
    selector: &Selector<'_>,
    first: usize,
    pieces: &[Piece],
    queries: Range<usize>,
) -> Vec<u32> {
    // Enough to share the products of many cells.
    const TASK: usize = 256;
    let words = queries.len().div_ceil(32);
    let mut all = vec![0; words * pieces.len()];
    all.par_chunks_mut(TASK * words).zip(pieces.par_chunks(TASK)).for_each(|(out, pieces)| {
        let mut listing = selector.listing();
        dispatch!(isa, |simd| {
            for (out, piece) in out.chunks_exact_mut(words).zip(pieces) {
                let slots = first + piece.start as usize..first + piece.end as usize;
                let len = selector.list(simd, &mut listing, piece.code, &slots);
                let listed = listing.entries[..len].iter().map(|entry| (entry >> 16) as usize);
                for at in listed
                    .filter(|query| queries.contains(query))
                    .map(|query| query - queries.start)
                {
                    out[at / 32] |= 1 << (at % 32);
                }
            }
        });
    });
    all
}

/// The live bits of `slots`, in 32-bit words.
pub(super) fn live(part: &Part, slots: &Range<usize>) -> Vec<u32> {
    let blocks = &part.live()[slots.start / BLOCK..slots.end.div_ceil(BLOCK)];
    let word = |two: &[u16]| two.iter().rev().fold(0, |word, &half| word << 16 | u32::from(half));
    blocks.chunks(2).map(word).collect()
}

/// The first `depth` levels of the queries in `range`. A check costs the shader next to nothing, so levels
/// without one get one that loses no hit.
pub(super) fn sketches(
    Job { model, queries, .. }: Job<'_>,
    checks: &[Check],
    depth: usize,
    range: &Range<usize>,
) -> Vec<Sketch> {
    let mut all = Vec::with_capacity(depth * range.len());
    for (level, &weight) in model.sketcher.weights[..depth].iter().enumerate() {
        let checked = checks.iter().any(|check| check.depth == level + 1);
        all.extend(range.clone().map(|query| {
            let mut at = queries.sketches[level * queries.len() + query];
            if !checked {
                at.aim(queries.sketch_reach(model, query, level + 1));
            }
            let [tail, reach] = at.tail_reach.map(i32::from);
            Sketch { words: at.words, terms: [tail, reach, at.threshold, weight] }
        }));
    }
    all
}
