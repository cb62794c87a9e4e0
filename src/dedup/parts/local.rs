//! Running jobs one after the other, on rows that wait in the temporary folder.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::sync::Arc;

use super::job::{Job, Kind, Ledger, Selection, Workers};
use super::shelf::{Shelf, Sketches};
use super::worker::Worker;
use crate::array::stretches;
use crate::dedup::records::Records;
use crate::dedup::store::Store;
use crate::encode::Encoder;
use crate::encode::tree::DEPTH;
use crate::memory;
use crate::model::sketch::Sketch;
use crate::{Monitor, Result};

/// Each scattered selection takes a pass over the whole file. Beyond this many, it is cheaper to deal
/// the rows out to a second one. For ten million rows, that took as long as some sixty passes.
const MOST_PASSES: usize = 48;
/// The bytes of rows that are sketched or dealt at a time, at most. Reasoned.
const STEP: usize = 16 << 20;

pub(in crate::dedup) struct Local<'a> {
    worker: Worker<'a>,
    /// The rows that have a vector, and the memory to work in.
    present: &'a [u32],
    work: usize,
    /// Hears of the progress, which the worker's own monitor does not.
    monitor: &'a Monitor,
    sketches: OnceCell<Records>,
}

impl<'a> Local<'a> {
    pub fn new(worker: Worker<'a>, present: &'a [u32], work: usize, monitor: &'a Monitor) -> Self {
        Self { worker, present, work, monitor, sketches: OnceCell::new() }
    }

    /// The rows of this number of `bytes` that are handled at a time.
    fn step(&self, bytes: usize) -> usize {
        STEP.min(self.work / 8).div_ceil(bytes)
    }

    /// The sketches of all rows by position, made once.
    fn sketches(&self, sample: &Selection) -> Result<&Records> {
        let monitor = self.monitor;
        if let Some(records) = self.sketches.get() {
            return Ok(records);
        }
        let (worker @ Worker { shelf, settings, .. }, (metric, seed)) =
            (self.worker, self.worker.exactly()?);
        let model = settings.engine.on_host(monitor, |_| shelf.model(sample, metric, seed))?;
        let (levels, len) =
            (model.levels().min(DEPTH), shelf.stores.iter().map(|store| store.len()).sum());
        let mut records = Records::new(levels * size_of::<Sketch>(), 0);
        memory::check_room(len * records.width)?;
        let mut is_present = vec![false; len];
        self.present.iter().for_each(|&row| is_present[row as usize] = true);
        for some in stretches(0..len, self.step(shelf.shape().width().max(records.width))) {
            let positions = Vec::from_iter(some.clone().map(|row| row as u32));
            // The place of a row without a vector is filled by any other.
            let filler = shelf.at(&self.present[..1])?;
            let table = worker.on_device(len, |backend| {
                let block = shelf.at(&positions)?;
                let vector = |at: usize| {
                    if is_present[some.start + at] { block.vector(at) } else { filler.vector(0) }
                };
                Encoder { model, backend }.table(
                    some.len(),
                    vector,
                    (levels, Some(settings.radius)),
                    |_| {},
                )
            })?;
            records.push(bytemuck::cast_slice(table.sketches.unchecked()))?;
            monitor.report(some.end, 2 * len);
        }
        Ok(self.sketches.get_or_init(|| records))
    }

    /// Deals the records that `fetch` gives out to the selections of `jobs`, if that saves passes.
    fn dealt(
        &self,
        jobs: &mut [Job],
        width: usize,
        fetch: impl Fn(&[u32], &mut [u8]) -> Result<()> + Send,
    ) -> Result<Option<Records>> {
        let all = || jobs.iter().flat_map(|job| &job.selections);
        let span = |at: &Selection| at.rows.last().map_or(0, |last| (last - at.rows[0]) as usize);
        let (spans, rows) =
            all().fold((0, 0), |sums, at| (sums.0 + span(at), sums.1 + at.rows.len()));
        if spans <= (MOST_PASSES * self.present.len()).max(2 * rows) {
            return Ok(None);
        }
        let (mut starts, mut lists, mut len) = (HashMap::new(), Vec::new(), 0);
        for selection in jobs.iter_mut().flat_map(|job| &mut job.selections) {
            selection.start = *starts.entry(Arc::as_ptr(&selection.rows)).or_insert_with(|| {
                lists.push(selection.rows.clone());
                len += selection.rows.len();
                len - selection.rows.len()
            });
        }
        let (lists, settings) =
            (Vec::from_iter(lists.iter().map(|list| &list[..])), self.worker.settings);
        let sizes = (width, self.step(width));
        let deal = |_: crate::engine::Backend<'_>| Records::dealt(&lists, sizes, fetch);
        (len <= crate::MAX_ROWS)
            .then(|| settings.engine.on_host(&settings.monitor, deal))
            .transpose()
    }
}

impl Workers for Local<'_> {
    fn take_turns(&self) -> bool {
        true
    }

    fn run(&self, mut jobs: Vec<Job>, ledger: &mut dyn Ledger) -> Result<()> {
        let (whole, shape) = (self.worker.shelf, self.worker.shelf.shape());
        let has_sketches = matches!(jobs[0].kind, Kind::Deal | Kind::Leaves | Kind::Audit);
        let records = has_sketches.then(|| self.sketches(&jobs[0].selections[0])).transpose()?;
        let is_spooled =
            shape.width() > 0 && whole.stores.iter().any(|store| store.values().is_none());
        let copy = |rows: &[u32], out: &mut [u8]| {
            whole.at(rows).map(|block| out.copy_from_slice(block.values().bytes))
        };
        let (sketches, vectors) = match records {
            Some(all) => (self.dealt(&mut jobs, all.width, |rows, out| all.fill(rows, out))?, None),
            None if is_spooled => (None, self.dealt(&mut jobs, shape.width(), copy)?),
            None => (None, None),
        };
        let vectors = vectors.map(|records| Store::spooled(shape, records));
        let mut shelf =
            vectors.as_ref().map_or_else(|| whole.clone(), |store| Shelf::new(vec![store], true));
        let are_dealt = sketches.is_some();
        shelf.sketches =
            sketches.as_ref().or(records).map(|records| Sketches { records, are_dealt });

        let size =
            |job: &Job| job.selections.iter().map(|selection| selection.rows.len()).sum::<usize>();
        let (total, mut done) = (jobs.iter().map(size).sum(), 0);
        for mut job in jobs {
            memory::release();
            ledger.label(&mut job);
            Worker { shelf: &shelf, ..self.worker }.run(&job, &mut |notes| ledger.take(notes))?;
            done += size(&job);
            self.monitor.report(done, total);
        }
        memory::release();
        Ok(())
    }
}
