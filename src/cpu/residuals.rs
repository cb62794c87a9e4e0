//! The scan of k-NN on [residual signs](crate::model::residuals), which gives estimates and no bounds.
//!
//! ```text
//! for each probed cell with the centre c, each query q that is listed for it, and each row or copy:
//!     product = row's along * (q·c) + row's size * (q·signs + margin * noise)
//!     hand the pair on if |q|² + |row|² - 2 * product is within the query's reach
//! ```
//!
//! - `q·signs` takes one lookup for four signs of 32 rows, in a table of the query's 16 sums. The sums
//!   are rounded to five bits, so that those of a level add up within a byte.
//! - `noise` is the standard deviation of what the signs leave out. So the estimate is low by `margin`
//!   of those, and k-NN can treat it as a lower bound.
//! - No step depends on the instruction set, so a plan finds the same rows on all.

use std::ops::Range;

use bytemuck::{Pod, Zeroable, cast};
use rayon::prelude::*;

use super::scan::append;
use crate::Result;
use crate::array::stretches;
use crate::model::Model;
use crate::model::queries::Queries;
use crate::model::residuals::{Block, CellSigns, ROWS};
use crate::model::second::Home;
use crate::model::selection::Lists;
use crate::model::sketch::{LEVEL, WORDS, weighted_product};
use crate::model::weights::QUERIES_A_THREAD;
use crate::simd::{LANES, Lanes, Simd, dispatch};
use crate::stages::{Job, Pair};

/// The most that four values of a query add up to, before each is rounded by up to a half.
const MOST_SUM: f32 = 29.0;
/// What signs leave out of a normal variable, over the size that makes them unbiased: √(1 - 2/π).
const LEFT_OUT: f32 = 0.6;
/// The standard deviations that are allowed for the rounding of a query's tables. Among near copies
/// that fill a cell it is all the noise there is, and larger than their distances, so no target may
/// trade it. Reasoned.
const ROUNDING_MARGIN: f32 = 3.0;
/// The queries whose sums fit in 16 registers. Reasoned.
const TILE: usize = 3;
/// The fewest (query, cell) pairs worth waking another thread for: 20 to 60 microseconds. The
/// source is not on record.
const VISITS_A_TASK: usize = 128;
/// The pairs that go to the sink together. Reasoned.
const DELIVERED: usize = 256;

/// One level of a query: for each word, the sum of its values under each four signs.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Tables([[u8; 16]; WORDS]);

/// The rest of it, in the units of sketches.
#[derive(Clone, Copy, Default)]
struct Query {
    /// `q·signs` is `step` times the sum of the entries, plus `least`.
    step: f32,
    least: f32,
    /// The noise for a residual of size 1, times the margin.
    noise: f32,
    /// The least that is allowed for in its place, since the tables are rounded.
    least_noise: f32,
    /// Its squared length in the levels, and what rounding may add to a squared distance.
    square: f32,
    rounding: f32,
    /// Its squared length past them, and that over `square`.
    tail: f32,
    tail_share: f32,
}

impl Query {
    /// A squared distance, from that in the levels. Tails are taken to add as large a share to it.
    #[inline(always)]
    fn with_tails(&self, square: f32) -> f32 {
        square + self.tail.min(square * self.tail_share)
    }

    #[inline(always)]
    fn without_tails(&self, square: f32) -> f32 {
        (square - self.tail).max(square / (1.0 + self.tail_share))
    }
}

/// A batch of queries, ready to be looked up.
pub(crate) struct Lookups {
    /// Query after query, its levels.
    tables: Vec<Tables>,
    bytes: Vec<[i8; LEVEL]>,
    queries: Vec<Query>,
}

impl Lookups {
    /// For `queries` that are sketched on all levels, and estimates that are low by `margin`.
    pub fn new(cpu: super::Cpu, model: &Model, queries: &Queries<'_>, margin: f32) -> Self {
        let (depth, weights) = (model.levels(), &model.sketcher.weights);
        let mut tables = bytemuck::zeroed_vec::<Tables>(depth * queries.len());
        let mut bytes = vec![[0; LEVEL]; tables.len()];
        let prepare = |(query, (tables, bytes)): (usize, (&mut [Tables], &mut [[i8; LEVEL]]))| {
            for (depth, bytes) in (1..).zip(bytes.iter_mut()) {
                *bytes = cast(queries.sketch(query, depth).words);
            }
            let [step, least, length] =
                dispatch!(cpu.isa, |_simd| tabulate(bytes, weights, tables));
            let last = queries.sketch(query, depth);
            let tail = f32::from(last.tail_reach[0]).powi(2);
            let (square, noise) =
                ((last.square as f32 - tail).max(1.0), margin * LEFT_OUT * length);
            // A row's error is taken to be like the query's.
            let rounding = 3.0 * last.error * last.error;
            let least_noise = ROUNDING_MARGIN * step / 2.0 * ((depth * LEVEL) as f32 / 12.0).sqrt();
            let tail_share = tail / square;
            Query { step, least, noise, least_noise, square, rounding, tail, tail_share }
        };
        let each = tables.par_chunks_mut(depth).zip(bytes.par_chunks_mut(depth)).enumerate();
        let queries = each.with_min_len(QUERIES_A_THREAD).map(prepare).collect();
        Self { tables, bytes, queries }
    }
}

