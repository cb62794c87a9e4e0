//! Data that stays on the device, as far as the memory budget goes.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, Weak};

use bytemuck::Pod;

use super::Gpu;
use super::buffers::Buffer;
use super::context::Context;
use super::live::Live;
use super::submission::{Read, Submission, pipelined};
use crate::Result;
use crate::array::stretches;
use crate::model::resident::Resident;
use crate::monitor::lock;

/// A share of the memory budget, given back on drop.
struct Lease(Arc<Context>, u64);

impl Lease {
    fn take(gpu: &Gpu, bytes: usize) -> Option<Self> {
        let more =
            |held: u64| Some(held + bytes as u64).filter(|&all| all <= gpu.resident_memory());
        let taken = gpu.context.resident.fetch_update(Ordering::Relaxed, Ordering::Relaxed, more);
        taken.ok().map(|_| Self(gpu.context.clone(), bytes as u64))
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.0.resident.fetch_sub(self.1, Ordering::Relaxed);
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Content {
    Points,
    Limits,
    Sketches,
    Slabs,
    Pieces { boxed: bool },
}

/// What a buffer holds, and of which rows, cells or axes.
pub(super) type Key = (Content, Range<usize>);

/// The content of one buffer.
pub(super) struct Source<'a, T> {
    pub key: Key,
    pub items: usize,
    pub item_bytes: usize,
    /// Gives some of the items.
    pub fill: &'a dyn Fn(Range<usize>) -> Result<Vec<T>>,
}

impl<T: Pod> Source<'_, T> {
    fn bytes(&self) -> usize {
        self.items * self.item_bytes
    }

    /// Stretches that start at multiples of 256 bytes.
    fn uploads(&self, gpu: &Gpu) -> impl Iterator<Item = Range<usize>> + use<T> {
        stretches(
            0..self.items,
            gpu.shares().upload().div_ceil(self.item_bytes).next_multiple_of(64),
        )
    }

    fn write(
        &self,
        submission: &mut Submission<'_>,
        into: &Buffer,
        items: Range<usize>,
    ) -> Result<()> {
        let part = into.part(items.start * self.item_bytes, items.len() * self.item_bytes);
        submission.write(&part, bytemuck::cast_slice(&(self.fill)(items)?))
    }
}

/// What a [`Store`] takes of the device and of the budget.
#[derive(Default)]
struct Holdings {
    /// Room for all buffers, if that was set aside at once.
    _whole: Option<Lease>,
    buffers: HashMap<Key, (Buffer, Option<Lease>)>,
    /// For some portions that stay, the live bits of their last batch, in working memory.
    live: HashMap<Range<usize>, Live>,
}

/// The holdings of all stores on one device.
#[derive(Default)]
pub(super) struct Stores(Mutex<Vec<Weak<Mutex<Holdings>>>>);

impl Stores {
    fn add(&self, holdings: Holdings) -> Arc<Mutex<Holdings>> {
        let (holdings, mut all) = (Arc::new(Mutex::new(holdings)), lock(&self.0));
        all.retain(|known| known.strong_count() > 0);
        all.push(Arc::downgrade(&holdings));
        holdings
    }

    /// Empties them all. A batch that is running keeps the buffers that it has.
    pub fn evict(&self) {
        let all = Vec::from_iter(lock(&self.0).iter().filter_map(Weak::upgrade));
        all.iter().for_each(|holdings| *lock(holdings) = Holdings::default());
    }
}

/// The buffers of one model, segment or set of centres on one device.
pub(super) struct Store {
    context: Arc<Context>,
    budget: u64,
    /// How often memory had run out when it was made. The next time evicts it.
    shortages: u32,
    is_whole: bool,
    holdings: Arc<Mutex<Holdings>>,
}

impl Store {
    /// With `whole` bytes set aside if the budget has them.
    pub fn new(gpu: &Gpu, whole: Option<usize>) -> Self {
        let (context, shortages) = (gpu.context.clone(), gpu.context.room.shortages());
        let whole = whole.and_then(|bytes| Lease::take(gpu, bytes));
        let is_whole = whole.is_some();
        let holdings = context.stores.add(Holdings { _whole: whole, ..Holdings::default() });
        Self { context, budget: gpu.budget, shortages, is_whole, holdings }
    }

    pub fn of(gpu: &Gpu, resident: &Resident) -> Arc<Self> {
        resident.get_or(|known: &Self| known.is_on(gpu), || Self::new(gpu, None))
    }

    pub fn is_on(&self, gpu: &Gpu) -> bool {
        Arc::ptr_eq(&self.context, &gpu.context)
            && self.budget == gpu.budget
            && self.shortages == gpu.context.room.shortages()
    }

    pub fn is_whole(&self) -> bool {
        self.is_whole
    }

    pub fn get(&self, key: &Key) -> Option<Buffer> {
        lock(&self.holdings).buffers.get(key).map(|(buffer, _)| buffer.clone())
    }

    /// The live bits that the portion of `slots` had last.
    pub fn live(&self, slots: &Range<usize>) -> Option<Live> {
        lock(&self.holdings).live.get(slots).cloned()
    }

    /// Keeps those for the next batch, once the submission that made them has proven itself.
    pub fn put_live(&self, slots: Range<usize>, live: Live) {
        lock(&self.holdings).live.insert(slots, live);
    }

    /// A buffer for the device to fill, if the store [is whole](Self::is_whole).
    pub fn allocate(&self, bytes: usize) -> Result<Buffer> {
        self.context.allocate(bytes, |bytes| Buffer::new(&self.context.device, bytes))
    }

    /// Keeps such a buffer, once the submissions that filled it have proven themselves.
    pub fn put(&self, key: Key, buffer: Buffer) {
        lock(&self.holdings).buffers.insert(key, (buffer, None));
    }

    /// The resident buffer of `source`, if there is room. It only stays once it has proven itself.
    pub fn keep<T: Pod>(&self, gpu: &Gpu, source: &Source<'_, T>) -> Result<Option<Buffer>> {
        if let Some(buffer) = self.get(&source.key) {
            return Ok(Some(buffer));
        }
        let lease = if self.is_whole() { None } else { Lease::take(gpu, source.bytes()) };
        if !self.is_whole() && lease.is_none() {
            return Ok(None);
        }
        let buffer = self.context.setting_up(|| {
            let buffer = self.allocate(source.bytes())?;
            let upload = |items| {
                let mut submission = Submission::new(gpu, false);
                source.write(&mut submission, &buffer, items)?;
                Ok(((), submission.submit(Read::Nothing)?))
            };
            pipelined::<_, u32>(source.uploads(gpu).map(upload), |(), _| Ok(())).map(|()| buffer)
        })?;
        let buffers = &mut lock(&self.holdings).buffers;
        Ok(Some(buffers.entry(source.key.clone()).or_insert((buffer, lease)).0.clone()))
    }

    /// The resident buffer, or else a working one that `submission` fills.
    pub fn buffer<T: Pod>(
        &self,
        gpu: &Gpu,
        submission: &mut Submission<'_>,
        source: &Source<'_, T>,
    ) -> Result<Buffer> {
        if let Some(buffer) = self.keep(gpu, source)? {
            return Ok(buffer);
        }
        let buffer = gpu.scratch(source.bytes())?;
        source.uploads(gpu).try_for_each(|items| source.write(submission, &buffer, items))?;
        Ok(buffer)
    }
}
