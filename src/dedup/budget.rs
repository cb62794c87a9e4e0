//! How a budget of memory is shared out.
//!
//! The sizes were read off the peaks of runs on text embeddings, and rounded up.

use crate::memory::{self, shown};
use crate::model::MAX_AXES;
use crate::model::sketch::{BLOCK, LEVEL, Sketch, Slab};
use crate::search::leaves::cost::FITTED;
use crate::{Engine, Error, Result};

/// The program itself, and the buffers of a reader or a writer.
const PROGRAM: usize = 32 << 20;
/// A thread is started for each of these, and takes a twelfth of it.
const A_THREAD: usize = 48 << 20;
/// A graphics driver's own memory, and the budget from which `auto` spends that.
const DRIVER: usize = 256 << 20;
const WITH_DRIVER: usize = 1 << 30;
/// What every row takes throughout: its turn, its link, its verdict and its places in lists.
const A_ROW: usize = 52;
/// What it takes besides where rows are decided in several scopes: its class, its turn there, and a
/// second verdict.
const IN_SCOPES: usize = 24;
/// Fitting axes takes this for each value of its sample, as f32 and as a point, and up to this in all.
const FITTING: usize = 8;
const SAMPLE: usize = 64 << 20;
const LEAST_WORK: usize = 16 << 20;
/// A pair while it is held and sorted, and the pairs that each indexed row may have at least.
const A_PAIR: usize = 48;
const PAIRS_A_ROW: usize = 4;
/// Ids, places and boxes.
const AN_INDEXED_ROW: usize = 160;
/// A row's key, place and share of the directory in a hash table.
const A_TABLE: usize = 12;
/// A byte of text, its token, and much of that again while tokens are gathered.
pub(super) const A_TEXT_BYTE: usize = 14;
/// A row's visit to a cell: its sketch, a quarter of that again in the cells at work, and its leaves.
const A_VISIT: usize = 340;

#[derive(Clone, Copy, Debug)]
pub(super) struct Budget {
    bytes: usize,
    is_named: bool,
    /// What the driver of a GPU takes of them.
    driver: usize,
    dim: usize,
    a_row: usize,
}

impl Budget {
    /// The `named` bytes or else what the system allows, and the `engine` that keeps to them.
    pub fn new(named: Option<usize>, engine: Engine) -> (Self, Engine) {
        let bytes = named.unwrap_or_else(memory::available);
        let engine = engine.frugal((bytes / A_THREAD).max(1), bytes >= WITH_DRIVER);
        let driver = if engine.may_use_gpu() { DRIVER } else { 0 };
        (Self { bytes, is_named: named.is_some(), driver, dim: 0, a_row: A_ROW }, engine)
    }

    /// For rows so few that asking the system would take longer than comparing them.
    pub fn ample() -> Self {
        Self { bytes: usize::MAX / 16, is_named: false, driver: 0, dim: 0, a_row: A_ROW }
    }

    pub fn in_scopes(self) -> Self {
        Self { a_row: A_ROW + IN_SCOPES, ..self }
    }

    pub fn for_dimensions(self, dim: usize) -> Self {
        Self { dim, ..self }
    }

    fn fixed(self, rows: usize) -> usize {
        PROGRAM + self.driver + FITTING * self.dim * rows.min(FITTED) + self.a_row * rows
    }

    /// Fails unless there is room for this number of `rows`, and for this much `work` on them.
    pub fn check(self, rows: usize, work: usize) -> Result<()> {
        let least = (self.fixed(rows) + work.max(LEAST_WORK)).div_ceil(11) * 12;
        if self.bytes >= least {
            return Ok(());
        }
        let least =
            least + if self.driver == 0 && least >= WITH_DRIVER { DRIVER / 11 * 12 } else { 0 };
        let job = match rows {
            0 => "this job needs".into(),
            rows => format!("{rows} rows need"),
        };
        let (has, least) = (self.bytes / 1_000_000, shown(least));
        Err(Error::invalid(match self.is_named {
            true => format!("a `memory` of {has}MB is too small: {job} at least {least}"),
            false => format!("out of memory: {has}MB can be had, but {job} at least {least}"),
        }))
    }

    /// What is left to work in beside this number of `rows`.
    pub fn work(self, rows: usize) -> usize {
        (self.bytes / 12 * 11).saturating_sub(self.fixed(rows)).max(LEAST_WORK)
    }

    /// The greatest weight of rows that are indexed together, if each weighs about this much.
    pub fn capacity(self, rows: usize, weight: usize) -> usize {
        // An eighth is for queries and their pairs.
        let room = self.work(rows) / 8 * 7;
        // The sample is gone before the index takes its room, but may be the larger of the two.
        if room >= 2 * SAMPLE { room } else { room / (weight + 4 * self.dim) * weight }
    }

    /// The pairs that a join may hold beside this number of `rows`, of which some are indexed with this weight.
    pub fn pairs(self, rows: usize, indexed: usize, weight: usize) -> usize {
        let work = self.work(rows);
        work.saturating_sub(weight).max(work / 8) / 2 / A_PAIR + PAIRS_A_ROW * indexed
    }

    /// The visits to cells that are worked on together.
    pub fn visits(self, rows: usize) -> usize {
        self.work(rows) / 8 * 7 / A_VISIT
    }

    /// What a spool of names or keys may hold in memory.
    pub fn aside(self) -> usize {
        self.work(0) / 64
    }

    /// The threads that have room to copy a file each.
    #[cfg(feature = "io")]
    pub fn writers(self) -> usize {
        (self.bytes / A_THREAD).max(1)
    }
}

/// What a vector of this number of `bytes` weighs while an exact index is built of it.
pub(super) fn exact_weight(dim: usize, bytes: usize) -> usize {
    let levels = dim.min(MAX_AXES).div_ceil(LEVEL);
    let (slabs, table) = (levels * size_of::<Slab>() / BLOCK, levels * size_of::<Sketch>());
    bytes + slabs + table.max(bytes) + AN_INDEXED_ROW + PAIRS_A_ROW * A_PAIR
}

/// The same in this number of hash `tables`, less any text.
pub(super) fn hashed_weight(dim: usize, tables: usize) -> usize {
    3 * size_of::<f32>() * dim + A_TABLE * tables + AN_INDEXED_ROW
}
