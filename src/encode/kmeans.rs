//! k-means on sketches, for one node of the [tree of cells](super::tree).
//!
//! ```text
//! take some rows as centres
//! a few times, on a growing share of the rows:
//!     give each row to its nearest centre
//!     move each centre to the mean of its rows
//! ```
//!
//! - The nearest centre comes from the score stage's int8 product, on any device.
//! - Between rounds a tiny cell hands its centre to half of a large one, which evens out the cells.
//! - All sums are of integers, so the centres are the same on any number of threads.

use rayon::prelude::*;

use super::whitening::{Levels, Whitening, product};
use crate::Result;
use crate::cpu::cells::Scorer;
use crate::engine::Backend;
use crate::model::cells::{AXIS_LEVELS, Centres, Spread, Visit};
use crate::model::sketch::{LEVEL, Sketch, Sketcher};
use crate::model::table::Table;
use crate::simd::{Simd, dispatch};
use crate::stages::{Following, Scoring};

/// A cell this many times smaller than the mean gives its centre to half of a large one.
const SMALL: usize = 4;
/// The rows of one call on the CPU, whose sketches then stay in its second-level cache.
pub(super) const ROWS_A_CALL: usize = 768;
/// Fewer multiply-adds take a core less time than a trip to a device does, which is about 0.3 ms.
const WORTH_A_TRIP: usize = 1 << 25;
/// The visits that a thread sorts in about a millisecond, and the threads that repay copying them again.
const VISITS_A_TASK: usize = 1 << 16;
const FEWEST_TASKS: usize = 3;

