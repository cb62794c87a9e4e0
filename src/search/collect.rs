//! The last stage: deciding in f64 which pairs are hits, and sorting hits.

use std::cell::RefCell;
use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::cpu::Cpu;
use crate::metric::{from_sort_key, sort_key};
use crate::model::queries::Queries;
use crate::model::rows::Rows;
use crate::model::segment::Segment;
use crate::model::sketch::BLOCK;
use crate::monitor::lock;
use crate::simd::dispatch;
use crate::stages::Pair;
use crate::{Error, Hits, Result, array};

/// The most pairs whose rows are widened to f32 at a time. Reasoned.
const WIDENED: usize = 48;

/// Decides which refined pairs are hits.
#[derive(Clone, Copy)]
pub(crate) struct HitTest<'a> {
    pub cpu: Cpu,

    pub queries: &'a Queries<'a>,
    pub radii: &'a [f32],
    /// Without distances, a pair that f32 shows to be inside is a hit at "distance" 0.
    pub distances: bool,
}

impl HitTest<'_> {
    /// The hits among `pairs`, under the keys that `key` gives; a pair without one is dropped.
    pub fn hits(
        self,
        segment: &Segment,
        pairs: &[Pair],
        key: impl Fn(Pair) -> Option<u64>,
    ) -> Vec<Found> {
        segment.check_rows(pairs.iter().map(|pair| pair.slot as usize));
        let (mut found, mut open) =
            (Vec::with_capacity(pairs.len()), Vec::with_capacity(pairs.len()));
        for &pair in pairs {
            let Some(key) = key(pair) else { continue };
            let hit = Found { query: pair.query, distance: 0.0, key };
            if !self.distances && pair.square <= self.queries.reaches[pair.query as usize].inner {
                found.push(hit);
            } else {
                open.push((hit, pair.slot as usize));
            }
        }
        match segment.rows.unchecked().as_f32() {
            Some(rows) => self.measure(&mut open, rows, segment.rows.dim),
            None => {
                open.chunks_mut(WIDENED).for_each(|open| self.measure_narrow(open, &segment.rows))
            }
        }
        // Whether a pair is inside cannot be predicted, so they are picked out without a branch.
        let mut len = found.len();
        found.resize(len + open.len(), Found::default());
        for (hit, _) in open {
            found[len] = Found { distance: if self.distances { hit.distance } else { 0.0 }, ..hit };
            len += usize::from(hit.distance <= self.radii[hit.query as usize]);
        }
        found.truncate(len);
        found
    }

    /// Fills in the distances from some of `rows`.
    fn measure(self, open: &mut [(Found, usize)], rows: &[f32], dim: usize) {
        let row = |at: usize| &rows[at * dim..][..dim];
        dispatch!(self.cpu.isa, |_simd| {
            for same in open.chunk_by_mut(|a, b| a.0.query == b.0.query) {
                let (from, (fours, rest)) =
                    (&self.queries.anchors[same[0].0.query as usize], same.as_chunks_mut());
                for [a, b, c, d] in fours {
                    [a.0.distance, b.0.distance, c.0.distance, d.0.distance] =
                        from.distances([row(a.1), row(b.1), row(c.1), row(d.1)]);
                }
                let (twos, rest) = rest.as_chunks_mut();
                for [a, b] in twos {
                    [a.0.distance, b.0.distance] = from.distances([row(a.1), row(b.1)]);
                }
                for (hit, at) in rest {
                    hit.distance = from.distance(row(*at));
                }
            }
        });
    }

    /// The same for rows of a narrower type. The pairs of a block come together and share its few
    /// rows, which are widened only once.
    fn measure_narrow(self, open: &mut [(Found, usize)], rows: &Rows) {
        thread_local!(static SCRATCH: RefCell<Vec<f32>> = RefCell::default());
        let (values, dim, mut last, mut count) =
            (rows.unchecked(), rows.dim, [(usize::MAX, 0); BLOCK], 0);
        SCRATCH.with_borrow_mut(|widened| {
            widened.resize(widened.len().max(open.len() * dim), 0.0);
            dispatch!(self.cpu.isa, |simd| {
                for (_, slot) in open.iter_mut() {
                    let known = &mut last[*slot % BLOCK];
                    if known.0 != *slot {
                        values.row(*slot, dim).widen(simd, &mut widened[count * dim..][..dim]);
                        (*known, count) = ((*slot, count), count + 1);
                    }
                    *slot = known.1;
                }
            });
            self.measure(open, widened, dim);
        });
    }
}

