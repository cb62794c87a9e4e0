//! Choosing how a segment is laid out, from a sample of its rows.

use super::Encoder;
use super::clustering::{BINS, Clustering, SAMPLE_A_CELL, scored};
use super::tree::DEPTH;
use crate::Result;
use crate::array::Array;
use crate::engine::Route;
use crate::metric::squared_norm;
use crate::model::cells::{AXIS_LEVELS, CELL_GROUP, MAX_CELLS};
use crate::model::frame::quantile;
use crate::model::segment::Segment;
use crate::model::sketch::{LEVEL, Sketch};
use crate::model::table::Table;
use crate::model::{Model, sample_positions};
use crate::storage::Values;

/// Cells have about this many rows, or more where there would be over `CELLS_A_ROOT` times the
/// cube root of the rows. Smaller ones would waste too much of the blocks that they share. Reasoned.
const CELL_ROWS: usize = 100;
const CELLS_A_ROOT: f64 = 40.0;
/// With fewer cells, there is too little to skip. Reasoned.
const FEWEST_CELLS: usize = 160;
/// The fewest rows that may get cells.
pub(crate) const FEWEST_ROWS: usize = FEWEST_CELLS * CELL_ROWS;
/// Sign buckets do as well as cells where their axes hold this share of a typical row's square. The
/// source is not on record.
const STEEP: f64 = 0.4;
/// Sorting rows into cells costs what they save this many queries, for each cell. The source is
/// not on record.
const QUERIES_A_CELL: usize = 8;
/// The rows that the choice is made from. Reasoned.
const PILOT: usize = 512;
/// The fewest sample rows for each centre, where memory is short. Reasoned.
const LEAST_SAMPLE: usize = 32;
/// Sample rows that are read and sketched at a time. Reasoned.
const READ: usize = 4096;

#[expect(clippy::large_enum_variant, reason = "a build has one")]
pub(crate) enum Layout {
    Signs { bits: usize },
    Cells(Clustering),
}

/// What is known of a segment before it is built.
#[derive(Clone, Copy)]
pub(crate) struct LayoutHints {
    pub seed: u64,
    /// How many queries it will ever answer, if that is known.
    pub queries: Option<usize>,
    /// The queries that meet each row in the exact join that it is built for; 0 for any other use.
    pub joined: usize,
    /// Whether cells get a second copy of the sketches, which serves searches at a recall target.
    pub is_copied: bool,
    /// The bytes that the sample may take.
    pub memory: usize,
}

impl LayoutHints {
    /// For a segment that is built in memory.
    pub fn new(seed: u64, queries: Option<usize>) -> Self {
        Self { seed, queries, joined: 0, is_copied: false, memory: usize::MAX }
    }
}

/// Gives the values of the rows at some positions.
pub(crate) type Read<'a> = &'a mut (dyn FnMut(&[usize]) -> Result<Vec<f32>> + Send);

/// Whether the `bits` axes of the sign code hold most of a typical one of the rows with these `values`.
pub(crate) fn is_steep(encoder: Encoder<'_>, values: &[f32], bits: usize) -> Result<bool> {
    let rows = Vec::from_iter(values.chunks(encoder.model.frame.vector_dim()));
    let queries = encoder.sketched(&rows, 1)?;
    // The axis of a lift mostly tells queries from rows, and says little of their directions.
    let lift = encoder.model.frame.space().extra_axes();
    let share = |(leading, length): (&[f32; _], &f64)| {
        squared_norm(&leading[lift..bits]) / (length * length - squared_norm(&leading[..lift]))
    };
    let shares = queries.leading.iter().zip(&queries.lengths).map(share);
    let shares = Vec::from_iter(shares.filter(|share| share.is_finite()));
    Ok(shares.is_empty() || quantile(shares, 0.5) >= STEEP)
}

/// How many of the `rows` to fit this number of `cells` to. More than a third would outlast the
/// rest of the build.
pub(super) fn sample_size(rows: usize, cells: usize) -> usize {
    (rows / 3).clamp(cells * LEAST_SAMPLE, cells * SAMPLE_A_CELL)
}

