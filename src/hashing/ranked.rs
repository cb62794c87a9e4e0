//! QsRank's table of codes, and its ranking of rows.
//!
//! ```text
//! for each query:
//!     score each bucket: the sum over its bits of log clamp((1 + h q / r) / 2, 0, 1),
//!         where h is the bit as -1 or 1, q the query's coordinate and r the radius
//!     for each row of the best buckets, add the same sum over its further bits
//!     keep the best rows
//! ```
//!
//! - A score is kept as a whole-number cost: how far it falls short of the query's own code. All
//!   devices then agree on the order.
//! - Each query has a table of 256 costs for each byte of further bits, so a row takes one lookup a
//!   byte.

use rayon::prelude::*;

use super::family::Lookup;
use super::probe::Candidate;
use super::scheme::Scheme;
use super::{Probing, Ranking};
use crate::Result;
use crate::array::{self, Array};
use crate::encode::assemble::sort_by_code;
use crate::engine::Backend;
use crate::model::weights::{self, Costs, NEVER, ONE};

/// Rows by the first `bucket_bits` of their codes, each with the next `rank_bits`.
pub(super) struct CodeTable {
    pub bucket_bits: usize,
    pub rank_bits: usize,
    /// The codes of the buckets that have rows, rising.
    pub codes: Array<u32>,
    /// Where each of those buckets starts, then the number of rows.
    pub starts: Array<u32>,
    /// Each row's position in the batch that the table was built from.
    pub positions: Array<u32>,
    /// Each row's further bits, in whole bytes.
    pub tails: Array<u8>,
}

/// How codes are ranked for one query.
#[derive(Clone, Copy)]
pub(super) struct Rule {
    ranking: Ranking,
    /// The radius in the units of points.
    span: f64,
}

impl Rule {
    /// With the index's own radius by default.
    pub fn new(scheme: &Scheme, probing: &Probing, radius: Option<f32>) -> Self {
        let (Lookup::Ranked { radius: own, .. }, Some(model)) =
            (scheme.functions.lookup(), &scheme.model)
        else {
            unreachable!("only ranked codes have a rule, and they are made of vectors");
        };
        let span = model.frame.span(1.0, radius.map_or(own, f64::from));
        Self { ranking: probing.ranking.unwrap_or_default(), span }
    }

    /// The log-score of the query's side of an axis, and the cost of the other side.
    pub fn weigh(self, gap: f64) -> (f64, u32) {
        match self.ranking {
            Ranking::QsRank => weights::uniform(gap, self.span),
            Ranking::Hamming => (0.0, ONE as u32),
        }
    }

    /// The log-score of a code that costs `cost` for a query with these `coordinates`.
    pub fn score(self, coordinates: &[f32]) -> impl Fn(u64) -> f32 + use<> {
        let own: f64 = coordinates.iter().map(|x| self.weigh(x.abs().into()).0).sum();
        move |cost| (own - cost as f64 / ONE) as f32
    }
}

/// Stands for an impossible flip among the further bits, whose finite costs can add up to more
/// than `NEVER`.
const IMPOSSIBLE: u64 = 1 << 48;

impl CodeTable {
    /// From the rows' codes, each in whole words.
    pub fn new(words: &[u32], bucket_bits: usize, bits: usize) -> Result<Self> {
        let (count, rank_bits) = (words.len() / bits.div_ceil(32), bits - bucket_bits);
        let code = |at: usize| {
            let words = &words[at * bits.div_ceil(32)..][..bits.div_ceil(32)];
            words.iter().rev().fold(0u128, |code, &word| code << 32 | u128::from(word))
        };
        let buckets: Vec<u32> =
            (0..count).map(|at| code(at) as u32 & ((1 << bucket_bits) - 1)).collect();
        let (mut starts, positions) = sort_by_code(&buckets, 1 << bucket_bits)?;
        let codes: Vec<u32> = (0..)
            .zip(starts.windows(2))
            .filter(|(_, ends)| ends[0] < ends[1])
            .map(|at| at.0)
            .collect();
        starts.dedup();

        let width = rank_bits.div_ceil(8);
        let mut tails = array::zeroed(count * width)?;
        for (tail, &at) in tails.chunks_exact_mut(width.max(1)).zip(&positions) {
            tail.copy_from_slice(&(code(at as usize) >> bucket_bits).to_le_bytes()[..width]);
        }
        let (codes, starts, positions, tails) =
            (codes.into(), starts.into(), positions.into(), tails.into());
        Ok(Self { bucket_bits, rank_bits, codes, starts, positions, tails })
    }

