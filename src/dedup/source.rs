//! The rows of a deduplication, as the caller has them.

use std::fmt::{self, Display, Write};
use std::sync::Arc;

use super::embed::{Embeddings, Encoder};
use super::records::Records;
use crate::hashing::{HashIndex, Items};
use crate::rounding::Summary;
use crate::{Error, Index, Result, Vectors};

/// Rows that can be read from their start again.
pub(super) trait Batches: Send + Sync {
    fn each(&self, take: &mut dyn FnMut(&Items<'_>) -> Result<()>) -> Result<()>;
}

impl<'a, F, I, T> Batches for F
where
    F: Fn() -> I + Send + Sync,
    I: IntoIterator<Item = Result<T>>,
    T: Into<Items<'a>>,
{
    fn each(&self, take: &mut dyn FnMut(&Items<'_>) -> Result<()>) -> Result<()> {
        self().into_iter().try_for_each(|batch| take(&batch?.into()))
    }
}

/// For the number of a row, its cells of text.
pub(super) type Describe<'a> = Arc<dyn Fn(u64) -> Vec<String> + Send + Sync + 'a>;

/// The rows of a [`Dedup`](crate::Dedup): vectors, texts or sets in memory, an [`Index`] or a
/// [`HashIndex`], files, or batches from anywhere else. Outside an index, a row's id is its position.
#[derive(Clone)]
pub struct Source<'a> {
    pub(super) given: Given<'a>,
    pub(super) name: Option<String>,
    pub(super) columns: Vec<(String, Arc<Records>)>,
    /// How the numbers in those columns are written.
    pub(crate) decimal_comma: bool,
    /// The rising positions of the rows that are passed over.
    pub(crate) missing: Vec<u32>,
    /// What rounding has done to the rows before they came here.
    pub(crate) rounding: Summary,
    /// The names of its coordinates, by which those of files are put in order.
    pub(crate) coordinates: Vec<String>,
    pub(crate) describe: Option<Describe<'a>>,
    pub(crate) stand_in: Option<StandIn<'a>>,
}

/// Where the vectors come from that are compared in place of the rows themselves.
#[derive(Clone)]
pub(crate) enum StandIn<'a> {
    Encoder(Encoder<'a>),
    Vectors(Box<Source<'a>>),
}

#[derive(Clone)]
pub(super) enum Given<'a> {
    Items(Items<'a>),
    /// Only the number of rows, whose vectors lie elsewhere.
    #[cfg_attr(not(feature = "cli"), expect(dead_code))]
    Counted(usize),
    Index(&'a Index),
    Hashed(&'a HashIndex),
    Batches(Arc<dyn Batches + 'a>),
    #[cfg(feature = "io")]
    Files(Vec<std::path::PathBuf>, Box<crate::io::ReadOptions>),
}

impl<'a> Source<'a> {
    fn of(given: Given<'a>) -> Self {
        let (name, columns, decimal_comma, missing, rounding, coordinates, describe, stand_in) =
            Default::default();
        Self {
            given,
            name,
            columns,
            decimal_comma,
            missing,
            rounding,
            coordinates,
            describe,
            stand_in,
        }
    }

    #[cfg(feature = "cli")]
    pub(crate) fn counted(rows: usize) -> Self {
        Self::of(Given::Counted(rows))
    }

    /// The source that has what is compared, unless an encoder makes that.
    pub(super) fn compared(&self) -> &Self {
        if let Some(StandIn::Vectors(vectors)) = &self.stand_in { vectors } else { self }
    }

    /// Files, folders or patterns, as [`Dataset::find`](crate::io::Dataset::find) takes them. Whether
    /// they are read as vectors, codes or texts follows from the metric and the method. What the reader
    /// decides is logged at the level `info`.
    #[cfg(feature = "io")]
    pub fn files(
        paths: impl IntoIterator<Item = impl AsRef<std::path::Path>>,
        options: &crate::io::ReadOptions,
    ) -> Self {
        let paths = paths.into_iter().map(|path| path.as_ref().into()).collect();
        Self::of(Given::Files(paths, options.clone().into()))
    }

    /// The batches that `start` gives, which must be the same each time that it is called.
    ///
    /// ```
    /// use qsrank::{Dedup, Source, Vectors};
    ///
    /// let start = || (0..3).map(|batch| Vectors::new(vec![0.0, 10.0 * batch as f32], 1));
    /// assert!(Dedup::new(Source::batches(start), 1.0).run()?.kept().eq([0, 3, 5]));
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn batches<I, T>(start: impl Fn() -> I + Send + Sync + 'a) -> Self
    where
        I: IntoIterator<Item = Result<T>>,
        T: Into<Items<'a>>,
    {
        Self::of(Given::Batches(Arc::new(start)))
    }

    /// Compares its texts by the vectors that `encode` gives for them, a batch at a time. Equal texts are
    /// embedded once. It is called on the thread that runs the job.
    ///
    /// ```
    /// use qsrank::{Dedup, Source, Vectors, hashing::Items};
    ///
    /// let letters = |texts: &[&str]| {
    ///     let counts = |text: &&str| ['a', 'b'].map(|letter| text.matches(letter).count() as f32);
    ///     Vectors::new(Vec::from_iter(texts.iter().flat_map(counts)), 2)
    /// };
    /// let texts = Source::from(Items::texts(&["aab", "bbb", "aba"])).encoder(letters);
    /// assert!(Dedup::with_similarity(texts, 0.9).run()?.kept().eq([0, 1]));
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn encoder<E: Display>(
        self,
        encode: impl Fn(&[&str]) -> Result<Vectors<'static>, E> + Send + Sync + 'a,
    ) -> Self {
        let failed = |cause| Error::invalid(format!("the encoder failed: {cause}"));
        let encode = Arc::new(move |texts: &[&str]| encode(texts).map_err(failed));
        let encoder = Encoder { encode, embeddings: Embeddings::default() };
        Self { stand_in: Some(StandIn::Encoder(encoder)), ..self }
    }

    /// Compares its rows by `vectors` that lie elsewhere, row for row. Counts that differ are refused.
    ///
    /// ```
    /// use qsrank::{Dedup, Source, hashing::Items};
    ///
    /// let texts = Source::from(Items::texts(&["a cat", "a dog", "one cat"]));
    /// let rows = texts.vectors(&[[1.0, 0.0], [0.0, 1.0], [1.0, 0.1]]);
    /// assert!(Dedup::with_similarity(rows, 0.9).run()?.kept().eq([0, 1]));
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn vectors(self, vectors: impl Into<Source<'a>>) -> Self {
        Self { stand_in: Some(StandIn::Vectors(Box::new(vectors.into()))), ..self }
    }

    /// Gives the rows one more column, for [`Keep`](crate::Keep) or [`within`](crate::Dedup::within) to
    /// name. An empty cell has no value.
    ///
    /// ```
    /// use qsrank::{Dedup, Keep, Source};
    ///
    /// let rows = Source::from(&[[0.0], [0.5], [9.0]]).column("views", [950, 1200, 7])?;
    /// assert!(Dedup::new(rows, 1.0).keep(Keep::Max("views".into())).run()?.kept().eq([1, 2]));
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn column(
        mut self,
        name: impl Into<String>,
        cells: impl IntoIterator<Item = impl Display>,
    ) -> Result<Self> {
        self.columns.push((name.into(), Arc::new(column(cells)?)));
        Ok(self)
    }

    /// Sets what messages and reports call it.
    pub fn named(self, name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..self }
    }
}

pub(super) fn column(cells: impl IntoIterator<Item = impl Display>) -> Result<Records> {
    /// A larger column waits in the temporary folder.
    const IN_MEMORY: usize = 8 << 20;
    let (mut records, mut text) = (Records::new(0, IN_MEMORY), String::new());
    for cell in cells {
        text.clear();
        // Writing to a string fails only if the cell's own code does, and what it wrote then stands.
        _ = write!(text, "{cell}");
        records.push(text.as_bytes())?;
    }
    Ok(records)
}

impl<'a, T: Into<Items<'a>>> From<T> for Source<'a> {
    fn from(rows: T) -> Self {
        Self::of(Given::Items(rows.into()))
    }
}

impl<'a> From<&'a Index> for Source<'a> {
    fn from(index: &'a Index) -> Self {
        Self::of(Given::Index(index))
    }
}

impl<'a> From<&'a HashIndex> for Source<'a> {
    fn from(index: &'a HashIndex) -> Self {
        Self::of(Given::Hashed(index))
    }
}

impl fmt::Debug for Source<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Source").field("name", &self.name).finish_non_exhaustive()
    }
}
