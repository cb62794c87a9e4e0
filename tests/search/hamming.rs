//! Exact search under the Hamming distance.

use proptest::prelude::*;
use qsrank::Metric::Hamming;
use qsrank::{Device, Grouping, Index, Monitor, Storage, Vectors};
use rand::RngExt;

use crate::bad_input::assert_error;
use crate::data::{self, Data, cases, concat, from_fn, pick};
use crate::engines::{self, check, check_index, check_join};
use crate::reference::{radius_at, within};

/// Codes of `width` bytes, each with a few bits changed from one of this number of `originals`.
fn codes(count: usize, width: usize, originals: usize, seed: u64) -> Data {
    let (mut random, mut fixed) = (data::random(seed), data::random(77));
    let all = Vec::from_iter((0..originals * width).map(|_| fixed.random::<u8>()));
    let code = |_| {
        let mut code = all[random.random_range(0..originals) * width..][..width].to_vec();
        (0..random.random_range(0..6))
            .for_each(|_| code[random.random_range(0..width)] ^= 1 << random.random_range(0..8));
        code
    };
    Vectors::from_u8(Vec::from_iter((0..count).flat_map(code)), width).unwrap()
}

proptest! {
    #![proptest_config(cases(20))]

    #[test]
    fn equals_brute_force(
        count in prop_oneof![1..40usize, 250..1200usize],
        width in prop_oneof![1..10usize, 31..35usize, 60..70usize],
        queries in prop_oneof![1..4usize, 24..40usize],
        share in prop_oneof![0.0..0.03, 0.0..1.0],
        seed: u64,
    ) {
        let (rows, queries) = (codes(count, width, 50, seed), codes(queries, width, 50, !seed));
        let radius = radius_at(Hamming, &rows, &queries, share);
        let mut index = engines::build(Hamming, &pick(&rows, 0..count * 9 / 10), &Device::Cpu.into());
        index.add(pick(&rows, count * 9 / 10..count)).unwrap();
        index.remove(&Vec::from_iter((1..count as u64).step_by(5))).unwrap();
        check_index(&index, &rows, &queries, radius, &engines::all());
    }
}

#[test]
fn opposite_codes_and_fractional_radii() {
    for width in [32, 33, 64] {
        let (rows, bits) = (
            from_fn(300, width, |row, byte| if byte < row { 255.0 } else { 0.0 }),
            8.0 * width as f32,
        );
        let queries = pick(&rows, (0..30).map(|at| at % 2 * 299));
        check(Hamming, &rows, &queries, &[0.0, 7.9, 254.0, 255.0, bits - 0.5, bits, f32::INFINITY]);
    }
}

#[test]
fn small_radii_meet_few_rows() {
    for (width, radii) in [(3, [0.0, 1.0]), (8, [2.0, 4.0]), (32, [3.0, 17.0])] {
        let (rows, queries) = (codes(30_000, width, 10_000, 1), codes(130, width, 10_000, 2));
        // A crowd makes its keys too costly, so its queries go back to the scan.
        let rows = concat(&rows, &pick(&queries, [0; 9000]));
        let mut index = engines::build(Hamming, &rows, &Device::Cpu.into());
        index.remove(&[30_001]).unwrap();
        let mut near = within(Hamming, &rows, &queries, radii[1]);
        for radius in radii.into_iter().rev() {
            near.iter_mut().for_each(|list| list.retain(|hit| hit.0 <= radius && hit.1 != 30_001));
            let monitor = Monitor::new().with_stats();
            let hits = index.search(&queries).radius(radius).monitor(&monitor).run().unwrap();
            crate::reference::assert_same(&hits, &near, &format!("{width} bytes, radius {radius}"));
            assert!(monitor.stats().score.survivors < 130 * 39_000 / 20, "{}", monitor.stats());
        }
    }
}

#[test]
fn joins_groups_and_a_cramped_device() {
    let rows = concat(&codes(2500, 8, 400, 3), &codes(700, 8, 1, 4));
    let index = engines::build(Hamming, &rows, &Device::Cpu.into());
    assert!(check_join(&index, &rows, 3.0, &engines::both()) > 10_000);
    let near = within(Hamming, &rows, &rows, 3.0);
    for rule in [Grouping::KeepFirst, Grouping::Components] {
        let groups = index.join(3.0).groups(rule).unwrap();
        assert!(
            groups
                .members()
                .iter()
                .map(|member| member.group as usize)
                .eq(crate::join::groups(&near, rule))
        );
    }
    check_index(&index, &rows, &pick(&rows, 2480..2520), 5.0, &[engines::cramped()]);
    assert!(index.plan(0.9).radius(3.0).build().unwrap().is_exact());
    assert!(
        (3.0..=8.0).contains(
            &engines::build(Hamming, &pick(&rows, 0..2500), &Device::Cpu.into())
                .suggest_radius(3.0)
                .unwrap()
        )
    );
}

#[test]
fn a_crowd_of_copies_is_searched_once() {
    let distinct = codes(20_000, 8, 20_000, 5);
    let rows = pick(&distinct, (0..20_000).map(|row| if row % 4 == 0 { 0 } else { row }));
    let (index, monitor) =
        (engines::build(Hamming, &rows, &Device::Cpu.into()), Monitor::new().with_stats());
    let groups = index.join(1.0).monitor(&monitor).groups(Grouping::Components).unwrap();
    assert!(groups.members().iter().step_by(4).all(|member| member.group == 0));
    assert!(monitor.stats().score.survivors < 5_000_000, "{}", monitor.stats());
}

#[test]
fn values_must_be_bytes() {
    let builder = || Index::builder().metric(Hamming);
    assert_error(
        builder().build(&[[1.0, 2.0], [3.0, 256.0]]),
        "row 1 holds 256 in column 1, but the hamming metric takes packed bits",
    );
    assert_error(builder().storage(Storage::F16).build(&[[1.0]]), "keeps its rows as u8");
    let index = builder().build(&[[1.0, 2.0]]).unwrap();
    assert_error(index.knn(&[0.5, 2.0], 1), "query 0 holds 0.5 in column 0");
    assert_eq!((index.storage(), index.get(0)), (Storage::U8, Some(&[1.0, 2.0][..])));
}
