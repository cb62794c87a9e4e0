//! How much of a device's memory is used, and how that is divided.
//!
//! The shares are reasoned. On an H200, working buffers of 128 MiB in place of 640 made the exact join of
//! two million rows take 1.5 to 2.2 times as long.

use std::ops::Range;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};

use crate::model::queries::BATCH;

/// The budget where a device's memory is unknown, or is the host's. Nearly every GPU can spare it.
/// Reasoned.
pub(super) const DEFAULT: u64 = 2 << 30;
/// No budget is lowered beyond this, which still has room for rows of the most dimensions. Unit
/// tests run out of memory with small indexes. Reasoned.
const LEAST: u64 = if cfg!(test) { 256 << 10 } else { 32 << 20 };
/// The memory for queries, intermediate results and streamed portions with which two batches can
/// overlap, and how many of the largest such buffers any working memory holds. Reasoned.
const FULL_WORKING_MEMORY: u64 = 512 << 20;
const WORKING_BUFFERS: u64 = 12;
/// No buffer is larger than half of what Vulkan and Direct3D can bind.
const LARGEST_BUFFER: u64 = 1 << 30;
/// A resident buffer may be as large as wgpu's default limit under any budget.
const RESIDENT_BUFFER: u64 = 128 << 20;
/// Beyond this, a batch of a join of two million rows would outlast a submission on any card. Reasoned.
const LARGEST_SCALE: u64 = 16;
/// The host holds copies of what goes up, so these grow less than the budget does: the bytes of one
/// upload, the values that one thread has projected at a time, and those of a batch. Reasoned.
const UPLOAD: Range<usize> = 8 << 20..64 << 20;
const CHUNK_VALUES: Range<usize> = 2 << 20..8 << 20;
const BATCH_VALUES: usize = 32 << 20;

/// A card's own memory, in bytes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Memory {
    pub total: u64,
    /// What other programs have left of it, if the driver says.
    pub free: Option<u64>,
}

/// The `reported` memory of an adapter of this `kind`, unless that is really the host's.
pub(super) fn own_memory(kind: wgpu::DeviceType, reported: Option<Memory>) -> Option<Memory> {
    reported.filter(|memory| kind == wgpu::DeviceType::DiscreteGpu && memory.total > 0)
}

/// The budget of a card with this `memory` of its own. The rest is for the driver, for rounding by
/// the allocator, and for other programs, which get more where their use is unknown.
pub(super) fn for_memory(memory: Option<Memory>) -> u64 {
    match memory {
        Some(Memory { total, free: Some(free) }) => (free.min(total) / 4 * 3).max(LEAST),
        Some(Memory { total, free: None }) => (total / 2).max(LEAST),
        None => DEFAULT,
    }
}

/// The parts of one budget, in bytes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Shares {
    pub working: u64,
    pub resident: u64,
    /// The largest buffer of each kind.
    pub working_buffer: u64,
    pub resident_buffer: u64,
    /// How many times batches and read-backs may be larger than under the default budget.
    pub scale: usize,
}

impl Shares {
    /// For a device whose shaders can bind `binding_limit` bytes.
    pub fn new(budget: u64, binding_limit: u64) -> Self {
        let most = WORKING_BUFFERS * LARGEST_BUFFER;
        let working = (budget / 8).clamp(FULL_WORKING_MEMORY, most).min(budget / 4 * 3);
        // A read-back holds a header besides the output, and sizes are rounded up to 16.
        let bindable = binding_limit.saturating_sub(128);
        Self {
            working,
            resident: budget - working,
            working_buffer: (working / WORKING_BUFFERS).min(bindable),
            resident_buffer: (budget / 16).clamp(RESIDENT_BUFFER, LARGEST_BUFFER).min(bindable),
            scale: (budget / DEFAULT).clamp(1, LARGEST_SCALE) as usize,
        }
    }

    pub fn upload(self) -> usize {
        (self.scale * UPLOAD.start).min(UPLOAD.end)
    }

    pub fn chunk_values(self) -> usize {
        (self.scale * CHUNK_VALUES.start).min(CHUNK_VALUES.end)
    }

    /// The most queries of `dim` values in a batch.
    pub fn batch(self, dim: usize) -> usize {
        (BATCH_VALUES / dim).clamp(BATCH, self.scale * BATCH)
    }

    pub fn has_room_for_two_batches(self) -> bool {
        self.working >= FULL_WORKING_MEMORY
    }
}

