//! The products of sketches with the centres of cells, and the best cells by them.

use std::ops::Range;
use std::sync::Arc;

use super::buffers::Buffer;
use super::commands::{Groups, MAX_GROUPS};
use super::gather::Gathering;
use super::shaders::{Arithmetic, Shader, TILE, shifts};
use super::store::{Content, Source, Store};
use super::submission::{Read, Submission, pipelined};
use super::{Gpu, portion};
use crate::Result;
use crate::array::stretches;
use crate::model::cells::{CELL_GROUP, Centres, ScoredCell};
use crate::model::sketch::{BLOCK, LEVEL, Sketch, Slab};
use crate::stages::Scoring;

/// The operands of `products.wgsl`.
pub(super) struct Product<'a> {
    /// Their sketches, the queries of one level there, and those to take.
    pub queries: (&'a Buffer, usize, Range<usize>),
    /// The slabs of their centres, the blocks of one level there, and the cells to take.
    pub cells: (&'a Buffer, usize, Range<usize>),
    /// One for each level to take.
    pub weights: &'a [i32],
    pub scored: bool,
}

impl Product<'_> {
    pub fn record(self, submission: &mut Submission<'_>, arithmetic: Arithmetic, into: &Buffer) {
        let Self { queries: (sketches, all, queries), cells: (slabs, blocks, cells), .. } = self;
        let operands = [all, queries.start, queries.len(), blocks, cells.start, cells.len()];
        let levels = [self.weights.len(), self.scored.into(), shifts(self.weights)];
        submission.dispatch(
            arithmetic.products(),
            &[&operands[..], &levels].concat(),
            &[slabs, sketches, into],
            Groups::Direct(queries.len().div_ceil(TILE), cells.len().div_ceil(TILE)),
        );
    }
}

/// A given number of queries before some centres.
pub(super) struct Products<'a> {
    gpu: &'a Gpu,
    arithmetic: Arithmetic,
    centres: &'a Centres,
    weights: &'a [i32],
    store: Arc<Store>,
    queries: usize,
    /// The cells whose centres fit a buffer, and those whose products do.
    stored: usize,
    computed: usize,
    /// The most cells whose products one submission has time for.
    pub in_time: usize,
    /// The products that were recorded last.
    pub buffer: Buffer,
}

impl<'a> Products<'a> {
    pub fn most_queries(gpu: &Gpu) -> Result<usize> {
        Ok(gpu.fit("a query's products", 4 * BLOCK)?.min(MAX_GROUPS * TILE))
    }

    pub fn new(
        gpu: &'a Gpu,
        arithmetic: Arithmetic,
        centres: &'a Centres,
        weights: &'a [i32],
        queries: usize,
    ) -> Result<Self> {
        let stored = BLOCK * gpu.fit("16 centres", centres.levels() * size_of::<Slab>())?;
        let each = BLOCK * queries * centres.levels() * LEVEL;
        let in_time = BLOCK * gpu.context.slice.work().div_ceil(each);
        let computed = (BLOCK * gpu.fit("products", 4 * BLOCK * queries)?).min(in_time);
        let buffer = gpu.scratch(4 * queries * computed.min(centres.count))?;
        let store = Store::of(gpu, &centres.resident);
        Ok(Self {
            gpu,
            arithmetic,
            centres,
            weights,
            store,
            queries,
            stored,
            computed,
            in_time,
            buffer,
        })
    }

    /// The cells whose centres share a buffer with that of `cell`.
    fn stored_with(&self, cell: usize) -> Range<usize> {
        let first = cell - cell % self.stored;
        first..self.centres.count.min(first + self.stored)
    }

    /// The cells whose products are computed together with those of `cell`.
    pub fn computed_with(&self, cell: usize) -> Range<usize> {
        let stored = self.stored_with(cell);
        let first = cell - (cell - stored.start) % self.computed;
        first..stored.end.min(first + self.computed)
    }

