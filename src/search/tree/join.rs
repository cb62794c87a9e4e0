//! All pairs of some rows, leaf against leaf.
//!
//! ```text
//! for each row, in order of id:
//!     search the trees within the radius, and keep the hits with a higher id
//! ```
//!
//! - In that order every step would wait for memory. So rows go in the order of the leaves, and
//!   their lists are put in order of id afterwards.
//! - The 16 rows of a leaf go down the tree once, as the box around them.
//! - At each leaf that they come to, one test of all 16 against its box leaves out those too far
//!   away.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};

use rayon::prelude::*;

use super::squares::{Squares, rough};
use super::walk::{Walk, ranked};
use super::{Tree, Trees};
use crate::engine::Backend;
use crate::metric::IN_TURN;
use crate::model::segment::lanes_of;
use crate::search::corpus::Corpus;
use crate::simd::{LANES, Lanes, Simd, dispatch};
use crate::{Error, Hits, Result, array};

/// The leaves of one task, and the rows whose lists one task puts in order. Reasoned.
const LEAVES: usize = 128;
const ROWS: usize = 4096;
/// How many lists ahead are fetched. Reasoned.
const AHEAD: usize = 8;

/// A rank as an i32 that sorts as ranks do. It leaves `i32::MIN` for rows that are not live.
fn signed(rank: usize) -> i32 {
    (rank as u32 + 1).cast_signed() ^ i32::MIN
}

pub(crate) struct TreeJoin {
    trees: Trees,
    corpus: Corpus,
    radius: f32,
    /// For each tree and leaf, the [`signed`] rank of each row's id among all live ones.
    ranks: Vec<Vec<Lanes<i32>>>,
}

/// One thread's scratch space.
struct Lists<'a> {
    walk: Walk<'a>,
    found: Lanes<Vec<u128>>,
}

impl TreeJoin {
    /// `by_slot` has the ranks of the rows of each part.
    pub fn new(trees: &Trees, corpus: &Corpus, radius: f32, by_slot: &[Vec<u32>]) -> Result<Self> {
        let of_tree = |(number, tree): (usize, &std::sync::Arc<Tree>)| {
            let (part, mut ranks) =
                (&corpus.parts[number], array::zeroed::<Lanes<i32>>(tree.slots.len() / LANES)?);
            let each = ranks.as_flattened_mut().par_iter_mut().zip(&tree.slots).enumerate();
            each.with_min_len(ROWS).for_each(|(position, (rank, &slot))| {
                let is_live = position < tree.positions.len() && part.has(slot as usize);
                *rank = if is_live {
                    signed(by_slot[number][slot as usize] as usize)
                } else {
                    i32::MIN
                };
            });
            Ok(ranks)
        };
        let ranks = trees.0.iter().enumerate().map(of_tree).collect::<Result<_>>()?;
        Ok(Self { trees: trees.clone(), corpus: corpus.clone(), radius, ranks })
    }

    /// For each of the ranks `rows`, the ranks of its later neighbours; `TooManyHits` as soon as there
    /// are more than `limit`.
    pub fn pairs(&self, backend: Backend<'_>, rows: Range<usize>, limit: usize) -> Result<Hits> {
        let (monitor, parts) = (backend.monitor, self.trees.with_live(&self.corpus));
        let (mut watch, total, done) =
            (monitor.stopwatch(), AtomicUsize::new(0), AtomicUsize::new(rows.start));
        let stretches = |(tree, ranks): (usize, &Vec<_>)| {
            array::stretches(0..ranks.len(), LEAVES).map(move |leaves| (tree, leaves))
        };
        let tasks = Vec::from_iter(self.ranks.iter().enumerate().flat_map(stretches));
        // For each row: its task, its list there, and the length of that.
        let places: Vec<AtomicU64> = rows.clone().into_par_iter().map(|_| 0.into()).collect();
        let task = |lists: &mut Lists<'_>,
                    (number, (tree, leaves)): (usize, &(usize, Range<usize>))| {
            let mut hits = Hits::default();
            for leaf in leaves.clone() {
                monitor.check()?;
                let (ranks, before) = (&self.ranks[*tree][leaf], hits.ids.len());
                let lanes = dispatch!(backend.cpu.isa, |simd| self.search(
                    simd,
                    lists,
                    (*tree, leaf),
                    &rows
                ));
                for lane in lanes_of(lanes) {
                    let place = (number * LEAVES * LANES + hits.len()) as u64;
                    let row = ranks[lane].abs_diff(signed(rows.start)) as usize;
                    places[row].store(place << 32 | lists.found[lane].len() as u64, Relaxed);
                    std::mem::swap(&mut lists.walk.found, &mut lists.found[lane]);
                    lists.walk.push_sorted(&mut hits)?;
                }
                lists.walk.count(hits.ids.len() - before, &total, limit)?;
            }
            monitor.record(|stats| lists.walk.report(stats));
            monitor.report(done.fetch_add(hits.len(), Relaxed) + hits.len(), self.corpus.len());
            Ok(hits)
        };
        let lists = || Lists {
            walk: Walk::new(self.corpus.metric().space(), &parts),
            found: Default::default(),
        };
        let found: Vec<Hits> =
            tasks.par_iter().enumerate().map_init(lists, task).collect::<Result<_>>()?;
        let scan = watch.lap();
        if found.iter().map(|hits| hits.ids.len()).sum::<usize>() > limit {
            return Err(Error::TooManyHits { limit });
        }
        let hits = in_order(backend, &found, &places)?;
        monitor.record(|stats| {
            stats.device = backend.stages.name();
            stats.project.survivors += (rows.len() * (self.corpus.len() - rows.start)) as u64;
            stats.scan.time += scan;
            stats.collect.add(watch.lap(), hits.ids.len() as u64);
        });
        monitor.check().map(|()| hits)
    }

