//! The families of hash functions, one file for each.
//!
//! A [`Family`] says which settings it takes, and draws [`Functions`] for some rows. Each function
//! turns an item into a whole number, its *hash value*. All else in this module's parent works
//! through these two, and never asks which [`Method`] it has.

mod bit_sampling;
mod minhash;
mod p_stable;
mod parity;
mod pch;
mod qsrank;
mod rmmh;
mod sign;

use super::draw::Draw;
use super::rows::Item;
use super::scheme::Scheme;
use super::shape::Shape;
use super::theory::Collision;
use super::{Distance, Method};
use crate::simd::{Isa, dispatch};
use crate::{Error, Result};

impl Method {
    pub(super) fn family(self) -> &'static Family {
        match self {
            Self::QsRank => &qsrank::FAMILY,
            Self::Pch => &pch::GAUSSIAN,
            Self::AdaptivePch => &pch::ADAPTIVE,
            Self::Sign => &sign::FAMILY,
            Self::PStable => &p_stable::FAMILY,
            Self::Rmmh => &rmmh::FAMILY,
            Self::BitSampling => &bit_sampling::FAMILY,
            Self::Parity => &parity::FAMILY,
            Self::MinHash => &minhash::FAMILY,
        }
    }
}

pub(super) struct Family {
    pub name: &'static str,
    /// Its default comes first.
    pub distances: &'static [Distance],
    pub settings: &'static [Setting],
    /// Whether each function gives one bit.
    pub gives_bits: bool,
    pub draw: fn(&Draw<'_>) -> Result<Scheme>,
    /// The inverse of [`Functions::stored`], for numbers from a file that may be anything.
    pub restore: fn(&Shape, Stored) -> Option<Box<dyn Functions>>,
}

/// A setting of the builder or of a `Probing` that not all families take.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Setting {
    Tables,
    Functions,
    Bits,
    Buckets,
    Width,
    Sample,
    Shingles,
    Approximation,
    Failure,
    Probes,
    Overlap,
    Cutoff,
    Ranking,
}

impl Family {
    /// An error if a setting is given that this family has no use for.
    pub fn refuse_unused(&self, given: &[(Setting, bool)]) -> Result<()> {
        let unused =
            given.iter().find(|(setting, given)| *given && !self.settings.contains(setting));
        let what = match unused.map(|at| at.0) {
            None => return Ok(()),
            Some(Setting::Tables) => "a number of tables",
            Some(Setting::Functions) => "a number of functions",
            Some(Setting::Bits) => "a number of bits",
            Some(Setting::Buckets) => "a number of buckets",
            Some(Setting::Width) => "a width",
            Some(Setting::Sample) => "a sample size",
            Some(Setting::Shingles) => "shingling",
            Some(Setting::Approximation) => "an approximation factor",
            Some(Setting::Failure) => "a recall or failure probability",
            Some(Setting::Probes) => "multi-probe",
            Some(Setting::Overlap) => "an overlap",
            Some(Setting::Cutoff) => "a cutoff",
            Some(Setting::Ranking) => "a ranking",
        };
        Err(Error::invalid(format!("{what} does not apply to {}", self.name)))
    }
}

/// The hash functions of all tables of one index, table after table.
pub(super) trait Functions: Send + Sync {
    /// The value of every function for one item. A vector comes with its `coordinates` on the
    /// scheme's directions. Implementations are `#[inline(always)]`, so that they are compiled
    /// for each instruction set.
    fn hash_one(&self, item: Item<'_>, coordinates: &[f32], values: &mut [u32]);

    fn stored(&self) -> Stored;

    /// The law of collisions, where it does not depend on the data.
    fn collision(&self) -> Option<Collision> {
        None
    }

    fn lookup(&self) -> Lookup {
        Lookup::Tables
    }

    /// Whether each value is just the sign of a coordinate, which the binarize stage gives.
    fn are_signs(&self) -> bool {
        false
    }

    /// Where multi-probe can go from a function's `value`, given the query's coordinate `x` if
    /// that is to count. By default it flips a bit, which changes at `x = 0`.
    fn steps(&self, _function: usize, value: u32, x: Option<f32>) -> [Option<Step>; 2] {
        Step::flip(value, x)
    }

    /// [`hash_one`](Self::hash_one) for each of `items`, of which there is at least one.
    fn hash(&self, isa: Isa, items: &[Item<'_>], coordinates: &[f32], values: &mut [u32]) {
        let (axes, all) = (coordinates.len() / items.len(), values.len() / items.len());
        dispatch!(isa, |_simd| {
            for (at, values) in values.chunks_exact_mut(all).enumerate() {
                self.hash_one(items[at], &coordinates[at * axes..][..axes], values);
            }
        });
    }
}

/// How a query finds its candidates.
#[derive(Clone, Copy)]
pub(super) enum Lookup {
    /// In hash tables, each keyed by all values of its functions.
    Tables,
    /// On principal axes, each a table of this number of `buckets` in a row. The index also keeps this number of
    /// `coordinates` of each row, to give up on distances early.
    Axes { buckets: usize, coordinates: usize },
    /// By ranking codes, whose first `bucket_bits` name a bucket. The ranking needs a radius, and
    /// takes this one where a search has none.
    Ranked { bucket_bits: usize, radius: f64 },
}

/// A move from one function's value to a neighbouring one.
#[derive(Clone, Copy)]
pub(super) struct Step {
    /// The lower, the likelier it is that a neighbour of the query lies there.
    pub cost: f32,
    pub by: i32,
}

impl Step {
    /// The one step of a bit, for a query that lies `gap` from where the bit changes. Without a
    /// gap, all flips cost the same.
    fn flip(bit: u32, gap: Option<f32>) -> [Option<Self>; 2] {
        [Some(Self { cost: gap.map_or(1.0, |gap| gap * gap), by: 1 - 2 * bit as i32 }), None]
    }
}

/// The places that an index file has for a family's numbers. Each family gives them its own names.
pub(super) struct Stored {
    pub integer: usize,
    pub real: f64,
    pub floats: Vec<f32>,
    pub words: Vec<u64>,
    /// How many times the data's own units the coordinates are. The model stores this, so it only
    /// counts for restoring.
    pub scale: f64,
}

impl Stored {
    const NOTHING: Self =
        Self { integer: 1, real: 1.0, floats: Vec::new(), words: Vec::new(), scale: 1.0 };

    /// Itself, if it has these numbers of `floats` and `words`.
    fn sized(self, floats: usize, words: usize) -> Option<Self> {
        (self.floats.len() == floats && self.words.len() == words).then_some(self)
    }
}
