//! The settings of a hashing method, and the defaults that theory and the data give.

use std::sync::Arc;

use rayon::prelude::*;

use super::family::Family;
use super::rows::Rows;
use super::shape::{MAX_CODE_BITS, Shape, within};
use super::{CodeIndex, Distance, HashIndex, Hasher, Items, Method, Shingles};
use crate::model::frame::quantile;
use crate::model::sample_positions;
use crate::search::target::check_radius;
use crate::{Engine, Error, MAX_ROWS, Monitor, Result};

/// Unless told otherwise, LSH takes as many functions as this many tables can make up for.
const TABLE_BUDGET: usize = 32;
const DEFAULT_FUNCTION_LIMIT: usize = 64;
/// Slots of four times the radius come close to the least rho, for Gaussian and Cauchy alike.
const SLOTS_A_RADIUS: f64 = 4.0;
/// MinHash without a radius is built for sets that share half of their union.
const JACCARD_RADIUS: f64 = 0.5;

/// The settings of a [`HashIndex`]. A setting that the method has no use for is an error.
///
/// ```
/// use qsrank::hashing::{Distance, HashIndex, Method};
///
/// let rows = [[0.0, 0.0], [3.0, 4.0], [90.0, 90.0]];
/// let builder = HashIndex::builder(Method::PStable).metric(Distance::L1);
/// let index = builder.radius(7.0).failure(0.001).build(&rows)?;
/// assert_eq!(index.search(&[0.0, 0.0]).radius(7.0).run()?.distances(), [0.0, 7.0]);
/// # Ok::<(), qsrank::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use = "nothing is hashed until `build` is called"]
pub struct HashBuilder {
    method: Method,
    metric: Option<Distance>,
    tables: Option<usize>,
    functions: Option<usize>,
    bucket_bits: Option<usize>,
    rank_bits: Option<usize>,
    buckets: Option<usize>,
    width: Option<f64>,
    sample: Option<usize>,
    shingles: Option<Shingles>,
    radius: Option<f32>,
    approximation: Option<f64>,
    failure: Option<f64>,
    names: Option<Vec<String>>,
    seed: u64,
    engine: Engine,
    monitor: Monitor,
}

