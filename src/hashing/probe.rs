//! The probe rules: which buckets a query visits, and which of their rows become candidates.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fmt;
use std::str::FromStr;

use super::Method;
use super::family::{Family, Step};
use super::shape::{Shape, within};
use super::sieve::{Sieve, is_crowded};
use super::table::{Tables, WEIGHTS, address};
use crate::{Error, Result};

/// The most buckets that a query visits in one hash table.
const MAX_PROBES: usize = 1 << 16;

/// How QsRank's codes are ranked for a query.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Ranking {
    /// By the product over the bits of `clamp((1 + h q / r) / 2, 0, 1)`, where `q` is the query's
    /// coordinate, `r` the radius, and `h` is +1 for a set bit and -1 for a clear one.
    #[default]
    QsRank,
    /// By the number of bits that differ from the query's own code.
    Hamming,
}

impl fmt::Display for Ranking {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(if *self == Self::QsRank { "qsrank" } else { "hamming" })
    }
}

impl FromStr for Ranking {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        crate::Error::named("ranking", &[Self::QsRank, Self::Hamming], name)
    }
}

/// How far a query looks. A setting that the method has no use for is an error.
///
/// ```
/// use qsrank::hashing::{HashIndex, Method, Probing};
///
/// let index = HashIndex::builder(Method::Pch).buckets(4).build(&[[0.0], [1.0], [5.0], [9.0]])?;
/// let hits = index.search(&[4.0]).nearest(2).probing(Probing::new().overlap(3)).run()?;
/// assert_eq!(hits.ids(), [2, 1]);
/// # Ok::<(), qsrank::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Probing {
    pub(super) probes: Option<usize>,
    overlap: Option<usize>,
    cutoff: Option<f64>,
    pub(super) candidates: Option<usize>,
    pub(super) ranking: Option<Ranking>,
    pub(super) exhaustive: bool,
}

impl Probing {
    /// Each method's defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes every row a candidate, whatever else is set. That is brute force, and gives the true
    /// answer under distances that [`Index`](crate::Index) does not have.
    pub fn exhaustive() -> Self {
        Self { exhaustive: true, ..Self::default() }
    }

    /// Visits this many buckets of each table, the likeliest first: up to 65,536, and 1 by
    /// default. For QsRank it is L, 50 by default, and only buckets with rows count. Not for PCH
    /// and MinHash.
    pub fn probes(self, probes: usize) -> Self {
        Self { probes: Some(probes), ..self }
    }

    /// Visits every bucket up to this many steps from the query's own: along the axis for PCH,
    /// where it is called delta, and in flipped bits for the LSH families that give bits.
    pub fn overlap(self, overlap: usize) -> Self {
        Self { overlap: Some(overlap), ..self }
    }

    /// Keeps this share of the rows found, those found in most tables; all by default. Not for
    /// QsRank.
    pub fn cutoff(self, cutoff: f64) -> Self {
        Self { cutoff: Some(cutoff), ..self }
    }

    /// Keeps at most this many of the best rows: 1,000 by default for QsRank, and otherwise all.
    pub fn candidates(self, candidates: usize) -> Self {
        Self { candidates: Some(candidates), ..self }
    }

    /// Sets how QsRank's codes are ranked.
    pub fn ranking(self, ranking: Ranking) -> Self {
        Self { ranking: Some(ranking), ..self }
    }

    pub(super) fn check(&self, shape: &Shape) -> Result<()> {
        let (method, qsrank) = (shape.method, shape.method == Method::QsRank);
        let flips = method.gives_bits() && !qsrank;
        method.refuse_unused(&[
            ("multi-probe", self.probes.is_some(), !method.is_pch() && method != Method::MinHash),
            ("an overlap", self.overlap.is_some(), flips || method.is_pch()),
            ("a cutoff", self.cutoff.is_some(), !qsrank),
            ("a ranking", self.ranking.is_some(), qsrank),
        ])?;
        if self.probes.is_some() && self.overlap.is_some() {
            return Err(Error::invalid("give a number of probes or an overlap, not both"));
        }
        if let Some(cutoff) = self.cutoff.filter(|&cutoff| !(cutoff > 0.0 && cutoff <= 1.0)) {
            return Err(Error::invalid(format!(
                "the cutoff must be above 0 and at most 1, not {cutoff}"
            )));
        }
        if self.candidates == Some(0) || self.probes == Some(0) {
            return Err(Error::invalid("a search needs at least one probe and one candidate"));
        }
        let visited = if qsrank || method.is_pch() { 1 } else { self.buckets(shape) };
        within("the buckets to visit in a table", visited, 1, MAX_PROBES)
    }

