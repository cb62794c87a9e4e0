//! Which rows of a segment each query of a batch meets, in the form that the score stage reads.

use super::weights::{Costs, Window};

pub(crate) enum Selection {
    /// The sign buckets whose cost lies in the query's window.
    Signs { costs: Costs, windows: Vec<Window> },
}
