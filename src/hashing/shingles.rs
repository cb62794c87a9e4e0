//! Texts as sets.

use std::fmt;
use std::str::FromStr;

use unicode_normalization::{IsNormalized, UnicodeNormalization, is_nfc_quick};

use super::Sets;
use crate::{Error, Result};

/// The longest shingle, in characters or words.
pub(super) const MAX_SHINGLE: usize = 64;

/// How a text becomes a set: all its runs of a given number of characters or words, in lower case,
/// in Unicode's composed form (NFC), and with each stretch of white space as one blank. A shorter
/// text is a single shingle.
///
/// It parses from `chars:5` or `words:3`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Shingles {
    /// Runs of 1 to 64 characters. These suit short texts, and scripts without blanks.
    Chars(usize),
    /// Runs of 1 to 64 words.
    Words(usize),
}

impl Default for Shingles {
    fn default() -> Self {
        Self::Chars(5)
    }
}

/// What becomes of a letter that Unicode can write in several ways, such as `é`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Spelling {
    Composed,
    /// Only indexes that an earlier release has saved have this rule.
    AsWritten,
}

impl Spelling {
    /// Appends `word` in lower case.
    fn append(self, word: &str, plain: &mut String) {
        let start = plain.len();
        if word.is_ascii() {
            plain.push_str(word);
            return plain[start..].make_ascii_lowercase();
        }
        // Composing comes last, since some letters, such as `ǰ`, are one character only in lower case.
        plain.extend(word.chars().flat_map(char::to_lowercase));
        if self == Self::Composed && is_nfc_quick(plain[start..].chars()) != IsNormalized::Yes {
            let lower = plain.split_off(start);
            plain.extend(lower.nfc());
        }
    }
}

impl Shingles {
    pub(super) fn length(self) -> usize {
        let (Self::Chars(length) | Self::Words(length)) = self;
        length
    }

    /// Adds the token of each shingle of `text` to `tokens`.
    pub(super) fn cut(self, text: &str, spelling: Spelling, tokens: &mut Vec<u64>) {
        let (mut plain, mut starts) = (String::with_capacity(text.len() + 1), Vec::new());
        for word in text.split_whitespace() {
            starts.push(plain.len());
            spelling.append(word, &mut plain);
            plain.push(' ');
        }
        if let Self::Chars(_) = self {
            plain.pop();
            starts = plain.char_indices().map(|(at, _)| at).collect();
        }
        let length = self.length().min(starts.len());
        starts.push(plain.len());
        if length > 0 {
            let shingles = starts.windows(length + 1).map(|at| &plain[at[0]..at[length]]);
            tokens.extend(shingles.map(Sets::token));
        }
    }
}

impl fmt::Display for Shingles {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Chars(length) => write!(out, "chars:{length}"),
            Self::Words(length) => write!(out, "words:{length}"),
        }
    }
}

impl FromStr for Shingles {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.split_once(':').map(|(unit, length)| (unit, length.parse())) {
            Some(("chars", Ok(length))) => Ok(Self::Chars(length)),
            Some(("words", Ok(length))) => Ok(Self::Words(length)),
            _ => {
                Err(Error::invalid(format!("shingles look like chars:5 or words:3, not {text:?}")))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Lower case is taken before any normalising, so it must not tell equivalent spellings apart.
    #[test]
    fn every_character_comes_out_like_its_parts() {
        let plain = |word: &str| {
            let mut plain = String::new();
            Spelling::Composed.append(word, &mut plain);
            plain
        };
        for letter in '\0'..=char::MAX {
            // The dot below must go before most other marks.
            let word = format!("{letter}\u{323}");
            let parts = String::from_iter(word.nfd());
            assert!(word == parts || plain(&word) == plain(&parts), "{letter:?}");
        }
    }
}
