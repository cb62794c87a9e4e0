//! Recall targets as users see them: reusable plans.

use std::io::{Read, Write};
use std::path::Path;
use std::time::Instant;

use super::calibrate::{Sample, calibrate};
use super::corpus::Corpus;
use super::drift::Tracker;
use super::params::{Calibration, Goal};
use super::recent::drawn;
use super::saved_plan::{Fields, MOST_BYTES};
use crate::store::{Lock, Replacement};
use crate::{Engine, Error, Metric, Monitor, Result, Vectors};

/// The values of the axes that tell one model from another. Reasoned.
const TELLING: usize = 256;

/// For a distance that is never negative.
pub(crate) fn check_radius(radius: f32) -> Result<f32> {
    Metric::L2.check_radius(radius)
}

pub(crate) fn check_recall(recall: f64) -> Result<f64> {
    if recall > 0.0 && recall <= 1.0 {
        return Ok(recall);
    }
    Err(Error::invalid(format!("the recall must be above 0 and at most 1, not {recall}")))
}

pub(crate) fn missing_goal() -> Error {
    Error::invalid("a search needs a radius, a number of nearest neighbours, or both")
}

/// `queries` and their radii in random order, as many as a calibration can use.
pub(crate) fn shuffled<'a>(
    queries: &'a Vectors<'_>,
    radius: impl Fn(usize) -> f32,
    seed: u64,
) -> (Vec<&'a [f32]>, Vec<f32>) {
    drawn(queries.len(), seed).into_iter().map(|at| (queries.row(at), radius(at))).unzip()
}

/// What a plan depends on: the axes, and the buckets of the largest segment. Their number changes
/// without a refit when updates pack it anew, and a threshold for the old ones gives another recall.
fn fingerprint(corpus: &Corpus) -> u64 {
    let (axes, buckets) = (&corpus.model.axes, corpus.main().map_or(0, |at| at.segment.buckets()));
    let is_copied = corpus.main().is_some_and(|at| at.segment.second().is_some());
    let sizes = [corpus.dim(), axes.len(), buckets, is_copied.into()].map(|size| size as u32);
    let words = sizes.into_iter().chain(axes.iter().take(TELLING).map(|value| value.to_bits()));
    twox_hash::XxHash3_64::oneshot(&Vec::from_iter(words.flat_map(u32::to_le_bytes)))
}

/// A search calibrated for a recall target, made once by [`Index::plan`](crate::Index::plan) and
/// reused for batches of any size. It can be [saved](Self::save), and fits every load of its index.
///
/// Searches check it on a sample of their queries. Should it fall short for those, they log a
/// warning and go on as searches without a plan do. Clones share what has been learnt so.
#[derive(Clone)]
pub struct Plan {
    fields: Fields,
    tracker: Tracker,
    /// When it was built or loaded. It does not outlast a refit, even one to the same axes.
    made: Instant,
}

impl Plan {
    fn new(fields: Fields) -> Self {
        let tracker = Tracker::new(fields.goal.recall(), Some(fields.calibration.clone()));
        Self { fields, tracker, made: Instant::now() }
    }

    pub(super) fn goal(&self) -> Goal {
        self.fields.goal
    }

    /// The share of the sample's true pairs that the plan finds. It lies above the target by a
    /// safety margin, and is 1 for an exact plan.
    pub fn estimated_recall(&self) -> f64 {
        self.fields.calibration.recall().unwrap_or(1.0)
    }

    /// Whether the plan is exact search, because the sample had too few hits to vouch for
    /// anything less, or because anything less would hardly be faster.
    pub fn is_exact(&self) -> bool {
        !matches!(self.fields.calibration, Calibration::Fitted(..))
    }

    /// The radius that it was made for.
    pub fn radius(&self) -> Option<f32> {
        self.fields.has_radius.then(|| self.goal().radius())
    }

    /// The number of nearest neighbours that it was made for.
    pub fn nearest(&self) -> Option<usize> {
        self.goal().k
    }

    /// The recall that was asked for.
    pub fn recall(&self) -> f64 {
        self.goal().recall()
    }

    /// The plan as it was made, in a few hundred bytes.
    ///
    /// ```
    /// let index = qsrank::Index::new(&[[0.0], [1.0], [2.0]])?;
    /// let bytes = index.plan(0.95).radius(1.0).build()?.to_bytes();
    /// assert_eq!(qsrank::Plan::from_bytes(&bytes)?.radius(), Some(1.0));
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn to_bytes(&self) -> Vec<u8> {
        self.fields.to_bytes()
    }

