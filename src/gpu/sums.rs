//! The sums of k-means, from the sketches that the device holds. Only the rows' numbers go up.

use super::Gpu;
use super::commands::{Groups, MAX_GROUPS};
use super::shaders::Shader;
use super::submission::{Read, Submission, pipelined};
use super::table::Picker;
use crate::model::sketch::LEVEL;
use crate::model::table::Table;
use crate::stages::Sum;
use crate::{Monitor, Result};

/// The most rows that a workgroup adds up, one after the other. Reasoned: a usual cell is one run, and
/// the sums that come back are then at most a byte for each row of a large one.
const RUN: usize = 1024;

pub(super) fn sums(
    gpu: &Gpu,
    table: &Table,
    cells: &[Vec<u32>],
    levels: usize,
    monitor: &Monitor,
) -> Result<Option<Vec<Sum>>> {
    let Some(sketches) = Picker::new(gpu, table)?.resident else { return Ok(None) };
    let each = levels * size_of::<[i32; LEVEL]>();
    let most = gpu.fit("a cell's sums", each.max(4 * RUN))?.min(MAX_GROUPS);
    let of_cell = |cell: usize| cells[cell].chunks(RUN).map(move |rows| (cell, rows));
    let runs = Vec::from_iter((0..cells.len()).flat_map(of_cell));
    let submissions = runs.chunks(most).map(|some| {
        monitor.check()?;
        let (mut numbers, mut ends) = (Vec::<u32>::new(), Vec::new());
        for &(_, rows) in some {
            ends.push([numbers.len(), numbers.len() + rows.len()].map(|at| at as u32));
            numbers.extend(rows);
        }
        let mut submission = Submission::new(gpu, false);
        let (numbers, ends) = (submission.upload(&numbers)?, submission.upload(&ends)?);
        let sums = gpu.scratch(some.len() * each)?;
        for (rows, portion) in &sketches.portions {
            submission.dispatch(
                Shader::Sums,
                &[levels, rows.start, rows.len(), sketches.levels],
                &[portion, &numbers, &ends, &sums],
                Groups::Direct(some.len(), 1),
            );
        }
        Ok((some, submission.submit(Read::Bytes(&sums, some.len() * each))?))
    });
    let mut all = vec![vec![[0i32; LEVEL]; levels]; cells.len()];
    pipelined(submissions, |some, sums: Vec<[i32; LEVEL]>| {
        for (&(cell, _), own) in some.iter().zip(sums.chunks(levels)) {
            let both = all[cell].as_flattened_mut().iter_mut().zip(own.as_flattened());
            both.for_each(|(sum, &more)| *sum = sum.wrapping_add(more));
        }
        Ok(())
    })?;
    Ok(Some(all))
}

#[cfg(test)]
mod tests {
    use bytemuck::Zeroable;
    use rand::RngExt;

    use super::*;
    use crate::gpu::{Choice, adapter};
    use crate::model::sketch::Sketch;

    #[test]
    fn sums_are_the_host_s_in_any_number_of_portions_and_runs() {
        const ROWS: u32 = 3000;
        let mut random = crate::model::random(1);
        let level = |_| {
            let mut sketch = Sketch::zeroed();
            sketch.words.as_flattened_mut().fill_with(|| random.random_range(-90..=90));
            sketch
        };
        let table = Table::new(8, Vec::from_iter((0..8 * ROWS).map(level)).into());
        let mut cells = Vec::from_iter((1..40).map(|step| Vec::from_iter((0..ROWS).step_by(step))));
        cells.extend([Vec::new(), vec![ROWS - 1]]);
        // The second takes 12 portions, and a submission for every 32 runs.
        for (levels, binding) in [(8, None), (3, Some(129 << 10))] {
            let mut context = adapter::private().unwrap();
            let own = std::sync::Arc::get_mut(&mut context).unwrap();
            own.binding_limit = binding.unwrap_or(own.binding_limit);
            let gpu = Gpu { context, budget: 1 << 30, choice: Choice::Measured };
            let sum = |rows: &Vec<u32>| {
                let byte = |row: u32, level: usize, at: usize| {
                    i32::from(table.row(row)[level].words.as_flattened()[at])
                };
                let of_level = |level| {
                    std::array::from_fn(|at| rows.iter().map(|&row| byte(row, level, at)).sum())
                };
                Sum::from_iter((0..levels).map(of_level))
            };
            let found = sums(&gpu, &table, &cells, levels, &Monitor::new()).unwrap().unwrap();
            assert!(found.into_iter().eq(cells.iter().map(sum)));
        }
    }
}
