//! wgpu objects across a fork.

use std::mem::ManuallyDrop;

use crate::{Error, Result};

/// A wgpu object that a forked child leaks: the driver's threads do not exist there, and
/// freeing it would wait for them for ever.
pub(super) struct Owned<T> {
    value: ManuallyDrop<T>,
    process: u32,
}

impl<T> Owned<T> {
    pub fn new(value: T) -> Self {
        Self { value: ManuallyDrop::new(value), process: std::process::id() }
    }

    /// Whether it was made by this process.
    pub fn is_ours(&self) -> bool {
        self.process == std::process::id()
    }

    pub fn check(&self) -> Result<()> {
        if self.is_ours() {
            return Ok(());
        }
        Err(Error::Gpu(
            "a forked process cannot use its parent's GPU; use the CPU, or spawn".into(),
        ))
    }
}

impl<T> std::ops::Deref for Owned<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        if self.is_ours() {
            // SAFETY: the value is dropped here only, and `self` is not used afterwards.
            unsafe { ManuallyDrop::drop(&mut self.value) }
        }
    }
}
