//! Cells: a recall target probes those whose centre scores near a baseline, and exact search
//! the pieces whose box is within reach.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::tops::TopCells;
use super::{Cost, Examples, Partition, ProbeInput, Ranking, Rule, Shells};
use crate::Result;
use crate::cpu::cells::{Angles, Scorer, Scores, Shortlisting, Tops};
use crate::engine::Backend;
use crate::model::Model;
use crate::model::cells::{Bounds, CELL_GROUP, Cells, ScoredCell, box_of};
use crate::model::margins::{BOX_RAISED, COORDINATE_ERROR};
use crate::model::second::SecondCopy;
use crate::model::selection::{Lists, Selection};
use crate::model::sketch::{BLOCK, LEVEL};
use crate::stages::{Pair, Prices, Scoring};

/// In a radius search, the fall in score that costs 1, for each unit of the radius. Reasoned.
const COST_STEP: f64 = 1.0 / 64.0;
/// The cost of a cell that scores the baseline of its query. Better ones cost less.
const BASELINE_COST: i64 = 1 << 31;
/// An exact k-NN search meets at least this many rows for each neighbour before it turns to boxes.
/// Reasoned.
const ROWS_A_NEIGHBOR: usize = 8;

/// The baselines that calibration tries; see [`Ranking::Cells`]. A query without a clear best cell has
/// few hits, or has its neighbours spread thinly over many cells. A margin below the best score alone
/// spends most of the work on such queries. On the benchmark's text embeddings the best one differs from job to job,
/// and meets down to a third of the rows.
const BASELINES: [[u8; 2]; 4] = [[2, 2], [1, 2], [0, 2], [0, 4]];
/// The second copy is scanned without regard to live rows, so it serves while this share of them is
/// left. Reasoned.
const LIVE_ENOUGH: f64 = 0.75;

/// The second copy, if a search of `input` can meet it. A device cannot.
fn second_copy<'a>(input: ProbeInput<'a>) -> Option<&'a SecondCopy> {
    let ProbeInput { part, backend, .. } = input;
    let is_full = part.len() as f64 >= LIVE_ENOUGH * part.segment.len() as f64;
    part.segment.second().filter(|_| is_full && backend.stages.remote().is_none())
}

pub(super) fn meets_copy(rule: &Rule, input: ProbeInput<'_>) -> bool {
    rule.is_copied && second_copy(input).is_some()
}

/// The limit of `rule` that holds for `input`.
fn limit(rule: &Rule, input: ProbeInput<'_>) -> u32 {
    if meets_copy(rule, input) { rule.limit } else { rule.home_limit }
}

/// The selections of the `lists` of one search, which meet the second copy too if `is_copied`.
fn selections<const N: usize>(mut lists: [Lists; N], is_copied: bool) -> [Selection; N] {
    if is_copied {
        let all = Arc::new(Lists::union(lists.iter()));
        lists.iter_mut().for_each(|lists| lists.probed = Some(all.clone()));
        lists[N - 1].is_last = true;
    }
    lists.map(Selection::Lists)
}

/// `rule`, if it is a rule for cells.
fn own(rule: Option<&Rule>) -> Option<&Rule> {
    rule.filter(|rule| !matches!(rule.ranking, Ranking::Signs(_)))
}

/// The costs of cells for one query, which rise as their scores fall below a baseline.
struct CellCosts {
    best: i32,
    baseline: i64,
    /// The fall that costs 1.
    step: f64,
}

impl CellCosts {
    /// The `span` of the radius is asked for if the rule is scaled by it.
    #[inline(always)]
    fn new(rule: &Rule, model: &Model, tops: &Tops, span: impl FnOnce() -> f64) -> Self {
        let best = tops.best();
        let Ranking::Cells([of_best, of_tenth]) = rule.ranking else {
            let span = span() / model.sketcher.unit;
            return Self { best, baseline: best.into(), step: COST_STEP * span.clamp(1.0, 1e9) };
        };
        let quarters =
            i64::from(of_best) * i64::from(best) + i64::from(of_tenth) * i64::from(tops.mean());
        Self { best, baseline: quarters / 4 + BASELINE_COST, step: 1.0 }
    }

