//! The rows of a join with their sketches, and the pairs within any leaves of them.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::candidates::Candidates;
use crate::encode::Encoder;
use crate::encode::tree::DEPTH;
use crate::engine::Backend;
use crate::model::Model;
use crate::model::leaf::Leaf;
use crate::model::queries::Check;
use crate::model::sketch::{BLOCK, LEVEL};
use crate::model::table::Table;
use crate::monitor::lock;
use crate::search::collect::Found;
use crate::search::pace::room;
use crate::search::plan::choose;
use crate::search::plan::profile::Profile;
use crate::search::ranked::{Ranked, measure};
use crate::stages::{Meeting, Pair, Sink, Stages};
use crate::storage::Values;
use crate::{Error, Result, array, cpu};

/// The rows of a self-join, or the two sets of a join across. The `others` rank first.
#[derive(Clone, Copy)]
pub(crate) struct Sides<'a> {
    pub own: &'a Ranked<'a>,
    pub others: Option<&'a Ranked<'a>>,
}

impl<'a> Sides<'a> {
    /// The rank of the first own row.
    pub fn split(self) -> usize {
        self.others.map_or(0, Ranked::len)
    }

    pub fn len(self) -> usize {
        self.split() + self.own.len()
    }

    /// The rows that an index would hold.
    pub fn searched(self) -> &'a Ranked<'a> {
        self.others.unwrap_or(self.own)
    }

    /// About the pairs that there are.
    pub fn pairs(self) -> f64 {
        let own = self.own.len() as f64;
        own * self.others.map_or(own / 2.0, |others| others.len() as f64)
    }

    #[inline]
    pub fn row(self, rank: usize) -> Values<'a> {
        match rank.checked_sub(self.split()) {
            Some(own) => self.own.row(own),
            None => self.searched().row(rank),
        }
    }

    /// Whether two ranks, the lower first, are a pair of this join.
    pub(super) fn has_pair(self, a: u32, b: u32) -> bool {
        a < b && (self.others.is_none() || (a as usize..b as usize).contains(&(self.split() - 1)))
    }

    pub(super) fn ranks(self) -> Vec<u32> {
        (0..self.len() as u32).collect()
    }

    /// A leaf with the pairs of this join among the rising `ranks`. Its visitors are all peers.
    pub(super) fn leaf(self, ranks: Vec<u32>) -> Leaf {
        Leaf::of(ranks, self.others.map(|others| others.len() as u32))
    }
}

/// Sketches that are also queries for a `radius`.
#[derive(Clone, Copy)]
pub(crate) struct Scanner<'a> {
    pub model: &'a Model,
    pub radius: f32,
    pub table: &'a Table,
    pub backend: Backend<'a>,
}

impl<'a> Scanner<'a> {
    fn meeting<'m>(self, leaves: &'m [Leaf], sink: Sink<'m>) -> Meeting<'m>
    where
        'a: 'm,
    {
        let (weights, Backend { cpu, monitor, .. }) = (&self.model.sketcher.weights, self.backend);
        Meeting { table: self.table, weights, leaves, isa: cpu.isa, monitor, sink }
    }

    /// The back end's cheapest checks for `leaves`, and the processor's price of all their pairs. The
    /// ways of a join are weighed in that, since they are before a device is chosen.
    fn plan(self, leaves: &[Leaf], shares: &[f64]) -> (Vec<Check>, f64) {
        let (levels, prices) = (self.table.levels, self.backend.cpu.prices());
        let depths = Vec::from_iter(1..=levels);
        let mut samples = cpu::leaves::sample(self.meeting(leaves, &|_| Ok(())), &depths);
        // As if one query did all the work, so that preparing it counts for nothing.
        let pairs = leaves.iter().map(Leaf::pairs).sum::<f64>().max(1.0);
        for sample in &mut samples {
            sample.weight *= pairs / BLOCK as f64;
            for (ratios, share) in sample.ratios.iter_mut().zip(shares) {
                *ratios = ratios.map(|ratio| (f64::from(ratio) / share) as u8);
            }
        }
        let dim = self.model.dim();
        let profile = Profile { prices, dim, scoring: 0.0, scoring_depth: 1, depths, samples };
        let mut params = choose::exact(&profile);
        let price = params.cost - params.fixed_cost;
        if self.backend.stages.remote().is_some() {
            params = choose::exact(&Profile { prices: self.backend.stages.prices(), ..profile });
        }
        // Candidates cost more here than in a search, and the sample hardly sees the rare ones.
        if params.depth() < levels {
            params.checks.push(Check { depth: levels, share: 1.0 });
        }
        for check in &mut params.checks {
            check.share = shares.get(check.depth - 1).copied().unwrap_or(1.0);
        }
        (params.checks, price)
    }

