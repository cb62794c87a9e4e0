//! The cells of a segment, which are the leaves of a [tree](super::tree), and the order within each.

use rayon::prelude::*;

use super::layout::LayoutHints;
use super::placing::{Placer, Placing};
use super::tree::{Beam, CellTree, DEPTH, Fitting, View};
use crate::Result;
use crate::engine::Backend;
use crate::model::cells::{AXIS_LEVELS, Centres, Spread};
use crate::model::sketch::{Sketch, Sketcher};
use crate::model::table::Table;
use crate::simd::dispatch;

// What counts here is the share of all pairs that the benchmark's exact join of text embeddings meets.
// Doubling any of these lowers that by less than it adds to the build.

/// The sample rows for each cell: of the first fit, node by node, and of the rounds across nodes.
/// The source is not on record.
const FIRST_SAMPLE: usize = 24;
pub(super) const SAMPLE_A_CELL: usize = 128;
/// The shares of its rows that the rounds of the first fit see. Early rounds move centres far, and
/// need few points to do so. Reasoned.
const ROUNDS: [f64; 3] = [0.3, 0.5, 1.0];
/// The rounds across nodes, and the queries of an exact join that repay one. The source is not on
/// record.
const FEWEST_ROUNDS: usize = 2;
const MOST_ROUNDS: usize = 6;
const QUERIES_A_ROUND: usize = 150_000;
/// The branches of a node in which a row looks for its cell: in those rounds, and for an exact
/// join. The source is not on record.
const ROUGH_BRANCHES: usize = 6;
const BRANCHES: usize = 16;
/// A small tree has small nodes, and gets only one branch for this many cells. Reasoned.
const CELLS_A_BRANCH: usize = 256;
/// The bins into which the rows of a cell are sorted along its axis. Reasoned.
pub(super) const BINS: usize = 64;

/// What sorts rows into cells.
pub(crate) struct Clustering {
    pub centres: Centres,
    /// The centre of each cell, level by level.
    axes: Vec<Vec<Sketch>>,
    placer: Placer,
    /// For each cell, the product with its axis at bin 0, and the bins for each unit of it.
    scales: Vec<[f32; 2]>,
}

/// Where some rows go.
pub(crate) struct Keys {
    /// What each is sorted by: its sign code, or its cell times [`BINS`] plus its bin there.
    pub sorting: Vec<u32>,
    /// The cell of each one's second copy, if they have one.
    pub seconds: Vec<u16>,
}

/// A back end, and the scales of the sketches.
type Device<'a> = (Backend<'a>, &'a Sketcher);

/// The branches in which a row looks for its place among this number of `cells`.
fn branches(cells: usize) -> usize {
    (cells / CELLS_A_BRANCH).clamp(ROUGH_BRANCHES, BRANCHES)
}

/// About the centres that a row is scored against, as [`Clustering::fit`] has it.
pub(super) fn scored(cells: usize, joined: usize) -> f64 {
    if joined > 0 { CellTree::scored(cells, branches(cells) as f64) } else { cells as f64 }
}

fn beam(branches: usize) -> Beam {
    Beam { branches: Spread::first(branches), leaves: Spread::BEST }
}

