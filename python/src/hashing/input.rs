//! Items, settings and probings as Python hands them over.

use numpy::PyReadonlyArray2;
use numpy::prelude::*;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyDict, PyList, PyString};
use qsrank::hashing::{self, HashBuilder, Items};

use crate::arrays::{self, Matrix};
use crate::engine::Engine;
use crate::errors::{Failure, Outcome};

#[pyclass(frozen, module = "qsrank._native")]
pub struct Sets(hashing::Sets);

#[pymethods]
impl Sets {
    /// From a list of iterables of strings, bytes or whole numbers.
    #[new]
    fn new(sets: &Bound<'_, PyList>, role: &str) -> Outcome<Self> {
        let (mut all, mut tokens) = (hashing::Sets::new(), Vec::new());
        for (at, set) in sets.iter().enumerate() {
            let wrong = |what: String| Failure::invalid(format!("{role} {at} {what}"));
            let mut add = |item: &Bound<'_, PyAny>| {
                let unfit = || {
                    wrong(format!("holds {item:?}; tokens are strings, bytes or 64-bit integers"))
                };
                token(item).map(|token| tokens.push(token)).ok_or_else(unfit)
            };
            if let Ok(list) = set.cast_exact::<PyList>() {
                // A tuple lends its items, which saves three calls into Python for each.
                list.to_tuple().iter_borrowed().try_for_each(|item| add(&item))?;
            } else if set.is_instance_of::<PyString>() || set.is_instance_of::<PyBytes>() {
                return Err(wrong("is one text among sets; give either texts or sets".into()));
            } else {
                let mut items =
                    set.try_iter().map_err(|_| wrong(format!("is {set:?}, not a set")))?;
                items.try_for_each(|item| add(&item?))?;
            }
            all.push(tokens.drain(..));
            sets.py().check_signals()?;
        }
        Ok(Self(all))
    }
}

#[inline]
fn token(item: &Bound<'_, PyAny>) -> Option<u64> {
    if let Ok(text) = item.cast_exact::<PyString>().or_else(|_| item.cast::<PyString>()) {
        return text.to_str().ok().map(hashing::Sets::token);
    }
    match item.cast::<PyBytes>() {
        Ok(bytes) => Some(hashing::Sets::token(bytes.as_bytes())),
        Err(_) => item.extract().or_else(|_| item.extract::<i64>().map(i64::cast_unsigned)).ok(),
    }
}

/// What `qsrank.hashing._input.as_items` returns.
#[derive(FromPyObject)]
pub enum Input<'py> {
    Vectors(Matrix<'py>),
    Bits(PyReadonlyArray2<'py, u8>),
    Sets(Bound<'py, Sets>),
    Texts(Vec<String>),
}

impl Input<'_> {
    pub fn items(&self) -> Outcome<Items<'_>> {
        Ok(match self {
            Self::Vectors(matrix) => arrays::vectors(matrix)?.into(),
            Self::Bits(matrix) => Items::bits(arrays::slice(matrix)?, matrix.shape()[1])?,
            Self::Sets(sets) => (&sets.get().0).into(),
            Self::Texts(texts) => Items::texts(texts),
        })
    }
}

/// A method with its settings.
#[pyclass(frozen, module = "qsrank._native")]
pub struct Recipe(pub HashBuilder);

#[pymethods]
impl Recipe {
    #[new]
    fn new(method: &str, settings: &Bound<'_, PyDict>, engine: &Engine) -> Outcome<Self> {
        let mut builder = hashing::HashIndex::builder(method.parse()?).device(engine.0.clone());
        for (name, value) in settings {
            builder = match name.extract()? {
                "metric" => builder.metric(value.extract::<&str>()?.parse()?),
                "tables" => builder.tables(value.extract()?),
                "functions" => builder.functions(value.extract()?),
                "bucket_bits" => builder.bucket_bits(value.extract()?),
                "rank_bits" => builder.rank_bits(value.extract()?),
                "buckets" => builder.buckets(value.extract()?),
                "width" => builder.width(value.extract()?),
                "sample" => builder.sample(value.extract()?),
                "shingles" => builder.shingles(value.extract::<&str>()?.parse()?),
                "radius" => builder.radius(value.extract()?),
                "approximation" => builder.approximation(value.extract()?),
                "failure" => builder.failure(value.extract()?),
                "seed" => builder.seed(value.extract()?),
                "names" => builder.names(value.extract::<Vec<String>>()?),
                other => return Err(Failure::invalid(format!("unknown setting {other:?}"))),
            };
        }
        Ok(Self(builder))
    }
}

/// The attributes of a `qsrank.hashing.Probing`.
#[derive(FromPyObject)]
pub struct Probing {
    probes: Option<usize>,
    overlap: Option<usize>,
    cutoff: Option<f64>,
    candidates: Option<usize>,
    ranking: Option<String>,
    exhaustive: bool,
}

impl Probing {
    pub fn core(&self) -> Outcome<hashing::Probing> {
        use hashing::Probing as Core;
        let mut core = if self.exhaustive { Core::exhaustive() } else { Core::new() };
        core = self.probes.into_iter().fold(core, Core::probes);
        core = self.overlap.into_iter().fold(core, Core::overlap);
        core = self.cutoff.into_iter().fold(core, Core::cutoff);
        core = self.candidates.into_iter().fold(core, Core::candidates);
        let ranking = self.ranking.as_deref().map(str::parse).transpose()?;
        Ok(ranking.into_iter().fold(core, Core::ranking))
    }
}
