//! Building a segment in memory.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytemuck::Zeroable;
use rayon::prelude::*;

use super::clustering::{BINS, Clustering, Keys};
use super::layout::{Layout, LayoutHints, sample_size};
use super::{Encoder, Source};
use crate::Result;
use crate::array::{self, Array};
use crate::cpu::boxes::enclose;
use crate::engine::Backend;
use crate::model::cells::{self, Bounds, Cells, PIECE};
use crate::model::resident::Resident;
use crate::model::rows::Rows;
use crate::model::second::{Home, SecondCopy};
use crate::model::segment::Segment;
use crate::model::sketch::{BLOCK, Slab};
use crate::model::table::Table;
use crate::model::{Model, sample_positions};
use crate::simd::dispatch;
use crate::storage::{AnyCpu, Values};

/// Sketches that one task moves to their slots. Reasoned.
const MOVED: usize = 64 * BLOCK;
/// The span of a row without a name, in a segment where others have one.
pub(crate) const UNNAMED: [u64; 2] = [1, 0];

#[derive(Clone, Copy)]
pub(crate) struct Row<'a> {
    pub values: Values<'a>,
    pub id: u64,
    pub name: Option<&'a str>,
}

impl<'a> Row<'a> {
    pub fn of(segment: &'a Segment, slot: usize) -> Self {
        Self { values: segment.row(slot), id: segment.ids[slot], name: segment.name(slot) }
    }
}

/// Turns the sizes of buckets into their first slots, followed by the total.
pub(crate) fn starts(sizes: &[u32]) -> Vec<u32> {
    let ends = sizes.iter().scan(0, |end, size| {
        *end += size;
        Some(*end)
    });
    std::iter::once(0).chain(ends).collect()
}

/// The [`starts`] for `codes` below `count`, and their positions in that order.
pub(crate) fn sort_by_code(
    codes: &[impl Copy + Into<u32>],
    count: usize,
) -> Result<(Vec<u32>, Vec<u32>)> {
    let mut sizes = vec![0; count];
    codes.iter().for_each(|&code| sizes[code.into() as usize] += 1);
    let starts = starts(&sizes);
    let (mut next, mut order) = (starts.clone(), array::zeroed(codes.len())?);
    for (position, &code) in (0..).zip(codes) {
        let next = &mut next[code.into() as usize];
        order[*next as usize] = position;
        *next += 1;
    }
    Ok((starts, order))
}

/// The `Segment::factors` of `count` rows.
pub(crate) fn factors(model: &Model, rows: Values<'_>, count: usize) -> Vec<f32> {
    let (frame, dim) = (&model.frame, model.frame.vector_dim());
    let factor = |scratch: &mut _, at| frame.row_factor(rows.row(at, dim).floats(AnyCpu, scratch));
    let count = if frame.space().is_normalised() { count } else { 0 };
    (0..count).into_par_iter().map_init(Vec::new, factor).collect()
}

/// The values of the rows at `some` positions, as f32.
pub(crate) fn gathered<'v>(some: &[usize], row: impl Fn(usize) -> Row<'v>) -> Vec<f32> {
    let mut values =
        Vec::with_capacity(some.first().map_or(0, |&at| some.len() * row(at).values.len()));
    some.iter().for_each(|&at| values.extend_from_slice(&row(at).values.to_f32()));
    values
}

/// Some vectors in their buckets.
struct Sorted {
    layout: Layout,
    starts: Vec<u32>,
    /// Their positions, in the order of their slots.
    order: Vec<u32>,
    slabs: Array<Slab>,
    second: Option<SecondCopy>,
    /// What a device has kept of them by position.
    resident: Resident,
}

