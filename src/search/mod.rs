//! Planning, searching and collecting, written once for both back ends.

mod bits;
mod calibrate;
pub(crate) mod collect;
pub(crate) mod corpus;
pub(crate) mod dbscan;
pub(crate) mod derived;
pub(crate) mod groups;
pub(crate) mod join;
mod joiner;
mod nearest;
pub(crate) mod pace;
mod params;
mod plan;
pub(crate) mod radius;
pub(crate) mod request;
mod run;
mod sorted_join;
pub(crate) mod suggest;
pub(crate) mod target;
mod tree;
