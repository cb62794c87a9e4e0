//! Cutting a deduplication into jobs, and keeping what they find.

use super::job::{Job, Kind, Ledger, Note, Selection, Workers};
use crate::dedup::verdicts::Rival;
use crate::search::groups::components::Forest;
use crate::search::params::{Estimate, Settings};
use crate::{Grouping, Result};

/// The selections of others in a job whose workers must hold all of them at once.
const TOGETHER: usize = 2;

/// How much goes into one job.
#[derive(Clone, Copy)]
pub(in crate::dedup) struct Sizes<'a> {
    /// The weight of the row at a position, and that of all rows that are indexed together.
    pub weight: &'a (dyn Fn(u32) -> usize + Sync),
    pub capacity: usize,
    /// The visits to cells, and the rows that are sketched together. Without any, rows have no sketches.
    pub visits: usize,
}

/// All that is known of the rows, by position.
pub(in crate::dedup) struct State {
    pub forest: Forest,
    pub rivals: Vec<Rival>,
    /// The rows that have got a link since their component was settled.
    pub(super) is_changed: Vec<bool>,
    /// The kind of the jobs under way, whether they go against another set, and the rows of each cell.
    kind: Kind,
    is_across: bool,
    pub(super) cells: Vec<Vec<u32>>,
}

impl State {
    fn links(&self) -> bool {
        matches!(self.kind, Kind::Link | Kind::Leaves | Kind::Audit) && !self.is_across
    }

    pub fn link(&mut self, a: u32, b: u32) {
        if self.forest.link(a as usize, b as usize) {
            self.is_changed[a as usize] = true;
        }
    }
}

impl Ledger for State {
    fn label(&mut self, job: &mut Job) {
        if self.links() {
            for Selection { rows, labels, .. } in &mut job.selections {
                *labels = rows.iter().map(|&row| self.forest.root(row as usize) as u32).collect();
            }
        }
    }

    fn take(&mut self, notes: &[Note]) {
        for &Note { first, second, distance } in notes {
            if self.kind == Kind::Deal {
                self.cells[first as usize].push(second);
            } else if self.links() {
                self.link(first, second);
            } else {
                self.rivals[second as usize].offer(first.into(), distance);
            }
        }
    }
}

pub(in crate::dedup) struct Driver<'a> {
    pub(super) workers: &'a dyn Workers,
    pub(super) settings: &'a Settings,
    pub(super) sizes: Sizes<'a>,
    pub(super) seed: u64,
    pub(super) rule: Grouping,
    /// The positions of the rows that take part, in turn. Those below any `split` are the other set's.
    pub(super) order: &'a [u32],
    pub(super) split: u32,
    pub state: State,
}

