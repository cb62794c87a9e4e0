//! Leaves: some rows of a [`Table`](super::table::Table), and those that come to meet them.

use std::ops::Range;

use crate::array::stretches;

/// All three lists rise.
#[derive(Default)]
pub(crate) struct Leaf {
    pub rows: Vec<u32>,
    /// They meet all of the rows.
    pub guests: Vec<u32>,
    /// They meet only the rows before themselves, so rows that are their own peers meet once.
    pub peers: Vec<u32>,
}

/// A part of a [`Leaf`] that fits a cache or a buffer. It has a row and a visitor.
#[derive(Clone, Copy)]
pub(crate) struct Tile<'a> {
    pub rows: &'a [u32],
    pub guests: &'a [u32],
    pub peers: &'a [u32],
}

impl Leaf {
    /// The pairs among some rising `rows`, or else those across a `split` of them.
    pub fn of(mut rows: Vec<u32>, split: Option<u32>) -> Self {
        let peers = match split {
            None => rows.clone(),
            Some(split) => rows.split_off(rows.partition_point(|&row| row < split)),
        };
        Self { rows, guests: Vec::new(), peers }
    }

    /// About the pairs that meet.
    pub fn pairs(&self) -> f64 {
        let middle = self.rows.get(self.rows.len() / 2).map(|&row| self.meeting(row));
        middle.map_or(0.0, |[guests, peers]| {
            self.rows.len() as f64 * (guests.len() + peers.len()) as f64
        })
    }

    /// The visitors that meet `row`.
    pub fn meeting(&self, row: u32) -> [&[u32]; 2] {
        [&self.guests, &self.peers[self.peers.partition_point(|&peer| peer <= row)..]]
    }

    /// Tiles of up to this number of `rows` and `visitors`, which together have each of its pairs once.
    pub fn tiles(&self, rows: usize, visitors: usize) -> impl Iterator<Item = Tile<'_>> {
        self.rows.chunks(rows).flat_map(move |rows| {
            let [guests, peers] = self.meeting(rows[0]);
            stretches(0..guests.len() + peers.len(), visitors).map(move |some| {
                let [from, to] = [some.start, some.end].map(|at| at.min(guests.len()));
                Tile {
                    rows,
                    guests: &guests[from..to],
                    peers: &peers[some.start - from..some.end - to],
                }
            })
        })
    }
}

impl Tile<'_> {
    /// The guests, and then the peers from the last on. Those that meet a row are thus the first.
    #[inline(always)]
    pub fn visitors(self) -> impl Iterator<Item = u32> {
        self.guests.iter().chain(self.peers.iter().rev()).copied()
    }

    /// How many of the visitors meet the row at `position`.
    #[inline(always)]
    pub fn listed(self, position: usize) -> usize {
        let before = self.peers.partition_point(|&peer| peer <= self.rows[position]);
        self.guests.len() + self.peers.len() - before
    }

    /// How many of the rows at some `positions` the visitor at this one meets, unless it meets all.
    #[inline(always)]
    pub fn fewer(self, visitor: usize, positions: Range<usize>) -> Option<usize> {
        let back = visitor.checked_sub(self.guests.len())?;
        let peer = self.peers[self.peers.len() - 1 - back];
        let rows = &self.rows[positions];
        (peer <= *rows.last()?).then(|| rows.iter().filter(|&&row| row < peer).count())
    }

    /// The visitor and the row at these positions, if they meet.
    #[inline(always)]
    pub fn pair(self, visitor: usize, row: usize) -> Option<(u32, u32)> {
        let row = self.rows[row];
        match visitor.checked_sub(self.guests.len()) {
            None => Some((self.guests[visitor], row)),
            Some(back) => {
                Some((self.peers[self.peers.len() - 1 - back], row)).filter(|at| at.0 > row)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tiles_of_any_size_have_each_pair_once() {
        let leaf = Leaf { rows: vec![1, 3, 4, 8, 9], guests: vec![0, 6], peers: vec![1, 4, 5, 9] };
        let mut wanted =
            vec![(4, 1), (4, 3), (5, 1), (5, 3), (5, 4), (9, 1), (9, 3), (9, 4), (9, 8)];
        wanted.extend(leaf.rows.iter().flat_map(|&row| [(0, row), (6, row)]));
        wanted.sort_unstable();
        for (rows, visitors) in (1..7).flat_map(|rows| (1..8).map(move |visitors| (rows, visitors)))
        {
            let mut found = Vec::new();
            for tile in leaf.tiles(rows, visitors) {
                for row in 0..tile.rows.len() {
                    let before = found.len();
                    found.extend((0..tile.visitors().count()).filter_map(|at| tile.pair(at, row)));
                    let listed = tile.visitors().take(tile.listed(row));
                    assert!(listed.eq(found[before..].iter().map(|pair| pair.0)));
                }
            }
            found.sort_unstable();
            assert_eq!(found, wanted);
        }
    }
}
