//! One tree, and how widely the rows spread on their way down it.

use super::sketched::{Scanner, Sides, Sketched};
use crate::Result;
use crate::encode::tree::{Beam, CellTree, Descent, View};
use crate::model::cells::Spread;
use crate::model::sketch::{BLOCK, LEVEL};
use crate::stages::{Prices, Stages};

// These were set together on the benchmark's text embeddings, at cosine distances of 0.1 and 0.15.
// Half as much again, or a third less, changes the time of a round by under a tenth.

/// The rows at home in a leaf of a self-join.
pub(super) const LEAF_ROWS: f64 = 80.0;
/// The rows for each leaf that a tree is fitted to, and the shares of them that each round sees.
pub(super) const SAMPLE_A_LEAF: usize = 8;
pub(super) const ROUNDS: [f64; 2] = [0.5, 1.0];
/// How far a cell may score below the best and still be followed, in multiples of what moving a row
/// by the radius typically changes a score by. It tells only at small radii: a fixed number of cells
/// finds more for its price than any narrow gap does.
const GAP: f64 = 8.0;

/// The price of following one cell and of fetching the row's sketch for it, read off a profile.
const VISIT: f64 = 400.0;
/// Leaves differ in size, and have this many times the pairs that equal ones would. The source
/// is not on record.
const UNEVEN: f64 = 1.6;

/// The branches that a row follows, and the leaves that it visits in each.
#[derive(Clone, Copy)]
pub(crate) struct Width {
    pub branches: usize,
    pub leaves: usize,
}

/// A width, and the share of the duplicates that one such tree missed in the benchmark.
struct Tried {
    width: Width,
    missed: f64,
}

/// By rising price.
const WIDTHS: [Tried; 5] = [
    Tried { width: Width { branches: 2, leaves: 1 }, missed: 0.12 },
    Tried { width: Width { branches: 3, leaves: 1 }, missed: 0.05 },
    Tried { width: Width { branches: 4, leaves: 1 }, missed: 0.025 },
    Tried { width: Width { branches: 3, leaves: 2 }, missed: 0.011 },
    Tried { width: Width { branches: 4, leaves: 2 }, missed: 0.004 },
];

fn leaf_count(sides: Sides<'_>) -> usize {
    super::top::leaf_count(sides.pairs(), sides.len())
}

impl Scanner<'_> {
    /// Follows at most this number of `branches` and `leaves` of `tree`.
    pub(super) fn beam(self, tree: &CellTree, (branches, leaves): (usize, usize)) -> Beam {
        let span = self.model.frame.span(1.0, self.radius.into()) / self.model.sketcher.unit;
        let gap = GAP * span * tree.length / ((self.table.levels * LEVEL) as f64).sqrt();
        Beam { branches: Spread::new(gap, branches), leaves: Spread::new(gap, leaves) }
    }
}

impl Width {
    /// The narrowest that is likely to miss half of this `share`, which the audit can then vouch for.
    pub fn leaving(share: f64) -> Self {
        WIDTHS
            .iter()
            .find(|tried| 2.0 * tried.missed <= share)
            .unwrap_or(&WIDTHS[WIDTHS.len() - 1])
            .width
    }

    /// For a first tree where a second would cost much more than wider leaves do, as with rows that wait on
    /// disk. At recall 0.99 the widest of the usual ones falls short of the audit in about every other run.
    pub fn surely_leaving(share: f64) -> Self {
        let (usual, least) = (Self::leaving(share), WIDTHS[WIDTHS.len() - 1].missed);
        Self { leaves: usual.leaves + usize::from(share < 3.0 * least), ..usual }
    }

    /// The least share of misses that it is chosen for.
    pub fn allowed(self) -> f64 {
        let own = WIDTHS.iter().find(|tried| tried.width.visits() == self.visits());
        2.0 * own.map_or(0.0, |tried| tried.missed)
    }

    fn visits(self) -> f64 {
        (self.branches * self.leaves) as f64
    }

    /// The price of fitting a tree and of taking all rows to their leaves.
    fn descending(self, sides: Sides<'_>, prices: &Prices, levels: usize) -> f64 {
        let centre = (levels as f64 * prices.first_check.0 + prices.first_check.1) / BLOCK as f64;
        let scored = CellTree::scored(leaf_count(sides), self.branches as f64);
        sides.len() as f64 * (scored * centre + (self.branches as f64 + self.visits()) * VISIT)
    }

    /// The price of a round before there has been one, if a `pair` has this price.
    pub(super) fn expected_price(
        self,
        sides: Sides<'_>,
        prices: &Prices,
        levels: usize,
        pair: f64,
    ) -> f64 {
        let pairs = UNEVEN * self.visits().powi(2) * sides.pairs() / leaf_count(sides) as f64;
        self.descending(sides, prices, levels) + pairs * pair
    }

    /// The way of all rows down tree `number`, and its price.
    pub(super) fn descend(self, rows: &Sketched<'_>, number: u64) -> Result<(Descent, f64)> {
        let Sketched { sides, ref table, backend, .. } = *rows;
        let (mut watch, leaves) = (backend.monitor.stopwatch(), leaf_count(sides));
        let seed = sides.own.seed.wrapping_add(1 + number);
        let tree = rows.scanner().tree(leaves, leaves * SAMPLE_A_LEAF, View::Whitened, seed)?;
        let beam = rows.scanner().beam(&tree, (self.branches, self.leaves));
        let descent = tree.descend(backend, (table, table.rows()), beam)?;
        backend.monitor.record(|stats| stats.score.time += watch.lap());
        Ok((descent, self.descending(sides, backend.cpu.prices(), table.levels)))
    }
}
