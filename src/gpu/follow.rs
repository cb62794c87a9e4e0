//! Taking rows one step down a tree of cells, at many nodes in one submission.
//!
//! ```text
//! pick the sketches of all rows of the submission                 pick.wgsl
//! for each node:
//!     score its rows against its centres                          products.wgsl
//!     list each row's best cells                                  best.wgsl
//! ```

use rayon::prelude::*;

use super::centres::Product;
use super::commands::{Groups, MAX_GROUPS};
use super::shaders::{Arithmetic, Shader, TILE};
use super::submission::{Pending, Read, Submission, pipelined};
use super::table::Picker;
use super::{Gpu, portion};
use crate::model::cells::{ScoredCell, Visit};
use crate::model::sketch::{BLOCK, LEVEL, Sketch, Slab};
use crate::model::table::Table;
use crate::stages::Following;
use crate::{Monitor, Result};

/// The most scores that a thread of `best.wgsl` may go through, since loops are limited.
const MOST_STEPS: usize = 1 << 15;
/// The rows whose visits one thread of the host lists.
const RUN: usize = 4096;

/// Some rows of the node with this number.
#[derive(Clone, Copy)]
struct Share<'a> {
    number: usize,
    node: Following<'a>,
}

impl Following<'_> {
    /// The cells that come back for a row.
    fn listed(self) -> usize {
        self.spread.most.min(self.centres.count)
    }

    fn slabs(self) -> usize {
        self.centres.depth * self.centres.count / BLOCK
    }

    fn work(self) -> usize {
        self.rows.len() * self.centres.count * self.centres.depth * LEVEL
    }

    /// The visits of its rows, from the cells that are `listed` for them.
    fn visits(self, listed: &[ScoredCell]) -> Vec<Vec<Visit>> {
        let run = |(rows, listed): (&[u32], &[ScoredCell])| {
            let mut visits = Vec::with_capacity(listed.len());
            for (&row, best) in rows.iter().zip(listed.chunks(self.listed())) {
                let least = self.spread.least(best[0].score);
                let near = best.iter().take_while(|cell| cell.score >= least);
                visits.extend(near.map(|&ScoredCell { cell, score }| Visit { row, cell, score }));
            }
            visits
        };
        self.rows.par_chunks(RUN).zip(listed.par_chunks(RUN * self.listed())).map(run).collect()
    }
}

/// `nodes` in shares, as many of which as fit make a submission.
fn cut<'a>(gpu: &Gpu, nodes: &[Following<'a>]) -> Result<Vec<Vec<Share<'a>>>> {
    // What a submission has of rows, listed cells, slabs, multiply-adds and nodes.
    let limits = [
        gpu.fit("one sketch", nodes[0].centres.depth * size_of::<Sketch>())?,
        gpu.room_for(size_of::<ScoredCell>()).min(gpu.shares().scale << 20),
        gpu.room_for(size_of::<Slab>()),
        gpu.context.slice.work(),
        Submission::most_dispatches(gpu)? / 2,
    ];
    let (mut all, mut taken) = (Vec::<Vec<Share<'a>>>::new(), limits);
    for (number, &node) in nodes.iter().enumerate() {
        let (cells, depth) = (node.centres.count, node.centres.depth);
        let most = (gpu.fit("one row's scores", 4 * cells)?.min(MAX_GROUPS * TILE))
            .min(limits[0].min(limits[1] / node.listed()))
            .min(limits[3].div_ceil(cells * depth * LEVEL));
        for rows in node.rows.chunks(most) {
            let node = Following { rows, ..node };
            let needs = [rows.len(), rows.len() * node.listed(), node.slabs(), node.work(), 1];
            taken = std::array::from_fn(|at| taken[at].saturating_add(needs[at]));
            match all.last_mut().filter(|_| taken.iter().zip(limits).all(|(&a, b)| a <= b)) {
                Some(last) => last.push(Share { number, node }),
                None => {
                    all.push(vec![Share { number, node }]);
                    taken = needs;
                }
            }
        }
    }
    Ok(all)
}

