//! Columns that a data set has in the names of its folders, such as `year=2024`.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};

use super::Shard;
use crate::monitor::NOTE;

pub(super) fn is_partition(folder: &OsStr) -> bool {
    folder.as_encoded_bytes().contains(&b'=')
}

/// Whether the shards lie in partitions below the folder that they share.
pub(super) fn differ(shards: &[Shard]) -> bool {
    shards.iter().filter_map(|shard| shard.name().parent()).flatten().any(is_partition)
}

/// The partitions that all shards lie in. The shards' names start below them.
#[derive(Default)]
pub(super) struct Shared {
    /// Those that the user has chosen by name, as one chooses a part of a table.
    chosen: PathBuf,
    /// Those that a pattern has found, which are the data set's own.
    pub found: PathBuf,
    /// Whether several paths were given, so that a shell may have found what looks chosen.
    is_listed: bool,
}

impl Shared {
    /// `given` is the first path of the input, which `exists` unless it is a pattern.
    /// What the path of the `output` has is left out.
    pub fn of(shards: &[Shard], (given, exists): (&Path, bool), output: &Path) -> Self {
        let depth = shards[0].name().iter().count();
        let root = shards[0].path().ancestors().nth(depth).unwrap_or(Path::new(""));
        let is_listed = exists && !shards.iter().all(|at| at.path().starts_with(given));
        let mut shared = Self { is_listed, ..Self::default() };
        // Further up, a name with `=` is more likely that of an experiment than of a partition.
        let nearest =
            root.iter().count() - root.iter().rev().take_while(|at| is_partition(at)).count();
        for (at, folder) in root.iter().enumerate() {
            let is_in = |path: &Path| path.iter().any(|part| part == folder);
            match is_in(given) {
                _ if !is_partition(folder) || is_in(output) => {}
                false => shared.found.push(folder),
                true if at >= nearest => shared.chosen.push(folder),
                true => {}
            }
        }
        shared
    }

    /// Those that the `output` keeps. Others get a note.
    pub fn kept(&self, output: &Path, is_folder: bool) -> PathBuf {
        let Self { chosen, found, is_listed } = self;
        if is_folder && *is_listed {
            return chosen.join(found);
        }
        if chosen != Path::new("") {
            let (path, chosen) = (output.display(), chosen.display());
            log::info!(target: NOTE, "{path} lacks what the input has in the folder name {chosen}; to keep it, write below a folder of that name");
        }
        found.clone()
    }
}

impl Shard {
    /// The value that the names of its folders give `column`, with Hive's escapes undone.
    pub(crate) fn partition(&self, column: &str) -> Option<Vec<u8>> {
        let of_column = |folder: &OsStr| {
            let (name, value) = folder.to_str()?.split_once('=')?;
            let value = if value == "__HIVE_DEFAULT_PARTITION__" { "" } else { value };
            (unescaped(name) == column.as_bytes()).then(|| unescaped(value))
        };
        // Further up, a name with `=` is more likely that of an experiment than of a partition.
        let folders = self.path().parent()?.iter().rev();
        folders.take_while(|folder| is_partition(folder)).find_map(of_column)
    }
}

fn unescaped(text: &str) -> Vec<u8> {
    let mut pieces = text.split('%');
    let mut bytes = Vec::from(pieces.next().unwrap_or_default());
    for piece in pieces {
        match piece.get(..2).and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(byte) => bytes.extend([byte].into_iter().chain(piece.bytes().skip(2))),
            None => bytes.extend([b'%'].into_iter().chain(piece.bytes())),
        }
    }
    bytes
}
