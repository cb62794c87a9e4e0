//! `qsrank._native`, the extension module behind the Python package.
//!
//! It is private to the package, whose Python code checks arguments and turns any input into the
//! plain arrays that are expected here. Its types are declared in `qsrank/_native.pyi`.

mod arrays;
mod cluster;
mod columns;
mod command;
mod dedup;
mod engine;
mod errors;
mod hashing;
mod index;
mod join;
mod logging;
mod rounding;
mod samples;
mod search;
mod shards;
mod sources;
mod stream;
mod texts;
mod watch;
mod writer;

use pyo3::prelude::*;

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    logging::install();
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<cluster::Outline>()?;
    module.add_class::<cluster::Terms>()?;
    module.add_class::<engine::Engine>()?;
    hashing::register(module)?;
    module.add_class::<index::Index>()?;
    module.add_class::<join::Join>()?;
    module.add_class::<rounding::Rounding>()?;
    samples::register(module)?;
    module.add_function(wrap_pyfunction!(join::knn_graph, module)?)?;
    module.add_class::<search::Plan>()?;
    module.add_class::<search::Search>()?;
    module.add_function(wrap_pyfunction!(search::merged_recall, module)?)?;
    shards::register(module)?;
    module.add_class::<stream::Stream>()?;
    module.add_class::<writer::Writer>()?;
    module.add_function(wrap_pyfunction!(columns::filled_bytes, module)?)?;
    module.add_function(wrap_pyfunction!(columns::find_columns, module)?)?;
    module.add_function(wrap_pyfunction!(texts::is_message, module)?)?;
    module.add_function(wrap_pyfunction!(texts::join_texts, module)?)?;
    dedup::register(module)?;
    module.add_function(wrap_pyfunction!(engine::adapters, module)?)?;
    module.add_function(wrap_pyfunction!(engine::instruction_sets, module)?)
}
