//! The three passes that turn spooled rows into a segment on disk: find each row's bucket, write
//! the rows to their buckets, and sketch them in their final order. A second copy takes a fourth.

use std::fs::File;
use std::io;
use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::IndexWriter;
use super::second::Dealer;
use crate::array::stretches;
use crate::encode::Encoder;
use crate::encode::assemble::{self, UNNAMED};
use crate::encode::clustering::{Clustering, Keys};
use crate::encode::layout::Layout;
use crate::engine::Load;
use crate::index::format::Section;
use crate::model::Model;
use crate::model::cells::{Bounds, PIECE, box_count};
use crate::model::second::Home;
use crate::model::segment::lanes;
use crate::model::sketch::{BLOCK, Slab};
use crate::spool::Spool;
use crate::store::{self, Contents, Draft, Kind};
use crate::{Error, Result};

const PASSES: usize = 3;

pub(super) struct Passes<'a> {
    writer: &'a mut IndexWriter,
    model: &'a Model,
    layout: &'a Layout,
}

/// The draft of a file, by the sections of its one segment.
pub(super) struct Target<'a> {
    draft: Draft<'a>,
    first: usize,
}

impl Target<'_> {
    pub fn get<T: Pod>(&mut self, section: Section, at: usize, out: &mut [T]) -> io::Result<()> {
        self.draft.get(self.first + section as usize, at, out)
    }

    pub fn put<T: Pod>(&mut self, section: Section, at: usize, values: &[T]) -> io::Result<()> {
        self.draft.put(self.first + section as usize, at, values)
    }
}

impl<'a> Passes<'a> {
    pub fn new(writer: &'a mut IndexWriter, model: &'a Model, layout: &'a Layout) -> Self {
        Self { writer, model, layout }
    }

    pub fn write(mut self, file: &File, preamble: &Contents<'_>) -> Result<()> {
        let name = self.writer.path.display().to_string();
        let failed = |cause| Error::io(&name, cause);
        let (spans, text) = (&self.writer.spans, &self.writer.text);
        self.writer.rows.check().and(spans.check()).and(text.check()).map_err(failed)?;
        let mut lens: Vec<usize> = preamble.sections().map(<[u8]>::len).collect();
        let first = lens.len();
        if self.writer.len > 0 {
            lens.extend(self.section_lens());
        }
        let layout = store::Layout::new(
            Kind::Exact,
            preamble.features,
            lens.into_iter().map(|len| len as u64),
        );
        let mut target = Target { draft: Draft::new(file, layout).map_err(failed)?, first };
        for (section, bytes) in preamble.sections().enumerate() {
            target.draft.put(section, 0, bytes).map_err(failed)?;
        }
        if self.writer.len > 0 {
            let mut codes = Spool::new(&self.writer.folder).map_err(failed)?;
            let mut seconds = Spool::new(&self.writer.folder).map_err(failed)?;
            let mut sizes = vec![0; self.layout.keys()];
            let mut second_sizes = vec![0; self.layout.buckets()];
            for rows in self.batches() {
                let found = self.codes(&rows, failed)?;
                found.sorting.iter().for_each(|&code| sizes[code as usize] += 1);
                found.seconds.iter().for_each(|&cell| second_sizes[usize::from(cell)] += 1);
                codes.append(&found.sorting).and(seconds.append(&found.seconds)).map_err(failed)?;
                self.advance(0, rows.end)?;
            }
            let mut next = assemble::starts(&sizes);
            let starts = self.layout.starts(&next);
            target.put(Section::Starts, 0, &starts).map_err(failed)?;
            for rows in self.batches() {
                self.scatter(&rows, (&codes, &seconds), &mut next, &mut target).map_err(failed)?;
                self.advance(1, rows.end)?;
            }
            for bytes in stretches(0..self.writer.text.len(), self.writer.budget / 8) {
                let text = self.writer.text.read(bytes.clone()).map_err(failed)?;
                target.put(Section::Text, bytes.start, &text).map_err(failed)?;
            }
            if let Layout::Cells(Clustering { centres, .. }) = self.layout {
                target.put(Section::CellDepth, 0, &[centres.depth as u64]).map_err(failed)?;
                target.put(Section::Centres, 0, &centres.slabs).map_err(failed)?;
            }
            let dealer = || Dealer::new(&self.writer.folder, &second_sizes, self.model.levels());
            let mut dealer = self.layout.is_copied().then(dealer).transpose().map_err(failed)?;
            for slots in self.batches() {
                let slabs = self.sketch(&slots, &starts, &mut target, failed)?;
                if let Some(dealer) = &mut dealer {
                    dealer.deal((&slots, &starts), &slabs, &mut target).map_err(failed)?;
                }
                self.advance(2, slots.end)?;
            }
            if let Some(dealer) = dealer {
                target.put(Section::SecondStarts, 0, &dealer.starts).map_err(failed)?;
                for copies in self.batches() {
                    self.writer.settings.monitor.check()?;
                    dealer.write(&copies, &mut target).map_err(failed)?;
                }
            }
        }
        target.draft.seal().map_err(failed)
    }

    /// The bytes of each [`Section`].
    fn section_lens(&self) -> Vec<usize> {
        let (len, blocks) = (self.writer.len, self.writer.len.div_ceil(BLOCK));
        let mut lens = vec![
            4 * (self.layout.buckets() + 1),
            2 * blocks,
            8 * len,
            4 * len,
            (len * self.writer.width()).next_multiple_of(4),
            if self.model.frame.space().is_normalised() { 4 * len } else { 0 },
            size_of::<Slab>() * blocks * self.model.levels(),
            if self.writer.spans.len() > 0 { 16 * len } else { 0 },
            self.writer.text.len(),
        ];
        if let Layout::Cells(Clustering { centres, .. }) = self.layout {
            lens.extend([
                8,
                size_of_val(&*centres.slabs),
                size_of::<Bounds>() * box_count(centres.count, len),
            ]);
        }
        if self.layout.is_copied() {
            let like = |section: Section| lens[section as usize];
            let (starts, slabs) = (like(Section::Starts), like(Section::Slabs));
            lens.extend([starts, slabs, size_of::<Home>() * len, 2 * len]);
        }
        lens
    }

