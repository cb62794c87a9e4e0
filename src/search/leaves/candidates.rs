//! The pairs that leaves have yielded, before any is measured.

use crate::search::collect::Found;
use crate::stages::Pair;
use crate::{Result, array};

/// Pairs of rows by their [`Found::ranks`]. Once they are settled, both lists rise and have no repeats.
#[derive(Default)]
pub(super) struct Candidates {
    pub doubtful: Vec<u64>,
    /// Those that a device has found to be within the radius.
    pub sure: Vec<u64>,
}

impl Candidates {
    pub fn len(&self) -> usize {
        self.doubtful.len() + self.sure.len()
    }

    pub fn add(&mut self, pairs: &[Pair]) -> Result<()> {
        for (keys, is_sure) in [(&mut self.doubtful, false), (&mut self.sure, true)] {
            let own = || pairs.iter().filter(|pair| (pair.square == Pair::SURE) == is_sure);
            array::reserve(keys, own().count())?;
            keys.extend(own().map(|pair| Found::pair(pair.query, pair.slot, 0.0).ranks()));
        }
        Ok(())
    }

    /// Puts them in order by `sort`, and keeps each once.
    pub fn settle(&mut self, sort: impl Fn(&mut [u64])) {
        for keys in [&mut self.doubtful, &mut self.sure] {
            sort(keys);
            keys.dedup();
        }
        // WGSL does not promise that a pair's two sums in f32 are the same.
        drop_known(&mut self.doubtful, &self.sure);
    }

    /// Drops those with one of the rising `keys`.
    pub fn drop_known(&mut self, keys: &[u64]) {
        drop_known(&mut self.doubtful, keys);
        drop_known(&mut self.sure, keys);
    }
}

/// Both lists rise.
fn drop_known(keys: &mut Vec<u64>, known: &[u64]) {
    let mut known = known.iter().peekable();
    keys.retain(|key| {
        while known.next_if(|&other| other < key).is_some() {}
        known.peek() != Some(&key)
    });
}
