//! Rows in memory, and what every format does to supply them.

use crate::columns::printed::Rounded;
use crate::columns::{Cell, Joiner, MISSING_TEXT, Roles, Schema};
use crate::{Error, Result};

/// Consecutive rows of a file.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Batch {
    /// The vectors, one after another. Every value is finite.
    pub values: Vec<f32>,
    /// The length of each vector: at least 1, or 0 where [texts](super::ReadOptions::texts) are read.
    pub dimensions: usize,
    /// One name a row, when the file has a column of them. A number comes back as its text.
    pub names: Option<Vec<String>>,
    /// The positions of the rows without a vector, where those are
    /// [allowed](super::ReadOptions::allow_missing). Their values are zeros.
    pub missing: Vec<usize>,
    /// One text a row: first of any [texts](super::ReadOptions::texts), and then for each
    /// [carried](super::ReadOptions::carry) column.
    pub cells: Vec<Vec<String>>,
    /// If [asked for](super::ReadOptions::rounding_errors): each of the file's values less its f32.
    /// It is empty where the values are of a type that f32 holds exactly.
    pub rounding_errors: Option<Vec<f32>>,
    /// It has something to tell only while the batch is being read.
    pub(super) joiner: Joiner,
}

impl Batch {
    /// The number of rows.
    pub fn rows(&self) -> usize {
        let texts = || self.cells.first().map_or(0, Vec::len);
        self.values.len().checked_div(self.dimensions).unwrap_or_else(texts)
    }

    pub(super) fn sink(&mut self) -> Sink<'_> {
        Sink { values: &mut self.values, errors: self.rounding_errors.as_mut() }
    }

    /// Gives an error of 0 to the last values, if they were exact, and to those that are missing.
    pub(super) fn settle_errors(&mut self) {
        if let Some(errors) = self.rounding_errors.as_mut().filter(|errors| !errors.is_empty()) {
            errors.resize(self.values.len(), 0.0);
            for row in &self.missing {
                errors[row * self.dimensions..][..self.dimensions].fill(0.0);
            }
        }
    }

    /// Appends a vector that is missing.
    pub(super) fn push_missing(&mut self) {
        self.missing.push(self.rows());
        self.values.resize(self.values.len() + self.dimensions, 0.0);
    }

    /// Appends the text of a row that has these `cells` in the columns of texts. An error has the
    /// position of its column.
    pub(super) fn push_text(
        &mut self,
        roles: &Roles,
        cells: impl IntoIterator<Item = Cell>,
    ) -> Result<(), (usize, &'static str)> {
        if roles.is_bare {
            self.cells[0].push(String::new());
            return Ok(());
        }
        let text = self.joiner.join(cells).map_err(|(at, cause)| (roles.texts[at], cause))?;
        if text.is_none() && !roles.skip_missing {
            return Err((roles.texts[0], MISSING_TEXT));
        }
        let text = text.unwrap_or_default();
        self.missing.extend((text.is_empty() && roles.skip_missing).then_some(self.rows()));
        self.cells[0].push(text);
        Ok(())
    }

    /// The cells of the carried columns.
    pub(super) fn carried(&mut self) -> &mut [Vec<String>] {
        &mut self.cells[usize::from(self.dimensions == 0)..]
    }

    /// Marks those rows from `first` on as missing that are all NaN, or empty texts. Returns the
    /// first that is only partly NaN, counted from `first`, with that value's position.
    pub(super) fn mark_missing(&mut self, first: usize) -> Option<(usize, usize)> {
        for row in first..self.rows() {
            let values = &mut self.values[row * self.dimensions..][..self.dimensions];
            match values.iter().fold(0, |count, value| count + usize::from(value.is_nan())) {
                0 if self.dimensions > 0 || !self.cells[0][row].is_empty() => {}
                count if count == self.dimensions => {
                    values.fill(0.0);
                    self.missing.push(row);
                }
                _ => return Some((row - first, values.iter().position(|at| at.is_nan())?)),
            }
        }
        None
    }

    /// Makes room for more rows without aborting when memory is short.
    pub(super) fn reserve(&mut self, rows: usize) -> Result<()> {
        let values = rows.saturating_mul(self.dimensions);
        let bytes = values.saturating_add(self.values.len()).saturating_mul(size_of::<f32>());
        let errors = self.rounding_errors.as_mut().filter(|errors| !errors.is_empty());
        (errors.into_iter().chain([&mut self.values]))
            .try_for_each(|all| all.try_reserve(values).map_err(|_| Error::OutOfMemory { bytes }))
    }
}

/// Where a format puts its values. Exact ones may go straight to `values`.
pub(super) struct Sink<'a> {
    pub values: &'a mut Vec<f32>,
    pub errors: Option<&'a mut Vec<f32>>,
}

impl Sink<'_> {
    #[inline]
    pub fn push(&mut self, rounded: Rounded) {
        self.extend(std::iter::once(rounded));
    }

    /// It goes over `rounded` twice, as each loop is then vectorised.
    #[inline]
    pub fn extend(&mut self, rounded: impl Iterator<Item = Rounded> + Clone) {
        if let Some(errors) = &mut self.errors {
            errors.resize(self.values.len(), 0.0);
            errors.extend(rounded.clone().map(|(value, given)| (given - f64::from(value)) as f32));
        }
        self.values.extend(rounded.map(|(value, _)| value));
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
pub(super) trait RowReader: Send {
    fn shape(&self) -> Shape;

    /// The columns and their roles, in a format that has any.
    fn schema(&self) -> Option<&Schema> {
        None
    }

    /// What the carried column with this number measures, if it is keyed.
    fn scale(&self, _carried: usize) -> super::scales::Scale {
        Default::default()
    }

    /// Appends rows until `batch` has `max_rows`, or the file ends.
    fn read(&mut self, max_rows: usize, batch: &mut Batch, notes: &mut Vec<String>) -> Result<()>;
}