    pub fn bits(&self) -> usize {
        self.bucket_bits + self.rank_bits
    }

    /// The sizes of the buckets that have rows.
    pub fn sizes(&self) -> Vec<usize> {
        self.starts.windows(2).map(|ends| (ends[1] - ends[0]) as usize).collect()
    }

    pub fn bytes(&self) -> usize {
        4 * (self.codes.len() + self.starts.len() + self.positions.len()) + self.tails.len()
    }

    /// For each query, given by its coordinates and its rule, the best `keep` rows that
    /// `admit(query, row)` lets in from the best `buckets`, best first.
    /// Rows with a score of zero are left out.
    pub fn rank(
        &self,
        backend: Backend<'_>,
        (coordinates, rules): (&[f32], &[Rule]),
        (buckets, keep): (usize, usize),
        admit: impl Fn(usize, u32) -> bool + Sync,
    ) -> Result<Vec<Vec<Candidate>>> {
        let width = self.rank_bits.div_ceil(8);
        let flip = |query: usize, _, gap| rules[query].weigh(gap).1;
        let costs = Costs::new(self.bucket_bits, (coordinates, self.bits()), flip);
        let chosen = backend.stages.select(&costs, &self.codes, buckets)?;
        let (codes, positions, tails) = (&*self.codes, &*self.positions, &*self.tails);
        let rank = |(query, (buckets, coordinates)): (usize, (&Vec<u32>, &[f32]))| {
            let (rule, bytes) = (rules[query], coordinates[self.bucket_bits..].chunks(8));
            let tables: Vec<_> = bytes.map(|some| byte_costs(rule, some)).collect();
            let mut best = Vec::new();
            for bucket in buckets.iter().map(|&bucket| bucket as usize) {
                let base = u64::from(costs.of(query, codes[bucket]));
                for row in self.starts[bucket] as usize..self.starts[bucket + 1] as usize {
                    let bytes = tails[row * width..][..width].iter().zip(&tables);
                    let cost =
                        bytes.fold(base, |sum, (&byte, table)| sum + table[usize::from(byte)]);
                    if cost < IMPOSSIBLE && admit(query, positions[row]) {
                        best.push((cost, positions[row]));
                    }
                }
            }
            if best.len() > keep {
                best.select_nth_unstable(keep);
                best.truncate(keep);
            }
            best.sort_unstable();
            let score = rule.score(coordinates);
            let candidates = best.iter().map(|&(cost, row)| Candidate { row, score: score(cost) });
            backend.monitor.check().map(|()| candidates.collect())
        };
        chosen.par_iter().zip(coordinates.par_chunks(self.bits())).enumerate().map(rank).collect()
    }
}

/// The cost of every value of one byte of a code.
fn byte_costs(rule: Rule, coordinates: &[f32]) -> [u64; 256] {
    let mut table = [0; 256];
    for (bit, &x) in coordinates.iter().enumerate() {
        let flip = Some(rule.weigh(x.abs().into()).1)
            .filter(|&flip| flip < NEVER)
            .map_or(IMPOSSIBLE, u64::from);
        let (zero, one) = if x > 0.0 { (flip, 0) } else { (0, flip) };
        let (clear, set) = table.split_at_mut(1 << bit);
        for (clear, set) in clear.iter_mut().zip(set) {
            (*clear, *set) = (*clear + zero, *clear + one);
        }
    }
    table
}
