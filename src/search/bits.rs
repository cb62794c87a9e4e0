//! Search under the Hamming distance. Counting a pair's bits costs less than any sketch of it, so
//! one stage takes the place of all, and at small radii tables of substrings take the place of that.

use std::sync::atomic::AtomicU32;

use rayon::prelude::*;

use super::corpus::Corpus;
use super::derived::substrings::{Cut, Lookup};
use super::params::SearchParams;
use super::searcher::Searcher;
use crate::Result;
use crate::model::queries::Queries;
use crate::model::segment::Part;
use crate::simd::dispatch;
use crate::stages::{Comparison, Pair, Sink};

/// Queries that one task looks up. Reasoned.
const TASK: usize = 32;

/// The cycles that one query of a batch takes to meet the live rows of `part`.
fn scan_price(part: &Part) -> f64 {
    (part.len() * part.segment.rows.dim) as f64 / 32.0
}

/// What a device is weighed by. There is nothing to choose.
pub(super) fn plan(corpus: &Corpus, radius: f32) -> SearchParams {
    let price = |part: &Part| scan_price(part).min(Cut::of(&part.segment).price(radius as u32));
    SearchParams { cost: corpus.parts.iter().map(price).sum(), ..SearchParams::one_check(1) }
}

/// The bytes of some of `queries`, one after the other.
fn packed(queries: &Queries<'_>, some: impl Iterator<Item = usize>) -> Vec<u8> {
    some.flat_map(|query| queries.anchors[query].vector).map(|&value| value as u8).collect()
}

impl Searcher<'_> {
    /// Hands `sink` the pairs of `queries` and `part` within `limits`, which it may lower meanwhile.
    /// Their `square` is their distance.
    pub(super) fn compare(
        self,
        part: &Part,
        queries: &Queries<'_>,
        limits: &[AtomicU32],
        sink: Sink<'_>,
    ) -> Result<()> {
        self.compare_codes(part, &packed(queries, 0..queries.len()), limits, sink)
    }

    fn compare_codes(
        self,
        part: &Part,
        queries: &[u8],
        limits: &[AtomicU32],
        sink: Sink<'_>,
    ) -> Result<()> {
        let (isa, monitor) = (self.backend.cpu.isa, self.backend.monitor);
        let sink = &|pairs: &[Pair]| {
            monitor.record(|stats| {
                stats.scan.survivors += pairs.len() as u64;
                stats.refine.survivors += pairs.len() as u64;
            });
            sink(pairs)
        };
        self.backend.stages.compare(Comparison { part, queries, limits, isa, monitor, sink })
    }

    /// The same for fixed `radii`, by tables for the queries for which those are faster.
    pub(super) fn sweep_bits(
        self,
        part: &Part,
        queries: &Queries<'_>,
        radii: &[f32],
        sink: Sink<'_>,
    ) -> Result<()> {
        let left = self.look_up(part, queries, radii, sink)?;
        if left.is_empty() {
            return Ok(());
        }
        let limits = Vec::from_iter(left.iter().map(|&query| AtomicU32::new(radii[query] as u32)));
        let renumbered = |pair: &Pair| Pair { query: left[pair.query as usize] as u32, ..*pair };
        let sink = |pairs: &[Pair]| sink(&Vec::from_iter(pairs.iter().map(renumbered)));
        self.compare_codes(part, &packed(queries, left.iter().copied()), &limits, &sink)
    }

    /// Returns the queries that it has left to the scan.
    fn look_up(
        self,
        part: &Part,
        queries: &Queries<'_>,
        radii: &[f32],
        sink: Sink<'_>,
    ) -> Result<Vec<usize>> {
        let (cut, budget, monitor) =
            (Cut::of(&part.segment), scan_price(part), self.backend.monitor);
        let is_cheap = |&radius: &u32| cut.price(radius) < budget / 2.0;
        let bits = 8 * part.segment.rows.dim as u32;
        let widest = (0..bits)
            .take_while(is_cheap)
            .last()
            .filter(|_| self.backend.stages.remote().is_none());
        let radius = |query: usize| radii[query] as u32;
        let (near, far): (Vec<_>, Vec<_>) =
            (0..radii.len()).partition(|&query| Some(radius(query)) <= widest);
        let Some(widest) = near.iter().map(|&query| radius(query)).max() else { return Ok(far) };
        let Some(tables) = cut.tables(&part.segment, widest, near.len())? else {
            return Ok([near, far].concat());
        };
        let (mut watch, width) = (monitor.stopwatch(), part.segment.rows.dim);
        let task = |lookup: &mut Lookup<'_>, some: &[usize]| {
            let (codes, mut pairs, mut left) =
                (packed(queries, some.iter().copied()), Vec::new(), Vec::new());
            for (&query, code) in some.iter().zip(codes.chunks(width)) {
                let is_done = dispatch!(self.backend.cpu.isa, |simd| lookup.search(
                    simd,
                    (query, code),
                    radius(query),
                    budget,
                    &mut pairs
                ));
                left.extend((!is_done).then_some(query));
            }
            monitor.record(|stats| {
                stats.score.survivors += std::mem::take(&mut lookup.met);
                stats.scan.survivors += pairs.len() as u64;
                stats.refine.survivors += pairs.len() as u64;
            });
            monitor.check().and_then(|()| sink(&pairs)).map(|()| left)
        };
        let left: Vec<_> = near
            .par_chunks(TASK)
            .map_init(|| Lookup::new(&tables, part), task)
            .collect::<Result<_>>()?;
        monitor.record(|stats| stats.scan.time += watch.lap());
        Ok([left.concat(), far].concat())
    }
}