/// Fills in the `tables` of one query. Gives their step, their least sum, and its weighted length.
#[inline(always)]
fn tabulate(levels: &[[i8; LEVEL]], weights: &[i32], tables: &mut [Tables]) -> [f32; 3] {
    let (mut widest, mut square) = (1, 0.0);
    for (bytes, &weight) in levels.iter().zip(weights) {
        let (mut most, mut own) = (0, 0);
        for word in bytes.as_chunks::<4>().0 {
            most = word.iter().map(|&byte| i32::from(byte).abs()).sum::<i32>().max(most);
        }
        bytes.iter().for_each(|&byte| own += i32::from(byte).pow(2));
        widest = widest.max(weight * most);
        square += own as f32 * (weight * weight) as f32;
    }
    let (step, mut total) = (widest as f32 / MOST_SUM, 0);
    for ((bytes, &weight), tables) in levels.iter().zip(weights).zip(tables) {
        let (by, mut sizes) = ((weight as f32 / step * 65_536.0) as i32, [0u8; LEVEL]);
        for (size, &byte) in sizes.iter_mut().zip(bytes) {
            let rounded = (i32::from(byte).abs() * by + 32_768) >> 16;
            (*size, total) = (rounded as u8, total + rounded);
        }
        for (word, table) in tables.0.iter_mut().enumerate() {
            let mut sums = [0u8; 16];
            for bit in 0..4 {
                let (size, flip) = (sizes[4 * word + bit], (bytes[4 * word + bit] >> 7) as u8);
                for (signs, sum) in sums.iter_mut().enumerate() {
                    *sum = sum.wrapping_add(size & (flip ^ ((signs >> bit & 1) * 255) as u8));
                }
            }
            *table = sums;
        }
    }
    [2.0 * step, -step * total as f32, square.sqrt()]
}

/// Hands the sink the pairs in the cells of `lists` whose estimate is within the query's reach.
pub(crate) fn sweep(job: Job<'_>, lookups: &Lookups, lists: &Lists) -> Result<()> {
    let mut watch = job.monitor.stopwatch();
    let cells = Vec::from_iter(lists.cells(0..job.part.segment.buckets()));
    let each = VISITS_A_TASK.div_ceil(job.queries.len().div_ceil(cells.len().max(1)).max(1));
    let worker = || Worker { job, lookups, lists, room: Room::default(), met: 0, passed: 0 };
    let outcome = cells.par_chunks(each).try_for_each_init(worker, |worker, cells| {
        job.monitor.check()?;
        dispatch!(job.isa, |simd| worker.run(simd, cells))?;
        let [met, passed] = [&mut worker.met, &mut worker.passed].map(std::mem::take);
        job.monitor.record(|stats| {
            stats.score.survivors += met as u64;
            stats.scan.survivors += passed as u64;
            stats.scan.operations += (met * job.model.levels() * WORDS) as u64;
        });
        Ok(())
    });
    job.monitor.record(|stats| stats.scan.time += watch.lap());
    outcome
}

/// One query at one cell. With the sum of a row's entries, its estimate in the levels is
/// `row's square + square - row's along * along - row's size * (sum * step + least)`.
#[derive(Clone, Copy)]
struct Visit {
    query: usize,
    square: f32,
    along: f32,
    step: f32,
    least: f32,
    /// The bits of the first estimate that is out of reach.
    limit: i32,
}

/// One thread's scratch space.
#[derive(Default)]
struct Room {
    visits: Vec<Visit>,
    /// Block after block, the sums of each query of a tile.
    sums: Vec<[[Lanes<u16>; 2]; TILE]>,
    /// For one of those queries, the estimates of all rows, and the places of those that pass.
    estimates: Vec<[Lanes<f32>; 2]>,
    places: Vec<u32>,
    /// The pairs that wait for the sink.
    pairs: Vec<Pair>,
}

