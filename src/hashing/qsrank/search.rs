//! The paper's search: rank, then refine.

use super::table::Rule;
use super::{Ranker, Ranking};
use crate::array::stretches;
use crate::model::probes::BATCH;
use crate::search::collect::{Gather, Settler};
use crate::search::pace::{CHUNK_HITS, MAX_HITS};
use crate::search::radius::Searcher;
use crate::stages::Pair;
use crate::{Error, Hits, Monitor, Result, Vectors};

/// A search by ranked codes that is being put together; see [`Ranker::search`].
#[derive(Clone)]
#[must_use = "nothing is searched until `run` is called"]
pub struct RankedSearch<'a> {
    ranker: &'a Ranker,
    queries: Vectors<'a>,
    radius: f32,
    ranking: Ranking,
    buckets: Option<usize>,
    candidates: Option<usize>,
    max_hits: usize,
    monitor: Monitor,
}

impl<'a> RankedSearch<'a> {
    pub(super) fn new(ranker: &'a Ranker, queries: Vectors<'a>, radius: f32) -> Self {
        let (ranking, monitor) = (Ranking::QsRank, Monitor::new());
        Self {
            ranker,
            queries,
            radius,
            ranking,
            buckets: None,
            candidates: None,
            max_hits: MAX_HITS,
            monitor,
        }
    }

    /// Sets how buckets and rows are ranked; by QsRank by default.
    pub fn ranking(self, ranking: Ranking) -> Self {
        Self { ranking, ..self }
    }

    /// Sets L, how many of the best buckets that have rows are probed; 50 by default.
    pub fn buckets(self, buckets: usize) -> Self {
        Self { buckets: Some(buckets), ..self }
    }

    /// Sets how many of the best rows are checked for each query; 1,000 by default.
    pub fn candidates(self, candidates: usize) -> Self {
        Self { candidates: Some(candidates), ..self }
    }

    /// Sets how many hits may be collected; 50 million by default.
    pub fn max_hits(self, max_hits: usize) -> Self {
        Self { max_hits, ..self }
    }

    /// Reports progress, in queries, to `monitor`, and stops when it is cancelled.
    pub fn monitor(self, monitor: &Monitor) -> Self {
        Self { monitor: monitor.clone(), ..self }
    }

    /// The candidates that lie within the radius, with their true distances.
    pub fn run(self) -> Result<Hits> {
        let (Ranker { corpus, engine, table, .. }, total) = (self.ranker, self.queries.len());
        self.queries.check("query", 0, corpus.model.dim(), corpus.model.frame.metric)?;
        let mut rule = self.ranker.rule(self.ranking, self.radius)?;
        rule.buckets = self.buckets.unwrap_or(rule.buckets);
        rule.keep = self.candidates.unwrap_or(rule.keep);
        if rule.buckets == 0 || rule.keep == 0 {
            return Err(Error::invalid("a search needs at least one bucket and one candidate"));
        }
        let widest = rule.keep.min(corpus.len()).max(rule.buckets.min(table.codes.len()));
        let mut all = Hits::default();
        for queries in stretches(0..total, (CHUNK_HITS / widest.max(1)).clamp(1, BATCH)) {
            let vectors: Vec<&[f32]> = queries.clone().map(|at| self.queries.row(at)).collect();
            let load = (vectors.len(), table.codes.len() + widest * corpus.model.dim());
            let hits = engine.run(load, &self.monitor, |backend| {
                self.batch(Searcher { corpus, backend }, &vectors, rule)
            })?;
            all.append(hits, self.max_hits)?;
            self.monitor.report(queries.end, total);
        }
        Ok(all)
    }

    /// [`run`](Self::run) as a future, like [`Search::run_async`](crate::Search::run_async).
    pub fn run_async(self) -> impl Future<Output = Result<Hits>> + Send + use<> {
        let Self { radius, ranking, buckets, candidates, max_hits, .. } = self;
        let (ranker, queries) = (self.ranker.clone(), self.queries.into_owned());
        let work = move |monitor| {
            RankedSearch {
                ranker: &ranker,
                queries,
                radius,
                ranking,
                buckets,
                candidates,
                max_hits,
                monitor,
            }
            .run()
        };
        crate::background::spawn(self.monitor, Box::new(work))
    }

    fn batch(&self, searcher: Searcher<'_>, vectors: &[&[f32]], rule: Rule) -> Result<Hits> {
        let (Searcher { corpus, backend }, table) = (searcher, &self.ranker.table);
        let encoder = corpus.encoder(backend);
        let coordinates = encoder.coordinates(vectors.len(), |at| vectors[at], table.bits())?;
        let mut pairs = vec![Vec::new(); corpus.parts.len()];
        for (query, ranked) in table.rank(encoder, &coordinates, rule)?.into_iter().enumerate() {
            for place in
                ranked.into_iter().map(|(_, position)| self.ranker.places[position as usize])
            {
                pairs[place.part()].push(Pair::new(query, place.slot()));
            }
        }

        let (mut probes, radii) = (searcher.probes(vectors, 1)?, vec![self.radius; vectors.len()]);
        probes.reach(&corpus.model, |_| self.radius);
        let metric = corpus.model.frame.metric;
        let settler =
            Settler { cpu: backend.cpu, metric, probes: &probes, radii: &radii, distances: true };
        let gather = Gather::new(usize::MAX);
        for (number, part) in searcher.parts() {
            let id = |pair: Pair| Some(part.segment.ids[pair.slot as usize]);
            let sink = |refined: &[Pair]| gather.add(settler.settle(&part.segment, refined, id));
            backend.stages.refine(searcher.job(part, &probes, &sink), &pairs[number])?;
        }
        let hits = gather.finish(vectors.len())?;
        backend.monitor.record(|stats| stats.collect.survivors += hits.ids.len() as u64);
        Ok(hits)
    }
}
