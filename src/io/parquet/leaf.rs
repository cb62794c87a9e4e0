//! Decodes one column of one row group.

use half::f16;
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::{ByteArray, DataType, Int96};
use parquet::errors::ParquetError;
use parquet::schema::types::ColumnDescPtr;

use super::pages::ParquetFile;
use super::schema::meaning;
use crate::Result;
use crate::io::columnar::key::DAY;
use crate::io::columnar::{Cells, Meaning, Values};

pub(super) struct Leaf {
    pub descriptor: ColumnDescPtr,
    pub reader: ColumnReader,
    pub levels: Levels,
    /// Whether INT96 comes as nanoseconds, and not as microseconds.
    pub is_keyed: bool,
}

/// Where the nulls are, and where each list starts. Either is empty if the schema has none.
#[derive(Default)]
pub(super) struct Levels {
    pub definition: Vec<i16>,
    pub repetition: Vec<i16>,
}

impl Levels {
    /// Takes the levels of the next `rows` rows, and returns the values that are not null.
    pub fn read<T: DataType>(
        &mut self,
        reader: &mut ColumnReaderImpl<T>,
        rows: usize,
    ) -> Result<Vec<T::T>, ParquetError> {
        let mut values = Vec::with_capacity(self.definition.len());
        self.definition.clear();
        self.repetition.clear();
        let (definition, repetition) = (Some(&mut self.definition), Some(&mut self.repetition));
        if reader.read_records(rows, definition, repetition, &mut values)?.0 != rows {
            return Err(ParquetError::General("fewer rows than the footer claims".into()));
        }
        Ok(values)
    }

    /// Reads a row for each flag of `keep`, and returns the levels and values of those that it marks.
    pub fn read_kept<T: DataType>(
        &mut self,
        reader: &mut ColumnReaderImpl<T>,
        full: i16,
        keep: &[bool],
    ) -> Result<(Self, Vec<T::T>), ParquetError> {
        let values = self.read(reader, keep.len())?;
        let (mut kept, mut end) = (Vec::with_capacity(values.len()), 0);
        let [mut definition, mut repetition] =
            [(); 2].map(|()| Vec::with_capacity(self.definition.len()));
        for ((own, length), &keep) in self.rows(keep.len(), full).zip(keep) {
            end += length;
            if keep {
                kept.extend_from_slice(&values[end - length..end]);
                definition.extend_from_slice(self.definition.get(own.clone()).unwrap_or_default());
                repetition.extend_from_slice(self.repetition.get(own).unwrap_or_default());
            }
        }
        Ok((Self { definition, repetition }, kept))
    }

    /// For each of this number of `rows`, its levels and how many of them are `full`, that is, values.
    pub fn rows(
        &self,
        rows: usize,
        full: i16,
    ) -> impl Iterator<Item = (std::ops::Range<usize>, usize)> {
        let (mut end, mut length) = (0, 1);
        (0..rows).map(move |_| {
            let rest = self.repetition.get(end + 1..).unwrap_or_default();
            // Lists are mostly as long as the one before, and this test of that is vectorised.
            let inner = rest.get(..length - 1);
            let goes_on =
                inner.is_some_and(|inner| inner.iter().fold(true, |all, &at| all & (at != 0)));
            if !goes_on || rest.get(length - 1).is_some_and(|&level| level != 0) {
                length = 1 + rest.iter().take_while(|&&level| level != 0).count();
            }
            end += length;
            let own = self.definition.get(end - length..end).unwrap_or_default();
            let nulls = own.iter().fold(0u32, |nulls, &level| nulls + u32::from(level != full));
            (end - length..end, length - nulls as usize)
        })
    }
}

impl Leaf {
    pub fn open(file: &ParquetFile, group: usize, column: usize) -> Result<Self> {
        let descriptor = file.schema().column(column);
        let reader = get_column_reader(descriptor.clone(), file.pages(group, column)?);
        Ok(Self { descriptor, reader, levels: Levels::default(), is_keyed: false })
    }

