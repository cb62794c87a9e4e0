//! The settings of a new index.

use std::path::Path;

use super::{History, Index, IndexWriter};
use crate::model::Model;
use crate::search::corpus::Corpus;
use crate::vectors::check_dimensions;
use crate::{Engine, Error, Metric, Monitor, Result, Storage, Vectors};

/// The settings of a new [`Index`].
///
/// ```
/// use qsrank::{Device, Index, Metric};
///
/// let index = Index::builder()
///     .metric(Metric::Cosine)
///     .device(Device::Cpu)
///     .ids([17, 4])
///     .names(["east", "north"])
///     .build(&[[1.0, 0.0], [0.0, 1.0]])?;
/// let nearest = index.knn(&[0.1, 5.0], 1)?.ids()[0];
/// assert_eq!((nearest, index.name(nearest)), (4, Some("north")));
/// # Ok::<(), qsrank::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use = "nothing is indexed until `build` is called"]
pub struct IndexBuilder {
    pub(super) metric: Metric,
    pub(super) storage: Option<Storage>,
    pub(super) engine: Engine,
    pub(super) seed: u64,
    pub(super) monitor: Monitor,
    pub(super) expected_queries: Option<usize>,
    pub(super) columns: Vec<String>,
    ids: Option<Vec<u64>>,
    names: Option<Vec<String>>,
}

impl IndexBuilder {
    /// Sets the metric; `l2` by default.
    pub fn metric(self, metric: Metric) -> Self {
        Self { metric, ..self }
    }

    /// Sets the type in which rows are kept: f32 by default, and always u8 under
    /// [`Metric::Hamming`]. Rows may come in any type, and queries are not held to it.
    ///
    /// ```
    /// use qsrank::{Index, Storage, Vectors};
    ///
    /// let pixels = Vectors::from_u8(vec![0, 0, 30, 40], 2)?;
    /// let mut index = Index::builder().storage(Storage::U8).build(pixels)?;
    /// assert_eq!(index.knn(&[30.0, 39.5], 1)?.distances(), [0.5]);
    /// assert!(index.add(&[30.0, 39.5]).is_err());
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn storage(self, storage: Storage) -> Self {
        Self { storage: Some(storage), ..self }
    }

    /// Sets where the index is built and searched; [`Device::Auto`](crate::Device) by default.
    pub fn device(self, engine: impl Into<Engine>) -> Self {
        Self { engine: engine.into(), ..self }
    }

    /// Seeds the samples behind PCA and plans; 0 by default. Exact results do not depend on it.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Says that the index is for about this many queries and will then be dropped, so that the
    /// build spends no more time on it than they can win back. Exact results do not depend on it.
    ///
    /// ```
    /// let index = qsrank::Index::builder().expected_queries(1).build(&[[0.0], [3.0]])?;
    /// assert_eq!(index.knn(&[2.0], 1)?.ids(), [1]);
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn expected_queries(self, queries: usize) -> Self {
        Self { expected_queries: Some(queries), ..self }
    }

    /// Gives the rows these ids, all different, instead of 0, 1, 2 and so on.
    pub fn ids(self, ids: impl IntoIterator<Item = u64>) -> Self {
        Self { ids: Some(ids.into_iter().collect()), ..self }
    }

    /// Gives each row a name, which is stored with it. Names may repeat.
    pub fn names(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { names: Some(names.into_iter().map(Into::into).collect()), ..self }
    }

    /// Names the coordinates, so that whoever searches later can put queries in their order.
    pub fn columns(self, columns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { columns: columns.into_iter().map(Into::into).collect(), ..self }
    }

    pub(super) fn check_dimensions(&self, dim: usize) -> Result<()> {
        match self.columns.len() {
            count if count == 0 || count == dim => check_dimensions(dim),
            count => Err(Error::invalid(format!("there are {count} columns for {dim} dimensions"))),
        }
    }

    /// Reports progress, in rows, to `monitor`, and stops when it is cancelled.
    pub fn monitor(self, monitor: &Monitor) -> Self {
        Self { monitor: monitor.clone(), ..self }
    }

    /// Builds the index, which keeps a copy of `rows`. There may be none.
    pub fn build<'a>(self, rows: impl Into<Vectors<'a>>) -> Result<Index> {
        let rows = rows.into();
        self.check_dimensions(rows.dimensions())?;
        let mut index = Index {
            corpus: Corpus::new(
                Model::unfitted(self.metric, rows.dimensions())
                    .storing(self.metric.storage(self.storage)?),
                Vec::new(),
                self.seed,
            ),
            engine: self.engine,
            history: History::default(),
            expected_queries: self.expected_queries,
            is_copied: true,
            columns: self.columns.into(),
            has_parts: true,
            source: None,
            origins: Default::default(),
        };
        let mut insert = index.insert(rows).monitor(&self.monitor);
        (insert.ids, insert.names) = (self.ids, self.names);
        insert.run()?;
        Ok(index)
    }

    /// [`build`](Self::build) as a future, like [`Search::run_async`](crate::Search::run_async).
    pub fn build_async(
        self,
        rows: Vectors<'static>,
    ) -> impl Future<Output = Result<Index>> + Send + use<> {
        let monitor = self.monitor.clone();
        crate::background::spawn(
            monitor,
            Box::new(move |monitor| Self { monitor, ..self }.build(rows)),
        )
    }

    /// Starts an index file for more rows than fit in memory; see [`IndexWriter`].
    pub fn writer(
        self,
        path: impl AsRef<Path>,
        dimensions: usize,
        memory_budget: usize,
    ) -> Result<IndexWriter> {
        if self.ids.is_some() || self.names.is_some() {
            return Err(Error::invalid(
                "a writer numbers its rows from 0, and takes names with each batch",
            ));
        }
        IndexWriter::new(self, path.as_ref(), dimensions, memory_budget)
    }
}
