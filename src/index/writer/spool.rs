//! Items parked in an unnamed file, which vanishes even if the process is killed.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::marker::PhantomData;
use std::ops::Range;
use std::path::Path;

use bytemuck::Pod;

pub(super) struct Spool<T> {
    file: BufWriter<File>,
    len: usize,
    /// Set while a write is under way, so it stays set after one has failed.
    broken: bool,
    items: PhantomData<T>,
}

impl<T: Pod> Spool<T> {
    pub fn new(folder: &Path) -> io::Result<Self> {
        let file = BufWriter::new(tempfile::tempfile_in(folder)?);
        Ok(Self { file, len: 0, broken: false, items: PhantomData })
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn check(&self) -> io::Result<()> {
        if self.broken { Err(io::Error::other("an earlier write failed")) } else { Ok(()) }
    }

    /// All appending comes before the first read.
    pub fn append(&mut self, items: &[T]) -> io::Result<()> {
        self.check()?;
        self.broken = true;
        self.file.write_all(bytemuck::cast_slice(items))?;
        (self.broken, self.len) = (false, self.len + items.len());
        Ok(())
    }

    /// The items in `range` that exist.
    pub fn read(&mut self, range: Range<usize>) -> io::Result<Vec<T>> {
        self.check()?;
        let mut items = vec![T::zeroed(); range.end.min(self.len).saturating_sub(range.start)];
        self.file.seek(SeekFrom::Start(range.start as u64 * size_of::<T>() as u64))?;
        self.file.get_mut().read_exact(bytemuck::cast_slice_mut(&mut items))?;
        Ok(items)
    }
}
