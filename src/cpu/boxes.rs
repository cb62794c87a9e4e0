//! The boxes of cells: making them, and finding the queries that come near one.
//!
//! ```text
//! for each cell and each query:
//!     x = the query's coordinate on the cell's axis
//!     y = its distance from that axis, which is sqrt(|query|² - x²)
//!     for each piece of the cell:
//!         list the query if (x, y) is within its reach, plus the piece's error, of the piece's box
//! ```
//!
//! - `x` comes from the scan's int8 product, which is fastest on whole blocks. So it is taken for
//!   32 axes at once, and kept for the cells that follow.
//! - Those products are transposed, so that one vector tests a box against 16 queries.
//! - Queries are first tested against the box around the whole cell. Most fail there, and the
//!   pieces see only the others.

use std::ops::Range;

use bytemuck::cast;

use super::scan::{Entry, Scan, append, first_entries};
use crate::array::stretches;
use crate::model::cells::{Bounds, CELL_GROUP, Cells, box_of, per_length};
use crate::model::segment::Part;
use crate::model::selection::Lists;
use crate::model::sketch::{BLOCK, LEVEL, Sketch, Slab};
use crate::simd::{Aligned, LANES, Lanes, Simd};
use crate::stages::Job;

/// A reach that takes in every sketch, and whose square f32 holds.
const EVERYTHING: f32 = 1e9;

/// Queries whose products are taken together: whole tiles on every instruction set.
const MULTIPLIED: usize = 3 * LANES;

/// A batch of queries before the boxes of one segment.
pub(super) struct BoxFilter<'a> {
    scan: Scan<'a>,
    part: &'a Part,
    cells: &'a Cells,
    skipped: &'a Lists,
    count: usize,
    /// Each query's squared length and its reach. Lanes past the last query reach nothing.
    squares: Vec<Lanes<f32>>,
    reaches: Vec<Lanes<f32>>,
}

/// What one thread has computed for the cell that it is at.
#[derive(Default)]
pub(super) struct CellQueries {
    cell: Option<usize>,
    /// For each axis in that cell's group, its product with every query.
    products: Vec<Aligned<Lanes<i32>>>,
    per_length: [Lanes<f32>; 2],
    /// How many queries reach the cell, and their entries, coordinates and reaches.
    len: usize,
    near: [Vec<u32>; 4],
    /// The multiply-adds done for products, until they are reported.
    pub operations: usize,
}

impl<'a> BoxFilter<'a> {
    pub fn new(job: Job<'a>, cells: &'a Cells, reaches: &[f32], skipped: &'a Lists) -> Self {
        let (count, weights, centres) =
            (job.queries.len(), &job.model.sketcher.weights[..], &cells.centres);
        let lanes = |values: &mut dyn Iterator<Item = f32>, rest: f32| {
            let mut all = vec![[rest; LANES]; count.div_ceil(LANES)];
            all.as_flattened_mut().iter_mut().zip(values).for_each(|(out, value)| *out = value);
            all
        };
        let deepest = &job.queries.sketches[(centres.levels() - 1) * count..][..count];
        Self {
            scan: Scan::of(
                weights,
                &centres.slabs,
                centres.count / BLOCK,
                &job.queries.sketches,
                count,
            ),
            squares: lanes(&mut deepest.iter().map(|sketch| sketch.square as f32), 0.0),
            reaches: lanes(&mut reaches.iter().map(|reach| reach.min(EVERYTHING)), f32::NAN),
            part: job.part,
            cells,
            skipped,
            count,
        }
    }

    /// Writes the queries that reach the piece of `cell` at `slot` to `list`, and counts them.
    #[inline(always)]
    pub fn list(
        &self,
        simd: impl Simd,
        at_cell: &mut CellQueries,
        cell: usize,
        slot: usize,
        list: &mut [Entry],
    ) -> usize {
        if at_cell.cell != Some(cell) {
            simd.enter(
                #[inline(always)]
                || self.place(simd, at_cell, cell),
            );
        }
        let (bounds, mut len) = (&self.cells.boxes[box_of(cell, slot)], 0);
        let [entries, along, across, reaches] = &at_cell.near;
        for first in (0..at_cell.len).step_by(LANES) {
            let lanes =
                |all: &[u32]| -> Lanes<f32> { cast(all[first..].as_chunks::<LANES>().0[0]) };
            let touching = simd.touching(bounds, &lanes(along), &lanes(across), &lanes(reaches));
            let listed = ((1u32 << (at_cell.len - first).min(LANES)) - 1) as u16;
            len += append(simd, &cast(lanes(entries)), touching & listed, &mut list[len..]);
        }
        len
    }

    /// An odd number of cache lines for an axis's products, so that axes do not share cache sets.
    #[inline(always)]
    fn width(&self) -> usize {
        self.squares.len() | 1
    }

