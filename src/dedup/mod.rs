//! Deduplication: of any source, within any budget of memory.
//!
//! ```text
//! check the settings, and open the files and any seen index     request.rs, opening.rs
//! read each source once, into memory or the temporary folder    read.rs, embed.rs, into a set.rs
//! give the rows their turns                                     keep.rs, keys/
//! cut them into scopes: all, each class, or what is new         loaded.rs, within.rs, seen/
//! decide on a scope in one piece if it fits, or else in parts   scope.rs, products.rs, parts/
//! ```

mod budget;
mod built;
#[cfg(feature = "cli")]
pub(crate) mod cluster;
mod embed;
#[cfg(feature = "io")]
mod files;
mod finder;
mod keep;
mod keys;
#[cfg(feature = "cli")]
mod labels;
mod loaded;
mod opening;
mod parts;
mod products;
mod read;
mod records;
#[cfg(feature = "io")]
mod report;
mod request;
mod scope;
mod seen;
mod set;
mod source;
mod store;
pub(crate) mod survey;
mod verdicts;
mod within;

#[cfg(feature = "cli")]
pub use self::embed::Embeddings;
pub use self::keep::Keep;
pub use self::request::Dedup;
pub use self::source::Source;
pub use self::survey::{Survey, SurveyLine};
pub use self::verdicts::{Verdict, Verdicts};
#[cfg(feature = "cli")]
pub(crate) use self::{loaded::Loaded, seen::index_facts, source::StandIn};
