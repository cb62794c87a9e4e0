//! Each row's home among all cells, and the cell of its [second copy](crate::model::second).
//!
//! ```text
//! for each row x:
//!     score all centres on the first levels, and keep the best of each lane
//!     its home h is the nearest of those on all levels
//!     its second cell c has the least |x - c|² + weight * ((x - c)·(x - h))² / |x - h|²
//! ```
//!
//! The last line is the loss of Sun, Simcha, Dopson, Guo and Kumar, "SOAR: Improved Indexing for
//! Approximate Nearest Neighbor Search".

use rayon::prelude::*;

use super::kmeans::{ROWS_A_CALL, on_device};
use super::tree::DEPTH;
use crate::Result;
use crate::cpu::cells::Scorer;
use crate::engine::Backend;
use crate::model::cells::{CELL_GROUP, Centres, ScoredCell, Spread};
use crate::model::sketch::{LEVEL, Sketch, weighted_product};
use crate::model::table::Table;
use crate::simd::{Simd, dispatch};
use crate::stages::{Following, Scoring};

/// What a second cell pays for an offset along that of the home. On the benchmark's text embeddings, 2
/// and 4 are level, and 8 is up to a tenth slower.
const ALIGNED: f32 = 2.0;

/// The rows of one call on a device, where they repay the trip. Reasoned.
const ROWS_A_TRIP: usize = 16_384;

type Level = [i8; LEVEL];

/// A row's cells. Without a second copy both are its home.
#[derive(Clone, Copy)]
pub(super) struct Placing {
    pub home: u16,
    pub second: u16,
}

/// Centres in the two forms that placing reads.
pub(super) struct Placer {
    shallow: Centres,
    weights: Vec<i32>,
    /// Centre after centre, its levels; none if there is no second copy.
    bytes: Vec<Level>,
    squares: Vec<i32>,
}

impl Placer {
    /// For a second copy, `centres` are compared on all their levels. They fill whole groups.
    pub fn new(centres: &[Vec<Sketch>], weights: &[i32], is_copied: bool) -> Result<Self> {
        let (levels, depth) = (centres[0].len(), centres[0].len().min(DEPTH));
        let levels_of = centres.iter().flatten().filter(|_| is_copied);
        Ok(Self {
            shallow: Centres::of(centres, depth, depth, weights)?,
            weights: weights.to_vec(),
            bytes: levels_of.map(|level| bytemuck::cast(level.words)).collect(),
            squares: centres.iter().map(|centre| centre[levels - 1].square).collect(),
        })
    }

    pub fn is_copied(&self) -> bool {
        !self.bytes.is_empty()
    }

    pub fn place(&self, backend: Backend<'_>, table: &Table) -> Result<Vec<Placing>> {
        let (centres, weights) = (&self.shallow, &self.weights[..]);
        let (groups, rows) = (&Vec::from_iter(centres.groups()), table.rows());
        // A device finds a home alone from the sketches that it has.
        let root = Following {
            centres,
            rows: &rows,
            spread: Spread::BEST,
            wants_members: false,
            wants_best: true,
        };
        if !self.is_copied()
            && let Some(all) = on_device((backend, weights), table, &[root])?
        {
            let homes = all.iter().flat_map(|root| &root.best).map(|best| best.cell as u16);
            return Ok(homes.map(|home| Placing { home, second: home }).collect());
        }
        let some = |room: &mut Vec<Sketch>, rows: &[u32]| {
            backend.monitor.check()?;
            let sketches =
                &*dispatch!(backend.cpu.isa, |simd| table.queries(simd, rows, centres.depth, room));
            let scoring =
                Scoring { weights, centres, groups, sketches, count: rows.len(), stored: None };
            let tops = match backend.stages.remote() {
                Some(remote) => remote.tops(scoring, CELL_GROUP)?,
                None => Scorer::new(scoring).best_of_lanes(backend.cpu),
            };
            let mut placed = Vec::with_capacity(rows.len());
            dispatch!(backend.cpu.isa, |simd| {
                let wide = &mut vec![[0; LEVEL]; self.bytes.len() / self.squares.len()];
                for (&row, near) in rows.iter().zip(tops.as_chunks().0) {
                    placed.push(self.among(simd, table.row(row), near, wide));
                }
            });
            Ok(placed)
        };
        let together = if backend.stages.remote().is_some() { ROWS_A_TRIP } else { ROWS_A_CALL };
        let placed = rows.par_chunks(together).map_init(Vec::new, some);
        Ok(placed.collect::<Result<Vec<_>>>()?.concat())
    }

