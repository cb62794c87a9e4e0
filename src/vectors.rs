//! A batch of vectors as the caller holds it.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::OnceLock;

use bytemuck::cast_slice;
use nalgebra::{Dim, Matrix, RawStorage};
use rayon::prelude::*;

use crate::storage::{AnyCpu, Values};
use crate::{Error, MAX_DIMENSIONS, Metric, Result, Storage, array};

/// The vectors that one task checks. Reasoned.
pub(crate) const CHECKED: usize = 4096;

/// A batch of vectors of equal length, stored one after the other: as `f32`, or in a narrower type
/// that an index with that [`Storage`] takes over without an `f32` copy.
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
    held: Held<'a>,
    dim: usize,
    /// The values of a narrower type, once someone has asked for them as f32.
    widened: OnceLock<Vec<f32>>,
}

#[derive(Clone, Debug)]
enum Held<'a> {
    F32(Cow<'a, [f32]>),
    F16(Cow<'a, [u16]>),
    U8(Cow<'a, [u8]>),
    I8(Cow<'a, [i8]>),
}

/// Evaluates `$body` with the values of any type, and with the variant that holds them.
macro_rules! with_values {
    ($held:expr, |$values:ident, $same:ident| $body:expr) => {
        match $held {
            Held::F32($values) => {
                let $same = Held::F32;
                $body
            }
            Held::F16($values) => {
                let $same = Held::F16;
                $body
            }
            Held::U8($values) => {
                let $same = Held::U8;
                $body
            }
            Held::I8($values) => {
                let $same = Held::I8;
                $body
            }
        }
    };
}

impl<'a> Vectors<'a> {
    /// Reads `values`, borrowed or owned, as vectors of `dimensions` numbers each.
    pub fn new(values: impl Into<Cow<'a, [f32]>>, dimensions: usize) -> Result<Self> {
        Self::of(Held::F32(values.into()), dimensions).divided()
    }

    /// The same for half-precision floats, given by their bits.
    pub fn from_f16_bits(values: impl Into<Cow<'a, [u16]>>, dimensions: usize) -> Result<Self> {
        Self::of(Held::F16(values.into()), dimensions).divided()
    }

    /// The same for bytes: small numbers, or packed bits under [`Metric::Hamming`].
    ///
    /// ```
    /// use qsrank::{Index, Metric, Vectors};
    ///
    /// let hashes = [0xffd7_9181_81c9_ffffu64, 0xffd7_9181_81c9_fff0, 0];
    /// let bytes = Vec::from_iter(hashes.into_iter().flat_map(u64::to_be_bytes));
    /// let index = Index::builder().metric(Metric::Hamming).build(Vectors::from_u8(bytes, 8)?)?;
    /// let pairs = index.self_join(4.0)?;
    /// assert_eq!((pairs.ids(), pairs.distances()), (&[1][..], &[4.0][..]));
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn from_u8(values: impl Into<Cow<'a, [u8]>>, dimensions: usize) -> Result<Self> {
        Self::of(Held::U8(values.into()), dimensions).divided()
    }

    /// The same for signed bytes.
    pub fn from_i8(values: impl Into<Cow<'a, [i8]>>, dimensions: usize) -> Result<Self> {
        Self::of(Held::I8(values.into()), dimensions).divided()
    }

    /// No vectors yet, to which more can be [`append`](Self::append)ed.
    pub fn empty(storage: Storage, dimensions: usize) -> Result<Self> {
        let held = match storage {
            Storage::F32 => Held::F32(Cow::default()),
            Storage::F16 => Held::F16(Cow::default()),
            Storage::U8 => Held::U8(Cow::default()),
            Storage::I8 => Held::I8(Cow::default()),
        };
        Self::of(held, dimensions).divided()
    }

    fn of(held: Held<'a>, dim: usize) -> Self {
        Self { held, dim, widened: OnceLock::new() }
    }

    fn divided(self) -> Result<Self> {
        let (values, dim) = (self.stored().len(), self.dim);
        check_dimensions(dim)?;
        if !values.is_multiple_of(dim) {
            return Err(Error::invalid(format!(
                "{values} values do not divide into vectors of {dim} dimensions"
            )));
        }
        Ok(self)
    }

    /// Adds `more` vectors in this batch's type, or none if it cannot hold one of their values.
    ///
    /// ```
    /// let mut rows = qsrank::Vectors::empty(qsrank::Storage::U8, 2)?;
    /// rows.append(&[[0.0, 255.0]])?;
    /// let refused = rows.append(&[[1.0, 0.5]]).unwrap_err();
    /// assert!(refused.to_string().starts_with("row 1 holds 0.5 in column 1"));
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn append<'b>(&mut self, more: impl Into<Vectors<'b>>) -> Result<()> {
        let (more, storage) = (more.into(), self.stored().storage);
        more.check_as("row", self.len(), self.dim, Metric::L2, storage)?;
        self.widened.take();
        with_values!(&mut self.held, |values, _same| {
            let (values, added) = (values.to_mut(), more.stored().len());
            array::reserve(values, added)?;
            let before = values.len();
            values.resize(before + added, Default::default());
            more.stored().store(storage, bytemuck::cast_slice_mut(&mut values[before..]));
        });
        Ok(())
    }

    /// The number of vectors.
    pub fn len(&self) -> usize {
        self.stored().len() / self.dim.max(1)
    }

    /// Whether there are no vectors.
    pub fn is_empty(&self) -> bool {
        self.stored().bytes.is_empty()
    }

    /// The length of each vector.
    pub fn dimensions(&self) -> usize {
        self.dim
    }

    /// All values, vector after vector. A batch of a narrower type makes a copy for this, and keeps it.
    #[inline]
    pub fn values(&self) -> &[f32] {
        match &self.held {
            Held::F32(values) => values,
            _ => self.widened.get_or_init(|| self.stored().to_f32().into_owned()),
        }
    }

    /// One vector of [`values`](Self::values).
    ///
    /// # Panics
    /// If `row` is not below [`len`](Self::len), as indexing a slice does.
    #[inline]
    pub fn row(&self, row: usize) -> &[f32] {
        &self.values()[row * self.dim..][..self.dim]
    }

    /// The same batch, copied if it was borrowed.
    pub fn into_owned(self) -> Vectors<'static> {
        Vectors::of(
            with_values!(self.held, |values, same| same(values.into_owned().into())),
            self.dim,
        )
    }

    /// All values in their own type.
    #[inline]
    pub(crate) fn stored(&self) -> Values<'_> {
        let (storage, bytes) = match &self.held {
            Held::F32(values) => (Storage::F32, cast_slice(values)),
            Held::F16(values) => (Storage::F16, cast_slice(values)),
            Held::U8(values) => (Storage::U8, &**values),
            Held::I8(values) => (Storage::I8, cast_slice(values)),
        };
        Values { storage, bytes }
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
        self.check_as(role, first, dim, metric, metric.own_storage().unwrap_or_default())
    }

    /// Runs such a `check` on parts of some `runs` of its vectors, on all threads of the current pool.
    /// It is given the number of a part's first vector. The error is that of the earliest part.
    pub(crate) fn check_in_parts(
        &self,
        runs: impl IntoIterator<Item = Range<usize>>,
        check: impl Fn(Vectors<'_>, usize) -> Result<()> + Sync,
    ) -> Result<()> {
        let fault = |some: Range<usize>| {
            let values = some.start * self.dim..some.end * self.dim;
            let part = with_values!(&self.held, |all, same| same(Cow::Borrowed(&all[values])));
            check(Vectors::of(part, self.dim), some.start).err()
        };
        let parts = Vec::from_iter(runs.into_iter().flat_map(|run| array::stretches(run, CHECKED)));
        parts.into_par_iter().find_map_first(fault).map_or(Ok(()), Err)
    }

    /// The same, and that `storage` holds every value.
    pub(crate) fn check_as(
        &self,
        role: &'static str,
        first: usize,
        dim: usize,
        metric: Metric,
        storage: Storage,
    ) -> Result<()> {
        if self.dim != dim {
            return Err(Error::Dimensions { role, expected: dim, found: self.dim });
        }
        let (all, mut scratch) = (self.stored(), Vec::new());
        if all.storage == storage && storage.size() == 1 && !metric.needs_direction() {
            return Ok(());
        }
        for (at, row) in (first..).take(self.len()).enumerate() {
            if all.storage == Storage::F16 && matches!(storage, Storage::F16 | Storage::F32) {
                // Widening would take longer than all else, and a sound row needs none.
                let halves: &[u16] = cast_slice(all.row(at, dim).bytes);
                if (1..0x7c00).contains(
                    &halves.iter().fold(0, |most, half| (half & 0x7fff).cast_signed().max(most)),
                ) {
                    continue;
                }
            }
            let values = all.row(at, dim).floats(AnyCpu, &mut scratch);
            // The largest magnitude, as bits: one vectorised pass answers both questions.
            let largest = values.iter().fold(0, |most, value| value.abs().to_bits().max(most));
            if largest >= f32::INFINITY.to_bits() {
                let column = values.iter().position(|value| !value.is_finite()).unwrap_or(0);
                return Err(Error::NotFinite { role, row, column, value: values[column] });
            }
            if largest == 0 && metric.needs_direction() {
                return Err(Error::ZeroVector { role, row });
            }
            if let Some(column) =
                (all.storage != storage).then(|| storage.first_misfit(values)).flatten()
            {
                let why = match metric.own_storage() {
                    Some(_) => format!(
                        "the {metric} metric takes packed bits, which are {}",
                        storage.range()
                    ),
                    None => format!(
                        "storage {storage} holds only {}; convert the rows, or store them as f32",
                        storage.range()
                    ),
                };
                return Err(Error::invalid(format!(
                    "{role} {row} holds {} in column {column}, but {why}",
                    values[column]
                )));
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
        Self::of(
            with_values!(&vectors.held, |values, same| same(Cow::Borrowed(values))),
            vectors.dim,
        )
    }
}

/// A single vector.
impl<'a> From<&'a [f32]> for Vectors<'a> {
    fn from(vector: &'a [f32]) -> Self {
        Self::of(Held::F32(vector.into()), vector.len())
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
        Self::of(Held::F32(rows.as_flattened().into()), D)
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
        let entries = (0..rows).flat_map(|row| (0..dim).map(move |column| matrix[(row, column)]));
        Self::of(Held::F32(entries.collect()), dim)
    }
}
