//! Deciding on the rows that are compared with each other: in one piece, or else in parts.

use std::ops::Range;

use super::budget::A_TEXT_BYTE;
use super::built::{Built, Comparison};
use super::loaded::Loaded;
use super::parts::{Driver, Local, Shelf, Sizes, Worker, candidates, list_pairs};
use super::set::{Set, Subset};
use super::verdicts::Rival;
use crate::array::fitting;
use crate::hits::TotalRecall;
use crate::model::queries::BATCH;
use crate::search::pace::Pace;
use crate::search::params::{Estimate, Settings};
use crate::search::{across, route, self_join};
use crate::{Error, Hit, Hits, Result};

/// From this many rows on, MinHash repays a temporary file. The benchmark's sentences then take half the time.
const MANY_TEXTS: usize = 1 << 16;

/// The rival of each own turn, and the estimated recall unless it is exact or unknown.
pub(super) type Decided = (Vec<Rival>, Option<f64>);

/// All rows of a job, or those that agree in some columns, or those that an index has not seen.
#[derive(Clone, Copy)]
pub(super) struct Scope<'s> {
    pub loaded: &'s Loaded<'s>,
    pub own: Subset<'s>,
    pub other: Option<Subset<'s>>,
    pub comparison: &'s Comparison,
    pub settings: &'s Settings,
}

