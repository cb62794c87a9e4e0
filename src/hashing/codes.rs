//! Binary codes, and ranking them by Hamming distance.

use rayon::prelude::*;

use crate::cpu::simd::dispatch;
use crate::search::pace::MAX_HITS;
use crate::{Engine, Error, Hits, Monitor, Result};

/// Codes compared side by side.
const LANES: usize = 64;
/// Words of codes that are laid out at a time; they stay in the first-level cache.
const STRIP_WORDS: usize = 4096;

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
        let (k, width) = (k.min(self.len()), self.bits.div_ceil(32));
        if k.saturating_mul(queries.len()) > MAX_HITS {
            return Err(Error::TooManyHits { limit: MAX_HITS });
        }
        let mut best = vec![Best { found: Vec::new(), below: u32::MAX }; queries.len()];
        Engine::default().on_host(monitor, |host| {
            let task = queries.len().div_ceil(rayon::current_num_threads()).clamp(1, 1024);
            let tasks = best.par_chunks_mut(task).zip(queries.words.par_chunks(task * width));
            tasks.filter(|_| k > 0 && !monitor.is_cancelled()).for_each(|(best, queries)| {
                dispatch!(host.cpu.isa, |simd| simd.counting_bits(
                    #[inline(always)]
                    || self.rank(queries, k, best)
                ));
            });
            monitor.check()
        })?;
        let mut hits = Hits::default();
        for Best { found, .. } in best {
            hits.push(found.into_iter().map(|(distance, id)| (id as u64, distance as f32)));
        }
        Ok(hits)
    }

    #[inline(always)]
    fn rank(&self, queries: &[u32], k: usize, best: &mut [Best]) {
        let width = self.bits.div_ceil(32);
        let blocks = (STRIP_WORDS / (LANES * width)).max(1);
        let mut strip = vec![[0u32; LANES]; blocks * width];
        for (number, words) in self.words.chunks(blocks * LANES * width).enumerate() {
            for (row, code) in words.chunks_exact(width).enumerate() {
                for (at, &word) in code.iter().enumerate() {
                    strip[row / LANES * width + at][row % LANES] = word;
                }
            }
            for (query, best) in queries.chunks_exact(width).zip(&mut *best) {
                for (block, words) in strip.chunks_exact(width).enumerate() {
                    if distances(words, query).into_iter().fold(u32::MAX, u32::min) < best.below {
                        // Summed again, so that the common case keeps its sums in registers.
                        let ids = (number * blocks + block) * LANES..self.len();
                        best.offer(distances(words, query), ids, k);
                    }
                }
            }
        }
        for best in best {
            best.found.sort_unstable();
            best.found.truncate(k);
        }
    }
}

/// The distances from `query` to a block of codes, which are laid out word by word.
#[inline(always)]
fn distances(block: &[[u32; LANES]], query: &[u32]) -> [u32; LANES] {
    let mut sums = [0; LANES];
    for (&words, own) in block.iter().zip(query) {
        for lane in 0..LANES {
            sums[lane] += (words[lane] ^ own).count_ones();
        }
    }
    sums
}

/// One query's candidates so far, and the distance that a further one must be below.
#[derive(Clone)]
struct Best {
    found: Vec<(u32, usize)>,
    below: u32,
}

impl Best {
    #[inline(never)]
    fn offer(&mut self, sums: [u32; LANES], ids: std::ops::Range<usize>, k: usize) {
        self.found.extend(sums.into_iter().zip(ids).filter(|&(sum, _)| sum < self.below));
        if self.found.len() >= k + k / 2 {
            self.below = self.found.select_nth_unstable(k - 1).1.0;
            self.found.truncate(k);
        }
    }
}
