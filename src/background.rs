//! Blocking work as a future that suits any executor.

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use futures::channel::oneshot;

use crate::{Error, Monitor, Result};

/// Raises its flag when dropped.
struct Abandon(Arc<AtomicBool>);

impl Drop for Abandon {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

/// Starts `work` on a thread of its own. Dropping the future cancels the monitor that it gets.
pub(crate) fn spawn<T: Send + 'static>(
    monitor: Monitor,
    work: Box<dyn FnOnce(Monitor) -> Result<T> + Send>,
) -> impl Future<Output = Result<T>> + Send + use<T> {
    let abandon = Abandon(Arc::default());
    let monitor = monitor.abandoned_by(abandon.0.clone());
    let (sender, receiver) = oneshot::channel();
    let started = std::thread::Builder::new()
        .name("qsrank".into())
        .spawn(|| drop(sender.send(catch_unwind(AssertUnwindSafe(|| work(monitor))))));
    async move {
        let _abandon = abandon;
        started.map_err(|cause| Error::io("starting a thread", cause))?;
        // A panic can only come from the caller's own callback, so the caller gets it back.
        receiver.await.map_err(|_| Error::Cancelled)?.unwrap_or_else(|panic| resume_unwind(panic))
    }
}
