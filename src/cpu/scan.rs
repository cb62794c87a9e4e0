//! The sketch scan: an int8 matrix product with a comparison at its end. One check is:
//!
//! ```text
//! for each listed query and each row:
//!     sum = 0
//!     for each level down to the check's depth:
//!         sum += weight[level] * (query's 32 bytes · row's 32 bytes)
//!     sum += query's tail * row's tail + query's reach * row's error
//!     keep the pair if sum - row's bias > query's threshold
//! ```
//!
//! That says "the sketches are within reach of each other", with all squares moved into the bias
//! and the threshold; `docs/exactness.md` derives it.
//!
//! - A slab has the same four bytes of 16 rows side by side, so each row's sum stays in its own
//!   vector lane.
//! - A *tile* of up to 8 queries meets one or two blocks at once, so that each load serves many
//!   products and the sums stay in registers.
//! - A comparison gives a mask of 16 rows. Lists are compacted by those masks without a branch,
//!   since which pairs survive cannot be predicted.
//! - The next blocks are fetched between tiles, so that the scan does not wait for memory.

use std::ops::Range;

use bytemuck::Zeroable;

use super::ahead::Ahead;
use crate::model::Model;
use crate::model::queries::Queries;
use crate::model::segment::Segment;
use crate::model::sketch::{BLOCK, Sketch, Slab, WORDS};
use crate::simd::{LANES, Lanes, Simd};

/// A query in the high 16 bits, and the rows of a block still in play for it in the low 16.
pub(crate) type Entry = u32;

/// The first [`LANES`] queries, each with all rows of a block in play.
#[inline(always)]
pub(super) fn first_entries() -> Lanes<Entry> {
    std::array::from_fn(|at| (at as Entry) << 16 | 0xffff)
}

/// Writes the `entries` of `mask` to the front of `out`, which has room for all, and counts them.
#[inline(always)]
pub(super) fn append(
    simd: impl Simd,
    entries: &Lanes<Entry>,
    mask: u16,
    out: &mut [Entry],
) -> usize {
    simd.pack(entries, mask, &mut out.as_chunks_mut().0[0]);
    mask.count_ones() as usize
}

/// A block of rows with the queries that have survived against it.
pub(super) struct BlockQueries {
    pub number: usize,
    /// The rows to consider.
    pub lanes: u16,
    /// Room for every query of the batch; the first `len` entries count.
    pub entries: Vec<Entry>,
    pub len: usize,
    /// The rows that passed for each entry of the list being checked.
    passed: Vec<u16>,
}

impl BlockQueries {
    /// For lists of up to `room` entries, a multiple of [`LANES`].
    pub fn new(room: usize) -> Self {
        Self { number: 0, lanes: 0, entries: vec![0; room], len: 0, passed: vec![0; room] }
    }

    /// Keeps only the rows in `lanes(query)`, from the last query back until that gives none.
    #[inline(always)]
    pub fn trim(&mut self, lanes: impl Fn(usize) -> Option<u16>) {
        for at in (0..self.len).rev() {
            let Some(lanes) = lanes((self.entries[at] >> 16) as usize) else { break };
            self.entries[at] &= 0xffff_0000 | Entry::from(lanes);
            if self.entries[at] as u16 == 0 {
                self.len -= 1;
                self.entries[at] = self.entries[self.len];
            }
        }
    }

    /// Keeps for each query the rows that `keep(query, rows)` gives.
    #[inline(always)]
    pub fn retain(&mut self, keep: impl Fn(usize, u16) -> u16) {
        let mut kept = 0;
        for at in 0..self.len {
            let entry = self.entries[at];
            let lanes = keep((entry >> 16) as usize, entry as u16);
            self.entries[kept] = entry & 0xffff_0000 | Entry::from(lanes);
            kept += usize::from(lanes != 0);
        }
        self.len = kept;
    }