    /// Finds the queries that reach `cell`.
    #[inline(always)]
    fn place(&self, simd: impl Simd, at_cell: &mut CellQueries, cell: usize) {
        if at_cell.cell.is_none_or(|last| last / CELL_GROUP != cell / CELL_GROUP) {
            simd.enter(
                #[inline(always)]
                || self.multiply(simd, at_cell, cell / CELL_GROUP),
            );
        }
        (at_cell.cell, at_cell.len) = (Some(cell), 0);
        let Some(whole) = self.part.live_box(self.cells, cell) else { return };
        let (axis, mut len, mut entries) = (cell % CELL_GROUP, 0, first_entries());
        let (products, by) =
            (&at_cell.products[axis * self.width()..], at_cell.per_length.as_flattened()[axis]);
        let skips = self.skipped.has_any(cell);
        for (group, ((products, squares), reaches)) in
            products.iter().zip(&self.squares).zip(&self.reaches).enumerate()
        {
            let (mut along, mut across) = ([0.0; LANES], [0.0; LANES]);
            for at in 0..LANES {
                along[at] = products.0[at] as f32 * by;
                let rest = squares[at] - along[at] * along[at];
                across[at] = if rest > 0.0 { rest } else { 0.0 }.sqrt();
            }
            let (word, shift) = (group * LANES / Lists::GROUP, group * LANES % Lists::GROUP);
            let skipped = if skips { (self.skipped.mask(word, cell) >> shift) as u16 } else { 0 };
            let mask = simd.touching(&whole, &along, &across, reaches) & !skipped;
            for (out, values) in
                at_cell.near.iter_mut().zip([entries, cast(along), cast(across), cast(*reaches)])
            {
                append(simd, &values, mask, &mut out[len..]);
            }
            len += mask.count_ones() as usize;
            entries.iter_mut().for_each(|entry| *entry += (LANES as Entry) << 16);
        }
        at_cell.len = len;
    }

    /// Takes the products of all queries with the axes of a `group` of cells.
    #[inline(always)]
    fn multiply(&self, simd: impl Simd, at_cell: &mut CellQueries, group: usize) {
        let (levels, blocks, width) =
            (self.cells.centres.levels(), [2 * group, 2 * group + 1], self.width());
        at_cell.operations += self.count * CELL_GROUP * levels * LEVEL;
        at_cell.products.resize(CELL_GROUP * width, Aligned([0; LANES]));
        at_cell.near.iter_mut().for_each(|near| near.resize(LANES * width, 0));
        let mut by_query = Aligned([[[0; LANES]; 2]; MULTIPLIED]);
        for queries in stretches(0..self.count, MULTIPLIED) {
            self.scan.products(
                simd,
                levels,
                queries.start,
                blocks,
                &mut by_query.0[..queries.len()],
            );
            for (some, at) in by_query.0.as_chunks::<LANES>().0.iter().zip(queries.step_by(LANES)) {
                for side in 0..2 {
                    let mut square = [[0; LANES]; LANES];
                    square.iter_mut().zip(some).for_each(|(out, both)| *out = both[side]);
                    for (axis, products) in simd.transposed(&square).into_iter().enumerate() {
                        at_cell.products[(side * BLOCK + axis) * width + at / LANES] =
                            Aligned(products);
                    }
                }
            }
        }
        for (out, block) in at_cell.per_length.iter_mut().zip(blocks) {
            *out = self.cells.centres.squares[block].map(|square| per_length(square.into()) as f32);
        }
    }
}

/// The box around the rows at `slots` of `slabs`, which has this number of `blocks` a level. `axis`
/// holds the centre of their cell, level by level.
#[inline(always)]
pub(crate) fn enclose(
    simd: impl Simd,
    weights: &[i32],
    (slabs, blocks): (&[Slab], usize),
    axis: &[Sketch],
    slots: Range<usize>,
) -> Bounds {
    let (scan, levels) = (Scan::of(weights, slabs, blocks, axis, 1), axis.len());
    let (by, mut bounds) = (per_length(axis[levels - 1].square.into()), Bounds::EMPTY);
    for block in slots.start / BLOCK..slots.end.div_ceil(BLOCK) {
        let (slab, mut products) = (scan.slab(levels, block), [[[0; BLOCK]]]);
        scan.products(simd, levels, 0, [block], &mut products);
        let [[products]] = products;
        for lane in (0..BLOCK).filter(|lane| slots.contains(&(block * BLOCK + lane))) {
            let (along, error) =
                (f64::from(products[lane]) * by, f64::from(slab.tail_error[lane][1]));
            let square = 2.0 * f64::from(slab.bias[lane]) + error * error;
            let across = (square - along * along).max(0.0).sqrt() as f32;
            // The bias has lost the last bit of the square, and f32 rounds both coordinates.
            let error = error as f32 + 2.0;
            bounds = bounds.union(Bounds { along: [along as f32; 2], across: [across; 2], error });
        }
    }
    bounds
}
