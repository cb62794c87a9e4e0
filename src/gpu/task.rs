//! The commands of one submission of a sweep.
//!
//! ```text
//! for each strip, which is as many pieces as the buffers hold the lists and the products of:
//!     score, and scan
//! in a self-join, keep each pair once
//! refine
//! for k-NN, narrow and keep; for counts, tally
//! ```
//!
//! So the size of a submission follows from its time and its candidates, and not from any buffer.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use super::buffers::Buffer;
use super::centres::Products;
use super::commands::{Groups, MAX_GROUPS, Stage, State};
use super::gather::Gathering;
use super::live::Live;
use super::portion::Piece;
use super::rates::LISTING;
use super::scan::Scan;
use super::score::{Adjacent, Tables};
use super::shaders::{Arithmetic, Count, GROUP_PAIRS, GROUP_QUERIES, PIECE_ROWS, Shader};
use super::submission::Submission;
use super::thresholds::Thresholds;
use super::{Gpu, points, refine};
use crate::Result;
use crate::array::stretches;
use crate::model::cells::PIECE;
use crate::model::margins::Reach;
use crate::model::queries::Check;
use crate::model::selection::Selection;
use crate::model::sketch::{BLOCK, LEVEL};
use crate::model::weights::Costs;
use crate::stages::{Job, Pair};

/// What is the same for all tasks of a sweep.
#[derive(Clone, Copy)]
pub(super) struct Settings<'a> {
    pub gpu: &'a Gpu,
    pub job: Job<'a>,
    pub shells: &'a [Selection],
    pub checks: &'a [Check],
    pub arithmetic: Arithmetic,
    /// Whether the device refines, and the k for which it then narrows.
    pub refines: bool,
    pub k: Option<usize>,
    /// Set if it then counts the hits that are beyond doubt.
    pub counts: Option<&'a [AtomicU64]>,
    /// Whether the queries are rows of the segment, and it drops the pairs that another of them lists.
    pub lists_once: bool,
    /// The most candidates of a task.
    pub capacity: usize,
}

impl Settings<'_> {
    /// The levels of the scan.
    pub fn depth(self) -> usize {
        self.checks.last().map_or(1, |check| check.depth)
    }

    /// The levels of the queries that any shader reads.
    fn levels(self) -> usize {
        let scoring = |shell: &Selection| match (shell, &self.job.part.segment.cells) {
            (Selection::Scores(_), Some(cells)) => cells.centres.depth,
            (Selection::Boxes { .. }, Some(cells)) => cells.centres.levels(),
            _ => 1,
        };
        self.shells.iter().map(scoring).fold(self.depth(), usize::max)
    }

    /// The most queries of a [`Group`].
    pub fn most_queries(self) -> Result<usize> {
        let (gpu, segment) = (self.gpu, &self.job.part.segment);
        let scoring = match segment.cells {
            Some(_) => Products::most_queries(gpu)?,
            None => Tables::most_queries(gpu, segment.bits())?,
        };
        let points = self.refines.then(|| gpu.fit("one query", points::bytes(self.job.model)));
        Ok(Thresholds::most_queries(gpu, self.levels(), self.k)?
            .min(scoring)
            .min(points.transpose()?.unwrap_or(usize::MAX)))
    }

    /// The most pairs that a task may scan now.
    pub fn most_probed(self) -> u64 {
        (self.gpu.context.slice.work() / (self.depth() * LEVEL)).max(PIECE_ROWS) as u64
    }

    pub fn capacity(gpu: &Gpu, job: Job<'_>) -> Result<usize> {
        let pairs = (job.queries.len() * job.part.len()).next_power_of_two();
        Ok(refine::capacity(gpu, job.model.dim())?.min(pairs).max(PIECE_ROWS))
    }

    /// The workgroups that `launch.wgsl` has asked for.
    pub fn launched(self, state: &State) -> usize {
        let dispatches = [self.lists_once, self.refines, self.k.is_some(), self.counts.is_some()];
        dispatches.into_iter().filter(|&is| is).count() * refine::launched(state, self.capacity)
    }
}

