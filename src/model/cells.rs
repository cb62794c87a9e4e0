//! Cells: buckets that follow the data, each holding the rows nearest to one k-means centre.
//!
//! Centres are sketches like any other, so the scan's kernel scores them. The line from the origin
//! through a centre is its cell's *axis*. A cell's rows are sorted along it, and every *piece* of
//! them has a box around their coordinates along and across it. `docs/exactness.md` shows that no
//! hit lies in a box beyond a query's reach.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::resident::Resident;
use super::residuals::Residuals;
use super::second::SecondCopy;
use super::sketch::{BLOCK, BYTE_LIMIT, Sketch, Slab};
use crate::Result;
use crate::array::{self, Array};

/// A piece is the part of a cell that lies between two multiples of this many slots. Reasoned.
pub(crate) const PIECE: usize = 2 * BLOCK;
/// The number of cells is a multiple of this, so that their centres fill pairs of blocks.
pub(crate) const CELL_GROUP: usize = 2 * BLOCK;
/// The most cells of a segment. A query is compared with every centre. Reasoned.
pub(crate) const MAX_CELLS: usize = 1 << 14;
/// The most levels of an axis. More would tighten the boxes by less than they cost to score. The
/// source is not on record.
pub(crate) const AXIS_LEVELS: usize = 8;

/// The bias of a place that fills up a group, so that no row comes within any gap of its score.
const UNUSED: i32 = 1 << 30;

/// The centres of a segment's cells.
pub(crate) struct Centres {
    pub count: usize,
    /// The levels on which a row's cell is chosen, and on which recall targets rank cells.
    pub depth: usize,
    /// For each level in turn, a slab for each block of centres. They have no tail and no error.
    pub slabs: Array<Slab>,
    /// Their squared lengths, block by block.
    pub squares: Vec<[i32; BLOCK]>,
    #[cfg_attr(not(feature = "gpu"), expect(dead_code))]
    pub resident: Resident,
}

impl Centres {
    pub fn new(count: usize, depth: usize, slabs: Array<Slab>, weights: &[i32]) -> Self {
        let mut squares = vec![[0i32; BLOCK]; count / BLOCK];
        for (slabs, &weight) in slabs.chunks(count / BLOCK).zip(weights) {
            for (sums, slab) in squares.iter_mut().zip(slabs) {
                for word in &slab.words {
                    for (sum, bytes) in sums.iter_mut().zip(word) {
                        let square: i32 =
                            bytes.iter().map(|&byte| (i32::from(byte) - BYTE_LIMIT).pow(2)).sum();
                        *sum = sum.wrapping_add(weight * square);
                    }
                }
            }
        }
        Self { count, depth, slabs, squares, resident: Resident::default() }
    }

    /// Of the first `levels` of each of `centres`, filled up to whole groups with cells that stay empty.
    pub fn of(
        centres: &[Vec<Sketch>],
        levels: usize,
        depth: usize,
        weights: &[i32],
    ) -> Result<Self> {
        let count = centres.len().next_multiple_of(CELL_GROUP);
        let mut slabs: Vec<Slab> = array::zeroed(levels * count / BLOCK)?;
        for (level, slabs) in slabs.chunks_mut(count / BLOCK).enumerate() {
            for cell in 0..count {
                let slab = &mut slabs[cell / BLOCK];
                slab.set(cell % BLOCK, &centres.get(cell).map_or(Sketch::zeroed(), |at| at[level]));
                if cell >= centres.len() {
                    slab.bias[cell % BLOCK] = UNUSED;
                }
            }
        }
        Ok(Self::new(count, depth, slabs.into(), weights))
    }

    /// The first cell of every group.
    pub fn groups(&self) -> impl Iterator<Item = usize> {
        (0..self.count).step_by(CELL_GROUP)
    }

    /// The levels of the axes.
    pub fn levels(&self) -> usize {
        self.slabs.len() * BLOCK / self.count
    }
}

/// A cell that a query may probe, and its score.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct ScoredCell {
    pub cell: u32,
    pub score: i32,
}

/// A row, and a cell that it follows.
#[derive(Clone, Copy)]
pub(crate) struct Visit {
    pub row: u32,
    pub cell: u32,
    pub score: i32,
}

impl Visit {
    /// Greater for a higher score, and then for a lower cell.
    #[inline(always)]
    pub fn merit(self) -> u64 {
        u64::from((self.score ^ i32::MIN).cast_unsigned()) << 32 | u64::from(!self.cell)
    }

    #[inline(always)]
    pub fn from_merit(row: u32, merit: u64) -> Self {
        Self { row, cell: !(merit as u32), score: (merit >> 32) as i32 ^ i32::MIN }
    }
}

/// Up to this many spare visits are dropped one by one. Timed on random scores with AVX2, that is twice as
/// fast as a selection for one spare visit, level at about 8, and three times as slow at 32.
const FEW_TOO_MANY: usize = 8;

/// Which cells a row follows: those that score within `gap` of the best, and only the `most` best.
#[derive(Clone, Copy)]
pub(crate) struct Spread {
    pub gap: i32,
    pub most: usize,
}

impl Spread {
    pub const BEST: Self = Self { gap: 0, most: 1 };

    pub fn new(gap: f64, most: usize) -> Self {
        Self { gap: (gap as i32).clamp(0, UNUSED / 4), most }
    }

    /// The `most` best, whatever they score.
    pub fn first(most: usize) -> Self {
        Self::new(f64::INFINITY, most)
    }

