//! Each stage and the whole search, on the CPU and on the GPU, over batch sizes.

#[path = "../examples/data/mod.rs"]
mod data;

use std::hint::black_box;

use criterion::{BenchmarkId, Criterion, Throughput};
use qsrank::hashing::{HashIndex, Method};
use qsrank::{Device, Gpu, Index, Monitor, StageStats, Stats, Vectors};

const BATCHES: [usize; 3] = [1, 64, 2048];
type Stage = fn(Stats) -> StageStats;
const STAGES: [(&str, Stage); 5] = [
    ("project", |stats| stats.project),
    ("score", |stats| stats.score),
    ("scan", |stats| stats.scan),
    ("refine", |stats| stats.refine),
    ("collect", |stats| stats.collect),
];

fn brute_force(rows: &Vectors<'_>, query: &[f32], radius: f32) -> Vec<u64> {
    let square =
        |row| rows.row(row).iter().zip(query).map(|(&x, &y)| (f64::from(x) - f64::from(y)).powi(2));
    let inside = |&row: &usize| square(row).sum::<f64>().sqrt() as f32 <= radius;
    (0..rows.len()).filter(inside).map(|row| row as u64).collect()
}

fn main() -> qsrank::Result<()> {
    let mut criterion = Criterion::default().sample_size(10).configure_from_args();
    let rows = data::vectors(200_000, 0)?;
    let index = Index::builder().device(Device::Cpu).build(&rows)?;
    let radius = index.suggest_radius(20.0)?;
    let gpu = if Gpu::shared()?.info().software { "software gpu" } else { "gpu" };
    for (device, label) in [(Device::Cpu, "cpu"), (Device::Gpu, gpu)] {
        let hasher =
            HashIndex::builder(Method::QsRank).bucket_bits(12).device(device).fit(&rows)?;
        let mut group = criterion.benchmark_group(label);
        for batch in BATCHES {
            let queries = data::vectors(batch, 1)?;
            let search = || index.search(&queries).radius(radius).device(device);
            assert_eq!(search().run()?, index.radius_search(&queries, radius)?);
            for (query, ids) in search().ids()?.iter().enumerate().take(16) {
                assert_eq!(ids, brute_force(&rows, queries.row(query), radius));
            }

            let id = |name| BenchmarkId::new(name, batch);
            group.throughput(Throughput::Elements(batch as u64));
            group.bench_function(id("search"), |bench| bench.iter(|| search().run()));
            group.bench_function(id("project and binarize"), |bench| {
                bench.iter(|| hasher.codes(&queries))
            });
            group.bench_function(id("all log-scores"), |bench| {
                bench.iter(|| hasher.log_scores(&queries, radius))
            });
            // The stages of a search are interleaved, so their times come from its statistics.
            for (name, stage) in STAGES {
                let time = |rounds| {
                    let monitor = Monitor::new().with_stats();
                    (0..rounds).for_each(|_| drop(black_box(search().monitor(&monitor).run())));
                    stage(monitor.stats()).time
                };
                // A device without timestamps reports none.
                if !time(1).is_zero() {
                    group.bench_function(id(name), |bench| bench.iter_custom(time));
                }
            }
        }
        group.finish();
    }
    criterion.final_summary();
    Ok(())
}
