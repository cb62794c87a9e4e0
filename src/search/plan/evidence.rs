//! True pairs from a sample, and the cheapest params that keeps enough of them.

use rayon::prelude::*;

use super::profile::{self, BlockSample, EDGE, MAX_STOPS, Profile};
use super::{Fitted, SearchParams, choose};
use crate::Result;
use crate::cpu::scan::Scan;
use crate::cpu::simd::dispatch;
use crate::model::queries::Queries;
use crate::model::sketch::BLOCK;
use crate::model::weights::{MAX_BITS, sign_word};
use crate::search::corpus::Place;
use crate::search::radius::Searcher;

/// Standard errors by which the sample's recall must exceed the target.
const SAFETY: f64 = 2.0;
/// How alike the true_pairs of related pairs are taken to be, from 0 (independent) to 1 (the same).
const CORRELATION: f64 = 0.25;
/// The fewest independent misses that the target must allow for, or the evidence is too thin.
const FEWEST_MISSES: f64 = 1.0;
/// The shares of the allowed misses that bucket selection is tried with; the scan gets the rest.
const SPLITS: [f64; 5] = [0.0, 0.35, 0.6, 0.8, 1.0];

/// Fully sketched sample queries at their final radii, with some of their true neighbours.
pub(super) struct GroundTruth<'a> {
    pub queries: Queries<'a>,
    /// The radii that scale the fitted scores.
    pub scales: Vec<f32>,
    pub pairs: Vec<(usize, Place)>,
}

/// How hard one true pair is to find.
struct TruePair {
    cost: u32,
    ratios: [u8; MAX_STOPS],
}

