//! Rows stored bucket by bucket, with their sketches. A segment never changes once built.

use std::ops::Range;
use std::sync::Arc;

use super::cells::{Bounds, Cells, PIECE, box_of, cut};
use super::resident::Resident;
use super::rows::Rows;
use super::second::SecondCopy;
use super::sketch::{BLOCK, Slab};
use super::weights::MAX_BITS;
use crate::array::Array;
use crate::storage::Values;

/// The mean number of rows in a bucket is between this and twice this. Reasoned.
const BUCKET_ROWS: usize = 64;

/// A row's position in its segment is its *slot*.
pub(crate) struct Segment {
    /// The first slot of each bucket, then the number of rows.
    pub starts: Array<u32>,
    /// Without cells, the buckets are sign codes, and keep their rows in order of arrival.
    pub cells: Option<Cells>,
    /// The user's own values.
    pub rows: Rows,
    /// Each row's `Frame::row_factor`; empty unless the metric's space is normalised.
    pub factors: Array<f32>,
    pub ids: Array<u64>,
    /// The slots in order of rising id.
    pub by_id: Array<u32>,
    /// For each level in turn, a slab for each block of rows.
    pub slabs: Array<Slab>,
    /// Where each row's name lies in `text`, as start and end; empty if no row has one.
    pub spans: Array<[u64; 2]>,
    pub text: Array<u8>,
    #[cfg_attr(not(feature = "gpu"), expect(dead_code))]
    pub resident: Resident,
    /// What searches have derived from the rows.
    pub derived: Resident,
}

impl Segment {
    /// A power of two above every slot.
    pub const MOST_SLOTS: usize = usize::MAX / 2 + 1;

    /// The length of the bucket codes of a segment with `rows` rows.
    pub fn bits_for(rows: usize, dim: usize) -> usize {
        ((rows / BUCKET_ROWS).max(1).ilog2() as usize).clamp(1, MAX_BITS.min(dim))
    }

    /// `rows` as they come, in one bucket, without ids or sketches: enough to refine pairs.
    pub fn plain(rows: Rows, factors: Array<f32>) -> Self {
        let len = rows.len() as u32;
        let (ids, by_id, slabs, spans, text, resident, derived) = Default::default();
        let starts = vec![0, len, len].into();
        Self {
            starts,
            cells: None,
            rows,
            factors,
            ids,
            by_id,
            slabs,
            spans,
            text,
            resident,
            derived,
        }
    }

    pub fn len(&self) -> usize {
        self.starts[self.starts.len() - 1] as usize
    }

    pub fn blocks(&self) -> usize {
        self.len().div_ceil(BLOCK)
    }

    pub fn buckets(&self) -> usize {
        self.starts.len() - 1
    }

    /// The length of the sign codes.
    pub fn bits(&self) -> usize {
        self.buckets().ilog2() as usize
    }

    #[inline]
    pub fn row(&self, slot: usize) -> Values<'_> {
        self.rows.get(slot)
    }

    /// Checks the values, the factors and the ids of some `slots`, as [`Array::check`] does.
    #[inline]
    pub fn check_rows(&self, slots: impl Iterator<Item = usize>) {
        if self.rows.words.needs_checks() || self.ids.needs_checks() || self.factors.needs_checks()
        {
            for slot in slots {
                self.rows.check(slot..slot + 1);
                self.factors.check(slot..slot + 1);
                self.ids.check(slot..slot + 1);
            }
        }
    }

    /// Checks the sketches of `slots` on every level.
    #[inline]
    pub fn check_sketches(&self, slots: Range<usize>) {
        if self.slabs.needs_checks() {
            for level in (0..self.slabs.len()).step_by(self.blocks()) {
                self.slabs.check(level + slots.start / BLOCK..level + slots.end.div_ceil(BLOCK));
            }
        }
    }

    pub fn bucket(&self, bucket: u32) -> Range<usize> {
        self.starts[bucket as usize] as usize..self.starts[bucket as usize + 1] as usize
    }

    pub fn bucket_of(&self, slot: usize) -> u32 {
        self.starts.partition_point(|&start| start as usize <= slot) as u32 - 1
    }

    /// The number and the slots of every bucket that has rows among `slots`, cut to that range.
    pub fn buckets_in(&self, slots: Range<usize>) -> impl Iterator<Item = (u32, Range<usize>)> {
        let first = self.bucket_of(slots.start);
        (first..)
            .zip(self.starts[first as usize..self.starts.len()].windows(2))
            .take_while(move |(_, ends)| (ends[0] as usize) < slots.end)
            .map(move |(bucket, ends)| {
                (bucket, (ends[0] as usize).max(slots.start)..(ends[1] as usize).min(slots.end))
            })
            .filter(|(_, slots)| !slots.is_empty())
    }

    pub fn slot_of(&self, id: u64) -> Option<usize> {
        let (mut low, mut high) = (0, self.by_id.len());
        while low < high {
            let middle = low.midpoint(high);
            let slot = self.by_id[middle] as usize;
            match self.ids.get(slot).cmp(&Some(&id)) {
                std::cmp::Ordering::Less => low = middle + 1,
                std::cmp::Ordering::Equal => return Some(slot),
                std::cmp::Ordering::Greater => high = middle,
            }
        }
        None
    }

    pub fn name(&self, slot: usize) -> Option<&str> {
        let &[start, end] = self.spans.get(slot)?;
        std::str::from_utf8(self.text.get_range(start as usize..end as usize)?).ok()
    }

    pub fn second(&self) -> Option<&SecondCopy> {
        self.cells.as_ref()?.second.as_ref()
    }

    pub fn bytes(&self) -> usize {
        self.rows.words.bytes()
            + self.slabs.bytes()
            + self.ids.bytes()
            + self.spans.bytes()
            + self.text.len()
            + self.cells.as_ref().map_or(0, Cells::bytes)
            + 4 * (self.starts.len() + self.factors.len() + self.by_id.len())
    }
}

