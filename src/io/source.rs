//! Bytes from a file or a stream: looking ahead, decompressing, and a copy on disk for formats that seek.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Seek};
use std::path::Path;

use super::compression::{Compression, MAGIC_BYTES};
use super::origin::Origin;
use crate::{Error, Result};

pub(super) struct Source {
    pub origin: Origin,
    /// Bytes that were looked at, of which those from `consumed` on are still to be read.
    ahead: Vec<u8>,
    consumed: usize,
    rest: Rest,
    /// The number of bytes still to be read, when it is known.
    remaining: Option<u64>,
}

enum Rest {
    File(File),
    Stream(Box<dyn Read + Send>),
}

impl Read for Rest {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self {
            Self::File(file) => file.read(buffer),
            Self::Stream(stream) => stream.read(buffer),
        }
    }
}

impl Source {
    pub fn open(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            return Ok(Self::from_reader(io::stdin(), "standard input".into()));
        }
        let origin = Origin(path.display().to_string());
        if path.is_dir() {
            return Err(origin.error("is a folder; give one of the files in it"));
        }
        let file = File::open(path).map_err(|cause| origin.io(cause))?;
        let metadata = file.metadata().map_err(|cause| origin.io(cause))?;
        if metadata.is_file() && metadata.len() > 0 {
            Ok(Self::new(origin, Rest::File(file), Some(metadata.len())))
        } else {
            Ok(Self::from_reader(file, origin.0))
        }
    }

    pub fn from_reader(reader: impl Read + Send + 'static, name: String) -> Self {
        Self::new(Origin(name), Rest::Stream(Box::new(reader)), None)
    }

    fn new(origin: Origin, rest: Rest, remaining: Option<u64>) -> Self {
        Self { origin, ahead: Vec::new(), consumed: 0, rest, remaining }
    }

    /// For a stream that is known to have this number of `bytes`.
    pub fn of_length(self, bytes: u64) -> Self {
        Self { remaining: Some(bytes), ..self }
    }

    pub fn remaining(&self) -> Option<u64> {
        self.remaining
    }

    /// The next `count` bytes, or all that are left, without consuming them.
    pub fn peek(&mut self, count: usize) -> Result<&[u8]> {
        self.ahead.drain(..self.consumed);
        self.consumed = 0;
        if self.ahead.len() < count && self.remaining != Some(self.ahead.len() as u64) {
            let mut wanted = (&mut self.rest).take((count - self.ahead.len()) as u64);
            wanted.read_to_end(&mut self.ahead).map_err(|cause| self.origin.io(cause))?;
            if self.ahead.len() < count {
                // A terminal would wait for a second end of file.
                if let Rest::Stream(stream) = &mut self.rest {
                    *stream = Box::new(io::empty());
                }
                self.remaining = Some(self.ahead.len() as u64);
            }
        }
        Ok(&self.ahead[..count.min(self.ahead.len())])
    }

    /// Fills as much of `buffer` as the file allows, and says how much that was.
    pub fn fill(&mut self, buffer: &mut [u8]) -> Result<usize> {
        let mut filled = 0;
        while filled < buffer.len() {
            match self.read(&mut buffer[filled..]) {
                Ok(0) => break,
                Ok(count) => filled += count,
                Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
                Err(cause) => return Err(self.origin.io(cause)),
            }
        }
        Ok(filled)
    }

    pub fn compression(&mut self) -> Result<Option<Compression>> {
        Ok(Compression::of(self.peek(MAGIC_BYTES)?))
    }

    /// Takes off any compression that the content shows.
    pub fn decompressed(mut self) -> Result<Self> {
        let Some(compression) = self.compression()? else { return Ok(self) };
        let origin = self.origin.clone();
        let decoder = compression.decoder(self).map_err(|cause| origin.io(cause))?;
        Ok(Self::from_reader(decoder, origin.0))
    }

    /// A file positioned at the next byte, and the number of bytes from there to its end.
    ///
    /// A stream is copied to an unnamed temporary file, which goes when it is closed.
    pub fn into_file(mut self) -> Result<(File, u64)> {
        let origin = self.origin.clone();
        let unread = (self.ahead.len() - self.consumed) as i64;
        match (self.rest, self.remaining) {
            (Rest::File(mut file), Some(remaining)) => {
                file.seek_relative(-unread).map_err(|cause| origin.io(cause))?;
                return Ok((file, remaining));
            }
            (rest, _) => self.rest = rest,
        }
        let failed = |cause| {
            let folder = std::env::temp_dir();
            Error::io(format!("the temporary copy of {} in {}", origin.0, folder.display()), cause)
        };
        let mut file = tempfile::tempfile().map_err(failed)?;
        let mut buffer = vec![0; 1 << 18];
        let mut length = 0;
        loop {
            let count = self.fill(&mut buffer)?;
            io::Write::write_all(&mut file, &buffer[..count]).map_err(failed)?;
            length += count as u64;
            if count < buffer.len() {
                file.rewind().map_err(failed)?;
                return Ok((file, length));
            }
        }
    }

    /// The same bytes, with [`remaining`](Self::remaining) known.
    pub fn measured(self) -> Result<Self> {
        if self.remaining.is_some() {
            return Ok(self);
        }
        let origin = self.origin.clone();
        let (file, length) = self.into_file()?;
        Ok(Self::new(origin, Rest::File(file), Some(length)))
    }
}

impl Read for Source {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = if self.consumed < self.ahead.len() {
            let count = (&self.ahead[self.consumed..]).read(buffer)?;
            self.consumed += count;
            count
        } else {
            self.rest.read(buffer)?
        };
        self.remaining = self.remaining.map(|bytes| bytes.saturating_sub(count as u64));
        Ok(count)
    }
}

/// The footer of a `file` of this number of `bytes` that ends with the footer's length and with `magic`,
/// as those of Parquet and Arrow do. `None` if it does not, or has no room for that length.
#[cfg(feature = "parquet")]
pub(super) fn footer(mut file: &File, bytes: u64, magic: &[u8]) -> io::Result<Option<Vec<u8>>> {
    let mut last = |count: u64| {
        let mut tail = Vec::new();
        file.seek(io::SeekFrom::Start(bytes - count))?;
        file.take(count).read_to_end(&mut tail).map(|_| tail)
    };
    let after = 4 + magic.len() as u64;
    let tail = last(after.min(bytes))?;
    let Some(Ok(length)) = tail.strip_suffix(magic).map(<[u8; 4]>::try_from) else {
        return Ok(None);
    };
    let length = u32::from_le_bytes(length);
    if u64::from(length) + after > bytes {
        return Ok(None);
    }
    let mut footer = last(u64::from(length) + after)?;
    footer.truncate(length as usize);
    Ok(Some(footer))
}
