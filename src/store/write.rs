//! Writing an index file: from memory in one go, or piece by piece.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

use bytemuck::Pod;

use super::header::{ALIGNMENT, Features, Kind, Layout};
use crate::guard::PartSums;

const ZEROS: [u8; ALIGNMENT as usize] = [0; ALIGNMENT as usize];

fn padding(len: usize) -> &'static [u8] {
    &ZEROS[..len.next_multiple_of(ZEROS.len()) - len]
}

/// The sections of an index that is in memory.
pub(crate) struct Contents<'a> {
    pub(super) kind: Kind,
    pub features: Features,
    sections: Vec<Cow<'a, [u8]>>,
}

impl<'a> Contents<'a> {
    pub fn new(kind: Kind) -> Self {
        Self { kind, features: Features::PARTS, sections: Vec::new() }
    }

    pub fn push<T: Pod>(&mut self, values: &'a [T]) {
        self.sections.push(bytemuck::cast_slice(values).into());
    }

    pub fn push_copy<T: Pod>(&mut self, values: &[T]) {
        self.sections.push(bytemuck::cast_slice(values).to_vec().into());
    }

    pub fn sections(&self) -> impl Iterator<Item = &[u8]> {
        self.sections.iter().map(|section| &**section)
    }

    pub fn write_to(&self, out: &mut dyn Write) -> crate::Result<()> {
        self.write(out).map(drop).map_err(|cause| crate::Error::io("writing an index", cause))
    }

    /// Writes the whole file, and returns its layout.
    pub(super) fn write(&self, out: &mut dyn Write) -> io::Result<Layout> {
        let mut layout =
            Layout::new(self.kind, self.features, self.sections().map(|bytes| bytes.len() as u64));
        let sums = layout.features.has(Features::PARTS).then(|| {
            let mut sums = PartSums::default();
            self.sections().flat_map(|at| [at, padding(at.len())]).for_each(|at| sums.update(at));
            sums.finish()
        });
        let sections = || self.sections().chain(sums.as_deref());
        for (section, bytes) in sections().enumerate() {
            let mut hasher = crc32fast::Hasher::new();
            hasher.update(bytes);
            hasher.update(padding(bytes.len()));
            layout.set_checksum(section, hasher.finalize());
        }
        out.write_all(&layout.head())?;
        for bytes in sections() {
            out.write_all(bytes)?;
            out.write_all(padding(bytes.len()))?;
        }
        out.flush().map(|()| layout)
    }
}

/// A file whose sections have known sizes and are filled in any order.
pub(crate) struct Draft<'a> {
    file: &'a File,
    layout: Layout,
}

impl<'a> Draft<'a> {
    pub fn new(file: &'a File, layout: Layout) -> io::Result<Self> {
        file.set_len(layout.len()).map(|()| Self { file, layout })
    }

    fn seek<T>(&mut self, section: usize, item: usize) -> io::Result<()> {
        let offset = self.layout.content(section).start + item as u64 * size_of::<T>() as u64;
        self.file.seek(SeekFrom::Start(offset)).map(drop)
    }

    /// Writes `values` as the items of `section` from `first` on.
    pub fn put<T: Pod>(&mut self, section: usize, first: usize, values: &[T]) -> io::Result<()> {
        self.seek::<T>(section, first)?;
        self.file.write_all(bytemuck::cast_slice(values))
    }

    /// Reads back what [`put`](Self::put) wrote.
    pub fn get<T: Pod>(
        &mut self,
        section: usize,
        first: usize,
        values: &mut [T],
    ) -> io::Result<()> {
        self.seek::<T>(section, first)?;
        self.file.read_exact(bytemuck::cast_slice_mut(values))
    }

    /// Computes the checksums and writes the header.
    pub fn seal(mut self) -> io::Result<()> {
        let (mut buffer, mut sums) = (vec![0; 1 << 20], PartSums::default());
        for section in 0..self.layout.sections() {
            if section == self.layout.own_sections() {
                self.put(section, 0, &std::mem::take(&mut sums).finish())?;
            }
            let (mut hasher, range) = (crc32fast::Hasher::new(), self.layout.padded(section));
            self.seek::<u8>(section, 0)?;
            for start in range.clone().step_by(buffer.len()) {
                let len = (range.end - start).min(buffer.len() as u64) as usize;
                self.file.read_exact(&mut buffer[..len])?;
                hasher.update(&buffer[..len]);
                sums.update(&buffer[..len]);
            }
            self.layout.set_checksum(section, hasher.finalize());
        }
        self.file.rewind()?;
        self.file.write_all(&self.layout.head())
    }
}
