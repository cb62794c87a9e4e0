//! Ranked candidates that nothing has verified, and the index that can give no more than that.

use super::run::{Asked, Run, pace};
use super::verify::Verifier;
use super::{Balance, HashIndex, Hasher, Items, Probing};
use crate::model::queries::BATCH;
use crate::search::pace::MAX_HITS;
use crate::search::radii::Radii;
use crate::{Engine, Error, Monitor, Result, array};

/// Rows that a method rates highly for each query, best first. **They are not verified**: some lie
/// outside any radius.
///
/// A score is the natural logarithm of the QsRank, or minus the Hamming distance of the codes, or
/// the number of tables in which the row was found.
#[derive(Clone, Debug, PartialEq)]
pub struct Candidates {
    offsets: Vec<usize>,
    ids: Vec<u64>,
    scores: Vec<f32>,
}

impl Candidates {
    /// The number of queries.
    pub fn len(&self) -> usize {
        self.offsets.len() - 1
    }

    /// Whether there were no queries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The ids and the scores of each query in turn.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&[u64], &[f32])> {
        let of = |ends: &[usize]| (&self.ids[ends[0]..ends[1]], &self.scores[ends[0]..ends[1]]);
        self.offsets.windows(2).map(of)
    }

    /// The offsets, ids and scores, laid out as in [`Hits`](crate::Hits), without a copy.
    pub fn into_parts(self) -> (Vec<usize>, Vec<u64>, Vec<f32>) {
        (self.offsets, self.ids, self.scores)
    }
}

/// A listing of [`Candidates`] that is being put together.
#[derive(Clone)]
#[must_use = "nothing is ranked until `run` is called"]
pub struct Rank<'a> {
    index: &'a HashIndex,
    queries: Items<'a>,
    radius: Option<f32>,
    probing: Probing,
    max_hits: usize,
    monitor: Monitor,
}

impl<'a> Rank<'a> {
    pub(super) fn new(index: &'a HashIndex, queries: Items<'a>) -> Self {
        let (radius, probing, monitor) = Default::default();
        Self { index, queries, radius, probing, max_hits: MAX_HITS, monitor }
    }

    /// Sets the radius that QsRank scores with; by default the one that it was built for.
    pub fn radius(self, radius: f32) -> Self {
        Self { radius: Some(radius), ..self }
    }

    /// Sets how far each query looks, and how many candidates it keeps.
    pub fn probing(self, probing: Probing) -> Self {
        Self { probing, ..self }
    }

    /// Sets how many candidates may be collected; 50 million by default.
    pub fn max_hits(self, max_hits: usize) -> Self {
        Self { max_hits, ..self }
    }

    /// Reports progress, in queries, to `monitor`, and stops when it is cancelled.
    pub fn monitor(self, monitor: &Monitor) -> Self {
        Self { monitor: monitor.clone(), ..self }
    }

    /// Ranks, and collects the candidates.
    pub fn run(self) -> Result<Candidates> {
        let radii = (self.radius.map(Radii::Shared), self.queries.len());
        let run = Run::new(self.index, self.probing, radii, &self.monitor)?;
        let queries = self.index.hasher.queries(&self.queries, false)?;
        let mut all = Candidates { offsets: vec![0], ids: Vec::new(), scores: Vec::new() };
        let mut pace = pace();
        while all.len() < queries.len() {
            let some = queries.some((all.len()..queries.len()).take(BATCH));
            let batch = Asked { queries: &some, first: all.len(), admit: None };
            let list = |verifier: Verifier<'_>| Ok(verifier.candidates.to_vec());
            for candidates in run.with_candidates(&mut pace, batch, f32::INFINITY, list)? {
                if all.ids.len() + candidates.len() > self.max_hits {
                    return Err(Error::TooManyHits { limit: self.max_hits });
                }
                array::reserve(&mut all.ids, candidates.len())?;
                array::reserve(&mut all.scores, candidates.len())?;
                all.ids.extend(candidates.iter().map(|candidate| u64::from(candidate.row)));
                all.scores.extend(candidates.iter().map(|candidate| candidate.score));
                all.offsets.push(all.ids.len());
            }
            self.monitor.report(all.len(), queries.len());
        }
        Ok(all)
    }
}

/// The compact index of the QsRank paper. It keeps no vectors: at K1 = 16 and K2 = 48 a row takes
/// ten bytes. So it gives [`Candidates`], not hits.
///
/// ```
/// use qsrank::hashing::{HashIndex, Method};
///
/// let codes = HashIndex::builder(Method::QsRank).build_codes(&[[-9.0], [-5.0], [9.0]])?;
/// let candidates = codes.rank(&[7.0]).radius(2.0).run()?;
/// assert_eq!(candidates.iter().next(), Some((&[2][..], &[0.0][..])));
/// # Ok::<(), qsrank::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct CodeIndex(pub(super) HashIndex);

impl CodeIndex {
    /// The number of rows.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Its hash functions.
    pub fn hasher(&self) -> &Hasher {
        self.0.hasher()
    }

    /// The name of the row with this id, if the rows were given names.
    pub fn name(&self, id: u64) -> Option<&str> {
        self.0.name(id)
    }

    /// The bytes that the index takes.
    pub fn size_in_bytes(&self) -> usize {
        self.0.size_in_bytes()
    }

    /// How evenly the rows spread over the buckets.
    pub fn balance(&self) -> Balance {
        self.0.balance()
    }

    /// Sets where later work runs.
    pub fn set_device(&mut self, engine: impl Into<Engine>) {
        self.0.set_device(engine);
    }

    /// Starts ranking the rows for each query.
    pub fn rank<'a>(&'a self, queries: impl Into<Items<'a>>) -> Rank<'a> {
        self.0.rank(queries)
    }
}
