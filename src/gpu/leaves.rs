//! The scan within leaves: the host lays out some tiles as a sweep's slabs, queries and lists.
//!
//! A submission whose candidates overflow is run again with fewer of its lists.

use std::ops::Range;

use bytemuck::Zeroable;
use rayon::prelude::*;

use super::buffers::Buffer;
use super::commands::{Groups, MAX_GROUPS};
use super::portion::{Piece, signed};
use super::shaders::{Count, GROUP_QUERIES, PIECE_ROWS};
use super::submission::{Read, Submission};
use super::{Gpu, thresholds};
use crate::Result;
use crate::array::stretches;
use crate::model::leaf::Tile;
use crate::model::queries::{BATCH, Check};
use crate::model::sketch::{BLOCK, LEVEL, Sketch, Slab};
use crate::stages::{Meeting, Pair};

/// The rows and the visitors of a submission, whose sketches then take 25 MB at four levels.
const MOST_SKETCHES: usize = 1 << 16;
/// The most candidates of a submission.
const MOST_CANDIDATES: usize = 1 << 18;

/// Some rows of a submission, and the visitors that they meet.
#[derive(Clone)]
struct List {
    slots: Range<usize>,
    visitors: Range<usize>,
}

/// Tiles that go to the device together.
#[derive(Default)]
struct Packed<'a> {
    /// Each with its first slot and its first visitor.
    tiles: Vec<(Tile<'a>, usize, usize)>,
    /// Filled up to whole blocks after each tile.
    rows: Vec<u32>,
    visitors: Vec<u32>,
    lists: Vec<List>,
}

impl<'a> Packed<'a> {
    fn add(&mut self, tile: Tile<'a>) {
        let (slot, first) = (self.rows.len(), self.visitors.len());
        self.tiles.push((tile, slot, first));
        self.rows.extend(tile.rows);
        self.rows.resize(self.rows.len().next_multiple_of(BLOCK), 0);
        self.visitors.extend(tile.visitors());
        for rows in stretches(0..tile.rows.len(), PIECE_ROWS) {
            let each = stretches(first..first + tile.listed(rows.start), GROUP_QUERIES);
            self.lists.extend(
                each.map(|visitors| List { slots: slot + rows.start..slot + rows.end, visitors }),
            );
        }
    }

    /// A candidate under the numbers that its rows have in the table, if they meet.
    fn pair(&self, Pair { query, slot, square }: Pair) -> Option<Pair> {
        let after = self.tiles.partition_point(|&(_, first, _)| first <= slot as usize);
        let (tile, first_slot, first_visitor) = self.tiles[after - 1];
        let (query, slot) =
            tile.pair(query as usize - first_visitor, slot as usize - first_slot)?;
        Some(Pair { query, slot, square })
    }
}

pub(super) fn meet(gpu: &Gpu, meeting: Meeting<'_>, checks: &[Check]) -> Result<()> {
    let levels = meeting.table.levels;
    let rows = (BLOCK * gpu.fit("16 sketches", levels * size_of::<Slab>())?).min(MOST_SKETCHES);
    let visitors = gpu.fit("one sketch", levels * size_of::<Sketch>())?.min(MOST_SKETCHES);
    let mut packed = Packed::default();
    for tile in
        meeting.leaves.iter().flat_map(|leaf| leaf.tiles(rows.min(BATCH), visitors.min(BATCH)))
    {
        let more = tile.guests.len() + tile.peers.len();
        if packed.rows.len() + tile.rows.len() > rows || packed.visitors.len() + more > visitors {
            scan(gpu, meeting, checks, &std::mem::take(&mut packed))?;
        }
        packed.add(tile);
    }
    scan(gpu, meeting, checks, &packed)
}

