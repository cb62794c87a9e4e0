//! Every transfer of a search is lost in turn, and memory runs out; and what a search costs in waits
//! and buffers.

use std::sync::atomic::Ordering::Relaxed;

use rand::RngExt;

use super::Faults;
use crate::engine::Route;
use crate::gpu::{Choice, adapter};
use crate::{Device, Engine, Error, Gpu, Hits, Index, Monitor, Result, Vectors};

const DIM: usize = 40;
const RADIUS: f32 = 1.0;
/// The second has no room for any rows, and for a few sketches only.
const BUDGETS: [u64; 2] = [1 << 30, 256 << 10];

type Lists = Vec<Vec<u64>>;

/// A device of the test's own, so that no other test adds to its counts.
pub(super) fn device(budget: u64) -> Gpu {
    Gpu { context: adapter::private().unwrap(), budget, choice: Choice::Measured }
}

/// Rows around 50 centres.
pub(super) fn rows(count: usize, seed: u64) -> Vectors<'static> {
    let mut random = crate::model::random(seed);
    let value = |at: usize| {
        ((at / DIM % 50 * 37 + 11) * (at % DIM + 3) % 13) as f32 / 4.0
            + random.random_range(0.0..0.4)
    };
    Vectors::new(Vec::from_iter((0..count * DIM).map(value)), DIM).unwrap()
}

/// For each query, the first `k` rows within `radius` that `admit` lets through.
fn brute_force(
    rows: &Vectors<'_>,
    queries: &Vectors<'_>,
    (radius, k): (f32, usize),
    admit: fn(usize, usize) -> bool,
) -> Lists {
    let list = |query: usize| {
        let square = |(&a, &b): (&f32, &f32)| (f64::from(a) - f64::from(b)).powi(2);
        let distance = |row| {
            rows.row(row).iter().zip(queries.row(query)).map(square).sum::<f64>().sqrt() as f32
        };
        let near = (0..rows.len()).filter(|&row| admit(query, row) && distance(row) <= radius);
        let mut near = Vec::from_iter(near.map(|row| (distance(row).to_bits(), row as u64)));
        near.sort_unstable();
        near.iter().take(k).map(|hit| hit.1).collect()
    };
    (0..queries.len()).map(list).collect()
}

fn lists(hits: Hits) -> Lists {
    hits.iter().map(|near| near.map(|hit| hit.id).collect()).collect()
}

pub(super) fn on_cpu(rows: &Vectors<'_>) -> Index {
    laid_out(rows, Route::Signs)
}

fn laid_out(rows: &Vectors<'_>, route: Route) -> Index {
    Index::builder().device(Engine::new(Device::Cpu).route(route)).build(rows).unwrap()
}

/// Runs `job` on a new index of `rows`, once for each of its transfers and each way to lose that.
fn lose_each_transfer(
    rows: &Vectors<'_>,
    expected: &Lists,
    job: impl Fn(&Index, Engine) -> Result<Hits>,
) {
    lose_each_transfer_on(&[Route::Signs, Route::Cells], rows, expected, job);
}

fn lose_each_transfer_on(
    routes: &[Route],
    rows: &Vectors<'_>,
    expected: &Lists,
    job: impl Fn(&Index, Engine) -> Result<Hits>,
) {
    assert!(expected.iter().flatten().count() > expected.len());
    for (gpu, route) in routes.iter().flat_map(|&route| BUDGETS.map(|at| (device(at), route))) {
        let on_cpu = |rows| laid_out(rows, route);
        let Faults { transfers, lost, leaves_zeros, .. } = &gpu.context.faults;
        let run = |index: &Index, device: Device, to_lose: usize| {
            transfers.store(0, Relaxed);
            lost.store(to_lose, Relaxed);
            job(index, Engine::new(device).gpu(gpu.clone()).route(route)).map(lists)
        };
        assert_eq!(&run(&on_cpu(rows), Device::Gpu, 0).unwrap(), expected);
        let (count, mut errors) = (transfers.load(Relaxed), 0);
        // Small buffers repeat the same transfers hundreds of times.
        let (all, step) = if gpu.budget == BUDGETS[0] { (count, 1) } else { (24, count / 13 + 1) };
        let tried = Vec::from_iter((1..=count).filter(|at| *at <= all || at % step == 0));
        for &to_lose in &tried {
            for zeros in [true, false] {
                let (index, place) = (on_cpu(rows), format!("transfer {to_lose} of {count}"));
                leaves_zeros.store(zeros, Relaxed);
                match run(&index, Device::Gpu, to_lose) {
                    Ok(found) => assert_eq!(&found, expected, "{place}"),
                    Err(Error::Gpu(_)) => errors += 1,
                    Err(other) => panic!("{place}: {other}"),
                }
                if zeros {
                    assert_eq!(&run(&index, Device::Gpu, 0).unwrap(), expected, "after {place}");
                    assert_eq!(
                        &run(&on_cpu(rows), Device::Auto, to_lose).unwrap(),
                        expected,
                        "{place}"
                    );
                    assert!(transfers.load(Relaxed) > 0, "`auto` has not tried the GPU");
                }
            }
        }
        assert!(errors > tried.len(), "only {errors} errors for {count} transfers");
    }
}

