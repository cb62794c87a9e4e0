//! The GPU's limits and failures.

use std::sync::{Arc, Mutex};

use qsrank::Metric::{Cosine, L2};
use qsrank::{Device, Engine, Error, Gpu, Index, Monitor, Route};

use crate::bad_input::assert_error;
use crate::data::{clustered, from_fn, pick};
use crate::engines::{self, check_on, cramped, open_device};
use crate::reference::{self, radius_at};

#[test]
fn every_buffer_splits_and_every_output_overflows() {
    engines::also_cells([cramped()]).into_iter().for_each(splits_and_overflows);
}

fn splits_and_overflows(cramped: Engine) {
    let only = std::slice::from_ref(&cramped);
    let (rows, queries) = (clustered(1200, 70, 1), clustered(150, 70, 2));
    for metric in [L2, Cosine] {
        check_on(only, metric, &rows, &queries, &[radius_at(metric, &rows, &queries, 0.01)]);
    }
    assert_eq!(check_on(only, L2, &rows, &pick(&queries, 0..30), &[100.0]), 36_000);
    let narrow = clustered(3000, 2, 3);
    assert_eq!(check_on(only, L2, &narrow, &pick(&narrow, 0..8), &[100.0]), 24_000);
    let expected = reference::first(5, reference::within(L2, &rows, &queries, f32::INFINITY));
    reference::assert_same(
        &engines::build(L2, &rows, &cramped).knn(&queries, 5).unwrap(),
        &expected,
        "k-NN",
    );
}

#[test]
fn an_index_stays_on_the_device_unless_it_exceeds_the_budget() {
    let (rows, queries) = (clustered(20_000, 32, 4), clustered(20, 32, 5));
    let (device, queue) = open_device(|_| {});
    for (budget, stays) in [(64 << 20, true), (2 << 20, false)] {
        let gpu = Gpu::from_device(device.clone(), queue.clone()).memory_budget(budget);
        let index = engines::build(L2, &rows, &Engine::new(Device::Gpu).gpu(gpu));
        let upload = || {
            let monitor = Monitor::new().with_stats();
            let hits = index.search(&queries).radius(0.5).monitor(&monitor).run().unwrap();
            reference::assert_same(&hits, &reference::within(L2, &rows, &queries, 0.5), "budget");
            !monitor.stats().upload.is_zero()
        };
        assert_eq!((upload(), upload()), (true, !stays));
    }
}

#[test]
fn sketches_stay_where_the_rows_do_not_fit() {
    // 5 MB of rows and 1.6 MB of sketches, with 2 MB to keep them in.
    let (rows, queries) = (clustered(20_000, 64, 4), clustered(20, 64, 5));
    let (device, queue) = open_device(|_| {});
    let gpu = Gpu::from_device(device, queue).memory_budget(8 << 20);
    let mut index = engines::build(L2, &rows, &Device::Cpu.into());
    index.set_device(Engine::new(Device::Gpu).gpu(gpu));
    let radius = radius_at(L2, &rows, &queries, 0.002);
    let expected = reference::within(L2, &rows, &queries, radius);
    reference::assert_same(&index.radius_search(&queries, radius).unwrap(), &expected, "radius");
    let monitor = Monitor::new().with_stats();
    let nearest = index.search(&queries).nearest(7).monitor(&monitor).run().unwrap();
    let all = reference::within(L2, &rows, &queries, f32::INFINITY);
    reference::assert_same(&nearest, &reference::first(7, all), "k-NN");
    assert!(monitor.stats().upload.is_zero());
}

#[test]
fn joins_agree_however_much_of_their_table_stays_on_the_device() {
    // The points take 430 kB, and the sketches 290 kB.
    let rows = clustered(1500, 70, 10);
    let radius = radius_at(Cosine, &rows, &rows, 0.004);
    let near = reference::within(Cosine, &rows, &rows, radius);
    let later = |(row, list): (usize, &Vec<(f32, u64)>)| {
        list.iter().copied().filter(|hit| hit.1 > row as u64).collect()
    };
    let expected = near.iter().enumerate().map(later).collect();
    let (device, queue) = open_device(|limits| limits.max_storage_buffer_binding_size = 160 << 10);
    // Both stay in three portions; only the sketches stay; nothing does; the host sketches.
    let within = |budget| {
        let gpu = Gpu::from_device(device.clone(), queue.clone()).memory_budget(budget);
        Engine::new(Device::Gpu).gpu(gpu)
    };
    for engine in [within(1 << 30), within(2 << 20), within(1 << 20), cramped()] {
        for route in [Route::Leaves, Route::Cells] {
            let index = engines::build(Cosine, &rows, &engine.clone().route(route));
            let place = format!("{route:?} on {engine:?}");
            reference::assert_same(&index.self_join(radius).unwrap(), &expected, &place);
        }
    }
}

