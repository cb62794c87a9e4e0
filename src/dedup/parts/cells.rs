//! Jobs on sketches: dealing rows out to cells, joining each cell on its leaves, and the audit.

use std::collections::HashMap;
use std::sync::Mutex;

use rayon::prelude::*;

use super::job::{Job, Kind, Note, Selection};
use super::worker::{Emit, Worker};
use crate::dedup::built::Comparison;
use crate::encode::tree::{DEPTH, View};
use crate::engine::{Backend, Load, Work};
use crate::model::leaf::Leaf;
use crate::model::sketch::LEVEL;
use crate::model::table::Table;
use crate::monitor::lock;
use crate::search::collect::Found;
use crate::search::groups::components::Forest;
use crate::search::leaves::rounds::NARROWING;
use crate::search::leaves::shares;
use crate::search::leaves::sketched::Scanner;
use crate::search::leaves::width::Width;
use crate::simd::dispatch;
use crate::stages::Pair;
use crate::{Error, Metric, Result};

// These sizes are reasoned, and were not tuned one by one.
/// A leaf with this many pairs a row, six times the usual, holds a crowd. It is cut down to the second
/// number, as a crowd is linked by any few of its pairs. Reasoned.
const CROWDED: f64 = 2048.0;
const THINNED: f64 = 128.0;
/// The rows that all pieces of a leaf or a cell share, and that link them. Reasoned.
const SHARED: usize = 32;
/// The audit spares the rows of a component with this many from meeting each other. Reasoned.
const LARGE: usize = 1024;
/// A row that has this many matches looks for no nearer one. Reasoned.
const MATCHES: u8 = 32;
/// The bytes of rows that a thread fetches at a time to measure candidates. Reasoned.
const MEASURED: usize = 1 << 20;
/// The candidates that may wait for each row of a cell: several times what text embeddings have.
/// Reasoned.
const WAITING: usize = 8;
/// The cells at work have up to this share of a job's visits, and those that go first with exact checks this.
/// Reasoned.
const AT_WORK: usize = 4;
const TRIAL: usize = 16;
/// The multiply-adds for each row, as `auto` is told: some thousand pairs on two levels. Reasoned.
const WORK: f64 = 2000.0 * 2.0 * LEVEL as f64;

/// Some rising `rows` in this number of `pieces`, which share a few.
pub(super) fn cut(rows: Vec<u32>, pieces: usize) -> Vec<Vec<u32>> {
    if pieces <= 1 {
        return vec![rows];
    }
    let shared = || rows.iter().step_by(rows.len().div_ceil(SHARED)).chain(rows.last());
    let piece = |piece: usize| {
        let mut own =
            Vec::from_iter(rows.iter().skip(piece).step_by(pieces).chain(shared()).copied());
        own.sort_unstable();
        own.dedup();
        own
    };
    (0..pieces).map(piece).collect()
}

/// What a job keeps of the pairs that it finds, by their places among its rows.
enum Book {
    /// With the pairs that have linked something.
    Links(Forest, Vec<Found>),
    /// For each later row, its nearest earlier one and how many it has met.
    Matches(HashMap<u32, (Found, u8)>),
}

impl Book {
    fn wants(&mut self, pair: &Found) -> bool {
        match self {
            Self::Links(forest, _) => {
                forest.root(pair.query as usize) != forest.root(pair.key as usize)
            }
            Self::Matches(best) => best.get(&(pair.key as u32)).is_none_or(|best| best.1 < MATCHES),
        }
    }

    fn add(&mut self, pair: Found) {
        match self {
            Self::Links(forest, links) => {
                links.extend(forest.link(pair.query as usize, pair.key as usize).then_some(pair));
            }
            Self::Matches(best) => {
                let (known, count) = best.entry(pair.key as u32).or_insert((pair, 0));
                *count = count.saturating_add(1);
                if (pair.distance, pair.query) < (known.distance, known.query) {
                    *known = pair;
                }
            }
        }
    }

    fn pairs(&self) -> Vec<Found> {
        match self {
            Self::Links(_, links) => links.clone(),
            Self::Matches(best) => best.values().map(|best| best.0).collect(),
        }
    }
}

impl Job {
    fn width(&self) -> Option<Width> {
        let width = Width { branches: self.branches as usize, leaves: self.leaves as usize };
        (self.branches > 0).then_some(width)
    }
}

