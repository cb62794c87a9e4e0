//! Reads vectors, and their names, from the files that people have.
//!
//! A [`Reader`] recognises each [`Format`], compressed or not, and streams it in bounded memory. What
//! it had to decide is in [`Reader::notes`]; what it cannot decide is an error that names the
//! setting of [`ReadOptions`] to give. It reads the shards of a [`Dataset`] as one file, and
//! [`copy_rows`] writes some of their rows. `docs/input.md` has the rules.
//!
//! ```
//! use qsrank::io::{ReadOptions, Reader};
//!
//! let file = "city;x;y\nKöln;0,5;1,25\nWien;2;-3,5\n".as_bytes();
//! let batch = Reader::from_reader(file, "cities.csv", &ReadOptions::new())?.read_all()?;
//! assert_eq!(batch.values, [0.5, 1.25, 2.0, -3.5]);
//! assert_eq!(batch.names.unwrap(), ["Köln", "Wien"]);
//! # Ok::<(), qsrank::Error>(())
//! ```

#[cfg(feature = "cli")]
pub(crate) mod apart;
#[cfg(feature = "arrow")]
mod arrow;
mod batch;
mod beside;
mod binary;
mod codes;
#[cfg(feature = "parquet")]
mod columnar;
pub(crate) mod compression;
mod copy;
mod dataset;
mod detect;
mod encoded;
mod file;
mod fit;
mod folder;
mod format;
pub(crate) mod input;
pub(crate) mod kept;
pub(crate) mod lake;
pub(crate) mod opener;
mod options;
mod origin;
#[cfg(feature = "parquet")]
pub(crate) mod parquet;
mod partitions;
mod reader;
mod scales;
mod selection;
mod source;
mod stamp;
pub(crate) mod target;
mod text;
pub(crate) mod unfinished;

pub use batch::Batch;
pub use copy::copy_rows;
pub use dataset::{Dataset, Shard};
pub use format::Format;
pub use options::ReadOptions;
pub use reader::Reader;
pub use text::{Lines, MAX_LINE_BYTES};
