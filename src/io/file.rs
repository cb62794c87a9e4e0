//! Opens one file, whatever its format.

use super::batch::Rows;
use super::origin::Origin;
use super::source::Source;
use super::{Format, ReadOptions, binary, detect, text};
use crate::Result;

pub(super) struct OpenFile {
    pub origin: Origin,
    pub format: Format,
    pub rows: Box<dyn Rows>,
    pub notes: Vec<String>,
}

/// The file's format, unless the text readers must find it.
fn recognise(source: Source, options: &ReadOptions) -> Result<(Source, Option<Format>)> {
    match options.texts {
        true => detect::recognise_texts(source, options),
        false => detect::recognise(source, options.format),
    }
}

impl OpenFile {
    pub fn new(source: Source, options: &ReadOptions) -> Result<Self> {
        let (origin, mut notes) = (source.origin.clone(), Vec::new());
        let (format, rows): (_, Box<dyn Rows>) = match recognise(source, options)? {
            #[cfg(feature = "parquet")]
            (source, Some(format @ (Format::Parquet | Format::Arrow))) => {
                (format, super::columnar::open(source, format, options, &mut notes)?)
            }
            #[cfg(not(feature = "parquet"))]
            (_, Some(format @ (Format::Parquet | Format::Arrow))) => {
                return Err(origin.needs_feature(format));
            }
            (source, Some(format)) if format.is_array() => {
                (format, Box::new(binary::open(source, format, options, &mut notes)?))
            }
            (source, _) => {
                let rows = text::open(source, options, &mut notes)?;
                (rows.format(), rows)
            }
        };
        if let (Some(column), None) = (options.carried.first(), rows.schema()) {
            return Err(origin.error(format!("has no columns, so there is no {column:?}")));
        }
        Ok(Self { origin, format, rows, notes })
    }
}

/// Whether a file that could not be opened is sound, but has no rows. Such shards are common.
pub(super) fn is_empty(mut source: Source, options: &ReadOptions) -> Result<bool> {
    source = source.decompressed()?;
    if source.peek(1)?.is_empty() {
        return Ok(true);
    }
    match recognise(source, options)? {
        #[cfg(feature = "parquet")]
        (source, Some(format @ (Format::Parquet | Format::Arrow))) => {
            super::columnar::is_empty(source, format)
        }
        (source, None | Some(Format::Csv | Format::JsonLines)) => text::is_empty(source, options),
        _ => Ok(false),
    }
}
