//! What is made of a join's pairs: duplicate groups and clusters.

pub(crate) mod components;
pub(crate) mod dbscan;
mod keep_first;

use std::fmt;
use std::str::FromStr;

use self::components::{Forest, Links};
use self::keep_first::FirstRivals;
use super::collect::Found;
use super::join::{Side, ordered, self_join};
use crate::hits::{Recall, tells_its_recall};
use crate::{Error, Hits, Result};

/// The rule that sorts rows into groups of duplicates. Each group keeps its lowest id.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Grouping {
    /// Goes through the rows in order of id. A row within the radius of a kept row is dropped
    /// and joins the first such row's group; any other row is kept. So every dropped row has a
    /// kept one within the radius, and no two kept rows are that close.
    #[default]
    KeepFirst,
    /// Rows linked by any chain of pairs within the radius form one group. A member can lie far
    /// from the row that is kept.
    Components,
}

impl fmt::Display for Grouping {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(match self {
            Self::KeepFirst => "keep-first",
            Self::Components => "components",
        })
    }
}

impl FromStr for Grouping {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            "keep-first" | "keep_first" => Ok(Self::KeepFirst),
            "components" => Ok(Self::Components),
            _ => {
                Err(Error::invalid(format!("unknown rule {name:?}; use keep-first or components")))
            }
        }
    }
}

/// One row's place among the duplicates.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Member {
    /// The row's id.
    pub id: u64,
    /// The id of the row that its group keeps.
    pub group: u64,
    /// The distance to that row.
    pub distance: f32,
}

impl Member {
    /// Whether this is the row that its group keeps.
    pub fn is_kept(&self) -> bool {
        self.id == self.group
    }
}

/// Every row with its group, in order of rising id.
#[derive(Clone, Debug, PartialEq)]
pub struct Groups {
    members: Vec<Member>,
    recall: Recall,
}

tells_its_recall!(Groups);

impl Groups {
    /// Every row, in order of rising id.
    pub fn members(&self) -> &[Member] {
        &self.members
    }

    /// The ids of the kept rows, one for each group.
    pub fn kept(&self) -> impl Iterator<Item = u64> {
        self.members.iter().filter(|member| member.is_kept()).map(|member| member.id)
    }

    pub(crate) fn new(members: Vec<Member>, recall: Recall) -> Self {
        Self { members, recall }
    }
}

/// Which of the `rows` are dropped under `rule`, given all their `pairs` in rising order.
pub(super) fn dropped(rule: Grouping, rows: usize, pairs: &[Found]) -> Vec<bool> {
    let kept = match rule {
        Grouping::Components => {
            let mut forest = Forest::new(rows);
            pairs.iter().for_each(|pair| _ = forest.link(pair.query as usize, pair.key as usize));
            forest.roots()
        }
        Grouping::KeepFirst => {
            let mut rivals = FirstRivals::new(rows);
            pairs.iter().for_each(|pair| rivals.claim(pair.query as usize, &[pair.key], |_| {}));
            rivals.0
        }
    };
    (0..).zip(kept).map(|(rank, kept)| kept != rank).collect()
}

/// For each rank, the rank that its group keeps under `rule`. The pairs are those that are `held`,
/// if it has lists, and those among the live rows of `side`.
pub(crate) fn find(held: Hits, side: &mut impl Side, rule: Grouping) -> Result<Vec<u32>> {
    let kept = match rule {
        Grouping::Components => {
            let mut forest = Forest::new(side.len());
            forest.link_all(0..held.len(), &held);
            self_join(side, &mut Links(&mut forest))?;
            forest.roots()
        }
        Grouping::KeepFirst => {
            let held = if held.is_empty() { ordered::hold(side, usize::MAX)? } else { held };
            let mut rivals = FirstRivals::new(side.len());
            ordered::in_order(&held, side, &mut rivals)?;
            rivals.0
        }
    };
    side.monitor().report(side.len(), side.len());
    Ok(kept)
}
