//! A deduplication whose sources have been read: deciding in one piece, or else in parts.

use std::ops::Range;

use super::Dedup;
use super::budget::{A_TEXT_BYTE, Budget, exact_weight, hashed_weight};
use super::built::{Built, Comparison};
use super::parts::{Driver, Local, Shelf, Sizes, Worker, candidates, list_pairs};
use super::set::{Indexed, Set};
use super::store::Shape;
use super::verdicts::{Rival, Verdicts};
use crate::hashing::{HashBuilder, Items, Method, Probing, Sets};
use crate::model::queries::BATCH;
use crate::rounding::Rounding;
use crate::search::params::Settings;
use crate::search::ranked::Ranked;
use crate::search::{across, route, self_join};
use crate::{Error, Hit, Hits, Result};

/// Fewer rows than these are too few to warn of.
const FEW_ROWS: usize = 20;
/// From this many rows on, MinHash repays a temporary file. The benchmark's sentences then take half the time.
const MANY_TEXTS: usize = 1 << 16;
/// The distances that show whether rounding matters.
const SEEN: usize = 4096;
/// The tables that a hashing method is taken to have before it is fitted.
const USUAL_TABLES: usize = 32;
/// What MinHash is first fitted for in a job without a radius. A report then fits it anew.
const ANY_RADIUS: f32 = 0.5;

pub(crate) struct Loaded<'a> {
    pub(super) request: &'a Dedup<'a>,
    pub data: Set<'a>,
    pub other: Option<Set<'a>>,
    pub(super) comparison: Comparison,
    pub(super) settings: Settings,
    budget: Budget,
    rounding: Rounding,
}

impl<'a> Loaded<'a> {
    pub(super) fn new(
        request: &'a Dedup<'a>,
        (data, other): (Set<'a>, Option<Set<'a>>),
        (comparison, settings): (Comparison, Settings),
        budget: Budget,
        rounding: Rounding,
    ) -> Result<Self> {
        let budget = budget.for_dimensions(data.shape().dim());
        let mut this = Self { request, data, other, comparison, settings, budget, rounding };
        if let Some(Indexed::Hashed(index)) = this.searched().index {
            this.comparison = Comparison::Hashed(index.hasher().clone(), request.probing);
        } else if let Some(method) =
            request.method_for(request.radius.unwrap_or(ANY_RADIUS), &this.settings)
        {
            this.comparison = this.fitted(method)?;
        }
        let (rows, weight) = (this.rows(), this.weight());
        // A text is never cut, and a job may hold one as a row and another as a query.
        let longest =
            this.unindexed().flat_map(|set| &set.sizes).max().map_or(0, |&size| size as usize);
        budget.check(rows, 2 * A_TEXT_BYTE * longest)?;
        let pairs = budget.pairs(rows, rows / weight.div_ceil(this.capacity()).max(1), weight);
        this.settings.engine = this.settings.engine.clone().holding(pairs);
        if !this.fits() {
            let mut sets = [&mut this.data].into_iter().chain(&mut this.other);
            sets.try_for_each(|set| set.store.iter_mut().try_for_each(|store| store.spill()))?;
        }
        Ok(this)
    }

