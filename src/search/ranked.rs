//! The rows of a join by rank, whether an index holds them or the caller.

use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use super::collect::Found;
use super::corpus::{Corpus, Place};
use crate::engine::Backend;
use crate::model::Model;
use crate::simd::dispatch;
use crate::storage::Values;
use crate::{Metric, Result, Storage, Vectors};

/// The pairs that one task measures, and how many ahead it fetches the rows of. Reasoned.
const MEASURED: usize = 1024;
const AHEAD: usize = 2;

pub(crate) struct Ranked<'a> {
    pub metric: Metric,
    pub dim: usize,
    pub seed: u64,
    /// One that has been fitted to them for another purpose, and would serve their index.
    pub model: OnceLock<Arc<Model>>,
    held: Held<'a>,
}

enum Held<'a> {
    /// The ranks are the ids. With a list, they are places in that.
    Given(Values<'a>, Option<&'a [u32]>),
    Stored(&'a Corpus, Vec<Place>),
}

impl<'a> Ranked<'a> {
    /// Of `rows` that have been checked.
    pub fn given(rows: &'a Vectors<'_>, metric: Metric, seed: u64) -> Self {
        Self::picked((rows.stored(), rows.dimensions()), None, metric, seed)
    }

    /// The same for those at some `positions`, in that order.
    pub fn picked(
        (values, dim): (Values<'a>, usize),
        positions: Option<&'a [u32]>,
        metric: Metric,
        seed: u64,
    ) -> Self {
        Self { metric, dim, seed, model: OnceLock::new(), held: Held::Given(values, positions) }
    }

    pub fn stored(corpus: &'a Corpus) -> Self {
        let held = Held::Stored(corpus, corpus.places_from(0));
        Self {
            metric: corpus.metric(),
            dim: corpus.dim(),
            seed: corpus.seed,
            model: OnceLock::new(),
            held,
        }
    }

    pub fn len(&self) -> usize {
        match &self.held {
            Held::Given(values, some) => some.map_or(values.len() / self.dim, <[_]>::len),
            Held::Stored(_, places) => places.len(),
        }
    }

    /// A type that holds all of them.
    pub fn storage(&self) -> Storage {
        match &self.held {
            Held::Given(values, _) => self.metric.own_storage().unwrap_or(values.storage),
            Held::Stored(corpus, _) => corpus.model.storage,
        }
    }

    /// Whether any lie in a file.
    pub fn is_mapped(&self) -> bool {
        self.corpus()
            .is_some_and(|all| all.parts.iter().any(|part| part.segment.rows.words.is_mapped()))
    }

    /// The index that holds them, if any.
    pub fn corpus(&self) -> Option<&'a Corpus> {
        if let Held::Stored(corpus, _) = self.held { Some(corpus) } else { None }
    }

    #[inline]
    pub fn row(&self, rank: usize) -> Values<'a> {
        match &self.held {
            Held::Given(values, some) => {
                values.row(some.map_or(rank, |some| some[rank] as usize), self.dim)
            }
            Held::Stored(corpus, places) => {
                corpus.parts[places[rank].part()].segment.row(places[rank].slot())
            }
        }
    }

    pub fn id(&self, rank: usize) -> u64 {
        match &self.held {
            Held::Given(..) => rank as u64,
            Held::Stored(corpus, places) => corpus.id(places[rank]),
        }
    }

    pub fn ids(&self) -> Vec<u64> {
        (0..self.len()).map(|rank| self.id(rank)).collect()
    }

    /// See [`Corpus::sound`].
    pub fn sound(&self) -> Result<()> {
        self.corpus().map_or(Ok(()), Corpus::sound)
    }
}

/// Fills in the distances of `pairs`, whose queries and keys are the numbers of a `row`.
pub(crate) fn measure<'v>(
    backend: Backend<'_>,
    metric: Metric,
    row: impl Fn(usize) -> Values<'v> + Sync,
    pairs: &mut [Found],
) -> Result<()> {
    pairs.par_chunks_mut(MEASURED).try_for_each(|pairs| {
        let (mut own, mut other, mut done) = (Vec::new(), Vec::new(), 0);
        let soon = Vec::from_iter(
            pairs.iter().skip(AHEAD).map(|pair| [pair.query as usize, pair.key as usize]),
        );
        dispatch!(backend.cpu.isa, |simd| {
            for same in pairs.chunk_by_mut(|a, b| a.query == b.query) {
                let anchor = metric.anchor(row(same[0].query as usize).floats(simd, &mut own));
                for pair in same {
                    // Rows lie anywhere in memory, and waiting for them would take most of the time.
                    for &next in soon
                        .get(done)
                        .into_iter()
                        .flatten()
                        .filter(|&&at| at != pair.query as usize)
                    {
                        row(next).bytes.iter().step_by(64).for_each(|line| simd.prefetch(line));
                    }
                    pair.distance =
                        anchor.distance(row(pair.key as usize).floats(simd, &mut other));
                    done += 1;
                }
            }
        });
        backend.monitor.check()
    })
}
