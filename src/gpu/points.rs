//! Points as the shaders read them: each padded by zeros to a multiple of four values.

use std::borrow::Cow;
use std::ops::Range;

use rayon::prelude::*;

use super::Gpu;
use super::buffers::Buffer;
use super::shaders::Shader;
use super::shard::Shards;
use super::submission::{Groups, MAX_GROUPS, Submission};
use crate::metric::Space;
use crate::model::Model;
use crate::model::frame::Side;
use crate::model::segment::Segment;
use crate::stages::Job;
use crate::{Monitor, Result, Storage, array};

pub(super) fn quads(model: &Model) -> usize {
    model.dim().div_ceil(4)
}

/// Of one point.
pub(super) fn bytes(model: &Model) -> usize {
    16 * quads(model)
}

pub(super) fn padded(vectors: &[f32], dim: usize) -> Cow<'_, [f32]> {
    if dim.is_multiple_of(4) {
        return vectors.into();
    }
    let padding = &[0.0; 3][..dim.next_multiple_of(4) - dim];
    vectors.chunks_exact(dim).flat_map(|vector| vector.iter().chain(padding)).copied().collect()
}

/// Of one row, as refinement reads it: its point, or its values in their narrow type and two floats.
pub(super) fn row_bytes(model: &Model) -> usize {
    4 * quads(model) * model.storage.size() + if model.storage == Storage::F32 { 0 } else { 8 }
}

/// The points of `count` vectors.
fn place<'a>(
    model: &Model,
    side: Side,
    count: usize,
    vector: impl Fn(usize) -> &'a [f32] + Sync,
) -> Result<Vec<f32>> {
    let width = 4 * quads(model);
    let mut points = array::zeroed(count * width)?;
    (points.par_chunks_mut(width).with_min_len(64).enumerate())
        .for_each(|(at, point)| model.frame.place(side, vector(at), point));
    Ok(points)
}

/// The words of the rows at `slots`, as `points.wgsl` or `packed.wgsl` reads them.
pub(super) fn of_rows(model: &Model, segment: &Segment, slots: Range<usize>) -> Result<Vec<u32>> {
    let (frame, dim) = (&model.frame, segment.rows.dim);
    if let Some(rows) = segment.rows.some(slots.clone()).as_f32() {
        return place(model, Side::Row, slots.len(), |at| &rows[at * dim..][..dim])
            .map(bytemuck::cast_vec);
    }
    let width = row_bytes(model) / 4;
    let mut words = array::zeroed::<u32>(slots.len() * width)?;
    words.par_chunks_mut(width).zip(slots).with_min_len(64).for_each(|(out, slot)| {
        let (row, factor) = (segment.row(slot).bytes, || segment.factors[slot]);
        bytemuck::cast_slice_mut(out)[..row.len()].copy_from_slice(row);
        let by_and_lift = match frame.space() {
            Space::Plain | Space::Bits => [1.0, 0.0],
            Space::Sphere => [(f64::from(factor()) / frame.scale) as f32, 0.0],
            Space::Lifted => [frame.bound.recip() as f32, factor()],
        };
        out[width - 2..].copy_from_slice(&by_and_lift.map(f32::to_bits));
    });
    Ok(words)
}

/// The points of `vectors` without an upload, if they are rows of a `segment` that is resident.
pub(super) fn gathered<'v>(
    gpu: &Gpu,
    submission: &mut Submission<'_>,
    (model, segment, monitor): (&Model, &Segment, &Monitor),
    vectors: impl Iterator<Item = &'v [f32]>,
) -> Result<Option<Buffer>> {
    if !model.frame.space().is_symmetric() {
        return Ok(None);
    }
    let slots: Option<Vec<u32>> =
        vectors.map(|vector| Some(segment.slot_at(vector)? as u32)).collect();
    let Some(slots) = slots.filter(|slots| slots.len() <= MAX_GROUPS) else { return Ok(None) };
    let shards = Shards::of(gpu, model, segment, monitor)?;
    let holds_any =
        |range: &Range<usize>| slots.iter().any(|&slot| range.contains(&(slot as usize)));
    let ranges = Vec::from_iter(shards.ranges().filter(holds_any));
    if !shards.has_points() || ranges.len() > Submission::most_dispatches(gpu)? {
        return Ok(None);
    }
    let (wanted, points) = (submission.upload(&slots)?, gpu.scratch(slots.len() * bytes(model))?);
    for range in ranges {
        let Some(rows) = shards.points(&range)? else { return Ok(None) };
        let (params, groups) =
            ([quads(model), range.start, range.len()], Groups::Direct(slots.len(), 1));
        submission.dispatch(Shader::Gather, &params, &[&rows, &wanted, &points], groups);
    }
    Ok(Some(points))
}

/// The points of some of a job's queries: those that their projection has left, if it has.
pub(super) fn of_queries(
    gpu: &Gpu,
    submission: &mut Submission<'_>,
    job: Job<'_>,
    range: &Range<usize>,
) -> Result<Buffer> {
    if let Some(points) = job.queries.resident.get::<Buffer>().filter(|_| range.start == 0) {
        return Ok(Buffer::clone(&points));
    }
    let anchors = &job.queries.anchors[range.clone()];
    let rows = (job.model, &*job.part.segment, job.monitor);
    match gathered(gpu, submission, rows, anchors.iter().map(|anchor| anchor.vector))? {
        Some(points) => Ok(points),
        None => submission
            .upload(&place(job.model, Side::Query, anchors.len(), |at| anchors[at].vector)?),
    }
}
