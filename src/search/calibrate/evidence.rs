//! True pairs from a sample, and the cheapest search that keeps enough of them.

use rayon::prelude::*;

use crate::Result;
use crate::model::frame::OVERLONG;
use crate::model::queries::Queries;
use crate::model::sketch::BLOCK;
use crate::probe::{Cost, Examples, Partition, Rule, partition};
use crate::search::corpus::Place;
use crate::search::params::SearchParams;
use crate::search::plan::choose;
use crate::search::plan::profile::{self, Profile};
use crate::search::searcher::Searcher;
use crate::stages::{EDGE, MAX_CHECKS, Pair};

/// Standard errors by which the sample's recall must exceed the target. Reasoned.
pub(crate) const SAFETY: f64 = 2.0;
/// How alike the outcomes of related pairs are taken to be, from 0 (independent) to 1 (the same).
/// Reasoned.
const CORRELATION: f64 = 0.25;
/// Where a few queries own most hits, a user's batch strays from the mean however well that is
/// known. So the margin is never less than for the queries of this many groups. Reasoned.
const TYPICAL_BATCH: f64 = 2.0;
/// A small sample must show no miss. Many related pairs count as one, so less than half of one such
/// miss is none, up to this share of what the target allows. Otherwise the one hardest pair in
/// thousands would decide, and a join of text embeddings at recall 0.99 would meet three times the
/// pairs. The source is not on record.
const FORGIVEN: f64 = 0.2;
/// The fewest independent misses that the target must allow for, or the evidence is too thin. Reasoned.
const FEWEST_MISSES: f64 = 1.0;
/// With this many the margin is an eighth of the misses, and more evidence would gain little. Reasoned.
pub(super) const AMPLE_MISSES: f64 = 250.0;
/// The shares of the allowed misses that bucket selection is tried with; the scan gets the rest.
/// Reasoned.
const SPLITS: [f64; 6] = [0.0, 0.35, 0.55, 0.7, 0.85, 1.0];
/// Near copies may be missed at this share of the rate of other pairs. A rule that gives up on queries
/// without a clear best cell loses some. Reasoned.
const COPIES_MISSED: f64 = 0.5;
/// The sample queries whose work is priced. Each price scores them against all centres. Reasoned.
const PRICED: usize = 384;
/// Rules are compared where they miss these multiples of the allowed misses, and at least this
/// share of the pairs. The one that is luckiest at the target itself would keep less than the
/// sample shows. Reasoned.
const COMPARED_AT: [f64; 2] = [1.0, 2.5];
const LEAST_COMPARED: f64 = 0.01;

/// Fully sketched sample queries at the radii at which they meet most rows,
/// with some of their true neighbours.
pub(super) struct GroundTruth<'a> {
    pub queries: Queries<'a>,
    /// The radii that scale the fitted scores.
    pub scales: Vec<f32>,
    pub pairs: Vec<(usize, Place)>,
    /// Further ones that are no evidence of the others, but must be found too.
    pub copies: Vec<(usize, Place)>,
    /// Set where they have met all rows of their own join. Chance has then chosen no block.
    pub has_all_rows: bool,
}

/// How hard one true pair is to find.
struct TruePair {
    cost: Cost,
    ratios: [u8; MAX_CHECKS],
}

/// The number of independent pairs that `size` pairs are worth, if each has this number of
/// `companions`.
pub(crate) fn worth(size: f64, companions: f64) -> f64 {
    size / (1.0 + CORRELATION * companions)
}

