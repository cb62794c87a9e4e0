//! Opening an index file in place.

use std::fs::File;
use std::io::{self, Read};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

use bytemuck::Pod;
use memmap2::{Mmap, MmapMut};

use super::header::{Features, Kind, Layout, MAGIC};
use crate::array::Array;
use crate::guard::{Guard, SMALL_FILE};
use crate::{Error, Fault, Result};

/// An index file in memory, with a sound header.
#[derive(Clone)]
pub(crate) struct Container {
    pub guard: Arc<Guard>,
    pub(super) layout: Layout,
    /// Where it starts in the guard's bytes, which is not at 0 for a record.
    start: usize,
}

/// A header that is rewritten while it is read looks wrong only that once.
const TRIES: usize = 3;

fn span(start: usize, range: Range<u64>) -> Range<usize> {
    start + range.start as usize..start + range.end as usize
}

/// Opens an index file. Anything but a regular file stays unopened, so that a pipe loses no data.
pub(super) fn open_regular(path: &Path) -> io::Result<File> {
    let open = |path: &Path| match path.metadata()?.is_file() {
        true => File::open(path),
        false => Err(io::Error::other("an index must be a regular file")),
    };
    #[cfg(windows)]
    let open = |path| super::windows::open(path, open);
    open(path)
}

impl Container {
    /// Whether `path` is a regular file that starts as an index does.
    pub fn recognises(path: &Path) -> bool {
        let mut start = [0; MAGIC.len()];
        open_regular(path).and_then(|mut file| file.read_exact(&mut start)).is_ok()
            && start == MAGIC
    }

    pub fn open(path: &Path) -> Result<Self> {
        let (failed, name) = (|cause| Error::io(path.display(), cause), path.display().to_string());
        let open = || {
            let file = open_regular(path).map_err(failed)?;
            // SAFETY: the mapping is sound while nobody changes the bytes that are read. This crate
            // writes a new file and renames it, or else appends to a log and rewrites its header,
            // which is only read here, under its checksum. `Index::load` asks as much of its callers.
            let bytes = unsafe { Mmap::map(&file) }.map_err(failed)?;
            Self::new(name.clone(), bytes.into(), None)
        };
        (1..TRIES).fold(open(), |opened, _| match opened {
            Err(Error::IndexFile { .. }) => open(),
            opened => opened,
        })
    }

    /// Copies `bytes`, so that the sections are aligned.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        let exhausted = |_| Error::OutOfMemory { bytes: bytes.len() };
        let mut pages = MmapMut::map_anon(bytes.len()).map_err(exhausted)?;
        #[cfg(target_os = "linux")]
        let _ = pages.advise(memmap2::Advice::HugePage);
        pages.copy_from_slice(bytes);
        Self::new("the given bytes".into(), pages.make_read_only().map_err(exhausted)?.into(), None)
    }

    /// Of all `bytes`, or of a `record` among them.
    fn new(name: String, bytes: Arc<Mmap>, record: Option<Range<usize>>) -> Result<Self> {
        let own = record.unwrap_or(0..bytes.len());
        let (start, len) = (own.start, own.len());
        let layout = match Layout::parse(&bytes[own]) {
            Ok(layout) => layout,
            Err(fault) => return Err(Error::IndexFile { file: name, fault }),
        };
        let sections =
            (0..layout.sections()).map(|at| (span(start, layout.padded(at)), layout.checksum(at)));
        let guard =
            Guard::new(name, bytes, len, sections.collect(), layout.features.has(Features::PARTS));
        Ok(Self { guard: Arc::new(guard), layout, start })
    }

    pub fn is_log(&self) -> bool {
        self.layout.features.has(Features::LOG)
    }

    /// The file that these `bytes` of a log are.
    pub(super) fn record(&self, bytes: Range<usize>) -> Result<Self> {
        let record = Self::new(self.guard.name().into(), self.guard.bytes.clone(), Some(bytes))?;
        if record.is_log() { Err(self.damaged("its records make no sense")) } else { Ok(record) }
    }

    pub fn is_of(&self, kind: Kind) -> bool {
        self.layout.kind == kind as u32
    }

    pub fn damaged(&self, how: impl Into<String>) -> Error {
        self.guard.error(Fault::Damaged(how.into()))
    }

    /// Checks every checksum, which reads the whole file, unless that has been done.
    pub fn verify(&self) -> Result<()> {
        self.guard.verify()
    }

    /// Whether it has no parts although it is large, as in format 1.
    pub fn lacks_parts(&self) -> bool {
        !self.layout.features.has(Features::PARTS) && self.layout.len() > SMALL_FILE as u64
    }

    /// The sections, if the file is of the given `kind`.
    pub fn sections(&self, kind: Kind) -> Result<Sections<'_>> {
        if !self.is_of(kind) {
            return Err(self.guard.error(Fault::OtherMethod));
        }
        Ok(Sections { container: self, next: 0 })
    }
}

/// Hands out a file's sections in order.
pub(crate) struct Sections<'a> {
    container: &'a Container,
    next: usize,
}

impl Sections<'_> {
    /// The next section, to be checked as it is used. Its users must cope with any content.
    pub fn lazy<T: Pod>(
        &mut self,
        what: &str,
        fits: impl FnOnce(usize) -> bool,
    ) -> Result<Array<T>> {
        let Container { guard, layout, start } = self.container;
        let section = self.next;
        self.next += 1;
        (section < layout.own_sections())
            .then(|| Array::mapped(guard, span(*start, layout.content(section))))
            .flatten()
            .filter(|array: &Array<T>| fits(array.len()))
            .ok_or_else(|| {
                self.container.damaged(format!("its {what} are missing or of the wrong size"))
            })
    }

    /// The next section, with its checksum checked and its content found `valid`.
    pub fn checked<T: Pod>(
        &mut self,
        what: &str,
        valid: impl FnOnce(&[T]) -> bool,
    ) -> Result<Array<T>> {
        let array = self.lazy(what, |_| true)?.trusted();
        self.container.guard.check_section(self.next - 1)?;
        self.ensure(valid(&array), what).map(|()| array)
    }

    /// The next section as one checked value.
    pub fn one<T: Pod>(&mut self, what: &str, valid: impl FnOnce(&T) -> bool) -> Result<T> {
        Ok(self.checked(what, |values: &[T]| values.len() == 1 && valid(&values[0]))?[0])
    }

    pub fn ensure(&self, valid: bool, what: &str) -> Result<()> {
        if valid {
            Ok(())
        } else {
            Err(self.container.damaged(format!("its {what} make no sense")))
        }
    }

    pub fn has(&self, feature: Features) -> bool {
        self.container.layout.features.has(feature)
    }

    pub fn is_finished(&self) -> bool {
        self.next >= self.container.layout.own_sections()
    }
}
