//! Projection and binarization, split as the device's limits demand.

use std::ops::Range;

use bytemuck::Pod;

use super::buffers::Buffer;
use super::commands::{Groups, MAX_GROUPS};
use super::rates::FLOAT;
use super::shaders::Shader;
use super::store::{Content, Source, Store};
use super::submission::{Read, Submission, pipelined};
use super::{Gpu, points};
use crate::array::stretches;
use crate::model::Model;
use crate::stages::Projection;
use crate::{Result, array};

/// The axes that share a buffer.
pub(super) fn axes_each(gpu: &Gpu, model: &Model) -> Result<usize> {
    Ok(32 * gpu.fit("32 axes", 32 * points::bytes(model))?)
}

/// The most points that one submission projects on this number of `axes`.
pub(super) fn at_once(gpu: &Gpu, model: &Model, axes: usize) -> Result<usize> {
    Ok((gpu.fit("coordinates", 4 * axes)?)
        .min(gpu.context.slice.work().div_ceil(FLOAT * axes * model.dim()))
        .min(64 * MAX_GROUPS / axes.div_ceil(32)))
}

/// Records projecting `some` of the `points` on the first `axes` of a buffer. Gives the coordinates.
pub(super) fn record(
    gpu: &Gpu,
    submission: &mut Submission<'_>,
    model: &Model,
    (points, some): (&Buffer, Range<usize>),
    axes: Range<usize>,
) -> Result<Buffer> {
    // Searches of any depth share the model's axes, of which they read the first.
    let dim = model.dim();
    let kept = axes.start..(axes.start + axes_each(gpu, model)?).min(model.axes.len() / dim);
    let fill = |some: Range<usize>| {
        let values = &model.axes[(kept.start + some.start) * dim..][..some.len() * dim];
        Ok(points::padded(values, dim).into_owned())
    };
    let (key, item_bytes) = ((Content::Points, kept.clone()), points::bytes(model));
    let source = Source { key, items: kept.len(), item_bytes, fill: &fill };
    let stored = Store::of(gpu, &model.resident).buffer(gpu, submission, &source)?;
    let coordinates = gpu.scratch(4 * some.len() * axes.len())?;
    submission.dispatch(
        Shader::Project,
        &[some.start, some.len(), axes.len(), points::quads(model), 0],
        &[points, &stored, &coordinates],
        Groups::Direct(axes.len().div_ceil(64), some.len().div_ceil(64)),
    );
    Ok(coordinates)
}

/// The coordinates, or with `signs` their sign bits. `T` is `f32` or `u32` to match.
pub(super) fn project<T: Pod + Send>(
    gpu: &Gpu,
    projection: Projection<'_>,
    signs: bool,
) -> Result<Vec<T>> {
    let Projection { model, axes, points, monitor, .. } = projection;
    let items = |axes: usize| if signs { axes.div_ceil(32) } else { axes };
    let (count, width) = (points.len() / axes.dim, items(axes.count()));
    let axes_each = axes_each(gpu, model)?;
    let at_once = at_once(gpu, model, axes_each.min(axes.count()))?;

    let mut all = Vec::new();
    for uploaded in stretches(0..count, gpu.fit("one point", points::bytes(model))?) {
        let mut next = Submission::new(gpu, false);
        let values = &points[uploaded.start * axes.dim..uploaded.end * axes.dim];
        let buffer = next.upload(&points::padded(values, axes.dim))?;
        let tiles = stretches(0..axes.count(), axes_each).flat_map(|some_axes| {
            stretches(uploaded.clone(), at_once).map(move |some| (some, some_axes.clone()))
        });
        let submit = |(some, some_axes): (Range<usize>, Range<usize>)| {
            monitor.check()?;
            let mut submission = std::mem::replace(&mut next, Submission::new(gpu, false));
            let (own, across) =
                (some.start - uploaded.start..some.end - uploaded.start, some_axes.len());
            let mut output =
                record(gpu, &mut submission, model, (&buffer, own), some_axes.clone())?;
            let len = some.len() * items(across);
            if signs {
                let (codes, groups) = (gpu.scratch(4 * len)?, Groups::Direct(len.div_ceil(256), 1));
                submission.dispatch(
                    Shader::Binarize,
                    &[some.len(), across],
                    &[&output, &codes],
                    groups,
                );
                output = codes;
            }
            Ok(((some, some_axes), submission.submit(Read::Bytes(&output, 4 * len))?))
        };
        pipelined(tiles.map(submit), |(some, some_axes), out: Vec<T>| {
            if out.len() == count * width {
                all = out;
                return Ok(());
            }
            if all.is_empty() {
                all = array::zeroed(count * width)?;
            }
            for (point, out) in some.zip(out.chunks_exact(items(some_axes.len()))) {
                all[point * width + items(some_axes.start)..][..out.len()].copy_from_slice(out);
            }
            Ok(())
        })?;
        if let Some(resident) = projection.batch.filter(|_| uploaded.len() == count) {
            resident.get_or(|_| false, || buffer);
        }
    }
    Ok(all)
}
