//! Tiles of leaves that go to the device together. The host only says where their rows' numbers lie, and
//! the device lays out both sides of the scan.

use std::cell::OnceCell;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::Gpu;
use super::buffers::Buffer;
use super::commands::Groups;
use super::portion::Piece;
use super::shaders::{PIECE_ROWS, Shader};
use super::submission::Submission;
use super::table::{Listed, Picker};
use crate::Result;
use crate::array::{self, stretches};
use crate::model::leaf::Tile;
use crate::model::queries::Check;
use crate::model::sketch::{BLOCK, LEVEL, Sketch, Slab};

/// Some rows of a pack, and the visitors that they meet.
pub(super) struct List {
    slots: Range<usize>,
    visitors: Range<usize>,
}

impl List {
    /// The multiply-adds of one level.
    pub fn work(&self) -> usize {
        self.slots.len() * self.visitors.len() * LEVEL
    }
}

/// The `Tile` of `pack.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Placed {
    rows: [u32; 2],
    guests: [u32; 2],
    peers: [u32; 2],
    first_slot: u32,
    first_visitor: u32,
}

#[derive(Default)]
pub(super) struct Pack {
    numbers: Vec<u32>,
    tiles: Vec<Placed>,
    /// The rows of all tiles, each filled up to whole blocks, and their visitors.
    pub slots: usize,
    pub visitors: usize,
    pub lists: Vec<List>,
    /// They are made in its first submission.
    operands: OnceCell<Operands>,
}

/// A pack on the device.
pub(super) struct Operands {
    /// The sketches of both sides, and the numbers that those have in the table.
    pub slabs: Buffer,
    pub rows: Buffer,
    pub sketches: Buffer,
    pub visitors: Buffer,
    /// For each visitor, the first row that it does not meet.
    pub ends: Buffer,
    pub live: Buffer,
    pub pieces: Buffer,
    pub lists: Buffer,
}

impl Pack {
    /// With room for this number of `rows` that are their own peers.
    pub fn new(rows: usize) -> Self {
        Self { numbers: array::with_room(rows), ..Self::default() }
    }

    /// Adds `tile`, in lists of at most the `longest` number of visitors.
    pub fn add(&mut self, tile: Tile<'_>, longest: usize) {
        let mut place = |some: &[u32]| {
            self.numbers.extend(some);
            [self.numbers.len() - some.len(), some.len()].map(|at| at as u32)
        };
        let (rows, guests) = (place(tile.rows), place(tile.guests));
        let peers = match tile.rows.ends_with(tile.peers) {
            true => [rows[0] + rows[1] - tile.peers.len() as u32, tile.peers.len() as u32],
            false => place(tile.peers),
        };
        let (slot, first) = (self.slots, self.visitors);
        let [first_slot, first_visitor] = [slot, first].map(|at| at as u32);
        self.tiles.push(Placed { rows, guests, peers, first_slot, first_visitor });
        self.slots += tile.rows.len().next_multiple_of(BLOCK);
        self.visitors += tile.guests.len() + tile.peers.len();
        for rows in stretches(0..tile.rows.len(), PIECE_ROWS) {
            let each = stretches(first..first + tile.listed(rows.start), longest);
            self.lists.extend(
                each.map(|visitors| List { slots: slot + rows.start..slot + rows.end, visitors }),
            );
        }
    }

    /// Records making its operands for a scan with these `weights` and `checks`, unless they are made.
    pub fn operands(
        &self,
        (gpu, picker): (&Gpu, &Picker<'_>),
        submission: &mut Submission<'_>,
        (weights, checks): (&[i32], &[Check]),
    ) -> Result<&Operands> {
        if let Some(known) = self.operands.get() {
            return Ok(known);
        }
        let (depth, first_listed) = (weights.len(), 2 * self.lists.len());
        let pieces = self.lists.iter().map(|list| Piece::of(0, list.slots.clone()));
        let own = Operands {
            slabs: gpu.scratch(depth * self.slots / BLOCK * size_of::<Slab>())?,
            rows: gpu.scratch(4 * self.slots)?,
            sketches: gpu.scratch(depth * self.visitors * size_of::<Sketch>())?,
            visitors: gpu.scratch(4 * self.visitors)?,
            ends: gpu.scratch(4 * self.visitors)?,
            live: gpu.scratch(4 * self.slots.div_ceil(32))?,
            pieces: submission.upload(&Vec::from_iter(pieces))?,
            lists: gpu.scratch(4 * (first_listed + self.visitors))?,
        };
        // Each list is a stretch of one list of all visitors, which the device puts behind their ends.
        let ends = self.lists.iter().flat_map(|list| [list.visitors.start, list.visitors.end]);
        let ends = Vec::from_iter(ends.map(|at| (first_listed + at) as u32));
        submission.write(&own.lists, bytemuck::cast_slice(&ends))?;
        submission.fill(&own.live, self.slots.div_ceil(32), u32::MAX);

        let tiles = submission.upload(&self.tiles)?;
        let lay_out = |submission: &mut Submission<'_>, numbers: &Buffer| {
            let buffers = [&tiles, numbers, &own.rows, &own.visitors, &own.ends, &own.lists];
            let groups = Groups::Direct(self.tiles.len(), 1);
            submission.dispatch(Shader::Pack, &[first_listed], &buffers, groups);
        };
        let Listed { numbers, sketches, places } = picker.list(submission, &self.numbers, depth)?;
        lay_out(submission, places.as_ref().unwrap_or(&numbers));
        sketches.slabs(submission, (&own.rows, self.slots), &own.slabs);
        let visitors = (&own.visitors, self.visitors);
        sketches.queries(submission, visitors, (weights, checks), &own.sketches);
        // Sketches that the host has picked go by their places, but pairs by the rows' numbers.
        if places.is_some() {
            lay_out(submission, &numbers);
        }
        Ok(self.operands.get_or_init(|| own))
    }
}
