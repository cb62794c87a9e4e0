//! Score, scan and refine as a stream of short submissions. Two are in flight, so the host
//! collects one while the device runs the next. One whose candidates overflow is split and rerun.

use std::collections::VecDeque;
use std::ops::Range;

use super::Gpu;
use super::context::{Context, Shader};
use super::refine::{DeviceQueries, GROUP_PAIRS, SCRATCH_SHARE, capacity};
use super::scan::{self, GROUP_QUERIES, PIECE_ROWS, Piece, Sketch};
use super::score::{Adjacent, Tables};
use super::shard::{Shard, Shards};
use super::submission::{Groups, MAX_GROUPS, Pending, State, Submission};
use crate::Result;
use crate::array::stretches;
use crate::cpu::select::Selector;
use crate::model::selection::Selection;
use crate::model::sketch::BLOCK;
use crate::stages::{Filter, Job, Pair};

/// The most (query, row, level) triples of one submission. That is well under the two seconds
/// after which Windows resets a device, and keeps the pair counters inside 32 bits.
const MAX_WORK: usize = 1 << 31;
/// Hits that come back with the counters. More take a second, exactly sized read.
const FIRST_READ: usize = 1 << 15;

pub(super) fn sweep(gpu: &Gpu, job: Job<'_>, filter: Filter<'_>) -> Result<()> {
    let (context, shards) = (&*gpu.context, Shards::of(gpu, job)?);
    let (signs, selector) = match filter.selection {
        Selection::Signs { costs, windows } => (Some((costs, windows)), None),
        selection => (None, Some(Selector::new(job, selection))),
    };
    let depth = filter.checks.last().map_or(1, |check| check.depth);
    let list_words = gpu.fit("query lists", 4 * SCRATCH_SHARE)?;
    let at_once = (DeviceQueries::most(gpu, job)?)
        .min(signs.map_or(Ok(usize::MAX), |(costs, _)| Tables::most_queries(gpu, costs.bits))?)
        .min(gpu.fit("one query's sketch", depth * size_of::<Sketch>())?)
        .min(list_words - 1);
    for range in stretches(0..job.queries.len(), at_once) {
        let count = range.len();
        let most_pieces =
            (list_words / (count + 1)).min(MAX_WORK / (PIECE_ROWS * count * depth)).min(MAX_GROUPS);
        let capacity = capacity(gpu, job.model.dim())?.min(count * job.part.len()).max(PIECE_ROWS);
        let most_pieces = most_pieces.min(job.part.len()).max(1);
        let queries = DeviceQueries::upload(gpu, job, range.clone())?;
        let sketches = scan::sketches(job, filter.checks, depth, &range);
        let sweep = context.guard(|| {
            let scoring = match (signs, &selector) {
                (Some((costs, windows)), _) => {
                    let mut submission = Submission::new(context, false);
                    let tables = Tables::new(
                        context,
                        &mut submission,
                        costs,
                        range.clone(),
                        Adjacent::Queries,
                    );
                    submission.read::<u32>(&tables.buffer, 0)?;
                    Scoring::Device(tables, context.upload("windows", &windows[range]))
                }
                (None, Some(selector)) => Scoring::Host(selector),
                (None, None) => unreachable!("a selection has one form or the other"),
            };
            let usage = wgpu::BufferUsages::STORAGE | wgpu::BufferUsages::INDIRECT;
            let pairs = |label| context.storage(label, capacity * size_of::<Pair>());
            Ok(Sweep {
                context,
                job,
                levels: filter.checks[0].depth - 1..depth,
                capacity,
                queries,
                scoring,
                sketches: context.upload("sketches", &sketches),
                lists: context.storage("lists", 4 * most_pieces * (count + 1)),
                candidates: pairs("candidates"),
                launch: context.buffer("launch", 12, usage),
                hits: [pairs("hits"), pairs("hits")],
            })
        })?;
        let mut step = most_pieces;
        for slots in shards.ranges(job) {
            let pieces = match &selector {
                Some(selector) => scan::pieces(job.part, slots.start, selector.runs(slots.clone())),
                None => {
                    scan::pieces(job.part, slots.start, job.part.segment.buckets_in(slots.clone()))
                }
            };
            // Small buckets can make the list of pieces larger than their rows.
            for pieces in pieces.chunks(gpu.fit("a piece", size_of::<Piece>())?) {
                let shard = shards.get(gpu, job, &slots)?;
                sweep.run(&shard, &slots, pieces, &mut step)?;
            }
        }
    }
    Ok(())
}

