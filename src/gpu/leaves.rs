//! The scan within leaves. The host sends the numbers of their rows, and gets pairs of such numbers.
//!
//! ```text
//! for each pack of tiles:
//!     pick its rows as slabs, and its visitors as queries         pick.wgsl
//!     for as many of its lists as a submission has time for:
//!         scan them, as a sweep does                              scan.wgsl
//!         keep the candidates that are to meet                    name.wgsl
//!         if the table's points are there, keep only the hits     refine.wgsl
//! ```
//!
//! Three submissions are in flight. One whose candidates overflow is split and run again.

use std::cell::OnceCell;
use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;

use rayon::prelude::*;

use super::buffers::Buffer;
use super::commands::{Finished, Groups, MAX_GROUPS};
use super::portion::Piece;
use super::shaders::{Count, GROUP_QUERIES, PIECE_ROWS, Shader};
use super::submission::{IN_FLIGHT, Pending, Read, Submission};
use super::table::{Picked, Picker, Points};
use super::{Gpu, refine};
use crate::Result;
use crate::array::{self, stretches};
use crate::model::leaf::Tile;
use crate::model::queries::Check;
use crate::model::sketch::{BLOCK, LEVEL, Sketch};
use crate::stages::{Meeting, Pair};

/// The most rows of a tile, and the most lists of each piece. Together they fill half of a dispatch.
const TILE_ROWS: usize = 1 << 16;
const LISTS_A_PIECE: usize = 128;
/// The most rows and visitors of a pack under the default budget, so that the host lays out one while the last runs.
const PACK_SIDE: usize = 1 << 17;
/// The pairs that the sink gets at a time.
const DELIVERED: usize = 1 << 14;

/// Some rows of a pack, and the visitors that they meet.
struct List {
    slots: Range<usize>,
    visitors: Range<usize>,
}

impl List {
    /// The multiply-adds of one level.
    fn work(&self) -> usize {
        self.slots.len() * self.visitors.len() * LEVEL
    }
}

/// Tiles that go to the device together.
#[derive(Default)]
struct Pack {
    /// Filled up to whole blocks after each tile.
    rows: Vec<u32>,
    visitors: Vec<u32>,
    /// For each visitor, the first row that it does not meet.
    ends: Vec<u32>,
    lists: Vec<List>,
    /// They go up with its first submission.
    operands: OnceCell<Operands>,
}

struct Operands {
    rows: Picked,
    visitors: Picked,
    ends: Buffer,
    live: Buffer,
    pieces: Buffer,
    lists: Buffer,
}

impl Pack {
    /// Adds `tile`, in lists of up to so many visitors.
    fn add(&mut self, tile: Tile<'_>, longest: usize) {
        let (slot, first) = (self.rows.len(), self.visitors.len());
        self.rows.extend(tile.rows);
        self.rows.resize(self.rows.len().next_multiple_of(BLOCK), 0);
        self.visitors.extend(tile.visitors());
        self.ends.resize(first + tile.guests.len(), u32::MAX);
        self.ends.extend(&self.visitors[first + tile.guests.len()..]);
        for rows in stretches(0..tile.rows.len(), PIECE_ROWS) {
            let each = stretches(first..first + tile.listed(rows.start), longest);
            self.lists.extend(
                each.map(|visitors| List { slots: slot + rows.start..slot + rows.end, visitors }),
            );
        }
    }
}

/// Some lists of a pack.
struct Task {
    pack: Rc<Pack>,
    lists: Range<usize>,
}

impl Task {
    fn lists(&self) -> &[List] {
        &self.pack.lists[self.lists.clone()]
    }

    fn work(&self) -> usize {
        self.lists().iter().map(List::work).sum()
    }

    fn part(&self, lists: Range<usize>) -> Self {
        Self { pack: self.pack.clone(), lists }
    }
}

/// What is the same for all tasks.
struct Settings<'a> {
    gpu: &'a Gpu,
    meeting: Meeting<'a>,
    checks: &'a [Check],
    picker: Picker<'a>,
    /// None where the host measures all candidates.
    points: Vec<Points>,
    /// The most candidates of a task.
    capacity: usize,
}

