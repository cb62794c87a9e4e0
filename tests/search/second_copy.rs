//! The second copy of the sketches: what a file holds of it, and what searches gain by it.

use std::ops::Range;

use qsrank::Metric::{Cosine, L2};
use qsrank::{Device, Hits, Index, Plan, Route};

use crate::damage::{mutated, rounds, sections};
use crate::data::{self, mixed_topics, pick, topics};
use crate::engines;
use crate::recall::{is_approximate, recall, share_of_nearest, with_work};
use crate::reference::radius_at;

const FIXTURE: &[u8] = include_bytes!("../data/format-2-second-copy.qsr");
const ALL: u32 = u32::MAX;
const FEATURE: u8 = 16;

fn bytes_of(index: &Index) -> Vec<u8> {
    let mut bytes = Vec::new();
    index.write_to(&mut bytes).unwrap();
    bytes
}

/// Holds the first segment of a `file`, which has this number of `rows` and `levels`, to docs/format.md.
fn check_file(file: &[u8], rows: usize, levels: usize) {
    assert_eq!(file[24] & !2, FEATURE | 1);
    let all = sections(file);
    let section = |number: usize| &file[all[5 + number].clone()];
    let word = |number: usize, at: usize| {
        u32::from_le_bytes(section(number)[4 * at..][..4].try_into().unwrap()) as usize
    };
    let [starts, slabs, second_starts, second_slabs, homes, second_cells] = [0, 6, 12, 13, 14, 15];
    let cell = |starts, cell| -> Range<usize> { word(starts, cell)..word(starts, cell + 1) };
    let sketch = |slabs, slot: usize| {
        let first = |level| (level * rows.div_ceil(16) + slot / 16) * 160 + slot % 16;
        let words = (0..levels).flat_map(|level| (0..10).map(move |line| first(level) + 16 * line));
        Vec::from_iter(words.map(|at| word(slabs, at)))
    };
    let mut copied = Vec::new();
    for second in (0..).take_while(|&at| word(second_starts, at) < rows) {
        for copy in cell(second_starts, second) {
            let (slot, home) = (word(homes, 2 * copy), word(homes, 2 * copy + 1));
            assert!(home != second && cell(starts, home).contains(&slot));
            assert_eq!(section(second_cells)[2 * slot..][..2], (second as u16).to_le_bytes());
            assert_eq!(sketch(second_slabs, copy), sketch(slabs, slot));
            copied.push(slot);
        }
    }
    copied.sort_unstable();
    assert!(copied.into_iter().eq(0..rows));
}

#[test]
fn every_way_of_building_copies_each_sketch_once_to_another_cell() {
    check_file(FIXTURE, 140, 2);
    let (rows, folder) = (topics(20_003, 72, 1), tempfile::tempdir().unwrap());
    for (metric, engine) in [L2, Cosine].into_iter().zip(engines::both()) {
        check_file(&bytes_of(&engines::build(metric, &rows, &engine)), rows.len(), 3);
        let (path, builder) =
            (folder.path().join("index"), Index::builder().metric(metric).device(engine));
        let mut writer = builder.writer(&path, 72, 20 << 20).unwrap();
        assert!(writer.batch_size() < 10_000);
        writer.push(&rows).unwrap();
        writer.finish().unwrap();
        check_file(&std::fs::read(path).unwrap(), rows.len(), 3);
    }
}

#[test]
fn a_file_without_it_gets_it_only_when_it_is_compacted() {
    let mut index = Index::from_bytes(include_bytes!("../data/format-2.qsr")).unwrap();
    index.set_device(engines::on(Device::Cpu, Route::Cells));
    index.add(topics(400, 35, 1)).unwrap();
    assert_eq!(bytes_of(&index)[24], 1);
    index.compact().unwrap();
    assert_eq!(bytes_of(&index)[24], FEATURE | 1);
}

/// A plan that probes each query's own cell alone, or all cells, with or without a `radius`. Residual
/// signs have no `margin` if that is negative.
fn probing(index: &Index, radius: Option<f32>, (limit, margin): (u32, f64)) -> Plan {
    let exact = index.plan(0.01);
    let exact = if let Some(radius) = radius { exact.radius(radius) } else { exact.nearest(5) };
    let mut bytes = exact.build().unwrap().to_bytes()[..56].to_vec();
    let floats = [0.5, 2.0, 1.0, -1.0, margin].map(f64::to_bits);
    let limit = limit.into();
    let words = [limit, limit, 1, 2, 1f64.to_bits(), 2, 1, limit, limit, 2, 2];
    bytes.extend(floats.into_iter().chain(words).flat_map(u64::to_le_bytes));
    bytes.extend(twox_hash::XxHash3_64::oneshot(&bytes).to_le_bytes());
    Plan::from_bytes(&bytes).unwrap()
}

