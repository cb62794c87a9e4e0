//! Crowds of equal rows. They tie at every distance, and ties go to the lower id, so only the
//! first k of a crowd can be among anyone's k nearest. k-NN leaves the others out.

use std::sync::{Arc, Mutex};

use rayon::prelude::*;
use twox_hash::XxHash3_64;

use super::Derived;
use crate::model::segment::{Part, Segment};
use crate::model::sketch::{BLOCK, Slab};
use crate::monitor::lock;
use crate::search::originals::originals;
use crate::{Result, array};

/// Fewer copies than this cost k-NN little. Reasoned.
const CROWD: u8 = 48;
/// The rows that share a counter, on average. Reasoned.
const ROWS_A_COUNTER: usize = 8;

pub(crate) struct Copies {
    /// The slots of each crowd, by rising id.
    crowds: Vec<Vec<u32>>,
    last: Mutex<Option<Thinned>>,
}

/// The rows that are left for `k` of the live rows `from`.
struct Thinned {
    k: usize,
    from: Arc<Vec<u16>>,
    left: Vec<u16>,
}

impl Copies {
    pub fn of(segment: &Segment, queries: usize) -> Result<Option<Arc<Self>>> {
        Derived::of(segment).copies.get(segment, queries, || Self::find(segment))
    }

    /// Copies have equal sketches, so only rows whose sketch is a common one are read.
    fn find(segment: &Segment) -> Result<Self> {
        let slabs = &segment.slabs[0..segment.blocks().min(segment.slabs.len())];
        let bytes = |slot: u32| segment.row(slot as usize).bytes;
        let mut counts = array::zeroed::<u8>(segment.len().div_ceil(ROWS_A_COUNTER))?;
        let counters = counts.len() as u64;
        let counter = |slot: usize| {
            let of_sketch = |slab: &Slab| {
                u64::from(u32::from_le_bytes(slab.words[0][slot % BLOCK])) << 32
                    | u64::from(slab.bias[slot % BLOCK] as u32)
            };
            let mark = slabs
                .get(slot / BLOCK)
                .map_or_else(|| XxHash3_64::oneshot(bytes(slot as u32)), of_sketch);
            let mixed = mark.wrapping_mul(0x9e37_79b9_7f4a_7c15);
            (((mixed >> 32) * counters) >> 32) as usize
        };
        for slot in 0..segment.len() {
            let count = &mut counts[counter(slot)];
            *count = count.saturating_add(1);
        }
        let mut common: Vec<u32> = (0..segment.len() as u32)
            .into_par_iter()
            .filter(|&slot| counts[counter(slot as usize)] >= CROWD)
            .collect();
        common.par_sort_unstable_by_key(|&slot| segment.ids[slot as usize]);
        let firsts = originals(common.len(), |at| bytes(common[at]));
        let mut rows = Vec::from_iter(firsts.into_iter().zip(common));
        rows.par_sort_by_key(|&(first, _)| first);
        let crowds = rows.chunk_by(|a, b| a.0 == b.0).filter(|same| same.len() >= CROWD.into());
        let slots = |crowd: &[(u32, u32)]| crowd.iter().map(|&(_, slot)| slot).collect();
        Ok(Self { crowds: crowds.map(slots).collect(), last: Mutex::default() })
    }

    /// `part` with only the first `k` live rows of each crowd, if it has any crowd.
    pub fn thinned(&self, part: &Part, k: usize) -> Option<Part> {
        self.crowds.first()?;
        let mut last = lock(&self.last);
        last.take_if(|last| last.k != k || *last.from != part.live());
        let thinned = last.get_or_insert_with(|| {
            let mut left = part.live().to_vec();
            for crowd in &self.crowds {
                let live = crowd.iter().map(|&slot| slot as usize).filter(|&slot| part.has(slot));
                live.skip(k).for_each(|slot| left[slot / BLOCK] &= !(1 << (slot % BLOCK)));
            }
            Thinned { k, from: part.shared_live(), left }
        });
        Some(Part::new(part.segment.clone(), |block| thinned.left[block]))
    }
}
