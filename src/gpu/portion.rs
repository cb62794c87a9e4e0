//! A segment on the device, in portions that fit a binding.
//!
//! If the budget has room for all of it, its points and sketches stay there. Otherwise the host
//! refines, and only sketches go to the device: to stay while there is room, and beyond that once
//! for each batch.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::buffers::Buffer;
use super::shaders::PIECE_ROWS;
use super::store::{Content, Source, Store};
use super::submission::Submission;
use super::{Gpu, points};
use crate::array::stretches;
use crate::metric::Space;
use crate::model::Model;
use crate::model::cells::{self, Bounds, box_of, per_length};
use crate::model::queries::Stored;
use crate::model::segment::Segment;
use crate::model::sketch::{BLOCK, BYTE_LIMIT, Slab};
use crate::{Monitor, Result};

/// Portions start at multiples of this, so that their rows' live bits start a 32-bit word.
const ALIGNMENT: usize = 2 * BLOCK;

/// The `Piece` of `common.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Piece {
    pub bucket: u32,
    pub start: u32,
    pub end: u32,
    per_length: f32,
    bounds: Bounds,
}

impl Piece {
    /// Without a box.
    pub fn of(bucket: u32, slots: Range<usize>) -> Self {
        Self { bucket, start: slots.start as u32, end: slots.end as u32, ..Self::zeroed() }
    }
}

/// The bytes that a search has to copy to a device: once, and for every batch.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Uploads {
    pub once: u64,
    pub each_batch: u64,
}

/// The bytes of a segment's points, and of the rest.
fn sizes(model: &Model, segment: &Segment) -> [usize; 2] {
    let boxes = segment.cells.as_ref().map_or(0, |cells| cells.boxes.len());
    let pieces = segment.len() / PIECE_ROWS + segment.buckets() + boxes;
    [segment.len() * points::row_bytes(model), segment.slabs.bytes() + pieces * size_of::<Piece>()]
}

impl Gpu {
    /// The bytes that could still become resident.
    fn spare_memory(&self) -> u64 {
        self.resident_memory().saturating_sub(self.context.resident.load(Ordering::Relaxed))
    }

    /// Whether all of `segment` could.
    pub(super) fn has_room_for(&self, model: &Model, segment: &Segment) -> bool {
        sizes(model, segment).iter().sum::<usize>() as u64 <= self.spare_memory()
    }

    /// What a search of `segments` would upload now.
    pub(crate) fn uploads<'a>(
        &self,
        model: &Model,
        segments: impl Iterator<Item = &'a Segment>,
    ) -> Uploads {
        let mut room = self.spare_memory();
        let mut uploads = Uploads::default();
        for segment in segments {
            if model.frame.space() == Space::Bits {
                let is_there =
                    segment.resident.get::<Store>().is_some_and(|store| store.is_on(self));
                let bytes = segment.rows.words.bytes() as u64;
                let staying = bytes.min(if is_there { self.resident_memory() } else { room });
                room -= if is_there { 0 } else { staying };
                uploads.once += if is_there { 0 } else { staying };
                uploads.each_batch += bytes - staying;
                continue;
            }
            let [points, rest] = sizes(model, segment).map(|bytes| bytes as u64);
            let known = segment.resident.get::<Kept>().filter(|known| known.store.is_on(self));
            let missing = |known: &Kept| {
                let ranges = stretches(0..segment.len(), known.rows_each);
                let missing = ranges
                    .filter(|slots| known.store.get(&(Content::Slabs, slots.clone())).is_none());
                missing.map(|slots| slots.len()).sum::<usize>() as f64 / segment.len() as f64
            };
            let share = |bytes: u64| (bytes as f64 * known.as_deref().map_or(1.0, missing)) as u64;
            let (staying, streamed) = match known.as_ref().map(|known| known.store.is_whole()) {
                Some(true) => {
                    uploads.once += share(points + rest);
                    continue;
                }
                None if points + rest <= room => (points + rest, 0),
                _ => (share(rest).min(room), share(rest).saturating_sub(room)),
            };
            room -= staying;
            uploads =
                Uploads { once: uploads.once + staying, each_batch: uploads.each_batch + streamed };
        }
        uploads
    }
}

