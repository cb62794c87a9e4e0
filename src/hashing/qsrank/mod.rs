//! The retrieval of the QsRank paper (Zhang, Zhang and Shum, CVPR 2012), and its stages one by one.

mod search;
mod table;

use std::sync::Arc;

pub use self::search::RankedSearch;
use self::table::{CodeTable, Rule};
use crate::encode::Encoder;
use crate::model::MIN_AXES;
use crate::model::weights::{MAX_BITS, NEVER};
use crate::search::corpus::{Corpus, Place};
use crate::search::target::check_radius;
use crate::{Engine, Error, Index, Monitor, Result, Vectors};

/// The most scores that one call returns: 4 GiB of them.
const MAX_SCORES: usize = 1 << 30;

/// How binary codes are ranked for a query.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Ranking {
    /// By the product over the bits of `clamp((1 + h q / r) / 2, 0, 1)`, where `q` is the query's
    /// coordinate, `r` the radius, and `h` is +1 for a set bit and -1 for a clear one.
    #[default]
    QsRank,
    /// By the number of bits that differ from the query's own code.
    Hamming,
}

/// Binary codes of equal length. Bit `i` is set when coordinate `i` is positive.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Codes {
    bits: usize,
    words: Vec<u32>,
}

impl Codes {
    /// The number of codes.
    pub fn len(&self) -> usize {
        self.words.len() / self.bits.div_ceil(32)
    }

    /// Whether there are no codes.
    pub fn is_empty(&self) -> bool {
        self.words.is_empty()
    }

    /// The length of each code.
    pub fn bits(&self) -> usize {
        self.bits
    }

    /// Each code in turn, as words. Bit `i` is bit `i % 32` of word `i / 32`.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &[u32]> {
        self.words.chunks_exact(self.bits.div_ceil(32))
    }
}

/// The settings of a [`Ranker`].
#[derive(Clone, Debug)]
#[must_use = "no codes are computed until `build` is called"]
pub struct RankerBuilder {
    bucket_bits: usize,
    rank_bits: usize,
    monitor: Monitor,
}

impl RankerBuilder {
    /// Sets K1, the bits that name a row's bucket: 1 to 20, and 16 by default.
    pub fn bucket_bits(self, bucket_bits: usize) -> Self {
        Self { bucket_bits, ..self }
    }

    /// Sets K2, the further bits that rank rows: 48 by default. K1 + K2 is at most 128.
    pub fn rank_bits(self, rank_bits: usize) -> Self {
        Self { rank_bits, ..self }
    }

    /// Stops when `monitor` is cancelled.
    pub fn monitor(self, monitor: &Monitor) -> Self {
        Self { monitor: monitor.clone(), ..self }
    }

    /// K1 and K2, cut down to `dim` bits in all.
    fn bits(&self, dim: usize) -> Result<(usize, usize)> {
        let Self { bucket_bits, rank_bits, .. } = *self;
        if !(1..=MAX_BITS).contains(&bucket_bits) {
            return Err(Error::invalid(format!(
                "bucket bits must be 1 to {MAX_BITS}, not {bucket_bits}"
            )));
        }
        if rank_bits > MIN_AXES - bucket_bits {
            return Err(Error::invalid(format!(
                "codes have at most {MIN_AXES} bits, not {bucket_bits} + {rank_bits}"
            )));
        }
        Ok((bucket_bits.min(dim), rank_bits.min(dim.saturating_sub(bucket_bits))))
    }

    /// Computes the codes of the rows that `index` has now, on its device. Where it has fewer
    /// dimensions than bits, K2 and then K1 are reduced.
    pub fn build(self, index: &Index) -> Result<Ranker> {
        let (corpus, bits) = (&index.corpus, self.bits(index.dimensions())?);
        let places = corpus.places_from(0);
        let load = (places.len(), (bits.0 + bits.1) * index.dimensions());
        let table = index.engine.run(load, &self.monitor, |backend| {
            CodeTable::new(
                corpus.encoder(backend),
                places.len(),
                |at| corpus.row(places[at]).values,
                bits,
            )
        })?;
        Ok(Ranker {
            corpus: corpus.clone(),
            engine: index.engine.clone(),
            places: places.into(),
            table: Arc::new(table),
        })
    }
}

/// The paper's retrieval over the rows of an [`Index`]: score the K1-bit buckets, take the best
/// L, rank their rows by (K1+K2)-bit codes, and check the best of those exactly.
///
/// It shares the rows with the index and does not see its later updates.
///
/// ```
/// use qsrank::hashing::{Ranker, Ranking};
///
/// let index = qsrank::Index::new(&[[0.0, 0.0], [3.0, 4.0], [9.0, 9.0]])?;
/// let ranker = Ranker::builder().build(&index)?;
/// assert_eq!(ranker.search(&[0.0, 0.0], 5.0).run()?.ids(), [0, 1]);
/// let baseline = ranker.search(&[0.0, 0.0], 5.0).ranking(Ranking::Hamming).buckets(4).run()?;
/// assert_eq!(baseline.ids(), [0, 1]);
/// # Ok::<(), qsrank::Error>(())
/// ```
#[derive(Clone)]
pub struct Ranker {
    corpus: Corpus,
    engine: Engine,
    /// The rows in order of rising id.
    places: Arc<[Place]>,
    table: Arc<CodeTable>,
}

