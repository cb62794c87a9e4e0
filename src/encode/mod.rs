//! Turning the user's vectors into codes, sketches and segments, on either back end.

pub(crate) mod assemble;

use std::ops::Range;

use bytemuck::Zeroable;
use rayon::prelude::*;

use crate::cpu::simd::dispatch;
use crate::engine::Backend;
use crate::metric::squared_norm;
use crate::model::Model;
use crate::model::queries::Queries;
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

    /// Prepares queries for refinement alone.
    pub fn unsketched<'v>(self, vectors: Vec<&'v [f32]>) -> Result<Queries<'v>> {
        let lengths = self.map(
            vectors.len(),
            |at| vectors[at],
            1,
            |points| {
                Ok(points
                    .chunks_exact(self.model.dim())
                    .map(|point| squared_norm(point).sqrt())
                    .collect())
            },
        )?;
        let (leading, sketches, reaches) = Default::default();
        Ok(Queries { vectors, lengths, leading, sketches, reaches })
    }

    /// Prepares queries for a scan of `depth` levels.
    pub fn sketched<'v>(self, vectors: Vec<&'v [f32]>, depth: usize) -> Result<Queries<'v>> {
        let (count, chunk) = (vectors.len(), self.chunk());
        let mut sketches = vec![Sketch::zeroed(); depth * count];
        let (mut lengths, mut leading) = (vec![0.0; count], vec![[0.0; MAX_BITS]; count]);
        (by_chunk(&mut sketches, count, chunk).into_par_iter())
            .zip(lengths.par_chunks_mut(chunk).zip(leading.par_chunks_mut(chunk)))
            .enumerate()
            .try_for_each(|(task, (mut levels, (lengths, leading)))| {
                self.sketch(
                    task * chunk..task * chunk + lengths.len(),
                    &|at| vectors[at],
                    depth,
                    |at, level, sketch| levels[level][at] = *sketch,
                    |at, square, coordinates| {
                        lengths[at] = square.sqrt();
                        leading[at].iter_mut().zip(coordinates).for_each(|(out, x)| *out = *x);
                    },
                )
            })?;
        Ok(Queries { vectors, lengths, leading, sketches, reaches: Vec::new() })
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
