//! Turning the user's vectors into codes, sketches and segments, on either back end.

pub(crate) mod assemble;
pub(crate) mod clustering;
mod kmeans;
pub(crate) mod layout;
mod placing;
pub(crate) mod tree;
mod whitening;

use std::ops::Range;

use bytemuck::Zeroable;
use rayon::prelude::*;

use crate::array::Array;
use crate::engine::Backend;
use crate::metric::{Anchor, squared_norm};
use crate::model::Model;
use crate::model::frame::Side;
use crate::model::margins::Reach;
use crate::model::queries::{BATCH, Queries};
use crate::model::resident::Resident;
use crate::model::segment::Segment;
use crate::model::sketch::{BLOCK, LEVEL, Sketch, Slab};
use crate::model::table::Table;
use crate::model::weights::MAX_BITS;
use crate::simd::dispatch;
use crate::stages::{Projection, Sketching, Stages};
use crate::storage::Values;
use crate::{Result, array};

/// The fewest vectors projected together, so that the matrix product repays packing the axes. The
/// source is not on record.
const MIN_CHUNK: usize = 192;
/// Up to this many of a device's chunks of queries make one trip, since no other work waits beside.
/// Reasoned.
const CHUNKS_A_BATCH: usize = 4;

/// A model and a back end to apply it on.
#[derive(Clone, Copy)]
pub(crate) struct Encoder<'a> {
    pub model: &'a Model,
    pub backend: Backend<'a>,
}

/// The vector at each position of a batch.
pub(crate) trait Source<'v>: Fn(usize) -> Values<'v> + Sync {}
impl<'v, F: Fn(usize) -> Values<'v> + Sync> Source<'v> for F {}

/// Some points, with their coordinates.
struct Projected {
    points: Vec<f32>,
    coordinates: Vec<f32>,
    axes: usize,
}

impl<'a> Encoder<'a> {
    /// The vectors that one call of `stages` takes: whole blocks.
    fn chunk_on(self, stages: &dyn Stages) -> usize {
        (stages.chunk_values() / self.model.dim()).max(MIN_CHUNK).next_multiple_of(BLOCK)
    }

    fn chunk(self) -> usize {
        self.chunk_on(self.backend.stages)
    }

    fn points<'v>(
        self,
        range: Range<usize>,
        (side, vector): (Side, &impl Source<'v>),
    ) -> Result<Vec<f32>> {
        self.backend.monitor.check()?;
        let (dim, task) = (self.model.dim(), self.chunk_on(&self.backend.cpu));
        let mut points = array::zeroed(range.len() * dim)?;
        points.par_chunks_mut(task * dim).enumerate().for_each(|(number, points)| {
            let mut scratch = Vec::new();
            dispatch!(self.backend.cpu.isa, |simd| {
                for (at, point) in (range.start + number * task..).zip(points.chunks_exact_mut(dim))
                {
                    self.model.frame.place(side, vector(at).floats(simd, &mut scratch), point);
                }
            });
        });
        Ok(points)
    }

