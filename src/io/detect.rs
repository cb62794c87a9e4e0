//! Tells the binary formats from each other and from text.

use super::Format;
use super::binary::{NPY_MAGIC, word};
use super::source::Source;
use crate::{MAX_DIMENSIONS, Result};

/// Enough to see the start of the third row of the widest .fvecs file.
const HEAD_BYTES: usize = 8 * (MAX_DIMENSIONS + 2);

/// The first bytes of files that people try, and what to do with them.
const FOREIGN: &[(&[u8], &str)] = &[
    (b"PK\x03\x04", "a zip archive, as .npz, .xlsx and .pt are; unpack it, or save .npy or CSV"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook or other Office file; save it as CSV"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd; pipe it through `zstd -dc` and give -"),
    (b"\xfd7zXZ\0", "compressed with xz; pipe it through `xz -dc` and give -"),
    (b"BZh91AY&SY", "compressed with bzip2; pipe it through `bzip2 -dc` and give -"),
    (b"\x1f\x8b\x08", "compressed with gzip twice; decompress it once"),
    (b"\x89QSRANK\n", "a qsrank index, which must be a plain file, not gzipped or piped"),
    (b"\x89HDF", "HDF5; save the data set as .npy"),
    (b"ARROW1", "Arrow IPC (Feather); save it as Parquet"),
    (b"\x80\x04\x95", "a Python pickle; save the array as .npy"),
    (b"\x80\x05\x95", "a Python pickle; save the array as .npy"),
    (b"version https://git-lfs", "a Git LFS pointer; fetch the data with `git lfs pull`"),
];

/// Takes off gzip and finds the format. `None` leaves the file to the text readers.
pub(super) fn recognise(
    mut source: Source,
    given: Option<Format>,
) -> Result<(Source, Option<Format>)> {
    // An .fbin file of 559,903 rows starts with the magic number of gzip.
    if bin_value_size(&mut source)?.is_none() {
        source = source.decompressed()?;
    }
    let origin = source.origin.clone();
    let head = source.peek(32)?;
    if head.is_empty() {
        return Err(origin.error("is empty"));
    }
    let format = if given.is_some() {
        given
    } else if head.starts_with(NPY_MAGIC) {
        Some(Format::Npy)
    } else if head.starts_with(b"PAR1") && !head.get(4).is_some_and(u8::is_ascii_alphanumeric) {
        Some(Format::Parquet)
    } else {
        return without_magic(source);
    };
    Ok((source, format))
}

fn without_magic(mut source: Source) -> Result<(Source, Option<Format>)> {
    let origin = source.origin.clone();
    let name = origin.0.to_ascii_lowercase();
    let extension = name.trim_end_matches(".gz").rsplit_once('.').map_or("", |(_, end)| end);
    if matches!(extension, "ivecs" | "ibin") {
        return Err(origin.error(format!(".{extension} files hold neighbours' ids, not vectors")));
    }
    use Format::{Bvecs, Fbin, Fvecs, I8bin, U8bin};
    if let Ok(format @ (Fvecs | Bvecs | Fbin | U8bin | I8bin)) = extension.parse() {
        return Ok((source, Some(format)));
    }
    let head = source.peek(HEAD_BYTES)?;
    if let Some((_, what)) = FOREIGN.iter().find(|(magic, _)| head.starts_with(magic)) {
        return Err(origin.error(format!("is {what}")));
    }
    let plausible_bin = word(head, 4).is_some_and(is_length) && head[..4].contains(&0);
    let vecs = [(Bvecs, 1), (Fvecs, 4)].into_iter().find(|&(_, size)| is_vecs(head, size));
    if vecs.is_none() && plausible_bin {
        source = source.measured()?;
    }
    let format = match (vecs, bin_value_size(&mut source)?) {
        (None, None) => None,
        (Some((format, _)), None) => Some(format),
        (None, Some(4)) => Some(Fbin),
        (None, Some(_)) => {
            return Err(origin.error(
                "holds bytes that may be signed or not; give --format u8bin or --format i8bin",
            ));
        }
        (Some(_), Some(_)) => {
            return Err(origin
                .error("fits several formats; give --format fvecs, bvecs, fbin, u8bin or i8bin"));
        }
    };
    Ok((source, format))
}

fn is_length(word: u32) -> bool {
    (1..=MAX_DIMENSIONS).contains(&(word as usize))
}

/// Whether each row in `head` starts with the same length.
fn is_vecs(head: &[u8], value_size: usize) -> bool {
    let Some(length) = word(head, 0).filter(|&length| is_length(length)) else { return false };
    let stride = 4 + length as usize * value_size;
    (head.len() == HEAD_BYTES || head.len().is_multiple_of(stride))
        && head.chunks(stride).all(|row| word(row, 0).is_none_or(|found| found == length))
}

/// The size of a value, 1 or 4, if the file is exactly as long as an .fbin header would say.
fn bin_value_size(source: &mut Source) -> Result<Option<u64>> {
    let head = source.peek(8)?;
    let (Some(rows), Some(length)) = (word(head, 0), word(head, 4).filter(|&n| is_length(n)))
    else {
        return Ok(None);
    };
    let values = u64::from(rows) * u64::from(length);
    Ok([4, 1].into_iter().find(|size| source.remaining() == Some(8 + values * size)))
}
