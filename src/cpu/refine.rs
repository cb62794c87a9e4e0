//! Squared distances in f32 from the user's own vectors.

use super::project::accumulate;
use super::simd::Simd;
use crate::model::sketch::BLOCK;
use crate::stages::{Job, Pair};

/// How many pairs ahead rows are fetched.
const AHEAD: usize = 4;
/// How many cache lines of a row are asked for; the processor follows on by itself.
const LINES: usize = 8;
/// Past this a scaled query value could meet a row value that overflows and still be near it.
const QUERY_LIMIT: f32 = 1e30;

/// Fills in each pair's squared distance, and drops those that are certainly too far.
#[inline(always)]
pub(super) fn refine(simd: impl Simd, job: Job<'_>, factors: &[f32], pairs: &mut Vec<Pair>) {
    let segment = &job.part.segment;
    let (rows, row_factors, dim) = (&*segment.rows, &*segment.factors, segment.dim);
    let (row, ids) = (|pair: Pair| &rows[pair.slot as usize * dim..][..dim], &*segment.ids);
    let mut kept = 0;
    for at in 0..pairs.len() {
        if let Some(&later) = pairs.get(at + AHEAD) {
            fetch(simd, row(later), ids.get(later.slot as usize));
        }
        let (pair, query) = (pairs[at], pairs[at].query as usize);
        let by = row_factors.get(pair.slot as usize).map_or(job.model.frame.scale as f32, |&by| by);
        let query_by = -factors[query];
        let square = accumulate(row(pair), job.queries.vectors[query], |sum, x, y| {
            let gap = simd.mul_add(x, by, y * query_by);
            simd.mul_add(gap, gap, sum)
        });
        let outer = job.queries.reaches[query].outer;
        let too_far = square > outer && outer < f32::MAX;
        pairs[kept] = Pair { square, ..pair };
        kept += usize::from(!too_far);
    }
    pairs.truncate(kept);
}

/// Leaves every pair for f64 to decide.
#[inline(always)]
pub(super) fn defer(simd: impl Simd, job: Job<'_>, pairs: &mut [Pair]) {
    let segment = &job.part.segment;
    let (rows, ids, dim, mut last) = (&*segment.rows, &*segment.ids, segment.dim, usize::MAX);
    let mut seen = 0u16;
    for pair in pairs {
        let slot = pair.slot as usize;
        // The pairs of a block come together, and share its few rows.
        seen *= u16::from(std::mem::replace(&mut last, slot / BLOCK) == slot / BLOCK);
        if seen >> (slot % BLOCK) & 1 == 0 {
            fetch(simd, &rows[slot * dim..][..dim], ids.get(slot));
        }
        (pair.square, seen) = (f32::NAN, seen | 1 << (slot % BLOCK));
    }
}

#[inline(always)]
fn fetch(simd: impl Simd, row: &[f32], id: Option<&u64>) {
    for line in row.chunks(16).take(LINES) {
        simd.prefetch(&line[0]);
    }
    if let Some(id) = id {
        simd.prefetch(id);
    }
}

/// Each query's `Frame::factor`, or NaN where its scaled values are too large for f32.
#[inline(always)]
pub(super) fn query_factors(job: Job<'_>) -> Vec<f32> {
    let frame = &job.model.frame;
    // No scaled value exceeds the point's length plus the scaled centre, unless it was clamped.
    let centre = frame.centre.iter().fold(0f64, |most, x| most.max(x.abs())) * frame.scale;
    let mut factors = Vec::with_capacity(job.queries.len());
    for (vector, &length) in job.queries.vectors.iter().zip(&job.queries.lengths) {
        let safe = length < crate::model::frame::POINT_LIMIT && centre < f64::from(QUERY_LIMIT);
        factors.push(if safe { frame.factor(vector) } else { f32::NAN });
    }
    factors
}