    fn of(&self, score: i32) -> u32 {
        let cost = ((self.baseline - i64::from(score)) as f64 / self.step).ceil() as u32;
        if score == self.best { 0 } else { cost }
    }

    /// The least score that costs at most `limit`.
    #[inline(always)]
    fn least(&self, limit: u32) -> i32 {
        let least = self.baseline - (f64::from(limit) * self.step) as i64;
        least.clamp(i32::MIN.into(), self.best.into()) as i32
    }
}

/// One list: the cells that a rule probes for queries with the radii `scales`.
struct RadiusList<'a> {
    rule: &'a Rule,
    limit: u32,
    input: ProbeInput<'a>,
    scales: &'a [f32],
}

impl Shortlisting<1> for RadiusList<'_> {
    #[inline(always)]
    fn least(&self, query: usize, tops: &Tops) -> [i32; 1] {
        let ProbeInput { model, queries, .. } = self.input;
        [CellCosts::new(self.rule, model, tops, || queries.span(model, query, self.scales[query]))
            .least(self.limit)]
    }

    fn needed(&self, _: &[ScoredCell]) -> Option<usize> {
        Some(0)
    }
}

/// The lists of k-NN: a query's own cell, about ten more, and the rest that a rule probes.
struct NearestLists<'a> {
    /// With its limit.
    rule: Option<(&'a Rule, u32)>,
    input: ProbeInput<'a>,
    /// The fewest rows on the lists of a query.
    rows: usize,
}

impl Shortlisting<3> for NearestLists<'_> {
    #[inline(always)]
    fn least(&self, _: usize, tops: &Tops) -> [i32; 3] {
        let by_rule = |(rule, limit)| {
            CellCosts::new(rule, self.input.model, tops, || f64::INFINITY).least(limit)
        };
        let last = self.rule.map_or(tops.worst(), by_rule);
        [tops.best(), tops.mean().max(last), last]
    }

    fn needed(&self, cells: &[ScoredCell]) -> Option<usize> {
        let (part, mut rows) = (self.input.part, 0);
        let enough = |near: &ScoredCell| {
            rows += part.live_in(&part.segment.bucket(near.cell));
            rows >= self.rows
        };
        cells.iter().position(enough).map(|last| last + 1)
    }
}

/// Calls `work` with the scores of the cells that have live rows, and of some around them.
/// Leaving the others out can only lower the best scores, and so lets more cells pass.
fn with_scoring<T>(cells: &Cells, input: ProbeInput<'_>, work: impl FnOnce(Scoring<'_>) -> T) -> T {
    let (ProbeInput { model, part, queries, .. }, starts) = (input, &input.part.segment.starts);
    let slots = |first: usize| starts[first] as usize..starts[first + CELL_GROUP] as usize;
    let has_rows = |&first: &usize| second_copy(input).is_some() || part.has_live(&slots(first));
    let groups: Vec<usize> = cells.centres.groups().filter(has_rows).collect();
    let operations = queries.len() * groups.len() * CELL_GROUP * cells.centres.depth;
    input.backend.monitor.record(|stats| {
        stats.score.operations += (operations * LEVEL) as u64;
    });
    let (weights, centres, sketches) = (&model.sketcher.weights, &cells.centres, &queries.sketches);
    work(Scoring {
        weights,
        centres,
        groups: &groups,
        sketches,
        count: queries.len(),
        stored: queries.stored,
    })
}

/// The pieces within the queries' reaches, less the `skipped` cells.
fn boxes(
    cells: &Cells,
    ProbeInput { model, queries, backend, .. }: ProbeInput<'_>,
    skipped: Lists,
) -> Selection {
    let levels = cells.centres.levels();
    let reach = |query: usize| {
        let length = f64::from(queries.sketch(query, levels).square).sqrt();
        let reach = queries.sketch_reach(model, query, levels) + COORDINATE_ERROR * length;
        (reach * BOX_RAISED) as f32
    };
    // A device computes them by itself, and may be the only one to have the sketches.
    let count = if backend.stages.remote().is_some() { 0 } else { queries.len() };
    Selection::Boxes { reaches: (0..count).map(reach).collect(), skipped }
}

