//! k-means on sketches, for the nodes of the [tree of cells](super::tree).
//!
//! ```text
//! take some rows as centres
//! a few times, on a growing share of the rows:
//!     give each row to its nearest centre
//!     move each centre to the mean of its rows
//! ```
//!
//! - The nearest centre comes from the score stage's int8 product. A device also sorts and sums the rows.
//! - Between rounds a tiny cell hands its centre to half of a large one, which evens out the cells.
//! - All sums are of integers, so the centres are the same on any device and number of threads.

use rayon::prelude::*;

use super::whitening::{Levels, Whitening, product};
use crate::Result;
use crate::cpu::cells::Scorer;
use crate::engine::Backend;
use crate::model::cells::{AXIS_LEVELS, Centres, Spread, Visit};
use crate::model::sketch::{LEVEL, Sketch, Sketcher};
use crate::model::table::Table;
use crate::simd::dispatch;
use crate::stages::{Followed, Following, Scoring, Sum};

/// A cell this many times smaller than the mean gives its centre to half of a large one. Reasoned.
const SMALL: usize = 4;
/// The rows of one call on the CPU, whose sketches then stay in its second-level cache. Reasoned.
pub(super) const ROWS_A_CALL: usize = 768;
/// Fewer multiply-adds take a core less time than a trip to a device does, which is about 0.3 ms.
/// The source is not on record.
const WORTH_A_TRIP: usize = 1 << 25;
/// The same for the rows of all sums. Reasoned: each is a miss of the cache, of about 40 ns.
const SUMS_WORTH_A_TRIP: usize = 1 << 13;
/// The fewest centres that one thread makes. Reasoned: each takes some microseconds.
const CELLS_A_TASK: usize = 16;
/// The visits that a thread sorts in about a millisecond, and the threads that repay copying them
/// again. The source is not on record.
const VISITS_A_TASK: usize = 1 << 16;
const FEWEST_TASKS: usize = 3;

