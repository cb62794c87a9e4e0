//! Verifying candidates with their true distances.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Mutex;

use rayon::prelude::*;

use super::HashIndex;
use super::probe::Candidate;
use super::rows::{Item, Prepared};
use crate::encode::Encoder;
use crate::encode::assemble::sort_by_code;
use crate::engine::Backend;
use crate::model::queries::Queries;
use crate::monitor::lock;
use crate::simd::dispatch;
use crate::stages::{Job, Output, Pair};
use crate::{Hits, Result};

/// How many candidates ahead a row's coordinates are fetched. Reasoned.
const AHEAD: usize = 12;
/// This number of bytes of rows stays in a core's own cache while their pairs are refined. Reasoned.
const CACHED: usize = 1 << 17;

/// Which candidates count as hits.
#[derive(Clone, Copy)]
pub(super) enum Keep {
    All,
    Nearest(usize),
    /// The first that turns up within this multiple of the radius.
    Any(f64),
}

/// The verifying of one batch.
pub(super) struct Verifier<'a> {
    pub index: &'a HashIndex,
    pub backend: Backend<'a>,
    pub queries: &'a [Item<'a>],
    /// The queries' coordinates.
    pub coordinates: &'a [f32],
    pub candidates: &'a [Vec<Candidate>],
}

impl Verifier<'_> {
    /// Where not all hits are wanted, the best candidates go first and bound the rest.
    pub fn hits(&self, mut radii: Vec<f32>, keep: Keep) -> Result<Hits> {
        let k = match keep {
            Keep::All => usize::MAX,
            Keep::Nearest(k) => k,
            Keep::Any(factor) => {
                radii.iter_mut().for_each(|radius| *radius = (factor * f64::from(*radius)) as f32);
                1
            }
        };
        let encoder = (self.index.hasher.scheme.model.as_ref())
            .map(|model| Encoder { model, backend: self.backend });
        let vectors = || Vec::from_iter(self.queries.iter().map(|query| query.floats()));
        let mut prepared = encoder.map(|encoder| encoder.unsketched(&vectors())).transpose()?;

        let mut best = vec![Vec::new(); self.queries.len()];
        let (mut ranks, most) = (0..k, self.candidates.iter().map(Vec::len).max().unwrap_or(0));
        while ranks.start < most.min(ranks.end) {
            if let Some((prepared, encoder)) = prepared.as_mut().zip(encoder) {
                prepared.reach(encoder.model, |query| radii[query]);
            }
            let open = |query: usize| !matches!(keep, Keep::Any(_)) || Vec::is_empty(&best[query]);
            let pairs = self.pairs(&ranks, prepared.as_ref(), open);
            for pair in self.check(&pairs, prepared.as_ref(), &radii)? {
                best[pair.query as usize].push((pair.square.to_bits(), pair.slot));
            }
            best.par_iter_mut().zip(&mut radii).for_each(|(best, radius)| {
                best.sort_unstable();
                best.truncate(k);
                *radius = best.get(k - 1).map_or(*radius, |last| f32::from_bits(last.0));
            });
            ranks = ranks.end..ranks.end.saturating_mul(16);
        }
        let mut hits = Hits::default();
        for best in best {
            hits.push(best.into_iter().map(|(bits, row)| (row.into(), f32::from_bits(bits))));
        }
        self.backend.monitor.record(|stats| stats.collect.survivors += hits.ids.len() as u64);
        Ok(hits)
    }

    /// The candidates at `ranks`, without those that PCH's principal coordinates rule out.
    fn pairs(
        &self,
        ranks: &Range<usize>,
        prepared: Option<&Queries<'_>>,
        open: impl Fn(usize) -> bool + Sync,
    ) -> Vec<Pair> {
        let (scheme, kept) = (&self.index.hasher.scheme, &*self.index.held.coordinates);
        let (axes, mut watch) = (scheme.axes(), self.backend.monitor.stopwatch());
        let of = |query: usize| {
            let reach = prepared.filter(|_| !kept.is_empty()).map(|prepared| {
                prepared.reaches[query].projected(scheme.shape.dim, axes).powi(2) * 1.001
            });
            let own = &self.coordinates[query * axes..][..axes];
            let all = &self.candidates[query];
            let candidates = &all[ranks.start.min(all.len())..ranks.end.min(all.len())];
            let pair = |candidate: &Candidate| Pair::new(query, candidate.row as usize);
            let Some(reach) = reach else { return candidates.iter().map(pair).collect() };
            let (row, mut pairs) = (|at: &Candidate| &kept[at.row as usize * axes..], Vec::new());
            dispatch!(self.backend.cpu.isa, |simd| {
                for (at, candidate) in candidates.iter().enumerate() {
                    for line in candidates.get(at + AHEAD).map_or(&[][..], row).chunks(16).take(2) {
                        simd.prefetch(&line[0]);
                    }
                    if near(own, row(candidate), reach as f32) {
                        pairs.push(pair(candidate));
                    }
                }
            });
            pairs
        };
        let queries = (0..self.queries.len()).into_par_iter().filter(|&query| open(query));
        let pairs = queries.flat_map_iter(of).collect();
        self.backend.monitor.record(|stats| stats.scan.time += watch.lap());
        pairs
    }

    /// The pairs within their query's radius, with the true distance in place of its square.
    fn check(
        &self,
        pairs: &[Pair],
        prepared: Option<&Queries<'_>>,
        radii: &[f32],
    ) -> Result<Vec<Pair>> {
        let (scheme, rows) = (&self.index.hasher.scheme, &self.index.held.rows);
        let (found, monitor) = (Mutex::new(Vec::new()), self.backend.monitor);
        let sink = |pairs: &[Pair]| {
            let mut inside = Vec::new();
            dispatch!(self.backend.cpu.isa, |_simd| {
                for &pair in pairs {
                    let (query, row) = (pair.query as usize, rows.get(pair.slot as usize));
                    let square = scheme.shape.distance.between(self.queries[query], row);
                    inside.extend((square <= radii[query]).then_some(Pair { square, ..pair }));
                }
            });
            lock(&found).extend(inside);
            monitor.check()
        };
        if let (Prepared::Stored(part), Some(model), Some(prepared)) =
            (rows, &scheme.model, prepared)
        {
            // No `l1` distance is below the `l2` distance, so the stage drops no hit of either.
            self.backend.stages.refine(
                Job {
                    model,
                    part,
                    queries: prepared,
                    isa: self.backend.cpu.isa,
                    monitor,
                    sink: &sink,
                    output: Output::Measured,
                },
                &by_rows(pairs, part.len(), scheme.shape.dim)?,
            )?;
        } else {
            let mut watch = monitor.stopwatch();
            pairs.par_chunks(1024).try_for_each(sink)?;
            monitor.record(|stats| {
                stats.scan.survivors += pairs.len() as u64;
                stats.refine.add(watch.lap(), lock(&found).len() as u64);
            });
        }
        Ok(std::mem::take(&mut *lock(&found)))
    }
}