impl Partition for &Cells {
    fn depth(&self, rule: Option<&Rule>) -> usize {
        if own(rule).is_some() { self.centres.depth } else { self.centres.levels() }
    }

    fn reads_only_sketches(&self) -> bool {
        true
    }

    fn price(&self, prices: &Prices, rule: Option<&Rule>) -> f64 {
        let (each, once) = prices.first_check;
        let boxes = if own(rule).is_some() { 0 } else { self.boxes.len() };
        (self.centres.count / BLOCK) as f64 * (each * self.depth(rule) as f64 + once)
            + prices.score * boxes as f64
    }

    fn select(
        &self,
        input: ProbeInput<'_>,
        rule: Option<&Rule>,
        scales: &[f32],
    ) -> Result<Selection> {
        let Some(rule) = own(rule) else { return Ok(boxes(self, input, Lists::default())) };
        let list = RadiusList { rule, limit: limit(rule, input), input, scales };
        with_scoring(self, input, |scoring| {
            let [selection] = match input.backend.stages.remote() {
                Some(remote) => TopCells::new(remote, scoring)?.windows(&list),
                None => {
                    let lists = Scorer::new(scoring).shortlists(input.backend.cpu, &list);
                    selections(lists, meets_copy(rule, input))
                }
            };
            Ok(selection)
        })
    }

    fn fit(
        &self,
        _: &Model,
        _: Backend<'_>,
        _: &[Examples<'_>],
        nearest: bool,
    ) -> Result<Vec<Rule>> {
        let within = (!nearest).then_some(Ranking::CellsWithin);
        let rules = BASELINES.map(Ranking::Cells).into_iter().chain(within).map(Rule::new);
        // Where a query's few nearest cells hold its hits anyway, the copy only doubles the rows.
        let copied = rules.clone().filter(|_| self.second.is_some());
        Ok(rules.chain(copied.map(|rule| Rule { is_copied: true, ..rule })).collect())
    }

    fn costs(
        &self,
        input: ProbeInput<'_>,
        rules: &[Rule],
        scales: &[f32],
        pairs: &[Pair],
    ) -> Vec<Vec<Cost>> {
        // For each query: twice the position of each of its pairs, plus 1 for the second cell.
        let mut by_query = vec![Vec::new(); input.queries.len()];
        for (at, pair) in pairs.iter().enumerate() {
            let (own, slot) = (&mut by_query[pair.query as usize], pair.slot as usize);
            own.push((2 * at, input.part.segment.bucket_of(slot) as usize));
            own.extend(second_copy(input).map(|copy| (2 * at + 1, copy.cells[slot].into())));
        }
        let look_up = |scores: &Scores<'_>, out: &mut Vec<(usize, i32)>| {
            let own = by_query[scores.query].iter();
            out.extend(own.filter_map(|&(at, cell)| Some((at, scores.of(cell)?))));
        };
        let (tops, found) = with_scoring(self, input, |scoring| {
            Scorer::new(scoring).map(input.backend.cpu, look_up)
        });
        let mut scores = vec![[i32::MIN; 2]; pairs.len()];
        found.into_iter().for_each(|(at, score)| scores.as_flattened_mut()[at] = score);
        let under = |rule: &Rule| {
            let cost = |(pair, &[home, second]): (&Pair, &[i32; 2])| {
                let (Some(rule), query) = (own(Some(rule)), pair.query as usize) else {
                    return Cost::default();
                };
                let span = || input.queries.span(input.model, query, scales[query]);
                let costs = CellCosts::new(rule, input.model, &tops[query], span);
                let best = if rule.is_copied { home.max(second) } else { home };
                Cost { anywhere: costs.of(best), at_home: costs.of(home) }
            };
            pairs.iter().zip(&scores).map(cost).collect()
        };
        rules.iter().map(under).collect()
    }

