//! Some consecutive rows of one column, as vectors, names or texts.

use std::fmt::Display;
use std::iter::repeat_n;

use parquet::data_type::ByteArray;

use crate::columns::{Cell, MISSING_NAME, floats};
use crate::io::batch::Sink;
use crate::io::encoded;
use crate::io::origin::{NOT_FINITE, TOO_LARGE};
use crate::io::text::number;

/// How to understand a column's physical values.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::io) enum Meaning {
    Float,
    Half,
    Signed,
    Unsigned,
    Decimal {
        scale: i32,
    },
    Text,
    Uuid,
    Bytes,
    /// The type of a column that has only nulls.
    Null,
    Other,
}

pub(in crate::io) enum Values {
    F32(Vec<f32>),
    F64(Vec<f64>),
    Integers(Vec<i128>),
    Bytes(Vec<ByteArray>),
}

pub(in crate::io) struct Cells {
    /// The values that are not null.
    pub values: Values,
    pub meaning: Meaning,
    pub is_list: bool,
    /// How many of them each row has.
    pub lengths: Vec<usize>,
    /// The row and the position of the first null in a list that has values too.
    pub hole: Option<(usize, usize)>,
    /// The first row that has more than one innermost list.
    pub several: Option<usize>,
    /// In a column of chats, the rows. It then has no `values`.
    pub chats: Vec<Cell>,
}

/// What is wrong, and in which of the rows.
pub(in crate::io) type Flaw = (usize, String);

fn flaw<T>(row: usize, cause: impl Display) -> Result<T, Flaw> {
    Err((row, cause.to_string()))
}

impl Cells {
    /// One value for each of the `rows`.
    pub(in crate::io) fn plain(values: Values, meaning: Meaning, rows: usize) -> Self {
        let (lengths, chats) = (vec![1; rows], Vec::new());
        Self { values, meaning, is_list: false, lengths, hole: None, several: None, chats }
    }

    pub(in crate::io) fn of_chats(chats: Vec<Cell>) -> Self {
        let rows = chats.len();
        Self { chats, ..Self::plain(Values::Bytes(Vec::new()), Meaning::Other, rows) }
    }

    /// The value at this place, if there is one.
    pub(in crate::io) fn value(&self, at: usize) -> Option<Cell> {
        Some(match (&self.values, self.meaning) {
            (Values::F32(values), _) => Cell::Number(values.get(at)?.to_string()),
            (Values::F64(values), _) => Cell::Number(values.get(at)?.to_string()),
            (Values::Integers(values), Meaning::Decimal { scale: scale @ 1.. }) => {
                Cell::Number(decimal(*values.get(at)?, scale as usize))
            }
            (Values::Integers(values), _) => Cell::Number(values.get(at)?.to_string()),
            (Values::Bytes(values), Meaning::Uuid) => Cell::Text(uuid(values.get(at)?.data())),
            (Values::Bytes(values), _) => Cell::of_bytes(values.get(at)?.data()),
        })
    }

    /// Each row's only value.
    fn values(&self) -> impl Iterator<Item = Cell> {
        self.places().map(|at| at.and_then(|at| self.value(at)).unwrap_or_default())
    }

    /// The rows of a column of texts or chats.
    pub(super) fn take_texts(&mut self) -> Vec<Cell> {
        if self.chats.is_empty() {
            self.values().collect()
        } else {
            std::mem::take(&mut self.chats)
        }
    }

    /// Each row's only value, by its place among the values.
    pub(super) fn places(&self) -> impl Iterator<Item = Option<usize>> {
        self.lengths.iter().scan(0, |next, &length| {
            *next += length;
            Some((length > 0).then(|| *next - length))
        })
    }

    /// The rows, if they are text or bytes. A null is empty.
    pub(super) fn bytes(&self) -> Vec<&[u8]> {
        let Values::Bytes(values) = &self.values else { return Vec::new() };
        self.places().map(|at| at.map_or(&[][..], |at| values[at].data())).collect()
    }

    /// The length of the first vector, if there is any.
    pub(super) fn first_length(&self) -> Option<usize> {
        if self.is_list {
            // A null in the list is an error, which reading will report.
            return self.lengths.iter().copied().find(|&length| length > 0);
        }
        let mut texts = self.bytes().into_iter().map(String::from_utf8_lossy);
        texts.find(|text| !number::is_missing_vector(text)).map(|text| number::vector_length(&text))
    }

