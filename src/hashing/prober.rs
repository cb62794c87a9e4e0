//! Visiting the buckets of hash tables, and counting how often each row turns up.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::family::{Lookup, Step};
use super::probe::{Candidate, Probing};
use super::scheme::Scheme;
use super::sieve::{Sieve, is_large};
use super::table::{Tables, WEIGHTS, address};

/// One thread's scratch space for probing hash tables.
pub(super) struct Prober<'a> {
    scheme: &'a Scheme,
    tables: &'a Tables,
    probing: &'a Probing,
    /// The buckets to visit in each table, and whether they are all those within some flips.
    probes: usize,
    is_ball: bool,
    /// For each row, the tables in which the current query has found it.
    counts: Vec<u16>,
    found: Vec<u32>,
    addresses: Vec<u64>,
    /// Each with its function's place in the table.
    steps: Vec<(usize, Step)>,
}

impl<'a> Prober<'a> {
    pub fn new(scheme: &'a Scheme, tables: &'a Tables, probing: &'a Probing) -> Self {
        let (found, addresses, steps) = Default::default();
        let (probes, is_ball) = (probing.buckets(scheme), probing.flips(scheme).is_some());
        let counts = vec![0; tables.len];
        Self { scheme, tables, probing, probes, is_ball, counts, found, addresses, steps }
    }

    /// The rows that `admit` lets in from one query's buckets, those found most often first.
    pub fn candidates(
        &mut self,
        values: &[u32],
        coordinates: &[f32],
        admit: impl Fn(u32) -> bool,
    ) -> Vec<Candidate> {
        for (table, values) in values.chunks_exact(self.scheme.shape.functions).enumerate() {
            self.list_addresses(table, values, coordinates);
            for at in 0..self.addresses.len() {
                self.count(self.tables.bucket(table, self.addresses[at]));
            }
        }
        self.best(admit)
    }

    /// Notes that the current query has found `rows` once more.
    pub fn count(&mut self, rows: &[u32]) {
        // Whether a row is new cannot be predicted, so each is written and only new ones stay.
        let mut len = self.found.len();
        self.found.resize(len + rows.len(), 0);
        for &row in rows {
            let count = &mut self.counts[row as usize];
            self.found[len] = row;
            len += usize::from(*count == 0);
            *count = count.saturating_add(1);
        }
        self.found.truncate(len);
    }

    /// Ends a query: the rows counted that `admit` lets in, those found most often first.
    pub fn best(&mut self, admit: impl Fn(u32) -> bool) -> Vec<Candidate> {
        let shape = &self.scheme.shape;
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
        let keep = self.probing.keep(self.found.len());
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
        values: &[u32],
        sieve: &Sieve,
        set: &[u64],
        admit: impl Fn(u32) -> bool,
    ) -> Vec<Candidate> {
        /// Looking for a row in a bucket costs as much as listing this number of its rows.
        /// The source is not on record.
        const LOOKUP: usize = 8;
        let mut buckets = Vec::from_iter(self.tables.buckets(values, self.scheme.shape.functions));
        buckets.retain(|rows| !rows.is_empty());
        if !buckets.iter().any(|rows| is_large(rows.len())) {
            return self.candidates(values, &[], admit);
        }
        let (met, parity) = (buckets.iter().map(|rows| rows.len()).sum(), sieve.parity(set));
        let Some(mut passed) = sieve.rows_for(set, met, &mut self.counts) else {
            let mut candidates = self.candidates(values, &[], admit);
            candidates.retain(|candidate| parity.allows(candidate.row));
            return candidates;
        };
        passed.retain(|&row| admit(row) && parity.allows(row));
        // A cutoff depends on all rows found, so it needs them listed.
        if *self.probing == Probing::new() && passed.len() * buckets.len() * LOOKUP < met {
            passed.retain(|row| buckets.iter().any(|rows| rows.binary_search(row).is_ok()));
            return passed.into_iter().map(|row| Candidate { row, score: 0.0 }).collect();
        }
        let mut candidates = self.candidates(values, &[], admit);
        passed.iter().for_each(|&row| self.counts[row as usize] = 1);
        candidates.retain(|candidate| self.counts[candidate.row as usize] == 1);
        passed.iter().for_each(|&row| self.counts[row as usize] = 0);
        candidates
    }

    fn list_addresses(&mut self, table: usize, values: &[u32], coordinates: &[f32]) {
        let functions = &self.scheme.functions;
        self.addresses.clear();
        if let Lookup::Axes { buckets, .. } = functions.lookup() {
            let (own, delta) = (values[0] as usize, self.probing.overlap.unwrap_or(0).min(buckets));
            let near = own.saturating_sub(delta)..buckets.min(own + delta + 1);
            return self.addresses.extend(near.map(|value| address(&[value as u32])));
        }
        self.addresses.push(address(values));
        if self.probes > 1 {
            self.steps.clear();
            for (place, &value) in values.iter().enumerate() {
                let function = table * values.len() + place;
                let x = coordinates.get(function).copied().filter(|_| !self.is_ball);
                let steps = functions.steps(function, value, x).into_iter().flatten();
                self.steps.extend(steps.map(|step| (place, step)));
            }
            self.steps.sort_by(|a, b| a.1.cost.total_cmp(&b.1.cost));
            likeliest(&self.steps, self.probes, &mut self.addresses);
        }
    }
}

/// Extends `addresses`, which holds the query's own, to `wanted` of them: by the sets of `steps`
/// in order of their summed cost, none with two steps of one function. The order is from Lv,
/// Josephson, Wang, Charikar and Li, "Multi-Probe LSH: Efficient Indexing for High-Dimensional
/// Similarity Search" (2007).
///
/// A set is its last step on top of an earlier set. Its successors replace that step by the next,
/// or add the next; that reaches every set once, and never before a cheaper one.
fn likeliest(steps: &[(usize, Step)], wanted: usize, addresses: &mut Vec<u64>) {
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
        let (set, (place, step)) = (sets[base], steps[last]);
        let mut chain = std::iter::successors(set.made, |&(earlier, _)| sets[earlier].made);
        let fresh = chain.all(|(_, function)| function != place);
        if fresh {
            let address = set.address.wrapping_add(WEIGHTS[place].wrapping_mul(step.by as u64));
            sets.push(Set { cost: set.cost + step.cost, address, made: Some((base, place)) });
        }
        if let Some((_, next)) = steps.get(last + 1) {
            for base in [base].into_iter().chain(fresh.then(|| sets.len() - 1)) {
                heap.push(Reverse(((sets[base].cost + next.cost).to_bits(), base, last + 1)));
            }
        }
    }
    addresses.extend(sets[1..].iter().map(|set| set.address));
}
