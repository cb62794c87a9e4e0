//! Writing the kept rows, or the dropped ones: one file, or a folder that mirrors the shards. It appears whole or not at all.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;
use serde_json::{Value, json};

use super::compression::{Compression, endings};
use super::copy::{Plan, copy_planned};
use super::opener::is_standard_input;
use super::partitions::{self, Shared};
use super::target::Target;
use super::unfinished::creating;
use super::{Dataset, Format, Shard};
use crate::{Engine, Error, Monitor, Result};

/// The files that rows have come from.
#[derive(Clone, Debug)]
pub(crate) struct Origin {
    /// All that the user gave, the data's own first.
    pub paths: Vec<PathBuf>,
    pub shards: Vec<Shard>,
    pub format: Format,
    /// How many may be copied at once.
    pub threads: usize,
    /// Whether an earlier run may have written the same folder, which then stays.
    pub may_repeat: bool,
}

/// The rows that are copied.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Which {
    /// Those that stay.
    Kept,
    /// The others.
    Dropped,
}

const NOT_EMPTY: &str = "this folder is not empty; remove it, or choose another name";

pub(crate) struct Kept<'a> {
    path: &'a Path,
    origin: &'a Origin,
    is_folder: bool,
    shared: Shared,
}

fn failed(path: &Path, cause: io::Error) -> Error {
    Error::io(path.display(), cause)
}

fn refused(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!("{}: {cause}", path.display()))
}

/// Refuses an `output` that would replace one of `inputs`, or one of their shards.
pub(crate) fn spare(output: &Path, inputs: &[impl AsRef<Path>]) -> Result<()> {
    let Ok(place) = output.canonicalize() else { return Ok(()) };
    let same =
        |at: &Shard| at.path().is_file() && at.path().canonicalize().is_ok_and(|at| at == place);
    // What is wrong with an input is said when it is read.
    if inputs
        .iter()
        .any(|input| Dataset::find([input]).is_ok_and(|at| at.shards().iter().any(same)))
    {
        return Err(Error::invalid(format!(
            "{} is an input; write to another file",
            output.display()
        )));
    }
    Ok(())
}

/// The ending of a file's name, before that of any compression.
fn ending(path: &Path) -> Option<String> {
    Some(endings(path.file_name()?.to_str()?).0).filter(|end| !end.is_empty())
}

/// `path` without links, as far as it exists.
fn resolved(path: &Path) -> Option<PathBuf> {
    let path = std::path::absolute(path).ok()?;
    let resolve =
        |start: &Path| Some(start.canonicalize().ok()?.join(path.strip_prefix(start).ok()?));
    path.ancestors().find_map(resolve)
}

impl<'a> Kept<'a> {
    /// Refuses now what could not be written later.
    pub fn plan(which: Which, path: &'a Path, origin: &'a Origin) -> Result<Self> {
        let rows = if which == Which::Kept { "the kept rows" } else { "the dropped rows" };
        let Origin { paths: ref inputs, ref shards, format, .. } = *origin;
        spare(path, inputs)?;
        let named = ending(path).and_then(|end| end.parse::<Format>().ok());
        let names_a_file = named.is_some()
            || !matches!(Compression::named_by(path), Ok(None))
            || ending(path).is_some() && ending(path) == ending(shards[0].name());
        let is_folder = path.is_dir()
            || path.to_string_lossy().ends_with(std::path::is_separator)
            || !names_a_file && !path.exists() && (shards.len() > 1 || inputs[0].is_dir());
        let is_inside = |folder: &&PathBuf| {
            let both = resolved(path).zip(resolved(folder).filter(|_| folder.is_dir()));
            both.is_some_and(|(path, folder)| path.starts_with(folder))
        };
        let stream = shards.iter().find(|at| is_standard_input(at.path()) || !at.path().is_file());
        let shared = Shared::of(shards, (&inputs[0], inputs[0].exists()), path);
        let is_partitioned = partitions::differ(shards) || shared.found != Path::new("");
        let cause = if is_standard_input(path) {
            format!("{rows} cannot go to standard output; name a file")
        } else if stream.is_some() {
            format!("{rows} are copied from the input, which a pipe gives only once; save it first")
        } else if matches!(format, Format::Npz | Format::Safetensors) {
            "the rows of an .npz or safetensors file cannot be written; save the array as .npy"
                .into()
        } else if let Some(folder) = inputs.iter().find(is_inside) {
            format!("this lies in the input {}; write elsewhere", folder.display())
        } else if is_folder && has_content(path) && !origin.may_repeat {
            NOT_EMPTY.into()
        } else if !is_folder
            && named.is_some_and(|named| named != format && format != Format::Lines)
            && ending(path) != ending(shards[0].name())
        {
            format!("{rows} keep their format, which is {format:?}; name the file for it")
        } else if !is_folder && is_partitioned {
            "one file would lose the columns that the input has in its folders' names; write a folder".into()
        } else {
            let kept = Self { path, origin, is_folder, shared };
            match is_folder {
                true => drop(kept.draft()?),
                false => drop(Target::create(Some(path)).map_err(|cause| failed(path, cause))?),
            }
            return Ok(kept);
        };
        Err(refused(path, cause))
    }

