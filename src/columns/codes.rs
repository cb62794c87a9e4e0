//! Finds the columns that hold the codes, and says how they are read.

use super::column::{Column, Kind, labels, those};
use super::form::{Code, Form};
use super::series::longest_series;

/// Shorter hexadecimal text beside numbers is a name, and this many bytes of numbers are a code
/// whatever stands beside them.
const SHORT_BYTES: usize = 4;
const LONG_BYTES: usize = 8;

fn form(column: &Column) -> Option<Form> {
    column.looks.code.filter(|form| !form.unlikely)
}

/// The columns of the codes among the `free` ones. None leaves the choice to the rules for vectors.
pub(super) fn choose<'a>(free: &[&'a Column]) -> Result<Option<Vec<&'a Column>>, String> {
    let free = those(free, |at| {
        form(at).is_some() && !at.is_row_index() && !at.is_named_like_ids() && !at.is_other_list()
    });
    let is = |column: &Column, code| form(column).is_some_and(|form| form.code == code);
    let bytes = |column: &Column| form(column).map_or(0, Form::bytes);
    let words = those(&free, |column| column.kind != Kind::Vector && is(column, Code::Words));
    let small = those(&free, |column| column.kind.is_scalar() && !is(column, Code::Words));
    let lists = those(&free, |column| column.kind == Kind::Vector);
    let mut cells = those(&free, |column| is(column, Code::Hex) || is(column, Code::Binary));
    if cells.iter().any(|column| bytes(column) >= SHORT_BYTES) {
        cells.retain(|column| bytes(column) >= SHORT_BYTES);
    } else if cells.len() == 1 && small.len() + lists.len() + words.len() > 0 {
        cells.clear();
    }
    if let [only] = lists[..]
        && (only.is_named_like_vectors() || bytes(only) >= LONG_BYTES)
    {
        return Ok(Some(lists));
    }
    let has_series = lists.is_empty() && longest_series(&small) >= LONG_BYTES;
    if cells.len() + words.len() == 0 || has_series && cells.len() < 2 {
        return Ok(None);
    }
    let mut rivals = [&lists[..], &cells, &words].concat();
    if rivals.len() == words.len() {
        // A small number under the same name as a word may be a word too.
        let counts = |at: &Column| matches!(at.kind, Kind::Integer { counting: true, .. });
        let stem = |at: &Column| at.heading().replace(|c: char| c.is_ascii_digit(), "");
        let is_sibling = |at: &Column| stem(at) == stem(words[0]);
        rivals.extend(those(&small, |at| !counts(at) && is_sibling(at)));
        if longest_series(&words) == rivals.len() {
            return Ok(Some(words));
        }
    }
    rivals.sort_by_key(|column| column.position);
    match rivals[..] {
        [_] => Ok(Some(rivals)),
        _ => Err(format!(
            "columns {} may each hold the codes; pick one with `column`",
            labels(rivals)
        )),
    }
}

/// How the chosen `columns` are read, and the bytes of a code.
pub(super) fn settle(
    columns: &[&Column],
    notes: &mut Vec<String>,
) -> Result<(Code, usize), String> {
    let form = |column: &&Column| {
        let label = column.label();
        column.looks.code.ok_or_else(|| {
            format!("column {label} holds no codes: hexadecimal text, integers, booleans or bytes")
        })
    };
    let forms = columns.iter().map(form).collect::<Result<Vec<_>, _>>()?;
    let code = match forms[..] {
        [only] if only.may_be_word => Code::Words,
        [only] if only.is_filled => Code::FilledHex(only.values),
        [only] => only.code,
        _ if forms.iter().all(|form| form.code == Code::Words) => Code::Words,
        _ if forms.iter().any(|form| form.code == Code::Signed) => Code::Signed,
        _ => Code::Bytes,
    };
    let values = forms.iter().map(|form| form.values).sum();
    let how = match (code, forms[0].only_digits) {
        (Code::FilledHex(bytes), _) if forms[0].lacks_zeros => {
            format!("hexadecimal, with zeros in front to make {} digits", 2 * bytes)
        }
        (Code::Hex | Code::FilledHex(_), true) => {
            "hexadecimal, although it starts with digits alone".into()
        }
        (Code::Hex | Code::FilledHex(_), false) => "hexadecimal".into(),
        (Code::Words, true) => "decimal integers of 64 bits; if it is hexadecimal, write 0x".into(),
        (Code::Words, false) => format!("integers of 64 bits, {values} to a code"),
        (Code::Signed, _) => "signed bytes, bit for bit".into(),
        (Code::Bytes | Code::Flags | Code::Binary, _) => String::new(),
    };
    if !how.is_empty() {
        let (plural, verb) = if columns.len() > 1 { ("s", "are") } else { ("", "is") };
        notes.push(format!(
            "column{plural} {} {verb} read as {how}",
            labels(columns.iter().copied())
        ));
    }
    Ok((code, code.bytes(values)))
}
