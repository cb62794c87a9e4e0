//! Hashing methods: searches that examine only the rows whose hashes look promising.
//!
//! All of them share one design. A *family* hashes ([`Hasher`]), a *table* stores
//! ([`HashIndex`]), a *probe rule* selects ([`Probing`]), and *refinement* verifies. Unlike
//! [`Index`](crate::Index) they may miss pairs, but every pair that they return has been verified
//! with its true distance. The exception is [`CodeIndex`], which keeps no rows to verify with.
//!
//! ```
//! use qsrank::hashing::{HashIndex, Items, Method};
//!
//! let lines = ["the quick brown fox jumps", "a lazy dog sleeps", "the quick brown fox jumped"];
//! let index = HashIndex::builder(Method::MinHash).radius(0.3).build(Items::texts(&lines))?;
//! assert_eq!(index.join(0.3).run()?.ids(), [2]);
//! # Ok::<(), qsrank::Error>(())
//! ```

mod axes;
mod builder;
mod candidates;
mod codes;
mod draw;
mod family;
mod hasher;
mod index;
mod items;
mod join;
mod method;
mod persist;
mod probe;
mod prober;
mod ranked;
mod rows;
mod run;
mod scheme;
mod search;
mod select;
mod shape;
mod shingles;
mod sieve;
mod svm;
mod table;
pub mod theory;
mod threshold;
mod verify;
mod volumes;

pub use self::builder::HashBuilder;
pub use self::candidates::{Candidates, CodeIndex, Rank};
pub use self::codes::Codes;
pub use self::hasher::Hasher;
pub use self::index::HashIndex;
pub(crate) use self::items::Form;
pub use self::items::{Items, Sets};
pub use self::join::HashJoin;
pub use self::method::{Distance, Method};
pub use self::probe::{Probing, Ranking};
pub use self::search::HashSearch;
pub use self::shingles::Shingles;
pub use self::table::Balance;
