//! k-means on sketches, for the centres of cells.
//!
//! ```text
//! take some rows of the sample as centres
//! five times, on a growing share of the sample:
//!     give each row to its nearest centre
//!     move each centre to the mean of its rows
//! ```
//!
//! - The nearest centre comes from the score stage's int8 product, on any device.
//! - Between rounds a tiny cell hands its centre to half of a large one, which evens out the cells.
//! - All sums are of integers, so the centres are the same on any number of threads.

use rayon::prelude::*;

use crate::engine::Backend;
use crate::model::cells::Centres;
use crate::model::frame::quantile;
use crate::model::sketch::{BLOCK, LEVEL, Sketch, Sketcher, Slab};
use crate::simd::dispatch;
use crate::stages::Scoring;
use crate::{Result, array};

/// The shares of the sample that Lloyd's rounds see. Early rounds move centres far, and need few
/// points to do so.
const ROUNDS: [f64; 5] = [0.2, 0.3, 0.4, 0.6, 1.0];
/// A cell this many times smaller than the mean gives its centre to half of a large one.
const SMALL: usize = 4;
/// The length of spherical centres as a share of the rows', which leaves their bytes room.
const CENTRE_LENGTH: f64 = 0.7;
/// The chunks that go to a device together.
const CHUNKS_A_TRIP: usize = 64;
/// The bins into which the rows of a cell are sorted along its axis.
pub(crate) const BINS: usize = 64;

/// Some sketches, level after level.
pub(crate) struct Chunk {
    pub sketches: Vec<Sketch>,
    pub len: usize,
}

/// The sketch of `row` among `len`, level by level.
fn levels_of(sketches: &[Sketch], len: usize, row: usize) -> impl Iterator<Item = &Sketch> {
    sketches[row..].iter().step_by(len)
}

/// Centres in the making, or ready to sort rows into their cells.
pub(crate) struct Clustering {
    pub centres: Centres,
    /// The same centres as queries take them, centre after centre.
    axes: Vec<Sketch>,
    /// For each cell, the product with its axis at bin 0, and the bins for each unit of it.
    scales: Vec<[f32; 2]>,
}

/// The settings of one run.
#[derive(Clone, Copy)]
pub(crate) struct KMeans<'a> {
    pub sketcher: &'a Sketcher,
    pub backend: Backend<'a>,
    pub count: usize,
    /// The levels on which the nearest centre is chosen.
    pub depth: usize,
    /// Whether all centres get one length. In many dimensions short centres otherwise draw in
    /// all rows that have no close one.
    pub spherical: bool,
}

type Mean = Vec<[f32; LEVEL]>;