/// The pieces and the queries of one submission.
struct Task {
    pieces: Range<usize>,
    queries: Range<usize>,
}

impl Task {
    /// About `parts` smaller tasks. One piece and one query always fit.
    fn split(self, parts: usize) -> Vec<Self> {
        let Self { pieces, queries } = self;
        if pieces.len() > 1 {
            let each = stretches(pieces.clone(), pieces.len().div_ceil(parts));
            each.map(|pieces| Self { pieces, queries: queries.clone() }).collect()
        } else {
            let each = stretches(queries.clone(), queries.len().div_ceil(parts));
            each.map(|queries| Self { pieces: pieces.clone(), queries }).collect()
        }
    }
}

/// Where the queries of each piece are chosen.
enum Scoring<'a> {
    /// From the half tables and the windows of sign buckets.
    Device(Tables, wgpu::Buffer),
    Host(&'a Selector<'a>),
}

/// The buffers of some queries of a batch. The queue runs submissions in order, so they can
/// share all but the hits, which the host may still have to fetch.
struct Sweep<'a> {
    context: &'a Context,
    job: Job<'a>,
    /// The levels from the first check to the last.
    levels: Range<usize>,
    capacity: usize,
    queries: DeviceQueries,
    scoring: Scoring<'a>,
    sketches: wgpu::Buffer,
    lists: wgpu::Buffer,
    candidates: wgpu::Buffer,
    launch: wgpu::Buffer,
    hits: [wgpu::Buffer; 2],
}

/// The rows that a run of tasks reads.
struct Rows<'a> {
    shard: &'a Shard,
    blocks: usize,
    pieces: wgpu::Buffer,
    live: wgpu::Buffer,
}

impl<'a> Sweep<'a> {
    /// Sweeps the `pieces` of one shard, `step` at a time. An overflow lowers `step`.
    fn run(
        &self,
        shard: &Shard,
        slots: &Range<usize>,
        pieces: &[Piece],
        step: &mut usize,
    ) -> Result<()> {
        let live = scan::live(self.job.part, slots);
        let rows = self.context.guard(|| {
            let (pieces, live) =
                (self.context.upload("pieces", pieces), self.context.upload("live", &live));
            Ok(Rows { shard, blocks: slots.len().div_ceil(BLOCK), pieces, live })
        })?;
        let (mut next, mut retries, mut running) = (0, Vec::new(), VecDeque::new());
        for hits in self.hits.iter().cycle() {
            self.job.monitor.check()?;
            let task = retries.pop().or_else(|| {
                let some = next..pieces.len().min(next + *step);
                next = some.end;
                (!some.is_empty())
                    .then(|| Task { pieces: some, queries: 0..self.queries.range.len() })
            });
            let idle = task.is_none();
            if let Some(task) = task {
                let chosen = self.choose(slots.start, &pieces[task.pieces.clone()], &task.queries);
                let pending =
                    self.context.guard(|| Ok(self.submit(&rows, &task, &chosen, hits)))?;
                running.push_back((task, pending, hits));
            }
            if !idle && running.len() < self.hits.len() {
                continue;
            }
            let Some((task, pending, hits)) = running.pop_front() else { break };
            match self.context.guard(|| self.receive(pending, hits))? {
                Ok(mut found) => self.queries.deliver(self.job, slots.start, &mut found)?,
                Err(candidates) => {
                    let parts = (2 * candidates).div_ceil(self.capacity);
                    *step = (*step).min(task.pieces.len().div_ceil(parts)).max(step.div_ceil(2));
                    retries.extend(task.split(parts));
                }
            }
        }
        Ok(())
    }

