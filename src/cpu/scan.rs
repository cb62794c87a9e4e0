//! The sketch scan: an int8 matrix product with a comparison at its end.

use bytemuck::Zeroable;

use super::simd::Simd;
use crate::model::Model;
use crate::model::probes::Probes;
use crate::model::segment::Segment;
use crate::model::sketch::{BLOCK, Sketch, Slab, WORDS};

/// A query in the high 16 bits, and the rows of a block still in play for it in the low 16.
pub(crate) type Entry = u32;

/// A block of rows with the queries that have survived against it.
pub(super) struct Block {
    pub number: usize,
    /// The rows to consider.
    pub lanes: u16,
    /// Room for every query of the batch; the first `len` entries count.
    pub entries: Vec<Entry>,
    pub len: usize,
}

/// The two operands of the scan.
#[derive(Clone, Copy)]
pub(crate) struct Scan<'a> {
    slabs: &'a [Slab],
    blocks: usize,
    sketches: &'a [Sketch],
    queries: usize,
    weights: &'a [i32],
}

impl<'a> Scan<'a> {
    pub fn new(model: &'a Model, segment: &'a Segment, probes: &'a Probes<'_>) -> Self {
        Self {
            slabs: &segment.slabs,
            blocks: segment.blocks(),
            sketches: &probes.sketches,
            queries: probes.len(),
            weights: &model.sketcher.weights,
        }
    }

    /// Checks `list` against each of `blocks` at `depth` levels, and leaves each its survivors.
    /// It is a function of its own for each instruction set, so that the sums keep the registers.
    #[inline(always)]
    pub(super) fn check<S: Simd>(
        self,
        simd: S,
        depth: usize,
        list: &[Entry],
        blocks: &mut [Block],
    ) {
        blocks.iter_mut().for_each(|block| block.len = 0);
        if depth == 1 {
            simd.enter(
                #[inline(always)]
                || self.all_tiles(simd, 1, list, blocks),
            );
        } else {
            simd.enter(
                #[inline(always)]
                || self.all_tiles(simd, depth, list, blocks),
            );
        }
    }

    #[inline(always)]
    fn all_tiles<S: Simd>(self, simd: S, depth: usize, list: &[Entry], blocks: &mut [Block]) {
        let rest = match S::TILE {
            8 => self.tiles::<S, 8>(simd, depth, list, blocks),
            6 => self.tiles::<S, 6>(simd, depth, list, blocks),
            _ => list,
        };
        let rest = self.tiles::<S, 3>(simd, depth, rest, blocks);
        self.tiles::<S, 1>(simd, depth, rest, blocks);
    }

    /// Checks whole tiles of `N` queries, and returns the entries left over.
    #[inline(always)]
    fn tiles<'l, S: Simd, const N: usize>(
        self,
        simd: S,
        depth: usize,
        list: &'l [Entry],
        blocks: &mut [Block],
    ) -> &'l [Entry] {
        let (tiles, rest) = list.as_chunks::<N>();
        for tile in tiles {
            let queries = tile.map(|entry| (entry >> 16) as usize);
            for block in &mut *blocks {
                let mut sums = [S::Sums::zeroed(); N];
                for level in 0..depth {
                    self.add_level(simd, level, block.number, &queries, &mut sums);
                }
                let (slab, sketches) = self.level(depth - 1, block.number);
                let keep = 0xffff_0000 | Entry::from(block.lanes);
                let mut masks = [0; N];
                for at in 0..N {
                    masks[at] = simd.passing(sums[at], slab, &sketches[queries[at]]);
                }
                // Written without a branch: which queries survive cannot be predicted.
                let (out, mut kept) = (&mut block.entries[block.len..][..N], 0);
                for at in 0..N {
                    let entry = tile[at] & keep & (0xffff_0000 | Entry::from(masks[at]));
                    out[kept] = entry;
                    kept += usize::from(entry as u16 != 0);
                }
                block.len += kept;
            }
        }
        rest
    }

    #[inline(always)]
    fn level(self, level: usize, block: usize) -> (&'a Slab, &'a [Sketch]) {
        let sketches = &self.sketches[level * self.queries..][..self.queries];
        (&self.slabs[level * self.blocks + block], sketches)
    }

    #[inline(always)]
    fn add_level<S: Simd, const N: usize>(
        self,
        simd: S,
        level: usize,
        block: usize,
        queries: &[usize; N],
        sums: &mut [S::Sums; N],
    ) {
        let (slab, sketches) = self.level(level, block);
        let mut tile = [&sketches[queries[0]]; N];
        let mut dots = [simd.start(tile[0]); N];
        for at in 1..N {
            tile[at] = &sketches[queries[at]];
            dots[at] = simd.start(tile[at]);
        }
        for word in 0..WORDS {
            let rows = simd.load(&slab.words[word]);
            for at in 0..N {
                dots[at] = simd.dot(dots[at], rows, tile[at].words[word]);
            }
        }
        for at in 0..N {
            sums[at] = simd.fold(sums[at], dots[at], self.weights[level]);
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
        let mut sums = [S::Sums::zeroed()];
        for level in 0..self.sketches.len() / self.queries {
            self.add_level(simd, level, block, &[query], &mut sums);
            let (slab, sketches) = self.level(level, block);
            let (sketch, dots): (_, [i32; BLOCK]) = (&sketches[query], bytemuck::cast(sums[0]));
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
