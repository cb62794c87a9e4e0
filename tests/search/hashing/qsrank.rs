//! The paper's retrieval, against its formula written out.

use std::collections::BTreeSet;

use qsrank::Engine;
use qsrank::Metric::L2;
use qsrank::hashing::{HashIndex, Hasher, Method, Probing, Ranking};

use crate::data::{Data, clustered, pick};
use crate::{engines, reference};

fn index(rows: &Data, engine: &Engine, bucket_bits: usize, rank_bits: usize) -> HashIndex {
    let builder = HashIndex::builder(Method::QsRank).bucket_bits(bucket_bits).rank_bits(rank_bits);
    builder.device(engine.clone()).build(rows).unwrap()
}

fn bits(hasher: &Hasher) -> (usize, usize) {
    let first = hasher.bucket_bits().unwrap();
    (first, hasher.functions() - first)
}

fn devices() -> Vec<Engine> {
    engines::both().into_iter().chain([engines::cramped()]).collect()
}

fn product(query: &[f32], code: u128, radius: f32) -> f64 {
    let factor = |(bit, &q): (usize, &f32)| {
        let h = if code >> bit & 1 == 1 { 1.0 } else { -1.0 };
        ((1.0 + h * f64::from(q) / f64::from(radius)) / 2.0).clamp(0.0, 1.0)
    };
    query.iter().enumerate().map(factor).product()
}

fn codes(hasher: &Hasher, vectors: &Data) -> Vec<u128> {
    let join =
        |words: &[u32]| words.iter().rev().fold(0, |code, &word| code << 32 | u128::from(word));
    hasher.codes(vectors).unwrap().iter().map(join).collect()
}

#[test]
fn projection_keeps_distances_and_codes_are_its_signs() {
    let rows = clustered(500, 67, 1);
    for engine in devices() {
        let hasher = index(&rows, &engine, 20, 48).hasher().clone();
        assert_eq!(bits(&hasher), (20, 47));
        let projected = hasher.project(&rows).unwrap();
        for (row, code) in codes(&hasher, &rows).into_iter().enumerate() {
            let [before, after] =
                [&rows, &projected].map(|at| reference::distance(L2, at.row(row), at.row(0)));
            assert!((before - after).abs() < 1e-5);
            assert!(
                projected
                    .row(row)
                    .iter()
                    .enumerate()
                    .all(|(bit, &x)| (code >> bit & 1 == 1) == (x > 0.0))
            );
        }
        let variance =
            |axis: usize| (0..500).map(|row| projected.row(row)[axis].powi(2)).sum::<f32>();
        assert!((1..67).all(|axis| variance(axis) <= variance(axis - 1) * 1.001));
    }
}

#[test]
fn defaults_shrink_and_zero_has_bit_zero() {
    for engine in engines::both() {
        let builder = HashIndex::builder(Method::QsRank).device(engine);
        let hasher = builder.fit(&[[-1.0, -2.0], [1.0, 2.0]]).unwrap();
        assert_eq!(bits(&hasher), (2, 0));
        assert_eq!(hasher.codes(&[0.0, 0.0]).unwrap().iter().collect::<Vec<_>>(), [[0]]);
        assert_eq!(hasher.log_scores(&[0.0, 0.0], 0.0).unwrap(), [0.25f64.ln() as f32; 4]);
    }
    let wide = HashIndex::builder(Method::QsRank).fit(clustered(20, 100, 1)).unwrap();
    assert_eq!(bits(&wide), (16, 48));
}

#[test]
fn scores_equal_the_product_of_the_formula() {
    let rows = clustered(400, 24, 2);
    for (engine, bits, queries) in devices()
        .into_iter()
        .zip([20, 20, 13])
        .flat_map(|(at, most)| [(at.clone(), 7, 30), (at, most, 2)])
    {
        let (hasher, queries) =
            (index(&rows, &engine, bits, 0).hasher().clone(), clustered(queries, 24, 3));
        let (projected, scores) =
            (hasher.project(&queries).unwrap(), hasher.log_scores(&queries, 0.45).unwrap());
        assert_eq!(scores.len(), queries.len() << bits);
        for (at, &score) in scores.iter().enumerate().step_by(1 + scores.len() / 20_011) {
            let expected = product(projected.row(at >> bits), at as u128, 0.45).ln();
            assert!(
                f64::from(score) == expected || (f64::from(score) - expected).abs() < 1e-4,
                "{score} {expected}"
            );
        }
        assert!(
            scores.contains(&f32::NEG_INFINITY) && scores.iter().any(|score| score.is_finite())
        );
    }
}

