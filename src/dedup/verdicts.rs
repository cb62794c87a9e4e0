//! What a deduplication has decided.

use crate::Hit;
#[cfg(feature = "io")]
use crate::io::kept::{Kept, Which};
use crate::metric::sort_key;

/// The row that another gives way to. Packed, as there is one for every row.
#[derive(Clone, Copy, Debug, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, packed(4))]
pub(super) struct Rival {
    pub id: u64,
    pub distance: f32,
}

impl Rival {
    pub const NONE: Self = Self { id: 0, distance: f32::NAN };

    pub fn is_none(self) -> bool {
        self.distance.is_nan()
    }

    pub fn hit(self) -> Option<Hit> {
        (!self.is_none()).then_some(Hit { id: self.id, distance: self.distance })
    }

    /// The number of rows that have one.
    pub fn count(rivals: &[Self]) -> usize {
        rivals.iter().filter(|rival| !rival.is_none()).count()
    }

    /// Takes the place of any farther one.
    pub fn offer(&mut self, id: u64, distance: f32) {
        if self.is_none() || (sort_key(distance), id) < (sort_key(self.distance), self.id) {
            *self = Self { id, distance };
        }
    }
}

/// The rows that a run has added to an index: their rising positions, and the id of the first.
#[derive(Clone, Debug)]
pub(super) struct Added {
    pub first: u64,
    pub positions: Vec<u32>,
}

impl Added {
    pub fn id(&self, position: usize) -> Option<u64> {
        let rank = self.positions.binary_search(&(position as u32));
        rank.ok().map(|rank| self.first + rank as u64)
    }

    #[cfg(feature = "cli")]
    pub fn position(&self, id: u64) -> Option<u32> {
        self.positions.get(usize::try_from(id.checked_sub(self.first)?).ok()?).copied()
    }
}

/// What has become of one row.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Verdict {
    /// The row's id.
    pub id: u64,
    /// None if it is kept, and otherwise the row that it gives way to: the one that its group keeps, or
    /// the nearest that was found in the other set. With [`seen`](crate::Dedup::seen), it goes by its id
    /// in that index.
    pub rival: Option<Hit>,
    /// The id that a kept row has got in the [`seen`](crate::Dedup::seen) index.
    pub added_as: Option<u64>,
}

/// What a [`Dedup`](crate::Dedup) has made of each row. A row that was passed over is kept.
#[derive(Clone, Debug)]
pub struct Verdicts {
    /// None where the ids are the positions.
    pub(super) ids: Option<Vec<u64>>,
    pub(super) rivals: Vec<Rival>,
    pub(super) estimated_recall: Option<f64>,
    pub(super) added: Option<Added>,
    /// The files that were read.
    #[cfg(feature = "io")]
    pub(super) origin: Option<crate::io::kept::Origin>,
}

impl Verdicts {
    /// The number of rows.
    pub fn len(&self) -> usize {
        self.rivals.len()
    }

    /// Whether there were no rows.
    pub fn is_empty(&self) -> bool {
        self.rivals.is_empty()
    }

    pub(super) fn at(&self, position: usize) -> Verdict {
        Verdict {
            id: self.ids.as_ref().map_or(position as u64, |ids| ids[position]),
            rival: self.rivals[position].hit(),
            added_as: self.added.as_ref().and_then(|added| added.id(position)),
        }
    }

    /// The verdicts in order of rising id.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Verdict> {
        (0..self.len()).map(|position| self.at(position))
    }

    /// The ids of the rows that are kept.
    pub fn kept(&self) -> impl Iterator<Item = u64> {
        self.iter().filter(|verdict| verdict.rival.is_none()).map(|verdict| verdict.id)
    }

    /// The estimated share of the rows that the exact run drops which this one has dropped too. There
    /// is none for a hashing method, or if this run was exact, as it is at any target where that is
    /// about as fast.
    pub fn estimated_recall(&self) -> Option<f64> {
        self.estimated_recall
    }

    /// Copies the kept rows of [files](crate::Source::files), with all their columns: to one file, or
    /// to a folder that mirrors the shards. It appears whole or not at all.
    #[cfg(feature = "io")]
    pub fn write_kept(&self, path: impl AsRef<std::path::Path>) -> crate::Result<()> {
        self.write(Which::Kept, path.as_ref(), &crate::Monitor::new())
    }

    /// The same for the rows that are dropped.
    #[cfg(feature = "io")]
    pub fn write_dropped(&self, path: impl AsRef<std::path::Path>) -> crate::Result<()> {
        self.write(Which::Dropped, path.as_ref(), &crate::Monitor::new())
    }

    #[cfg(feature = "io")]
    pub(crate) fn write(
        &self,
        which: Which,
        path: &std::path::Path,
        monitor: &crate::Monitor,
    ) -> crate::Result<()> {
        let missing = || crate::Error::invalid("only rows that came from files can be copied");
        let copy = Kept::plan(which, path, self.origin.as_ref().ok_or_else(missing)?)?;
        let is_copied = |rival: &Rival| rival.is_none() == (which == Which::Kept);
        copy.write(&Vec::from_iter(self.rivals.iter().map(is_copied)), monitor)
    }
}

impl PartialEq for Verdicts {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter()) && self.estimated_recall == other.estimated_recall
    }
}
