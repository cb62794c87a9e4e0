//! The builder of a hashing index.

use std::cell::OnceCell;
use std::sync::Arc;

use super::draw::{Draw, Settings};
use super::family::Setting;
use super::rows::Prepared;
use super::shape::{Shape, within};
use super::shingles::Spelling;
use super::{CodeIndex, Distance, HashIndex, Hasher, Items, Method, Shingles};
use crate::{Engine, Error, MAX_ROWS, Monitor, Result};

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
    settings: Settings,
    names: Option<Vec<String>>,
    seed: u64,
    engine: Engine,
    monitor: Monitor,
}

macro_rules! settings {
    ($($(#[$doc:meta])* $name:ident: $kind:ty,)*) => {
        $($(#[$doc])*
        pub fn $name(mut self, $name: $kind) -> Self {
            self.settings.$name = Some($name);
            self
        })*
    };
}

impl HashBuilder {
    pub(super) fn new(method: Method) -> Self {
        let (settings, engine, monitor) = Default::default();
        Self { method, settings, names: None, seed: 0, engine, monitor }
    }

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
        /// Sets the width of a p-stable interval, four times the radius by default; or the distance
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
        if !self.method.family().settings.contains(&Setting::Ranking) {
            return Err(Error::invalid(format!("{} has no index of codes alone", self.method)));
        }
        self.index(&rows.into(), false).map(CodeIndex)
    }

    /// Only fits the hash functions to `rows`.
    pub fn fit<'a>(self, rows: impl Into<Items<'a>>) -> Result<Hasher> {
        Ok(self.fitted(&rows.into())?.0)
    }

    pub(crate) fn method(&self) -> Method {
        self.method
    }

    pub(crate) fn distance(&self) -> Distance {
        self.settings.metric.unwrap_or(self.method.metrics()[0])
    }

    fn index(&self, items: &Items<'_>, keep_rows: bool) -> Result<HashIndex> {
        if let Some(names) = self.names.as_ref().filter(|names| names.len() != items.len()) {
            let (names, rows) = (names.len(), items.len());
            return Err(Error::invalid(format!("there are {names} names for {rows} rows")));
        }
        let (hasher, rows) = self.fitted(items)?;
        HashIndex::new(hasher, rows, keep_rows, self.names.as_deref(), &self.monitor)
    }

    fn fitted<'a>(&self, items: &'a Items<'_>) -> Result<(Hasher, Prepared<'a>)> {
        let Self { method, ref settings, seed, .. } = *self;
        within("the number of rows", items.len(), 0, MAX_ROWS)?;
        let shape = Shape {
            method,
            distance: self.distance(),
            dim: items.width(),
            tables: 1,
            functions: 1,
            shingles: settings.shingles.unwrap_or_default(),
            spelling: Spelling::Composed,
        };
        // A batch of the wrong kind gets its own message from `Prepared::new`.
        Shape { dim: shape.dim.max(1), ..shape }.checked()?;
        self.refuse_unused()?;
        self.engine.on_host(&self.monitor, |host| {
            crate::vectors::check_dimensions(if items.is_vectors() { shape.dim } else { 1 })?;
            let rows = Prepared::new(items, "row", &shape, true)?;
            let draw =
                Draw { shape, settings, rows: &rows, seed, host, usual_distance: OnceCell::new() };
            let scheme = Arc::new((method.family().draw)(&draw)?);
            Ok((Hasher { scheme, engine: self.engine.clone() }, rows))
        })
    }

    fn refuse_unused(&self) -> Result<()> {
        let (given, family) = (&self.settings, self.method.family());
        let is_sized = given.tables.or(given.functions).is_some();
        if given.approximation.is_some() && (is_sized || given.radius.is_none()) {
            return Err(Error::invalid(
                "an approximation factor needs a radius, and decides tables and functions itself",
            ));
        }
        family.refuse_unused(&[
            (Setting::Tables, given.tables.is_some()),
            (Setting::Functions, given.functions.is_some()),
            (Setting::Bits, given.bucket_bits.or(given.rank_bits).is_some()),
            (Setting::Buckets, given.buckets.is_some()),
            (Setting::Width, given.width.is_some()),
            (Setting::Sample, given.sample.is_some()),
            (Setting::Shingles, given.shingles.is_some()),
            (Setting::Approximation, given.approximation.is_some()),
            (Setting::Failure, given.failure.is_some()),
        ])?;
        if given.failure.is_some() && given.tables.and(given.functions).is_some() {
            return Err(Error::invalid(
                "a recall or failure probability needs the tables or the functions left to it",
            ));
        }
        Ok(())
    }
}