impl<'s> Scope<'s> {
    pub fn searched(&self) -> Subset<'s> {
        self.other.unwrap_or(self.own)
    }

    /// Of all rows that would have to be indexed or sketched in one piece.
    pub fn weight(&self) -> usize {
        let unindexed =
            self.other.into_iter().chain([self.own]).filter(|at| at.set.index.is_none());
        unindexed.map(|rows| self.loaded.weight_of(rows)).sum()
    }

    pub fn fits(&self) -> bool {
        self.weight() <= self.loaded.capacity
    }

    /// Whether it goes in parts even if it fits, since only the rows that share a band are then indexed.
    fn prefers_parts(&self) -> bool {
        let (Comparison::Hashed(hasher, _), rows) = (self.comparison, self.own.len()) else {
            return false;
        };
        let is_alone = self.other.is_none() && self.own.set.index.is_none();
        (self.loaded.has_bands() && is_alone && rows >= MANY_TEXTS)
            && crate::memory::check_room(rows * hasher.tables() * size_of::<u64>()).is_ok()
            && crate::spool::Spool::<u64>::blank(0).is_ok()
    }

    /// The searched rows in one hashing index, if they are one or can be hashed at once.
    fn hashed(&self) -> Result<Option<Built>> {
        let (rows, is_hashed) =
            (self.searched(), matches!(self.comparison, Comparison::Hashed(..)));
        if !is_hashed || (rows.set.index.is_none() && !self.fits()) {
            return Ok(None);
        }
        if rows.set.index.is_some() {
            return Ok(rows.set.built(self.loaded.request.probing));
        }
        self.settings.monitor.phase("hashing");
        let (block, order) = rows.take(0..rows.len())?;
        self.comparison.build((&block, &order), None, None, self.settings).map(Some)
    }

    pub fn decide(&self) -> Result<Decided> {
        if self.own.len() == 0 || self.searched().len() == 0 {
            return Ok((vec![Rival::NONE; self.own.len()], None));
        }
        let whole = if self.prefers_parts() { None } else { self.in_one_piece()? };
        let Some((found, estimate)) = whole else { return self.in_parts() };
        let rivals = self.rivals(found);
        let recall = estimate.recall(Rival::count(&rivals));
        Ok((rivals, recall))
    }

    /// The rivals that a search of the searched rows has `found`, with their own ids.
    pub fn rivals(&self, found: Vec<Option<Hit>>) -> Vec<Rival> {
        let searched = self.searched();
        let rival = |Hit { id, distance }| Rival { id: searched.id_of_found(id), distance };
        found.into_iter().map(|hit| hit.map_or(Rival::NONE, rival)).collect()
    }

    /// The own turns in batches that are searched for together.
    fn batches(&self) -> impl Iterator<Item = Range<usize>> {
        let (own, room, mut done) = (self.own, self.loaded.capacity / A_TEXT_BYTE / 8, 0);
        std::iter::from_fn(move || {
            let (first, left) = (done, own.order.get(done..).filter(|left| !left.is_empty())?);
            // A vector is copied twice, and a byte of text takes much more.
            let bytes = |&row: &u32| own.set.size(row) + own.set.shape().dim();
            done += fitting(left.iter().take(BATCH).map(bytes), room);
            Some(first..done)
        })
    }

    /// What a search finds for each own turn, unless that takes too much memory.
    fn in_one_piece(&self) -> Result<Option<(Vec<Option<Hit>>, Estimate)>> {
        let (Self { own, other, settings, .. }, rule) = (*self, self.loaded.request.rule);
        if let (&Comparison::Exact { metric, seed }, true) = (self.comparison, self.fits()) {
            let (own, other) = (own.held()?, other.map(Subset::held).transpose()?);
            settings.monitor.phase("joining");
            return match (own.ranked(metric, seed), &other) {
                (own, None) => self_join::rivals(&own, settings, rule),
                (own, Some(other)) => across::matches(&own, &other.ranked(metric, seed), settings),
            }
            .map(Some);
        }
        let Some(built) = self.hashed()? else { return Ok(None) };
        settings.monitor.phase("joining");
        if other.is_none() {
            return Ok(Some((built.rivals(rule, settings)?, Estimate::default())));
        }
        Ok(Some((self.nearest_in(&built, &mut TotalRecall::default())?, Estimate::default())))
    }

    /// For each own turn, the nearest row of `built` within the radius. It adds to any `recall` that it
    /// estimates, and needs no memory for the rows of `built`.
    pub fn nearest_in(&self, built: &Built, recall: &mut TotalRecall) -> Result<Vec<Option<Hit>>> {
        // With one hit a query there are no crowds to fear.
        let (mut found, mut pace) = (Vec::with_capacity(self.own.len()), Pace::new(BATCH, BATCH));
        for some in self.batches() {
            let (queries, places) = self.own.take(some.clone())?;
            while found.len() < some.end {
                let left = &places[found.len() - some.start..];
                let hits = built.search((&queries, left), Some(1), &mut pace, self.settings)?;
                let estimate = hits.estimated_recall();
                recall.add(estimate.is_none(), estimate, hits.ids.len());
                found.extend(hits.iter().map(|mut near| near.next()));
            }
            self.settings.monitor.report(some.end, self.own.len());
        }
        Ok(found)
    }

    /// Hands `work` a driver for all rows, whose jobs run here.
    fn with_driver<T>(&self, work: impl FnOnce(&mut Driver<'_>, Worker<'_>) -> T) -> Result<T> {
        let Self { loaded, own, other, comparison, settings } = *self;
        let (split, budget) = (other.map_or(0, |at| at.set.len), loaded.budget);
        let stores = other.into_iter().chain([own]).map(|at| at.set.store());
        let (shelf, rows) =
            (&Shelf::new(stores.collect::<Result<_>>()?, false), split + own.set.len);
        crate::index::check_row_count(rows)?;
        let both = other.map(|other| {
            let shifted = own.order.iter().map(|row| row + split as u32);
            Vec::from_iter(other.order.iter().copied().chain(shifted))
        });
        let (order, each) = (both.as_deref().unwrap_or(own.order), loaded.row_weight());
        let weight = |row: u32| match row.checked_sub(split as u32) {
            Some(position) => each + A_TEXT_BYTE * own.set.size(position),
            None => each + A_TEXT_BYTE * self.searched().set.size(row),
        };
        let has_sketches = matches!(*comparison, Comparison::Exact { metric, .. }
            if route::suits_leaves(metric.space(), rows, shelf.shape().dim(), &settings.engine));
        let visits =
            settings.engine.parts.map_or(budget.visits(rows), |parts| (rows / parts).max(8));
        let visits = if has_sketches { visits } else { 0 };
        let sizes = Sizes { weight: &weight, capacity: loaded.capacity, visits };

        let (rule, monitor) = (loaded.request.rule, &settings.monitor);
        let in_a_job =
            &Settings { recall: 1.0, monitor: monitor.without_progress(), ..settings.clone() };
        let worker = Worker { shelf, comparison, rule, settings: in_a_job };
        let local = Local::new(worker, order, budget.work(rows), monitor);
        let mut driver = Driver::new(
            (&local, sizes),
            (rows, order, split as u32),
            (settings, rule, loaded.request.seed),
        );
        if let Comparison::Hashed(hasher, _) = comparison {
            candidates(&mut driver, shelf, hasher)?;
        }
        Ok(work(&mut driver, worker))
    }

    fn in_parts(&self) -> Result<Decided> {
        // A driver passes over all rows of its sets, so a small share of them is first copied.
        let apart = |rows: Subset<'_>| (2 * rows.len() < rows.set.len).then(|| rows.copied());
        let own = apart(self.own).transpose()?;
        let other = self.other.and_then(apart).transpose()?;
        let scope = Scope {
            own: own.as_ref().map_or(self.own, |(set, _)| set.whole()),
            other: other.as_ref().map(|(set, _)| set.whole()).or(self.other),
            ..*self
        };
        // Against another set, a driver needs rising positions. Such a job has no order to keep rows by.
        debug_assert!(self.other.is_none() || scope.own.order.is_sorted());
        let (rivals, recall) = scope.with_driver(|driver, _| match self.comparison {
            Comparison::Exact { .. } => driver.run(),
            Comparison::Hashed(..) => driver.run_hashed(),
        })??;
        let copied: &Option<(Set<'_>, Vec<u32>)> = if self.other.is_some() { &other } else { &own };
        let rival = |&position: &u32| match rivals[position as usize] {
            rival if rival.is_none() => rival,
            Rival { id, distance } => {
                let position = copied.as_ref().map_or(id as u32, |(_, from)| from[id as usize]);
                Rival { id: self.searched().set.id_at(position), distance }
            }
        };
        Ok((scope.own.order.iter().map(rival).collect(), recall))
    }

    /// Hands `take` all pairs of the own rows, which must have their turns by position.
    pub fn pairs<E: From<Error>>(
        &self,
        take: &mut impl FnMut(&[u64], Hits) -> Result<(), E>,
    ) -> Result<Option<f64>, E> {
        let Self { own, settings, .. } = *self;
        let mut by_turns = |found: &[u64], mut hits: Hits| {
            hits.ids.iter_mut().for_each(|id| *id = own.id_of_found(*id));
            take(&Vec::from_iter(found.iter().map(|&id| own.id_of_found(id))), hits)
        };
        if let (&Comparison::Exact { metric, seed }, true) = (self.comparison, self.fits()) {
            settings.monitor.phase("joining");
            return self_join::pairs(&own.held()?.ranked(metric, seed), settings, None, by_turns);
        }
        if let Some(Built::Hashed(index, probing, _)) = self.hashed()? {
            settings.monitor.phase("joining");
            let join = index.join(settings.radius).probing(probing).device(settings.engine.clone());
            return join.monitor(&settings.monitor).stream(&mut by_turns).map(|()| None);
        }
        self.with_driver(|driver, worker| {
            let mut rows = match self.comparison {
                Comparison::Exact { .. } => own.order.to_vec(),
                Comparison::Hashed(..) => {
                    driver.changed().into_iter().map(|[_, row]| row).collect()
                }
            };
            rows.sort_unstable();
            list_pairs(worker, (own.order, &driver.blocks(&rows)), &settings.monitor, take)
        })?
        .map(|()| None)
    }
}
