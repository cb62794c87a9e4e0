//! Listing all pairs in order, for rows that no one index holds.
//!
//! Each block is searched for all rows up to its end, which gives a run of pairs in the order of their
//! earlier rows. The runs wait in the temporary folder, and are merged.

use std::collections::VecDeque;
use std::ops::Range;

use super::job::Note;
use super::worker::Worker;
use crate::dedup::store::all;
use crate::memory::temporary;
use crate::metric::sort_key;
use crate::model::queries::BATCH;
use crate::spool::Spool;
use crate::{Error, Hits, Monitor, Result};

/// The pairs that are read from a run at a time, and about those that are handed on. Reasoned.
const READ: usize = 1 << 10;
const HANDED: usize = 1 << 16;

/// Hands `take` the later neighbours of each of the rising `rows`. Only those in `blocks` have any.
pub(in crate::dedup) fn list_pairs<E: From<Error>>(
    worker: Worker<'_>,
    (rows, blocks): (&[u32], &[Vec<u32>]),
    monitor: &Monitor,
    mut take: impl FnMut(&[u64], Hits) -> Result<(), E>,
) -> Result<(), E> {
    let Worker { shelf, comparison, settings, .. } = worker;
    let (mut spool, mut runs) = (Spool::holding(0), Vec::<(Range<usize>, VecDeque<Note>)>::new());
    monitor.phase("joining");
    for (number, block) in blocks.iter().enumerate() {
        let (start, queries) = (spool.len(), Some((number + 1) * block.len()));
        let built =
            comparison.build((&shelf.at(block)?, &all(block.len())), queries, None, settings)?;
        for some in blocks[..=number].iter().flat_map(|earlier| earlier.chunks(BATCH)) {
            built.each((&shelf.at(some)?, &all(some.len())), None, settings, |query, near| {
                let first = some[query as usize];
                let notes = near.map(|hit| Note {
                    first,
                    second: block[hit.id as usize],
                    distance: hit.distance,
                });
                spool
                    .append(&Vec::from_iter(notes.filter(|note| note.second > first)))
                    .map_err(temporary)
            })?;
        }
        runs.push((start..spool.len(), VecDeque::new()));
        monitor.report(number + 1, blocks.len());
    }
    let (mut ids, mut hits, mut list) = (Vec::new(), Hits::default(), Vec::new());
    for (&row, left) in rows.iter().zip((0..rows.len()).rev()) {
        for (unread, notes) in &mut runs {
            loop {
                if notes.is_empty() && unread.start < unread.end {
                    let end = unread.end.min(unread.start + READ);
                    *notes = spool
                        .read(std::mem::replace(&mut unread.start, end)..end)
                        .map_err(temporary)?
                        .into();
                }
                let Some(&note) = notes.front().filter(|note| note.first == row) else { break };
                list.push((u64::from(note.second), note.distance));
                notes.pop_front();
            }
        }
        list.sort_unstable_by_key(|&(other, distance)| (sort_key(distance), other));
        hits.push(list.drain(..));
        ids.push(row.into());
        if left == 0 || ids.len() + hits.ids().len() >= HANDED {
            monitor.check()?;
            take(&std::mem::take(&mut ids), std::mem::take(&mut hits))?;
        }
    }
    Ok(())
}
