//! Scoring the centres of cells.
//!
//! ```text
//! for each query with the sketch a:
//!     for each centre c:
//!         score = a·c - |c|²/2            greatest for the nearest centre
//!     keep the best cell, or those that score within a margin of it
//! ```
//!
//! - Centres are stored as rows are, so the scan's int8 product gives `a·c`.
//! - 48 queries go through 1,024 cells at a time, so that their scores are still in cache when they
//!   are read.
//! - The best score is kept for each of 16 vector lanes, which needs no step across lanes. Those 16
//!   also tell how far the best cell stands out.
//! - Cells are kept by the margin of the best score so far, and sifted again at the end. So the
//!   scores of all cells are never stored.

use std::ops::Range;

use rayon::prelude::*;

use super::Cpu;
use super::scan::{Scan, append};
use crate::array::stretches;
use crate::model::cells::{CELL_GROUP, Centres, ScoredCell, Spread, Visit};
use crate::model::selection::Lists;
use crate::model::sketch::{BLOCK, Sketcher};
use crate::simd::{Aligned, LANES, Lanes, Simd, dispatch};
use crate::stages::Scoring;

/// Queries that one task takes: whole tiles on every instruction set.
const TASK: usize = Lists::GROUP;
/// The groups of cells that a task's queries go through before their scores are looked at. All
/// of it then stays in the second-level cache. Reasoned.
const PASS: usize = 32;

/// A query's best score so far in each lane. These are among its best 50 or so.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(crate) struct Tops(pub Lanes<i32>);

impl Tops {
    #[inline(always)]
    pub fn best(&self) -> i32 {
        self.0.into_iter().fold(i32::MIN, i32::max)
    }

    #[inline(always)]
    pub fn worst(&self) -> i32 {
        self.0.into_iter().fold(i32::MAX, i32::min)
    }

    /// A score that at least `count` cells reach, or else the lowest there is.
    #[inline(always)]
    fn reached_by(&self, count: usize) -> i32 {
        let (mut tops, mut lanes) = (self.0, LANES);
        while lanes / 2 >= count {
            lanes /= 2;
            (0..lanes).for_each(|at| tops[at] = tops[at].max(tops[at + lanes]));
        }
        if count > LANES {
            i32::MIN
        } else {
            tops[..lanes].iter().copied().fold(i32::MAX, i32::min)
        }
    }

    /// About the tenth best score.
    #[inline(always)]
    pub fn mean(&self) -> i32 {
        self.0.into_iter().map(|top| top >> LANES.ilog2()).sum()
    }
}

/// The scores of some cells for one query.
pub(crate) struct Scores<'a> {
    pub query: usize,
    /// The first cell of each of their groups.
    groups: &'a [usize],
    scores: &'a [Aligned<Lanes<i32>>],
    /// Of these and all earlier cells.
    pub tops: &'a Tops,
}

impl Scores<'_> {
    #[inline(always)]
    fn near(&self, place: usize) -> ScoredCell {
        let cell = self.groups[place / CELL_GROUP] + place % CELL_GROUP;
        ScoredCell { cell: cell as u32, score: self.scores[place / LANES].0[place % LANES] }
    }

    /// The score of `cell`, if it is among these.
    pub fn of(&self, cell: usize) -> Option<i32> {
        let group = self.groups.binary_search(&(cell - cell % CELL_GROUP)).ok()?;
        Some(self.near(group * CELL_GROUP + cell % CELL_GROUP).score)
    }

    /// The cells that score at least `least`. `places` is room to work in.
    #[inline(always)]
    fn at_least(
        &self,
        simd: impl Simd,
        least: i32,
        places: &mut [u32],
    ) -> impl Iterator<Item = ScoredCell> {
        let (mut len, mut some): (_, Lanes<u32>) = (0, std::array::from_fn(|at| at as u32));
        for scores in self.scores {
            let mask = !simd.below(&scores.0, &[0; LANES], &[least; LANES]);
            len += append(simd, &some, mask, &mut places[len..]);
            some.iter_mut().for_each(|place| *place += LANES as u32);
        }
        places[..len].iter().map(|&place| self.near(place as usize))
    }
}

/// How the cells near a query are sorted into `N` shortlists.
pub(crate) trait Shortlisting<const N: usize>: Sync {
    /// For each list in turn, the least score of a cell on it. The last must not fall as the
    /// `tops` rise.
    fn least(&self, query: usize, tops: &Tops) -> [i32; N];

    /// How many of the first of `cells` a query needs, whatever they score; none if they do not do.
    fn needed(&self, cells: &[ScoredCell]) -> Option<usize>;
}

#[derive(Clone, Copy)]
pub(crate) struct Scorer<'a> {
    scan: Scan<'a>,
    depth: usize,
    cells: usize,
    groups: &'a [usize],
    count: usize,
}

impl<'a> Scorer<'a> {
    pub fn new(Scoring { weights, centres, groups, sketches, count, .. }: Scoring<'a>) -> Self {
        let scan = Scan::of(weights, &centres.slabs, centres.count / BLOCK, sketches, count);
        Self { scan, depth: centres.depth, cells: centres.count, groups, count }
    }

