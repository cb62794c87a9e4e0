//! Errors name their cause and its place.

use qsrank::{Device, Engine, Index, InstructionSet, MAX_DIMENSIONS, Metric, Vectors};

#[track_caller]
pub fn assert_error<T>(outcome: qsrank::Result<T>, expected: &str) {
    let message = outcome.err().expect("an error").to_string();
    assert!(message.contains(expected), "{message:?} does not contain {expected:?}");
}

fn index(metric: Metric) -> Index {
    Index::builder().metric(metric).build(&[[1.0, 2.0], [3.0, 4.0]]).unwrap()
}

#[test]
fn values_that_are_not_finite() {
    for (value, name) in [(f32::NAN, "NaN"), (f32::INFINITY, "inf"), (f32::NEG_INFINITY, "-inf")] {
        let bad = [[1.0, 1.0], [1.0, 1.0], [1.0, value]];
        let [row, query] =
            ["row", "query"].map(|role| format!("{role} 2 holds {name} in column 1"));
        let mut index = index(Metric::L2);
        assert_error(Index::new(&bad), &row);
        assert_error(index.add(&bad), &row);
        assert_error(index.radius_search(&bad, 1.0), &query);
        assert_error(index.knn(&bad, 1), &query);
        assert_error(index.plan(0.9).radius(1.0).sample_queries(&bad).build(), &query);
        assert_eq!(index.len(), 2);
    }
}

#[test]
fn a_zero_vector_under_cosine() {
    let bad = [[1.0, 1.0], [0.0, -0.0]];
    assert_error(Index::builder().metric(Metric::Cosine).build(&bad), "row 1 is all zeros");
    assert_error(index(Metric::Cosine).radius_search(&bad, 1.0), "query 1 is all zeros");
}

#[test]
fn shapes() {
    assert_error(
        index(Metric::L2).knn(&[1.0, 2.0, 3.0], 1),
        "each query has 3 dimensions, but the index has 2",
    );
    assert_error(index(Metric::L2).add(&[1.0]), "each row has 1 dimensions, but the index has 2");
    assert_error(index(Metric::L2).knn(&[0f32; 0], 1), "has 0 dimensions");
    assert_error(Vectors::new(vec![0.0; 7], 2), "7 values do not divide into vectors of 2");
    assert_error(Vectors::new(Vec::new(), 0), "1 to 65536 dimensions, not 0");
    assert_error(Index::new(&vec![0.0; MAX_DIMENSIONS + 1][..]), "not 65537");
    assert_error(Index::builder().ids([1]).build(&[[0.0], [1.0]]), "1 ids for 2 rows");
    assert_error(Index::builder().names(["a"]).build(&[[0.0], [1.0]]), "1 names for 2 rows");
}

#[test]
fn arguments() {
    let index = index(Metric::L2);
    let search = || index.search(&[[0.0, 0.0], [1.0, 1.0]]);
    assert_error(search().radius(-0.5).run(), "the radius must be 0 or more, not -0.5");
    assert_error(search().radius(f32::NAN).counts(), "not NaN");
    assert_error(index.self_join(-1.0), "not -1");
    assert_error(
        search().radii(&[1.0, -2.0]).run(),
        "query 1: the radius must be 0 or more, not -2",
    );
    assert_error(search().radii(&[1.0]).run(), "1 radii for 2 queries");
    assert_error(search().run(), "needs a radius");
    for recall in [0.0, 1.5, f64::NAN] {
        assert_error(
            search().radius(1.0).recall(recall).run(),
            &format!("at most 1, not {recall}"),
        );
        assert_error(index.join(1.0).recall(recall).run(), &format!("at most 1, not {recall}"));
    }
    let plan = index.plan(0.9).radius(1.0).build().unwrap();
    assert_error(search().plan(&plan).radius(2.0).run(), "cannot change its radius");
    assert_error(index.suggest_radius(0.0), "above 0, not 0");
    assert_error(
        search().nearest(1).device(Engine::new(Device::Cpu).threads(1 << 20)).run(),
        "threads",
    );
    let foreign =
        if cfg!(target_arch = "x86_64") { InstructionSet::Neon } else { InstructionSet::Avx2 };
    assert_error(
        search().nearest(1).device(Engine::default().instruction_set(foreign)).run(),
        "does not have",
    );
}
