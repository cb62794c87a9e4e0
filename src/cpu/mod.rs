//! The stages on the CPU. Those with a shader have its name.
//!
//! Each kernel opens with the plain algorithm that it speeds up. Start at `sweep.rs`, which drives
//! score, scan and refine. The glossary in `ARCHITECTURE.md` has the terms.

mod ahead;
mod binarize;
pub(crate) mod boxes;
pub(crate) mod cells;
mod deepen;
pub(crate) mod hamming;
pub(crate) mod leaves;
mod pick;
mod products;
mod project;
pub(crate) mod refine;
pub(crate) mod residuals;
pub(crate) mod sample;
mod scan;
mod score;
mod select;
mod sweep;

use std::ops::Range;

use rayon::prelude::*;

use self::score::Halves;
use crate::model::queries::Check;
use crate::model::selection::Selection;
use crate::model::weights::Costs;
use crate::simd::{InstructionSet, Isa, dispatch};
use crate::stages::{
    BlockSample, Comparison, Filter, Job, MAX_CHECKS, Meeting, Pair, Prices, Projection, Stages,
};
use crate::{Error, Result, array};

/// Processor cycles, read off profiles of the AVX-512 kernels.
pub(crate) const PRICES: Prices = Prices {
    name: "cpu",
    prepare: (0.06, 250.0),
    score: 0.4,
    first_check: (5.0, 6.0),
    // Here tiles are seldom full and rows seldom in cache.
    later_check: (7.0, 18.0),
    refine: (0.35, 60.0),
};

/// The CPU back end. It runs on the threads of the current rayon pool.
#[derive(Clone, Copy)]
pub(crate) struct Cpu {
    set: InstructionSet,
    pub isa: Isa,
}

impl Cpu {
    /// With the `wanted` instructions, else those named by `QSRANK_SIMD`, else the fastest.
    pub fn new(wanted: Option<InstructionSet>) -> Result<Self> {
        let set = match (wanted, std::env::var("QSRANK_SIMD")) {
            (Some(set), _) => set,
            (None, Ok(name)) if !name.is_empty() => {
                name.parse().map_err(|error| Error::invalid(format!("QSRANK_SIMD: {error}")))?
            }
            _ => InstructionSet::available()[0],
        };
        let missing = || Error::invalid(format!("this processor does not have {set}"));
        Ok(Self { set, isa: Isa::new(set).ok_or_else(missing)? })
    }
}

impl Stages for Cpu {
    fn name(&self) -> String {
        let threads = rayon::current_num_threads();
        format!("cpu ({}, {threads} thread{})", self.set, if threads == 1 { "" } else { "s" })
    }

    fn prices(&self) -> &'static Prices {
        &PRICES
    }

    fn chunk_values(&self) -> usize {
        1 << 15
    }

    fn project(&self, Projection { points, axes, .. }: Projection<'_>) -> Result<Vec<f32>> {
        Ok(project::project(self.isa, points, axes))
    }

    fn encode(&self, projection: Projection<'_>) -> Result<Vec<u32>> {
        let coordinates = self.project(projection)?;
        Ok(dispatch!(self.isa, |_simd| binarize::binarize(&coordinates, projection.axes.count())))
    }

    fn score(&self, costs: &Costs) -> Result<Vec<u32>> {
        let mut all = array::zeroed(costs.queries() << costs.bits)?;
        (all.par_chunks_mut(1 << costs.bits).enumerate())
            .for_each_init(Halves::default, |halves, (query, out)| {
                halves.fill(costs, query).all(out)
            });
        Ok(all)
    }

    fn select(&self, costs: &Costs, codes: &[u32], keep: usize) -> Result<Vec<Vec<u32>>> {
        let cheapest = |halves: &mut Halves, query| halves.fill(costs, query).cheapest(codes, keep);
        Ok((0..costs.queries()).into_par_iter().map_init(Halves::default, cheapest).collect())
    }

    fn sweep(&self, job: Job<'_>, filter: Filter<'_>) -> Result<()> {
        sweep::sweep(job, filter)
    }

    fn meet(&self, meeting: Meeting<'_>, checks: &[Check]) -> Result<()> {
        leaves::meet(meeting, checks)
    }

    fn compare(&self, comparison: Comparison<'_>) -> Result<()> {
        hamming::compare(comparison)
    }

    fn refine(&self, job: Job<'_>, pairs: &[Pair]) -> Result<()> {
        refine::refine_only(job, pairs)
    }

    fn sample(
        &self,
        job: Job<'_>,
        selection: &Selection,
        depths: &[usize],
        blocks: usize,
    ) -> Result<Vec<BlockSample>> {
        Ok(sample::sample(job, selection, depths, blocks))
    }

    fn listed(&self, job: Job<'_>, selection: &Selection) -> Vec<(Range<usize>, usize)> {
        sample::listed(job, selection)
    }

    fn ratios(
        &self,
        job: Job<'_>,
        depths: &[usize],
        pairs: &[Pair],
    ) -> Result<Vec<[u8; MAX_CHECKS]>> {
        Ok(sample::ratios(job, depths, pairs))
    }
}
