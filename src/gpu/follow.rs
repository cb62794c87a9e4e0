//! Taking rows one step down a tree of cells, at many nodes in one submission.
//!
//! ```text
//! pick the sketches of all rows of the submission                 pick.wgsl
//! for each node:
//!     score its rows against its centres                          products.wgsl
//!     mark each row in its best cells                             best.wgsl
//!     list each cell's rows                                       members.wgsl
//! ```

use rayon::prelude::*;

use super::centres::Product;
use super::commands::{Groups, MAX_GROUPS};
use super::shaders::{Arithmetic, NOWHERE, Shader, TILE};
use super::submission::{Pending, Read, Submission, pipelined};
use super::table::{Listed, Picker};
use super::{Gpu, portion};
use crate::model::sketch::{BLOCK, LEVEL, Sketch, Slab};
use crate::model::table::Table;
use crate::stages::{Followed, Following};
use crate::{Monitor, Result};

/// The most scores that a thread of `best.wgsl` may go through, since loops are limited.
const MOST_STEPS: usize = 1 << 15;
/// The most words that a submission brings back under the default budget. Reasoned: 8 MB, as for an upload.
const MOST_OUTPUT: usize = 2 << 20;

/// Some rows of the node with this number.
#[derive(Clone, Copy)]
struct Share<'a> {
    number: usize,
    node: Following<'a>,
}

impl Following<'_> {
    /// The most cells that a row follows.
    fn listed(self) -> usize {
        self.spread.most.min(self.centres.count)
    }

    fn slabs(self) -> usize {
        self.centres.depth * self.centres.count / BLOCK
    }

    fn work(self) -> usize {
        self.rows.len() * self.centres.count * self.centres.depth * LEVEL
    }

    /// The cells that get a list.
    fn sorted(self) -> usize {
        if self.wants_members { self.centres.count } else { 0 }
    }

    /// The words of the marks of `best.wgsl`.
    fn marks(self) -> usize {
        self.sorted() * (1 + self.rows.len().div_ceil(32))
    }

    /// The words that come back for each row: in the lists, and for its best cell.
    fn words_a_row(self) -> [usize; 2] {
        [usize::from(self.wants_members) * self.listed(), 2 * usize::from(self.wants_best)]
    }

    /// The words of all three parts that come back: the ends of the lists, those, and the best cells.
    fn output(self) -> [usize; 3] {
        let [lists, best] = self.words_a_row().map(|words| words * self.rows.len());
        [self.sorted(), lists, best]
    }

    /// Puts together what has come back for its `shares`, in their order.
    fn followed(self, shares: &[[&[u32]; 3]]) -> Followed {
        let members = |cell: usize| {
            let lists = shares.iter().map(|[ends, lists, _]| {
                let start = cell.checked_sub(1).map_or(0, |before| ends[before]);
                &lists[start as usize..ends[cell] as usize]
            });
            Vec::from_iter(lists).concat()
        };
        let best = shares.iter().map(|[.., best]| bytemuck::cast_slice(best));
        Followed {
            members: (0..self.sorted()).into_par_iter().with_min_len(BLOCK).map(members).collect(),
            best: Vec::from_iter(best).concat(),
        }
    }
}

