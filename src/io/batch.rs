//! Rows in memory, and what every format does to supply them.

use crate::{Error, Result};

/// Consecutive rows of a file.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Batch {
    /// The vectors, one after another. Every value is finite.
    pub values: Vec<f32>,
    /// The length of each vector, at least 1.
    pub dimensions: usize,
    /// One name a row, when the file has a column of them. A number comes back as its text.
    pub names: Option<Vec<String>>,
}

impl Batch {
    /// The number of vectors.
    pub fn rows(&self) -> usize {
        self.values.len().checked_div(self.dimensions).unwrap_or(0)
    }

    /// Makes room for more rows without aborting when memory is short.
    pub(super) fn reserve(&mut self, rows: usize) -> Result<()> {
        let values = rows.saturating_mul(self.dimensions);
        let bytes = values.saturating_add(self.values.len()).saturating_mul(size_of::<f32>());
        self.values.try_reserve(values).map_err(|_| Error::OutOfMemory { bytes })
    }
}

/// What is known of a file once it is open.
#[derive(Debug, Clone, Copy)]
pub(super) struct Shape {
    pub dimensions: usize,
    pub rows: Option<usize>,
    pub named: bool,
}

/// An open file of one format.
pub(super) trait Rows: Send {
    fn shape(&self) -> Shape;

    /// Appends `max_rows` rows to the empty `batch`, or fewer at the end of the file.
    fn read(&mut self, max_rows: usize, batch: &mut Batch, notes: &mut Vec<String>) -> Result<()>;
}
