//! `Dedup::within`: the verdicts of brute force in which only rows of one class are near.

use proptest::prelude::*;
use qsrank::Metric::{Cosine, Dot, Hamming, L2};
use qsrank::hashing::{HashIndex, Items, Method};
use qsrank::{Dedup, Device, Engine, Error, Grouping, Hits, Keep, Metric, Route, Source};
use rand::RngExt;

use crate::bad_input::assert_error;
use crate::data::{self, Data, cases, clustered, random, topics};
use crate::dedup::rivals;
use crate::engines;
use crate::join::groups;
use crate::reference::{self, Lists, radius_at, within};

/// Classes of very uneven sizes, in two columns that only tell them apart together.
fn classes(rows: usize, seed: u64) -> Vec<usize> {
    let mut random = random(seed);
    (0..rows).map(|_| (random.random_range(0.0..1.0f32).powi(4) * 40.0) as usize).collect()
}

fn source<'a>(rows: impl Into<Source<'a>>, classes: &[usize]) -> Source<'a> {
    let source = rows.into().column("high", classes.iter().map(|class| class / 6)).unwrap();
    source.column("low", classes.iter().map(|class| class % 6)).unwrap()
}

fn only_agreeing(mut lists: Lists, own: &[usize], theirs: &[usize]) -> Lists {
    for (list, class) in lists.iter_mut().zip(own) {
        list.retain(|hit| theirs[hit.1 as usize] == *class);
    }
    lists
}

#[track_caller]
fn check(metric: Metric, rows: &Data, others: &Data, radius: f32) {
    let (own, theirs) = (classes(rows.len(), 1), classes(others.len(), 2));
    let near = only_agreeing(within(metric, rows, rows, radius), &own, &own);
    let across = only_agreeing(within(metric, others, rows, radius), &own, &theirs);
    let matches = Vec::from_iter(across.iter().map(|all| all.first().copied()));
    let cpu = Engine::new(Device::Cpu);
    let leaves = engines::on(Device::Cpu, Route::Leaves);
    // A software driver takes long over many small classes.
    let gpu = (radius == 0.0).then(|| engines::on(Device::Gpu, Route::Signs));
    for engine in [cpu.clone(), cpu.in_parts(30), leaves.in_parts(9)].into_iter().chain(gpu) {
        let job = || {
            let job = Dedup::new(source(rows, &own), radius).within("high").within("low");
            job.metric(metric).device(engine.clone())
        };
        let found = job().against(source(others, &theirs)).run().unwrap();
        assert!(rivals(&found) == matches, "against on {engine:?}");
        let mut found = vec![Vec::new(); rows.len()];
        let take = |ids: &[u64], hits: Hits| {
            ids.iter()
                .zip(reference::lists(&hits))
                .for_each(|(&id, list)| found[id as usize] = list);
            Ok::<_, Error>(())
        };
        assert_eq!(job().pairs(take).unwrap(), None);
        for (row, (found, near)) in (0..).zip(found.iter().zip(&near)) {
            assert!(found.iter().eq(near.iter().filter(|hit| hit.1 > row)), "pairs on {engine:?}");
        }
        for rule in
            [Grouping::KeepFirst, Grouping::Components].into_iter().filter(|_| metric != Dot)
        {
            let rival = |(row, kept): (usize, usize)| {
                let distance = reference::distance(metric, rows.row(row), rows.row(kept));
                (kept != row).then_some((distance, kept as u64))
            };
            let expected = Vec::from_iter(groups(&near, rule).into_iter().enumerate().map(rival));
            assert!(rivals(&job().rule(rule).run().unwrap()) == expected, "{rule} on {engine:?}");
        }
    }
}

proptest! {
    #![proptest_config(cases(8))]

    #[test]
    fn equals_brute_force(
        sizes in [0..600usize, 0..300usize],
        dim in 1..100usize,
        metric in prop::sample::select(vec![L2, L2, Cosine, Cosine, Dot]),
        scale in prop::sample::select(vec![1e-20f32, 1.0, 1.0, 1e15]),
        share in 0.0..0.05,
        seed: u64,
    ) {
        // Far from a class's first row, a product has few digits left for a distance.
        let scaled = |rows, seed| data::map(&clustered(rows, dim, seed), |row, x| (x + if row % 3 == 0 { 900.0 } else { 0.0 }) * scale);
        let (rows, others) = (scaled(sizes[0], seed), scaled(sizes[1], !seed));
        check(metric, &rows, &others, radius_at(metric, &rows, &rows, share));
    }
}

