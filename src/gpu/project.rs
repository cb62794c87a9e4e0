//! Projection and binarization of a batch, split as the device's limits demand.

use std::borrow::Cow;

use bytemuck::Pod;

use super::Gpu;
use super::context::Shader;
use super::submission::{Groups, MAX_GROUPS, Submission};
use crate::Result;
use crate::array::stretches;
use crate::model::product::Axes;

/// The most multiply-adds in one submission: a fraction of a second on the slowest hardware.
const MAX_WORK: usize = 1 << 33;

/// `vectors` with each padded by zeros to a multiple of four values.
fn padded(vectors: &[f32], dim: usize) -> Cow<'_, [f32]> {
    if dim.is_multiple_of(4) {
        return vectors.into();
    }
    let padding = &[0.0; 3][..dim.next_multiple_of(4) - dim];
    vectors.chunks_exact(dim).flat_map(|vector| vector.iter().chain(padding)).copied().collect()
}

/// The coordinates of `points`, or with `signs` their sign bits. `T` is `f32` or `u32` to match.
pub(super) fn project<T: Pod>(
    gpu: &Gpu,
    points: &[f32],
    axes: Axes<'_>,
    signs: bool,
) -> Result<Vec<T>> {
    let (context, dim) = (&*gpu.context, axes.dim);
    let quads = dim.div_ceil(4);
    let items = |axes: usize| if signs { axes.div_ceil(32) } else { axes };
    let (count, width) = (points.len() / dim, items(axes.count()));
    let mut all = vec![T::zeroed(); count * width];

    let axes_at_once = 32 * gpu.fit("32 axes", 32 * 16 * quads)?;
    for some_axes in stretches(0..axes.count(), axes_at_once) {
        let (across, out_width) = (some_axes.len(), items(some_axes.len()));
        let values = padded(&axes.values[some_axes.start * dim..some_axes.end * dim], dim);
        let axis_buffer = context.guard(|| Ok(context.upload("axes", &values)))?;
        let at_once = (gpu.fit("one point", (16 * quads).max(4 * across))?)
            .min(MAX_WORK.div_ceil(across * dim))
            .min(64 * MAX_GROUPS / across.div_ceil(32));
        for some in stretches(0..count, at_once) {
            let values = padded(&points[some.start * dim..some.end * dim], dim);
            let out: Vec<T> = context.guard(|| {
                let mut submission = Submission::new(context, false);
                let mut output = context.storage("coordinates", 4 * some.len() * across);
                submission.dispatch(
                    Shader::Project,
                    &[some.len(), across, quads, 0],
                    &[&context.upload("points", &values), &axis_buffer, &output],
                    Groups::Direct(across.div_ceil(64), some.len().div_ceil(64)),
                );
                if signs {
                    let codes = context.storage("codes", 4 * some.len() * out_width);
                    submission.dispatch(
                        Shader::Binarize,
                        &[some.len(), across],
                        &[&output, &codes],
                        Groups::Direct((some.len() * out_width).div_ceil(256), 1),
                    );
                    output = codes;
                }
                submission.read(&output, some.len() * out_width)
            })?;
            for (point, out) in some.zip(out.chunks_exact(out_width)) {
                all[point * width + items(some_axes.start)..][..out_width].copy_from_slice(out);
            }
        }
    }
    Ok(all)
}