/// `nodes` in shares, as many of which as fit make a submission.
fn cut<'a>(gpu: &Gpu, nodes: &[Following<'a>]) -> Result<Vec<Vec<Share<'a>>>> {
    let most_rows = gpu.fit("one sketch", nodes[0].centres.depth * size_of::<Sketch>())?;
    let most_output = gpu.room_for(4).min(gpu.shares().scale * MOST_OUTPUT);
    let most_work = gpu.context.slice.work();
    // A node takes three dispatches, and a quarter of all are for picking rows and for checksums.
    let most_nodes = Submission::most_dispatches(gpu)? / 4;
    let (most_slabs, most_marks) = (gpu.room_for(size_of::<Slab>()), gpu.room_for(4));
    let limits = [most_rows, most_output, most_slabs, most_marks, most_work, most_nodes];
    let (mut all, mut taken) = (Vec::<Vec<Share<'a>>>::new(), limits);
    for (number, &node) in nodes.iter().enumerate() {
        let (cells, depth) = (node.centres.count, node.centres.depth);
        // The marks of one share fit where its scores do, and the ends of its lists where its centres do.
        let most = (gpu.fit("one row's scores", 4 * cells)?.min(MAX_GROUPS * TILE))
            .min(most_rows.min((most_output - cells) / node.words_a_row().iter().sum::<usize>()))
            .min(most_work.div_ceil(cells * depth * LEVEL));
        for rows in node.rows.chunks(most) {
            let node = Following { rows, ..node };
            let output = node.output().iter().sum();
            let needs = [rows.len(), output, node.slabs(), node.marks(), node.work(), 1];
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
    let Listed { numbers, sketches, places } =
        picker.list(&mut submission, &rows, weights.len())?;
    let queries = gpu.scratch(weights.len() * rows.len() * size_of::<Sketch>())?;
    let places = (places.as_ref().unwrap_or(&numbers), rows.len());
    sketches.queries(&mut submission, places, (weights, &[]), &queries);
    let slabs = nodes().flat_map(|node| {
        let blocks = node.centres.count / BLOCK;
        portion::signed(&node.centres.slabs, blocks, &(0..blocks), 0..node.slabs())
    });
    let centres = submission.upload(&Vec::from_iter(slabs))?;

    let most_scores = nodes().map(|node| node.rows.len() * node.centres.count).fold(0, usize::max);
    let all_marks = nodes().map(Following::marks).sum::<usize>();
    let bytes = 4 * nodes().flat_map(Following::output).sum::<usize>();
    let [scores, marks, output] = [4 * most_scores, 4 * all_marks, bytes].map(|at| gpu.scratch(at));
    let (scores, marks, output) = (scores?, marks?, output?);
    submission.fill(&marks, all_marks, 0);
    let (mut first_row, mut first_slab, mut first_mark, mut first) = (0, 0, 0, 0);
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
        let [ends, lists, best] = node.output();
        let marked = if node.wants_members { first_mark } else { NOWHERE };
        let first_best = if node.wants_best { first + ends + lists } else { NOWHERE };
        submission.dispatch(
            Shader::Best,
            &[count, cells, node.listed(), node.spread.gap as usize, marked, first_best],
            &[&scores, &marks, &output],
            Groups::Direct(count.div_ceil(64), 1),
        );
        if node.wants_members {
            let (params, groups) =
                ([count, cells, first_mark, first_row, first], Groups::Direct(cells, 1));
            submission.dispatch(Shader::Members, &params, &[&marks, &numbers, &output], groups);
        }
        first_row += count;
        first_slab += node.slabs();
        first_mark += node.marks();
        first += ends + lists + best;
    }
    submission.submit(Read::Bytes(&output, bytes))
}

pub(super) fn follow(
    gpu: &Gpu,
    (table, weights): (&Table, &[i32]),
    nodes: &[Following<'_>],
    monitor: &Monitor,
) -> Result<Option<Vec<Followed>>> {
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
    let mut outputs = Vec::new();
    pipelined(submissions, |shares, words: Vec<u32>| {
        outputs.push((shares, words));
        Ok(())
    })?;
    let mut by_node = vec![Vec::new(); nodes.len()];
    for (shares, words) in &outputs {
        let mut rest = &words[..];
        for Share { number, node } in shares {
            by_node[*number]
                .push(node.output().map(|len| rest.split_off(..len).unwrap_or_default()));
        }
    }
    Ok(Some(nodes.par_iter().zip(by_node).map(|(node, shares)| node.followed(&shares)).collect()))
}

#[cfg(test)]
mod tests {
    use bytemuck::Zeroable;
    use rand::RngExt;

    use super::*;
    use crate::model::cells::{Centres, Spread};

    #[test]
    fn rows_are_sorted_into_their_best_cells_and_ties_go_to_the_lower() {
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
        let nodes = |(wants_members, wants_best)| {
            all.each_ref().map(|(centres, _, rows, spread)| Following {
                centres,
                rows,
                spread: *spread,
                wants_members,
                wants_best,
            })
        };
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
        let gpus = [1 << 30, 300 << 10].map(|budget| Gpu::shared().unwrap().memory_budget(budget));
        for (gpu, wants) in gpus
            .iter()
            .flat_map(|gpu| [(true, true), (true, false), (false, true)].map(|at| (gpu, at)))
        {
            let found = follow(gpu, (&table, &WEIGHTS), &nodes(wants), &Monitor::new());
            for ((centres, own, rows, spread), found) in all.iter().zip(found.unwrap().unwrap()) {
                let (mut members, mut best) = (vec![Vec::new(); centres.count], Vec::new());
                for &row in rows {
                    best.extend(visits(own, row, *spread).take(1).map(|at| (at.1, at.2)));
                    visits(own, row, *spread).for_each(|at| members[at.1 as usize].push(row));
                }
                members.retain(|_| wants.0);
                best.retain(|_| wants.1);
                assert_eq!(found.members, members);
                assert!(found.best.iter().map(|at| (at.cell, at.score)).eq(best));
            }
        }
    }
}
