//! The second copy of a segment on disk. Slabs hold 16 rows side by side, so single sketches are first
//! dealt out to their cells in a temporary file, and then packed.

use std::io;
use std::ops::Range;
use std::path::Path;

use bytemuck::Zeroable;

use super::passes::Target;
use crate::encode::assemble;
use crate::index::format::Section;
use crate::model::second::Home;
use crate::model::sketch::{BLOCK, Lane, Slab};
use crate::spool::Spool;

pub(super) struct Dealer {
    /// The first copy of each cell, then their number.
    pub starts: Vec<u32>,
    /// The first that each cell has not been dealt.
    next: Vec<u32>,
    levels: usize,
    /// Copy after copy, its levels.
    lanes: Spool<Lane>,
}

impl Dealer {
    /// For cells with these numbers of copies.
    pub fn new(folder: &Path, sizes: &[u32], levels: usize) -> io::Result<Self> {
        let starts = assemble::starts(sizes);
        let lanes = Spool::blank_in(folder, levels * starts[sizes.len()] as usize)?;
        Ok(Self { next: starts.clone(), starts, levels, lanes })
    }

    /// Takes the `slabs` of the rows at `slots`, whose own cells have these `starts`.
    pub fn deal(
        &mut self,
        (slots, starts): (&Range<usize>, &[u32]),
        slabs: &[Slab],
        target: &mut Target<'_>,
    ) -> io::Result<()> {
        let mut cells = vec![0u16; slots.len()];
        target.get(Section::SecondCells, slots.start, &mut cells)?;
        let mut order = Vec::from_iter(0..slots.len());
        order.sort_by_key(|&at| cells[at]);
        let home = |at: &usize| {
            let slot = (slots.start + at) as u32;
            Home { slot, cell: starts.partition_point(|&start| start <= slot) as u32 - 1 }
        };
        let lanes = |&at: &usize| {
            let levels = slabs[at / BLOCK..].iter().step_by(slabs.len() / self.levels);
            levels.map(move |slab| slab.lane(at % BLOCK))
        };
        for run in order.chunk_by(|&a, &b| cells[a] == cells[b]) {
            let free = &mut self.next[usize::from(cells[run[0]])];
            let first = std::mem::replace(free, *free + run.len() as u32) as usize;
            target.put(Section::Homes, first, &Vec::from_iter(run.iter().map(home)))?;
            self.lanes.put(first * self.levels, &Vec::from_iter(run.iter().flat_map(lanes)))?;
        }
        Ok(())
    }

    /// Writes the slabs of some `copies`, which start a block, once all have been dealt.
    pub fn write(&self, copies: &Range<usize>, target: &mut Target<'_>) -> io::Result<()> {
        let lanes = self.lanes.read(copies.start * self.levels..copies.end * self.levels)?;
        let blocks = (self.lanes.len() / self.levels).div_ceil(BLOCK);
        (0..self.levels).try_for_each(|level| {
            let mut slabs = vec![Slab::zeroed(); copies.len().div_ceil(BLOCK)];
            for (at, lane) in lanes[level..].iter().step_by(self.levels).enumerate() {
                slabs[at / BLOCK].set_lane(at % BLOCK, lane);
            }
            target.put(Section::SecondSlabs, level * blocks + copies.start / BLOCK, &slabs)
        })
    }
}
