//! The join: some rows on the left meet the live rows of a [`Side`], and a [`Sink`] takes the pairs.
//!
//! ```text
//! for each batch of the left rows that the sink still wants:
//!     find its pairs with the live rows, each once
//!     retire the batch, so that no later one meets it
//!     hand the pairs to the sink, which may retire more rows
//! ```
//!
//! On a GPU the next batch starts early, as if the sink would change nothing. It counts if that holds.
//!
//! Rows go by their *rank*, which is their place in the order of ids. A self-join has all rows on
//! the left, in the order that the side finds cheapest. `ordered.rs` serves the sinks that need
//! them by rank.

pub(crate) mod indexed;
pub(crate) mod ordered;
pub(crate) mod start;

use rand::seq::SliceRandom;

use super::pace::Pace;
use crate::engine::Lookahead;
use crate::{Engine, Error, Hits, Monitor, Result};

/// A row with this many neighbours has found a crowd, whose inner pairs are not worth listing.
/// Reasoned.
pub(super) const CROWD: usize = 256;
/// One row in this many is a scout, so that a crowd has two on average.
const ROWS_A_SCOUT: usize = CROWD / 2;

/// A call of [`Side::neighbors`] that needs no side.
pub(crate) type Detached = Box<dyn FnOnce(&mut Pace, &[usize]) -> Result<Hits> + Send>;

/// Rows that can be searched for. Only the live ones are found.
pub(crate) trait Side {
    /// One more than the highest rank.
    fn len(&self) -> usize;

    fn engine(&self) -> &Engine;

    fn monitor(&self) -> &Monitor;

    fn is_live(&self, row: usize) -> bool;

    /// The number of live rows.
    fn live(&self) -> usize;

    fn retire(&mut self, rows: &[usize]);

    /// The live rows as they are stored, if that order is cheaper than the order of their ranks.
    fn storage_order(&self) -> Result<Option<Vec<u32>>> {
        Ok(None)
    }

    /// Whether two rows are known to have the same neighbours, and to be neighbours themselves.
    fn are_copies(&self, _a: usize, _b: usize) -> bool {
        false
    }

    /// The ranks of the live neighbours of as many of the first `rows` as `pace` allows, less those
    /// that [`Once`] leaves out.
    fn neighbors(&self, pace: &mut Pace, rows: &[usize]) -> Result<Hits>;

    /// The same as it will be once some rows are `retired`, if it can run on a GPU.
    fn after(&self, _retired: &[usize]) -> Option<Detached> {
        None
    }

    fn pace(&self) -> Pace;
}

/// Lists a pair whose rows are both in one batch only under the lower of them.
pub(crate) struct Once(Vec<usize>);

impl Once {
    pub fn new(batch: &[usize]) -> Self {
        let mut sorted = batch.to_vec();
        sorted.sort_unstable();
        Self(sorted)
    }

    #[inline]
    pub fn lists(&self, row: usize, other: usize) -> bool {
        other > row || self.0.binary_search(&other).is_err()
    }
}

/// What is made of the pairs.
pub(crate) trait Sink {
    type Error: From<Error>;

    /// Whether the neighbours of `row` are still to be searched for. A row that is turned down
    /// stays live, and is not offered again.
    fn wants(&self, side: &impl Side, row: usize) -> bool {
        side.is_live(row)
    }

    /// Takes a list of neighbours for each of `rows`.
    fn take(&mut self, side: &mut impl Side, rows: &[usize], hits: Hits)
    -> Result<(), Self::Error>;
}

/// Joins the rows on the `left`, in that order, with the live rows of `side`.
pub(crate) fn join<S: Sink>(
    left: impl IntoIterator<Item = usize>,
    side: &mut impl Side,
    sink: &mut S,
) -> Result<(), S::Error> {
    let (engine, mut left) = (side.engine().clone(), left.into_iter());
    let (mut pace, mut waiting) = (side.pace().within(engine.pairs()), Vec::new());
    // Rows only ever retire, so a batch is known by its own rows and the number of live ones.
    let mut foreseen = None;
    std::thread::scope(|scope| {
        let mut ahead = Lookahead::new(&engine, scope);
        loop {
            waiting.retain(|&row| sink.wants(side, row));
            // Two batches wait, so that the second can start early.
            let room = (2 * pace.size()).saturating_sub(waiting.len());
            waiting.extend(left.by_ref().filter(|&row| sink.wants(side, row)).take(room));
            if waiting.is_empty() {
                return Ok(());
            }
            side.monitor().check()?;
            let (batch, later) = waiting.split_at(pace.size().min(waiting.len()));
            let later = &later[..later.len().min(pace.size())];
            let retiring = batch.iter().filter(|&&row| side.is_live(row)).count();
            let key = (batch.to_vec(), side.live());
            let next = (later.to_vec(), side.live().saturating_sub(retiring));
            // A wrong guess costs a whole batch, so one is made only after one that would have held.
            let is_steady = foreseen.replace(next.clone()).as_ref() == Some(&key);
            let early = || {
                let is_due = is_steady && !later.is_empty() && 2 * pace.hits() <= engine.pairs();
                let search = is_due.then(|| side.after(batch))??;
                let (rows, mut pace) = (later.to_vec(), pace.clone());
                Some((next, move || search(&mut pace, &rows).map(|hits| (hits, pace))))
            };
            let mut own = pace.clone();
            let now = || side.neighbors(&mut own, batch).map(|hits| (hits, own));
            let hits;
            (hits, pace) = ahead.get(key, now, early)?;
            // The pace may have cut the batch short. Its other rows go on waiting.
            let done = Vec::from_iter(waiting.drain(..hits.len()));
            side.retire(&done);
            sink.take(side, &done, hits)?;
            // A damaged file may have live rows that lack a rank.
            side.monitor().report(side.len().saturating_sub(side.live()), side.len());
        }
    })
}

/// Joins the live rows with each other, for a sink that takes them in any order.
pub(crate) fn self_join<S: Sink>(side: &mut impl Side, sink: &mut S) -> Result<(), S::Error> {
    match side.storage_order()? {
        Some(order) => join(scouted(&order), side, sink),
        None => join(0..side.len(), side, sink),
    }
}

/// `order` with some scouts put first. A crowd is stored in one place, where a single batch would
/// list all of its pairs. A scout lets the sink deal with it beforehand.
fn scouted(order: &[u32]) -> impl Iterator<Item = usize> {
    let stretches = || order.chunks(ROWS_A_SCOUT);
    let mut scouts = Vec::from_iter(stretches().map(|rows| &rows[0]));
    // The first, small batches then meet the largest crowds.
    scouts.shuffle(&mut crate::model::random(0));
    scouts.into_iter().chain(stretches().flat_map(|rows| &rows[1..])).map(|&row| row as usize)
}

#[cfg(all(test, feature = "gpu"))]
mod tests;
