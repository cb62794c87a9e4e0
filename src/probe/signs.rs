//! Sign buckets: a row lies in the orthant of its leading coordinates, and QsRank ranks those.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::{Cost, Examples, Partition, ProbeInput, Ranking, Rule, Shells};
use crate::Result;
use crate::encode::Encoder;
use crate::engine::Backend;
use crate::model::Model;
use crate::model::margins::cost_rounding;
use crate::model::selection::Selection;
use crate::model::weights::{self, Costs, MAX_BITS, ONE, QUERIES_A_THREAD, Window, sign_word};
use crate::stages::{Pair, Prices};

/// Each shell reaches across this many more axes, and so has about 2³ times the buckets. A shell
/// then brings in about 8 k rows nearer than the bound that it starts with. Reasoned.
const AXES_A_SHELL: usize = 3;

/// The spreads and the limit of `rule`, if it is a rule for sign buckets.
fn fitted(rule: Option<&Rule>) -> Option<([f64; MAX_BITS], u32)> {
    match rule? {
        Rule { ranking: Ranking::Signs(spreads), limit, .. } => Some((*spreads, *limit)),
        _ => None,
    }
}

#[derive(Clone, Copy)]
pub(super) struct Signs {
    pub bits: usize,
}

impl Signs {
    /// How far from each query a hit can lie on the axes of the code.
    fn reaches(self, ProbeInput { model, queries, .. }: ProbeInput<'_>) -> Vec<f64> {
        queries.reaches.iter().map(|at| at.projected(model.dim(), self.bits)).collect()
    }

    /// The flip costs under which the buckets that a ball touches cost at most [`ONE`].
    fn exact_costs(self, input: ProbeInput<'_>, reaches: &[f64]) -> Costs {
        let flip = |query: usize, _, gap| weights::exact_flip(gap, reaches[query]);
        self.flip_costs(input, flip)
    }

    fn flip_costs(
        self,
        input: ProbeInput<'_>,
        flip: impl Fn(usize, usize, f64) -> u32 + Sync,
    ) -> Costs {
        Costs::new(self.bits, (input.queries.leading.as_flattened(), MAX_BITS), flip)
    }

    /// Fitted QsRank: the flip costs, and the cost of each query's own code.
    fn fitted_costs(
        self,
        input: ProbeInput<'_>,
        spreads: &[f64],
        scales: &[f32],
    ) -> (Costs, Vec<u32>) {
        let span = |(query, &radius)| input.queries.span(input.model, query, radius);
        let spans = Vec::from_iter(scales.iter().enumerate().map(span));
        let sides = |query: usize, bit: usize, gap: f64| {
            weights::fitted(gap / (spreads[bit] * spans[query]))
        };
        let own = |(query, leading): (usize, &[f32; _])| -> u32 {
            (0..self.bits).map(|bit| sides(query, bit, leading[bit].abs().into()).0).sum()
        };
        let queries = input.queries.leading.par_iter().enumerate().with_min_len(QUERIES_A_THREAD);
        (
            self.flip_costs(input, |query, bit, gap| sides(query, bit, gap).1),
            queries.map(own).collect(),
        )
    }
}

impl Partition for Signs {
    fn depth(&self, _: Option<&Rule>) -> usize {
        1
    }

    fn reads_only_sketches(&self) -> bool {
        false
    }

    fn price(&self, prices: &Prices, _: Option<&Rule>) -> f64 {
        prices.score * f64::from(1 << self.bits)
    }

    fn select(
        &self,
        input: ProbeInput<'_>,
        rule: Option<&Rule>,
        scales: &[f32],
    ) -> Result<Selection> {
        let (costs, windows) = match fitted(rule) {
            None => {
                let windows = vec![Window::new(0, ONE as u32); input.queries.len()];
                (self.exact_costs(input, &self.reaches(input)), windows)
            }
            Some((spreads, limit)) => {
                let (costs, own) = self.fitted_costs(input, &spreads, scales);
                (costs, own.iter().map(|&own| Window::new(0, limit.saturating_sub(own))).collect())
            }
        };
        Ok(Selection::Signs { costs: Arc::new(costs), windows, scales: Vec::new() })
    }