    /// The buckets that multi-probe visits in each table.
    fn buckets(&self, shape: &Shape) -> usize {
        let Some(overlap) = self.overlap else { return self.probes.unwrap_or(1) };
        let (mut ways, mut ball) = (1.0, 1.0);
        for flips in 0..overlap.min(shape.functions) {
            ways = ways * (shape.functions - flips) as f64 / (flips + 1) as f64;
            ball += ways;
        }
        ball.round() as usize
    }
}

/// A row that a probe rule offers, and how highly it rates it.
#[derive(Clone, Copy)]
pub(super) struct Candidate {
    pub row: u32,
    pub score: f32,
}

/// One thread's scratch space for probing hash tables.
pub(super) struct Prober<'a> {
    family: &'a Family,
    tables: &'a Tables,
    probing: &'a Probing,
    /// For each row, the tables in which the current query has found it.
    counts: Vec<u16>,
    found: Vec<u32>,
    addresses: Vec<u64>,
    steps: Vec<Step>,
}

impl<'a> Prober<'a> {
    pub fn new(family: &'a Family, tables: &'a Tables, probing: &'a Probing) -> Self {
        let (found, addresses, steps) = Default::default();
        Self { family, tables, probing, counts: vec![0; tables.len], found, addresses, steps }
    }

    /// The rows that `admit` lets in from one query's buckets, those found most often first.
    pub fn candidates(
        &mut self,
        cells: &[u32],
        coordinates: &[f32],
        admit: impl Fn(u32) -> bool,
    ) -> Vec<Candidate> {
        let shape = &self.family.shape;
        for (table, cells) in cells.chunks_exact(shape.functions).enumerate() {
            self.list_addresses(table, cells, coordinates);
            for &address in &self.addresses {
                for &row in self.tables.bucket(table, address) {
                    let count = &mut self.counts[row as usize];
                    if *count == 0 {
                        self.found.push(row);
                    }
                    *count = count.saturating_add(1);
                }
            }
        }

        // A counting sort by the tables that missed the row. Two buckets can share a key.
        let missed = |count: u16| shape.tables.saturating_sub(count.into());
        let mut starts = vec![0; shape.tables + 1];
        self.found.retain(|&row| {
            let (count, admitted) = (&mut self.counts[row as usize], admit(row));
            starts[missed(*count) + 1] += usize::from(admitted);
            *count *= u16::from(admitted);
            admitted
        });
        (0..shape.tables).for_each(|at| starts[at + 1] += starts[at]);
        let share = (self.probing.cutoff.unwrap_or(1.0) * self.found.len() as f64).ceil() as usize;
        let keep = share.min(self.probing.candidates.unwrap_or(usize::MAX));
        let mut candidates = vec![Candidate { row: 0, score: 0.0 }; keep];
        for row in self.found.drain(..) {
            let count = std::mem::take(&mut self.counts[row as usize]);
            let at = &mut starts[missed(count)];
            if let Some(candidate) = candidates.get_mut(*at) {
                *candidate = Candidate { row, score: count.into() };
            }
            *at += 1;
        }
        candidates
    }

