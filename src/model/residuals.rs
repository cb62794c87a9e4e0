//! Residual signs: one bit for each byte of a sketch, from which k-NN estimates distances.
//!
//! ```text
//! for each row or copy x in the cell with the centre c:
//!     residual = x - c * (x·c) / |c|²
//!     keep its signs, and size = |residual|² / (residual·signs)
//! then q·x is about along * (q·c) + size * (q·signs), where along = (x - size * signs)·c / |c|²
//! ```
//!
//! That size makes the estimate unbiased, as in RaBitQ. A row takes 44 bytes for 256 axes, where its
//! sketch takes 320. A cell's signs are derived from the sketches when it is first probed, and never saved.

use std::ops::Range;
use std::sync::OnceLock;

use bytemuck::{Pod, Zeroable, cast, cast_mut, cast_ref};

use super::segment::Segment;
use super::sketch::{BLOCK, BYTE_LIMIT, LEVEL, Slab, WORDS};

/// The rows of a [`Block`].
pub(crate) const ROWS: usize = 2 * BLOCK;
/// A row's square, along and size.
const TERMS: usize = 3;

/// One level of the signs of a block, or one of its terms.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Plane([[u8; ROWS]; WORDS / 2]);

#[derive(Clone, Copy)]
pub(crate) struct Block<'a>(&'a [Plane]);

impl<'a> Block<'a> {
    /// For each level, lines with a byte of each row: the signs of two words, the first lowest. The
    /// rows of the block's two halves take turns.
    #[inline(always)]
    pub fn signs(self) -> &'a [[[u8; ROWS]; WORDS / 2]] {
        bytemuck::cast_slice(&self.0[TERMS..])
    }

    /// The square, the along and the size of the rows of each half.
    #[inline(always)]
    pub fn terms(self) -> [&'a [[f32; BLOCK]; 2]; TERMS] {
        [cast_ref(&self.0[0]), cast_ref(&self.0[1]), cast_ref(&self.0[2])]
    }

    /// A byte of each of its cache lines.
    #[inline(always)]
    pub fn lines(self) -> impl Iterator<Item = &'a u8> {
        bytemuck::cast_slice(self.0).iter().step_by(64)
    }
}

/// The signs of all cells of a segment, as far as they have been derived.
#[derive(Default)]
pub(crate) struct Residuals(OnceLock<Box<[OnceLock<CellSigns>]>>);

/// Those of the rows that are at home in one cell, and then of the copies in it.
#[derive(Default)]
pub(crate) struct CellSigns {
    /// Each level of the centre times its weight, and its squared length.
    pub centre: Vec<[i16; LEVEL]>,
    pub square: f32,
    levels: usize,
    rows: usize,
    planes: Vec<Plane>,
}

/// The byte of each row of `slab` at `axis`.
#[inline(always)]
fn column(slab: &Slab, axis: usize) -> [f32; BLOCK] {
    let (words, mut values): ([u32; BLOCK], _) = (cast(slab.words[axis / 4]), [0.0; BLOCK]);
    for (value, word) in values.iter_mut().zip(words) {
        *value = ((u32::from_le(word) >> (axis % 4 * 8) & 255) as i32 - BYTE_LIMIT) as f32;
    }
    values
}

impl CellSigns {
    /// Those of a `cell` of a `segment` that has cells. `derive` fills them in if they are missing.
    #[inline(always)]
    pub fn of(segment: &Segment, cell: usize, derive: impl FnOnce(&mut Self)) -> &Self {
        let Some(cells) = &segment.cells else { unreachable!("only cells have lists") };
        let all = || (0..segment.buckets()).map(|_| OnceLock::new()).collect();
        cells.residuals.0.get_or_init(all)[cell].get_or_init(|| {
            let mut signs = Self::default();
            derive(&mut signs);
            signs
        })
    }

