//! For tests: counting the bytes of transfers.

use std::sync::atomic::Ordering::Relaxed;

use crate::gpu::Gpu;

mod tests;

/// The bytes that go up and come back during `work`.
fn traffic(gpu: &Gpu, work: impl FnOnce()) -> [usize; 2] {
    let counters = [&gpu.context.faults.uploaded_bytes, &gpu.context.faults.read_bytes];
    counters.iter().for_each(|counter| counter.store(0, Relaxed));
    work();
    counters.map(|counter| counter.load(Relaxed))
}