struct Worker<'a> {
    job: Job<'a>,
    lookups: &'a Lookups,
    lists: &'a Lists,
    room: Room,
    met: usize,
    passed: usize,
}

impl<'a> Worker<'a> {
    #[inline(always)]
    fn signs(&self, simd: impl Simd, cell: usize) -> &'a CellSigns {
        let Job { model, part, .. } = self.job;
        CellSigns::of(&part.segment, cell, |out| {
            simd.enter(
                #[inline(always)]
                || out.derive(&model.sketcher.weights, &part.segment, cell),
            )
        })
    }

    /// The rows of the copies in `cell` that are met.
    #[inline(always)]
    fn copies(&self, cell: usize) -> &'a [Home] {
        let copy = self.job.part.segment.second().filter(|_| self.lists.probed.is_some());
        copy.map_or(&[], |copy| &copy.homes[copy.part.segment.bucket(cell as u32)])
    }

    #[inline(always)]
    fn run(&mut self, simd: impl Simd, cells: &[usize]) -> Result<()> {
        let mut next = self.signs(simd, cells[0]);
        for (at, &cell) in cells.iter().enumerate() {
            let (signs, slots, copies) =
                (next, self.job.part.segment.bucket(cell as u32), self.copies(cell));
            next = self.signs(simd, cells[(at + 1).min(cells.len() - 1)]);
            copies.iter().step_by(8).for_each(|home| simd.prefetch(home));
            next.centre.iter().for_each(|level| simd.prefetch(level));
            self.list(cell, signs);
            let (rows, visits) = (slots.len() + copies.len(), self.room.visits.len());
            self.room.sums.resize(rows.div_ceil(ROWS), Zeroable::zeroed());
            self.room.estimates.resize(rows.div_ceil(ROWS), Zeroable::zeroed());
            self.room.places.resize(self.room.places.len().max(rows + ROWS + LANES), 0);
            self.met += rows * visits;
            for tile in stretches(0..visits, TILE) {
                let soon = (tile.end == visits).then_some(next);
                match tile.len() {
                    1 => self.tile::<1>(simd, tile.start, signs, soon),
                    2 => self.tile::<2>(simd, tile.start, signs, soon),
                    _ => self.tile::<TILE>(simd, tile.start, signs, soon),
                }
                for (at, visit) in tile.enumerate() {
                    let visit = self.room.visits[visit];
                    let near = self.estimate(simd, (signs, rows), at, visit);
                    self.keep(visit.query, near, (&slots, copies));
                }
                if self.room.pairs.len() >= DELIVERED {
                    self.deliver()?;
                }
            }
        }
        self.deliver()
    }

    #[inline(always)]
    fn list(&mut self, cell: usize, signs: &CellSigns) {
        let Job { model, queries, .. } = self.job;
        let (per_square, depth) = (model.sketcher.unit.powi(-2) as f32, model.levels());
        self.room.visits.clear();
        self.lists.queries(
            cell,
            #[inline(always)]
            |query| {
                let own = &self.lookups.queries[query];
                let along = weighted_product(&signs.centre, &self.lookups.bytes[query * depth..]);
                // Residuals are at right angles to the centre, so only that part of a query makes noise.
                let across = (1.0 - along * along / (signs.square * own.square)).max(0.0).sqrt();
                let reach = own.without_tails(queries.reaches[query].outer * per_square);
                self.room.visits.push(Visit {
                    query,
                    square: own.square - own.rounding,
                    along: 2.0 * along,
                    step: 2.0 * own.step,
                    least: 2.0 * (own.least + (own.noise * across).max(own.least_noise)),
                    limit: reach.min(f32::MAX).to_bits() as i32 + 1,
                });
            },
        );
    }

    /// Fills in the sums of the `N` visits from `first` on. Meanwhile it fetches the tables of the next
    /// visits, or the cell that comes `soon`.
    #[inline(always)]
    fn tile<const N: usize>(
        &mut self,
        simd: impl Simd,
        first: usize,
        signs: &CellSigns,
        soon: Option<&CellSigns>,
    ) {
        let (depth, Room { visits, sums, .. }) = (self.job.model.levels(), &mut self.room);
        let tables = |visit: &Visit| &self.lookups.tables[visit.query * depth..][..depth];
        let own: [_; N] = std::array::from_fn(|at| tables(&visits[first + at]));
        let (mut later, mut soon) =
            (visits[first + N..].iter().take(TILE), soon.map(CellSigns::blocks));
        simd.enter(
            #[inline(always)]
            || {
                for (sums, block) in sums.iter_mut().zip(signs.blocks()) {
                    if let Some(visit) = later.next() {
                        let lines = bytemuck::cast_slice::<_, [u8; 64]>(tables(visit));
                        lines.iter().for_each(|line| simd.prefetch(line));
                    } else if let Some(block) = soon.as_mut().and_then(Iterator::next) {
                        block.lines().for_each(|line| simd.prefetch(line));
                    }
                    sums[..N].copy_from_slice(&looked_up(simd, block, own));
                }
            },
        );
    }

    /// Estimates the first `rows` for a `visit`, which is `at` some place of its tile. Gives how many pass.
    /// There is no branch: which do cannot be predicted.
    #[inline(always)]
    fn estimate(
        &mut self,
        simd: impl Simd,
        (signs, rows): (&CellSigns, usize),
        at: usize,
        visit: Visit,
    ) -> usize {
        let Room { sums, estimates, places, .. } = &mut self.room;
        let (mut some, mut len): (Lanes<u32>, _) = (std::array::from_fn(|at| at as u32), 0);
        for ((sums, estimates), block) in sums.iter().zip(estimates).zip(signs.blocks()) {
            let [squares, alongs, sizes] = block.terms();
            for (half, sums) in sums[at].iter().enumerate() {
                let mut own = [0.0; LANES];
                for (row, out) in own.iter_mut().enumerate() {
                    let across = f32::from(sums[row]) * visit.step + visit.least;
                    let product = alongs[half][row] * visit.along + sizes[half][row] * across;
                    *out = squares[half][row] + visit.square - product;
                }
                estimates[half] = own;
                // Negative floats have negative bits, and the bits of the others sort as the floats do.
                let near = simd.below(&cast(own), &[0; LANES], &[visit.limit; LANES]);
                len += append(simd, &some, near, &mut places[len..]);
                some.iter_mut().for_each(|place| *place += LANES as u32);
            }
        }
        while len > 0 && places[len - 1] as usize >= rows {
            len -= 1;
        }
        len
    }

    /// Makes pairs of those of the `near` places whose row is live, unless they are copies of rows that
    /// the `query` meets at home.
    #[inline(always)]
    fn keep(&mut self, query: usize, near: usize, (slots, copies): (&Range<usize>, &[Home])) {
        let (Job { model, part, .. }, own) = (self.job, &self.lookups.queries[query]);
        let Room { estimates, places, pairs, .. } = &mut self.room;
        let (estimates, by) =
            (estimates.as_flattened().as_flattened(), model.sketcher.unit.powi(2) as f32);
        let (len, mut kept) = (part.segment.len(), pairs.len());
        pairs.resize(kept + near, Pair::zeroed());
        for &place in &places[..near] {
            let (mut slot, mut is_new) = (slots.start + place as usize, true);
            if let Some((at, probed)) = slot.checked_sub(slots.end).zip(self.lists.probed.as_ref())
            {
                (slot, is_new) =
                    (copies[at].slot as usize, !probed.has(query, copies[at].cell as usize));
            }
            let square = by * own.with_tails(estimates[place as usize]);
            pairs[kept] = Pair { square, ..Pair::new(query, slot) };
            kept += usize::from(is_new & (slot < len && (part.len() == len || part.has(slot))));
        }
        pairs.truncate(kept);
    }

    fn deliver(&mut self) -> Result<()> {
        self.passed += self.room.pairs.len();
        (self.job.sink)(&self.room.pairs).map(|()| self.room.pairs.clear())
    }
}

/// For each of `N` queries, the sums of its entries for the two halves of `block`.
#[inline(always)]
fn looked_up<const N: usize>(
    simd: impl Simd,
    block: Block<'_>,
    levels: [&[Tables]; N],
) -> [[[u16; LANES]; 2]; N] {
    let mut sums = [[[0u16; LANES]; 2]; N];
    for (level, lines) in block.signs().iter().enumerate() {
        let (mut bytes, mut tables) = ([[0u8; ROWS]; N], [&levels[0][level].0; N]);
        for at in 1..N {
            tables[at] = &levels[at][level].0;
        }
        for (word, line) in lines.iter().enumerate() {
            let (mut low, mut high) = (*line, *line);
            for at in 0..ROWS {
                (low[at], high[at]) = (line[at] & 15, line[at] >> 4);
            }
            for at in 0..N {
                let (a, b) = (cast([tables[at][2 * word]; 2]), cast([tables[at][2 * word + 1]; 2]));
                bytes[at] = simd.add_looked_up(bytes[at], [&a, &b], [&low, &high]);
            }
        }
        for at in 0..N {
            sums[at] = simd.add_widened(sums[at], bytes[at]);
        }
    }
    sums
}
