//! The names, texts and images of the few rows that the page shows.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::pictures::{self, Picture};
use crate::Result;
use crate::dedup::loaded::Loaded;
use crate::dedup::set::Set;
use crate::dedup::store::Shape;
use crate::io::{ReadOptions, Reader};

const STEP_ROWS: usize = 256;

/// A row as the page shows it.
pub struct Shown {
    pub name: Option<String>,
    pub text: Option<String>,
    pub picture: Option<Picture>,
}

/// Each column of text in some rising `rows`, for which the files are read again.
fn columns(set: &Set<'_>, rows: &[u64]) -> Result<Vec<Vec<String>>> {
    let mut columns: Vec<Vec<String>> = Vec::new();
    let mut put = |at: usize, cells: Vec<String>| {
        columns.resize(columns.len().max(cells.len()), vec![String::new(); rows.len()]);
        columns.iter_mut().zip(cells).for_each(|(column, cell)| column[at] = cell);
    };
    if let Some(describe) = &set.describe {
        rows.iter().enumerate().for_each(|(at, &row)| put(at, describe(row)));
    }
    let Some(files) = &set.files else { return Ok(columns) };
    let ((dataset, options), names) = (&files.again, &files.text_columns);
    if names.is_empty() || dataset.shards().iter().any(|at| !at.path().is_file()) {
        return Ok(columns);
    }
    let options = names.iter().fold(options.clone(), ReadOptions::carry);
    let (mut reader, mut first) = (Reader::from_dataset(dataset.clone(), &options)?, 0);
    let mut wanted = rows.iter().enumerate().peekable();
    while wanted.peek().is_some()
        && let Some(batch) = reader.next_batch(STEP_ROWS)?
    {
        let (texts, end) =
            (&batch.cells[batch.cells.len() - names.len()..], first + batch.rows() as u64);
        while let Some((at, row)) = wanted.next_if(|(_, row)| **row < end) {
            put(at, texts.iter().map(|column| column[(row - first) as usize].clone()).collect());
        }
        first = end;
    }
    Ok(columns)
}

/// About the words of some `cells` beyond the first of each.
fn words(cells: &[String]) -> usize {
    // Scripts without spaces have about a word for each character.
    cells.iter().flat_map(|cell| cell.chars()).filter(|&c| c == ' ' || c > '\u{e00}').count()
}

fn are_paths(cells: &[String]) -> bool {
    2 * cells.iter().filter(|cell| pictures::is_path(cell)).count() > cells.len()
}

/// Where a relative path in a `row` may start: beside its file, in or beside the folder that was given,
/// or in the working folder.
fn folders(set: &Set<'_>, row: u64) -> Vec<PathBuf> {
    let mut folders = Vec::new();
    if let Some(files) = &set.files {
        let mut end = 0;
        let shard = files.origin.shards.iter().find(|shard| {
            end += shard.rows() as u64;
            row < end
        });
        folders.extend(shard.and_then(|shard| shard.path().parent()));
        let given = files.origin.paths.iter().filter(|path| path.is_dir());
        folders.extend(given.flat_map(|folder| folder.ancestors().take(2)));
    } else if set.index.is_some() {
        folders
            .extend(Some(Path::new(set.name())).filter(|at| at.is_file()).and_then(Path::parent));
    }
    folders.into_iter().chain([Path::new("")]).map(PathBuf::from).collect()
}

/// The rows of `set` with these `numbers`. Their text is the one that is compared or embedded, or else from the
/// column that has the most words. Their images are from the names or a column, if those are paths.
pub fn shown(
    loaded: &Loaded<'_>,
    set: &Set<'_>,
    numbers: impl Iterator<Item = u64>,
) -> Result<BTreeMap<u64, Shown>> {
    let rows = Vec::from_iter(std::collections::BTreeSet::from_iter(numbers));
    let names = set.has_names().then(|| set.names(&rows)).transpose()?;
    let positions = Vec::from_iter(rows.iter().map(|&row| row as u32));
    let own = set.own_texts().map(|texts| texts.texts(&positions)).transpose()?;
    let has_vectors = set.shape() != Shape::Texts;
    let columns = if has_vectors { columns(set, &rows)? } else { Vec::new() };
    let paths = names.iter().chain(&own).chain(&columns).find(|cells| are_paths(cells));
    // An encoder of images is given their paths.
    let own = own.as_ref().filter(|texts| !(has_vectors && are_paths(texts)));
    // Beside an image, a mere label or hash is not worth its room.
    let is_text = |cells: &&Vec<String>| paths.is_none() || words(cells) > 0 && !are_paths(cells);
    let size = |cells: &&Vec<String>| (words(cells), cells.iter().map(String::len).sum::<usize>());
    let wordiest = columns.iter().filter(is_text).max_by_key(size);
    let texts = own.or(wordiest).or(names.as_ref().filter(|_| paths.is_none()));
    let names = paths.or(names.as_ref());
    let show = |(at, &row): (usize, &u64)| {
        loaded.settings.monitor.check()?;
        let text = texts.map(|texts| texts[at].clone());
        let name = names.map(|names| names[at].clone()).filter(|name| Some(name) != text.as_ref());
        let picture =
            paths.map(|paths| pictures::picture(&paths[at], &folders(set, row), loaded.capacity));
        Ok((row, Shown { name, text, picture }))
    };
    rows.iter().enumerate().map(show).collect()
}
