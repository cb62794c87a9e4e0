//! The header and the table of sections.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use crate::Fault;

/// The first byte is not ASCII and the last a line feed, so a transfer as text shows at once.
pub(super) const MAGIC: [u8; 8] = *b"\x89QSRANK\n";
const VERSION: u32 = 1;
/// Sections start at multiples of this, which suits every array that is used in place.
pub(super) const ALIGNMENT: u64 = 64;
const MAX_SECTIONS: u32 = 1 << 16;

/// The method that an index file belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Exact = 1,
    Hashed = 2,
    Codes = 3,
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Header {
    magic: [u8; 8],
    version: u32,
    /// Of everything after this field, up to the first section.
    checksum: u32,
    kind: u32,
    sections: u32,
}

/// Where the checksummed part of the header starts.
const CHECKED_FROM: usize = 16;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Entry {
    len: u64,
    /// Of the section with its padding.
    checksum: u32,
    reserved: u32,
}

/// The sizes, places and checksums of a file's sections.
pub(crate) struct Layout {
    pub(super) kind: u32,
    entries: Vec<Entry>,
    /// The start of each section, then the length of the file.
    starts: Vec<u64>,
}

fn head_len(sections: usize) -> u64 {
    ((size_of::<Header>() + sections * size_of::<Entry>()) as u64).next_multiple_of(ALIGNMENT)
}

impl Layout {
    /// For sections of the given lengths in bytes.
    pub fn new(kind: Kind, lens: impl IntoIterator<Item = u64>) -> Self {
        let entry = |len| Entry { len, ..Entry::zeroed() };
        Self::of(kind as u32, lens.into_iter().map(entry).collect())
    }

    fn of(kind: u32, entries: Vec<Entry>) -> Self {
        let mut starts = vec![head_len(entries.len())];
        for entry in &entries {
            let padded = entry.len.checked_next_multiple_of(ALIGNMENT).unwrap_or(u64::MAX);
            starts.push(starts[starts.len() - 1].saturating_add(padded));
        }
        Self { kind, entries, starts }
    }

    /// Reads and checks the start of a whole `file`.
    pub(super) fn parse(file: &[u8]) -> Result<Self, Fault> {
        let found = file.len() as u64;
        let truncated = |expected| Fault::Truncated { expected, found };
        if file.is_empty() || !MAGIC.starts_with(&file[..file.len().min(MAGIC.len())]) {
            return Err(Fault::Foreign);
        }
        let header = file.get(..size_of::<Header>()).ok_or(truncated(head_len(0)))?;
        let header: Header = bytemuck::pod_read_unaligned(header);
        if header.version > VERSION {
            return Err(Fault::Newer { version: header.version });
        }
        if header.version == 0 || header.sections > MAX_SECTIONS {
            return Err(Fault::Damaged("its header makes no sense".into()));
        }
        let len = head_len(header.sections as usize);
        let head = file.get(..len as usize).ok_or(truncated(len))?;
        if crc32fast::hash(&head[CHECKED_FROM..]) != header.checksum {
            return Err(Fault::Damaged("the checksum of its header does not match".into()));
        }
        let table = &head[size_of::<Header>()..][..header.sections as usize * size_of::<Entry>()];
        let layout = Self::of(header.kind, bytemuck::pod_collect_to_vec(table));
        match layout.len() {
            len if len > found => Err(truncated(len)),
            len if len < found => {
                Err(Fault::Damaged(format!("{} bytes follow its end", found - len)))
            }
            _ => Ok(layout),
        }
    }

    /// The bytes before the first section. With all checksums, they identify the file's content.
    pub(super) fn head(&self) -> Vec<u8> {
        let sections = self.entries.len() as u32;
        let header =
            Header { magic: MAGIC, version: VERSION, checksum: 0, kind: self.kind, sections };
        let mut head = [bytemuck::bytes_of(&header), bytemuck::cast_slice(&self.entries)].concat();
        head.resize(self.starts[0] as usize, 0);
        let checksum = crc32fast::hash(&head[CHECKED_FROM..]);
        head[CHECKED_FROM - 4..CHECKED_FROM].copy_from_slice(&checksum.to_le_bytes());
        head
    }

    pub(super) fn len(&self) -> u64 {
        self.starts[self.entries.len()]
    }

    pub(super) fn sections(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn content(&self, section: usize) -> Range<u64> {
        self.starts[section]..self.starts[section] + self.entries[section].len
    }

    pub(super) fn padded(&self, section: usize) -> Range<u64> {
        self.starts[section]..self.starts[section + 1]
    }

    pub(super) fn checksum(&self, section: usize) -> u32 {
        self.entries[section].checksum
    }

    pub(super) fn set_checksum(&mut self, section: usize, checksum: u32) {
        self.entries[section].checksum = checksum;
    }
}