    fn fit(
        &self,
        model: &Model,
        backend: Backend<'_>,
        examples: &[Examples<'_>],
        _: bool,
    ) -> Result<Vec<Rule>> {
        let (mut squares, mut count) = ([0.0; MAX_BITS], 0.0);
        for Examples { queries, scales, pairs } in examples {
            let encoder = Encoder { model, backend };
            let coordinates = encoder.coordinates(pairs.len(), |at| pairs[at].1, self.bits)?;
            for (&(query, _), row) in pairs.iter().zip(coordinates.chunks_exact(self.bits)) {
                let span = queries.span(model, query, scales[query]);
                if span.is_normal() {
                    count += 1.0;
                    let both = row.iter().zip(queries.leading[query]);
                    for (sum, (a, b)) in squares.iter_mut().zip(both) {
                        *sum += (f64::from(a - b) / span).powi(2).min(1.0);
                    }
                }
            }
        }
        let spreads = squares.map(|sum| (sum / count).sqrt().max(0.01));
        Ok(vec![Rule::new(Ranking::Signs(spreads))])
    }

    fn costs(
        &self,
        input: ProbeInput<'_>,
        rules: &[Rule],
        scales: &[f32],
        pairs: &[Pair],
    ) -> Vec<Vec<Cost>> {
        let under = |rule: &Rule| {
            let Some((spreads, _)) = fitted(Some(rule)) else {
                return vec![Cost::default(); pairs.len()];
            };
            let (costs, own) = self.fitted_costs(input, &spreads, scales);
            let cost = |pair: &Pair| {
                let query = pair.query as usize;
                let cost = match costs.of(query, input.part.segment.bucket_of(pair.slot as usize)) {
                    0 => 0,
                    flips => own[query] + flips,
                };
                Cost { anywhere: cost, at_home: cost }
            };
            pairs.iter().map(cost).collect()
        };
        rules.iter().map(under).collect()
    }

    fn shells(
        &self,
        input: ProbeInput<'_>,
        rule: Option<&Rule>,
        k: usize,
    ) -> Result<Box<dyn Shells>> {
        let costs = Arc::new(self.flip_costs(input, |_, _, _| 1));
        let windows = vec![Window::new(0, 0); input.queries.len()];
        Ok(Box::new(SignShells {
            signs: *self,
            rule: fitted(rule),
            k: k.min(input.part.len()),
            selection: Selection::Signs { costs, windows, scales: Vec::new() },
            cheapest_first: Vec::new(),
            at_first: Vec::new(),
            limits: Vec::new(),
            done: 0,
        }))
    }

    fn is_sorted_by_place(&self) -> bool {
        false
    }

    fn out_of_reach(&self, _: ProbeInput<'_>, _: &[usize]) -> Vec<Range<usize>> {
        Vec::new()
    }
}

/// Shells as adjoining windows of cost.
struct SignShells {
    signs: Signs,
    rule: Option<([f64; MAX_BITS], u32)>,
    k: usize,
    selection: Selection,
    /// Each query's flip costs, sorted.
    cheapest_first: Vec<u32>,
    /// The reaches that exact costs are scaled by.
    at_first: Vec<f64>,
    /// Under a rule, the greatest cost for each query.
    limits: Vec<u32>,
    done: usize,
}

impl SignShells {
    /// The costs for the shells after the own bucket.
    fn start(&mut self, input: ProbeInput<'_>, scales: &[f32]) -> Costs {
        self.at_first = self.signs.reaches(input);
        let mut costs = match self.rule {
            None => self.signs.exact_costs(input, &self.at_first),
            Some((spreads, limit)) => {
                let (costs, own) = self.signs.fitted_costs(input, &spreads, scales);
                self.limits = own.iter().map(|&own| limit.saturating_sub(own)).collect();
                costs
            }
        };
        // Only the own bucket, which is done, may cost nothing. The windows allow for this.
        costs.flips.iter_mut().for_each(|flip| *flip = (*flip).max(1));
        self.cheapest_first.clone_from(&costs.flips);
        self.cheapest_first.chunks_mut(self.signs.bits).for_each(<[_]>::sort_unstable);
        costs
    }
}

impl Shells for SignShells {
    fn own_bucket(&self) -> &Selection {
        &self.selection
    }

    fn seeds(&self, ProbeInput { part, queries, .. }: ProbeInput<'_>) -> Vec<Pair> {
        let bits = self.signs.bits;
        let around = |(query, leading): (usize, &[f32; _])| {
            let home = sign_word(&leading[..bits]);
            let has_enough =
                part.live_slots(part.segment.bucket(home)).take(self.k).count() == self.k;
            let wanted = if has_enough { 0 } else { self.k };
            // Flips the last axes first, which have the least variance.
            let flips = (0..1u32 << bits).map(move |step| step.reverse_bits() >> (32 - bits));
            let slots =
                flips.flat_map(move |flip| part.live_slots(part.segment.bucket(home ^ flip)));
            slots.take(wanted).map(move |slot| Pair::new(query, slot))
        };
        queries.leading.par_iter().enumerate().flat_map_iter(around).collect()
    }

    fn next(&mut self, input: ProbeInput<'_>, scales: &[f32]) -> Option<&Selection> {
        let (bits, shells) = (self.signs.bits, (self.signs.bits / AXES_A_SHELL).max(1));
        self.done += 1;
        if self.done > shells {
            return None;
        }
        let fresh = (self.done == 1).then(|| self.start(input, scales));
        let Selection::Signs { costs, windows, scales } = &mut self.selection else { return None };
        if let Some(fresh) = fresh {
            *costs = Arc::new(fresh);
            scales.extend(self.at_first.iter().filter(|_| self.rule.is_none()));
        }
        let reaches = self.signs.reaches(input);
        for (query, window) in windows.iter_mut().enumerate() {
            let mut last = match self.limits.get(query) {
                Some(&limit) => f64::from(limit),
                None => ONE * (reaches[query] / self.at_first[query]).powi(2),
            };
            if self.done < shells {
                // Half of the patterns of some flips cost less than half of their sum.
                let flips = &self.cheapest_first[query * bits..][..self.done * AXES_A_SHELL];
                last = last.min(flips.iter().map(|&at| f64::from(at)).sum::<f64>() / 2.0);
            }
            *window = Window::new(window.from + window.width, last as u32 + cost_rounding(bits));
        }
        Some(&self.selection)
    }
}
