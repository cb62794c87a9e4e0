//! Chooses the few pairs that a table shows: at many distances, and each of another kind.
//!
//! Most close pairs of a real set come from a few templates, and lie at a few distances. So the
//! distances are cut into equal bands, which take turns. Each gives the pair whose row is the farthest
//! from those that were chosen before.

use std::collections::HashSet;

use super::Pair;
use crate::Result;
use crate::dedup::built::Comparison;
use crate::dedup::loaded::Loaded;
use crate::dedup::store::Block;
use crate::metric::sort_key;

/// The pairs of a band from which one of each group is taken, and those of them that are measured. If a
/// template has nineteen groups in twenty, the latter are all its own in 4% of bands.
const DRAWN: usize = 4096;
const MEASURED: usize = 64;
/// A table has at most this number of pairs from one template, unless it would then have fewer than `FEWEST`.
const OF_A_TEMPLATE: usize = 2;
const FEWEST: usize = 5;
/// Rows at this multiple of the distance of kin are as unrelated as any, so odd rows get no preference.
const UNRELATED: f32 = 1.5;

/// Up to `count` of `items`, evenly spread, with the first and the last.
pub fn spread<T: Copy>(items: &[T], count: usize) -> Vec<T> {
    let count = count.min(items.len());
    (0..count).map(|at| items[at * (items.len() - 1) / (count - 1).max(1)]).collect()
}

pub(super) struct Chooser<'a> {
    pub loaded: &'a Loaded<'a>,
    /// Rows within this distance count as made from one template.
    pub kin: f32,
}

struct Band {
    pairs: Vec<Pair>,
    /// The turns that it has had, and may have.
    turns: usize,
    most_turns: usize,
}

impl Chooser<'_> {
    /// Up to `count` of some rising `pairs`, from the first on.
    pub fn rising(&self, pairs: &[Pair], count: usize) -> Result<Vec<Pair>> {
        self.choose(pairs, pairs.first(), count)
    }

    /// The same from the last on.
    pub fn falling(&self, pairs: &[Pair], count: usize) -> Result<Vec<Pair>> {
        Ok(self.choose(pairs, pairs.last(), count)?.into_iter().rev().collect())
    }

    /// The pair at the `edge` is the nearest to the user's radius, and is always shown.
    fn choose(&self, pairs: &[Pair], edge: Option<&Pair>, count: usize) -> Result<Vec<Pair>> {
        let (Some(first), Some(&edge)) = (pairs.first(), edge) else { return Ok(Vec::new()) };
        let from = f64::from(first.distance);
        let width = (f64::from(pairs[pairs.len() - 1].distance) - from) / (count - 1) as f64;
        // The least distance, at which exact copies lie, is a band of its own.
        let number = |pair: &Pair| {
            (((f64::from(pair.distance) - from) / width).ceil() as usize).min(count - 1)
        };
        let band = |all: &[Pair]| {
            let turns = usize::from(number(&all[0]) == number(&edge));
            // One pair of copies says as much as ten.
            let are_copies = all[0].distance == 0.0 && width > 0.0;
            let (mut drawn, mut rivals) = (spread(all, DRAWN), HashSet::new());
            drawn.retain(|pair| rivals.insert(pair.rival));
            let most_turns = if are_copies { 1 } else { count };
            Band { pairs: spread(&drawn, MEASURED), turns, most_turns }
        };
        let mut bands = Vec::from_iter(pairs.chunk_by(|a, b| number(a) == number(b)).map(band));
        let mut chosen = vec![edge];
        for (wanted, most_kin) in [(count, OF_A_TEMPLATE), (FEWEST, usize::MAX)] {
            let mut open = Vec::from_iter(&mut bands);
            while chosen.len() < wanted
                && let Some(at) = (0..open.len()).min_by_key(|&at| open[at].turns)
            {
                if open[at].turns >= open[at].most_turns {
                    open[at].pairs.clear();
                }
                match self.most_novel(&mut open[at].pairs, &chosen, most_kin)? {
                    Some(pair) => {
                        chosen.push(pair);
                        open[at].turns += 1;
                    }
                    None => drop(open.remove(at)),
                }
            }
        }
        chosen.sort_by_key(|pair| (sort_key(pair.distance), pair.row));
        Ok(chosen)
    }

    /// The one of `pairs` that is the least like the `chosen` ones, if it has under `most_kin` among them.
    fn most_novel(
        &self,
        pairs: &mut Vec<Pair>,
        chosen: &[Pair],
        most_kin: usize,
    ) -> Result<Option<Pair>> {
        let is_alone = self.loaded.other.is_none();
        let share_a_row = |a: &Pair, b: &Pair| {
            a.row == b.row
                || a.rival == b.rival
                || is_alone && (a.row == b.rival || a.rival == b.row)
        };
        pairs.retain(|pair| !chosen.iter().any(|other| share_a_row(pair, other)));
        let distances = self.distances(pairs, chosen)?;
        let novelty = |(pair, apart): (&Pair, &[f32])| {
            let nearest = apart.iter().copied().fold(UNRELATED * self.kin, f32::min);
            let kin = apart.iter().filter(|&&distance| distance <= self.kin).count();
            (kin < most_kin).then_some((*pair, nearest))
        };
        let novel = pairs.iter().zip(distances.chunks(chosen.len())).filter_map(novelty);
        Ok(novel.reduce(|best, next| if next.1 > best.1 { next } else { best }).map(|best| best.0))
    }

    /// From the row of each of `these` pairs to that of each of `those`.
    fn distances(&self, these: &[Pair], those: &[Pair]) -> Result<Vec<f32>> {
        let data = &self.loaded.data;
        let position = |pair: &Pair| data.turn(pair.row) as u32;
        let mut rows = Vec::from_iter(these.iter().chain(those).map(position));
        rows.sort_unstable();
        let place = |pair: &Pair| rows.partition_point(|&row| row < position(pair));
        let places = these.iter().flat_map(|a| those.iter().map(move |b| [place(a), place(b)]));
        let places = Vec::from_iter(places);
        let block = Block::of(data.shape(), &[(data.store()?, &rows)])?;
        match &self.loaded.comparison {
            Comparison::Hashed(hasher, _) => {
                hasher.distances(&block.items(&Vec::from_iter(0..rows.len() as u32))?, &places)
            }
            // An inner product does not say whether two rows are alike.
            Comparison::Exact { metric: crate::Metric::Dot, .. } => {
                Ok(vec![f32::MAX; places.len()])
            }
            Comparison::Exact { metric, .. } => {
                let vector = |at: usize| block.vector(at).to_f32();
                Ok(places.iter().map(|&[a, b]| metric.distance(&vector(a), &vector(b))).collect())
            }
        }
    }
}
