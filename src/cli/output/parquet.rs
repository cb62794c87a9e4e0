//! Parquet, a row group at a time.

use std::io;
use std::sync::Arc;

use parquet::basic::{Compression, LogicalType, Repetition, Type as Physical};
use parquet::data_type::{BoolType, ByteArray, ByteArrayType, FloatType, Int64Type};
use parquet::errors::ParquetError;
use parquet::file::properties::WriterProperties;
use parquet::schema::types::Type;

use super::Target;
use super::{Cell, Kind};
use crate::io::parquet::writer::{FileWriter, to_io};

/// A row group is written once its buffered values take about this much memory. Reasoned.
const GROUP_BYTES: usize = 16 << 20;

pub struct ParquetWriter {
    file: FileWriter<Target>,
    columns: Vec<Values>,
    buffered_bytes: usize,
}

/// A column's buffered values. Only the field of its kind is used.
struct Values {
    kind: Kind,
    integers: Vec<i64>,
    floats: Vec<f32>,
    flags: Vec<bool>,
    texts: Vec<ByteArray>,
    /// 1 for a value and 0 for a null.
    levels: Vec<i16>,
}

impl ParquetWriter {
    pub fn new(target: Target, columns: &[(&str, Kind)]) -> io::Result<Self> {
        let mut properties = WriterProperties::builder()
            .set_compression(Compression::SNAPPY)
            .set_dictionary_enabled(false);
        for &(name, _) in columns.iter().filter(|&&(_, kind)| kind == Kind::Text) {
            properties = properties.set_column_dictionary_enabled(name.into(), true);
        }
        let file = schema(columns)
            .and_then(|schema| FileWriter::new(target, Arc::new(schema), properties.build()))
            .map_err(to_io)?;
        let columns = columns.iter().map(|&(_, kind)| Values {
            kind,
            integers: Vec::new(),
            floats: Vec::new(),
            flags: Vec::new(),
            texts: Vec::new(),
            levels: Vec::new(),
        });
        Ok(Self { file, columns: columns.collect(), buffered_bytes: 0 })
    }

    pub fn write_row(&mut self, row: &[Cell]) -> io::Result<()> {
        for (column, &cell) in self.columns.iter_mut().zip(row) {
            column.levels.push((cell != Cell::Null).into());
            match cell {
                Cell::Null => {}
                Cell::U64(value) => column.integers.push(value.cast_signed()),
                Cell::F32(value) => column.floats.push(value),
                Cell::Bool(value) => column.flags.push(value),
                Cell::Text(text) => {
                    self.buffered_bytes += size_of::<ByteArray>() + text.len();
                    column.texts.push(text.into());
                }
            }
        }
        self.buffered_bytes += size_of::<u64>() * row.len();
        if self.buffered_bytes >= GROUP_BYTES {
            self.write_group().map_err(to_io)?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<Target> {
        if self.buffered_bytes > 0 {
            self.write_group().map_err(to_io)?;
        }
        self.file.finish(None).map_err(to_io)
    }

    fn write_group(&mut self) -> Result<(), ParquetError> {
        let mut group = self.file.next_group()?;
        for values in &mut self.columns {
            let levels = is_optional(values.kind).then_some(&values.levels[..]);
            group.column(|column| {
                match values.kind {
                    Kind::U64 | Kind::OptionalU64 => {
                        column.typed::<Int64Type>().write_batch(&values.integers, levels, None)
                    }
                    Kind::F32 | Kind::OptionalF32 => {
                        column.typed::<FloatType>().write_batch(&values.floats, levels, None)
                    }
                    Kind::Bool => column.typed::<BoolType>().write_batch(&values.flags, None, None),
                    Kind::Text => {
                        column.typed::<ByteArrayType>().write_batch(&values.texts, None, None)
                    }
                }
                .map(drop)
            })??;
            values.integers.clear();
            values.floats.clear();
            values.flags.clear();
            values.texts.clear();
            values.levels.clear();
        }
        self.buffered_bytes = 0;
        group.close()
    }
}

fn is_optional(kind: Kind) -> bool {
    matches!(kind, Kind::OptionalU64 | Kind::OptionalF32)
}

fn schema(columns: &[(&str, Kind)]) -> Result<Type, ParquetError> {
    let fields = columns.iter().map(|&(name, kind)| {
        let (physical, logical) = match kind {
            Kind::U64 | Kind::OptionalU64 => {
                (Physical::INT64, Some(LogicalType::integer(64, false)))
            }
            Kind::F32 | Kind::OptionalF32 => (Physical::FLOAT, None),
            Kind::Bool => (Physical::BOOLEAN, None),
            Kind::Text => (Physical::BYTE_ARRAY, Some(LogicalType::String)),
        };
        let field = Type::primitive_type_builder(name, physical).with_logical_type(logical);
        let repetition =
            if is_optional(kind) { Repetition::OPTIONAL } else { Repetition::REQUIRED };
        field.with_repetition(repetition).build().map(Arc::new)
    });
    Type::group_type_builder("schema").with_fields(fields.collect::<Result<_, _>>()?).build()
}
