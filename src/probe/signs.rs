//! Sign buckets: a row lies in the orthant of its leading coordinates, and QsRank ranks those.

use rayon::prelude::*;

use super::{Examples, Partition, Probe, Rule, Shells};
use crate::Result;
use crate::encode::Encoder;
use crate::engine::Backend;
use crate::model::Model;
use crate::model::selection::Selection;
use crate::model::weights::{self, Costs, MAX_BITS, ONE, Window, sign_word};
use crate::stages::{Pair, Prices};

/// Each shell reaches across this many more axes, and so has about 2³ times the buckets. A shell
/// then brings in about 8 k rows nearer than the bound that it starts with.
const AXES_A_SHELL: usize = 3;

#[derive(Clone, Copy)]
pub(super) struct Signs {
    pub bits: usize,
}

impl Signs {
    /// How far from each query a hit can lie on the axes of the code.
    fn reaches(self, Probe { model, queries, .. }: Probe<'_>) -> Vec<f64> {
        queries.reaches.iter().map(|at| at.projected(model.dim(), self.bits)).collect()
    }

    /// The flip costs under which the buckets that a ball touches cost at most [`ONE`].
    fn exact_costs(self, probe: Probe<'_>, reaches: &[f64]) -> Costs {
        let flip = |query: usize, _, gap| weights::exact_flip(gap, reaches[query]);
        Costs::new(self.bits, probe.queries.leading(), flip)
    }

    /// Fitted QsRank: the flip costs, and the cost of each query's own code.
    fn fitted_costs(self, probe: Probe<'_>, rule: &Rule, scales: &[f32]) -> (Costs, Vec<u32>) {
        let span = |&radius: &f32| probe.model.frame.span(radius.into());
        let (spans, mut own) = (Vec::from_iter(scales.iter().map(span)), vec![0; scales.len()]);
        let costs = Costs::new(self.bits, probe.queries.leading(), |query, bit, gap| {
            let (near, flip) = weights::fitted(gap / (rule.spreads[bit] * spans[query]));
            own[query] += near;
            flip
        });
        (costs, own)
    }
}

impl Partition for Signs {
    fn price(&self, prices: &Prices) -> f64 {
        prices.score * f64::from(1 << self.bits)
    }

    fn exact(&self, probe: Probe<'_>) -> Result<Selection> {
        let windows = vec![Window::new(0, ONE as u32); probe.queries.len()];
        Ok(Selection::Signs { costs: self.exact_costs(probe, &self.reaches(probe)), windows })
    }

    fn likely(&self, probe: Probe<'_>, rule: &Rule, scales: &[f32]) -> Result<Selection> {
        let (costs, own) = self.fitted_costs(probe, rule, scales);
        let window = |&own: &u32| Window::new(0, rule.limit.saturating_sub(own));
        Ok(Selection::Signs { costs, windows: own.iter().map(window).collect() })
    }