#[test]
fn probing_all_cells_meets_each_row_twice_and_reports_it_once() {
    let index = Index::from_bytes(FIXTURE).unwrap();
    let queries = data::from_fn(9, 35, |row, at| index.get(row as u64).unwrap()[at]);
    let search = |radius| index.search(&queries).plan(&probing(&index, radius, (ALL, -1.0)));
    let (near, work) = with_work(search(Some(2.0)));
    // Of the 140 rows in cells 126 are live, and of the 10 others 9.
    assert_eq!((near.ids().len(), work), (9 * 135, 9 * (126 + 140 + 9)));
    assert_eq!(near.ids(), index.radius_search(&queries, 2.0).unwrap().ids());
    assert_eq!(search(None).run().unwrap().ids(), index.knn(&queries, 5).unwrap().ids());
}

#[test]
fn no_content_causes_a_panic() {
    let sound = Index::from_bytes(FIXTURE).unwrap();
    let plans = [(Some(2.0), 0, -1.0), (Some(2.0), ALL, -1.0), (None, ALL, -1.0), (None, ALL, 1.0)]
        .map(|(radius, limit, margin)| probing(&sound, radius, (limit, margin)));
    let (mut random, mut answered) = (data::random(1), 0);
    for _ in 0..rounds() {
        let Ok(index) = Index::from_bytes(&mutated(FIXTURE, &mut random)) else { continue };
        let query = vec![1.0; index.dimensions()];
        let answers =
            plans.iter().filter_map(|plan| index.search(&query[..]).plan(plan).run().ok());
        answered += answers.filter(|hits| !hits.is_exact()).count();
        let _ = index.plan(0.5).nearest(5).build();
    }
    assert!(answered > rounds() / 2, "{answered}");
}

pub fn has_no_repeats(hits: &Hits) -> bool {
    hits.iter().all(|hits| hits.ids().windows(2).all(|pair| pair[0] != pair[1]))
}

#[test]
fn it_is_left_out_where_the_homes_hold_the_hits() {
    let (rows, queries) = (topics(30_000, 72, 1), topics(500, 72, 2));
    let index = engines::build(L2, &rows, &Device::Cpu.into());
    let radius = radius_at(L2, &rows, &pick(&queries, 0..100), 0.0005);
    let plan = index.plan(0.9).radius(radius).build().unwrap();
    let [cpu, gpu] =
        engines::both().map(|on| with_work(index.search(&queries).plan(&plan).device(on)));
    assert!(!cpu.0.is_exact() && cpu.1 < gpu.1 * 5 / 4, "{} and {}", cpu.1, gpu.1);
}

#[test]
fn it_spares_rows_and_a_plan_holds_without_it() {
    let (rows, queries) = (mixed_topics::<2>(30_000, 72, 1), mixed_topics::<2>(1000, 72, 2));
    let mut index = engines::build(L2, &rows, &Device::Cpu.into());
    let radius = radius_at(L2, &rows, &pick(&queries, 0..100), 0.0005);
    let plans = [index.plan(0.9).radius(radius), index.plan(0.9).nearest(10)]
        .map(|plan| plan.sample_queries(&queries).build().unwrap());
    // A tenth of the rows go, and then so many that the copy is left out.
    for removed in [0..0, 0..3000, 3000..12_000] {
        index.remove(&Vec::from_iter(removed.clone())).unwrap();
        let exact = [index.radius_search(&queries, radius), index.knn(&queries, 10)];
        for (plan, exact) in plans.iter().zip(exact.map(Result::unwrap)) {
            let work = engines::both().map(|engine| {
                let (hits, work) = with_work(index.search(&queries).plan(plan).device(engine));
                let measured = match plan.radius() {
                    Some(_) => recall(&hits, &exact),
                    None => share_of_nearest(&hits, &exact),
                };
                assert!(is_approximate(measured, 0.89), "{measured} {plan:?} {removed:?}");
                assert!(has_no_repeats(&hits) && hits.ids().iter().all(|&id| id >= removed.end));
                work
            });
            assert!(!removed.is_empty() || work[0] < work[1] / 2, "{work:?} {plan:?}");
        }
    }
}

#[test]
fn a_plan_from_the_rows_finds_their_near_copies_too() {
    // Rows without a topic have no clear best cell, and no neighbour but their twin.
    let (lone, noise) = (data::uniform(3000, 160, 11), data::uniform(3000, 160, 12));
    let lone = data::map(&lone, |_, x| x - 0.5);
    let twins = data::from_fn(3000, 160, |at, axis| {
        lone.row(at)[axis] + 0.06 * (noise.row(at)[axis] - 0.5)
    });
    let rows = data::concat(&data::concat(&topics(20_000, 160, 1), &lone), &twins);
    let (index, queries) = (engines::build(L2, &rows, &Device::Cpu.into()), pick(&twins, 0..600));
    let plan = index.plan(0.95).radius(2.5).build().unwrap();
    let exact = index.radius_search(&queries, 2.5).unwrap();
    assert_eq!((plan.is_exact(), exact.ids().len()), (false, 2 * 600));
    for engine in engines::both() {
        let hits = index.search(&queries).plan(&plan).device(engine).run().unwrap();
        assert!(!hits.is_exact() && recall(&hits, &exact) >= 0.95);
    }
}