/// What a segment holds of one device.
struct Kept {
    store: Store,
    rows_each: usize,
    /// For each portion, its pieces without and with boxes.
    pieces: Vec<[OnceLock<Arc<[Piece]>>; 2]>,
    /// The bits of the last sweep's [`Portions::density`].
    density: AtomicU32,
}

/// The portions of one segment on one device.
pub(super) struct Portions<'a> {
    gpu: &'a Gpu,
    model: &'a Model,
    segment: &'a Segment,
    monitor: &'a Monitor,
    kept: Arc<Kept>,
}

/// The slots of some portions, each with one of its buffers.
type Held = Vec<(Range<usize>, Buffer)>;

/// The portions that have some `rows`, with their buffers of this `content`. None unless all
/// of those are on the device already, and few enough to take a dispatch each.
pub(super) fn holding(gpu: &Gpu, rows: Stored<'_>, content: Content) -> Result<Option<Held>> {
    let most = Submission::most_dispatches(gpu)? / 8;
    let kept = rows.segment.resident.get::<Kept>().filter(|known| known.store.is_on(gpu));
    let portions = kept.and_then(|kept| {
        let each = kept.rows_each;
        let portion = |some: &[usize]| {
            let first = some[0] / each * each;
            let slots = first..rows.segment.len().min(first + each);
            Some((slots.clone(), kept.store.get(&(content, slots))?))
        };
        rows.slots.chunk_by(|a, b| a / each == b / each).map(portion).collect::<Option<Vec<_>>>()
    });
    Ok(portions.filter(|all| all.len() <= most))
}

/// `slab` as `dot4I8Packed` wants it: with signed bytes.
#[inline]
pub(super) fn with_signs(mut slab: Slab) -> Slab {
    let bytes = slab.words.as_flattened_mut().as_flattened_mut();
    bytes.iter_mut().for_each(|byte| *byte = byte.wrapping_sub(BYTE_LIMIT as u8));
    slab
}

/// The same for `slabs` that have this number of `blocks` a level.
/// The result is `items` of those at `some` blocks, level after level.
pub(super) fn signed(
    slabs: &[Slab],
    blocks: usize,
    some: &Range<usize>,
    items: Range<usize>,
) -> Vec<Slab> {
    let signed = |item: usize| {
        with_signs(slabs[item / some.len() * blocks + some.start + item % some.len()])
    };
    items.into_par_iter().with_min_len(1024).map(signed).collect()
}

impl<'a> Portions<'a> {
    /// Those that the segment already has on this device, or new ones with nothing uploaded.
    pub fn of(
        gpu: &'a Gpu,
        model: &'a Model,
        segment: &'a Segment,
        monitor: &'a Monitor,
    ) -> Result<Self> {
        let slab_bytes = ALIGNMENT / BLOCK * model.levels().max(1) * size_of::<Slab>();
        let streamed = gpu.fit("32 rows", slab_bytes)?;
        let whole =
            gpu.resident_limit() as usize / slab_bytes.max(ALIGNMENT * points::row_bytes(model));
        let make = || {
            let store = Store::new(gpu, (whole > 0).then(|| sizes(model, segment).iter().sum()));
            let rows_each = ALIGNMENT * if store.is_whole() { whole } else { streamed };
            let pieces = vec![Default::default(); segment.len().div_ceil(rows_each)];
            Kept { store, rows_each, pieces, density: AtomicU32::new(0) }
        };
        let kept = segment.resident.get_or(|known: &Kept| known.store.is_on(gpu), make);
        Ok(Self { gpu, model, segment, monitor, kept })
    }

    pub fn store(&self) -> &Store {
        &self.kept.store
    }

    pub fn has_points(&self) -> bool {
        self.kept.store.is_whole()
    }

    /// The slots of each portion.
    pub fn ranges(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        stretches(0..self.segment.len(), self.kept.rows_each)
    }

    /// The share of a submission's limits that one (query, row) pair took last.
    pub fn density(&self) -> f32 {
        f32::from_bits(self.kept.density.load(Ordering::Relaxed))
    }

