//! The builder of a deduplication.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::keep::Keep;
use super::seen::Seen;
use super::source::{Given, Source};
use super::{Survey, Verdicts};
use crate::hashing::{Distance, HashBuilder, HashIndex, Method, Probing};
use crate::search::params::Settings;
use crate::search::target::check_recall;
use crate::{Engine, Error, Grouping, Hits, Index, Metric, Monitor, Result, Storage};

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
    pub(super) rows: Source<'a>,
    pub(super) against: Option<Source<'a>>,
    pub(super) radius: Option<f32>,
    pub(super) similarity: Option<f64>,
    pub(super) metric: Option<Metric>,
    pub(super) method: Option<HashBuilder>,
    pub(super) probing: Probing,
    pub(super) recall: Option<f64>,
    pub(super) rule: Grouping,
    pub(super) keep: Keep,
    pub(super) within: Vec<String>,
    /// The index of earlier batches, and the same once the job has [`opened`](Self::opened) it.
    pub(super) seen: Option<PathBuf>,
    pub(super) open_seen: Option<Arc<Seen>>,
    pub(super) memory: Option<usize>,
    pub(super) engine: Option<Engine>,
    pub(super) seed: u64,
    pub(super) monitor: Monitor,
    /// A type that must hold the rows of files, and where their copies will go.
    pub(crate) storage: Option<Storage>,
    #[cfg(feature = "io")]
    pub(crate) copies: Vec<(crate::io::kept::Which, PathBuf)>,
}

impl<'a> Dedup<'a> {
    /// Takes rows at `radius` or less from each other for duplicates.
    pub fn new(rows: impl Into<Source<'a>>, radius: f32) -> Self {
        // Adding 0 turns -0 into 0.
        Self { radius: Some(radius + 0.0), ..Self::without_radius(rows) }
    }

    /// Takes rows with this cosine or Jaccard `similarity` or more for duplicates. That is a radius of one
    /// minus it, and the default metric is then `cosine`.
    ///
    /// ```
    /// let rows = [[1.0, 0.0], [0.0, 1.0], [5.0, 1.0]];
    /// assert!(qsrank::Dedup::with_similarity(&rows, 0.9).run()?.kept().eq([0, 1]));
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn with_similarity(rows: impl Into<Source<'a>>, similarity: f64) -> Self {
        Self { similarity: Some(similarity), ..Self::new(rows, (1.0 - similarity) as f32) }
    }

