//! The builder of a deduplication.

use super::budget::Budget;
use super::built::Comparison;
use super::keep::Keep;
use super::loaded::Loaded;
use super::read::Reading;
use super::set::{Set, blamed};
use super::source::{Given, Source};
use super::store::Shape;
use super::{Survey, Verdicts};
use crate::hashing::{Distance, Form, HashBuilder, HashIndex, Items, Probing};
use crate::rounding::Rounding;
use crate::search::params::Settings;
use crate::search::target::check_recall;
use crate::{Engine, Error, Grouping, Hits, Index, Metric, Monitor, Result, Storage};

/// Up to this many values in memory, a job takes less time than asking the system for its limits.
const FEW_VALUES: usize = 1 << 16;

/// A deduplication that is being put together. Each closing method reads the sources once.
///
/// It warns through the `log` crate where rounding to f32 matters, and where it drops most rows.
///
/// ```
/// use qsrank::Dedup;
///
/// let rows = [[0.0, 0.0], [9.0, 9.0], [0.0, 1.0]];
/// let verdicts = Dedup::new(&rows, 1.0).run()?;
/// assert!(verdicts.kept().eq([0, 1]));
/// let last = verdicts.iter().last().and_then(|verdict| verdict.rival);
/// assert_eq!(last.map(|rival| (rival.id, rival.distance)), Some((0, 1.0)));
/// # Ok::<(), qsrank::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use = "nothing is read until `run` or another closing method is called"]
pub struct Dedup<'a> {
    rows: Source<'a>,
    against: Option<Source<'a>>,
    pub(super) radius: Option<f32>,
    metric: Option<Metric>,
    pub(super) method: Option<HashBuilder>,
    pub(super) probing: Probing,
    recall: Option<f64>,
    pub(super) rule: Grouping,
    keep: Keep,
    memory: Option<usize>,
    engine: Option<Engine>,
    pub(super) seed: u64,
    monitor: Monitor,
    /// A type that must hold the rows of files, and where the kept ones will go.
    #[cfg(feature = "io")]
    pub(crate) storage: Option<Storage>,
    #[cfg(feature = "io")]
    pub(crate) kept: Option<std::path::PathBuf>,
}

impl<'a> Dedup<'a> {
    /// Takes rows at `radius` or less from each other for duplicates.
    pub fn new(rows: impl Into<Source<'a>>, radius: f32) -> Self {
        // Adding 0 turns -0 into 0.
        Self { radius: Some(radius + 0.0), ..Self::without_radius(rows) }
    }

    /// For a [`survey`](Self::survey) or a report, which help to choose one.
    pub fn without_radius(rows: impl Into<Source<'a>>) -> Self {
        Self {
            rows: rows.into(),
            against: None,
            radius: None,
            metric: None,
            method: None,
            probing: Probing::new(),
            recall: None,
            rule: Grouping::default(),
            keep: Keep::First,
            memory: None,
            engine: None,
            seed: 0,
            monitor: Monitor::new(),
            #[cfg(feature = "io")]
            storage: None,
            #[cfg(feature = "io")]
            kept: None,
        }
    }

    /// Sets the metric of exact search: by default that of an index among the sources, or else `l2`.
    pub fn metric(self, metric: Metric) -> Self {
        Self { metric: Some(metric), ..self }
    }

    /// Compares rows by a hashing method, whose tables are made for the radius. Texts need MinHash.
    ///
    /// ```
    /// use qsrank::hashing::{HashIndex, Items, Method};
    ///
    /// let texts = ["a red fox runs home", "one hen", "A red fox runs home."];
    /// let job = qsrank::Dedup::new(Items::texts(&texts), 0.3);
    /// assert!(job.method(HashIndex::builder(Method::MinHash)).run()?.kept().eq([0, 1]));
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn method(self, method: HashBuilder) -> Self {
        Self { method: Some(method), ..self }
    }

    /// Sets how far each row looks under a hashing method.
    pub fn probing(self, probing: Probing) -> Self {
        Self { probing, ..self }
    }

    /// Settles for dropping at least about this share of the rows that the exact run drops, to be
    /// done sooner. The default is 1, which is exact. For [`pairs`](Self::pairs) it is a share of those,
    /// and so it is for LSH, whose default is 0.95.
    pub fn recall(self, recall: f64) -> Self {
        Self { recall: Some(recall), ..self }
    }

