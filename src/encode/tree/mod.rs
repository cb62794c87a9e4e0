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

use super::kmeans::{KMeans, Sibling, follow, members, on_device};
use super::whitening::Whitening;
use crate::Result;
use crate::engine::Backend;
use crate::model::cells::{CELL_GROUP, Centres, ScoredCell, Spread, Visit};
use crate::model::frame::quantile;
use crate::model::sketch::{Sketch, Sketcher};
use crate::model::table::Table;
use crate::stages::{Followed, Following};

/// The levels on which cells are usually chosen. More do not keep neighbours together any better.
/// The source is not on record.
pub(crate) const DEPTH: usize = 4;
/// The most cells that a node is meant to have. Scoring more costs more than a further step down.
/// The source is not on record.
pub(crate) const USUAL_CELLS: usize = 512;
/// A node with more than its share of the rows may have up to this many, which a back end takes at
/// once. Reasoned.
const MOST_CELLS: usize = 1024;
/// The most branches that a row follows at a node below the root, since their numbers multiply.
/// Reasoned.
pub(crate) const LOWER_BRANCHES: usize = 2;
/// The rows for each centre to which a node above the leaves is fitted. Reasoned.
pub(crate) const ROWS_A_BRANCH: usize = 64;
/// Rows are taken to lie on a sphere if four in five have lengths within this ratio. Reasoned.
const SPHERICAL: f64 = 1.5;
/// The length of spherical centres as a share of the rows', which leaves their bytes room. Reasoned.
const CENTRE_LENGTH: f64 = 0.7;
/// The rows whose best visits one task takes note of. Reasoned: about a tenth of a millisecond.
const ARRIVING: usize = 4096;
/// The rows from which their lengths and variances are judged. Reasoned.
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
            View::OfCell => Some(whitened().below(&plain.sum(rows, depth))),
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
        k_means.recentre(&mut self.leaves, &descent.homes(), k_means.levels(), |_| k_means)?;
        self.root.take_centres(k_means, &self.leaves)
    }

    /// About the centres that a row is scored against, if it follows this number of `branches` of a
    /// node.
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
        let known = on_device(walk.device, table, &[walk.following(&self.root, &rows)])?;
        let members = walk.down(&self.root, 0, rows, known.and_then(|mut all| all.pop()))?;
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

    /// The node whose cells are leaves with these `centres`, and those.
    fn last(k_means: KMeans<'_>, centres: Vec<Vec<Sketch>>) -> Result<(Self, Vec<Vec<Sketch>>)> {
        let (packed, leaves) = (k_means.packed(&centres)?, centres.len());
        Ok((Self { centres: packed, leaves, children: Vec::new() }, centres))
    }

    /// The node, and the centres of its leaves. It has them itself if they are no more than `most`.
    fn fit(
        k_means: KMeans<'_>,
        rows: &[u32],
        (leaves, most): (usize, usize),
    ) -> Result<(Self, Vec<Vec<Sketch>>)> {
        let cells = fan_out(leaves);
        if leaves <= most {
            return Self::last(k_means, k_means.fit(rows, leaves)?);
        }
        let centres = k_means.fit(&rows[..rows.len().min(cells * ROWS_A_BRANCH)], cells)?;
        let members =
            k_means.members([(&k_means.packed(&centres)?, rows)])?.pop().unwrap_or_default();
        // Rounding the running total hands out every leaf. A cell that gets none is left out.
        let (mut seen, mut given, mut kept) = (0, 0, Vec::new());
        for (centre, own) in centres.into_iter().zip(members) {
            seen += own.len();
            let share = (seen * leaves + rows.len() / 2) / rows.len() - given;
            kept.extend((share > 0).then_some((centre, (own, share))));
            given += share;
        }
        let (centres, shares): (Vec<_>, Vec<_>) = kept.into_iter().unzip();
        let whitened = |(own, _): &(Vec<u32>, usize)| {
            k_means.whitening.map(|above| above.below(&k_means.sum(own, k_means.depth)))
        };
        let below = |child @ (own, share): &(Vec<u32>, usize)| {
            // Rows that no centre tells apart, such as copies, all go to one leaf.
            if 2 * own.len() > rows.len() && *share > MOST_CELLS {
                let (node, centre) =
                    Self::last(k_means, vec![k_means.centre(own, k_means.levels())])?;
                return Ok((Self { leaves: *share, ..node }, vec![centre[0].clone(); *share]));
            }
            let whitening = whitened(child);
            Self::fit(
                KMeans { whitening: whitening.as_ref(), ..k_means },
                own,
                (*share, MOST_CELLS),
            )
        };
        // One child seldom repays a trip to a device, but all do. The host keeps one's rows in its cache.
        let are_last = shares.iter().all(|&(_, share)| share <= MOST_CELLS);
        let fitted: Vec<_> = if are_last && k_means.backend.stages.remote().is_some() {
            let whitenings: Vec<_> = shares.par_iter().map(whitened).collect();
            let siblings =
                Vec::from_iter(shares.iter().zip(&whitenings).map(|((rows, cells), own)| {
                    Sibling { rows, cells: *cells, whitening: own.as_ref() }
                }));
            let mut all = k_means.fit_together(&siblings)?.into_iter();
            let own = siblings.iter().map(|node| Vec::from_iter(all.by_ref().take(node.cells)));
            Vec::from_iter(own)
                .into_par_iter()
                .map(|own| Self::last(k_means, own))
                .collect::<Result<_>>()?
        } else {
            shares.par_iter().with_max_len(1).map(below).collect::<Result<_>>()?
        };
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
    fn following<'n>(self, node: &'n Node, rows: &'n [u32]) -> Following<'n> {
        let is_last = node.children.is_empty();
        let spread = if is_last { self.beam.leaves } else { self.beam.branches };
        Following { centres: &node.centres, rows, spread, wants_members: true, wants_best: is_last }
    }

    /// Takes note of `visits` to leaves that are numbered from `first`. Those of a row come together.
    fn arrive(self, visits: &[Visit], first: usize) {
        // Without a branch between them, these loads all wait for memory at once.
        let touch = visits.iter().map(|at| self.best[at.row as usize].load(Relaxed));
        std::hint::black_box(touch.fold(0, u64::max));
        for own in visits.chunk_by(|a, b| a.row == b.row) {
            let merit = |visit: &Visit| Visit { cell: visit.cell + first as u32, ..*visit }.merit();
            let (known, merit) =
                (&self.best[own[0].row as usize], own.iter().map(merit).fold(0, u64::max));
            if merit > known.load(Relaxed) {
                known.fetch_max(merit, Relaxed);
            }
        }
    }

    /// The members of the leaves below `node`, which are numbered from `first`, among the rising `rows`.
    /// Where those go among its cells may be `known` from a device.
    fn down(
        self,
        node: &Node,
        first: usize,
        rows: Vec<u32>,
        known: Option<Followed>,
    ) -> Result<Vec<Vec<u32>>> {
        let (Self { device, table, beam, .. }, is_last) = (self, node.children.is_empty());
        let cells = if is_last { node.leaves } else { node.children.len() };
        let members = match known {
            Some(Followed { mut members, best }) => {
                let visit = |(&row, &ScoredCell { cell, score })| Visit { row, cell, score };
                rows.par_chunks(ARRIVING).zip(best.par_chunks(ARRIVING)).for_each(
                    |(rows, best)| {
                        self.arrive(&Vec::from_iter(rows.iter().zip(best).map(visit)), first);
                    },
                );
                // Centres are filled up to whole groups, and copies have one for many leaves.
                members.resize(cells, Vec::new());
                members
            }
            None => {
                let arrive = |visits: Vec<Visit>| {
                    self.arrive(if is_last { &visits } else { &[] }, first);
                    visits
                };
                let spread = self.following(node, &rows).spread;
                members(&follow(device, &node.centres, (table, &rows), spread, arrive)?, cells)
            }
        };
        drop(rows);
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
        let all =
            node.children.iter().zip(&members).map(|(child, rows)| lower.following(child, rows));
        let all = Vec::from_iter(all);
        let mut known = on_device(device, table, &all)?.into_iter().flatten();
        let tasks = node.children.iter().zip(firsts).zip(members).map(|task| (task, known.next()));
        let below = (Vec::from_iter(tasks).into_par_iter().with_max_len(1))
            .map(|(((child, first), rows), known)| lower.down(child, first, rows, known));
        Ok(below.collect::<Result<Vec<_>>>()?.into_iter().flatten().collect())
    }
}

#[cfg(test)]
mod tests;
