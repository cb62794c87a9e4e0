//! The commands of one submission of a sweep.
//!
//! ```text
//! for each strip, which is as many pieces as the buffers hold the lists and the products of:
//!     score, and scan
//! launch, refine and keep
//! ```
//!
//! So the size of a submission follows from its time and its candidates, and not from any buffer.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;

use super::buffers::Buffer;
use super::centres::Products;
use super::commands::{Groups, MAX_GROUPS, Stage, State};
use super::portion::Piece;
use super::rates::LISTING;
use super::score::{Adjacent, Tables};
use super::shaders::{Arithmetic, Count, GROUP_QUERIES, PIECE_ROWS, Shader};
use super::submission::Submission;
use super::thresholds::Thresholds;
use super::{Gpu, gather, points, refine};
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
        let dispatches = usize::from(self.refines) + usize::from(self.k.is_some());
        dispatches * refine::launched(state, self.capacity)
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
        Ok(Self {
            points: settings
                .refines
                .then(|| gather::queries(gpu, submission, job, &queries))
                .transpose()?,
            thresholds: Thresholds::new(
                gpu,
                submission,
                job,
                (queries, settings.levels()),
                settings.checks,
                settings.k,
            )?,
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

    /// How many of the first `pieces` a task can list in time, in at most so many `strips`.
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
    pub live: Buffer,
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
        let pairs = || gpu.scratch(capacity * size_of::<Pair>());
        let (lists, candidates) = (gpu.scratch(4 * group.most_pieces * (all + 2))?, pairs()?);
        let (blocks, first) = (portion.slots.len().div_ceil(BLOCK), checks[0].depth);
        let [low, high] = [most_probed as u32 as usize, (most_probed >> 32) as usize];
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
                &[&values, &group.thresholds.limits, piece_buffer, &portion.live, &lists],
                Groups::Direct(strip.len(), 1),
            );
            submission.stage = Stage::Scan;
            let sketches = &group.thresholds.sketches;
            submission.dispatch(
                settings.arithmetic.scan(first, settings.depth()),
                &[
                    strip.start,
                    all,
                    blocks,
                    first - 1,
                    settings.depth(),
                    capacity,
                    low,
                    high,
                    0,
                    stretch,
                ],
                &[&portion.slabs, sketches, piece_buffer, &lists, &portion.live, &candidates],
                Groups::Direct(strip.len(), count.div_ceil(stretch)),
            );
        }
        let thresholds = &mut group.thresholds;
        let (Some(rows), Some(queries)) = (&portion.points, &group.points) else {
            return Ok((candidates, Count::Candidates));
        };

        submission.stage = Stage::Refine;
        let (launch, hits) = (refine::launch(gpu, submission, capacity)?, pairs()?);
        refine::record(
            submission,
            job.model,
            [0, thresholds.classes, all, portion.slots.start],
            [rows, queries, &thresholds.limits, &candidates, &hits, &thresholds.minima],
            Groups::Indirect(launch.clone()),
        )?;
        if thresholds.classes == 0 {
            return Ok((hits, Count::Hits));
        }
        thresholds.narrow(submission);
        submission.dispatch(
            Shader::Keep,
            &[capacity],
            &[&thresholds.limits, &hits, &candidates],
            Groups::Indirect(launch),
        );
        Ok((candidates, Count::Kept))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::gpu::submission::Read;

    #[test]
    fn pairs_are_counted_and_limited_beyond_32_bits() {
        const PIECES: usize = 17_000;
        const QUERIES: usize = 1024;
        let (gpu, pairs) = (Gpu::shared().unwrap(), (PIECES * PIECE_ROWS * QUERIES) as u64);
        let mut first = Submission::new(&gpu, false);
        // Every query lists every piece, and all of their pairs pass.
        let zeros = first.upload(&vec![0u32; 16 * QUERIES]).unwrap();
        let limits = first.upload(&[[0u32, 1, 0, 0, 0, 0]; QUERIES]).unwrap();
        let sketches =
            first.upload(&vec![[0, 0, 0, 0, 0, 0, 0, 0, 0, 0, -1, 0, 0, 0, 0, 0]; QUERIES]);
        let pieces = first.upload(&vec![Piece::of(0, 0..PIECE_ROWS); PIECES / 10]).unwrap();
        let (live, sketches) = (first.upload(&[u32::MAX; 8]).unwrap(), sketches.unwrap());
        first.submit(Read::Nothing).unwrap().wait::<u32>(|_| 0).unwrap();
        let lists = gpu.scratch(4 * PIECES / 10 * (QUERIES + 2)).unwrap();
        let scanned = |most: u64| {
            let mut submission = Submission::new(&gpu, false);
            for _ in 0..10 {
                let params = [0, 0, 0, 0, 0, 0, QUERIES, PIECES / 10, 0, QUERIES];
                let buffers = [&zeros, &limits, &pieces, &live, &lists];
                submission.dispatch(
                    Shader::Cells,
                    &params,
                    &buffers,
                    Groups::Direct(PIECES / 10, 1),
                );
            }
            submission.dispatch(
                Shader::TilesInt8,
                &[
                    0,
                    QUERIES,
                    16,
                    0,
                    1,
                    0,
                    most as u32 as usize,
                    (most >> 32) as usize,
                    0,
                    GROUP_QUERIES,
                ],
                &[&zeros, &sketches, &pieces, &lists, &live, &gpu.scratch(0).unwrap()],
                Groups::Direct(1, 1),
            );
            let state = submission.submit(Read::Nothing).unwrap().wait::<u32>(|_| 0).unwrap().state;
            assert_eq!(state.probed(), pairs);
            state.count(Count::Candidates)
        };
        let all = PIECE_ROWS * GROUP_QUERIES;
        assert_eq!([u32::MAX.into(), pairs - 1, pairs, 2 << 32].map(scanned), [0, 0, all, all]);
    }
}
