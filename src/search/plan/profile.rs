//! A sample of the scan's work, from which the cost of any params can be estimated.

use rayon::prelude::*;

use super::exact_buckets;
use crate::cpu::scan::Scan;
use crate::cpu::score::Tables;
use crate::cpu::simd::{Simd, dispatch};
use crate::model::Model;
use crate::model::queries::Queries;
use crate::model::sketch::BLOCK;
use crate::search::radius::Searcher;

/// Blocks looked at, and queries taken for each.
const BLOCKS: usize = 512;
const QUERIES_A_BLOCK: usize = 16;
/// The depths at which a check may stand, besides the deepest.
const DEPTHS: [usize; 12] = [1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 24, 32];
pub(super) const MAX_STOPS: usize = DEPTHS.len() + 1;
/// The ratio of a row at the very edge of the exact reach; see [`Ratios`].
pub(super) const EDGE: u8 = 250;

/// For each row of a block, the share of the exact reach that lets it pass, in 250ths.
pub(super) type Ratios = [u8; BLOCK];

/// The depths at which a check may stand.
pub(super) fn stops(model: &Model) -> Vec<usize> {
    DEPTHS.into_iter().filter(|&depth| depth < model.levels()).chain([model.levels()]).collect()
}

/// One query against one block that an exact search would scan.
pub(super) struct BlockSample {
    /// How many samples of an average query it stands for.
    pub weight: f64,
    /// The fitted cost of the block's bucket.
    pub cost: u32,
    /// The ratios at each stop.
    pub ratios: [Ratios; MAX_STOPS],
}

pub(super) struct Profile {
    pub dim: usize,
    pub buckets: usize,
    pub stops: Vec<usize>,
    pub samples: Vec<BlockSample>,
}

/// Ratios `block` for `query` at each of `stops`, until no row is within reach.
#[inline(always)]
pub(super) fn ratio(
    simd: impl Simd,
    (model, queries, scan): (&Model, &Queries<'_>, Scan<'_>),
    stops: &[usize],
    (query, block): (usize, usize),
) -> [Ratios; MAX_STOPS] {
    let (mut ratios, mut stop) = ([[u8::MAX; BLOCK]; MAX_STOPS], 0);
    scan.measure(
        simd,
        query,
        block,
        #[inline(always)]
        |level, reaches| {
            if stops[stop] != level + 1 {
                return true;
            }
            let by = f32::from(EDGE) / queries.sketch_reach(model, query, level + 1) as f32;
            ratios[stop] = reaches.map(|reach| (reach * by).ceil() as u8);
            stop += 1;
            ratios[stop - 1].iter().any(|&ratio| ratio <= EDGE)
        },
    );
    ratios
}

impl Profile {
    /// Surveys fully sketched `queries` at their reaches; `cost(query, code)` gives fitted costs.
    pub fn new(
        Searcher { corpus, backend }: Searcher<'_>,
        queries: &Queries<'_>,
        cost: impl Fn(usize, u32) -> u32 + Sync,
    ) -> Self {
        let model = &*corpus.model;
        let mut profile =
            Self { dim: model.dim(), buckets: 0, stops: stops(model), samples: Vec::new() };
        let Some(part) = corpus.main().filter(|_| queries.len() > 0) else { return profile };
        let (segment, isa) = (&*part.segment, backend.cpu.isa);
        let (costs, windows) = exact_buckets(model, queries, segment.bits());
        let tables = dispatch!(isa, |_simd| Tables::new(&costs, &windows));
        let scan = Scan::new(model, segment, queries);

        let blocks = segment.blocks().min(BLOCKS);
        let weight = corpus.len().div_ceil(BLOCK) as f64 / (blocks * queries.len()) as f64;
        let meet = |list: &mut Vec<u32>, turn: usize| {
            let block = (2 * turn + 1) * segment.blocks() / (2 * blocks);
            let code = segment.code_of(block * BLOCK);
            let mut samples = Vec::with_capacity(QUERIES_A_BLOCK);
            dispatch!(isa, |simd| {
                let list = tables.queries(simd, code, list, &[]);
                let taken = list.len().min(QUERIES_A_BLOCK);
                for at in 0..taken {
                    let query =
                        (list[(at * list.len() / taken + turn) % list.len()] >> 16) as usize;
                    samples.push(BlockSample {
                        weight: weight * list.len() as f64 / taken as f64,
                        cost: cost(query, code),
                        ratios: ratio(simd, (model, queries, scan), &profile.stops, (query, block)),
                    });
                }
            });
            samples
        };
        let samples = (0..blocks).into_par_iter().map_init(|| vec![0; tables.room()], meet);
        profile.samples = samples.flatten_iter().collect();
        profile.buckets = 1 << segment.bits();
        profile
    }
}