/// A segment with the set of its rows that count: not removed, filtered out or already joined.
#[derive(Clone)]
pub(crate) struct Part {
    pub segment: Arc<Segment>,
    /// One bit for each row, one word for each block. Bits past the last row are clear.
    live: Arc<Vec<u16>>,
    count: usize,
}

impl Part {
    /// The rows of `segment` whose bits are set in `mask(block)`.
    pub fn new(segment: Arc<Segment>, mask: impl Fn(usize) -> u16) -> Self {
        let all = 0..segment.len();
        let live: Vec<u16> = (0..segment.blocks()).map(|at| mask(at) & lanes(at, &all)).collect();
        let count = live.iter().map(|word| word.count_ones() as usize).sum();
        Self { segment, live: Arc::new(live), count }
    }

    pub fn whole(segment: Segment) -> Self {
        Self::new(Arc::new(segment), |_| u16::MAX)
    }

    pub fn live(&self) -> &[u16] {
        &self.live
    }

    /// The same without a copy. It stays as it is when the part changes.
    pub fn shared_live(&self) -> Arc<Vec<u16>> {
        self.live.clone()
    }

    pub fn len(&self) -> usize {
        self.count
    }

    #[inline]
    pub fn has(&self, slot: usize) -> bool {
        self.live[slot / BLOCK] >> (slot % BLOCK) & 1 == 1
    }

    /// The blocks that have live rows among `slots`, with the lanes of those.
    #[inline(always)]
    pub fn live_blocks(&self, slots: &Range<usize>) -> impl Iterator<Item = (usize, u16)> {
        let blocks = slots.start / BLOCK..slots.end.div_ceil(BLOCK);
        blocks.map(|at| (at, self.live[at] & lanes(at, slots))).filter(|&(_, lanes)| lanes != 0)
    }

    /// The live ones of `slots`, rising.
    pub fn live_slots(&self, slots: Range<usize>) -> impl Iterator<Item = usize> {
        let blocks = slots.start / BLOCK..slots.end.div_ceil(BLOCK);
        blocks.flat_map(move |at| {
            lanes_of(self.live[at] & lanes(at, &slots)).map(move |lane| at * BLOCK + lane)
        })
    }

    /// Whether any of `slots` is live.
    #[inline(always)]
    pub fn has_live(&self, slots: &Range<usize>) -> bool {
        if self.count == self.segment.len() {
            return !slots.is_empty();
        }
        self.live_blocks(slots).next().is_some()
    }

    /// The number of live rows among `slots`.
    #[inline(always)]
    pub fn live_in(&self, slots: &Range<usize>) -> usize {
        self.live_blocks(slots).map(|(_, lanes)| lanes.count_ones() as usize).sum()
    }

    /// The box around the pieces of one of the segment's `cells` that have live rows, if any has.
    #[inline]
    pub fn live_box(&self, cells: &Cells, cell: usize) -> Option<Bounds> {
        let mut whole = None;
        for piece in cut(self.segment.bucket(cell as u32), PIECE) {
            if self.has_live(&piece) {
                let own = cells.boxes[box_of(cell, piece.start)];
                whole = Some(whole.map_or(own, |whole: Bounds| whole.union(own)));
            }
        }
        whole
    }

    /// Makes none of `slots` count.
    pub fn clear(&mut self, slots: &Range<usize>) {
        self.count -= self.live_in(slots);
        let live = Arc::make_mut(&mut self.live);
        (slots.start / BLOCK..slots.end.div_ceil(BLOCK))
            .for_each(|at| live[at] &= !lanes(at, slots));
    }

    pub fn set(&mut self, slots: impl IntoIterator<Item = usize>, live: bool) {
        let mut slots = slots.into_iter();
        let Some(first) = slots.find(|&slot| self.has(slot) != live) else { return };
        // This is an atomic operation. For each slot, it would keep their loads from overlapping.
        let (words, mut changed) = (Arc::make_mut(&mut self.live), 0);
        for slot in std::iter::once(first).chain(slots) {
            let differs = (words[slot / BLOCK] >> (slot % BLOCK) & 1) ^ u16::from(live);
            words[slot / BLOCK] ^= differs << (slot % BLOCK);
            changed += usize::from(differs);
        }
        self.count = if live { self.count + changed } else { self.count - changed };
    }

    pub fn find(&self, id: u64) -> Option<usize> {
        self.segment.slot_of(id).filter(|&slot| self.has(slot))
    }

    /// The live slots in order of rising id.
    pub fn slots(&self) -> impl Iterator<Item = usize> {
        let slots = self.segment.by_id.iter().map(|&slot| slot as usize);
        let (len, is_whole) = (self.segment.len(), self.count == self.segment.len());
        slots.filter(move |&slot| slot < len && (is_whole || self.has(slot)))
    }
}

/// The lanes of `block` that lie in `slots`, as a mask.
#[inline(always)]
pub(crate) fn lanes(block: usize, slots: &Range<usize>) -> u16 {
    let below = |slot: usize| (1u32 << slot.saturating_sub(block * BLOCK).min(BLOCK)) - 1;
    (below(slots.end) & !below(slots.start)) as u16
}

/// The set bits of `mask`, rising.
#[inline(always)]
pub(crate) fn lanes_of(mut mask: u16) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then(|| mask.trailing_zeros() as usize % BLOCK)?;
        mask &= mask - 1;
        Some(lane)
    })
}
