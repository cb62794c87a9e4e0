//! The temporary outputs that exist, for an exit that skips destructors to delete.

use std::io;
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};

static PATHS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

fn lock() -> MutexGuard<'static, Vec<PathBuf>> {
    PATHS.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `create` without such an exit coming between, and notes any file or folder that it names.
/// Every new name must come about in here, by renaming too: a folder that gains one while it is
/// being deleted stays.
pub(crate) fn creating<T>(
    create: impl FnOnce() -> io::Result<(Option<PathBuf>, T)>,
) -> io::Result<T> {
    let mut paths = lock();
    let (path, made) = create()?;
    paths.retain(|path| path.exists());
    paths.extend(path);
    Ok(made)
}

/// Deletes them all. None is made until the result is dropped. Unless it `may_wait`, it gives up if one is
/// being made.
#[cfg_attr(not(feature = "cli"), expect(dead_code))]
pub(crate) fn remove(may_wait: bool) -> Option<MutexGuard<'static, Vec<PathBuf>>> {
    let paths = if may_wait { lock() } else { PATHS.try_lock().ok()? };
    for path in &*paths {
        drop(std::fs::remove_file(path).or_else(|_| std::fs::remove_dir_all(path)));
    }
    Some(paths)
}
