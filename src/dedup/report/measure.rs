//! How much each radius would remove, and the pairs that show what it means.

use std::collections::BTreeMap;

use super::Pair;
use super::choose::{Chooser, spread};
use super::radii::{self, Ladder};
use crate::dedup::finder::Finder;
use crate::hashing::Distance;
use crate::metric::sort_key;
use crate::{Result, Verdict, Verdicts};

/// Up to this number of rows are all searched for. Of more, this number is drawn.
pub const SAMPLE: usize = 4000;
/// A row's nearest earlier row is looked for among this number of its nearest.
const NEIGHBOURS: usize = 64;
/// The pairs that are shown on each side of the radius, the groups, and the rows of each group.
const PAIRS: usize = 10;
const GROUPS: usize = 8;
const MEMBERS: usize = 4;
/// The curve takes in at least this number of pairs that stay, so that a clean set shows its nearest.
const FEW_PAIRS: usize = 3;
/// Two sentences of one template often differ in all their names, and so in half of their shingles.
const JACCARD_KIN: f32 = 0.6;

pub struct Group {
    pub rival: u64,
    pub dropped: usize,
    /// Some of those, from the nearest to the farthest.
    pub members: Vec<Pair>,
}

pub struct Findings {
    /// The share of all rows that goes, at rising radii, and those of the radii that are round.
    pub curve: Vec<(f32, f64)>,
    pub listed: Vec<f32>,
    pub is_sampled: bool,
    /// From the radius down, and from it up. Without a radius all pairs are outside.
    pub inside: Vec<Pair>,
    pub outside: Vec<Pair>,
    /// For each number of rows that a kept row has taken, how many have.
    pub sizes: BTreeMap<usize, usize>,
    pub largest: Vec<Group>,
}

/// One of the `turns` from each of [`SAMPLE`] stretches, at places that follow no period of the data.
fn sample(turns: usize) -> Vec<usize> {
    let count = turns.min(SAMPLE);
    let draw = |at: usize| {
        let (start, end) = (at * turns / count, (at + 1) * turns / count);
        start + twox_hash::XxHash3_64::oneshot(&(at as u64).to_le_bytes()) as usize % (end - start)
    };
    (0..count).map(draw).collect()
}

/// The ends of a curve whose radii may be negative: they take in all `pairs`, and the `radius`.
fn signed_span(pairs: &[Pair], radius: f32) -> [f32; 2] {
    let all = || pairs.iter().map(|pair| pair.distance).chain([radius]).filter(|at| at.is_finite());
    let least = all().reduce(f32::min).unwrap_or(0.0);
    let most = all().reduce(f32::max).filter(|&most| most > least);
    [least, most.unwrap_or(least + least.abs().max(1.0)).min(f32::MAX)]
}

/// Those of some rising `pairs` that are within `radius`, and the others.
fn split(pairs: &[Pair], radius: f32) -> (&[Pair], &[Pair]) {
    pairs.split_at(pairs.partition_point(|pair| pair.distance <= radius))
}

pub(super) struct Question<'a> {
    /// For the other set, or else for the data, and the radius up to which it is good.
    pub finder: Finder<'a>,
    pub reach: f32,
    pub outcome: Option<(f32, &'a Verdicts)>,
}

