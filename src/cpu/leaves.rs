//! The scan within leaves.
//!
//! ```text
//! for each leaf, each of its rows and each visitor that meets it:
//!     drop the pair at the first check that it fails            scan.rs, deepen.rs
//!     hand it to the sink
//! ```
//!
//! - The sketches lie in a table, in no useful order. A tile's rows are first copied into slabs,
//!   and its visitors into queries, where both stay in cache.
//! - The rows of the next tile are fetched during the scan, since waiting for them would take as long.
//! - The visitors are so ordered that each strip of rows meets the first of them.

use std::sync::Mutex;

use bytemuck::Zeroable;
use rayon::prelude::*;

use super::ahead::Ahead;
use super::deepen::{Survivor, WAITING, deepen, thin};
use super::sample::block_ratios;
use super::scan::{BlockQueries, Entry, Scan};
use crate::Result;
use crate::array::stretches;
use crate::model::leaf::{Leaf, Tile};
use crate::model::queries::Check;
use crate::model::segment::lanes_of;
use crate::model::sketch::{BLOCK, LEVEL, Sketch, Slab};
use crate::monitor::lock;
use crate::simd::{Simd, dispatch};
use crate::stages::{BlockSample, Meeting, Pair};

/// The size of a tile. Two levels of both sides take 580 KB, which a second-level cache holds, and
/// copying them is then a twentieth of the work. Reasoned.
const ROWS: usize = 4096;
const VISITORS: usize = 2048;
/// Blocks scanned together. With more, too many rows of a leaf would meet each other twice. The
/// source is not on record.
const STRIP: usize = 4;
/// The pairs that the sink gets at a time. Reasoned.
const DELIVERED: usize = 4096;
/// The blocks of a [`sample`], and the visitors that each is measured against. Reasoned.
const SAMPLED_BLOCKS: usize = 256;
const SAMPLED_VISITORS: usize = 16;

pub(super) fn meet(meeting: Meeting<'_>, checks: &[Check]) -> Result<()> {
    let tiles = Mutex::new(meeting.leaves.iter().flat_map(|leaf| leaf.tiles(ROWS, VISITORS)));
    (0..rayon::current_num_threads()).into_par_iter().with_max_len(1).try_for_each(|_| {
        let (mut operands, mut worker) = (Operands::default(), Worker::new(meeting, checks));
        let mut own = std::iter::from_fn(|| lock(&tiles).next()).peekable();
        while let Some(tile) = own.next() {
            let next = own.peek().map_or(&[][..], |next| next.rows);
            meeting.monitor.check()?;
            dispatch!(meeting.isa, |simd| {
                let scan = operands.fill(simd, meeting, checks, tile);
                worker.run(simd, scan, tile, next)
            })?;
        }
        meeting.monitor.record(|stats| stats.scan.operations += worker.operations);
        (meeting.sink)(&worker.pairs)
    })
}

/// Room for both sides of a tile, which only grows.
#[derive(Default)]
struct Operands {
    slabs: Vec<Slab>,
    visitors: Vec<u32>,
    sketches: Vec<Sketch>,
}

impl Operands {
    #[inline(always)]
    fn fill<'a>(
        &'a mut self,
        simd: impl Simd,
        Meeting { table, weights, .. }: Meeting<'a>,
        checks: &[Check],
        tile: Tile<'_>,
    ) -> Scan<'a> {
        let (blocks, slabs) = (tile.rows.len().div_ceil(BLOCK), &mut self.slabs);
        slabs.resize(slabs.len().max(table.levels * blocks), Slab::zeroed());
        self.visitors.clear();
        self.visitors.extend(tile.visitors());
        let (count, room) = (self.visitors.len(), &mut self.sketches);
        room.resize(room.len().max(table.levels * count), Sketch::zeroed());
        // Where the rows are their own peers, as in most leaves, one pass serves both sides.
        let is_own = tile.guests.is_empty() && tile.peers == &tile.rows[1..];
        table.pick(
            simd,
            tile.rows,
            table.levels,
            #[inline(always)]
            |at, level, sketch| {
                slabs[level * blocks + at / BLOCK].set(at % BLOCK, sketch);
                if is_own && at > 0 {
                    room[level * count + count - at] = *sketch;
                }
            },
        );
        let sketches = match is_own {
            true => &mut room[..table.levels * count],
            false => table.queries(simd, &self.visitors, table.levels, room),
        };
        for check in checks.iter().filter(|check| check.share < 1.0) {
            let level = sketches.chunks_mut(self.visitors.len()).nth(check.depth - 1);
            level.into_iter().flatten().for_each(|sketch| sketch.narrow(check.share));
        }
        Scan::of(weights, slabs, blocks, sketches, self.visitors.len())
    }
}

/// One thread's scratch space.
struct Worker<'a> {
    meeting: Meeting<'a>,
    checks: &'a [Check],
    everyone: Vec<Entry>,
    strip: [BlockQueries; STRIP],
    spare: Vec<Entry>,
    waiting: Vec<Survivor>,
    pairs: Vec<Pair>,
    operations: u64,
}

impl<'a> Worker<'a> {
    fn new(meeting: Meeting<'a>, checks: &'a [Check]) -> Self {
        Self {
            meeting,
            checks,
            everyone: (0..VISITORS as Entry).map(|query| query << 16 | 0xffff).collect(),
            strip: std::array::from_fn(|_| BlockQueries::new(VISITORS)),
            spare: vec![0; VISITORS],
            waiting: Vec::with_capacity(WAITING),
            pairs: Vec::new(),
            operations: 0,
        }
    }

