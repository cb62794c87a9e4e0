//! Typed columns as binary codes.

use std::iter::repeat_n;

use super::cells::Flaw;
use super::inspect::first_cells;
use super::{Cells, Meaning, Table, Values};
use crate::Result;
use crate::columns::{Code, Column, Form, Kind, Schema, hex_digits};
use crate::io::text::number;

/// The cells that are looked at: of numbers and texts, and of lists and bytes, which may be large.
const SMALL_ROWS: usize = 1000;
const LARGE_ROWS: usize = 32;
/// Bytes that are all hexadecimal digits are text, if a cell has at least this number.
const TEXT_BYTES: usize = 8;

/// Gives each column its form as a code, if it has one. Other codes may have the `wanted` bytes.
pub(super) fn look(
    table: &mut dyn Table,
    columns: &mut [Column],
    wanted: Option<usize>,
) -> Result<()> {
    for column in columns {
        let rows = match column.kind {
            _ if column.looks.declared == Some(Code::Flags) => LARGE_ROWS,
            Kind::Vector | Kind::Bytes => LARGE_ROWS,
            Kind::Text | Kind::Number | Kind::Integer { .. } => SMALL_ROWS,
            _ => continue,
        };
        let cells = first_cells(table, column.position, rows)?;
        column.set_code(cells.and_then(|cells| form(&cells, column, wanted)));
    }
    Ok(())
}

fn form(cells: &Cells, column: &Column, wanted: Option<usize>) -> Option<Form> {
    let length = cells.lengths.iter().copied().find(|&length| length > 0)?;
    let floats =
        |all_whole: bool| Some(Form { unlikely: !all_whole, ..Form::new(Code::Bytes, length) });
    match (&cells.values, cells.meaning) {
        (Values::F32(values), _) => floats(values.iter().all(|value| value.fract() == 0.0)),
        (Values::F64(values), _) => floats(values.iter().all(|value| value.fract() == 0.0)),
        (Values::Integers(_), Meaning::Decimal { scale }) if scale != 0 => floats(false),
        (Values::Integers(values), _) => {
            let declared = column.looks.declared;
            let code = declared.unwrap_or_else(|| Code::of_integers(values.iter().copied()));
            let may_be_word = !cells.is_list && declared.is_none();
            Some(Form { may_be_word, ..Form::new(code, length) })
        }
        (Values::Bytes(_), Meaning::Uuid) => None,
        (Values::Bytes(_), meaning) => {
            let filled = Vec::from_iter(cells.bytes().into_iter().filter(|at| !at.is_empty()));
            let texts = Vec::from_iter(filled.iter().map(|cell| String::from_utf8_lossy(cell)));
            let is_text = |text: &str| text.len() >= TEXT_BYTES && hex_digits(text).is_some();
            if meaning != Meaning::Bytes || texts.iter().all(|text| is_text(text)) {
                return Form::of_texts(&texts, false, wanted);
            }
            let alike = filled.iter().filter(|cell| cell.len() == filled[0].len()).count();
            let unlikely = 2 * alike < filled.len();
            Some(Form { unlikely, ..Form::new(Code::Binary, filled[0].len()) })
        }
    }
}

/// Appends the codes, of this number of `bytes`, that the `cells` of their columns make together. A code
/// that may be missing comes as NaN. A flaw comes with its column.
pub(super) fn append(
    cells: &[Cells],
    (Schema { roles, .. }, code, bytes): (&Schema, Code, usize),
    out: &mut Vec<f32>,
) -> Result<(), (usize, Flaw)> {
    let (share, mut starts) = (bytes / cells.len(), vec![0; cells.len()]);
    for row in 0..cells[0].lengths.len() {
        for ((cells, next), &column) in cells.iter().zip(&mut starts).zip(&roles.values) {
            let (own, before) = (*next..*next + cells.lengths[row], out.len());
            *next = own.end;
            let is_blank = |cell: &[u8]| {
                cell.is_empty()
                    || code != Code::Binary
                        && str::from_utf8(cell).is_ok_and(number::is_missing_vector)
            };
            let is_missing = match &cells.values {
                _ if own.is_empty() => true,
                Values::Bytes(values) => is_blank(values[own.start].data()),
                Values::F32(values) => values[own.clone()].iter().all(|value| value.is_nan()),
                Values::F64(values) => values[own.clone()].iter().all(|value| value.is_nan()),
                Values::Integers(_) => false,
            };
            match cells.hole {
                Some((at, position)) if at == row => {
                    Err(format!("value {position}: the value is missing"))
                }
                _ if is_missing && roles.skip_missing => {
                    out.extend(repeat_n(f32::NAN, share));
                    Ok(())
                }
                _ if is_missing => Err("the code is missing or empty (see `allow_missing`)".into()),
                _ => append_cell(cells, own, (code, roles.packed), out),
            }
            .and_then(|()| code.check_length(out.len() - before, share))
            .map_err(|cause| (column, (row, cause)))?;
        }
    }
    Ok(())
}

fn append_cell(
    cells: &Cells,
    own: std::ops::Range<usize>,
    (code, packed): (Code, bool),
    out: &mut Vec<f32>,
) -> Result<(), String> {
    let refuse = |position: usize, value: &dyn std::fmt::Display, rule: &str| match cells.is_list {
        true => format!("value {position}: found {value}, but {rule}"),
        false => format!("found {value}, but {rule}"),
    };
    for (position, at) in own.enumerate() {
        let mut float = |value: f64| {
            code.push_float(value, out)
                .map_err(|rule| refuse(position, &format!("{value:?}"), rule))
        };
        match (&cells.values, cells.meaning) {
            (Values::F32(values), _) => float(values[at].into())?,
            (Values::F64(values), _) => float(values[at])?,
            (Values::Integers(values), Meaning::Decimal { scale }) if scale != 0 => {
                float(values[at] as f64 / 10f64.powi(scale))?;
            }
            (Values::Integers(values), _) => {
                let value = values[at];
                code.push(position, value, out).map_err(|rule| refuse(position, &value, rule))?;
            }
            (Values::Bytes(values), Meaning::Bytes) if code == Code::Binary => {
                out.extend(values[at].data().iter().map(|&byte| f32::from(byte)));
            }
            (Values::Bytes(values), _) => {
                code.parse(String::from_utf8_lossy(values[at].data()).trim(), packed, out)?;
            }
        }
    }
    Ok(())
}
