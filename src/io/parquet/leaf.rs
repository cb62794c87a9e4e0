//! Decodes one column of one row group into vectors or names.

use half::f16;
use parquet::column::reader::{ColumnReader, ColumnReaderImpl, get_column_reader};
use parquet::data_type::{ByteArray, DataType};
use parquet::errors::ParquetError;
use parquet::schema::types::ColumnDescPtr;

use super::pages::{ParquetFile, damaged};
use super::schema::{Meaning, meaning};
use crate::io::columns::{Column, MISSING_NAME};
use crate::io::origin::Origin;
use crate::io::text::number;
use crate::{Error, Result};

pub(super) struct Leaf {
    origin: Origin,
    label: String,
    descriptor: ColumnDescPtr,
    meaning: Meaning,
    reader: ColumnReader,
    /// The rows last read, the first of which is this row of the file.
    first_row: usize,
    levels: Levels,
    values: Values,
}

/// Where the nulls are, and where each list starts. Either is empty if the schema has none.
#[derive(Default)]
struct Levels {
    definition: Vec<i16>,
    repetition: Vec<i16>,
}

/// The values that are not null.
enum Values {
    F32(Vec<f32>),
    F64(Vec<f64>),
    Integers(Vec<i128>),
    Bytes(Vec<ByteArray>),
}

impl Levels {
    fn read<T: DataType>(
        &mut self,
        reader: &mut ColumnReaderImpl<T>,
        rows: usize,
    ) -> Result<Vec<T::T>, ParquetError> {
        self.definition.clear();
        self.repetition.clear();
        let mut values = Vec::new();
        let (definition, repetition) = (Some(&mut self.definition), Some(&mut self.repetition));
        if reader.read_records(rows, definition, repetition, &mut values)?.0 != rows {
            return Err(ParquetError::General("fewer rows than the footer claims".into()));
        }
        Ok(values)
    }
}

impl Leaf {
    pub fn open(file: &ParquetFile, group: usize, column: &Column) -> Result<Self> {
        let descriptor = file.schema().column(column.position);
        Ok(Self {
            origin: file.origin.clone(),
            label: column.label(),
            meaning: meaning(&descriptor),
            reader: get_column_reader(descriptor.clone(), file.pages(group, column.position)?),
            descriptor,
            first_row: 0,
            levels: Levels::default(),
            values: Values::F32(Vec::new()),
        })
    }

    /// Decodes the next `rows` rows, of which the first is row `first_row` of the file.
    pub fn read(&mut self, first_row: usize, rows: usize) -> Result<()> {
        self.first_row = first_row;
        self.values = self.decode(rows).map_err(|cause| {
            damaged(&self.origin, format!("column {}, from row {first_row}: {cause}", self.label))
        })?;
        Ok(())
    }