    #[inline(always)]
    pub fn blocks(&self) -> impl Iterator<Item = Block<'_>> {
        self.planes.chunks_exact(TERMS + self.levels).map(Block)
    }

    #[inline(always)]
    pub fn derive(&mut self, weights: &[i32], segment: &Segment, cell: usize) {
        let Some(cells) = &segment.cells else { return };
        let (centres, mut centre) = (&cells.centres, vec![[0.0; LEVEL]; weights.len()]);
        let slabs = (*centres.slabs)[cell / BLOCK..].iter().step_by(centres.count / BLOCK);
        for ((slab, own), &weight) in slabs.zip(&mut centre).zip(weights) {
            let bytes: [u8; LEVEL] = cast(slab.words.map(|word| word[cell % BLOCK]));
            let bytes = bytes.map(|byte| i32::from(byte) - BYTE_LIMIT);
            *own = bytes.map(|byte| byte as f32);
            self.centre.push(bytes.map(|byte| (weight * byte) as i16));
        }
        self.square = (centres.squares.as_flattened()[cell] as f32).max(1.0);

        let copies = cells.second.iter().map(|copy| &*copy.part.segment);
        let runs = [segment].into_iter().chain(copies).map(|at| (at, at.bucket(cell as u32)));
        self.levels = weights.len();
        let rows: usize = runs.clone().map(|run| run.1.len()).sum();
        self.planes = bytemuck::zeroed_vec(rows.div_ceil(ROWS) * (TERMS + self.levels));
        let mut signs = vec![[0; BLOCK]; self.levels * WORDS / 2];
        for (segment, slots) in runs {
            segment.check_sketches(slots.clone());
            for some in super::cells::cut(slots, BLOCK) {
                let slabs = segment.slabs.unchecked()[some.start / BLOCK..].iter();
                let levels = slabs.step_by(segment.blocks()).zip(&centre).zip(weights);
                let terms = encode(levels, self.square, &mut signs);
                self.push(some, &terms, &signs);
            }
        }
    }

    /// Appends the rows at some `slots` of one block.
    #[inline(always)]
    fn push(&mut self, slots: Range<usize>, terms: &[[f32; BLOCK]; TERMS], signs: &[[u8; BLOCK]]) {
        for lane in slots.map(|slot| slot % BLOCK) {
            let (each, at) = (TERMS + self.levels, self.rows % ROWS);
            let (own, lines) = self.planes[self.rows / ROWS * each..][..each].split_at_mut(TERMS);
            for (plane, term) in own.iter_mut().zip(terms) {
                cast_mut::<_, [f32; ROWS]>(plane)[at] = term[lane];
            }
            let lines = bytemuck::cast_slice_mut::<_, [u8; ROWS]>(lines);
            for (line, signs) in lines.iter_mut().zip(signs) {
                line[at % BLOCK * 2 + at / BLOCK] = signs[lane];
            }
            self.rows += 1;
        }
    }
}

/// The terms and the `signs` of a block of sketches. Each of its `levels` comes with that of a centre
/// of this `square`, and with its weight.
#[inline(always)]
fn encode<'a>(
    levels: impl Iterator<Item = ((&'a Slab, &'a [f32; LEVEL]), &'a i32)> + Clone,
    square: f32,
    signs: &mut [[u8; BLOCK]],
) -> [[f32; BLOCK]; TERMS] {
    let [mut squares, mut alongs, mut sizes, mut leaning] = [[0f32; BLOCK]; 4];
    for ((slab, centre), &weight) in levels.clone() {
        for (axis, centre) in centre.iter().enumerate() {
            let values = column(slab, axis);
            for at in 0..BLOCK {
                let weighted = values[at] * weight as f32;
                squares[at] += weighted * values[at];
                alongs[at] += weighted * centre;
            }
        }
    }
    alongs.iter_mut().for_each(|along| *along /= square);
    for (((slab, centre), &weight), signs) in levels.zip(signs.chunks_exact_mut(WORDS / 2)) {
        for (line, out) in signs.iter_mut().enumerate() {
            let mut bits = [0u32; BLOCK];
            for (bit, axis) in (8 * line..8 * line + 8).enumerate() {
                let (values, weighted) = (column(slab, axis), weight as f32 * centre[axis]);
                for at in 0..BLOCK {
                    let residual = values[at] - alongs[at] * centre[axis];
                    let sign = residual.to_bits() & 1 << 31;
                    sizes[at] += weight as f32 * residual.abs();
                    leaning[at] += f32::from_bits(weighted.to_bits() ^ sign);
                    bits[at] |= sign >> (31 - bit);
                }
            }
            out.iter_mut().zip(bits).for_each(|(out, bits)| *out = !bits as u8);
        }
    }
    for at in 0..BLOCK {
        let left = (squares[at] - alongs[at] * alongs[at] * square).max(0.0);
        sizes[at] = left / sizes[at].max(1.0);
        alongs[at] -= sizes[at] * leaning[at] / square;
    }
    [squares, alongs, sizes]
}
