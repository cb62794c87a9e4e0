//! Multi-index hashing: exact Hamming search at small radii without meeting every row.
//!
//! Codes are cut into `m` substrings, and `r + 1` is shared out among them. If two codes differed in
//! at least its share on every substring, they would differ in more than `r` bits. So each hit lies,
//! in some substring's table, under a key that is nearer to the query's than that share.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::Derived;
use crate::cpu::hamming::differing;
use crate::encode::assemble::sort_by_code;
use crate::model::segment::{Part, Segment};
use crate::simd::Simd;
use crate::stages::Pair;
use crate::{Result, array};

/// Bits past this many substrings get no table. Leaving bits out only lets more rows through. Reasoned.
pub(super) const MOST_TABLES: usize = 32;
/// Processor cycles for looking up a key, for passing over an entry, and for reading a row. The
/// source is not on record.
const KEY_PRICE: f64 = 50.0;
const ENTRY_PRICE: f64 = 2.0;
const ROW_PRICE: f64 = 20.0;
/// From this radius on, most entries pass their sample of 32 bits. Reasoned.
const UNFILTERED: u32 = 12;

/// How the codes of a segment are cut: into keys under which a table has 8 to 16 random rows.
#[derive(Clone, Copy)]
pub(crate) struct Cut {
    rows: usize,
    bits: usize,
    count: usize,
}

/// The rows in the order of one substring.
pub(crate) struct Table {
    starts: Vec<u32>,
    /// A slot, and a sample of the bits that follow the substring.
    entries: Vec<[u32; 2]>,
}

/// Up to 32 bits of `code` from bit `from` on, going round at its end.
#[inline(always)]
fn bits_of(code: &[u8], from: usize, count: usize) -> u32 {
    let window = match code.get(from / 8..).and_then(<[u8]>::first_chunk) {
        Some(&bytes) => u64::from_le_bytes(bytes),
        None => {
            let (mut at, mut window) = (from / 8 % code.len(), 0);
            for byte in 0..5 {
                window |= u64::from(code[at]) << (8 * byte);
                at = if at + 1 == code.len() { 0 } else { at + 1 };
            }
            window
        }
    };
    (window >> (from % 8) & ((1 << count) - 1)) as u32
}

/// Calls `take` with each word below 2^`bits` that has fewer than `share` bits set.
#[inline(always)]
fn flips(bits: usize, share: u32, mut take: impl FnMut(u32)) {
    take(0);
    for set in 1..share.min(bits as u32 + 1) {
        let mut word = (1u32 << set) - 1;
        while word >> bits == 0 {
            take(word);
            // The next larger word with as many bits.
            let carried = word + (word & word.wrapping_neg());
            word = carried | (word ^ carried) >> (2 + word.trailing_zeros());
        }
    }
}

impl Cut {
    pub fn of(segment: &Segment) -> Self {
        let (rows, bits) = (segment.len(), 8 * segment.rows.dim);
        let longest = (rows.ilog2() as usize).saturating_sub(3).clamp(4, 24);
        Self { rows, bits, count: bits.div_ceil(longest) }
    }

    /// The bits of each substring that has a share of `radius + 1`, and that share.
    fn shares(self, radius: u32) -> impl Iterator<Item = (Range<usize>, u32)> {
        let (tables, all) =
            (self.count.min(MOST_TABLES), radius.min(self.bits as u32) as usize + 1);
        let start = move |table: usize| table * self.bits / self.count;
        (0..tables.min(all))
            .map(move |at| (start(at)..start(at + 1), (all - at).div_ceil(tables) as u32))
    }

    /// The key of `code` for a substring, and its sample.
    #[inline(always)]
    fn entry(self, code: &[u8], bits: &Range<usize>) -> [u32; 2] {
        [
            bits_of(code, bits.start, bits.len()),
            bits_of(code, bits.end, (self.bits - bits.len()).min(32)),
        ]
    }

    fn entry_price(radius: u32) -> f64 {
        if radius < UNFILTERED { ENTRY_PRICE } else { ROW_PRICE }
    }

    /// The cycles of one query at `radius` by the tables, if the codes were random.
    pub fn price(self, radius: u32) -> f64 {
        let of_table = |(bits, share): (Range<usize>, u32)| {
            let (mut keys, mut ways) = (0.0, 1.0);
            for set in 0..(share as usize).min(bits.len() + 1) {
                (keys, ways) = (keys + ways, ways * (bits.len() - set) as f64 / (set + 1) as f64);
            }
            keys * (KEY_PRICE
                + Self::entry_price(radius) * self.rows as f64 / f64::from(1 << bits.len()))
        };
        self.shares(radius).map(of_table).sum()
    }

