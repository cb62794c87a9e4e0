//! A data set as it lies on disk: one file, or many shards.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::compression::Compression;
use super::origin::Origin;
use super::source::Source;
use super::stamp::Stamp;
use super::{Format, ReadOptions, detect, folder, lake};
use crate::{Error, Result};

/// The files whose rows, one file after another, make a data set.
#[derive(Debug, Clone)]
pub struct Dataset {
    pub(super) name: String,
    pub(super) shards: Vec<Shard>,
    pub(super) notes: Vec<String>,
}

/// One file of a [`Dataset`].
#[derive(Debug, Clone)]
pub struct Shard {
    path: PathBuf,
    name: PathBuf,
    pub(super) rows: usize,
    /// How it was read. A shard without rows has no format.
    pub(super) format: Option<Format>,
    pub(super) options: ReadOptions,
    /// What it was when it was found. A stream has none.
    pub(super) stamp: Option<Stamp>,
}

impl Shard {
    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Its path below the data set's folder, or below the folder that all shards share.
    pub fn name(&self) -> &Path {
        &self.name
    }

    /// The rows that a [`Reader`](super::Reader) has taken from it so far.
    pub fn rows(&self) -> usize {
        self.rows
    }

    pub(super) fn new(path: PathBuf, name: PathBuf) -> Self {
        let (stamp, options) = (Stamp::of(&path), ReadOptions::new());
        Self { path, name, rows: 0, format: None, options, stamp }
    }

    pub(super) fn origin(&self) -> Origin {
        Origin(self.path.display().to_string())
    }

    pub(super) fn changed(&self) -> Error {
        self.origin().error("has changed since it was read")
    }

    pub(crate) fn check_unchanged(&self) -> Result<()> {
        if self.stamp == Stamp::of(&self.path) { Ok(()) } else { Err(self.changed()) }
    }

    /// Hands `take` the bytes of the file, a megabyte at a time. A pipe has none left.
    pub(crate) fn each_block(&self, take: &mut dyn FnMut(&[u8])) -> Result<()> {
        use std::io::Read;
        let (failed, mut block) = (|cause| Error::io(self.path.display(), cause), Vec::new());
        let Some(file) = self.stamp.map(|_| std::fs::File::open(&self.path)) else { return Ok(()) };
        let mut file = file.map_err(failed)?;
        while file.by_ref().take(1 << 20).read_to_end(&mut block).map_err(failed)? > 0 {
            take(&block);
            block.clear();
        }
        self.check_unchanged()
    }

    /// Opens the file that was found, and no other.
    pub(super) fn unchanged_source(&self) -> Result<Source> {
        let source = Source::open(&self.path);
        self.check_unchanged().and(source)
    }

    /// Its format, also if it was passed over for having no rows. Text then has none.
    #[cfg(feature = "parquet")]
    pub(super) fn stored_format(&self) -> Option<Format> {
        let recognise = |_| detect::recognise(self.unchanged_source().ok()?, None).ok()?.1;
        self.format.or_else(|| self.stamp.and_then(recognise))
    }

    pub(super) fn compression(&self) -> Result<Option<Compression>> {
        detect::compression(&mut self.unchanged_source()?)
    }
}

impl Dataset {
    /// Finds the files. Each path is a file, a folder, a pattern such as `part-*.parquet`, or `-`
    /// for standard input.
    ///
    /// The files of a folder or a pattern count in natural order, so `part-9` precedes `part-10`.
    /// Several paths keep their order, unless they differ in nothing but numbers.
    ///
    /// # Errors
    ///
    /// [`Error::Input`] when a folder or a pattern has no data, when a file comes twice, and for
    /// the files of a Delta, Iceberg or Hudi table.
    pub fn find(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<Self> {
        let mut paths: Vec<PathBuf> = paths.into_iter().map(|path| path.as_ref().into()).collect();
        let (mut files, mut notes) = (Vec::new(), Vec::new());
        // A shell expands `*` to such files too.
        if paths.iter().any(|path| !folder::is_hidden(path)) {
            paths.retain(|path| {
                !["_SUCCESS", "_metadata", "_common_metadata"].iter().any(|at| path.ends_with(at))
            });
        }
        let texts =
            |path: &PathBuf| Vec::from_iter(folder::natural_key(path).into_iter().map(|at| at.0));
        if paths.windows(2).all(|pair| texts(&pair[0]) == texts(&pair[1])) {
            let given = paths.clone();
            folder::sort_naturally(&mut paths);
            notes.extend((given != paths).then(|| "the files count in natural order".into()));
        }
        for path in &paths {
            let pattern = path.to_str().filter(|at| at.contains(['*', '?', '[']) && !path.exists());
            for path in pattern.map_or_else(|| Ok(vec![path.clone()]), folder::matches)? {
                match path.is_dir() && path != Path::new("-") {
                    true => files.extend(folder::shards(&path, &mut notes)?),
                    false => files.push(path),
                }
            }
        }
        lake::refuse_parts(&files)?;
        folder::drop_caches(&mut files, &mut notes);
        let name = match &paths[..] {
            [] => return Err(Error::invalid("a data set needs at least one path")),
            [only] if only == Path::new("-") => "standard input".into(),
            [only] => only.display().to_string(),
            [first, rest @ ..] => format!("{} and {} more", first.display(), rest.len()),
        };
        let names = match &paths[..] {
            [folder] if folder.is_dir() => below(folder, &files),
            _ => below_common_folder(&files),
        };
        let mut seen = HashSet::new();
        if let Some((twice, _)) = files.iter().zip(&names).find(|(_, name)| !seen.insert(*name)) {
            return Err(Origin(twice.display().to_string()).error("is given twice"));
        }
        let shards = files.into_iter().zip(names).map(|(path, name)| Shard::new(path, name));
        Ok(Self { name, shards: shards.collect(), notes })
    }

    /// The data set as messages name it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its files in order, at least one. A stream has none.
    pub fn shards(&self) -> &[Shard] {
        &self.shards
    }
}

fn below(folder: &Path, files: &[PathBuf]) -> Vec<PathBuf> {
    files.iter().map(|file| file.strip_prefix(folder).unwrap_or(file).into()).collect()
}

fn below_common_folder(files: &[PathBuf]) -> Vec<PathBuf> {
    // The file itself may be a link to a blob with a meaningless name.
    let resolved = |file: &PathBuf| {
        let folder = Path::new(".").join(file).parent()?.canonicalize().ok()?;
        Some(folder.join(file.file_name()?))
    };
    let files: Vec<_> = files.iter().map(|at| resolved(at).unwrap_or_else(|| at.clone())).collect();
    let mut folders = files[0].ancestors().skip(1);
    let common = folders.find(|folder| files.iter().all(|file| file.starts_with(folder)));
    below(common.unwrap_or(Path::new("")), &files)
}
