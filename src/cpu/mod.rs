//! The stages on the CPU. Each has the name of its shader.

mod binarize;
mod project;
mod refine;
pub(crate) mod scan;
pub(crate) mod score;
pub(crate) mod simd;
mod sweep;

use rayon::prelude::*;

use self::score::Halves;
use self::simd::{InstructionSet, Isa, dispatch};
use crate::model::product::Axes;
use crate::model::weights::Costs;
use crate::stages::{Filter, Job, Pair, Stages};
use crate::{Error, Result, array};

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

    fn chunk_values(&self) -> usize {
        1 << 15
    }

    fn project(&self, points: &[f32], axes: Axes<'_>) -> Result<Vec<f32>> {
        Ok(project::project(self.isa, points, axes))
    }

    fn encode(&self, points: &[f32], axes: Axes<'_>) -> Result<Vec<u32>> {
        let coordinates = self.project(points, axes)?;
        Ok(dispatch!(self.isa, |_simd| binarize::binarize(&coordinates, axes.count())))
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
        sweep::sweep(self.isa, job, filter)
    }

    fn refine(&self, job: Job<'_>, pairs: &[Pair]) -> Result<()> {
        sweep::refine_only(self.isa, job, pairs)
    }
}