impl Worker<'_> {
    /// The metric and the seed of a job on sketches.
    pub(super) fn exactly(self) -> Result<(Metric, u64)> {
        match *self.comparison {
            Comparison::Exact { metric, seed } => Ok((metric, seed)),
            Comparison::Hashed(..) => Err(Error::invalid("a hashing method has no sketches")),
        }
    }

    /// Runs `work` for this number of `rows` on the device that suits it.
    pub(super) fn on_device<T: Send>(
        self,
        rows: usize,
        work: impl Fn(Backend<'_>) -> Result<T> + Sync,
    ) -> Result<T> {
        let dim = self.shelf.shape().dim();
        let load = Load::projecting(rows, dim, dim * dim.min(DEPTH * LEVEL));
        let load = Load {
            kind: crate::engine::Kind::Radius,
            rough: Work { scan: WORK, ..load.rough },
            ..load
        };
        self.settings.engine.run(load, &self.settings.monitor, work)
    }

    pub(super) fn deal(self, job: &Job, emit: Emit<'_>) -> Result<()> {
        let (Self { shelf, settings, .. }, (metric, seed)) = (self, self.exactly()?);
        let (sample, radius) = (&job.selections[0], settings.radius);
        let model = shelf.model(sample, metric, seed)?;
        // Every worker fits the top for itself, so all must do it on the same kind of device.
        let (table, top) = settings.engine.on_host(&settings.monitor, |backend| {
            let table = shelf.table(sample, (model, radius), backend)?;
            let view = if job.width().is_some() { View::Whitened } else { View::Plain };
            let scanner = Scanner { model, radius, table: &table, backend };
            let top =
                scanner.tree(job.count as usize, table.len(), view, seed ^ u64::from(job.tree))?;
            Ok((table, top))
        })?;
        for others in &job.selections[1..] {
            let members = self.on_device(others.rows.len(), |backend| {
                let scanner = Scanner { model, radius, table: &table, backend };
                let table = &shelf.table(others, (model, radius), backend)?;
                job.width()
                    .map_or_else(|| scanner.banded(&top, table), |at| scanner.deal(&top, table, at))
            })?;
            for (first, places) in (0..).zip(members) {
                let note =
                    |at: u32| Note { first, second: others.rows[at as usize], distance: 0.0 };
                emit(&Vec::from_iter(places.into_iter().map(note)));
            }
        }
        Ok(())
    }

    pub(super) fn join_sketches(self, job: &Job, emit: Emit<'_>) -> Result<()> {
        let (own, radius, (metric, seed)) =
            (&job.selections[0], self.settings.radius, self.exactly()?);
        let model = self.shelf.model(own, metric, seed)?;
        let book = Mutex::new(match job.split {
            0 => Book::Links(Forest::labelled(&own.labels), Vec::new()),
            _ => Book::Matches(HashMap::new()),
        });
        self.on_device(own.rows.len(), |backend| {
            let table = &self.shelf.table(own, (model, radius), backend)?;
            let scanner = Scanner { model, radius, table, backend };
            let meeting = Meeting { worker: self, job, own, scanner, book: &book };
            if job.kind == Kind::Audit { meeting.audit() } else { meeting.all_cells(seed) }
        })?;
        let note = |Found { query, key, distance }| Note {
            first: own.rows[query as usize],
            second: own.rows[key as usize],
            distance,
        };
        emit(&Vec::from_iter(lock(&book).pairs().into_iter().map(note)));
        Ok(())
    }
}

/// The join of a job's rows, whose sketches `scanner` has.
#[derive(Clone, Copy)]
struct Meeting<'a> {
    worker: Worker<'a>,
    job: &'a Job,
    own: &'a Selection,
    scanner: Scanner<'a>,
    book: &'a Mutex<Book>,
}