/// What is known of the room on one adapter. It outlives a device that is lost.
pub(super) struct Room {
    /// The budget of those who set none.
    pub default: u64,
    /// No budget counts for more, since memory has run out.
    ceiling: AtomicU64,
    /// How often it has, and the most bytes that were held or wanted then.
    shortages: AtomicU32,
    wanted: AtomicU64,
}

impl Room {
    pub fn new(default: u64) -> Self {
        Self { default, ceiling: u64::MAX.into(), shortages: 0.into(), wanted: 0.into() }
    }

    pub fn allow(&self, budget: u64) -> u64 {
        budget.min(self.ceiling.load(Ordering::Relaxed))
    }

    pub fn shortages(&self) -> u32 {
        self.shortages.load(Ordering::Acquire)
    }

    pub fn ran_out(&self, wanted: u64) {
        // A batch that overlaps may fail just after the first has freed everything.
        self.wanted.fetch_max(wanted, Ordering::Relaxed);
        self.shortages.fetch_add(1, Ordering::Release);
    }

    /// After memory has run out under `budget`: a smaller one for all, if there is one to try.
    pub fn lower(&self, budget: u64) -> Option<u64> {
        let smaller = (budget.min(self.wanted.load(Ordering::Relaxed)) / 2).max(LEAST);
        self.ceiling.fetch_min(smaller, Ordering::Relaxed);
        (smaller < budget).then(|| self.allow(smaller))
    }
}

#[cfg(test)]
mod tests {
    use wgpu::DeviceType::{Cpu, DiscreteGpu, IntegratedGpu, VirtualGpu};

    use super::*;

    const GIB: u64 = 1 << 30;

    #[test]
    fn only_a_card_s_own_memory_sets_the_budget() {
        let budget = |kind, total, free| for_memory(own_memory(kind, Some(Memory { total, free })));
        assert_eq!(budget(DiscreteGpu, 80 * GIB, Some(80 * GIB)), 60 * GIB);
        assert_eq!(budget(DiscreteGpu, 80 * GIB, Some(4 * GIB)), 3 * GIB);
        assert_eq!(budget(DiscreteGpu, 80 * GIB, Some(0)), LEAST);
        assert_eq!(budget(DiscreteGpu, 2 * GIB, Some(u64::MAX)), 3 * GIB / 2);
        assert_eq!(budget(DiscreteGpu, 24 * GIB, None), 12 * GIB);
        assert_eq!(budget(DiscreteGpu, 0, None), DEFAULT);
        assert_eq!(for_memory(own_memory(DiscreteGpu, None)), DEFAULT);
        for kind in [Cpu, IntegratedGpu, VirtualGpu] {
            assert_eq!(budget(kind, 64 * GIB, Some(64 * GIB)), DEFAULT);
        }
    }

    #[test]
    fn buffers_and_batches_grow_with_the_budget() {
        let sizes = |budget, binding| {
            let Shares { working, working_buffer, resident_buffer, scale, .. } =
                Shares::new(budget, binding);
            [working >> 20, working_buffer >> 20, resident_buffer >> 20, scale as u64]
        };
        assert_eq!(sizes(64 << 20, 2 * GIB), [48, 4, 128, 1]);
        assert_eq!(sizes(DEFAULT, 2 * GIB), [512, 42, 128, 1]);
        assert_eq!(sizes(6 * GIB, 2 * GIB), [768, 64, 384, 3]);
        assert_eq!(sizes(60 * GIB, 2 * GIB), [7680, 640, 1024, 16]);
        assert_eq!(sizes(u64::MAX, 32 << 20), [12_288, 31, 31, 16]);
        let batches = |budget| [256, 2048, 65_536].map(|dim| Shares::new(budget, GIB).batch(dim));
        assert_eq!([DEFAULT, 60 * GIB].map(batches), [[4096; 3], [65_536, 16_384, 4096]]);
    }

    #[test]
    fn a_shortage_halves_what_was_wanted_until_nothing_is_left_to_try() {
        let room = Room::new(60 * GIB);
        room.ran_out(10 * GIB);
        assert_eq!([room.lower(60 * GIB), room.lower(60 * GIB)], [Some(5 * GIB); 2]);
        assert_eq!([room.allow(60 * GIB), room.allow(GIB)], [5 * GIB, GIB]);
        let tried = std::iter::successors(Some(5 * GIB), |&budget| room.lower(budget));
        assert_eq!(tried.last(), Some(LEAST));
    }
}