macro_rules! settings {
    ($($(#[$doc:meta])* $name:ident: $kind:ty,)*) => {
        pub(super) fn new(method: Method) -> Self {
            let (engine, monitor) = (Engine::default(), Monitor::new());
            Self { method, $($name: None,)* names: None, seed: 0, engine, monitor }
        }

        $($(#[$doc])*
        pub fn $name(self, $name: $kind) -> Self {
            Self { $name: Some($name), ..self }
        })*
    };
}

impl HashBuilder {
    settings! {
        /// Sets how pairs are measured; by default the first of [`Method::metrics`].
        metric: Distance,
        /// Sets L, the number of tables or bands, up to 4,096. For PCH it is the number of axes,
        /// up to 256. Where no radius decides it, the default is 16.
        tables: usize,
        /// Sets k, the functions of each table, up to 1,024. Where no radius decides it, the
        /// default aims at eight rows a bucket.
        functions: usize,
        /// Sets QsRank's K1, the bits that name a row's bucket: 1 to 20, and 16 by default.
        bucket_bits: usize,
        /// Sets QsRank's K2, the further bits that rank rows: 48 by default, and K1 + K2 is at
        /// most 128. Where there are fewer dimensions than bits, K2 and then K1 are reduced.
        rank_bits: usize,
        /// Sets the buckets on each axis of PCH: 2 to 65,536, and 64 by default.
        buckets: usize,
        /// Sets the width of a p-stable slot, four times the radius by default; or the distance
        /// that parity subsets are made for, the radius by default.
        width: f64,
        /// Sets M, the rows behind each bit of RMMH: 2 to 512, and 32 by default.
        sample: usize,
        /// Sets how MinHash cuts texts; into runs of five characters by default.
        shingles: Shingles,
        /// Sets the radius that LSH chooses its tables and functions for: the most functions, up
        /// to 64, at which 32 tables find a pair at that distance. The default is the usual
        /// distance to the nearest row in a sample, and 0.5 for MinHash. QsRank scores with
        /// it when a search has no radius. Methods fitted to the data pass over it.
        radius: f32,
        /// Takes tables and functions from
        /// [`Collision::parameters`](super::theory::Collision::parameters) with this factor.
        approximation: f64,
        /// Sets the probability with which LSH may miss a pair at the radius; 0.05 by default.
        failure: f64,
    }

    /// Gives each row a name, which is stored with it. A row's id is its position.
    pub fn names(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { names: Some(names.into_iter().map(Into::into).collect()), ..self }
    }

    /// Seeds the hash functions; 0 by default.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Sets where the work runs. Binary vectors and sets always use the CPU.
    pub fn device(self, engine: impl Into<Engine>) -> Self {
        Self { engine: engine.into(), ..self }
    }

    /// Reports progress, in rows, to `monitor`, and stops when it is cancelled.
    pub fn monitor(self, monitor: &Monitor) -> Self {
        Self { monitor: monitor.clone(), ..self }
    }

    /// Builds the index, which keeps a copy of `rows`.
    pub fn build<'a>(self, rows: impl Into<Items<'a>>) -> Result<HashIndex> {
        self.index(&rows.into(), true)
    }

    /// Builds QsRank's compact index, which keeps only the codes of `rows`.
    pub fn build_codes<'a>(self, rows: impl Into<Items<'a>>) -> Result<CodeIndex> {
        if self.method != Method::QsRank {
            return Err(Error::invalid(format!("{} has no index of codes alone", self.method)));
        }
        self.index(&rows.into(), false).map(CodeIndex)
    }

    /// Only fits the hash functions to `rows`.
    pub fn fit<'a>(self, rows: impl Into<Items<'a>>) -> Result<Hasher> {
        Ok(self.fitted(&rows.into())?.0)
    }

    fn index(&self, items: &Items<'_>, keep_rows: bool) -> Result<HashIndex> {
        if let Some(names) = self.names.as_ref().filter(|names| names.len() != items.len()) {
            let (names, rows) = (names.len(), items.len());
            return Err(Error::invalid(format!("there are {names} names for {rows} rows")));
        }
        let (hasher, rows) = self.fitted(items)?;
        HashIndex::new(hasher, rows, keep_rows, self.names.as_deref(), &self.monitor)
    }

    fn fitted<'a>(&self, items: &'a Items<'_>) -> Result<(Hasher, Rows<'a>)> {
        let (method, sample) = (self.method, self.sample.unwrap_or(32));
        within("the number of rows", items.len(), 0, MAX_ROWS)?;
        within("the sample", sample, 2, 512)?;
        let mut shape = Shape {
            method,
            distance: self.metric.unwrap_or(method.metrics()[0]),
            dim: items.width(),
            tables: 1,
            functions: 1,
            buckets: if method.is_pch() { 2 } else { 1 },
            width: 1.0,
            shingles: self.shingles.unwrap_or_default(),
        };
        // A batch of the wrong kind gets its own message from `Rows::new`.
        Shape { dim: shape.dim.max(1), ..shape }.check()?;
        self.refuse_unused(shape.collision().is_some())?;
        self.engine.on_host(&self.monitor, |host| {
            crate::vectors::check_dimensions(if items.is_vectors() { shape.dim } else { 1 })?;
            let rows = Rows::new(items, "row", &shape, true)?;
            self.settle(&mut shape, &rows)?;
            shape.check()?;
            let family = Arc::new(Family::fit(shape, &rows, sample, self.seed, host)?);
            Ok((Hasher { family, engine: self.engine.clone() }, rows))
        })
    }

    fn refuse_unused(&self, has_law: bool) -> Result<()> {
        let method = self.method;
        let (qsrank, fixed) = (method == Method::QsRank, self.tables.or(self.functions).is_some());
        if self.approximation.is_some() && (fixed || self.radius.is_none()) {
            return Err(Error::invalid(
                "an approximation factor needs a radius, and decides tables and functions itself",
            ));
        }
        if method == Method::Sign && !has_law && self.failure.or(self.approximation).is_some() {
            return Err(Error::invalid("sign can choose its tables by theory only under cosine"));
        }
        if has_law && self.failure.is_some() && self.tables.and(self.functions).is_some() {
            return Err(Error::invalid(
                "a recall or failure probability needs the tables or the functions left to it",
            ));
        }
        method.refuse_unused(&[
            ("a number of tables", self.tables.is_some(), !qsrank),
            ("a number of functions", self.functions.is_some(), !qsrank && !method.is_pch()),
            ("a number of bits", self.bucket_bits.or(self.rank_bits).is_some(), qsrank),
            ("a number of buckets", self.buckets.is_some(), method.is_pch()),
            ("a width", self.width.is_some(), matches!(method, Method::PStable | Method::Parity)),
            ("a sample size", self.sample.is_some(), method == Method::Rmmh),
            ("shingling", self.shingles.is_some(), method == Method::MinHash),
            ("an approximation factor", self.approximation.is_some(), has_law),
            ("a recall or failure probability", self.failure.is_some(), has_law),
        ])
    }

    fn settle(&self, shape: &mut Shape, rows: &Rows<'_>) -> Result<()> {
        let dim = shape.dim;
        if shape.method == Method::QsRank {
            let (first, rest) = (self.bucket_bits.unwrap_or(16), self.rank_bits.unwrap_or(48));
            within("bucket bits", first, 1, crate::model::weights::MAX_BITS)?;
            within("rank bits", rest, 0, MAX_CODE_BITS - first)?;
            (shape.buckets, shape.functions) = (first.min(dim), (first + rest).min(dim));
            let given = self.radius.map(check_radius).transpose()?;
            shape.width =
                given.map_or_else(|| usual_distance(shape.distance, rows, self.seed), f64::from);
        } else if shape.method.is_pch() {
            shape.tables = self.tables.unwrap_or(16).min(dim);
            shape.buckets = self.buckets.unwrap_or(64);
        } else if shape.collision().is_none() {
            shape.tables = self.tables.unwrap_or(16);
            shape.functions = self.functions.unwrap_or((rows.len() / 8).max(2).ilog2() as usize);
        } else {
            self.settle_by_theory(shape, rows)?;
        }
        Ok(())
    }

    fn settle_by_theory(&self, shape: &mut Shape, rows: &Rows<'_>) -> Result<()> {
        let usual = std::cell::LazyCell::new(|| usual_distance(shape.distance, rows, self.seed));
        let given = self.radius.map(check_radius).transpose()?.map(f64::from);
        let radius = || given.unwrap_or_else(|| *usual);
        let width = self.width.unwrap_or_else(|| match shape.method {
            Method::PStable => SLOTS_A_RADIUS * if radius() > 0.0 { radius() } else { *usual },
            Method::Parity => radius().max(1.0),
            _ => 1.0,
        });
        let sized = Shape { width, ..*shape };
        sized.check()?;
        let (Some(law), failure) = (sized.collision(), self.failure.unwrap_or(0.05)) else {
            return Ok(());
        };
        let (functions, tables) = match (self.functions, self.tables, self.approximation) {
            (.., Some(factor)) => {
                let (functions, tables) = law.parameters(rows.len(), radius(), factor, failure)?;
                Shape { tables, functions, ..sized }.check().map_err(|error| {
                    Error::invalid(format!(
                        "the approximation factor {factor} is too small: {error}"
                    ))
                })?;
                (functions, tables)
            }
            (Some(functions), Some(tables), _) => (functions, tables),
            (Some(functions), None, _) => (functions, law.tables(radius(), functions, failure)?),
            (None, tables, _) => {
                let needed = |functions| law.tables(radius(), functions, failure);
                let fits =
                    |&k: &usize| needed(k).is_ok_and(|l| l <= tables.unwrap_or(TABLE_BUDGET));
                let functions = (1..=DEFAULT_FUNCTION_LIMIT).rfind(fits).unwrap_or(1);
                let fewest = needed(functions)?;
                if let Some(tables) = tables.filter(|&at| at < fewest && self.failure.is_some()) {
                    return Err(Error::invalid(format!(
                        "this recall or failure probability takes at least {fewest} tables, \
                         not {tables}"
                    )));
                }
                (functions, tables.unwrap_or(fewest))
            }
        };
        *shape = Shape { tables, functions, ..sized };
        Ok(())
    }
}

/// The median distance from a row to the nearest different one, in a sample.
fn usual_distance(distance: Distance, rows: &Rows<'_>, seed: u64) -> f64 {
    if distance == Distance::Jaccard {
        return JACCARD_RADIUS;
    }
    let sample = rows.some(sample_positions(rows.len(), 1 << 14, seed));
    let nearest = sample.par_iter().take(32).filter_map(|&row| {
        let gaps = sample.iter().map(|&other| f64::from(distance.between(row, other)));
        gaps.filter(|gap| gap.is_normal()).min_by(f64::total_cmp)
    });
    Some(quantile(nearest.collect(), 0.5)).filter(|&usual| usual > 0.0).unwrap_or(1.0)
}
