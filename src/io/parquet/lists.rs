//! Decodes lists of floats straight from their pages.
//!
//! The crate's decoder makes an object of each f16, which costs far more than all the rest. Here
//! values stay plain bytes, and every loop over levels or values can be vectorised.

use std::ffi::CStr;
use std::ops::Range;

use half::f16;
use half::slice::{HalfBitsSliceExt, HalfFloatSliceExt};
use parquet::basic::{Encoding, Type};
use parquet::column::page::{Page, PageReader};
use parquet::errors::ParquetError;
use parquet::schema::types::{ColumnDescPtr, ColumnDescriptor};

use super::pages::{ParquetFile, is_indexed};
use super::runs::{self, Runs, damage};
use super::schema::meaning;
use crate::io::columnar::{Cells, Meaning, Values};

type Result<T> = std::result::Result<T, ParquetError>;

/// This many levels are decoded at a time, whatever a page claims. With their positions in the
/// dictionary and their values they take at most 56 kB, about a first-level cache.
const STRETCH: usize = 1 << 12;

/// A run of a few bytes can claim a list of any length. This is far beyond that of any vector.
const LONGEST_VECTOR: usize = 1 << 22;

/// The bytes of each value, if a `column` holds lists of floats.
pub(super) fn value_bytes(column: &ColumnDescriptor) -> Option<usize> {
    match (column.physical_type(), meaning(column)) {
        _ if column.max_rep_level() != 1 || !(1..=255).contains(&column.max_def_level()) => None,
        (Type::FIXED_LEN_BYTE_ARRAY, Meaning::Half) if column.type_length() == 2 => Some(2),
        (Type::FLOAT, _) => Some(4),
        (Type::DOUBLE, _) => Some(8),
        _ => None,
    }
}

/// Where the next values of a data page are.
enum Stored {
    Plain(usize),
    Indexed(Runs),
    /// Each of the values' bytes has its own stream, in these bytes. This many have been read.
    Split(Range<usize>, usize),
}

struct DataPage {
    page: Page,
    levels_left: usize,
    repetition: Runs,
    definition: Runs,
    stored: Stored,
}

impl DataPage {
    fn new(page: Page, full: u8) -> Result<Self> {
        let (bytes, mut end) = (page.buffer(), 0usize);
        let mut levels = |length: Option<u32>| {
            let start = end + if length.is_some() { 0 } else { 4 };
            let length = length.or_else(|| Some(u32::from_le_bytes(*bytes[end..].first_chunk()?)));
            let own = length.and_then(|length| start.checked_add(length as usize));
            end = own.filter(|&end| end <= bytes.len()).ok_or_else(truncated)?;
            Result::Ok(start..end)
        };
        let (repetition, definition) = match page {
            Page::DataPage {
                rep_level_encoding: Encoding::RLE,
                def_level_encoding: Encoding::RLE,
                ..
            } => (levels(None)?, levels(None)?),
            Page::DataPageV2 { rep_levels_byte_len, def_levels_byte_len, .. } => {
                (levels(Some(rep_levels_byte_len))?, levels(Some(def_levels_byte_len))?)
            }
            _ => return Err(undeclared()),
        };
        let stored = match page.encoding() {
            Encoding::PLAIN => Stored::Plain(end),
            Encoding::BYTE_STREAM_SPLIT => Stored::Split(end..bytes.len(), 0),
            // A page of nulls may lack even the width.
            _ if is_indexed(&page) => {
                let width = bytes.get(end).map_or(0, |&width| width.into());
                Stored::Indexed(Runs::new(end + 1..bytes.len(), width)?)
            }
            _ => return Err(undeclared()),
        };
        Ok(Self {
            levels_left: page.num_values() as usize,
            repetition: Runs::new(repetition, 1)?,
            definition: Runs::new(definition, runs::width(full.into()))?,
            stored,
            page,
        })
    }
}

fn truncated() -> ParquetError {
    damage("a page ends before its values do")
}

fn undeclared() -> ParquetError {
    damage("a page has an encoding that the footer does not declare")
}

/// Makes room without aborting when memory is short.
pub(super) fn reserve<T>(values: &mut Vec<T>, more: usize) -> Result<()> {
    values.try_reserve(more).map_err(|_| damage("its lists do not fit in memory"))
}