impl Meeting<'_> {
    fn all_cells(self, seed: u64) -> Result<()> {
        let (mut left, mut shares) = (&self.job.lists[..], None);
        let visits: usize = left.iter().map(Vec::len).sum();
        while !left.is_empty() {
            let room = visits / if shares.is_none() { TRIAL } else { AT_WORK };
            let count = crate::array::fitting(left.iter().map(Vec::len), room);
            let count = count.max(rayon::current_num_threads().min(AT_WORK));
            let cells = left.split_off(..count.min(left.len())).unwrap_or_default();
            let narrowed = shares.as_deref().unwrap_or_default();
            cells
                .par_iter()
                .with_max_len(1)
                .try_for_each(|cell| self.cell(cell, narrowed, seed))?;
            // A later tree has exact checks, since its pairs may be those that narrow ones have lost.
            shares.get_or_insert_with(|| {
                let loss = self
                    .job
                    .width()
                    .filter(|_| self.job.tree == 0)
                    .map(|at| NARROWING * at.allowed());
                let fitted = loss
                    .and_then(|loss| shares::fitted(self.scanner, &lock(self.book).pairs(), loss));
                fitted.unwrap_or_default()
            });
        }
        Ok(())
    }

    /// Joins the rows at the places of one `cell`. Copied together, their sketches stay in cache.
    fn cell(self, cell: &[u32], shares: &[f64], seed: u64) -> Result<()> {
        let Table { levels, .. } = self.scanner.table;
        let Job { split, tree, count, .. } = *self.job;
        let mut sketches = Vec::with_capacity(cell.len() * levels);
        dispatch!(self.scanner.backend.cpu.isa, |simd| {
            self.scanner.table.pick(simd, cell, *levels, |_, _, sketch| sketches.push(*sketch));
        });
        let table = &Table::new(*levels, sketches.into());
        let (scanner, width) =
            (Scanner { table, ..self.scanner }, self.job.width().unwrap_or(Width::leaving(0.0)));
        let members = scanner.leaves(cell.len() / count as usize, width, seed ^ u64::from(tree))?;
        let split = (split > 0)
            .then(|| cell.partition_point(|&at| self.own.rows[at as usize] < split) as u32);
        let pieces = |rows: Vec<u32>| {
            let each = Leaf::of(rows.clone(), split).pairs() / rows.len().max(1) as f64;
            cut(rows, if each > CROWDED { (each / THINNED) as usize } else { 1 })
        };
        let leaves =
            Vec::from_iter(members.into_iter().flat_map(pieces).map(|rows| Leaf::of(rows, split)));
        // A pair shares several leaves, and each fetch of its rows is a call of the system.
        let waiting = Mutex::new(Vec::<Pair>::new());
        let measure = |mut pairs: Vec<Pair>| {
            pairs.sort_unstable_by_key(|pair| (pair.query, pair.slot));
            pairs.dedup_by_key(|pair| (pair.query, pair.slot));
            self.measure(&pairs, |at| cell[at as usize])
        };
        scanner.meet(&leaves, shares, &|pairs| {
            let mut all = lock(&waiting);
            all.extend_from_slice(pairs);
            let due = (all.len() >= WAITING * cell.len()).then(|| std::mem::take(&mut *all));
            drop(all);
            due.map_or(Ok(()), measure)
        })?;
        measure(std::mem::take(&mut lock(&waiting)))
    }

    fn audit(self) -> Result<()> {
        let (sample, labels) = (&self.job.lists[0], &self.own.labels);
        let label = |row: u32| labels.get(row as usize).filter(|_| self.job.split == 0).copied();
        let mut rows = Vec::from_iter(0..self.job.count);
        rows.sort_by_key(|&row| label(row));
        let (mut leaves, mut rest) = (Vec::new(), Vec::new());
        for same in rows.chunk_by(|&a, &b| label(a).is_some() && label(a) == label(b)) {
            if same.len() < LARGE {
                rest.extend(same);
                continue;
            }
            let peers =
                sample.iter().copied().filter(|&peer| label(peer) != label(same[0])).collect();
            leaves.push(Leaf { rows: same.to_vec(), guests: Vec::new(), peers });
        }
        rest.sort_unstable();
        leaves.push(Leaf { rows: rest, guests: Vec::new(), peers: sample.clone() });
        self.scanner.meet(&leaves, &[], &|pairs| self.measure(pairs, |at| at)).map(drop)
    }

    /// Measures those of some `candidates` that the book still wants. `place` gives their rows.
    fn measure(self, candidates: &[Pair], place: impl Fn(u32) -> u32) -> Result<()> {
        let (shelf, (metric, _)) = (self.worker.shelf, self.worker.exactly()?);
        let pair = |pair: &Pair| Found::pair(place(pair.query), place(pair.slot), 0.0);
        let (mut own, mut other) = (Vec::new(), Vec::new());
        for some in candidates.chunks(MEASURED.div_ceil(2 * shelf.shape().width())) {
            let mut pairs = Vec::from_iter(some.iter().map(pair));
            let mut book = lock(self.book);
            pairs.retain(|pair| book.wants(pair));
            drop(book);
            let mut rows =
                Vec::from_iter(pairs.iter().flat_map(|pair| [pair.query, pair.key as u32]));
            rows.sort_unstable();
            rows.dedup();
            let block = shelf.some(self.own, &rows)?;
            let vector = |row: u32| block.vector(rows.partition_point(|&at| at < row));
            dispatch!(self.scanner.backend.cpu.isa, |simd| {
                for pair in &mut pairs {
                    let anchor = metric.anchor(vector(pair.query).floats(simd, &mut own));
                    pair.distance =
                        anchor.distance(vector(pair.key as u32).floats(simd, &mut other));
                }
            });
            let mut book = lock(self.book);
            pairs
                .into_iter()
                .filter(|pair| pair.distance <= self.scanner.radius)
                .for_each(|pair| book.add(pair));
        }
        Ok(())
    }
}
