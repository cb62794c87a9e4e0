//! The later checks, for the few (query, block) pairs that have survived the first.
//!
//! ```text
//! for each survivor and each later check:
//!     add the levels down to that check's depth to its sums
//!     drop its rows that fail the check, and the survivor with its last row
//! ```
//!
//! - A block with many surviving queries gets tiles again. The other pairs seldom share rows or
//!   queries, so there is nothing to tile. They go four at a time
//!   instead, so that four sums are under way at once.
//! - They wait in a list first, which gives their deeper levels time to come from memory.
//! - Their sums start again from the first level, since the scan's tiles store only masks. From
//!   then on each keeps its sums from one check to the next.

use bytemuck::Zeroable;

use super::ahead::Ahead;
use super::scan::{BlockQueries, Entry, Scan};
use crate::model::queries::Check;
use crate::model::sketch::{BLOCK, LEVEL};
use crate::simd::Simd;

/// The most that wait. Reasoned.
pub(super) const WAITING: usize = 48;
const TOGETHER: usize = 4;
/// A block with this many surviving queries is worth tiles of its own in the next check. The
/// source is not on record.
const DENSE: usize = 6;

/// A query, and the rows of a block that are still in play for it.
#[derive(Clone, Copy, Default)]
pub(super) struct Survivor {
    pub block: u32,
    pub entry: Entry,
}

impl Survivor {
    #[inline(always)]
    pub fn query(self) -> usize {
        (self.entry >> 16) as usize
    }
}

/// Takes a block that has passed the first of `checks` through further ones, as long as it has enough
/// queries for tiles. Returns the checks that it has passed. `spare` is as long as its list.
#[inline(always)]
pub(super) fn thin(
    simd: impl Simd,
    scan: Scan<'_>,
    checks: &[Check],
    (block, spare): (&mut BlockQueries, &mut Vec<Entry>),
    operations: &mut u64,
) -> usize {
    let mut done = 1;
    while block.len >= DENSE && done < checks.len() {
        std::mem::swap(&mut block.entries, spare);
        *operations += (block.len * checks[done].depth * LEVEL * BLOCK) as u64;
        let list = (&spare[..], block.len);
        scan.check(simd, checks[done].depth, list, std::slice::from_mut(block), Ahead::new(0..0));
        done += 1;
    }
    done
}

/// Takes at most [`WAITING`] `survivors` through `checks`, and calls `keep` for each that has a row
/// left, with its weighted products. Returns the multiply-adds done.
#[inline(always)]
pub(super) fn deepen<S: Simd>(
    simd: S,
    scan: Scan<'_>,
    checks: &[Check],
    survivors: &[Survivor],
    mut keep: impl FnMut(Survivor, S::Sums),
) -> u64 {
    let (mut list, mut sums) = ([Survivor::default(); WAITING], [S::Sums::zeroed(); WAITING]);
    let (mut len, mut done, mut levels) = (survivors.len(), 0, 0);
    list[..len].copy_from_slice(survivors);
    for check in checks {
        let mut kept = 0;
        for first in (0..len).step_by(TOGETHER) {
            // Past the end stand earlier survivors, or the first block and query: all harmless.
            let some: [Survivor; TOGETHER] = std::array::from_fn(|at| list[first + at]);
            let mut own: [S::Sums; TOGETHER] = std::array::from_fn(|at| sums[first + at]);
            let pairs = some.map(|survivor| (survivor.query(), survivor.block as usize));
            for level in done..check.depth {
                scan.add_level_apart(simd, level, &pairs, &mut own);
            }
            for at in 0..TOGETHER {
                let passed = scan.passing(simd, check.depth, pairs[at], own[at]);
                let entry = some[at].entry & (0xffff_0000 | Entry::from(passed));
                (list[kept], sums[kept]) = (Survivor { entry, ..some[at] }, own[at]);
                kept += usize::from(entry as u16 != 0 && first + at < len);
            }
        }
        levels += len * (check.depth - done);
        (len, done) = (kept, check.depth);
    }
    for (&survivor, &sums) in list[..len].iter().zip(&sums) {
        keep(survivor, sums);
    }
    (levels * LEVEL * BLOCK) as u64
}
