//! The latest queries of small batches, which together can be calibrated on.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use crate::Vectors;
use crate::model::sample_positions;
use crate::monitor::lock;

/// The most sample queries that a calibration can use. Reasoned.
pub(crate) const SAMPLE_QUERIES: usize = 1 << 14;
/// The most values that are kept: 16 MB. Reasoned.
const VALUES: usize = 1 << 22;

/// The positions of a sample of this number of `queries`, in random order. The index's own `seed`
/// would draw those of the rows that it was fitted to, whose neighbours are the easiest to find.
/// Query i is often made from row i.
pub(crate) fn drawn(queries: usize, seed: u64) -> Vec<usize> {
    sample_positions(queries, SAMPLE_QUERIES, apart(seed))
}

/// A seed whose draws have nothing to do with those of `seed`.
pub(crate) fn apart(seed: u64) -> u64 {
    seed ^ 0x9e37_79b9_7f4a_7c15
}

/// Clones share them.
#[derive(Clone, Default)]
pub(crate) struct Recent(Arc<Mutex<VecDeque<Arc<[f32]>>>>);

impl Recent {
    pub fn add(&self, queries: &Vectors<'_>, some: std::ops::Range<usize>) {
        let (mut all, most) = (lock(&self.0), (VALUES / queries.dimensions()).min(SAMPLE_QUERIES));
        for at in sample_positions(some.len(), most, apart(0)) {
            if all.len() >= most {
                all.pop_front();
            }
            all.push_back(queries.row(some.start + at).into());
        }
    }

    /// Up to `count` of the latest, in random order.
    pub fn sample(&self, count: usize, seed: u64) -> Vec<Arc<[f32]>> {
        let all = lock(&self.0);
        let count = count.min(all.len());
        let order = sample_positions(count, count, seed);
        order.into_iter().map(|at| all[all.len() - 1 - at].clone()).collect()
    }
}
