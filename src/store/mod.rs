//! The file that every kind of index is stored in: checksummed sections behind a header.
//! `docs/format.md` specifies it.

mod header;
mod log;
mod read;
mod replace;
#[cfg(windows)]
mod windows;
mod write;

pub(crate) use self::header::{Features, Kind, Layout};
pub(crate) use self::log::{Appender, Log, Role};
pub(crate) use self::read::{Container, Sections};
pub(crate) use self::replace::{Lock, Origins, Replacement};
pub(crate) use self::write::{Contents, Draft};

#[cfg(target_endian = "big")]
compile_error!("index files and GPU buffers are little-endian and are used without conversion");