impl Encoder<'_> {
    /// The keys by which `layout` sorts `count` vectors.
    pub fn keys<'v>(self, layout: &Layout, count: usize, vector: impl Source<'v>) -> Result<Keys> {
        let alone = |sorting| Keys { sorting, seconds: Vec::new() };
        match layout {
            // Without axes all rows share the first bucket.
            Layout::Signs { .. } if self.model.axes.is_empty() => array::zeroed(count).map(alone),
            Layout::Signs { bits } => self.codes(count, vector, *bits).map(alone),
            Layout::Cells(clustering) => {
                let table =
                    self.table(count, vector, (clustering.centres.levels(), None), |_| {})?;
                clustering.keys((self.backend, &self.model.sketcher), &table)
            }
        }
    }

    /// The boxes of the pieces among `slots`, which start a piece and have their sketches in
    /// `slabs`, with the place of the first box. `starts` are those of the cells.
    pub fn boxes(
        self,
        clustering: &Clustering,
        starts: &[u32],
        slots: Range<usize>,
        slabs: &[Slab],
    ) -> (usize, Vec<Bounds>) {
        let cell_of = |slot: usize| starts.partition_point(|&start| start as usize <= slot) - 1;
        let (first, last) = (cell_of(slots.start), cell_of(slots.end - 1));
        let (weights, blocks) = (&self.model.sketcher.weights, slots.len().div_ceil(BLOCK));
        let of_cell = |cell: usize| {
            let own = (starts[cell] as usize).max(slots.start)
                ..(starts[cell + 1] as usize).min(slots.end);
            let mut found = Vec::new();
            dispatch!(self.backend.cpu.isa, |simd| {
                for piece in cells::cut(own, PIECE) {
                    let here = piece.start - slots.start..piece.end - slots.start;
                    let bounds =
                        enclose(simd, weights, (slabs, blocks), clustering.axis(cell), here);
                    found.push((cells::box_of(cell, piece.start), bounds));
                }
            });
            found
        };
        let found: Vec<_> = (first..last + 1).into_par_iter().flat_map_iter(of_cell).collect();
        let place = cells::box_of(first, slots.start);
        let mut boxes = vec![Bounds::zeroed(); cells::box_of(last, slots.end - 1) + 1 - place];
        found.into_iter().for_each(|(at, bounds)| boxes[at - place] = bounds);
        (place, boxes)
    }

    /// Sorts `count` vectors, into this number of `cells` if any.
    fn sorted<'v>(
        self,
        (cells, hints): (Option<usize>, LayoutHints),
        count: usize,
        vector: impl Source<'v>,
    ) -> Result<Sorted> {
        let (done, levels, blocks) =
            (AtomicUsize::new(0), self.model.levels(), count.div_ceil(BLOCK));
        let advance = |more| {
            self.backend.monitor.report(done.fetch_add(more, Ordering::Relaxed) + more, count)
        };
        let Some(cells) = cells else {
            let layout = Layout::signs(self.model, count);
            // For a join, the rows go up to a device only to be sketched, and then stay there. Their
            // codes take so few axes that the host computes them sooner than it uploads the rows.
            let stays = hints.joined > 0
                && levels > 0
                && self.model.storage == crate::Storage::F32
                && self.backend.stages.remote().is_some();
            let host = Backend { stages: &self.backend.cpu, ..self.backend };
            let coder = if stays { Encoder { backend: host, ..self } } else { self };
            let (starts, order) =
                sort_by_code(&coder.keys(&layout, count, &vector)?.sorting, layout.keys())?;
            let (slabs, resident) = if stays {
                let table = self.table(count, vector, (levels, None), advance)?;
                (self.moved(&table, &order)?, table.resident)
            } else {
                let stored = |slot: usize| vector(order[slot] as usize);
                let fill = |slabs: &mut [Slab]| self.slabs(count, stored, slabs, advance);
                (Array::filled(levels * blocks, fill)?, Resident::default())
            };
            return Ok(Sorted { layout, starts, order, slabs, second: None, resident });
        };
        // A row's cell comes from its sketch, so that is kept and only moved to its slot.
        let table = self.table(count, vector, (levels, None), advance)?;
        let sample = sample_positions(count, sample_size(count, cells), hints.seed)
            .into_iter()
            .map(|at| at as u32);
        let (clustering, keys) = Clustering::fit(
            (self.backend, &self.model.sketcher),
            (&table, &Vec::from_iter(sample)),
            cells,
            hints,
        )?;
        let layout = Layout::Cells(clustering);
        let (starts, order) = sort_by_code(&keys.sorting, layout.keys())?;
        let (slabs, starts) = (self.moved(&table, &order)?, layout.starts(&starts));
        let second = layout.is_copied().then(|| self.second_copy(&table, &keys, &order, cells));
        Ok(Sorted {
            layout,
            starts,
            order,
            slabs,
            second: second.transpose()?,
            resident: table.resident,
        })
    }

    /// The slabs of the rows of `table` in some `order`.
    fn moved(self, table: &Table, order: &[u32]) -> Result<Array<Slab>> {
        let (levels, blocks) = (table.levels, order.len().div_ceil(BLOCK));
        Array::filled(levels * blocks, |slabs: &mut [Slab]| {
            let tasks = super::by_chunk(slabs, blocks, MOVED / BLOCK).into_par_iter();
            tasks.zip(order.par_chunks(MOVED)).for_each(|(mut out, rows)| {
                dispatch!(self.backend.cpu.isa, |simd| table.pick(
                    simd,
                    rows,
                    levels,
                    #[inline(always)]
                    |at, level, sketch| { out[level][at / BLOCK].set(at % BLOCK, sketch) }
                ));
            });
            Ok(())
        })
    }

    /// For the rows of `table`, which lie in some `order` in this number of `cells`.
    fn second_copy(
        self,
        table: &Table,
        keys: &Keys,
        order: &[u32],
        cells: usize,
    ) -> Result<SecondCopy> {
        let seconds = Vec::from_iter(order.iter().map(|&row| keys.seconds[row as usize]));
        let (starts, slots) = sort_by_code(&seconds, cells)?;
        let rows = Vec::from_iter(slots.iter().map(|&slot| order[slot as usize]));
        let home = |(&slot, &row)| Home { slot, cell: keys.sorting[row as usize] / BINS as u32 };
        let homes = Vec::from_iter(slots.iter().zip(&rows).map(home));
        Ok(SecondCopy::new(starts.into(), self.moved(table, &rows)?, homes.into(), seconds.into()))
    }

    /// A segment of `count` rows, at least one.
    pub fn segment<'v>(
        self,
        count: usize,
        row: impl Fn(usize) -> Row<'v> + Sync,
        hints: LayoutHints,
    ) -> Result<Segment> {
        let mut read = |some: &[usize]| Ok(gathered(some, &row));
        let cells = Layout::cells(self, count, hints, &mut read)?;
        let Sorted { layout, starts, order, slabs, second, resident } =
            self.sorted((cells, hints), count, |at| row(at).values)?;
        let stored = |slot: usize| row(order[slot] as usize);
        let cells = match layout {
            Layout::Signs { .. } => None,
            Layout::Cells(clustering) => {
                let (first, found) = self.boxes(&clustering, &starts, 0..count, &slabs);
                let mut boxes = array::zeroed(cells::box_count(clustering.centres.count, count))?;
                boxes[first..][..found.len()].copy_from_slice(&found);
                Some(Cells::new(clustering.centres, boxes.into(), second))
            }
        };
        let (storage, dim) = (self.model.storage, self.model.frame.vector_dim());
        let rows = Rows::copied(storage, count, dim, |slot| stored(slot).values)?;

        let slots = (0..count).into_par_iter().with_min_len(MOVED);
        let ids: Vec<u64> = slots.map(|slot| stored(slot).id).collect();
        let mut by_id = array::zeroed::<u32>(count)?;
        (0..).zip(&order).for_each(|(slot, &position)| by_id[position as usize] = slot);
        by_id.par_sort_unstable_by_key(|&slot| ids[slot as usize]);

        let (mut spans, mut text) = (Vec::new(), Vec::new());
        if (0..count).any(|at| row(at).name.is_some()) {
            spans.extend((0..count).map(|slot| {
                stored(slot).name.map_or(UNNAMED, |name| {
                    text.extend_from_slice(name.as_bytes());
                    [text.len() - name.len(), text.len()].map(|at| at as u64)
                })
            }));
        }
        let segment = Segment {
            starts: starts.into(),
            cells,
            factors: factors(self.model, rows.unchecked(), count).into(),
            rows,
            ids: ids.into(),
            by_id: by_id.into(),
            slabs,
            spans: spans.into(),
            text: text.into(),
            resident: Default::default(),
            derived: Default::default(),
        };
        if let Some(remote) = self.backend.stages.remote() {
            remote.rearrange(self.model, (&resident, &order), &segment)?;
        }
        Ok(segment)
    }
}
