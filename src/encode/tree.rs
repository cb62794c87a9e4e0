//! The tree of cells: k-means within k-means, down to leaves.
//!
//! ```text
//! to fit a node for some rows and n leaves:
//!     fit up to 512 centres to the rows; if those are n, they are the leaves
//!     otherwise fit a node to the rows of each cell, with leaves in proportion to them
//!
//! to descend with a row:
//!     at each node, follow the few cells whose centres score best
//!     of all leaves that it comes to, the best is its home
//! ```
//!
//! So a row is scored against a few times the square root of the leaves, or their cube root from
//! 262,144 leaves on. The cells of an index are such leaves, and so are those of a join.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use rayon::prelude::*;

use super::kmeans::{KMeans, follow, members, on_device};
use super::whitening::Whitening;
use crate::Result;
use crate::engine::Backend;
use crate::model::cells::{CELL_GROUP, Centres, Spread, Visit};
use crate::model::frame::quantile;
use crate::model::sketch::{Sketch, Sketcher};
use crate::model::table::Table;
use crate::simd::dispatch;
use crate::stages::Following;

/// The levels on which cells are usually chosen. More do not keep neighbours together any better.
pub(crate) const DEPTH: usize = 4;
/// The most cells that a node is meant to have. Scoring more costs more than a further step down.
pub(crate) const USUAL_CELLS: usize = 512;
/// A node with more than its share of the rows may have up to this many, which a back end takes at once.
const MOST_CELLS: usize = 1024;
/// The most branches that a row follows at a node below the root, since their numbers multiply.
pub(crate) const LOWER_BRANCHES: usize = 2;
/// The rows for each centre to which a node above the leaves is fitted.
pub(crate) const ROWS_A_BRANCH: usize = 64;
/// Rows are taken to lie on a sphere if four in five have lengths within this ratio.
const SPHERICAL: f64 = 1.5;
/// The length of spherical centres as a share of the rows', which leaves their bytes room.
const CENTRE_LENGTH: f64 = 0.7;
/// The rows from which their lengths and variances are judged.
const PILOT: usize = 512;

pub(crate) struct CellTree {
    root: Node,
    weights: Vec<i32>,
    /// The centre of each leaf, level by level.
    pub leaves: Vec<Vec<Sketch>>,
    /// The length of a typical row, in the units of sketches.
    pub length: f64,
    /// The one length of all centres, if they have one.
    centre_length: Option<f64>,
}

struct Node {
    centres: Centres,
    leaves: usize,
    /// One for each cell; none if those are leaves.
    children: Vec<Node>,
}

/// How a tree is fitted.
#[derive(Clone, Copy)]
pub(crate) struct Fitting<'a> {
    pub leaves: usize,
    /// The shares of the rows that the rounds of k-means see.
    pub rounds: &'a [f64],
    /// The levels on which cells are chosen.
    pub depth: usize,
    pub view: View,
}

/// How rows are scored. Only plain centres are of use for more than descending.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum View {
    Plain,
    /// See [`Whitening`].
    Whitened,
    /// The same for rows that have all come to one cell of another tree.
    OfCell,
}

/// How far a row strays from its best path.
#[derive(Clone, Copy)]
pub(crate) struct Beam {
    /// At the nodes above the leaves, and among the leaves of a node.
    pub branches: Spread,
    pub leaves: Spread,
}

/// Where the rows of a table have come to.
pub(crate) struct Descent {
    /// For each leaf, the rows that have come to it, rising.
    pub members: Vec<Vec<u32>>,
    /// For each row, the [`Visit::merit`] of its best visit.
    best: Vec<AtomicU64>,
}

impl Descent {
    /// The best visit of `row`.
    #[inline]
    pub fn home(&self, row: u32) -> Visit {
        Visit::from_merit(row, self.best[row as usize].load(Relaxed))
    }

    /// For each leaf, the rising rows whose best visit is to it.
    pub fn homes(&self) -> Vec<Vec<u32>> {
        let own = |(cell, rows): (usize, &Vec<u32>)| {
            rows.iter().copied().filter(|&row| self.home(row).cell as usize == cell).collect()
        };
        self.members.par_iter().enumerate().map(own).collect()
    }
}

