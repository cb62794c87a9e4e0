//! What the first cells of a column of text or bytes say about its use.

use std::collections::HashSet;

use super::form::{Code, Form};
use super::{floats, printed};

/// Longer than any common digest, in bytes.
const LONG_BLOB: usize = 65;
/// This number of fractions in a text is no coincidence.
const MANY_NUMBERS: usize = 8;
/// Names of people, places and products seldom have this number of words.
const PROSE_WORDS: usize = 6;
/// The same in letters, for scripts without spaces.
const PROSE_LETTERS: usize = 20;
/// A size, a span, a colour or a box in space has at most this number of values.
const FEW_VALUES: usize = 6;

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Looks {
    /// Some are empty, or most repeat, so they would not tell the rows apart.
    pub poor_names: bool,
    /// Many are sentences.
    pub prose: bool,
    /// They are lists of a few whole numbers.
    pub few_integers: bool,
    /// They are vectors of this length, as the bytes of f32 values.
    pub floats: Option<usize>,
    /// They may be vectors in a form that cannot be read.
    pub hides_vectors: bool,
    /// How they would be read as codes, where those are wanted.
    pub code: Option<Form>,
    /// The form of code that their type prescribes.
    #[cfg_attr(not(feature = "parquet"), expect(dead_code))]
    pub declared: Option<Code>,
}

impl Looks {
    /// A missing text is an empty one.
    pub fn of_texts(cells: &[impl AsRef<str>]) -> Self {
        let filled: Vec<&str> =
            cells.iter().map(AsRef::as_ref).filter(|cell| !cell.is_empty()).collect();
        let distinct = filled.iter().collect::<HashSet<_>>().len();
        let decoded = filled.iter().filter_map(|cell| floats::from_base64(cell).ok());
        let decoded: Vec<Vec<u8>> = decoded.collect();
        let most = |count: usize| 2 * count > filled.len();
        let bytes = if most(decoded.len()) { Self::of_bytes(&decoded) } else { Self::default() };
        // Hexadecimal digests are valid base64 too, and half as long again when decoded as that.
        let digests = filled.iter().all(|cell| {
            cell.len() < 2 * LONG_BLOB && cell.bytes().all(|byte| byte.is_ascii_hexdigit())
        });
        let printed = filled.iter().filter(|cell| is_printed_vector(cell)).count();
        Self {
            poor_names: filled.len() < cells.len() || 2 * distinct <= cells.len(),
            prose: 4 * filled.iter().filter(|cell| is_prose(cell)).count() > filled.len(),
            floats: bytes.floats,
            hides_vectors: bytes.hides_vectors && !digests || most(printed),
            ..Self::default()
        }
    }

    /// Of lists as text prints them.
    pub fn of_lists(cells: &[impl AsRef<str>]) -> Self {
        let filled =
            || cells.iter().map(AsRef::as_ref).filter(|at| !printed::is_missing_vector(at));
        let is_whole = |cell| printed::items(cell).0.all(|item| item.parse::<i64>().is_ok());
        match filled().all(is_whole) {
            true => Self::of_integer_lists(filled().map(printed::vector_length)),
            false => Self::default(),
        }
    }

    pub fn of_integer_lists(lengths: impl Iterator<Item = usize>) -> Self {
        let few_integers = lengths.max().is_some_and(|longest| longest <= FEW_VALUES);
        Self { few_integers, ..Self::default() }
    }

    pub fn of_bytes(cells: &[impl AsRef<[u8]>]) -> Self {
        let filled: Vec<&[u8]> =
            cells.iter().map(AsRef::as_ref).filter(|cell| !cell.is_empty()).collect();
        let length = filled.first().map_or(0, |cell| cell.len());
        Self {
            floats: floats::are_floats(&filled).then_some(length / 4),
            hides_vectors: length >= LONG_BLOB && filled.iter().all(|cell| cell.len() == length),
            ..Self::default()
        }
    }
}

fn is_prose(text: &str) -> bool {
    let mut words = text.split_whitespace().filter(|word| word.contains(char::is_alphabetic));
    // The scripts from Thai on include all that are written without spaces.
    let mut letters = text.chars().filter(|&letter| letter >= '\u{e00}' && letter.is_alphabetic());
    words.nth(PROSE_WORDS - 1).is_some() || letters.nth(PROSE_LETTERS - 1).is_some()
}

/// Whether a text is mostly numbers, or bytes as Python or PostgreSQL print them.
fn is_printed_vector(text: &str) -> bool {
    let tokens = text.split(|c: char| !(c.is_ascii_digit() || matches!(c, '.' | '-' | 'e')));
    let fractions = tokens.filter(|token| token.contains('.') && token.parse::<f32>().is_ok());
    let (count, bytes) = fractions.fold((0, 0), |(count, bytes), at| (count + 1, bytes + at.len()));
    let escaped = ["b'", "b\"", "\\x"].iter().any(|start| text.starts_with(start));
    let items = || {
        text.split(|c: char| c.is_whitespace() || ",;[](){}".contains(c))
            .filter(|at| !at.is_empty())
    };
    let numbers = items().filter(|item| item.parse::<f32>().is_ok()).count();
    let is_list = (numbers >= MANY_NUMBERS || count >= 3) && 4 * numbers >= 3 * items().count();
    is_list
        || count >= MANY_NUMBERS && 3 * bytes > text.len()
        || escaped && text.len() >= 4 * LONG_BLOB
}
