//! Refinement on the device: its buffers, and the refinement of pairs that the host names.

use std::ops::Range;

use super::Gpu;
use super::context::Shader;
use super::shard::{self, Shard, Shards};
use super::submission::{Groups, MAX_GROUPS, Submission};
use crate::Result;
use crate::array::stretches;
use crate::stages::{Job, Pair};

/// Pairs that one workgroup of `refine.wgsl` takes.
pub(super) const GROUP_PAIRS: usize = 32;
/// The most values that one submission reads to refine.
const MAX_WORK: usize = 1 << 31;

/// The most candidates of one submission.
pub(super) fn capacity(gpu: &Gpu, dim: usize) -> Result<usize> {
    let fit = gpu.fit("candidates", SCRATCH_SHARE * size_of::<Pair>())?;
    Ok(fit.min(MAX_WORK / dim).min(MAX_GROUPS * GROUP_PAIRS))
}

/// A buffer of intermediate results is this many times smaller than the largest buffer.
pub(super) const SCRATCH_SHARE: usize = 4;

/// What refinement needs of some queries of a batch.
pub(super) struct DeviceQueries {
    pub range: Range<usize>,
    quads: usize,
    points: wgpu::Buffer,
    bounds: wgpu::Buffer,
}

impl DeviceQueries {
    pub fn most(gpu: &Gpu, job: Job<'_>) -> Result<usize> {
        gpu.fit("one query", 16 * job.model.dim().div_ceil(4))
    }

    pub fn upload(gpu: &Gpu, job: Job<'_>, range: Range<usize>) -> Result<Self> {
        let anchors = &job.queries.anchors[range.clone()];
        let points = shard::points(&job.model.frame, range.len(), |at| anchors[at].vector)?;
        let bounds: Vec<f32> =
            job.queries.reaches[range.clone()].iter().map(|at| at.outer).collect();
        gpu.context.guard(|| {
            Ok(Self {
                range,
                quads: job.model.dim().div_ceil(4),
                points: gpu.context.upload("queries", &points),
                bounds: gpu.context.upload("bounds", &bounds),
            })
        })
    }

    /// Records the refinement of `candidates`: `count` of them, or those that the scan counted.
    pub fn refine(
        &self,
        submission: &mut Submission<'_>,
        shard: &Shard,
        [candidates, hits]: [&wgpu::Buffer; 2],
        count: usize,
        groups: Groups<'_>,
    ) {
        let buffers = [&*shard.points, &self.points, &self.bounds, candidates, hits];
        submission.dispatch(Shader::Refine, &[self.quads, count], &buffers, groups);
    }

    /// Renumbers `hits` from the device's queries and shard, and hands them to the job's sink.
    pub fn deliver(&self, job: Job<'_>, first_slot: usize, hits: &mut [Pair]) -> Result<()> {
        use rayon::prelude::*;
        let mut watch = job.monitor.stopwatch();
        hits.par_chunks_mut(512).try_for_each(|hits| {
            for hit in &mut *hits {
                hit.query += self.range.start as u32;
                hit.slot += first_slot as u32;
            }
            (job.sink)(hits)
        })?;
        job.monitor.record(|stats| stats.collect.time += watch.lap());
        Ok(())
    }
}

pub(super) fn refine(gpu: &Gpu, job: Job<'_>, pairs: &[Pair]) -> Result<()> {
    let (context, shards) = (&*gpu.context, Shards::of(gpu, job)?);
    let capacity = capacity(gpu, job.model.dim())?;
    for range in stretches(0..job.queries.len(), DeviceQueries::most(gpu, job)?) {
        let queries = DeviceQueries::upload(gpu, job, range.clone())?;
        for slots in shards.ranges(job) {
            let here: Vec<Pair> = (pairs.iter())
                .map(|pair| (pair.query as usize, pair.slot as usize))
                .filter(|(query, slot)| range.contains(query) && slots.contains(slot))
                .map(|(query, slot)| Pair::new(query - range.start, slot - slots.start))
                .collect();
            if here.is_empty() {
                continue;
            }
            let shard = shards.get(gpu, job, &slots)?;
            for some in here.chunks(capacity) {
                job.monitor.check()?;
                let mut done = context.guard(|| {
                    let mut submission = Submission::new(context, job.monitor.wants_stats());
                    let hits = context.storage("hits", size_of_val(some));
                    let buffers = [&context.upload("candidates", some), &hits];
                    let groups = Groups::Direct(some.len().div_ceil(GROUP_PAIRS), 1);
                    queries.refine(&mut submission, &shard, buffers, some.len(), groups);
                    submission.submit(&hits, size_of_val(some)).wait::<Pair>(|_| 0)
                })?;
                job.monitor.record(|stats| {
                    stats.scan.survivors += some.len() as u64;
                    stats.refine.add(done.times[0], done.state.hits.into());
                });
                done.output.truncate(done.state.hits as usize);
                queries.deliver(job, slots.start, &mut done.output)?;
            }
        }
    }
    Ok(())
}
