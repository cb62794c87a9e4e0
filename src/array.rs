//! Large arrays of plain data, in memory or mapped from a file, and allocation that can fail.

use std::ops::{Deref, Index, Range};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytemuck::Pod;
use memmap2::MmapMut;

use crate::guard::Guard;
use crate::{Error, Result};

/// From this size on an array gets pages of its own, which the kernel may make huge pages:
/// refinement reads rows at random and otherwise waits on address translation. Reasoned.
const OWN_PAGES: usize = 4 << 20;

/// A read-only array. If it is mapped from a file, its [`Guard`] checks what is used of it: the
/// items that are indexed, or all of them where it serves as a slice.
pub(crate) struct Array<T>(Storage<T>);

enum Storage<T> {
    Heap(Vec<T>),
    Pages(MmapMut),
    /// The flag is set once all of it has been checked.
    File(Arc<Guard>, Range<usize>, AtomicBool),
}

impl<T: Pod> Array<T> {
    /// An array of `len` zeros, handed to `fill` once.
    pub fn filled(len: usize, fill: impl FnOnce(&mut [T]) -> Result<()>) -> Result<Self> {
        let bytes = len.saturating_mul(size_of::<T>());
        if bytes < OWN_PAGES {
            let mut values = zeroed(len)?;
            fill(&mut values)?;
            return Ok(values.into());
        }
        let mut pages = MmapMut::map_anon(bytes).map_err(|_| Error::OutOfMemory { bytes })?;
        #[cfg(target_os = "linux")]
        let _ = pages.advise(memmap2::Advice::HugePage);
        fill(bytemuck::cast_slice_mut(&mut pages))?;
        Ok(Self(Storage::Pages(pages)))
    }

    /// The `bytes` of a mapped file, if they lie inside it and are aligned and sized for `T`.
    pub fn mapped(file: &Arc<Guard>, bytes: Range<usize>) -> Option<Self> {
        bytemuck::try_cast_slice::<u8, T>(file.bytes.get(bytes.clone())?).ok()?;
        Some(Self(Storage::File(file.clone(), bytes, false.into())))
    }

    /// The same array, whose section has been checked already.
    pub fn trusted(mut self) -> Self {
        if let Storage::File(.., checked) = &mut self.0 {
            *checked.get_mut() = true;
        }
        self
    }

    /// All items, for a caller that has those that it reads [`check`](Self::check)ed.
    #[inline]
    pub fn unchecked(&self) -> &[T] {
        match &self.0 {
            Storage::Heap(values) => values,
            Storage::Pages(pages) => bytemuck::cast_slice(pages),
            Storage::File(file, bytes, _) => bytemuck::cast_slice(&file.bytes[bytes.clone()]),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.unchecked().len()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn bytes(&self) -> usize {
        size_of_val(self.unchecked())
    }

    pub fn is_mapped(&self) -> bool {
        matches!(self.0, Storage::File(..))
    }

    /// Whether [`check`](Self::check) has anything to do.
    #[inline]
    pub fn needs_checks(&self) -> bool {
        matches!(&self.0, Storage::File(file, _, done) if !done.load(Ordering::Acquire) && !file.is_done())
    }

    /// Checks those of `items` that exist.
    #[inline]
    pub fn check(&self, items: Range<usize>) {
        if self.needs_checks() {
            self.check_in_file(items.start..items.end.min(self.len()));
        }
    }

    #[inline(never)]
    fn check_in_file(&self, items: Range<usize>) {
        let Storage::File(file, bytes, done) = &self.0 else { return };
        if !items.is_empty() {
            let byte = |item: usize| bytes.start + item * size_of::<T>();
            file.check(byte(items.start)..byte(items.end));
        }
        if items.len() == self.len() {
            done.store(true, Ordering::Release);
        }
    }

    /// Any damage that has been met so far, anywhere in the array's file.
    pub fn sound(&self) -> Result<()> {
        if let Storage::File(file, ..) = &self.0 { file.sound() } else { Ok(()) }
    }

    #[inline]
    pub fn get(&self, item: usize) -> Option<&T> {
        self.check(item..item.saturating_add(1));
        self.unchecked().get(item)
    }

    #[inline]
    pub fn get_range(&self, items: Range<usize>) -> Option<&[T]> {
        self.check(items.clone());
        self.unchecked().get(items)
    }
}

impl<T> Default for Array<T> {
    fn default() -> Self {
        Vec::new().into()
    }
}

impl<T> From<Vec<T>> for Array<T> {
    fn from(values: Vec<T>) -> Self {
        Self(Storage::Heap(values))
    }
}

impl<T: Pod> Deref for Array<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        self.check(0..usize::MAX);
        self.unchecked()
    }
}

impl<T: Pod> Index<usize> for Array<T> {
    type Output = T;

    #[inline]
    fn index(&self, item: usize) -> &T {
        self.check(item..item + 1);
        &self.unchecked()[item]
    }
}

impl<T: Pod> Index<Range<usize>> for Array<T> {
    type Output = [T];

    #[inline]
    fn index(&self, items: Range<usize>) -> &[T] {
        self.check(items.clone());
        &self.unchecked()[items]
    }
}

/// A vector of `len` zeros, or an error where `vec!` would abort the process.
pub(crate) fn zeroed<T: Pod>(len: usize) -> Result<Vec<T>> {
    bytemuck::try_zeroed_vec(len)
        .inspect(prefer_huge_pages)
        .map_err(|()| Error::OutOfMemory { bytes: len.saturating_mul(size_of::<T>()) })
}

/// An empty vector with room for `len` items, which is about to be filled.
pub(crate) fn with_room<T>(len: usize) -> Vec<T> {
    let values = Vec::with_capacity(len);
    prefer_huge_pages(&values);
    values
}

/// Asks for huge pages behind a large vector that is about to be filled. With small ones, page
/// faults take longer than sorting the hits that go there.
#[cfg_attr(not(target_os = "linux"), expect(unused_variables))]
pub(crate) fn prefer_huge_pages<T>(values: &Vec<T>) {
    #[cfg(target_os = "linux")]
    {
        const HUGE: usize = 2 << 20;
        let (start, bytes) = (values.as_ptr().cast::<u8>(), values.capacity() * size_of::<T>());
        if bytes >= OWN_PAGES {
            let skip = start.align_offset(HUGE);
            let (first, len) = (start.wrapping_add(skip).cast_mut(), (bytes - skip) / HUGE * HUGE);
            // SAFETY: the range lies inside the vector's allocation, and this advice changes
            // neither its content nor its mapping.
            unsafe { libc::madvise(first.cast(), len, libc::MADV_HUGEPAGE) };
        }
    }
}

/// Makes room for `more` items, or gives an error where `push` would abort the process.
pub(crate) fn reserve<T>(values: &mut Vec<T>, more: usize) -> Result<()> {
    values.try_reserve(more).map_err(|_| Error::OutOfMemory {
        bytes: values.len().saturating_add(more).saturating_mul(size_of::<T>()),
    })
}

/// How many of the first items, with these `weights`, fit in `room`: at least one.
pub(crate) fn fitting(weights: impl Iterator<Item = usize>, room: usize) -> usize {
    let left = |room: &mut usize, weight| room.checked_sub(weight).map(|rest| *room = rest);
    weights.scan(room, left).count().max(1)
}

/// `range` in consecutive stretches of at most `step`.
pub(crate) fn stretches(range: Range<usize>, step: usize) -> impl Iterator<Item = Range<usize>> {
    range.clone().step_by(step).map(move |start| start..range.end.min(start + step))
}