    pub(super) fn searched(&self) -> &Set<'a> {
        self.other.as_ref().unwrap_or(&self.data)
    }

    /// The sets that are no index, the other one first.
    fn unindexed(&self) -> impl Iterator<Item = &Set<'a>> {
        self.other.iter().chain([&self.data]).filter(|set| set.index.is_none())
    }

    fn rows(&self) -> usize {
        self.unindexed().map(|set| set.len).sum()
    }

    /// Of a row, less any text.
    fn row_weight(&self) -> usize {
        let shape = self.data.shape().with(self.searched().shape());
        match &self.comparison {
            Comparison::Hashed(hasher, _) => hashed_weight(shape.dim(), hasher.tables()),
            _ if self.request.method.is_some() => hashed_weight(shape.dim(), USUAL_TABLES),
            Comparison::Exact { .. } => exact_weight(shape.dim(), shape.width()),
        }
    }

    pub(super) fn weight_of(&self, set: &Set<'_>) -> usize {
        let bytes: usize = set.sizes.iter().map(|&size| size as usize).sum();
        set.len * self.row_weight() + A_TEXT_BYTE * bytes
    }

    /// Of all rows that would have to be indexed or sketched in one piece.
    fn weight(&self) -> usize {
        self.unindexed().map(|set| self.weight_of(set)).sum()
    }

    pub(super) fn capacity(&self) -> usize {
        let forced = self.settings.engine.parts.map(|parts| self.weight().div_ceil(parts).max(1));
        forced.unwrap_or_else(|| self.budget.capacity(self.rows(), self.row_weight()))
    }

    fn fits(&self) -> bool {
        self.weight() <= self.capacity()
    }

    /// Whether the method is plain MinHash, which needs no rows to be fitted, and can go in parts.
    fn has_bands(&self) -> bool {
        let Dedup { method, probing, .. } = self.request;
        method.as_ref().is_some_and(|at| at.method() == Method::MinHash)
            && *probing == Probing::new()
    }

    /// Whether it goes in parts even if it fits, since only the rows that share a band are then indexed.
    fn prefers_parts(&self) -> bool {
        let (Comparison::Hashed(hasher, _), rows) = (&self.comparison, self.data.order.len())
        else {
            return false;
        };
        let is_alone = self.other.is_none() && self.data.index.is_none();
        (self.has_bands() && is_alone && rows >= MANY_TEXTS)
            && crate::memory::check_room(rows * hasher.tables() * size_of::<u64>()).is_ok()
            && crate::spool::Spool::<u64>::blank(0).is_ok()
    }

    /// Fits `method` to the searched rows.
    pub(super) fn fitted(&self, method: HashBuilder) -> Result<Comparison> {
        let (set, probing) = (self.searched(), self.request.probing);
        let hasher = if self.has_bands() {
            method.fit(&Sets::from_iter(set.order.iter().map(|_| [])))?
        } else {
            // The capacity is at least half of the work.
            self.budget.check(self.rows(), if self.fits() { 0 } else { 2 * self.weight() })?;
            let (block, order) = set.take(0..set.order.len())?;
            method.fit(if set.shape() == Shape::Texts && order.is_empty() {
                Items::texts(&[""; 0])
            } else {
                block.items(&order)?
            })?
        };
        Ok(Comparison::Hashed(hasher, probing))
    }

    /// The vectors of `set` in turn, if they are searched exactly and can be at once.
    fn ranked<'s>(&self, set: &'s Set<'_>) -> Option<Ranked<'s>> {
        let Comparison::Exact { metric, seed } = self.comparison else { return None };
        set.ranked(metric, seed).filter(|_| self.fits())
    }

    /// The searched rows in one index, if they are one or can be hashed at once.
    fn built(&self) -> Result<Option<Built>> {
        let (set, is_hashed) = (self.searched(), matches!(self.comparison, Comparison::Hashed(..)));
        if set.index.is_some() || !is_hashed || !self.fits() {
            return Ok(set.built(self.request.probing));
        }
        self.settings.monitor.phase("hashing");
        let (block, order) = set.take(0..set.order.len())?;
        self.comparison.build((&block, &order), None, None, &self.settings).map(Some)
    }

    pub fn run(&self) -> Result<Verdicts> {
        let (radius, data) = (self.request.radius()?, &self.data);
        let (rivals, estimated_recall) =
            match data.order.is_empty() || self.searched().order.is_empty() {
                true => (vec![Rival::NONE; data.len], None),
                false if self.prefers_parts() => self.in_parts()?,
                false => self.in_one_piece()?.map_or_else(|| self.in_parts(), Ok)?,
            };
        data.check().and(self.searched().check())?;
        let dropped = || rivals.iter().filter(|rival| !rival.is_none());
        let distances = dropped().map(|rival| rival.distance).filter(|&distance| distance > 0.0);
        self.rounding.see(&Vec::from_iter(distances.take(SEEN)));
        self.rounding.warn(Some(radius));
        warn_of_most(dropped().count(), data.len);
        Ok(Verdicts {
            ids: data.ids().map(<[_]>::to_vec),
            rivals,
            estimated_recall,
            #[cfg(feature = "io")]
            origin: data.files.as_ref().map(|files| {
                // The kept rows must not replace the other set either.
                let others = self.other.iter().flat_map(|other| &other.files);
                let mut origin = files.origin.clone();
                origin.paths.extend(others.flat_map(|other| other.origin.paths.clone()));
                origin
            }),
        })
    }

    /// The own turns in batches that are searched for together; none without another set.
    fn batches(&self) -> impl Iterator<Item = Range<usize>> {
        let (Set { order, sizes, .. }, room) = (&self.data, self.capacity() / A_TEXT_BYTE / 8);
        let mut done = if self.other.is_some() { 0 } else { order.len() };
        std::iter::from_fn(move || {
            let (first, mut bytes) = (done, 0);
            while done < order.len().min(first + BATCH) && bytes <= room {
                bytes += sizes.get(order[done] as usize).map_or(0, |&size| size as usize);
                done += 1;
            }
            (done > first).then_some(first..done)
        })
    }

    /// The rival of each position and the estimated recall, unless that takes too much memory.
    fn in_one_piece(&self) -> Result<Option<(Vec<Rival>, Option<f64>)>> {
        let (Self { data, settings, .. }, searched, rule) =
            (self, self.searched(), self.request.rule);
        let mut rivals = Vec::new();
        let mut note = |turn: usize, Hit { id, distance }| {
            rivals.resize(data.len, Rival::NONE);
            rivals[data.order[turn] as usize] =
                Rival { id: searched.id(searched.turn(id)), distance };
        };
        let (found, estimate) =
            if let Some((own, others)) = self.ranked(data).zip(self.ranked(searched)) {
                settings.monitor.phase("joining");
                match self.other {
                    None => self_join::rivals(&own, settings, rule)?,
                    Some(_) => across::matches(&own, &others, settings)?,
                }
            } else if let Some(built) = self.built()? {
                settings.monitor.phase("joining");
                for some in self.batches() {
                    let (queries, places) = data.take(some.clone())?;
                    let mut turns = some.clone();
                    built.each((&queries, &places), Some(1), settings, |_, mut near| {
                        turns
                            .next()
                            .zip(near.next())
                            .into_iter()
                            .for_each(|(turn, hit)| note(turn, hit));
                        Ok::<_, Error>(())
                    })?;
                    settings.monitor.report(some.end, data.order.len());
                }
                (
                    if self.other.is_none() { built.rivals(rule, settings)? } else { Vec::new() },
                    Default::default(),
                )
            } else {
                return Ok(None);
            };
        let found = found.into_iter().enumerate().filter_map(|(turn, hit)| Some((turn, hit?)));
        let dropped = found.map(|(turn, hit)| note(turn, hit)).count();
        rivals.resize(data.len, Rival::NONE);
        Ok(Some((rivals, estimate.recall(dropped))))
    }

    /// Hands `work` a driver for all rows, whose jobs run here.
    fn with_driver<T>(&self, work: impl FnOnce(&mut Driver<'_>, Worker<'_>) -> T) -> Result<T> {
        let (Self { data, settings, comparison, budget, .. }, split) =
            (self, self.other.as_ref().map_or(0, |at| at.len));
        let stores = self.other.iter().chain([data]).map(Set::store).collect::<Result<_>>()?;
        let (shelf, rows) = (&Shelf::new(stores, false), split + data.len);
        crate::index::check_row_count(rows)?;
        let both = self.other.as_ref().map(|other| {
            Vec::from_iter(
                other.order.iter().copied().chain(data.order.iter().map(|row| row + split as u32)),
            )
        });
        let order = both.as_deref().unwrap_or(&data.order);

        let (sizes, each) = ([&self.searched().sizes[..], &data.sizes], self.row_weight());
        let weight = |row: u32| {
            let size = (row as usize)
                .checked_sub(split)
                .map_or(sizes[0].get(row as usize), |own| sizes[1].get(own));
            each + A_TEXT_BYTE * size.map_or(0, |&size| size as usize)
        };
        let has_sketches = matches!(*comparison, Comparison::Exact { metric, .. }
            if route::suits_leaves(metric.space(), rows, shelf.shape().dim(), &settings.engine));
        let visits =
            settings.engine.parts.map_or(budget.visits(rows), |parts| (rows / parts).max(8));
        let visits = if has_sketches { visits } else { 0 };
        let sizes = Sizes { weight: &weight, capacity: self.capacity(), visits };

        let (rule, monitor) = (self.request.rule, &settings.monitor);
        let within =
            &Settings { recall: 1.0, monitor: monitor.without_progress(), ..settings.clone() };
        let worker = Worker { shelf, comparison, rule, settings: within };
        let local = Local::new(worker, order, budget.work(rows), monitor);
        let mut driver = Driver::new(
            (&local, sizes),
            (rows, order, split as u32),
            (settings, rule, self.request.seed),
        );
        if let Comparison::Hashed(hasher, _) = comparison {
            candidates(&mut driver, shelf, hasher)?;
        }
        Ok(work(&mut driver, worker))
    }

    fn in_parts(&self) -> Result<(Vec<Rival>, Option<f64>)> {
        self.with_driver(|driver, _| match self.comparison {
            Comparison::Exact { .. } => driver.run(),
            Comparison::Hashed(..) => driver.run_hashed(),
        })?
    }

    pub fn pairs<E: From<Error>>(
        &self,
        mut take: impl FnMut(&[u64], Hits) -> Result<(), E>,
    ) -> Result<Option<f64>, E> {
        let (Self { data, settings, .. }, radius) = (self, self.request.radius()?);
        let mut by_turns = |found: &[u64], mut hits: Hits| {
            hits.ids.iter_mut().for_each(|id| *id = data.id(data.turn(*id)));
            take(&Vec::from_iter(found.iter().map(|&id| data.id(data.turn(id)))), hits)
        };
        let recall = if let Some(rows) = self.ranked(data) {
            settings.monitor.phase("joining");
            self_join::pairs(&rows, settings, None, by_turns)?
        } else if let Some(Built::Hashed(index, probing, _)) = self.built()? {
            settings.monitor.phase("joining");
            let join = index.join(radius).probing(probing).device(settings.engine.clone());
            join.monitor(&settings.monitor).stream(&mut by_turns).map(|()| None)?
        } else {
            self.with_driver(|driver, worker| {
                let mut rows = match self.comparison {
                    Comparison::Exact { .. } => data.order.clone(),
                    Comparison::Hashed(..) => {
                        driver.changed().into_iter().map(|[_, row]| row).collect()
                    }
                };
                rows.sort_unstable();
                list_pairs(worker, (&data.order, &driver.blocks(&rows)), &settings.monitor, take)
            })?
            .map(|()| None)?
        };
        Ok(data.check().map(|()| recall)?)
    }
}

/// Such a run has more often measured the wrong thing than found so many duplicates.
pub(super) fn warn_of_most(dropped: usize, rows: usize) {
    if rows >= FEW_ROWS && 2 * dropped > rows {
        log::warn!(
            "this drops most rows, {dropped} of {rows}; check the radius, the metric and the column, \
             or look at a report"
        );
    }
}
