//! The order in which rows get their turn to stay.

use std::cmp::Ordering;
use std::collections::BinaryHeap;
use std::str::FromStr;

use super::keys::{Judge, Refusal, is_missing};
use super::records::Records;
use crate::monitor::NOTE;
use crate::{Error, Result};

/// What a text takes beside its bytes while it is sorted.
const A_TEXT: usize = 64;

/// Which row of a group stays. It parses from `first`, `min:COLUMN` or `max:COLUMN`.
///
/// A column is compared by its meaning: as numbers, times, ordered categories or else as text. One
/// whose meaning is in doubt is refused. Ties keep their order, and rows without a value come last.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Keep {
    /// The earliest.
    #[default]
    First,
    /// The one with the least value in this column.
    Min(String),
    /// The one with the greatest.
    Max(String),
}

impl FromStr for Keep {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.split_once(':') {
            None if text == "first" => Ok(Self::First),
            Some(("min", column)) if !column.is_empty() => Ok(Self::Min(column.into())),
            Some(("max", column)) if !column.is_empty() => Ok(Self::Max(column.into())),
            _ => Err(Error::invalid(format!(
                "keep must be another than {text:?}: give first, min:COLUMN or max:COLUMN"
            ))),
        }
    }
}

/// The cells of a column by position, and how they are written.
pub(super) struct Keys<'a> {
    pub cells: &'a Records,
    pub decimal_comma: bool,
    /// What messages start with.
    pub place: String,
}

impl Keep {
    pub(crate) fn column(&self) -> Option<&str> {
        if let Self::Min(column) | Self::Max(column) = self { Some(column) } else { None }
    }

    /// Some rising `rows` from the best on, sorted in this much `memory`.
    pub(super) fn order(&self, keys: Keys<'_>, rows: &[u32], memory: usize) -> Result<Vec<u32>> {
        let (Keys { cells, place, .. }, name) = (&keys, self.column().unwrap_or_default());
        let (mut judge, mut filled, mut blank) =
            (Judge::new(keys.decimal_comma), Vec::new(), Vec::new());
        cells.each_text(rows, |at, cell| {
            judge.see(rows[at].into(), cell);
            if is_missing(cell) { &mut blank } else { &mut filled }.push(rows[at]);
        })?;
        let meaning = judge.finish().map_err(|Refusal { row, cell, cause }| {
            let cell = String::from_iter(cell.chars().take(40));
            Error::invalid(format!("{place}row {row}, column {name:?}: {cell:?} {cause}"))
        })?;
        let mut order = if meaning.is_text() {
            log::info!(target: NOTE, "{place}column {name:?} is compared as text");
            self.by_text(cells, &filled, memory)?
        } else {
            let (mut keyed, flip) =
                (Vec::with_capacity(filled.len()), matches!(self, Self::Max(_)));
            cells.each_text(&filled, |at, cell| {
                let key = if flip { !meaning.key(cell) } else { meaning.key(cell) };
                keyed.push(((key >> 64) as u64, key as u64, filled[at]));
            })?;
            keyed.sort_unstable();
            keyed.into_iter().map(|(.., row)| row).collect()
        };
        if !blank.is_empty() {
            log::info!(target: NOTE, "{place}{} rows have no value in column {name:?}, and come last", blank.len());
        }
        order.extend(blank);
        order.shrink_to_fit();
        Ok(order)
    }

    /// Sorts runs that fit the `memory`, and merges them.
    fn by_text(&self, cells: &Records, rows: &[u32], memory: usize) -> Result<Vec<u32>> {
        let greatest = matches!(self, Self::Max(_));
        let entry = |text: &str, row, run| Entry { text: text.trim().into(), row, run, greatest };
        let (mut runs, mut held, mut bytes) = (Vec::new(), Vec::new(), 0);
        cells.each_text(rows, |at, cell| {
            held.push(entry(cell, rows[at], 0));
            bytes += cell.len() + A_TEXT;
            if bytes > memory / 2 || at + 1 == rows.len() {
                held.sort_unstable();
                runs.push(Vec::from_iter(held.drain(..).map(|entry| entry.row)));
                bytes = 0;
            }
        })?;
        if let [only] = &runs[..] {
            return Ok(only.iter().rev().copied().collect());
        }
        let (mut heap, mut order) = (BinaryHeap::new(), Vec::with_capacity(rows.len()));
        let mut due = Vec::from_iter(0..runs.len());
        loop {
            for run in due.drain(..) {
                let Some(row) = runs[run].pop() else { continue };
                cells.each_text(&[row], |_, cell| heap.push(entry(cell, row, run)))?;
            }
            let Some(best) = heap.pop() else { return Ok(order) };
            order.push(best.row);
            due.push(best.run);
        }
    }
}

/// The greater of two comes first.
#[derive(PartialEq, Eq)]
struct Entry {
    text: String,
    row: u32,
    run: usize,
    greatest: bool,
}

impl Ord for Entry {
    fn cmp(&self, other: &Self) -> Ordering {
        let by_text = self.text.cmp(&other.text);
        if self.greatest { by_text } else { by_text.reverse() }.then(other.row.cmp(&self.row))
    }
}

impl PartialOrd for Entry {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn texts_sort_alike_in_any_memory() {
        let texts = Vec::from_iter(
            (0..500u32).map(|row| format!("{}x", char::from(b'a' + (row * row % 23) as u8))),
        );
        let (cells, rows) = (crate::dedup::source::column(&texts).unwrap(), Vec::from_iter(0..500));
        for (keep, sign) in [(Keep::Min("t".into()), 1), (Keep::Max("t".into()), -1)] {
            let mut expected = rows.clone();
            expected.sort_by_key(|&row| sign * i32::from(texts[row as usize].as_bytes()[0]));
            for memory in [0, 5000, usize::MAX] {
                assert_eq!(keep.by_text(&cells, &rows, memory).unwrap(), expected);
            }
        }
    }
}