    fn batches(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        stretches(0..self.writer.len, self.writer.batch_size().next_multiple_of(PIECE))
    }

    fn advance(&self, pass: usize, rows: usize) -> Result<()> {
        let (monitor, len) = (&self.writer.settings.monitor, self.writer.len);
        monitor.report((pass * len + rows) / PASSES, len);
        monitor.check()
    }

    /// Runs `work` for `rows`, for each of which it projects and scans with these multiply-adds.
    fn encode<T: Send>(
        &self,
        rows: &Range<usize>,
        scan: f64,
        work: impl Fn(Encoder<'_>) -> Result<T> + Sync,
    ) -> Result<T> {
        let (settings, model) = (&self.writer.settings, self.model);
        let mut load = Load::projecting(rows.len(), model.dim(), model.axes.len());
        (load.rough.scan, load.to_come) = (scan, self.writer.len - rows.end);
        settings.engine.run(load, &settings.monitor, |backend| work(Encoder { model, backend }))
    }

    fn codes(&mut self, rows: &Range<usize>, failed: impl Fn(io::Error) -> Error) -> Result<Keys> {
        let values = self.writer.spooled(rows).map_err(failed)?;
        self.encode(rows, self.layout.assigning(), |encoder| {
            encoder.keys(self.layout, rows.len(), |at| values.get(at))
        })
    }

    /// Writes `rows` to the `next` free slots of their buckets, one run for each bucket.
    fn scatter(
        &mut self,
        rows: &Range<usize>,
        (codes, seconds): (&Spool<u32>, &Spool<u16>),
        next: &mut [u32],
        target: &mut Target<'_>,
    ) -> io::Result<()> {
        let (width, codes) = (self.writer.width(), codes.read(rows.clone())?);
        let values = self.writer.rows.read(rows.start * width..rows.end * width)?;
        let (spans, seconds) = (self.writer.spans.read(rows.clone())?, seconds.read(rows.clone())?);
        let mut order: Vec<usize> = (0..rows.len()).collect();
        order.sort_by_key(|&at| codes[at]);
        let (mut slots, mut run_values) = (vec![0; rows.len()], Vec::new());
        for run in order.chunk_by(|&a, &b| codes[a] == codes[b]) {
            let free = &mut next[codes[run[0]] as usize];
            let first = *free as usize;
            run_values.clear();
            for &at in run {
                run_values.extend_from_slice(&values[at * width..][..width]);
                (slots[at], *free) = (*free, *free + 1);
            }
            target.put(Section::Rows, first * width, &run_values)?;
            let ids: Vec<u64> =
                run.iter().map(|at| self.writer.id(rows.start + at) as u64).collect();
            target.put(Section::Ids, first, &ids)?;
            if !seconds.is_empty() {
                let cells = Vec::from_iter(run.iter().map(|&at| seconds[at]));
                target.put(Section::SecondCells, first, &cells)?;
            }
            if self.writer.spans.len() > 0 {
                let spans: Vec<_> =
                    run.iter().map(|&at| *spans.get(at).unwrap_or(&UNNAMED)).collect();
                target.put(Section::Spans, first, &spans)?;
            }
        }
        target.put(Section::ById, rows.start, &slots)
    }

    /// Writes all that comes from the rows at `slots`, and returns their slabs.
    fn sketch(
        &self,
        slots: &Range<usize>,
        starts: &[u32],
        target: &mut Target<'_>,
        failed: impl Fn(io::Error) -> Error,
    ) -> Result<Vec<Slab>> {
        let (width, len, levels) = (self.writer.width(), self.writer.len, self.model.levels());
        let blocks = slots.start / BLOCK..slots.end.div_ceil(BLOCK);
        let read = |out: &mut [u8]| target.get(Section::Rows, slots.start * width, out);
        let values = self.writer.rows_from(slots.len(), read).map_err(&failed)?;
        let (slabs, factors, boxes) = self.encode(slots, 0.0, |encoder| {
            let mut slabs = vec![Slab::zeroed(); levels * blocks.len()];
            encoder.slabs(slots.len(), |at| values.get(at), &mut slabs, |_| {})?;
            let boxes = match self.layout {
                Layout::Signs { .. } => None,
                Layout::Cells(clustering) => {
                    Some(encoder.boxes(clustering, starts, slots.clone(), &slabs))
                }
            };
            Ok((slabs, assemble::factors(encoder.model, values.unchecked(), slots.len()), boxes))
        })?;
        if let Some((first, boxes)) = boxes {
            target.put(Section::Boxes, first, &boxes).map_err(&failed)?;
        }
        for (level, slabs) in slabs.chunks_exact(blocks.len()).enumerate() {
            target
                .put(Section::Slabs, level * len.div_ceil(BLOCK) + blocks.start, slabs)
                .map_err(&failed)?;
        }
        let live: Vec<u16> = blocks.clone().map(|block| lanes(block, &(0..len))).collect();
        target.put(Section::Live, blocks.start, &live).map_err(&failed)?;
        target.put(Section::Factors, slots.start, &factors).map_err(failed).map(|()| slabs)
    }
}
