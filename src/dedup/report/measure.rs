//! How much each radius would remove, and the pairs that show what it means.

use std::collections::BTreeMap;

use crate::dedup::finder::Finder;
use crate::hashing::Distance;
use crate::metric::sort_key;
use crate::{Result, Verdict, Verdicts};

/// Up to so many rows are all searched for. Of more, so many are drawn.
pub const SAMPLE: usize = 4000;
/// A row's nearest earlier row is looked for among so many of its nearest.
const NEIGHBOURS: usize = 64;
/// The steps of the curve.
const STEPS: usize = 40;
/// So many pairs are shown on each side of the radius, so many groups, and so many rows of each.
const PAIRS: usize = 10;
const GROUPS: usize = 8;
const MEMBERS: usize = 4;

/// A row, the one that it gives way to, and their distance.
#[derive(Clone, Copy)]
pub struct Pair {
    pub row: u64,
    pub rival: u64,
    pub distance: f32,
}

pub struct Group {
    pub rival: u64,
    pub dropped: usize,
    /// Some of those, from the nearest to the farthest.
    pub members: Vec<Pair>,
}

pub struct Findings {
    /// The share of all rows that goes, at rising radii.
    pub curve: Vec<(f32, f64)>,
    pub is_sampled: bool,
    pub inside: Vec<Pair>,
    /// Without a radius, these are spread over the curve.
    pub outside: Vec<Pair>,
    /// How many kept rows have taken so many others.
    pub sizes: BTreeMap<usize, usize>,
    pub largest: Vec<Group>,
}

/// Up to `count` of `items`, evenly spread, with the first and the last.
fn spread<T: Copy>(items: &[T], count: usize) -> Vec<T> {
    let count = count.min(items.len());
    (0..count).map(|at| items[at * (items.len() - 1) / (count - 1).max(1)]).collect()
}

/// One of so many `turns` from each of [`SAMPLE`] stretches, at places that follow no period of the data.
fn sample(turns: usize) -> Vec<usize> {
    let count = turns.min(SAMPLE);
    let draw = |at: usize| {
        let (start, end) = (at * turns / count, (at + 1) * turns / count);
        start + twox_hash::XxHash3_64::oneshot(&(at as u64).to_le_bytes()) as usize % (end - start)
    };
    (0..count).map(draw).collect()
}

/// The ends of a curve whose radii may be negative: they take in all `pairs`, and the `radius`.
fn signed_span(pairs: &[Pair], radius: f32) -> (f32, f32) {
    let all = || pairs.iter().map(|pair| pair.distance).chain([radius]).filter(|at| at.is_finite());
    let least = all().reduce(f32::min).unwrap_or(0.0);
    let most = all().reduce(f32::max).filter(|&most| most > least);
    (least, most.unwrap_or(least + least.abs().max(1.0)).min(f32::MAX))
}

pub(super) struct Question<'a> {
    /// For the other set, or else for the data, and the radius up to which it is good.
    pub finder: Finder<'a>,
    pub widest: f32,
    pub outcome: Option<(f32, &'a Verdicts)>,
}

impl Question<'_> {
    /// The rows that have some `turns`, each with the nearest that could replace it, by rising distance.
    fn rivals(&self, turns: &[usize]) -> Result<Vec<Pair>> {
        let (loaded, searched) = (self.finder.loaded, self.finder.loaded.searched());
        let k = if loaded.other.is_some() { 1 } else { NEIGHBOURS };
        let nearest = self.finder.nearest(turns, k, self.widest)?;
        let pair = |(&own, near): (&usize, Vec<(f32, usize)>)| {
            let (distance, turn) =
                near.into_iter().find(|&(_, turn)| loaded.other.is_some() || turn < own)?;
            Some(Pair { row: loaded.data.id(own), rival: searched.id(turn), distance })
        };
        let mut pairs = Vec::from_iter(turns.iter().zip(nearest).filter_map(pair));
        pairs.retain(|pair| pair.distance.is_finite());
        pairs.sort_by(|a, b| a.distance.total_cmp(&b.distance));
        Ok(pairs)
    }

    pub fn answer(&self) -> Result<Findings> {
        let (Self { finder, .. }, loaded) = (self, self.finder.loaded);
        let (turns, rows) = (loaded.data.order.len(), loaded.data.len.max(1) as f64);
        let is_signed = loaded.request.distance() == Distance::Dot;
        let least = if is_signed { f32::NEG_INFINITY } else { 0.0 };
        let (drawn, radius) = (sample(turns), self.outcome.map_or(least, |outcome| outcome.0));
        let (pairs, is_sampled) = (self.rivals(&drawn)?, drawn.len() < turns);
        let beyond = &pairs[pairs.partition_point(|pair| pair.distance <= radius)..];
        // The curve goes on to where distinct rows begin to count as duplicates.
        let distinct = beyond.get(beyond.len() / 4).map_or(0.0, |pair| pair.distance);
        let widest = distinct.max(2.0 * radius).min(f32::MAX);
        let widest = if widest > 0.0 { widest } else { 1.0 };
        // Two digits make round steps.
        let widest =
            format!("{widest:.1e}").parse().unwrap_or(widest).min(self.widest).min(f32::MAX);
        let (tightest, widest) =
            if is_signed { signed_span(&pairs, radius) } else { (0.0, widest) };
        let point = |step: usize| {
            let span = f64::from(widest) - f64::from(tightest);
            let radius = (f64::from(tightest) + span * step as f64 / STEPS as f64) as f32;
            let counted = if is_sampled { None } else { finder.dropped(radius)? };
            let sampled = pairs.partition_point(|pair| pair.distance <= radius) * turns;
            let removed =
                counted.map_or(sampled as f64 / drawn.len().max(1) as f64, |at| at as f64);
            Ok((radius, removed / rows))
        };
        let curve = (0..=STEPS).map(point).collect::<Result<_>>()?;

        let verdicts = || self.outcome.iter().flat_map(|outcome| outcome.1.iter());
        let pair = |at: Verdict| {
            at.rival.map(|hit| Pair { row: at.id, rival: hit.id, distance: hit.distance })
        };
        let mut dropped = Vec::from_iter(verdicts().filter_map(pair));
        dropped.sort_unstable_by_key(|pair| (sort_key(pair.distance), pair.row));
        let inside = dropped
            .iter()
            .rev()
            .filter(|pair| pair.distance <= radius)
            .take(PAIRS)
            .copied()
            .collect();
        let stays = |pair: &&Pair| {
            let position = loaded.data.turn(pair.row);
            self.outcome.is_some_and(|(_, verdicts)| verdicts.at(position).rival.is_none())
        };
        let outside = match self.outcome {
            Some(_) => beyond.iter().filter(stays).take(PAIRS).copied().collect(),
            None => spread(&pairs[..pairs.partition_point(|at| at.distance <= widest)], 2 * PAIRS),
        };
        dropped.sort_unstable_by_key(|pair| (pair.rival, sort_key(pair.distance), pair.row));
        let (mut groups, mut sizes) = (Vec::new(), BTreeMap::new());
        for group in dropped.chunk_by(|a, b| a.rival == b.rival) {
            *sizes.entry(group.len()).or_default() += 1;
            groups.insert(
                groups.partition_point(|other: &&[Pair]| other.len() >= group.len()),
                group,
            );
            groups.truncate(GROUPS);
        }
        let group = |all: &&[Pair]| Group {
            rival: all[0].rival,
            dropped: all.len(),
            members: spread(all, MEMBERS),
        };
        let largest = groups.iter().map(group).collect();
        Ok(Findings { curve, is_sampled, inside, outside, sizes, largest })
    }
}
