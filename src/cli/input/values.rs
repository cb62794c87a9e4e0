//! Vectors in the type of a storage, which are only widened one at a time.

use std::borrow::Cow;
use std::collections::TryReserveError;
use std::ops::Range;

use crate::{Storage, Vectors};
use bytemuck::{cast_slice, cast_slice_mut};
use half::f16;
use half::slice::HalfFloatSliceExt;

pub struct Values {
    storage: Storage,
    dim: usize,
    rows: usize,
    /// Their bytes, aligned for any type.
    memory: Vec<f32>,
}

impl Values {
    pub fn new(storage: Storage, dim: usize) -> Self {
        Self { storage, dim: dim.max(1), rows: 0, memory: Vec::new() }
    }

    pub fn len(&self) -> usize {
        self.rows
    }

    pub fn storage(&self) -> Storage {
        self.storage
    }

    fn row_bytes(&self) -> usize {
        self.dim * self.storage.size()
    }

    fn bytes(&self, rows: Range<usize>) -> &[u8] {
        &cast_slice(&self.memory)[rows.start * self.row_bytes()..rows.end * self.row_bytes()]
    }

    pub fn vectors(&self) -> Vectors<'_> {
        self.slice(0..self.rows)
    }

    pub fn slice(&self, rows: Range<usize>) -> Vectors<'_> {
        let bytes = self.bytes(rows);
        match self.storage {
            Storage::U8 => Vectors::from_u8(bytes, self.dim),
            Storage::I8 => Vectors::from_i8(cast_slice::<_, i8>(bytes), self.dim),
            Storage::F16 => Vectors::from_f16_bits(cast_slice::<_, u16>(bytes), self.dim),
            _ => Vectors::new(cast_slice::<_, f32>(bytes), self.dim),
        }
        .expect("whole rows, of a length that a reader or an index has checked")
    }

    pub fn row(&self, at: usize) -> Cow<'_, [f32]> {
        match self.storage {
            Storage::F32 => cast_slice(self.bytes(at..at + 1)).into(),
            _ => self.slice(at..at + 1).values().to_vec().into(),
        }
    }

    /// Adds this number of rows, and gives their bytes.
    fn grow(&mut self, rows: usize) -> Result<&mut [u8], TryReserveError> {
        let [start, end] = [self.rows, self.rows + rows].map(|rows| rows * self.row_bytes());
        self.memory.try_reserve(end.div_ceil(4) - self.memory.len())?;
        self.memory.resize(end.div_ceil(4), 0.0);
        self.rows += rows;
        Ok(&mut cast_slice_mut(&mut self.memory)[start..end])
    }

    /// Appends vectors that have no [`Storage::first_misfit`].
    pub fn push(&mut self, values: &[f32]) -> Result<(), TryReserveError> {
        let (storage, bytes) = (self.storage, self.grow(values.len() / self.dim)?);
        match storage {
            Storage::U8 | Storage::I8 => {
                bytes.iter_mut().zip(values).for_each(|(byte, &value)| *byte = value as i32 as u8);
            }
            Storage::F16 => half::slice::HalfBitsSliceExt::reinterpret_cast_mut::<f16>(
                cast_slice_mut::<_, u16>(bytes),
            )
            .convert_from_f32_slice(values),
            _ => bytes.copy_from_slice(cast_slice(values)),
        }
        Ok(())
    }

    /// The same, without a copy if they are the first and stay f32.
    pub fn take(&mut self, values: Vec<f32>) -> Result<(), TryReserveError> {
        if self.rows > 0 || self.storage != Storage::F32 {
            return self.push(&values);
        }
        (self.rows, self.memory) = (values.len() / self.dim, values);
        Ok(())
    }

    /// The rows at these positions, in a `storage` that holds them.
    pub fn only(
        &self,
        positions: impl IntoIterator<Item = usize>,
        storage: Storage,
    ) -> Result<Self, TryReserveError> {
        let mut some = Self::new(storage, self.dim);
        positions.into_iter().try_for_each(|at| some.push(&self.row(at)))?;
        Ok(some)
    }
}
