//! True pairs from a sample, and the cheapest params that keeps enough of them.

use rayon::prelude::*;

use crate::Result;
use crate::model::queries::Queries;
use crate::model::sketch::BLOCK;
use crate::probe::{Examples, Partition, Rule, partition};
use crate::search::corpus::Place;
use crate::search::params::SearchParams;
use crate::search::plan::choose;
use crate::search::plan::profile::{self, Profile};
use crate::search::radius::Searcher;
use crate::stages::{BlockSample, EDGE, MAX_STOPS, Pair};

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
    let Some(main) = searcher.corpus.main() else { unreachable!("the pairs have rows") };
    let (mut rule, true_pairs) = true_pairs(searcher, &*partition(&main.segment), groups)?;
    let GroundTruth { queries, scales, .. } = &groups[0];
    let profile = Profile::new(searcher, queries, searcher.backend.stages.prices())?;
    let sampled: Vec<Pair> = profile.samples.iter().map(|sample| sample.pair).collect();
    let costs =
        partition(&main.segment).costs(searcher.probe(main, queries), &rule, scales, &sampled);

    let size = effective_size(groups);
    let allowed = ((1.0 - with_margin(recall, size)) * true_pairs.len() as f64) as usize;
    let options = SPLITS.par_iter().flat_map_iter(|split| {
        let limit = true_pairs[true_pairs.len() - 1 - (split * allowed as f64) as usize].cost;
        let probed = &true_pairs[..true_pairs.partition_point(|pair| pair.cost <= limit)];
        let samples: Vec<&BlockSample> =
            profile.samples.iter().zip(&costs).filter(|at| *at.1 <= limit).map(|at| at.0).collect();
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
            rule.limit = limit;
            (SearchParams { rule: Some(rule), ..params }, kept as f64 / true_pairs.len() as f64)
        }
        _ => (exact, 1.0),
    })
}

/// Fits a rule to the pairs, and says how hard each is to find under it, cheapest first.
fn true_pairs(
    searcher: Searcher<'_>,
    main: &dyn Partition,
    groups: &[GroundTruth<'_>],
) -> Result<(Rule, Vec<TruePair>)> {
    let Searcher { corpus, backend } = searcher;
    let examples: Vec<_> = (groups.iter())
        .map(|GroundTruth { queries, scales, pairs }| {
            let pairs = pairs.iter().map(|&(query, place)| (query, corpus.row(place).values));
            Examples { queries, scales, pairs: pairs.collect() }
        })
        .collect();
    let rule = main.fit(&corpus.model, backend, &examples)?;

    let (stops, mut all) = (profile::stops(&corpus.model), Vec::new());
    for GroundTruth { queries, scales, pairs } in groups {
        for (number, part) in searcher.parts() {
            let here = pairs.iter().filter(|(_, place)| place.part() == number);
            let pairs: Vec<_> =
                here.map(|&(query, place)| Pair::new(query, place.slot())).collect();
            let costs = partition(&part.segment).costs(
                searcher.probe(part, queries),
                &rule,
                scales,
                &pairs,
            );
            let ratios = backend.stages.ratios(searcher.job(part, queries), &stops, &pairs)?;
            all.extend(
                costs.into_iter().zip(ratios).map(|(cost, ratios)| TruePair { cost, ratios }),
            );
        }
    }
    all.sort_unstable_by_key(|pair| pair.cost);
    Ok((rule, all))
}
