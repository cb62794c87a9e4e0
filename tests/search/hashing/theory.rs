//! Measured collisions and recall against the formulas.

use qsrank::hashing::theory::{self, Collision};
use qsrank::hashing::{Distance, HashBuilder, HashIndex, Method};
use rand::RngExt;

use super::Sample;
use crate::data::{self, from_fn, uniform};

const KINDS: [(Method, Distance); 6] = [
    (Method::Sign, Distance::Cosine),
    (Method::PStable, Distance::L2),
    (Method::PStable, Distance::L1),
    (Method::BitSampling, Distance::Hamming),
    (Method::Parity, Distance::Hamming),
    (Method::MinHash, Distance::Jaccard),
];

/// `count` rows far from each other, and for each a query that differs in `changed` of 64 values.
fn planted(distance: Distance, count: usize, changed: usize) -> (Sample, Sample) {
    let mut random = data::random(changed as u64);
    let rows = from_fn(count, 64, |row, at| match distance {
        Distance::Hamming => random.random::<u8>().into(),
        Distance::Jaccard => (row * 128 + at) as f32,
        _ => [-1.0, 1.0][random.random_range(0..2)],
    });
    let mut chosen = Vec::new();
    let queries = from_fn(count, 64, |row, at| {
        if at == 0 {
            chosen = rand::seq::index::sample(&mut random, 64, changed).into_vec();
        }
        let value = rows.row(row)[at];
        match distance {
            _ if !chosen.contains(&at) => value,
            Distance::Hamming => f32::from(value as u8 ^ 0x11 << (row % 4)),
            Distance::Jaccard => value + 64.0,
            _ => -value,
        }
    });
    (Sample::of(distance, rows), Sample::of(distance, queries))
}

fn builder((method, distance): (Method, Distance)) -> HashBuilder {
    HashIndex::builder(method).metric(distance)
}

#[track_caller]
fn assert_rate(found: usize, trials: usize, expected: f64, context: &str) {
    let (rate, error) =
        (found as f64 / trials as f64, (expected * (1.0 - expected) / trials as f64).sqrt());
    assert!((rate - expected).abs() < 4.0 * error, "{context}: {rate}, not {expected} ± {error}");
}

#[test]
fn single_functions_collide_as_the_laws_say() {
    for (kind, changed) in KINDS.into_iter().flat_map(|kind| [2, 9, 30].map(|at| (kind, at))) {
        let (row, query) = planted(kind.1, 1, changed);
        let wide = matches!(kind.0, Method::PStable | Method::Parity).then_some(12.0);
        let builder =
            wide.into_iter().fold(builder(kind).tables(128).functions(128), HashBuilder::width);
        let hasher = builder.fit(row.items()).unwrap();
        let [a, b] = [&row, &query].map(|sample| hasher.hash(sample.items()).unwrap());
        let expected = hasher.collision().unwrap().probability(row.between(0, &query, 0).into());
        let agreeing = a.iter().zip(&b).filter(|(a, b)| a == b).count();
        assert_rate(agreeing, 128 * 128, expected, &format!("{kind:?} with {changed} changed"));
    }
}

#[test]
fn recall_follows_the_tables_and_functions() {
    for kind in KINDS {
        let (rows, queries) = planted(kind.1, 2, 6);
        let (radius, mut found, mut expected) = (rows.between(0, &queries, 0), 0, 0.0);
        // Pairs under the same functions are not independent, so each trial has its own.
        for seed in 0..500 {
            let index = builder(kind)
                .radius(radius)
                .tables(5)
                .failure(0.4)
                .seed(seed)
                .build(rows.items())
                .unwrap();
            let hasher = index.hasher();
            expected = hasher.collision().unwrap().recall(radius.into(), hasher.functions(), 5);
            found += index.search(queries.items()).radius(radius).run().unwrap().offsets()[1];
        }
        assert!((0.6..0.8).contains(&expected));
        assert_rate(found, 500, expected, &format!("{kind:?}"));
    }
}

#[test]
fn parameters_from_theory_answer_near_neighbour_queries() {
    for kind in KINDS {
        let (rows, queries) = planted(kind.1, 1000, 2);
        let radius = rows.between(0, &queries, 0);
        let index = builder(kind)
            .radius(radius)
            .approximation(4.0)
            .failure(0.05)
            .build(rows.items())
            .unwrap();
        let (hasher, far) = (index.hasher(), 4.0 * f64::from(radius));
        // The bound on k with its factor n: one far row a table, and no function to spare.
        let far_rows =
            |k: usize| 1000.0 * hasher.collision().unwrap().probability(far).powi(k as i32);
        assert!(far_rows(hasher.functions()) <= 1.0 && far_rows(hasher.functions() - 1) > 1.0);
        let hits = index.search(queries.items()).radius(radius).near(4.0).run().unwrap();
        assert!(hits.ids().len() >= 920, "{kind:?}: {}", hits.ids().len());
        for (query, mut near) in hits.iter().enumerate().filter(|(_, near)| near.len() > 0) {
            let hit = near.next().unwrap();
            assert!(near.next().is_none() && f64::from(hit.distance) <= far);
            assert_eq!(hit.distance, queries.between(query, &rows, hit.id as usize));
        }
    }
}

#[test]
fn the_formulas_at_known_points() {
    let near = |found: f64, expected: f64| assert!((found - expected).abs() < 1e-3, "{found}");
    near(Collision::sign().probability(0.5), 2.0 / 3.0);
    near(Collision::gaussian(4.0).probability(1.0), 0.8005);
    near(Collision::gaussian(4.0).rho(1.0, 2.0), 0.449);
    near(
        Collision::cauchy(1.0).probability(1.0),
        0.5 - std::f64::consts::LN_2 / std::f64::consts::PI,
    );
    near(Collision::parity(1.0).probability(2.0), 0.625);
    near(Collision::gaussian(4.0).probability(f64::INFINITY), 0.0);
    assert_eq!(Collision::min_hash().tables(0.5, 1, 0.13).unwrap(), 3);
}

#[test]
fn hamming_distance_estimates_angle_and_inner_product() {
    let rows = data::map(&uniform(20, 30, 1), |row, x| (x - 0.3) * (1 + row) as f32);
    let hasher = HashIndex::builder(Method::Sign).tables(64).functions(128).fit(&rows).unwrap();
    let codes = hasher.codes(&rows).unwrap();
    let dot =
        |a, b| rows.row(a).iter().zip(rows.row(b)).map(|(x, y)| f64::from(x * y)).sum::<f64>();
    for row in 1..20 {
        let (differing, lengths) =
            (codes.distance(0, &codes, row).unwrap(), [dot(0, 0).sqrt(), dot(row, row).sqrt()]);
        let (scale, error) = (lengths[0] * lengths[1], std::f64::consts::PI * 0.5 / 8192f64.sqrt());
        assert!(
            (theory::angle(differing, 8192) - (dot(0, row) / scale).acos()).abs() < 4.0 * error
        );
        assert!(
            (theory::inner_product(differing, 8192, lengths) - dot(0, row)).abs()
                < 4.0 * error * scale
        );
    }
}
