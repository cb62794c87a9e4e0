//! Connected components, without listing the pairs inside a crowd.

use crate::search::join::{CROWD, Side, Sink, join};
use crate::{Error, Hits, Result};

/// Absorbing a crowd takes several passes over all rows. A batch always spares them for its largest
/// crowd, and for any other from this size on. Reasoned.
const LARGE_CROWD: usize = 4 * CROWD;

/// Disjoint sets of ranks, each named by its lowest.
#[derive(Clone)]
pub(crate) struct Forest(Vec<u32>);

impl Forest {
    pub fn new(len: usize) -> Self {
        Self((0..len as u32).collect())
    }

    pub fn root(&mut self, mut rank: usize) -> usize {
        while self.0[rank] as usize != rank {
            self.0[rank] = self.0[self.0[rank] as usize];
            rank = self.0[rank] as usize;
        }
        rank
    }

    /// Rows with equal `labels` are linked.
    pub fn labelled(labels: &[u32]) -> Self {
        let mut rows = Vec::from_iter(labels.iter().copied().zip(0..));
        rows.sort_unstable();
        let mut parents = vec![0; labels.len()];
        for same in rows.chunk_by(|a, b| a.0 == b.0) {
            same.iter().for_each(|&(_, row)| parents[row as usize] = same[0].1);
        }
        Self(parents)
    }

    /// Says whether they were apart.
    pub fn link(&mut self, a: usize, b: usize) -> bool {
        let (a, b) = (self.root(a), self.root(b));
        self.0[a.max(b)] = a.min(b) as u32;
        a != b
    }

    /// Links each of `rows` with its `hits`.
    pub fn link_all(&mut self, rows: impl IntoIterator<Item = usize>, hits: &Hits) {
        for (row, near) in rows.into_iter().zip(hits.iter()) {
            near.ids().iter().for_each(|&other| _ = self.link(row, other as usize));
        }
    }

    /// The root of every rank.
    pub fn roots(mut self) -> Vec<u32> {
        // A parent has a lower rank, so it already points to its root.
        (0..self.0.len()).for_each(|rank| self.0[rank] = self.0[self.0[rank] as usize]);
        self.0
    }
}

/// Links the rows of every pair.
pub(super) struct Links<'a>(pub &'a mut Forest);

impl Sink for Links<'_> {
    type Error = Error;

    fn take(&mut self, side: &mut impl Side, rows: &[usize], hits: Hits) -> Result<()> {
        self.0.link_all(rows.iter().copied(), &hits);
        let mut crowds =
            Vec::from_iter(hits.iter().map(|near| near.ids()).filter(|ids| ids.len() >= CROWD));
        crowds.sort_by_key(|ids| std::cmp::Reverse(ids.len()));
        for (turn, crowd) in crowds.into_iter().enumerate() {
            // An earlier crowd of this batch may have been the same one.
            let live = || crowd.iter().filter(|&&row| side.is_live(row as usize)).count();
            if turn == 0 || live() >= LARGE_CROWD {
                absorb(side, self.0, crowd)?;
            }
        }
        Ok(())
    }
}

/// Searches the rows of `crowd`, which are one component already, against all others. They retire
/// first, so the pairs among them are never looked at.
fn absorb(side: &mut impl Side, forest: &mut Forest, crowd: &[u64]) -> Result<()> {
    let mut absorbing = Absorbing { forest, waiting: Vec::new() };
    absorbing.enlist(side, crowd);
    while !absorbing.waiting.is_empty() {
        join(std::mem::take(&mut absorbing.waiting), side, &mut absorbing)?;
    }
    Ok(())
}

/// Grows one component.
struct Absorbing<'a> {
    forest: &'a mut Forest,
    /// Its rows that have retired without being searched for.
    waiting: Vec<usize>,
}

impl Absorbing<'_> {
    fn enlist(&mut self, side: &mut impl Side, rows: &[u64]) {
        for row in rows.iter().map(|&row| row as usize) {
            if side.is_live(row) {
                side.retire(&[row]);
                // It is linked already, and a copy would find nothing new.
                if self.waiting.last().is_none_or(|&last| !side.are_copies(last, row)) {
                    self.waiting.push(row);
                }
            }
        }
    }
}

impl Sink for Absorbing<'_> {
    type Error = Error;

    fn wants(&self, side: &impl Side, _: usize) -> bool {
        side.live() > 0
    }

    fn take(&mut self, side: &mut impl Side, rows: &[usize], hits: Hits) -> Result<()> {
        self.forest.link_all(rows.iter().copied(), &hits);
        hits.iter()
            .filter(|near| near.len() >= CROWD)
            .for_each(|near| self.enlist(side, near.ids()));
        Ok(())
    }
}
