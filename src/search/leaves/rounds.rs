//! Tree after tree, until the audit vouches for the recall or an exact join is cheaper.

use std::sync::Arc;

use rayon::prelude::*;

use super::audit::{Audit, Tally, Unit};
use super::cost::{MOST_CROWDED, Quote};
use super::crowds::Crowds;
use super::shares;
use super::sketched::{Sides, Sketched};
use super::width::Width;
use crate::encode::tree::Descent;
use crate::engine::Backend;
use crate::model::Model;
use crate::model::leaf::Leaf;
use crate::search::collect::Found;
use crate::search::pace::room;
use crate::search::params::Settings;
use crate::{Error, Result};

/// The share of the progress that sketching and each round take, of what is left. The last quarter
/// is for the crowds.
const STEP: f64 = 0.4;

/// One leaf in this many goes first, with exact checks, and shows how far they can be narrowed.
/// Reasoned.
const LEAVES_A_TRIAL: usize = 16;
/// The share of the allowed misses that narrowing may lose among pairs right at the radius. Most
/// lie well within it, so it loses about a tenth of that. Four times as much costs more rounds than
/// it saves. The source is not on record.
pub(crate) const NARROWING: f64 = 0.5;
/// A tree misses this many times more of the pairs that an earlier one has missed than of all
/// pairs. The source is not on record.
pub(crate) const HARDER: f64 = 10.0;
/// Where a tree seems to leave more of the misses than this, the audit has seen too few to tell.
/// Reasoned.
const SLOWEST: f64 = 0.8;
/// Up to this share of the allowed misses, twice the sample is likely to vouch for the recall.
/// Reasoned.
const HOPEFUL: f64 = 0.65;

/// What a join on leaves has found, under the ranks of its [`Sides`].
pub(crate) struct Joined {
    /// Pairs under their lower ranks. None has two crowded rows.
    pub pairs: Vec<Found>,
    /// The rising ranks of the rows whose pairs with each other are still to be found, and a model
    /// for them.
    pub crowded: Vec<u32>,
    pub model: Arc<Model>,
    /// The recall that those pairs need.
    pub crowded_recall: f64,
    /// About how many of its units it has missed; none if it is exact.
    pub missed: Option<f64>,
}

/// The state of a join once its crowds are known.
struct Rounds<'a> {
    rows: &'a Sketched<'a>,
    quote: &'a Quote,
    crowds: Crowds,
    /// Whether the distances of the pairs are wanted.
    distances: bool,
    /// The keys of all candidates so far, and the pairs among them. Both rise.
    seen: Vec<u64>,
    found: Vec<Found>,
    audit: Audit,
    /// The share of the progress that is still to be made.
    left: f64,
}