#[test]
fn batches_of_a_join_grow_with_the_budget_and_lose_no_pair() {
    // Points on a line, each within the radius of the next only.
    const ROWS: usize = 80_000;
    let rows = from_fn(ROWS, 5, |row, axis| if axis == 0 { row as f32 } else { 0.0 });
    let index = engines::build(L2, &rows, &engines::on(Device::Cpu, Route::Signs));
    let (device, queue) = open_device(|_| {});
    let gpu = Gpu::from_device(device, queue).memory_budget(60 << 30);
    let (mut longest, mut pairs) = (0, Vec::new());
    let join = index.join(1.0).device(engines::on(Device::Gpu, Route::Signs).gpu(gpu));
    let take = |ids: &[u64], hits: qsrank::Hits| {
        longest = longest.max(ids.len());
        pairs.extend(ids.iter().zip(hits.iter()).map(|(&id, near)| (id, near.ids().to_vec())));
        Ok::<_, Error>(())
    };
    join.stream(take).unwrap();
    let next = |id: u64| (id, Vec::from_iter((id + 1..ROWS as u64).take(1)));
    assert!(pairs.into_iter().eq((0..ROWS as u64).map(next)));
    assert_eq!(longest, ROWS / 16);
}

#[test]
fn batches_that_overlap_come_in_order() {
    let (rows, queries) = (clustered(300, 4, 8), clustered(13_000, 4, 9));
    let (index, radius) = (engines::build(L2, &rows, &Device::Gpu.into()), 0.3);
    let expected = reference::within(L2, &rows, &queries, radius);
    assert!(expected.iter().flatten().count() > 13_000);
    let search = || index.search(&queries).radius(radius);
    reference::assert_same(&search().run().unwrap(), &expected, "radius");
    let lengths = expected.iter().map(|list| list.len() as u64);
    assert!(search().counts().unwrap().into_iter().eq(lengths));
    reference::assert_same(
        &search().nearest(2).run().unwrap(),
        &reference::first(2, expected),
        "k-NN",
    );
}

static WARNINGS: Mutex<Vec<String>> = Mutex::new(Vec::new());

struct Recorder;

impl log::Log for Recorder {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        WARNINGS.lock().unwrap().push(record.args().to_string());
    }

    fn flush(&self) {}
}

#[test]
fn failures_are_errors_under_gpu_and_a_logged_fall_back_under_auto() {
    log::set_logger(&Recorder).unwrap();
    log::set_max_level(log::LevelFilter::Warn);
    // Large enough for `auto` to prefer a GPU.
    let (rows, queries) = (clustered(40_000, 8, 6), clustered(1000, 8, 7));
    let index = engines::build(L2, &rows, &Device::Cpu.into());
    let expected = index.radius_search(&queries, 0.1).unwrap();
    let search = |device, gpu: &Gpu| {
        let monitor = Monitor::new().with_stats();
        let hits = index
            .search(&queries)
            .radius(0.1)
            .device(Engine::new(device).gpu(gpu.clone()))
            .monitor(&monitor)
            .run();
        hits.map(|hits| (hits == expected, monitor.stats().device[..3].to_owned()))
    };

    let (device, queue) = open_device(|_| {});
    let lost = Gpu::from_device(device.clone(), queue);
    assert_eq!(search(Device::Auto, &lost).unwrap(), (true, "gpu".into()));
    device.destroy();
    let (device, queue) = open_device(|limits| limits.max_storage_buffer_binding_size = 1024);
    let (feeble, feeble_queue) =
        open_device(|limits| limits.max_compute_invocations_per_workgroup = 32);
    let failing = [
        (lost, "lost"),
        (Gpu::shared().unwrap().memory_budget(1000), "not enough device memory"),
        (Gpu::from_device(device, queue), "not enough device memory"),
        (Gpu::from_device(feeble, feeble_queue), "GPU: "),
    ];
    for (gpu, cause) in failing {
        assert!(matches!(search(Device::Gpu, &gpu), Err(Error::Gpu(_))), "{cause}");
        assert_error(search(Device::Gpu, &gpu), cause);
        WARNINGS.lock().unwrap().clear();
        assert_eq!(search(Device::Auto, &gpu).unwrap(), (true, "cpu".into()));
        let warnings = WARNINGS.lock().unwrap().clone();
        assert!(
            warnings.iter().any(|text| text.contains(cause) && text.contains("falling back")),
            "{warnings:?}"
        );
    }
}

