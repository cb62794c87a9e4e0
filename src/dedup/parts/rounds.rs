//! Tree after tree, until an audit of the verdicts vouches for the recall.
//!
//! This follows the [join on leaves](crate::search::leaves), but keeps links where that keeps pairs.

use std::collections::HashSet;

use rand::RngExt;

use super::cells::cut;
use super::driver::{Driver, State};
use super::job::{Job, Kind, Selection};
use crate::encode::tree::ROWS_A_BRANCH;
use crate::engine::Route;
use crate::model::{random, sample_positions};
use crate::search::leaves::audit::{ALLOWED, Misses};
use crate::search::leaves::rounds::HARDER;
use crate::search::leaves::top::{BANDS, cell_count, leaf_count};
use crate::search::leaves::width::Width;
use crate::{Grouping, Result};

/// A tree costs as much for each row as comparing this many pairs of sketches, and an exact join as much as
/// comparing this share of all pairs. Both are from the benchmark's text embeddings.
const TREE: f64 = 20_000.0;
const EXACT: f64 = 0.7;
/// An audit may be larger than it must be while it costs this share of a tree. Reasoned.
const SPARE: f64 = 0.1;
/// Up to this share of the allowed misses, twice the sample may vouch for the recall. That is more than in
/// memory, since a tree costs more here. Reasoned.
const HOPEFUL: f64 = 0.8;
/// The rows that are sketched together to be dealt out, at most. Reasoned.
const DEALT: usize = 1 << 18;
/// Cells for an exact join are fitted to one row in this many, which makes them about those of an index.
const ROWS_A_SAMPLE: usize = 6;

