//! The index against f64 brute force, on every instruction set and on the GPU.
//!
//! The GPU tests run the real shaders on whatever adapter there is, and fail without one.

mod bad_input;
mod cells;
mod damage;
mod data;
mod dbscan;
mod dedup;
mod dedup_recall;
mod differential;
mod dot;
mod drift;
mod engines;
mod exact;
mod gpu;
mod graph;
mod hamming;
mod hard_inputs;
mod hashing;
mod join;
mod large_answers;
mod limits;
mod narrow;
mod nearest;
mod options;
mod plans;
mod recall;
mod reference;
mod replacing;
mod residuals;
mod second_copy;
mod seen;
mod shapes;
mod storage;
mod target;
mod updates;
mod within;
