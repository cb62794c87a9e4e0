//! True pairs from a sample, and the cheapest route that keeps enough of them.

use rayon::prelude::*;

use super::survey::{self, EDGE, MAX_STOPS, Meeting, Survey};
use super::{Fitted, Route, choose};
use crate::Result;
use crate::cpu::scan::Scan;
use crate::cpu::simd::dispatch;
use crate::model::probes::Probes;
use crate::model::sketch::BLOCK;
use crate::model::weights::{MAX_BITS, sign_word};
use crate::search::corpus::Place;
use crate::search::radius::Searcher;

/// Standard errors by which the sample's recall must exceed the target.
const SAFETY: f64 = 2.0;
/// How alike the fates of related pairs are taken to be, from 0 (independent) to 1 (the same).
const CORRELATION: f64 = 0.25;
/// The fewest independent misses that the target must allow for, or the evidence is too thin.
const FEWEST_MISSES: f64 = 1.0;
/// The shares of the allowed misses that bucket selection is tried with; the scan gets the rest.
const SPLITS: [f64; 5] = [0.0, 0.35, 0.6, 0.8, 1.0];

/// Fully sketched sample queries at their final radii, with some of their true neighbours.
pub(super) struct Witnesses<'a> {
    pub probes: Probes<'a>,
    /// The radii that scale the fitted scores.
    pub scales: Vec<f32>,
    pub pairs: Vec<(usize, Place)>,
}

/// How hard one true pair is to find.
struct Fate {
    cost: u32,
    grades: [u8; MAX_STOPS],
}

/// The number of independent pairs that those of `groups` are worth. Pairs that share a query
/// or a block tend to be found or missed together.
pub(super) fn effective_size(groups: &[Witnesses<'_>]) -> f64 {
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
pub(super) fn thin_out(groups: &mut [Witnesses<'_>], most: usize) {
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

/// The cheapest route that reaches `recall` with a margin, and its recall on the sample.
pub(super) fn cheapest(
    searcher: Searcher<'_>,
    groups: &[Witnesses<'_>],
    recall: f64,
) -> Result<(Route, f64)> {
    let model = &*searcher.corpus.model;
    let bits = searcher.corpus.main().map_or(1, |part| part.segment.bits());
    let (mut fitted, fates) = fates(searcher, groups, bits)?;
    let (costs, own) = fitted.costs(model, &groups[0].probes, &groups[0].scales, bits);
    let survey = Survey::new(searcher, &groups[0].probes, |query, code| {
        total(own[query], costs.of(query, code))
    });

    let size = effective_size(groups);
    let allowed = ((1.0 - with_margin(recall, size)) * fates.len() as f64) as usize;
    let options = SPLITS.par_iter().flat_map_iter(|split| {
        let limit = fates[fates.len() - 1 - (split * allowed as f64) as usize].cost;
        let probed = &fates[..fates.partition_point(|fate| fate.cost <= limit)];
        let meetings: Vec<&Meeting> =
            survey.meetings.iter().filter(|at| at.cost <= limit).collect();
        let (survey, needed) = (&survey, fates.len() - allowed);
        (0..survey.stops.len()).map(move |first| {
            let mut counts = [0; 256];
            probed.iter().for_each(|fate| counts[usize::from(fate.grades[first].min(EDGE))] += 1);
            let (mut most, mut kept) = (0, counts[0]);
            while kept < needed {
                most += 1;
                kept += counts[usize::from(most)];
            }
            // A sample that shows no miss at all says nothing of where misses begin.
            let most = if kept == probed.len() { EDGE } else { most };
            (choose::starting_at(survey, &meetings, first, most), limit, kept)
        })
    });
    let options: Vec<_> = options.collect();
    let exact = choose::exact(&survey);
    Ok(match options.into_iter().min_by(|a, b| a.0.cost.total_cmp(&b.0.cost)) {
        Some((route, limit, kept)) if route.cost < 0.9 * exact.cost => {
            fitted.limit = limit;
            (Route { fitted: Some(fitted), ..route }, kept as f64 / fates.len() as f64)
        }
        _ => (exact, 1.0),
    })
}

/// The cost that the shared threshold is compared with; nothing for a query's own bucket.
fn total(own: u32, flips: u32) -> u32 {
    if flips == 0 { 0 } else { own + flips }
}

/// Fits the spreads to the pairs, and grades the pairs under them, cheapest first.
fn fates(
    searcher: Searcher<'_>,
    groups: &[Witnesses<'_>],
    bits: usize,
) -> Result<(Fitted, Vec<Fate>)> {
    let Searcher { corpus, backend } = searcher;
    let model = &*corpus.model;
    let (mut squares, mut count, mut codes) = ([0.0; MAX_BITS], 0.0, Vec::new());
    for Witnesses { probes, scales, pairs } in groups {
        let row = |at: usize| corpus.row(pairs[at].1).values;
        let coordinates = corpus.encoder(backend).coordinates(pairs.len(), row, bits)?;
        for (&(query, _), row) in pairs.iter().zip(coordinates.chunks_exact(bits)) {
            codes.push(sign_word(row));
            let span = model.frame.span(scales[query].into());
            if span.is_normal() {
                count += 1.0;
                for (sum, (a, b)) in squares.iter_mut().zip(row.iter().zip(probes.leading[query])) {
                    *sum += (f64::from(a - b) / span).powi(2).min(1.0);
                }
            }
        }
    }
    let fitted = Fitted { spreads: squares.map(|sum| (sum / count).sqrt().max(0.01)), limit: 0 };

    let (stops, mut fates) = (survey::stops(model), Vec::new());
    for Witnesses { probes, scales, pairs } in groups {
        let (costs, own) = fitted.costs(model, probes, scales, bits);
        let codes = &codes[fates.len()..];
        fates.par_extend(pairs.par_iter().zip(codes).map(|(&(query, place), &code)| {
            let scan = Scan::new(model, &corpus.parts[place.part()].segment, probes);
            let grades = dispatch!(backend.cpu.isa, |simd| {
                survey::grade(simd, (model, probes, scan), &stops, (query, place.slot() / BLOCK))
            });
            let grades = grades.map(|rows| rows[place.slot() % BLOCK]);
            Fate { cost: total(own[query], costs.of(query, code)), grades }
        }));
    }
    fates.sort_unstable_by_key(|fate| fate.cost);
    Ok((fitted, fates))
}
