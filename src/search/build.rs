//! Making a corpus of rows, for an index to keep or for one job.

use std::sync::Arc;

use super::corpus::Corpus;
use super::params::Settings;
use super::ranked::Ranked;
use super::route;
use crate::encode::Encoder;
use crate::encode::assemble::{Row, gathered};
use crate::encode::layout::{Layout, LayoutHints};
use crate::engine::{Backend, Load};
use crate::model::frame::Frame;
use crate::model::segment::Part;
use crate::model::{Model, sample_positions};
use crate::storage::{Values, borrowed};
use crate::{Engine, Monitor, Result};

/// Calls `fit` with up to `count` of the `rows`, in random order.
pub(crate) fn with_sample<'v, T>(
    (rows, row): (usize, impl Fn(usize) -> Values<'v>),
    count: usize,
    seed: u64,
    fit: impl FnOnce(&[&[f32]]) -> T,
) -> T {
    let sample = sample_positions(rows, count, seed).into_iter().map(|at| row(at).to_f32());
    fit(&borrowed(&Vec::from_iter(sample)))
}

impl Corpus {
    /// Adds a part of `count` rows.
    pub fn push<'r>(
        &mut self,
        (count, row): (usize, impl Fn(usize) -> Row<'r> + Sync),
        hints: LayoutHints,
        engine: &Engine,
        monitor: &Monitor,
    ) -> Result<()> {
        if count == 0 {
            return Ok(());
        }
        let model = &*self.model;
        let planned = |backend: Backend<'_>| {
            let mut read = |some: &[usize]| Ok(gathered(some, &row));
            Layout::expected_assigning(Encoder { model, backend }, count, hints, &mut read)
        };
        let load = Load {
            planned: Some(&planned),
            ..Load::projecting(count, model.dim(), model.axes.len())
        };
        let build = |backend: Backend<'_>| Encoder { model, backend }.segment(count, &row, hints);
        let segment = engine.run(load, monitor, build)?;
        self.parts.push(Part::whole(segment));
        route::prepare(self, engine, hints.queries, monitor)
    }
}

impl Ranked<'_> {
    /// A corpus of the rows with these `ranks` under `model`.
    fn corpus_of(
        &self,
        (model, ranks): (Arc<Model>, &[u32]),
        hints: LayoutHints,
        engine: &Engine,
        monitor: &Monitor,
    ) -> Result<Corpus> {
        let row = |at: usize| {
            let rank = ranks[at] as usize;
            Row { values: self.row(rank), id: self.id(rank), name: None }
        };
        let mut corpus = Corpus::new(model, Vec::new(), self.seed);
        corpus.push((ranks.len(), row), hints, engine, monitor).map(|()| corpus)
    }

    /// A corpus of the few rows with these `ranks` under `model`, for this number of `queries`.
    pub fn some(
        &self,
        some: (Arc<Model>, &[u32]),
        queries: usize,
        settings: &Settings,
    ) -> Result<Corpus> {
        self.corpus_of(
            some,
            LayoutHints::new(self.seed, Some(queries)),
            &settings.engine,
            &settings.monitor.silent(),
        )
    }

    /// Their index, or else one that is made for this number of `queries` of another set, or for
    /// their own join. Where brute force is cheaper than fitting axes, it has no sketches.
    pub fn indexed(&self, queries: Option<usize>, settings: &Settings) -> Result<Corpus> {
        if let Some(corpus) = self.corpus() {
            return Ok(corpus.clone());
        }
        let Self { metric, dim, seed, .. } = *self;
        let (engine, monitor, rows) =
            (&settings.engine, &settings.monitor.without_progress(), self.len());
        let is_tiny = route::suits_brute_force(
            metric.space(),
            rows.saturating_mul(queries.unwrap_or(rows / 2)),
            dim,
            engine,
        );
        let fit = |sample: &[&[f32]]| match is_tiny {
            true => Model::without_sketches(Frame::fit(metric, dim, sample).0, Vec::new()),
            false => Model::fit(metric, dim, sample, rows, seed),
        };
        let all = (rows, |rank| self.row(rank));
        let fitted = |_: Backend<'_>| {
            Ok(with_sample(all, Model::sample_size(dim), seed, fit).storing(self.storage()).into())
        };
        let model =
            self.model.get().cloned().map_or_else(|| engine.on_host(monitor, fitted), Ok)?;
        let joined = if settings.recall == 1.0 { queries.unwrap_or(rows / 2) } else { 0 };
        let hints = LayoutHints { joined, ..LayoutHints::new(seed, queries.or(Some(rows))) };
        self.corpus_of((model, &Vec::from_iter(0..rows as u32)), hints, engine, monitor)
    }
}