#[test]
fn retrieval_follows_the_paper_step_by_step() {
    let (rows, queries, radius) = (clustered(9000, 30, 4), clustered(25, 30, 5), 0.7);
    for (engine, ranking) in
        devices().into_iter().flat_map(|at| [(at.clone(), Ranking::QsRank), (at, Ranking::Hamming)])
    {
        let index = index(&rows, &engine, 16, 11);
        let hasher = index.hasher().clone();
        let (row_codes, projected, own) =
            (codes(&hasher, &rows), hasher.project(&queries).unwrap(), codes(&hasher, &queries));
        let probing = Probing::new().ranking(ranking).probes(40).candidates(25);
        let search = index.search(&queries).radius(radius).probing(probing);
        let expected = (0..queries.len()).map(|query| {
            let score = |code: u128, bits: usize| match ranking {
                Ranking::QsRank => product(&projected.row(query)[..bits], code, radius),
                _ => 100.0 - f64::from(((code ^ own[query]) & ((1 << bits) - 1)).count_ones()),
            };
            let mut buckets =
                Vec::from_iter(row_codes.iter().map(|code| code & 0xffff).collect::<BTreeSet<_>>());
            buckets.sort_by(|&a, &b| score(b, 16).total_cmp(&score(a, 16)));
            let probed = |&row: &usize| {
                buckets[..40].contains(&(row_codes[row] & 0xffff))
                    && score(row_codes[row], 27) > 0.0
            };
            let mut best: Vec<usize> = (0..rows.len()).filter(probed).collect();
            best.sort_by(|&a, &b| score(row_codes[b], 27).total_cmp(&score(row_codes[a], 27)));
            reference::near(
                L2,
                best.iter().take(25).map(|&row| (row as u64, rows.row(row))),
                queries.row(query),
                radius,
            )
        });
        let hits = pollster::block_on(search.run_async()).unwrap();
        assert!(hits.ids().len() > 100);
        reference::assert_same(&hits, &expected.collect(), &format!("{ranking:?} on {engine:?}"));
    }
}

#[test]
fn with_no_budget_it_is_exact() {
    let rows = clustered(1500, 20, 6);
    for engine in engines::both() {
        let (index, queries) = (index(&rows, &engine, 8, 12), pick(&rows, 0..30));
        let probing = Probing::new().probes(usize::MAX).candidates(usize::MAX);
        let hits = index.search(&queries).radius(0.6).probing(probing).run().unwrap();
        reference::assert_same(&hits, &reference::within(L2, &rows, &queries, 0.6), "no budget");
    }
}

#[test]
fn codes_alone_take_ten_bytes_a_row_and_rank_alike() {
    let (rows, queries) = (clustered(3000, 64, 7), clustered(10, 64, 8));
    let builder = HashIndex::builder(Method::QsRank);
    let (codes, full) =
        (builder.clone().build_codes(&rows).unwrap(), builder.build(&rows).unwrap());
    let fixed = 4 * 64 * 64 + 8 * codes.balance().non_empty as usize + 20;
    assert_eq!(codes.size_in_bytes() - fixed, 10 * 3000);
    let ranked = codes.rank(&queries).radius(0.7).run().unwrap();
    assert_eq!(ranked, full.rank(&queries).radius(0.7).run().unwrap());
    let (row_codes, projected) =
        (self::codes(codes.hasher(), &rows), codes.hasher().project(&queries).unwrap());
    for (query, (ids, scores)) in ranked.iter().enumerate() {
        assert!(!ids.is_empty());
        for (&id, &score) in ids.iter().zip(scores) {
            let expected = product(projected.row(query), row_codes[id as usize], 0.7).ln();
            assert!((f64::from(score) - expected).abs() < 1e-3);
        }
    }
}
