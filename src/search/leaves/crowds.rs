//! Finding the rows of crowds before their pairs are listed.
//!
//! A few *scouts* of each leaf meet its rows first. One with many candidates has found a crowd. The
//! pairs of two crowded rows are left to an index, whose sinks need not list them. Any row may be
//! taken for crowded without changing the answer.

use std::sync::Mutex;

use rayon::prelude::*;

use super::candidates::Candidates;
use super::sketched::Sketched;
use crate::Result;
use crate::encode::tree::Descent;
use crate::model::leaf::Leaf;
use crate::monitor::lock;
use crate::search::collect::Found;
use crate::stages::Pair;

/// The candidates that make a crowd. A smaller one has fewer pairs than `pace::room` allows for.
/// Reasoned.
pub(super) const CROWDED: usize = 48;
/// One row in this many is a scout, which adds a thirtieth to the pairs of a leaf's own rows. Reasoned.
const ROWS_A_SCOUT: usize = 64;
/// A crowd of this many rows fills several leaves, so that its rows may not meet its first one.
/// Reasoned.
const WIDE: usize = 192;
/// Each wave has this many times the scouts of the one before, and passes over the crowds that are
/// known by then. So no large crowd meets many. Reasoned.
const GROWTH: usize = 4;

/// The rising candidates of one scout.
type Crowd = Vec<u32>;

pub(super) struct Crowds {
    is_crowded: Vec<bool>,
}

impl Crowds {
    /// Those among the rows with one home in a `descent`, or else among all. Also gives
    /// the candidates of each one's first row, which stand in for all when misses are counted.
    pub fn find(rows: &Sketched<'_>, descent: Option<&Descent>) -> Result<(Self, Candidates)> {
        let sides = rows.sides;
        // A small set against a large one has few pairs for its rows, and affords fewer scouts.
        let step = ROWS_A_SCOUT as f64 * (sides.len() as f64).powi(2) / (2.0 * sides.pairs());
        let homes = descent.map_or_else(|| vec![sides.ranks()], Descent::homes);
        let (mut this, mut crowds) = Self::scout(rows, &homes, step as usize, CROWDED)?;
        if descent.is_some() {
            // Some of a wide crowd's rows have homes that seem sparse, so its first row meets all rows.
            let (_, wide) = Self::scout(rows, &[this.ranks()], WIDE / 2, WIDE)?;
            let firsts = wide.iter().map(|crowd| crowd[0]).collect();
            crowds.extend(this.mark(rows, &[scouting(sides.ranks(), firsts)], WIDE)?);
        }
        let of_first = |crowd: &Crowd| {
            let others = crowd.iter().filter(|&&row| sides.has_pair(crowd[0], row));
            Vec::from_iter(others.map(|&row| Found::pair(crowd[0], row, 0.0).ranks()))
        };
        let mut keys = Vec::from_iter(crowds.iter().flat_map(of_first));
        keys.par_sort_unstable();
        keys.dedup();
        Ok((this, Candidates { doubtful: keys, sure: Vec::new() }))
    }

    /// The crowds of over `least` rows within each of `homes`, found by one row in every `step`.
    fn scout(
        rows: &Sketched<'_>,
        homes: &[Vec<u32>],
        step: usize,
        least: usize,
    ) -> Result<(Self, Vec<Crowd>)> {
        let (mut this, mut crowds) =
            (Self { is_crowded: vec![false; rows.sides.len()] }, Vec::new());
        let mut open = Vec::from_iter(homes.iter().filter(|home| home.len() > least));
        let mut wave = 0..2;
        while !open.is_empty() {
            let leaf = |home: &&Vec<u32>| {
                let turns = wave.start..wave.end.min(home.len().div_ceil(step));
                let scouts = Vec::from_iter(turns.map(|turn| home[spread(turn, home.len())]));
                scouting(this.free(home), this.free(&scouts))
            };
            let leaves: Vec<_> = open.par_iter().map(leaf).collect();
            crowds.extend(this.mark(rows, &leaves, least)?);
            open.retain(|home| home.len().div_ceil(step) > wave.end);
            wave = wave.end..GROWTH * wave.end;
        }
        Ok((this, crowds))
    }

    /// Takes the candidates of each guest of `leaves` for a crowd, if they are over `least`.
    fn mark(&mut self, rows: &Sketched<'_>, leaves: &[Leaf], least: usize) -> Result<Vec<Crowd>> {
        let found = Mutex::new(Vec::<Pair>::new());
        rows.scanner().meet(leaves, &[], &|pairs| {
            lock(&found).extend(pairs);
            Ok(())
        })?;
        let found = &mut *lock(&found);
        found.par_sort_unstable_by_key(|pair| (pair.query, pair.slot));
        let large = found.chunk_by(|a, b| a.query == b.query).filter(|own| own.len() > least);
        let crowds =
            Vec::from_iter(large.map(|own| Crowd::from_iter(own.iter().map(|pair| pair.slot))));
        crowds.iter().flatten().for_each(|&row| self.is_crowded[row as usize] = true);
        Ok(crowds)
    }

    fn free(&self, rows: &[u32]) -> Vec<u32> {
        rows.iter().copied().filter(|&row| !self.is_crowded[row as usize]).collect()
    }

    /// The crowded rows, rising.
    pub fn ranks(&self) -> Vec<u32> {
        (0..).zip(&self.is_crowded).filter(|(_, is)| **is).map(|(rank, _)| rank).collect()
    }

    pub fn has_both(&self, pair: &Found) -> bool {
        self.is_crowded[pair.query as usize] && self.is_crowded[pair.key as usize]
    }

    /// `leaves` without the pairs of two crowded rows.
    pub fn spare(&self, leaves: Vec<Leaf>) -> Vec<Leaf> {
        let split = |mut leaf: Leaf| {
            let rows =
                Vec::from_iter(leaf.rows.extract_if(.., |row| self.is_crowded[*row as usize]));
            let crowd = (!rows.is_empty()).then(|| Leaf {
                rows,
                guests: self.free(&leaf.guests),
                peers: self.free(&leaf.peers),
            });
            crowd.into_iter().chain([leaf])
        };
        leaves.into_par_iter().flat_map_iter(split).collect()
    }
}

/// A leaf in which some `scouts`, in any order, meet the rising `rows`.
fn scouting(rows: Vec<u32>, mut scouts: Vec<u32>) -> Leaf {
    scouts.sort_unstable();
    scouts.dedup();
    Leaf { rows, guests: scouts, peers: Vec::new() }
}

/// The position of scout `turn` among `len` rows. The first few of any number lie evenly.
fn spread(turn: usize, len: usize) -> usize {
    const GOLDEN: u32 = 0x9e37_79b9;
    ((u64::from((turn as u32 + 1).wrapping_mul(GOLDEN)) * len as u64) >> 32) as usize
}