/// What the score stage last computed for a group.
enum Values {
    None,
    Tables(Arc<Costs>, Tables),
    Products { cells: Range<usize>, scored: bool },
}

/// Queries that are on the device together: all of a batch, unless buffers are small.
pub(super) struct Group<'a> {
    pub thresholds: Thresholds<'a>,
    /// The shell and the version of the reaches that its thresholds are set for.
    set_for: Option<(usize, usize)>,
    points: Option<Buffer>,
    /// Their slots and ranks, if each pair is to be listed once.
    numbers: Option<Buffer>,
    products: Option<Products<'a>>,
    values: Values,
    /// The most pieces whose lists fit a buffer.
    most_pieces: usize,
}

impl<'a> Group<'a> {
    pub fn new(
        settings: Settings<'a>,
        submission: &mut Submission<'_>,
        queries: Range<usize>,
    ) -> Result<Self> {
        let (Settings { gpu, job, .. }, count) = (settings, queries.len());
        let (segment, weights) = (&*job.part.segment, &job.model.sketcher.weights);
        let products = segment
            .cells
            .as_ref()
            .map(|cells| Products::new(gpu, settings.arithmetic, &cells.centres, weights, count));
        let all_pieces = segment.buckets() + segment.len().div_ceil(2 * BLOCK);
        let gathering = Gathering::new(gpu, submission, job.queries.stored, queries.clone())?;
        let (depth, given) = (settings.levels(), (&job.queries.sketches[..], job.queries.len()));
        let sketches = gathering.sketches(submission, given, &weights[..depth])?;
        let points = settings.refines.then(|| gathering.points(submission, job.model, job.queries));
        let (own, Settings { checks, k, .. }) = ((queries, sketches, depth), settings);
        let mut thresholds = Thresholds::new(gpu, submission, job, own, checks, k)?;
        thresholds.marks_sure = settings.counts.is_some();
        Ok(Self {
            thresholds,
            points: points.transpose()?,
            numbers: gathering.numbers().filter(|_| settings.lists_once),
            set_for: None,
            products: products.transpose()?,
            values: Values::None,
            most_pieces: gpu.fit("query lists", 4 * (count + 2))?.min(MAX_GROUPS).min(all_pieces),
        })
    }

    /// The strips of `some` of the `pieces`.
    fn strips(
        &self,
        pieces: &[Piece],
        mut some: Range<usize>,
    ) -> impl Iterator<Item = Range<usize>> {
        std::iter::from_fn(move || {
            let rest = &pieces[some.start..some.end.min(some.start + self.most_pieces)];
            let bucket = rest.first()?.bucket as usize;
            let last = self.products.as_ref().map_or(usize::MAX, |at| at.computed_with(bucket).end);
            let first = some.start;
            some.start += rest.partition_point(|piece| (piece.bucket as usize) < last);
            Some(first..some.start)
        })
    }

    /// How many of the first `pieces` a task can list in time, in at most this number of `strips`.
    pub fn listable(&self, gpu: &Gpu, pieces: &[Piece], strips: usize) -> usize {
        let in_time = gpu.context.slice.work().div_ceil(LISTING * self.thresholds.queries.len());
        let cells = self.products.as_ref().map_or(usize::MAX, |products| products.in_time);
        let end = pieces.partition_point(|at| ((at.bucket - pieces[0].bucket) as usize) < cells);
        self.strips(pieces, 0..end.min(in_time)).take(strips).last().map_or(0, |strip| strip.end)
    }