/// The number of independent pairs that those of `groups` are worth. Pairs that share a query
/// or a block tend to be found or missed together.
pub(super) fn effective_size(groups: &[GroundTruth<'_>]) -> f64 {
    let (by_query, by_block) = companions(groups);
    worth(pair_count(groups) as f64, by_query + by_block)
}

/// How many others share a pair's query, and how many its block, on average.
fn companions(groups: &[GroundTruth<'_>]) -> (f64, f64) {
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
    (by_query, if groups.iter().all(|group| group.has_all_rows) { 0.0 } else { by_block })
}

/// Keeps an even selection of about `most` pairs or fewer.
pub(super) fn thin_out(groups: &mut [GroundTruth<'_>], most: usize) {
    let step = (pair_count(groups) / most).max(1);
    for group in groups {
        group.pairs = group.pairs.iter().copied().step_by(step).collect();
    }
}

/// Whether `size` independent pairs can vouch for `recall`.
pub(super) fn suffices(size: f64, recall: f64) -> bool {
    size >= 30.0 && size * (1.0 - recall) >= FEWEST_MISSES
}

/// The recall that a sample of `size` must show to lie `SAFETY` errors above `recall`.
fn with_margin(recall: f64, size: f64) -> f64 {
    let forgiven = (0.5 / size).min(FORGIVEN * (1.0 - recall));
    (recall + SAFETY * (recall * (1.0 - recall) / size).sqrt()).min(1.0 - forgiven)
}

/// How many pairs of `groups` a search may miss and still reach `recall` with a margin.
pub(super) fn allowed_misses(groups: &[GroundTruth<'_>], recall: f64) -> usize {
    let ((by_query, by_block), total) = (companions(groups), pair_count(groups) as f64);
    let size = worth(total, by_query * (groups.len() as f64 / TYPICAL_BATCH).max(1.0) + by_block);
    ((1.0 - with_margin(recall, size)) * total) as usize
}

pub(super) fn pair_count(groups: &[GroundTruth<'_>]) -> usize {
    groups.iter().map(|group| group.pairs.len()).sum()
}

/// True pairs, graded under a rule that was fitted to them.
pub(super) struct Evidence<'a> {
    searcher: Searcher<'a>,
    /// The queries whose work is priced, and the radii that scale their costs.
    priced: (Queries<'a>, &'a [f32]),
    /// With the least limits that the near copies allow.
    rule: Rule,
    /// By rising cost.
    pairs: Vec<TruePair>,
    exact_cost: f64,
}

impl<'a> Evidence<'a> {
    /// From `groups` with at least one pair, for a search that may miss about `allowed` of them. They
    /// are nearest neighbours if `nearest`.
    pub fn new(
        searcher: Searcher<'a>,
        groups: &'a [GroundTruth<'a>],
        allowed: usize,
        nearest: bool,
    ) -> Result<Self> {
        let Some(main) = searcher.corpus.main() else { unreachable!("the pairs have rows") };
        let queries = groups[0].queries.first(PRICED);
        let (form, scales) = (partition(&main.segment), &groups[0].scales[..queries.len()]);
        let met = |rule: &Rule, pairs: &[TruePair], by: f64| {
            let misses = by * (allowed as f64).max(LEAST_COMPARED * pairs.len() as f64);
            let rule = limited(rule, pairs, misses as usize);
            let input = searcher.probe_input(main, &queries);
            let selection = form.select(input, Some(&rule), scales)?;
            let runs = searcher.backend.stages.listed(searcher.job(main, &queries), &selection);
            let rows: usize = runs.iter().map(|(slots, met)| slots.len() * met).sum();
            Result::<_>::Ok((rule.copies(input) * rows) as f64)
        };
        let (mut graded, mut best) =
            (true_pairs(searcher, &*form, groups, (allowed, nearest))?, (f64::MAX, 0));
        for (at, (rule, pairs)) in graded.iter().enumerate().filter(|_| graded.len() > 1) {
            let rows = COMPARED_AT.into_iter().map(|by| met(rule, pairs, by));
            let rows = rows.product::<Result<f64>>()?;
            best = if rows < best.0 { (rows, at) } else { best };
        }
        let (rule, mut pairs) = graded.swap_remove(best.1);
        if nearest {
            // k-NN loses nothing in a query's own bucket.
            let own = pairs.iter_mut().take_while(|pair| pair.cost.anywhere == 0);
            own.for_each(|pair| pair.ratios.fill(0));
        }
        let exact = Profile::new(searcher, &queries, None, searcher.backend.stages)?;
        let exact_cost = choose::exact(&exact).cost;
        Ok(Self { searcher, priced: (queries, scales), rule, pairs, exact_cost })
    }

    /// The pairs that `rule` probes for.
    fn probed(&self, rule: &Rule) -> &[TruePair] {
        &self.pairs[..self.pairs.partition_point(|pair| pair.cost.anywhere <= rule.limit)]
    }

    /// `params` under `rule`, with a limit at which as many pairs pass without the second copy as with it.
    fn under(&self, mut rule: Rule, params: SearchParams) -> SearchParams {
        let (first, depths) = (params.checks[0], profile::depths(&self.searcher.corpus.model));
        let at = depths.partition_point(|&depth| depth < first.depth);
        let most = (first.share * f64::from(EDGE)).round() as u8;
        let passes = |pair: &&TruePair| pair.ratios[at].min(EDGE) <= most;
        let kept = self.probed(&rule).iter().filter(passes).count();
        let mut costs = Vec::from_iter(self.pairs.iter().filter(passes).map(|at| at.cost.at_home));
        let needed = kept.checked_sub(1).map_or(0, |last| *costs.select_nth_unstable(last).1);
        rule.home_limit = self.rule.home_limit.max(rule.limit).max(needed);
        SearchParams { rule: Some(rule), ..params }
    }

    /// The limits at which a search like `params` probes for all but this number of `misses`, if it
    /// loses no more.
    pub fn limits(&self, params: &SearchParams, misses: usize) -> [u32; 2] {
        let rule = self.under(limited(&self.rule, &self.pairs, misses), params.lossless()).rule;
        rule.map_or([u32::MAX; 2], |rule| [rule.limit, rule.home_limit])
    }

    /// `params` with a rule that probes for up to `more` of the pairs no longer, if there is one.
    pub fn loosened(&self, params: &SearchParams, more: usize) -> Option<SearchParams> {
        let old = params.rule.as_ref()?;
        let misses = self.pairs.len() - self.probed(old).len() + more;
        let rule = limited(&self.rule, &self.pairs, misses);
        (rule.limit < old.limit).then(|| self.under(rule, params.clone()))
    }

    /// The cheapest search that misses at most `allowed` of the pairs, and how many it misses.
    /// There is none if exact search is about as cheap.
    pub fn cheapest(&self, allowed: usize) -> Result<Option<(SearchParams, usize)>> {
        let (Self { searcher, priced: (queries, scales), pairs, .. }, mut options) =
            (self, Vec::new());
        let allowed = allowed.min(pairs.len() - 1);
        for split in SPLITS {
            let rule = limited(&self.rule, pairs, (split * allowed as f64) as usize);
            let (probed, fitted) = (self.probed(&rule), Some((&rule, *scales)));
            let profile = Profile::new(*searcher, queries, fitted, searcher.backend.stages)?;
            options.par_extend((0..profile.depths.len()).into_par_iter().map(|first| {
                let mut counts = [0; 256];
                probed
                    .iter()
                    .for_each(|pair| counts[usize::from(pair.ratios[first].min(EDGE))] += 1);
                let (mut most, mut kept) = (0, counts[0]);
                while kept < pairs.len() - allowed {
                    most += 1;
                    kept += counts[usize::from(most)];
                }
                // A sample that shows no miss at all says nothing of where misses begin.
                let most = if kept == probed.len() { EDGE } else { most.max(1) };
                (choose::starting_at(&profile, first, most), rule.clone(), pairs.len() - kept)
            }));
        }
        let best = options.into_iter().min_by(|a, b| a.0.cost.total_cmp(&b.0.cost));
        let best = best.filter(|(params, ..)| params.cost < 0.9 * self.exact_cost);
        Ok(best.map(|(params, rule, misses)| (self.under(rule, params), misses)))
    }
}

/// `rule` with its limits raised to probe for all but this number of `misses` of `pairs`, which are
/// by rising cost.
fn limited(rule: &Rule, pairs: &[TruePair], misses: usize) -> Rule {
    let (mut rule, last) = (rule.clone(), &pairs[(pairs.len() - 1).saturating_sub(misses)]);
    rule.limit = rule.limit.max(last.cost.anywhere);
    rule.home_limit = rule.home_limit.max(rule.limit);
    rule
}

/// Fits rules to the pairs, and says how hard each is to find under each, cheapest first. The limits
/// are what the near copies need, if `allowed` of the pairs may be missed.
fn true_pairs(
    searcher: Searcher<'_>,
    main: &dyn Partition,
    groups: &[GroundTruth<'_>],
    (allowed, nearest): (usize, bool),
) -> Result<Vec<(Rule, Vec<TruePair>)>> {
    let Searcher { corpus, backend } = searcher;
    let examples: Vec<_> = (groups.iter())
        .map(|GroundTruth { queries, scales, pairs, .. }| {
            let pairs = pairs.iter().map(|&(query, place)| (query, corpus.row(place).values));
            Examples { queries, scales, pairs: pairs.collect() }
        })
        .collect();
    let rules = main.fit(&corpus.model, backend, &examples, nearest)?;

    let depths = profile::depths(&corpus.model);
    let mut graded = Vec::from_iter(rules.iter().map(|_| (Vec::new(), Vec::<Cost>::new())));
    for GroundTruth { queries, scales, pairs, copies, .. } in groups {
        for (number, part) in searcher.parts() {
            let here = |all: &[(usize, Place)]| {
                let own = all.iter().filter(|(_, place)| place.part() == number);
                Vec::from_iter(own.map(|&(query, place)| Pair::new(query, place.slot())))
            };
            let (pairs, input) = (here(pairs), searcher.probe_input(part, queries));
            let both = [&pairs[..], &here(copies)].concat();
            let costs = partition(&part.segment).costs(input, &rules, scales, &both);
            let ratios = backend.stages.ratios(searcher.job(part, queries), &depths, &pairs)?;
            // An overlong row is found whatever its point says.
            let grade = |((cost, &ratios), pair): ((_, _), &Pair)| match part
                .segment
                .factors
                .get(pair.slot as usize)
            {
                Some(&OVERLONG) => TruePair { cost: Cost::default(), ratios: [0; MAX_CHECKS] },
                _ => TruePair { cost, ratios },
            };
            for ((all, of_copies), costs) in graded.iter_mut().zip(costs) {
                of_copies.extend(&costs[pairs.len()..]);
                all.extend(costs.into_iter().zip(&ratios).zip(&pairs).map(grade));
            }
        }
    }
    let loss = COPIES_MISSED * allowed as f64 / pair_count(groups) as f64;
    let finish = |(mut rule, (mut pairs, copies)): (Rule, (Vec<TruePair>, Vec<Cost>))| {
        let needed = |cost: fn(&Cost) -> u32| {
            let mut costs = Vec::from_iter(copies.iter().map(cost));
            let last = costs.len().checked_sub(1 + (loss * costs.len() as f64) as usize);
            last.map_or(0, |last| *costs.select_nth_unstable(last).1)
        };
        (rule.limit, rule.home_limit) = (needed(|at| at.anywhere), needed(|at| at.at_home));
        pairs.sort_unstable_by_key(|pair| pair.cost.anywhere);
        (rule, pairs)
    };
    Ok(rules.into_iter().zip(graded).map(finish).collect())
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;

    #[test]
    fn a_search_that_only_just_reaches_the_target_seldom_shows_the_margin() {
        let mut random = crate::model::random(1);
        for (recall, size) in [(0.9, 200), (0.95, 2000), (0.99, 2000)] {
            let least = with_margin(recall, size as f64) * size as f64;
            let passes =
                |_: &i32| (0..size).filter(|_| random.random_bool(recall)).count() as f64 >= least;
            let passed = (0..2000).filter(passes).count();
            assert!((10..70).contains(&passed), "{passed} in 2,000 for {recall} of {size}");
        }
    }

    #[test]
    fn a_small_sample_may_miss_some_related_pairs_but_no_independent_one() {
        let allowed = |pairs: f64, size: f64| ((1.0 - with_margin(0.99, size)) * pairs) as usize;
        assert_eq!([100.0, 300.0, 450.0].map(|size| allowed(size, size)), [0; 3]);
        assert_eq!([100.0, 400.0].map(|size| allowed(4100.0, size)), [8, 5]);
    }

    #[test]
    fn related_pairs_are_worth_less_and_too_few_vouch_for_nothing() {
        assert_eq!([worth(1000.0, 0.0), worth(1000.0, 36.0)], [1000.0, 100.0]);
        assert!(suffices(1000.0, 0.99) && !suffices(90.0, 0.99) && !suffices(20.0, 0.5));
    }
}