impl Layout {
    /// The number of cells, where the signs of a few axes say little of a
    /// row and cells repay their cost.
    pub(super) fn cells(
        encoder: Encoder<'_>,
        rows: usize,
        hints: LayoutHints,
        read: Read<'_>,
    ) -> Result<Option<usize>> {
        let (model, route) = (encoder.model, encoder.backend.route);
        let forced = rows > 0 && route == Some(Route::Cells);
        let levels = model.levels().min(AXIS_LEVELS);
        if levels == 0 || route == Some(Route::Signs) {
            return Ok(None);
        }
        let count = (rows / CELL_ROWS)
            .min((CELLS_A_ROOT * libm::cbrt(rows as f64)) as usize)
            .min(hints.memory / (LEAST_SAMPLE * levels * size_of::<Sketch>()))
            .clamp(1, MAX_CELLS);
        let repaid = hints.queries.is_none_or(|queries| queries >= QUERIES_A_CELL * count);
        if !(forced || (count >= FEWEST_CELLS && repaid)) {
            return Ok(None);
        }
        let pilot = read(&sample_positions(rows, PILOT, hints.seed))?;
        let is_steep = is_steep(encoder, &pilot, Segment::bits_for(rows, model.dim()))?;
        Ok((forced || !is_steep).then_some(count.next_multiple_of(CELL_GROUP)))
    }

    /// The multiply-adds that it will take to find a row's cell, if [`choose`](Self::choose) makes any.
    pub fn expected_assigning(
        encoder: Encoder<'_>,
        rows: usize,
        hints: LayoutHints,
        read: Read<'_>,
    ) -> Result<f64> {
        let count = Self::cells(encoder, rows, hints, read)?.unwrap_or(0);
        Ok(scored(count, hints.joined) * (encoder.model.levels().min(DEPTH) * LEVEL) as f64)
    }

    /// The same once it is chosen.
    pub fn assigning(&self) -> f64 {
        let Self::Cells(Clustering { centres, .. }) = self else { return 0.0 };
        (centres.count * centres.depth.min(DEPTH) * LEVEL) as f64
    }

    pub fn is_copied(&self) -> bool {
        matches!(self, Self::Cells(clustering) if clustering.is_copied())
    }

    /// Sign buckets for this number of `rows`.
    pub(super) fn signs(model: &Model, rows: usize) -> Self {
        Self::Signs {
            bits: Segment::bits_for(if model.axes.is_empty() { 0 } else { rows }, model.dim()),
        }
    }

    /// For rows of which only a sample fits in memory.
    pub fn choose(
        encoder: Encoder<'_>,
        rows: usize,
        hints: LayoutHints,
        read: Read<'_>,
    ) -> Result<Self> {
        let model = encoder.model;
        let Some(count) = Self::cells(encoder, rows, hints, read)? else {
            return Ok(Self::signs(model, rows));
        };
        let (levels, dim) = (model.levels().min(AXIS_LEVELS), model.frame.vector_dim());
        let room = (hints.memory / (levels * size_of::<Sketch>())).max(count);
        let positions = sample_positions(rows, sample_size(rows, count).min(room), hints.seed);
        let sketches = Array::filled(levels * positions.len(), |out| {
            positions.chunks(READ).zip(out.chunks_mut(levels * READ)).try_for_each(|(some, out)| {
                let values = read(some)?;
                let row = |at| Values::from(&values[..]).row(at, dim);
                encoder.fill_table(row, (levels, None), (out, None), |_| {})
            })
        })?;
        let sample = &Table::new(levels, sketches);
        Ok(Self::Cells(
            Clustering::fit(
                (encoder.backend, &model.sketcher),
                (sample, &sample.rows()),
                count,
                hints,
            )?
            .0,
        ))
    }

    pub fn buckets(&self) -> usize {
        match self {
            Self::Signs { bits } => 1 << bits,
            Self::Cells(clustering) => clustering.centres.count,
        }
    }

    /// How many different keys rows are sorted by.
    pub fn keys(&self) -> usize {
        self.buckets() * if matches!(self, Self::Cells(_)) { BINS } else { 1 }
    }

    /// The first slot of each bucket and then the number of rows, given those of each key.
    pub fn starts(&self, by_key: &[u32]) -> Vec<u32> {
        by_key.iter().copied().step_by(self.keys() / self.buckets()).collect()
    }
}
