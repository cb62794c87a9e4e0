//! A sample of the scan's work, from which the price of any parameters can be estimated.

use crate::Result;
use crate::model::Model;
use crate::model::queries::Queries;
use crate::model::sketch::BLOCK;
use crate::probe::{Rule, partition};
use crate::search::searcher::Searcher;
use crate::stages::{BlockSample, MAX_CHECKS, Prices, Stages};

/// Blocks looked at. Reasoned.
const BLOCKS: usize = 512;
/// The depths at which a check may stand, besides the deepest. Reasoned.
const DEPTHS: [usize; MAX_CHECKS - 1] = [1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 24, 32];

/// The depths at which a check may stand.
pub(crate) fn depths(model: &Model) -> Vec<usize> {
    DEPTHS.into_iter().filter(|&depth| depth < model.levels()).chain([model.levels()]).collect()
}

pub(crate) struct Profile {
    pub prices: &'static Prices,
    pub dim: usize,
    /// The price of choosing one query's buckets, and the levels that this reads.
    pub scoring: f64,
    pub scoring_depth: usize,
    pub depths: Vec<usize>,
    /// Their weights add up to the blocks that an average query meets.
    pub samples: Vec<BlockSample>,
}

impl Profile {
    /// Of a search on `stages` for fully sketched `queries` at their reaches: an exact one, or one under a rule
    /// with the radii that scale it.
    pub fn new(
        searcher: Searcher<'_>,
        queries: &Queries<'_>,
        fitted: Option<(&Rule, &[f32])>,
        stages: &dyn Stages,
    ) -> Result<Self> {
        let (corpus, prices) = (searcher.corpus, stages.prices());
        let (dim, depths) = (corpus.model.dim(), depths(&corpus.model));
        let mut profile =
            Self { prices, dim, scoring: 0.0, scoring_depth: 1, depths, samples: Vec::new() };
        let Some(part) = corpus.main().filter(|_| queries.len() > 0) else { return Ok(profile) };
        let (form, (rule, scales)) = (partition(&part.segment), fitted.unzip());
        let input = searcher.probe_input(part, queries);
        let selection = form.select(input, rule, scales.unwrap_or_default())?;
        let job = searcher.job(part, queries);
        profile.samples = stages.sample(job, &selection, &profile.depths, BLOCKS)?;
        // The second copy is taken to be like the first.
        let copies = rule.map_or(1, |rule| rule.copies(input));
        let blocks = (copies * corpus.len().div_ceil(BLOCK)) as f64;
        profile.samples.iter_mut().for_each(|sample| sample.weight *= blocks);
        (profile.scoring, profile.scoring_depth) = (form.price(prices, rule), form.depth(rule));
        Ok(profile)
    }
}
