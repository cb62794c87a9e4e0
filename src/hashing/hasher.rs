//! Hash functions on their own.

use std::sync::Arc;

use super::family::Lookup;
use super::ranked::Rule;
use super::rows::{Item, Prepared};
use super::scheme::Scheme;
use super::table::address;
use super::theory::Collision;
use super::{Codes, Distance, HashIndex, Items, Method, Probing};
use crate::engine::Backend;
use crate::model::weights::{Costs, NEVER};
use crate::search::target::check_radius;
use crate::{Engine, Error, Monitor, Result, Vectors, array};

/// The most scores that one call returns: 4 GiB of them.
const MAX_SCORES: usize = 1 << 30;

/// The hash functions of a method, from [`HashBuilder::fit`](super::HashBuilder::fit) or
/// [`HashIndex::hasher`](super::HashIndex::hasher). Each stage takes a batch.
///
/// ```
/// use qsrank::hashing::{HashIndex, Method, theory};
///
/// let rows = [[1.0, 0.0], [0.0, 2.0]];
/// let hasher = HashIndex::builder(Method::Sign).tables(32).functions(128).fit(&rows)?;
/// let codes = hasher.codes(&rows)?;
/// let differing = codes.distance(0, &codes, 1).unwrap();
/// assert!((theory::angle(differing, codes.bits()).to_degrees() - 90.0).abs() < 5.0);
/// # Ok::<(), qsrank::Error>(())
/// ```
#[derive(Clone)]
pub struct Hasher {
    pub(super) scheme: Arc<Scheme>,
    pub(super) engine: Engine,
}

impl Hasher {
    /// The method.
    pub fn method(&self) -> Method {
        self.scheme.shape.method
    }

    /// How pairs are measured.
    pub fn metric(&self) -> Distance {
        self.scheme.shape.distance
    }

    /// The values of a vector, or the bytes of a binary one; 0 for sets.
    pub fn dimensions(&self) -> usize {
        self.scheme.shape.dim
    }

    /// L, the number of tables: one for each axis under PCH, and one under QsRank.
    pub fn tables(&self) -> usize {
        self.scheme.shape.tables
    }

    /// k, the functions of each table: one under PCH, and K1 + K2 under QsRank.
    pub fn functions(&self) -> usize {
        self.scheme.shape.functions
    }

    /// QsRank's K1, after any reduction.
    pub fn bucket_bits(&self) -> Option<usize> {
        match self.scheme.functions.lookup() {
            Lookup::Ranked { bucket_bits, .. } => Some(bucket_bits),
            _ => None,
        }
    }

    /// The law of its collisions, where that does not depend on the data.
    pub fn collision(&self) -> Option<Collision> {
        self.scheme.functions.collision()
    }