    /// Fills the lists of those rows of a leaf whose rank is in `rows`, and returns their lanes.
    #[inline(always)]
    fn search(
        &self,
        simd: impl Simd,
        lists: &mut Lists<'_>,
        (own, leaf): (usize, usize),
        rows: &Range<usize>,
    ) -> u16 {
        let (Lists { walk, found }, ranks) = (lists, &self.ranks[own][leaf]);
        let before = |rank: usize| simd.below(ranks, &[0; LANES], &[signed(rank); LANES]);
        let lanes = before(rows.end) & !before(rows.start);
        if lanes == 0 {
            return 0;
        }
        let (space, dim) = (self.corpus.metric().space(), self.trees.0[own].dim);
        let (mut points, mut from, mut to) =
            ([[0.0; LANES]; IN_TURN], [f64::MAX; IN_TURN], [f64::MIN; IN_TURN]);
        for (axis, coordinates) in self.trees.0[own].coordinates(leaf).enumerate() {
            points[axis] = coordinates;
            for x in lanes_of(lanes).map(|lane| coordinates[lane]) {
                (from[axis], to[axis]) = (from[axis].min(x), to[axis].max(x));
            }
        }
        let (points, limit) = (&points[..dim], rough(space.square_above(self.radius)));
        for ((tree, live), others) in walk.parts.iter().zip(&self.ranks) {
            tree.leaves_near(simd, ([&from[..dim], &to[..dim]], limit), live, &mut walk.nodes);
            for other in walk.nodes[0].iter().map(|&other| other as usize) {
                for lane in
                    lanes_of(lanes & Squares::of_points(tree, other, points).within(simd, limit))
                {
                    let later = simd.below(&[ranks[lane]; LANES], &[0; LANES], &others[other]);
                    let squares =
                        Squares::of_rows(tree, other, points.iter().map(|axis| axis[lane]));
                    let near = squares.within(simd, limit) & later;
                    walk.work.note(later, near, dim);
                    for row in lanes_of(near) {
                        let distance = space.of_square(squares.exact[row]);
                        if distance <= self.radius {
                            let rank = others[other][row].abs_diff(signed(0));
                            found[lane].push(ranked(distance.to_bits(), rank.into()));
                        }
                    }
                }
            }
        }
        lanes
    }
}

/// The lists that the tasks have `found`, in the order of their `places`.
fn in_order(backend: Backend<'_>, found: &[Hits], places: &[AtomicU64]) -> Result<Hits> {
    let mut offsets = array::zeroed::<usize>(places.len() + 1)?;
    for (row, place) in places.iter().enumerate() {
        offsets[row + 1] = offsets[row] + place.load(Relaxed) as u32 as usize;
    }
    let total = offsets[places.len()];
    let (mut ids, mut distances) = (array::zeroed::<u64>(total)?, array::zeroed::<f32>(total)?);
    let (mut left, mut shares) = ((&mut ids[..], &mut distances[..]), Vec::new());
    for rows in array::stretches(0..places.len(), ROWS) {
        let count = offsets[rows.end] - offsets[rows.start];
        let (ids, distances) = (left.0.split_at_mut(count), left.1.split_at_mut(count));
        shares.push((&places[rows], ids.0, distances.0));
        left = (ids.1, distances.1);
    }
    shares.into_par_iter().for_each(|(places, ids, distances)| {
        let list = |place: &AtomicU64| {
            let (list, len) =
                ((place.load(Relaxed) >> 32) as usize, place.load(Relaxed) as u32 as usize);
            let hits = &found[list / (LEAVES * LANES)];
            (len > 0).then(|| (hits, hits.offsets[list % (LEAVES * LANES)], len))
        };
        let (lists, mut at) = (Vec::from_iter(places.iter().filter_map(list)), 0);
        dispatch!(backend.cpu.isa, |simd| {
            for (turn, &(hits, start, len)) in lists.iter().enumerate() {
                if let Some(&(hits, start, _)) = lists.get(turn + AHEAD) {
                    simd.prefetch(&hits.ids[start]);
                    simd.prefetch(&hits.distances[start]);
                }
                ids[at..at + len].copy_from_slice(&hits.ids[start..start + len]);
                distances[at..at + len].copy_from_slice(&hits.distances[start..start + len]);
                at += len;
            }
        });
    });
    Ok(Hits::new(offsets, ids, distances))
}
