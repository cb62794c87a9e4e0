//! Keeping a GPU busy between batches.

use std::panic::resume_unwind;
use std::thread::{Builder, Scope, ScopedJoinHandle};

use super::Engine;

/// Starts the batch that is likely to come next on a thread of its own. The device then runs it
/// while the host sorts and hands over the one before.
pub(crate) struct Lookahead<'scope, 'env, K, T> {
    engine: &'env Engine,
    scope: &'scope Scope<'scope, 'env>,
    started: Option<(K, ScopedJoinHandle<'scope, T>)>,
    /// The first batch runs alone, since it makes the rows resident.
    is_first: bool,
}

impl<'scope, 'env, K: PartialEq, T: Send + 'scope> Lookahead<'scope, 'env, K, T> {
    pub fn new(engine: &'env Engine, scope: &'scope Scope<'scope, 'env>) -> Self {
        Self { engine, scope, started: None, is_first: true }
    }

    /// The outcome of `work`, which `key` names. `next` may give the batch after it. If that turns
    /// out not to be wanted, its outcome is dropped.
    pub fn get<F: FnOnce() -> T + Send + 'scope>(
        &mut self,
        key: K,
        work: impl FnOnce() -> T,
        next: impl FnOnce() -> Option<(K, F)>,
    ) -> T {
        let finish = |thread: ScopedJoinHandle<'_, T>| {
            thread.join().unwrap_or_else(|panic| resume_unwind(panic))
        };
        let started = match self.started.take() {
            Some((started, thread)) if started == key => Some(thread),
            other => other.map(|(_, thread)| finish(thread)).and(None),
        };
        // Another thread would leave the pool of a caller that has one.
        let is_alone =
            std::mem::take(&mut self.is_first) || rayon::current_thread_index().is_some();
        if !is_alone && self.engine.overlaps_batches() {
            let start =
                |(key, work)| Some((key, Builder::new().spawn_scoped(self.scope, work).ok()?));
            self.started = next().and_then(start);
        }
        started.map_or_else(work, finish)
    }
}
