//! Getting queries onto the device. Those of a self-join are rows that are there already, so only their
//! slots go up.

use std::ops::Range;

use bytemuck::Zeroable;
use rayon::prelude::*;

use super::buffers::Buffer;
use super::commands::Groups;
use super::shaders::Shader;
use super::store::Content;
use super::submission::Submission;
use super::{Gpu, points, portion};
use crate::Result;
use crate::model::Model;
use crate::model::frame::Side;
use crate::model::queries::{Queries, Stored};
use crate::model::sketch::{BLOCK, Sketch, Slab};

/// Records copying those of `count` `wanted` points that lie in a portion of `rows`, which are in the
/// form that refinement reads.
pub(super) fn record(
    submission: &mut Submission<'_>,
    model: &Model,
    (rows, range): (&Buffer, &Range<usize>),
    (wanted, count): (&Buffer, usize),
    into: &Buffer,
) -> Result<()> {
    let params = [points::quads(model), range.start, range.len(), count];
    let shaders = [Shader::Gather, Shader::GatherPacked];
    let (buffers, groups) = ([rows, wanted, into], Groups::in_rows(count));
    points::record(submission, model, shaders, (&params, &buffers), groups)
}

/// Some of the queries of a batch, on their way to the device.
pub(super) struct Gathering<'a> {
    gpu: &'a Gpu,
    some: Range<usize>,
    /// If they are stored rows: those, and their slots followed by their ranks.
    stored: Option<(Stored<'a>, Buffer)>,
}

impl<'a> Gathering<'a> {
    pub fn new(
        gpu: &'a Gpu,
        submission: &mut Submission<'_>,
        stored: Option<Stored<'a>>,
        some: Range<usize>,
    ) -> Result<Self> {
        let upload = |all: Stored<'a>| {
            let slots = &all.slots[some.clone()];
            let ranks = slots.iter().map(|&slot| all.ranks[slot]);
            let numbers = Vec::from_iter(slots.iter().map(|&slot| slot as u32).chain(ranks));
            submission.upload(&numbers).map(|numbers| (Stored { slots, ..all }, numbers))
        };
        Ok(Self { gpu, stored: stored.map(upload).transpose()?, some })
    }

    /// What `once.wgsl` reads, if they are stored rows.
    pub fn numbers(&self) -> Option<Buffer> {
        self.stored.as_ref().map(|(_, numbers)| numbers.clone())
    }

    /// Their sketches, with a level for each of the `weights`. Unless they are stored rows, those are
    /// among the `given` ones of a batch of `count` queries.
    pub fn sketches(
        &self,
        submission: &mut Submission<'_>,
        (given, count): (&[Sketch], usize),
        weights: &[i32],
    ) -> Result<Buffer> {
        let (len, depth) = (self.some.len(), weights.len());
        let Some((rows, numbers)) = &self.stored else {
            if len == count {
                return submission.upload(&given[..depth * count]);
            }
            let levels = given.chunks(count).take(depth).map(|level| &level[self.some.clone()]);
            return submission.upload(&Vec::from_iter(levels).concat());
        };
        let (portions, slots) = match portion::holding(self.gpu, *rows, Content::Slabs)? {
            Some(portions) => (portions, numbers.clone()),
            // The host packs them into a portion of their own.
            None => (
                vec![(0..len, submission.upload(&packed(*rows, depth))?)],
                submission.upload(&Vec::from_iter(0..len as u32))?,
            ),
        };
        let weights = submission.upload(weights)?;
        let sketches = self.gpu.scratch(depth * len * size_of::<Sketch>())?;
        for (range, slabs) in &portions {
            submission.dispatch(
                Shader::Unpack,
                &[len, depth, range.start, range.len()],
                &[slabs, &slots, &weights, &sketches],
                Groups::in_rows(len.div_ceil(64)),
            );
        }
        Ok(sketches)
    }

    /// Their points: those that their projection has left, or those of their rows, or else new ones.
    pub fn points(
        &self,
        submission: &mut Submission<'_>,
        model: &Model,
        queries: &Queries<'_>,
    ) -> Result<Buffer> {
        if let Some(points) = queries.resident.get::<Buffer>().filter(|_| self.some.start == 0) {
            return Ok(Buffer::clone(&points));
        }
        let len = self.some.len();
        if let Some((rows, numbers)) = &self.stored
            && let Some(portions) = portion::holding(self.gpu, *rows, Content::Points)?
        {
            let points = self.gpu.scratch(len * points::bytes(model))?;
            for (range, rows) in &portions {
                record(submission, model, (rows, range), (numbers, len), &points)?;
            }
            return Ok(points);
        }
        let anchors = &queries.anchors[self.some.clone()];
        submission.upload(&points::place(model, Side::Query, len, |at| anchors[at].vector)?)
    }
}

