//! A checked search of a hashing index, and its batches.

use super::probe::Probing;
use super::rows::Item;
use super::select::{Admit, Listing, derived};
use super::verify::{Keep, Verifier};
use super::{Distance, HashIndex};
use crate::model::queries::BATCH;
use crate::search::pace::Pace;
use crate::search::radii::Radii;
use crate::{Hits, Index, Metric, Monitor, Result, Vectors};

/// The queries of a first batch, before anything is known of the number of candidates. Reasoned.
const FIRST_BATCH: usize = 512;
/// Tables that find a pair at the radius less often than this were hardly built for it.
const POOR_CHANCE: f64 = 0.5;

pub(super) fn pace() -> Pace {
    Pace::new(FIRST_BATCH, BATCH)
}

pub(super) struct Run<'a> {
    pub index: &'a HashIndex,
    probing: Probing,
    radii: Option<Radii<'a>>,
    /// The largest of them.
    widest: f32,
    pub keep: Keep,
    /// The ids that every batch admits, if the search names them.
    pub among: Option<&'a [u64]>,
    /// See [`Listing::to_come`].
    pub to_come: usize,
    pub monitor: &'a Monitor,
}

/// Queries that are next in line.
#[derive(Clone, Copy)]
pub(super) struct Asked<'a> {
    pub queries: &'a [Item<'a>],
    /// How many came before them.
    pub first: usize,
    pub admit: Option<Admit<'a>>,
}

impl<'a> Run<'a> {
    /// For this number of `queries`.
    pub fn new(
        index: &'a HashIndex,
        probing: Probing,
        (radii, queries): (Option<Radii<'a>>, usize),
        monitor: &'a Monitor,
    ) -> Result<Self> {
        let (scheme, shape) = (&index.hasher.scheme, &index.hasher.scheme.shape);
        probing.check(scheme)?;
        // No hashing method has negative distances.
        radii.iter().try_for_each(|radii| radii.check(queries, Metric::L2))?;
        let widest = radii.as_ref().map(|radii| match radii {
            Radii::Shared(radius) => *radius,
            Radii::Each(radii) => radii.iter().copied().fold(0.0, f32::max),
        });
        if let (Some(law), Some(radius)) = (scheme.functions.collision(), widest)
            && let chance = law.recall(radius.into(), shape.functions, shape.tables)
            && chance < POOR_CHANCE
            && probing == Probing::new()
        {
            log::warn!(
                "these tables find {:.1}% of the pairs at distance {radius}; build them for this \
                 radius, or probe more",
                100.0 * chance
            );
        }
        let widest = widest.unwrap_or(f32::INFINITY);
        Ok(Self {
            index,
            probing,
            radii,
            widest,
            keep: Keep::All,
            among: None,
            to_come: 0,
            monitor,
        })
    }

    fn radius(&self, query: usize) -> Option<f32> {
        self.radii.as_ref().map(|radii| radii.of(query))
    }

    /// The radius of each of the first `count` queries of `batch`.
    fn radii(&self, batch: Asked<'_>, count: usize) -> Vec<f32> {
        (batch.first..).take(count).map(|at| self.radius(at).unwrap_or(f32::INFINITY)).collect()
    }

    /// Hands `finish` the candidates of as many of the first queries of `batch` as `pace` allows.
    /// Rows beyond `bound` may be left out.
    pub fn with_candidates<T: Send>(
        &self,
        pace: &mut Pace,
        batch: Asked<'_>,
        bound: f32,
        finish: impl Fn(Verifier<'_>) -> Result<T> + Sync,
    ) -> Result<T> {
        let Self { index, ref probing, to_come, monitor, .. } = *self;
        let (admit, radius) = (batch.admit, &|query| self.radius(batch.first + query));
        // Verifying costs about this many multiply-adds a query, if it meets one row in a thousand.
        let verifying = index.len() / 1000 * index.hasher.dimensions();
        pace.weighed(batch.queries.len(), |count, limit| {
            index.hasher.run((count, verifying), monitor, |backend| {
                let queries = &batch.queries[..count];
                let listing = Listing {
                    index,
                    backend,
                    queries,
                    probing,
                    radius,
                    bound,
                    admit,
                    limit,
                    to_come,
                };
                let (candidates, coordinates) = &listing.candidates()?;
                let outcome =
                    finish(Verifier { index, backend, queries, coordinates, candidates })?;
                index.check()?;
                Ok((candidates.iter().map(Vec::len).sum(), outcome))
            })
        })
    }

    /// The hits of as many of the first queries of `batch` as `pace` allows.
    pub fn hits(&self, pace: &mut Pace, batch: Asked<'_>) -> Result<Hits> {
        let is_binary = self.index.hasher.metric() == Distance::Hamming;
        let stops_early = matches!(self.keep, Keep::Any(_));
        if self.probing.exhaustive && is_binary && !stops_early {
            return pace
                .next(batch.queries.len(), |count, limit| self.exactly(batch, count, limit));
        }
        // Which hit turns up first depends on all candidates before it.
        let bound = if stops_early { f32::INFINITY } else { self.widest };
        let hits = |at: Verifier<'_>| at.hits(self.radii(batch, at.queries.len()), self.keep);
        self.with_candidates(pace, batch, bound, hits)
    }

    /// An exhaustive search of packed bits, which the exact index does without listing all pairs.
    fn exactly(&self, batch: Asked<'_>, count: usize, limit: usize) -> Result<Hits> {
        let (HashIndex { hasher, held, .. }, monitor) =
            (self.index, &self.monitor.without_progress());
        let (width, radii) = (hasher.dimensions(), self.radii(batch, count));
        let packed = |items: &[Item<'_>]| {
            let bytes = items
                .iter()
                .flat_map(|item| item.0.iter().copied().chain(std::iter::repeat(0)).take(width));
            Vectors::from_u8(Vec::from_iter(bytes), width)
        };
        let exact = derived(&held.derived.exact, || {
            let builder = Index::builder().metric(Metric::Hamming).device(hasher.engine.clone());
            builder.monitor(monitor).build(packed(&held.rows.some(0..held.len))?)
        })?;
        let search = exact.search(packed(&batch.queries[..count])?).radii(&radii).max_hits(limit);
        let search = if let Keep::Nearest(k) = self.keep { search.nearest(k) } else { search };
        // The nearest must be chosen among the admitted rows, not before any are turned away.
        let search = if let Some(ids) = self.among { search.among(ids) } else { search };
        let (found, mut hits) =
            (search.device(hasher.engine.clone()).monitor(monitor).run()?, Hits::default());
        for (query, near) in found.iter().enumerate() {
            let admitted = near.filter(|hit| batch.admit.is_none_or(|at| at(query, hit.id as u32)));
            hits.push(admitted.map(|hit| (hit.id, hit.distance)));
        }
        self.index.check().map(|()| hits)
    }
}
