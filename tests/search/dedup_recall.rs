//! Recall targets of joins, over many seeds, and on shapes where pairs and rows tell different stories.
//!
//! The exact runs that they are measured by are held to brute force in `dedup.rs`.

use qsrank::Metric::Cosine;
use qsrank::{Dedup, Device, Engine, Error, Grouping, Hits, Monitor, Route, Verdicts};
use rand::RngExt;
use rand::seq::SliceRandom;

use crate::data::{self, Data, concat, pick, topics, uniform};
use crate::engines;

pub const DIM: usize = 64;
pub const RADIUS: f32 = 0.1;

pub fn scattered(rows: usize, seed: u64) -> Data {
    data::map(&uniform(rows, DIM, seed), |_, x| x - 0.5)
}

/// Each of `rows`, turned in a random direction by a cosine distance within `apart`.
pub fn near(rows: &Data, apart: std::ops::Range<f32>, seed: u64) -> Data {
    let (away, mut random) = (scattered(rows.len(), !seed), data::random(seed));
    let product = |a: &[f32], b: &[f32]| a.iter().zip(b).map(|(x, y)| x * y).sum::<f32>();
    let turned = |at: usize| {
        let (row, cosine) = (rows.row(at), 1.0 - random.random_range(apart.clone()));
        let along = product(row, away.row(at)) / product(row, row);
        let across = Vec::from_iter(away.row(at).iter().zip(row).map(|(y, x)| y - along * x));
        let by = ((cosine.powi(-2) - 1.0) * product(row, row) / product(&across, &across)).sqrt();
        Vec::from_iter(row.iter().zip(across).map(|(x, y)| x + by * y))
    };
    Data::new(Vec::from_iter((0..rows.len()).flat_map(turned)), DIM).unwrap()
}

fn shuffled(parts: &[&Data], seed: u64) -> Data {
    let all = parts[1..].iter().fold(parts[0].clone(), |all, part| concat(&all, part));
    let mut order = Vec::from_iter(0..all.len());
    order.shuffle(&mut data::random(seed));
    pick(&all, order)
}

/// Lone pairs near the radius, beside 40 families of `size` near copies that own most pairs.
fn families(size: usize, seed: u64) -> Data {
    let rows = scattered(9000, seed);
    let copies = near(&pick(&rows, (0..40 * size).map(|at| 8999 - at % 40)), 0.002..0.01, seed);
    shuffled(&[&rows, &near(&pick(&rows, 0..3000), 0.05..0.1, seed + 1), &copies], seed)
}

/// Chains, in which one missed pair changes the verdicts of the rows further on.
fn chains(seed: u64) -> Data {
    let mut links = vec![topics(3000, DIM, seed)];
    (1..4).for_each(|at| links.push(near(&links[at - 1], 0.06..0.1, seed + at as u64)));
    shuffled(&Vec::from_iter(&links), seed)
}

/// Clean rows, and after them all their noisy copies.
fn copies_last(seed: u64) -> Data {
    let rows = topics(9000, DIM, seed);
    concat(&rows, &near(&pick(&rows, 0..3000), 0.07..0.1, seed))
}

/// What some runs at one target have reached.
#[derive(Default, Debug)]
struct Outcomes(Vec<(f64, Option<f64>)>);

impl Outcomes {
    /// Notes the share of the rows that `exact` drops which `found` drops too.
    fn add(&mut self, found: &Verdicts, exact: &Verdicts) {
        let due = found.iter().zip(exact.iter()).filter(|(_, exact)| exact.rival.is_some());
        let dropped = due.filter(|(found, _)| found.rival.is_some()).count();
        let all = exact.len() - exact.kept().count();
        self.0.push((dropped as f64 / all as f64, found.estimated_recall()));
    }

    /// Hardly any run falls short, and none by much. Most were not exact, and knew what they reached.
    #[track_caller]
    fn check(&self, target: f64, what: &str) {
        let count = |is: &dyn Fn(f64, Option<f64>) -> bool| {
            self.0.iter().filter(|at| is(at.0, at.1)).count()
        };
        let loss = 1.0 - target;
        assert!(count(&|recall, _| recall < target) * 16 <= self.0.len(), "{what}: {self:.3?}");
        assert_eq!(count(&|recall, _| recall < target - loss / 5.0), 0, "{what}: {self:.3?}");
        assert!(count(&|recall, _| recall < 1.0) * 2 > self.0.len(), "{what}: {self:.3?}");
        let is_off = |recall: f64, said: Option<f64>| {
            said.map_or(recall < 1.0, |said| (said - recall).abs() > 0.7 * loss)
        };
        assert_eq!(count(&is_off), 0, "{what}: {self:.3?}");
    }
}

fn job<'a>(rows: &'a Data, engine: &Engine, seed: u64) -> Dedup<'a> {
    Dedup::new(rows, RADIUS).metric(Cosine).device(engine.clone()).seed(seed)
}

/// Leaves, in one piece or in this number of `parts`.
fn leaves(parts: usize) -> Engine {
    engines::on(Device::Cpu, Route::Leaves).in_parts(parts)
}

#[test]
fn groups_drop_their_share_of_the_rows() {
    let [cells, signs] = [Route::Cells, Route::Signs].map(|route| engines::on(Device::Cpu, route));
    let routes =
        [(leaves(1), 0.9), (leaves(1), 0.98), (leaves(4), 0.9), (cells, 0.9), (signs, 0.9)];
    let mut outcomes = routes.each_ref().map(|_| Outcomes::default());
    for seed in 0..6 {
        let rule = [Grouping::KeepFirst, Grouping::Components][seed as usize % 2];
        for rows in [families(30, seed), families(100, seed), chains(seed), copies_last(seed)] {
            let exact = job(&rows, &Device::Cpu.into(), 0).rule(rule).run().unwrap();
            for (outcomes, (engine, target)) in outcomes.iter_mut().zip(&routes) {
                let job = job(&rows, engine, seed).rule(rule);
                outcomes.add(&job.recall(*target).run().unwrap(), &exact);
            }
        }
    }
    for (outcomes, (engine, target)) in outcomes.iter().zip(routes) {
        outcomes.check(target, &format!("{engine:?} at {target}"));
    }
}