    /// The folder's place, and a temporary one beside it.
    fn draft(&self) -> Result<(PathBuf, tempfile::TempDir)> {
        let place = resolved(self.path).ok_or_else(|| refused(self.path, "it has no place"))?;
        let place: PathBuf = place.components().collect();
        if place.is_file() {
            return Err(refused(self.path, "this is a file, not a folder"));
        }
        let draft = creating(|| {
            let mut builder = tempfile::Builder::new();
            let draft = builder
                .prefix(".qsrank-")
                .suffix(".tmp")
                .tempdir_in(place.parent().unwrap_or(&place))?;
            Ok((Some(draft.path().to_owned()), draft))
        });
        Ok((place, draft.map_err(|cause| failed(self.path, cause))?))
    }

    pub fn write(&self, keep: &[bool], monitor: &Monitor) -> Result<()> {
        let Origin { ref shards, threads, .. } = *self.origin;
        monitor.phase("writing");
        let plan = Plan::new(shards, !self.is_folder)?;
        let partitions = self.shared.kept(self.path, self.is_folder);
        if !self.is_folder {
            return write_file(Target::create(Some(self.path)), self.path, shards, keep, &plan);
        }
        let (place, draft) = self.draft()?;
        // The draft itself is private, and the folder is to have the usual permissions.
        let (folder, done, mut rest) = (draft.path().join("kept"), AtomicUsize::new(0), keep);
        let own = |shard| (shard, rest.split_off(..Shard::rows(shard)).unwrap_or_default());
        let tasks = Vec::from_iter(shards.iter().map(own));
        let write = |(shard, own): (&Shard, &[bool])| {
            let name = partitions.join(shard.name());
            let path = folder.join(&name);
            let parent =
                || fs::create_dir_all(path.parent().unwrap_or(&folder)).map(|()| (None, ()));
            creating(parent).map_err(|cause| failed(self.path, cause))?;
            let target = Target::compressed(&path, shard.compression()?);
            write_file(target, &self.path.join(name), std::slice::from_ref(shard), own, &plan)?;
            monitor.report(done.fetch_add(own.len(), Ordering::Relaxed) + own.len(), keep.len());
            monitor.check()
        };
        let all = |_: crate::engine::Backend<'_>| {
            tasks.into_par_iter().with_max_len(1).try_for_each(write)
        };
        Engine::default().threads(threads).on_host(monitor, all)?;
        let describe = || mirror_descriptions(shards, keep, &folder.join(&partitions));
        creating(|| describe().map(|()| (None, ()))).map_err(|cause| failed(self.path, cause))?;
        if self.origin.may_repeat && has_content(&place) {
            let is_same = are_same(&folder, &place).map_err(|cause| failed(self.path, cause))?;
            return if is_same { Ok(()) } else { Err(refused(self.path, NOT_EMPTY)) };
        }
        let finish = || {
            // Windows renames onto no folder, however empty.
            match fs::remove_dir(&place) {
                Err(cause) if cause.kind() != ErrorKind::NotFound => Err(cause),
                _ => fs::rename(&folder, &place).map(|()| (None, ())),
            }
        };
        creating(finish).map_err(|cause| failed(self.path, cause))
    }
}

