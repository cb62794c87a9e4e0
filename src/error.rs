//! The one error type of the crate.

use std::fmt::Display;

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. A call that fails leaves the index and its file as they were.
///
/// Rows and columns are counted from 0, lines of a text file from 1.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A vector holds NaN or an infinity.
    #[error("{role} {row} holds {value} in column {column}; every value must be finite")]
    #[non_exhaustive]
    NotFinite {
        /// `"row"` or `"query"`.
        role: &'static str,
        /// The vector's position in its batch.
        row: usize,
        /// The value's position in the vector.
        column: usize,
        /// What was found there.
        value: f32,
    },
    /// A vector is all zeros, so it has no direction for the cosine metric.
    #[error("{role} {row} is all zeros, and the cosine distance of a zero vector is undefined")]
    #[non_exhaustive]
    ZeroVector {
        /// `"row"` or `"query"`.
        role: &'static str,
        /// The vector's position in its batch.
        row: usize,
    },
    /// Vectors do not have the dimensions of the index.
    #[error("each {role} has {found} dimensions, but the index has {expected}")]
    #[non_exhaustive]
    Dimensions {
        /// `"row"` or `"query"`.
        role: &'static str,
        /// The dimensions of the index.
        expected: usize,
        /// The dimensions of the vectors given.
        found: usize,
    },
    /// An argument is out of range, past a stated limit, or at odds with another.
    #[error("{0}")]
    InvalidArgument(String),
    /// The answer is larger than the cap on collected hits.
    #[error(
        "the answer has more than {limit} hits; stream it, ask for counts only, \
         use a smaller radius, or raise max_hits"
    )]
    #[non_exhaustive]
    TooManyHits {
        /// The cap in force.
        limit: usize,
    },
    /// The host could not allocate memory.
    #[error("out of memory: could not allocate {bytes} bytes")]
    #[non_exhaustive]
    OutOfMemory {
        /// The size of the allocation that failed.
        bytes: usize,
    },
    /// There is no adapter, the device was lost, or its memory ran out.
    #[error("GPU: {0}")]
    Gpu(String),
    /// The caller cancelled the work.
    #[error("cancelled")]
    Cancelled,
    /// The operating system refused to read or write a file.
    #[error("{file}: {cause}")]
    #[non_exhaustive]
    Io {
        /// The file's path, or `standard input`.
        file: String,
        /// What the operating system said.
        cause: std::io::Error,
    },
    /// A file of vectors is malformed or ambiguous.
    #[error("{file}{}: {cause}", line.map(|line| format!(", line {line}")).unwrap_or_default())]
    #[non_exhaustive]
    Input {
        /// The file's path, or `standard input`.
        file: String,
        /// The line, where the format has lines.
        line: Option<u64>,
        /// What is wrong, and how to mend it where that is known.
        cause: String,
    },
    /// A file cannot be opened as an index.
    #[error("{file}: {fault}")]
    #[non_exhaustive]
    IndexFile {
        /// The file's path.
        file: String,
        /// What is wrong with it.
        fault: Fault,
    },
    /// An index was not saved, because that would undo what someone else saved meanwhile.
    #[error(
        "{file} has changed since this index was read from it or written to it; \
         load it again and repeat the update, or save under another name"
    )]
    #[non_exhaustive]
    Conflict {
        /// The file's path.
        file: String,
    },
}

/// Why a file cannot be opened as an index.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Fault {
    /// It does not start as an index does.
    #[error("this is not a qsrank index")]
    Foreign,
    /// It is an index of another method than the one that was asked to open it.
    #[error("this index was built with another method")]
    OtherMethod,
    /// A later release wrote it.
    #[error("this index has format {version}, in a form that needs a newer qsrank")]
    #[non_exhaustive]
    Newer {
        /// The file's format version.
        version: u32,
    },
    /// It ends early.
    #[error("this index is truncated: it has {found} bytes and needs at least {expected}")]
    #[non_exhaustive]
    Truncated {
        /// The length that its header states.
        expected: u64,
        /// Its length.
        found: u64,
    },
    /// A checksum does not match, or its parts contradict each other.
    #[error("this index is damaged: {0}")]
    Damaged(String),
}

impl Error {
    pub(crate) fn invalid(message: impl Into<String>) -> Self {
        Self::InvalidArgument(message.into())
    }

    /// The one of `known` that prints as `name`, in any case.
    pub(crate) fn named<T: Copy + Display>(what: &str, known: &[T], name: &str) -> Result<T> {
        let found = known.iter().find(|one| one.to_string().eq_ignore_ascii_case(name));
        found.copied().ok_or_else(|| Self::unknown(what, name, known))
    }

    pub(crate) fn unknown(what: &str, name: &str, known: &[impl Display]) -> Self {
        Self::invalid(format!("unknown {what} {name:?}; use {}", alternatives(known)))
    }

    pub(crate) fn io(file: impl Display, cause: std::io::Error) -> Self {
        Self::Io { file: file.to_string(), cause }
    }
}

/// A list that ends in "or".
pub(crate) fn alternatives(known: &[impl Display]) -> String {
    let mut text = known.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ");
    if let Some(last) = text.rfind(", ") {
        text.replace_range(last..last + 2, " or ");
    }
    text
}
