//! Data that sketches serve badly: few dimensions, tight clusters far apart, crowds of copies.

use proptest::prelude::*;
use qsrank::Metric::{Cosine, L2};
use qsrank::{Device, Grouping, Index, Metric, Monitor, Search, Stats};

use crate::data::{self, Data, cases, clustered, concat, from_fn, pick, uniform};
use crate::engines::{self, check_index};
use crate::reference::{self, Lists, assert_same, radius_at, within};

fn stats(search: Search<'_>) -> Stats {
    let monitor = Monitor::new().with_stats();
    search.monitor(&monitor).run().unwrap();
    monitor.stats()
}

proptest! {
    #![proptest_config(cases(24))]

    #[test]
    fn few_dimensions_equal_brute_force(
        count in prop_oneof![1..40usize, 250..270usize, 4000..4200usize],
        dim in 1..5usize,
        cosine: bool,
        grid in prop_oneof![Just(1e6f32), Just(3.0)],
        scale in -35..35,
        seed: u64,
    ) {
        let metric = if cosine && dim > 2 && grid > 3.0 { Cosine } else { L2 };
        let shaped = |data| data::map(&data, |_, x| ((x * grid).round() + 0.5) / grid * 10f32.powi(scale));
        let (rows, queries) = (shaped(clustered(count, dim, seed)), shaped(clustered(40, dim, !seed)));
        let radius = radius_at(metric, &rows, &queries, 0.01);
        let cpus = &engines::all()[..engines::all().len() - 1];
        let mut index = engines::build(metric, &pick(&rows, 0..count * 9 / 10), &cpus[0]);
        index.add(pick(&rows, count * 9 / 10..count)).unwrap();
        check_index(&index, &rows, &queries, radius, cpus);
        let before = index.clone();
        index.remove(&Vec::from_iter((0..count as u64).step_by(3))).unwrap();
        check_index(&index, &rows, &queries, radius, &cpus[..1]);
        check_index(&before, &rows, &queries, radius, &cpus[..1]);
    }
}

#[test]
fn a_join_in_few_dimensions_skips_removed_rows_and_streams_the_same_pairs() {
    for (metric, dim, radius) in [(L2, 1, 0.02), (L2, 4, 0.1), (Cosine, 3, 1e-3)] {
        let rows = clustered(5500, dim, 9);
        let mut index = engines::build(metric, &pick(&rows, 0..5000), &Device::Cpu.into());
        index.add(pick(&rows, 5000..5500)).unwrap();
        index.remove(&Vec::from_iter((0..5500).step_by(9))).unwrap();
        let ids = index.ids();
        let later = |(at, &id): (usize, &u64)| {
            let others = ids[at + 1..].iter().map(|&id| (id, rows.row(id as usize)));
            reference::near(metric, others, rows.row(id as usize), radius)
        };
        let (expected, mut done): (Lists, _) = (ids.iter().enumerate().map(later).collect(), 0);
        assert_same(&index.self_join(radius).unwrap(), &expected, "join");
        let streamed = index.join(radius).stream(|some, hits| {
            assert_eq!(some, &ids[done..done + hits.len()]);
            assert_same(&hits, &expected[done..done + hits.len()].to_vec(), "stream");
            done += hits.len();
            Ok::<(), qsrank::Error>(())
        });
        assert_eq!((streamed.unwrap(), done), ((), ids.len()));
    }
}

#[test]
fn few_dimensions_meet_few_rows() {
    for (dim, most) in [(1, 60), (2, 150), (3, 300), (6, 3000)] {
        let (rows, queries) = (uniform(70_000, dim, 1), uniform(200, dim, 2));
        let index = engines::build(L2, &rows, &Device::Auto.into());
        let nearest = stats(index.search(&queries).nearest(10));
        assert!(nearest.score.survivors < 200 * most, "{dim}: {nearest}");
        let few = pick(&queries, 0..10);
        check_index(&index, &rows, &few, radius_at(L2, &rows, &few, 1e-4), &[Device::Cpu.into()]);
    }
}