#[test]
fn copies_at_radius_0_and_binary_codes() {
    let distinct = topics(40, 70, 3);
    let copies = |rows: usize| data::pick(&distinct, (0..rows).map(|row| row * row % 40));
    check(Cosine, &copies(500), &copies(90), 0.0);
    let codes =
        |rows| data::map(&copies(rows), |row, x| f32::from((x > 0.0) as u8 + (row % 2) as u8));
    check(Hamming, &codes(300), &codes(50), 20.0);
}

#[test]
fn large_classes_keep_by_a_column_and_estimate_their_recall() {
    let rows = topics(12_000, 40, 4);
    let (own, radius) =
        (Vec::from_iter((0..12_000).map(|row| row % 2)), radius_at(Cosine, &rows, &rows, 0.0005));
    let job = || {
        let rows = source(&rows, &own).column("row", 0..12_000).unwrap();
        Dedup::new(rows, radius).metric(Cosine).within("low").keep(Keep::Max("row".into()))
    };
    let exact = rivals(&job().run().unwrap());
    for class in 0..2 {
        let turns = Vec::from_iter((class..12_000).step_by(2).rev());
        let alone =
            Dedup::new(data::pick(&rows, turns.clone()), radius).metric(Cosine).run().unwrap();
        let expected =
            rivals(&alone).into_iter().map(|at| at.map(|(d, id)| (d, turns[id as usize] as u64)));
        assert!(expected.eq(turns.iter().map(|&row| exact[row])));
    }
    let rough = job().recall(0.9).device(engines::on(Device::Cpu, Route::Leaves)).run().unwrap();
    let dropped = |row: &usize| exact[*row].is_some();
    let found = rough.iter().filter(|at| at.rival.is_some() && dropped(&(at.id as usize))).count();
    let recall = found as f64 / (0..12_000).filter(dropped).count() as f64;
    assert!(
        recall >= 0.88 && (recall - rough.estimated_recall().unwrap()).abs() < 0.06,
        "{recall}"
    );
}

#[test]
fn minhash_compares_texts_of_one_class() {
    let texts = Vec::from_iter((0..400).map(|row| {
        format!("{:x} {:o}", (row % 7 + 1) * 987_654_321u64, (row % 7 + 2) * 123_456_789)
    }));
    let own = classes(400, 5);
    let first = |row: usize| (0..row).find(|&at| at % 7 == row % 7 && own[at] == own[row]);
    let expected = Vec::from_iter((0..400).map(|row| first(row).map(|at| (0.0, at as u64))));
    for engine in [Engine::default(), Engine::default().in_parts(20)] {
        let job = Dedup::with_similarity(source(Items::texts(&texts), &own), 0.8).device(engine);
        let job = job.within("high").within("low").method(HashIndex::builder(Method::MinHash));
        assert_eq!(rivals(&job.run().unwrap()), expected);
    }
}

#[test]
fn cells_do_not_run_into_each_other_and_columns_must_be_there() {
    let rows = || Source::from(&[[0.0], [0.0]]).column("a", ["x", "xy"]).unwrap();
    let job = Dedup::new(rows().column("b", ["yz", "z"]).unwrap(), 1.0).within("a").within("b");
    assert!(job.run().unwrap().kept().eq([0, 1]));
    let cells = Source::from(&[[0.0]; 6]).column("a", ["1", "1.0", "True", "01", "v1.0", "v1"]);
    assert!(Dedup::new(cells.unwrap(), 1.0).within("a").run().unwrap().kept().eq([0, 3, 4, 5]));
    let zeros = Source::from(&[[0.0]; 6]).column("a", ["0", "-0.0", "0.0", "-0", "-0.5", "0.5"]);
    assert!(Dedup::new(zeros.unwrap(), 1.0).within("a").run().unwrap().kept().eq([0, 4, 5]));
    assert_error(Dedup::new(rows(), 1.0).within("b").run(), "no column \"b\"");
    assert_error(Dedup::new(rows(), 1.0).within("a").against(&[[0.0]]).run(), "no column \"a\"");
    assert_error(Dedup::without_radius(rows()).within("a").survey(), "heeds neither");
}
