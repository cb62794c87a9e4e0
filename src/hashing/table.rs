//! Hash tables that are built once: the rows of each, sorted by key, behind a directory.

use rayon::prelude::*;

use crate::Result;
use crate::array::{self, Array};

/// Hash values computed at a time while building. Reasoned.
pub(super) const BUILD_VALUES: usize = 1 << 22;

/// SplitMix64's finaliser: a bijection whose output bits each depend on all input bits.
#[inline(always)]
pub(super) const fn scramble(x: u64) -> u64 {
    let x = (x ^ x >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let x = (x ^ x >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    x ^ x >> 31
}

/// A bucket's address is the wrapping sum of its hash values, each times its function's weight, so a
/// step to a neighbouring bucket is one addition. Its high half is the key.
pub(super) static WEIGHTS: [u64; super::shape::MAX_FUNCTIONS] = {
    let (mut weights, mut at) = ([0; super::shape::MAX_FUNCTIONS], 0);
    while at < weights.len() {
        weights[at] = scramble(at as u64 + 1) | 1;
        at += 1;
    }
    weights
};

#[inline]
pub(super) fn address(values: &[u32]) -> u64 {
    let terms =
        values.iter().zip(&WEIGHTS).map(|(&value, by)| by.wrapping_mul(value as i32 as u64));
    terms.fold(0, u64::wrapping_add)
}

#[inline]
pub(super) fn key(address: u64) -> u32 {
    (address >> 32) as u32
}

/// Every array holds its part of each table in turn.
pub(super) struct Tables {
    pub len: usize,
    /// For each value of a key's leading bits, where those keys start; then `len`.
    pub directory: Array<u32>,
    pub keys: Array<u32>,
    pub rows: Array<u32>,
}

impl Tables {
    /// The entries in the directory of a table of `len` rows: one for every four to eight.
    pub fn directory_len(len: usize) -> usize {
        (1 << (len / 4).max(1).ilog2()) + 1
    }

    /// From the key of each of `len` rows, table after table.
    pub fn new(mut keys: Vec<u32>, tables: usize, len: usize) -> Result<Self> {
        let entries = Self::directory_len(len);
        let (mut rows, mut directory) =
            (array::zeroed(keys.len())?, array::zeroed(tables * entries)?);
        (keys.par_chunks_mut(len.max(1)).zip(rows.par_chunks_mut(len.max(1))))
            .zip(directory.par_chunks_mut(entries))
            .for_each(|((keys, rows), directory): ((_, &mut [u32]), &mut [u32])| {
                let both = (0..).zip(&*keys).map(|(row, &key)| u64::from(key) << 32 | row);
                let mut sorted: Vec<u64> = both.collect();
                sorted.par_sort_unstable();
                for ((key, row), both) in keys.iter_mut().zip(rows).zip(sorted) {
                    (*key, *row) = ((both >> 32) as u32, both as u32);
                    directory[entry(*key, entries) + 1] += 1;
                }
                (1..entries).for_each(|at| directory[at] += directory[at - 1]);
            });
        Ok(Self { len, directory: directory.into(), keys: keys.into(), rows: rows.into() })
    }

    /// The rows in one bucket, rising.
    #[inline]
    pub fn bucket(&self, table: usize, address: u64) -> &[u32] {
        let (key, entries) = (key(address), Self::directory_len(self.len));
        let at = table * entries + entry(key, entries);
        let [start, end] = [at, at + 1].map(|at| table * self.len + self.directory[at] as usize);
        let keys = &self.keys[start..end];
        let (first, last) =
            (keys.partition_point(|&at| at < key), keys.partition_point(|&at| at <= key));
        &self.rows[start + first..start + last.max(first)]
    }

    /// A query's own bucket in each table, from its `values`, this number of `functions` to a table.
    pub fn buckets(&self, values: &[u32], functions: usize) -> impl Iterator<Item = &[u32]> {
        let values = values.chunks_exact(functions).enumerate();
        values.map(|(table, values)| self.bucket(table, address(values)))
    }

    /// The sizes of the buckets of `table` that have rows.
    pub fn sizes(&self, table: usize) -> Vec<usize> {
        (*self.keys)[table * self.len..][..self.len].chunk_by(u32::eq).map(<[_]>::len).collect()
    }

    pub fn bytes(&self) -> usize {
        4 * (self.directory.len() + self.keys.len() + self.rows.len())
    }
}

#[inline]
fn entry(key: u32, entries: usize) -> usize {
    ((u64::from(key) * (entries as u64 - 1)) >> 32) as usize
}

/// How evenly the rows spread over the buckets, as the mean over an index's tables.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Balance {
    /// The Gini coefficient of the buckets' sizes: 0 when all are equal, near 1 when one has
    /// every row. Empty buckets count, except under p-stable LSH and MinHash, whose buckets have
    /// no fixed number.
    pub gini: f64,
    /// The rows in the largest bucket.
    pub largest: f64,
    /// The buckets that have rows.
    pub non_empty: f64,
}

impl Balance {
    /// From the sizes of each table's non-empty buckets, and the number of `possible` ones.
    pub(super) fn new(tables: impl ExactSizeIterator<Item = Vec<usize>>, possible: f64) -> Self {
        let (mut mean, count) = (Self::default(), tables.len() as f64);
        for mut sizes in tables.filter(|sizes| !sizes.is_empty()) {
            sizes.sort_unstable_by(|a, b| b.cmp(a));
            let (buckets, rows) = (possible.max(sizes.len() as f64), sizes.iter().sum::<usize>());
            let ranked =
                sizes.iter().enumerate().map(|(at, &size)| (2 * at + 1) as f64 * size as f64);
            mean.gini += (1.0 - ranked.sum::<f64>() / (buckets * rows as f64)) / count;
            mean.largest += sizes[0] as f64 / count;
            mean.non_empty += sizes.len() as f64 / count;
        }
        mean
    }
}