impl KMeans<'_> {
    /// Fits to a `sample` in random order, which has at least one row.
    pub fn fit(self, sample: &[Chunk]) -> Result<Clustering> {
        let rows: Vec<(&Chunk, usize)> =
            sample.iter().flat_map(|chunk| (0..chunk.len).map(move |row| (chunk, row))).collect();
        let sketch = |at: usize| levels_of(&rows[at].0.sketches, rows[at].0.len, rows[at].1);
        let mean = |members: &[u32]| {
            let mut sums = vec![[0i32; LEVEL]; sketch(0).count()];
            for &member in members {
                for (sums, level) in sums.iter_mut().zip(sketch(member as usize)) {
                    let bytes = level.words.as_flattened();
                    sums.iter_mut().zip(bytes).for_each(|(sum, &byte)| *sum += i32::from(byte));
                }
            }
            let by = (members.len().max(1) as f32).recip();
            sums.into_iter().map(|sums| sums.map(|sum| sum as f32 * by)).collect::<Mean>()
        };
        // From the end of the sample, which the first rounds do not see.
        let last = |at: usize| mean(&[(rows.len() - 1 - at % rows.len()) as u32]);
        let mut means: Vec<Mean> = (0..self.count).map(last).collect();
        let length =
            CENTRE_LENGTH * quantile(means.iter().map(|mean| self.length(mean)).collect(), 0.5);

        let mut members = Vec::new();
        for (round, share) in ROUNDS.into_iter().enumerate() {
            let seen = &sample[..(share * sample.len() as f64).ceil() as usize];
            members = self.members(&self.clustering(&means, length)?, seen)?;
            if round + 1 < ROUNDS.len() {
                rebalance(&mut members);
            }
            (means.par_iter_mut().zip(&members))
                .filter(|(_, members)| !members.is_empty())
                .for_each(|(out, members)| *out = mean(members));
        }
        let mut clustering = self.clustering(&means, length)?;
        let scale = |(cell, members): (usize, &Vec<u32>)| {
            let along =
                |&at: &u32| clustering.along(&self.sketcher.weights, cell, sketch(at as usize));
            let (least, most) = members
                .iter()
                .map(along)
                .fold((f32::MAX, f32::MIN), |ends, x| (ends.0.min(x), ends.1.max(x)));
            // The sample's rows helped to make the axis, so others lie further back on it.
            let width = (most - least).max(1.0);
            [least - width / 2.0, BINS as f32 / (1.75 * width)]
        };
        clustering.scales = members.par_iter().enumerate().map(scale).collect();
        Ok(clustering)
    }

    fn length(self, mean: &Mean) -> f64 {
        let levels = mean.iter().zip(&self.sketcher.weights).take(self.depth);
        let square = |(level, &weight): (&[f32; LEVEL], &i32)| {
            f64::from(weight) * f64::from(level.iter().map(|x| x * x).sum::<f32>())
        };
        levels.map(square).sum::<f64>().sqrt()
    }

    fn clustering(self, means: &[Mean], length: f64) -> Result<Clustering> {
        let axis = |mean: &Mean| {
            let by = if self.spherical { length / self.length(mean).max(1e-3) } else { 1.0 };
            self.sketcher.centre(mean, by as f32)
        };
        let axes: Vec<Sketch> = means.par_iter().flat_map_iter(axis).collect();
        let (levels, blocks) = (means[0].len(), self.count / BLOCK);
        let mut slabs: Vec<Slab> = array::zeroed(levels * blocks)?;
        for (at, sketch) in axes.iter().enumerate() {
            let (cell, level) = (at / levels, at % levels);
            slabs[level * blocks + cell / BLOCK].set(cell % BLOCK, sketch);
        }
        let centres = Centres::new(self.count, self.depth, slabs.into(), &self.sketcher.weights);
        Ok(Clustering { centres, axes, scales: Vec::new() })
    }

    /// For each cell, the positions of its rows in `sample`.
    fn members(self, clustering: &Clustering, sample: &[Chunk]) -> Result<Vec<Vec<u32>>> {
        let (backend, weights) = (self.backend, &self.sketcher.weights);
        let nearest = |chunks: &[Chunk]| {
            backend.monitor.check()?;
            if let [chunk] = chunks {
                return clustering.nearest(backend, weights, &chunk.sketches, chunk.len);
            }
            let level =
                |level| chunks.iter().map(move |at| &at.sketches[level * at.len..][..at.len]);
            let sketches = Vec::from_iter((0..self.depth).flat_map(level)).concat();
            clustering.nearest(backend, weights, &sketches, sketches.len() / self.depth)
        };
        let together = if backend.stages.remote().is_some() { CHUNKS_A_TRIP } else { 1 };
        let cells: Vec<Vec<u32>> =
            sample.par_chunks(together).map(nearest).collect::<Result<_>>()?;
        let mut members = vec![Vec::new(); self.count];
        (0..).zip(cells.iter().flatten()).for_each(|(at, &cell)| members[cell as usize].push(at));
        Ok(members)
    }
}

/// Gives the smallest cells half of the members of the largest. The halves are random, and the
/// next round pulls them apart.
fn rebalance(members: &mut [Vec<u32>]) {
    let mean = members.iter().map(Vec::len).sum::<usize>().div_ceil(members.len());
    let mut order: Vec<usize> = (0..members.len()).collect();
    order.sort_by_key(|&cell| members[cell].len());
    for (&small, &large) in order.iter().zip(order.iter().rev()) {
        let (few, many) = (members[small].len(), members[large].len());
        if few * SMALL > mean || many < 2 * mean {
            break;
        }
        members[small] = members[large].split_off(many / 2);
    }
}

impl Clustering {
    /// The centre of `cell`, level by level.
    pub fn axis(&self, cell: usize) -> &[Sketch] {
        let levels = self.centres.levels();
        &self.axes[cell * levels..][..levels]
    }

    /// The product of a sketch with the centre of `cell`.
    #[inline(always)]
    fn along<'s>(
        &self,
        weights: &[i32],
        cell: usize,
        sketch: impl Iterator<Item = &'s Sketch>,
    ) -> f32 {
        let mut sum = 0;
        for ((a, b), weight) in self.axis(cell).iter().zip(sketch).zip(weights) {
            sum += weight * a.product(b);
        }
        sum as f32
    }

    /// The cell of each of `len` sketches.
    fn nearest(
        &self,
        backend: Backend<'_>,
        weights: &[i32],
        sketches: &[Sketch],
        len: usize,
    ) -> Result<Vec<u32>> {
        let (centres, groups) = (&self.centres, &Vec::from_iter(self.centres.groups()));
        backend.stages.assign(Scoring { weights, centres, groups, sketches, count: len })
    }

    /// What each of `len` sketches is sorted by: its cell times [`BINS`], plus its bin there.
    pub fn keys(
        &self,
        backend: Backend<'_>,
        weights: &[i32],
        sketches: &[Sketch],
        len: usize,
    ) -> Result<Vec<u32>> {
        let mut keys = self.nearest(backend, weights, sketches, len)?;
        dispatch!(backend.cpu.isa, |_simd| {
            for (row, key) in keys.iter_mut().enumerate() {
                let (cell, [least, by]) = (*key as usize, self.scales[*key as usize]);
                let bin = (self.along(weights, cell, levels_of(sketches, len, row)) - least) * by;
                *key = (cell * BINS + (bin as usize).min(BINS - 1)) as u32;
            }
        });
        Ok(keys)
    }
}