    /// Calls `take` with all scores of each of `queries`, some cells at a time, and returns their
    /// tops. `held` is room to work in.
    #[inline(always)]
    fn each(
        self,
        simd: impl Simd,
        queries: Range<usize>,
        held: &mut Vec<Aligned<Lanes<i32>>>,
        mut take: impl FnMut(Scores<'_>),
    ) -> Vec<Tops> {
        // One more than needed, so that the queries' scores do not share cache sets.
        let (width, first) = (2 * PASS.min(self.groups.len()) + 1, queries.start);
        let mut tops = vec![Tops([i32::MIN; LANES]); queries.len()];
        held.resize(width * queries.len(), Aligned([0; LANES]));
        let mut products = Aligned([[[0; LANES]; 2]; TASK]);
        let products = &mut products.0[..queries.len()];
        for groups in self.groups.chunks(PASS) {
            for (at, &cell) in groups.iter().enumerate() {
                let blocks = [cell / BLOCK, cell / BLOCK + 1];
                self.scan.products(simd, self.depth, first, blocks, products);
                let biases = blocks.map(|block| self.scan.slab(self.depth, block).bias);
                let outs = held.chunks_exact_mut(width).zip(&mut tops);
                for ((held, Tops(top)), products) in outs.zip(&*products) {
                    for (side, out) in held[2 * at..][..2].iter_mut().enumerate() {
                        (out.0, *top) = simd.raise(products[side], &biases[side], top);
                    }
                }
            }
            for (query, (scores, tops)) in queries.clone().zip(held.chunks(width).zip(&tops)) {
                take(Scores { query, groups, scores: &scores[..2 * groups.len()], tops });
            }
        }
        tops
    }

    /// On this thread, the cells that each query follows. They must fit one pass.
    pub fn follow(self, cpu: Cpu, spread: Spread) -> Vec<Visit> {
        debug_assert!(self.groups.len() <= PASS);
        let (mut visits, mut held) =
            (Vec::with_capacity(self.count * spread.most.min(4)), Vec::new());
        let places = &mut [0; PASS * CELL_GROUP];
        for queries in stretches(0..self.count, TASK) {
            dispatch!(cpu.isa, |simd| self.each(
                simd,
                queries,
                &mut held,
                #[inline(always)]
                |scores| {
                    let (first, row) = (visits.len(), scores.query as u32);
                    // Each lane has a cell that scores its top, which bounds how many can be needed.
                    let least =
                        spread.least(scores.tops.best()).max(scores.tops.reached_by(spread.most));
                    for ScoredCell { cell, score } in scores.at_least(simd, least, places) {
                        visits.push(Visit { row, cell, score });
                    }
                    spread.limit(&mut visits, first);
                }
            ));
        }
        visits
    }

    /// On this thread, what `Remote::tops` gives for as many lanes as a group has cells.
    pub fn best_of_lanes(self, cpu: Cpu) -> Vec<ScoredCell> {
        let mut all = Vec::with_capacity(self.count * CELL_GROUP);
        for queries in stretches(0..self.count, TASK) {
            // For each query and each block of a group, the best scores and their groups.
            let mut best = Aligned([[[[i32::MIN; LANES]; 2]; 2]; TASK]);
            let mut products = Aligned([[[0; LANES]; 2]; TASK]);
            let products = &mut products.0[..queries.len()];
            dispatch!(cpu.isa, |simd| for &cell in self.groups {
                let blocks = [cell / BLOCK, cell / BLOCK + 1];
                self.scan.products(simd, self.depth, queries.start, blocks, products);
                let biases = blocks.map(|block| self.scan.slab(self.depth, block).bias);
                for (best, products) in best.0.iter_mut().zip(&*products) {
                    for (side, [tops, groups]) in best.iter_mut().enumerate() {
                        let (mut raised, mut moved) = (*tops, *groups);
                        for at in 0..LANES {
                            let score = products[side][at].wrapping_sub(biases[side][at]);
                            // Groups rise. A plain choice would become a masked store, which is slow.
                            moved[at] =
                                moved[at].max(if score > tops[at] { cell as i32 } else { 0 });
                            raised[at] = raised[at].max(score);
                        }
                        (*tops, *groups) = (raised, moved);
                    }
                }
            });
            for best in &best.0[..queries.len()] {
                all.extend((0..CELL_GROUP).map(|lane| {
                    let [score, group] = best[lane / LANES].map(|line| line[lane % LANES]);
                    ScoredCell { cell: (group.max(0) as usize + lane) as u32, score }
                }));
            }
        }
        all
    }

    /// Each query's tops, and all that `take(scores, out)` has put out.
    pub fn map<T: Send>(
        self,
        cpu: Cpu,
        take: impl Fn(&Scores<'_>, &mut Vec<T>) + Sync,
    ) -> (Vec<Tops>, Vec<T>) {
        let found = self.tasks(|held: &mut Vec<_>, queries| {
            let mut out = Vec::new();
            (
                dispatch!(cpu.isa, |simd| self
                    .each(simd, queries, held, |scores| take(&scores, &mut out))),
                out,
            )
        });
        let (tops, out): (Vec<_>, Vec<_>) = found.into_iter().unzip();
        (tops.concat(), out.into_iter().flatten().collect())
    }

    /// Puts each cell that is near a query on the first list that `rule` lets it on.
    pub fn shortlists<const N: usize>(self, cpu: Cpu, rule: &impl Shortlisting<N>) -> [Lists; N] {
        let found = self.tasks(|(held, near): &mut (Vec<_>, Vec<Vec<ScoredCell>>), queries| {
            let (first, places) = (queries.start, &mut [0; PASS * CELL_GROUP]);
            let mut masks = [(); N].map(|()| vec![0u64; self.cells]);
            near.resize(TASK, Vec::new());
            near.iter_mut().for_each(Vec::clear);
            dispatch!(cpu.isa, |simd| {
                let tops = self.each(
                    simd,
                    queries.clone(),
                    held,
                    #[inline(always)]
                    |scores| {
                        let least = rule.least(scores.query, scores.tops)[N - 1];
                        near[scores.query - first].extend(scores.at_least(simd, least, places));
                    },
                );
                for (at, (near, tops)) in near.iter_mut().zip(&tops).enumerate() {
                    let (mut least, mut kept) = (rule.least(first + at, tops), 0);
                    for next in 0..near.len() {
                        near[kept] = near[next];
                        kept += usize::from(near[kept].score >= least[N - 1]);
                    }
                    near.truncate(kept);
                    if rule.needed(near).is_none() {
                        self.by_falling_score(cpu, first + at, near);
                        near.truncate(rule.needed(near).unwrap_or(near.len()));
                        least[N - 1] = i32::MIN;
                    }
                    for near in near.iter() {
                        let list = least.iter().filter(|&&least| near.score < least).count();
                        masks[list][near.cell as usize] |= 1 << at;
                    }
                }
            });
            masks
        });
        let mut lists = [(); N].map(|()| Vec::new());
        for masks in found {
            lists.iter_mut().zip(masks).for_each(|(all, masks)| all.push(masks));
        }
        lists.map(Lists::new)
    }

    /// Fills `out` with every cell, the best for `query` first.
    #[cold]
    fn by_falling_score(self, cpu: Cpu, query: usize, out: &mut Vec<ScoredCell>) {
        out.clear();
        let all = |scores: Scores<'_>| {
            out.extend((0..LANES * scores.scores.len()).map(|place| scores.near(place)))
        };
        dispatch!(cpu.isa, |simd| self.each(simd, query..query + 1, &mut Vec::new(), all));
        out.sort_unstable_by_key(|near| (std::cmp::Reverse(near.score), near.cell));
    }

    /// Calls `run` on all threads, with room to work in and some of the queries.
    fn tasks<R: Default, T: Send>(
        self,
        run: impl Fn(&mut R, Range<usize>) -> T + Sync + Send,
    ) -> Vec<T> {
        Vec::from_iter(stretches(0..self.count, TASK))
            .into_par_iter()
            .map_init(R::default, run)
            .collect()
    }
}

/// The angles between the axes of some cells and those of all.
pub(crate) struct Angles {
    /// For each block of centres, its products with each of those cells.
    products: Vec<[Lanes<i32>; 1]>,
    own: Vec<usize>,
    squares: Vec<Lanes<i32>>,
}

impl Angles {
    pub fn new(cpu: Cpu, sketcher: &Sketcher, centres: &Centres, own: &[usize]) -> Self {
        let (levels, blocks) = (centres.levels(), centres.count / BLOCK);
        let mut axes = vec![bytemuck::Zeroable::zeroed(); levels * own.len()];
        for (at, cell) in own.iter().enumerate() {
            let slabs = (*centres.slabs)[cell / BLOCK..].iter().step_by(blocks);
            sketcher.stored(slabs, cell % BLOCK, |level, sketch| {
                axes[level * own.len() + at] = *sketch
            });
        }
        let scan = Scan::of(&sketcher.weights, &centres.slabs, blocks, &axes, own.len());
        let mut products = vec![[[0; LANES]]; blocks * own.len()];
        dispatch!(cpu.isa, |simd| {
            for (block, out) in products.chunks_mut(own.len()).enumerate() {
                scan.products(simd, levels, 0, [block], out);
            }
        });
        Self { products, own: own.to_vec(), squares: centres.squares.clone() }
    }

    /// No more than the angle between the axes of the `at`th own cell and of `cell`.
    pub fn between(&self, at: usize, cell: usize) -> f64 {
        let square = |cell: usize| f64::from(self.squares.as_flattened()[cell]);
        let cosine = f64::from(self.products[cell / BLOCK * self.own.len() + at][0][cell % BLOCK])
            / (square(self.own[at]) * square(cell)).sqrt();
        // A centre of no length has no axis, and gives NaN.
        if cosine < 1.0 { (cosine + 1e-12).clamp(-1.0, 1.0).acos() } else { 0.0 }
    }
}