    /// Sets how rows are sorted into groups; [`Grouping::KeepFirst`] by default.
    pub fn rule(self, rule: Grouping) -> Self {
        Self { rule, ..self }
    }

    /// Sets which row of a group stays; the first by default.
    pub fn keep(self, keep: Keep) -> Self {
        Self { keep, ..self }
    }

    /// Drops only the rows that are within the radius of one of `others`, and forms no groups.
    ///
    /// ```
    /// let (train, test) = ([[0.0], [0.0], [5.0]], [[9.0], [5.5]]);
    /// assert!(qsrank::Dedup::new(&train, 1.0).against(&test).run()?.kept().eq([0, 1]));
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn against(self, others: impl Into<Source<'a>>) -> Self {
        Self { against: Some(others.into()), ..self }
    }

    /// Bounds the memory of the job to so many `bytes`, beside what the caller holds. The rest waits in
    /// the temporary folder. By default it takes most of what the machine or its container has free.
    pub fn memory(self, bytes: usize) -> Self {
        Self { memory: Some(bytes), ..self }
    }

    /// Sets where it runs: by default where an index among the sources does, or else on
    /// [`Device::Auto`](crate::Device).
    pub fn device(self, engine: impl Into<Engine>) -> Self {
        Self { engine: Some(engine.into()), ..self }
    }

    /// Seeds the samples that are drawn from vectors; 0 by default. An index and a hashing method have
    /// their own seeds, and exact results depend on none.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Reports the progress of each phase to `monitor`, and stops when it is cancelled.
    pub fn monitor(self, monitor: &Monitor) -> Self {
        Self { monitor: monitor.clone(), ..self }
    }

    /// Decides which rows are dropped. Errors call the own rows queries if there is another set.
    pub fn run(&self) -> Result<Verdicts> {
        self.check_groups()?;
        self.read()?.run()
    }

    /// Instead lists every pair of duplicates once, as [`Join::stream`](crate::Join::stream) does.
    /// Returns the estimated share of all pairs that it has found, or none if it was exact.
    pub fn pairs<E: From<Error>>(
        &self,
        take: impl FnMut(&[u64], Hits) -> Result<(), E>,
    ) -> Result<Option<f64>, E> {
        if self.against.is_some() || self.keep != Keep::First {
            return Err(Error::invalid("pairs are listed within one set, in its own order").into());
        }
        self.read()?.pairs(take)
    }

    /// Counts the neighbours of a sample at a few radii.
    pub fn survey(&self) -> Result<Survey> {
        self.read()?.survey()
    }

    /// An HTML page on what this radius and others remove, given the `verdicts` of its run, if any.
    #[cfg(feature = "io")]
    pub fn report(&self, verdicts: Option<&Verdicts>) -> Result<String> {
        self.check_groups()?;
        self.read()?.report(verdicts)
    }

    pub(crate) fn check_groups(&self) -> Result<()> {
        match &self.against {
            None => self
                .distance()
                .metric()
                .map_or(Ok(()), |metric| metric.require_distance("duplicate groups")),
            Some(_) if self.keep == Keep::First => Ok(()),
            Some(_) => {
                Err(Error::invalid("another set forms no groups, so no row is chosen to stay"))
            }
        }
    }

    pub(crate) fn radius(&self) -> Result<f32> {
        self.radius.ok_or_else(|| match self.distance() {
            Distance::Jaccard => Error::invalid(
                "give a `radius`; for minhash that is 1 minus the least Jaccard similarity",
            ),
            _ => Error::invalid("give a `radius`"),
        })
    }

