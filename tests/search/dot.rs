//! Inner products.

use proptest::prelude::*;
use qsrank::Metric::Dot;
use qsrank::{Device, Grouping, Index, Monitor};

use crate::bad_input::assert_error;
use crate::data::{self, Data, cases, clustered, concat, from_fn, pick, topics, uniform};
use crate::engines::{self, check, check_index, check_join};
use crate::recall::is_approximate;
use crate::reference::{self, first, radius_at, within};

/// Lengths that spread over this number of powers of two, and some vectors of zeros.
fn uneven(data: &Data, octaves: f32, seed: u64) -> Data {
    let draws = uniform(data.len(), 1, seed);
    data::map(data, |row, x| {
        if row % 41 == 7 { 0.0 } else { x * (octaves * (draws.row(row)[0].powi(3) - 0.5)).exp2() }
    })
}

proptest! {
    #![proptest_config(cases(16))]

    #[test]
    fn equals_brute_force(
        count in 1..1500usize,
        dim in prop_oneof![1..5usize, 31..34usize, 127..130usize],
        octaves in prop_oneof![0.0..4.0f32, 0.0..200.0f32],
        share in prop_oneof![0.0..0.01, 0.0..1.0],
        seed: u64,
    ) {
        let rows = uneven(&clustered(count, dim, seed), octaves, seed);
        let queries = uneven(&clustered(12, dim, !seed), octaves, !seed);
        let radius = radius_at(Dot, &rows, &queries, share);
        for engine in engines::both() {
            check_index(&engines::build(Dot, &rows, &engine), &rows, &queries, radius, &[engine]);
        }
    }
}

#[test]
fn a_score_is_a_negative_radius() {
    let index = Index::builder()
        .metric(Dot)
        .build(&[[1.0, 0.0], [3.0, 4.0], [0.0, 0.0], [-2.0, 0.0]])
        .unwrap();
    let hits = index.radius_search(&[2.0, 1.0], -2.0).unwrap();
    assert_eq!((hits.ids(), hits.distances()), (&[1, 0][..], &[-10.0, -2.0][..]));
    let all = index.knn(&[0.0, 0.0], 9).unwrap();
    assert_eq!(all.ids(), [0, 1, 2, 3]);
    assert!(all.distances().iter().all(|distance| distance.to_bits() == 0));
    assert_eq!(index.suggest_radius(0.5).unwrap(), -3.0);
    assert_error(index.radius_search(&[2.0, 1.0], f32::NAN), "must be a number, not NaN");
    assert_error(
        index.join(1.0).groups(Grouping::KeepFirst),
        "the dot metric has no duplicate groups",
    );
    assert_error(index.join(1.0).dbscan(2).run(), "the dot metric has no DBSCAN");
}

#[test]
fn products_on_the_radius_and_beyond_f32() {
    let grid = from_fn(9 * 9 * 9, 3, |row, axis| (row / 9usize.pow(axis as u32) % 9) as f32 - 4.0);
    check(
        Dot,
        &grid,
        &pick(&grid, (0..729).step_by(52)),
        &[-12.0, -0.0, 5.0, (-12f32).next_down()],
    );
    for scale in [1e-25, 3e19, 1e37] {
        let (rows, queries) = (
            data::map(&grid, |_, x| x * scale),
            data::map(&pick(&grid, [0, 100, 364]), |_, x| x * scale),
        );
        check(
            Dot,
            &rows,
            &queries,
            &[f32::NEG_INFINITY, f32::MIN, -1e-45, 0.0, f32::MAX, f32::INFINITY],
        );
        check_index(
            &engines::build(Dot, &rows, &Device::Cpu.into()),
            &rows,
            &queries,
            0.0,
            &engines::both(),
        );
    }
}

#[test]
fn rows_that_outgrow_the_model_are_found_and_joined() {
    let rows = uneven(&clustered(2600, 20, 1), 2.0, 2);
    let rows =
        data::map(&rows, |row, x| x * if row == 5 || row >= 2000 { 1e3 + row as f32 } else { 1.0 });
    let (queries, mut index) =
        (clustered(12, 20, 3), engines::build(Dot, &pick(&rows, 0..2000), &Device::Cpu.into()));
    for more in [2000..2030, 2030..2600] {
        index.add(pick(&rows, more.clone())).unwrap();
        index.remove(&[more.start as u64 + 1]).unwrap();
        check_index(&index, &rows, &queries, -3.0, &engines::both());
        assert!(more.start > 2000 || check_join(&index, &rows, -6.0, &engines::both()) > 100);
    }
}

#[test]
fn queries_unlike_the_rows_are_pruned_too() {
    let (rows, queries) = (uniform(10_000, 64, 7), data::map(&uniform(20, 64, 8), |_, x| x - 0.5));
    let (index, monitor) =
        (engines::build(Dot, &rows, &Device::Cpu.into()), Monitor::new().with_stats());
    let expected = first(5, within(Dot, &rows, &queries, f32::INFINITY));
    reference::assert_same(&index.knn(&queries, 5).unwrap(), &expected, "k-NN");
    let radii = Vec::from_iter(expected.iter().map(|list| list[4].0));
    let found = index.search(&queries).radii(&radii).monitor(&monitor).run().unwrap();
    reference::assert_same(&found, &expected, "radii");
    assert!(monitor.stats().scan.survivors < 20 * 2500, "{}", monitor.stats());
}

#[test]
fn text_like_rows_are_pruned_and_meet_their_recall() {
    let (rows, queries) = (uneven(&topics(20_000, 64, 4), 2.0, 5), topics(300, 64, 6));
    let (index, radius) =
        (engines::build(Dot, &rows, &Device::Cpu.into()), radius_at(Dot, &rows, &queries, 0.001));
    let monitor = Monitor::new().with_stats();
    let exact = index.search(&queries).radius(radius).monitor(&monitor).run().unwrap();
    assert!(monitor.stats().scan.survivors < 4 * exact.ids().len() as u64, "{}", monitor.stats());
    let some = pick(&queries, 0..20);
    reference::assert_same(
        &index.knn(&some, 10).unwrap(),
        &first(10, within(Dot, &rows, &some, f32::INFINITY)),
        "k-NN",
    );
    for (plan, exact) in [
        (index.plan(0.9).radius(radius), exact),
        (index.plan(0.9).nearest(10), index.knn(&queries, 10).unwrap()),
    ] {
        let plan = plan.build().unwrap();
        let found = index.search(&queries).plan(&plan).run().unwrap();
        let both = found.iter().zip(exact.iter());
        let kept: usize = both
            .map(|(found, exact)| exact.ids().iter().filter(|id| found.ids().contains(id)).count())
            .sum();
        assert!(
            !plan.is_exact() && is_approximate(kept as f64 / exact.ids().len() as f64, 0.88),
            "{kept} of {}, {plan:?}",
            exact.ids().len()
        );
    }
    let few = concat(&pick(&rows, 0..900), &pick(&rows, 0..100));
    assert!(
        check_join(&engines::build(Dot, &few, &Device::Cpu.into()), &few, radius, &engines::both())
            > 100
    );
}