    pub fn at_most(self, most: usize) -> Self {
        Self { most: self.most.min(most), ..self }
    }

    /// The least score of a cell that is followed, given the `best`.
    #[inline(always)]
    pub fn least(self, best: i32) -> i32 {
        best.saturating_sub(self.gap)
    }

    /// Keeps the best of the `visits` from `first` on, which are of one row and score enough.
    #[inline(always)]
    pub fn limit(self, visits: &mut Vec<Visit>, first: usize) {
        // Among copies, all cells tie.
        if visits.len() - first > self.most + FEW_TOO_MANY {
            self.limit_ties(visits, first);
        }
        while visits.len() - first > self.most {
            let worst = (first..visits.len()).min_by_key(|&at| visits[at].merit());
            visits.swap_remove(worst.unwrap_or(first));
        }
    }

    #[cold]
    fn limit_ties(self, visits: &mut Vec<Visit>, first: usize) {
        visits[first..].select_nth_unstable_by_key(self.most, |at| std::cmp::Reverse(at.merit()));
        visits.truncate(first + self.most);
    }
}

/// The factor that turns a product with a centre of squared length `square` into a coordinate.
#[inline(always)]
pub(crate) fn per_length(square: f64) -> f64 {
    if square > 0.0 { square.sqrt().recip() } else { 0.0 }
}

pub(crate) struct Cells {
    pub centres: Centres,
    /// The box of each piece, at its [`box_of`]. Places between cells are unused.
    pub boxes: Array<Bounds>,
    pub second: Option<SecondCopy>,
    pub residuals: Residuals,
}

impl Cells {
    pub fn new(centres: Centres, boxes: Array<Bounds>, second: Option<SecondCopy>) -> Self {
        Self { centres, boxes, second, residuals: Residuals::default() }
    }

    pub fn bytes(&self) -> usize {
        let second = self.second.as_ref().map_or(0, SecondCopy::bytes);
        self.centres.slabs.bytes() + self.boxes.bytes() + second
    }
}

/// Where the box of the piece of `cell` that holds `slot` is kept.
#[inline(always)]
pub(crate) fn box_of(cell: usize, slot: usize) -> usize {
    slot / PIECE + cell
}

/// How many places for boxes a segment has.
pub(crate) fn box_count(cells: usize, rows: usize) -> usize {
    rows.div_ceil(PIECE) + cells
}

/// `slots` cut at every multiple of `step`, which is a power of two.
#[inline(always)]
pub(crate) fn cut(mut slots: Range<usize>, step: usize) -> impl Iterator<Item = Range<usize>> {
    std::iter::from_fn(move || {
        let run = slots.start..slots.end.min((slots.start | (step - 1)) + 1);
        slots.start = run.end;
        (!run.is_empty()).then_some(run)
    })
}

/// A box around the sketches of some rows of one cell, in the units of sketches.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Bounds {
    /// The least and the greatest coordinate on the cell's axis.
    pub along: [f32; 2],
    /// The least and the greatest distance from it.
    pub across: [f32; 2],
    /// The greatest rounding error of a sketch, and of these bounds.
    pub error: f32,
}

impl Bounds {
    pub const EMPTY: Self =
        Self { along: [f32::MAX, f32::MIN], across: [f32::MAX, f32::MIN], error: 0.0 };

    pub fn union(self, other: Self) -> Self {
        let both = |a: [f32; 2], b: [f32; 2]| [a[0].min(b[0]), a[1].max(b[1])];
        Self {
            along: both(self.along, other.along),
            across: both(self.across, other.across),
            error: self.error.max(other.error),
        }
    }

    /// The least and the greatest length of a sketch inside.
    fn lengths(self) -> [f64; 2] {
        let ([back, front], [near, far]) = (self.along.map(f64::from), self.across.map(f64::from));
        [back.max(-front).max(0.0).hypot(near), front.max(-back).hypot(far)]
    }

    /// The greatest angle of a sketch inside with the axis.
    pub fn angle(self) -> f64 {
        let (back, [near, far]) = (f64::from(self.along[0]), self.across.map(f64::from));
        if back > 0.0 { far.atan2(back) } else { near.atan2(back).max(far.atan2(0.0)) }
    }

    /// No sketch in this box is nearer than this to one in `other`, whose axis lies at `angle`
    /// to this one's, less the errors of both.
    pub fn gap(self, other: Self, angle: f64) -> f64 {
        let ([a, a_most], [b, b_most]) = (self.lengths(), other.lengths());
        let (radial, between) =
            ((a - b_most).max(b - a_most).max(0.0), angle - self.angle() - other.angle());
        let around = 2.0 * (a * b).sqrt() * (between.max(0.0) / 2.0).sin();
        radial.hypot(around) - f64::from(self.error + other.error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_best_visits_stay_however_many_tie() {
        for cells in [3, 4, 3 + FEW_TOO_MANY as u32, 4 + FEW_TOO_MANY as u32, 1024] {
            let visit = |cell| Visit { row: 1, cell, score: i32::from(cell == cells - 1) };
            let mut visits = vec![Visit { row: 0, cell: 7, score: -9 }];
            visits.extend((0..cells).rev().map(visit));
            Spread::first(3).limit(&mut visits, 1);
            let mut kept = Vec::from_iter(visits.iter().map(|at| (at.row, at.cell)));
            kept.sort_unstable();
            assert_eq!(kept, [(0, 7), (1, 0), (1, 1), (1, cells - 1)]);
        }
    }
}
