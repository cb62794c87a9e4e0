//! The probe rules: which buckets a query visits, and which of their rows become candidates.

use std::fmt;
use std::str::FromStr;

use super::family::{Lookup, Setting};
use super::scheme::Scheme;
use super::shape::within;
use crate::{Error, Result};

/// The most buckets that a query visits in one hash table.
const MAX_PROBES: usize = 1 << 16;
/// Visiting a bucket costs about as much as comparing a code with those of this number of rows.
/// The source is not on record.
const ROWS_A_PROBE: usize = 256;
/// The buckets and the rows that QsRank takes by default. The first is its paper's L.
const RANKED: (usize, usize) = (50, 1000);

/// How QsRank's codes are ranked for a query.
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

impl fmt::Display for Ranking {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(if *self == Self::QsRank { "qsrank" } else { "hamming" })
    }
}

impl FromStr for Ranking {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        crate::Error::named("ranking", &[Self::QsRank, Self::Hamming], name)
    }
}

/// How far a query looks. A setting that the method has no use for is an error.
///
/// ```
/// use qsrank::hashing::{HashIndex, Method, Probing};
///
/// let index = HashIndex::builder(Method::Pch).buckets(4).build(&[[0.0], [1.0], [5.0], [9.0]])?;
/// let hits = index.search(&[4.0]).nearest(2).probing(Probing::new().overlap(3)).run()?;
/// assert_eq!(hits.ids(), [2, 1]);
/// # Ok::<(), qsrank::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Probing {
    probes: Option<usize>,
    pub(super) overlap: Option<usize>,
    between: Option<(f32, f32)>,
    cutoff: Option<f64>,
    candidates: Option<usize>,
    pub(super) ranking: Option<Ranking>,
    pub(super) exhaustive: bool,
}

impl Probing {
    /// Each method's defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes every row a candidate, whatever else is set. That is brute force, and gives the true
    /// answer under distances that [`Index`](crate::Index) does not have.
    pub fn exhaustive() -> Self {
        Self { exhaustive: true, ..Self::default() }
    }

    /// Visits this many buckets of each table, the likeliest first: up to 65,536, and 1 by
    /// default. For QsRank it is L, 50 by default, and only buckets with rows count. Not for PCH
    /// and MinHash.
    pub fn probes(self, probes: usize) -> Self {
        Self { probes: Some(probes), ..self }
    }

    /// Visits every bucket up to this many steps from the query's own: along the axis for PCH,
    /// where it is called delta, and in flipped bits for the LSH families that give bits.
    pub fn overlap(self, overlap: usize) -> Self {
        Self { overlap: Some(overlap), ..self }
    }

    /// Accepts a row whose code in some table differs from the query's in at most a threshold of
    /// bits, which lies midway between what is expected at the distances `near` and `far`. So it
    /// is likely to accept the rows within `near`, and to reject those beyond `far`; see
    /// [`Collision::threshold`](super::theory::Collision::threshold). One table of a few hundred
    /// functions suits it. For parity, bit sampling, and sign under cosine.
    ///
    /// ```
    /// use qsrank::hashing::{HashIndex, Items, Method, Probing};
    ///
    /// let rows = Items::bits(&[0x01, 0x00, 0xff, 0x0f], 2)?;
    /// let builder = HashIndex::builder(Method::Parity).width(2.0).tables(1).functions(512);
    /// let (index, query) = (builder.build(rows)?, Items::bits(&[0x00, 0x00], 2)?);
    /// let accepted = index.rank(query).probing(Probing::new().between(2.0, 8.0)).run()?;
    /// assert_eq!(accepted.into_parts().1, [0]);
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn between(self, near: f32, far: f32) -> Self {
        Self { between: Some((near, far)), ..self }
    }

    /// Keeps this share of the rows found, those found in most tables; all by default. Which
    /// of equally often found rows stay may differ between releases. Not for QsRank.
    pub fn cutoff(self, cutoff: f64) -> Self {
        Self { cutoff: Some(cutoff), ..self }
    }

    /// Keeps at most this many of the best rows: 1,000 by default for QsRank, and otherwise all.
    pub fn candidates(self, candidates: usize) -> Self {
        Self { candidates: Some(candidates), ..self }
    }