    /// The searched source first.
    fn sources(&self) -> impl Iterator<Item = &Source<'a>> {
        self.against.iter().chain([&self.rows])
    }

    fn index(&self) -> Option<&Index> {
        self.sources().find_map(|source| {
            if let Given::Index(index) = source.given { Some(index) } else { None }
        })
    }

    fn hashed(&self) -> Option<&HashIndex> {
        if let Given::Hashed(index) = self.sources().next()?.given { Some(index) } else { None }
    }

    pub(super) fn distance(&self) -> Distance {
        let hashed = self.hashed().map(|index| index.hasher().metric());
        let exact = || self.metric.or(self.index().map(Index::metric)).unwrap_or_default().into();
        hashed.or(self.method.as_ref().map(HashBuilder::distance)).unwrap_or_else(exact)
    }

    /// Refuses settings that are at odds with each other or with an index.
    fn check(&self) -> Result<()> {
        let (distance, is_hashed) =
            (self.distance(), self.method.is_some() || self.hashed().is_some());
        let metric = distance.metric().unwrap_or_default();
        self.radius.map(|radius| metric.check_radius(radius)).transpose()?;
        check_recall(self.recall.unwrap_or(1.0))?;
        let mut indexes = self
            .sources()
            .filter_map(|at| if let Given::Index(index) = at.given { Some(index) } else { None });
        let cause = match indexes.find(|index| Distance::from(index.metric()) != distance) {
            Some(index) => {
                format!("the index was built for the {} metric, not for {distance}", index.metric())
            }
            _ if self.metric.is_some_and(|metric| distance != metric.into()) => {
                format!("the hashing method has the {distance} metric; set another in its builder")
            }
            _ if is_hashed && self.radius.is_none() && distance != Distance::Jaccard => {
                "give a `radius`, for which the hashing method makes its tables".into()
            }
            _ if is_hashed && self.recall == Some(1.0) => "only exact search has recall 1".into(),
            _ if self.hashed().is_some() && (self.method.is_some() || self.recall.is_some()) => {
                "a hashing index has its own method and recall; build it again to change them"
                    .into()
            }
            _ if !is_hashed && self.probing != Probing::new() => {
                "probing needs a hashing method".into()
            }
            _ => return Ok(()),
        };
        Err(Error::invalid(cause))
    }

    fn budget(&self) -> (Budget, Engine) {
        let engine =
            self.engine.as_ref().or(self.index().map(Index::engine)).cloned().unwrap_or_default();
        let is_few = |source: &Source<'_>| match &source.given {
            Given::Items(Items(Form::Vectors(rows))) => rows.stored().len() <= FEW_VALUES,
            Given::Items(Items(Form::Texts(texts))) => {
                texts.iter().map(|text| text.len() + 1).sum::<usize>() <= FEW_VALUES
            }
            _ => false,
        };
        match self.memory {
            None if self.sources().all(is_few) => (Budget::ample(), engine),
            named => Budget::new(named, engine),
        }
    }

    /// The hashing method with its tables made for `radius`.
    pub(super) fn method_for(&self, radius: f32, settings: &Settings) -> Option<HashBuilder> {
        let method = self.method.clone()?.radius(radius).device(settings.engine.clone());
        Some(self.recall.into_iter().fold(method, |method, recall| method.failure(1.0 - recall)))
    }

    pub(crate) fn read(&self) -> Result<Loaded<'_>> {
        self.check()?;
        let (distance, (budget, engine)) = (self.distance(), self.budget());
        let (radius, recall) = (self.radius.unwrap_or(f32::INFINITY), self.recall.unwrap_or(1.0));
        let settings = Settings { engine, radius, recall, monitor: self.monitor.clone() };
        let (rounding, metric) = (Rounding::default(), distance.metric().unwrap_or_default());
        rounding.expect(Some(distance));
        rounding.expect_radius(self.radius);
        self.sources().for_each(|source| rounding.absorb(&source.rounding));

        #[cfg(feature = "io")]
        let [own_files, other_files] = self.open(&rounding)?;
        let first = Reading {
            settings: &settings,
            budget,
            metric,
            role: "row",
            keep: &Keep::First,
            before: 0,
        };
        let shape = if distance == Distance::Jaccard {
            Shape::Texts
        } else {
            Shape::Vectors(Storage::U8, 1)
        };
        let other = match &self.against {
            #[cfg(feature = "io")]
            _ if other_files.is_some() => other_files.map(|files| files.read(first)).transpose()?,
            source => source.as_ref().map(|source| first.set(source, shape)).transpose()?,
        };
        let role = if other.is_some() { "query" } else { "row" };
        let before =
            other.as_ref().filter(|other| other.index.is_none()).map_or(0, |other| other.len);
        let second = Reading { role, keep: &self.keep, before, ..first };
        let data = match &self.rows {
            #[cfg(feature = "io")]
            _ if own_files.is_some() => own_files.map(|files| files.read(second)).transpose()?,
            source => Some(second.set(source, shape)?),
        };
        let data = data.unwrap_or_else(|| Set::new(None, None, Vec::new()));
        self.check_shapes(&data, other.as_ref())?;
        rounding.warn(self.radius);
        let comparison = Comparison::Exact { metric, seed: self.seed };
        Loaded::new(self, (data, other), (comparison, settings), budget, rounding)
    }

    fn check_shapes(&self, data: &Set<'_>, other: Option<&Set<'_>>) -> Result<()> {
        let is_jaccard = self.distance() == Distance::Jaccard;
        // Rows that are all passed over show neither their kind nor their dimensions.
        let has_rows = |set: &&Set<'_>| !set.order.is_empty();
        let mut sets = [data].into_iter().chain(other).filter(has_rows);
        if sets.any(|set| set.store.is_some() && (set.shape().dim() == 0) != is_jaccard) {
            return Err(Error::invalid(
                "texts and sets are compared by `method` minhash, and vectors by any other",
            ));
        }
        let Some(other) = other.filter(|other| has_rows(other) && has_rows(&data)) else {
            return Ok(());
        };
        let expected =
            self.hashed().map_or(other.shape().dim(), |index| index.hasher().dimensions());
        match data.store()?.shape {
            own if own.dim() != expected => Err(blamed(
                data.name.as_deref(),
                Error::Dimensions { role: "query", expected, found: own.dim() },
            )),
            own if is_jaccard && other.store.is_some() && own != other.shape() => {
                Err(Error::invalid("texts cannot be compared with sets"))
            }
            _ => Ok(()),
        }
    }

    /// Opens the own files and the other set's. Both are opened before either is read, so that a mistake
    /// shows at once.
    #[cfg(feature = "io")]
    fn open(&self, rounding: &Rounding) -> Result<[Option<super::files::Opened>; 2]> {
        let (opener, distance) =
            (crate::io::opener::Opener::new(rounding.clone()), self.distance());
        opener.expect(Some(distance), self.storage)?;
        let (sources, mut named) = ([Some(&self.rows), self.against.as_ref()], Vec::new());
        for source in sources.into_iter().flatten() {
            let name = source.name.as_deref().unwrap_or("the index");
            match source.given {
                Given::Index(index) => {
                    opener.expect_index(name, index)?;
                    named.extend(Some((name, index.columns())).filter(|at| !at.1.is_empty()));
                }
                Given::Hashed(index) => opener.expect_hashed(name, index.hasher())?,
                Given::Items(ref items) => opener.expect_width(items.width()),
                _ => {}
            }
        }
        if let [(own, columns), (other, theirs)] = named[..]
            && columns != theirs
        {
            return Err(Error::invalid(format!(
                "{own} and {other} have different columns; give the data of one"
            )));
        }
        for source in self.sources().filter(|source| !source.coordinates.is_empty()) {
            let own = &source.coordinates;
            if let [(index, columns)] = named[..]
                && columns != own
                && own.iter().all(|name| columns.contains(name))
            {
                return Err(Error::invalid(format!(
                    "{index} has its coordinates in the order {columns:?}; name them so with `column`"
                )));
            }
            opener.expect_table(source.name.as_deref().unwrap_or("the table"), own);
        }
        if let Some(Source { given: Given::Files(paths, options), .. }) = &self.against {
            opener.expect_codes(paths, (**options).clone());
        }
        let open = |source: Option<&Source<'_>>, keep: &Keep, storage: Option<Storage>| {
            let Some(Source { given: Given::Files(paths, options), .. }) = source else {
                return Ok(None);
            };
            let options = opener.options((**options).clone(), distance == Distance::Jaccard);
            let mut files = super::files::Opened::new(&opener, paths, options, keep)?;
            files.input = files.input.stored_as(storage.unwrap_or_default());
            Ok::<_, Error>(Some(files))
        };
        // Against another set the own rows are queries, which need not fit.
        let own = open(sources[0], &self.keep, self.storage.filter(|_| self.against.is_none()))?;
        if let Some(path) = &self.kept {
            let absent =
                || Error::invalid("an index has no other columns, so the kept rows need the data");
            let mut origin = own.as_ref().ok_or_else(absent)?.origin();
            if let Some(Source { given: Given::Files(paths, _), .. }) = &self.against {
                origin.paths.extend_from_slice(paths);
            }
            crate::io::kept::Kept::plan(path, &origin)?;
        }
        Ok([own, open(sources[1], &Keep::First, self.storage)?])
    }
}
