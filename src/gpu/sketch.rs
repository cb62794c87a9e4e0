//! Making a table of sketches on the device. The host only makes the points, which go up once.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::buffers::Buffer;
use super::commands::Groups;
use super::shaders::Shader;
use super::submission::{Pending, Read, Submission, pipelined};
use super::table::{ALIGNMENT, Kept};
use super::thresholds::Limit;
use super::{Gpu, points, project};
use crate::Result;
use crate::array::stretches;
use crate::metric::squared_norm;
use crate::model::Model;
use crate::model::frame::Side;
use crate::model::margins::{self, Reach, Widening};
use crate::model::resident::Resident;
use crate::model::sketch::{LEVEL, Sketch, TAIL_LIMIT};
use crate::simd::dispatch;
use crate::stages::Sketching;

/// The rows that one thread takes at a time. Reasoned.
const TASK: usize = 256;

/// The `Point` of `sketch.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Point {
    square: f32,
    length: f32,
    span: f32,
}

/// Its `Level`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Level {
    per_step: f32,
    per_unit: f32,
    weight: i32,
    blur: f32,
    shortest: f32,
    longest: f32,
    by_span: f32,
    by_length: f32,
}

impl Level {
    fn new(model: &Model, depth: usize) -> Self {
        let (sketcher, axes) = (&model.sketcher, model.leading(depth * LEVEL).count());
        let (unit, weight) = (sketcher.unit, sketcher.weights[depth - 1]);
        let (blur, shortest) = sketcher.tail_margins(axes);
        let [shortest, longest] =
            if axes < model.dim() { [shortest, TAIL_LIMIT] } else { [0.0; 2] };
        let Widening { by_span, by_length } = Widening::new(model.dim(), depth * LEVEL);
        Self {
            per_step: (unit * (f64::from(weight) * LEVEL as f64).sqrt()).recip() as f32,
            per_unit: unit.recip() as f32,
            weight,
            blur: (blur + margins::device_tail(axes)) as f32,
            shortest: shortest as f32,
            longest: longest as f32,
            by_span: (by_span / unit) as f32,
            by_length: (by_length / unit) as f32,
        }
    }
}

/// What the host makes of some rows. The next ones reuse its memory.
#[derive(Default)]
struct Placed {
    values: Vec<f32>,
    points: Vec<Point>,
    limits: Vec<Limit>,
}

impl Placed {
    fn fill(&mut self, rows: Sketching<'_>, some: &Range<usize>) {
        let Sketching { model, vector, radius, isa, .. } = rows;
        let (frame, width) = (&model.frame, 4 * points::quads(model));
        self.values.resize(some.len() * width, 0.0);
        self.points.resize(some.len(), Point::zeroed());
        self.limits.resize(some.len(), Limit::zeroed());
        let facts = self.points.par_chunks_mut(TASK).zip(self.limits.par_chunks_mut(TASK));
        let tasks = self.values.par_chunks_mut(TASK * width).zip(facts).enumerate();
        tasks.for_each(|(task, (values, (points, limits)))| {
            let (first, mut scratch) = (some.start + task * TASK, Vec::new());
            dispatch!(isa, |simd| {
                for (at, values) in values.chunks_exact_mut(width).enumerate() {
                    frame.place(Side::Row, vector(first + at).floats(simd, &mut scratch), values);
                    let square = squared_norm(values);
                    let reach = Reach::new(frame, (1.0, square.sqrt()), radius.unwrap_or(0.0));
                    let (length, span) = (square.sqrt() as f32, reach.points as f32);
                    points[at] = Point { square: square as f32, length, span };
                    limits[at] = Limit::both(&reach);
                }
            });
        });
    }
}

/// Submits the `placed` rows. Their sketches, points and limits go into the buffers that are `kept`.
fn submit<'a>(
    gpu: &'a Gpu,
    rows: Sketching<'_>,
    placed: &Placed,
    kept: [Option<Buffer>; 3],
) -> Result<Pending<'a>> {
    let (Sketching { model, levels, radius, .. }, count) = (rows, placed.points.len());
    let (mut submission, [sketches, values, limits]) = (Submission::new(gpu, false), kept);
    let (axes, bytes) =
        (model.leading(levels * LEVEL).count(), count * levels * size_of::<Sketch>());
    let sketches = sketches.map_or_else(|| gpu.scratch(bytes), Ok)?;
    let values = values.map_or_else(|| gpu.scratch(size_of_val(&placed.values[..])), Ok)?;
    submission.write(&values, bytemuck::cast_slice(&placed.values))?;
    if let Some(limits) = limits {
        submission.write(&limits, bytemuck::cast_slice(&placed.limits))?;
    }
    let coordinates = project::record(gpu, &mut submission, model, (&values, 0..count), 0..axes)?;
    let points = submission.upload(&placed.points)?;
    let scales =
        submission.upload(&Vec::from_iter((1..=levels).map(|at| Level::new(model, at))))?;
    submission.dispatch(
        Shader::Sketch,
        &[count, axes, levels, radius.is_some().into(), 0],
        &[&coordinates, &points, &scales, &sketches],
        Groups::Direct(count.div_ceil(64), 1),
    );
    submission.submit(Read::Bytes(&sketches, bytes))
}