fn submit<'a>(
    (gpu, arithmetic): (&'a Gpu, Arithmetic),
    (picker, weights): (&Picker<'_>, &[i32]),
    shares: &[Share<'_>],
) -> Result<Pending<'a>> {
    let (mut submission, nodes) = (Submission::new(gpu, false), || shares.iter().map(|at| at.node));
    let rows = Vec::from_iter(nodes().map(|node| node.rows)).concat();
    let queries = picker.queries(&mut submission, &rows, weights, &[])?.sketches;
    let slabs = nodes().flat_map(|node| {
        let blocks = node.centres.count / BLOCK;
        portion::signed(&node.centres.slabs, blocks, &(0..blocks), 0..node.slabs())
    });
    let centres = submission.upload(&Vec::from_iter(slabs))?;
    let most_scores = nodes().map(|node| node.rows.len() * node.centres.count).fold(0, usize::max);
    let listed: usize = nodes().map(|node| node.rows.len() * node.listed()).sum();
    let bytes = listed * size_of::<ScoredCell>();
    let (scores, best) = (gpu.scratch(4 * most_scores)?, gpu.scratch(bytes)?);
    let (mut first_row, mut first_slab, mut first_listed) = (0, 0, 0);
    for node in nodes() {
        // Centres come in pairs of blocks, whose slabs take a multiple of 256 bytes.
        let own = centres.part(first_slab * size_of::<Slab>(), node.slabs() * size_of::<Slab>());
        let (count, cells) = (node.rows.len(), node.centres.count);
        let product = Product {
            queries: (&queries, rows.len(), first_row..first_row + count),
            cells: (&own, cells / BLOCK, 0..cells),
            weights,
            scored: true,
        };
        product.record(&mut submission, arithmetic, &scores);
        let (params, groups) =
            ([count, cells, node.listed(), first_listed], Groups::Direct(count.div_ceil(64), 1));
        submission.dispatch(Shader::Best, &params, &[&scores, &best], groups);
        first_row += count;
        first_slab += node.slabs();
        first_listed += count * node.listed();
    }
    submission.submit(Read::Bytes(&best, bytes))
}

pub(super) fn follow(
    gpu: &Gpu,
    (table, weights): (&Table, &[i32]),
    nodes: &[Following<'_>],
    monitor: &Monitor,
) -> Result<Option<Vec<Vec<Vec<Visit>>>>> {
    let fits = |node: &Following<'_>| {
        node.slabs() <= gpu.room_for(size_of::<Slab>())
            && node.listed() * node.centres.count <= MOST_STEPS
    };
    let Some(first) = nodes.first().filter(|_| nodes.iter().all(fits)) else { return Ok(None) };
    let arithmetic = gpu.arithmetic(nodes.iter().map(|node| node.work()).sum())?;
    let table = (&Picker::new(gpu, table)?, &weights[..first.centres.depth]);
    let submissions = cut(gpu, nodes)?.into_iter().map(|shares| {
        monitor.check()?;
        submit((gpu, arithmetic), table, &shares).map(|pending| (shares, pending))
    });
    let mut all = vec![Vec::new(); nodes.len()];
    pipelined(submissions, |shares, listed: Vec<ScoredCell>| {
        let mut rest = &listed[..];
        for Share { number, node } in shares {
            let own = rest.split_off(..node.rows.len() * node.listed()).unwrap_or_default();
            all[number].extend(node.visits(own));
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
    use crate::model::cells::{Centres, Spread};

    #[test]
    fn rows_follow_their_best_cells_and_ties_go_to_the_lower() {
        const WEIGHTS: [i32; 2] = [4, 1];
        // So few values make many ties.
        let mut random = crate::model::random(1);
        let mut level = |_| {
            let mut sketch = Sketch::zeroed();
            sketch.words[0] = std::array::from_fn(|_| random.random_range(-2..=2));
            sketch
        };
        let table = Table::new(2, Vec::from_iter((0..2 * 900).map(&mut level)).into());
        let all = [(70, Spread::first(5)), (3, Spread::first(4)), (40, Spread::new(3.0, 16))];
        let all = all.map(|(count, spread)| {
            let own = Vec::from_iter((0..count).map(|_| Vec::from_iter((0..2).map(&mut level))));
            let rows = Vec::from_iter((0..900).filter(|row| row % count != 1));
            (Centres::of(&own, 2, 2, &WEIGHTS).unwrap(), own, rows, spread)
        });
        let nodes =
            all.each_ref().map(|at| Following { centres: &at.0, rows: &at.2, spread: at.3 });
        let visits = |own: &[Vec<Sketch>], row: u32, spread: Spread| {
            let score = |centre: &Vec<Sketch>| {
                let levels = centre.iter().zip(table.row(row)).zip(WEIGHTS);
                // The bias of a centre without a square or an error is -1.
                1 + levels.map(|((a, b), weight)| weight * a.product(b)).sum::<i32>()
            };
            let mut cells = Vec::from_iter((0..).zip(own).map(|(cell, at)| (row, cell, score(at))));
            cells.sort_by_key(|at| -at.2);
            let least = spread.least(cells[0].2);
            cells.into_iter().take(spread.most).filter(move |at| at.2 >= least)
        };
        // The second has room for neither the table nor a whole node's rows.
        for gpu in [1 << 30, 300 << 10].map(|budget| Gpu::shared().unwrap().memory_budget(budget)) {
            let found = follow(&gpu, (&table, &WEIGHTS), &nodes, &Monitor::new()).unwrap().unwrap();
            for ((_, own, rows, spread), found) in all.iter().zip(found) {
                let wanted = rows.iter().flat_map(|&row| visits(own, row, *spread));
                assert!(found.concat().iter().map(|at| (at.row, at.cell, at.score)).eq(wanted));
            }
        }
    }
}
