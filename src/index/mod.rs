//! The public index: building, searching, updating and storing it.

mod build;
mod format;
mod persist;
mod update;
mod writer;

use std::borrow::Cow;
use std::fmt;
use std::sync::Arc;

pub use self::build::IndexBuilder;
pub use self::update::Insert;
pub(crate) use self::update::check_row_count;
pub use self::writer::IndexWriter;
use crate::engine::Backend;
use crate::guard::unless_damaged;
use crate::search::corpus::{Corpus, Place};
use crate::search::suggest;
use crate::store::{Container, Origins};
use crate::{Engine, Hits, Join, Metric, Monitor, PlanBuilder, Result, Search, Storage, Vectors};

/// Rows of equal dimensions, each with an id, ready for radius and nearest-neighbour search.
///
/// It is `Send + Sync`, and searches take `&self`. A clone shares the rows with the original and
/// does not see its later updates.
///
/// ```
/// let mut index = qsrank::Index::new(&[[0.0, 0.0], [3.0, 4.0], [9.0, 9.0]])?;
/// assert_eq!(index.radius_search(&[0.0, 0.0], 5.0)?.ids(), [0, 1]);
///
/// index.remove(&[0])?;
/// assert_eq!(index.add(&[1.0, 0.0])?, [3]);
/// assert_eq!(index.knn(&[0.0, 0.0], 2)?.ids(), [3, 1]);
/// # Ok::<(), qsrank::Error>(())
/// ```
#[derive(Clone)]
pub struct Index {
    corpus: Corpus,
    engine: Engine,
    history: History,
    expected_queries: Option<usize>,
    /// Whether new cells get a second copy. They do not where those of its file had none.
    is_copied: bool,
    /// The file that the rows are mapped from.
    source: Option<Arc<Container>>,
    origins: Origins,
    columns: Arc<[String]>,
    /// Unset if that file is large but has no checksums of parts, so that updates keep its format.
    has_parts: bool,
}

/// What an index remembers of its updates.
#[derive(Clone, Copy, Default)]
struct History {
    /// The highest id that it has ever held.
    highest_id: Option<u64>,
    /// The rows that it had when the model was fitted.
    fitted: usize,
    /// The rows added since then, and those of them that lie outside the model's range.
    added: usize,
    strays: usize,
}