impl<'a> Settings<'a> {
    fn new(gpu: &'a Gpu, meeting: Meeting<'a>, checks: &'a [Check]) -> Result<Self> {
        let (picker, dispatches) =
            (Picker::new(gpu, meeting.table)?, Submission::most_dispatches(gpu)?);
        // Refinement takes a dispatch for each two portions.
        let points = (picker.kept.points()).filter(|all| {
            all.len().pow(2) <= dispatches && all.iter().all(|at| at.limits.is_some())
        });
        let dim = picker.kept.quads.filter(|_| points.is_some()).map_or(1, |quads| 4 * quads);
        let capacity = refine::capacity(gpu, dim)?.max(PIECE_ROWS);
        Ok(Self { gpu, meeting, checks, picker, points: points.unwrap_or_default(), capacity })
    }

    /// The packs of all tiles. Their lists are so short that the candidates of one always fit.
    fn packs(&self) -> Result<impl Iterator<Item = Task>> {
        let (gpu, depth) = (self.gpu, self.meeting.table.levels);
        let room = BLOCK * gpu.fit("16 sketches", BLOCK * depth * size_of::<Sketch>())?;
        let side = room.min(gpu.shares().scale * PACK_SIDE);
        let longest = (self.capacity / PIECE_ROWS).min(GROUP_QUERIES);
        // The last tile's lists then fit the rest of the buffer.
        let enough = gpu.fit("three pieces", 3 * size_of::<Piece>())?.min(MAX_GROUPS / 2);
        let (rows, visitors) = (side.min(TILE_ROWS), side.min(LISTS_A_PIECE * longest));
        let tiles = self.meeting.leaves.iter().flat_map(move |leaf| leaf.tiles(rows, visitors));
        let mut tiles = tiles.peekable();
        Ok(std::iter::from_fn(move || {
            tiles.peek()?;
            let [rows, visitors, ends] = [side; 3].map(array::with_room);
            let mut pack = Pack { rows, visitors, ends, ..Pack::default() };
            while let Some(tile) = tiles.next_if(|tile| {
                let visitors = pack.visitors.len() + tile.guests.len() + tile.peers.len();
                visitors.max(pack.rows.len() + tile.rows.len()) <= side && pack.lists.len() < enough
            }) {
                pack.add(tile, longest);
            }
            let lists = 0..pack.lists.len();
            (!lists.is_empty()).then(|| Task { pack: Rc::new(pack), lists })
        }))
    }

    /// Takes as many of the first lists of `task` as a submission has time for, and at least one.
    fn cut_off(&self, task: &mut Task) -> Task {
        let (mut work, slice) = (0, self.gpu.context.slice.work());
        let in_time = task.lists().iter().take(MAX_GROUPS).take_while(|list| {
            work += self.meeting.table.levels * list.work();
            work <= slice
        });
        let first = task.lists.start;
        task.lists.start += in_time.count().max(1);
        task.part(first..task.lists.start)
    }

