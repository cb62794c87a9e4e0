//! Turning the user's vectors into codes, sketches and segments, on either back end.

pub(crate) mod assemble;
pub(crate) mod kmeans;
pub(crate) mod layout;

use std::ops::Range;

use bytemuck::Zeroable;
use rayon::prelude::*;

use self::kmeans::Chunk;
use crate::cpu::simd::dispatch;
use crate::engine::Backend;
use crate::metric::{Anchor, squared_norm};
use crate::model::Model;
use crate::model::queries::Queries;
use crate::model::segment::Segment;
use crate::model::sketch::{BLOCK, LEVEL, Sketch, Slab};
use crate::model::weights::MAX_BITS;
use crate::{Result, array};

/// The fewest vectors projected together, so that the matrix product repays packing the axes.
const MIN_CHUNK: usize = 192;

/// A model and a back end to apply it on.
#[derive(Clone, Copy)]
pub(crate) struct Encoder<'a> {
    pub model: &'a Model,
    pub backend: Backend<'a>,
}

/// The vector at each position of a batch.
pub(crate) trait Source<'v>: Fn(usize) -> &'v [f32] + Sync {}
impl<'v, F: Fn(usize) -> &'v [f32] + Sync> Source<'v> for F {}

impl Encoder<'_> {
    /// The vectors that one task takes: whole blocks.
    fn chunk(self) -> usize {
        (self.backend.stages.chunk_values() / self.model.dim())
            .max(MIN_CHUNK)
            .next_multiple_of(BLOCK)
    }

    fn points<'v>(self, range: Range<usize>, vector: &impl Source<'v>) -> Result<Vec<f32>> {
        self.backend.monitor.check()?;
        let dim = self.model.dim();
        let mut points = array::zeroed(range.len() * dim)?;
        dispatch!(self.backend.cpu.isa, |_simd| {
            for (at, point) in range.zip(points.chunks_exact_mut(dim)) {
                self.model.frame.place(vector(at), point);
            }
        });
        Ok(points)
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
            let points = self.points(at * chunk..at * chunk + out.len() / width, &vector)?;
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
        let axes = self.model.leading(axes);
        self.map(count, vector, axes.count(), |points| self.backend.stages.project(points, axes))
    }

    /// The signs of the first `bits` coordinates of each vector, in whole 32-bit words.
    pub fn codes<'v>(self, count: usize, vector: impl Source<'v>, bits: usize) -> Result<Vec<u32>> {
        let axes = self.model.leading(bits);
        self.map(count, vector, bits.div_ceil(32), |points| {
            self.backend.stages.encode(points, axes)
        })
    }

    /// Sketches `range` to `depth` levels. `put` gets the position in the range, the level and
    /// the sketch; `see` the position, the squared length and the coordinates.
    fn sketch<'v>(
        self,
        range: Range<usize>,
        vector: &impl Source<'v>,
        depth: usize,
        mut put: impl FnMut(usize, usize, &Sketch),
        mut see: impl FnMut(usize, f64, &[f32]),
    ) -> Result<()> {
        let (points, axes) = (self.points(range, vector)?, self.model.leading(depth * LEVEL));
        let coordinates = self.backend.stages.project(&points, axes)?;
        let both = points.chunks_exact(axes.dim).zip(coordinates.chunks_exact(axes.count()));
        dispatch!(self.backend.cpu.isa, |_simd| {
            for (at, (point, coordinates)) in both.enumerate() {
                let square = squared_norm(point);
                self.model
                    .sketcher
                    .sketch(coordinates, square, |level, sketch| put(at, level, sketch));
                see(at, square, coordinates);
            }
        });
        Ok(())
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
        let chunk = self.chunk();
        let tasks = by_chunk(slabs, count.div_ceil(BLOCK), chunk / BLOCK);
        tasks.into_par_iter().enumerate().try_for_each(|(task, mut levels)| {
            let range = task * chunk..count.min((task + 1) * chunk);
            let depth = levels.len();
            let put = |at: usize, level: usize, sketch: &Sketch| {
                levels[level][at / BLOCK].set(at % BLOCK, sketch);
            };
            self.sketch(range.clone(), &vector, depth, put, |_, _, _| {})?;
            advance(range.len());
            Ok(())
        })
    }

    /// Fills `out` with sketches of `depth` levels, chunk after chunk.
    /// `see` gets the length of a chunk and its sketches, level after level.
    fn sketch_chunks<'v, T: Send>(
        self,
        vector: impl Source<'v>,
        depth: usize,
        out: &mut [Sketch],
        see: impl Fn(usize, &[Sketch]) -> T + Sync,
    ) -> Result<Vec<T>> {
        let chunk = self.chunk();
        let sketch = |(task, out): (usize, &mut [Sketch])| {
            let len = out.len() / depth;
            let put = |at: usize, level: usize, sketch: &Sketch| out[level * len + at] = *sketch;
            self.sketch(task * chunk..task * chunk + len, &vector, depth, put, |_, _, _| {})?;
            Ok(see(len, out))
        };
        out.par_chunks_mut(chunk * depth).enumerate().map(sketch).collect()
    }

    /// The sketches of `count` vectors to `depth` levels, in short chunks.
    fn chunks<'v>(self, count: usize, vector: impl Source<'v>, depth: usize) -> Result<Vec<Chunk>> {
        let cut = |len: usize, sketches: &[Sketch]| {
            let chunk = |rows: Range<usize>| {
                let levels = sketches.chunks(len).flat_map(|level| &level[rows.clone()]);
                Chunk { sketches: levels.copied().collect(), len: rows.len() }
            };
            Vec::from_iter(array::stretches(0..len, MIN_CHUNK).map(chunk))
        };
        let chunks = self.sketch_chunks(vector, depth, &mut array::zeroed(count * depth)?, cut)?;
        Ok(chunks.into_iter().flatten().collect())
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

    /// Prepares the rows at `slots` for a scan of `depth` levels, from the sketches that they
    /// have. They get no coordinates.
    pub fn stored<'v>(
        self,
        segment: &'v Segment,
        slots: &[usize],
        depth: usize,
    ) -> Result<Queries<'v>> {
        let mut queries =
            self.unsketched(&Vec::from_iter(slots.iter().map(|&slot| segment.row(slot))))?;
        queries.sketches = vec![Sketch::zeroed(); depth * slots.len()];
        let tasks = by_chunk(&mut queries.sketches, slots.len(), MIN_CHUNK).into_par_iter();
        tasks.zip(slots.par_chunks(MIN_CHUNK)).for_each(|(mut levels, slots)| {
            dispatch!(self.backend.cpu.isa, |_simd| {
                for (at, slot) in slots.iter().enumerate() {
                    let slabs = segment.slabs[slot / BLOCK..].iter().step_by(segment.blocks());
                    let put = |level: usize, sketch: &Sketch| levels[level][at] = *sketch;
                    self.model.sketcher.stored(slabs.take(depth), slot % BLOCK, put);
                }
            });
        });
        Ok(queries)
    }

    /// Prepares queries for a scan of `depth` levels.
    pub fn sketched<'v>(self, vectors: &[&'v [f32]], depth: usize) -> Result<Queries<'v>> {
        let (count, chunk) = (vectors.len(), self.chunk());
        let mut sketches = vec![Sketch::zeroed(); depth * count];
        let mut leading = vec![[0.0; MAX_BITS]; count];
        let tasks = by_chunk(&mut sketches, count, chunk)
            .into_par_iter()
            .zip(leading.par_chunks_mut(chunk));
        let measured = tasks.enumerate().map(|(task, (mut levels, leading))| {
            let mut measured: Vec<(Anchor<'v>, f64)> = Vec::with_capacity(leading.len());
            self.sketch(
                task * chunk..task * chunk + leading.len(),
                &|at| vectors[at],
                depth,
                |at, level, sketch| levels[level][at] = *sketch,
                #[inline(always)]
                |at, square, coordinates| {
                    measured.push((
                        self.model.frame.metric.anchor(vectors[task * chunk + at]),
                        square.sqrt(),
                    ));
                    leading[at].iter_mut().zip(coordinates).for_each(|(out, x)| *out = *x);
                },
            )?;
            Ok(measured)
        });
        let measured: Vec<_> = measured.collect::<Result<_>>()?;
        let (anchors, lengths) = measured.into_iter().flatten().unzip();
        Ok(Queries { leading, sketches, ..Queries::new(self.model, anchors, lengths) })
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
