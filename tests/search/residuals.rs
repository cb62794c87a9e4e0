//! k-NN for a few queries at a time, which scans residual signs.

use qsrank::Metric::{Cosine, Dot, L2};
use qsrank::{Device, Hits, Index, Monitor, Plan};

use crate::data::{Data, concat, from_fn, map, mixed_topics, pick, uniform};
use crate::plans::forged;
use crate::recall::{is_approximate, share_of_nearest};
use crate::second_copy::has_no_repeats;
use crate::{engines, reference};

fn centred(rows: usize, seed: u64) -> Data {
    map(&mixed_topics::<3>(rows, 256, seed), |_, x| x - 1.5)
}

/// The share of the ten nearest that `plan` finds in batches of 100.
fn recall_of_few(index: &Index, plan: &Plan, queries: &Data) -> f64 {
    let batch = |first: usize| {
        let some = pick(queries, first..first + 100);
        let hits = index.search(&some).plan(plan).run().unwrap();
        assert!(has_no_repeats(&hits) && !hits.is_exact());
        share_of_nearest(&hits, &index.knn(&some, 10).unwrap())
    };
    (0..queries.len()).step_by(100).map(batch).sum::<f64>() * 100.0 / queries.len() as f64
}

/// The hits under a fresh copy of `plan`, and the operations of their scan.
fn scanned(index: &Index, plan: &Plan, queries: &Data) -> (Hits, u64) {
    let (plan, monitor) =
        (Plan::from_bytes(&plan.to_bytes()).unwrap(), Monitor::new().with_stats());
    let hits = index.search(queries).plan(&plan).monitor(&monitor).run().unwrap();
    (hits, monitor.stats().scan.operations)
}

#[test]
fn a_plan_holds_for_few_queries_with_a_fraction_of_the_scan() {
    for (seed, metric, target) in [(1, L2, 0.9), (2, Cosine, 0.95), (3, Dot, 0.8)] {
        let (rows, queries) = (centred(30_000, seed), centred(600, seed + 10));
        let mut index = engines::build(metric, &rows, &Device::Cpu.into());
        let plan = index.plan(target).nearest(10).sample_queries(centred(2000, seed + 20));
        let plan = plan.build().unwrap();
        let ((few, signs), (_, sketches)) =
            (scanned(&index, &plan, &pick(&queries, 0..300)), scanned(&index, &plan, &queries));
        assert!(3 * signs / 300 < 2 * sketches / 600, "{signs} and {sketches} under {metric}");
        for (at, near) in few.iter().enumerate().take(20) {
            let own = near.map(|hit| (hit.id, rows.row(hit.id as usize)));
            let truth = reference::near(metric, own, queries.row(at), f32::INFINITY);
            let (alone, _) = scanned(&index, &plan, &pick(&queries, [at]));
            assert_eq!(reference::lists(&alone), [truth], "{metric}");
        }
        // The signs that have been derived outlive an update.
        for _ in 0..2 {
            let recall = recall_of_few(&index, &plan, &queries);
            assert!(is_approximate(recall, target - 0.01), "{recall} under {metric}");
            index.remove(&Vec::from_iter(index.ids().into_iter().step_by(15))).unwrap();
            index.add(centred(300, seed + 30)).unwrap();
        }
    }
}

#[test]
fn a_large_batch_on_sketches_does_not_vouch_for_signs() {
    let (index, queries) =
        (engines::build(L2, &centred(30_000, 1), &Device::Cpu.into()), centred(600, 11));
    let plan = index.plan(0.9).nearest(10).sample_queries(centred(2000, 21)).build().unwrap();
    // By docs/format.md, signs then have no margin. They fall too little short for their distances to tell.
    let plan = Plan::from_bytes(&forged(&plan.to_bytes(), 11, 0)).unwrap();
    let share = |queries: &Data| {
        let hits = index.search(queries).plan(&plan).run().unwrap();
        share_of_nearest(&hits, &index.knn(queries, 10).unwrap())
    };
    assert!(is_approximate(share(&queries), 0.89));
    let few = share(&pick(&queries, 0..500));
    assert!(few > 0.89, "{few}");
}

#[test]
fn near_copies_that_signs_cannot_tell_apart_are_all_measured() {
    let (rows, noise) = (centred(30_000, 1), uniform(420, 256, 5));
    let near = from_fn(420, 256, |at, axis| rows.row(at % 2)[axis] + 0.02 * noise.row(at)[axis]);
    let index = engines::build(L2, &concat(&rows, &pick(&near, 20..420)), &Device::Cpu.into());
    let plan = index.plan(0.9).nearest(10).sample_queries(centred(2000, 21)).build().unwrap();
    let queries = pick(&near, 0..20);
    let ((hits, signs), (_, sketches)) = (
        scanned(&index, &plan, &queries),
        scanned(&index, &plan, &pick(&near, (0..600).map(|at| at % 20))),
    );
    assert!(3 * signs / 20 < 2 * sketches / 600, "{signs} and {sketches}");
    assert!(!hits.is_exact() && hits.ids() == index.knn(&queries, 10).unwrap().ids());
}
