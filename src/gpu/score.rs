//! Half tables on the device, the costs of all codes, and the selection of the best buckets.

use std::ops::Range;

use super::Gpu;
use super::buffers::Buffer;
use super::commands::Groups;
use super::shaders::Shader;
use super::submission::{Read, Submission, pipelined};
use crate::array::stretches;
use crate::model::queries::BATCH;
use crate::model::weights::{Costs, NEVER};
use crate::{Result, array};

/// Selecting from one (query, code) pair takes about as long as this many of the scan's
/// multiply-adds. Reasoned.
const SELECTING: usize = 256;

/// The half tables of some queries.
pub(super) struct Tables {
    pub buffer: Buffer,
    /// The `Tables` struct of `common.wgsl`.
    pub shape: [usize; 4],
}

/// Which neighbours in a table lie side by side; it should be those that a shader reads together.
pub(super) enum Adjacent {
    Queries,
    Patterns,
}

impl Tables {
    fn patterns(bits: usize) -> usize {
        (1 << (bits / 2)) + (1 << bits.div_ceil(2))
    }

    /// The most queries whose tables fit in one buffer.
    pub fn most_queries(gpu: &Gpu, bits: usize) -> Result<usize> {
        gpu.fit("one query's score tables", 4 * Self::patterns(bits))
    }

    /// Records the computation of the tables of `queries`.
    pub fn new(
        gpu: &Gpu,
        submission: &mut Submission<'_>,
        costs: &Costs,
        queries: Range<usize>,
        adjacent: Adjacent,
    ) -> Result<Self> {
        let (bits, count, patterns) = (costs.bits, queries.len(), Self::patterns(costs.bits));
        let shape = match adjacent {
            Adjacent::Queries => [bits, bits / 2, count, 1],
            Adjacent::Patterns => [bits, bits / 2, 1, patterns],
        };
        let of = |query: usize| [&costs.homes[query..=query], &costs.flips[query * bits..][..bits]];
        let input = submission.upload(&Vec::from_iter(queries.flat_map(of)).concat())?;
        let tables = Self { buffer: gpu.scratch(4 * patterns * count)?, shape };
        let groups = Groups::Direct(count.div_ceil(64), patterns);
        submission.dispatch(
            Shader::Tables,
            &tables.params(&[count]),
            &[&input, &tables.buffer],
            groups,
        );
        Ok(tables)
    }

    /// The parameters of a shader that reads the tables: their shape, then `more`.
    fn params(&self, more: &[usize]) -> Vec<usize> {
        [&self.shape, more].concat()
    }
}

pub(super) fn score(gpu: &Gpu, costs: &Costs) -> Result<Vec<u32>> {
    let mut all = array::zeroed(costs.queries() << costs.bits)?;
    for codes in stretches(0..1 << costs.bits, gpu.fit("a score", 4)?) {
        let at_once = gpu
            .fit("scores", 4 * codes.len())?
            .min(Tables::most_queries(gpu, costs.bits)?)
            .min(BATCH);
        let submit = |queries: Range<usize>| {
            let (mut submission, bytes) =
                (Submission::new(gpu, false), 4 * queries.len() * codes.len());
            let tables =
                Tables::new(gpu, &mut submission, costs, queries.clone(), Adjacent::Patterns)?;
            let output = gpu.scratch(bytes)?;
            submission.dispatch(
                Shader::ScoreAll,
                &tables.params(&[codes.start, codes.len()]),
                &[&tables.buffer, &output],
                Groups::Direct(codes.len().div_ceil(256), queries.len()),
            );
            Ok((queries, submission.submit(Read::Bytes(&output, bytes))?))
        };
        pipelined(
            stretches(0..costs.queries(), at_once).map(submit),
            |queries, some: Vec<u32>| {
                for (query, some) in queries.zip(some.chunks_exact(codes.len())) {
                    all[query << costs.bits..][codes.clone()].copy_from_slice(some);
                }
                Ok(())
            },
        )?;
    }
    Ok(all)
}

pub(super) fn select(
    gpu: &Gpu,
    costs: &Costs,
    codes: &[u32],
    keep: usize,
) -> Result<Vec<Vec<u32>>> {
    let mut best = vec![Vec::new(); costs.queries()];
    for some in stretches(0..codes.len(), gpu.fit("a code", 4)?) {
        let keep = keep.min(some.len());
        let at_once = (gpu.fit("chosen buckets", 4 * keep)?)
            .min(Tables::most_queries(gpu, costs.bits)?)
            .min(BATCH)
            .min(gpu.context.slice.work().div_ceil(SELECTING * some.len()));
        let mut next = Submission::new(gpu, false);
        let code_buffer = next.upload(&codes[some.clone()])?;
        let submit = |queries: Range<usize>| {
            let mut submission = std::mem::replace(&mut next, Submission::new(gpu, false));
            let tables =
                Tables::new(gpu, &mut submission, costs, queries.clone(), Adjacent::Patterns)?;
            let bytes = 4 * queries.len() * keep;
            let output = gpu.scratch(bytes)?;
            submission.dispatch(
                Shader::Select,
                &tables.params(&[some.len(), keep]),
                &[&tables.buffer, &code_buffer, &output],
                Groups::Direct(queries.len(), 1),
            );
            Ok((queries, submission.submit(Read::Bytes(&output, bytes))?))
        };
        pipelined(
            stretches(0..costs.queries(), at_once).map(submit),
            |queries, chosen: Vec<u32>| {
                for (query, chosen) in queries.zip(chosen.chunks_exact(keep)) {
                    let positions = chosen.iter().map(|at| some.start as u32 + at);
                    best[query]
                        .extend(positions.map(|at| (costs.of(query, codes[at as usize]), at)));
                }
                Ok(())
            },
        )?;
    }
    // Each stretch of codes has offered its best.
    let merge = |mut offered: Vec<(u32, u32)>| {
        offered.sort_unstable();
        offered.iter().take(keep).filter(|(cost, _)| *cost < NEVER).map(|&(_, at)| at).collect()
    };
    Ok(best.into_iter().map(merge).collect())
}
