//! Points as the shaders read them: each padded by zeros to a multiple of four values.

use std::borrow::Cow;
use std::ops::Range;

use rayon::prelude::*;

use super::buffers::Buffer;
use super::commands::Groups;
use super::shaders::Shader;
use super::submission::{Submission, float};
use crate::metric::Space;
use crate::model::Model;
use crate::model::frame::Side;
use crate::model::segment::Segment;
use crate::{Result, Storage, array};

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

/// Records a shader that reads rows, in whichever of its two forms suits those of `model`. The one for
/// narrow rows gets what `packed.wgsl` needs, after the `params` and the `buffers` that both have.
pub(super) fn record(
    submission: &mut Submission<'_>,
    model: &Model,
    [plain, packed]: [Shader; 2],
    (params, buffers): (&[usize], &[&Buffer]),
    groups: Groups,
) -> Result<()> {
    if model.storage == Storage::F32 {
        submission.dispatch(plain, params, buffers, groups);
        return Ok(());
    }
    let frame = &model.frame;
    let more = [model.storage as usize, frame.vector_dim(), float(frame.scale)];
    let centre = Vec::from_iter(frame.centre.iter().map(|&x| x as f32));
    let centre = submission.upload(&padded(&centre, frame.dim()))?;
    submission.dispatch(packed, &[params, &more].concat(), &[buffers, &[&centre]].concat(), groups);
    Ok(())
}

/// The points of `count` vectors.
pub(super) fn place<'a>(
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