    /// `wide` is room for one centre.
    #[inline(always)]
    fn among(
        &self,
        simd: impl Simd,
        row: &[Sketch],
        near: &[ScoredCell; CELL_GROUP],
        wide: &mut [[i16; LEVEL]],
    ) -> Placing {
        let levels = wide.len();
        if levels == 0 {
            let best = near.iter().min_by_key(|at| (std::cmp::Reverse(at.score), at.cell));
            let home = best.map_or(0, |at| at.cell as u16);
            return Placing { home, second: home };
        }
        let centre = |lane: usize| &self.bytes[near[lane].cell as usize * levels..][..levels];
        for lane in 0..CELL_GROUP {
            centre(lane).iter().step_by(2).for_each(|level| simd.prefetch(level));
        }
        let tail = i32::from(row[levels - 1].tail_reach[0]);
        let square = (row[levels - 1].square - tail * tail) as f32;
        self.widen(row.iter().map(|level| bytemuck::cast_ref(&level.words)), wide);
        let (mut products, mut squares) = ([0.0; CELL_GROUP], [0.0; CELL_GROUP]);
        for lane in 0..CELL_GROUP {
            products[lane] = weighted_product(wide, centre(lane));
            let own = self.squares[near[lane].cell as usize] as f32;
            squares[lane] = square - 2.0 * products[lane] + own;
        }
        let home = least(&squares);
        self.widen(centre(home).iter(), wide);
        let (mut losses, by) = ([0.0; CELL_GROUP], ALIGNED / squares[home].max(1.0));
        for lane in 0..CELL_GROUP {
            let along =
                square - products[home] - products[lane] + weighted_product(wide, centre(lane));
            losses[lane] = squares[lane] + by * along * along;
        }
        losses[home] = f32::INFINITY;
        Placing { home: near[home].cell as u16, second: near[least(&losses)].cell as u16 }
    }

    /// Each level times its weight.
    #[inline(always)]
    fn widen<'l>(&self, levels: impl Iterator<Item = &'l Level>, out: &mut [[i16; LEVEL]]) {
        for ((out, level), &weight) in out.iter_mut().zip(levels).zip(&self.weights) {
            for at in 0..LEVEL {
                out[at] = i16::from(level[at]) * weight as i16;
            }
        }
    }
}

/// The first position of the least value.
#[inline(always)]
fn least(values: &[f32; CELL_GROUP]) -> usize {
    (1..CELL_GROUP).fold(0, |best, at| if values[at] < values[best] { at } else { best })
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::encode::Encoder;
    use crate::model::Model;
    use crate::storage::Values;
    use crate::{Engine, Metric, Monitor};

    #[test]
    fn the_home_is_the_nearest_cell_and_the_second_has_the_least_loss() {
        let mut random = crate::model::random(1);
        let values = Vec::from_iter((0..64 * 1000).map(|_| random.random_range(-1.0..1.0)));
        let model = Model::fit(Metric::L2, 64, &Vec::from_iter(values.chunks(64)), 1000, 0);
        let sketcher = &model.sketcher;
        let point = |levels: &[Sketch]| {
            let both = levels.iter().zip(&sketcher.weights);
            Vec::from_iter(both.flat_map(|(level, &weight)| {
                let bytes = level.words.into_iter().flatten();
                bytes.map(move |byte| f64::from(byte) * f64::from(weight).sqrt())
            }))
        };
        let check = |backend: Backend<'_>| {
            let row = |at| Values::from(&values[..]).row(at, 64);
            let table = &Encoder { model: &model, backend }.table(1000, row, (2, None), |_| {})?;
            // In a single group, every cell is the best of its lane.
            for (cells, is_copied) in [(96, false), (32, true)] {
                let bytes = |at: &Sketch| bytemuck::cast::<_, Level>(at.words).map(f32::from);
                let centre =
                    |at| sketcher.centre(&Vec::from_iter(table.row(at).iter().map(bytes)), 0.5);
                let centres = Vec::from_iter((0..cells).map(centre));
                let placed =
                    Placer::new(&centres, &sketcher.weights, is_copied)?.place(backend, table)?;
                for (row, Placing { home, second }) in (0..).zip(placed) {
                    let (x, home, second) = (point(table.row(row)), home.into(), second.into());
                    let offset = |cell: usize| {
                        Vec::from_iter(x.iter().zip(point(&centres[cell])).map(|(x, c)| x - c))
                    };
                    let product = |a, b| offset(a).iter().zip(offset(b)).map(|(a, b)| a * b).sum();
                    let square = |cell| -> f64 { product(cell, cell) };
                    let loss =
                        |cell| square(cell) + 2.0 * product(cell, home).powi(2) / square(home);
                    for other in (0..cells as usize).filter(|&cell| cell != home) {
                        assert!(square(home) <= square(other) + 2.0);
                        assert!(!is_copied || loss(second) <= loss(other) * 1.0001);
                    }
                    assert_eq!(second != home, is_copied);
                }
            }
            Ok(())
        };
        Engine::default().on_host(&Monitor::new(), check).unwrap();
    }
}
