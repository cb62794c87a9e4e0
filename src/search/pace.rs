//! Sizing batches so that their hits fit in bounded memory.

use crate::model::queries::BATCH;
use crate::{Error, Hits, Result};

/// The most hits of a batch, at about 30 bytes each while they are sorted. A single query may
/// have more, since it cannot be split. Reasoned.
pub(crate) const CHUNK_HITS: usize = 1 << 22;
/// The default cap on the hits that a search collects: 600 MB of ids and distances.
pub(crate) const MAX_HITS: usize = 50_000_000;

/// The pairs that a join may hold for each row, at 16 bytes each: as much as 128 values in f32.
/// Reasoned.
const HELD_A_ROW: usize = 32;

/// The pairs that a join of this number of `rows` may hold, where there is memory for this number
/// of `pairs`.
pub(crate) fn room(rows: usize, pairs: usize) -> usize {
    CHUNK_HITS.saturating_add(HELD_A_ROW.saturating_mul(rows)).min(pairs)
}

/// The size of the next batch, learnt from the hits of those before.
#[derive(Clone)]
pub(crate) struct Pace {
    size: usize,
    /// The most queries of a batch: on the present device, and on any.
    most: usize,
    ceiling: usize,
    /// The most hits of a batch.
    hits: usize,
}

impl Pace {
    /// Starts with `first` queries, and never takes more than `most`.
    pub fn new(first: usize, most: usize) -> Self {
        let (most, ceiling) = (most.clamp(1, BATCH), most.max(1));
        Self { size: first.min(most), most, ceiling, hits: CHUNK_HITS }
    }

    /// For a join of this number of `rows`. Batches start small, in case of a crowd of copies, and
    /// stay a small share of the rows, since the pairs inside one are looked at twice.
    pub fn of_join(rows: usize) -> Self {
        Self::new(8, (rows / 16).max(256))
    }

    /// For a search that takes any number of queries at once, with up to `hits` hits. A caller that
    /// can hold more than a chunk starts with all of them.
    pub fn unbounded(hits: usize) -> Self {
        let size = if hits > CHUNK_HITS { usize::MAX / 4 } else { BATCH };
        Self { size, most: usize::MAX / 4, ceiling: usize::MAX / 4, hits }
    }

    /// The same where there is memory for this number of `pairs`.
    pub fn within(self, pairs: usize) -> Self {
        Self { hits: self.hits.min(pairs), ..self }
    }

    /// Goes on with a device that takes a `batch` of this many queries.
    pub fn suit(&mut self, batch: usize) {
        self.most = self.ceiling.min(batch);
        self.size = self.size.min(self.most);
    }

    /// The most hits of a batch.
    pub fn hits(&self) -> usize {
        self.hits
    }

    /// The queries of the next batch.
    pub fn size(&self) -> usize {
        self.size
    }

    /// Calls `search(count, limit)` for the first `count` of `left` queries, with fewer each time
    /// that it finds more than `limit` hits.
    pub fn next(
        &mut self,
        left: usize,
        mut search: impl FnMut(usize, usize) -> Result<Hits>,
    ) -> Result<Hits> {
        self.weighed(left, |count, limit| search(count, limit).map(|hits| (hits.ids.len(), hits)))
    }

    /// The same for any outcome, which `search` gives after the number of hits behind it.
    pub fn weighed<T>(
        &mut self,
        left: usize,
        mut search: impl FnMut(usize, usize) -> Result<(usize, T)>,
    ) -> Result<T> {
        loop {
            let count = self.size.min(left);
            match search(count, if count > 1 { self.hits } else { usize::MAX }) {
                Err(Error::TooManyHits { .. }) if count > 1 => self.size = count.div_ceil(8),
                Err(error) => return Err(error),
                Ok((hits, outcome)) => {
                    let fitting = count.saturating_mul(self.hits / 2) / hits.max(1);
                    let size = fitting.min(4 * self.size).clamp(1, self.most);
                    // A steady size lets the next batch start before this one has ended.
                    if !(3 * self.size / 4..=3 * self.size / 2).contains(&size) || size == self.most
                    {
                        self.size = size;
                    }
                    return Ok(outcome);
                }
            }
        }
    }
}
