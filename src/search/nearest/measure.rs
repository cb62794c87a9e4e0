//! Measuring the candidates of k-NN, and narrowing each query's radius by their distances.

use std::ops::Range;

use rayon::prelude::*;

use super::Nearest;
use crate::Result;
use crate::array::stretches;
use crate::cpu::refine::square;
use crate::metric::sort_key;
use crate::model::segment::Part;
use crate::monitor::lock;
use crate::simd::dispatch;
use crate::stages::Pair;

/// How many rows ahead are fetched, and how many cache lines of each. Reasoned.
const AHEAD: usize = 3;
const LINES: usize = 24;
/// Queries that one task measures. Reasoned.
const TASK: usize = 32;

impl Nearest<'_> {
    /// Calls `work` for all queries, on all threads, as part of the collect stage.
    pub(super) fn for_all(&self, work: impl Fn(Range<usize>) + Sync + Send) -> Result<()> {
        let monitor = self.searcher.backend.monitor;
        let mut watch = monitor.stopwatch();
        Vec::from_iter(stretches(0..self.best.len(), TASK)).into_par_iter().for_each(work);
        monitor.record(|stats| stats.collect.time += watch.lap());
        monitor.check()
    }

    /// Bounds each of `queries` by the distance of one candidate, from a little past its `k` best.
    pub(super) fn guess(&self, part: &Part, queries: Range<usize>) {
        let (rank, mut chosen, scratch) =
            (self.k.saturating_add(self.k / 2 + 1), Vec::new(), &mut Vec::new());
        dispatch!(self.searcher.backend.cpu.isa, |simd| {
            for query in queries {
                let mut best = lock(&self.best[query]);
                if best.candidates.len() >= self.k {
                    let rank = rank.min(best.candidates.len() - 1);
                    let row = part
                        .segment
                        .row(*best.candidates.select_nth_unstable(rank).1 as u32 as usize);
                    row.bytes.iter().step_by(64).take(LINES).for_each(|value| simd.prefetch(value));
                    chosen.push((query, best, row, rank));
                }
            }
            for (query, mut best, row, rank) in chosen {
                best.bound = self.queries.anchors[query]
                    .distance(row.floats(simd, scratch))
                    .min(best.radius);
                let outer = self.reach(query, best.bound).outer;
                best.prune(rank + 1, outer);
            }
        });
    }

    /// Measures those candidates of some `queries` that may be among their best. The queries take
    /// turns, so that the rows of one are fetched while those of another are measured.
    pub(super) fn measure(&self, part: &Part, queries: Range<usize>) {
        let (segment, scratch) = (&*part.segment, &mut Vec::new());
        let (rows, ids, dim) =
            (segment.rows.unchecked(), segment.ids.unchecked(), segment.rows.dim);
        let job = self.searcher.job(part, &self.queries);
        let mut open: Vec<_> = queries.map(|query| (query, lock(&self.best[query]))).collect();
        let (mut round, mut pairs, mut measured) = (self.k / 4 + 1, Vec::new(), 0);
        dispatch!(self.searcher.backend.cpu.isa, |simd| loop {
            open.retain_mut(|(_, best)| {
                let outer = best.outer;
                best.prune(0, outer);
                !best.candidates.is_empty()
            });
            if open.is_empty() {
                break;
            }
            pairs.clear();
            for (at, (_, best)) in open.iter_mut().enumerate() {
                // The first round fills the list. Later ones are short while they tighten the bound.
                let count = self.k.saturating_sub(best.rows.len()).max(round);
                pairs.extend(best.take(count).map(|slot| (at, slot)));
            }
            segment.check_rows(pairs.iter().map(|&(_, slot)| slot));
            for (turn, &(at, slot)) in pairs.iter().enumerate() {
                let soon = pairs.iter().take(turn + AHEAD + 1).skip(if turn == 0 {
                    0
                } else {
                    turn + AHEAD
                });
                for &(_, slot) in soon {
                    simd.prefetch(&ids[slot]);
                    rows.row(slot, dim)
                        .bytes
                        .iter()
                        .step_by(64)
                        .take(LINES)
                        .for_each(|value| simd.prefetch(value));
                }
                let ((query, best), row) =
                    (&mut open[at], rows.row(slot, dim).floats(simd, scratch));
                // Once the list is full most candidates lose, and f32 tells that sooner.
                if best.outer < f32::MAX
                    && square(simd, job, Pair::new(*query, slot), row) > best.outer
                {
                    continue;
                }
                let distance = self.queries.anchors[*query].distance(row);
                if distance <= best.radius {
                    best.rows.push((sort_key(distance), ids[slot]));
                }
            }
            for (query, best) in &mut open {
                best.keep(self.k, |radius| self.reach(*query, radius));
            }
            (measured, round) = (measured + pairs.len(), round + round / 2 + 1);
        });
        self.searcher
            .backend
            .monitor
            .record(|stats| stats.collect.operations += (measured * dim) as u64);
    }
}
