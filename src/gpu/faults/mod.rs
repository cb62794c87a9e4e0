//! For tests: losing one transfer in silence, as a failed command buffer does on Metal, and running
//! out of memory.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

mod tests;
mod traffic;

#[derive(Default)]
pub(super) struct Faults {
    /// The uploads, copies and submissions so far, and the one to lose, counted from 1.
    transfers: AtomicUsize,
    lost: AtomicUsize,
    /// Whether a lost one leaves zeros, and not what was there before.
    leaves_zeros: AtomicBool,
    /// The bytes that have gone up, and those of all outputs that have come back.
    pub uploaded_bytes: AtomicUsize,
    pub read_bytes: AtomicUsize,
    /// The waits for the last submission, after which the device has nothing to do.
    idle_waits: AtomicUsize,
    /// The bytes that the device has, unless this is 0.
    memory: AtomicU64,
}

impl Faults {
    fn loses(&self) -> bool {
        self.transfers.fetch_add(1, Relaxed) + 1 == self.lost.load(Relaxed)
    }

    /// What arrives of `bytes`.
    pub fn upload<'a>(&self, bytes: &'a [u8]) -> Cow<'a, [u8]> {
        self.uploaded_bytes.fetch_add(bytes.len(), Relaxed);
        match (self.loses(), self.leaves_zeros.load(Relaxed)) {
            (false, _) => bytes.into(),
            (true, true) => vec![0; bytes.len()].into(),
            (true, false) => Vec::new().into(),
        }
    }

    pub fn loses_copy(
        &self,
        encoder: &mut wgpu::CommandEncoder,
        into: &wgpu::Buffer,
        range: Range<u64>,
    ) -> bool {
        let lost = self.loses();
        if lost && self.leaves_zeros.load(Relaxed) {
            encoder.clear_buffer(into, range.start, Some(range.end - range.start));
        }
        lost
    }

    pub fn loses_commands(&self) -> bool {
        self.loses()
    }

    /// The error of a device that has no room for the bytes that are `held`.
    pub fn shortage(&self, held: u64) -> Option<wgpu::Error> {
        let is_short = (1..held).contains(&self.memory.load(Relaxed));
        is_short.then(|| wgpu::Error::OutOfMemory { source: "made up".into() })
    }

    pub fn waits(&self, idle: bool) {
        self.idle_waits.fetch_add(idle.into(), Relaxed);
    }
}