/// Where the rows of each of `nodes` go; none unless a device finds that.
pub(super) fn on_device(
    (backend, weights): (Backend<'_>, &[i32]),
    table: &Table,
    nodes: &[Following<'_>],
) -> Result<Option<Vec<Followed>>> {
    let work = |node: &Following<'_>| node.rows.len() * node.centres.count * node.centres.depth;
    let is_worth = LEVEL * nodes.iter().map(work).sum::<usize>() >= WORTH_A_TRIP;
    let remote = backend.stages.remote().filter(|_| is_worth || backend.route.is_some());
    remote.map_or(Ok(None), |remote| remote.follow((table, weights), nodes, backend.monitor))
}

/// Calls `take` with the cells of `centres` that `rows` of `table` follow, some rows at a time and
/// on all threads of the host, and returns what it has made of them, in the order of the rows.
pub(super) fn follow<T: Send>(
    (backend, weights): (Backend<'_>, &[i32]),
    centres: &Centres,
    (table, rows): (&Table, &[u32]),
    spread: Spread,
    take: impl Fn(Vec<Visit>) -> T + Sync,
) -> Result<Vec<T>> {
    let groups = &Vec::from_iter(centres.groups());
    let visits = |room: &mut Vec<Sketch>, rows: &[u32]| {
        backend.monitor.check()?;
        let sketches =
            &*dispatch!(backend.cpu.isa, |simd| table.queries(simd, rows, centres.depth, room));
        let scoring =
            Scoring { weights, centres, groups, sketches, count: rows.len(), stored: None };
        let mut visits = Scorer::new(scoring).follow(backend.cpu, spread);
        visits.iter_mut().for_each(|visit| visit.row = rows[visit.row as usize]);
        Ok(take(visits))
    };
    rows.par_chunks(ROWS_A_CALL).map_init(Vec::new, visits).collect()
}

/// For each of the `cells`, the rows of its `visits`, in their order.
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

/// One of several nodes that are fitted together.
#[derive(Clone, Copy)]
pub(super) struct Sibling<'a> {
    /// They are in random order, and at least one.
    pub rows: &'a [u32],
    pub cells: usize,
    pub whitening: Option<&'a Whitening<'a>>,
}

impl<'a> KMeans<'a> {
    /// Fits the centres of this number of `cells` to `rows`, which are in random order, and at least one.
    pub fn fit(self, rows: &[u32], cells: usize) -> Result<Vec<Vec<Sketch>>> {
        self.fit_together(&[Sibling { rows, cells, whitening: self.whitening }])
    }

    /// The centres of each of `nodes` in turn. They are those of `fit`, but a round takes a device as
    /// few trips for all nodes as for one.
    pub fn fit_together(self, nodes: &[Sibling<'a>]) -> Result<Vec<Vec<Sketch>>> {
        let of_node = |node: &Sibling<'a>| Self { whitening: node.whitening, ..self };
        let cells =
            Vec::from_iter(nodes.iter().flat_map(|node| (0..node.cells).map(move |at| (node, at))));
        // From the end, which the first rounds do not see.
        let last = |&(node, at): &(&Sibling<'a>, usize)| {
            let row = node.rows[node.rows.len() - 1 - at % node.rows.len()];
            of_node(node).centre(&[row], self.levels())
        };
        let mut centres: Vec<_> = cells.par_iter().with_min_len(CELLS_A_TASK).map(last).collect();
        for (round, share) in self.rounds.iter().enumerate() {
            let (is_last, mut rest) = (round + 1 == self.rounds.len(), &centres[..]);
            let own = nodes.iter().map(|node| rest.split_off(..node.cells).unwrap_or_default());
            let packed = Vec::from_iter(own).into_par_iter().map(|own| self.packed(own));
            let packed: Vec<_> = packed.collect::<Result<_>>()?;
            let seen = nodes
                .iter()
                .map(|node| &node.rows[..(share * node.rows.len() as f64).ceil() as usize]);
            let mut members = Vec::with_capacity(cells.len());
            for (node, mut own) in nodes.iter().zip(self.members(packed.iter().zip(seen))?) {
                own.truncate(node.cells);
                if !is_last {
                    rebalance(&mut own);
                }
                members.extend(own);
            }
            let levels = if is_last { self.levels() } else { self.depth };
            self.recentre(&mut centres, &members, levels, |cell| of_node(cells[cell].0))?;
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

    /// For each of some `nodes` and each of its centres, those of its rows that are nearest to that, in
    /// their order.
    pub fn members<'n>(
        self,
        nodes: impl IntoIterator<Item = (&'n Centres, &'n [u32])>,
    ) -> Result<Vec<Vec<Vec<u32>>>> {
        let (device, spread) = ((self.backend, &self.sketcher.weights[..]), Spread::BEST);
        let node = |(centres, rows)| Following {
            centres,
            rows,
            spread,
            wants_members: true,
            wants_best: false,
        };
        let nodes = Vec::from_iter(nodes.into_iter().map(node));
        if let Some(all) = on_device(device, self.table, &nodes)? {
            return Ok(all.into_iter().map(|followed| followed.members).collect());
        }
        let on_host = |&Following { centres, rows, .. }: &Following<'_>| {
            Ok(members(
                &follow(device, centres, (self.table, rows), spread, |all| all)?,
                centres.count,
            ))
        };
        nodes.par_iter().map(on_host).collect()
    }

    /// Moves the first `levels` of each of `centres` to the middle of its `members`, if it has any.
    /// `of_cell` gives the settings of each one's own node.
    pub fn recentre(
        self,
        centres: &mut [Vec<Sketch>],
        members: &[Vec<u32>],
        levels: usize,
        of_cell: impl Fn(usize) -> Self + Sync,
    ) -> Result<()> {
        let Self { backend, table, .. } = self;
        let is_worth = members.iter().map(Vec::len).sum::<usize>() >= SUMS_WORTH_A_TRIP;
        let remote = backend.stages.remote().filter(|_| is_worth || backend.route.is_some());
        let sums =
            remote.map_or(Ok(None), |at| at.sums(table, members, levels, backend.monitor))?;
        let moved = centres.par_iter_mut().zip(members).enumerate().with_min_len(CELLS_A_TASK);
        moved.filter(|(_, (_, rows))| !rows.is_empty()).for_each(|(cell, (centre, rows))| {
            centre[..levels].copy_from_slice(&match &sums {
                Some(sums) => of_cell(cell).middle(&floats(&sums[cell]), rows.len()),
                None => of_cell(cell).centre(rows, levels),
            });
        });
        Ok(())
    }

    /// The sum of the first `levels` of `rows`.
    pub fn sum(self, rows: &[u32], levels: usize) -> Levels {
        let mut sums = vec![[0i32; LEVEL]; levels];
        dispatch!(self.backend.cpu.isa, |simd| self.table.pick(
            simd,
            rows,
            levels,
            #[inline(always)]
            |_, level, sketch| {
                let bytes = sketch.words.as_flattened();
                sums[level].iter_mut().zip(bytes).for_each(|(sum, &byte)| *sum += i32::from(byte));
            },
        ));
        floats(&sums)
    }

    /// The first `levels` of the centre of `rows`, which are at least one.
    pub fn centre(self, rows: &[u32], levels: usize) -> Vec<Sketch> {
        self.middle(&self.sum(rows, levels), rows.len())
    }

    /// The centre of `count` rows with these `sums`.
    fn middle(self, sums: &Levels, count: usize) -> Vec<Sketch> {
        dispatch!(self.backend.cpu.isa, |_simd| {
            let stored = self.whitening.map_or_else(|| sums.clone(), |at| at.apply(sums));
            let square = product(sums, &stored, &self.sketcher.weights[..self.depth]).max(0.0);
            let by = self.length.map_or((count as f64).recip(), |at| at / square.sqrt().max(1e-3));
            let mut centre = self.sketcher.centre(&stored, by as f32);
            if self.whitening.is_some() {
                centre[self.depth - 1].square = (square * by * by) as i32;
            }
            centre
        })
    }
}

fn floats(sum: &Sum) -> Levels {
    sum.iter().map(|level| level.map(|sum| sum as f32)).collect()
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
