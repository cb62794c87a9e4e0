//! Planning: at which depths is it cheapest to check sketches?

pub(super) mod choose;
pub(super) mod profile;

use std::sync::Arc;

use self::profile::Profile;
use super::bits;
use super::corpus::Corpus;
use super::params::SearchParams;
use super::route;
use super::searcher::Searcher;
use crate::Result;
use crate::engine::Backend;
use crate::metric::Space;
use crate::model::frame::quantile;
use crate::model::queries::Check;
use crate::storage::borrowed;

/// Rows that stand in for queries when an exact search is planned. Reasoned.
const SAMPLE: usize = 192;
/// Radii within about 2% of each other share an exact plan. Reasoned.
const STEPS_AN_OCTAVE: f64 = 32.0;

/// Runs planning `work` on the host, and books its time apart from the stages'.
pub(super) fn while_planning<T>(
    corpus: &Corpus,
    backend: Backend<'_>,
    work: impl FnOnce(Searcher<'_>) -> T,
) -> T {
    let (mut watch, monitor) = (backend.monitor.stopwatch(), &backend.monitor.silent());
    let outcome =
        work(Searcher { corpus, backend: Backend { stages: &backend.cpu, monitor, ..backend } });
    backend.monitor.record(|stats| stats.planning += watch.lap());
    outcome
}

/// The cheapest exact search on `backend` for queries like the rows at about `radius`.
pub(crate) fn exact(
    corpus: &Corpus,
    backend: Backend<'_>,
    radius: f32,
) -> Result<Arc<SearchParams>> {
    let (corpus, prices) = (corpus.whole(), backend.stages.prices());
    if corpus.metric().space() == Space::Bits {
        return Ok(Arc::new(bits::plan(corpus, radius)));
    }
    if route::is_brute(corpus, backend) {
        return Ok(Arc::new(SearchParams::brute(
            corpus.len() as f64 * prices.refining(corpus.dim()),
        )));
    }
    let step = (f64::from(radius.abs()).log2() * STEPS_AN_OCTAVE).round();
    let key = (prices.name, step as i32, radius < 0.0);
    if let Some(params) = corpus.plans.fixed.clone().or_else(|| corpus.plans.exact.get(&key)) {
        return Ok(params);
    }
    let params = while_planning(corpus, backend, |searcher| {
        let (sample, _) = corpus.sample_vectors(SAMPLE, corpus.seed);
        let mut queries = searcher.sketched(&borrowed(&sample), corpus.model.levels())?;
        queries.reach(&corpus.model, |_| ((step / STEPS_AN_OCTAVE).exp2() as f32).copysign(radius));
        let mut params = choose::exact(&Profile::new(searcher, &queries, None, backend.stages)?);
        // There a radius may take in everything for rows as queries, and little for the real ones.
        let depth = corpus.model.levels();
        if corpus.metric().space() == Space::Lifted && params.depth() < depth {
            params.checks.push(Check { depth, share: 1.0 });
        }
        Result::<_>::Ok(Arc::new(params))
    })?;
    corpus.plans.exact.put(key, params.clone());
    Ok(params)
}

/// The radius that stands for all of `radii` in planning.
pub(crate) fn median(radii: &[f32]) -> f32 {
    quantile(radii.iter().map(|&radius| radius.into()).collect(), 0.5) as f32
}