impl Ranker {
    /// Starts with K1 = 16 and K2 = 48.
    pub fn builder() -> RankerBuilder {
        RankerBuilder { bucket_bits: 16, rank_bits: 48, monitor: Monitor::new() }
    }

    /// K1, after any reduction.
    pub fn bucket_bits(&self) -> usize {
        self.table.bucket_bits
    }

    /// K2, after any reduction.
    pub fn rank_bits(&self) -> usize {
        self.table.rank_bits
    }

    /// Starts a search for rows within `radius` of each query.
    pub fn search<'a>(&'a self, queries: impl Into<Vectors<'a>>, radius: f32) -> RankedSearch<'a> {
        RankedSearch::new(self, queries.into(), radius)
    }

    /// The first K1 + K2 principal coordinates of each vector, in the data's own units. Under
    /// cosine, vectors are made unit length first.
    pub fn project<'a>(&self, vectors: impl Into<Vectors<'a>>) -> Result<Vectors<'static>> {
        let (vectors, bits) = (vectors.into(), self.table.bits());
        let mut coordinates = self.stage(&vectors, |encoder| {
            encoder.coordinates(vectors.len(), |at| vectors.row(at), bits)
        })?;
        let by = self.corpus.model.frame.scale.recip() as f32;
        coordinates.iter_mut().for_each(|x| *x *= by);
        Vectors::new(coordinates, bits)
    }

    /// The (K1+K2)-bit code of each vector. Its low K1 bits are its bucket.
    pub fn codes<'a>(&self, vectors: impl Into<Vectors<'a>>) -> Result<Codes> {
        let (vectors, bits) = (vectors.into(), self.table.bits());
        let words = self
            .stage(&vectors, |encoder| encoder.codes(vectors.len(), |at| vectors.row(at), bits))?;
        Ok(Codes { bits, words })
    }

    /// The natural logarithm of the QsRank of all 2^K1 codes, query after query; minus infinity
    /// where it is zero. Under cosine, `r` is the chord `sqrt(2 * radius)`. One call returns at
    /// most 2^30 scores.
    pub fn log_scores<'a>(&self, queries: impl Into<Vectors<'a>>, radius: f32) -> Result<Vec<f32>> {
        let (queries, bits) = (queries.into(), self.table.bucket_bits);
        if queries.len() > MAX_SCORES >> bits {
            return Err(Error::invalid(format!(
                "{} queries have more than {MAX_SCORES} scores; give at most {} at a time",
                queries.len(),
                MAX_SCORES >> bits
            )));
        }
        let rule = self.rule(Ranking::QsRank, radius)?;
        self.stage(&queries, |encoder| {
            let coordinates = encoder.coordinates(queries.len(), |at| queries.row(at), bits)?;
            let mut all = encoder.backend.stages.score(&rule.costs(&coordinates, bits, bits))?;
            for (costs, query) in
                all.chunks_exact_mut(1 << bits).zip(coordinates.chunks_exact(bits))
            {
                let score = rule.score(query);
                let score =
                    |cost: u32| if cost < NEVER { score(cost.into()) } else { f32::NEG_INFINITY };
                costs.iter_mut().for_each(|cost| *cost = score(*cost).to_bits());
            }
            Ok(bytemuck::cast_vec(all))
        })
    }

    /// The paper's defaults at `radius`.
    fn rule(&self, ranking: Ranking, radius: f32) -> Result<Rule> {
        let span = self.corpus.model.frame.span(check_radius(radius)?.into());
        Ok(Rule { ranking, span, buckets: 50, keep: 1000 })
    }

    /// Checks `vectors`, and runs `work` on the device that suits them.
    fn stage<T: Send>(
        &self,
        vectors: &Vectors<'_>,
        work: impl Fn(Encoder<'_>) -> Result<T> + Sync,
    ) -> Result<T> {
        let model = &self.corpus.model;
        vectors.check("query", 0, model.dim(), model.frame.metric)?;
        let load = (vectors.len(), self.table.bits() * model.dim());
        self.engine.run(load, &Monitor::new(), |backend| work(self.corpus.encoder(backend)))
    }
}

impl std::fmt::Debug for Ranker {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        (out.debug_struct("Ranker").field("bucket_bits", &self.bucket_bits()))
            .field("rank_bits", &self.rank_bits())
            .finish_non_exhaustive()
    }
}