/// A hit before sorting. Its key is the row's id, or anything in the same order.
#[derive(Clone, Copy, Default)]
pub(crate) struct Found {
    pub query: u32,
    pub distance: f32,
    pub key: u64,
}

impl Found {
    /// A pair of a self-join, which is listed under the lower of its two ranks.
    pub fn pair(a: u32, b: u32, distance: f32) -> Self {
        Self { query: a.min(b), distance, key: a.max(b).into() }
    }

    /// The two ranks of such a pair in one number, the lower in its high half.
    #[inline]
    pub fn ranks(&self) -> u64 {
        u64::from(self.query) << 32 | self.key
    }
}

/// The hits in the largest buffer of a [`Gather`]: enough for huge pages. Reasoned.
const BUFFER: usize = 1 << 19;
/// The most threads that deal hits out to their queries; each has to read all of them. Reasoned.
const DEALERS: usize = 4;
/// Fewer hits are sorted on one thread. Reasoned.
const HITS_A_THREAD: usize = 4096;

/// Takes hits from all threads, up to a limit.
pub(crate) struct Gather {
    by_thread: Vec<Mutex<Vec<Vec<Found>>>>,
    total: AtomicUsize,
    limit: usize,
}

impl Gather {
    pub fn new(limit: usize) -> Self {
        let by_thread = (0..rayon::current_num_threads()).map(|_| Mutex::default()).collect();
        Self { by_thread, total: AtomicUsize::new(0), limit }
    }

    pub fn add(&self, found: Vec<Found>) -> Result<()> {
        if self.total.fetch_add(found.len(), Ordering::Relaxed) + found.len() > self.limit {
            return Err(Error::TooManyHits { limit: self.limit });
        }
        let thread = rayon::current_thread_index().unwrap_or(0) % self.by_thread.len();
        let mut buffers = lock(&self.by_thread[thread]);
        match buffers.last_mut() {
            Some(last) if last.capacity() - last.len() >= found.len() => last.extend(found),
            last => {
                // Each buffer is larger than the last and none is moved, since a batch may have ten
                // hits or millions.
                let room = last.map_or(0, |last| (8 * last.capacity()).min(BUFFER));
                let mut buffer = Vec::new();
                array::reserve(&mut buffer, room.max(found.len()))?;
                array::prefer_huge_pages(&buffer);
                buffer.extend(found);
                buffers.push(buffer);
            }
        }
        Ok(())
    }

    /// The hits of `queries` queries, as [`sorted`] gives them.
    pub fn finish(self, queries: usize) -> Result<Hits> {
        let lists =
            Vec::from_iter(self.by_thread.iter().flat_map(|at| std::mem::take(&mut *lock(at))));
        sorted(&Vec::from_iter(lists.iter().map(|list| &list[..])), queries)
    }
}

/// The hits of `queries` queries in `lists`, with their keys as ids, sorted by distance, then key.
pub(crate) fn sorted(lists: &[&[Found]], queries: usize) -> Result<Hits> {
    let mut offsets = array::zeroed::<usize>(queries + 1)?;
    lists.iter().copied().flatten().for_each(|found| offsets[found.query as usize + 1] += 1);
    (0..queries).for_each(|query| offsets[query + 1] += offsets[query]);

    let total = offsets[queries];
    let (mut ids, mut distances) = (array::zeroed(total)?, array::zeroed(total)?);
    let all = Share { first: 0, offsets: &offsets, ids: &mut ids, distances: &mut distances };
    all.deal(lists, rayon::current_num_threads().min(DEALERS));
    Ok(Hits::new(offsets, ids, distances))
}