impl<'a> Driver<'a> {
    /// For this number of `rows`, of which those in `order` take part. With a `split`, they go against the
    /// rows below it, and `order` rises.
    pub fn new(
        (workers, sizes): (&'a dyn Workers, Sizes<'a>),
        (rows, order, split): (usize, &'a [u32], u32),
        (settings, rule, seed): (&'a Settings, Grouping, u64),
    ) -> Self {
        let state = State {
            forest: Forest::new(rows),
            rivals: vec![Rival::NONE; rows],
            is_changed: vec![false; rows],
            kind: Kind::Deal,
            is_across: split > 0,
            cells: Vec::new(),
        };
        Self { workers, settings, sizes, seed, rule, order, split, state }
    }

    /// Decides on vectors: the rival of each own position, and the estimated recall unless it is exact.
    pub fn run(&mut self) -> Result<(Vec<Rival>, Option<f64>)> {
        let missed = self.by_trees()?;
        if missed.is_none() && self.split > 0 {
            self.match_all(self.order)?;
        } else if missed.is_none() {
            let blocks = self.similar_blocks()?;
            self.link_all(&blocks)?;
            self.settle(true)?;
        }
        let recall = Estimate { share: None, missed }.recall(self.dropped());
        Ok((self.own_rivals(), recall))
    }

    /// The same for rows that are hashed, whose forest has linked all that share a bucket.
    pub fn run_hashed(&mut self) -> Result<(Vec<Rival>, Option<f64>)> {
        if self.split == 0 {
            self.settle(false)?;
        } else {
            let (forest, mut sides) = (&mut self.state.forest, vec![0u8; self.state.rivals.len()]);
            for &row in self.order {
                sides[forest.root(row as usize)] |= 1 << u8::from(row < self.split);
            }
            let rows =
                self.order.iter().copied().filter(|&row| sides[forest.root(row as usize)] == 0b11);
            let rows = Vec::from_iter(rows);
            self.match_all(&rows)?;
        }
        Ok((self.own_rivals(), None))
    }

    fn own_rivals(&mut self) -> Vec<Rival> {
        self.state.rivals.drain(..self.split as usize);
        std::mem::take(&mut self.state.rivals)
    }

    pub(super) fn dispatch(&mut self, phase: &'static str, mut jobs: Vec<Job>) -> Result<()> {
        let Some(first) = jobs.first() else { return Ok(()) };
        self.state.kind = first.kind;
        jobs.iter_mut().for_each(|job| job.split = self.split);
        self.settings.monitor.phase(phase);
        self.workers.run(jobs, &mut self.state)
    }

    /// `job` for all of the `others`, or for a few at a time.
    pub(super) fn spread(&self, job: &Job, others: &[Selection]) -> Vec<Job> {
        let together = if self.workers.take_turns() { usize::MAX } else { TOGETHER };
        others.chunks(together).map(|some| job.clone().with(some)).collect()
    }

    /// How many of the first of `rows` can be indexed together: at least one.
    fn fitting(&self, rows: &[u32], room: usize) -> usize {
        crate::array::fitting(rows.iter().map(|&row| (self.sizes.weight)(row)), room)
    }

    /// `rows` in the fewest stretches that can each be indexed, of about equal weight. Each then rises.
    pub fn blocks(&self, mut rows: &[u32]) -> Vec<Vec<u32>> {
        let weight: usize = rows.iter().map(|&row| (self.sizes.weight)(row)).sum();
        let even = weight / weight.div_ceil(self.sizes.capacity).max(1);
        let (room, mut blocks) = ((even + even / 64).min(self.sizes.capacity), Vec::new());
        while let Some(block) = rows.split_off(..self.fitting(rows, room)) {
            blocks.push(block.to_vec());
        }
        blocks.iter_mut().for_each(|block| block.sort_unstable());
        blocks
    }

    fn selections(&self, rows: &[u32]) -> Vec<Selection> {
        self.blocks(rows).into_iter().map(Selection::from).collect()
    }

    /// All rows in blocks of similar ones. Those far from any centre come first, and so are the queries of
    /// later blocks: nearly every query would meet them.
    fn similar_blocks(&mut self) -> Result<Vec<Selection>> {
        let blocks = self.selections(self.order);
        if blocks.len() <= 1 || self.sizes.visits == 0 {
            return Ok(blocks);
        }
        drop(blocks);
        let cells = self.deal(None, 0)?.concat();
        Ok(self.selections(&cells))
    }

    /// Links all rows of `blocks` that are within the radius.
    fn link_all(&mut self, blocks: &[Selection]) -> Result<()> {
        let within = |block: &Selection| Job { count: 1, ..Job::new(Kind::Link, block.clone()) };
        if self.workers.take_turns() {
            let jobs =
                blocks.iter().enumerate().map(|(at, block)| within(block).with(&blocks[..at]));
            return self.dispatch("joining", jobs.collect());
        }
        // Crowds cost no pairs between two blocks once each has linked its own.
        self.dispatch("joining", blocks.iter().map(within).collect())?;
        let across = |(at, block): (usize, &Selection)| {
            self.spread(&Job::new(Kind::Link, block.clone()), &blocks[..at])
        };
        self.dispatch("joining", blocks.iter().enumerate().flat_map(across).collect())
    }

    /// Finds the nearest row of the other set for each own one among the rising `rows`.
    fn match_all(&mut self, rows: &[u32]) -> Result<()> {
        let (others, own) = rows.split_at(rows.partition_point(|&row| row < self.split));
        let own = self.selections(own);
        let jobs = |block: Selection| self.spread(&Job::new(Kind::Nearest, block), &own);
        self.dispatch("joining", self.selections(others).into_iter().flat_map(jobs).collect())
    }

    /// The rows of the components that have changed, each with its root: by root, and then in turn.
    pub fn changed(&mut self) -> Vec<[u32; 2]> {
        let State { forest, is_changed, .. } = &mut self.state;
        for row in 0..is_changed.len() {
            if is_changed[row] {
                is_changed[forest.root(row)] = true;
            }
        }
        let rooted = self.order.iter().map(|&row| [forest.root(row as usize) as u32, row]);
        let mut rows = Vec::from_iter(rooted.filter(|[root, _]| is_changed[*root as usize]));
        rows.sort_by_key(|[root, _]| *root);
        is_changed.fill(false);
        rows
    }

    /// Applies the rule to the components that have changed. Unless their links `are_pairs`, they only
    /// hold all pairs.
    pub(super) fn settle(&mut self, are_pairs: bool) -> Result<()> {
        let by_heads = are_pairs && self.rule == Grouping::Components;
        let kind = if by_heads { Kind::Heads } else { Kind::Settle };
        let (rows, capacity) = (self.changed(), self.sizes.capacity);
        rows.iter().for_each(|[_, row]| self.state.rivals[*row as usize] = Rival::NONE);
        let (mut jobs, mut lists, mut held, mut giants) = (Vec::new(), Vec::new(), 0, Vec::new());
        for component in rows.chunk_by(|a, b| a[0] == b[0]) {
            let list = Vec::from_iter(component.iter().map(|[_, row]| *row));
            let pieces = match self.fitting(&list, capacity) < list.len() {
                false => vec![list],
                true if by_heads => {
                    self.blocks(&list[1..]).iter().map(|rest| [&list[..1], rest].concat()).collect()
                }
                true => {
                    giants.extend(list);
                    continue;
                }
            };
            for list in pieces {
                let weight: usize = list.iter().map(|&row| (self.sizes.weight)(row)).sum();
                if held > 0 && held + weight > capacity {
                    jobs.push(Job::of_lists(kind, std::mem::take(&mut lists)));
                    held = 0;
                }
                lists.push(list);
                held += weight;
            }
        }
        jobs.extend((held > 0).then(|| Job::of_lists(kind, lists)));
        drop(rows);
        self.dispatch("grouping", jobs)?;
        match self.rule {
            _ if giants.is_empty() => Ok(()),
            Grouping::KeepFirst => self.keep_first(&giants),
            Grouping::Components => {
                self.state.forest = Forest::new(self.state.rivals.len());
                self.link_all(&self.selections(&giants))?;
                self.settle(true)
            }
        }
    }

    /// The rule for components that exceed a job. Their rows go in turn, a block at a time, and those
    /// that a block keeps drop their neighbours among the rest. So a crowd ends with its first row.
    fn keep_first(&mut self, rows: &[u32]) -> Result<()> {
        let mut is_left = vec![false; self.state.rivals.len()];
        rows.iter().for_each(|&row| is_left[row as usize] = true);
        let mut left =
            Vec::from_iter(self.order.iter().copied().filter(|&row| is_left[row as usize]));
        while !left.is_empty() {
            let mut block = Vec::from_iter(left.drain(..self.fitting(&left, self.sizes.capacity)));
            self.dispatch("grouping", vec![Job::of_lists(Kind::Settle, vec![block.clone()])])?;
            block.retain(|&row| self.state.rivals[row as usize].is_none());
            let jobs =
                self.spread(&Job::of_lists(Kind::First, vec![block]), &self.selections(&left));
            self.dispatch("grouping", jobs)?;
            left.retain(|&row| self.state.rivals[row as usize].is_none());
        }
        Ok(())
    }
}