    fn projection<'p>(self, points: &'p [f32], axes: usize) -> Projection<'p>
    where
        'a: 'p,
    {
        let (model, monitor) = (self.model, self.backend.monitor);
        Projection { model, axes: model.leading(axes), points, monitor, batch: None }
    }

    /// Projects `range` for sketches of `depth` levels.
    fn projected<'v>(
        self,
        range: Range<usize>,
        vector: (Side, &impl Source<'v>),
        depth: usize,
        batch: Option<&Resident>,
    ) -> Result<Projected> {
        let points = self.points(range, vector)?;
        let projection = Projection { batch, ..self.projection(&points, depth * LEVEL) };
        let (coordinates, axes) =
            (self.backend.stages.project(projection)?, projection.axes.count());
        Ok(Projected { points, coordinates, axes })
    }

    /// `width` items for each of `count` vectors, made from their points chunk by chunk.
    fn map<'v, T: bytemuck::Pod + Send>(
        self,
        count: usize,
        vector: impl Source<'v>,
        width: usize,
        stage: impl Fn(&[f32]) -> Result<Vec<T>> + Sync,
    ) -> Result<Vec<T>> {
        let (mut all, chunk) = (array::zeroed(count * width)?, self.chunk());
        all.par_chunks_mut(chunk * width).enumerate().try_for_each(|(at, out)| {
            let points =
                self.points(at * chunk..at * chunk + out.len() / width, (Side::Row, &vector))?;
            stage(&points).map(|items| out.copy_from_slice(&items))
        })?;
        Ok(all)
    }

    /// The first `axes` coordinates of each vector's point.
    pub fn coordinates<'v>(
        self,
        count: usize,
        vector: impl Source<'v>,
        axes: usize,
    ) -> Result<Vec<f32>> {
        self.map(count, vector, self.model.leading(axes).count(), |points| {
            self.backend.stages.project(self.projection(points, axes))
        })
    }

    /// The signs of the first `bits` coordinates of each vector, in whole 32-bit words.
    pub fn codes<'v>(self, count: usize, vector: impl Source<'v>, bits: usize) -> Result<Vec<u32>> {
        self.map(count, vector, bits.div_ceil(32), |points| {
            self.backend.stages.encode(self.projection(points, bits))
        })
    }

    /// Sketches up to `count` points from `first` on. `put` gets the position among them, the level
    /// and the sketch; `see` the position, the squared length and the coordinates.
    fn sketch(
        self,
        Projected { points, coordinates, axes }: &Projected,
        (first, count): (usize, usize),
        mut put: impl FnMut(usize, usize, &Sketch),
        mut see: impl FnMut(usize, f64, &[f32]),
    ) {
        let both = points.chunks_exact(self.model.dim()).zip(coordinates.chunks_exact(*axes));
        let both = both.skip(first).take(count);
        dispatch!(self.backend.cpu.isa, |_simd| {
            for (at, (point, coordinates)) in both.enumerate() {
                let square = squared_norm(point);
                self.model
                    .sketcher
                    .sketch(coordinates, square, |level, sketch| put(at, level, sketch));
                see(at, square, coordinates);
            }
        });
    }

    /// Fills `slabs`, level after level, with the sketches of `count` rows. `advance` is told
    /// how many more rows are done.
    pub fn slabs<'v>(
        self,
        count: usize,
        vector: impl Source<'v>,
        slabs: &mut [Slab],
        advance: impl Fn(usize) + Sync,
    ) -> Result<()> {
        if slabs.is_empty() {
            advance(count);
            return Ok(());
        }
        let chunk = self.chunk();
        let tasks = by_chunk(slabs, count.div_ceil(BLOCK), chunk / BLOCK);
        tasks.into_par_iter().enumerate().try_for_each(|(task, mut levels)| {
            let range = task * chunk..count.min((task + 1) * chunk);
            let depth = levels.len();
            let put = |at: usize, level: usize, sketch: &Sketch| {
                levels[level][at / BLOCK].set(at % BLOCK, sketch);
            };
            let projected = self.projected(range.clone(), (Side::Row, &vector), depth, None)?;
            self.sketch(&projected, (0, chunk), put, |_, _, _| {});
            advance(range.len());
            Ok(())
        })
    }

    /// Fills `out` with the sketches of vectors, each with this number of `levels` in turn. With a
    /// `radius`, they are also queries that pass every hit. `advance` is told how many more are
    /// done. A device may leave its own copy in `resident`.
    fn fill_table<'v>(
        self,
        vector: impl Source<'v>,
        (levels, radius): (usize, Option<f32>),
        (out, resident): (&mut [Sketch], Option<&Resident>),
        advance: impl Fn(usize) + Sync,
    ) -> Result<()> {
        let (chunk, model) = (self.chunk(), self.model);
        if let Some(remote) = self.backend.stages.remote() {
            let (isa, monitor) = (self.backend.cpu.isa, self.backend.monitor);
            let (vector, advance) = (&|at| vector(at), &advance);
            let rows = Sketching { model, vector, levels, radius, isa, monitor, advance };
            if remote.sketch(rows, out, resident)? {
                return Ok(());
            }
        }
        out.par_chunks_mut(chunk * levels).enumerate().try_for_each(|(task, out)| {
            let (len, mut squares) = (out.len() / levels, Vec::new());
            let rows = task * chunk..task * chunk + len;
            let put = |at: usize, level: usize, sketch: &Sketch| out[at * levels + level] = *sketch;
            let projected = self.projected(rows, (Side::Row, &vector), levels, None)?;
            self.sketch(&projected, (0, len), put, |_, square, _| squares.push(square));
            for (radius, (row, square)) in
                radius.into_iter().cycle().zip(out.chunks_mut(levels).zip(squares))
            {
                let reach = Reach::new(&model.frame, (1.0, square.sqrt()), radius);
                for (depth, sketch) in (1..).zip(row) {
                    sketch.set_threshold(model.sketch_reach(&reach, sketch, depth));
                }
            }
            advance(len);
            Ok(())
        })
    }

    /// The sketches of `count` vectors, as [`fill_table`](Self::fill_table) makes them.
    pub fn table<'v>(
        self,
        count: usize,
        vector: impl Source<'v>,
        (levels, radius): (usize, Option<f32>),
        advance: impl Fn(usize) + Sync,
    ) -> Result<Table> {
        let resident = Resident::default();
        let sketches = Array::filled(count * levels, |out| {
            self.fill_table(vector, (levels, radius), (out, Some(&resident)), advance)
        })?;
        Ok(Table { levels, sketches, resident })
    }

    /// Prepares queries for refinement alone.
    pub fn unsketched<'v>(self, vectors: &[&'v [f32]]) -> Result<Queries<'v>> {
        self.backend.monitor.check()?;
        let measure = |some: &[&'v [f32]]| {
            let (frame, mut point) = (&self.model.frame, vec![0.0; self.model.dim()]);
            let mut all = Vec::with_capacity(some.len());
            dispatch!(self.backend.cpu.isa, |_simd| {
                for vector in some {
                    let anchor = frame.metric.anchor(vector);
                    frame.place_anchor(anchor, &mut point);
                    all.push((anchor, squared_norm(&point).sqrt()));
                }
            });
            all
        };
        let (anchors, lengths) = vectors.par_chunks(MIN_CHUNK).flat_map_iter(measure).unzip();
        Ok(Queries::new(self.model, anchors, lengths))
    }

    /// Prepares the rows at `slots`, with these `vectors`, for a scan of `depth` levels, from the
    /// sketches that they have. They get no coordinates.
    pub fn stored<'v>(
        self,
        segment: &Segment,
        (slots, vectors): (&[usize], &[&'v [f32]]),
        depth: usize,
    ) -> Result<Queries<'v>> {
        let mut queries = self.unsketched(vectors)?;
        // All threads touch the new pages, of which a device's large batch has thousands.
        let zeros = rayon::iter::repeat_n(Sketch::zeroed(), depth * slots.len());
        queries.sketches = array::with_room(zeros.len());
        queries.sketches.par_extend(zeros.with_min_len(depth * BATCH));
        let tasks = by_chunk(&mut queries.sketches, slots.len(), MIN_CHUNK).into_par_iter();
        tasks.zip(slots.par_chunks(MIN_CHUNK)).for_each(|(mut levels, slots)| {
            dispatch!(self.backend.cpu.isa, |_simd| {
                for (at, slot) in slots.iter().enumerate() {
                    segment.check_sketches(*slot..slot + 1);
                    let slabs =
                        segment.slabs.unchecked()[slot / BLOCK..].iter().step_by(segment.blocks());
                    let put = |level: usize, sketch: &Sketch| levels[level][at] = *sketch;
                    self.model.sketcher.stored(slabs.take(depth), slot % BLOCK, put);
                }
            });
        });
        Ok(queries)
    }

    /// Prepares queries for a scan of `depth` levels.
    pub fn sketched<'v>(self, vectors: &[&'v [f32]], depth: usize) -> Result<Queries<'v>> {
        if depth.min(self.model.levels()) == 0 {
            return self.unsketched(vectors);
        }
        let (count, task) = (vectors.len(), self.chunk_on(&self.backend.cpu));
        let tasks_a_call = match self.backend.stages.remote() {
            Some(_) => (CHUNKS_A_BATCH * self.chunk()).div_ceil(task),
            None => 1,
        };
        let (call, resident) = (tasks_a_call * task, Resident::default());
        let batch = (count <= call).then_some(&resident);
        let (mut sketches, mut leading) =
            (array::zeroed(depth * count)?, vec![[0.0; MAX_BITS]; count]);
        let mut tasks = Vec::from_iter(
            by_chunk(&mut sketches, count, task).into_iter().zip(leading.chunks_mut(task)),
        );
        let measured = tasks.par_chunks_mut(tasks_a_call).zip(vectors.par_chunks(call)).map(
            |(tasks, vectors)| {
                let projected = self.projected(
                    0..vectors.len(),
                    (Side::Query, &|at| vectors[at].into()),
                    depth,
                    batch,
                )?;
                let sketched =
                    tasks.par_iter_mut().enumerate().map(|(number, (levels, leading))| {
                        let mut measured: Vec<(Anchor<'v>, f64)> =
                            Vec::with_capacity(leading.len());
                        self.sketch(
                            &projected,
                            (number * task, task),
                            |at, level, sketch| levels[level][at] = *sketch,
                            #[inline(always)]
                            |at, square, coordinates| {
                                let anchor =
                                    self.model.frame.metric.anchor(vectors[number * task + at]);
                                measured.push((anchor, square.sqrt()));
                                leading[at]
                                    .iter_mut()
                                    .zip(coordinates)
                                    .for_each(|(out, x)| *out = *x);
                            },
                        );
                        measured
                    });
                Ok(sketched.collect())
            },
        );
        let measured: Vec<Vec<_>> = measured.collect::<Result<_>>()?;
        let (anchors, lengths) = measured.into_iter().flatten().flatten().unzip();
        Ok(Queries { leading, sketches, resident, ..Queries::new(self.model, anchors, lengths) })
    }
}

/// Splits levels of `len` items into chunks: for each chunk, its part of every level.
fn by_chunk<T>(levels: &mut [T], len: usize, chunk: usize) -> Vec<Vec<&mut [T]>> {
    let mut chunks: Vec<Vec<&mut [T]>> = (0..len.div_ceil(chunk)).map(|_| Vec::new()).collect();
    for level in levels.chunks_exact_mut(len.max(1)) {
        chunks.iter_mut().zip(level.chunks_mut(chunk)).for_each(|(parts, part)| parts.push(part));
    }
    chunks
}
