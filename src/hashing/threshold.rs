//! Finding the rows whose code in a table differs from a query's in at most a given number of bits.
//!
//! That is the search of `Probing::between`. Where the codes within the threshold are few, a query
//! visits their buckets. This is for the other case: it compares the query's code with that of
//! every row, by the stage that exact Hamming search uses.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, AtomicUsize, Ordering};

use super::codes::as_part;
use super::rows::Prepared;
use super::scheme::{Scheme, packed};
use super::table::BUILD_VALUES;
use crate::array::{self, stretches};
use crate::engine::Backend;
use crate::model::segment::Part;
use crate::monitor::lock;
use crate::stages::{Comparison, Pair};
use crate::{Error, Result};

/// The rows' codes in each table. The tables themselves have only hashes of them.
pub(super) struct RowCodes(Vec<Part>);

/// The code of each item in one `table`, from the `values` of all functions.
fn codes<'a>(scheme: &Scheme, values: &'a [u32], table: usize) -> impl Iterator<Item = u32> + 'a {
    let all = values.chunks_exact(scheme.shape.functions);
    all.skip(table).step_by(scheme.shape.tables).flat_map(packed)
}

impl RowCodes {
    pub fn new(scheme: &Scheme, rows: &Prepared<'_>, backend: Backend<'_>) -> Result<Self> {
        let (shape, width) = (&scheme.shape, scheme.shape.functions.div_ceil(32));
        let mut tables = vec![Vec::new(); shape.tables];
        tables.iter_mut().try_for_each(|words| array::reserve(words, rows.len() * width))?;
        for some in stretches(0..rows.len(), BUILD_VALUES / shape.all()) {
            let values = scheme.hash(backend, &rows.some(some))?.values;
            for (table, words) in tables.iter_mut().enumerate() {
                words.extend(codes(scheme, &values, table));
            }
        }
        Ok(Self(tables.into_iter().map(|words| as_part(words, width)).collect()))
    }

    /// For each query, given by its hash `values`, the rows within `threshold` bits: rising, and
    /// once for each table in which they are. More than `limit` in all are `TooManyHits`.
    pub fn within(
        &self,
        backend: Backend<'_>,
        (scheme, values): (&Scheme, &[u32]),
        threshold: usize,
        limit: usize,
    ) -> Result<Vec<Vec<u32>>> {
        let queries = 0..values.len() / scheme.shape.all();
        let limits = &Vec::from_iter(queries.clone().map(|_| AtomicU32::new(threshold as u32)));
        let (found, total) = (Mutex::new(vec![Vec::new(); queries.len()]), AtomicUsize::new(0));
        let sink = &|pairs: &[Pair]| {
            if total.fetch_add(pairs.len(), Ordering::Relaxed) + pairs.len() > limit {
                return Err(Error::TooManyHits { limit });
            }
            let found = &mut *lock(&found);
            pairs.iter().for_each(|pair| found[pair.query as usize].push(pair.slot));
            Ok(())
        };
        // The comparisons belong to the stage that lists candidates, which counts by itself.
        let (isa, monitor) = (backend.cpu.isa, &backend.monitor.silent());
        for (table, part) in self.0.iter().enumerate().filter(|(_, part)| part.len() > 0) {
            let own = Vec::from_iter(codes(scheme, values, table));
            let queries = bytemuck::cast_slice(&own);
            backend.stages.compare(Comparison { part, queries, limits, isa, monitor, sink })?;
        }
        let mut found = std::mem::take(&mut *lock(&found));
        found.iter_mut().for_each(|rows| rows.sort_unstable());
        Ok(found)
    }
}
