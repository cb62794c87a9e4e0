//! Refinement on the device: its limits, and the refinement of pairs that the host names.

use std::ops::Range;

use rayon::prelude::*;

use super::buffers::Buffer;
use super::commands::{Groups, State};
use super::gather::Gathering;
use super::portion::Portions;
use super::rates::REFINING;
use super::shaders::{Count, GROUP_PAIRS, Shader};
use super::submission::{Read, Submission, pipelined};
use super::thresholds::Limit;
use super::{Gpu, points};
use crate::array::stretches;
use crate::model::Model;
use crate::stages::{Job, Output, Pair, Sink};
use crate::{Monitor, Result, cpu};

/// The most candidates of one submission.
pub(super) fn capacity(gpu: &Gpu, dim: usize) -> Result<usize> {
    // A power of two keeps the buffers' sizes the same from call to call.
    let in_time = gpu.context.slice.work().div_ceil(REFINING * dim).next_power_of_two();
    Ok(gpu.fit("candidates", size_of::<Pair>())?.min(in_time).min(gpu.shares().scale << 20))
}

/// Records sizing the dispatches that take [`GROUP_PAIRS`] candidates a workgroup. Gives their size.
pub(super) fn launch(
    gpu: &Gpu,
    submission: &mut Submission<'_>,
    capacity: usize,
) -> Result<Buffer> {
    let sizes = gpu.scratch(12)?;
    submission.dispatch(Shader::Launch, &[capacity], &[&sizes], Groups::Direct(1, 1));
    Ok(sizes)
}

/// The workgroups that it has asked for, for each of them.
pub(super) fn launched(state: &State, capacity: usize) -> usize {
    let candidates = Some(state.count(Count::Candidates)).filter(|&count| count <= capacity);
    Groups::in_rows(candidates.unwrap_or(0).div_ceil(GROUP_PAIRS)).known()
}

/// Records the shader that suits the rows of `model`, with the `buffers` that both forms have. The
/// candidates are those that the device has `counted`. `params` are the number of those that the host has
/// listed instead, and the three for the minima.
pub(super) fn record(
    submission: &mut Submission<'_>,
    model: &Model,
    (counted, params): (Count, [usize; 4]),
    buffers: [&Buffer; 6],
    groups: Groups,
) -> Result<()> {
    let all = [0, 0, u32::MAX as usize, u32::MAX as usize, counted as usize];
    let params = [&all[..], &params[..1], &[points::quads(model)], &params[1..]].concat();
    let shaders = [Shader::Refine, Shader::RefinePacked];
    points::record(submission, model, shaders, (&params, &buffers), groups)
}

/// Renumbers `pairs` from the device's first query and slot to the job's.
pub(super) fn renumber(pairs: &mut [Pair], query: usize, slot: usize) {
    for pair in pairs {
        (pair.query, pair.slot) = (pair.query + query as u32, pair.slot + slot as u32);
    }
}

/// Hands refined pairs to a sink, which measures the rows of one query together.
pub(super) fn deliver(sink: Sink<'_>, monitor: &Monitor, hits: &mut [Pair]) -> Result<()> {
    // The hits that one thread sorts and hands over. Reasoned.
    const TASK: usize = 4096;
    let mut watch = monitor.stopwatch();
    hits.par_chunks_mut(TASK).try_for_each(|hits| {
        hits.sort_unstable_by_key(|hit| hit.query);
        sink(hits)
    })?;
    monitor.record(|stats| stats.collect.time += watch.lap());
    Ok(())
}

/// For where the device has no room for the points.
pub(super) fn on_host(job: Job<'_>, pairs: &[Pair]) -> Result<()> {
    let output = if job.output.is_rough() { Output::Refined } else { job.output };
    cpu::refine::refine_only(Job { output, ..job }, pairs)
}

pub(super) fn refine(gpu: &Gpu, job: Job<'_>, pairs: &[Pair]) -> Result<()> {
    let portions = Portions::of(gpu, job.model, &job.part.segment, job.monitor)?;
    if !portions.has_points() {
        return on_host(job, pairs);
    }
    let capacity = capacity(gpu, job.model.dim())?;
    let each = points::bytes(job.model).max(size_of::<Limit>());
    for range in stretches(0..job.queries.len(), gpu.fit("one query", each)?) {
        let mut tasks = Vec::new();
        for slots in portions.ranges() {
            let here: Vec<Pair> = (pairs.iter())
                .map(|pair| (pair.query as usize, pair.slot as usize))
                .filter(|(query, slot)| range.contains(query) && slots.contains(slot))
                .map(|(query, slot)| Pair::new(query - range.start, slot - slots.start))
                .collect();
            if !here.is_empty() {
                tasks.extend(portions.points(&slots)?.map(|rows| (slots, rows, here)));
            }
        }
        let mut next = Submission::new(gpu, false);
        let gathering = Gathering::new(gpu, &mut next, job.queries.stored, range.clone())?;
        let queries = gathering.points(&mut next, job.model, job.queries)?;
        let limits = job.queries.reaches[range.clone()].iter().map(Limit::outer);
        let limits = next.upload(&Vec::from_iter(limits))?;
        let submit = |(slots, rows, some): (&Range<usize>, _, &[Pair])| {
            job.monitor.check()?;
            let mut submission = std::mem::replace(&mut next, Submission::new(gpu, false));
            let (candidates, hits) = (submission.upload(some)?, gpu.scratch(size_of_val(some))?);
            record(
                &mut submission,
                job.model,
                (Count::Candidates, [some.len(), 0, 0, 0]),
                [rows, &queries, &limits, &candidates, &hits, &gpu.scratch(0)?],
                Groups::in_rows(some.len().div_ceil(GROUP_PAIRS)),
            )?;
            let pending = submission.submit(Read::Pairs(&hits, Count::Hits, some.len()))?;
            Ok(((slots.start, some.len()), pending))
        };
        let tasks = tasks.iter().flat_map(|(slots, rows, here)| {
            here.chunks(capacity).map(move |some| (slots, rows, some))
        });
        let mut watch = job.monitor.stopwatch();
        pipelined(tasks.map(submit), |(first_slot, candidates), mut hits: Vec<Pair>| {
            job.monitor.record(|stats| {
                stats.scan.survivors += candidates as u64;
                stats.refine.add(watch.lap(), hits.len() as u64);
            });
            renumber(&mut hits, range.start, first_slot);
            deliver(job.sink, job.monitor, &mut hits)?;
            watch.lap();
            Ok(())
        })?;
    }
    Ok(())
}
