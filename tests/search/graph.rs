//! The k-NN graph.

use qsrank::Metric::{Cosine, Dot, L2};
use qsrank::{Device, Error, Index, Monitor, Route};

use crate::bad_input::assert_error;
use crate::data::{clustered, map, mixed_topics, pick, topics};
use crate::engines;
use crate::recall::{share_of_nearest, with_work};
use crate::reference::{self, Lists};

#[test]
fn equals_brute_force_and_no_row_is_its_own_neighbour_among_copies() {
    for (metric, dim) in [(L2, 3), (L2, 40), (Cosine, 40), (Dot, 40)] {
        let rows = pick(&clustered(400, dim, 1), (0..400).chain([7; 12]));
        for engine in engines::routes() {
            let mut index = engines::build(metric, &pick(&rows, 0..380), &engine);
            index.add(pick(&rows, 380..412)).unwrap();
            index.remove(&[0, 390]).unwrap();
            let ids = index.ids();
            let near = |&id: &u64| {
                let others = ids.iter().filter(|&&other| other != id);
                let others = others.map(|&other| (other, rows.row(other as usize)));
                reference::near(metric, others, rows.row(id as usize), f32::INFINITY)
            };
            let expected = reference::first(5, Lists::from_iter(ids.iter().map(near)));
            let graph = index.knn_graph(5).run().unwrap();
            reference::assert_same(&graph, &expected, &format!("{metric} on {engine:?}"));
            assert!(graph.is_exact());
        }
    }
}

#[test]
fn where_little_is_ruled_out_an_exact_graph_meets_each_pair_once() {
    // Two crowds outlast any list: one of copies, and one of near copies.
    let rows = pick(&mixed_topics::<2>(20_000, 72, 1), (0..20_000).chain([7; 90]).chain([9; 90]));
    let rows = map(&rows, |at, x| if at >= 20_090 { x + (at % 89) as f32 * 1e-4 } else { x });
    for metric in [L2, Dot] {
        let rows = map(&rows, |_, x| x - 1.0);
        let mut index = engines::build(metric, &rows, &Device::Cpu.into());
        index.remove(&[3, 20_001]).unwrap();
        let (ids, monitor) = (index.ids(), Monitor::new().with_stats());
        let graph = index.knn_graph(12).monitor(&monitor).run().unwrap();
        let queries = pick(&rows, ids.iter().map(|&id| id as usize));
        let (both_ways, work) = with_work(index.search(&queries).nearest(13));
        for ((&id, found), near) in ids.iter().zip(graph.iter()).zip(both_ways.iter()) {
            assert!(found.eq(near.filter(|hit| hit.id != id).take(12)), "row {id} under {metric}");
        }
        let met = monitor.stats().score.survivors;
        assert!(graph.is_exact() && met < work / 5 * 4, "{met} of {work} under {metric}");
    }
}

#[test]
fn few_rows_and_bad_settings() {
    let mut index = Index::new(&[[0.0], [1.0], [3.0]]).unwrap();
    assert_eq!(index.knn_graph(usize::MAX).run().unwrap().ids(), [1, 2, 0, 2, 1, 0]);
    assert_eq!(index.knn_graph(0).run().unwrap().offsets(), [0; 4]);
    assert!(matches!(
        index.knn_graph(2).max_hits(5).run(),
        Err(Error::TooManyHits { limit: 5, .. })
    ));
    assert_error(index.knn_graph(1).recall(0.0).run(), "the recall must be above 0");
    index.remove(&[0, 1, 2]).unwrap();
    assert!(index.knn_graph(3).run().unwrap().is_empty());
}

#[test]
fn a_target_is_reached_and_known() {
    for (seed, route, target) in
        [(1, Route::Cells, 0.95), (2, Route::Cells, 0.8), (3, Route::Signs, 0.9)]
    {
        let index =
            engines::build(Cosine, &topics(25_000, 64, seed), &engines::on(Device::Cpu, route));
        let [exact, found] =
            [1.0, target].map(|recall| index.knn_graph(10).recall(recall).run().unwrap());
        let (recall, said) =
            (share_of_nearest(&found, &exact), found.estimated_recall().unwrap_or(1.0));
        assert!(recall >= target - 0.01 && (recall - said).abs() < 0.03, "{recall} and {said}");
        assert!(recall < 1.0 || route == Route::Signs);
    }
}