/// Three clusters of width `width`, one of them at the origin, among a scatter in one row of `every`.
fn islands(count: usize, dim: usize, width: f32, every: usize, seed: u64) -> Data {
    let (centres, noise) = (uniform(3, dim, 50), uniform(count, dim, seed));
    from_fn(count, dim, |row, axis| match (row % every, row % 3) {
        (1, _) => noise.row(row)[axis],
        (_, 0) => width * (noise.row(row)[axis] - 0.5),
        (_, at) => centres.row(at)[axis] + width * noise.row(row)[axis],
    })
}

#[test]
fn tight_clusters_far_apart() {
    for (metric, every) in [(L2, 7), (Cosine, 7), (L2, 10_000)] {
        let (rows, queries) = (islands(12_000, 24, 1e-3, every, 3), islands(36, 24, 1e-3, 7, 4));
        let mut index = engines::build(metric, &rows, &Device::Cpu.into());
        let inner = pick(&queries, [2, 5, 11, 14]);
        let radius = radius_at(metric, &rows, &inner, 0.001);
        let work = stats(index.search(&inner).radius(radius));
        assert!(work.scan.survivors < 4 * 200, "{metric}: {work}");
        check_index(&index, &rows, &queries, radius, &engines::both());
        index.remove(&Vec::from_iter((0..12_000).step_by(5))).unwrap();
        check_index(&index, &rows, &queries, 1.5, &[Device::Cpu.into()]);
    }
}

#[test]
fn a_join_of_tight_clusters_with_tighter_ones_inside() {
    let (outer, inner) = (islands(6000, 10, 1e-2, 50, 5), uniform(6000, 10, 6));
    let rows = from_fn(6000, 10, |row, axis| {
        if row % 4 == 0 { 1e-6 * inner.row(row)[axis] } else { outer.row(row)[axis] }
    });
    let index = engines::build(L2, &rows, &Device::Cpu.into());
    let near = within(L2, &rows, &rows, 5e-7);
    let later = |(row, list): (u64, &Vec<(f32, u64)>)| {
        list.iter().copied().filter(|hit| hit.1 > row).collect()
    };
    assert_same(&index.self_join(5e-7).unwrap(), &(0..).zip(&near).map(later).collect(), "join");
    let groups = index.join(5e-7).groups(Grouping::Components).unwrap();
    let found = groups.members().iter().map(|member| member.group as usize);
    assert!(found.eq(crate::join::groups(&near, Grouping::Components)));
    assert!(groups.kept().count() < 5900);
}

#[test]
fn a_crowd_of_near_copies_does_not_blur_the_few_other_rows() {
    let rows = data::map(
        &uniform(11_000, 16, 10),
        |row, x| if row % 11 == 0 { x } else { 0.5 + x * 1e-4 },
    );
    let (index, monitor) =
        (engines::build(L2, &rows, &Device::Cpu.into()), Monitor::new().with_stats());
    let groups = index.join(0.01).monitor(&monitor).groups(Grouping::Components).unwrap();
    assert!(groups.kept().eq((0..11_000).filter(|&row| row % 11 == 0 || row == 1)));
    assert!(monitor.stats().scan.survivors < 1_000_000, "{}", monitor.stats());
}

#[test]
fn the_nearest_among_copies_are_the_lowest_ids() {
    let crowded = |metric: Metric, dim| {
        let distinct = clustered(6000, dim, 7);
        let rows = pick(&distinct, (0..6000).map(|row| [0, 1, row][row % 3]));
        let near = data::map(&pick(&rows, 0..2), |_, x| x * 1.001 + 1e-3);
        let queries = concat(&concat(&pick(&rows, 0..6), &near), &clustered(8, dim, 8));
        let builder = Index::builder().metric(metric).device(Device::Cpu).ids((0..6000).rev());
        (builder.build(pick(&rows, (0..6000).rev())).unwrap(), rows, queries)
    };
    for (metric, dim) in [(L2, 2), (Cosine, 3), (L2, 30), (Cosine, 30)] {
        let (mut index, rows, queries) = crowded(metric, dim);
        let work = stats(index.search(pick(&queries, [0, 1, 6, 7])).nearest(10));
        assert!(work.scan.survivors < 4 * 500, "{metric}, {dim}: {work}");
        check_index(&index, &rows, &queries, 0.0, &engines::both());
        index.remove(&Vec::from_iter(0..100)).unwrap();
        check_index(&index, &rows, &queries, 0.01, &engines::both());
    }
}
