//! Rows that are ready to be searched, exactly or by hashing.

use std::sync::{Arc, OnceLock};

use super::store::Block;
use crate::hashing::{HashIndex, HashSearch, Hasher, Probing};
use crate::model::Model;
use crate::search::corpus::Corpus;
use crate::search::pace::Pace;
use crate::search::params::Settings;
use crate::search::ranked::Ranked;
use crate::search::self_join;
use crate::{Error, Grouping, Hit, Hits, Metric, Result, Search};

/// How rows are compared.
#[derive(Clone)]
pub(super) enum Comparison {
    Exact { metric: Metric, seed: u64 },
    Hashed(Hasher, Probing),
}

impl Comparison {
    /// The rows of `block` in some `order`, whose places there become their ids. They are built for so
    /// many `queries` of another set, or for their own join. Without a `model`, one is fitted to them.
    pub fn build(
        &self,
        (block, order): (&Block, &[u32]),
        queries: Option<usize>,
        model: Option<Arc<Model>>,
        settings: &Settings,
    ) -> Result<Built> {
        Ok(match *self {
            Self::Exact { metric, seed } => {
                let mut rows =
                    Ranked::picked((block.values(), block.shape.dim()), Some(order), metric, seed);
                rows.model = model.map(OnceLock::from).unwrap_or_default();
                Built::Exact(rows.indexed(queries, settings)?)
            }
            Self::Hashed(ref hasher, probing) => {
                let index =
                    hasher.index(&block.items(order)?, &settings.monitor.without_progress())?;
                Built::Hashed(index, probing, None)
            }
        })
    }
}

#[derive(Clone)]
pub(super) enum Built {
    Exact(Corpus),
    /// With the only ids that are searched.
    Hashed(HashIndex, Probing, Option<Arc<[u64]>>),
}

impl Built {
    /// The same with only the rows that have these `ids`.
    pub fn only(&self, ids: Vec<u64>) -> Self {
        match self {
            Self::Exact(corpus) => {
                let mut some = corpus.masked(|_, _| 0);
                some.set(&Vec::from_iter(ids.iter().filter_map(|&id| corpus.find(id))), true);
                Self::Exact(some)
            }
            Self::Hashed(index, probing, _) => {
                Self::Hashed(index.clone(), *probing, Some(ids.into()))
            }
        }
    }

    /// For each row in order of id, the row that its group keeps if that is another.
    pub fn rivals(&self, rule: Grouping, settings: &Settings) -> Result<Vec<Option<Hit>>> {
        match self {
            Self::Exact(corpus) => {
                Ok(self_join::rivals(&Ranked::stored(corpus), settings, rule)?.0)
            }
            Self::Hashed(index, probing, _) => {
                let join =
                    index.join(settings.radius).probing(*probing).device(settings.engine.clone());
                let groups = join.monitor(&settings.monitor).groups(rule)?;
                let rival = |row: &crate::Member| {
                    (!row.is_kept()).then_some(Hit { id: row.group, distance: row.distance })
                };
                Ok(groups.members().iter().map(rival).collect())
            }
        }
    }

    /// The hits of as many of the first of `some` rows of `queries` as `pace` allows: all within the
    /// radius, or the nearest `k` of those.
    pub fn search(
        &self,
        (queries, some): (&Block, &[u32]),
        k: Option<usize>,
        pace: &mut Pace,
        settings: &Settings,
    ) -> Result<Hits> {
        let (Settings { engine, radius, .. }, monitor) =
            (settings, &settings.monitor.without_progress());
        pace.next(some.len(), |count, limit| match self {
            Self::Exact(corpus) => {
                let search = Search::new(corpus, engine, queries.vectors(&some[..count])?);
                let search = k.into_iter().fold(search.radius(*radius), Search::nearest);
                search.recall(settings.recall).max_hits(limit).monitor(monitor).run()
            }
            Self::Hashed(index, probing, among) => {
                let search = index.search(queries.items(&some[..count])?).probing(*probing);
                let search = k.into_iter().fold(search.radius(*radius), HashSearch::nearest);
                let search = among.as_deref().into_iter().fold(search, HashSearch::among);
                search.device(engine.clone()).max_hits(limit).monitor(monitor).run()
            }
        })
    }

    /// Calls `take` with each of `some` rows of `queries` and its hits, as [`search`](Self::search) has them.
    pub fn each<E: From<Error>>(
        &self,
        (queries, mut some): (&Block, &[u32]),
        k: Option<usize>,
        settings: &Settings,
        mut take: impl FnMut(u32, crate::Neighbors<'_>) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut pace = pace(settings);
        while !some.is_empty() {
            let hits = self.search((queries, some), k, &mut pace, settings)?;
            let done = some.split_off(..hits.len()).unwrap_or_default();
            done.iter().zip(hits.iter()).try_for_each(|(&query, near)| take(query, near))?;
        }
        Ok(())
    }
}

/// Batches start small, in case of a crowd.
pub(super) fn pace(settings: &Settings) -> Pace {
    Pace::new(256, usize::MAX).within(settings.engine.pairs())
}