    fn operands<'p>(
        &self,
        submission: &mut Submission<'_>,
        pack: &'p Pack,
    ) -> Result<&'p Operands> {
        if let Some(known) = pack.operands.get() {
            return Ok(known);
        }
        let weights = &self.meeting.weights[..self.meeting.table.levels];
        let pieces = pack.lists.iter().map(|list| Piece::of(0, list.slots.clone()));
        // Each list is a stretch of one list of all visitors.
        let ends = pack.lists.iter().flat_map(|list| [list.visitors.start, list.visitors.end]);
        let lists = ends.map(|at| 2 * pack.lists.len() + at).chain(0..pack.visitors.len());
        let operands = Operands {
            pieces: submission.upload(&Vec::from_iter(pieces))?,
            lists: submission.upload(&Vec::from_iter(lists.map(|at| at as u32)))?,
            rows: self.picker.slabs(submission, &pack.rows)?,
            visitors: self.picker.queries(submission, &pack.visitors, weights, self.checks)?,
            ends: submission.upload(&pack.ends)?,
            live: submission.upload(&vec![u32::MAX; pack.rows.len().div_ceil(32)])?,
        };
        Ok(pack.operands.get_or_init(|| operands))
    }

    fn submit(&self, Task { pack, lists: own }: &Task, scan: Shader) -> Result<Pending<'a>> {
        let (&Self { gpu, capacity, .. }, depth) = (self, self.meeting.table.levels);
        let mut submission = Submission::new(gpu, false);
        let Operands { rows, visitors, ends, live, pieces, lists } =
            self.operands(&mut submission, pack)?;
        let pairs = || gpu.scratch(capacity * size_of::<Pair>());
        let (candidates, named) = (pairs()?, pairs()?);
        let (blocks, first) = (pack.rows.len() / BLOCK, self.checks[0].depth);
        submission.dispatch(
            scan,
            &[
                own.start,
                pack.visitors.len(),
                blocks,
                first - 1,
                depth,
                capacity,
                0,
                0,
                own.start,
                GROUP_QUERIES,
            ],
            &[&rows.sketches, &visitors.sketches, pieces, lists, live, &candidates],
            Groups::Direct(own.len(), 1),
        );
        let launch = refine::launch(gpu, &mut submission, capacity)?;
        let buffers = [&rows.numbers, &visitors.numbers, ends, &candidates, &named];
        submission.dispatch(Shader::Name, &[capacity], &buffers, Groups::Indirect(launch.clone()));
        let Some(quads) = self.picker.kept.quads.filter(|_| !self.points.is_empty()) else {
            return submission.submit(Read::Pairs(&named, Count::Kept, capacity));
        };
        let (hits, minima) = (candidates, gpu.scratch(0)?);
        for queries in &self.points {
            for (rows, limits) in self.points.iter().zip(queries.limits.iter().cycle()) {
                let (a, b) = (&rows.rows, &queries.rows);
                submission.dispatch(
                    Shader::Refine,
                    &[a.start, b.start, a.len(), b.len(), Count::Kept as usize, 0, quads],
                    &[&rows.points, &queries.points, limits, &named, &hits, &minima],
                    Groups::Indirect(launch.clone()),
                );
            }
        }
        submission.submit(Read::Pairs(&hits, Count::Hits, capacity))
    }

    /// Hands the pairs of `task` to the sink, or else gives the tasks to run in its place.
    fn land(&self, task: Task, pending: Pending<'_>) -> Result<Vec<Task>> {
        let (slice, dispatches) = (&self.gpu.context.slice, 1 + self.points.len().pow(2));
        let Finished { state, elapsed, busy, output, .. } =
            pending.wait::<Pair>(|state| dispatches * refine::launched(state, self.capacity))?;
        slice.raise((self.checks[0].depth * task.work()) as u64, elapsed);
        slice.lower((self.meeting.table.levels * task.work()) as u64, busy);
        let count = state.count(Count::Candidates);
        if count <= self.capacity {
            output.par_chunks(DELIVERED).try_for_each(self.meeting.sink)?;
            return Ok(Vec::new());
        }
        // Half of the capacity leaves room for chance.
        let each = task.lists.len().div_ceil(count / (self.capacity / 2));
        Ok(stretches(task.lists.clone(), each).map(|some| task.part(some)).collect())
    }
}

pub(super) fn meet(gpu: &Gpu, meeting: Meeting<'_>, checks: &[Check]) -> Result<()> {
    let (settings, depth) = (Settings::new(gpu, meeting, checks)?, meeting.table.levels);
    let (mut packs, mut left, mut flights) = (settings.packs()?, Vec::new(), VecDeque::new());
    loop {
        while flights.len() < IN_FLIGHT
            && let Some(mut rest) = left.pop().or_else(|| packs.next())
        {
            meeting.monitor.check()?;
            // This may have the device measured, and so change what it has time for.
            let scan = gpu.arithmetic(rest.work())?.scan(checks[0].depth, depth);
            let task = settings.cut_off(&mut rest);
            left.extend(Some(rest).filter(|rest| !rest.lists.is_empty()));
            flights.push_back((settings.submit(&task, scan)?, task));
        }
        let Some((pending, task)) = flights.pop_front() else { return Ok(()) };
        left.extend(settings.land(task, pending)?);
    }
}
