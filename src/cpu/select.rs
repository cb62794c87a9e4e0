//! The score stage for any selection: rows run by run, each with the queries that meet it.
//!
//! ```text
//! for each bucket with live rows, or under boxes for each such piece:
//!     list the queries that the selection lets meet it
//! ```
//!
//! - The test itself is that of `score.rs` for sign buckets and of `boxes.rs` for boxes. For a
//!   recall target, `cells.rs` has left bit masks of queries, which are only unpacked.
//! - A list is made when the scan comes to its rows, so a thread holds one list and not all.
//! - Tasks end at groups of 32 cells where they can, since `boxes.rs` takes a group's products at
//!   once.

use std::ops::Range;

use super::boxes::{BoxFilter, CellQueries};
use super::scan::{Entry, append, first_entries};
use super::score::Tables;
use crate::array::stretches;
use crate::model::cells::{self, CELL_GROUP};
use crate::model::segment::{Part, Segment};
use crate::model::selection::{Lists, Selection};
use crate::model::sketch::BLOCK;
use crate::simd::{LANES, Simd};
use crate::stages::Job;

/// When all but one in this many queries reach a box, all are listed: neighbouring pieces are
/// then scanned as one, which gains more than the few extra queries cost. The source is not on record.
const NEARLY_ALL: usize = 8;

/// What all threads read.
pub(crate) struct Selector<'a> {
    pub part: &'a Part,
    count: usize,
    form: Form<'a>,
}

enum Form<'a> {
    Signs(Tables),
    Lists(&'a Lists),
    Boxes(BoxFilter<'a>),
}

/// What one thread writes.
pub(crate) struct Listing {
    /// Room for every query.
    pub entries: Vec<Entry>,
    at_cell: CellQueries,
}

impl Listing {
    /// The multiply-adds that boxes have taken since the last call.
    pub fn take_operations(&mut self) -> usize {
        std::mem::take(&mut self.at_cell.operations)
    }
}

impl<'a> Selector<'a> {
    #[inline(always)]
    pub fn new(job: Job<'a>, selection: &'a Selection) -> Self {
        let form = match (selection, &job.part.segment.cells) {
            (Selection::Signs { costs, windows, .. }, _) => {
                Form::Signs(Tables::new(costs, windows))
            }
            (Selection::Lists(lists), _) => Form::Lists(lists),
            (Selection::Boxes { reaches, skipped }, Some(cells)) => {
                Form::Boxes(BoxFilter::new(job, cells, reaches, skipped))
            }
            (Selection::Boxes { .. }, None) => unreachable!("only cells select by their boxes"),
            (Selection::Scores(_), _) => unreachable!("the CPU is given lists of cells"),
        };
        Self { part: job.part, count: job.queries.len(), form }
    }

    /// For a number of queries, which meet the buckets of `part` that `lists` names.
    pub fn of_lists(part: &'a Part, count: usize, lists: &'a Lists) -> Self {
        Self { part, count, form: Form::Lists(lists) }
    }

    /// The rows that some query meets, where that is known beforehand.
    pub fn rows_met(&self) -> Option<usize> {
        let segment = &self.part.segment;
        let Form::Lists(lists) = self.form else { return None };
        Some(lists.cells(0..segment.buckets()).map(|at| segment.bucket(at as u32).len()).sum())
    }

    /// The length of a list of all queries, in whole vectors.
    pub fn room(&self) -> usize {
        self.count.next_multiple_of(Lists::GROUP)
    }

    pub fn listing(&self) -> Listing {
        Listing { entries: vec![0; self.room()], at_cell: CellQueries::default() }
    }

    /// The additions that scoring every sign bucket takes. Boxes may be left out, so a [`Listing`]
    /// counts their work.
    pub fn additions(&self) -> usize {
        usize::from(matches!(self.form, Form::Signs(_))) * self.count * self.part.segment.buckets()
    }

    /// All slots in stretches of about `size`, cut where that repeats the least work.
    pub fn tasks(&self, size: usize) -> Vec<Range<usize>> {
        let segment = &self.part.segment;
        if segment.cells.is_none() {
            return stretches(0..segment.len(), size).collect();
        }
        let (mut tasks, mut start) = (Vec::new(), 0);
        for end in segment.starts.iter().step_by(CELL_GROUP).map(|&end| end as usize) {
            if end - start >= size / 2 || end == segment.len() {
                tasks.extend(stretches(start..end, 4 * size));
                start = end;
            }
        }
        tasks
    }

    /// Whether queries are listed for each piece of a bucket, and not for the whole.
    pub fn by_piece(&self) -> bool {
        matches!(self.form, Form::Boxes(_))
    }

    /// The runs among `slots` that share a list of queries and may have one, with their buckets.
    /// For a single query this is much of the work, and nested iterators would not be inlined.
    #[inline(always)]
    pub fn runs(&self, slots: Range<usize>, runs: &mut Vec<(u32, Range<usize>)>) {
        let step = if self.by_piece() { cells::PIECE } else { Segment::MOST_SLOTS };
        runs.clear();
        if let Form::Lists(lists) = self.form {
            let segment = &self.part.segment;
            let cells =
                [slots.start, slots.end.max(1) - 1].map(|at| segment.bucket_of(at) as usize);
            for cell in lists.cells(cells[0]..cells[1] + 1) {
                let whole = segment.bucket(cell as u32);
                let run = whole.start.max(slots.start)..whole.end.min(slots.end);
                if self.part.has_live(&run) {
                    runs.push((cell as u32, run));
                }
            }
            return;
        }
        for (bucket, slots) in self.part.segment.buckets_in(slots) {
            for run in cells::cut(slots, step) {
                if self.part.has_live(&run) {
                    runs.push((bucket, run));
                }
            }
        }
    }

    /// Lists the queries that meet the run `slots` of `bucket`, and counts them.
    #[inline(always)]
    pub fn list(
        &self,
        simd: impl Simd,
        listing: &mut Listing,
        bucket: u32,
        slots: &Range<usize>,
    ) -> usize {
        let Listing { entries, at_cell } = listing;
        let entry = |query: Entry| query << 16 | 0xffff;
        match &self.form {
            Form::Signs(tables) => {
                let soon = &self.part.segment.slabs.unchecked()
                    [slots.start / BLOCK..slots.end.div_ceil(BLOCK)];
                tables.queries(simd, bucket, entries, soon).len()
            }
            Form::Lists(lists) => {
                let mut len = 0;
                for group in 0..self.count.div_ceil(Lists::GROUP) {
                    let mask = lists.mask(group, bucket as usize);
                    for first in (0..Lists::GROUP).step_by(LANES).filter(|_| mask != 0) {
                        let shift = ((group * Lists::GROUP + first) as Entry) << 16;
                        let mut some = first_entries();
                        some.iter_mut().for_each(|entry| *entry += shift);
                        len += append(simd, &some, (mask >> first) as u16, &mut entries[len..]);
                    }
                }
                len
            }
            Form::Boxes(filter) => {
                let len = filter.list(simd, at_cell, bucket as usize, slots.start, entries);
                if len < self.count - self.count / NEARLY_ALL {
                    return len;
                }
                entries.iter_mut().zip(0..).for_each(|(out, query)| *out = entry(query));
                self.count
            }
        }
    }
}
