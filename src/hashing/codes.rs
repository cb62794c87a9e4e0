//! Binary codes, and ranking them by Hamming distance. The kernel is `cpu/hamming.rs`.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::model::rows::Rows;
use crate::model::segment::{Part, Segment};
use crate::monitor::lock;
use crate::search::pace::MAX_HITS;
use crate::stages::{Comparison, Pair};
use crate::{Engine, Error, Hits, MAX_ROWS, Monitor, Result, Storage};

/// Binary codes of equal length. Bit `i` of a code is bit `i % 32` of its word `i / 32`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Codes {
    pub(super) bits: usize,
    pub(super) words: Vec<u32>,
}

impl Codes {
    /// Reads `words` as codes of `bits` bits, each in whole words with any spare bits clear.
    pub fn new(words: Vec<u32>, bits: usize) -> Result<Self> {
        super::shape::within("the bits of a code", bits, 1, 1 << 16)?;
        let width = bits.div_ceil(32);
        let spare = |code: &[u32]| u64::from(code[width - 1]) >> (bits - 32 * (width - 1)) != 0;
        if !words.len().is_multiple_of(width) || words.chunks(width).any(spare) {
            return Err(Error::invalid(format!("the words are not codes of {bits} bits")));
        }
        Ok(Self { bits, words })
    }

    /// The number of codes.
    pub fn len(&self) -> usize {
        self.iter().len()
    }

    /// Whether there are no codes.
    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    /// The length of each code.
    pub fn bits(&self) -> usize {
        self.bits
    }

    /// The words of all codes.
    pub fn words(&self) -> &[u32] {
        &self.words
    }

    /// The words of each code in turn.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u32]> {
        self.words.chunks_exact(self.bits.div_ceil(32))
    }

    /// The Hamming distance from code `at` to code `other_at` of `other`, if both exist and are
    /// equally long.
    pub fn distance(&self, at: usize, other: &Self, other_at: usize) -> Option<u32> {
        let both = self.iter().nth(at)?.iter().zip(other.iter().nth(other_at)?);
        (self.bits == other.bits).then(|| both.map(|(a, b)| (a ^ b).count_ones()).sum())
    }

    /// For each of `queries`, the `k` codes at the least Hamming distance, on all cores. Ids are
    /// positions, and ties go to the lower one. It collects at most 50 million hits.
    pub fn nearest(&self, queries: &Self, k: usize) -> Result<Hits> {
        self.nearest_monitored(queries, k, &Monitor::new())
    }

    /// [`nearest`](Self::nearest), which `monitor` can cancel.
    pub fn nearest_monitored(&self, queries: &Self, k: usize, monitor: &Monitor) -> Result<Hits> {
        if queries.bits != self.bits {
            return Err(Error::Dimensions {
                role: "query",
                expected: self.bits,
                found: queries.bits,
            });
        }
        if self.len() > MAX_ROWS {
            return Err(Error::invalid(format!(
                "at most {MAX_ROWS} codes can be ranked, not {}",
                self.len()
            )));
        }
        let (k, width) = (k.min(self.len()), self.bits.div_ceil(32));
        if k.saturating_mul(queries.len()) > MAX_HITS {
            return Err(Error::TooManyHits { limit: MAX_HITS });
        }
        // The rows so far of each query, of which all but the nearest `k` are dropped from time to time.
        let best = Vec::from_iter(queries.iter().map(|_| Mutex::new(Vec::new())));
        let limits = &Vec::from_iter(queries.iter().map(|_| AtomicU32::new(u32::MAX)));
        let sink = &|pairs: &[Pair]| {
            for same in pairs.chunk_by(|a, b| a.query == b.query) {
                let (query, found) =
                    (same[0].query as usize, &mut *lock(&best[same[0].query as usize]));
                found.extend(same.iter().map(|pair| (pair.square as u32, pair.slot)));
                if found.len() >= k + k / 2 {
                    limits[query].store(found.select_nth_unstable(k - 1).1.0, Ordering::Relaxed);
                    found.truncate(k);
                }
            }
            Ok(())
        };
        Engine::default().on_host(monitor, |host| {
            if k == 0 {
                return Ok(());
            }
            let part = &as_part(self.words.clone(), width);
            let queries = bytemuck::cast_slice(&queries.words);
            host.stages.compare(Comparison {
                part,
                queries,
                limits,
                isa: host.cpu.isa,
                monitor,
                sink,
            })
        })?;
        let mut hits = Hits::default();
        for found in &best {
            let found = &mut *lock(found);
            found.sort_unstable();
            hits.push(found.iter().take(k).map(|&(distance, id)| (id.into(), distance as f32)));
        }
        Ok(hits)
    }
}

/// Codes of `width` words each, in the form that the stage `compare` reads.
pub(super) fn as_part(words: Vec<u32>, width: usize) -> Part {
    let len = words.len() / width;
    let rows = Rows::new(words.into(), Storage::U8, len, 4 * width);
    Part::whole(Segment::plain(rows, Default::default()))
}