#[test]
fn a_build_notices_every_lost_transfer() {
    let (rows, queries) = (rows(300, 1), rows(20, 2));
    let expected = brute_force(&rows, &queries, (RADIUS, usize::MAX), |_, _| true);
    lose_each_transfer(&rows, &expected, |_, engine| {
        let index = Index::builder().device(engine).build(&rows)?;
        index.search(&queries).radius(RADIUS).device(Device::Cpu).run()
    });
}

#[test]
fn a_radius_search_notices_every_lost_transfer() {
    let (rows, queries) = (rows(1000, 1), rows(20, 2));
    let expected = brute_force(&rows, &queries, (RADIUS, usize::MAX), |_, _| true);
    lose_each_transfer(&rows, &expected, |index, engine| {
        index.search(&queries).radius(RADIUS).device(engine).run()
    });
}

#[test]
fn nearest_neighbors_notice_every_lost_transfer() {
    let (rows, queries) = (rows(1000, 1), rows(10, 2));
    let expected = brute_force(&rows, &queries, (f32::INFINITY, 30), |_, _| true);
    lose_each_transfer(&rows, &expected, |index, engine| {
        index.search(&queries).nearest(30).device(engine).run()
    });
}

#[test]
fn a_join_notices_every_lost_transfer() {
    let rows = rows(250, 1);
    let expected = brute_force(&rows, &rows, (RADIUS, usize::MAX), |query, row| row > query);
    let routes = [Route::Signs, Route::Cells, Route::Leaves];
    lose_each_transfer_on(&routes, &rows, &expected, |index, engine| {
        index.join(RADIUS).device(engine).run()
    });
}

#[test]
fn a_batch_seldom_leaves_the_device_idle_and_makes_no_new_buffer() {
    let (gpu, index, queries) = (device(1 << 30), on_cpu(&rows(20_000, 1)), rows(300, 2));
    let search = index.search(&queries).device(Engine::new(Device::Gpu).gpu(gpu.clone()));
    let Faults { idle_waits, .. } = &gpu.context.faults;
    for (search, most) in [(search.clone().radius(0.8), 2), (search.nearest(10), 3)] {
        let expected = search.clone().device(Device::Cpu).run().unwrap();
        (0..2).for_each(|_| assert_eq!(search.clone().run().unwrap(), expected));
        let (waits, bytes) = (idle_waits.load(Relaxed), gpu.context.pool.bytes());
        assert_eq!(search.run().unwrap(), expected);
        assert!((1..=most).contains(&(idle_waits.load(Relaxed) - waits)));
        assert!(gpu.context.pool.bytes() - bytes < 1 << 16);
    }
}

#[test]
fn a_join_uploads_no_row_twice() {
    let wide = Vec::from_iter((0..400 * 4096).map(|at| (at / 4096 * (at % 4096 % 7)) as f32));
    let (gpu, index) = (device(1 << 30), on_cpu(&Vectors::new(&wide, 4096).unwrap()));
    let join = index.join(300.0).device(Engine::new(Device::Gpu).gpu(gpu.clone()));
    let expected = index.join(300.0).run().unwrap();
    assert_eq!((join.clone().run().unwrap(), expected.ids().len()), (expected.clone(), 399));
    gpu.context.faults.uploaded_bytes.store(0, Relaxed);
    assert_eq!(join.run().unwrap(), expected);
    assert!(gpu.context.faults.uploaded_bytes.load(Relaxed) < size_of_val(&wide[..]) / 10);
}

#[test]
fn the_rows_of_a_deduplication_go_up_once() {
    let (gpu, mut random) = (device(1 << 30), crate::model::random(1));
    let mut values = Vec::from_iter((0..1500 * 768).map(|_| random.random_range(0.0..1.0f32)));
    // The last 500 rows are copies, and no others are near.
    values.copy_within(..500 * 768, 1000 * 768);
    let rows = Vectors::new(&values, 768).unwrap();
    for route in [Route::Leaves, Route::Cells] {
        gpu.context.faults.uploaded_bytes.store(0, Relaxed);
        let engine = Engine::new(Device::Gpu).gpu(gpu.clone()).route(route);
        let found = crate::Dedup::new(&rows, 0.5).recall(0.9).device(engine).run().unwrap();
        assert_eq!(found.kept().count(), 1000);
        let share = gpu.context.faults.uploaded_bytes.load(Relaxed) * 100 / (4 * values.len());
        assert!((100..175).contains(&share), "{share}% of the rows on {route:?}");
    }
}

