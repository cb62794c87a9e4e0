//! Sets that share a header crowd the buckets. The filters for them must lose no hit.

use std::collections::BTreeSet;

use qsrank::Monitor;
use qsrank::hashing::{HashIndex, Method, Probing, Sets};
use rand::RngExt;

use crate::{data, reference};

/// Sets of one of two headers and a tail of any length up to `tail`. Some are an earlier set
/// with a few changes, and some are tiny or empty.
fn sets(count: usize, header: u64, tail: usize, words: u64) -> Vec<BTreeSet<u64>> {
    let (mut random, mut all) = (data::random(header), Vec::<BTreeSet<u64>>::new());
    for row in 0..count as u64 {
        let (mut set, more): (BTreeSet<u64>, _) = match row % 10 {
            8 => ((0..row % 3).collect(), 0),
            9 => {
                let earlier = all[random.random_range(0..all.len())].iter().copied();
                (earlier.filter(|_| random.random_bool(0.9)).collect(), tail / 8)
            }
            _ => {
                let header = (0..header).map(|token| token + (row % 2) * header / 2).collect();
                (header, random.random_range(tail / 2..=tail))
            }
        };
        set.extend((0..more).map(|_| 1 << 40 | random.random_range(0..words)));
        all.push(set);
    }
    all
}

#[test]
fn hits_are_the_candidates_within_the_radius_and_few_others_are_compared() {
    for (header, tail, words, radius) in [
        (150, 60, 5000, 0.2),
        (150, 34, 5000, 0.2),
        (60, 30, 80, 0.25),
        (30, 60, 100_000, 0.5),
        (4, 4, 30, 0.4),
        (200, 4, 300, 0.0),
    ] {
        let context = format!("a header of {header} and a tail of {tail} at {radius}");
        let all = sets(500, header, tail, words);
        let rows: Sets = all.iter().cloned().collect();
        let builder = HashIndex::builder(Method::MinHash).tables(8).functions(2);
        let index = builder.build(&rows).unwrap();
        for probing in [Probing::new(), Probing::new().cutoff(0.5)] {
            let ranked = index.rank(&rows).probing(probing).run().unwrap();
            let inside = |(query, (ids, _)): (&BTreeSet<u64>, (&[u64], _))| {
                let distance = |row: &BTreeSet<u64>| {
                    let both = query.intersection(row).count();
                    let either = query.len() + row.len() - both;
                    ((either - both) as f64 / either.max(1) as f64) as f32
                };
                let mut hits =
                    Vec::from_iter(ids.iter().map(|&id| (distance(&all[id as usize]), id)));
                hits.retain(|hit| hit.0 <= radius);
                hits.sort_by(|a, b| a.partial_cmp(b).unwrap());
                hits
            };
            let mut expected = Vec::from_iter(all.iter().zip(ranked.iter()).map(inside));
            let monitor = Monitor::new().with_stats();
            let search = index.search(&rows).radius(radius).probing(probing).monitor(&monitor);
            let hits = search.run().unwrap();
            reference::assert_same(&hits, &expected, &context);
            let spare = ranked.iter().map(|at| at.0.len()).sum::<usize>() - hits.ids().len();
            let compared = monitor.stats().score.survivors as usize - hits.ids().len();
            assert!(5 * compared < spare, "{context}: {compared} of {spare}");
            if probing == Probing::new() {
                (0..).zip(&mut expected).for_each(|(row, hits)| hits.retain(|hit| hit.1 > row));
                reference::assert_same(&index.join(radius).run().unwrap(), &expected, &context);
            }
        }
    }
}
