//! The results of a search.

use std::ops::Range;

use crate::{Result, array};

/// One row that a search found.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Hit {
    /// The row's id.
    pub id: u64,
    /// Its distance from the query.
    pub distance: f32,
}

/// What is known of the share of the true answer that a result has. It is no part of the answer, so
/// all are equal.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Recall {
    #[default]
    Exact,
    Estimated(f64),
    Unknown,
}

impl PartialEq for Recall {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for Recall {}

impl Recall {
    /// Exact without an `estimate`.
    pub fn estimated(estimate: Option<f64>) -> Self {
        estimate.map_or(Self::Exact, Self::Estimated)
    }

    pub fn is_exact(self) -> bool {
        matches!(self, Self::Exact)
    }

    pub fn estimate(self) -> Option<f64> {
        if let Self::Estimated(recall) = self { Some(recall) } else { None }
    }

    /// Of two results together, each with its number of hits.
    fn merged(parts: [(Self, usize); 2]) -> Self {
        match parts.map(|part| part.0) {
            [Self::Exact, Self::Exact] => Self::Exact,
            [Self::Unknown, _] | [_, Self::Unknown] => Self::Unknown,
            _ => {
                let found = parts.map(|(_, hits)| hits.max(1) as f64);
                let all = |at: usize| found[at] / parts[at].0.estimate().unwrap_or(1.0);
                Self::Estimated((found[0] + found[1]) / (all(0) + all(1)))
            }
        }
    }
}

/// The recall of several results together.
#[derive(Default)]
pub(crate) struct TotalRecall(Option<(Recall, usize)>);

impl TotalRecall {
    /// Adds a result with this number of `hits`, by what its accessors tell.
    pub fn add(&mut self, is_exact: bool, estimate: Option<f64>, hits: usize) {
        let own = estimate.map_or(Recall::Unknown, Recall::Estimated);
        let part = (if is_exact { Recall::Exact } else { own }, hits);
        self.0 = Some(self.0.map_or(part, |all| (Recall::merged([all, part]), all.1 + hits)));
    }

    pub fn get(&self) -> Recall {
        self.0.map_or(Recall::Exact, |all| all.0)
    }
}

/// Gives a type with a field `recall` its two accessors.
macro_rules! tells_its_recall {
    ($type:ty) => {
        impl $type {
            /// Whether nothing can have been missed. That may be so at a recall target too, where exact
            /// search is about as fast, and is never so under a hashing method.
            pub fn is_exact(&self) -> bool {
                self.recall.is_exact()
            }

            /// The estimated recall, counted as its target is. There is none for an exact result, under a
            /// hashing method, or for the runs of a streamed join.
            pub fn estimated_recall(&self) -> Option<f64> {
                self.recall.estimate()
            }
        }
    };
}
pub(crate) use tells_its_recall;

tells_its_recall!(Hits);
tells_its_recall!(IdLists);

/// The hits of a batch of queries, in flat arrays. Those of query `i` lie between `offsets[i]`
/// and `offsets[i + 1]`, sorted by distance, then id.
///
/// ```
/// let index = qsrank::Index::new(&[[0.0, 0.0], [3.0, 4.0], [9.0, 9.0]])?;
/// let hits = index.radius_search(&[[3.0, 4.0], [20.0, 20.0]], 5.0)?;
/// assert_eq!((hits.offsets(), hits.ids(), hits.distances()), (&[0, 2, 2][..], &[1, 0][..], &[0.0, 5.0][..]));
/// for (query, neighbors) in hits.iter().enumerate() {
///     for hit in neighbors {
///         println!("{query}: row {} at {}", hit.id, hit.distance);
///     }
/// }
/// # Ok::<(), qsrank::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Hits {
    pub(crate) offsets: Vec<usize>,
    pub(crate) ids: Vec<u64>,
    pub(crate) distances: Vec<f32>,
    pub(crate) recall: Recall,
}

impl Default for Hits {
    fn default() -> Self {
        Self::new(vec![0], Vec::new(), Vec::new())
    }
}

impl Hits {
    /// An exact result.
    pub(crate) fn new(offsets: Vec<usize>, ids: Vec<u64>, distances: Vec<f32>) -> Self {
        Self { offsets, ids, distances, recall: Recall::Exact }
    }

    pub(crate) fn with_recall(self, recall: Recall) -> Self {
        Self { recall, ..self }
    }

    /// The number of queries.
    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    /// Whether there were no queries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Where each query's hits start, followed by the number of all hits.
    pub fn offsets(&self) -> &[usize] {
        &self.offsets
    }