    /// The [`candidates`](Self::candidates) of a `set`, without some that `sieve` rules out.
    pub fn sifted(
        &mut self,
        cells: &[u32],
        sieve: &Sieve,
        set: &[u64],
        admit: impl Fn(u32) -> bool,
    ) -> Vec<Candidate> {
        /// Looking for a row in a bucket costs as much as listing so many of its rows.
        const LOOKUP: usize = 8;
        let mut buckets = Vec::from_iter(self.tables.buckets(cells, self.family.shape.functions));
        buckets.retain(|rows| !rows.is_empty());
        if !buckets.iter().any(|rows| is_crowded(rows.len())) {
            return self.candidates(cells, &[], admit);
        }
        let (met, parity) = (buckets.iter().map(|rows| rows.len()).sum(), sieve.parity(set));
        let Some(mut passed) = sieve.rows_for(set, met, &mut self.counts) else {
            let mut candidates = self.candidates(cells, &[], admit);
            candidates.retain(|candidate| parity.allows(candidate.row));
            return candidates;
        };
        passed.retain(|&row| admit(row) && parity.allows(row));
        // A cutoff depends on all rows found, so it needs them listed.
        if *self.probing == Probing::new() && passed.len() * buckets.len() * LOOKUP < met {
            passed.retain(|row| buckets.iter().any(|rows| rows.binary_search(row).is_ok()));
            return passed.into_iter().map(|row| Candidate { row, score: 0.0 }).collect();
        }
        let mut candidates = self.candidates(cells, &[], admit);
        passed.iter().for_each(|&row| self.counts[row as usize] = 1);
        candidates.retain(|candidate| self.counts[candidate.row as usize] == 1);
        passed.iter().for_each(|&row| self.counts[row as usize] = 0);
        candidates
    }

    fn list_addresses(&mut self, table: usize, cells: &[u32], coordinates: &[f32]) {
        let (shape, overlap) = (&self.family.shape, self.probing.overlap);
        self.addresses.clear();
        if shape.method.is_pch() {
            let (own, delta) = (cells[0] as usize, overlap.unwrap_or(0).min(shape.buckets));
            let near = own.saturating_sub(delta)..shape.buckets.min(own + delta + 1);
            return self.addresses.extend(near.map(|cell| address(&[cell as u32])));
        }
        self.addresses.push(address(cells));
        let wanted = self.probing.buckets(shape);
        if wanted > 1 {
            let coordinates = if overlap.is_some() { &[] } else { coordinates };
            self.steps.clear();
            for (function, &cell) in (table * shape.functions..).zip(cells) {
                self.family.steps(function, cell, coordinates, &mut self.steps);
            }
            self.steps.sort_by(|a, b| a.cost.total_cmp(&b.cost));
            likeliest(&self.steps, wanted, &mut self.addresses);
        }
    }
}

/// Extends `addresses`, which holds the query's own, to `wanted` of them: by the sets of `steps`
/// in order of their summed cost, none with two steps of one function (Lv and others, 2007).
///
/// A set is its last step on top of an earlier set. Its successors replace that step by the next,
/// or add the next; that reaches every set once, and never before a cheaper one.
fn likeliest(steps: &[Step], wanted: usize, addresses: &mut Vec<u64>) {
    #[derive(Clone, Copy)]
    struct Set {
        cost: f32,
        address: u64,
        /// The earlier set, and the function of the last step; none for the empty set.
        made: Option<(usize, usize)>,
    }
    let mut sets = vec![Set { cost: 0.0, address: addresses[0], made: None }];
    let mut heap = BinaryHeap::from([Reverse((0, 0, 0))]);
    while sets.len() < wanted
        && let Some(Reverse((_, base, last))) = heap.pop()
    {
        let (set, step): (Set, Step) = (sets[base], steps[last]);
        let mut chain = std::iter::successors(set.made, |&(earlier, _)| sets[earlier].made);
        let fresh = chain.all(|(_, function)| function != step.function);
        if fresh {
            let address =
                set.address.wrapping_add(WEIGHTS[step.function].wrapping_mul(step.by as u64));
            sets.push(Set {
                cost: set.cost + step.cost,
                address,
                made: Some((base, step.function)),
            });
        }
        if let Some(next) = steps.get(last + 1) {
            for base in [base].into_iter().chain(fresh.then(|| sets.len() - 1)) {
                heap.push(Reverse(((sets[base].cost + next.cost).to_bits(), base, last + 1)));
            }
        }
    }
    addresses.extend(sets[1..].iter().map(|set| set.address));
}