    /// Keeps those of the first `len` entries of `list` that have a row left. There is no branch:
    /// which queries survive cannot be predicted.
    #[inline(always)]
    fn sift(&mut self, simd: impl Simd, list: &[Entry], len: usize) {
        let (mut kept, keep) = (0, 0xffff_0000 | Entry::from(self.lanes));
        let both = list.as_chunks::<LANES>().0.iter().zip(self.passed.as_chunks::<LANES>().0);
        for (left, (entries, passed)) in (1..len + 1).rev().step_by(LANES).zip(both) {
            let mut entries = *entries;
            for at in 0..LANES {
                entries[at] &= keep & (0xffff_0000 | Entry::from(passed[at]));
            }
            let listed = ((1u32 << left.min(LANES)) - 1) as u16;
            kept +=
                append(simd, &entries, simd.alive(&entries) & listed, &mut self.entries[kept..]);
        }
        self.len = kept;
    }
}

/// `array::map` would do, but it is not always inlined.
#[inline(always)]
pub(super) fn picked<'a, T, const N: usize>(all: &'a [T], positions: &[usize; N]) -> [&'a T; N] {
    let mut picked = [&all[positions[0]]; N];
    for at in 1..N {
        picked[at] = &all[positions[at]];
    }
    picked
}

/// The two operands of the scan.
#[derive(Clone, Copy)]
pub(crate) struct Scan<'a> {
    slabs: &'a [Slab],
    blocks: usize,
    sketches: &'a [Sketch],
    queries: usize,
    pub(super) weights: &'a [i32],
}

impl<'a> Scan<'a> {
    /// The caller has the segment check the sketches that it scans.
    pub fn new(model: &'a Model, segment: &'a Segment, queries: &'a Queries<'_>) -> Self {
        Self::of(
            &model.sketcher.weights,
            segment.slabs.unchecked(),
            segment.blocks(),
            &queries.sketches,
            queries.len(),
        )
    }

    /// For `slabs` with this number of `blocks` in a level, and `sketches` with this number of
    /// `queries`.
    #[inline(always)]
    pub fn of(
        weights: &'a [i32],
        slabs: &'a [Slab],
        blocks: usize,
        sketches: &'a [Sketch],
        queries: usize,
    ) -> Self {
        Self { slabs, blocks, sketches, queries, weights }
    }