    /// Records what it takes to score `bucket`. Gives the shader, its values, the shape of the
    /// tables and the first cell.
    fn scoring(
        &mut self,
        gpu: &Gpu,
        submission: &mut Submission<'_>,
        selection: &Selection,
        bucket: usize,
    ) -> Result<(Shader, Buffer, [usize; 4], usize)> {
        let wants_scores = matches!(selection, Selection::Scores(_));
        match (selection, &self.values, &self.products) {
            (Selection::Signs { costs, .. }, Values::Tables(known, tables), _)
                if Arc::ptr_eq(costs, known) =>
            {
                return Ok((Shader::Signs, tables.buffer.clone(), tables.shape, 0));
            }
            (Selection::Signs { costs, .. }, ..) => {
                let tables = Tables::new(
                    gpu,
                    submission,
                    costs,
                    self.thresholds.queries.clone(),
                    Adjacent::Queries,
                )?;
                self.values = Values::Tables(costs.clone(), tables);
            }
            (Selection::Lists(_), ..) | (.., None) => {
                unreachable!("cells select by scores or boxes here")
            }
            (_, Values::Products { cells, scored }, Some(products))
                if cells.contains(&bucket) && *scored == wants_scores =>
            {
                let shader = if wants_scores { Shader::Cells } else { Shader::Boxes };
                return Ok((shader, products.buffer.clone(), [0; 4], cells.start));
            }
            (.., Some(products)) => {
                let cells = products.computed_with(bucket);
                products.record(submission, &self.thresholds.sketches, &cells, wants_scores)?;
                self.values = Values::Products { cells, scored: wants_scores };
            }
        }
        self.scoring(gpu, submission, selection, bucket)
    }
}

/// One portion, with the rows that count.
pub(super) struct Portion {
    pub slots: Range<usize>,
    pub slabs: Buffer,
    pub points: Option<Buffer>,
    pub live: Live,
}

/// One shell of one group on one portion.
pub(super) struct Step<'a> {
    pub group: Rc<RefCell<Group<'a>>>,
    pub shell: usize,
    pub portion: Rc<Portion>,
    pub pieces: (Arc<[Piece]>, Buffer),
}

impl Step<'_> {
    /// The slots in the segment of `some` of its pieces, which are at least one.
    fn slots(&self, some: &Range<usize>) -> Range<usize> {
        let (pieces, first) = (&self.pieces.0, self.portion.slots.start);
        first + pieces[some.start].start as usize..first + pieces[some.end - 1].end as usize
    }
}

/// The pieces of a step and the queries of its group that one submission takes.
pub(super) struct Task<'a> {
    pub step: Rc<Step<'a>>,
    pub pieces: Range<usize>,
    pub queries: Range<usize>,
}

impl Task<'_> {
    /// Its slots in the segment.
    pub fn slots(&self) -> Range<usize> {
        self.step.slots(&self.pieces)
    }

    /// About `parts` smaller tasks. One piece and one query always fit.
    pub fn split(self, parts: usize) -> Vec<Self> {
        let Self { step, pieces, queries } = self;
        if pieces.len() > 1 {
            let each = stretches(pieces.clone(), pieces.len().div_ceil(parts));
            each.map(|pieces| Self { step: step.clone(), pieces, queries: queries.clone() })
                .collect()
        } else {
            let each = stretches(queries.clone(), queries.len().div_ceil(parts));
            each.map(|queries| Self { step: step.clone(), pieces: pieces.clone(), queries })
                .collect()
        }
    }

    /// Records it, for `reaches` of the given version. Gives the pairs to read, and their count.
    pub fn record(
        &self,
        settings: Settings<'_>,
        submission: &mut Submission<'_>,
        (reaches, version): (&[Reach], usize),
        most_probed: u64,
    ) -> Result<(Buffer, Count)> {
        let (Settings { gpu, job, capacity, checks, .. }, step) = (settings, &*self.step);
        let (group, portion, selection) =
            (&mut *step.group.borrow_mut(), &*step.portion, &settings.shells[step.shell]);
        if group.set_for.replace((step.shell, version)) != Some((step.shell, version)) {
            group.thresholds.set(submission, selection, reaches)?;
        }
        let (pieces, piece_buffer) = &step.pieces;
        let (count, all) = (self.queries.len(), group.thresholds.queries.len());
        let lists = gpu.scratch(4 * group.most_pieces * (all + 2))?;
        let candidates = gpu.scratch(capacity * size_of::<Pair>())?;
        let scan = settings.arithmetic.scan(checks[0].depth, settings.depth());
        // A workgroup starts even if its part of a list is empty, as most are. The small pieces of
        // boxes leave it time for more queries.
        let rows = if matches!(selection, Selection::Boxes { .. }) { PIECE } else { PIECE_ROWS };
        let stretch = GROUP_QUERIES * PIECE_ROWS.div_ceil(rows);
        let mut strips = Vec::from_iter(group.strips(pieces, self.pieces.clone()));
        strips.retain(|strip| job.part.has_live(&step.slots(strip)));
        for strip in strips {
            submission.stage = Stage::Score;
            let (shader, values, shape, first_cell) =
                group.scoring(gpu, submission, selection, pieces[strip.start].bucket as usize)?;
            let own = [strip.start, self.queries.start, count, strip.len(), first_cell, all];
            submission.dispatch(
                shader,
                &[&shape[..], &own].concat(),
                &[&values, &group.thresholds.limits, piece_buffer, &portion.live.buffer, &lists],
                Groups::Direct(strip.len(), 1),
            );
            submission.stage = Stage::Scan;
            let operands = Scan {
                slabs: &portion.slabs,
                blocks: portion.slots.len().div_ceil(BLOCK),
                live: &portion.live.buffer,
                sketches: &group.thresholds.sketches,
                queries: all,
                pieces: piece_buffer,
                first_piece: strip.start,
                lists: &lists,
                first_list: 0,
                stretch,
                first_check: checks[0].depth,
                depth: settings.depth(),
                most_probed,
                candidates: &candidates,
                capacity,
            };
            operands.record(submission, scan, strip.len(), count);
        }
        group.sift(settings, submission, portion, candidates)
    }
}

