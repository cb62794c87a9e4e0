//! An index file that grows at its end. Its one section is a row of *records*, each a whole file of
//! its own: a *volume* of the index, or the *receipt* of the run that added one.
//!
//! Records are only ever appended. The header, which has the section's length, is written last and
//! lies in one sector, so a kill leaves the state before or after. Readers need no lock.

use std::fs::File;
use std::io::{self, BufWriter, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use bytemuck::{Pod, Zeroable, bytes_of};

use super::header::{ALIGNMENT, Features, Kind, Layout};
use super::{Container, Lock, Replacement};
use crate::monitor::NOTE;
use crate::{Error, Result};

/// The bytes of the header, and of what precedes each record.
const HEAD: usize = ALIGNMENT as usize;
const VOLUME: u64 = 1;
const RECEIPT: u64 = 2;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Head {
    role: u64,
    len: u64,
    /// Of a volume, how many of the latest ones it replaces; of a receipt, what it is found by.
    detail: u64,
    reserved: [u64; 5],
}

#[derive(Clone, Copy)]
pub(crate) enum Role {
    Volume,
    /// With what it is found by.
    Receipt(u64),
}

/// The records of a file that still count. A plain index file is one volume.
pub(crate) struct Log {
    file: Container,
    volumes: Vec<Range<usize>>,
    receipts: Vec<(u64, Range<usize>)>,
}

impl Log {
    pub fn new(file: Container) -> Result<Self> {
        let (end, mut volumes, mut receipts) = (file.layout.len() as usize, Vec::new(), Vec::new());
        if !file.is_log() {
            volumes.push(0..end);
            return Ok(Self { file, volumes, receipts });
        }
        let senseless = || file.damaged("its records make no sense");
        let (bytes, mut at, mut sum) = (&file.guard.bytes[..end], HEAD, crc32fast::Hasher::new());
        while at < end {
            let head = bytes.get(at..at + HEAD).ok_or_else(senseless)?;
            sum.update(head);
            let Head { role, len, detail, .. } = bytemuck::pod_read_unaligned(head);
            if len > (end - at - HEAD) as u64 || !len.is_multiple_of(ALIGNMENT) {
                return Err(senseless());
            }
            let record = at + HEAD..at + HEAD + len as usize;
            at = record.end;
            match role {
                VOLUME if detail <= volumes.len() as u64 => {
                    volumes.truncate(volumes.len() - detail as usize);
                    volumes.push(record);
                }
                RECEIPT => receipts.push((detail, record)),
                _ => return Err(senseless()),
            }
        }
        if file.layout.sections() != 1
            || volumes.is_empty()
            || sum.finalize() != file.layout.checksum(0)
        {
            return Err(senseless());
        }
        Ok(Self { file, volumes, receipts })
    }

    pub fn file(&self) -> &Container {
        &self.file
    }

    /// The files of the volumes, from the oldest on. There is at least one.
    pub fn volumes(&self) -> impl Iterator<Item = Result<Container>> {
        self.volumes.iter().map(|bytes| match self.file.is_log() {
            true => self.file.record(bytes.clone()),
            false => Ok(self.file.clone()),
        })
    }

    /// The receipts that are found by `key`.
    pub fn receipts(&self, key: u64) -> Result<Vec<Container>> {
        let found = self.receipts.iter().filter(|receipt| receipt.0 == key);
        found.map(|(_, bytes)| self.file.record(bytes.clone())).collect()
    }

    /// Checks every checksum of the receipts.
    pub fn verify_receipts(&self) -> Result<()> {
        self.receipts.iter().try_for_each(|(_, bytes)| self.file.record(bytes.clone())?.verify())
    }

    pub(super) fn volume_count(&self) -> usize {
        self.volumes.len()
    }
}

/// A file that is appended to, and where it ends unless that comes to count.
struct Tail(File, Option<u64>);

impl Drop for Tail {
    /// A full disk gets its room back.
    fn drop(&mut self) {
        self.1.into_iter().for_each(|end| drop(self.0.set_len(end)));
    }
}

enum Target {
    InPlace(Tail),
    /// And whether there is an old file to replace.
    Anew(Replacement, bool),
}

/// Records on their way into a file. None counts until the commit.
pub(crate) struct Appender {
    path: PathBuf,
    kind: Kind,
    target: Target,
    end: u64,
    sum: crc32fast::Hasher,
    /// The volumes that the next one replaces.
    replaced: u64,
}

impl Appender {
    /// Fails if no file can be made at `path`.
    pub fn can_create(path: &Path) -> Result<()> {
        if path.is_symlink() {
            return Err(Error::invalid(format!("{} is a link that leads nowhere", path.display())));
        }
        Replacement::new(path).map(drop).map_err(|cause| Error::io(path.display(), cause))
    }

    /// For the file at `path`, which holds `old` and is locked. The first volume to come takes the
    /// place of this number of the latest, which are `replaced`.
    pub fn new(path: &Path, kind: Kind, old: Option<&Log>, replaced: usize) -> Result<Self> {
        let failed = |cause| Error::io(path.display(), cause);
        let of = |target, end, sum, replaced| Self {
            path: path.into(),
            kind,
            target,
            end,
            sum,
            replaced,
        };
        let anew = || {
            let target = Target::Anew(Replacement::new(path).map_err(failed)?, old.is_some());
            Ok(of(target, HEAD as u64, crc32fast::Hasher::new(), 0))
        };
        let Some(Log { file, volumes, receipts }) = old else { return anew() };
        let bytes =
            |records: &[Range<usize>]| records.iter().map(|at| HEAD + at.len()).sum::<usize>();
        let kept = &volumes[..volumes.len() - replaced];
        let of_receipts: usize = receipts.iter().map(|(_, at)| HEAD + at.len()).sum();
        let (end, live) = (file.layout.len(), bytes(volumes) + of_receipts);
        // Replaced volumes stay where readers may have them mapped, until they outweigh the rest.
        let is_tidy = end as usize <= 2 * HEAD + live + bytes(kept) + of_receipts;
        if file.is_log() && !kept.is_empty() && is_tidy {
            let target = Target::InPlace(Tail(
                File::options().write(true).open(path).map_err(failed)?,
                Some(end),
            ));
            let sum = crc32fast::Hasher::new_with_initial(file.layout.checksum(0));
            return Ok(of(target, end, sum, replaced as u64));
        }
        if !file.is_log() {
            log::info!(target: NOTE, "{} is copied once, into the form that can grow", path.display());
        }
        let mut appender: Self = anew()?;
        let receipts = receipts.iter().map(|(key, at)| (Role::Receipt(*key), at));
        for (role, at) in kept.iter().map(|at| (Role::Volume, at)).chain(receipts) {
            // Their own checksums go with them.
            appender
                .push(role, |out| out.write_all(&file.guard.bytes[at.clone()]).map_err(failed))?;
        }
        Ok(appender)
    }

    fn file(&self) -> &File {
        match &self.target {
            Target::InPlace(tail) => &tail.0,
            Target::Anew(replacement, _) => replacement.file(),
        }
    }

    /// Adds the file that `write` gives as a record.
    pub fn push(
        &mut self,
        role: Role,
        write: impl FnOnce(&mut dyn Write) -> Result<()>,
    ) -> Result<()> {
        let (role, detail) = match role {
            Role::Volume => (VOLUME, std::mem::take(&mut self.replaced)),
            Role::Receipt(key) => (RECEIPT, key),
        };
        let failed = |cause| Error::io(self.path.display(), cause);
        let (mut out, start) = (BufWriter::new(self.file()), self.end + HEAD as u64);
        out.seek(SeekFrom::Start(start)).map_err(failed)?;
        write(&mut out).map_err(|error| match error {
            Error::Io { cause, .. } => failed(cause),
            error => error,
        })?;
        let end = out.stream_position().map_err(failed)?;
        let head = Head { role, len: end - start, detail, reserved: [0; 5] };
        drop(out);
        write_at(self.file(), self.end, bytes_of(&head)).map_err(failed)?;
        self.sum.update(bytes_of(&head));
        self.end = end;
        Ok(())
    }

    /// Makes the records count, and returns the new header.
    pub fn commit(self, held: &Lock) -> Result<Vec<u8>> {
        let mut layout = Layout::new(self.kind, Features::LOG, [self.end - HEAD as u64]);
        layout.set_checksum(0, self.sum.finalize());
        let head = layout.head();
        let commit = || match self.target {
            Target::InPlace(mut tail) => {
                tail.1 = None;
                let file = &tail.0;
                // What a killed run has left beyond the end harms nobody, and Windows may not let it go.
                drop(file.set_len(self.end));
                file.sync_data().and_then(|()| write_at(file, 0, &head))?;
                file.sync_data()
            }
            Target::Anew(replacement, has_old) => {
                write_at(replacement.file(), 0, &head)?;
                if has_old { replacement.commit(held) } else { replacement.commit_if_absent() }
            }
        };
        match commit() {
            Ok(()) => Ok(head),
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => {
                Err(Error::invalid(format!(
                    "another run has made {} meanwhile, and this one has added nothing; repeat it",
                    self.path.display()
                )))
            }
            Err(cause) => Err(Error::io(self.path.display(), cause)),
        }
    }
}

fn write_at(mut file: &File, offset: u64, bytes: &[u8]) -> io::Result<()> {
    file.seek(SeekFrom::Start(offset))?;
    file.write_all(bytes)
}
