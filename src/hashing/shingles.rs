//! Texts as sets.

use std::fmt;
use std::str::FromStr;

use super::Sets;
use crate::{Error, Result};

/// The longest shingle, in characters or words.
pub(super) const MAX_SHINGLE: usize = 64;

/// How a text becomes a set: all its runs of so many characters or words, in lower case and with
/// each stretch of white space as one blank. A shorter text is a single shingle.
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

impl Shingles {
    pub(super) fn length(self) -> usize {
        let (Self::Chars(length) | Self::Words(length)) = self;
        length
    }

    /// Adds the token of each shingle of `text` to `tokens`.
    pub(super) fn cut(self, text: &str, tokens: &mut Vec<u64>) {
        let (mut plain, mut starts) = (String::with_capacity(text.len() + 1), Vec::new());
        for word in text.split_whitespace() {
            starts.push(plain.len());
            plain.extend(word.chars().flat_map(char::to_lowercase));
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
