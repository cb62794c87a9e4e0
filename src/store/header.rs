//! The header and the table of sections.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use crate::Fault;
use crate::guard::{PART, SMALL_FILE};

/// The first byte is not ASCII and the last a line feed, so a transfer as text shows at once.
pub(super) const MAGIC: [u8; 8] = *b"\x89QSRANK\n";
/// The latest format. A file that needs none of its features is written in format 1.
const VERSION: u32 = 2;
/// Sections start at multiples of this, which suits every array that is used in place.
pub(super) const ALIGNMENT: u64 = 64;
const MAX_SECTIONS: u32 = 1 << 16;

/// The method that an index file belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Exact = 1,
    Hashed = 2,
    Codes = 3,
    /// No index, but what one that grows keeps of a run.
    Receipt = 4,
}

/// What a reader must know beyond format 1, a bit each. Format 2 has them after its header.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Features(u64);

impl Features {
    /// Every segment has sections for cells.
    pub const CELLS: Self = Self(1);
    /// A last section has a checksum for each part of the others. Small files do without.
    pub const PARTS: Self = Self(2);
    /// A section after the model names the coordinates.
    pub const COLUMNS: Self = Self(4);
    /// A section before the model has the type of the rows and their bound, and the metric may be
    /// any up to `hamming`.
    pub const ROWS: Self = Self(8);
    /// Every segment has sections for a second copy of its sketches, after those for cells.
    pub const SECOND_COPY: Self = Self(16);
    /// MinHash composes the characters of a text before it cuts it.
    ///
    /// Bit 5 stays unknown: a file of format 1 whose version is raised would seem to have it.
    pub const COMPOSED: Self = Self(256);
    /// The one section is a [`Log`](super::Log), and what follows it does not count.
    pub const LOG: Self = Self(64);
    const KNOWN: u64 = Self::LOG.0
        | Self::COMPOSED.0
        | Self::SECOND_COPY.0
        | Self::CELLS.0
        | Self::PARTS.0
        | Self::COLUMNS.0
        | Self::ROWS.0;

    pub fn set(&mut self, feature: Self, on: bool) {
        self.0 = if on { self.0 | feature.0 } else { self.0 & !feature.0 };
    }

    pub fn has(self, feature: Self) -> bool {
        self.0 & feature.0 != 0
    }

    fn version(self) -> u32 {
        if self.0 == 0 { 1 } else { VERSION }
    }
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
#[derive(Clone)]
pub(crate) struct Layout {
    pub(super) kind: u32,
    pub(super) features: Features,
    entries: Vec<Entry>,
    /// The start of each section, then the length of the file.
    starts: Vec<u64>,
}

/// Where the table of sections starts.
fn table_start(version: u32) -> usize {
    size_of::<Header>() + if version > 1 { size_of::<Features>() } else { 0 }
}

fn head_len(version: u32, sections: usize) -> u64 {
    ((table_start(version) + sections * size_of::<Entry>()) as u64).next_multiple_of(ALIGNMENT)
}

impl Layout {
    /// For sections of the given lengths in bytes.
    pub fn new(kind: Kind, mut features: Features, lens: impl IntoIterator<Item = u64>) -> Self {
        let entry = |len| Entry { len, ..Entry::zeroed() };
        let mut entries: Vec<Entry> = lens.into_iter().map(entry).collect();
        let plain = Self::of(kind as u32, Features::default(), entries.clone());
        let has_parts = features.has(Features::PARTS) && plain.len() > SMALL_FILE as u64;
        features.set(Features::PARTS, has_parts);
        entries.extend(has_parts.then(|| entry(plain.part_sums_len(entries.len()))));
        Self::of(kind as u32, features, entries)
    }

    /// The bytes of the checksums for the parts of this number of leading `sections`.
    fn part_sums_len(&self, sections: usize) -> u64 {
        4 * (self.starts[sections] - self.starts[0]).div_ceil(PART as u64)
    }

    /// The number of sections before any checksums of parts.
    pub(super) fn own_sections(&self) -> usize {
        self.entries.len().saturating_sub(self.features.has(Features::PARTS).into())
    }

    fn of(kind: u32, features: Features, entries: Vec<Entry>) -> Self {
        let mut starts = vec![head_len(features.version(), entries.len())];
        for entry in &entries {
            let padded = entry.len.checked_next_multiple_of(ALIGNMENT).unwrap_or(u64::MAX);
            starts.push(starts[starts.len() - 1].saturating_add(padded));
        }
        Self { kind, features, entries, starts }
    }

    /// Reads and checks the start of a whole `file`.
    pub(super) fn parse(file: &[u8]) -> Result<Self, Fault> {
        let found = file.len() as u64;
        let truncated = |expected| Fault::Truncated { expected, found };
        if file.is_empty() || !MAGIC.starts_with(&file[..file.len().min(MAGIC.len())]) {
            return Err(Fault::Foreign);
        }
        let header = file.get(..size_of::<Header>()).ok_or(truncated(head_len(1, 0)))?;
        let header: Header = bytemuck::pod_read_unaligned(header);
        if header.version > VERSION {
            return Err(Fault::Newer { version: header.version });
        }
        if header.version == 0 || header.sections > MAX_SECTIONS {
            return Err(Fault::Damaged("its header makes no sense".into()));
        }
        let len = head_len(header.version, header.sections as usize);
        let head = file.get(..len as usize).ok_or(truncated(len))?;
        if crc32fast::hash(&head[CHECKED_FROM..]) != header.checksum {
            return Err(Fault::Damaged("the checksum of its header does not match".into()));
        }
        let (before, table) = head.split_at(table_start(header.version));
        let features =
            Features(before[size_of::<Header>()..].try_into().map_or(0, u64::from_le_bytes));
        if features.0 & !Features::KNOWN != 0 {
            return Err(Fault::Newer { version: header.version });
        }
        if features.version() != header.version {
            return Err(Fault::Damaged("its header makes no sense".into()));
        }
        let table = &table[..header.sections as usize * size_of::<Entry>()];
        let layout = Self::of(header.kind, features, bytemuck::pod_collect_to_vec(table));
        let sums = layout.entries.last().map(|last| last.len);
        if features.has(Features::PARTS)
            && sums != Some(layout.part_sums_len(layout.own_sections()))
        {
            return Err(Fault::Damaged("its header makes no sense".into()));
        }
        match layout.len() {
            len if len > found => Err(truncated(len)),
            len if len < found && !features.has(Features::LOG) => {
                Err(Fault::Damaged(format!("{} bytes follow its end", found - len)))
            }
            _ => Ok(layout),
        }
    }

    /// The bytes before the first section. With all checksums, they identify the file's content.
    pub(super) fn head(&self) -> Vec<u8> {
        let (sections, version) = (self.entries.len() as u32, self.features.version());
        let header = Header { magic: MAGIC, version, checksum: 0, kind: self.kind, sections };
        let mut head = [bytemuck::bytes_of(&header), &self.features.0.to_le_bytes()].concat();
        head.truncate(table_start(version));
        head.extend_from_slice(bytemuck::cast_slice(&self.entries));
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
