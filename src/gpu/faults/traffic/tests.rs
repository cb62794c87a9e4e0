//! What goes up and what comes back while a join stays on the device.

use std::sync::Mutex;

use rand::RngExt;

use super::traffic;
use crate::encode::Encoder;
use crate::engine::{Backend, Route};
use crate::gpu::faults::tests::{device, on_cpu, rows};
use crate::model::Model;
use crate::model::leaf::Leaf;
use crate::model::queries::Check;
use crate::monitor::lock;
use crate::stages::{Meeting, Pair, Stages};
use crate::{Dedup, Device, Engine, Gpu, Index, Metric, Monitor, Storage, Vectors};

const ROWS: usize = 1500;
const DIM: usize = 256;
/// The last rows lie this far from the first, well within the radius. No others come close to it.
const COPIES: usize = 500;
const APART: f32 = 0.25;
const RADIUS: f32 = 0.5;

fn with_copies() -> Vectors<'static> {
    let mut random = crate::model::random(1);
    // f16 holds all of these values.
    let value = |_| f32::from(random.random_range(0..1024u16)) / 1024.0;
    let mut values = Vec::from_iter((0..ROWS * DIM).map(value));
    values.copy_within(..COPIES * DIM, (ROWS - COPIES) * DIM);
    values.iter_mut().step_by(DIM).take(COPIES).for_each(|value| *value += APART);
    Vectors::new(values, DIM).unwrap()
}

fn engine(gpu: &Gpu) -> Engine {
    Engine::new(Device::Gpu).gpu(gpu.clone())
}

#[test]
fn a_self_join_sends_the_slots_of_its_queries_and_gets_each_pair_once() {
    // Under this budget batches do not overlap, and so take the same buffers in every run.
    let (gpu, rows) = (device(256 << 20), with_copies());
    for route in [Route::Signs, Route::Cells] {
        for storage in [Storage::F32, Storage::F16] {
            let builder = Index::builder().storage(storage);
            let index = builder.device(Engine::new(Device::Cpu).route(route)).build(&rows).unwrap();
            let (expected, place) = (index.join(RADIUS).run().unwrap(), (route, storage));
            let join = index.join(RADIUS).device(engine(&gpu).route(route));
            let run = || assert_eq!(join.clone().run().unwrap(), expected, "{place:?}");
            (0..2).for_each(|_| run());
            let (buffers, [up, back]) = (gpu.context.pool.bytes(), traffic(&gpu, run));
            // Its sketch would take 64 bytes for each of eight levels, and its point 1,024.
            assert!(up < 128 * ROWS, "{up} bytes for {place:?}");
            assert_eq!(back, COPIES * size_of::<Pair>(), "{place:?}");
            assert_eq!(gpu.context.pool.bytes(), buffers, "{place:?}");
        }
    }
}

#[test]
fn the_rows_of_an_exact_join_go_up_once_in_either_kind_of_bucket() {
    let (gpu, rows) = (device(1 << 30), with_copies());
    for route in [Route::Signs, Route::Cells] {
        let job = Dedup::new(&rows, RADIUS).device(engine(&gpu).route(route));
        let [up, _] =
            traffic(&gpu, || assert_eq!(job.run().unwrap().kept().count(), ROWS - COPIES));
        let share = 100 * up / (4 * ROWS * DIM);
        assert!((100..175).contains(&share), "{share}% of the rows on {route:?}");
    }
}

#[test]
fn live_bits_stay_and_only_their_changes_go_up() {
    const MANY: usize = 40_000;
    let mut random = crate::model::random(1);
    let codes = Vec::from_iter((0..8 * MANY).map(|_| f32::from(random.random::<u8>())));
    let sets = [(Metric::L2, rows(MANY, 1)), (Metric::Hamming, Vectors::new(codes, 8).unwrap())];
    for (metric, rows) in sets {
        let (gpu, host) = (device(1 << 30), Engine::new(Device::Cpu).route(Route::Signs));
        let mut index = Index::builder().metric(metric).device(host).build(&rows).unwrap();
        let mut after_removing = |ids: &[u64]| {
            index.remove(ids).unwrap();
            // The queries are rows, and each finds itself for as long as it is there.
            let queries =
                Vectors::new([0, 1, 33, 39_999].map(|at| rows.row(at)).concat(), rows.dimensions());
            let search = index.search(queries.unwrap()).radius(0.0);
            let (expected, search) = (search.clone().run().unwrap(), search.device(engine(&gpu)));
            let [up, _] = traffic(&gpu, || assert_eq!(search.run().unwrap(), expected));
            (up, expected.ids().len())
        };
        after_removing(&[]);
        let (unchanged, found) = after_removing(&[]);
        let (few, left) = after_removing(&[1, 39_999]);
        let (all, last) = after_removing(&Vec::from_iter((0..MANY as u64).step_by(7)));
        assert_eq!([found, left, last], [4, 2, 1], "{metric}");
        // Two changes of 8 bytes take a checksum and a dispatch, whose parameters have 256 each.
        assert_eq!(few, unchanged + 2 * 8 + 2 * 256, "{metric}");
        assert_eq!(all, unchanged + MANY / 8 + 256, "{metric}");
        assert_eq!(after_removing(&[]).0, unchanged, "{metric}");
    }
}