pub(super) fn sketch(
    gpu: &Gpu,
    rows: Sketching<'_>,
    out: &mut [Sketch],
    resident: Option<&Resident>,
) -> Result<bool> {
    let Sketching { model, levels, radius, monitor, advance, .. } = rows;
    let (len, axes) = (out.len() / levels, model.leading(levels * LEVEL).count());
    let room = gpu.room_for(points::bytes(model).max(levels * LEVEL * size_of::<f32>()));
    if room < ALIGNMENT || project::axes_each(gpu, model)? < axes {
        return Ok(false);
    }
    let at_once = (gpu.shares().chunk_values() / model.dim().max(LEVEL))
        .min(project::at_once(gpu, model, axes)?)
        .clamp(ALIGNMENT, room);
    let at_once = at_once - at_once % ALIGNMENT;
    let kept = resident.and_then(|_| Kept::reserve(gpu, model, (len, levels), radius.is_some()));
    let mut placed = Placed::default();
    let mut portion = |all: Range<usize>, buffers: &[Option<(Buffer, usize)>; 3]| {
        let submit = |some: Range<usize>| {
            monitor.check()?;
            placed.fill(rows, &some);
            let part = |(buffer, each): &(Buffer, usize)| {
                buffer.part((some.start - all.start) * each, some.len() * each)
            };
            let parts = buffers.each_ref().map(|buffer| buffer.as_ref().map(part));
            Ok((some, submit(gpu, rows, &placed, parts)?))
        };
        pipelined(stretches(all.clone(), at_once).map(submit), |some, sketches: Vec<Sketch>| {
            let tasks = out[some.start * levels..some.end * levels].par_chunks_mut(TASK * levels);
            tasks
                .zip(sketches.par_chunks(TASK * levels))
                .for_each(|(to, from)| to.copy_from_slice(from));
            advance(some.len());
            Ok(())
        })
    };
    let Some((kept, resident)) = kept.zip(resident) else {
        return portion(0..len, &[None, None, None]).map(|()| true);
    };
    for all in kept.ranges() {
        let allocate = |each: usize| kept.store.allocate(all.len() * each).map(|at| (at, each));
        let [sketches, points, limits] = kept.contents().map(|at| at.1.map(allocate).transpose());
        let buffers = [sketches?, points?, limits?];
        portion(all.clone(), &buffers)?;
        for ((content, _), buffer) in kept.contents().into_iter().zip(buffers) {
            buffer.into_iter().for_each(|at| kept.store.put((content, all.clone()), at.0));
        }
    }
    resident.get_or(|_| false, || kept);
    Ok(true)
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::encode::Encoder;
    use crate::engine::Backend;
    use crate::model::sketch::Slab;
    use crate::storage::Values;
    use crate::{Engine, Metric, Monitor};

    #[test]
    fn a_device_s_sketches_are_the_host_s_but_for_rounding_which_their_errors_cover() {
        const ROWS: usize = 700;
        let gpu = Gpu::shared().unwrap();
        for dim in [3, 45, 300] {
            // Some rows are far beyond the range of the bytes, and some next to nothing.
            let mut random = crate::model::random(dim as u64);
            let scale = |row: usize| [1e30, 40.0, 1e-30].get(row % 50).copied().unwrap_or(1.0);
            let value = |at: usize| scale(at / dim) * random.random_range(-1.0..1.0f32);
            let values = Vec::from_iter((0..ROWS * dim).map(value));
            let model = &Model::fit(Metric::L2, dim, &Vec::from_iter(values.chunks(dim)), ROWS, 0);
            let table = |backend: Backend<'_>| {
                let row = |at| Values::from(&values[..]).row(at, dim);
                Encoder { model, backend }.table(ROWS, row, (model.levels(), Some(0.5)), |_| {})
            };
            let both =
                |host: Backend<'_>| Ok([table(host)?, table(Backend { stages: &gpu, ..host })?]);
            let [host, device] = Engine::default().on_host(&Monitor::new(), both).unwrap();
            assert!(Kept::of(&gpu, &device.resident).is_some());
            let mut same = 0;
            for row in 0..ROWS as u32 {
                let (own, mut slabs) = (device.row(row), vec![Slab::zeroed(); model.levels()]);
                slabs.iter_mut().zip(own).for_each(|(slab, sketch)| slab.set(0, sketch));
                let sums = |at: &Sketch| (at.start_halves, at.offset, at.square);
                model.sketcher.stored(slabs.iter(), 0, |level, sketch| {
                    assert_eq!(sums(sketch), sums(&own[level]));
                });
                let alike = |(a, b): &(&Sketch, &Sketch)| a.words == b.words;
                for (a, b) in host.row(row).iter().zip(own).take_while(alike) {
                    let apart = f32::from(a.tail_reach[0] - b.tail_reach[0]).abs();
                    assert!(a.error < b.error && apart <= b.error && b.error < 1.5 * a.error + 1.0);
                    assert!(a.reach() <= b.reach() && b.reach() <= a.reach() + f64::from(b.error));
                    assert!(apart > 0.0 || b.threshold <= a.threshold);
                    same += 1;
                }
            }
            assert!(same > ROWS * model.levels() * 9 / 10, "{same} in {dim} dimensions");
        }
    }
}
