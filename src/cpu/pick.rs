//! Picking scattered rows from a table of sketches. Each is asked for a little before it is needed.

use crate::model::sketch::Sketch;
use crate::model::table::Table;
use crate::simd::Simd;

/// How many rows ahead are fetched: about as many cache lines as a core can wait for at once. Reasoned.
const AHEAD: usize = 6;

impl Table {
    /// Calls `put(position, level, sketch)` for the first `depth` levels of each of `rows`.
    #[inline(always)]
    pub fn pick(
        &self,
        simd: impl Simd,
        rows: &[u32],
        depth: usize,
        mut put: impl FnMut(usize, usize, &Sketch),
    ) {
        let all = self.sketches.unchecked();
        let levels = |row: u32| &all[row as usize * self.levels..][..depth];
        rows.iter().take(AHEAD).flat_map(|&row| levels(row)).for_each(|at| simd.prefetch(at));
        for (at, &row) in rows.iter().enumerate() {
            if let Some(&soon) = rows.get(at + AHEAD) {
                levels(soon).iter().for_each(|level| simd.prefetch(level));
            }
            for (level, sketch) in levels(row).iter().enumerate() {
                put(at, level, sketch);
            }
        }
    }

    /// The first `depth` levels of `rows` as queries, which come level after level. `room` only grows.
    #[inline(always)]
    pub fn queries<'r>(
        &self,
        simd: impl Simd,
        rows: &[u32],
        depth: usize,
        room: &'r mut Vec<Sketch>,
    ) -> &'r mut [Sketch] {
        room.resize(room.len().max(depth * rows.len()), bytemuck::Zeroable::zeroed());
        self.pick(
            simd,
            rows,
            depth,
            #[inline(always)]
            |at, level, sketch| room[level * rows.len() + at] = *sketch,
        );
        &mut room[..depth * rows.len()]
    }
}
