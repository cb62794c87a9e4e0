//! Opens one file, whatever its format.

use super::batch::{Batch, RowReader, Shape};
use super::origin::Origin;
use super::source::Source;
use super::text::Leniency;
use super::{Format, ReadOptions, Shard, binary, detect, text};
use crate::Result;
use crate::columns::Code;

/// The shards that are looked at for the width of hexadecimal codes. One random code in 256 lacks a
/// whole byte, so even shards of one row settle it long before.
const WIDTH_SHARDS: usize = 8;

pub(super) struct OpenFile {
    pub origin: Origin,
    pub format: Format,
    pub rows: Box<dyn RowReader>,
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
        let (format, rows): (_, Box<dyn RowReader>) = match recognise(source, options)? {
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

    /// Refuses text under the name of a binary format, as a failed download leaves it.
    fn checked_by_name(self) -> Result<Self> {
        let is_binary =
            |format: Format| format.is_array() || matches!(format, Format::Parquet | Format::Arrow);
        let ending = self.origin.extension();
        match ending.parse().is_ok_and(is_binary) && !is_binary(self.format) {
            true => Err(self
                .origin
                .error(format!("is text, not .{ending}; its download may have failed"))),
            false => Ok(self),
        }
    }

    /// Stands for a data set that has no rows.
    pub fn empty(origin: Origin, format: Format, dimensions: usize) -> Self {
        Self { origin, format, rows: Box::new(NoRows(dimensions)), notes: Vec::new() }
    }
}

/// Opens a shard. `None` if it is one of several, and sound but without rows.
pub(super) fn open_shard(
    shard: &Shard,
    options: &ReadOptions,
    is_alone: bool,
) -> Result<Option<OpenFile>> {
    let source =
        || if options.unchanged { shard.unchanged_source() } else { Source::open(shard.path()) };
    let is_empty =
        || source().is_ok_and(|at| format_if_empty(at, options, Leniency::AnyWords).is_some());
    // A lone file goes by its content, unless any text would do.
    let trusts_content = options.format.is_some() || is_alone && !options.texts;
    let opened = OpenFile::new(source()?, options);
    match if trusts_content { opened } else { opened.and_then(OpenFile::checked_by_name) } {
        Err(_) if !is_alone && shard.stamp.is_some() && is_empty() => Ok(None),
        opened => opened.map(Some),
    }
}

/// The `options` to start again with, if the hexadecimal codes of the `first` shard may have lost
/// whole bytes of zeros that those of `later` ones show.
pub(super) fn widened(
    first: &OpenFile,
    later: &[Shard],
    options: &ReadOptions,
) -> Option<ReadOptions> {
    let Some(Code::FilledHex(own)) = first.rows.schema()?.roles.code else { return None };
    let bytes = |shard: &Shard| {
        let file = OpenFile::new(Source::open(shard.path()).ok()?, options).ok()?;
        Some(file.rows.shape().dimensions)
    };
    let files = later.iter().filter(|shard| shard.stamp.is_some());
    let widest = files.filter_map(bytes).take(WIDTH_SHARDS).max()?;
    (widest > own.max(options.code_bytes.unwrap_or(0)))
        .then(|| ReadOptions { code_bytes: Some(widest), ..options.clone() })
}

/// No rows, of this number of dimensions.
struct NoRows(usize);

impl RowReader for NoRows {
    fn shape(&self) -> Shape {
        Shape { dimensions: self.0, rows: Some(0), named: false }
    }

    fn read(&mut self, _: usize, _: &mut Batch, _: &mut Vec<String>) -> Result<()> {
        Ok(())
    }
}

/// The format of a file that is sound, but has no rows. Such shards are common.
pub(super) fn format_if_empty(
    source: Source,
    options: &ReadOptions,
    leniency: Leniency,
) -> Option<Format> {
    let mut source = source.decompressed().ok()?;
    let (source, format) = match source.peek(1).ok()? {
        [] => (source, None),
        _ => recognise(source, options).ok()?,
    };
    match format {
        #[cfg(feature = "parquet")]
        Some(format @ (Format::Parquet | Format::Arrow)) => {
            super::columnar::is_empty(source, format).ok()?.then_some(format)
        }
        None | Some(Format::Csv | Format::JsonLines) => {
            text::format_if_empty(source, options, leniency).ok()?
        }
        _ => None,
    }
}
