//! The join of two sets, which finds for each own row the nearest of the others within the radius.

use std::ops::Range;

use super::build::with_sample;
use super::collect::Found;
use super::corpus::Corpus;
use super::leaves::{self, Joined, Sides, Unit};
use super::params::{Estimate, Settings};
use super::ranked::Ranked;
use super::recent::{SAMPLE_QUERIES, apart};
use super::request::Search;
use super::route;
use super::target::{PlanBuilder, check_recall};
use crate::array::stretches;
use crate::{Hit, Plan, Result, Vectors};

/// The rows that are searched for at a time, as f32. Reasoned.
const QUERIES: usize = 1 << 15;

/// For each own row by rank, its match among the `others`.
pub(crate) fn matches(
    own: &Ranked<'_>,
    others: &Ranked<'_>,
    settings: &Settings,
) -> Result<(Vec<Option<Hit>>, Estimate)> {
    let Settings { engine, monitor, .. } = settings;
    own.metric.check_radius(settings.radius).and(check_recall(settings.recall))?;
    let (sides, mut nearest) = (Sides { own, others: Some(others) }, vec![None::<Hit>; own.len()]);
    let mut offer = |rank: usize, hit: Hit| {
        if nearest[rank].is_none_or(|known| (hit.distance, hit.id) < (known.distance, known.id)) {
            nearest[rank] = Some(hit);
        }
    };
    let matched = |len: usize, pairs: &[Found]| {
        let mut has_match = vec![false; len];
        pairs.iter().for_each(|pair| has_match[pair.key as usize] = true);
        has_match
    };
    let (corpus, left, plan, missed) =
        match leaves::join(sides, settings, Unit::Rows(&matched), true)? {
            Some(Joined { pairs, crowded, model, missed, .. }) => {
                for Found { query, key, distance } in pairs {
                    offer(
                        key as usize - others.len(),
                        Hit { id: others.id(query as usize), distance },
                    );
                }
                // Only the pairs of two crowded rows are left, and an index of theirs finds those.
                let (theirs, ours) =
                    crowded.split_at(crowded.partition_point(|&at| (at as usize) < others.len()));
                let corpus = others.some((model, theirs), ours.len(), settings)?;
                let left = Vec::from_iter(ours.iter().map(|&rank| rank as usize - others.len()));
                (corpus, left, None, missed)
            }
            None => {
                let corpus = others.indexed(Some(own.len()), settings)?;
                let plan = calibrated(own, &corpus, settings)?;
                (corpus, Vec::from_iter(0..own.len()), plan, None)
            }
        };
    for Range { start, end } in stretches(0..left.len(), QUERIES) {
        let mut values = Vec::with_capacity((end - start) * own.dim);
        left[start..end].iter().for_each(|&rank| values.extend_from_slice(&own.row(rank).to_f32()));
        own.sound()?;
        let search = Search::new(&corpus, engine, Vectors::new(values, own.dim)?)
            .radius(settings.radius)
            .nearest(1);
        let hits =
            plan.iter().fold(search, Search::plan).monitor(&monitor.without_progress()).run()?;
        left[start..]
            .iter()
            .zip(hits.iter())
            .for_each(|(&rank, hits)| hits.for_each(|hit| offer(rank, hit)));
        monitor.report(own.len() - left.len() + end, own.len());
    }
    monitor.report(own.len(), own.len());
    let estimate = Estimate { share: plan.as_ref().map(Plan::estimated_recall), missed };
    own.sound().and(others.sound()).map(|()| (nearest, estimate))
}

/// A plan from a sample of the `own` rows, unless exact search is the better way. The rows of the
/// `corpus` would not do: their own near copies may be much easier to find.
fn calibrated(own: &Ranked<'_>, corpus: &Corpus, settings: &Settings) -> Result<Option<Plan>> {
    let Settings { engine, monitor, radius, recall } = settings;
    if *recall == 1.0 || route::trees(corpus, engine, own.len(), monitor)?.is_some() {
        return Ok(None);
    }
    let sample =
        with_sample((own.len(), |rank| own.row(rank)), SAMPLE_QUERIES, apart(own.seed), |rows| {
            rows.concat()
        });
    own.sound()?;
    let builder =
        PlanBuilder::new(corpus, engine, *recall).radius(*radius).nearest(1).monitor(monitor);
    let plan = builder.sample_queries(Vectors::new(sample, own.dim)?).build_for(Some(own.len()))?;
    Ok((!plan.is_exact()).then_some(plan))
}