fn has_content(folder: &Path) -> bool {
    fs::read_dir(folder).is_ok_and(|mut entries| entries.next().is_some())
}

/// Whether two files, or all files below two folders, have the same names and bytes.
fn are_same(new: &Path, old: &Path) -> io::Result<bool> {
    if new.is_dir() {
        let names = |folder| -> io::Result<BTreeSet<_>> {
            fs::read_dir(folder)?.map(|entry| Ok(entry?.file_name())).collect()
        };
        let own = names(new)?;
        let is_alike = old.is_dir() && own == names(old)?;
        let below = |all: bool, name| Ok(all && are_same(&new.join(name), &old.join(name))?);
        return own.iter().try_fold(is_alike, below);
    }
    if !old.is_file() {
        return Ok(false);
    }
    let [mut new, mut old] = [BufReader::new(File::open(new)?), BufReader::new(File::open(old)?)];
    loop {
        let (a, b) = (new.fill_buf()?, old.fill_buf()?);
        let len = a.len().min(b.len());
        if len == 0 || a[..len] != b[..len] {
            return Ok(a.is_empty() && b.is_empty());
        }
        new.consume(len);
        old.consume(len);
    }
}

/// Fills a new file, which messages call `shown`.
fn write_file(
    target: io::Result<Target>,
    shown: &Path,
    shards: &[Shard],
    keep: &[bool],
    plan: &Plan,
) -> Result<()> {
    let mut target = target.map_err(|cause| failed(shown, cause))?;
    copy_planned(shards, keep, plan, &mut target).map_err(|error| match error {
        Error::Io { file, cause } => Error::io(format_args!("{}: {file}", shown.display()), cause),
        error => refused(shown, error),
    })?;
    target.finish().map_err(|cause| failed(shown, cause))
}

/// Copies the files with which Hugging Face describes a saved data set, less what no longer holds.
fn mirror_descriptions(shards: &[Shard], keep: &[bool], to: &Path) -> io::Result<()> {
    let folders =
        |shard| Shard::path(shard).ancestors().zip(Shard::name(shard).ancestors()).skip(1);
    for (from, below) in BTreeSet::from_iter(shards.iter().flat_map(folders)) {
        for name in ["state.json", "dataset_info.json", "dataset_dict.json"] {
            let Ok(text) = fs::read(from.join(name)) else { continue };
            let Ok(Value::Object(mut fields)) = serde_json::from_slice(&text) else { continue };
            let path = to.join(below).join(name);
            // Only some of the splits and shards may have been read.
            let is_there =
                |name: &Value| name.as_str().is_some_and(|at| path.with_file_name(at).exists());
            if let Some(Value::Array(splits)) = fields.get_mut("splits") {
                splits.retain(is_there);
            }
            let mut listed = String::new();
            if let Some(Value::Array(files)) = fields.get_mut("_data_files") {
                files.retain(|file| is_there(&file["filename"]));
                if files.is_empty() {
                    continue;
                }
                listed = json!(files).to_string();
            }
            // Cached results are found by the fingerprint.
            if let Some(old) = fields.get_mut("_fingerprint") {
                let bytes =
                    [format!("{old}{listed}").as_bytes(), bytemuck::cast_slice(keep)].concat();
                *old = format!("{:016x}", twox_hash::XxHash3_64::oneshot(&bytes)).into();
            }
            if name == "dataset_info.json" {
                fields.retain(|key, _| {
                    !["splits", "dataset_size", "size_in_bytes"].contains(&&**key)
                });
            }
            if !path.exists() {
                fs::write(path, Value::Object(fields).to_string())?;
            }
        }
    }
    Ok(())
}
