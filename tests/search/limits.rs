//! Searches at the limit of dimensions.

use qsrank::Metric::{Cosine, Dot, Hamming, L2};
use qsrank::{Device, Index, MAX_DIMENSIONS, Metric};

use crate::bad_input::assert_error;
use crate::data::{self, Data, concat, from_fn, pick, uniform};
use crate::{engines, reference, target};

/// Rows at many distances from each other. Some differ in nothing but their last value.
fn rows(metric: Metric) -> Data {
    let (values, last) = (uniform(10, MAX_DIMENSIONS, 1), MAX_DIMENSIONS - 1);
    let rows = from_fn(20, MAX_DIMENSIONS, |row, axis| {
        let share = if row >= 10 && axis == last { 1.0 } else { (row % 10) as f32 / 10.0 };
        values.row(0)[axis] * (1.0 - share) + values.row(row % 10)[axis] * share
    });
    data::map(&rows, |_, x| if metric == Hamming { (x * 256.0).floor() } else { x - 0.4 })
}

fn check(index: &Index, rows: &Data) {
    let (metric, mut file) = (index.metric(), Vec::new());
    let queries = concat(&pick(rows, [13]), &data::map(&pick(rows, [7]), |_, x| (x / 2.0).ceil()));
    let all = reference::within(metric, rows, &queries, f32::INFINITY);
    let radius = all[0][6].0;
    let near = reference::within(metric, rows, &queries, radius);
    assert!(near[0].len() < 12, "{near:?}");
    index.write_to(&mut file).unwrap();
    let opened = Index::from_bytes(&file).unwrap();
    for (index, engine) in [index, &opened].into_iter().zip(engines::both()) {
        let context = format!("{metric} on {engine:?}");
        let search = || index.search(&queries).device(engine.clone());
        reference::assert_same(&search().radius(radius).run().unwrap(), &near, &context);
        let nearest = reference::first(5, all.clone());
        reference::assert_same(&search().nearest(5).run().unwrap(), &nearest, &context);
    }
}

/// `dot` has the widest points, with one coordinate more than the limit. `hamming` has none.
#[test]
fn an_index_is_built_and_searched_at_the_limit() {
    for metric in [Dot, Hamming] {
        let rows = rows(metric);
        check(&engines::build(metric, &rows, &Device::Cpu.into()), &rows);
    }
}

/// Fitting this number of dimensions takes seconds. These keep the coordinate axes of an empty index,
/// whose counters say that it was fitted to many rows.
#[test]
fn the_other_metrics_are_searched_at_the_limit() {
    const ROWS_AT_THE_LAST_FIT: usize = 3 + 3 * 8;
    for metric in [L2, Cosine] {
        let (rows, mut file) = (rows(metric), Vec::new());
        engines::build(metric, &pick(&rows, []), &Device::Cpu.into()).write_to(&mut file).unwrap();
        let mut sections = target::unsealed(&file);
        sections[ROWS_AT_THE_LAST_FIT] = 200;
        let mut index = Index::from_bytes(&target::sealed(&sections)).unwrap();
        index.set_device(Device::Cpu);
        index.add(&rows).unwrap();
        check(&index, &rows);
    }
}

#[test]
fn one_more_dimension_is_refused() {
    let (row, folder) = (vec![1.0; MAX_DIMENSIONS + 1], tempfile::tempdir().unwrap());
    for metric in [L2, Cosine, Dot, Hamming] {
        let (builder, message) =
            (Index::builder().metric(metric), "1 to 65536 dimensions, not 65537");
        assert_error(builder.clone().build(&row[..]), message);
        assert_error(builder.writer(folder.path().join("index"), row.len(), 1 << 30), message);
    }
}