    /// Sets how QsRank's codes are ranked.
    pub fn ranking(self, ranking: Ranking) -> Self {
        Self { ranking: Some(ranking), ..self }
    }

    pub(super) fn check(&self, scheme: &Scheme) -> Result<()> {
        let (method, law) = (scheme.shape.method, scheme.functions.collision());
        method.family().refuse_unused(&[
            (Setting::Probes, self.probes.is_some()),
            (Setting::Overlap, self.overlap.is_some()),
            (Setting::Cutoff, self.cutoff.is_some()),
            (Setting::Ranking, self.ranking.is_some()),
        ])?;
        if let Some((near, far)) = self.between {
            let Some(law) = law.filter(|_| method.family().gives_bits) else {
                return Err(Error::invalid(format!(
                    "a threshold between two distances does not apply to {method} under {}",
                    scheme.shape.distance
                )));
            };
            if self.probes.or(self.overlap).is_some() {
                return Err(Error::invalid(
                    "a threshold between two distances takes the place of probes and an overlap",
                ));
            }
            law.threshold(near.into(), far.into(), scheme.shape.functions)?;
        }
        if self.probes.is_some() && self.overlap.is_some() {
            return Err(Error::invalid("give a number of probes or an overlap, not both"));
        }
        if let Some(cutoff) = self.cutoff.filter(|&cutoff| !(cutoff > 0.0 && cutoff <= 1.0)) {
            return Err(Error::invalid(format!(
                "the cutoff must be above 0 and at most 1, not {cutoff}"
            )));
        }
        if self.candidates == Some(0) || self.probes == Some(0) {
            return Err(Error::invalid("a search needs at least one probe and one candidate"));
        }
        if matches!(scheme.functions.lookup(), Lookup::Tables) && self.between.is_none() {
            within("the buckets to visit in a table", self.buckets(scheme), 1, MAX_PROBES)?;
        }
        Ok(())
    }

    /// The same for a search of the `k` nearest rows, for which QsRank keeps at least that many.
    pub(super) fn for_nearest(self, k: usize, scheme: &Scheme) -> Self {
        let is_ranked = matches!(scheme.functions.lookup(), Lookup::Ranked { .. });
        Self { candidates: self.candidates.or(is_ranked.then(|| k.max(RANKED.1))), ..self }
    }

    /// The buckets that QsRank visits, and the rows that it keeps.
    pub(super) fn ranked(&self) -> (usize, usize) {
        (self.probes.unwrap_or(RANKED.0), self.candidates.unwrap_or(RANKED.1))
    }

    /// How many of the rows `found` in hash tables are kept.
    pub(super) fn keep(&self, found: usize) -> usize {
        let share = (self.cutoff.unwrap_or(1.0) * found as f64).ceil() as usize;
        share.min(self.candidates.unwrap_or(usize::MAX))
    }

    /// The overlap, or the threshold that stands for it.
    pub(super) fn flips(&self, scheme: &Scheme) -> Option<usize> {
        let (law, bits) = (scheme.functions.collision(), scheme.shape.functions);
        let threshold = |(near, far)| law?.threshold(f64::from(near), f64::from(far), bits).ok();
        self.between.map_or(self.overlap, threshold)
    }

    /// The threshold, where comparing the codes of all `rows` beats visiting the buckets within it.
    pub(super) fn compared(&self, scheme: &Scheme, rows: usize) -> Option<usize> {
        let is_cheaper = || self.buckets(scheme) > (rows / ROWS_A_PROBE).clamp(1, MAX_PROBES);
        self.between.filter(|_| is_cheaper()).and(self.flips(scheme))
    }

    /// The buckets that multi-probe visits in each table.
    pub(super) fn buckets(&self, scheme: &Scheme) -> usize {
        let Some(most) = self.flips(scheme) else { return self.probes.unwrap_or(1) };
        let (bits, mut ways, mut ball) = (scheme.shape.functions, 1.0, 1.0);
        for flips in 0..most.min(bits) {
            ways = ways * (bits - flips) as f64 / (flips + 1) as f64;
            ball += ways;
        }
        ball.round() as usize
    }
}

/// A row that a probe rule gives, and how highly it rates it.
#[derive(Clone, Copy)]
pub(super) struct Candidate {
    pub row: u32,
    pub score: f32,
}
