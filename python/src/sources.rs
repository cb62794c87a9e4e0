//! The rows of a deduplication, as `qsrank._sources` hands them over.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{Sender, channel};

use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedStr;
use pyo3::types::PyDict;
use qsrank::bindings::{self, Known};
use qsrank::hashing::Items;
use qsrank::io::ReadOptions;
use qsrank::{Error, Fault, Keep, Vectors};

use crate::arrays::{self, AnyMatrix};
use crate::errors::{Failure, Outcome};
use crate::hashing::HashIndex;
use crate::index::Index;
use crate::rounding::Rounding;
use crate::watch::{LONG, released};

/// Hashing a text of usual length takes about as long as this number of multiply-adds.
/// The source is not on record.
const A_TEXT: usize = 1 << 20;

/// Files, and how they are read.
#[pyclass(frozen, module = "qsrank._native")]
pub struct Files(Vec<PathBuf>, ReadOptions);

#[pymethods]
impl Files {
    #[new]
    fn new(paths: Vec<PathBuf>, settings: &Bound<'_, PyDict>, lie_beside: bool) -> Outcome<Self> {
        let mut options = ReadOptions::new();
        for (name, value) in settings {
            let (text, list) = (|| value.extract::<String>(), || value.extract::<Vec<String>>());
            options = match name.extract()? {
                "column" => options.columns(list()?),
                "id_column" => options.id_column(text()?),
                "skip_column" => list()?.into_iter().fold(options, ReadOptions::skip_column),
                "header" => options.header(value.extract()?),
                "delimiter" => options.delimiter(value.extract()?),
                "encoding" => options.encoding(text()?),
                "format" => options.format(text()?.parse()?),
                "no_id_column" => options.no_id_column(),
                "decimal_comma" => options.decimal_comma(),
                "allow_missing" => options.allow_missing(),
                other => return Err(Failure::invalid(format!("files have no setting {other}"))),
            };
        }
        Ok(Self(paths, if lie_beside { bindings::for_vectors(options) } else { options }))
    }
}

/// What an encoder has given for one source.
#[pyclass(frozen, module = "qsrank._native")]
pub struct Embeddings(bindings::Embeddings);

#[pymethods]
impl Embeddings {
    #[new]
    fn new() -> Self {
        Self(Default::default())
    }
}

/// Texts that a job wants embedded on the caller's thread.
pub struct Request {
    encoder: Arc<Py<PyAny>>,
    texts: Vec<String>,
    reply: Sender<Vectors<'static>>,
}

impl Request {
    pub fn serve(self, py: Python<'_>) -> Outcome<()> {
        let given = self.encoder.call1(py, (self.texts,))?;
        let matrix: arrays::Matrix<'_> = given.extract(py)?;
        // A job that has been cancelled no longer waits.
        drop(self.reply.send(arrays::vectors(&matrix)?.into_owned()));
        Ok(())
    }
}

