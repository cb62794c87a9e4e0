//! Searching a set for a sample, for the survey and the report.

use std::cell::OnceCell;

use super::built::{Built, Comparison};
use super::loaded::Loaded;
use super::set::Subset;
use super::survey::{self, Searched, Survey};
use crate::search::params::Settings;
use crate::{Error, Result};

/// The searched rows in parts that can each be indexed. Rows take turns to join them, so each is a fair
/// sample. A lone part of all rows is indexed once, and others for each search.
pub(super) struct Finder<'a> {
    pub loaded: &'a Loaded<'a>,
    comparison: Comparison,
    whole: OnceCell<Built>,
}

impl<'a> Finder<'a> {
    pub fn new(loaded: &'a Loaded<'a>, comparison: Comparison) -> Self {
        let own = loaded.searched().built(loaded.request.probing);
        Self { loaded, comparison, whole: own.map_or_else(OnceCell::new, OnceCell::from) }
    }

    /// For exact searches within `radius`, which report no progress.
    fn settings(&self, radius: f32) -> Settings {
        let settings = self.loaded.settings.clone();
        let monitor = settings.monitor.silent().without_phases();
        Settings { radius, recall: 1.0, monitor, ..settings }
    }

    fn parts(&self, rows: Subset<'_>) -> usize {
        let weight = if rows.set.index.is_some() { 0 } else { self.loaded.weight_of(rows) };
        weight.div_ceil(self.loaded.capacity).max(1)
    }

    /// One of the `parts` of `rows`, for about this number of `queries` over all parts.
    fn part(
        &self,
        rows: Subset<'_>,
        (number, parts): (usize, usize),
        queries: usize,
    ) -> Result<Built> {
        let is_whole = parts == 1 && rows.len() == rows.set.order.len();
        if let Some(whole) = self.whole.get().filter(|_| is_whole) {
            return Ok(whole.clone());
        }
        if parts > 1 {
            crate::memory::release();
            self.loaded.settings.monitor.report(number, parts);
        }
        let (block, order) = rows.take((number..rows.len()).step_by(parts))?;
        let (queries, settings) = (Some(queries / parts), self.settings(0.0));
        let built = self.comparison.build((&block, &order), queries, None, &settings)?;
        Ok(if is_whole { self.whole.get_or_init(|| built).clone() } else { built })
    }

    /// For each of some own `turns`, the `k` nearest searched rows of its class within `radius`: their
    /// distances and turns, rising. Without another set, a row is among its own.
    #[cfg(feature = "io")]
    pub fn nearest(
        &self,
        turns: &[usize],
        k: usize,
        radius: f32,
    ) -> Result<Vec<Vec<(f32, usize)>>> {
        let (Loaded { data, .. }, all) = (self.loaded, self.loaded.searched().whole());
        let class = |turn: usize| data.classes.get(data.order[turn] as usize).copied();
        let (mut nearest, settings) = (Vec::with_capacity(turns.len()), self.settings(radius));
        for turns in turns.chunk_by(|&a, &b| class(a) == class(b)) {
            let span = class(turns[0]).map_or(0..all.len(), |class| all.turns_of_class(class));
            let expected = if span.len() < all.len() { turns.len() } else { survey::QUERIES };
            let (rows, done) = (Subset { order: &all.order[span.clone()], ..all }, nearest.len());
            let (queries, places) = data.whole().take(turns.iter().copied())?;
            let parts = if span.is_empty() { 0 } else { self.parts(rows) };
            nearest.resize(done + turns.len(), Vec::new());
            for number in 0..parts {
                let (part, mut lists) =
                    (self.part(rows, (number, parts), expected)?, nearest[done..].iter_mut());
                part.each((&queries, &places), Some(k), &settings, |_, near| {
                    if let Some(list) = lists.next() {
                        let turn = |id| span.start + all.set.turn(id) * parts + number;
                        list.extend(near.map(|hit| (hit.distance, turn(hit.id))));
                        list.sort_unstable_by_key(|&(distance, turn)| {
                            (crate::metric::sort_key(distance), turn)
                        });
                        list.truncate(k);
                    }
                    Ok::<_, Error>(())
                })?;
            }
        }
        Ok(nearest)
    }

    /// The number of rows that the job's rule drops at `radius`, where one join gives that.
    #[cfg(feature = "io")]
    pub fn dropped(&self, radius: f32) -> Result<Option<usize>> {
        let (comparison, settings) = (&self.comparison, &self.settings(radius));
        let scope = super::scope::Scope { comparison, settings, ..self.loaded.scope() };
        if scope.other.is_some() || self.parts(scope.own) > 1 {
            return Ok(None);
        } else if scope.has_classes() {
            return Ok(Some(super::verdicts::Rival::count(&scope.decide_within()?.0)));
        }
        let whole = self.part(scope.own, (0, 1), survey::QUERIES)?;
        Ok(Some(whole.rivals(self.loaded.request.rule, settings)?.iter().flatten().count()))
    }
}

impl Loaded<'_> {
    pub fn survey(&self) -> Result<Survey> {
        let (finder, data) = (Finder::new(self, self.comparison.clone()), &self.data);
        let hashed = || Error::invalid("a survey needs exact search, not a hashing method");
        let Comparison::Exact { metric, .. } = self.comparison else { return Err(hashed()) };
        self.settings.monitor.phase("surveying");
        let all = self.searched().whole();
        let parts = finder.parts(all);
        let part = |number| match finder.part(all, (number, parts), survey::QUERIES)? {
            Built::Exact(corpus) => Ok(corpus),
            Built::Hashed(..) => Err(hashed()),
        };
        let draw = |turns: &[usize]| {
            let (block, places) = data.whole().take(turns.iter().copied())?;
            Ok(places.iter().map(|&at| block.vector(at as usize).to_f32().into_owned()).collect())
        };
        let (rows, settings) = (self.searched().order.len(), finder.settings(0.0));
        let searched = Searched {
            rows,
            parts,
            part: &part,
            metric,
            engine: &settings.engine,
            monitor: &settings.monitor,
        };
        survey::take(searched, (data.order.len(), &draw), self.other.is_none())
    }
}
