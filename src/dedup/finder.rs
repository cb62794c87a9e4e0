//! Searching a set for a sample, for the survey and the report.

use std::cell::OnceCell;

use super::built::{Built, Comparison};
use super::loaded::Loaded;
use super::survey::{self, Searched, Survey};
use crate::search::params::Settings;
use crate::{Error, Result};

/// The searched set in parts that can each be indexed. Rows take turns to join them, so each is a fair
/// sample. A lone part is indexed once, and others for each search.
pub(super) struct Finder<'a> {
    pub loaded: &'a Loaded<'a>,
    comparison: Comparison,
    parts: usize,
    whole: OnceCell<Built>,
}

impl<'a> Finder<'a> {
    pub fn new(loaded: &'a Loaded<'a>, comparison: Comparison) -> Self {
        let (set, own) = (loaded.searched(), loaded.searched().built(loaded.request.probing));
        let parts = if own.is_some() {
            1
        } else {
            loaded.weight_of(set).div_ceil(loaded.capacity()).max(1)
        };
        Self { loaded, comparison, parts, whole: own.map_or_else(OnceCell::new, OnceCell::from) }
    }

    /// For exact searches within `radius`, which report no progress.
    fn settings(&self, radius: f32) -> Settings {
        let settings = self.loaded.settings.clone();
        Settings { radius, recall: 1.0, monitor: settings.monitor.silent(), ..settings }
    }

    fn part(&self, number: usize) -> Result<Built> {
        if let Some(whole) = self.whole.get() {
            return Ok(whole.clone());
        }
        crate::memory::release();
        let (set, queries) = (self.loaded.searched(), Some(survey::QUERIES / self.parts));
        self.loaded.settings.monitor.report(number, self.parts);
        let (block, order) = set.take((number..set.order.len()).step_by(self.parts))?;
        let built = self.comparison.build((&block, &order), queries, None, &self.settings(0.0))?;
        Ok(if self.parts == 1 { self.whole.get_or_init(|| built).clone() } else { built })
    }

    /// For each of some own `turns`, the `k` nearest searched rows within `radius`: their distances and
    /// turns, rising. Without another set, a row is among its own.
    #[cfg(feature = "io")]
    pub fn nearest(
        &self,
        turns: &[usize],
        k: usize,
        radius: f32,
    ) -> Result<Vec<Vec<(f32, usize)>>> {
        let (searched, settings) = (self.loaded.searched(), self.settings(radius));
        let mut nearest = vec![Vec::new(); turns.len()];
        let (queries, places) = self.loaded.data.take(turns.iter().copied())?;
        for number in 0..self.parts {
            let mut lists = nearest.iter_mut();
            self.part(number)?.each((&queries, &places), Some(k), &settings, |_, near| {
                if let Some(list) = lists.next() {
                    let turn = |id| searched.turn(id) * self.parts + number;
                    list.extend(near.map(|hit| (hit.distance, turn(hit.id))));
                    list.sort_unstable_by_key(|&(distance, turn)| {
                        (crate::metric::sort_key(distance), turn)
                    });
                    list.truncate(k);
                }
                Ok::<_, Error>(())
            })?;
        }
        Ok(nearest)
    }

    /// The number of rows that the job's rule drops at `radius`, where one join gives that.
    #[cfg(feature = "io")]
    pub fn dropped(&self, radius: f32) -> Result<Option<usize>> {
        if self.loaded.other.is_some() || self.parts > 1 {
            return Ok(None);
        }
        let rivals = self.part(0)?.rivals(self.loaded.request.rule, &self.settings(radius))?;
        Ok(Some(rivals.iter().flatten().count()))
    }
}

impl Loaded<'_> {
    pub fn survey(&self) -> Result<Survey> {
        let (finder, data) = (Finder::new(self, self.comparison.clone()), &self.data);
        let hashed = || Error::invalid("a survey needs exact search, not a hashing method");
        let Comparison::Exact { metric, .. } = self.comparison else { return Err(hashed()) };
        self.settings.monitor.phase("surveying");
        let part = |number| {
            if let Built::Exact(corpus) = finder.part(number)? { Ok(corpus) } else { Err(hashed()) }
        };
        let draw = |turns: &[usize]| {
            let (block, places) = data.take(turns.iter().copied())?;
            Ok(places.iter().map(|&at| block.vector(at as usize).to_f32().into_owned()).collect())
        };
        let (rows, settings) = (self.searched().order.len(), finder.settings(0.0));
        let searched = Searched {
            rows,
            parts: finder.parts,
            part: &part,
            metric,
            engine: &settings.engine,
            monitor: &settings.monitor,
        };
        survey::take(searched, (data.order.len(), &draw), self.other.is_none())
    }
}
