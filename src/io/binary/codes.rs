//! Arrays as binary codes.

use super::element::Element;
use crate::Result;
use crate::columns::Code;
use crate::io::ReadOptions;
use crate::io::source::Source;

/// The first values of an array, in bytes, show what its signed 64-bit integers are.
const SAMPLE_BYTES: usize = 1 << 19;

/// The form of the values at the start of `source`, if their type leaves it open.
fn by_values(element: Element, source: &mut Source) -> Result<Code> {
    let bytes = source.peek(SAMPLE_BYTES)?;
    let count = bytes.len() / element.size();
    Ok(Code::of_integers((0..count).filter_map(|at| element.integer(bytes, at))))
}

/// Whether an array of one axis and this `length` has a code in each value, and is not one code.
pub(super) fn is_column(
    element: Element,
    source: &mut Source,
    length: u64,
    options: &ReadOptions,
) -> Result<bool> {
    if !options.bits || element.code().is_some() {
        return Ok(options.bits && element.code() == Some(Code::Words));
    }
    let follows_words = options.agreed.as_ref().is_some_and(|agreed| agreed.dimensions == 8);
    let bytes = source.peek(SAMPLE_BYTES)?;
    let is_byte = |at: usize| element.integer(bytes, at).is_some_and(|value| value >> 8 == 0);
    let count = (bytes.len() / element.size()) as u64;
    Ok(follows_words || length == 1 || length > count || !(0..length as usize).all(is_byte))
}

/// The form of an array whose rows have this number of `columns`. One that is `flat` has one axis.
pub(super) fn form(
    (element, columns, flat): (Element, usize, bool),
    source: &mut Source,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Code> {
    if let Some(code) = element.code() {
        return Ok(code);
    }
    let agreed = options.agreed.as_ref().map(|agreed| agreed.dimensions);
    let code = match columns == 1 || agreed == Some(Code::Words.bytes(columns)) {
        true => Code::Words,
        false => by_values(element, source)?,
    };
    if code != Code::Words {
        let what = if flat { "the bytes of one code" } else { "bytes" };
        notes.push(format!(
            "its int64 values are small, and are read as {what}; save words of 64 bits as uint64"
        ));
    }
    Ok(code)
}

/// Appends one row. Its flaw is a column, and what the value there should be.
pub(super) fn append(
    (element, code): (Element, Code),
    row: &[u8],
    out: &mut Vec<f32>,
) -> Result<(), (usize, &'static str)> {
    if element.size() == 1 && code != Code::Flags {
        out.extend(row.iter().map(|&byte| f32::from(byte)));
        return Ok(());
    }
    (0..row.len() / element.size()).try_for_each(|at| {
        match element.integer(row, at) {
            Some(value) => code.push(at, value, out),
            None => code.push_float(element.get(row, at), out),
        }
        .map_err(|rule| (at, rule))
    })
}