    /// The tables for radii up to `radius`, once this number of further `queries` have repaid them.
    pub fn tables(
        self,
        segment: &Segment,
        radius: u32,
        queries: usize,
    ) -> Result<Option<Vec<Arc<Table>>>> {
        let derived = Derived::of(segment);
        let table = |(lazy, (bits, _)): (&super::Lazy<Table>, _)| {
            lazy.get(segment, queries, || self.table(segment, bits))
        };
        let wanted = Vec::from_iter(derived.substrings.iter().zip(self.shares(radius)));
        let tables: Vec<_> = wanted.into_par_iter().map(table).collect::<Result<_>>()?;
        Ok(tables.into_iter().collect())
    }

    fn table(self, segment: &Segment, bits: Range<usize>) -> Result<Table> {
        let (mut keys, mut samples) = (array::zeroed(self.rows)?, array::zeroed::<u32>(self.rows)?);
        let codes = segment.rows.some(0..self.rows).bytes.chunks_exact(segment.rows.dim);
        for ((key, sample), code) in keys.iter_mut().zip(&mut samples).zip(codes) {
            [*key, *sample] = self.entry(code, &bits);
        }
        let ((starts, order), mut entries) =
            (sort_by_code(&keys, 1 << bits.len())?, array::zeroed(self.rows)?);
        entries
            .iter_mut()
            .zip(order)
            .for_each(|(entry, slot)| *entry = [slot, samples[slot as usize]]);
        Ok(Table { starts, entries })
    }
}

/// One thread's searches of some tables.
pub(crate) struct Lookup<'a> {
    cut: Cut,
    tables: &'a [Arc<Table>],
    part: &'a Part,
    /// A key to look up: its table, itself, the query's sample, and the bits that may still differ.
    keys: Vec<(&'a Table, u32, u32, u32)>,
    slots: Vec<u32>,
    /// The entries that it has passed over.
    pub met: u64,
}

impl<'a> Lookup<'a> {
    pub fn new(tables: &'a [Arc<Table>], part: &'a Part) -> Self {
        Self {
            cut: Cut::of(&part.segment),
            tables,
            part,
            keys: Vec::new(),
            slots: Vec::new(),
            met: 0,
        }
    }

    /// Adds the hits of one query to `pairs`, or returns false if its keys have so many rows that this
    /// would take more than `budget` cycles. Each step asks for all that the next one reads.
    #[inline(always)]
    pub fn search(
        &mut self,
        simd: impl Simd,
        (query, code): (usize, &[u8]),
        radius: u32,
        budget: f64,
        pairs: &mut Vec<Pair>,
    ) -> bool {
        self.keys.clear();
        for (table, (bits, share)) in self.tables.iter().zip(self.cut.shares(radius)) {
            let [key, sample] = self.cut.entry(code, &bits);
            flips(bits.len(), share, |flip| {
                simd.prefetch(&table.starts[(key ^ flip) as usize]);
                self.keys.push((table, key ^ flip, sample, radius - flip.count_ones()));
            });
        }
        let under = |table: &'a Table, key: u32| {
            &table.entries
                [table.starts[key as usize] as usize..table.starts[key as usize + 1] as usize]
        };
        let mut entries = 0;
        for &(table, key, ..) in &self.keys {
            under(table, key).iter().step_by(8).take(3).for_each(|entry| simd.prefetch(entry));
            entries += under(table, key).len();
        }
        if entries as f64 * Cut::entry_price(radius) > budget {
            return false;
        }
        let (rows, mut len) = (self.part.segment.rows.unchecked().bytes, 0);
        self.slots.resize(entries + 1, 0);
        for &(table, key, own, room) in &self.keys {
            for &[slot, sample] in under(table, key) {
                self.slots[len] = slot;
                len += usize::from((sample ^ own).count_ones() <= room);
            }
        }
        self.slots.truncate(len);
        self.slots.retain(|&slot| self.part.has(slot as usize));
        let (row, before) =
            (|slot: u32| &rows[slot as usize * code.len()..][..code.len()], pairs.len());
        for (at, &slot) in self.slots.iter().enumerate() {
            self.slots.get(at + 16).into_iter().for_each(|&soon| simd.prefetch(&row(soon)[0]));
            let distance = differing(code, row(slot));
            pairs.extend((distance <= radius).then_some(Pair {
                query: query as u32,
                slot,
                square: distance as f32,
            }));
        }
        // A near row turns up in several tables.
        pairs[before..].sort_unstable_by_key(|pair| pair.slot);
        let mut kept = before;
        for at in before..pairs.len() {
            if kept == before || pairs[kept - 1].slot != pairs[at].slot {
                pairs[kept] = pairs[at];
                kept += 1;
            }
        }
        pairs.truncate(kept);
        self.met += entries as u64;
        true
    }
}
