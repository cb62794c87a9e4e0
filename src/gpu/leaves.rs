//! The scan within leaves. The host sends the numbers of their rows, and gets pairs of such numbers.
//!
//! ```text
//! for each pack of tiles:
//!     list its rows and its visitors                              pack.wgsl
//!     pick those as slabs, and these as queries                   pick.wgsl
//!     for as many of its lists as a submission has time for:
//!         scan them, as a sweep does                              scan.wgsl
//!         keep the candidates that are to meet, each once         name.wgsl
//!         if the table's points are there, keep only the hits,
//!         and mark those that are beyond doubt                    refine.wgsl
//! ```
//!
//! Three submissions are in flight. One whose candidates overflow is split and run again.

use std::collections::VecDeque;
use std::ops::Range;
use std::rc::Rc;

use rayon::prelude::*;

use super::buffers::Buffer;
use super::commands::{Finished, Groups, MAX_GROUPS};
use super::pack::{List, Operands, Pack};
use super::portion::Piece;
use super::scan::Scan;
use super::shaders::{Count, GROUP_QUERIES, PIECE_ROWS, PROBES, Shader};
use super::submission::{IN_FLIGHT, Pending, Read, Submission};
use super::table::{Picker, Points};
use super::{Gpu, refine};
use crate::Result;
use crate::array::stretches;
use crate::model::queries::Check;
use crate::model::sketch::{BLOCK, Sketch};
use crate::stages::{Meeting, Pair};

/// The most rows of a tile, and the most lists of each piece. Together they fill half of a dispatch.
const TILE_ROWS: usize = 1 << 16;
const LISTS_A_PIECE: usize = 128;
/// The most rows and visitors of a pack under the default budget, so that the host lays out one
/// while the last runs. Reasoned.
const PACK_SIDE: usize = 1 << 17;
/// The places for each row in the set of the pairs so far. Reasoned: a deduplication of text embeddings has
/// one or two candidates for each row.
const PLACES_A_ROW: usize = 8;
/// The pairs that the sink gets at a time. Reasoned.
const DELIVERED: usize = 1 << 14;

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
    /// The pairs so far, in this number of places: none, or one for each row at least.
    seen: Buffer,
    places: usize,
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
        // A word of the set has to name a row and a probe.
        let (rows, room) =
            (meeting.table.len(), gpu.fit("a pair", 4)?.min(u32::MAX as usize / PROBES));
        let places = (PLACES_A_ROW * rows).next_power_of_two().min(1 << room.ilog2());
        let places = if places >= rows && meeting.leaves.len() > 1 { places } else { 0 };
        let (points, seen) = (points.unwrap_or_default(), gpu.scratch(4 * places)?);
        Ok(Self { gpu, meeting, checks, picker, points, capacity, seen, places })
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
            let mut pack = Pack::new(side);
            while let Some(tile) = tiles.next_if(|tile| {
                let visitors = pack.visitors + tile.guests.len() + tile.peers.len();
                visitors.max(pack.slots + tile.rows.len()) <= side && pack.lists.len() < enough
            }) {
                pack.add(tile, longest);
            }
            let lists = 0..pack.lists.len();
            (!lists.is_empty()).then(|| Task { pack: Rc::new(pack), lists })
        }))
    }

    /// Takes as many of the first lists of `task` as a submission has time for, and at least one.
    fn cut_off(&self, task: &mut Task) -> Task {
        let (first, levels) = (task.lists.start, self.meeting.table.levels);
        let works = task.lists().iter().take(MAX_GROUPS).map(|list| levels * list.work());
        task.lists.start += crate::array::fitting(works, self.gpu.context.slice.work());
        task.part(first..task.lists.start)
    }

    fn submit(
        &self,
        mut submission: Submission<'a>,
        Task { pack, lists: own }: &Task,
        scan: Shader,
    ) -> Result<Pending<'a>> {
        let (&Self { gpu, capacity, checks, .. }, depth) = (self, self.meeting.table.levels);
        let weights = &self.meeting.weights[..depth];
        let Operands { slabs, rows, sketches, visitors, ends, live, pieces, lists } =
            pack.operands((gpu, &self.picker), &mut submission, (weights, checks))?;
        let pairs = || gpu.scratch(capacity * size_of::<Pair>());
        let (candidates, named) = (pairs()?, pairs()?);
        let operands = Scan {
            slabs,
            blocks: pack.slots / BLOCK,
            live,
            sketches,
            queries: pack.visitors,
            pieces,
            first_piece: own.start,
            lists,
            first_list: own.start,
            stretch: GROUP_QUERIES,
            first_check: checks[0].depth,
            depth,
            // No score stage counts any, since the host knows the lists.
            most_probed: 0,
            candidates: &candidates,
            capacity,
        };
        operands.record(&mut submission, scan, own.len(), GROUP_QUERIES);
        let launch = refine::launch(gpu, &mut submission, capacity)?;
        let buffers = [rows, visitors, ends, &candidates, &named, &self.seen];
        submission.dispatch(
            Shader::Name,
            &[capacity, self.places],
            &buffers,
            Groups::Indirect(launch.clone()),
        );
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
    let mut next = Submission::new(gpu, false);
    next.fill(&settings.seen, settings.places, 0);
    loop {
        while flights.len() < IN_FLIGHT
            && let Some(mut rest) = left.pop().or_else(|| packs.next())
        {
            meeting.monitor.check()?;
            // This may have the device measured, and so change what it has time for.
            let scan = gpu.arithmetic(rest.work())?.scan(checks[0].depth, depth);
            let task = settings.cut_off(&mut rest);
            left.extend(Some(rest).filter(|rest| !rest.lists.is_empty()));
            let submission = std::mem::replace(&mut next, Submission::new(gpu, false));
            flights.push_back((settings.submit(submission, &task, scan)?, task));
        }
        let Some((pending, task)) = flights.pop_front() else { return Ok(()) };
        left.extend(settings.land(task, pending)?);
    }
}