#[test]
fn hits_beyond_doubt_are_counted_on_the_device() {
    let (gpu, index, queries) = (device(1 << 30), on_cpu(&rows(5000, 1)), rows(50, 2));
    // This is the distance of one pair, which is therefore in doubt.
    let radius = index.knn(&queries, 300).unwrap().of(0).distances()[299];
    let search = index.search(&queries).radius(radius);
    let (expected, search) = (search.clone().counts().unwrap(), search.device(engine(&gpu)));
    assert!(expected.iter().sum::<u64>() > 3000);
    let count = || assert_eq!(search.clone().counts().unwrap(), expected);
    count();
    // The coordinates of the queries come back too, on one level or on both.
    let pairs = (traffic(&gpu, count)[1] - 4 * 50 * 32) / size_of::<Pair>();
    assert!((40..250).contains(&pairs), "{pairs}");
}

#[test]
fn leaves_are_packed_on_the_device_and_give_each_pair_once() {
    let (gpu, rows) = (device(1 << 30), with_copies());
    let sample = Vec::from_iter((0..ROWS).map(|at| rows.row(at)));
    let model = &Model::fit(Metric::L2, DIM, &sample, ROWS, 0);
    // A row and its copy share three of these leaves.
    let leaf = |cell: u32| {
        let own = (0..ROWS as u32).filter(|row| (row + cell) % 10 < 3);
        Leaf::of(own.collect(), None)
    };
    let (leaves, found) = (&Vec::from_iter((0..10).map(leaf)), Mutex::new(Vec::new()));
    let sink = &|pairs: &[Pair]| {
        lock(&found).extend(pairs.iter().map(|pair| (pair.slot, pair.query, pair.square)));
        Ok(())
    };
    let meet = |host: Backend<'_>| {
        let encoder = Encoder { model, backend: Backend { stages: &gpu, ..host } };
        let table = &encoder.table(ROWS, |at| rows.row(at).into(), (4, Some(RADIUS)), |_| {})?;
        let (weights, isa, monitor) = (&model.sketcher.weights, host.cpu.isa, host.monitor);
        let meeting = Meeting { table, weights, leaves, isa, monitor, sink };
        Ok(traffic(&gpu, || gpu.meet(meeting, &[Check { depth: 4, share: 1.0 }]).unwrap()))
    };
    let [up, _] = Engine::default().on_host(&Monitor::new(), meet).unwrap();
    // The number of each of its rows, and little else.
    assert!(up < 6 * 3 * ROWS, "{up}");
    let mut found = found.into_inner().unwrap();
    found.sort_by_key(|pair| pair.0);
    let came = found.len();
    found.dedup();
    let pair = |row: u32| (row, row + (ROWS - COPIES) as u32, Pair::SURE);
    assert!(found.into_iter().eq((0..COPIES as u32).map(pair)));
    // Each pair lies in three leaves. On a card, the eight or so that share a place with another race
    // for it, and may each come twice more.
    assert!(came < COPIES + COPIES / 10, "{came}");
}

#[test]
fn on_leaves_the_host_measures_only_the_pairs_that_are_in_doubt_or_wanted() {
    let (gpu, rows) = (device(1 << 30), with_copies());
    let engine = engine(&gpu).route(Route::Leaves);
    let measured = |job: &dyn Fn(&Monitor) -> usize| {
        let monitor = Monitor::new().with_stats();
        (job(&monitor), monitor.stats().collect.operations as usize / DIM)
    };
    let dropped = |radius: f32| {
        let job = |monitor: &Monitor| {
            let found = Dedup::new(&rows, radius).device(engine.clone()).monitor(monitor).run();
            ROWS - found.unwrap().kept().count()
        };
        measured(&job)
    };
    assert_eq!(dropped(RADIUS), (COPIES, 0));
    // At the very edge, f32 cannot tell.
    assert_eq!([APART, APART.next_down()].map(dropped), [(COPIES, COPIES), (0, COPIES)]);
    let index = on_cpu(&rows);
    let pairs = |monitor: &Monitor| {
        index.join(RADIUS).device(engine.clone()).monitor(monitor).run().unwrap().ids().len()
    };
    assert_eq!(measured(&pairs), (COPIES, COPIES));
}
