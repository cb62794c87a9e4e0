//! Turns each form of binary code into bytes.

use super::text::number;
use crate::columns::hex::is_padded;
use crate::columns::{Code, excerpt, flag, hex_digits};

pub(super) const PACKED_BITS: &str = "packed bits are whole numbers from 0 to 255";

impl Code {
    /// Appends the integer at `position` in its code.
    #[inline]
    pub fn push(
        self,
        position: usize,
        value: i128,
        out: &mut Vec<f32>,
    ) -> Result<(), &'static str> {
        match self {
            Self::Bytes if (0..256).contains(&value) => out.push(value as f32),
            Self::Signed if (-128..128).contains(&value) => out.push((value as u8).into()),
            Self::Words if (-(1 << 63)..1 << 64).contains(&value) => {
                out.extend((value as u64).to_be_bytes().map(f32::from));
            }
            Self::Flags if (0..2).contains(&value) => {
                let bit = f32::from((value as u8) << (7 - position % 8));
                match out.last_mut() {
                    Some(byte) if !position.is_multiple_of(8) => *byte += bit,
                    _ => out.push(bit),
                }
            }
            _ => return Err(self.rule()),
        }
        Ok(())
    }

    /// Appends a float, which can only be a byte: it may have lost the low bits of a word.
    pub fn push_float(self, value: f64, out: &mut Vec<f32>) -> Result<(), &'static str> {
        match self {
            Self::Bytes | Self::Signed if value.fract() == 0.0 => self.push(0, value as i128, out),
            _ => Err(self.rule()),
        }
    }

    /// What a value must be, for an error.
    pub fn rule(self) -> &'static str {
        match self {
            Self::Bytes => PACKED_BITS,
            Self::Signed => "the first codes are signed bytes, whole numbers from -128 to 127",
            Self::Words => "the codes are read as decimal integers of 64 bits",
            Self::Flags => "the first codes are booleans",
            Self::Hex | Self::FilledHex(_) => "the first codes are hexadecimal text",
            Self::Binary => "the first codes are binary",
        }
    }

    /// Appends a cell of text, which is one value unless it is `packed`.
    pub fn parse(self, cell: &str, packed: bool, out: &mut Vec<f32>) -> Result<(), String> {
        if number::is_missing(cell) {
            return Err(format!("the {} is missing", if packed { "code" } else { "value" }));
        }
        match self {
            Self::Hex => parse_hex(cell, None, out),
            Self::FilledHex(bytes) => parse_hex(cell, Some(bytes), out),
            _ if !packed => self.parse_item(0, cell, out),
            _ => number::items(cell).0.enumerate().try_for_each(|(at, item)| {
                self.parse_item(at, item, out).map_err(|cause| format!("value {at}: {cause}"))
            }),
        }
    }

    fn parse_item(self, position: usize, item: &str, out: &mut Vec<f32>) -> Result<(), String> {
        match if self == Self::Flags { flag(item) } else { item.parse().ok() } {
            Some(value) => self.push(position, value, out),
            None => self.push_float(number::parse_loosely(item).map_or(f64::NAN, |at| at.1), out),
        }
        .map_err(|rule| format!("found {}, but {rule}", excerpt(item)))
    }

    /// Refuses a code of `found` bytes, unless the first has as many.
    pub fn check_length(self, found: usize, expected: usize) -> Result<(), String> {
        if found == expected {
            return Ok(());
        }
        let remedy = if matches!(self, Self::Hex | Self::FilledHex(_)) {
            "; write any leading zeros"
        } else {
            ""
        };
        Err(format!("the code has {found} bytes, but the first has {expected}{remedy}"))
    }
}

/// Zeros in front make it this number of bytes, if it is to be `filled` and has none of its own.
fn parse_hex(cell: &str, filled: Option<usize>, out: &mut Vec<f32>) -> Result<(), String> {
    let digits = hex_digits(cell).ok_or_else(|| format!("{} is not hexadecimal", excerpt(cell)))?;
    let (odd, pairs) = digits.as_bytes().as_rchunks::<2>();
    if filled.is_none() && !odd.is_empty() {
        let cell = excerpt(cell);
        return Err(format!("{cell} has an odd number of digits; write any leading zeros"));
    }
    let bytes = filled.filter(|_| !is_padded(digits)).unwrap_or(0);
    out.extend(std::iter::repeat_n(0.0, bytes.saturating_sub(odd.len() + pairs.len())));
    let value = |digit: u8| (digit & 15) + 9 * (digit >> 6);
    out.extend(odd.iter().map(|&low| f32::from(value(low))));
    out.extend(pairs.iter().map(|&[high, low]| f32::from(16 * value(high) + value(low))));
    Ok(())
}