    fn fit(&self, model: &Model, backend: Backend<'_>, examples: &[Examples<'_>]) -> Result<Rule> {
        let (mut squares, mut count) = ([0.0; MAX_BITS], 0.0);
        for Examples { queries, scales, pairs } in examples {
            let encoder = Encoder { model, backend };
            let coordinates = encoder.coordinates(pairs.len(), |at| pairs[at].1, self.bits)?;
            for (&(query, _), row) in pairs.iter().zip(coordinates.chunks_exact(self.bits)) {
                let span = model.frame.span(scales[query].into());
                if span.is_normal() {
                    count += 1.0;
                    let both = row.iter().zip(queries.leading[query]);
                    for (sum, (a, b)) in squares.iter_mut().zip(both) {
                        *sum += (f64::from(a - b) / span).powi(2).min(1.0);
                    }
                }
            }
        }
        Ok(Rule { spreads: squares.map(|sum| (sum / count).sqrt().max(0.01)), limit: 0 })
    }

    fn costs(&self, probe: Probe<'_>, rule: &Rule, scales: &[f32], pairs: &[Pair]) -> Vec<u32> {
        let (costs, own) = self.fitted_costs(probe, rule, scales);
        let cost = |pair: &Pair| {
            let query = pair.query as usize;
            match costs.of(query, probe.part.segment.code_of(pair.slot as usize)) {
                0 => 0,
                flips => own[query] + flips,
            }
        };
        pairs.iter().map(cost).collect()
    }

    fn seeds(&self, Probe { part, queries, .. }: Probe<'_>, wanted: usize) -> Vec<Pair> {
        let bits = self.bits;
        let around = |(query, leading): (usize, &[f32; _])| {
            // Flips the last axes first, which have the least variance.
            let flips = (0..1u32 << bits).map(move |step| step.reverse_bits() >> (32 - bits));
            let home = sign_word(&leading[..bits]);
            let slots = flips.flat_map(move |flip| part.segment.bucket(home ^ flip));
            slots
                .filter(|&slot| part.has(slot))
                .take(wanted)
                .map(move |slot| Pair::new(query, slot))
        };
        queries.leading.par_iter().enumerate().flat_map_iter(around).collect()
    }

    fn home(&self, probe: Probe<'_>) -> Selection {
        Selection::Signs {
            costs: Costs::new(self.bits, probe.queries.leading(), |_, _, _| 1),
            windows: vec![Window::new(0, 0); probe.queries.len()],
        }
    }

    fn shells(&self, probe: Probe<'_>, rule: Option<(&Rule, &[f32])>) -> Box<dyn Shells> {
        let at_first = self.reaches(probe);
        let (mut costs, limits) = match rule {
            None => (self.exact_costs(probe, &at_first), None),
            Some((rule, scales)) => {
                let (costs, own) = self.fitted_costs(probe, rule, scales);
                (costs, Some(own.iter().map(|&own| rule.limit.saturating_sub(own) + 1).collect()))
            }
        };
        // Only the own bucket, which is done, may cost nothing. The windows allow for this.
        costs.flips.iter_mut().for_each(|flip| *flip = (*flip).max(1));
        let mut cheapest_first = costs.flips.clone();
        cheapest_first.chunks_mut(self.bits).for_each(<[_]>::sort_unstable);
        let windows = vec![Window::new(0, 0); at_first.len()];
        let selection = Selection::Signs { costs, windows };
        Box::new(Windows { signs: *self, selection, cheapest_first, at_first, limits, done: 0 })
    }
}

/// Shells as adjoining windows of cost.
struct Windows {
    signs: Signs,
    selection: Selection,
    /// Each query's flip costs, sorted.
    cheapest_first: Vec<u32>,
    /// The reaches that exact costs are scaled by.
    at_first: Vec<f64>,
    /// Under a rule, the greatest cost for each query.
    limits: Option<Vec<u32>>,
    done: usize,
}

impl Shells for Windows {
    fn next(&mut self, probe: Probe<'_>) -> Option<&Selection> {
        let (bits, reaches) = (self.signs.bits, self.signs.reaches(probe));
        let shells = (bits / AXES_A_SHELL).max(1);
        self.done += 1;
        if self.done > shells {
            return None;
        }
        let Selection::Signs { windows, .. } = &mut self.selection;
        for (query, window) in windows.iter_mut().enumerate() {
            let mut last = match &self.limits {
                Some(limits) => f64::from(limits[query]),
                None => ONE * (reaches[query] / self.at_first[query]).powi(2),
            };
            if self.done < shells {
                // Half of the patterns of some flips cost less than half of their sum.
                let flips = &self.cheapest_first[query * bits..][..self.done * AXES_A_SHELL];
                last = last.min(flips.iter().map(|&at| f64::from(at)).sum::<f64>() / 2.0);
            }
            *window = Window::new(window.from + window.width, last as u32 + 1 + bits as u32);
        }
        Some(&self.selection)
    }
}