/// The cells of a node that has `leaves` leaves below it.
pub(crate) fn fan_out(leaves: usize) -> usize {
    let height = (1..).find(|&height| USUAL_CELLS.saturating_pow(height) >= leaves).unwrap_or(1);
    let cells = libm::pow(leaves as f64, f64::from(height).recip()).round() as usize;
    if height == 1 { leaves } else { cells.next_multiple_of(CELL_GROUP) }
}

impl CellTree {
    /// Fits a tree to `rows` of `table`, which are in random order and at least one.
    pub fn fit(
        (backend, sketcher): (Backend<'_>, &Sketcher),
        (table, rows): (&Table, &[u32]),
        Fitting { leaves, rounds, depth, view }: Fitting<'_>,
    ) -> Result<Self> {
        let length = |&row: &u32| {
            let last = table.row(row)[depth - 1];
            f64::from(last.square.saturating_sub(i32::from(last.tail_reach[0]).pow(2)).max(0))
                .sqrt()
        };
        let pilot = &rows[..rows.len().min(PILOT)];
        let lengths = Vec::from_iter(pilot.iter().map(length));
        let [short, usual, long] = [0.1, 0.5, 0.9].map(|share| quantile(lengths.clone(), share));
        let length = (long <= SPHERICAL * short).then_some(CENTRE_LENGTH * usual);
        let plain = KMeans { sketcher, backend, table, depth, length, whitening: None, rounds };
        let whitened = || Whitening::fit(table, pilot, &sketcher.weights[..depth]);
        let whitening = match view {
            View::Plain => None,
            View::Whitened => Some(whitened()),
            View::OfCell => Some(
                whitened().below(&dispatch!(backend.cpu.isa, |simd| plain.sum(simd, rows, depth))),
            ),
        };
        let k_means = KMeans { whitening: whitening.as_ref(), ..plain };
        let (root, leaves) = Node::fit(k_means, rows, (leaves, USUAL_CELLS))?;
        Ok(Self {
            root,
            weights: sketcher.weights.clone(),
            leaves,
            length: usual,
            centre_length: length,
        })
    }

    /// Moves each leaf's centre to the mean of the rows that are at home there after a `descent`. The
    /// leaves of different nodes have not competed for rows until then.
    pub fn recentre(
        &mut self,
        (backend, sketcher): (Backend<'_>, &Sketcher),
        table: &Table,
        descent: &Descent,
    ) -> Result<()> {
        let (depth, length) = (self.root.centres.depth, self.centre_length);
        let k_means =
            KMeans { sketcher, backend, table, depth, length, whitening: None, rounds: &[] };
        let moved = self.leaves.par_iter_mut().zip(descent.homes()).with_min_len(16);
        moved
            .filter(|(_, rows)| !rows.is_empty())
            .for_each(|(centre, rows)| *centre = k_means.centre(&rows, centre.len()));
        self.root.take_centres(k_means, &self.leaves)
    }

    /// About the centres that a row is scored against, if it follows so many `branches` of a node.
    pub fn scored(leaves: usize, branches: f64) -> f64 {
        match fan_out(leaves) {
            cells if cells == leaves => cells as f64,
            cells => cells as f64 + branches * Self::scored(leaves.div_ceil(cells), branches),
        }
    }

    /// Takes some rising `rows` of `table` down to the leaves.
    pub fn descend(
        &self,
        backend: Backend<'_>,
        (table, rows): (&Table, Vec<u32>),
        beam: Beam,
    ) -> Result<Descent> {
        let best = Vec::from_iter((0..table.len()).map(|_| AtomicU64::new(0)));
        let walk = Walk { device: (backend, &self.weights), table, beam, best: &best };
        let members = walk.down(&self.root, 0, rows, None)?;
        Ok(Descent { members, best })
    }
}

impl Node {
    /// Takes over new centres for its `leaves`.
    fn take_centres(&mut self, k_means: KMeans<'_>, mut leaves: &[Vec<Sketch>]) -> Result<()> {
        if self.children.is_empty() {
            self.centres = k_means.packed(&leaves[..leaves.len().min(self.centres.count)])?;
        }
        self.children.iter_mut().try_for_each(|child| {
            child.take_centres(k_means, leaves.split_off(..child.leaves).unwrap_or_default())
        })
    }

    /// The node, and the centres of its leaves. It has them itself if they are at `most` so many.
    fn fit(
        k_means: KMeans<'_>,
        rows: &[u32],
        (leaves, most): (usize, usize),
    ) -> Result<(Self, Vec<Vec<Sketch>>)> {
        let cells = fan_out(leaves);
        if leaves <= most {
            let centres = k_means.fit(rows, leaves)?;
            return Ok((
                Self { centres: k_means.packed(&centres)?, leaves, children: Vec::new() },
                centres,
            ));
        }
        let centres = k_means.fit(&rows[..rows.len().min(cells * ROWS_A_BRANCH)], cells)?;
        let members = k_means.members(&k_means.packed(&centres)?, rows)?;
        // Rounding the running total hands out every leaf. A cell that gets none is left out.
        let (mut seen, mut given, mut kept) = (0, 0, Vec::new());
        for (centre, own) in centres.into_iter().zip(members) {
            seen += own.len();
            let share = (seen * leaves + rows.len() / 2) / rows.len() - given;
            kept.extend((share > 0).then_some((centre, (own, share))));
            given += share;
        }
        let (centres, shares): (Vec<_>, Vec<_>) = kept.into_iter().unzip();
        let below = |(own, share): &(Vec<u32>, usize)| {
            // Rows that no centre tells apart, such as copies, all go to one leaf.
            if 2 * own.len() > rows.len() && *share > MOST_CELLS {
                let centre = [k_means.centre(own, k_means.levels())];
                let node = Self {
                    centres: k_means.packed(&centre)?,
                    leaves: *share,
                    children: Vec::new(),
                };
                return Ok((node, vec![centre[0].clone(); *share]));
            }
            let sum =
                || dispatch!(k_means.backend.cpu.isa, |simd| k_means.sum(simd, own, k_means.depth));
            let whitening = k_means.whitening.map(|above| above.below(&sum()));
            Self::fit(
                KMeans { whitening: whitening.as_ref(), ..k_means },
                own,
                (*share, MOST_CELLS),
            )
        };
        let fitted: Vec<_> = shares.par_iter().with_max_len(1).map(below).collect::<Result<_>>()?;
        let (children, below): (Vec<_>, Vec<_>) = fitted.into_iter().unzip();
        let node = Self { centres: k_means.packed(&centres)?, leaves, children };
        Ok((node, below.into_iter().flatten().collect()))
    }
}

/// One descent.
#[derive(Clone, Copy)]
struct Walk<'a> {
    device: (Backend<'a>, &'a [i32]),
    table: &'a Table,
    beam: Beam,
    best: &'a [AtomicU64],
}

impl Walk<'_> {
    fn spread(self, node: &Node) -> Spread {
        if node.children.is_empty() { self.beam.leaves } else { self.beam.branches }
    }

