//! Hashing methods: searches that examine only the rows whose codes look promising.
//!
//! Unlike [`Index`](crate::Index) they promise no recall, but every pair that they return has been
//! checked with its true distance.

mod qsrank;

pub use self::qsrank::{Codes, RankedSearch, Ranker, RankerBuilder, Ranking};
