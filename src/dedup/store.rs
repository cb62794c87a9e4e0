//! The rows of a set by position, wherever they wait, and blocks of them in memory.

use std::borrow::Cow;

use bytemuck::{cast_slice, cast_slice_mut};

use super::records::Records;
use crate::array::Array;
use crate::hashing::{Items, Sets};
use crate::search::ranked::Ranked;
use crate::storage::Values;
use crate::{Result, Storage, Vectors};

/// The values that are converted at a time.
const CONVERTED: usize = 1 << 18;

/// What the bytes of a row are.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Shape {
    Vectors(Storage, usize),
    Texts,
    /// Tokens of 64 bits.
    Sets,
}

impl Shape {
    /// Of a vector; otherwise 0.
    pub fn dim(self) -> usize {
        if let Self::Vectors(_, dim) = self { dim } else { 0 }
    }

    /// The bytes of a vector; otherwise 0.
    pub fn width(self) -> usize {
        if let Self::Vectors(storage, dim) = self { storage.size() * dim } else { 0 }
    }

    pub fn storage(self) -> Storage {
        if let Self::Vectors(storage, _) = self { storage } else { Storage::U8 }
    }

    /// One that holds the rows of both.
    pub fn with(self, other: Self) -> Self {
        match (self, other) {
            _ if self == other => self,
            (Self::Vectors(a, dim), Self::Vectors(b, _)) if a.size() < 4 && b.size() < 4 => {
                Self::Vectors(Storage::F16, dim)
            }
            (Self::Vectors(_, dim), _) => Self::Vectors(Storage::F32, dim),
            _ => self,
        }
    }
}

pub(super) struct Store<'a> {
    pub shape: Shape,
    pub kept: Kept<'a>,
}

pub(super) enum Kept<'a> {
    Lent(&'a [u8]),
    Indexed(Ranked<'a>),
    Spooled(Records),
}

impl<'a> Store<'a> {
    pub fn lent(values: Values<'a>, dim: usize) -> Self {
        Self { shape: Shape::Vectors(values.storage, dim), kept: Kept::Lent(values.bytes) }
    }

    pub fn spooled(shape: Shape, records: Records) -> Self {
        Self { shape, kept: Kept::Spooled(records) }
    }

    pub fn len(&self) -> usize {
        match &self.kept {
            Kept::Lent(bytes) => bytes.len() / self.shape.width(),
            Kept::Indexed(rows) => rows.len(),
            Kept::Spooled(records) => records.len(),
        }
    }

    /// All vectors, if they are in memory.
    pub fn values(&self) -> Option<Values<'_>> {
        let bytes = match &self.kept {
            Kept::Lent(bytes) => bytes,
            Kept::Indexed(_) => return None,
            Kept::Spooled(records) => records.bytes.in_memory().filter(|_| records.width > 0)?,
        };
        Some(Values { storage: self.shape.storage(), bytes })
    }

    pub fn records(&self) -> Option<&Records> {
        if let Kept::Spooled(records) = &self.kept { Some(records) } else { None }
    }

    /// Frees the memory of its own rows.
    pub fn spill(&mut self) -> Result<()> {
        let Kept::Spooled(records) = &mut self.kept else { return Ok(()) };
        crate::memory::check_room(records.bytes.in_memory().map_or(0, <[_]>::len))?;
        records.bytes.spill().map_err(crate::memory::temporary)
    }

    /// Fills `out` with the vectors at some rising `positions`, in a `storage` that holds them.
    pub fn fill(&self, positions: &[u32], storage: Storage, out: &mut [u8]) -> Result<()> {
        let (own, dim) = (self.shape.storage(), self.shape.dim());
        let mut put = |at: usize, row: Values<'_>| {
            row.store(storage, &mut out[at * dim * storage.size()..][..dim * storage.size()]);
        };
        let rows = positions.iter().map(|&row| row as usize).enumerate();
        match &self.kept {
            Kept::Spooled(records) if own == storage => return records.fill(positions, out),
            Kept::Spooled(records) => {
                records.each(positions, |at, bytes| put(at, Values { storage: own, bytes }))?
            }
            Kept::Indexed(all) => rows.for_each(|(at, row)| put(at, all.row(row))),
            Kept::Lent(bytes) => {
                rows.for_each(|(at, row)| put(at, Values { storage: own, bytes }.row(row, dim)))
            }
        }
        Ok(())
    }

    /// The rows at some rising `positions` in a `shape` that holds them, of which `limit` bytes wait in
    /// memory.
    pub fn copied(&self, positions: &[u32], shape: Shape, limit: usize) -> Result<Records> {
        let (mut records, mut pushed) = (Records::new(shape.width(), limit), Ok(()));
        if let Some(own) = self.records().filter(|_| shape.width() == 0) {
            own.each(positions, |_, bytes| {
                if pushed.is_ok() {
                    pushed = records.push(bytes);
                }
            })?;
            return pushed.map(|()| records);
        }
        for some in positions.chunks(CONVERTED.div_ceil(shape.dim())) {
            records.push(Block::of(shape, &[(self, some)])?.values().bytes)?;
        }
        Ok(records)
    }
}

