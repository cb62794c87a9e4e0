//! Records of bytes that are fetched by position: vectors, sketches or texts.

use std::io;

use rayon::prelude::*;

use crate::Result;
use crate::memory::temporary;
use crate::spool::Spool;

/// The records whose ends are looked up at a time, and the bytes that one task fetches. Reasoned.
const LOOKED_UP: usize = 1 << 14;
const FETCHED: usize = 1 << 20;

pub(super) struct Records {
    pub bytes: Spool<u8>,
    /// The length of each, or 0 if they differ. Then `ends` has 0 and where each ends.
    pub width: usize,
    ends: Spool<u64>,
}

impl Records {
    /// They wait in memory up to `limit` bytes.
    pub fn new(width: usize, limit: usize) -> Self {
        Self { bytes: Spool::holding(limit), width, ends: Spool::holding(limit / 4) }
    }

    pub fn len(&self) -> usize {
        self.bytes.len().checked_div(self.width).unwrap_or(self.ends.len().saturating_sub(1))
    }

    /// Appends one record, or any number if they have one width.
    pub fn push(&mut self, bytes: &[u8]) -> Result<()> {
        let mut push = || {
            self.bytes.append(bytes)?;
            match (self.width, self.ends.len()) {
                (0, 0) => self.ends.append(&[0, bytes.len() as u64]),
                (0, _) => self.ends.append(&[self.bytes.len() as u64]),
                _ => Ok(()),
            }
        };
        push().map_err(temporary)
    }

    /// Calls `visit` with the number and the bytes of each of the records at some rising `positions`.
    pub fn each(&self, positions: &[u32], mut visit: impl FnMut(usize, &[u8])) -> Result<()> {
        let position = |at: usize| positions[at] as usize;
        if self.width > 0 {
            let range = |at| position(at) * self.width..(position(at) + 1) * self.width;
            return self.bytes.each(positions.len(), range, visit).map_err(temporary);
        }
        let some = |first: usize| -> io::Result<()> {
            let (count, mut ranges) = (LOOKED_UP.min(positions.len() - first), Vec::new());
            let both = |at| position(first + at)..position(first + at) + 2;
            self.ends
                .each(count, both, |_, ends| ranges.push(ends[0] as usize..ends[1] as usize))?;
            self.bytes.each(count, |at| ranges[at].clone(), |at, bytes| visit(first + at, bytes))
        };
        (0..positions.len()).step_by(LOOKED_UP).try_for_each(some).map_err(temporary)
    }

    /// The same for records that are texts.
    pub fn each_text(&self, positions: &[u32], mut visit: impl FnMut(usize, &str)) -> Result<()> {
        self.each(positions, |at, bytes| visit(at, str::from_utf8(bytes).unwrap_or_default()))
    }

    /// The texts at any `positions`.
    pub fn texts(&self, positions: &[u32]) -> Result<Vec<String>> {
        let mut order = Vec::from_iter(0..positions.len());
        order.sort_by_key(|&at| positions[at]);
        let (rising, mut texts) = (
            Vec::from_iter(order.iter().map(|&at| positions[at])),
            vec![String::new(); order.len()],
        );
        self.each_text(&rising, |at, text| texts[order[at]] = text.into()).map(|()| texts)
    }

    /// Fills `out` with the records at some rising `positions`, which have one width. A large `out`
    /// is filled on all threads.
    pub fn fill(&self, positions: &[u32], out: &mut [u8]) -> Result<()> {
        let (width, step) = (self.width, FETCHED.div_ceil(self.width));
        let fill = |(positions, out): (&[u32], &mut [u8])| match positions {
            [first, .., last] if (last - first) as usize + 1 == positions.len() => {
                self.bytes.read_into(*first as usize * width, out).map_err(temporary)
            }
            _ => self.each(positions, |at, own| out[at * width..][..width].copy_from_slice(own)),
        };
        match positions.len() > 8 * step && rayon::current_thread_index().is_some() {
            true => {
                positions.par_chunks(step).zip(out.par_chunks_mut(step * width)).try_for_each(fill)
            }
            false => fill((positions, out)),
        }
    }

    /// The shuffle: the records of one `width` that `fetch` gives for some rising positions, copied
    /// for each of the rising `lists` in turn. It passes once over all positions, a `step` at a time.
    pub fn dealt(
        lists: &[&[u32]],
        (width, step): (usize, usize),
        fetch: impl Fn(&[u32], &mut [u8]) -> Result<()>,
    ) -> Result<Self> {
        let total: usize = lists.iter().map(|list| list.len()).sum();
        crate::memory::check_room(total * width)?;
        let bytes = Spool::blank(total * width).map_err(temporary)?;
        let start = |next: &mut usize, list| {
            Some((std::mem::replace(next, *next + <[_]>::len(list)), list))
        };
        let (mut left, mut words) =
            (Vec::from_iter(lists.iter().copied().scan(0, start)), Vec::new());
        while let Some(first) = left.iter().filter_map(|(_, list)| list.first().copied()).min() {
            let is_due = |&row: &u32| ((row - first) as usize) < step;
            let due = Vec::from_iter(left.iter_mut().map(|(place, list)| {
                let due = list.split_off(..list.partition_point(is_due)).unwrap_or_default();
                (std::mem::replace(place, *place + due.len()), due)
            }));
            let mut wanted = Vec::from_iter(due.iter().flat_map(|(_, rows)| *rows).copied());
            wanted.sort_unstable();
            wanted.dedup();
            words.resize((wanted.len() * width).div_ceil(8), 0u64);
            let all = &mut bytemuck::cast_slice_mut(&mut words)[..wanted.len() * width];
            fetch(&wanted, all)?;
            let put = |own: &mut Vec<u8>, (place, rows): (usize, &[u32])| {
                own.clear();
                for at in rows.iter().map(|row| wanted.partition_point(|other| other < row)) {
                    own.extend_from_slice(&all[at * width..][..width]);
                }
                bytes.put(place * width, own)
            };
            due.into_par_iter().try_for_each_init(Vec::new, put).map_err(temporary)?;
        }
        Ok(Self { bytes, ..Self::new(width, 0) })
    }
}
