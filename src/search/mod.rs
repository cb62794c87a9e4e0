//! Planning, searching and collecting, written once for both back ends.
//!
//! The modules stand in layers, and none imports from a layer above its own.

// What users call.
pub(crate) mod across;
pub(crate) mod graph;
pub(crate) mod request;
pub(crate) mod self_join;

// Carrying out a whole search or join.
pub(crate) mod groups;
pub(crate) mod join;
pub(crate) mod leaves;
mod run;
mod steering;
pub(crate) mod suggest;

// Recall targets.
mod calibrate;
mod drift;
mod saved_plan;
pub(crate) mod target;

// One batch of queries.
mod nearest;
mod radius;

// The cheapest exact search.
mod plan;

// Making a corpus.
pub(crate) mod build;

// Which of the following searches a part.
pub(crate) mod route;

// What serves where sketches do not.
mod bits;
mod derived;
mod tree;

// What all of the above share.
pub(crate) mod collect;
pub(crate) mod corpus;
pub(crate) mod originals;
pub(crate) mod pace;
pub(crate) mod params;
pub(crate) mod radii;
pub(crate) mod ranked;
mod recent;
mod searcher;