    /// Records the products with the axes of whole blocks of `cells` that can be computed together,
    /// or if `scored` their scores.
    pub fn record(
        &self,
        submission: &mut Submission<'_>,
        sketches: &Buffer,
        cells: &Range<usize>,
        scored: bool,
    ) -> Result<()> {
        let (centres, stored) = (self.centres, self.stored_with(cells.start));
        let blocks = stored.start / BLOCK..stored.end / BLOCK;
        let fill =
            |items| Ok(portion::signed(&centres.slabs, centres.count / BLOCK, &blocks, items));
        let (key, items) = ((Content::Slabs, stored.clone()), centres.levels() * blocks.len());
        let source = Source { key, items, item_bytes: size_of::<Slab>(), fill: &fill };
        let slabs = self.store.buffer(self.gpu, submission, &source)?;
        let depth = if scored { centres.depth } else { centres.levels() };
        let product = Product {
            queries: (sketches, self.queries, 0..self.queries),
            cells: (&slabs, blocks.len(), cells.start - stored.start..cells.end - stored.start),
            weights: &self.weights[..depth],
            scored,
        };
        product.record(submission, self.arithmetic, &self.buffer);
        Ok(())
    }
}

pub(super) fn tops(gpu: &Gpu, scoring: Scoring<'_>, lanes: usize) -> Result<Vec<ScoredCell>> {
    let Scoring { weights, centres, groups, sketches, count, stored } = scoring;
    let arithmetic = gpu.arithmetic(count * groups.len() * CELL_GROUP * centres.depth * LEVEL)?;
    let each = (centres.depth * size_of::<Sketch>()).max(lanes * size_of::<ScoredCell>());
    let at_once = gpu.fit("one sketch", each)?.min(Products::most_queries(gpu)?).min(1 << 16);
    let mut all = Vec::with_capacity(count * lanes);
    for queries in stretches(0..count, at_once) {
        let (len, mut next) = (queries.len(), Submission::new(gpu, false));
        let products = Products::new(gpu, arithmetic, centres, weights, len)?;
        let sketches = Gathering::new(gpu, &mut next, stored, queries)?.sketches(
            &mut next,
            (sketches, count),
            &weights[..centres.depth],
        )?;
        let (mut spans, bytes) =
            (Vec::<Range<usize>>::new(), len * lanes * size_of::<ScoredCell>());
        for first in groups.iter().flat_map(|&first| (first..first + CELL_GROUP).step_by(BLOCK)) {
            match spans.last_mut() {
                Some(last) if last.end == first && products.computed_with(first).start < first => {
                    last.end += BLOCK
                }
                _ => spans.push(first..first + BLOCK),
            }
        }
        // A submission takes the spans that one buffer of products could.
        let most = Submission::most_dispatches(gpu)? / 4;
        let together =
            |a: &Range<usize>, b: &Range<usize>| products.computed_with(a.start).end > b.start;
        let tops = gpu.scratch(bytes)?;
        let submit = |some: &[Range<usize>]| {
            let mut submission = std::mem::replace(&mut next, Submission::new(gpu, false));
            for cells in some {
                products.record(&mut submission, &sketches, cells, true)?;
                let params = [len, lanes, cells.start, cells.len(), (*cells == spans[0]).into()];
                submission.dispatch(
                    Shader::Tops,
                    &params,
                    &[&products.buffer, &tops],
                    Groups::Direct(len.div_ceil(64), lanes),
                );
            }
            let read =
                if some.last() == spans.last() { Read::Bytes(&tops, bytes) } else { Read::Nothing };
            Ok(((), submission.submit(read)?))
        };
        let submissions = spans.chunk_by(together).flat_map(|some| some.chunks(most)).map(submit);
        pipelined(submissions, |(), found: Vec<ScoredCell>| {
            all.extend(found);
            Ok(())
        })?;
    }
    Ok(all)
}