    /// Hands `sink` the candidates within `leaves`, and returns the price of that. With `shares` of
    /// the reach, one for each depth, some pairs may be lost.
    pub fn meet(self, leaves: &[Leaf], shares: &[f64], sink: Sink<'_>) -> Result<f64> {
        let (mut watch, (checks, price)) =
            (self.backend.monitor.stopwatch(), self.plan(leaves, shares));
        let pairs: f64 = leaves.iter().map(Leaf::pairs).sum();
        self.backend.stages.meet(self.meeting(leaves, sink), &checks)?;
        self.backend.monitor.record(|stats| {
            stats.score.survivors += pairs as u64;
            stats.scan.time += watch.lap();
        });
        Ok(price)
    }
}

pub(super) struct Sketched<'a> {
    pub sides: Sides<'a>,
    pub model: &'a Model,
    pub radius: f32,
    pub table: Table,
    pub backend: Backend<'a>,
}

impl<'a> Sketched<'a> {
    /// `advance` is told how many rows are done.
    pub fn new(
        sides: Sides<'a>,
        model: &'a Model,
        radius: f32,
        backend: Backend<'a>,
        advance: impl Fn(usize) + Sync,
    ) -> Result<Self> {
        let (levels, done, mut watch) =
            (model.levels().min(DEPTH), AtomicUsize::new(0), backend.monitor.stopwatch());
        let advance = |more| advance(done.fetch_add(more, Ordering::Relaxed) + more);
        let table = Encoder { model, backend }.table(
            sides.len(),
            |rank| sides.row(rank),
            (levels, Some(radius)),
            advance,
        )?;
        backend.monitor.record(|stats| {
            stats.device = backend.stages.name();
            stats.project.operations +=
                (sides.len() * model.leading(levels * LEVEL).values.len()) as u64;
            stats.project.add(watch.lap(), sides.pairs() as u64);
        });
        Ok(Self { sides, model, radius, table, backend })
    }

    pub fn scanner(&self) -> Scanner<'_> {
        Scanner {
            model: self.model,
            radius: self.radius,
            table: &self.table,
            backend: self.backend,
        }
    }

    /// The candidates within `leaves`, and their price.
    pub fn candidates(&self, leaves: &[Leaf], shares: &[f64]) -> Result<(Candidates, f64)> {
        let (all, limit) =
            (Mutex::new(Candidates::default()), room(self.sides.len(), self.backend.pairs));
        let sink = |pairs: &[Pair]| {
            let mut all = lock(&all);
            all.add(pairs)?;
            // A pair may come from each leaf that has it. Other threads wait, so this must not need them.
            if all.len() > 2 * limit {
                all.settle(|keys| keys.sort_unstable());
                return if all.len() > limit { Err(Error::TooManyHits { limit }) } else { Ok(()) };
            }
            Ok(())
        };
        let price = self.scanner().meet(leaves, shares, &sink)?;
        let (mut watch, mut all) =
            (self.backend.monitor.stopwatch(), std::mem::take(&mut *lock(&all)));
        all.settle(|keys| keys.par_sort_unstable());
        self.backend.monitor.record(|stats| stats.scan.add(watch.lap(), all.len() as u64));
        Ok((all, price))
    }

    /// The pairs among `candidates`, in rising order. Unless `distances` are wanted, those that are sure
    /// are not measured, and have a distance of 0.
    pub fn hits(&self, candidates: &Candidates, distances: bool) -> Result<Vec<Found>> {
        let (mut watch, mut pairs) = (self.backend.monitor.stopwatch(), Vec::new());
        array::reserve(&mut pairs, candidates.len())?;
        let keys = candidates.doubtful.iter().chain(&candidates.sure);
        pairs.extend(keys.map(|&key| Found::pair((key >> 32) as u32, key as u32, 0.0)));
        let measured = if distances { pairs.len() } else { candidates.doubtful.len() };
        let (metric, row) = (self.sides.own.metric, |rank| self.sides.row(rank));
        measure(self.backend, metric, row, &mut pairs[..measured])?;
        pairs.retain(|pair| pair.distance <= self.radius);
        // This only merges two rising runs.
        if !candidates.sure.is_empty() {
            pairs.sort_by_key(Found::ranks);
        }
        self.backend.monitor.record(|stats| {
            stats.refine.survivors += candidates.len() as u64;
            stats.collect.operations += (measured * self.sides.own.dim) as u64;
            stats.collect.add(watch.lap(), pairs.len() as u64);
        });
        Ok(pairs)
    }
}
