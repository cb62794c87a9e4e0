//! Checked items of any kind, and the true distance of two of them.

use std::ops::Range;

use bytemuck::Pod;
use rayon::prelude::*;

use super::items::Form;
use super::shape::Shape;
use super::{Distance, Items, Sets};
use crate::array::{self, Array};
use crate::metric::manhattan;
use crate::model::segment::Part;
use crate::{Error, Metric, Result, Vectors};

/// One row or query: f32 values, or the u64 words of packed bits or of a set's tokens.
#[derive(Clone, Copy)]
pub(super) struct Item<'a>(pub &'a [u8]);

impl<'a> Item<'a> {
    #[inline]
    pub fn floats(self) -> &'a [f32] {
        bytemuck::try_cast_slice(self.0).unwrap_or_default()
    }

    #[inline]
    pub fn words(self) -> &'a [u64] {
        bytemuck::try_cast_slice(self.0).unwrap_or_default()
    }
}

impl Distance {
    /// The true distance. Sets must be sorted and without repeats.
    #[inline(always)]
    pub(super) fn between(self, a: Item<'_>, b: Item<'_>) -> f32 {
        match self {
            Self::L2 => Metric::L2.distance(a.floats(), b.floats()),
            Self::Cosine => Metric::Cosine.distance(a.floats(), b.floats()),
            Self::Dot => Metric::Dot.distance(a.floats(), b.floats()),
            Self::L1 => manhattan(a.floats(), b.floats()),
            Self::Hamming => {
                a.words().iter().zip(b.words()).map(|(a, b)| (a ^ b).count_ones()).sum::<u32>()
                    as f32
            }
            Self::Jaccard => {
                let (a, b, mut i, mut j, mut both) = (a.words(), b.words(), 0, 0, 0);
                while let (Some(x), Some(y)) = (a.get(i), b.get(j)) {
                    both += usize::from(x == y);
                    (i, j) = (i + usize::from(x <= y), j + usize::from(y <= x));
                }
                let either = a.len() + b.len() - both;
                ((either - both) as f64 / either.max(1) as f64) as f32
            }
        }
    }
}

/// Lists of any lengths, one after the other.
pub(super) struct Ragged<T> {
    /// Where each list starts, then the length of `values`.
    pub starts: Array<u64>,
    pub values: Array<T>,
}

impl<T: Pod + Send> Ragged<T> {
    /// `fill(at, list)` gets each list empty.
    pub fn new(count: usize, fill: impl Fn(usize, &mut Vec<T>) + Sync) -> Result<Self> {
        let (mut starts, mut values) = (vec![0], Vec::new());
        let run = |some: Range<usize>| {
            let (mut ends, mut values, mut list) = (Vec::new(), Vec::new(), Vec::new());
            for at in some {
                fill(at, &mut list);
                values.append(&mut list);
                ends.push(values.len() as u64);
            }
            (ends, values)
        };
        for many in array::stretches(0..count, 1 << 16) {
            let tasks: Vec<_> = array::stretches(many, 1 << 8).collect();
            for (ends, more) in tasks.into_par_iter().map(run).collect::<Vec<_>>() {
                starts.extend(ends.iter().map(|end| values.len() as u64 + end));
                array::reserve(&mut values, more.len())?;
                values.extend(more);
            }
        }
        Ok(Self { starts: starts.into(), values: values.into() })
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline]
    pub fn get(&self, at: usize) -> &[T] {
        &self.values[self.starts[at] as usize..self.starts[at + 1] as usize]
    }

    pub fn bytes(&self) -> usize {
        self.starts.bytes() + self.values.bytes()
    }
}

/// Items in the form that is hashed and compared.
pub(super) enum Prepared<'a> {
    /// The caller's vectors.
    Vectors(Vectors<'a>),
    /// The caller's sets, unsorted, which is good enough to hash them.
    Sets(&'a Sets),
    /// An index's vectors, in the form that the refinement stage reads.
    Stored(Part),
    Words(Ragged<u64>),
}

impl<'a> Prepared<'a> {
    /// Checks `items` against `shape`. With `compare` they are also fit for distances.
    pub fn new(
        items: &'a Items<'_>,
        role: &'static str,
        shape: &Shape,
        compare: bool,
    ) -> Result<Self> {
        let sets = |fill: &(dyn Fn(usize, &mut Vec<u64>) + Sync)| {
            Ragged::new(items.len(), |at, tokens| {
                fill(at, tokens);
                if compare {
                    tokens.sort_unstable();
                    tokens.dedup();
                }
            })
        };
        let dim = shape.dim;
        match (shape.distance, &items.0) {
            (Distance::Jaccard, Form::Sets(all)) if !compare => Ok(Self::Sets(all)),
            (Distance::Jaccard, Form::Sets(all)) => {
                sets(&|at, tokens| tokens.extend(all.get(at))).map(Self::Words)
            }
            (Distance::Jaccard, Form::Texts(texts)) => {
                sets(&|at, tokens| shape.shingles.cut(&texts[at], shape.spelling, tokens))
                    .map(Self::Words)
            }
            (Distance::Jaccard, _) => Err(Error::invalid("minhash takes sets or texts")),
            (Distance::Hamming, Form::Bits(_, found)) if *found != dim => {
                Err(Error::Dimensions { role, expected: dim, found: *found })
            }
            (Distance::Hamming, Form::Bits(bytes, _)) => packed(bytes, dim),
            (Distance::Hamming, Form::Vectors(vectors)) => {
                vectors.check(role, 0, dim, Metric::L2)?;
                packed(&as_bytes(vectors, role)?, dim)
            }
            (distance, Form::Vectors(vectors)) => {
                vectors.check(role, 0, dim, distance.metric().unwrap_or_default())?;
                Ok(Self::Vectors(vectors.into()))
            }
            _ => Err(Error::invalid(format!("{} takes vectors", shape.method))),
        }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Vectors(vectors) => vectors.len(),
            Self::Sets(sets) => sets.len(),
            Self::Stored(part) => part.len(),
            Self::Words(words) => words.len(),
        }
    }

    #[inline]
    pub fn get(&self, at: usize) -> Item<'_> {
        Item(match self {
            Self::Vectors(vectors) => bytemuck::cast_slice(vectors.row(at)),
            Self::Sets(sets) => bytemuck::cast_slice(sets.get(at)),
            Self::Stored(part) => part.segment.row(at).bytes,
            Self::Words(words) => bytemuck::cast_slice(words.get(at)),
        })
    }

    pub fn some(&self, positions: impl IntoIterator<Item = usize>) -> Vec<Item<'_>> {
        positions.into_iter().map(|at| self.get(at)).collect()
    }
}

fn packed(bytes: &[u8], width: usize) -> Result<Prepared<'static>> {
    let words = Ragged::new(bytes.len() / width, |at, words: &mut Vec<u64>| {
        words.resize(width.div_ceil(8), 0);
        bytemuck::cast_slice_mut(words)[..width].copy_from_slice(&bytes[at * width..][..width]);
    });
    words.map(Prepared::Words)
}

fn as_bytes(vectors: &Vectors<'_>, role: &str) -> Result<Vec<u8>> {
    let (values, dim) = (vectors.values(), vectors.dimensions());
    match values.iter().position(|&value| f32::from(value as u8) != value) {
        None => Ok(values.iter().map(|&value| value as u8).collect()),
        Some(at) => Err(Error::invalid(format!(
            "{role} {} holds {} in column {}; packed bits are whole numbers from 0 to 255",
            at / dim,
            values[at],
            at % dim
        ))),
    }
}