    /// Appends the rows, each of which must have `dimensions` values. With `may_miss`, those that
    /// are missing come as NaN, and no NaN is refused. Text is `encoded` as base64, or printed.
    pub(super) fn append_vectors(
        &self,
        (dimensions, encoded): (usize, bool),
        may_miss: bool,
        sink: &mut Sink<'_>,
    ) -> Result<(), Flaw> {
        if let Some(row) = self.several {
            return flaw(row, "there are several vectors, and a row can have only one");
        }
        if let Some((row, position)) = self.hole {
            return flaw(row, format_args!("value {position}: the value is missing"));
        }
        let (start, mut next) = (sink.values.len(), 0);
        let packed = self.is_list || matches!(self.values, Values::Bytes(_));
        for (row, &length) in self.lengths.iter().enumerate() {
            let own = next..next + length;
            next = own.end;
            match (&self.values, self.meaning) {
                _ if length == 0 && may_miss => sink.values.extend(repeat_n(f32::NAN, dimensions)),
                _ if length == 0 && packed => return flaw(row, number::MISSING_OR_EMPTY),
                _ if length == 0 => return flaw(row, "the value is missing"),
                (Values::Bytes(values), meaning) => {
                    let bytes = values[own.start].data();
                    let text = || String::from_utf8_lossy(bytes);
                    match meaning {
                        _ if may_miss && bytes.len() < 16 && number::is_missing_vector(&text()) => {
                            sink.values.extend(repeat_n(f32::NAN, dimensions));
                            Ok(())
                        }
                        Meaning::Bytes => encoded::append(bytes, dimensions, sink.values),
                        _ if encoded => floats::from_base64(&text())
                            .and_then(|bytes| encoded::append(&bytes, dimensions, sink.values)),
                        _ => number::parse_vector(&text(), dimensions, sink),
                    }
                    .or_else(|cause| flaw(row, cause))?;
                }
                _ if length != dimensions => {
                    return flaw(row, number::unequal_length(length, dimensions));
                }
                (Values::F32(values), _) => sink.values.extend_from_slice(&values[own]),
                (Values::F64(values), _) => {
                    if let Some(at) = values[own.clone()].iter().position(|&at| is_too_large(at)) {
                        return self.unfit(row, at, values[own.start + at], TOO_LARGE);
                    }
                    sink.extend(values[own].iter().map(|&value| (value as f32, value)));
                }
                (Values::Integers(values), Meaning::Decimal { scale }) => {
                    let unit = 10f64.powi(scale);
                    let given = values[own].iter().map(|&value| value as f64 / unit);
                    sink.extend(given.map(|value| (value as f32, value)));
                }
                (Values::Integers(values), _) => {
                    sink.extend(values[own].iter().map(|&n| (n as f32, n as f64)))
                }
            }
        }
        let output = &*sink.values;
        let is_fit = |value: &f32| value.is_finite() | (may_miss & value.is_nan());
        // Without an early exit this loop is vectorised.
        if output[start..].iter().fold(true, |fit, value| fit & is_fit(value)) {
            return Ok(());
        }
        let at = output[start..].iter().take_while(|value| is_fit(value)).count();
        self.unfit(at / dimensions, at % dimensions, output[start + at].into(), NOT_FINITE)
    }

    fn unfit(&self, row: usize, position: usize, value: f64, cause: &str) -> Result<(), Flaw> {
        match self.is_list {
            true => flaw(row, format_args!("value {position}: {value:e} {cause}")),
            false => flaw(row, format_args!("{value:e} {cause}")),
        }
    }

    /// Appends the rows as text. A null is empty.
    pub(in crate::io) fn append_texts(&self, texts: &mut Vec<String>) -> Result<(), Flaw> {
        for (row, cell) in self.values().enumerate() {
            texts.push(match cell {
                Cell::Null => String::new(),
                Cell::Text(text) | Cell::Number(text) => text,
                _ => return flaw(row, "the text is not valid UTF-8"),
            });
        }
        Ok(())
    }

    /// Appends the rows as names. Only a row that `is_missing` may lack one.
    pub(super) fn append_names(
        &self,
        is_missing: impl Fn(usize) -> bool,
        names: &mut Vec<String>,
    ) -> Result<(), Flaw> {
        let start = names.len();
        self.append_texts(names).or_else(|(row, _)| flaw(row, "the name is not valid UTF-8"))?;
        let mut rows = names[start..].iter().enumerate();
        rows.find(|&(row, name)| name.is_empty() && !is_missing(row))
            .map_or(Ok(()), |(row, _)| flaw(row, MISSING_NAME))
    }
}

fn is_too_large(value: f64) -> bool {
    value.is_finite() && !(value as f32).is_finite()
}

/// The exact text of `unscaled` over 10 to the power of `scale`, without zeros at its end.
fn decimal(unscaled: i128, scale: usize) -> String {
    // An i128 has 39 digits, so no honest file has a greater scale.
    let scale = scale.min(76);
    let digits = format!("{:01$}", unscaled.unsigned_abs(), scale + 1);
    let (whole, fraction) = digits.split_at(digits.len() - scale);
    let sign = if unscaled < 0 { "-" } else { "" };
    format!("{sign}{whole}.{}", fraction.trim_end_matches('0')).trim_end_matches('.').into()
}

fn uuid(bytes: &[u8]) -> String {
    let digits = bytes.iter().enumerate().map(|(index, byte)| match index {
        4 | 6 | 8 | 10 => format!("-{byte:02x}"),
        _ => format!("{byte:02x}"),
    });
    digits.collect()
}
