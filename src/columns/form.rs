//! Tells from the first values of a column or an array which form of code they are.

use super::hex::{filled_bytes, hex_digits};
use super::printed;

/// An integer of this size is a word, and not a byte gone wrong.
const WIDE: u128 = 1 << 32;
/// The digits of a word in hexadecimal, and the most in decimal.
const HEX_WORD: usize = 16;
const DECIMAL_WORD: usize = 20;

/// What the values of a column or an array stand for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Code {
    /// Numbers from 0 to 255.
    Bytes,
    /// Numbers from -128 to 127, in two's complement.
    Signed,
    /// Integers of 64 bits, signed or not, with the most significant byte first.
    Words,
    /// Booleans, eight to a byte, with the first as its most significant bit.
    Flags,
    Hex,
    /// Hexadecimal that zeros in front fill to this number of bytes. Its [`Form`] says `Hex`.
    FilledHex(usize),
    /// The bytes of a binary column.
    Binary,
}

/// How a column would be read as codes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Form {
    pub code: Code,
    /// The values in its first cell, or the bytes where those are hexadecimal or binary.
    pub values: usize,
    /// Whether each cell is an integer that may have 64 bits, however small the first ones are.
    pub may_be_word: bool,
    /// Whether it is text of digits alone, which could be decimal or hexadecimal.
    pub only_digits: bool,
    /// Whether it is hexadecimal that may lack leading zeros, and whether some of it does.
    pub is_filled: bool,
    pub lacks_zeros: bool,
    /// Whether it is most likely something else, such as fractions or images.
    pub unlikely: bool,
}

fn is_decimal(cell: &str) -> bool {
    cell.bytes().all(|byte| byte.is_ascii_digit())
}

fn items(cell: &str) -> impl Iterator<Item = &str> {
    printed::items(cell).0
}

pub(crate) fn flag(item: &str) -> Option<i128> {
    ["false", "true"].into_iter().zip(0..).find(|at| at.0.eq_ignore_ascii_case(item)).map(|at| at.1)
}

impl Code {
    /// The bytes that this number of values makes.
    pub fn bytes(self, values: usize) -> usize {
        match self {
            Self::Words => 8 * values,
            Self::Flags => values.div_ceil(8),
            _ => values,
        }
    }

    /// The form of integers whose type does not tell.
    pub fn of_integers(values: impl IntoIterator<Item = i128>) -> Self {
        let (least, most) =
            values.into_iter().fold((0, 0), |(least, most), at| (at.min(least), at.max(most)));
        match least {
            _ if least.unsigned_abs().max(most.unsigned_abs()) >= WIDE => Self::Words,
            // Signs of -1 and 1 are no packed bits.
            -128..-1 if most < 128 => Self::Signed,
            _ => Self::Bytes,
        }
    }
}

impl Form {
    pub fn new(code: Code, values: usize) -> Self {
        Self {
            code,
            values,
            may_be_word: false,
            only_digits: false,
            is_filled: false,
            lacks_zeros: false,
            unlikely: false,
        }
    }

    pub fn bytes(self) -> usize {
        self.code.bytes(self.values)
    }

    /// Judges by most cells, so that a bad code is reported and its column is not passed over.
    /// JSON's numbers are `decimal` whatever they look like. Other codes may have shown how many
    /// bytes are `wanted`.
    pub fn of_texts(
        cells: &[impl AsRef<str>],
        decimal: bool,
        wanted: Option<usize>,
    ) -> Option<Self> {
        let cells = cells.iter().map(|cell| cell.as_ref().trim());
        let cells = Vec::from_iter(cells.filter(|cell| !printed::is_missing_vector(cell)));
        let most = |count: usize| count > 0 && 2 * count >= cells.len();
        let hex = Vec::from_iter(cells.iter().copied().filter(|at| hex_digits(at).is_some()));
        let lettered = hex.iter().filter(|cell| !is_decimal(cell)).count();
        let only_digits = lettered == 0;
        let is_signed = cells.iter().any(|cell| cell.parse::<i64>().is_ok_and(|at| at < 0));
        // A stray letter among numbers of several lengths is a bad number.
        let has_letters = most(lettered) || !only_digits && have_one_even_length(&hex);
        if !decimal && most(hex.len()) && (has_letters || !is_signed && are_padded(&hex)) {
            let filled = filled_bytes(&hex, wanted).or_else(|| filled_bytes(&hex, None));
            let bytes = filled.unwrap_or(hex_digits(hex[0])?.len().div_ceil(2));
            let is_short = |cell: &&str| hex_digits(cell).is_some_and(|at| at.len() < 2 * bytes);
            let (is_filled, lacks_zeros) =
                (filled.is_some(), filled.is_some() && hex.iter().any(is_short));
            return Some(Self {
                only_digits,
                is_filled,
                lacks_zeros,
                ..Self::new(Code::Hex, bytes)
            });
        }
        let is_flags =
            |cell: &&str| cell.starts_with('[') && items(cell).all(|at| flag(at).is_some());
        if let Some(first) = cells.iter().copied().find(is_flags) {
            return Some(Self::new(Code::Flags, items(first).count()));
        }
        let is_number = |cell: &&str| printed::parse_loosely(cell).is_some();
        let lists = Vec::from_iter(cells.iter().copied().filter(|cell| printed::is_vector(cell)));
        let (values, length) = match lists[..] {
            [first, ..] if most(lists.len()) => {
                (Vec::from_iter(lists.iter().flat_map(|cell| items(cell))), items(first).count())
            }
            _ => (Vec::from_iter(cells.iter().copied().filter(is_number)), 1),
        };
        let integers = Vec::from_iter(values.iter().filter_map(|item| item.parse::<i128>().ok()));
        let floats = || values.iter().filter_map(|item| Some(printed::parse_loosely(item)?.1));
        let code = match Code::of_integers(integers.iter().copied()) {
            Code::Bytes if Code::of_integers(floats().map(|at| at as i128)) == Code::Signed => {
                Code::Signed
            }
            code => code,
        };
        let may_be_word = lists.is_empty() && most(integers.len());
        most(values.len()).then(|| Self {
            may_be_word,
            only_digits: may_be_word && !decimal && !is_signed && have_one_even_length(&hex),
            unlikely: floats().any(|value| value.fract() != 0.0),
            ..Self::new(code, length)
        })
    }
}

fn have_one_even_length(cells: &[&str]) -> bool {
    cells.iter().all(|cell| cell.len() == cells[0].len() && cell.len().is_multiple_of(2))
}

/// Whether cells that look like numbers have the fixed width of hexadecimal codes.
fn are_padded(cells: &[&str]) -> bool {
    let length = cells[0].len();
    let has_zero = |cell: &&str| {
        let length = cell.len();
        cell.starts_with('0') && length > 2 && length != DECIMAL_WORD && length.is_multiple_of(2)
    };
    let too_large =
        cells.iter().all(|cell| cell.len() > DECIMAL_WORD || cell.parse::<u64>().is_err());
    cells.iter().any(has_zero) || have_one_even_length(cells) && (length == HEX_WORD || too_large)
}