    pub fn read(&mut self, rows: usize) -> Result<Cells, ParquetError> {
        let (meaning, full) = (meaning(&self.descriptor), self.descriptor.max_def_level());
        let (values, mut hole) = (self.decode(rows, meaning)?, None);
        let length = |(row, (levels, length)): (usize, (std::ops::Range<usize>, usize))| {
            if length > 0 && length < levels.len() {
                let before = self.levels.definition[levels].iter().take_while(|&&at| at == full);
                hole.get_or_insert((row, before.count()));
            }
            length
        };
        let lengths = self.levels.rows(rows, full).enumerate().map(length).collect();
        let (depth, repetition) = (self.descriptor.max_rep_level(), &self.levels.repetition);
        // A level between the least and the greatest starts a further list within a row.
        let nested = if depth > 1 { &repetition[..] } else { &[] };
        let further = nested.iter().position(|level| (1..depth).contains(level));
        let starts = |end| repetition[..end].iter().filter(|&&level| level == 0).count();
        let several = further.map(|at| starts(at).saturating_sub(1));
        Ok(Cells { values, meaning, is_list: depth > 0, lengths, hole, several, chats: Vec::new() })
    }

    fn decode(&mut self, rows: usize, meaning: Meaning) -> Result<Values, ParquetError> {
        fn integers<T>(values: Vec<T>, widen: impl Fn(T) -> i128) -> Result<Values, ParquetError> {
            Ok(Values::Integers(values.into_iter().map(widen).collect()))
        }
        let (levels, unsigned) = (&mut self.levels, meaning == Meaning::Unsigned);
        let bytes: Vec<ByteArray> = match &mut self.reader {
            ColumnReader::FloatColumnReader(r) => return levels.read(r, rows).map(Values::F32),
            ColumnReader::DoubleColumnReader(r) => return levels.read(r, rows).map(Values::F64),
            ColumnReader::BoolColumnReader(r) => {
                return integers(levels.read(r, rows)?, i128::from);
            }
            ColumnReader::Int32ColumnReader(r) => {
                let widen = |n: i32| if unsigned { (n as u32).into() } else { n.into() };
                return integers(levels.read(r, rows)?, widen);
            }
            ColumnReader::Int64ColumnReader(r) => {
                let widen = |n: i64| if unsigned { (n as u64).into() } else { n.into() };
                return integers(levels.read(r, rows)?, widen);
            }
            ColumnReader::Int96ColumnReader(r) if self.is_keyed => {
                return integers(levels.read(r, rows)?, nanoseconds);
            }
            ColumnReader::Int96ColumnReader(r) => {
                return integers(levels.read(r, rows)?, |time: Int96| time.to_micros().into());
            }
            ColumnReader::ByteArrayColumnReader(r) => levels.read(r, rows)?,
            ColumnReader::FixedLenByteArrayColumnReader(r) => {
                levels.read(r, rows)?.into_iter().map(Into::into).collect()
            }
        };
        let items = bytes.iter().map(ByteArray::data);
        match meaning {
            Meaning::Half => {
                let half = |item: &[u8]| Some(f16::from_le_bytes(item.try_into().ok()?).to_f32());
                items.map(half).collect::<Option<_>>().map(Values::F32)
            }
            Meaning::Decimal { .. } => {
                items.map(unscaled_decimal).collect::<Option<_>>().map(Values::Integers)
            }
            _ => Some(Values::Bytes(bytes)),
        }
        .ok_or_else(|| ParquetError::General("a number has an unsupported width".into()))
    }
}

/// Since 1970. The crate's own method wraps around after the year 2262.
fn nanoseconds(time: Int96) -> i128 {
    const JULIAN_1970: i128 = 2_440_588;
    let [low, high, day] = [0, 1, 2].map(|at| time.data()[at]);
    let within_day = i64::from(high as i32) << 32 | i64::from(low);
    (i128::from(day as i32) - JULIAN_1970) * DAY + i128::from(within_day)
}

/// A big-endian two's complement integer of up to 16 bytes.
fn unscaled_decimal(bytes: &[u8]) -> Option<i128> {
    let mut wide = [if *bytes.first()? < 0x80 { 0 } else { 0xff }; 16];
    wide[16usize.checked_sub(bytes.len())?..].copy_from_slice(bytes);
    Some(i128::from_be_bytes(wide))
}