/// Some consecutive levels of one row, and the bytes of those that are values.
pub(super) struct Piece<'a> {
    pub definition: &'a [u8],
    pub values: &'a [u8],
    /// Whether all are values.
    pub is_full: bool,
}

/// One column of one row group.
pub(super) struct Lists {
    pub descriptor: ColumnDescPtr,
    pages: Box<dyn PageReader>,
    /// The bytes of a value, and its definition level.
    size: usize,
    full: u8,
    dictionary: Vec<u8>,
    page: Option<DataPage>,
    /// The stretch of levels that is decoded, whether all are values, and the next of them.
    repetition: Vec<u8>,
    definition: Vec<u8>,
    is_full: bool,
    level: usize,
    /// The stretch's values, unless the page has them plainly, and the next byte in either.
    decoded: Vec<u8>,
    byte: usize,
    positions: Vec<u32>,
}

impl Lists {
    /// `None` for a column of another type, or in an encoding that only the crate decodes.
    pub fn open(file: &ParquetFile, group: usize, column: usize) -> crate::Result<Option<Self>> {
        use Encoding::{BYTE_STREAM_SPLIT, PLAIN, PLAIN_DICTIONARY, RLE, RLE_DICTIONARY};
        let chunk = file.metadata.row_group(group).column(column);
        let is_known =
            |at| matches!(at, PLAIN | RLE | PLAIN_DICTIONARY | RLE_DICTIONARY | BYTE_STREAM_SPLIT);
        let descriptor = chunk.column_descr_ptr();
        let Some(size) = value_bytes(&descriptor).filter(|_| chunk.encodings().all(is_known))
        else {
            return Ok(None);
        };
        Ok(Some(Self {
            pages: file.pages(group, column)?,
            size,
            full: descriptor.max_def_level() as u8,
            descriptor,
            dictionary: Vec::new(),
            page: None,
            repetition: Vec::new(),
            definition: Vec::new(),
            is_full: true,
            level: 0,
            decoded: Vec::new(),
            byte: 0,
            positions: Vec::new(),
        }))
    }

    /// Decodes the next stretch of levels with its values, and says whether there is one.
    fn advance(&mut self) -> Result<bool> {
        let data = loop {
            match &mut self.page {
                Some(data) if data.levels_left > 0 => break data,
                spent => *spent = None,
            }
            let Some(page) = self.pages.get_next_page()? else { return Ok(false) };
            if page.is_data_page() {
                self.page = Some(DataPage::new(page, self.full)?);
            } else if matches!(page.encoding(), Encoding::PLAIN | Encoding::PLAIN_DICTIONARY) {
                let bytes = (page.num_values() as usize).saturating_mul(self.size);
                self.dictionary = page.buffer().get(..bytes).ok_or_else(truncated)?.into();
            } else {
                return Err(undeclared());
            }
        };
        let (page, levels, full) =
            (&data.page.buffer()[..], data.levels_left.min(STRETCH), self.full);
        data.levels_left -= levels;
        for (runs, out, most) in [
            (&mut data.repetition, &mut self.repetition, 1),
            (&mut data.definition, &mut self.definition, full),
        ] {
            out.resize(levels, 0);
            runs.read(page, out, |level| level as u8)?;
            if out.iter().fold(0, |highest, &level| level.max(highest)) > most {
                return Err(damage("a page has a level that its column cannot have"));
            }
        }
        self.is_full = self.definition.iter().fold(full, |least, &level| level.min(least)) == full;
        let count = if self.is_full { levels } else { count_of(full, &self.definition) };
        let bytes = count * self.size;
        (self.level, self.byte) = (0, 0);
        match &mut data.stored {
            Stored::Plain(next) => {
                page.get(*next..*next + bytes).ok_or_else(truncated)?;
                (self.byte, *next) = (*next, *next + bytes);
            }
            Stored::Indexed(runs) => {
                self.positions.resize(count, 0);
                self.decoded.resize(bytes, 0);
                runs.read(page, &mut self.positions, |position| position)?;
                let look_up = match self.size {
                    2 => look_up::<2>,
                    4 => look_up::<4>,
                    _ => look_up::<8>,
                };
                look_up(&self.dictionary, &self.positions, &mut self.decoded)
                    .ok_or_else(|| damage("a page refers to a value that its dictionary lacks"))?;
            }
            Stored::Split(streams, read) => {
                let length = streams.len() / self.size;
                if streams.len() % self.size != 0 || *read + count > length {
                    return Err(truncated());
                }
                self.decoded.resize(bytes, 0);
                for byte in 0..self.size {
                    let stream = &page[streams.start + byte * length + *read..];
                    let values = self.decoded.chunks_exact_mut(self.size);
                    values.zip(stream).for_each(|(value, &own)| value[byte] = own);
                }
                *read += count;
            }
        }
        Ok(true)
    }

