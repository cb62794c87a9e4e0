//! Exact filters that rule out pairs of sets without comparing them.
//!
//! Sets that share much, such as texts with one header, fill the same buckets although few of
//! them are within the radius. Two filters drop such pairs, and never a hit:
//!
//! - **Prefixes.** Order all tokens from the rarest on. If two sets share at least `a` tokens, the
//!   first `l` of those have at least `a - l` others after them in both sets. So only a prefix of
//!   each set is listed under its tokens, and a query looks for the rows that it meets there `l`
//!   times. A common header comes last, and stays out of the prefixes.
//! - **Parities.** Each token flips one bit of its set's bitmap. Shared tokens cancel, so two
//!   bitmaps differ in no more bits than their sets do in tokens.

use std::sync::{Arc, Mutex};

use rayon::prelude::*;

use super::rows::Ragged;
use super::table::scramble;
use crate::array::{self, stretches};
use crate::monitor::lock;
use crate::{Error, Monitor, Result};

/// Sifting costs a query about as much as comparing it with a few rows, so it starts at this number.
/// The source is not on record.
const LARGE_BUCKET: usize = 32;
/// Building a sieve costs about as much as comparing every row with this number of others.
/// The source is not on record.
const BUILD_COST: usize = 8;
/// Tokens share lists, about this number to each. That can only add to the tokens that two sets share.
/// Reasoned.
const TOKENS_A_LIST: usize = 16;
/// The rows between two looks at the monitor. Reasoned.
const STEP: usize = 1 << 14;

/// The filters for one radius.
pub(super) struct Sieve {
    radius: f32,
    /// The least Jaccard similarity of a hit, less a margin for rounding.
    similarity: f64,
    /// For each list, how often its tokens occur in all rows, and where it starts in `rows`.
    frequencies: Vec<u32>,
    starts: Vec<usize>,
    /// The rows that have a token in their prefix, and the largest query for which it is there,
    /// which falls along each list.
    rows: Vec<u32>,
    largest: Vec<u32>,
    sizes: Vec<u32>,
    smallest: usize,
    /// A bitmap of `width` words for each row.
    parities: Vec<u64>,
    width: usize,
}

/// A query, as the second filter needs it.
pub(super) struct Parity<'a> {
    sieve: &'a Sieve,
    size: usize,
    bits: Vec<u64>,
}

/// The `l` of a set of this size. More of them rule out more, for longer prefixes.
fn meetings(size: usize) -> usize {
    (4 + size / 64).min(1024)
}

fn flip(set: &[u64], bits: &mut [u64]) {
    let mask = bits.len() - 1;
    for hash in set.iter().map(|&token| scramble(token)) {
        bits[(hash >> 6) as usize & mask] ^= 1 << (hash & 63);
    }
}

impl Sieve {
    fn new(sets: &Ragged<u64>, radius: f32, monitor: &Monitor) -> Result<Self> {
        let (len, tokens) = (sets.len(), sets.values.len());
        let lists = (tokens / TOKENS_A_LIST).next_power_of_two().clamp(1 << 12, 1 << 28);
        let sizes = Vec::from_iter((0..len).map(|row| sets.get(row).len() as u32));
        let width = (tokens / len.max(1) / 32).next_power_of_two().clamp(4, 256);
        let mut sieve = Self {
            radius,
            similarity: similarity(radius),
            frequencies: array::zeroed(lists)?,
            starts: array::zeroed(lists + 1)?,
            rows: Vec::new(),
            largest: Vec::new(),
            smallest: sizes.iter().min().map_or(0, |&size| size as usize),
            sizes,
            parities: array::zeroed(len * width)?,
            width,
        };
        for some in stretches(0..len, STEP) {
            for &token in
                &sets.values[sets.starts[some.start] as usize..sets.starts[some.end] as usize]
            {
                let list = sieve.list(token);
                sieve.frequencies[list] = sieve.frequencies[list].saturating_add(1);
            }
            let bitmaps =
                sieve.parities[some.start * width..some.end * width].par_chunks_mut(width);
            bitmaps.zip(some).for_each(|(bits, row)| flip(sets.get(row), bits));
            monitor.check()?;
        }

        let mut entries: Vec<(u32, u32, u32)> = Vec::new();
        for some in stretches(0..len, STEP) {
            let of = |row: usize| {
                let (size, sieve) = (sets.get(row).len(), &sieve);
                let mut prefix = sieve.prefix(sets.get(row), 0);
                prefix.sort_unstable();
                let entry =
                    move |(at, key)| (key as u32, sieve.largest_partner(size, at), row as u32);
                prefix.into_iter().enumerate().map(entry)
            };
            let more: Vec<_> = some.into_par_iter().flat_map_iter(of).collect();
            array::reserve(&mut entries, more.len())?;
            entries.extend(more);
            monitor.check()?;
        }
        entries.par_sort_unstable_by_key(|at| u64::from(at.0) << 32 | u64::from(!at.1));
        array::reserve(&mut sieve.rows, entries.len())?;
        array::reserve(&mut sieve.largest, entries.len())?;
        for (list, largest, row) in entries {
            sieve.starts[list as usize + 1] += 1;
            sieve.largest.push(largest);
            sieve.rows.push(row);
        }
        (0..lists).for_each(|list| sieve.starts[list + 1] += sieve.starts[list]);
        Ok(sieve)
    }

    fn list(&self, token: u64) -> usize {
        (scramble(token) >> 32) as usize & (self.frequencies.len() - 1)
    }

