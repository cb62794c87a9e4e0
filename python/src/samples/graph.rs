//! Lists of neighbours, which grow as an index streams its candidates.

use std::num::NonZero;
use std::ops::Range;
use std::thread;

use numpy::prelude::*;
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;

use super::measure::Anchor;
use super::{Fitted, Samples};
use crate::arrays::{self, Column};
use crate::errors::{Failure, Outcome};
use crate::watch::released;

/// A pair costs about as much as this many dimensions more than it has. The source is not on record.
const PAIR: usize = 64;
/// The dimensions of pairs that repay starting a thread. Reasoned.
const SHARE: usize = 1 << 20;

/// Which candidates stay, and in what form.
#[derive(Clone, Copy)]
struct Rule {
    k: Option<usize>,
    /// With distances the lists come nearest first, and without them as the candidates came.
    distances: bool,
}

#[derive(Default)]
struct Lists {
    counts: Vec<i64>,
    /// An index has fewer than 2^32 rows.
    ids: Vec<u32>,
    distances: Vec<f64>,
}

/// The candidates of consecutive queries.
struct Candidates<'a> {
    queries: &'a [f64],
    radii: &'a [f64],
    offsets: &'a [i64],
    ids: &'a [u64],
    /// The sample that each query is, if none may find itself.
    selves: Option<&'a [i64]>,
}

#[pyclass(module = "qsrank._native")]
pub struct Graph {
    samples: Py<Samples>,
    rule: Rule,
    threads: usize,
    lists: Lists,
}

#[pymethods]
impl Graph {
    #[new]
    fn new(samples: Py<Samples>, k: Option<usize>, distances: bool, threads: usize) -> Self {
        Self { samples, rule: Rule { k, distances }, threads, lists: Lists::default() }
    }

    /// Appends a list for each query: its candidates that are within its radius.
    fn extend(
        &mut self,
        queries: PyReadonlyArray2<'_, f64>,
        radii: PyReadonlyArray1<'_, f64>,
        offsets: PyReadonlyArray1<'_, i64>,
        ids: PyReadonlyArray1<'_, u64>,
        selves: Option<PyReadonlyArray1<'_, i64>>,
    ) -> Outcome<()> {
        let candidates = Candidates {
            queries: arrays::slice(&queries)?,
            radii: arrays::slice(&radii)?,
            offsets: arrays::slice(&offsets)?,
            ids: arrays::slice(&ids)?,
            selves: selves.as_ref().map(arrays::slice).transpose()?,
        };
        let (py, rule, threads, all) = (queries.py(), self.rule, self.threads, &mut self.lists);
        self.samples.get().with_rows(py, |rows| {
            released(py, || {
                let mut shares = candidates.shares(rows, threads).into_iter();
                let (own, candidates) = (shares.next().unwrap_or_default(), &candidates);
                thread::scope(|scope| {
                    let others: Vec<_> = shares
                        .map(|share| scope.spawn(move || candidates.select(rows, rule, share)))
                        .collect();
                    all.append(candidates.select(rows, rule, own)?)?;
                    others.into_iter().try_for_each(|other| {
                        let lists = other.join();
                        all.append(lists.unwrap_or_else(|panic| std::panic::resume_unwind(panic))?)
                    })
                })
            })
        })
    }

    /// Gives up the length of each list, the ids and the distances.
    fn finish<'py>(
        &mut self,
        py: Python<'py>,
    ) -> (Column<'py, i64>, Column<'py, u32>, Column<'py, f64>) {
        let Lists { counts, mut ids, mut distances } = std::mem::take(&mut self.lists);
        ids.shrink_to_fit();
        distances.shrink_to_fit();
        (counts.into_pyarray(py), ids.into_pyarray(py), distances.into_pyarray(py))
    }
}

impl Candidates<'_> {
    /// A run of queries for each thread, with about as many candidates in each.
    fn shares(&self, rows: Fitted<'_>, threads: usize) -> Vec<Range<usize>> {
        let mut shares = (self.ids.len().saturating_mul(rows.dimensions + PAIR) / SHARE).max(1);
        if shares > 1 {
            let threads = NonZero::new(threads).or_else(|| thread::available_parallelism().ok());
            shares = shares.min(threads.map_or(1, NonZero::get));
        }
        let start = |share: usize| {
            if share == shares {
                return self.radii.len();
            }
            self.offsets.partition_point(|&at| (at as usize) < self.ids.len() / shares * share)
        };
        (0..shares).map(|share| start(share)..start(share + 1)).collect()
    }

    fn select(&self, rows: Fitted<'_>, rule: Rule, queries: Range<usize>) -> Outcome<Lists> {
        let (mut lists, mut found) = (Lists::default(), Vec::new());
        for query in queries {
            let vector = &self.queries[query * rows.dimensions..][..rows.dimensions];
            let anchor = Anchor::new(rows.metric, vector);
            let itself = self.selves.map(|selves| selves[query] as u64);
            let ids = &self.ids[self.offsets[query] as usize..self.offsets[query + 1] as usize];
            found.clear();
            for &id in ids.iter().filter(|&&id| Some(id) != itself) {
                let distance = rows.get(id)?.distance(&anchor);
                if distance.is_within(self.radii[query]) {
                    // The bits of numbers that are not negative sort as the numbers do.
                    found.push((distance.value.to_bits(), id as u32));
                }
            }
            if let Some(k) = rule.k.filter(|&k| k < found.len()) {
                found.select_nth_unstable(k);
                found.truncate(k);
            }
            if rule.distances {
                found.sort_unstable();
                lists.distances.extend(found.iter().map(|&(bits, _)| f64::from_bits(bits)));
            }
            lists.ids.extend(found.iter().map(|&(_, id)| id));
            lists.counts.push(found.len() as i64);
        }
        Ok(lists)
    }
}

impl Lists {
    fn append(&mut self, more: Self) -> Outcome<()> {
        let ids = self.ids.try_reserve(more.ids.len());
        ids.and_then(|()| self.distances.try_reserve(more.distances.len())).map_err(|_| {
            let pairs = self.ids.len() + more.ids.len();
            Failure::from(PyMemoryError::new_err(format!("no memory for {pairs} pairs")))
        })?;
        self.counts.extend(more.counts);
        self.ids.extend(more.ids);
        self.distances.extend(more.distances);
        Ok(())
    }
}
