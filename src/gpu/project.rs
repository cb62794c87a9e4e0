//! Projection and binarization, split as the device's limits demand.

use std::ops::Range;

use bytemuck::Pod;

use super::buffers::Buffer;
use super::commands::{Groups, MAX_GROUPS};
use super::rates::FLOAT;
use super::shaders::Shader;
use super::store::{Content, Source, Store};
use super::submission::{Read, Submission, pipelined};
use super::{Gpu, gather, points};
use crate::array::stretches;
use crate::stages::{Origin, Projection};
use crate::{Result, array};

/// The coordinates, or with `signs` their sign bits. `T` is `f32` or `u32` to match.
pub(super) fn project<T: Pod>(
    gpu: &Gpu,
    projection: Projection<'_>,
    signs: bool,
) -> Result<Vec<T>> {
    let Projection { model, axes, points, monitor, .. } = projection;
    let (dim, bytes, store) = (axes.dim, points::bytes(model), Store::of(gpu, &model.resident));
    let items = |axes: usize| if signs { axes.div_ceil(32) } else { axes };
    let (count, width) = (points.len() / dim, items(axes.count()));
    let axes_each = 32 * gpu.fit("32 axes", 32 * bytes)?;
    let across = axes_each.min(axes.count());
    let at_once = (gpu.fit("coordinates", 4 * across)?)
        .min(gpu.context.slice.work().div_ceil(FLOAT * across * dim))
        .min(64 * MAX_GROUPS / across.div_ceil(32));

    let mut all = Vec::new();
    for uploaded in stretches(0..count, gpu.fit("one point", bytes)?) {
        let mut next = Submission::new(gpu, false);
        let buffer = upload(gpu, &mut next, projection, &uploaded)?;
        let tiles = stretches(0..axes.count(), axes_each).flat_map(|some_axes| {
            stretches(uploaded.clone(), at_once).map(move |some| (some, some_axes.clone()))
        });
        let submit = |(some, some_axes): (Range<usize>, Range<usize>)| {
            monitor.check()?;
            let mut submission = std::mem::replace(&mut next, Submission::new(gpu, false));
            // Searches of any depth share the model's axes, of which they read the first.
            let kept = some_axes.start..(some_axes.start + axes_each).min(model.axes.len() / dim);
            let fill = |some: Range<usize>| {
                Ok(points::padded(
                    &model.axes[(kept.start + some.start) * dim..][..some.len() * dim],
                    dim,
                )
                .into())
            };
            let source = Source {
                key: (Content::Points, kept.clone()),
                items: kept.len(),
                item_bytes: bytes,
                fill: &fill,
            };
            let (axes, across) =
                (store.buffer::<f32>(gpu, &mut submission, &source)?, some_axes.len());
            let mut output = gpu.scratch(4 * some.len() * across)?;
            submission.dispatch(
                Shader::Project,
                &[some.start - uploaded.start, some.len(), across, points::quads(model), 0],
                &[&buffer, &axes, &output],
                Groups::Direct(across.div_ceil(64), some.len().div_ceil(64)),
            );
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
        if let Some(origin) = projection.batch.filter(|_| uploaded.len() == count) {
            origin.resident.get_or(|_| false, || buffer);
        }
    }
    Ok(all)
}

fn upload(
    gpu: &Gpu,
    submission: &mut Submission<'_>,
    projection: Projection<'_>,
    some: &Range<usize>,
) -> Result<Buffer> {
    let Projection { model, points, monitor, batch, .. } = projection;
    if let Some(Origin { vectors, segment: Some(segment), .. }) = batch {
        let vectors = vectors[some.clone()].iter().copied();
        if let Some(points) =
            gather::from_rows(gpu, submission, (model, segment, monitor), vectors)?
        {
            return Ok(points);
        }
    }
    let dim = model.dim();
    submission.upload(&points::padded(&points[some.start * dim..some.end * dim], dim))
}
