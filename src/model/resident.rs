//! What a higher layer keeps for a piece of data, such as its copy on a GPU.

use std::any::Any;
use std::sync::{Arc, Mutex};

/// It holds one value, and frees it with the data that it belongs to.
#[derive(Default)]
pub(crate) struct Resident(Mutex<Option<Arc<dyn Any + Send + Sync>>>);

impl Resident {
    #[cfg(feature = "gpu")]
    pub fn get<T: Any + Send + Sync>(&self) -> Option<Arc<T>> {
        crate::monitor::lock(&self.0).clone()?.downcast().ok()
    }

    /// The value that it holds if that `fits`, and otherwise a new one in its place.
    pub fn get_or<T: Any + Send + Sync>(
        &self,
        fits: impl FnOnce(&T) -> bool,
        make: impl FnOnce() -> T,
    ) -> Arc<T> {
        let mut held = crate::monitor::lock(&self.0);
        // The old value goes first, since the new one may need its memory.
        let known = held.take().and_then(|any| any.downcast().ok()).filter(|known| fits(known));
        let value = known.unwrap_or_else(|| Arc::new(make()));
        *held = Some(value.clone());
        value
    }
}