    fn decode(&mut self, rows: usize) -> Result<Values, ParquetError> {
        let (levels, unsigned) = (&mut self.levels, self.meaning == Meaning::Unsigned);
        let bytes: Vec<ByteArray> = match &mut self.reader {
            ColumnReader::FloatColumnReader(r) => return levels.read(r, rows).map(Values::F32),
            ColumnReader::DoubleColumnReader(r) => return levels.read(r, rows).map(Values::F64),
            ColumnReader::Int32ColumnReader(r) => {
                let widen = |n: i32| if unsigned { (n as u32).into() } else { i128::from(n) };
                return Ok(Values::Integers(
                    levels.read(r, rows)?.into_iter().map(widen).collect(),
                ));
            }
            ColumnReader::Int64ColumnReader(r) => {
                let widen = |n: i64| if unsigned { (n as u64).into() } else { i128::from(n) };
                return Ok(Values::Integers(
                    levels.read(r, rows)?.into_iter().map(widen).collect(),
                ));
            }
            ColumnReader::ByteArrayColumnReader(r) => levels.read(r, rows)?,
            ColumnReader::FixedLenByteArrayColumnReader(r) => {
                levels.read(r, rows)?.into_iter().map(Into::into).collect()
            }
            _ => return Err(ParquetError::General("not numbers or text".into())),
        };
        let items = bytes.iter().map(ByteArray::data);
        match self.meaning {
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

    pub fn first_text(&self) -> Option<String> {
        let Values::Bytes(values) = &self.values else { return None };
        Some(String::from_utf8_lossy(values.first()?.data()).into_owned())
    }

    /// The length of the vector, after one row was read.
    pub fn first_length(&self) -> Result<usize> {
        self.check_nulls("the vector is missing or empty")?;
        let text = self.first_text();
        Ok(text.map_or(self.levels.repetition.len(), |text| number::vector_length(&text)))
    }

    /// Appends the rows that were read, each of which must have `dimensions` values.
    pub fn append_vectors(&self, dimensions: usize, output: &mut Vec<f32>) -> Result<()> {
        let is_list = self.descriptor.max_rep_level() > 0;
        self.check_nulls(if is_list {
            "the vector is missing or empty"
        } else {
            "the value is missing"
        })?;
        for (row, list) in self.levels.repetition.chunk_by(|_, &next| next != 0).enumerate() {
            if list.len() != dimensions {
                let found = list.len();
                let cause =
                    format!("the vector has {found} values, but the first has {dimensions}");
                return Err(self.error(row, cause));
            }
        }
        let start = output.len();
        match (&self.values, self.meaning) {
            (Values::F32(values), _) => output.extend_from_slice(values),
            (Values::F64(values), _) => output.extend(values.iter().map(|&value| value as f32)),
            (Values::Integers(values), Meaning::Decimal { scale }) => {
                let unit = 10f64.powi(scale);
                output.extend(values.iter().map(|&value| (value as f64 / unit) as f32));
            }
            (Values::Integers(values), _) => output.extend(values.iter().map(|&n| n as f32)),
            (Values::Bytes(values), _) => {
                for (row, value) in values.iter().enumerate() {
                    number::parse_vector(
                        &String::from_utf8_lossy(value.data()),
                        dimensions,
                        output,
                    )
                    .map_err(|cause| self.error(row, cause))?;
                }
            }
        }
        let Some(at) = output[start..].iter().position(|value| !value.is_finite()) else {
            return Ok(());
        };
        let value =
            if let Values::F64(wide) = &self.values { wide[at] } else { output[start + at].into() };
        let column = match is_list {
            true => format!("{}: value {}", self.label, at % dimensions),
            false => self.label.clone(),
        };
        Err(self.origin.not_finite(self.first_row + at / dimensions, column, value))
    }

    /// Appends the rows that were read, as text.
    pub fn append_names(&self, names: &mut Vec<String>) -> Result<()> {
        self.check_nulls(MISSING_NAME)?;
        match (&self.values, self.meaning) {
            (Values::F32(values), _) => names.extend(values.iter().map(f32::to_string)),
            (Values::F64(values), _) => names.extend(values.iter().map(f64::to_string)),
            (Values::Integers(values), Meaning::Decimal { scale: scale @ 1.. }) => {
                names.extend(values.iter().map(|&n| (n as f64 / 10f64.powi(scale)).to_string()));
            }
            (Values::Integers(values), _) => names.extend(values.iter().map(i128::to_string)),
            (Values::Bytes(values), Meaning::Uuid) => {
                names.extend(values.iter().map(|value| uuid(value.data())));
            }
            (Values::Bytes(values), _) => {
                for (row, value) in values.iter().enumerate() {
                    match str::from_utf8(value.data()) {
                        Ok("") => return Err(self.error(row, MISSING_NAME)),
                        Ok(name) => names.push(name.to_owned()),
                        Err(_) => return Err(self.error(row, "the name is not valid UTF-8")),
                    }
                }
            }
        }
        Ok(())
    }

    /// Refuses a null. `cause` is the message for a whole row that is one.
    fn check_nulls(&self, cause: &str) -> Result<()> {
        let Levels { definition, repetition } = &self.levels;
        let full = self.descriptor.max_def_level();
        let Some(at) = definition.iter().position(|&level| level != full) else { return Ok(()) };
        let Some(before) = repetition.get(..=at) else { return Err(self.error(at, cause)) };
        let row = before.iter().filter(|&&level| level == 0).count().saturating_sub(1);
        if definition[at] < self.descriptor.repeated_ancestor_def_level() {
            return Err(self.error(row, cause));
        }
        let position = before.iter().rev().take_while(|&&level| level != 0).count();
        Err(self.error(row, format!("value {position}: the value is missing")))
    }

    fn error(&self, row: usize, cause: impl std::fmt::Display) -> Error {
        self.origin.error(format!("row {}, column {}: {cause}", self.first_row + row, self.label))
    }
}

/// A big-endian two's complement integer of up to 16 bytes.
fn unscaled_decimal(bytes: &[u8]) -> Option<i128> {
    let mut wide = [if *bytes.first()? < 0x80 { 0 } else { 0xff }; 16];
    wide[16usize.checked_sub(bytes.len())?..].copy_from_slice(bytes);
    Some(i128::from_be_bytes(wide))
}

fn uuid(bytes: &[u8]) -> String {
    let digits = bytes.iter().enumerate().map(|(index, byte)| match index {
        4 | 6 | 8 | 10 => format!("-{byte:02x}"),
        _ => format!("{byte:02x}"),
    });
    digits.collect()
}
