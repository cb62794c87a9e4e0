//! Radius search over millions of vectors.

mod error;
mod limits;

pub use error::{Error, Result};
pub use limits::{MAX_DIMENSIONS, MAX_ROWS};
