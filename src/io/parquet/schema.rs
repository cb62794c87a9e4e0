//! What the columns of a Parquet schema hold.

use parquet::basic::{ConvertedType, LogicalType, Type};
use parquet::schema::types::{ColumnDescriptor, SchemaDescriptor};

use crate::io::columns::{Column, Kind};

/// How to understand a column's physical values.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Meaning {
    Float,
    Half,
    Signed,
    Unsigned,
    Decimal { scale: i32 },
    Text,
    Uuid,
    Other,
}

pub(super) fn meaning(column: &ColumnDescriptor) -> Meaning {
    use ConvertedType as C;
    match (column.physical_type(), column.converted_type(), column.logical_type_ref()) {
        (Type::FLOAT | Type::DOUBLE, ..) => Meaning::Float,
        (_, _, Some(LogicalType::Float16)) => Meaning::Half,
        (_, _, Some(LogicalType::Uuid)) => Meaning::Uuid,
        (_, C::DECIMAL, _) => Meaning::Decimal { scale: column.type_scale() },
        (_, C::UINT_8 | C::UINT_16 | C::UINT_32 | C::UINT_64, _) => Meaning::Unsigned,
        (_, C::INT_8 | C::INT_16 | C::INT_32 | C::INT_64, _)
        | (Type::INT32 | Type::INT64, C::NONE, None) => Meaning::Signed,
        (Type::BYTE_ARRAY, C::UTF8 | C::ENUM | C::JSON, _) => Meaning::Text,
        _ => Meaning::Other,
    }
}

pub(super) fn columns(schema: &SchemaDescriptor) -> Vec<Column> {
    let column = |(position, leaf): (usize, &ColumnDescriptor)| {
        let kind = match (meaning(leaf), leaf.max_rep_level()) {
            (Meaning::Text | Meaning::Uuid, 0) => Kind::Text,
            (Meaning::Text | Meaning::Uuid | Meaning::Other, _) | (_, 2..) => Kind::Other,
            (_, 1) => Kind::Vector,
            (Meaning::Signed | Meaning::Unsigned | Meaning::Decimal { scale: 0 }, _) => {
                // The values are not sampled, so any column wide enough for ids may hold them.
                let narrow = [ConvertedType::INT_8, ConvertedType::UINT_8];
                Kind::Integer {
                    distinct: !narrow.contains(&leaf.converted_type()),
                    counting: false,
                }
            }
            _ => Kind::Number,
        };
        Column { position, name: Some(name(leaf)), kind }
    };
    schema.columns().iter().map(|leaf| &**leaf).enumerate().map(column).collect()
}

/// The dotted path of a column, without the levels that only spell out a list.
fn name(leaf: &ColumnDescriptor) -> String {
    let mut parts = leaf.path().parts();
    for _ in 0..leaf.max_rep_level() {
        parts = match parts {
            [outer @ .., list, _] if !outer.is_empty() && (list == "list" || list == "bag") => {
                outer
            }
            [outer @ .., array] if !outer.is_empty() && array == "array" => outer,
            _ => parts,
        };
    }
    parts.join(".")
}