    /// For a [`survey`](Self::survey) or a report, which help to choose one.
    pub fn without_radius(rows: impl Into<Source<'a>>) -> Self {
        Self {
            rows: rows.into(),
            against: None,
            radius: None,
            similarity: None,
            metric: None,
            method: None,
            probing: Probing::new(),
            recall: None,
            rule: Grouping::default(),
            keep: Keep::First,
            within: Vec::new(),
            seen: None,
            open_seen: None,
            memory: None,
            engine: None,
            seed: 0,
            monitor: Monitor::new(),
            storage: None,
            #[cfg(feature = "io")]
            copies: Vec::new(),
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

    /// Takes only rows for duplicates that agree in this `column`, and in any that earlier calls have
    /// named. Cells agree if they read the same, with `1.0` and `true` read as `1`. Any other set must have the column too.
    ///
    /// ```
    /// use qsrank::{Dedup, Source};
    ///
    /// let rows = Source::from(&[[0.0], [0.0], [0.5]]).column("shop", ["a", "b", "a"])?;
    /// assert!(Dedup::new(rows, 1.0).within("shop").run()?.kept().eq([0, 1]));
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn within(mut self, column: impl Into<String>) -> Self {
        self.within.push(column.into());
        self
    }

    /// Takes the rows for the next of many batches. [`run`](Self::run) first drops those that are near a
    /// row of the index at `path`, and then appends the kept ones to it. The index is made if it is absent,
    /// and otherwise brings its metric. The same run again gives the same verdicts, and adds nothing.
    ///
    /// ```
    /// # let folder = tempfile::tempdir().unwrap();
    /// # let path = folder.path().join("seen.qsr");
    /// let day = |rows: &[[f32; 1]]| qsrank::Dedup::new(rows, 1.0).seen(&path).run();
    /// assert!(day(&[[0.0], [5.0], [0.5]])?.kept().eq([0, 1]));
    /// assert!(day(&[[5.5], [9.0]])?.kept().eq([1]));
    /// assert_eq!(qsrank::Index::load(&path)?.len(), 3);
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn seen(self, path: impl AsRef<Path>) -> Self {
        Self { seen: Some(path.as_ref().into()), ..self }
    }

    /// Bounds the memory of the job to this number of `bytes`, beside what the caller holds. The rest waits in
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
        self.opened()?.read()?.run()
    }

    /// Instead lists every pair of duplicates once, as [`Join::stream`](crate::Join::stream) does.
    /// Returns the estimated share of all pairs that it has found, or none if it was exact.
    pub fn pairs<E: From<Error>>(
        &self,
        take: impl FnMut(&[u64], Hits) -> Result<(), E>,
    ) -> Result<Option<f64>, E> {
        if self.against.is_some() || self.keep != Keep::First || self.seen.is_some() {
            return Err(Error::invalid("pairs are listed within one set, in its own order").into());
        }
        self.read()?.pairs(take)
    }

    /// Counts the neighbours of a sample at a few radii.
    pub fn survey(&self) -> Result<Survey> {
        self.check_survey()?;
        self.read()?.survey()
    }

    /// An HTML page on what this radius and others remove, given the `verdicts` of its run, if any.
    #[cfg(feature = "io")]
    pub fn report(&self, verdicts: Option<&Verdicts>) -> Result<String> {
        self.check_groups().and(self.check_report())?;
        self.read()?.report(verdicts)
    }

    pub(crate) fn check_survey(&self) -> Result<()> {
        match self.within.is_empty() && self.seen.is_none() {
            true => Ok(()),
            false => Err(Error::invalid(
                "give a `radius` or a `similarity`: the table that helps to choose one heeds neither \
                 `within` nor `seen`. A report heeds `within`",
            )),
        }
    }

    #[cfg(feature = "io")]
    pub(crate) fn check_report(&self) -> Result<()> {
        self.seen.as_ref().map_or(Ok(()), |_| {
            Err(Error::invalid(
                "a report is on one set or two, and not on a batch with `seen`; make one of the batch \
                 alone, or `against` the index",
            ))
        })
    }

    /// What counts as a duplicate, in words.
    #[cfg(feature = "cli")]
    pub(crate) fn criterion(&self) -> String {
        let (metric, radius) = (self.distance(), self.radius.unwrap_or(0.0));
        match self.similarity {
            Some(similarity) => format!("{metric} similarity {similarity} or more"),
            None => format!("{metric} distance {radius} or less"),
        }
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
                "give a `radius` or a `similarity`, which for minhash is Jaccard's and 1 minus the \
                 radius; a report needs neither, and helps to choose",
            ),
            _ => Error::invalid("give a `radius`"),
        })
    }

    /// The searched source first.
    pub(super) fn sources(&self) -> impl Iterator<Item = &Source<'a>> {
        self.against.iter().chain([&self.rows])
    }

    pub(super) fn index(&self) -> Option<&Index> {
        self.sources().find_map(|source| {
            if let Given::Index(index) = source.given { Some(index) } else { None }
        })
    }

    pub(super) fn hashed(&self) -> Option<&HashIndex> {
        if let Given::Hashed(index) = self.sources().next()?.given { Some(index) } else { None }
    }

    pub(crate) fn is_hashed(&self) -> bool {
        self.method.is_some() || self.hashed().is_some()
    }

    pub(super) fn distance(&self) -> Distance {
        let hashed = self.hashed().map(|index| index.hasher().metric());
        let usual = self.similarity.map_or(Metric::default(), |_| Metric::Cosine);
        let exact = || self.metric.or(self.index().map(Index::metric)).unwrap_or(usual).into();
        hashed.or(self.method.as_ref().map(HashBuilder::distance)).unwrap_or_else(exact)
    }

    /// Refuses settings that are at odds with each other or with an index.
    pub(super) fn check(&self) -> Result<()> {
        let (distance, is_hashed) = (self.distance(), self.is_hashed());
        let metric = distance.metric().unwrap_or_default();
        self.check_similarity().and(self.check_seen())?;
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

    fn check_similarity(&self) -> Result<()> {
        let (Some(similarity), distance) = (self.similarity, self.distance()) else {
            return Ok(());
        };
        let cause = match distance {
            Distance::Cosine if (-1.0..=1.0).contains(&similarity) => return Ok(()),
            Distance::Jaccard if (0.0..=1.0).contains(&similarity) => return Ok(()),
            Distance::Cosine => {
                format!("a cosine `similarity` lies from -1 to 1, not at {similarity}")
            }
            Distance::Jaccard => {
                format!("a Jaccard `similarity` lies from 0 to 1, not at {similarity}")
            }
            _ => format!(
                "a `similarity` is for the cosine and jaccard metrics; {distance} takes a `radius`"
            ),
        };
        Err(Error::invalid(cause))
    }

    pub(super) fn check_seen(&self) -> Result<()> {
        let is_plain = |method: &HashBuilder| {
            method.method() == Method::MinHash && self.probing == Probing::new()
        };
        let cause = match self.distance().metric() {
            _ if self.seen.is_none() => return Ok(()),
            _ if self.against.is_some() => {
                "takes no other set; run `against` first, and give its kept rows"
            }
            _ if !self.within.is_empty() => {
                "holds no columns for `within`; give each of their values an index"
            }
            _ if self.rule != Grouping::KeepFirst => {
                "needs the rule keep-first, since a later row could link two that were kept"
            }
            _ if self.index().is_some() || self.hashed().is_some() => {
                "takes the data of a batch, not an index; an index can itself be `seen`"
            }
            _ if !self.method.as_ref().is_none_or(is_plain) => {
                "works by exact search, or by `method` minhash without probes"
            }
            metric => {
                return metric.map_or(Ok(()), |metric| metric.require_distance("duplicate groups"));
            }
        };
        Err(Error::invalid(format!("`seen` {cause}")))
    }

    /// The hashing method with its tables made for `radius`.
    pub(super) fn method_for(&self, radius: f32, settings: &Settings) -> Option<HashBuilder> {
        let method = self.method.clone()?.radius(radius).device(settings.engine.clone());
        Some(self.recall.into_iter().fold(method, |method, recall| method.failure(1.0 - recall)))
    }
}
