//! Decides which columns hold the vectors, the texts and the names, for files and for tables in
//! memory. It sees only a description of each [`Column`], and the user's [`Wishes`].

mod agreed;
mod choose;
mod codes;
mod column;
#[cfg(feature = "cli")]
pub(crate) mod described;
pub(crate) mod floats;
mod form;
pub(crate) mod hex;
pub(crate) mod joined;
mod looks;
mod names;
pub(crate) mod printed;
mod roles;
mod select;
mod series;
mod values;
mod wishes;
mod wording;
mod words;

pub(crate) use agreed::Agreed;
pub(crate) use choose::choose;
pub(crate) use column::{Column, Kind};
pub(crate) use form::{Code, Form, flag};
pub(crate) use hex::hex_digits;
pub(crate) use joined::{Cell, Joiner};
pub(crate) use looks::Looks;
pub(crate) use roles::{MISSING_NAME, MISSING_TEXT, Roles, Schema};
pub(crate) use select::{fits, select};
pub(crate) use wishes::{IdColumn, Wishes};
pub(crate) use wording::{excerpt, list};
pub(crate) use words::{is_id_name, is_vector_name, mentions_vectors};