    /// Passes the next row to `visit`, in one or more pieces.
    pub fn row(&mut self, mut visit: impl FnMut(Piece<'_>) -> Result<()>) -> Result<()> {
        let mut has_begun = false;
        while self.level < self.repetition.len() || self.advance()? {
            let rest = &self.repetition[self.level..];
            match (has_begun, rest[0] == 0) {
                (true, true) => break,
                (false, false) => return Err(damage("a list has no start")),
                _ => has_begun = true,
            }
            // The next row starts at the next zero, and this is the standard search for one.
            let next = CStr::from_bytes_until_nul(&rest[1..]);
            let levels = next.map_or(rest.len(), |before| 1 + before.count_bytes());
            let definition = &self.definition[self.level..][..levels];
            let count = if self.is_full { levels } else { count_of(self.full, definition) };
            let all = match &self.page {
                Some(DataPage { page, stored: Stored::Plain(_), .. }) => &page.buffer()[..],
                _ => &self.decoded,
            };
            let values = &all[self.byte..][..count * self.size];
            (self.level, self.byte) = (self.level + levels, self.byte + values.len());
            visit(Piece { definition, values, is_full: count == levels })?;
        }
        if has_begun { Ok(()) } else { Err(damage("fewer rows than the footer claims")) }
    }

    pub fn read(&mut self, rows: usize) -> Result<Cells> {
        match self.size {
            2 => self.cells(rows, u16::from_le_bytes, |bits| {
                let mut values = vec![0.0; bits.len()];
                bits.reinterpret_cast::<f16>().convert_to_f32_slice(&mut values);
                Values::F32(values)
            }),
            4 => self.cells(rows, f32::from_le_bytes, Values::F32),
            _ => self.cells(rows, f64::from_le_bytes, Values::F64),
        }
    }

    fn cells<T, const SIZE: usize>(
        &mut self,
        rows: usize,
        value: impl Fn([u8; SIZE]) -> T,
        wrap: impl FnOnce(Vec<T>) -> Values,
    ) -> Result<Cells> {
        let (mut values, mut lengths, mut hole) = (Vec::new(), Vec::with_capacity(rows), None);
        let full = self.full;
        for row in 0..rows {
            let (start, mut levels, mut first_null) = (values.len(), 0, None);
            self.row(|piece| {
                if !piece.is_full && first_null.is_none() {
                    let own = piece.definition.iter().position(|&level| level != full);
                    first_null = own.map(|own| levels + own);
                }
                levels += piece.definition.len();
                if levels > LONGEST_VECTOR {
                    return Err(damage("a list is far too long for a vector"));
                }
                let own = piece.values.as_chunks().0;
                reserve(&mut values, own.len())?;
                values.extend(own.iter().map(|&bytes| value(bytes)));
                Ok(())
            })?;
            let length = values.len() - start;
            lengths.push(length);
            hole = hole.or(first_null.filter(|_| length > 0).map(|position| (row, position)));
            // The others are most likely as long, and growing would copy them.
            if row == 0 {
                reserve(&mut values, length.saturating_mul(rows - 1).min(LONGEST_VECTOR))?;
            }
        }
        let meaning = meaning(&self.descriptor);
        Ok(Cells { is_list: true, lengths, hole, ..Cells::plain(wrap(values), meaning, 0) })
    }
}

/// How many of the `levels` of a stretch are `wanted`.
fn count_of(wanted: u8, levels: &[u8]) -> usize {
    const { assert!(STRETCH <= u16::MAX as usize) };
    levels.iter().fold(0, |count: u16, &level| count + u16::from(level == wanted)).into()
}

fn look_up<const SIZE: usize>(dictionary: &[u8], positions: &[u32], out: &mut [u8]) -> Option<()> {
    let dictionary = dictionary.as_chunks::<SIZE>().0;
    for (out, &position) in out.as_chunks_mut().0.iter_mut().zip(positions) {
        *out = *dictionary.get(position as usize)?;
    }
    Some(())
}