/// The first `depth` levels of `rows`, as the device's slabs of those alone.
fn packed(Stored { segment, slots, .. }: Stored<'_>, depth: usize) -> Vec<Slab> {
    slots.iter().for_each(|&slot| segment.check_sketches(slot..slot + 1));
    let blocks = slots.len().div_ceil(BLOCK);
    let slab = |item: usize| {
        let level = &segment.slabs.unchecked()[item / blocks * segment.blocks()..];
        let mut slab = Slab::zeroed();
        for (lane, slot) in slots[item % blocks * BLOCK..].iter().take(BLOCK).enumerate() {
            slab.set_lane(lane, &level[slot / BLOCK].lane(slot % BLOCK));
        }
        portion::with_signs(slab)
    };
    (0..depth * blocks).into_par_iter().with_min_len(BLOCK).map(slab).collect()
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::encode::Encoder;
    use crate::encode::assemble::Row;
    use crate::encode::layout::LayoutHints;
    use crate::engine::{Backend, Route};
    use crate::gpu::portion::Portions;
    use crate::gpu::submission::Read;
    use crate::gpu::{Choice, adapter, centres};
    use crate::stages::Scoring;
    use crate::storage::borrowed;
    use crate::{Engine, Metric, Monitor};

    #[test]
    fn stored_rows_have_the_host_s_sketches_and_best_cells_wherever_their_slabs_are() {
        const ROWS: usize = 1000;
        const DIM: usize = 70;
        let mut random = crate::model::random(1);
        let values = Vec::from_iter((0..ROWS * DIM).map(|_| random.random_range(-1.0..1.0f32)));
        let rows = Vec::from_iter(values.chunks(DIM));
        let model = &Model::fit(Metric::L2, DIM, &rows, ROWS, 0);
        let mut context = adapter::private().unwrap();
        // Three portions.
        std::sync::Arc::get_mut(&mut context).unwrap().binding_limit = 100 << 10;
        let gpu = &Gpu { context, budget: 1 << 30, choice: Choice::Measured };
        let check = |host: Backend<'_>| {
            let encoder = Encoder { model, backend: Backend { route: Some(Route::Cells), ..host } };
            let row = |at: usize| Row { values: rows[at].into(), id: at as u64, name: None };
            let segment = &encoder.segment(ROWS, row, LayoutHints::new(0, None))?;
            let (slots, weights) = (&Vec::from_iter((0..ROWS).step_by(3)), &model.sketcher.weights);
            let vectors = Vec::from_iter(slots.iter().map(|&slot| segment.row(slot).to_f32()));
            let given =
                encoder.stored(segment, (slots, &borrowed(&vectors)), weights.len())?.sketches;
            let stored = Stored { segment, slots, ranks: &[0; ROWS] };
            let (count, centres) = (slots.len(), &segment.cells.as_ref().unwrap().centres);
            let groups = &Vec::from_iter(centres.groups());
            let tops = |sketches: &[Sketch], stored| {
                let scoring = Scoring { weights, centres, groups, sketches, count, stored };
                let found = centres::tops(gpu, scoring, BLOCK).unwrap();
                Vec::from_iter(found.iter().map(|top| (top.cell, top.score)))
            };
            for held in [None, Some(3)] {
                let portions = Portions::of(gpu, model, segment, host.monitor)?;
                for slots in portions.ranges().filter(|_| held.is_some()) {
                    portions.slabs(&slots, None)?;
                }
                assert_eq!(
                    portion::holding(gpu, stored, Content::Slabs)?.map(|all| all.len()),
                    held
                );
                let mut submission = Submission::new(gpu, false);
                let gathering = Gathering::new(gpu, &mut submission, Some(stored), 0..count)?;
                let made = gathering.sketches(&mut submission, (&[], count), weights)?;
                let pending = submission.submit(Read::Bytes(&made, size_of_val(&given[..])))?;
                let made: Vec<Sketch> = pending.wait(|_| 0)?.output;
                let read = |at: &Sketch| (at.words, at.tail_reach[0], at.square, at.error);
                assert!(made.iter().map(read).eq(given.iter().map(read)), "{held:?}");
                assert_eq!(tops(&[], Some(stored)), tops(&given, None), "{held:?}");
            }
            Ok(())
        };
        Engine::default().on_host(&Monitor::new(), check).unwrap();
    }
}