    /// The fewest tokens that a set of this size shares with any hit of at least `partner` tokens.
    fn overlap(&self, size: usize, partner: usize) -> usize {
        let (t, size) = (self.similarity, size as f64);
        (t * size).max(t / (1.0 + t) * (size + partner as f64)).ceil() as usize
    }

    /// The largest hit for which place `at` belongs to the prefix of a set of this size.
    fn largest_partner(&self, size: usize, at: usize) -> u32 {
        let (t, overlap) = (self.similarity, size - at + meetings(size) - 1);
        (overlap as f64 * (1.0 + t) / t - size as f64) as u32
    }

    /// The rarest tokens of `set`, as many as hits of at least `partner` tokens need, in no order.
    /// Each is a frequency over the 32 bits of its list, so they sort from the rarest on.
    fn prefix(&self, set: &[u64], partner: usize) -> Vec<u64> {
        let length =
            (set.len() + meetings(set.len())).saturating_sub(self.overlap(set.len(), partner));
        let mut keys = set.to_vec();
        for key in &mut keys {
            let list = self.list(*key);
            *key = u64::from(self.frequencies[list]) << 32 | list as u64;
        }
        if length < keys.len() {
            keys.select_nth_unstable(length);
            keys.truncate(length);
        }
        keys
    }

    /// The rows that pass the prefix filter, unless finding them takes longer than comparing `set`
    /// with `met` rows. `counts` has a zero for every row, before and after.
    pub fn rows_for(&self, set: &[u64], met: usize, counts: &mut [u16]) -> Option<Vec<u32>> {
        let rows_of = |key: u64| {
            let all = self.starts[key as u32 as usize]..self.starts[key as u32 as usize + 1];
            let fits = |largest: &u32| *largest as usize >= set.len();
            match &self.largest[all.clone()] {
                // A token has much the same place in all sets, so most lists fit whole.
                [.., last] if fits(last) => &self.rows[all],
                largest => &self.rows[all][..largest.partition_point(fits)],
            }
        };
        let lists = Vec::from_iter(self.prefix(set, self.smallest).into_iter().map(rows_of));
        let entries: usize = lists.iter().map(|rows| rows.len()).sum();
        // A hit has no fewer tokens than it shares, so its own `l` is at least this.
        let shared = self.overlap(set.len(), 0);
        let needed = meetings(shared).min(shared) as u16;
        if needed == 0 || entries > met.saturating_mul(set.len()) / 4 {
            return None;
        }
        let mut passed = Vec::new();
        for rows in &lists {
            for &row in *rows {
                let count = &mut counts[row as usize];
                *count = count.saturating_add(1);
                if *count == needed {
                    passed.push(row);
                }
            }
        }
        if entries > counts.len() / 32 {
            counts.fill(0);
        } else {
            lists.iter().copied().flatten().for_each(|&row| counts[row as usize] = 0);
        }
        Some(passed)
    }

    pub fn parity(&self, set: &[u64]) -> Parity<'_> {
        let mut bits = vec![0; self.width];
        flip(set, &mut bits);
        Parity { sieve: self, size: set.len(), bits }
    }
}

impl Parity<'_> {
    /// Whether `row` may be a hit.
    pub fn allows(&self, row: u32) -> bool {
        let (Sieve { parities, width, sizes, similarity: t, .. }, row) = (self.sieve, row as usize);
        let size = sizes[row] as usize;
        let most = ((1.0 - t) / (1.0 + t) * (size + self.size) as f64) as usize;
        let both = self.bits.iter().zip(&parities[row * width..]);
        size.abs_diff(self.size) <= most
            && both.map(|(a, b)| (a ^ b).count_ones() as usize).sum::<usize>() <= most
    }
}

/// The margin covers the rounding of a distance to f32, and of the filters' own arithmetic.
fn similarity(radius: f32) -> f64 {
    1.0 - f64::from(radius) - 1e-6
}

/// Whether a query that has this number of rows in its largest bucket is worth sifting.
pub(super) fn is_large(rows: usize) -> bool {
    rows >= LARGE_BUCKET
}

/// An index's sieve, which is built once the comparisons that it could save have cost as much.
#[derive(Default)]
pub(super) struct LazySieve(Mutex<(Option<Arc<Sieve>>, usize)>);

impl LazySieve {
    /// The sieve for `radius`, if it pays. Without it, a batch would compare `tokens()` tokens.
    pub fn get(
        &self,
        sets: &Ragged<u64>,
        radius: f32,
        tokens: impl FnOnce() -> usize,
        monitor: &Monitor,
    ) -> Result<Option<Arc<Sieve>>> {
        let known = lock(&self.0).0.clone().filter(|sieve| sieve.radius == radius);
        if known.is_some() || similarity(radius) <= 0.0 {
            return Ok(known);
        }
        let tokens = tokens();
        // The lock is not held while threads work, as one of them may take up another search.
        {
            let spent = &mut lock(&self.0).1;
            *spent = spent.saturating_add(tokens);
            if *spent <= BUILD_COST * sets.values.len() {
                return Ok(None);
            }
            *spent = 0;
        }
        let sieve = match Sieve::new(sets, radius, monitor) {
            Err(Error::OutOfMemory { .. }) => return Ok(None),
            sieve => Arc::new(sieve?),
        };
        Ok(Some(lock(&self.0).0.insert(sieve).clone()))
    }
}
