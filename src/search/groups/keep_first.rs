//! The keep-first rule. A dropped row retires at once, so a crowd costs one search.

use crate::search::join::{Side, Sink};
use crate::{Error, Hits, Result};

/// Each row's first kept neighbour, or its own rank while it has none. It needs the rows by rank.
pub(super) struct FirstRivals(pub Vec<u32>);

impl FirstRivals {
    pub fn new(len: usize) -> Self {
        Self((0..len as u32).collect())
    }

    /// If `row` is kept, it drops its `later` neighbours that still are, and calls `dropped` for each.
    pub fn claim(&mut self, row: usize, later: &[u64], mut dropped: impl FnMut(usize)) {
        if self.0[row] as usize != row {
            return;
        }
        for other in later.iter().map(|&other| other as usize) {
            if self.0[other] as usize == other {
                self.0[other] = row as u32;
                dropped(other);
            }
        }
    }
}

impl Sink for FirstRivals {
    type Error = Error;

    fn take(&mut self, side: &mut impl Side, rows: &[usize], hits: Hits) -> Result<()> {
        for (&row, near) in rows.iter().zip(hits.iter()) {
            self.claim(row, near.ids(), |other| side.retire(&[other]));
        }
        Ok(())
    }
}
