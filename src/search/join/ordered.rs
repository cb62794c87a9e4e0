//! Pairs in the order of their lower rank, for the sinks that need that.
//!
//! Where storage order is cheaper, the join goes that way first and its pairs are *held*. To keep
//! that in bounded memory, the rows of crowds stay unsearched, and so do all rows once the room is
//! used up. The pairs among those are found afterwards, by rank, and merged with the held ones.

use super::{CROWD, Side, Sink, join, scouted};
use crate::metric::{from_sort_key, sort_key};
use crate::search::collect::{self, Found};
use crate::search::pace::{CHUNK_HITS, room};
use crate::{Error, Hits, Result, array};

/// An index may be far larger than memory, so no more than 512 MB of pairs are held beside it.
/// Reasoned.
const MOST_HELD: usize = 1 << 25;

/// Holds each pair under its lower rank.
struct Holding {
    pairs: Vec<Found>,
    room: usize,
    is_crowded: Vec<bool>,
}

impl Sink for Holding {
    type Error = Error;

    fn wants(&self, side: &impl Side, row: usize) -> bool {
        self.pairs.len() < self.room && !self.is_crowded[row] && side.is_live(row)
    }

    fn take(&mut self, _: &mut impl Side, rows: &[usize], hits: Hits) -> Result<()> {
        array::reserve(&mut self.pairs, hits.ids.len())?;
        for (&row, near) in rows.iter().zip(hits.iter()) {
            // Its neighbours stay live and unsearched, so the pairs among them are not held.
            if near.len() >= CROWD {
                near.ids().iter().for_each(|&other| self.is_crowded[other as usize] = true);
            }
            self.pairs.extend(near.map(|hit| Found::pair(row as u32, hit.id as u32, hit.distance)));
        }
        Ok(())
    }
}

/// Joins in storage order, if the side has one, until about `limit` pairs are held. Returns them
/// with a list for every rank, or else no list at all.
pub(crate) fn hold(side: &mut impl Side, limit: usize) -> Result<Hits> {
    let Some(order) = side.storage_order()? else { return Ok(Hits::default()) };
    let room = room(side.len(), side.engine().pairs()).min(MOST_HELD).min(limit);
    let mut holding = Holding { pairs: Vec::new(), room, is_crowded: vec![false; side.len()] };
    join(scouted(&order), side, &mut holding)?;
    let rows = side.len();
    side.engine().on_host(side.monitor(), |_| collect::sorted(&[&holding.pairs], rows))
}

/// Hands `sink` the rows by rising rank, each with its later neighbours: those that are `held`, and
/// those among the live rows. A row that the sink has retired may be left out.
pub(crate) fn in_order<S: Sink>(
    held: &Hits,
    side: &mut impl Side,
    sink: &mut S,
) -> Result<(), S::Error> {
    if held.is_empty() {
        return join(0..side.len(), side, sink);
    }
    let mut merging = Merging { held, done: 0, sink };
    join(0..side.len(), side, &mut merging)?;
    merging.hand_on(held.len(), side, &[], &Hits::default())
}

/// Puts held pairs between those that are found by rank.
struct Merging<'a, S> {
    held: &'a Hits,
    /// The ranks that have been handed on.
    done: usize,
    sink: &'a mut S,
}

impl<S: Sink> Merging<'_, S> {
    /// Hands on the ranks up to `end`, among which are `rows` with their `hits`.
    fn hand_on(
        &mut self,
        end: usize,
        side: &mut impl Side,
        rows: &[usize],
        hits: &Hits,
    ) -> Result<(), S::Error> {
        let (mut found, mut list) = (rows.iter().zip(hits.iter()).peekable(), Vec::new());
        while self.done < end {
            side.monitor().check()?;
            let (first, mut merged) = (self.done, Hits::default());
            while self.done < end && merged.ids.len() < CHUNK_HITS / 2 {
                let Some((_, own)) = found.next_if(|&(&row, _)| row == self.done) else {
                    // The lists up to the next of `rows` go as they are held.
                    let starts =
                        &self.held.offsets[self.done..found.peek().map_or(end, |at| *at.0)];
                    let room = starts[0] + CHUNK_HITS / 2 - merged.ids.len();
                    let from = self.done;
                    self.done += starts.partition_point(|&start| start < room);
                    merged.copy(self.held, from..self.done)?;
                    continue;
                };
                // Each list is sorted, but the two together are not.
                let both = self.held.of(self.done).chain(own);
                list.extend(both.map(|hit| (sort_key(hit.distance), hit.id)));
                list.sort_unstable();
                merged.push(list.drain(..).map(|(bits, other)| (other, from_sort_key(bits))));
                self.done += 1;
            }
            self.sink.take(side, &Vec::from_iter(first..self.done), merged)?;
        }
        Ok(())
    }
}

impl<S: Sink> Sink for Merging<'_, S> {
    type Error = S::Error;

    fn take(&mut self, side: &mut impl Side, rows: &[usize], hits: Hits) -> Result<(), S::Error> {
        self.hand_on(rows[rows.len() - 1] + 1, side, rows, &hits)
    }
}

/// Hands the pairs to a caller, under the ids of their rows.
pub(crate) struct Listing<'a, F> {
    /// By rank; none if the ranks are the ids.
    pub ids: Option<&'a [u64]>,
    pub take: F,
}

impl<E: From<Error>, F: FnMut(&[u64], Hits) -> Result<(), E>> Sink for Listing<'_, F> {
    type Error = E;

    fn take(&mut self, _: &mut impl Side, rows: &[usize], mut hits: Hits) -> Result<(), E> {
        let id = |rank: usize| self.ids.map_or(rank as u64, |ids| ids[rank]);
        hits.ids.iter_mut().for_each(|other| *other = id(*other as usize));
        let ids = Vec::from_iter(rows.iter().map(|&row| id(row)));
        (self.take)(&ids, hits)
    }
}
