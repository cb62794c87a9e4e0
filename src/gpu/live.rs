//! The live bits of a portion. They stay on the device, and only the words that change go up.

use std::ops::Range;
use std::sync::Arc;

use super::Gpu;
use super::buffers::Buffer;
use super::commands::Groups;
use super::shaders::{CODE_ROWS, Shader};
use super::submission::Submission;
use crate::Result;
use crate::model::segment::Part;

/// No shader writes to it once it is made, so batches that overlap can share it or start from it.
#[derive(Clone)]
pub(super) struct Live {
    /// Those of the whole segment that it was made from.
    blocks: Arc<Vec<u16>>,
    pub buffer: Buffer,
}

/// The bits of 32 rows, which are clear beyond the last block.
fn word(blocks: &[u16], number: usize) -> u32 {
    let half = |at: usize| blocks.get(at).copied().map_or(0, u32::from);
    half(2 * number) | half(2 * number + 1) << 16
}

impl Live {
    /// Records making those of `part` at the `slots` of a portion, from the `earlier` ones if any.
    pub fn new(
        gpu: &Gpu,
        submission: &mut Submission<'_>,
        part: &Part,
        slots: &Range<usize>,
        earlier: Option<Self>,
    ) -> Result<Self> {
        // `hamming.wgsl` reads those of whole workgroups.
        let (first, words) = (slots.start / 32, slots.len().next_multiple_of(CODE_ROWS) / 32);
        let blocks = part.shared_live();
        let now = |at: usize| word(&blocks, first + at);
        if let Some(earlier) = earlier {
            let compared = if Arc::ptr_eq(&blocks, &earlier.blocks) { 0 } else { words };
            let changed = (0..compared).filter(|&at| now(at) != word(&earlier.blocks, first + at));
            let changes = Vec::from_iter(changed.map(|at| [at as u32, now(at)]));
            if changes.is_empty() {
                return Ok(Self { blocks, buffer: earlier.buffer });
            }
            if size_of_val(&changes[..]) < 4 * words {
                let (list, buffer) = (submission.upload(&changes)?, gpu.scratch(4 * words)?);
                submission.dispatch(
                    Shader::Live,
                    &[words, changes.len()],
                    &[&earlier.buffer, &list, &buffer],
                    Groups::in_rows(words.div_ceil(64)),
                );
                return Ok(Self { blocks, buffer });
            }
        }
        let buffer = submission.upload(&Vec::from_iter((0..words).map(now)))?;
        Ok(Self { blocks, buffer })
    }
}
