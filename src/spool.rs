//! Items that wait in memory up to a limit, and beyond it in an unnamed file, which vanishes even if
//! the process is killed.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::marker::PhantomData;
use std::ops::Range;
use std::path::{Path, PathBuf};

use bytemuck::{Pod, cast_slice, cast_slice_mut};

use crate::array;

/// The bytes that are written or read at a time, which stay in a second-level cache. Reasoned.
const BUFFER: usize = 1 << 18;
/// Copying this many unwanted bytes costs as much as one more call of the system.
/// The source is not on record.
const GAP: usize = 4096;

/// `T` must need no wider alignment than a word of 64 bits.
pub(crate) struct Spool<T> {
    folder: PathBuf,
    /// It has the first `written` bytes, and `tail` the `held` ones after those.
    file: Option<File>,
    written: usize,
    tail: Vec<u64>,
    held: usize,
    limit: usize,
    /// Set while a write is under way, so it stays set after one has failed.
    broken: bool,
    items: PhantomData<T>,
}

impl<T: Pod> Spool<T> {
    /// One that goes to `folder` from the start.
    pub fn new(folder: &Path) -> io::Result<Self> {
        let file = Some(tempfile::tempfile_in(folder)?);
        Ok(Self { folder: folder.into(), file, ..Self::holding(BUFFER) })
    }

    /// One that goes to the temporary folder when it exceeds `limit` bytes.
    pub fn holding(limit: usize) -> Self {
        let (file, written, tail, held, broken, items) = Default::default();
        Self { folder: std::env::temp_dir(), file, written, tail, held, limit, broken, items }
    }

    /// A file of `len` items, which [`put`](Self::put) must all give.
    pub fn blank(len: usize) -> io::Result<Self> {
        Self::blank_in(&std::env::temp_dir(), len)
    }

    pub fn blank_in(folder: &Path, len: usize) -> io::Result<Self> {
        Ok(Self { written: len * size_of::<T>(), ..Self::new(folder)? })
    }

    pub fn len(&self) -> usize {
        (self.written + self.held) / size_of::<T>()
    }

    pub fn check(&self) -> io::Result<()> {
        if self.broken { Err(io::Error::other("an earlier write failed")) } else { Ok(()) }
    }

    /// Prepares for about `len` items in all.
    pub fn expect(&mut self, len: usize) {
        let bytes = len.saturating_mul(size_of::<T>());
        if bytes > self.limit {
            self.limit = BUFFER.min(self.limit);
        } else if self.tail.try_reserve_exact(bytes / 8 + 1).is_ok() {
            array::prefer_huge_pages(&self.tail);
        }
    }

    /// All items, if they are in memory.
    pub fn in_memory(&self) -> Option<&[T]> {
        (self.written == 0).then(|| cast_slice(self.tail()))
    }

    fn tail(&self) -> &[u8] {
        &cast_slice(&self.tail)[..self.held]
    }

    pub fn append(&mut self, items: &[T]) -> io::Result<()> {
        self.check()?;
        let (bytes, end) = (cast_slice::<_, u8>(items), self.held + size_of_val(items));
        if end <= self.limit && self.tail.try_reserve(end.div_ceil(8) - self.tail.len()).is_ok() {
            self.tail.resize(end.div_ceil(8), 0);
            cast_slice_mut(&mut self.tail)[self.held..end].copy_from_slice(bytes);
            self.held = end;
            return Ok(());
        }
        self.spill()?;
        self.broken = true;
        self.put(self.len(), items)?;
        (self.written, self.broken) = (self.written + bytes.len(), false);
        Ok(())
    }

    /// Moves all items to the file.
    pub fn spill(&mut self) -> io::Result<()> {
        self.check()?;
        self.broken = true;
        if self.file.is_none() {
            self.file = Some(tempfile::tempfile_in(&self.folder)?);
        }
        self.put(self.written / size_of::<T>(), cast_slice(self.tail()))?;
        (self.written, self.held, self.limit) = (self.written + self.held, 0, BUFFER);
        self.tail.clear();
        self.tail.shrink_to(BUFFER / 8);
        self.broken = false;
        Ok(())
    }

