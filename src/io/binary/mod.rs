//! The formats that store rows of fixed-size numbers.

mod dense;
mod element;
mod fortran;
mod npy;

pub(super) use element::Element;
pub(super) use npy::{NPY_MAGIC, open_npy};

use super::batch::Rows;
use super::source::Source;
use crate::Result;
use dense::{Dense, Framing};

/// The little-endian 32-bit word at `offset`.
pub(super) fn word(bytes: &[u8], offset: usize) -> Option<u32> {
    bytes.get(offset..)?.first_chunk().copied().map(u32::from_le_bytes)
}

/// Opens .fvecs or .bvecs.
pub(super) fn open_vecs(mut source: Source, element: Element) -> Result<Box<dyn Rows>> {
    let length = word(source.peek(4)?, 0);
    let origin = &source.origin;
    let length = length.ok_or_else(|| origin.error("is truncated: it ends inside row 0"))?;
    let dimensions = origin.dimensions(None, length.into())?;
    let stride = (4 + dimensions * element.size()) as u64;
    let rows = match source.remaining() {
        Some(bytes) if !bytes.is_multiple_of(stride) => {
            return Err(origin.error(format!(
                "is truncated, ragged or of another format: its {bytes} bytes are not a whole \
                 number of rows of {dimensions} values ({stride} bytes each)"
            )));
        }
        Some(bytes) => Some(origin.rows(bytes / stride)?),
        None => None,
    };
    Ok(Box::new(Dense::new(source, element, dimensions, Framing::LengthFirst, rows)))
}

/// Opens .fbin, .u8bin or .i8bin.
pub(super) fn open_bin(mut source: Source, element: Element) -> Result<Box<dyn Rows>> {
    let mut header = [0; 8];
    let filled = source.fill(&mut header)?;
    let (Some(rows), Some(length)) = (word(&header, 0), word(&header[..filled], 4)) else {
        return Err(source.origin.error("is truncated: it ends inside its header"));
    };
    let dimensions = source.origin.dimensions(None, length.into())?;
    let rows = source.origin.rows(rows.into())?;
    Ok(Box::new(Dense::counted(source, element, dimensions, rows)?))
}
