//! Checks the bytes of a mapped file when they are first used.
//!
//! Kernels cannot stop for an error, and they cope with any content. So damage is only recorded
//! here, and whoever hands results to the user asks for it first.

use std::ops::Range;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Once, OnceLock};

use memmap2::Mmap;

use crate::{Error, Fault, Result};

/// The bytes under one checksum, in a file that has parts.
pub(crate) const PART: usize = 1 << 16;
/// A file up to this size is checked whole in a few milliseconds, and needs no parts. Reasoned.
pub(crate) const SMALL_FILE: usize = 16 << 20;
/// A larger file without parts is checked once searches have read one byte in this number. Reasoned.
const WORTH_CHECKING: usize = 8;

pub(crate) struct Guard {
    name: String,
    /// The whole file, of which these sections may be a record.
    pub bytes: Arc<Mmap>,
    /// The bytes of the sections with their header.
    len: usize,
    /// The bytes and the checksum of each section.
    sections: Vec<(Range<usize>, u32)>,
    parts: Option<Parts>,
    /// The bytes that have been used, in a file without parts.
    used: AtomicUsize,
    verified: Once,
    damage: OnceLock<String>,
}

struct Parts {
    /// The bytes that they cover, and where their checksums start.
    body: Range<usize>,
    checked: Vec<AtomicBool>,
}

impl Guard {
    /// With `has_parts`, the last of the `sections` must have a checksum for each part of the others.
    pub fn new(
        name: String,
        bytes: Arc<Mmap>,
        len: usize,
        sections: Vec<(Range<usize>, u32)>,
        has_parts: bool,
    ) -> Self {
        let parts =
            sections.first().zip(sections.last()).filter(|_| has_parts).map(|(first, last)| {
                let body = first.0.start..last.0.start;
                Parts {
                    checked: (0..body.len().div_ceil(PART)).map(|_| false.into()).collect(),
                    body,
                }
            });
        let (used, verified) = (0.into(), Once::new());
        Self { name, bytes, len, sections, parts, used, verified, damage: OnceLock::new() }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn error(&self, fault: Fault) -> Error {
        Error::IndexFile { file: self.name.clone(), fault }
    }

    /// Any damage that has been met so far.
    pub fn sound(&self) -> Result<()> {
        self.damage.get().map_or(Ok(()), |how| Err(self.error(Fault::Damaged(how.clone()))))
    }

    pub fn check_section(&self, section: usize) -> Result<()> {
        let (bytes, checksum) = self.sections[section].clone();
        if crc32fast::hash(&self.bytes[bytes]) != checksum {
            self.damage.get_or_init(|| format!("the checksum of section {section} does not match"));
        }
        self.sound()
    }

    /// Checks every section, which reads the whole file, unless that has been done.
    pub fn verify(&self) -> Result<()> {
        let check = |section| self.check_section(section);
        self.verified.call_once(|| drop((0..self.sections.len()).try_for_each(check)));
        self.sound()
    }

    /// Whether there is nothing left to check.
    #[inline]
    pub fn is_done(&self) -> bool {
        self.verified.is_completed()
    }

    /// Checks these bytes of the file, which are about to be used.
    pub fn check(&self, bytes: Range<usize>) {
        let Some(Parts { body, checked }) = &self.parts else {
            let used = self.used.fetch_add(bytes.len(), Relaxed) + bytes.len();
            if self.len <= SMALL_FILE || used >= self.len / WORTH_CHECKING {
                drop(self.verify());
            }
            return;
        };
        let parts = (bytes.start - body.start) / PART..(bytes.end - body.start).div_ceil(PART);
        for (part, checked) in parts.clone().zip(&checked[parts]) {
            // Whoever finds a part checked must also find its damage recorded.
            if !checked.load(Acquire) {
                let start = body.start + part * PART;
                let found = crc32fast::hash(&self.bytes[start..body.end.min(start + PART)]);
                if self.bytes[body.end + 4 * part..][..4] != found.to_le_bytes() {
                    let how = || format!("the checksum of the part at byte {start} does not match");
                    self.damage.get_or_init(how);
                }
                checked.store(true, Release);
            }
        }
    }
}

/// For a call that cannot fail: `value`, unless the file that it came from is not `sound`.
pub(crate) fn unless_damaged<T>(value: T, sound: Result<()>) -> Option<T> {
    sound.map(|()| value).inspect_err(|error| log::warn!("{error}")).ok()
}

/// Sums the parts of the bytes that it is given.
#[derive(Default)]
pub(crate) struct PartSums {
    sums: Vec<u32>,
    hasher: crc32fast::Hasher,
    filled: usize,
}

impl PartSums {
    pub fn update(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let (some, rest) = bytes.split_at(bytes.len().min(PART - self.filled));
            self.hasher.update(some);
            (bytes, self.filled) = (rest, (self.filled + some.len()) % PART);
            if self.filled == 0 {
                self.sums.push(std::mem::take(&mut self.hasher).finalize());
            }
        }
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.sums.extend((self.filled > 0).then(|| self.hasher.finalize()));
        bytemuck::cast_slice(&self.sums).to_vec()
    }
}
