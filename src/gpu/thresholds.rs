//! Some queries of a batch on the device, and how far they look: the operands of `thresholds.wgsl`.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::Gpu;
use super::buffers::Buffer;
use super::commands::Groups;
use super::shaders::Shader;
use super::submission::{Submission, float};
use crate::Result;
use crate::model::margins::{Reach, Widening, cost_rounding, factors, squaring};
use crate::model::queries::Check;
use crate::model::selection::Selection;
use crate::model::sketch::{LEVEL, Sketch};
use crate::model::weights::Window;
use crate::stages::Job;

/// The greatest k for which the device narrows its bounds by itself. Reasoned.
const MOST_NEIGHBORS: usize = 256;
/// A slack that leaves every span as it is.
const ENDLESS: f64 = 1e18;
/// An inner limit that no square is within.
const NONE_SURE: f32 = -1.0;

/// The classes of slots whose minima bound `k` neighbours, or 0. With four for each, few neighbours
/// share one.
pub(super) fn classes(k: usize) -> usize {
    if k <= MOST_NEIGHBORS { (4 * k).next_power_of_two().max(32) } else { 0 }
}

/// The `Limit` of `common.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Limit {
    window: Window,
    outer: f32,
    for_boxes: [f32; 2],
    inner: f32,
}

impl Limit {
    /// As much as refinement reads, where every hit is to keep its square.
    pub fn outer(reach: &Reach) -> Self {
        Self { outer: reach.outer, inner: NONE_SURE, ..Self::zeroed() }
    }

    /// The same where those beyond doubt are to be marked [sure](crate::stages::Pair::SURE).
    pub fn both(reach: &Reach) -> Self {
        Self { inner: reach.inner, ..Self::outer(reach) }
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Bound {
    span: f32,
    length: f32,
    slack: f32,
    scale: f32,
    inner: f32,
    window: Window,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Level {
    by_span: f32,
    by_length: f32,
    share: f32,
    shift: u32,
}

pub(super) struct Thresholds<'a> {
    job: Job<'a>,
    pub queries: Range<usize>,
    depth: usize,
    pub classes: usize,
    k: usize,
    /// Whether refinement marks the hits that are beyond doubt.
    pub marks_sure: bool,
    pub sketches: Buffer,
    pub limits: Buffer,
    pub minima: Buffer,
    levels: Buffer,
    /// With the levels that boxes need, once there are any.
    bounds: Option<(Buffer, usize)>,
    fresh: bool,
}

impl<'a> Thresholds<'a> {
    /// The most queries that have room.
    pub fn most_queries(gpu: &Gpu, depth: usize, k: Option<usize>) -> Result<usize> {
        gpu.fit("one query's sketch", (depth * size_of::<Sketch>()).max(4 * k.map_or(0, classes)))
    }

    /// For `queries` with these `sketches` of `depth` levels. With `k` it narrows their bounds as refinement goes on.
    pub fn new(
        gpu: &Gpu,
        submission: &mut Submission<'_>,
        job: Job<'a>,
        (queries, sketches, depth): (Range<usize>, Buffer, usize),
        checks: &[Check],
        k: Option<usize>,
    ) -> Result<Self> {
        // A check costs the shader next to nothing, so levels without one get one that loses no hit.
        let (sketcher, classes) = (&job.model.sketcher, k.map_or(0, classes));
        let level = |depth: usize| {
            let Widening { by_span, by_length } = Widening::new(job.model.dim(), depth * LEVEL);
            Level {
                by_span: (by_span / sketcher.unit) as f32,
                by_length: (by_length / sketcher.unit) as f32,
                share: checks
                    .iter()
                    .find(|check| check.depth == depth)
                    .map_or(1.0, |at| at.share as f32),
                shift: sketcher.weights[depth - 1].ilog2(),
            }
        };
        Ok(Self {
            sketches,
            limits: gpu.scratch(queries.len() * size_of::<Limit>())?,
            minima: gpu.scratch(4 * classes * queries.len())?,
            levels: submission.upload(&Vec::from_iter((1..=depth).map(level)))?,
            job,
            queries,
            depth,
            classes,
            k: k.unwrap_or(0),
            marks_sure: false,
            bounds: None,
            fresh: true,
        })
    }

    /// Records setting them for `selection` and `reaches`, which are those of the whole batch.
    pub fn set(
        &mut self,
        submission: &mut Submission<'_>,
        selection: &Selection,
        reaches: &[Reach],
    ) -> Result<()> {
        let (windows, scales): (&[Window], &[f64]) = match selection {
            Selection::Signs { windows, scales, .. } => (windows, scales),
            Selection::Scores(windows) => (windows, &[]),
            _ => (&[], &[]),
        };
        let bound = |query: usize| {
            let (reach, length) = (&reaches[query], self.job.queries.lengths[query]);
            Bound {
                span: reach.points as f32,
                length: length as f32,
                slack: reach.slack(&self.job.model.frame).unwrap_or(ENDLESS) as f32,
                scale: scales.get(query).map_or(0.0, |&scale| scale as f32),
                inner: if self.marks_sure { reach.inner } else { NONE_SURE },
                window: windows.get(query).copied().unwrap_or(Window::zeroed()),
            }
        };
        let cells = self
            .job
            .part
            .segment
            .cells
            .as_ref()
            .filter(|_| matches!(selection, Selection::Boxes { .. }));
        let bounds = submission.upload(&Vec::from_iter(self.queries.clone().map(bound)))?;
        self.bounds = Some((bounds, cells.map_or(0, |cells| cells.centres.levels())));
        self.narrow(submission);
        Ok(())
    }

    /// Records setting them again, with the minima that refinement has left since.
    pub fn narrow(&mut self, submission: &mut Submission<'_>) {
        let Some((bounds, box_depth)) = &self.bounds else { return };
        let (dim, bits) = (self.job.model.dim(), self.job.part.segment.bits());
        let (count, fresh) = (self.queries.len(), std::mem::take(&mut self.fresh).into());
        let signs = Widening::new(dim, bits);
        submission.dispatch(
            Shader::Thresholds,
            &[
                count,
                self.depth,
                self.classes,
                fresh,
                self.k,
                *box_depth,
                float(1.0 + squaring(dim)),
                float(factors(&self.job.model.frame)),
                float(signs.by_span),
                float(signs.by_length),
                cost_rounding(bits) as usize,
            ],
            &[bounds, &self.levels, &self.minima, &self.sketches, &self.limits],
            Groups::Direct(count.div_ceil(64), 1),
        );
    }
}
