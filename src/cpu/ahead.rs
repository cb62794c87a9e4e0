//! Fetching what the scan needs next, between its tiles.

use std::ops::Range;

use super::scan::Scan;
use crate::model::table::Table;
use crate::simd::Simd;

/// Blocks to fetch during a check, a few slabs before each tile. Asked for all at once, they
/// would stall the processor for as long as they take to come.
pub(super) struct Ahead<'a> {
    blocks: Range<usize>,
    level: usize,
    /// The slabs to ask for each time.
    quota: usize,
    /// Rows of a table, of which it asks for one each time.
    rows: Option<(&'a Table, &'a [u32])>,
}

impl<'a> Ahead<'a> {
    #[inline(always)]
    pub fn new(blocks: Range<usize>) -> Self {
        Self { blocks, level: 0, quota: 0, rows: None }
    }

    #[inline(always)]
    pub fn rows(table: &'a Table, rows: &'a [u32]) -> Self {
        Self { rows: Some((table, rows)), ..Self::new(0..0) }
    }

    /// Spreads the slabs of a check at `depth` over this number of `tiles`.
    #[inline(always)]
    pub fn spread(&mut self, depth: usize, tiles: usize) {
        self.quota = ((self.blocks.len() * depth) as u32).div_ceil(tiles as u32) as usize;
    }

    #[inline(always)]
    pub fn step(&mut self, simd: impl Simd, scan: Scan<'_>, depth: usize) {
        if let Some((table, rows)) = &mut self.rows
            && let Some(&row) = rows.split_off_first()
        {
            table.row(row).iter().for_each(|level| simd.prefetch(level));
        }
        for _ in 0..self.quota {
            if self.blocks.is_empty() {
                return;
            }
            self.level += 1;
            scan.prefetch_slab(simd, self.level - 1, self.blocks.start, self.level == depth);
            if self.level == depth {
                (self.level, self.blocks.start) = (0, self.blocks.start + 1);
            }
        }
    }
}