/// The number of independent pairs that those of `groups` are worth. Pairs that share a query
/// or a block tend to be found or missed together.
pub(super) fn effective_size(groups: &[GroundTruth<'_>]) -> f64 {
    let pairs = || {
        (0..)
            .zip(groups)
            .flat_map(|(number, group)| group.pairs.iter().map(move |pair| (number, pair)))
    };
    let total = pairs().count() as f64;
    let companions = |mut keys: Vec<u64>| {
        keys.sort_unstable();
        let squares: f64 = keys.chunk_by(u64::eq).map(|same| (same.len() as f64).powi(2)).sum();
        squares / total.max(1.0) - 1.0
    };
    let by_query = companions(
        pairs().map(|(number, &(query, _)): (u64, _)| number << 32 | query as u64).collect(),
    );
    let by_block = companions(pairs().map(|(_, (_, place))| place.key() / BLOCK as u64).collect());
    total / (1.0 + CORRELATION * (by_query + by_block))
}

/// Keeps an even selection of about `most` pairs or fewer.
pub(super) fn thin_out(groups: &mut [GroundTruth<'_>], most: usize) {
    let step = (groups.iter().map(|group| group.pairs.len()).sum::<usize>() / most).max(1);
    for group in groups {
        group.pairs = group.pairs.iter().copied().step_by(step).collect();
    }
}

/// Whether `size` independent pairs can vouch for `recall`.
pub(super) fn suffices(size: f64, recall: f64) -> bool {
    size >= 30.0 && size * (1.0 - recall) >= FEWEST_MISSES
}

/// The recall that a sample of `size` must show for `recall` to lie `SAFETY` errors below it.
fn with_margin(recall: f64, size: f64) -> f64 {
    let z2 = SAFETY * SAFETY / size;
    (recall + z2 / 2.0 + (z2 * recall * (1.0 - recall) + z2 * z2 / 4.0).sqrt()) / (1.0 + z2)
}

/// The cheapest params that reaches `recall` with a margin, and its recall on the sample.
pub(super) fn cheapest(
    searcher: Searcher<'_>,
    groups: &[GroundTruth<'_>],
    recall: f64,
) -> Result<(SearchParams, f64)> {
    let model = &*searcher.corpus.model;
    let bits = searcher.corpus.main().map_or(1, |part| part.segment.bits());
    let (mut fitted, true_pairs) = true_pairs(searcher, groups, bits)?;
    let (costs, own) = fitted.costs(model, &groups[0].queries, &groups[0].scales, bits);
    let profile = Profile::new(searcher, &groups[0].queries, |query, code| {
        total(own[query], costs.of(query, code))
    });

    let size = effective_size(groups);
    let allowed = ((1.0 - with_margin(recall, size)) * true_pairs.len() as f64) as usize;
    let options = SPLITS.par_iter().flat_map_iter(|split| {
        let limit = true_pairs[true_pairs.len() - 1 - (split * allowed as f64) as usize].cost;
        let probed = &true_pairs[..true_pairs.partition_point(|pair| pair.cost <= limit)];
        let samples: Vec<&BlockSample> =
            profile.samples.iter().filter(|at| at.cost <= limit).collect();
        let (profile, needed) = (&profile, true_pairs.len() - allowed);
        (0..profile.stops.len()).map(move |first| {
            let mut counts = [0; 256];
            probed.iter().for_each(|pair| counts[usize::from(pair.ratios[first].min(EDGE))] += 1);
            let (mut most, mut kept) = (0, counts[0]);
            while kept < needed {
                most += 1;
                kept += counts[usize::from(most)];
            }
            // A sample that shows no miss at all says nothing of where misses begin.
            let most = if kept == probed.len() { EDGE } else { most };
            (choose::starting_at(profile, &samples, first, most), limit, kept)
        })
    });
    let options: Vec<_> = options.collect();
    let exact = choose::exact(&profile);
    Ok(match options.into_iter().min_by(|a, b| a.0.cost.total_cmp(&b.0.cost)) {
        Some((params, limit, kept)) if params.cost < 0.9 * exact.cost => {
            fitted.limit = limit;
            (SearchParams { fitted: Some(fitted), ..params }, kept as f64 / true_pairs.len() as f64)
        }
        _ => (exact, 1.0),
    })
}

/// The cost that the shared threshold is compared with; nothing for a query's own bucket.
fn total(own: u32, flips: u32) -> u32 {
    if flips == 0 { 0 } else { own + flips }
}

/// Fits the spreads to the pairs, and ratios the pairs under them, cheapest first.
fn true_pairs(
    searcher: Searcher<'_>,
    groups: &[GroundTruth<'_>],
    bits: usize,
) -> Result<(Fitted, Vec<TruePair>)> {
    let Searcher { corpus, backend } = searcher;
    let model = &*corpus.model;
    let (mut squares, mut count, mut codes) = ([0.0; MAX_BITS], 0.0, Vec::new());
    for GroundTruth { queries, scales, pairs } in groups {
        let row = |at: usize| corpus.row(pairs[at].1).values;
        let coordinates = corpus.encoder(backend).coordinates(pairs.len(), row, bits)?;
        for (&(query, _), row) in pairs.iter().zip(coordinates.chunks_exact(bits)) {
            codes.push(sign_word(row));
            let span = model.frame.span(scales[query].into());
            if span.is_normal() {
                count += 1.0;
                for (sum, (a, b)) in squares.iter_mut().zip(row.iter().zip(queries.leading[query]))
                {
                    *sum += (f64::from(a - b) / span).powi(2).min(1.0);
                }
            }
        }
    }
    let fitted = Fitted { spreads: squares.map(|sum| (sum / count).sqrt().max(0.01)), limit: 0 };

    let (stops, mut true_pairs) = (profile::stops(model), Vec::new());
    for GroundTruth { queries, scales, pairs } in groups {
        let (costs, own) = fitted.costs(model, queries, scales, bits);
        let codes = &codes[true_pairs.len()..];
        true_pairs.par_extend(pairs.par_iter().zip(codes).map(|(&(query, place), &code)| {
            let scan = Scan::new(model, &corpus.parts[place.part()].segment, queries);
            let ratios = dispatch!(backend.cpu.isa, |simd| {
                profile::ratio(simd, (model, queries, scan), &stops, (query, place.slot() / BLOCK))
            });
            let ratios = ratios.map(|rows| rows[place.slot() % BLOCK]);
            TruePair { cost: total(own[query], costs.of(query, code)), ratios }
        }));
    }
    true_pairs.sort_unstable_by_key(|pair| pair.cost);
    Ok((fitted, true_pairs))
}