impl Clustering {
    /// Fits `count` cells, in whole groups, to a `sample` of the rows of `table`, which is in random
    /// order and not empty. Then moves them to the middle of all its rows, and gives their
    /// [`keys`](Self::keys). The more queries are joined with them exactly, the better they fit.
    pub fn fit(
        device: Device<'_>,
        (table, sample): (&Table, &[u32]),
        count: usize,
        LayoutHints { joined, is_copied, .. }: LayoutHints,
    ) -> Result<(Self, Keys)> {
        let ((backend, sketcher), levels) = (device, table.levels.min(AXIS_LEVELS));
        // Cells that are chosen on all levels have tighter boxes, and hold more of a query's neighbours.
        // A short job does not repay them.
        let repaid = joined / QUERIES_A_ROUND;
        let depth = if is_copied || repaid >= FEWEST_ROUNDS { levels } else { levels.min(DEPTH) };
        let rounds = repaid.clamp(FEWEST_ROUNDS, MOST_ROUNDS);
        let fitting = Fitting { leaves: count, rounds: &ROUNDS, depth, view: View::Plain };
        let mut tree = CellTree::fit(
            device,
            (table, &sample[..sample.len().min(count * FIRST_SAMPLE)]),
            fitting,
        )?;
        let mut rising = sample.to_vec();
        rising.sort_unstable();
        for _ in 0..rounds {
            let descent = tree.descend(backend, (table, rising.clone()), beam(ROUGH_BRANCHES))?;
            tree.recentre(device, table, &descent)?;
        }
        // On all levels, a full sample tells the middle as well as all rows do.
        let is_ample = is_copied && sample.len() >= count * SAMPLE_A_CELL;
        let rows = if is_ample { rising } else { table.rows() };
        let last = beam(if joined > 0 { branches(count) } else { ROUGH_BRANCHES });
        let descent = tree.descend(backend, (table, rows), last)?;
        tree.recentre(device, table, &descent)?;
        let placer = Placer::new(&tree.leaves, &sketcher.weights, is_copied)?;
        // A recall target probes the cells nearest to a query. If a few rows in a hundred lay in others
        // than their own nearest, recall 0.99 would take ten times the pairs.
        let placings = if joined == 0 {
            placer.place(backend, table)?
        } else {
            let homes = (0..table.len() as u32).map(|row| descent.home(row).cell as u16);
            homes.map(|home| Placing { home, second: home }).collect()
        };
        let ranked = if is_copied { levels } else { levels.min(DEPTH) };
        let centres = Centres::of(&tree.leaves, levels, ranked, &sketcher.weights)?;
        let mut this = Self { centres, axes: tree.leaves, placer, scales: Vec::new() };
        let (places, mut ends) =
            (this.places(device, table, &placings), vec![(f32::MAX, f32::MIN); count]);
        for &(cell, along) in &places {
            ends[cell] = (ends[cell].0.min(along), ends[cell].1.max(along));
        }
        let scale = |(least, most): (f32, f32)| {
            // These rows helped to make the axis, so any others lie further back on it.
            let width = (most - least).max(1.0);
            [least - width / 2.0, BINS as f32 / (1.75 * width)]
        };
        this.scales = ends.into_iter().map(scale).collect();
        let keys = this.keyed(places, &placings);
        Ok((this, keys))
    }

    pub fn is_copied(&self) -> bool {
        self.placer.is_copied()
    }

    /// The centre of `cell`, level by level.
    pub fn axis(&self, cell: usize) -> &[Sketch] {
        &self.axes[cell]
    }

    /// The cell of each row of `table`, and the row's product with the centre of that.
    fn places(
        &self,
        (backend, sketcher): Device<'_>,
        table: &Table,
        placings: &[Placing],
    ) -> Vec<(usize, f32)> {
        let place = |row: u32| {
            let (cell, mut sum) = (placings[row as usize].home as usize, 0);
            dispatch!(backend.cpu.isa, |_simd| {
                for ((a, b), weight) in
                    self.axis(cell).iter().zip(table.row(row)).zip(&sketcher.weights)
                {
                    sum += weight * a.product(b);
                }
            });
            (cell, sum as f32)
        };
        (0..table.len() as u32).into_par_iter().with_min_len(1024).map(place).collect()
    }

    fn keyed(&self, places: Vec<(usize, f32)>, placings: &[Placing]) -> Keys {
        let key = |(cell, along): (usize, f32)| {
            let [least, by] = self.scales[cell];
            (cell * BINS + (((along - least) * by) as usize).min(BINS - 1)) as u32
        };
        let seconds = placings.iter().filter(|_| self.is_copied()).map(|at| at.second);
        Keys { sorting: places.into_iter().map(key).collect(), seconds: seconds.collect() }
    }

    /// Where the rows of `table` go.
    pub fn keys(&self, device: Device<'_>, table: &Table) -> Result<Keys> {
        let placings = self.placer.place(device.0, table)?;
        Ok(self.keyed(self.places(device, table, &placings), &placings))
    }
}