impl Question<'_> {
    /// The rows that have some `turns`, each with the nearest that could replace it, by rising
    /// distance. Also how far a row's mere neighbours usually are.
    fn rivals(&self, turns: &[usize]) -> Result<(Vec<Pair>, f32)> {
        let (loaded, searched) = (self.finder.loaded, self.finder.loaded.searched());
        let nearest = self.finder.nearest(turns, NEIGHBOURS, self.reach)?;
        let mut farthest = Vec::from_iter(nearest.iter().filter_map(|near| Some(near.last()?.0)));
        farthest.sort_by(f32::total_cmp);
        // The upper quartile, since all the neighbours of a row in a crowd are its copies.
        let strangers = farthest.get(farthest.len() * 3 / 4).copied().unwrap_or(0.0);
        let pair = |(&own, near): (&usize, Vec<(f32, usize)>)| {
            let (distance, turn) =
                near.into_iter().find(|&(_, turn)| loaded.other.is_some() || turn < own)?;
            Some(Pair { row: loaded.data.id(own), rival: searched.id(turn), distance })
        };
        let mut pairs = Vec::from_iter(turns.iter().zip(nearest).filter_map(pair));
        pairs.retain(|pair| pair.distance.is_finite());
        pairs.sort_by(|a, b| a.distance.total_cmp(&b.distance));
        Ok((pairs, strangers))
    }

    /// The widest radius at which rows of the sample may still be versions of each other.
    fn plausible(&self, pairs: &[Pair], strangers: f32) -> f32 {
        let (loaded, distinct) = (self.finder.loaded, split(pairs, 0.0).1);
        // In few dimensions, nearly every row has a rival well before its 64th neighbour.
        let of_most = distinct.get(distinct.len() * 9 / 10).map_or(f32::MAX, |pair| pair.distance);
        match loaded.request.distance() {
            Distance::Jaccard => JACCARD_KIN.max(self.reach),
            _ if self.reach.is_finite() => self.reach,
            metric => radii::plausible(metric, loaded.data.shape().dim(), strangers).min(of_most),
        }
    }

    /// The ends of the curve, which takes in the user's `radius`.
    fn span(&self, pairs: &[Pair], radius: f32, plausible: f32) -> [f32; 2] {
        let metric = self.finder.loaded.request.distance();
        if metric == Distance::Dot {
            return signed_span(pairs, radius);
        }
        let staying = split(pairs, radius).1.iter().take(FEW_PAIRS).next_back();
        let beyond = Some(1.5 * radius).filter(|beyond| beyond.is_finite());
        let ends = staying.map(|pair| pair.distance).into_iter().chain(beyond);
        let widest = Some(ends.fold(plausible, f32::max)).filter(|&widest| widest > 0.0);
        let most = if metric == Distance::Cosine { 2.0 } else { f32::MAX };
        [0.0, widest.unwrap_or(1.0).min(self.reach).min(most)]
    }

    pub fn answer(self) -> Result<Findings> {
        let (finder, loaded) = (&self.finder, self.finder.loaded);
        let (metric, turns) = (loaded.request.distance(), loaded.data.order.len());
        let least = if metric == Distance::Dot { f32::NEG_INFINITY } else { 0.0 };
        let radius = self.outcome.map_or(least, |outcome| outcome.0);
        let drawn = sample(turns);
        let is_sampled = drawn.len() < turns;
        let (pairs, strangers) = self.rivals(&drawn)?;
        let plausible = self.plausible(&pairs, strangers);
        let span = self.span(&pairs, radius, plausible);
        let ladder = Ladder::new(metric, span, self.reach);
        let point = |&radius: &f32| {
            let counted = if is_sampled { None } else { finder.dropped(radius)? };
            let sampled = split(&pairs, radius).0.len() * turns;
            let removed =
                counted.map_or(sampled as f64 / drawn.len().max(1) as f64, |at| at as f64);
            Ok((radius, removed / loaded.data.len.max(1) as f64))
        };
        let curve = ladder.drawn.iter().map(point).collect::<Result<_>>()?;

        let chooser = Chooser { loaded, kin: plausible };
        let widest = ladder.listed.last().map_or(span[1], |last| last.max(span[1]));
        let mut dropped = self.dropped();
        let (inside, outside) = match self.outcome {
            None => (Vec::new(), chooser.rising(split(&pairs, widest).0, 2 * PAIRS)?),
            Some((_, verdicts)) => {
                let mut staying = split(split(&pairs, widest).0, radius).1.to_vec();
                staying.retain(|pair| verdicts.at(loaded.data.turn(pair.row)).rival.is_none());
                let inside = chooser.falling(&dropped, PAIRS)?;
                (inside, chooser.rising(&staying, PAIRS)?)
            }
        };
        let (sizes, largest) = groups(&mut dropped);
        Ok(Findings { curve, listed: ladder.listed, is_sampled, inside, outside, sizes, largest })
    }

    /// The rows that the run has dropped, by rising distance.
    fn dropped(&self) -> Vec<Pair> {
        let verdicts = self.outcome.iter().flat_map(|outcome| outcome.1.iter());
        let pair = |at: Verdict| {
            at.rival.map(|hit| Pair { row: at.id, rival: hit.id, distance: hit.distance })
        };
        let mut dropped = Vec::from_iter(verdicts.filter_map(pair));
        dropped.sort_unstable_by_key(|pair| (sort_key(pair.distance), pair.row));
        dropped
    }
}

/// The sizes of the groups of the `dropped` rows, and the largest.
fn groups(dropped: &mut [Pair]) -> (BTreeMap<usize, usize>, Vec<Group>) {
    dropped.sort_unstable_by_key(|pair| (pair.rival, sort_key(pair.distance), pair.row));
    let (mut largest, mut sizes) = (Vec::<&[Pair]>::new(), BTreeMap::new());
    for group in dropped.chunk_by(|a, b| a.rival == b.rival) {
        *sizes.entry(group.len()).or_default() += 1;
        largest.insert(largest.partition_point(|other| other.len() >= group.len()), group);
        largest.truncate(GROUPS);
    }
    let group = |all: &[Pair]| {
        // Exact copies of each other would all look the same.
        let copies = all.iter().take_while(|pair| pair.distance == 0.0).count();
        let distinct = &all[copies.saturating_sub(1)..];
        Group { rival: all[0].rival, dropped: all.len(), members: spread(distinct, MEMBERS) }
    };
    (sizes, largest.into_iter().map(group).collect())
}
