//! The texts of the few rows that the page shows.

use std::collections::BTreeMap;

use crate::Result;
use crate::dedup::set::Set;
use crate::dedup::store::Shape;
use crate::io::{ReadOptions, Reader};

/// A text is cut after so many characters, and a name after so many.
const TEXT_LENGTH: usize = 600;
const NAME_LENGTH: usize = 80;
const STEP_ROWS: usize = 256;

/// A row as the page shows it.
pub struct Shown {
    pub name: Option<String>,
    pub text: Option<String>,
}

fn cut(text: &str, length: usize) -> String {
    match text.char_indices().nth(length) {
        Some((end, _)) => format!("{} …", &text[..end]),
        None => text.into(),
    }
}

/// The cells of the columns of text in the rows `wanted`, for which the files are read again.
fn cells(set: &Set<'_>, wanted: &mut BTreeMap<u64, Vec<String>>) -> Result<()> {
    // Where texts are compared, those are the ones to show.
    if let Some(texts) =
        set.store.as_ref().filter(|at| at.shape == Shape::Texts).and_then(|at| at.records())
    {
        let texts = texts.texts(&Vec::from_iter(wanted.keys().map(|&row| row as u32)))?;
        wanted.values_mut().zip(texts).for_each(|(cells, text)| *cells = vec![text]);
        return Ok(());
    }
    if let Some(describe) = &set.describe {
        wanted.iter_mut().for_each(|(&row, cells)| *cells = describe(row));
    }
    let Some(files) = &set.files else { return Ok(()) };
    let ((dataset, options), columns) = (&files.again, &files.text_columns);
    if columns.is_empty() || dataset.shards().iter().any(|at| !at.path().is_file()) {
        return Ok(());
    }
    let options = columns.iter().fold(options.clone(), ReadOptions::carry);
    let (mut reader, mut first) = (Reader::from_dataset(dataset.clone(), &options)?, 0);
    while wanted.range(first..).next().is_some()
        && let Some(batch) = reader.next_batch(STEP_ROWS)?
    {
        let texts = &batch.cells[batch.cells.len() - columns.len()..];
        for (&row, cells) in wanted.range_mut(first..first + batch.rows() as u64) {
            *cells = texts.iter().map(|column| column[(row - first) as usize].clone()).collect();
        }
        first += batch.rows() as u64;
    }
    Ok(())
}

/// The rows of `set` with these `numbers`. Their text is from the column that has the most words.
pub fn shown(set: &Set<'_>, numbers: impl Iterator<Item = u64>) -> Result<BTreeMap<u64, Shown>> {
    let mut rows = BTreeMap::from_iter(numbers.map(|number| (number, Vec::new())));
    cells(set, &mut rows)?;
    let size = |&column: &usize| {
        let cells = || rows.values().filter_map(|cells| cells.get(column));
        // Scripts without spaces have about a word for each character.
        let words = |cell: &String| cell.chars().filter(|&c| c == ' ' || c > '\u{e00}').count();
        (cells().map(words).sum::<usize>(), cells().map(String::len).sum::<usize>())
    };
    let column = (0..rows.values().map(Vec::len).max().unwrap_or(0)).max_by_key(size);
    let names = set.names(&Vec::from_iter(rows.keys().copied()))?;
    let show = |((&number, cells), name): ((&u64, &Vec<String>), &String)| {
        let name = set.has_names().then_some(name.as_str());
        let text = column.and_then(|at| cells.get(at)).map(String::as_str).or(name);
        let name = name.filter(|_| name != text).map(|name| cut(name, NAME_LENGTH));
        (number, Shown { name, text: text.map(|text| cut(text, TEXT_LENGTH)) })
    };
    Ok(rows.iter().zip(&names).map(show).collect())
}
