//! Replacing a file atomically, and keeping two writers from undoing each other's work.

use std::fs::File;
#[cfg(not(windows))]
use std::fs::rename as replace;
use std::io::{self, BufWriter, Read};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use tempfile::NamedTempFile;

use super::read::open_regular;
#[cfg(windows)]
use super::windows::{replace, resolve};
use super::{Appender, Container, Contents, Log, Role};
use crate::monitor::lock;
use crate::{Error, Result};

/// How the name of a temporary file starts.
pub(super) const TEMPORARY: &str = ".qsrank-";

/// The file that `path` leads to, which need not exist yet.
#[cfg(not(windows))]
fn resolve(path: &Path) -> io::Result<PathBuf> {
    path.canonicalize().or_else(|missing| in_real_folder(path, missing))
}

/// `path` with only its folder resolved, or `otherwise` if it names no file.
pub(super) fn in_real_folder(path: &Path, otherwise: io::Error) -> io::Result<PathBuf> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
    Ok(folder.unwrap_or(Path::new(".")).canonicalize()?.join(path.file_name().ok_or(otherwise)?))
}

/// An unused name beside `target`, which `create` gives to a file.
pub(super) fn temporary_beside<T>(
    target: &Path,
    create: impl FnMut(&Path) -> io::Result<T>,
) -> io::Result<NamedTempFile<T>> {
    let folder = target.parent().unwrap_or(Path::new("."));
    tempfile::Builder::new().prefix(TEMPORARY).suffix(".tmp").make_in(folder, create)
}

/// The sole right to replace a file. Readers need none. It ends with the process at the latest.
pub(crate) struct Lock {
    _file: Option<File>,
}

impl Lock {
    /// Waits for the lock on `path`.
    pub fn take(path: &Path) -> Result<Self> {
        Self::wait(path)
            .map(|_file| Self { _file })
            .map_err(|cause| Error::io(path.display(), cause))
    }

    /// The lock is on the file itself, so it is taken anew if the file is replaced meanwhile.
    #[cfg(unix)]
    fn wait(path: &Path) -> io::Result<Option<File>> {
        use std::os::unix::fs::MetadataExt;
        while path.is_file() {
            let file = File::open(path)?;
            file.lock()?;
            let (locked, current) = (file.metadata()?, path.metadata()?);
            if (locked.dev(), locked.ino()) == (current.dev(), current.ino()) {
                return Ok(Some(file));
            }
        }
        Ok(None)
    }

    #[cfg(windows)]
    fn wait(path: &Path) -> io::Result<Option<File>> {
        super::windows::lock(path).map(Some)
    }

    #[cfg(not(any(unix, windows)))]
    fn wait(_: &Path) -> io::Result<Option<File>> {
        Err(io::Error::new(io::ErrorKind::Unsupported, "this system cannot lock files"))
    }
}

/// A temporary file that takes another's place once it is whole, and is deleted otherwise.
pub(crate) struct Replacement {
    target: PathBuf,
    temporary: NamedTempFile,
}

impl Replacement {
    pub fn new(path: &Path) -> io::Result<Self> {
        let target = resolve(path)?;
        let old = target.metadata().ok();
        if old.as_ref().is_some_and(|old| !old.is_file()) {
            return Err(io::Error::other("an index must be a regular file"));
        }
        // Created as any file is, so that the umask decides who may read it.
        let create =
            |path: &Path| File::options().read(true).write(true).create_new(true).open(path);
        let temporary = temporary_beside(&target, create)?;
        if let Some(old) = old {
            temporary.as_file().set_permissions(old.permissions())?;
        }
        Ok(Self { target, temporary })
    }

    pub fn file(&self) -> &File {
        self.temporary.as_file()
    }

    pub fn folder(&self) -> &Path {
        self.target.parent().unwrap_or(Path::new("."))
    }

    /// For a file that was absent, and so could not be locked. It fails if there is one by now.
    pub fn commit_if_absent(self) -> io::Result<()> {
        self.file().sync_all()?;
        let folder = File::open(self.folder());
        self.temporary.persist_noclobber(&self.target)?;
        let _ = folder.and_then(|folder| folder.sync_all());
        Ok(())
    }

    pub fn commit(self, _held: &Lock) -> io::Result<()> {
        self.file().sync_all()?;
        let folder = File::open(self.folder());
        let mut temporary = self.temporary.into_temp_path();
        replace(&temporary, &self.target)?;
        temporary.disable_cleanup(true);
        // Not every system can sync a folder, and the file is whole either way.
        let _ = folder.and_then(|folder| folder.sync_all());
        Ok(())
    }
}

/// The files that an index was read from or written to, each with its header at the time.
#[derive(Default)]
pub(crate) struct Origins(Mutex<Vec<(PathBuf, Vec<u8>)>>);

impl Clone for Origins {
    fn clone(&self) -> Self {
        Self(Mutex::new(lock(&self.0).clone()))
    }
}

impl Origins {
    pub fn of(path: &Path, container: &Container) -> Self {
        Self(Mutex::new(
            resolve(path).map(|path| (path, container.layout.head())).into_iter().collect(),
        ))
    }

    /// Writes `contents` to `path`, unless that is a known file that has changed since.
    pub fn save(&self, path: &Path, contents: &Contents<'_>, held: &Lock) -> Result<()> {
        let failed = |cause| Error::io(path.display(), cause);
        let replacement = Replacement::new(path).map_err(failed)?;
        let target = replacement.target.clone();
        let known = lock(&self.0).iter().find(|(known, _)| *known == target).cloned();
        let mut log = None;
        if let (Some((_, head)), Ok(file)) = (known, open_regular(&target)) {
            let mut now = Vec::new();
            file.take(head.len() as u64).read_to_end(&mut now).map_err(failed)?;
            // An empty file, as left by truncating a temporary one, holds nothing to lose.
            if now != head && !now.is_empty() {
                return Err(Error::Conflict { file: path.display().to_string() });
            }
            log = Container::open(path).ok().filter(Container::is_log).map(Log::new).transpose()?;
        }
        let head = if let Some(log) = log {
            // An update must not make the index forget which batches it has had.
            let mut appender = Appender::new(path, contents.kind, Some(&log), log.volume_count())?;
            appender.push(Role::Volume, |out| contents.write_to(out))?;
            appender.commit(held)?
        } else {
            let layout = contents.write(&mut BufWriter::new(replacement.file())).map_err(failed)?;
            replacement.commit(held).map_err(failed)?;
            layout.head()
        };
        let mut origins = lock(&self.0);
        origins.retain(|(known, _)| *known != target);
        origins.push((target, head));
        Ok(())
    }
}