    /// The members of the leaves below `node`, which are numbered from `first`, among the rising `rows`.
    /// Their visits to its cells may be `known`.
    fn down(
        self,
        node: &Node,
        first: usize,
        rows: Vec<u32>,
        known: Option<Vec<Vec<Visit>>>,
    ) -> Result<Vec<Vec<u32>>> {
        let Self { device, table, beam, best } = self;
        let is_last = node.children.is_empty();
        let arrive = |visits: Vec<Visit>| {
            // Without a branch between them, these loads all wait for memory at once.
            let touch =
                visits.iter().filter(|_| is_last).map(|at| best[at.row as usize].load(Relaxed));
            std::hint::black_box(touch.fold(0, u64::max));
            for own in visits.chunk_by(|a, b| a.row == b.row).filter(|_| is_last) {
                let merit =
                    |visit: &Visit| Visit { cell: visit.cell + first as u32, ..*visit }.merit();
                let (known, merit) =
                    (&best[own[0].row as usize], own.iter().map(merit).fold(0, u64::max));
                if merit > known.load(Relaxed) {
                    known.fetch_max(merit, Relaxed);
                }
            }
            visits
        };
        let visits = match known {
            Some(known) => known.into_par_iter().map(arrive).collect(),
            None => follow(device, &node.centres, (table, &rows), self.spread(node), arrive)?,
        };
        let members = members(&visits, if is_last { node.leaves } else { node.children.len() });
        drop((rows, visits));
        if is_last {
            return Ok(members);
        }
        let firsts = node
            .children
            .iter()
            .scan(first, |next, child| Some(std::mem::replace(next, *next + child.leaves)));
        let lower =
            Self { beam: Beam { branches: beam.branches.at_most(LOWER_BRANCHES), ..beam }, ..self };
        // A device takes all children in one trip.
        let all = Vec::from_iter(node.children.iter().zip(&members).map(|(child, rows)| {
            Following { centres: &child.centres, rows, spread: lower.spread(child) }
        }));
        let mut known = on_device(device, table, &all)?.into_iter().flatten();
        let tasks = node.children.iter().zip(firsts).zip(members).map(|task| (task, known.next()));
        let below = (Vec::from_iter(tasks).into_par_iter().with_max_len(1))
            .map(|(((child, first), rows), known)| lower.down(child, first, rows, known));
        Ok(below.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::encode::Encoder;
    use crate::model::Model;
    use crate::storage::Values;
    use crate::{Engine, Metric, Monitor};

    /// Where so many rows of 40 such `value`s come to in a tree with so many `leaves`.
    fn descent(
        rows: usize,
        value: impl FnMut(usize) -> f32,
        leaves: usize,
        whitened: bool,
    ) -> Descent {
        let values = Vec::from_iter((0..40 * rows).map(value));
        let model = Model::fit(Metric::L2, 40, &Vec::from_iter(values.chunks(40)), rows, 0);
        let descend = |backend: Backend<'_>| {
            let row = |at| Values::from(&values[..]).row(at, 40);
            let table = &Encoder { model: &model, backend }.table(rows, row, (2, None), |_| {})?;
            let view = if whitened { View::Whitened } else { View::Plain };
            let fitting = Fitting { leaves, rounds: &[0.5, 1.0], depth: 2, view };
            let tree = CellTree::fit((backend, &model.sketcher), (table, &table.rows()), fitting)?;
            assert_eq!(tree.leaves.len(), leaves);
            tree.descend(
                backend,
                (table, table.rows()),
                Beam { branches: Spread::first(3), leaves: Spread::first(2) },
            )
        };
        Engine::default().on_host(&Monitor::new(), descend).unwrap()
    }

    #[test]
    fn each_row_has_one_home_among_its_leaves_and_those_are_even() {
        for (leaves, visits, whitened) in [(100, 2, false), (700, 6, false), (700, 6, true)] {
            let mut random = crate::model::random(1);
            let descent = descent(14_000, |_| random.random_range(-1.0..1.0), leaves, whitened);
            let mut at_home = descent.homes().concat();
            at_home.sort_unstable();
            assert!(at_home.into_iter().eq(0..14_000));
            let sizes = || descent.members.iter().map(Vec::len);
            assert!(descent.members.iter().all(|rows| rows.is_sorted_by(|a, b| a < b)));
            assert_eq!((sizes().count(), sizes().sum()), (leaves, 14_000 * visits));
            assert!(sizes().max() < Some(3 * 14_000 * visits / leaves), "{:?}", sizes().max());
        }
    }

    #[test]
    fn copies_share_their_home_however_many_leaves_there_are() {
        for (leaves, whitened) in [(40, true), (3000, false), (3000, true)] {
            let descent =
                descent(3000, |at| (at % 40 + at / 40 / 2990 * at % 7) as f32, leaves, whitened);
            assert!((0..2990).all(|row| descent.home(row).cell == descent.home(0).cell));
        }
    }
}