/// The part of the output that belongs to the queries from `first` on.
struct Share<'a> {
    first: usize,
    offsets: &'a [usize],
    ids: &'a mut [u64],
    distances: &'a mut [f32],
}

impl Share<'_> {
    /// Two shares with about half of the hits each, if there are enough for that.
    fn halves(&mut self) -> Option<[Share<'_>; 2]> {
        let (first, offsets) = (self.first, self.offsets);
        if self.ids.len() < 2 * HITS_A_THREAD || offsets.len() < 3 {
            return None;
        }
        let middle = offsets.partition_point(|&at| at - offsets[0] < self.ids.len() / 2);
        let middle = middle.clamp(1, offsets.len() - 2);
        let (ids, distances) = (
            self.ids.split_at_mut(offsets[middle] - offsets[0]),
            self.distances.split_at_mut(offsets[middle] - offsets[0]),
        );
        Some([
            Share { first, offsets: &offsets[..=middle], ids: ids.0, distances: distances.0 },
            Share {
                first: first + middle,
                offsets: &offsets[middle..],
                ids: ids.1,
                distances: distances.1,
            },
        ])
    }

    /// Takes its hits from `lists`, on this number of `threads`, and sorts them.
    fn deal(mut self, lists: &[&[Found]], threads: usize) {
        if let Some([a, b]) = self.halves().filter(|_| threads > 1) {
            rayon::join(|| a.deal(lists, threads / 2), || b.deal(lists, threads / 2));
            return;
        }
        let mut next: Vec<_> = self.offsets.iter().map(|at| at - self.offsets[0]).collect();
        let (queries, mut own) = (next.len() - 1, [Found::default(); 256]);
        for some in lists.iter().flat_map(|list| list.chunks(256)) {
            // Whose a hit is cannot be predicted, so they are picked out without a branch.
            let mut len = 0;
            for &found in some {
                own[len % 256] = found;
                len += usize::from((found.query as usize).wrapping_sub(self.first) < queries);
            }
            for found in &own[..len] {
                let at = &mut next[found.query as usize - self.first];
                (self.ids[*at], self.distances[*at]) = (found.key, found.distance);
                *at += 1;
            }
        }
        self.sort();
    }

    fn sort(mut self) {
        if let Some([a, b]) = self.halves() {
            rayon::join(|| a.sort(), || b.sort());
        } else if self.ids.iter().all(|&id| id >> 32 == 0) {
            self.sort_by(
                |id, bits| u64::from(bits) << 32 | id,
                |key| (key << 32 >> 32, (key >> 32) as u32),
            );
        } else {
            let join = |id, bits| u128::from(bits) << 64 | u128::from(id);
            self.sort_by(join, |key| (key as u64, (key >> 64) as u32));
        }
    }

    fn sort_by<K: Ord>(self, join: impl Fn(u64, u32) -> K, split: impl Fn(K) -> (u64, u32)) {
        let mut keys = Vec::new();
        for ends in self.offsets.windows(2).filter(|ends| ends[1] - ends[0] > 1) {
            let own = ends[0] - self.offsets[0]..ends[1] - self.offsets[0];
            let (ids, distances) = (&mut self.ids[own.clone()], &mut self.distances[own]);
            keys.clear();
            keys.extend(
                ids.iter().zip(&*distances).map(|(&id, distance)| join(id, sort_key(*distance))),
            );
            keys.sort_unstable();
            for ((id, distance), key) in ids.iter_mut().zip(distances).zip(keys.drain(..)) {
                let (found, bits) = split(key);
                (*id, *distance) = (found, from_sort_key(bits));
            }
        }
    }
}