    fn shells(
        &self,
        input: ProbeInput<'_>,
        rule: Option<&Rule>,
        k: usize,
    ) -> Result<Box<dyn Shells>> {
        let rule = own(rule);
        let rows = k.saturating_mul(if rule.is_some() { 1 } else { ROWS_A_NEIGHBOR });
        let wanted = NearestLists {
            rule: rule.map(|at| (at, limit(at, input))),
            input,
            rows: rows.min(input.part.len()),
        };
        let (shells, seeds) = with_scoring(self, input, |scoring| -> Result<_> {
            let Some(remote) = input.backend.stages.remote() else {
                let lists = Scorer::new(scoring).shortlists(input.backend.cpu, &wanted);
                let is_copied = rule.is_some_and(|rule| meets_copy(rule, input));
                return Ok((selections(lists, is_copied).into(), Vec::new()));
            };
            // The device meets the own cell again, since it only narrows by rows that it has seen.
            let tops = TopCells::new(remote, scoring)?;
            let shells =
                [tops.own_bucket(self.centres.count)].into_iter().chain(tops.windows(&wanted));
            Ok((shells.collect(), tops.seeds(input, k)))
        })?;
        Ok(Box::new(CellShells { shells, seeds, exact: rule.is_none(), done: 0 }))
    }

    fn is_sorted_by_place(&self) -> bool {
        true
    }

    fn out_of_reach(&self, input: ProbeInput<'_>, slots: &[usize]) -> Vec<Range<usize>> {
        let (ProbeInput { model, part, queries, .. }, levels) = (input, self.centres.levels());
        if !model.frame.space().is_symmetric() {
            return Vec::new();
        }
        // A query's own error is at most that of its box, so this needs no sketches.
        let reaches = queries.reaches.iter().map(|at| at.projected(model.dim(), levels * LEVEL));
        let reach = reaches.fold(0.0, f64::max) / model.sketcher.unit;
        // The cells of the queries, each with a box around those.
        let (mut own, mut boxes) = (Vec::new(), Vec::<Bounds>::new());
        for &slot in slots {
            if own.last().is_none_or(|&cell| slot >= part.segment.starts[cell + 1] as usize) {
                own.push(part.segment.bucket_of(slot) as usize);
                boxes.push(Bounds::EMPTY);
            }
            let last = own.len() - 1;
            boxes[last] = boxes[last].union(self.boxes[box_of(own[last], slot)]);
        }
        // Most axes are at right angles, so wide boxes do not repay computing the true ones.
        let angle_of = |cell| part.live_box(self, cell).map(|bounds| bounds.angle());
        let widest = boxes.iter().map(|own| own.angle()).fold(0.0, f64::max);
        let hopeful =
            |cell| angle_of(cell).is_some_and(|angle| angle + widest < std::f64::consts::FRAC_PI_2);
        if (0..self.centres.count).step_by(BLOCK).filter(|&cell| hopeful(cell)).count() * BLOCK
            < own.len()
        {
            return Vec::new();
        }
        let angles = Angles::new(input.backend.cpu, &model.sketcher, &self.centres, &own);
        let far = |cell: usize| {
            let (slots, other) = (part.segment.bucket(cell as u32), part.live_box(self, cell)?);
            let mut own = boxes.iter().enumerate();
            own.all(|(at, own)| {
                own.gap(other, angles.between(at, cell)) > reach + f64::from(own.error)
            })
            .then_some(slots)
        };
        (0..self.centres.count).into_par_iter().with_min_len(256).filter_map(far).collect()
    }
}

/// Shells of cells: the lists of [`NearestLists`], and for an exact search all else within reach.
struct CellShells {
    shells: Vec<Selection>,
    seeds: Vec<Pair>,
    exact: bool,
    done: usize,
}

impl Shells for CellShells {
    fn own_bucket(&self) -> &Selection {
        &self.shells[0]
    }

    fn seeds(&self, _: ProbeInput<'_>) -> Vec<Pair> {
        self.seeds.clone()
    }

    fn next(&mut self, input: ProbeInput<'_>, _: &[f32]) -> Option<&Selection> {
        self.done += 1;
        if self.done == self.shells.len() && std::mem::take(&mut self.exact) {
            let met = Lists::union(self.shells.iter().filter_map(|shell| match shell {
                Selection::Lists(lists) => Some(lists),
                _ => None,
            }));
            (self.shells, self.done) =
                (vec![boxes(input.part.segment.cells.as_ref()?, input, met)], 0);
        }
        self.shells.get(self.done)
    }
}
