//! A batch of vectors as the caller holds it.

use std::borrow::Cow;

use nalgebra::{Dim, Matrix, RawStorage};

use crate::{Error, MAX_DIMENSIONS, Metric, Result};

/// A batch of `f32` vectors of equal length, stored one after the other.
///
/// Wherever a batch is expected you can also pass a slice of arrays, a nalgebra matrix with
/// one vector in each row, or a plain slice, which is a single vector.
///
/// ```
/// use qsrank::Vectors;
///
/// let flat = [0.0, 0.0, 3.0, 4.0, 1.0, 1.0];
/// let rows = Vectors::new(&flat[..], 2)?;
/// assert_eq!((rows.len(), rows.row(1)), (3, &[3.0, 4.0][..]));
/// # Ok::<(), qsrank::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Vectors<'a> {
    values: Cow<'a, [f32]>,
    dim: usize,
}

impl<'a> Vectors<'a> {
    /// Reads `values`, borrowed or owned, as vectors of `dimensions` numbers each.
    pub fn new(values: impl Into<Cow<'a, [f32]>>, dimensions: usize) -> Result<Self> {
        let values = values.into();
        check_dimensions(dimensions)?;
        if !values.len().is_multiple_of(dimensions) {
            return Err(Error::invalid(format!(
                "{} values do not divide into vectors of {dimensions} dimensions",
                values.len()
            )));
        }
        Ok(Self { values, dim: dimensions })
    }

    /// The number of vectors.
    pub fn len(&self) -> usize {
        self.values.len() / self.dim.max(1)
    }

    /// Whether there are no vectors.
    pub fn is_empty(&self) -> bool {
        self.values.is_empty()
    }

    /// The length of each vector.
    pub fn dimensions(&self) -> usize {
        self.dim
    }

    /// All values, vector after vector.
    pub fn values(&self) -> &[f32] {
        &self.values
    }

    /// One vector.
    ///
    /// # Panics
    /// If `row` is not below [`len`](Self::len), as indexing a slice does.
    pub fn row(&self, row: usize) -> &[f32] {
        &self.values[row * self.dim..][..self.dim]
    }

    /// The same batch, copied if it was borrowed.
    pub fn into_owned(self) -> Vectors<'static> {
        Vectors { values: Cow::Owned(self.values.into_owned()), dim: self.dim }
    }

    /// Checks that the batch can be compared with rows of `dim` dimensions under `metric`.
    /// Errors count the vectors from `first`.
    pub(crate) fn check(
        &self,
        role: &'static str,
        first: usize,
        dim: usize,
        metric: Metric,
    ) -> Result<()> {
        if self.dim != dim {
            return Err(Error::Dimensions { role, expected: dim, found: self.dim });
        }
        for (row, values) in (first..).zip(self.values.chunks_exact(dim)) {
            // The largest magnitude, as bits: one vectorised pass answers both questions.
            let largest = values.iter().fold(0, |most, value| value.abs().to_bits().max(most));
            if largest >= f32::INFINITY.to_bits() {
                let column = values.iter().position(|value| !value.is_finite()).unwrap_or(0);
                return Err(Error::NotFinite { role, row, column, value: values[column] });
            }
            if largest == 0 && metric == Metric::Cosine {
                return Err(Error::ZeroVector { role, row });
            }
        }
        Ok(())
    }
}

pub(crate) fn check_dimensions(dim: usize) -> Result<()> {
    if (1..=MAX_DIMENSIONS).contains(&dim) {
        return Ok(());
    }
    Err(Error::invalid(format!("a vector must have 1 to {MAX_DIMENSIONS} dimensions, not {dim}")))
}

impl<'a> From<&'a Vectors<'_>> for Vectors<'a> {
    fn from(vectors: &'a Vectors<'_>) -> Self {
        Self { values: Cow::Borrowed(&vectors.values), dim: vectors.dim }
    }
}

/// A single vector.
impl<'a> From<&'a [f32]> for Vectors<'a> {
    fn from(vector: &'a [f32]) -> Self {
        Self { values: Cow::Borrowed(vector), dim: vector.len() }
    }
}

/// A single vector.
impl<'a, const D: usize> From<&'a [f32; D]> for Vectors<'a> {
    fn from(vector: &'a [f32; D]) -> Self {
        Self::from(&vector[..])
    }
}

impl<'a, const D: usize> From<&'a [[f32; D]]> for Vectors<'a> {
    fn from(rows: &'a [[f32; D]]) -> Self {
        Self { values: Cow::Borrowed(rows.as_flattened()), dim: D }
    }
}

impl<'a, const D: usize> From<&'a Vec<[f32; D]>> for Vectors<'a> {
    fn from(rows: &'a Vec<[f32; D]>) -> Self {
        Self::from(&rows[..])
    }
}

impl<'a, const D: usize, const N: usize> From<&'a [[f32; D]; N]> for Vectors<'a> {
    fn from(rows: &'a [[f32; D]; N]) -> Self {
        Self::from(&rows[..])
    }
}

/// One vector in each row of the matrix. nalgebra stores columns, so this copies; for a matrix
/// with one vector in each column, `Vectors::new(matrix.as_slice(), matrix.nrows())` does not.
impl<R: Dim, C: Dim, S: RawStorage<f32, R, C>> From<&Matrix<f32, R, C, S>> for Vectors<'_> {
    fn from(matrix: &Matrix<f32, R, C, S>) -> Self {
        let (rows, dim) = matrix.shape();
        let cells = (0..rows).flat_map(|row| (0..dim).map(move |column| matrix[(row, column)]));
        Self { values: cells.collect(), dim }
    }
}
