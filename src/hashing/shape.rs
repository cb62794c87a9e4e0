//! The settled parameters of a hashing method.

use super::shingles::MAX_SHINGLE;
use super::theory::Collision;
use super::{Distance, Method, Shingles};
use crate::model::weights::MAX_BITS;
use crate::{Error, MAX_DIMENSIONS, Result};

/// The most functions of one table, and the most bits of a QsRank code.
pub(super) const MAX_FUNCTIONS: usize = 1024;
pub(super) const MAX_CODE_BITS: usize = 128;
const MAX_TABLES: usize = 4096;
/// The most functions of all tables, and the most values that describe them.
const MAX_ALL_FUNCTIONS: usize = 1 << 16;
const MAX_VALUES: usize = 1 << 28;
/// The most buckets on one axis of PCH, and the most axes.
const MAX_BUCKETS: usize = 1 << 16;
pub(super) const MAX_AXES: usize = 256;

#[derive(Clone, Copy, Debug)]
pub(super) struct Shape {
    pub method: Method,
    pub distance: Distance,
    /// The values of a vector, or the bytes of a binary one; 0 for sets.
    pub dim: usize,
    /// QsRank has one table of K1 + K2 functions, and PCH a table of one for each axis.
    pub tables: usize,
    pub functions: usize,
    /// K1 for QsRank, and the buckets on each axis for PCH.
    pub buckets: usize,
    /// The width of a p-stable slot, the distance that a parity subset is made for, or the radius
    /// that QsRank scores with when a search has none.
    pub width: f64,
    pub shingles: Shingles,
}

pub(super) fn within(what: &str, value: usize, least: usize, most: usize) -> Result<()> {
    if (least..=most).contains(&value) {
        return Ok(());
    }
    Err(Error::invalid(format!("{what} must be {least} to {most}, not {value}")))
}

impl Shape {
    /// The functions of all tables.
    pub fn all(&self) -> usize {
        self.tables * self.functions
    }

    pub fn is_dense(&self) -> bool {
        !matches!(self.distance, Distance::Hamming | Distance::Jaccard)
    }

    /// The law of collisions, where it does not depend on the data.
    pub fn collision(&self) -> Option<Collision> {
        match (self.method, self.distance) {
            (Method::Sign, Distance::Cosine) => Some(Collision::sign()),
            (Method::PStable, Distance::L1) => Some(Collision::cauchy(self.width)),
            (Method::PStable, _) => Some(Collision::gaussian(self.width)),
            (Method::BitSampling, _) => Some(Collision::bit_sampling(8 * self.dim)),
            (Method::Parity, _) => Some(Collision::parity(self.width)),
            (Method::MinHash, _) => Some(Collision::min_hash()),
            _ => None,
        }
    }

    /// Checks the limits, for the builder and for the loader.
    pub fn check(&self) -> Result<()> {
        let Self { method, distance, dim, tables, functions, buckets, width, shingles } = *self;
        if !method.metrics().contains(&distance) {
            let known = crate::error::alternatives(method.metrics());
            return Err(Error::invalid(format!("{method} works with {known}, not {distance}")));
        }
        within("the dimensions", dim, usize::from(method != Method::MinHash), MAX_DIMENSIONS)?;
        within("a shingle's length", shingles.length(), 1, MAX_SHINGLE)?;
        within("the number of tables", tables, 1, MAX_TABLES)?;
        within("the number of functions in a table", functions, 1, MAX_FUNCTIONS)?;
        within("tables times functions", self.all(), 1, MAX_ALL_FUNCTIONS)?;
        within("tables times functions times dimensions", self.all() * dim, 0, MAX_VALUES)?;
        match method {
            Method::QsRank if width >= 0.0 => {
                within("the number of tables", tables, 1, 1)?;
                within("the bits of a code", functions, 1, MAX_CODE_BITS)?;
                within("bucket bits", buckets, 1, MAX_BITS.min(functions))
            }
            Method::QsRank => Err(Error::invalid(format!("the radius cannot be {width}"))),
            Method::Pch | Method::AdaptivePch => {
                within("the number of functions in a table", functions, 1, 1)?;
                within("the number of axes", tables, 1, MAX_AXES.min(dim))?;
                within("the buckets on an axis", buckets, 2, MAX_BUCKETS)
            }
            Method::PStable if !(width > 0.0 && width.is_finite()) => {
                Err(Error::invalid(format!("the width must be finite and above 0, not {width}")))
            }
            Method::Parity if !(width >= 1.0 && width.is_finite()) => {
                Err(Error::invalid(format!("the width must be finite and 1 or more, not {width}")))
            }
            _ => Ok(()),
        }
    }
}
