//! The names of the methods and of their distances.

use std::fmt;
use std::str::FromStr;

use crate::{Error, Metric, Result};

/// A hashing method. The manual's page on hashing names the paper behind each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Method {
    /// Signs of principal coordinates, ranked for each query.
    QsRank,
    /// Principal Component Hashing: on each principal axis, buckets of equal Gaussian mass.
    Pch,
    /// PCH with buckets at the data's own quantiles.
    AdaptivePch,
    /// Signs of random projections. Under `l2` the hyperplanes pass through the mean.
    Sign,
    /// Random projections cut into intervals: Gaussian ones for `l2`, Cauchy ones for `l1`.
    PStable,
    /// Random Maximum Margin Hashing: each bit separates two random halves of a few rows.
    Rmmh,
    /// Randomly chosen bits of a binary vector.
    BitSampling,
    /// Parities of random subsets of a binary vector's bits.
    Parity,
    /// The least hash of a set's tokens, in bands.
    MinHash,
}

impl Method {
    /// In the order of their numbers in an index file.
    pub(super) const ALL: [Self; 9] = [
        Self::QsRank,
        Self::Pch,
        Self::AdaptivePch,
        Self::Sign,
        Self::PStable,
        Self::Rmmh,
        Self::BitSampling,
        Self::Parity,
        Self::MinHash,
    ];

    /// Every method.
    pub fn all() -> &'static [Self] {
        &Self::ALL
    }

    /// The distances that it works with, its default first.
    pub fn metrics(self) -> &'static [Distance] {
        self.family().distances
    }
}

impl fmt::Display for Method {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.family().name)
    }
}

impl FromStr for Method {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Error::named("method", &Self::ALL, name)
    }
}

/// How a hashing method measures the distance of a pair.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Distance {
    /// As [`Metric::L2`].
    L2,
    /// As [`Metric::Cosine`].
    Cosine,
    /// The sum of the absolute differences.
    L1,
    /// The number of bits that differ.
    Hamming,
    /// One minus the Jaccard similarity of two sets, so a threshold of 0.8 is a radius of 0.2.
    /// Two empty sets are at distance 0.
    Jaccard,
    /// As [`Metric::Dot`]. Only the exact [`Index`](crate::Index) has it.
    Dot,
}

impl Distance {
    /// In the order of their numbers in an index file.
    pub(super) const ALL: [Self; 6] =
        [Self::L2, Self::Cosine, Self::L1, Self::Hamming, Self::Jaccard, Self::Dot];

    /// The same distance as a metric of the exact [`Index`](crate::Index), if it has it.
    pub fn metric(self) -> Option<Metric> {
        match self {
            Self::L2 => Some(Metric::L2),
            Self::Cosine => Some(Metric::Cosine),
            Self::Hamming => Some(Metric::Hamming),
            Self::Dot => Some(Metric::Dot),
            Self::L1 | Self::Jaccard => None,
        }
    }
}

impl From<Metric> for Distance {
    fn from(metric: Metric) -> Self {
        match metric {
            Metric::L2 => Self::L2,
            Metric::Cosine => Self::Cosine,
            Metric::Dot => Self::Dot,
            Metric::Hamming => Self::Hamming,
        }
    }
}

impl fmt::Display for Distance {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::L2 => "l2",
            Self::Cosine => "cosine",
            Self::L1 => "l1",
            Self::Hamming => "hamming",
            Self::Jaccard => "jaccard",
            Self::Dot => "dot",
        })
    }
}

impl FromStr for Distance {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        name.parse::<Metric>().map(Self::from).or_else(|_| Error::named("metric", &Self::ALL, name))
    }
}
