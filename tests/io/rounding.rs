//! What rounding to f32 takes off the values.

use parquet::basic::Compression::UNCOMPRESSED;
use parquet::data_type::{DoubleType, FloatType, Int64Type};

use crate::files::{column, f32_bytes, npy, parquet};
use crate::{options, read, read_with};

#[test]
fn every_kind_of_format_gives_its_errors() {
    let given = [0.5, 16_777_217.0, 1_700_000_020.5, 1.0, -16_777_219.0, 0.25];
    let columns = "required float x; required int64 y; required double z;";
    let columns = parquet(columns, UNCOMPRESSED, 1, |group| {
        column::<FloatType>(group, &[0.5, 1.0], [&[], &[]]);
        column::<Int64Type>(group, &[16_777_217, -16_777_219], [&[], &[]]);
        column::<DoubleType>(group, &[1_700_000_020.5, 0.25], [&[], &[]]);
    });
    let errors = |file| read_with(file, &options().rounding_errors()).batch.rounding_errors;
    for file in [
        npy("<f8", false, "(2, 3)", given.map(f64::to_le_bytes).as_flattened()),
        "0.5,16777217,1700000020.5\n1,-16777219,0.25\n".into(),
        "[0.5,16777217,1700000020.5]\n[1,-16777219,0.25]\n".into(),
        "2 3\na 0.5 16777217 1700000020.5\nb 1 -16777219 0.25\n".into(),
        columns,
    ] {
        assert_eq!(read(&file).batch.rounding_errors, None);
        assert_eq!(errors(file).unwrap(), [0.0, 1.0, 20.5, 0.0, 1.0, 0.0]);
    }
    assert_eq!(errors(npy("<f4", false, "(1, 1)", &f32_bytes(&[0.1]))), Some(Vec::new()));
}

#[test]
fn errors_keep_their_places_beside_missing_rows() {
    let options = options().rounding_errors().allow_missing();
    let doubles = [f64::NAN, 16_777_217.0, f64::NAN].map(f64::to_le_bytes);
    let lines = "{\"v\": null}\n{\"v\": [16777217]}\n{\"v\": null}\n";
    for file in [npy("<f8", false, "(3, 1)", doubles.as_flattened()), lines.into()] {
        assert_eq!(read_with(file, &options).batch.rounding_errors.unwrap(), [0.0, 1.0, 0.0]);
    }
}

#[test]
fn text_is_rounded_only_once() {
    // As f64, both lie halfway between two f32 values.
    let cells = ["1.00000005960464477539062500001", "7.006492321624085354618647917e-46"];
    read(cells.join(",")).assert(2, &[1f32.next_up(), 0f32.next_up()], &[]);
}