    /// Undoes [`to_bytes`](Self::to_bytes).
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Fields::from_bytes(bytes)
            .map(Self::new)
            .map_err(|cause| Error::invalid(format!("this {cause}")))
    }

    /// Writes it to `path`, whole or not at all.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let (path, lock) = (path.as_ref(), Lock::take(path.as_ref())?);
        let write = |new: Replacement| {
            new.file().write_all(&self.to_bytes()).and_then(|()| new.commit(&lock))
        };
        Replacement::new(path).and_then(write).map_err(|cause| Error::io(path.display(), cause))
    }

    /// Reads what [`save`](Self::save) has written.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let (file, mut bytes) = (path.as_ref().display(), Vec::new());
        let read =
            std::fs::File::open(&path).and_then(|at| at.take(MOST_BYTES).read_to_end(&mut bytes));
        read.map_err(|cause| Error::io(&file, cause))?;
        let refusal =
            |cause: &str| Error::Input { file: file.to_string(), line: None, cause: cause.into() };
        Fields::from_bytes(&bytes).map(Self::new).map_err(refusal)
    }

    /// Whether it was made on the axes and the buckets that `corpus` has.
    pub(crate) fn fits(&self, corpus: &Corpus) -> bool {
        self.fields.fingerprint == fingerprint(corpus) && corpus.model.refitted <= Some(self.made)
    }

    /// What steers its searches, unless it is exact or was fitted to other axes or buckets than `corpus` has.
    pub(super) fn tracker(&self, corpus: &Corpus) -> Option<Tracker> {
        let depth = self.fields.calibration.clone().params().map(|params| params.depth());
        if !self.fits(corpus) || depth > Some(corpus.model.levels()) {
            log::warn!(
                "the plan is for another index, or predates a refit or a change of its buckets; \
                 searching exactly"
            );
            return None;
        }
        depth.map(|_| self.tracker.clone())
    }
}

impl std::fmt::Debug for Plan {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        (out.debug_struct("Plan").field("radius", &self.radius()).field("nearest", &self.nearest()))
            .field("estimated_recall", &self.estimated_recall())
            .finish_non_exhaustive()
    }
}

/// The settings of a [`Plan`]; see [`Index::plan`](crate::Index::plan).
#[must_use = "nothing is calibrated until `build` is called"]
pub struct PlanBuilder<'a> {
    corpus: &'a Corpus,
    engine: &'a Engine,
    recall: f64,
    radius: Option<f32>,
    k: Option<usize>,
    queries: Option<Vectors<'a>>,
    monitor: Monitor,
}

impl<'a> PlanBuilder<'a> {
    pub(crate) fn new(corpus: &'a Corpus, engine: &'a Engine, recall: f64) -> Self {
        Self {
            corpus,
            engine,
            recall,
            radius: None,
            k: None,
            queries: None,
            monitor: Monitor::new(),
        }
    }

    /// Plans for the rows within `radius`.
    pub fn radius(self, radius: f32) -> Self {
        Self { radius: Some(radius), ..self }
    }

    /// Plans for the `k` nearest rows.
    pub fn nearest(self, k: usize) -> Self {
        Self { k: Some(k), ..self }
    }

    /// Calibrates on these queries instead of on rows of the index. Give a few thousand when
    /// your queries do not look like your rows.
    pub fn sample_queries(self, queries: impl Into<Vectors<'a>>) -> Self {
        Self { queries: Some(queries.into()), ..self }
    }

    /// Lets `monitor` cancel the calibration.
    pub fn monitor(self, monitor: &Monitor) -> Self {
        Self { monitor: monitor.clone(), ..self }
    }

    /// Calibrates. That costs about as much as an exact search for a few thousand queries, and
    /// up to 16,384 where hits are rare.
    pub fn build(self) -> Result<Plan> {
        self.build_for(None)
    }

    /// The plan is exact unless a `batch` of this many queries repays calibrating.
    pub(crate) fn build_for(self, batch: Option<usize>) -> Result<Plan> {
        let Self { corpus, k, .. } = self;
        if self.radius.is_none() && k.is_none() {
            return Err(missing_goal());
        }
        let radius = corpus.metric().check_radius(self.radius.unwrap_or(f32::INFINITY))?;
        let goal = Goal::new(radius, k, check_recall(self.recall)?);
        let mut drawn = None;
        if let Some(queries) = &self.queries {
            queries.check("query", 0, corpus.dim(), corpus.metric())?;
            drawn = Some(shuffled(queries, |_| radius, corpus.seed));
        }
        let sample =
            drawn.as_ref().map_or(Sample::Rows, |(vectors, radii)| Sample::Queries(vectors, radii));
        let calibration = corpus.on_host(self.engine, &self.monitor, |host| {
            calibrate(corpus, host, goal.for_few(batch.is_none()), sample, batch)
        })?;
        let (fingerprint, has_radius) = (fingerprint(corpus), self.radius.is_some());
        Ok(Plan::new(Fields { fingerprint, goal, has_radius, calibration }))
    }
}
