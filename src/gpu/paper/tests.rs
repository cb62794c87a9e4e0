//! What a large join asks of a large card.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytemuck::Zeroable;

use super::{BINDING, Card};
use crate::gpu::rates::GpuRates;
use crate::gpu::{Choice, adapter};
use crate::model::Model;
use crate::model::cells::{Cells, Centres, box_count};
use crate::model::pca::identity;
use crate::model::rows::Rows;
use crate::model::segment::{Part, Segment};
use crate::model::sketch::{BLOCK, LEVEL, Sketch, Sketcher, Slab};
use crate::monitor::lock;
use crate::search::corpus::Corpus;
use crate::search::params::SearchParams;
use crate::{Device, Engine, Gpu, Join, Metric, Storage, array};

/// The shape of the benchmark's `prose`, and of its index.
const ROWS: usize = 2_000_000;
const DIM: usize = 256;
const CELLS: usize = 5056;

/// An index of that shape with nothing but zeros, whose pages take no memory.
fn corpus() -> Corpus {
    let (frame, levels) = (Model::unfitted(Metric::L2, DIM).frame, DIM / LEVEL);
    let model = Model::new(frame, identity(DIM, DIM), Sketcher::fit(DIM, &[], DIM));
    let centres = vec![vec![Sketch::zeroed(); levels]; CELLS];
    let cells = Cells::new(
        Centres::of(&centres, levels, levels, &model.sketcher.weights).unwrap(),
        array::zeroed(box_count(CELLS, ROWS)).unwrap().into(),
        None,
    );
    let rows = Rows::new(vec![0; ROWS * DIM].into(), Storage::F32, ROWS, DIM);
    let segment = Segment {
        starts: Vec::from_iter((0..=CELLS).map(|cell| (cell * ROWS / CELLS) as u32)).into(),
        cells: Some(cells),
        ids: Vec::from_iter(0..ROWS as u64).into(),
        by_id: Vec::from_iter(0..ROWS as u32).into(),
        slabs: array::zeroed(levels * ROWS / BLOCK).unwrap().into(),
        ..Segment::plain(rows, Default::default())
    };
    let mut corpus = Corpus::new(model, vec![Part::whole(segment)], 0);
    corpus.plans.fixed = Some(Arc::new(SearchParams::one_check(levels)));
    corpus
}

/// A card with 60 GiB to spare, which scans at this `rate`. The shares are about four times those
/// of the exact join of `prose` at a cosine distance of 0.1, which are 0.11 and 0.000025.
fn large_card(rate: f64) -> Gpu {
    let mut context = adapter::private().unwrap();
    let own = Arc::get_mut(&mut context).unwrap();
    let card = Card { rate, listed: 0.4, levels: 4.0, candidates: 1e-4, times: Default::default() };
    (own.paper, own.binding_limit) = (Some(card), BINDING);
    let rates = GpuRates { int8: rate, f32: rate, matrix: None, upload: 1e10, round_trip: 1e-4 };
    own.slice.start_at(own.rates.get_or_init(|| rates).scan());
    Gpu { context, budget: 60 << 30, choice: Choice::Measured }
}

#[test]
fn an_exact_join_of_two_million_rows_takes_few_submissions_and_no_long_one() {
    let gpu = large_card(2e13);
    let pairs = Join::new(&corpus(), &Engine::new(Device::Gpu).gpu(gpu.clone()), 0.1).run();
    assert_eq!(pairs.unwrap().len(), ROWS);
    let times = lock(&gpu.context.paper.as_ref().unwrap().times);
    let (total, longest) = (times.iter().sum::<Duration>(), times.iter().max().unwrap());
    println!("{} submissions in {total:?}, the longest {longest:?}", times.len());
    assert!(times.len() <= 300 && *longest < Duration::from_secs(1));
    // The rows go up once with their slabs. As a query, each then takes its slot, rank and bound.
    let index = ROWS * (4 * DIM + DIM / LEVEL * size_of::<Slab>() / BLOCK);
    let more = gpu.context.faults.uploaded_bytes.load(Relaxed) - index;
    println!("{} bytes a row go up beside the index", more / ROWS);
    assert!(more < 48 * ROWS);
    // Half of all pairs at those shares take this long, so it has had the whole join.
    assert!(total > Duration::from_secs(5));
}