/// Some rows in memory.
pub(super) struct Block {
    pub shape: Shape,
    words: Array<u64>,
    len: usize,
    /// Where each row ends, unless they are vectors.
    ends: Vec<usize>,
}

impl Block {
    /// The rows at some rising positions of each of some stores.
    pub fn of(shape: Shape, parts: &[(&Store<'_>, &[u32])]) -> Result<Self> {
        let (len, width) = (parts.iter().map(|part| part.1.len()).sum::<usize>(), shape.width());
        if width > 0 {
            let fill = |words: &mut [u64]| {
                let mut out = cast_slice_mut(words);
                parts.iter().try_for_each(|(store, positions)| {
                    let own = out.split_off_mut(..positions.len() * width).unwrap_or_default();
                    store.fill(positions, shape.storage(), own)
                })
            };
            let words = Array::filled((len * width).div_ceil(8), fill)?;
            return Ok(Self { shape, words, len, ends: Vec::new() });
        }
        let (mut words, mut ends) = (Vec::<u64>::new(), Vec::with_capacity(len));
        for (store, positions) in parts {
            let Some(records) = store.records() else { continue };
            records.each(positions, |_, bytes| {
                let start = ends.last().copied().unwrap_or(0);
                ends.push(start + bytes.len());
                words.resize((start + bytes.len()).div_ceil(8), 0);
                cast_slice_mut(&mut words)[start..][..bytes.len()].copy_from_slice(bytes);
            })?;
        }
        Ok(Self { shape, words: words.into(), len, ends })
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Of a block of vectors.
    pub fn values(&self) -> Values<'_> {
        let bytes = &cast_slice(self.words.unchecked())[..self.len * self.shape.width()];
        Values { storage: self.shape.storage(), bytes }
    }

    #[inline]
    pub fn vector(&self, at: usize) -> Values<'_> {
        self.values().row(at, self.shape.dim())
    }

    fn bytes(&self, at: usize) -> &[u8] {
        let start = at.checked_sub(1).map_or(0, |before| self.ends[before]);
        &cast_slice(self.words.unchecked())[start..self.ends[at]]
    }

    /// The vectors at `some` places, as f32.
    pub fn vectors(&self, some: &[u32]) -> Result<Vectors<'static>> {
        let mut values = Vec::with_capacity(some.len() * self.shape.dim());
        some.iter().for_each(|&at| values.extend_from_slice(&self.vector(at as usize).to_f32()));
        Vectors::new(values, self.shape.dim())
    }

    /// The rows at `some` places, as a hashing method takes them.
    pub fn items(&self, some: &[u32]) -> Result<Items<'_>> {
        let rows = some.iter().map(|&at| self.bytes(at as usize));
        Ok(match self.shape {
            Shape::Vectors(..) => self.vectors(some)?.into(),
            Shape::Texts => Items::of_texts(rows.map(String::from_utf8_lossy).collect()),
            Shape::Sets => {
                let tokens = |row| cast_slice::<u8, u64>(row).iter().copied();
                Items::of_sets(Cow::Owned(Sets::from_iter(rows.map(tokens))))
            }
        })
    }
}

/// The numbers from 0 to `len`.
pub(super) fn all(len: usize) -> Vec<u32> {
    (0..len as u32).collect()
}
