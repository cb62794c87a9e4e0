//! Getting the points of queries onto the device. Those of a join are rows that are there already.

use std::ops::Range;

use super::Gpu;
use super::buffers::Buffer;
use super::commands::Groups;
use super::points::{bytes, place, quads};
use super::portion::Portions;
use super::shaders::Shader;
use super::submission::Submission;
use crate::model::Model;
use crate::model::frame::Side;
use crate::model::segment::Segment;
use crate::stages::Job;
use crate::{Monitor, Result};

/// Records copying those of so many `wanted` points that lie in a portion of `rows`.
pub(super) fn record(
    submission: &mut Submission<'_>,
    quads: usize,
    (rows, range): (&Buffer, &Range<usize>),
    (wanted, count): (&Buffer, usize),
    into: &Buffer,
) {
    let params = [quads, range.start, range.len(), count];
    submission.dispatch(Shader::Gather, &params, &[rows, wanted, into], Groups::in_rows(count));
}

/// The points of `vectors` without an upload, if they are rows of a `segment` that is resident.
pub(super) fn from_rows<'v>(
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
    let Some(slots) = slots else { return Ok(None) };
    let portions = Portions::of(gpu, model, segment, monitor)?;
    let holds_any =
        |range: &Range<usize>| slots.iter().any(|&slot| range.contains(&(slot as usize)));
    let ranges = Vec::from_iter(portions.ranges().filter(holds_any));
    if !portions.has_points() || ranges.len() > Submission::most_dispatches(gpu)? {
        return Ok(None);
    }
    let (wanted, points) = (submission.upload(&slots)?, gpu.scratch(slots.len() * bytes(model))?);
    for range in ranges {
        let Some(rows) = portions.points(&range)? else { return Ok(None) };
        record(submission, quads(model), (&rows, &range), (&wanted, slots.len()), &points);
    }
    Ok(Some(points))
}

/// The points of some of a job's queries: those that their projection has left, if it has.
pub(super) fn queries(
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
    match from_rows(gpu, submission, rows, anchors.iter().map(|anchor| anchor.vector))? {
        Some(points) => Ok(points),
        None => submission
            .upload(&place(job.model, Side::Query, anchors.len(), |at| anchors[at].vector)?),
    }
}
