//! The second copy: each row's sketch again, in another cell than its home.
//!
//! A query misses a row when the row's offset from its centre points towards the query. The second cell
//! is one from whose centre the offset points elsewhere, so the two are seldom missed together.

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};

use super::rows::Rows;
use super::segment::{Part, Segment};
use super::sketch::Slab;
use crate::Storage;
use crate::array::Array;

/// Where the row of a copied sketch lies.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Home {
    pub slot: u32,
    pub cell: u32,
}

pub(crate) struct SecondCopy {
    /// The copies, cell by cell. Their segment has sketches and nothing else.
    pub part: Part,
    /// For each copy, its row.
    pub homes: Array<Home>,
    /// For each row, the cell of its copy.
    pub cells: Array<u16>,
}

impl SecondCopy {
    pub fn new(
        starts: Array<u32>,
        slabs: Array<Slab>,
        homes: Array<Home>,
        cells: Array<u16>,
    ) -> Self {
        let rowless =
            Segment::plain(Rows::new(Array::default(), Storage::F32, 0, 1), Array::default());
        let segment = Arc::new(Segment { starts, slabs, ..rowless });
        Self { part: Part::new(segment, |_| u16::MAX), homes, cells }
    }

    pub fn bytes(&self) -> usize {
        self.part.segment.bytes() + self.homes.bytes() + self.cells.bytes()
    }
}