impl Driver<'_> {
    /// The rows that take part, rising.
    fn rising(&self) -> Vec<u32> {
        let mut rows = self.order.to_vec();
        rows.sort_unstable();
        rows
    }

    fn pairs(&self) -> f64 {
        let (all, others) =
            (self.order.len(), self.order.iter().filter(|&&row| row < self.split).count());
        (all - others) as f64 * if self.split > 0 { others as f64 } else { all as f64 / 2.0 }
    }

    pub(super) fn dropped(&self) -> usize {
        self.state.rivals.iter().filter(|rival| !rival.is_none()).count()
    }

    /// The rows of a job that only sketches them.
    fn chunk(&self) -> usize {
        if self.workers.take_turns() { DEALT.min(self.sizes.visits / 2) } else { self.sizes.visits }
    }

    /// About how many more rows an exact run would drop; none if that is the cheaper way.
    pub(super) fn by_trees(&mut self) -> Result<Option<f64>> {
        let (recall, pairs) = (self.settings.recall, self.pairs());
        // A test gets its trees, as if it had many more rows.
        let is_forced = self.settings.engine.forced_route() == Some(Route::Leaves);
        let tree = (TREE * self.order.len() as f64 / pairs).min(if is_forced { 0.05 } else { 1.0 });
        let (mut width, mut spent) = (Width::surely_leaving(1.0 - recall), 0.0);
        for number in 0.. {
            // The other half is for the audits.
            if recall == 1.0 || self.sizes.visits == 0 || spent + 2.0 * tree > EXACT {
                break;
            }
            self.join_cells(width, number)?;
            if self.split == 0 {
                self.settle(true)?;
            }
            let allowed = self.dropped() as f64 * (1.0 - recall) / recall;
            let mut share = (ALLOWED / allowed).max(SPARE * tree);
            if share > EXACT {
                break;
            }
            let mut seen = self.audit(0.0..share, number)?;
            let mut misses = Misses::new(share, seen, 1.0);
            // Where only the margin is too wide, a larger sample is cheaper than another tree.
            if misses.most > allowed && misses.likely < HOPEFUL * allowed && share < tree / 2.0 {
                let more = self.audit(share..2.0 * share, number)?;
                (share, seen) = (2.0 * share, (seen.0 + more.0, seen.1 + more.1));
                misses = Misses::new(share, seen, 1.0);
            }
            if misses.most <= allowed {
                return Ok(Some(misses.likely));
            }
            (width, spent) = (Width::leaving(allowed / misses.most / HARDER), spent + tree + share);
        }
        Ok(None)
    }

    /// The rising rows of each cell of the top of tree `number`. Without a `width` the cells are finer, and
    /// come in bands.
    pub(super) fn deal(&mut self, width: Option<Width>, number: u32) -> Result<Vec<Vec<u32>>> {
        let (rows, [branches, leaves]) =
            (self.rising(), width.map_or([0; 2], |at| [at.branches, at.leaves]));
        let cells = cell_count(
            leaf_count(self.pairs(), rows.len()),
            rows.len() * branches,
            self.sizes.visits / 4,
        );
        let fine = (self.chunk().min(rows.len() / ROWS_A_SAMPLE) / ROWS_A_BRANCH).max(2);
        let (cells, bands) = if width.is_some() { (cells, 1) } else { (fine, BANDS) };
        let size = (cells * ROWS_A_BRANCH).min(self.chunk());
        let sample = sample_positions(rows.len(), size, self.seed.wrapping_add(number.into()));
        let mut sample = Vec::from_iter(sample.into_iter().map(|at| rows[at]));
        sample.sort_unstable();
        let chunks =
            Vec::from_iter(rows.chunks(self.chunk()).map(|some| Selection::from(some.to_vec())));
        drop(rows);
        let [count, branches, leaves] = [cells, branches, leaves].map(|at| at as u32);
        let job = Job { count, tree: number, branches, leaves, ..Job::new(Kind::Deal, sample) };
        self.state.cells = vec![Vec::new(); bands * cells];
        self.dispatch("dealing", self.spread(&job, &chunks))?;
        let mut cells = std::mem::take(&mut self.state.cells);
        for cell in &mut cells {
            cell.sort_unstable();
            cell.shrink_to_fit();
        }
        Ok(cells)
    }

    fn join_cells(&mut self, width: Width, number: u32) -> Result<()> {
        let (cells, room) = (self.deal(Some(width), number)?, self.sizes.visits);
        let visits: usize = cells.iter().map(Vec::len).sum();
        // Beyond two leaves a row, there are more leaves and not fuller ones.
        let all = leaf_count(self.pairs(), self.order.len()) * width.leaves.max(2) / 2;
        let count = visits.div_ceil(all) as u32;
        let (branches, leaves) = (width.branches as u32, width.leaves as u32);
        let job = |lists| Job {
            count,
            tree: number,
            branches,
            leaves,
            ..Job::of_lists(Kind::Leaves, lists)
        };
        let (mut jobs, mut lists, mut held) = (Vec::new(), Vec::new(), 0);
        let pieces = |cell: Vec<u32>| {
            let pieces = cell.len().div_ceil(room / 2);
            cut(cell, pieces)
        };
        for cell in cells.into_iter().filter(|cell| cell.len() > 1).flat_map(pieces) {
            if held + cell.len() > room && held > 0 {
                jobs.push(job(std::mem::take(&mut lists)));
                held = 0;
            }
            held += cell.len();
            lists.push(cell);
        }
        jobs.extend((held > 0).then(|| job(lists)));
        self.dispatch("joining", jobs)
    }

    /// Compares the rows whose random number is among `shares` with all before them. Returns how many rows
    /// that has dropped, and the sum of the squares of those in each component.
    fn audit(&mut self, shares: std::ops::Range<f64>, number: u32) -> Result<(f64, f64)> {
        let (rows, mut random) = (self.rising(), random(!self.seed.wrapping_add(number.into())));
        let is_open = |row: u32| {
            self.split == 0 || row >= self.split && self.state.rivals[row as usize].is_none()
        };
        let sample =
            rows.iter().copied().filter(|&row| shares.contains(&random.random()) && is_open(row));
        let sample = Vec::from_iter(sample);
        let searched =
            if self.split > 0 { rows.partition_point(|&row| row < self.split) } else { rows.len() };
        let mut jobs = Vec::new();
        for chunk in rows[..searched].chunks(self.chunk()) {
            for later in
                sample[sample.partition_point(|&row| row <= chunk[0])..].chunks(self.chunk())
            {
                let mut job = Job::of_lists(Kind::Audit, vec![later.to_vec(), chunk.to_vec()]);
                job.lists.truncate(1);
                jobs.push(Job { count: chunk.len() as u32, ..job });
            }
        }
        drop(rows);
        let was_kept = Vec::from_iter(self.state.rivals.iter().map(|rival| rival.is_none()));
        self.dispatch("auditing", jobs)?;
        if self.split == 0 {
            self.settle(true)?;
        }
        let State { rivals, forest, .. } = &mut self.state;
        let is_new = |row: usize| was_kept[row] && !rivals[row].is_none();
        let mut roots = Vec::from_iter(
            (0..rivals.len()).filter(|&row| is_new(row)).map(|row| forest.root(row)),
        );
        // One link settles a whole component. A missed family would so be seen through any of its rows, and
        // count for many. Under keep-first it counts only through the row that should have been dropped.
        if self.rule == Grouping::KeepFirst {
            let own = sample.iter().map(|&row| row as usize).filter(|&row| is_new(row));
            let seen = HashSet::<usize>::from_iter(own.map(|row| forest.root(row)));
            roots.retain(|root| seen.contains(root));
        }
        roots.sort_unstable();
        let squares = roots.chunk_by(usize::eq).map(|same| (same.len() as f64).powi(2));
        Ok((roots.len() as f64, squares.sum()))
    }
}
