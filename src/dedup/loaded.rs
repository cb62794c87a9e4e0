//! A deduplication whose sources have been read.

use super::Dedup;
use super::budget::{A_TEXT_BYTE, Budget, exact_weight, hashed_weight};
use super::built::Comparison;
use super::scope::Scope;
use super::seen::{Outcome, Volume};
use super::set::{Indexed, Set, Subset};
use super::store::Shape;
use super::verdicts::{Rival, Verdicts};
use crate::array::fitting;
use crate::hashing::{HashBuilder, Items, Method, Probing, Sets};
use crate::hits::TotalRecall;
use crate::rounding::Rounding;
use crate::search::params::Settings;
use crate::{Error, Hits, Result};

/// Fewer rows than these are too few to warn of.
const FEW_ROWS: usize = 20;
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
    pub(super) budget: Budget,
    /// The greatest weight of rows that are indexed together.
    pub(super) capacity: usize,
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
        let mut this =
            Self { request, data, other, comparison, settings, budget, capacity: 0, rounding };
        if let Some(Indexed::Hashed(index)) = this.searched().index {
            this.comparison = Comparison::Hashed(index.hasher().clone(), request.probing);
        } else if let Some(method) =
            request.method_for(request.radius.unwrap_or(ANY_RADIUS), &this.settings)
        {
            this.comparison = this.fitted(method)?;
        }
        if let (Some(seen), Comparison::Hashed(wanted, _)) =
            (&request.open_seen, &mut this.comparison)
            && let Some(Volume::Hashed(index, _)) = seen.volumes.first()
        {
            let aim = (this.settings.radius, request.recall);
            *wanted = index.hasher().in_place_of(&seen.name(), wanted, aim)?;
        }
        // Only now is it known how many tables a row is in.
        this.capacity = this.room();
        let (rows, weight) = (this.rows(), this.weight());
        // A text is never cut, and a job may hold one as a row and another as a query.
        let longest =
            this.unindexed().flat_map(|set| &set.sizes).max().map_or(0, |&size| size as usize);
        budget.check(rows, 2 * A_TEXT_BYTE * longest)?;
        let pairs = budget.pairs(rows, rows / weight.div_ceil(this.capacity).max(1), weight);
        this.settings.engine = this.settings.engine.clone().holding(pairs);
        if !this.scope().fits() {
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
    pub(super) fn row_weight(&self) -> usize {
        let shape = self.data.shape().with(self.searched().shape());
        match &self.comparison {
            Comparison::Hashed(hasher, _) => hashed_weight(shape.dim(), hasher.tables()),
            _ if self.request.method.is_some() => hashed_weight(shape.dim(), USUAL_TABLES),
            Comparison::Exact { .. } => exact_weight(shape.dim(), shape.width()),
        }
    }

    pub(super) fn weight_of(&self, rows: Subset<'_>) -> usize {
        let has_sizes = !rows.set.sizes.is_empty();
        let bytes =
            if has_sizes { rows.order.iter().map(|&row| rows.set.size(row)).sum() } else { 0 };
        rows.len() * self.row_weight() + A_TEXT_BYTE * bytes
    }

    /// `rows` in stretches that each weigh at most `room`, or are one row.
    pub(super) fn blocks<'s>(
        &self,
        mut rows: Subset<'s>,
        room: usize,
    ) -> impl Iterator<Item = Subset<'s>> + use<'s> {
        let each = self.row_weight();
        std::iter::from_fn(move || {
            let weights = rows.order.iter().map(|&row| each + A_TEXT_BYTE * rows.set.size(row));
            let count = fitting(weights, room);
            Some(Subset { order: rows.order.split_off(..count)?, ..rows })
        })
    }

    /// All rows.
    pub(super) fn scope(&self) -> Scope<'_> {
        let (own, other) = (self.data.whole(), self.other.as_ref().map(Set::whole));
        Scope { loaded: self, own, other, comparison: &self.comparison, settings: &self.settings }
    }

    fn weight(&self) -> usize {
        self.scope().weight()
    }

    fn room(&self) -> usize {
        let forced = self.settings.engine.parts.map(|parts| self.weight().div_ceil(parts).max(1));
        forced.unwrap_or_else(|| self.budget.capacity(self.rows(), self.row_weight()))
    }

    /// Whether the method is plain MinHash, which needs no rows to be fitted, and can go in parts.
    pub(super) fn has_bands(&self) -> bool {
        let Dedup { method, probing, .. } = self.request;
        method.as_ref().is_some_and(|at| at.method() == Method::MinHash)
            && *probing == Probing::new()
    }

    /// Fits `method` to the searched rows.
    pub(super) fn fitted(&self, method: HashBuilder) -> Result<Comparison> {
        let (set, probing) = (self.searched(), self.request.probing);
        let hasher = if self.has_bands() {
            method.fit(&Sets::from_iter(set.order.iter().map(|_| [])))?
        } else {
            // The capacity is at least half of the work.
            let weight = self.weight();
            self.budget.check(self.rows(), if weight <= self.room() { 0 } else { 2 * weight })?;
            let (block, order) = set.whole().take(0..set.order.len())?;
            method.fit(if set.shape() == Shape::Texts && order.is_empty() {
                Items::texts(&[""; 0])
            } else {
                block.items(&order)?
            })?
        };
        Ok(Comparison::Hashed(hasher, probing))
    }

    /// The files that were read, and those that no copy of their rows may replace.
    #[cfg(feature = "io")]
    fn origin(&self) -> Option<crate::io::kept::Origin> {
        let mut origin = self.data.files.as_ref()?.origin.clone();
        let others = self.other.iter().flat_map(|other| &other.files);
        origin.paths.extend(others.flat_map(|other| other.origin.paths.clone()));
        origin.paths.extend(self.request.seen.clone());
        Some(origin)
    }

    pub fn run(&self) -> Result<Verdicts> {
        self.run_with(|_| Ok::<_, Error>(()))
    }

    /// Calls `write` before any seen index gets the kept rows. So none of them is in that index and in no
    /// output.
    pub fn run_with<E: From<Error>>(
        &self,
        write: impl FnOnce(&Verdicts) -> Result<(), E>,
    ) -> Result<Verdicts, E> {
        let (radius, data, mut identity) = (self.request.radius()?, &self.data, None);
        let (rivals, estimated_recall, added) = if let Some(seen) = &self.request.open_seen {
            let (Outcome { rivals, estimated_recall, added }, new) = seen.run(self)?;
            identity = new;
            (rivals, estimated_recall, Some(added))
        } else {
            let (by_turn, estimated_recall) = self.scope().decide_within()?;
            let mut rivals = vec![Rival::NONE; data.len];
            data.order.iter().zip(by_turn).for_each(|(&row, rival)| rivals[row as usize] = rival);
            (rivals, estimated_recall, None)
        };
        data.check().and(self.searched().check())?;
        let distances =
            rivals.iter().map(|rival| rival.distance).filter(|&distance| distance > 0.0);
        self.rounding.see(&Vec::from_iter(distances.take(SEEN)));
        self.rounding.warn(Some(radius));
        warn_of_most(Rival::count(&rivals), data.len);
        let verdicts = Verdicts {
            ids: data.ids().map(<[_]>::to_vec),
            rivals,
            estimated_recall,
            #[cfg(feature = "io")]
            origin: (self.origin())
                .map(|origin| crate::io::kept::Origin { may_repeat: added.is_some(), ..origin }),
            added,
        };
        write(&verdicts)?;
        if let Some((seen, identity)) = self.request.open_seen.as_ref().zip(identity) {
            seen.commit(self, &identity, &verdicts)?;
        }
        Ok(verdicts)
    }

    pub fn pairs<E: From<Error>>(
        &self,
        mut take: impl FnMut(&[u64], Hits) -> Result<(), E>,
    ) -> Result<Option<f64>, E> {
        self.request.radius()?;
        let (whole, mut recall) = (self.scope(), TotalRecall::default());
        let each = whole.for_a_class();
        let mut scopes = match whole.has_classes() {
            true => Vec::from_iter(whole.classes(&each).filter(|class| class.own.len() > 1)),
            false => vec![whole],
        };
        scopes.sort_by_key(|scope| scope.own.order.first());
        for scope in scopes {
            let mut found = 0;
            let estimate = scope.pairs(&mut |ids: &[u64], hits: Hits| {
                found += hits.ids.len();
                take(ids, hits)
            })?;
            recall.add(estimate.is_none(), estimate, found);
        }
        Ok(self.data.check().map(|()| recall.get().estimate())?)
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
