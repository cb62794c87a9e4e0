//! Comparing only the rows that agree in some columns. Those form a *class*, which goes by a hash of
//! their cells. The rows of a class have their turns one after the other.

use rayon::prelude::*;

use super::built::Comparison;
use super::products;
use super::scope::{Decided, Scope};
use super::set::Subset;
use super::verdicts::Rival;
use crate::Result;
use crate::hits::TotalRecall;
use crate::search::params::Settings;

/// The classes that are handed to the threads at a time, which bounds their list. Reasoned.
const CLASSES: usize = 1 << 12;
/// A class up to this size has a thread to itself. Reasoned: fitting its axes, which one thread does,
/// takes most of its time.
const ON_ONE_THREAD: usize = 1 << 14;
/// Vectors of bytes take four times their room as points.
const WIDENING: usize = size_of::<f32>();

/// The class of a row whose other cells gave `before`, with its `cell` in the column of this `number`.
///
/// Writers differ in how they give booleans, and make floats of whole numbers beside a null.
pub(super) fn class(before: u64, number: usize, cell: &[u8]) -> u64 {
    let digits = cell.strip_prefix(b"-").unwrap_or(cell);
    let cell = match digits.iter().position(|byte| !byte.is_ascii_digit()) {
        _ if digits == b"0" || digits == b"0.0" => b"0",
        Some(end @ 1..) if digits[end..] == *b".0" => &cell[..cell.len() - 2],
        _ if cell == b"NaN" => b"",
        _ if cell.eq_ignore_ascii_case(b"true") => b"1",
        _ if cell.eq_ignore_ascii_case(b"false") => b"0",
        _ => cell,
    };
    before.wrapping_add(twox_hash::XxHash3_64::oneshot_with_seed(number as u64, cell))
}

impl Subset<'_> {
    pub(super) fn turns_of_class(self, class: u64) -> std::ops::Range<usize> {
        let of = |&row: &u32| self.set.classes[row as usize];
        self.order.partition_point(|row| of(row) < class)
            ..self.order.partition_point(|row| of(row) <= class)
    }
}

impl<'s> Scope<'s> {
    pub fn has_classes(&self) -> bool {
        !self.loaded.request.within.is_empty()
    }

    /// A scope for each class of the own rows, in turn, which reports to other `settings`.
    pub fn classes(self, settings: &'s Settings) -> impl Iterator<Item = Self> {
        let class = move |&row: &u32| self.own.set.classes[row as usize];
        self.own.order.chunk_by(move |a, b| class(a) == class(b)).map(move |order| Self {
            own: Subset { order, ..self.own },
            other: self.other.map(|all| Subset {
                order: &all.order[all.turns_of_class(class(&order[0]))],
                ..all
            }),
            settings,
            ..self
        })
    }

    /// Its settings, for work whose progress is that of the classes.
    pub fn for_a_class(&self) -> Settings {
        Settings { monitor: self.settings.monitor.without_phases(), ..self.settings.clone() }
    }

    /// The pairs that there are.
    pub fn all_pairs(&self) -> usize {
        let own = self.own.len();
        own.saturating_mul(self.other.map_or(own / 2, Subset::len))
    }

    /// [`decide`](Self::decide), for each class on its own if there are any.
    pub fn decide_within(&self) -> Result<Decided> {
        if !self.has_classes() {
            return self.decide();
        }
        let (Settings { engine, monitor, .. }, each) = (self.settings, self.for_a_class());
        let on_cpu = Settings { engine: engine.clone().frugal(usize::MAX, false), ..each.clone() };
        let room = self.loaded.capacity / engine.thread_count() / WIDENING;
        let is_small = |scope: &Scope<'_>| {
            let is_few = scope.own.len().max(scope.searched().len()) <= ON_ONE_THREAD;
            scope.all_pairs() == 0
                || scope.weight() <= room
                    && (is_few && !engine.is_for_gpu() || scope.suits_products())
        };
        monitor.phase("joining");
        let (mut rivals, mut recall) = (Vec::with_capacity(self.own.len()), TotalRecall::default());
        let (mut classes, mut shared) = (self.classes(&each).peekable(), [0, 0]);
        while classes.peek().is_some() {
            let some = Vec::from_iter(classes.by_ref().take(CLASSES));
            for scope in some.iter().filter(|scope| scope.searched().len() > 0) {
                shared = [shared[0] + scope.own.len(), shared[1] + scope.searched().len()];
            }
            let small: Vec<_> = engine.on_host(monitor, |host| {
                let decide = |scope: &Scope<'_>| match *scope.comparison {
                    _ if scope.all_pairs() == 0 => Ok((vec![Rival::NONE; scope.own.len()], None)),
                    Comparison::Exact { metric, .. } if scope.suits_products() => {
                        products::decide(scope, metric, host)
                            .map(|found| (scope.rivals(found), None))
                    }
                    _ => Scope { settings: &on_cpu, ..*scope }.decide(),
                };
                let of_small = |scope| is_small(scope).then(|| decide(scope)).transpose();
                some.par_iter().with_max_len(1).map(of_small).collect()
            })?;
            for (scope, decided) in some.iter().zip(small) {
                let (own, estimate) = decided.map_or_else(|| scope.decide(), Ok)?;
                recall.add(estimate.is_none(), estimate, Rival::count(&own));
                rivals.extend(own);
                monitor.report(rivals.len(), self.own.len());
            }
        }
        // One set may well cover a few classes of the other, but then most of its own rows are in those.
        if 2 * shared[0] < self.own.len() && 2 * shared[1] < self.searched().len() {
            log::warn!(
                target: crate::rounding::ANSWER,
                "only {} of {} rows agree with any of {} in the columns of `within`; check that both \
                 write them alike",
                shared[0],
                self.own.len(),
                self.searched().set.name()
            );
        }
        Ok((rivals, recall.get().estimate()))
    }
}
