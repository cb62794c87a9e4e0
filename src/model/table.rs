//! Sketches that are kept row by row, so that any rows can be picked from them.

use super::resident::Resident;
use super::sketch::Sketch;
use crate::array::Array;

pub(crate) struct Table {
    /// At least one.
    pub levels: usize,
    pub sketches: Array<Sketch>,
    pub resident: Resident,
}

impl Table {
    pub fn new(levels: usize, sketches: Array<Sketch>) -> Self {
        Self { levels, sketches, resident: Resident::default() }
    }

    pub fn len(&self) -> usize {
        self.sketches.len() / self.levels
    }

    /// The numbers of all rows.
    pub fn rows(&self) -> Vec<u32> {
        (0..self.len() as u32).collect()
    }

    /// The sketch of `row`, level by level.
    #[inline(always)]
    pub fn row(&self, row: u32) -> &[Sketch] {
        &self.sketches.unchecked()[row as usize * self.levels..][..self.levels]
    }
}
