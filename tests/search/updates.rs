//! Adding and removing rows, against a plain list.

use std::collections::BTreeMap;

use proptest::prelude::*;
use qsrank::Metric::{Cosine, L2};
use qsrank::{Index, Monitor};
use rand::RngExt;

use crate::bad_input::assert_error;
use crate::data::{self, cases, clustered, random, uniform};
use crate::{engines, reference};

#[derive(Clone, Debug)]
enum Step {
    /// This number of rows, scaled by a power of ten.
    Add(usize, i32),
    /// This many in a hundred.
    Remove(u32),
    Reload,
    Compact,
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        6 => (prop_oneof![0..4usize, 0..700usize], prop_oneof![3 => Just(0), 1 => -8..8]).prop_map(|(rows, scale)| Step::Add(rows, scale)),
        3 => prop_oneof![0..100u32, Just(100)].prop_map(Step::Remove),
        2 => Just(Step::Reload),
        1 => Just(Step::Compact),
    ]
}

proptest! {
    #![proptest_config(cases(32))]

    #[test]
    fn any_sequence_equals_a_plain_list(steps in prop::collection::vec(step(), 4..14), dim in 2..45usize, cosine: bool, route in 0..7usize) {
        let (metric, engine) = (if cosine { Cosine } else { L2 }, engines::routes()[route].clone());
        let folder = tempfile::tempdir().unwrap();
        let mut index = engines::build(metric, &uniform(0, dim, 0), &engine);
        let (mut list, mut next, mut queries) = (BTreeMap::new(), 0, clustered(4, dim, 0));
        for (turn, step) in (1..).zip(steps) {
            match step {
                Step::Add(rows, scale) => {
                    let rows = data::map(&clustered(rows, dim, turn), |_, x| x * 10f32.powi(scale));
                    let name = |id: u64| (turn % 2 == 0).then(|| format!("row {id}"));
                    let ids = next..next + rows.len() as u64;
                    let insert = index.insert(&rows);
                    let given = if turn % 2 == 0 { insert.names(ids.clone().filter_map(name)) } else { insert }.run();
                    prop_assert!(given.unwrap().into_iter().eq(ids.clone()));
                    list.extend(ids.clone().enumerate().map(|(row, id)| (id, (rows.row(row).to_vec(), name(id)))));
                    queries = data::concat(&queries, &data::pick(&rows, 0..rows.len().min(2)));
                    next = ids.end;
                }
                Step::Remove(share) => {
                    let mut random = random(turn);
                    let gone: Vec<u64> = list.keys().copied().filter(|_| random.random_range(0..100) < share).collect();
                    index.remove(&gone).unwrap();
                    for id in gone {
                        prop_assert!(list.remove(&id).is_some() && index.get(id).is_none());
                    }
                }
                Step::Reload => {
                    index.save(folder.path().join("index")).unwrap();
                    index = Index::load(folder.path().join("index")).unwrap();
                    index.set_device(engine.clone());
                }
                Step::Compact => index.compact().unwrap(),
            }
            prop_assert!(index.len() == list.len() && index.ids().iter().eq(list.keys()));
            for (&id, (row, name)) in &list {
                prop_assert_eq!((index.get(id), index.name(id)), (Some(&row[..]), name.as_deref()));
            }
            let rows = || list.iter().map(|(&id, (row, _))| (id, &row[..]));
            let near = |radius| (0..queries.len()).map(|at| reference::near(metric, rows(), queries.row(at), radius)).collect();
            reference::assert_same(&index.radius_search(&queries, 0.5).unwrap(), &near(0.5), "radius");
            reference::assert_same(&index.knn(&queries, 3).unwrap(), &reference::first(3, near(f32::INFINITY)), "k-NN");
        }
        let later = |(&id, (row, _)): (&u64, &(Vec<f32>, _))| {
            reference::near(metric, list.range(id + 1..).map(|(&id, (row, _))| (id, &row[..])), row, 0.02)
        };
        reference::assert_same(&index.self_join(0.02).unwrap(), &list.iter().map(later).collect(), "join");
    }
}

#[test]
fn ids_are_checked_and_never_handed_out_again() {
    assert_error(
        Index::builder().ids([5, 9, 5]).build(&[[0.0], [1.0], [2.0]]),
        "row 2 repeats the id 5",
    );
    let mut index = Index::builder().ids([9, 5]).build(&[[0.0], [1.0]]).unwrap();
    assert_error(
        index.insert(&[[3.0], [4.0]]).ids([1, 5]).run(),
        "row 1 has the id 5, which is already",
    );
    assert_error(index.remove(&[5, 6]), "no row with id 6");
    assert_eq!(index.ids(), [5, 9]);

    index.remove(&[9, 5, 9]).unwrap();
    index.compact().unwrap();
    let mut bytes = Vec::new();
    index.write_to(&mut bytes).unwrap();
    let mut index = Index::from_bytes(&bytes).unwrap();
    assert_eq!(index.add(&[7.0]).unwrap(), [10]);
    index.insert(&[[8.0], [9.0]]).ids([5, u64::MAX]).run().unwrap();
    assert_eq!(index.radius_search(&[9.0], 1.0).unwrap().ids(), [u64::MAX, 5]);
    assert_error(index.add(&[1.0]), "no ids are left");
}

#[test]
fn a_few_rows_cost_no_rebuild_and_drift_brings_a_refit() {
    let mut index = Index::new(clustered(20_000, 8, 1)).unwrap();
    let few_only = Monitor::new().on_progress(|_, total| assert!(total <= 100));
    for seed in 0..100 {
        index.insert(clustered(1, 8, seed)).monitor(&few_only).run().unwrap();
    }
    let strangers = data::map(&clustered(12_000, 8, 2), |_, x| x * 20.0 + 30.0);
    index.add(&strangers).unwrap();
    let monitor = Monitor::new().with_stats();
    index.search(data::pick(&strangers, 0..100)).radius(0.1).monitor(&monitor).run().unwrap();
    assert!(monitor.stats().scan.survivors < 10_000, "{}", monitor.stats());
}
