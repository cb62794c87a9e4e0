//! The user's own values of a segment's rows, in the type that they are stored in.

use std::ops::Range;
use std::sync::OnceLock;

use rayon::prelude::*;

use super::sketch::BLOCK;
use crate::array::Array;
use crate::storage::Values;
use crate::{Result, Storage};

type Widened = OnceLock<Box<[f32]>>;

pub(crate) struct Rows {
    /// Row after row, with zeros up to a whole word at the end.
    pub words: Array<u32>,
    pub storage: Storage,
    pub dim: usize,
    len: usize,
    /// For each block, the copy that [`lend`](Self::lend) has made.
    lent: OnceLock<Box<[Widened]>>,
}

impl Rows {
    /// The words that this many rows take, unless that overflows.
    pub fn words_for(storage: Storage, len: usize, dim: usize) -> Option<usize> {
        Some(len.checked_mul(dim * storage.size())?.div_ceil(4))
    }

    pub fn new(words: Array<u32>, storage: Storage, len: usize, dim: usize) -> Self {
        Self { words, storage, dim, len, lent: OnceLock::new() }
    }

    /// Copies `len` rows, whose values `storage` must hold.
    pub fn copied<'v>(
        storage: Storage,
        len: usize,
        dim: usize,
        row: impl Fn(usize) -> Values<'v> + Sync,
    ) -> Result<Self> {
        let words = Array::filled(
            Self::words_for(storage, len, dim).unwrap_or(usize::MAX),
            |words: &mut [u32]| {
                let rows =
                    bytemuck::cast_slice_mut(words).par_chunks_exact_mut(dim * storage.size());
                rows.take(len)
                    .with_min_len(256)
                    .enumerate()
                    .for_each(|(at, out)| row(at).store(storage, out));
                Ok(())
            },
        )?;
        Ok(Self::new(words, storage, len, dim))
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// All values, for a caller that has the rows that it reads [`check`](Self::check)ed.
    #[inline]
    pub fn unchecked(&self) -> Values<'_> {
        Values { storage: self.storage, bytes: bytemuck::cast_slice(self.words.unchecked()) }
    }

    #[inline]
    pub fn check(&self, slots: Range<usize>) {
        let bytes = self.dim * self.storage.size();
        self.words.check(slots.start * bytes / 4..(slots.end * bytes).div_ceil(4));
    }

    #[inline]
    pub fn some(&self, slots: Range<usize>) -> Values<'_> {
        self.check(slots.clone());
        self.unchecked().slice(slots.start * self.dim..slots.end * self.dim)
    }

    #[inline]
    pub fn get(&self, slot: usize) -> Values<'_> {
        self.some(slot..slot + 1)
    }

    /// A row as f32 for as long as these rows last. Of another type, its block is copied and kept.
    pub fn lend(&self, slot: usize) -> &[f32] {
        self.get(slot).as_f32().unwrap_or_else(|| {
            let blocks = self
                .lent
                .get_or_init(|| (0..self.len.div_ceil(BLOCK)).map(|_| Widened::new()).collect());
            let first = slot / BLOCK * BLOCK;
            let widened = || self.some(first..self.len.min(first + BLOCK)).to_f32().into();
            &blocks[slot / BLOCK].get_or_init(widened)[(slot - first) * self.dim..][..self.dim]
        })
    }
}