    /// Writes `items` to the file, from position `first` on.
    pub fn put(&self, first: usize, items: &[T]) -> io::Result<()> {
        let (file, bytes) = (self.file.as_ref().ok_or(ErrorKind::NotFound)?, cast_slice(items));
        whole(bytes.len(), |done| write_at(file, &bytes[done..], first * size_of::<T>() + done))
    }

    /// Fills `out` with the items from position `first` on.
    pub fn read_into(&self, first: usize, out: &mut [T]) -> io::Result<()> {
        self.check()?;
        let (start, out) = (first * size_of::<T>(), cast_slice_mut::<_, u8>(out));
        let (stored, held) = out.split_at_mut(self.written.saturating_sub(start).min(out.len()));
        if let Some(file) = &self.file {
            whole(stored.len(), |done| read_at(file, &mut stored[done..], start + done))?;
        }
        held.copy_from_slice(&self.tail()[start.saturating_sub(self.written)..][..held.len()]);
        Ok(())
    }

    /// The items in `range` that exist.
    pub fn read(&self, range: Range<usize>) -> io::Result<Vec<T>> {
        let mut items = vec![T::zeroed(); range.end.min(self.len()).saturating_sub(range.start)];
        self.read_into(range.start.min(self.len()), &mut items).map(|()| items)
    }

    /// Calls `visit` with the number and the items of each of `count` ranges, which rise. Those that
    /// lie close together are read at once.
    pub fn each(
        &self,
        count: usize,
        range: impl Fn(usize) -> Range<usize>,
        mut visit: impl FnMut(usize, &[T]),
    ) -> io::Result<()> {
        if let Some(all) = self.in_memory() {
            (0..count).for_each(|at| visit(at, &all[range(at)]));
            return Ok(());
        }
        let (mut first, mut words, size) = (0, Vec::<u64>::new(), size_of::<T>());
        while first < count {
            let (mut span, mut end) = (range(first), first + 1);
            while end < count
                && let next = range(end)
                && next.start <= span.end + GAP / size
                && next.end <= span.start + BUFFER / size
            {
                (span.end, end) = (next.end, end + 1);
            }
            words.resize(words.len().max((span.len() * size).div_ceil(8)), 0);
            let items =
                cast_slice_mut(&mut cast_slice_mut::<_, u8>(&mut words)[..span.len() * size]);
            self.read_into(span.start, items)?;
            for at in first..end {
                let own = range(at);
                visit(at, &items[own.start - span.start..own.end - span.start]);
            }
            first = end;
        }
        Ok(())
    }
}

/// Repeats `step`, which gets the bytes that are done, until `len` of them are.
fn whole(len: usize, mut step: impl FnMut(usize) -> io::Result<usize>) -> io::Result<()> {
    let mut done = 0;
    while done < len {
        match step(done) {
            Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
            Ok(more) => done += more,
            Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
            Err(cause) => return Err(cause),
        }
    }
    Ok(())
}

fn read_at(file: &File, out: &mut [u8], offset: usize) -> io::Result<usize> {
    #[cfg(unix)]
    return std::os::unix::fs::FileExt::read_at(file, out, offset as u64);
    #[cfg(windows)]
    return std::os::windows::fs::FileExt::seek_read(file, out, offset as u64);
}

fn write_at(file: &File, bytes: &[u8], offset: usize) -> io::Result<usize> {
    #[cfg(unix)]
    return std::os::unix::fs::FileExt::write_at(file, bytes, offset as u64);
    #[cfg(windows)]
    return std::os::windows::fs::FileExt::seek_write(file, bytes, offset as u64);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn items_come_back_wherever_they_wait() {
        let all = Vec::from_iter(0..200_000u32);
        for limit in [0, 1000, usize::MAX] {
            let mut spool = Spool::holding(limit);
            all.chunks(777).for_each(|some| spool.append(some).unwrap());
            assert_eq!(spool.in_memory().is_some(), limit == usize::MAX);
            assert_eq!(spool.read(5..usize::MAX).unwrap(), all[5..]);
            for step in [3, 5000] {
                let (range, mut seen) = (|at| at * step..at * step + 3, 0);
                let check = |at, items: &[u32]| seen += usize::from(items == &all[range(at)]);
                spool.each(all.len() / step, range, check).unwrap();
                assert_eq!(seen, all.len() / step);
            }
        }
    }
}