    /// The last level of `block` at `depth`.
    #[inline(always)]
    pub fn slab(self, depth: usize, block: usize) -> &'a Slab {
        &self.level(depth - 1).0[block]
    }

    /// Checks the first `len` entries of `list` against each of `blocks` at `depth` levels, and
    /// leaves each block its survivors. It is a function of its own for each instruction set, so
    /// that the sums keep the registers.
    #[inline(always)]
    pub(super) fn check<S: Simd>(
        self,
        simd: S,
        depth: usize,
        (list, len): (&[Entry], usize),
        blocks: &mut [BlockQueries],
        mut ahead: Ahead<'_>,
    ) {
        let tiles = len.div_ceil(S::TILE) * blocks.len().div_ceil(1 + usize::from(S::PAIRED));
        ahead.spread(depth, tiles);
        simd.enter(
            #[inline(always)]
            || self.all_tiles(simd, depth, &list[..len], blocks, &mut ahead),
        );
        for block in blocks {
            block.sift(simd, list, len);
        }
    }

    #[inline(always)]
    fn all_tiles<S: Simd>(
        self,
        simd: S,
        depth: usize,
        list: &[Entry],
        blocks: &mut [BlockQueries],
        ahead: &mut Ahead<'_>,
    ) {
        let done = match S::TILE {
            8 => self.tiles::<S, 8>(simd, depth, list, 0, blocks, ahead),
            6 => self.tiles::<S, 6>(simd, depth, list, 0, blocks, ahead),
            _ => 0,
        };
        let done = self.tiles::<S, 3>(simd, depth, list, done, blocks, ahead);
        self.tiles::<S, 1>(simd, depth, list, done, blocks, ahead);
    }

    /// Checks whole tiles of `N` entries from `first` on, and returns where they end.
    #[inline(always)]
    fn tiles<S: Simd, const N: usize>(
        self,
        simd: S,
        depth: usize,
        list: &[Entry],
        mut first: usize,
        blocks: &mut [BlockQueries],
        ahead: &mut Ahead<'_>,
    ) -> usize {
        for tile in list[first..].as_chunks::<N>().0 {
            let mut queries = [0; N];
            for at in 0..N {
                queries[at] = (tile[at] >> 16) as usize;
            }
            let (pairs, odd) =
                if S::PAIRED { blocks.as_chunks_mut::<2>() } else { (&mut [][..], &mut *blocks) };
            for pair in pairs {
                ahead.step(simd, self, depth);
                self.tile(simd, depth, &queries, first, pair);
            }
            for block in odd {
                ahead.step(simd, self, depth);
                self.tile(simd, depth, &queries, first, std::array::from_mut(block));
            }
            first += N;
        }
        first
    }

    #[inline(always)]
    fn tile<S: Simd, const N: usize, const B: usize>(
        self,
        simd: S,
        depth: usize,
        queries: &[usize; N],
        first: usize,
        blocks: &mut [BlockQueries; B],
    ) {
        // All bounds are checked first and all masks stored last: at a branch in between, the
        // compiler would take the blocks one after the other and spill the queries' words.
        let ((slabs, sketches), weight) = (self.level(depth - 1), self.weights[depth - 1]);
        let numbers = blocks.each_ref().map(|block| block.number);
        let (slabs, sketches) = (picked(slabs, &numbers), picked(sketches, queries));
        let passed = blocks.each_mut().map(|block| &mut block.passed[first..][..N]);
        let mut sums = [[S::Sums::zeroed(); B]; N];
        for level in 0..depth {
            self.add_level(simd, level, numbers, queries, &mut sums);
        }
        for at in 0..N {
            for side in 0..B {
                let total = simd.total(sums[at][side], sketches[at], weight);
                passed[side][at] = simd.passing(total, slabs[side], sketches[at]);
            }
        }
    }

    #[inline(always)]
    pub(super) fn level(self, level: usize) -> (&'a [Slab], &'a [Sketch]) {
        let sketches = &self.sketches[level * self.queries..][..self.queries];
        (&self.slabs[level * self.blocks..][..self.blocks], sketches)
    }

    #[inline(always)]
    pub(super) fn add_level<S: Simd, const N: usize, const B: usize>(
        self,
        simd: S,
        level: usize,
        blocks: [usize; B],
        queries: &[usize; N],
        sums: &mut [[S::Sums; B]; N],
    ) {
        let ((slabs, sketches), weight) = (self.level(level), self.weights[level]);
        let (slabs, tile) = (picked(slabs, &blocks), picked(sketches, queries));
        self.rescale(simd, level, sums.as_flattened_mut());
        let mut dots = [[simd.start(sums[0][0], tile[0]); B]; N];
        for at in 0..N {
            for side in 0..B {
                dots[at][side] = simd.start(sums[at][side], tile[at]);
            }
        }
        for word in 0..WORDS {
            let mut rows = [simd.load(&slabs[0].words[word]); B];
            for side in 1..B {
                rows[side] = simd.load(&slabs[side].words[word]);
            }
            for at in 0..N {
                for side in 0..B {
                    dots[at][side] = simd.dot(dots[at][side], rows[side], tile[at].words[word]);
                }
            }
        }
        for at in 0..N {
            for side in 0..B {
                sums[at][side] = simd.fold(sums[at][side], dots[at][side], weight);
            }
        }
    }

    /// Prepares `sums` for the weight of `level`.
    #[inline(always)]
    fn rescale<S: Simd>(self, simd: S, level: usize, sums: &mut [S::Sums]) {
        let shift = self.weights[level.saturating_sub(1)].trailing_zeros()
            - self.weights[level].trailing_zeros();
        if shift != 0 {
            // Keeps this a branch: on flat spectra most levels have nothing to shift.
            let shift = std::hint::black_box(shift);
            for sum in sums {
                *sum = simd.rescale(*sum, shift);
            }
        }
    }

    /// Adds `level` to the sum of each of `pairs`, which are a query and a block.
    #[inline(always)]
    pub(super) fn add_level_apart<S: Simd, const N: usize>(
        self,
        simd: S,
        level: usize,
        pairs: &[(usize, usize); N],
        sums: &mut [S::Sums; N],
    ) {
        let ((slabs, sketches), weight) = (self.level(level), self.weights[level]);
        let (slabs, sketches) =
            (picked(slabs, &pairs.map(|at| at.1)), picked(sketches, &pairs.map(|at| at.0)));
        self.rescale(simd, level, sums);
        let mut dots = [simd.start(sums[0], sketches[0]); N];
        for at in 1..N {
            dots[at] = simd.start(sums[at], sketches[at]);
        }
        for word in 0..WORDS {
            for at in 0..N {
                dots[at] =
                    simd.dot(dots[at], simd.load(&slabs[at].words[word]), sketches[at].words[word]);
            }
        }
        for at in 0..N {
            sums[at] = simd.fold(sums[at], dots[at], weight);
        }
    }

    /// The rows of a block that pass for a query, given their `sums` down to `depth`.
    #[inline(always)]
    pub(super) fn passing<S: Simd>(
        self,
        simd: S,
        depth: usize,
        (query, block): (usize, usize),
        sums: S::Sums,
    ) -> u16 {
        let (slabs, sketches) = self.level(depth - 1);
        let total = simd.total(sums, &sketches[query], self.weights[depth - 1]);
        simd.passing(total, &slabs[block], &sketches[query])
    }

    /// `of(square, tail, error)` for each row of a block, given its `sums` for a query. The square
    /// is that of the distance of their sketches; the tail and the error are the row's.
    #[inline(always)]
    pub(super) fn distances<S: Simd>(
        self,
        simd: S,
        depth: usize,
        (query, block): (usize, usize),
        sums: S::Sums,
        of: impl Fn(f32, f32, f32) -> f32,
    ) -> Lanes<f32> {
        let (slab, sketch) = (self.slab(depth, block), &self.level(depth - 1).1[query]);
        let dots: Lanes<i32> = bytemuck::cast(simd.total(sums, sketch, self.weights[depth - 1]));
        let terms: Lanes<i32> = bytemuck::cast(slab.tail_error);
        let mut all = [0.0; BLOCK];
        for (row, out) in all.iter_mut().enumerate() {
            let (tail, error) = (terms[row] << 16 >> 16, terms[row] >> 16);
            let dot = dots[row].wrapping_add(tail * i32::from(sketch.tail_reach[0]));
            let half = slab.bias[row].wrapping_sub(dot).wrapping_add(sketch.square / 2);
            let square = 2.0 * half as f32 + (error * error) as f32;
            *out = of(if square > 0.0 { square } else { 0.0 }, tail as f32, error as f32);
        }
        all
    }

    /// Starts fetching what a check needs of some further `levels` of a block.
    #[inline(always)]
    pub(super) fn prefetch(self, simd: impl Simd, levels: Range<usize>, block: usize) {
        for level in levels.clone() {
            self.prefetch_slab(simd, level, block, level + 1 == levels.end);
        }
    }

    /// Only the level at which a check stands needs its `terms`.
    #[inline(always)]
    pub(super) fn prefetch_slab(self, simd: impl Simd, level: usize, block: usize, terms: bool) {
        let slab = &self.slabs[level * self.blocks + block];
        slab.words.iter().for_each(|line| simd.prefetch(line));
        if terms {
            simd.prefetch(&slab.bias);
            simd.prefetch(&slab.tail_error);
        }
    }

    /// For the planner: level after level, calls `see` with the least reach at which each row of
    /// `block` passes for `query`, until it returns false.
    #[inline(always)]
    pub(super) fn measure<S: Simd>(
        self,
        simd: S,
        query: usize,
        block: usize,
        mut see: impl FnMut(usize, [f32; BLOCK]) -> bool,
    ) {
        let mut sums = [S::Sums::zeroed()];
        for level in 0..self.sketches.len() / self.queries {
            self.add_level_apart(simd, level, &[(query, block)], &mut sums);
            let reach = |square: f32, _, error| square.sqrt() - error;
            if !see(level, self.distances(simd, level + 1, (query, block), sums[0], reach)) {
                break;
            }
        }
    }
}