    /// The ids of all hits.
    pub fn ids(&self) -> &[u64] {
        &self.ids
    }

    /// The distances of all hits.
    pub fn distances(&self) -> &[f32] {
        &self.distances
    }

    /// The hits of one query, if there is such a query.
    pub fn get(&self, query: usize) -> Option<Neighbors<'_>> {
        (query < self.len()).then(|| self.of(query))
    }

    /// The hits of each query in turn.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Neighbors<'_>> {
        (0..self.len()).map(|query| self.of(query))
    }

    /// The offsets, ids and distances, without a copy.
    pub fn into_parts(self) -> (Vec<usize>, Vec<u64>, Vec<f32>) {
        (self.offsets, self.ids, self.distances)
    }

    pub(crate) fn of(&self, query: usize) -> Neighbors<'_> {
        let range = self.offsets[query]..self.offsets[query + 1];
        Neighbors { ids: &self.ids[range.clone()], distances: &self.distances[range] }
    }

    /// Adds a query with the given `(id, distance)` hits, which are already in order.
    pub(crate) fn push(&mut self, hits: impl IntoIterator<Item = (u64, f32)>) {
        for (id, distance) in hits {
            self.ids.push(id);
            self.distances.push(distance);
        }
        self.offsets.push(self.ids.len());
    }

    /// Adds the queries of `more`, unless that makes more than `limit` hits.
    pub(crate) fn append(&mut self, more: Self, limit: usize) -> Result<()> {
        let before = self.ids.len();
        if before + more.ids.len() > limit {
            return Err(crate::Error::TooManyHits { limit });
        }
        if self.is_empty() {
            *self = more;
            return Ok(());
        }
        self.recall = Recall::merged([(self.recall, before), (more.recall, more.ids.len())]);
        self.copy(&more, 0..more.len())
    }

    /// Adds some `queries` of `other`.
    pub(crate) fn copy(&mut self, other: &Self, queries: Range<usize>) -> Result<()> {
        let (hits, before) =
            (other.offsets[queries.start]..other.offsets[queries.end], self.ids.len());
        array::reserve(&mut self.ids, hits.len())?;
        // Where only ids are wanted, there are none.
        let distances = other.distances.get(hits.clone()).unwrap_or_default();
        array::reserve(&mut self.distances, distances.len())?;
        let ends = &other.offsets[queries.start + 1..=queries.end];
        self.offsets.extend(ends.iter().map(|end| before + end - hits.start));
        self.ids.extend(&other.ids[hits]);
        self.distances.extend(distances);
        Ok(())
    }
}

/// The hits of one query, nearest first. It iterates over [`Hit`]s.
#[derive(Clone, Debug)]
pub struct Neighbors<'a> {
    ids: &'a [u64],
    distances: &'a [f32],
}

impl<'a> Neighbors<'a> {
    /// The ids of the hits not yet iterated over.
    pub fn ids(&self) -> &'a [u64] {
        self.ids
    }

    /// Their distances.
    pub fn distances(&self) -> &'a [f32] {
        self.distances
    }
}

impl Iterator for Neighbors<'_> {
    type Item = Hit;

    fn next(&mut self) -> Option<Hit> {
        Some(Hit { id: *self.ids.split_off_first()?, distance: *self.distances.split_off_first()? })
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.ids.len(), Some(self.ids.len()))
    }
}

impl ExactSizeIterator for Neighbors<'_> {}

/// Hits without their distances. Each query's ids rise; those of a nearest-neighbour search
/// come nearest first instead.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct IdLists {
    offsets: Vec<usize>,
    ids: Vec<u64>,
    recall: Recall,
}

impl IdLists {
    pub(crate) fn new(hits: Hits) -> Self {
        Self { offsets: hits.offsets, ids: hits.ids, recall: hits.recall }
    }

    /// The number of queries.
    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    /// Whether there were no queries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Where each query's ids start, followed by the number of all ids.
    pub fn offsets(&self) -> &[usize] {
        &self.offsets
    }

    /// The ids of all hits.
    pub fn ids(&self) -> &[u64] {
        &self.ids
    }

    /// The ids of each query in turn.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u64]> {
        self.offsets.windows(2).map(|ends| &self.ids[ends[0]..ends[1]])
    }

    /// The offsets and ids, without a copy.
    pub fn into_parts(self) -> (Vec<usize>, Vec<u64>) {
        (self.offsets, self.ids)
    }
}