/// For each of `nodes`, what [`follow`] would hand to `take`; none unless a device finds that.
pub(super) fn on_device(
    (backend, weights): (Backend<'_>, &[i32]),
    table: &Table,
    nodes: &[Following<'_>],
) -> Result<Option<Vec<Vec<Vec<Visit>>>>> {
    let work = |node: &Following<'_>| node.rows.len() * node.centres.count * node.centres.depth;
    let is_worth = LEVEL * nodes.iter().map(work).sum::<usize>() >= WORTH_A_TRIP;
    let remote = backend.stages.remote().filter(|_| is_worth || backend.route.is_some());
    remote.map_or(Ok(None), |remote| remote.follow((table, weights), nodes, backend.monitor))
}

/// Calls `take` with the cells of `centres` that `rows` of `table` follow, some rows at a time and
/// on all threads, and returns what it has made of them, in the order of the rows.
pub(super) fn follow<T: Send>(
    (backend, weights): (Backend<'_>, &[i32]),
    centres: &Centres,
    (table, rows): (&Table, &[u32]),
    spread: Spread,
    take: impl Fn(Vec<Visit>) -> T + Sync,
) -> Result<Vec<T>> {
    if let Some(all) = on_device((backend, weights), table, &[Following { centres, rows, spread }])?
    {
        return Ok(all.into_par_iter().flatten().map(&take).collect());
    }
    let groups = &Vec::from_iter(centres.groups());
    let visits = |room: &mut Vec<Sketch>, rows: &[u32]| {
        backend.monitor.check()?;
        let sketches =
            &*dispatch!(backend.cpu.isa, |simd| table.queries(simd, rows, centres.depth, room));
        let scoring = Scoring { weights, centres, groups, sketches, count: rows.len() };
        let mut visits = Scorer::new(scoring).follow(backend.cpu, spread);
        visits.iter_mut().for_each(|visit| visit.row = rows[visit.row as usize]);
        Ok(take(visits))
    };
    rows.par_chunks(ROWS_A_CALL).map_init(Vec::new, visits).collect()
}

/// For each of so many `cells`, the rows of its `visits`, in their order.
pub(super) fn members(visits: &[Vec<Visit>], cells: usize) -> Vec<Vec<u32>> {
    let sorted = |visits: &[Vec<Visit>]| {
        let mut sizes = vec![0; cells];
        visits.iter().flatten().for_each(|visit| sizes[visit.cell as usize] += 1);
        let mut members = Vec::from_iter(sizes.into_iter().map(Vec::with_capacity));
        visits.iter().flatten().for_each(|visit| members[visit.cell as usize].push(visit.row));
        members
    };
    let tasks = visits.iter().map(Vec::len).sum::<usize>() / VISITS_A_TASK;
    let tasks = tasks.min(rayon::current_num_threads());
    if tasks < FEWEST_TASKS {
        return sorted(visits);
    }
    let each: Vec<_> = visits.par_chunks(visits.len().div_ceil(tasks)).map(sorted).collect();
    let joined = |cell: usize| Vec::from_iter(each.iter().map(|all| &all[cell][..])).concat();
    (0..cells).into_par_iter().map(joined).collect()
}

/// The settings of one run.
#[derive(Clone, Copy)]
pub(super) struct KMeans<'a> {
    pub sketcher: &'a Sketcher,
    pub backend: Backend<'a>,
    pub table: &'a Table,
    /// The levels on which the nearest centre is chosen.
    pub depth: usize,
    /// The one length that all centres get, if any. In many dimensions short centres otherwise draw
    /// in all rows that have no close one.
    pub length: Option<f64>,
    /// With it, the table must have no more levels than `depth`.
    pub whitening: Option<&'a Whitening<'a>>,
    /// The shares of the rows that the rounds see.
    pub rounds: &'a [f64],
}

impl KMeans<'_> {
    /// Fits `count` centres to `rows`, which are in random order, and at least one.
    pub fn fit(self, rows: &[u32], count: usize) -> Result<Vec<Vec<Sketch>>> {
        // From the end, which the first rounds do not see.
        let last =
            |at: usize| self.centre(&[rows[rows.len() - 1 - at % rows.len()]], self.levels());
        let mut centres = Vec::from_iter((0..count).map(last));
        for (round, share) in self.rounds.iter().enumerate() {
            let seen = &rows[..(share * rows.len() as f64).ceil() as usize];
            let mut members = self.members(&self.packed(&centres)?, seen)?;
            let is_last = round + 1 == self.rounds.len();
            members.truncate(count);
            if !is_last {
                rebalance(&mut members);
            }
            let levels = if is_last { self.levels() } else { self.depth };
            let moved = centres.par_iter_mut().zip(&members).with_min_len(16);
            moved.filter(|(_, rows)| !rows.is_empty()).for_each(|(centre, rows)| {
                centre[..levels].copy_from_slice(&self.centre(rows, levels));
            });
        }
        Ok(centres)
    }

    /// The levels of a centre.
    pub fn levels(self) -> usize {
        self.table.levels.min(AXIS_LEVELS)
    }

    /// `centres` as they are scored.
    pub fn packed(self, centres: &[Vec<Sketch>]) -> Result<Centres> {
        Centres::of(centres, self.depth, self.depth, &self.sketcher.weights)
    }

    /// For each cell, those of `rows` that are nearest to it, in their order.
    pub fn members(self, centres: &Centres, rows: &[u32]) -> Result<Vec<Vec<u32>>> {
        let device = (self.backend, &self.sketcher.weights[..]);
        Ok(members(
            &follow(device, centres, (self.table, rows), Spread::BEST, |all| all)?,
            centres.count,
        ))
    }

    /// The sum of the first `levels` of `rows`.
    #[inline(always)]
    pub fn sum(self, simd: impl Simd, rows: &[u32], levels: usize) -> Levels {
        let mut sums = vec![[0i32; LEVEL]; levels];
        self.table.pick(
            simd,
            rows,
            levels,
            #[inline(always)]
            |_, level, sketch| {
                let bytes = sketch.words.as_flattened();
                sums[level].iter_mut().zip(bytes).for_each(|(sum, &byte)| *sum += i32::from(byte));
            },
        );
        sums.into_iter().map(|level| level.map(|sum| sum as f32)).collect()
    }

    /// The first `levels` of the centre of `rows`, which are at least one.
    pub fn centre(self, rows: &[u32], levels: usize) -> Vec<Sketch> {
        dispatch!(self.backend.cpu.isa, |simd| {
            let sums = self.sum(simd, rows, levels);
            let stored = self.whitening.map_or_else(|| sums.clone(), |at| at.apply(&sums));
            let square = product(&sums, &stored, &self.sketcher.weights[..self.depth]).max(0.0);
            let by =
                self.length.map_or((rows.len() as f64).recip(), |at| at / square.sqrt().max(1e-3));
            let mut centre = self.sketcher.centre(&stored, by as f32);
            if self.whitening.is_some() {
                centre[self.depth - 1].square = (square * by * by) as i32;
            }
            centre
        })
    }
}

/// Gives the smallest cells half of the members of the largest. The halves are random, and the
/// next round pulls them apart.
fn rebalance(members: &mut [Vec<u32>]) {
    let mean = members.iter().map(Vec::len).sum::<usize>().div_ceil(members.len());
    let mut order: Vec<usize> = (0..members.len()).collect();
    order.sort_by_key(|&cell| members[cell].len());
    for (&small, &large) in order.iter().zip(order.iter().rev()) {
        let (few, many) = (members[small].len(), members[large].len());
        if few * SMALL > mean || many < 2 * mean {
            break;
        }
        members[small] = members[large].split_off(many / 2);
    }
}
