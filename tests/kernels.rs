//! Every instruction set against integer brute force, on rows few enough for an emulator.
//!
//! `.ci/cross` compiles this file by itself, so it can use only the library with `test-routes`, and
//! the checksum of plans.

use qsrank::{
    Device, Engine, Hits, Index, InstructionSet, Metric, Monitor, Plan, Route, Stats, Storage,
    Vectors,
};

/// Whole numbers below 256 in 16 clusters, which narrow from axis to axis.
fn rows(count: usize, dim: usize) -> Vectors<'static> {
    let noise = |seed: usize| {
        let mixed = (seed as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        ((mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 57) as usize
    };
    let value = |at: usize| (noise(at % (16 * dim) + (1 << 30)) + noise(at)) * 16 / (16 + at % dim);
    Vectors::new(Vec::from_iter((0..count * dim).map(|at| value(at) as f32)), dim).unwrap()
}

fn distance(metric: Metric, a: &[f32], b: &[f32]) -> f32 {
    let both = a.iter().zip(b).map(|(&x, &y)| (x as i32, y as i32));
    match metric {
        Metric::Hamming => both.map(|(x, y)| (x ^ y).count_ones()).sum::<u32>() as f32,
        _ => f64::from(both.map(|(x, y)| (x - y) * (x - y)).sum::<i32>()).sqrt() as f32,
    }
}

fn lists(hits: &Hits) -> Vec<Vec<(f32, u64)>> {
    hits.iter().map(|near| near.map(|hit| (hit.distance, hit.id)).collect()).collect()
}

/// Compares radius search and k-NN, and gives the pairs that each instruction set's scan let pass.
fn check(metric: Metric, storage: Storage, route: Route, count: usize, dim: usize) -> Vec<u64> {
    let rows = rows(count, dim);
    let queries = Vectors::new(&rows.values()[..35 * dim], dim).unwrap();
    let sorted = |query| {
        let hit = |row| (distance(metric, queries.row(query), rows.row(row)), row as u64);
        let mut all = Vec::from_iter((0..count).map(hit));
        all.sort_by(|a, b| a.partial_cmp(b).unwrap());
        all
    };
    let all = Vec::from_iter((0..queries.len()).map(sorted));
    let radius = all[0][9].0;
    let inside = |all: &Vec<(f32, u64)>| all[..all.partition_point(|hit| hit.0 <= radius)].to_vec();
    let within = Vec::from_iter(all.iter().map(inside));
    let nearest = Vec::from_iter(all.iter().map(|all| &all[..5]));

    let cpu = Engine::new(Device::Cpu).route(route);
    let index = Index::builder().metric(metric).storage(storage).device(cpu.clone());
    let index = index.build(&rows).unwrap();
    let on = |set| {
        let engine = cpu.clone().instruction_set(set);
        let (search, monitor) =
            (index.search(&queries).device(engine), Monitor::new().with_stats());
        let hits = search.clone().radius(radius).monitor(&monitor).run().unwrap();
        assert_eq!(lists(&hits), within, "{set}");
        let counts = search.clone().radius(radius).counts().unwrap();
        assert!(counts.into_iter().eq(within.iter().map(|hits| hits.len() as u64)), "{set}");
        assert_eq!(lists(&search.nearest(5).run().unwrap()), nearest, "{set}");
        monitor.stats().scan.survivors
    };
    InstructionSet::available().into_iter().map(on).collect()
}

#[test]
fn arm_has_neon() {
    let has_neon = InstructionSet::available().contains(&InstructionSet::Neon);
    assert_eq!(has_neon, cfg!(target_arch = "aarch64"));
}

#[test]
fn residual_signs() {
    let (rows, cpu) = (rows(1003, 70), Engine::new(Device::Cpu).route(Route::Cells));
    let index = Index::builder().device(cpu.clone()).build(&rows).unwrap();
    // By docs/format.md, a plan that probes all cells with a margin of 2.
    let mut plan = index.plan(0.01).nearest(10).build().unwrap().to_bytes()[..56].to_vec();
    let (floats, all) = ([0.5, 2.0, 1.0, -1.0, 2.0].map(f64::to_bits), u32::MAX.into());
    let words = floats.into_iter().chain([all, all, 1, 3, 1f64.to_bits(), 2, 1, all, all, 2, 2]);
    plan.extend(words.flat_map(u64::to_le_bytes));
    plan.extend(twox_hash::XxHash3_64::oneshot(&plan).to_le_bytes());
    let search = index.search(Vectors::new(&rows.values()[..35 * 70], 70).unwrap());
    let on = |set| {
        let (engine, monitor) = (cpu.clone().instruction_set(set), Monitor::new().with_stats());
        let plan = Plan::from_bytes(&plan).unwrap();
        let hits = search.clone().plan(&plan).device(engine).monitor(&monitor).run().unwrap();
        let Stats { score, scan, .. } = monitor.stats();
        // One lookup takes four of a row's 96 signs.
        assert_eq!(scan.operations, 24 * score.survivors, "{set}");
        (lists(&hits), scan.survivors)
    };
    let all = Vec::from_iter(InstructionSet::available().into_iter().map(on));
    assert!(all.iter().all(|own| *own == all[0]));
    let exact = lists(&search.nearest(10).run().unwrap()).concat();
    let found = all[0].0.concat().into_iter().filter(|hit| exact.contains(hit)).count();
    assert!(found >= 340 && all[0].1 < 35 * 500, "{found} of {}", all[0].1);
}

#[test]
fn sketches() {
    for route in [Route::Signs, Route::Cells] {
        let passed = check(Metric::L2, Storage::F32, route, 1003, 70);
        // A scan that lets everything pass would also give the right hits.
        assert!(passed.iter().all(|count| (35..3500).contains(count)), "{passed:?}");
    }
}

#[test]
fn halves() {
    check(Metric::L2, Storage::F16, Route::Signs, 203, 21);
}

#[test]
fn few_dimensions() {
    check(Metric::L2, Storage::U8, Route::Tree, 1003, 3);
}

#[test]
fn bits() {
    check(Metric::Hamming, Storage::U8, Route::Signs, 503, 33);
}
