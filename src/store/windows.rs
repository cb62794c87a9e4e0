//! Windows, where a lock keeps readers out and a mapped file may refuse to be replaced.

use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::windows::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::replace::{TEMPORARY, in_real_folder, temporary_beside};

const DELETE: u32 = 0x1_0000;
const FILE_FLAG_DELETE_ON_CLOSE: u32 = 0x400_0000;
const ERROR_SHARING_VIOLATION: i32 = 32;

/// Between two tries for a lock.
const PAUSE: Duration = Duration::from_millis(10);
/// Access to a file is also denied while it is being deleted, so only this many denials in a row
/// mean that the folder cannot be written.
const DENIALS: usize = 100;
/// The longest chain of links that Windows follows.
const MOST_LINKS: usize = 63;

/// `.NAME.ENDING`, which readers of a folder of shards pass over.
fn companion(target: &Path, ending: &str) -> PathBuf {
    let parts = [".".as_ref(), target.file_name().unwrap_or_default(), ending.as_ref()];
    target.with_file_name(OsString::from_iter(parts))
}

/// The file that `path` leads to, also while it is absent or being replaced.
pub(super) fn resolve(path: &Path) -> io::Result<PathBuf> {
    let named = in_real_folder(&followed(path), ErrorKind::InvalidFilename.into())?;
    // The file's own name evens out case and short names. But Windows reads it from an open handle,
    // and by then a writer may have moved the file aside, or among the deleted.
    let is_in_place = |real: &PathBuf| {
        let name = real.file_name().unwrap_or_default().as_encoded_bytes();
        real.parent() == named.parent() && !name.starts_with(TEMPORARY.as_bytes())
    };
    Ok(named.canonicalize().ok().filter(is_in_place).unwrap_or(named))
}

fn is_shared(error: &io::Error) -> bool {
    error.raw_os_error() == Some(ERROR_SHARING_VIOLATION)
}

/// The lock is a file beside the index that nobody else can open. It vanishes when it is closed.
pub(super) fn lock(path: &Path) -> io::Result<File> {
    let (path, mut options, mut denials) =
        (companion(&resolve(path)?, ".lock"), File::options(), 0);
    options.write(true).create(true).share_mode(0).custom_flags(FILE_FLAG_DELETE_ON_CLOSE);
    loop {
        match options.open(&path) {
            Err(cause) if is_shared(&cause) => denials = 0,
            Err(cause) if cause.kind() == ErrorKind::PermissionDenied && denials < DENIALS => {
                denials += 1;
            }
            opened => return opened,
        }
        std::thread::sleep(PAUSE);
    }
}

/// Renames `new` to `target`, whose lock is held.
///
/// A mapped file that cannot be replaced can still be renamed, so it is moved out of the way. For
/// a moment nothing has its name, and [`open`] then finds the new file under a name of its own.
pub(super) fn replace(new: &Path, target: &Path) -> io::Result<()> {
    let next = companion(target, ".next");
    // What a killed writer left under that name must not come back once the index is deleted.
    if target.exists() {
        discard(&next);
    } else if next.exists() {
        fs::rename(&next, target)?;
    }
    match fs::rename(new, target) {
        Err(cause) if cause.kind() == ErrorKind::PermissionDenied || is_shared(&cause) => {}
        done => return done,
    }
    fs::rename(new, &next)?;
    let swapped = temporary_beside(target, |old| fs::rename(target, old)).and_then(|old| {
        let mut old = old.into_temp_path();
        old.disable_cleanup(true);
        fs::rename(&next, target)
            .inspect(|()| discard(&old))
            .inspect_err(|_| drop(fs::rename(&old, target)))
    });
    // Where the old file could not return, the new one is all that readers find.
    if swapped.is_err() && target.exists() {
        discard(&next);
    }
    swapped
}

/// Deletes a file, at the latest when its last mapping ends.
fn discard(path: &Path) {
    if fs::remove_file(path).is_err() {
        let mut options = File::options();
        drop(options.access_mode(DELETE).custom_flags(FILE_FLAG_DELETE_ON_CLOSE).open(path));
    }
}

/// Tries `open` on the index at `path`, which may be in the middle of [`replace`].
pub(super) fn open(path: &Path, open: impl Fn(&Path) -> io::Result<File>) -> io::Result<File> {
    match open(path) {
        Err(cause) if cause.kind() == ErrorKind::NotFound => {
            // The file may move on between any two tries.
            let next = companion(&followed(path), ".next");
            let mut names = [next.as_path(), path].repeat(3).into_iter();
            names.find_map(|name| open(name).ok()).ok_or(cause)
        }
        opened => opened,
    }
}

/// Where a chain of links leads, even if nothing is there.
fn followed(path: &Path) -> PathBuf {
    let next = |link: &PathBuf| fs::read_link(link).ok().map(|to| link.with_file_name(to));
    std::iter::successors(Some(path.to_owned()), next)
        .take(MOST_LINKS + 1)
        .last()
        .unwrap_or_default()
}