#[test]
fn a_device_lost_midway_loses_no_hit_under_auto() {
    // Each of the three batches is large enough for `auto` to weigh a GPU for it.
    let (rows, queries) = (clustered(10_000, 8, 8), clustered(12_000, 8, 9));
    let index = engines::build(L2, &rows, &Device::Cpu.into());
    let (device, queue) = open_device(|_| {});
    let engine = Engine::new(Device::Auto).gpu(Gpu::from_device(device.clone(), queue));
    let (watch, devices) = (Monitor::new().with_stats(), Arc::new(Mutex::new(Vec::new())));
    let (stats, seen) = (watch.clone(), devices.clone());
    let monitor = watch.on_progress(move |_, _| {
        seen.lock().unwrap().push(stats.stats().device[..3].to_owned());
        device.destroy();
    });
    let hits = index.search(&queries).radius(0.2).device(engine).monitor(&monitor).run().unwrap();
    assert_eq!(hits, index.radius_search(&queries, 0.2).unwrap());
    assert_eq!(*devices.lock().unwrap(), ["gpu", "cpu", "cpu"]);
    assert!(hits.iter().skip(8192).any(|near| near.len() > 0));
}

#[test]
fn building_on_a_lost_device_is_an_error() {
    let (device, queue) = open_device(|_| {});
    let engine = Engine::new(Device::Gpu).gpu(Gpu::from_device(device.clone(), queue));
    device.destroy();
    assert_error(Index::builder().device(engine).build(clustered(100, 4, 1)), "lost");
}

/// A search may leave a slow device after its first batch, and never learn of the loss. A join on
/// leaves is one batch, so it has to fall back.
#[test]
fn a_device_lost_within_a_batch_loses_no_pair_under_auto() {
    let (rows, (device, queue)) = (clustered(10_000, 8, 8), open_device(|_| {}));
    let engine = Engine::new(Device::Auto).gpu(Gpu::from_device(device.clone(), queue));
    let (watch, devices) = (Monitor::new().with_stats(), Arc::new(Mutex::new(String::new())));
    let (stats, seen) = (watch.clone(), devices.clone());
    let monitor = watch.on_progress(move |_, _| {
        seen.lock().unwrap().push_str(&stats.stats().device);
        device.destroy();
    });
    let job = || qsrank::Dedup::new(&rows, 0.2);
    let found = job().device(engine.route(Route::Leaves)).monitor(&monitor).run().unwrap();
    assert!(found == job().device(Device::Cpu).run().unwrap() && found.kept().count() < 10_000);
    assert!(
        devices.lock().unwrap().starts_with("gpu") && monitor.stats().device.starts_with("cpu")
    );
}

#[test]
fn auto_never_picks_a_software_driver() {
    // An open device gets a batch of this size to prove itself, unless it is software.
    let software = pollster::block_on(Gpu::shared_async()).unwrap().info().software;
    let index = engines::build(L2, &clustered(40_000, 8, 6), &Device::Cpu.into());
    let (engine, monitor) = (engines::on(Device::Auto, Route::Signs), Monitor::new().with_stats());
    let search = index.search(clustered(1000, 8, 7)).radius(0.1);
    search.device(engine).monitor(&monitor).run().unwrap();
    assert!(monitor.stats().device.starts_with(if software { "cpu" } else { "gpu" }));
}