impl Group<'_> {
    /// Records all that follows the scan of `portion`. Gives the pairs to read, and their count.
    fn sift(
        &mut self,
        Settings { gpu, job, capacity, counts, .. }: Settings<'_>,
        submission: &mut Submission<'_>,
        portion: &Portion,
        candidates: Buffer,
    ) -> Result<(Buffer, Count)> {
        let points = portion.points.as_ref().zip(self.points.as_ref());
        if points.is_none() && self.numbers.is_none() {
            return Ok((candidates, Count::Candidates));
        }
        let (thresholds, first_slot) = (&mut self.thresholds, portion.slots.start);
        let (queries, launch) =
            (thresholds.queries.len(), refine::launch(gpu, submission, capacity)?);
        let launched = || Groups::Indirect(launch.clone());
        // Each step reads the `pairs` of the one before and writes into the `spare` buffer.
        let (mut pairs, mut spare) = (candidates, gpu.scratch(capacity * size_of::<Pair>())?);
        let mut counted = Count::Candidates;
        if let Some(numbers) = &self.numbers {
            let params = [capacity, queries, first_slot];
            submission.dispatch(Shader::Once, &params, &[numbers, &pairs, &spare], launched());
            (pairs, spare, counted) = (spare, pairs, Count::Kept);
        }
        let Some((rows, points)) = points else { return Ok((pairs, counted)) };

        submission.stage = Stage::Refine;
        let params = (counted, [0, thresholds.classes, queries, first_slot]);
        let buffers = [rows, points, &thresholds.limits, &pairs, &spare, &thresholds.minima];
        refine::record(submission, job.model, params, buffers, launched())?;
        (pairs, spare) = (spare, pairs);
        if counts.is_some() {
            let tallies = gpu.scratch(4 * queries)?;
            let (buffers, each) = ([&pairs, &tallies, &spare], queries.div_ceil(GROUP_PAIRS));
            submission.fill(&tallies, queries, 0);
            submission.dispatch(Shader::Tally, &[capacity, 0], &buffers, launched());
            submission.dispatch(
                Shader::Tally,
                &[capacity, queries],
                &buffers,
                Groups::in_rows(each),
            );
        } else if thresholds.classes > 0 {
            thresholds.narrow(submission);
            let buffers = [&thresholds.limits, &pairs, &spare];
            submission.dispatch(Shader::Keep, &[capacity], &buffers, launched());
        } else {
            return Ok((pairs, Count::Hits));
        }
        Ok((spare, Count::Kept))
    }
}
