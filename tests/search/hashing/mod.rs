//! The hashing methods.

mod balance;
mod calls;
mod files;
mod headers;
mod probing;
mod qsrank;
mod searches;
mod spelling;
mod theory;
mod threshold;

use std::collections::BTreeSet;

use ::qsrank::hashing::{Distance, Items, Method, Sets};
use rand::RngExt;

use crate::data::{self, Data, clustered, from_fn};
use crate::reference;

/// Items for any distance. Sets are kept as vectors of tokens, and bits as vectors of bytes.
pub struct Sample {
    distance: Distance,
    values: Data,
    sets: Sets,
}

impl Sample {
    pub fn of(distance: Distance, values: Data) -> Self {
        let set = |at| values.row(at).iter().map(|&token| token as u64);
        Self { distance, sets: (0..values.len()).map(set).collect(), values }
    }

    /// Clusters that are the same for every `seed`.
    pub fn new(distance: Distance, count: usize, seed: u64) -> Self {
        let mut random = data::random(seed);
        let values = match distance {
            Distance::Hamming => from_fn(count, 11, |row, at| {
                let noise = random.random::<u8>() & random.random::<u8>() & random.random::<u8>();
                f32::from((row % 20 * 77 + at * at * (row % 20)) as u8 ^ noise)
            }),
            Distance::Jaccard => {
                from_fn(count, 30, |row, _| (row % 20 * 25 + random.random_range(0..32)) as f32)
            }
            _ => clustered(count, 19, seed),
        };
        Self::of(distance, values)
    }

    pub fn items(&self) -> Items<'_> {
        if self.distance == Distance::Jaccard { (&self.sets).into() } else { (&self.values).into() }
    }

    pub fn between(&self, at: usize, other: &Self, other_at: usize) -> f32 {
        let (a, b) = (self.values.row(at), other.values.row(other_at));
        let both = a.iter().zip(b);
        match self.distance {
            Distance::L1 => {
                both.map(|(&x, &y)| (f64::from(x) - f64::from(y)).abs()).sum::<f64>() as f32
            }
            Distance::Hamming => both.map(|(&x, &y)| (x as u8 ^ y as u8).count_ones() as f32).sum(),
            Distance::Jaccard => {
                let [a, b] = [a, b].map(|set| BTreeSet::from_iter(set.iter().map(|&x| x as u64)));
                (a.symmetric_difference(&b).count() as f64 / a.union(&b).count() as f64) as f32
            }
            distance => reference::distance(distance.metric().unwrap(), a, b),
        }
    }

    /// All rows for each of `queries`, nearest first.
    pub fn sorted(&self, queries: &Self) -> reference::Lists {
        let list = |query| {
            let mut all = Vec::from_iter(
                (0..self.values.len()).map(|at| (queries.between(query, self, at), at as u64)),
            );
            all.sort_by(|a, b| a.partial_cmp(b).unwrap());
            all
        };
        (0..queries.values.len()).map(list).collect()
    }
}

/// Every method with each of its distances.
pub fn every_kind() -> impl Iterator<Item = (Method, Distance)> {
    Method::all().iter().flat_map(|&method| method.metrics().iter().map(move |&at| (method, at)))
}

pub fn inside(lists: &reference::Lists, radius: f32) -> reference::Lists {
    lists.iter().map(|list| list.iter().copied().filter(|hit| hit.0 <= radius).collect()).collect()
}