#[derive(FromPyObject)]
enum Given<'py> {
    Vectors(AnyMatrix<'py>),
    Files(Bound<'py, Files>),
    Index(Bound<'py, Index>),
    Hashed(Bound<'py, HashIndex>),
    Texts(Vec<PyBackedStr>),
    /// The number of rows whose vectors lie apart.
    Counted(usize),
}

/// The cells of a column that decides which row stays, or in which duplicates agree. A negative rank is a null.
#[derive(FromPyObject)]
enum Keys<'py> {
    Ranks(PyReadonlyArray1<'py, i64>),
    Texts(Vec<PyBackedStr>),
}

/// The attributes of `qsrank._sources.Source`.
#[derive(FromPyObject)]
pub struct Source<'py> {
    rows: Given<'py>,
    name: Option<String>,
    missing: Vec<u32>,
    rounding: Option<Bound<'py, Rounding>>,
    coordinates: Vec<String>,
    columns: Vec<(String, Keys<'py>)>,
    decimal_comma: bool,
    texts: Vec<Vec<PyBackedStr>>,
    encoder: Option<Bound<'py, PyAny>>,
    #[pyo3(from_py_with = boxed)]
    vectors: Option<Box<Source<'py>>>,
}

fn boxed<'py>(source: &Bound<'py, PyAny>) -> PyResult<Option<Box<Source<'py>>>> {
    Ok(source.extract::<Option<Source<'py>>>()?.map(Box::new))
}

impl Source<'_> {
    /// Its encoder sends what it needs to `requests`.
    pub fn core(&self, requests: &Sender<Request>) -> Outcome<qsrank::Source<'_>> {
        let mut source = match &self.rows {
            Given::Vectors(rows) => rows.vectors()?.into(),
            Given::Files(files) => qsrank::Source::files(&files.get().0, &files.get().1),
            Given::Index(index) => (&index.get().0).into(),
            Given::Hashed(index) => (&index.get().0).into(),
            Given::Texts(texts) => Items::texts(texts).into(),
            Given::Counted(rows) => bindings::counted(*rows),
        };
        for (name, cells) in &self.columns {
            let cell = |&rank: &i64| if rank < 0 { String::new() } else { rank.to_string() };
            source = match cells {
                Keys::Texts(cells) => source.column(name, cells)?,
                Keys::Ranks(ranks) => {
                    source.column(name, arrays::slice(ranks)?.iter().map(cell))?
                }
            };
        }
        if let Some(vectors) = &self.vectors {
            source = source.vectors(vectors.core(requests)?);
        }
        let mut embeddings = None;
        if let Some(encoder) = &self.encoder {
            let known = encoder.getattr("embeddings")?;
            embeddings = Some(known.cast::<Embeddings>().map_err(PyErr::from)?.get().0.clone());
            let (encoder, requests) = (Arc::new(encoder.clone().unbind()), requests.clone());
            source = source.encoder(move |texts| {
                let (reply, answer) = channel();
                let texts = texts.iter().map(|&text| text.into()).collect();
                // If no answer comes, the caller's thread has an exception to raise.
                drop(requests.send(Request { encoder: encoder.clone(), texts, reply }));
                answer.recv()
            });
        }
        let known = Known {
            missing: self.missing.clone(),
            rounding: self.rounding.as_ref().map(|at| at.get().0.clone()).unwrap_or_default(),
            coordinates: self.coordinates.clone(),
            decimal_comma: self.decimal_comma,
            embeddings,
            texts: self.texts.iter().map(|all| all.iter().map(|at| &**at).collect()).collect(),
        };
        Ok(known.of(self.name.iter().fold(source, qsrank::Source::named)))
    }

    pub fn has_encoder(&self) -> bool {
        self.encoder.is_some()
    }

    /// The rows, and the multiply-adds that one of them takes against another.
    pub fn size(&self) -> Outcome<(usize, usize)> {
        if let Some(vectors) =
            self.vectors.as_ref().filter(|_| !matches!(self.rows, Given::Files(_)))
        {
            return vectors.size();
        }
        Ok(match &self.rows {
            Given::Vectors(rows) => rows.vectors().map(|rows| (rows.len(), rows.dimensions()))?,
            Given::Index(index) => (index.get().0.len(), index.get().0.dimensions()),
            Given::Texts(texts) => (texts.len(), A_TEXT),
            Given::Files(_) | Given::Hashed(_) | Given::Counted(_) => (LONG, 1),
        })
    }
}

/// The column that `keep` names.
#[pyfunction]
pub fn key_column(keep: &str) -> Outcome<Option<String>> {
    Ok(if let Keep::Min(name) | Keep::Max(name) = keep.parse()? { Some(name) } else { None })
}

/// "exact" or "hashed" for the file of an index.
#[pyfunction]
pub fn index_kind(py: Python<'_>, path: PathBuf) -> Outcome<Option<&'static str>> {
    let of_index = || match bindings::index_facts(&path) {
        Ok((false, _)) | Err(Error::IndexFile { fault: Fault::OtherMethod, .. }) => "hashed",
        // What is wrong with it is said when it is loaded.
        _ => "exact",
    };
    released(py, || Ok(qsrank::Index::is_index_file(&path).then(of_index)))
}

/// The metric of the index at `path`, if there is a sound one.
#[pyfunction]
pub fn index_metric(py: Python<'_>, path: PathBuf) -> Outcome<Option<String>> {
    released(py, || Ok(bindings::index_facts(&path).ok().map(|(_, metric)| metric.to_string())))
}

#[pyfunction]
pub fn spare(py: Python<'_>, output: PathBuf, inputs: Vec<PathBuf>) -> Outcome<()> {
    released(py, || Ok(bindings::spare(&output, &inputs)?))
}