/// Where `pairs` have each of the `rows` several times, the same pairs with those of neighbouring
/// rows together. A row then comes from memory once, not once for each of its queries.
fn by_rows(pairs: &[Pair], rows: usize, dim: usize) -> Result<Cow<'_, [Pair]>> {
    let together = (CACHED / (4 * dim)).max(1);
    if pairs.len() < 2 * rows || rows < 8 * together {
        return Ok(pairs.into());
    }
    let runs = Vec::from_iter(pairs.iter().map(|pair| pair.slot / together as u32));
    let (_, order) = sort_by_code(&runs, rows.div_ceil(together))?;
    Ok(order.iter().map(|&at| pairs[at as usize]).collect())
}

/// Whether the squared distance stays within `most`, giving up as soon as it does not. The axes
/// come by falling variance, so that is usually within the first few.
#[inline(always)]
fn near(query: &[f32], row: &[f32], most: f32) -> bool {
    let mut sum = 0.0;
    query.as_chunks::<8>().0.iter().zip(row.as_chunks::<8>().0).all(|(a, b)| {
        let squares: [f32; 8] = std::array::from_fn(|at| (a[at] - b[at]) * (a[at] - b[at]));
        let four: [f32; 4] = std::array::from_fn(|at| squares[at] + squares[at + 4]);
        sum += (four[0] + four[2]) + (four[1] + four[3]);
        sum <= most
    })
}