/// The slabs, the queries and the live bits of `packed`.
fn upload(
    submission: &mut Submission<'_>,
    Meeting { table, weights, .. }: Meeting<'_>,
    checks: &[Check],
    packed: &Packed<'_>,
) -> Result<[Buffer; 3]> {
    let (blocks, count) = (packed.rows.len() / BLOCK, packed.visitors.len());
    let slab = |item: usize| {
        let mut slab = Slab::zeroed();
        for (lane, &row) in packed.rows[item % blocks * BLOCK..][..BLOCK].iter().enumerate() {
            slab.set(lane, &table.row(row)[item / blocks]);
        }
        slab
    };
    let slabs: Vec<_> = (0..table.levels * blocks).into_par_iter().map(slab).collect();
    let query = |item: usize| {
        let level = item / count;
        let mut sketch = table.row(packed.visitors[item % count])[level];
        checks
            .iter()
            .filter(|check| check.depth == level + 1)
            .for_each(|check| sketch.narrow(check.share));
        thresholds::as_set(sketch, weights[level])
    };
    let queries: Vec<_> = (0..table.levels * count).into_par_iter().map(query).collect();
    Ok([
        submission.upload(&signed(&slabs, blocks, &(0..blocks), 0..slabs.len()))?,
        submission.upload(&queries)?,
        submission.upload(&vec![u32::MAX; blocks.div_ceil(2)])?,
    ])
}

fn scan(gpu: &Gpu, meeting: Meeting<'_>, checks: &[Check], packed: &Packed<'_>) -> Result<()> {
    let (first, depth) = (checks[0].depth, meeting.table.levels);
    let work = |list: &List| list.slots.len() * list.visitors.len() * LEVEL;
    let shader = gpu.arithmetic(packed.lists.iter().map(work).sum())?.scan(first, depth);
    let capacity = gpu.fit("candidates", size_of::<Pair>())?.min(MOST_CANDIDATES);
    let mut most = gpu.fit("a list of queries", 4 * (GROUP_QUERIES + 1))?.min(MAX_GROUPS);
    let mut left = packed.lists.clone();
    let mut operands = None;
    while !left.is_empty() {
        meeting.monitor.check()?;
        let (mut time, slice) = (0, gpu.context.slice.work());
        let in_time = left.iter().rev().take(most).take_while(|list| {
            time += depth * work(list);
            time <= slice
        });
        let lists = left.split_off(left.len() - in_time.count().max(1));
        let mut submission = Submission::new(gpu, false);
        let [slabs, queries, live] = match &operands {
            Some(known) => known,
            None => &*operands.insert(upload(&mut submission, meeting, checks, packed)?),
        };
        let ends = lists.iter().flat_map(|list| [list.visitors.start, list.visitors.end]);
        let entries = ends.map(|at| 2 * lists.len() + at).chain(0..packed.visitors.len());
        let entries = Vec::from_iter(entries.map(|at| at as u32));
        let pieces = submission
            .upload(&Vec::from_iter(lists.iter().map(|list| Piece::of(0, list.slots.clone()))))?;
        let (entries, candidates) =
            (submission.upload(&entries)?, gpu.scratch(capacity * size_of::<Pair>())?);
        submission.dispatch(
            shader,
            &[
                0,
                packed.visitors.len(),
                packed.rows.len() / BLOCK,
                first - 1,
                depth,
                capacity,
                0,
                0,
            ],
            &[slabs, queries, &pieces, &entries, live, &candidates],
            Groups::Direct(lists.len(), 1),
        );
        let finished = submission
            .submit(Read::Pairs(&candidates, Count::Candidates, capacity))?
            .wait::<Pair>(|_| 0)?;
        let done: usize = lists.iter().map(work).sum();
        gpu.context.slice.raise((first * done) as u64, finished.elapsed);
        gpu.context.slice.lower((depth * done) as u64, finished.busy);
        if finished.state.count(Count::Candidates) <= capacity {
            (meeting.sink)(&Vec::from_iter(
                finished.output.into_iter().filter_map(|at| packed.pair(at)),
            ))?;
        } else if let [List { slots, visitors }] = &lists[..] {
            // One visitor always fits.
            let halves = stretches(visitors.clone(), visitors.len().div_ceil(2));
            left.extend(halves.map(|visitors| List { slots: slots.clone(), visitors }));
        } else {
            most = lists.len().div_ceil(4);
            left.extend(lists);
        }
    }
    Ok(())
}
