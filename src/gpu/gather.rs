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
