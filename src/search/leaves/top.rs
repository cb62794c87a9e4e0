//! A tree that is cut below its top, for rows that no one memory holds.
//!
//! The top deals the rows out to overlapping cells. Each cell fits the rest of the tree for itself.

use super::sketched::Scanner;
use super::width::{LEAF_ROWS, ROUNDS, SAMPLE_A_LEAF, Width};
use crate::Result;
use crate::encode::tree::{Beam, CellTree, Fitting, LOWER_BRANCHES, USUAL_CELLS, View, fan_out};
use crate::model::cells::Spread;
use crate::model::sample_positions;
use crate::model::table::Table;

/// Cells differ in size, and hardly any has this many times the mean. The source is not on record.
const UNEVEN: usize = 3;
/// Rows are sorted into this many bands by their distance from a centre. With more, an index of one
/// band has coarser cells than one of all rows, and loses more by that than the order gains. The
/// source is not on record.
pub(crate) const BANDS: usize = 4;
/// The branches in which a centre is looked for, and the rows that set the bands. Neither is
/// critical. Reasoned.
const BRANCHES: usize = 4;
const PILOT: usize = 4096;

/// The leaves of the top, if this number of `leaves` lie below it, and a cell may have `room` of
/// all `visits`.
pub(crate) fn cell_count(leaves: usize, visits: usize, room: usize) -> usize {
    let usual = fan_out(leaves).min(USUAL_CELLS).max(leaves.div_ceil(2 * USUAL_CELLS));
    usual.max(UNEVEN * visits / room).max(2)
}

/// The leaves for this number of `pairs` among that of `rows`: a row meets as many others in
/// each as in a self-join.
pub(crate) fn leaf_count(pairs: f64, rows: usize) -> usize {
    ((2.0 * pairs / rows as f64 / LEAF_ROWS) as usize).max(2)
}

impl Scanner<'_> {
    /// A tree fitted to `sample` rows of the table.
    pub fn tree(self, leaves: usize, sample: usize, view: View, seed: u64) -> Result<CellTree> {
        let sample = sample_positions(self.table.len(), sample, seed);
        let sample = Vec::from_iter(sample.into_iter().map(|row| row as u32));
        let fitting = Fitting { leaves, rounds: &ROUNDS, depth: self.table.levels, view };
        CellTree::fit((self.backend, &self.model.sketcher), (self.table, &sample), fitting)
    }

    /// For each cell of a `top`, the rising rows of `table` that come to it.
    pub fn deal(self, top: &CellTree, table: &Table, width: Width) -> Result<Vec<Vec<u32>>> {
        let spread = match top.leaves.len() <= USUAL_CELLS {
            true => (1, width.branches),
            false => (width.branches, LOWER_BRANCHES),
        };
        Ok(top.descend(self.backend, (table, table.rows()), self.beam(top, spread))?.members)
    }

    /// The rising rows of `table` in each cell of a `top`, band after band. The first band has the rows
    /// that lie furthest from their centre, as its share of the own rows does.
    pub fn banded(self, top: &CellTree, table: &Table) -> Result<Vec<Vec<u32>>> {
        let homes = |table: &Table, rows: Vec<u32>| {
            let beam = Beam { branches: Spread::first(BRANCHES), leaves: Spread::BEST };
            let descent = top.descend(self.backend, (table, rows.clone()), beam)?;
            let home = |row: u32| {
                let (home, square) = (descent.home(row), table.row(row)[table.levels - 1].square);
                (home.cell as usize, i64::from(square) - 2 * i64::from(home.score))
            };
            Result::<_>::Ok(Vec::from_iter(rows.into_iter().map(home)))
        };
        let some = self.table.rows().into_iter().step_by(self.table.len().div_ceil(PILOT));
        let mut usual =
            Vec::from_iter(homes(self.table, some.collect())?.into_iter().map(|at| at.1));
        usual.sort_unstable();
        let mut members = vec![Vec::new(); BANDS * top.leaves.len()];
        for (row, (cell, square)) in (0..).zip(homes(table, table.rows())?) {
            let further = usual.len() - usual.partition_point(|&other| other <= square);
            members[BANDS * further / (usual.len() + 1) * top.leaves.len() + cell].push(row);
        }
        Ok(members)
    }

    /// The rising rows of each of the `leaves`, where the table is that of one cell.
    pub fn leaves(self, leaves: usize, width: Width, seed: u64) -> Result<Vec<Vec<u32>>> {
        if leaves <= width.leaves {
            return Ok(vec![self.table.rows()]);
        }
        let tree = self.tree(leaves, leaves * SAMPLE_A_LEAF, View::OfCell, seed)?;
        let beam = self.beam(&tree, (LOWER_BRANCHES, width.leaves));
        Ok(tree.descend(self.backend, (self.table, self.table.rows()), beam)?.members)
    }
}