#[test]
fn only_hits_come_back_from_leaves() {
    // Sketches have a third of these axes, and so pass far more pairs than are hits.
    let (gpu, mut random) = (device(1 << 30), crate::model::random(1));
    let mut values = Vec::from_iter((0..600 * 384).map(|_| random.random_range(0.0..1.0f32)));
    values.copy_within(..100 * 384, 500 * 384);
    let rows = Vectors::new(&values, 384).unwrap();
    let measured = |device| {
        let engine = Engine::new(device).gpu(gpu.clone()).route(Route::Leaves);
        let monitor = Monitor::new().with_stats();
        let found = crate::Dedup::new(&rows, 5.5).device(engine).monitor(&monitor).run().unwrap();
        assert_eq!(found.kept().count(), 500);
        monitor.stats().refine.survivors
    };
    assert_eq!(measured(Device::Gpu), 100);
    assert!(measured(Device::Cpu) > 200);
}

#[test]
fn a_streamed_portion_goes_up_once_for_a_batch() {
    let (gpu, index, queries) = (device(1 << 20), on_cpu(&rows(30_000, 1)), rows(8, 2));
    let search = index.search(&queries).nearest(10);
    let found = search.clone().device(Engine::new(Device::Gpu).gpu(gpu.clone())).run().unwrap();
    assert_eq!(found, search.run().unwrap());
    // Two levels of 40 bytes for each row, and none of its values.
    let (uploaded, sketches) = (gpu.context.faults.uploaded_bytes.load(Relaxed), 30_000 * 80);
    assert!((sketches..sketches * 3 / 2).contains(&uploaded), "{uploaded}");
}

const LARGE_BUDGET: u64 = 60 << 30;

fn with_memory(bytes: u64) -> Gpu {
    let gpu = device(LARGE_BUDGET);
    gpu.context.faults.memory.store(bytes, Relaxed);
    gpu
}

#[test]
fn a_smaller_budget_is_tried_and_kept() {
    // The rows take 3.2 MB, and their sketches 1.6 MB.
    let (index, queries) = (on_cpu(&rows(20_000, 1)), rows(20, 2));
    let search = index.search(&queries).nearest(5);
    let expected = search.clone().run().unwrap();
    for device in [Device::Gpu, Device::Auto] {
        let (gpu, monitor) = (with_memory(3 << 20), Monitor::new().with_stats());
        let on = |device| search.clone().device(Engine::new(device).gpu(gpu.clone()));
        assert_eq!(on(device).monitor(&monitor).run().unwrap(), expected);
        assert!(monitor.stats().device.starts_with("gpu"), "{device}");
        let shortages = gpu.context.room.shortages();
        assert!(shortages > 0 && !gpu.context.has_failed());
        assert_eq!(on(Device::Gpu).run().unwrap(), expected);
        assert_eq!(gpu.context.room.shortages(), shortages);
    }
}

#[test]
fn other_indexes_make_room_and_come_back() {
    let (gpu, queries) = (device(LARGE_BUDGET), rows(20, 2));
    let [first, second] = [1, 3].map(|seed| on_cpu(&rows(10_000, seed)));
    let check = |index: &crate::Index| {
        let search = index.search(&queries).radius(0.8);
        let found = search.clone().device(Engine::new(Device::Gpu).gpu(gpu.clone())).run();
        assert_eq!(found.unwrap(), search.run().unwrap());
    };
    check(&first);
    gpu.context.faults.memory.store(gpu.context.held() + (1 << 20), Relaxed);
    check(&second);
    assert_eq!(gpu.context.room.shortages(), 1);
    check(&first);
    drop((first, second));
    assert_eq!(gpu.context.resident.load(Relaxed), 0);
}

#[test]
fn without_any_memory_gpu_fails_and_auto_takes_the_cpu() {
    let (index, queries) = (on_cpu(&rows(1000, 1)), rows(20, 2));
    let search = index.search(&queries).radius(1.0);
    let on = |device| search.clone().device(Engine::new(device).gpu(with_memory(1))).run();
    assert!(matches!(on(Device::Gpu), Err(Error::Gpu(cause)) if cause.contains("out of memory")));
    assert_eq!(on(Device::Auto).unwrap(), search.run().unwrap());
}

#[test]
fn the_budget_of_a_large_card_gives_the_same_answers() {
    let (rows, queries) = (rows(3000, 1), rows(50, 2));
    let engine = Engine::new(Device::Gpu).gpu(device(LARGE_BUDGET));
    let (index, on_cpu) =
        (crate::Index::builder().device(engine).build(&rows).unwrap(), on_cpu(&rows));
    assert_eq!(index.knn(&queries, 5).unwrap(), on_cpu.knn(&queries, 5).unwrap());
    assert_eq!(index.join(0.8).run().unwrap(), on_cpu.join(0.8).run().unwrap());
}