impl Index {
    /// Indexes `rows` under the `l2` metric, with ids counted from 0.
    pub fn new<'a>(rows: impl Into<Vectors<'a>>) -> Result<Self> {
        Self::builder().build(rows)
    }

    /// Starts an index with another metric, device, or ids.
    pub fn builder() -> IndexBuilder {
        IndexBuilder::default()
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.corpus.len()
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The length of each row.
    pub fn dimensions(&self) -> usize {
        self.corpus.dim()
    }

    /// How distances are measured.
    pub fn metric(&self) -> Metric {
        self.corpus.metric()
    }

    /// The type in which the rows are kept.
    pub fn storage(&self) -> Storage {
        self.corpus.model.storage
    }

    /// The bytes that the index takes, with its copy of the rows.
    pub fn size_in_bytes(&self) -> usize {
        let parts =
            self.corpus.parts.iter().map(|part| part.segment.bytes() + size_of_val(part.live()));
        parts.sum::<usize>() + size_of_val(&self.corpus.model.axes[..])
    }

    /// The ids of all rows, rising.
    pub fn ids(&self) -> Vec<u64> {
        let ids = self.corpus.places_from(0).into_iter().map(|at| self.corpus.id(at)).collect();
        unless_damaged(ids, self.check()).unwrap_or_default()
    }

    /// The row with this id, exactly as it was given.
    ///
    /// With a [`Storage`] other than f32 there is no such slice to lend, so the index makes one and
    /// keeps it, with those of 15 other rows. [`vector`](Self::vector) keeps nothing.
    pub fn get(&self, id: u64) -> Option<&[f32]> {
        let row = |at: Place| self.corpus.parts[at.part()].segment.rows.lend(at.slot());
        unless_damaged(self.corpus.find(id).map(row), self.check())?
    }

    /// The row with this id: borrowed if it is stored as f32, and otherwise a copy.
    pub fn vector(&self, id: u64) -> Option<Cow<'_, [f32]>> {
        unless_damaged(self.corpus.find(id).map(|at| self.corpus.vector(at)), self.check())?
    }

    /// The name of the row with this id, if it was given one.
    pub fn name(&self, id: u64) -> Option<&str> {
        let name = |at: Place| self.corpus.parts[at.part()].segment.name(at.slot());
        unless_damaged(self.corpus.find(id).and_then(name), self.check())?
    }

    /// The names of the coordinates, if it was [given](IndexBuilder::columns) any.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    /// Whether any row was given a name.
    pub fn has_names(&self) -> bool {
        self.corpus.parts.iter().any(|part| !part.segment.spans.is_empty())
    }

    pub(crate) fn corpus(&self) -> &Corpus {
        &self.corpus
    }

    pub(crate) fn engine(&self) -> &Engine {
        &self.engine
    }

    /// Sets where later work runs.
    pub fn set_device(&mut self, engine: impl Into<Engine>) {
        self.engine = engine.into();
    }

    /// Every row at `radius` or less from each query, exactly.
    pub fn radius_search<'a>(
        &'a self,
        queries: impl Into<Vectors<'a>>,
        radius: f32,
    ) -> Result<Hits> {
        self.search(queries).radius(radius).run()
    }

    /// The `k` nearest rows of each query, exactly; all rows if there are fewer.
    pub fn knn<'a>(&'a self, queries: impl Into<Vectors<'a>>, k: usize) -> Result<Hits> {
        self.search(queries).nearest(k).run()
    }

    /// Starts a search with more options.
    ///
    /// ```
    /// let index = qsrank::Index::new(&[[0.0], [1.0], [2.0], [3.0]])?;
    /// let two_within = index.search(&[0.9]).radius(5.0).nearest(2).among(&[0, 2, 3]).run()?;
    /// assert_eq!(two_within.ids(), [0, 2]);
    /// assert_eq!(index.search(&[[0.0], [9.0]]).radii(&[1.0, 6.0]).counts()?, [2, 1]);
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn search<'a>(&'a self, queries: impl Into<Vectors<'a>>) -> Search<'a> {
        Search::new(&self.corpus, &self.engine, queries.into())
    }

    /// Every pair of rows within `radius`, once; see [`Join::run`] for the layout.
    pub fn self_join(&self, radius: f32) -> Result<Hits> {
        self.join(radius).run()
    }

    /// Starts a self-join with more options, or a search for duplicate groups.
    ///
    /// ```
    /// use qsrank::{Grouping, Index};
    ///
    /// let index = Index::new(&[[0.0], [1.0], [2.0], [7.0]])?;
    /// let kept = |rule| Ok::<Vec<_>, qsrank::Error>(index.join(1.0).groups(rule)?.kept().collect());
    /// assert_eq!(kept(Grouping::KeepFirst)?, [0, 2, 3]);
    /// assert_eq!(kept(Grouping::Components)?, [0, 3]);
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn join(&self, radius: f32) -> Join {
        Join::new(&self.corpus, &self.engine, radius)
    }

    /// Starts a search for the `k` nearest other rows of every row. A row is never its own neighbour,
    /// but its copies are.
    ///
    /// ```
    /// let index = qsrank::Index::new(&[[0.0], [0.0], [5.0]])?;
    /// assert_eq!(index.knn_graph(1).run()?.ids(), [1, 0, 0]);
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn knn_graph(&self, k: usize) -> crate::KnnGraph {
        crate::KnnGraph::new(&self.corpus, &self.engine, k)
    }

    /// Starts a reusable [`Plan`](crate::Plan) for a recall target.
    ///
    /// ```
    /// let index = qsrank::Index::new(&[[0.0], [1.0], [2.0]])?;
    /// let plan = index.plan(0.95).radius(1.0).build()?;
    /// assert!(plan.estimated_recall() >= 0.95);
    /// assert_eq!(index.search(&[0.0]).plan(&plan).run()?.ids(), [0, 1]);
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn plan(&self, recall: f64) -> PlanBuilder<'_> {
        PlanBuilder::new(&self.corpus, &self.engine, recall)
    }

    /// Whether `plan` was made for this index, and no update has outdated it.
    #[cfg(feature = "cli")]
    pub(crate) fn fits(&self, plan: &crate::Plan) -> bool {
        plan.fits(&self.corpus)
    }

    /// Estimates, from a sample, the radius at which a row has `neighbors` other rows within it
    /// on average. [`Search::suggest_radius`] does the same for queries.
    ///
    /// Where more than eight rows are equal, they do not count as each other's neighbours.
    pub fn suggest_radius(&self, neighbors: f64) -> Result<f32> {
        let suggest = |host: Backend<'_>| suggest::radius(&self.corpus, host, None, neighbors);
        self.corpus.on_host(&self.engine, &Monitor::new(), suggest)
    }
}

impl fmt::Debug for Index {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        (out.debug_struct("Index")
            .field("rows", &self.len())
            .field("dimensions", &self.dimensions()))
        .field("metric", &self.metric())
        .finish_non_exhaustive()
    }
}