    /// The value of every function of every table, item after item. Under MinHash these are the
    /// signatures; a p-stable interval is an `i32` in two's complement.
    pub fn hash<'a>(&self, items: impl Into<Items<'a>>) -> Result<Vec<u32>> {
        self.stage(&items.into(), |backend, items| Ok(self.scheme.hash(backend, items)?.values))
    }

    /// The same as packed bits, for the methods whose functions give bits. Under QsRank the low
    /// K1 bits are the bucket.
    pub fn codes<'a>(&self, items: impl Into<Items<'a>>) -> Result<Codes> {
        if !self.method().family().gives_bits {
            return Err(Error::invalid(format!("{} gives no binary codes", self.method())));
        }
        let words =
            self.stage(&items.into(), |backend, items| self.scheme.codes(backend, items))?;
        Ok(Codes { bits: self.scheme.shape.all(), words })
    }

    /// Each vector's coordinates on the method's directions, in the data's own units. Under
    /// cosine, vectors are made unit length first. PCH has at least 64, dimensions permitting.
    pub fn project<'a>(&self, vectors: impl Into<Vectors<'a>>) -> Result<Vectors<'static>> {
        let Some(model) = &self.scheme.model else {
            return Err(Error::invalid(format!("{} does not project", self.method())));
        };
        let mut coordinates = self.stage(&vectors.into().into(), |backend, items| {
            self.scheme.coordinates(backend, items)
        })?;
        let by = model.frame.scale.recip() as f32;
        coordinates.iter_mut().for_each(|x| *x *= by);
        Vectors::new(coordinates, self.scheme.axes())
    }

    /// The natural logarithm of the QsRank of all 2^K1 codes, query after query; minus infinity
    /// where it is zero. Under cosine, `r` is the chord `sqrt(2 * radius)`. One call returns at
    /// most 2^30 scores.
    pub fn log_scores<'a>(&self, queries: impl Into<Vectors<'a>>, radius: f32) -> Result<Vec<f32>> {
        let (queries, width) = (Items::from(queries), self.scheme.axes());
        let Some(bits) = self.bucket_bits() else {
            return Err(Error::invalid(format!("{} has no QsRank scores", self.method())));
        };
        super::shape::within("the queries of one call", queries.len(), 0, MAX_SCORES >> bits)?;
        let rule = Rule::new(&self.scheme, &Probing::new(), Some(check_radius(radius)?));
        self.stage(&queries, |backend, queries| {
            let coordinates = self.scheme.coordinates(backend, queries)?;
            let mut all =
                backend.stages.score(&Costs::new(bits, (&coordinates, width), |_, _, gap| {
                    rule.weigh(gap).1
                }))?;
            for (costs, query) in all.chunks_mut(1 << bits).zip(coordinates.chunks(width)) {
                let score = rule.score(&query[..bits]);
                let score =
                    |cost: u32| if cost < NEVER { score(cost.into()) } else { f32::NEG_INFINITY };
                costs.iter_mut().for_each(|cost| *cost = score(*cost).to_bits());
            }
            Ok(bytemuck::cast_vec(all))
        })
    }

    /// An index of `rows` under these functions.
    pub(crate) fn index(&self, items: &Items<'_>, monitor: &Monitor) -> Result<HashIndex> {
        HashIndex::new(self.clone(), self.queries(items, true)?, true, None, monitor)
    }

    /// The address of the bucket in each table, item after item.
    pub(crate) fn addresses(&self, items: Items<'_>) -> Result<Vec<u64>> {
        Ok(self.hash(items)?.chunks_exact(self.functions()).map(address).collect())
    }

    /// The true distances of some `pairs` of `items`.
    pub(crate) fn distances(&self, items: &Items<'_>, pairs: &[[usize; 2]]) -> Result<Vec<f32>> {
        let rows = self.queries(items, true)?;
        Ok(pairs.iter().map(|&[a, b]| self.metric().between(rows.get(a), rows.get(b))).collect())
    }

    /// Runs `work` for `items` items on the device that suits them.
    pub(super) fn run<T: Send>(
        &self,
        (items, more): (usize, usize),
        monitor: &Monitor,
        work: impl Fn(Backend<'_>) -> Result<T> + Sync,
    ) -> Result<T> {
        if self.scheme.model.is_none() {
            return self.engine.on_host(monitor, &work);
        }
        self.engine.run(self.scheme.load(items, more), monitor, work)
    }

    /// Checks `items` as queries; see [`Prepared::new`].
    pub(super) fn queries<'a>(&self, items: &'a Items<'_>, compare: bool) -> Result<Prepared<'a>> {
        let check = |_: Backend<'_>| Prepared::new(items, "query", &self.scheme.shape, compare);
        self.engine.on_host(&Monitor::new(), check)
    }

    fn stage<T: Send>(
        &self,
        items: &Items<'_>,
        work: impl Fn(Backend<'_>, &[Item<'_>]) -> Result<T> + Sync,
    ) -> Result<T> {
        let (rows, mut all) = (self.queries(items, false)?, Vec::new());
        array::reserve(&mut all, rows.len())?;
        all.extend((0..rows.len()).map(|at| rows.get(at)));
        self.run((all.len(), 0), &Monitor::new(), |backend| work(backend, &all))
    }
}

impl std::fmt::Debug for Hasher {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        (out.debug_struct("Hasher").field("method", &self.method()))
            .field("metric", &self.metric())
            .field("tables", &self.tables())
            .field("functions", &self.functions())
            .finish_non_exhaustive()
    }
}
