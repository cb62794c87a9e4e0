//! What is derived from a segment's rows to speed up the searches that its sketches serve badly.
//!
//! None of it is stored, and none of it changes an exact answer. An index that is built in memory
//! gets it at once. One that is opened from a file gets it when the queries so far repay reading
//! all rows.

pub(super) mod copies;
pub(super) mod islands;
pub(super) mod overlong;
pub(super) mod substrings;

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use self::copies::Copies;
use self::islands::Islands;
use self::substrings::{MOST_TABLES, Table};
use super::tree::Tree;
use crate::engine::Backend;
use crate::metric::Space;
use crate::model::segment::Segment;
use crate::{Engine, Error, Monitor, Result};

/// About the queries whose search takes as long as deriving anything. The source is not on record.
const REPAID_BY: usize = 128;
/// Nothing is derived later on from more bytes of rows than this, which may not fit in memory.
/// Reasoned.
const MOST_BYTES: usize = 4 << 30;

#[derive(Default)]
struct Derived {
    tree: Lazy<Tree>,
    islands: Lazy<Islands>,
    copies: Lazy<Copies>,
    substrings: [Lazy<Table>; MOST_TABLES],
    overlong: OnceLock<Vec<(usize, u16)>>,
}

impl Derived {
    pub fn of(segment: &Segment) -> Arc<Self> {
        segment.derived.get_or(|_| true, Self::default)
    }
}

/// The k-d tree of `segment`, once the `queries` repay it.
pub(super) fn tree(
    segment: &Segment,
    space: Space,
    engine: &Engine,
    queries: usize,
    monitor: &Monitor,
) -> Result<Option<Arc<Tree>>> {
    let build = |host: Backend<'_>| Tree::new(segment, space, host.monitor);
    Derived::of(segment).tree.get(segment, queries, || engine.on_host(monitor, build))
}

/// A value that is made once enough queries have gone without it. Nobody waits for it: a thread of
/// the pool that did might be the one that is needed to finish it.
struct Lazy<T> {
    value: OnceLock<Arc<T>>,
    queries: AtomicUsize,
    is_claimed: AtomicBool,
}

impl<T> Default for Lazy<T> {
    fn default() -> Self {
        Self { value: OnceLock::new(), queries: 0.into(), is_claimed: false.into() }
    }
}

impl<T> Lazy<T> {
    /// The value for this number of further `queries` of `segment`; `usize::MAX` asks for it in any
    /// case.
    pub fn get(
        &self,
        segment: &Segment,
        queries: usize,
        make: impl FnOnce() -> Result<T>,
    ) -> Result<Option<Arc<T>>> {
        if let Some(value) = self.value.get() {
            return Ok(Some(value.clone()));
        }
        let more = queries.min(REPAID_BY);
        let is_repaid = self.queries.fetch_add(more, Ordering::Relaxed) + more >= REPAID_BY;
        let fits = queries == usize::MAX || segment.rows.words.bytes() <= MOST_BYTES;
        if !(is_repaid && fits) || self.is_claimed.swap(true, Ordering::Relaxed) {
            return Ok(None);
        }
        match make() {
            Ok(value) => Ok(Some(self.value.get_or_init(|| Arc::new(value)).clone())),
            // The claim stays, so searches go on without it.
            Err(Error::OutOfMemory { .. }) => Ok(None),
            Err(error) => {
                self.is_claimed.store(false, Ordering::Relaxed);
                Err(error)
            }
        }
    }
}
