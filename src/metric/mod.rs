//! The metrics, and the one definition of a pair's distance.
//!
//! A metric is one file with its [`Rules`], a variant of [`Metric`], and a line in `metrics!`. The
//! rest of the crate asks only for its [`Space`].

mod cosine;
mod dot;
mod hamming;
mod l2;
mod space;
mod sums;

use std::fmt;
use std::str::FromStr;

pub(crate) use self::space::Space;
pub(crate) use self::sums::{IN_TURN, manhattan, squared_norm};
use crate::{Error, Result, Storage};

/// How the distance between two vectors is measured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Metric {
    /// The Euclidean distance, never its square.
    #[default]
    L2,
    /// One minus the cosine of the angle: 0 for the same direction, 2 for opposite ones.
    Cosine,
    /// Minus the inner product. So the radius may be negative: a score of at least `t` is a radius
    /// of `-t`. A row need not be near itself, so there are no duplicate groups and no DBSCAN.
    Dot,
    /// The number of bits that differ. Each value of a vector is a byte of 8 bits, from 0 to 255.
    Hamming,
}

/// All that tells one metric from another.
trait Rules {
    /// Its name, then any others that are understood.
    const NAMES: &[&str];
    /// Its number in an index file.
    const NUMBER: u64;
    const SPACE: Space;
    /// Whether it is never negative, and 0 from a vector to itself.
    const IS_DISTANCE: bool = true;
    /// Whether a vector of zeros is refused.
    const NEEDS_DIRECTION: bool = false;
    /// The type of all values, of queries too, unless the user may choose.
    const STORAGE: Option<Storage> = None;

    /// Computed in f64 in one fixed order, then rounded to f32. Swapping the two sides of a pair
    /// gives the same bits.
    fn distances<const N: usize>(from: &Anchor<'_>, others: [&[f32]; N]) -> [f32; N];
}

/// The constants of some [`Rules`].
struct Facts {
    names: &'static [&'static str],
    number: u64,
    space: Space,
    is_distance: bool,
    needs_direction: bool,
    storage: Option<Storage>,
}

macro_rules! metrics {
    ($($variant:ident: $rules:ty,)*) => {
        impl Metric {
            const ALL: &[Self] = &[$(Self::$variant),*];

            #[inline(always)]
            fn facts(self) -> Facts {
                match self {
                    $(Self::$variant => Facts {
                        names: <$rules>::NAMES,
                        number: <$rules>::NUMBER,
                        space: <$rules>::SPACE,
                        is_distance: <$rules>::IS_DISTANCE,
                        needs_direction: <$rules>::NEEDS_DIRECTION,
                        storage: <$rules>::STORAGE,
                    },)*
                }
            }
        }

        impl Anchor<'_> {
            /// Several at once, which converts this side to f64 only once. That is most of the work.
            #[inline(always)]
            pub fn distances<const N: usize>(&self, others: [&[f32]; N]) -> [f32; N] {
                match self.metric {
                    $(Metric::$variant => <$rules>::distances(self, others),)*
                }
            }
        }
    };
}

metrics! {
    L2: l2::L2,
    Cosine: cosine::Cosine,
    Dot: dot::Dot,
    Hamming: hamming::Hamming,
}

impl Metric {
    #[inline(always)]
    pub(crate) fn space(self) -> Space {
        self.facts().space
    }

    pub(crate) fn number(self) -> u64 {
        self.facts().number
    }

    pub(crate) fn numbered(number: u64) -> Option<Self> {
        Self::ALL.iter().copied().find(|metric| metric.number() == number)
    }

    pub(crate) fn is_distance(self) -> bool {
        self.facts().is_distance
    }

    pub(crate) fn needs_direction(self) -> bool {
        self.facts().needs_direction
    }

    /// The type that all values must fit, if it prescribes one.
    pub(crate) fn own_storage(self) -> Option<Storage> {
        self.facts().storage
    }

    /// The type in which rows are kept, given the user's choice.
    pub(crate) fn storage(self, wanted: Option<Storage>) -> Result<Storage> {
        match (self.own_storage(), wanted) {
            (Some(own), Some(wanted)) if own != wanted => Err(Error::invalid(format!(
                "the {self} metric keeps its rows as {own}, so the storage cannot be {wanted}"
            ))),
            (own, wanted) => Ok(own.or(wanted).unwrap_or_default()),
        }
    }

    /// `radius`, with -0 turned into 0, if it makes sense.
    pub(crate) fn check_radius(self, radius: f32) -> Result<f32> {
        if radius >= 0.0 || (radius < 0.0 && !self.is_distance()) {
            return Ok(radius + 0.0);
        }
        let wanted = if self.is_distance() { "0 or more" } else { "a number" };
        Err(Error::invalid(format!("the radius must be {wanted}, not {radius}")))
    }

    /// An error unless near rows are alike, as `what` assumes.
    pub(crate) fn require_distance(self, what: &str) -> Result<()> {
        if self.is_distance() {
            return Ok(());
        }
        Err(Error::invalid(format!(
            "the {self} metric has no {what}: under it a row need not be near itself or its \
             copies, and a long row is near most others; use cosine or l2"
        )))
    }

    /// The distance of a pair.
    #[inline(always)]
    pub(crate) fn distance(self, a: &[f32], b: &[f32]) -> f32 {
        self.anchor(a).distance(b)
    }

    /// `vector`, ready to have many distances measured from it.
    #[inline(always)]
    pub(crate) fn anchor(self, vector: &[f32]) -> Anchor<'_> {
        Anchor { metric: self, vector, normaliser: self.space().normaliser(vector) }
    }
}

/// One side of [`Metric::distance`].
#[derive(Clone, Copy)]
pub(crate) struct Anchor<'a> {
    metric: Metric,
    pub vector: &'a [f32],
    /// Its [`Space::normaliser`].
    pub normaliser: f64,
}

impl Anchor<'_> {
    #[inline(always)]
    pub fn distance(&self, other: &[f32]) -> f32 {
        self.distances([other])[0]
    }
}

/// A float as an integer that sorts as floats do.
#[inline(always)]
pub(crate) fn sort_key(value: f32) -> u32 {
    value.to_bits() ^ ((value.to_bits().cast_signed() >> 31).cast_unsigned() | 1 << 31)
}

/// Undoes [`sort_key`].
#[inline(always)]
pub(crate) fn from_sort_key(key: u32) -> f32 {
    f32::from_bits(key ^ ((!key.cast_signed() >> 31).cast_unsigned() | 1 << 31))
}

impl fmt::Display for Metric {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.facts().names[0])
    }
}

impl FromStr for Metric {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let goes_by =
            |metric: &Self| metric.facts().names.iter().any(|own| own.eq_ignore_ascii_case(name));
        Self::ALL
            .iter()
            .copied()
            .find(goes_by)
            .ok_or_else(|| Error::unknown("metric", name, Self::ALL))
    }
}
