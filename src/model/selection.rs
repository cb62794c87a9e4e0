//! Which rows of a segment each query of a batch meets, in the form that the score stage reads.

use std::ops::Range;
use std::sync::Arc;

use super::sketch::BLOCK;
use super::weights::{Costs, Window};
use crate::array::stretches;

#[derive(Clone)]
#[cfg_attr(not(feature = "gpu"), expect(dead_code))]
pub(crate) enum Selection {
    /// The sign buckets whose cost lies in the query's window. Where the costs are shares of the
    /// squares of some reaches, a search whose reaches shrink is given those as `scales`.
    Signs { costs: Arc<Costs>, windows: Vec<Window>, scales: Vec<f64> },
    /// Whole cells, named one by one. This form is for the CPU.
    Lists(Lists),
    /// The cells whose score lies in the query's window. This form is for a device.
    Scores(Vec<Window>),
    /// The pieces of cells whose box lies within a query's reach. Those of the cells in `skipped`
    /// have been met already, and may be left out. A device needs no `reaches`.
    Boxes { reaches: Vec<f32>, skipped: Lists },
}

/// For each cell, some queries of a batch.
#[derive(Clone, Default)]
pub(crate) struct Lists {
    /// For each group of queries in turn, a mask of them for each cell.
    masks: Vec<Vec<u64>>,
    /// For each cell, the union of its masks.
    any: Vec<u64>,
    /// In a search that meets the second copy: the union of all its lists. A query meets the copies in
    /// those cells, but for the rows that it meets at home.
    pub probed: Option<Arc<Lists>>,
    /// Whether these are the last lists of that search. The scan of sketches takes all copies with them.
    pub is_last: bool,
}

impl Lists {
    /// The queries in one mask.
    pub const GROUP: usize = 3 * BLOCK;

    pub fn new(masks: Vec<Vec<u64>>) -> Self {
        let mut any = vec![0; masks.first().map_or(0, Vec::len)];
        for masks in &masks {
            any.iter_mut().zip(masks).for_each(|(any, mask)| *any |= mask);
        }
        Self { masks, any, probed: None, is_last: false }
    }

    /// Lists each query for its own one of the `cells`.
    pub fn one_each(cells: usize, own: &[u32]) -> Self {
        let group = |own: &[u32]| {
            let mut masks = vec![0; cells];
            own.iter().enumerate().for_each(|(at, &cell)| masks[cell as usize] |= 1 << at);
            masks
        };
        Self::new(own.chunks(Self::GROUP).map(group).collect())
    }

    /// The queries of `all`, which are for the same batch and cells.
    pub fn union<'a>(mut all: impl Iterator<Item = &'a Self>) -> Self {
        let mut masks = all.next().map_or(Vec::new(), |first| first.masks.clone());
        for other in all {
            for (own, other) in masks.iter_mut().zip(&other.masks) {
                own.iter_mut().zip(other).for_each(|(a, b)| *a |= b);
            }
        }
        Self::new(masks)
    }

    #[inline(always)]
    pub fn has_any(&self, cell: usize) -> bool {
        self.any.get(cell).is_some_and(|&any| any != 0)
    }

    /// Those of some `cells` that have a query. A single query leaves out long stretches.
    #[inline(always)]
    pub fn cells(&self, cells: Range<usize>) -> impl Iterator<Item = usize> {
        let some = stretches(cells.start..cells.end.min(self.any.len()), BLOCK);
        some.filter(|some| self.any[some.clone()].iter().fold(0, |all, any| all | any) != 0)
            .flatten()
            .filter(|&cell| self.has_any(cell))
    }

    #[inline(always)]
    pub fn has(&self, query: usize, cell: usize) -> bool {
        let mask = self.masks[query / Self::GROUP].get(cell);
        mask.is_some_and(|mask| mask >> (query % Self::GROUP) & 1 == 1)
    }

    /// The queries that are listed for `cell`.
    #[inline(always)]
    pub fn queries(&self, cell: usize, mut take: impl FnMut(usize)) {
        for (first, masks) in (0..).step_by(Self::GROUP).zip(&self.masks) {
            let mut mask = masks[cell];
            while mask != 0 {
                take(first + mask.trailing_zeros() as usize);
                mask &= mask - 1;
            }
        }
    }

    /// Which queries of a `group` are listed for `cell`.
    #[inline(always)]
    pub fn mask(&self, group: usize, cell: usize) -> u64 {
        self.masks.get(group).map_or(0, |masks| masks[cell])
    }
}