/// None if an index has turned out to be cheaper.
pub(super) fn run(
    sides: Sides<'_>,
    settings: &Settings,
    (unit, distances): (Unit<'_>, bool),
    quote: &Quote,
    backend: Backend<'_>,
) -> Result<Option<Joined>> {
    let advance = |done: usize| report(backend, sides, STEP * done as f64 / sides.len() as f64);
    let rows = &Sketched::new(sides, &quote.model, settings.radius, backend, advance)?;
    let first = quote
        .has_trees
        .then(|| Width::leaving(1.0 - settings.recall).descend(rows, 0))
        .transpose()?;
    let (crowds, samples) = Crowds::find(rows, first.as_ref().map(|first| &first.0))?;
    // Where an exact join of the crowds would outlast the trees, it gets half of the allowed misses.
    let crowded = crowds.ranks().len() as f64 / sides.len() as f64;
    let is_shared = sides.others.is_none() && quote.are_dear(crowded);
    let recall = if is_shared { settings.recall.midpoint(1.0) } else { settings.recall };
    let (found, audit) = (rows.hits(&samples, distances)?, Audit::new(sides.own.seed));
    let mut rounds =
        Rounds { rows, quote, crowds, distances, seen: Vec::new(), found, audit, left: 1.0 - STEP };
    // Without trees, or once they have given up, the audit grows until it is the exact join.
    let missed = first.map(|first| rounds.by_trees(first, unit, recall)).transpose()?.flatten();
    if missed.is_none() {
        if !quote.prefers_all_pairs(rounds.audit.share()) {
            return Ok(None);
        }
        rounds.audit_all()?;
    }
    let crowded_recall = if is_shared && missed.is_some() { recall } else { 1.0 };
    Ok(Some(rounds.finish(missed, crowded_recall)))
}

impl Rounds<'_> {
    /// Goes on from the `first` tree until the audit vouches for `recall`, and returns the likely
    /// misses. There are none if an exact join has turned out to be cheaper.
    fn by_trees(
        &mut self,
        first: (Descent, f64),
        unit: Unit<'_>,
        recall: f64,
    ) -> Result<Option<f64>> {
        let (rows, quote) = (self.rows, self.quote);
        let (mut tree, mut spent, mut last_missed) = (first, 0.0, None);
        for number in 1.. {
            // A later tree has exact checks, since its pairs may be those that narrow ones have lost.
            let loss = (number == 1).then_some(NARROWING * (1.0 - recall));
            let members = tree.0.members.into_par_iter();
            let leaves = self.crowds.spare(members.map(|ranks| rows.sides.leaf(ranks)).collect());
            // Rows that no centre tells apart may all have come to one leaf.
            let met = leaves.iter().map(Leaf::pairs).sum::<f64>() / rows.sides.pairs();
            if !quote.is_forced && !quote.affords(met * quote.all_pairs, self.audit.share()) {
                break;
            }
            let price = tree.1 + self.meet_all(leaves, loss)?;
            (spent, self.left) = (spent + price, self.left * (1.0 - STEP));
            report(rows.backend, rows.sides, 1.0 - self.left);

            let (tally, audited) =
                (Tally::new(unit, rows.sides.len(), &self.found), self.audit.share());
            // The audit keeps its sample from round to round, so that only ever grows.
            let share = tally.share_for(recall, price / quote.all_pairs).max(audited);
            if !quote.affords((share - audited) * quote.all_pairs, audited) {
                break;
            }
            self.audit.extend(share, rows, &self.crowds, self.distances)?;
            let (mut misses, allowed) = (self.audit.misses(&tally), tally.allowed(recall));
            // Where only the margin is too wide, a larger sample is cheaper than another tree.
            let more = (1.0 - share).min(share);
            if misses.most > allowed
                && misses.likely < HOPEFUL * allowed
                && more * quote.all_pairs < price / 2.0
            {
                self.audit.extend(share + more, rows, &self.crowds, self.distances)?;
                misses = self.audit.misses(&tally);
            }
            if misses.most <= allowed {
                return Ok((self.audit.share() < 1.0).then_some(misses.likely));
            }
            // Each further tree is taken to leave as many of the misses as this one did.
            let before = last_missed.replace(misses.most).unwrap_or(tally.total + misses.most);
            let rounds = (allowed / misses.most).ln() / (misses.most / before).min(SLOWEST).ln();
            // What has been spent counts too, so that a run of hopeful guesses comes to an end.
            if !quote.affords((rounds.ceil() * price).max(spent), self.audit.share()) {
                break;
            }
            tree = Width::leaving(allowed / misses.most / HARDER).descend(rows, number)?;
        }
        Ok(None)
    }

    /// Finds the pairs within `leaves`, and returns the price of that. The checks are
    /// narrowed to lose about a `loss` of the pairs at the radius, if one is given.
    fn meet_all(&mut self, mut leaves: Vec<Leaf>, loss: Option<f64>) -> Result<f64> {
        let Some(loss) = loss else { return Ok(self.meet(&leaves, &[], self.distances)?.0) };
        let mut turns = (0..LEAVES_A_TRIAL).cycle();
        let trial = Vec::from_iter(leaves.extract_if(.., |_| turns.next() == Some(0)));
        // The shares are fitted to the true distances of the trial's pairs.
        let (price, pairs) = self.meet(&trial, &[], true)?;
        let shares = shares::fitted(self.rows.scanner(), &pairs, loss).unwrap_or_default();
        Ok(price + self.meet(&leaves, &shares, self.distances)?.0)
    }

    /// Makes the join exact, in steps so that there is progress to report.
    fn audit_all(&mut self) -> Result<()> {
        let (from, steps) = (self.audit.share(), (self.rows.sides.len() >> 16).clamp(1, 100));
        for step in (1..=steps).map(|step| step as f64 / steps as f64) {
            let share = 1.0 - (1.0 - step) * (1.0 - from);
            self.audit.extend(share, self.rows, &self.crowds, self.distances)?;
            report(self.rows.backend, self.rows.sides, 1.0 - self.left * (1.0 - step));
        }
        Ok(())
    }

    /// Finds the pairs within `leaves`. Returns the price of that, and the pairs that are new, with
    /// their `distances` if those are wanted.
    fn meet(
        &mut self,
        leaves: &[Leaf],
        shares: &[f64],
        distances: bool,
    ) -> Result<(f64, Vec<Found>)> {
        let (mut candidates, price) = self.rows.candidates(leaves, shares)?;
        candidates.drop_known(&self.seen);
        let limit = room(self.rows.sides.len(), self.rows.backend.pairs);
        if self.seen.len() + candidates.len() > limit {
            return Err(Error::TooManyHits { limit });
        }
        let new = self.rows.hits(&candidates, distances)?;
        // These sorts only merge rising runs.
        self.found.extend(&new);
        self.found.sort_by_key(Found::ranks);
        self.seen.extend(candidates.doubtful.into_iter().chain(candidates.sure));
        self.seen.sort();
        Ok((price, new))
    }

    fn finish(self, missed: Option<f64>, crowded_recall: f64) -> Joined {
        let (mut pairs, crowds) = (self.found, self.crowds);
        pairs.retain(|pair| !crowds.has_both(pair));
        pairs.extend(self.audit.into_pairs());
        pairs.sort_by_key(Found::ranks);
        pairs.dedup_by_key(|pair| pair.ranks());
        // Which pairs were measured depends on the device, and must not show in the order of any list.
        pairs.iter_mut().filter(|_| !self.distances).for_each(|pair| pair.distance = 0.0);
        Joined {
            pairs,
            crowded: crowds.ranks(),
            model: self.quote.model.clone(),
            crowded_recall,
            missed,
        }
    }
}

/// Reports that a `share` of the work before the crowds is done.
fn report(backend: Backend<'_>, sides: Sides<'_>, share: f64) {
    let rows = sides.own.len();
    backend.monitor.report(((1.0 - MOST_CROWDED) * share * rows as f64) as usize, rows);
}
