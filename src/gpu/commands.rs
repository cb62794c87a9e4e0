//! What a submission asks of a device, and what comes back, as plain data.
//!
//! `submission.rs` records it and `trip.rs` runs it. A test can count it in place of that.

use std::time::Duration;

use bytemuck::{Pod, Zeroable};

use super::buffers::Buffer;
use super::shaders::{ACROSS, Count, Shader};

/// The most workgroups along one dimension of a dispatch, on every device.
pub(super) const MAX_GROUPS: usize = 65_535;
/// The words for the parameters of one dispatch: the alignment that every device accepts.
pub(super) const PARAMS: usize = 64;

/// What the time of a dispatch counts towards.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Stage {
    Score,
    Scan,
    Refine,
}

pub(super) enum Groups {
    Direct(usize, usize),
    Indirect(Buffer),
}

impl Groups {
    /// At least `count` workgroups, in the rows that `numbered` in `common.wgsl` reads.
    pub fn in_rows(count: usize) -> Self {
        Self::Direct(count.min(ACROSS), count.div_ceil(ACROSS))
    }

    /// How many there are, unless the device decides that.
    pub fn known(&self) -> usize {
        match *self {
            Self::Direct(x, y) => x * y,
            Self::Indirect(_) => 0,
        }
    }
}

pub(super) struct Dispatch {
    pub shader: Shader,
    pub buffers: Vec<Buffer>,
    pub groups: Groups,
    pub stage: Stage,
}

/// The start of a buffer that is read back.
pub(super) struct Output {
    pub buffer: Buffer,
    pub bytes: usize,
    /// If it holds pairs, the counter that says how many of them count.
    pub count: Option<Count>,
}

pub(super) struct Commands {
    pub dispatches: Vec<Dispatch>,
    /// [`PARAMS`] words for each dispatch.
    pub params: Buffer,
    /// The checksum of all that has been uploaded for them.
    pub uploaded: u32,
    pub output: Option<Output>,
    pub timed: bool,
}

/// The `State` of `common.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct State {
    pub groups: u32,
    pub checksums: [u32; 2],
    pub counts: [u32; 5],
}

impl State {
    pub fn count(&self, count: Count) -> usize {
        self.counts[count as usize] as usize
    }

    /// The pairs that the score stage has listed.
    pub fn probed(&self) -> u64 {
        (self.count(Count::Carries) as u64) << 32 | self.count(Count::Probed) as u64
    }
}

pub(super) struct Finished<T> {
    pub state: State,
    /// The time of each [`Stage`]; zeros if it was not timed.
    pub times: [Duration; 3],
    /// The time since it was submitted, and the part of that after the one before had come back.
    pub elapsed: Duration,
    pub busy: Duration,
    pub output: Vec<T>,
}