    /// What `listed.wgsl` needs, where the host does the scoring.
    fn choose(&self, first_slot: usize, pieces: &[Piece], queries: &Range<usize>) -> Vec<u32> {
        let Scoring::Host(selector) = self.scoring else { return Vec::new() };
        let (mut watch, first) = (self.job.monitor.stopwatch(), self.queries.range.start);
        let chosen = scan::chosen(
            self.job.isa,
            selector,
            first_slot,
            pieces,
            first + queries.start..first + queries.end,
        );
        self.job.monitor.record(|stats| stats.score.time += watch.lap());
        chosen
    }

    fn submit(
        &self,
        rows: &Rows<'_>,
        task: &Task,
        chosen: &[u32],
        hits: &wgpu::Buffer,
    ) -> Pending<'a> {
        let (first_piece, count) = (task.pieces.start, task.queries.len());
        let mut submission = Submission::new(self.context, self.job.monitor.wants_stats());
        let (params, groups) =
            ([first_piece, task.queries.start, count], Groups::Direct(task.pieces.len(), 1));
        match &self.scoring {
            Scoring::Device(tables, windows) => {
                let buffers = [&tables.buffer, windows, &rows.pieces, &self.lists];
                submission.dispatch(Shader::Score, &tables.params(&params), &buffers, groups);
            }
            Scoring::Host(_) => {
                let buffers = [&self.context.upload("chosen", chosen), &rows.pieces, &self.lists];
                submission.dispatch(Shader::Listed, &params, &buffers, groups);
            }
        }
        let (all_queries, Range { start, end }) = (self.queries.range.len(), self.levels.clone());
        submission.dispatch(
            Shader::Scan,
            &[first_piece, count, all_queries, rows.blocks, start, end, self.capacity],
            &[
                &rows.shard.slabs,
                &self.sketches,
                &rows.pieces,
                &self.lists,
                &rows.live,
                &self.candidates,
            ],
            Groups::Direct(task.pieces.len(), count.div_ceil(GROUP_QUERIES)),
        );
        submission.dispatch(
            Shader::Launch,
            &[self.capacity],
            &[&self.launch],
            Groups::Direct(1, 1),
        );
        let groups = Groups::Indirect(&self.launch);
        self.queries.refine(&mut submission, rows.shard, [&self.candidates, hits], 0, groups);
        submission.submit(hits, self.capacity.min(FIRST_READ) * size_of::<Pair>())
    }

    /// The hits of a submission, or the number of candidates if they overflowed.
    fn receive(
        &self,
        pending: Pending<'_>,
        hits: &wgpu::Buffer,
    ) -> Result<Result<Vec<Pair>, usize>> {
        let refined =
            |state: &State| Some(state.candidates as usize).filter(|&n| n <= self.capacity);
        let mut done =
            pending.wait::<Pair>(|state| refined(state).unwrap_or(0).div_ceil(GROUP_PAIRS))?;
        let (state, [score, scan, _, refine]) = (done.state, done.times);
        let counts = u64::from(refined(&state).is_some());
        self.job.monitor.record(|stats| {
            stats.score.add(score, counts * u64::from(state.probed));
            stats.scan.add(scan, counts * u64::from(state.candidates));
            stats.refine.add(refine, state.hits.into());
        });
        if refined(&state).is_none() {
            return Ok(Err(state.candidates as usize));
        }
        if state.hits as usize > done.output.len() {
            done.output = Submission::new(self.context, false).read(hits, state.hits as usize)?;
        }
        done.output.truncate(state.hits as usize);
        Ok(Ok(done.output))
    }
}
