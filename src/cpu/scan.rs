//! The sketch scan: an int8 matrix product with a comparison at its end.

use bytemuck::Zeroable;

use super::simd::{LANES, Lanes, Simd};
use crate::model::Model;
use crate::model::queries::Queries;
use crate::model::segment::Segment;
use crate::model::sketch::{BLOCK, Sketch, Slab, WORDS};

/// A query in the high 16 bits, and the rows of a block still in play for it in the low 16.
pub(crate) type Entry = u32;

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
pub(super) struct Block {
    pub number: usize,
    /// The rows to consider.
    pub lanes: u16,
    /// Room for every query of the batch; the first `len` entries count.
    pub entries: Vec<Entry>,
    pub len: usize,
    /// The rows that passed for each entry of the list being checked.
    passed: Vec<u16>,
}

impl Block {
    /// For lists of up to `room` entries, a multiple of [`LANES`].
    pub fn new(room: usize) -> Self {
        Self { number: 0, lanes: 0, entries: vec![0; room], len: 0, passed: vec![0; room] }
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
fn picked<'a, T, const N: usize>(all: &'a [T], positions: &[usize; N]) -> [&'a T; N] {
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
    weights: &'a [i32],
    /// How many blocks ahead a tile of one query fetches, between its own loads; 0 for none.
    pub ahead: usize,
}

impl<'a> Scan<'a> {
    pub fn new(model: &'a Model, segment: &'a Segment, queries: &'a Queries<'_>) -> Self {
        Self {
            slabs: &segment.slabs,
            blocks: segment.blocks(),
            sketches: &queries.sketches,
            queries: queries.len(),
            weights: &model.sketcher.weights,
            ahead: 0,
        }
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
        blocks: &mut [Block],
    ) {
        simd.enter(
            #[inline(always)]
            || self.all_tiles(simd, depth, &list[..len], blocks),
        );
        for block in blocks {
            block.sift(simd, list, len);
        }
    }

    #[inline(always)]
    fn all_tiles<S: Simd>(self, simd: S, depth: usize, list: &[Entry], blocks: &mut [Block]) {
        let done = match S::TILE {
            8 => self.tiles::<S, 8>(simd, depth, list, 0, blocks),
            6 => self.tiles::<S, 6>(simd, depth, list, 0, blocks),
            _ => 0,
        };
        let done = self.tiles::<S, 3>(simd, depth, list, done, blocks);
        self.tiles::<S, 1>(simd, depth, list, done, blocks);
    }

    /// Checks whole tiles of `N` entries from `first` on, and returns where they end.
    #[inline(always)]
    fn tiles<S: Simd, const N: usize>(
        self,
        simd: S,
        depth: usize,
        list: &[Entry],
        mut first: usize,
        blocks: &mut [Block],
    ) -> usize {
        for tile in list[first..].as_chunks::<N>().0 {
            let mut queries = [0; N];
            for at in 0..N {
                queries[at] = (tile[at] >> 16) as usize;
            }
            let (pairs, odd) =
                if S::PAIRED { blocks.as_chunks_mut::<2>() } else { (&mut [][..], &mut *blocks) };
            for pair in pairs {
                self.tile(simd, depth, &queries, first, pair);
            }
            for block in odd {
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
        blocks: &mut [Block; B],
    ) {
        // All bounds are checked first and all masks stored last: at a branch in between, the
        // compiler would take the blocks one after the other and spill the queries' words.
        let ((slabs, sketches), weight) = (self.level(depth - 1), self.weights[depth - 1]);
        let numbers = blocks.each_ref().map(|block| block.number);
        let (slabs, sketches) = (picked(slabs, &numbers), picked(sketches, queries));
        let passed = blocks.each_mut().map(|block| &mut block.passed[first..][..N]);
        let mut sums = [[S::Sums::zeroed(); B]; N];
        for level in 0..depth {
            for later in numbers.map(|number| number + self.ahead) {
                if N == 1 && self.ahead > 0 && later < self.blocks {
                    self.prefetch(simd, level..level + 1, later);
                }
            }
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
    fn level(self, level: usize) -> (&'a [Slab], &'a [Sketch]) {
        let sketches = &self.sketches[level * self.queries..][..self.queries];
        (&self.slabs[level * self.blocks..][..self.blocks], sketches)
    }

    #[inline(always)]
    fn add_level<S: Simd, const N: usize, const B: usize>(
        self,
        simd: S,
        level: usize,
        blocks: [usize; B],
        queries: &[usize; N],
        sums: &mut [[S::Sums; B]; N],
    ) {
        let ((slabs, sketches), weight) = (self.level(level), self.weights[level]);
        let shift =
            self.weights[level.saturating_sub(1)].trailing_zeros() - weight.trailing_zeros();
        let (slabs, tile) = (picked(slabs, &blocks), picked(sketches, queries));
        if shift != 0 {
            // Keeps this a branch: on flat spectra most levels have nothing to shift.
            let shift = std::hint::black_box(shift);
            for sum in sums.as_flattened_mut() {
                *sum = simd.rescale(*sum, shift);
            }
        }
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

    /// Starts fetching some `levels` of a block.
    #[inline(always)]
    pub(super) fn prefetch(self, simd: impl Simd, levels: std::ops::Range<usize>, block: usize) {
        for level in levels {
            for line in bytemuck::bytes_of(&self.level(level).0[block]).as_chunks::<64>().0 {
                simd.prefetch(line);
            }
        }
    }

    /// For the planner: level after level, calls `see` with the least reach at which each row
    /// of `block` passes for `query`, until it returns false.
    #[inline(always)]
    pub fn measure<S: Simd>(
        self,
        simd: S,
        query: usize,
        block: usize,
        mut see: impl FnMut(usize, [f32; BLOCK]) -> bool,
    ) {
        let mut sums = [[S::Sums::zeroed()]];
        for level in 0..self.sketches.len() / self.queries {
            self.add_level(simd, level, [block], &[query], &mut sums);
            let (slab, sketch) = (&self.level(level).0[block], &self.level(level).1[query]);
            let dots: [i32; BLOCK] =
                bytemuck::cast(simd.total(sums[0][0], sketch, self.weights[level]));
            let mut reaches = [0.0; BLOCK];
            for (row, reach) in reaches.iter_mut().enumerate() {
                let [tail, error] = slab.tail_error[row].map(i32::from);
                let dot = dots[row].wrapping_add(tail * i32::from(sketch.tail_reach[0]));
                let half = slab.bias[row].wrapping_sub(dot).wrapping_add(sketch.square / 2);
                *reach =
                    (2.0 * half as f32 + (error * error) as f32).max(0.0).sqrt() - error as f32;
            }
            if !see(level, reaches) {
                break;
            }
        }
    }
}
