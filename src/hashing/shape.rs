//! The parameters that all hashing methods have.

use super::shingles::{MAX_SHINGLE, Spelling};
use super::{Distance, Method, Shingles};
use crate::{Error, MAX_DIMENSIONS, Result};

/// The most functions of one table.
pub(super) const MAX_FUNCTIONS: usize = 1024;
const MAX_TABLES: usize = 4096;
/// The most functions of all tables, and the most values that describe them.
const MAX_ALL_FUNCTIONS: usize = 1 << 16;
const MAX_VALUES: usize = 1 << 28;

#[derive(Clone, Copy, Debug)]
pub(super) struct Shape {
    pub method: Method,
    pub distance: Distance,
    /// The values of a vector, or the bytes of a binary one; 0 for sets.
    pub dim: usize,
    pub tables: usize,
    /// The functions of each table.
    pub functions: usize,
    pub shingles: Shingles,
    pub spelling: Spelling,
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

    /// The same with these numbers of `tables` and `functions`, if that is within the limits.
    pub fn sized(self, tables: usize, functions: usize) -> Result<Self> {
        Self { tables, functions, ..self }.checked()
    }

    /// Checks the limits, for the builder and for the loader.
    pub fn checked(self) -> Result<Self> {
        let Self { method, distance, dim, tables, functions, shingles, .. } = self;
        if !method.metrics().contains(&distance) {
            let known = crate::error::alternatives(method.metrics());
            return Err(Error::invalid(format!("{method} works with {known}, not {distance}")));
        }
        within("the dimensions", dim, usize::from(distance != Distance::Jaccard), MAX_DIMENSIONS)?;
        within("a shingle's length", shingles.length(), 1, MAX_SHINGLE)?;
        within("the number of tables", tables, 1, MAX_TABLES)?;
        within("the number of functions in a table", functions, 1, MAX_FUNCTIONS)?;
        within("tables times functions", self.all(), 1, MAX_ALL_FUNCTIONS)?;
        within("tables times functions times dimensions", self.all() * dim, 0, MAX_VALUES)?;
        Ok(self)
    }
}
