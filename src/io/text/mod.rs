//! The text formats: tables, JSON, word2vec or GloVe, and plain lines.

mod answers;
mod array;
mod cells;
mod chat;
mod copy;
mod decode;
mod dialect;
mod empty;
mod fields;
mod heading;
mod jsonl;
mod layout;
mod limit;
mod lines;
mod mask;
pub(super) mod number;
mod open;
mod plain;
mod profile;
mod rows;
mod table;
mod value;
mod words;

pub(super) use copy::copy;
pub(super) use empty::{Leniency, format_if_empty};
pub use limit::MAX_LINE_BYTES;
pub use lines::Lines;
pub(super) use open::open;