#[test]
fn the_rows_of_a_family_that_fills_many_leaves_find_its_first() {
    let mut outcomes = Outcomes::default();
    for seed in 0..4 {
        let rows = scattered(6000, seed);
        let members = near(&pick(&rows, (0..9000).map(|at| at % 3)), 0.02..0.045, seed);
        let rows =
            shuffled(&[&rows, &members, &near(&pick(&rows, 3..3000), 0.05..0.1, seed)], seed);
        let exact = job(&rows, &Device::Cpu.into(), 0).run().unwrap();
        let job = job(&rows, &engines::on(Device::Cpu, Route::Leaves), seed);
        outcomes.add(&job.recall(0.99).run().unwrap(), &exact);
    }
    outcomes.check(0.99, "large families");
}

#[test]
fn leaks_are_found_though_the_other_set_has_closer_copies_of_its_own() {
    let cells = engines::on(Device::Cpu, Route::Cells);
    let routes = [(leaves(1), 0.9), (leaves(1), 0.98), (leaves(4), 0.9), (cells, 0.9)];
    let mut outcomes = routes.each_ref().map(|_| Outcomes::default());
    for seed in 0..6 {
        let test = scattered(4000, seed);
        let others = concat(&test, &near(&test, 0.003..0.02, seed));
        let rows =
            shuffled(&[&scattered(9000, seed + 100), &near(&test, 0.05..0.1, seed + 1)], seed);
        let exact = job(&rows, &Device::Cpu.into(), 0).against(&others).run().unwrap();
        for (outcomes, (engine, target)) in outcomes.iter_mut().zip(&routes) {
            let job = job(&rows, engine, seed).against(&others);
            outcomes.add(&job.recall(*target).run().unwrap(), &exact);
        }
    }
    for (outcomes, (engine, target)) in outcomes.iter().zip(routes) {
        outcomes.check(target, &format!("{engine:?} at {target}"));
    }
}

/// All pairs as `(row, other, bits of the distance)`, sorted, and the estimated recall.
fn pairs(job: Dedup<'_>) -> (Vec<(u64, u64, u32)>, Option<f64>) {
    let mut all = Vec::new();
    let take = |ids: &[u64], hits: Hits| {
        ids.iter().zip(hits.iter()).for_each(|(&id, near)| {
            all.extend(near.map(|hit| (id, hit.id, hit.distance.to_bits())))
        });
        Ok::<_, Error>(())
    };
    let estimate = job.pairs(take).unwrap();
    all.sort_unstable();
    (all, estimate)
}

#[test]
fn pairs_on_leaves_are_true_and_enough_on_both_devices() {
    let mut outcomes = Outcomes::default();
    for seed in 0..8 {
        let rows = if seed % 2 == 0 { chains(seed) } else { families(8, seed) };
        let (exact, _) = pairs(job(&rows, &Device::Cpu.into(), 0));
        let engine = engines::on(if seed < 2 { Device::Gpu } else { Device::Cpu }, Route::Leaves);
        let (found, estimate) = pairs(job(&rows, &engine, seed).recall(0.9));
        assert!(
            found.is_sorted_by(|a, b| a < b)
                && found.iter().all(|at| exact.binary_search(at).is_ok())
        );
        outcomes.0.push((found.len() as f64 / exact.len() as f64, estimate));
    }
    outcomes.check(0.9, "pairs");
}

#[test]
fn dbscan_on_leaves_finds_most_core_rows_and_no_others() {
    let index = engines::build(Cosine, &chains(1), &Device::Cpu.into());
    let join = index.join(RADIUS).device(engines::on(Device::Cpu, Route::Leaves));
    let [exact, found] =
        [1.0, 0.9].map(|recall| join.clone().recall(recall).dbscan(2).run().unwrap());
    assert!(found.is_core().iter().zip(exact.is_core()).all(|(found, exact)| found <= exact));
    assert!((10_800..12_000).contains(&found.is_core().iter().filter(|&&is| is).count()));
}

#[test]
fn too_few_duplicates_to_vouch_for_anything_make_the_run_exact() {
    let rows = scattered(9000, 1);
    let rows = concat(&rows, &near(&pick(&rows, 0..20), 0.09..0.099, 2));
    for route in [Route::Leaves, Route::Cells] {
        let found = job(&rows, &engines::on(Device::Cpu, route), 0).recall(0.9).run().unwrap();
        assert!(found.kept().eq(0..9000) && found.estimated_recall().is_none(), "{route:?}");
    }
}

#[test]
fn the_pairs_that_are_compared_grow_about_as_the_rows_do() {
    let compared = |count: usize| {
        let (rows, monitor) = (scattered(count, 1), Monitor::new().with_stats());
        let rows = concat(&rows, &near(&pick(&rows, 0..count / 4), 0.03..0.1, 2));
        let found = job(&rows, &Device::Cpu.into(), 0).recall(0.9).monitor(&monitor).run().unwrap();
        assert!(found.kept().count() <= count + count / 40);
        monitor.stats().score.survivors as f64
    };
    let growth = compared(160_000) / compared(40_000);
    assert!(growth < 7.0, "four times the rows take {growth} times the work");
}
