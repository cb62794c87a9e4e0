//! Jobs that apply the rule to whole components.

use rayon::prelude::*;

use super::job::{Job, Kind, Note};
use super::worker::{Emit, Worker};
use crate::dedup::built::Comparison;
use crate::dedup::store::{Block, all};
use crate::search::ranked::Ranked;
use crate::search::self_join;
use crate::simd::dispatch;
use crate::{Hit, Metric, Result};

/// Reasoned: measuring a row against this many kept ones costs about as much as a join does for it.
const MOST_KEPT: usize = 128;
/// Components with more are joined together up to this many rows, which repay fitting axes. Reasoned.
const JOINED: usize = 1 << 14;

/// A kept row and one that it drops, by their places in a block, and their distance.
type Dropped = (u32, u32, f32);

impl Worker<'_> {
    pub(super) fn settle(self, job: &Job, emit: Emit<'_>) -> Result<()> {
        let (own, block) = (&job.selections[0], self.shelf.block(&job.selections[0])?);
        let dropped = match (self.comparison, job.kind) {
            (&Comparison::Exact { metric, seed }, _) => {
                self.of_vectors(job, &block, metric, seed)?
            }
            (Comparison::Hashed(hasher, _), Kind::Heads) => {
                let of_list = |list: &'_ Vec<u32>| {
                    Vec::from_iter(list[1..].iter().map(|&row| [list[0], row]))
                };
                let pairs = Vec::from_iter(job.lists.iter().flat_map(of_list));
                let places = Vec::from_iter(pairs.iter().map(|pair| pair.map(|at| at as usize)));
                let distances = hasher.distances(&block.items(&all(block.len()))?, &places)?;
                pairs
                    .into_iter()
                    .zip(distances)
                    .map(|([head, row], apart)| (head, row, apart))
                    .collect()
            }
            _ => {
                let order = job.lists.concat();
                let built = self.comparison.build((&block, &order), None, None, self.settings)?;
                drop(block);
                placed(&order, built.rivals(self.rule, self.settings)?).collect()
            }
        };
        let note = |(first, second, distance): Dropped| Note {
            first: own.rows[first as usize],
            second: own.rows[second as usize],
            distance,
        };
        emit(&Vec::from_iter(dropped.into_iter().map(note)));
        Ok(())
    }

    fn of_vectors(
        self,
        job: &Job,
        block: &Block,
        metric: Metric,
        seed: u64,
    ) -> Result<Vec<Dropped>> {
        let Self { settings, .. } = self;
        let radius = if job.kind == Kind::Heads { f32::INFINITY } else { settings.radius };
        let (mut dropped, mut heavy) = (Vec::new(), Vec::new());
        let measured = settings.engine.on_host(&settings.monitor, |host| {
            let of_list = |list: &Vec<u32>| {
                host.monitor.check()?;
                Ok(dispatch!(host.cpu.isa, |simd| keep_first(simd, (block, list), metric, radius)))
            };
            job.lists.par_iter().map(of_list).collect::<Result<Vec<_>>>()
        })?;
        for (list, measured) in job.lists.iter().zip(measured) {
            match measured {
                Some(own) => dropped.extend(own),
                None => heavy.push(list),
            }
        }
        while !heavy.is_empty() {
            let mut order = Vec::new();
            while let Some(list) = heavy.pop_if(|_| order.len() < JOINED) {
                order.extend(list);
            }
            let rows =
                Ranked::picked((block.values(), block.shape.dim()), Some(&order), metric, seed);
            dropped.extend(placed(&order, self_join::rivals(&rows, settings, self.rule)?.0));
        }
        Ok(dropped)
    }
}

/// The `rivals` of the rows in some `order`, whose ids are places in that.
fn placed(order: &[u32], rivals: Vec<Option<Hit>>) -> impl Iterator<Item = Dropped> {
    let both = order.iter().zip(rivals);
    both.filter_map(|(&row, rival)| rival.map(|hit| (order[hit.id as usize], row, hit.distance)))
}

/// The keep-first rule by brute force, unless too many rows of `list` are kept for that.
#[inline(always)]
fn keep_first(
    simd: impl crate::simd::Simd,
    (block, list): (&Block, &[u32]),
    metric: Metric,
    radius: f32,
) -> Option<Vec<Dropped>> {
    let (mut left, mut dropped) = (list.to_vec(), Vec::new());
    let (mut own, mut other) = (Vec::new(), Vec::new());
    for _ in 0..MOST_KEPT {
        let [first, _, ..] = left[..] else { return Some(dropped) };
        let anchor = metric.anchor(block.vector(first as usize).floats(simd, &mut own));
        let mut len = 0;
        for at in 1..left.len() {
            let distance =
                anchor.distance(block.vector(left[at] as usize).floats(simd, &mut other));
            if distance <= radius {
                dropped.push((first, left[at], distance));
            } else {
                (left[len], len) = (left[at], len + 1);
            }
        }
        left.truncate(len);
    }
    None
}