    pub fn set_density(&self, density: f32) {
        self.kept.density.store(density.to_bits(), Ordering::Relaxed);
    }

    /// The resident buffer of `source` if there is room, or else a working one if there is a
    /// `submission` to fill it.
    fn buffer<T: Pod>(
        &self,
        source: Source<'_, T>,
        submission: Option<&mut Submission<'_>>,
    ) -> Result<Option<Buffer>> {
        let store = &self.kept.store;
        if let Some(buffer) = store.get(&source.key) {
            return Ok(Some(buffer));
        }
        let mut watch = self.monitor.stopwatch();
        let fill = |items| self.monitor.check().and_then(|()| (source.fill)(items));
        let source = &Source { key: source.key.clone(), fill: &fill, ..source };
        let buffer = match submission {
            Some(submission) => Some(store.buffer(self.gpu, submission, source)?),
            None => store.keep(self.gpu, source)?,
        };
        self.monitor.record(|stats| stats.upload += watch.lap());
        Ok(buffer)
    }

    /// The points of the portion of `slots`, if the device has room for all points.
    pub fn points(&self, slots: &Range<usize>) -> Result<Option<Buffer>> {
        if !self.has_points() {
            return Ok(None);
        }
        let fill = |items: Range<usize>| {
            points::of_rows(
                self.model,
                self.segment,
                slots.start + items.start..slots.start + items.end,
            )
        };
        let (key, item_bytes) = ((Content::Points, slots.clone()), points::row_bytes(self.model));
        self.buffer(Source { key, items: slots.len(), item_bytes, fill: &fill }, None)
    }

    /// Its slabs, if they can stay or there is a `submission` to stream them.
    pub fn slabs(
        &self,
        slots: &Range<usize>,
        submission: Option<&mut Submission<'_>>,
    ) -> Result<Option<Buffer>> {
        let (segment, blocks) = (self.segment, slots.start / BLOCK..slots.end.div_ceil(BLOCK));
        let fill = |items| Ok(signed(&segment.slabs, segment.blocks(), &blocks, items));
        let (key, items) = ((Content::Slabs, slots.clone()), self.model.levels() * blocks.len());
        self.buffer(Source { key, items, item_bytes: size_of::<Slab>(), fill: &fill }, submission)
    }

    /// Its pieces, which are those of the boxes if `boxed`. Each has a row, so they fit where the
    /// slabs do.
    pub fn pieces(
        &self,
        slots: &Range<usize>,
        boxed: bool,
        submission: &mut Submission<'_>,
    ) -> Result<(Arc<[Piece]>, Buffer)> {
        let place = &self.kept.pieces[slots.start / self.kept.rows_each][usize::from(boxed)];
        let pieces = place.get_or_init(|| self.cut(slots, boxed).into());
        let (key, item_bytes) = ((Content::Pieces { boxed }, slots.clone()), size_of::<Piece>());
        let fill = |items: Range<usize>| Ok(pieces[items].to_vec());
        let source = Source { key, items: pieces.len(), item_bytes, fill: &fill };
        Ok((pieces.clone(), self.kept.store.buffer(self.gpu, submission, &source)?))
    }

    fn cut(&self, slots: &Range<usize>, boxed: bool) -> Vec<Piece> {
        let mut all = Vec::new();
        for (bucket, rows) in self.segment.buckets_in(slots.clone()) {
            let piece = |rows: Range<usize>| {
                Piece::of(bucket, rows.start - slots.start..rows.end - slots.start)
            };
            let Some(cells) = self.segment.cells.as_ref().filter(|_| boxed) else {
                all.extend(stretches(rows, PIECE_ROWS).map(piece));
                continue;
            };
            let square = cells.centres.squares.as_flattened()[bucket as usize];
            all.extend(cells::cut(rows, cells::PIECE).map(|rows| Piece {
                per_length: per_length(square.into()) as f32,
                bounds: cells.boxes[box_of(bucket as usize, rows.start)],
                ..piece(rows)
            }));
        }
        all
    }
}
