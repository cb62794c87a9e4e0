//! Reads Arrow's IPC files and streams, and writes some of their rows.

mod cells;
mod chat;
mod copy;
mod key;
mod purge;
pub(super) mod stored;
mod table;
pub(super) mod types;

pub(super) use copy::copy;
pub(super) use table::ArrowTable;