    /// Meanwhile it fetches the `next` rows.
    #[inline(always)]
    fn run<S: Simd>(
        &mut self,
        simd: S,
        scan: Scan<'_>,
        tile: Tile<'_>,
        mut next: &[u32],
    ) -> Result<()> {
        let depth = self.checks[0].depth;
        for rows in stretches(0..tile.rows.len(), STRIP * BLOCK) {
            let (listed, filled) = (tile.listed(rows.start), rows.len().div_ceil(BLOCK));
            if listed == 0 {
                break;
            }
            for (block, own) in self.strip.iter_mut().zip(stretches(rows, BLOCK)) {
                (block.number, block.lanes) = (own.start / BLOCK, u16::MAX >> (BLOCK - own.len()));
            }
            let steps = (listed / S::TILE * filled / (1 + usize::from(S::PAIRED))).min(next.len());
            let ahead =
                Ahead::rows(self.meeting.table, next.split_off(..steps).unwrap_or_default());
            scan.check(simd, depth, (&self.everyone, listed), &mut self.strip[..filled], ahead);
            self.operations += (filled * listed * depth * LEVEL * BLOCK) as u64;
            for side in 0..filled {
                let block = &mut self.strip[side];
                // Each row has passed as its own peer, which is not worth the later checks.
                let own = block.number * BLOCK..tile.rows.len().min((block.number + 1) * BLOCK);
                block.trim(
                    #[inline(always)]
                    |query| tile.fewer(query, own.clone()).map(|count| (1 << count) - 1),
                );
                let done =
                    thin(simd, scan, self.checks, (block, &mut self.spare), &mut self.operations);
                for at in 0..self.strip[side].len {
                    let block = &self.strip[side];
                    let survivor =
                        Survivor { block: block.number as u32, entry: block.entries[at] };
                    if done == self.checks.len() {
                        push_pairs(&mut self.pairs, tile, survivor);
                        continue;
                    }
                    self.waiting.push(survivor);
                    if self.waiting.len() == WAITING {
                        self.deepen(simd, scan, tile);
                    }
                }
            }
            if self.pairs.len() >= DELIVERED {
                (self.meeting.sink)(&self.pairs)?;
                self.pairs.clear();
            }
        }
        self.deepen(simd, scan, tile);
        Ok(())
    }

    /// Turns the survivors that wait into pairs.
    #[inline(always)]
    fn deepen(&mut self, simd: impl Simd, scan: Scan<'_>, tile: Tile<'_>) {
        let Self { checks, waiting, pairs, .. } = self;
        if !waiting.is_empty() {
            self.operations += simd.enter(
                #[inline(always)]
                || {
                    deepen(
                        simd,
                        scan,
                        &checks[1..],
                        waiting,
                        #[inline(always)]
                        |survivor, _| push_pairs(pairs, tile, survivor),
                    )
                },
            );
            waiting.clear();
        }
    }
}

#[inline(always)]
fn push_pairs(pairs: &mut Vec<Pair>, tile: Tile<'_>, survivor: Survivor) {
    for lane in lanes_of(survivor.entry as u16) {
        if let Some((query, slot)) =
            tile.pair(survivor.query(), survivor.block as usize * BLOCK + lane)
        {
            pairs.push(Pair { query, slot, square: 0.0 });
        }
    }
}

/// Visitors against blocks, drawn evenly from all the work, with their ratios at each of `depths`.
/// Their weights add up to 1.
pub(crate) fn sample(
    meeting @ Meeting { table, leaves, isa, .. }: Meeting<'_>,
    depths: &[usize],
) -> Vec<BlockSample> {
    let ends = Vec::from_iter(leaves.iter().map(Leaf::pairs).scan(0.0, |sum, pairs| {
        *sum += pairs;
        Some(*sum)
    }));
    let measure = |operands: &mut Operands, turn: usize| {
        let position = ends.last()? * (turn as f64 + 0.5) / SAMPLED_BLOCKS as f64;
        let leaf = leaves.get(ends.partition_point(|&end| end <= position))?;
        let rows = leaf.rows.chunks(BLOCK).nth(turn % leaf.rows.len().div_ceil(BLOCK))?;
        let [guests, peers] = leaf.meeting(*rows.last()?);
        let all = guests.len() + peers.len();
        let visitor =
            |at: usize| guests.get(at).copied().unwrap_or_else(|| peers[at - guests.len()]);
        let count = all.min(SAMPLED_VISITORS);
        let some = Vec::from_iter((0..count).map(|at| visitor((at * all / count + turn) % all)));
        let mut found = Vec::new();
        dispatch!(isa, |simd| {
            let scan = operands.fill(simd, meeting, &[], Tile { rows, guests: &some, peers: &[] });
            for (at, &visitor) in some.iter().enumerate() {
                let reach = |depth: usize| table.row(visitor)[depth - 1].reach();
                let mut ratios = block_ratios(simd, scan, depths, (at, 0), reach);
                ratios.iter_mut().for_each(|lanes| lanes[rows.len()..].fill(u8::MAX));
                found.push(ratios);
            }
        });
        Some(found)
    };
    let found: Vec<_> =
        (0..SAMPLED_BLOCKS).into_par_iter().map_init(Operands::default, measure).collect();
    let found = Vec::from_iter(found.into_iter().flatten().flatten());
    let weight = (found.len() as f64).recip();
    found.into_iter().map(|ratios| BlockSample { weight, ratios }).collect()
}
