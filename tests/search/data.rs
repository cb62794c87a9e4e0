//! Seeded vectors.

use proptest::test_runner::{Config, RngSeed};
use qsrank::Vectors;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

pub type Data = Vectors<'static>;

pub fn random(seed: u64) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(seed)
}

pub fn cases(cases: u32) -> Config {
    let rng_seed = RngSeed::Fixed(7);
    Config { cases, rng_seed, failure_persistence: None, max_shrink_iters: 20, ..Config::default() }
}

pub fn from_fn(rows: usize, dim: usize, mut value: impl FnMut(usize, usize) -> f32) -> Data {
    Vectors::new((0..rows * dim).map(|at| value(at / dim, at % dim)).collect::<Vec<_>>(), dim)
        .unwrap()
}

pub fn uniform(rows: usize, dim: usize, seed: u64) -> Data {
    let mut random = random(seed);
    from_fn(rows, dim, |_, _| random.random_range(0.0..1.0))
}

/// Clusters of uneven size and width, whose variance falls from axis to axis. The clusters are
/// the same for every `seed`, so two seeds give rows and held-out queries.
pub fn clustered(rows: usize, dim: usize, seed: u64) -> Data {
    let (centres, mut random, mut cluster) = (uniform(64, dim, 99), random(seed), 0);
    from_fn(rows, dim, |_, axis| {
        if axis == 0 {
            cluster = (random.random_range(0.0..1.0f32).powi(2) * 64.0) as usize;
        }
        let noise = random.random_range(-1.0..1.0) * (0.25 + 0.002 * cluster as f32);
        (centres.row(cluster)[axis] - 0.4 + noise) * 4.0 / (2.0 + axis as f32)
    })
}

/// Like text embeddings: many topics of uneven size and width, with the same variance on every
/// axis. The topics are the same for every `seed`.
pub fn topics(rows: usize, dim: usize, seed: u64) -> Data {
    let (centres, mut random, mut topic, mut width) = (uniform(400, dim, 98), random(seed), 0, 0.0);
    from_fn(rows, dim, |_, axis| {
        if axis == 0 {
            topic = (random.random_range(0.0..1.0f32).powf(1.3) * 400.0) as usize;
            width = random.random_range(0.15..1.0f32);
        }
        (centres.row(topic)[axis] - 0.5) * (1.2 - width) + random.random_range(-0.5..0.5) * width
    })
}

/// Rows about `N` topics each. Any may be a row's home, and a neighbour may share only another.
pub fn mixed_topics<const N: usize>(rows: usize, dim: usize, seed: u64) -> Data {
    let (centres, mut random, mut own) = (uniform(400, dim, 98), random(seed), [0; N]);
    from_fn(rows, dim, |_, axis| {
        own = own.map(|topic| if axis == 0 { random.random_range(0..400) } else { topic });
        let sum: f32 = own.iter().map(|&topic| centres.row(topic)[axis]).sum();
        sum + random.random_range(-0.3..0.3)
    })
}

pub fn map(data: &Data, change: impl Fn(usize, f32) -> f32) -> Data {
    from_fn(data.len(), data.dimensions(), |row, axis| change(row, data.row(row)[axis]))
}

pub fn pick(data: &Data, rows: impl IntoIterator<Item = usize>) -> Data {
    let values: Vec<f32> = rows.into_iter().flat_map(|row| data.row(row)).copied().collect();
    Vectors::new(values, data.dimensions()).unwrap()
}

pub fn concat(a: &Data, b: &Data) -> Data {
    Vectors::new([a.values(), b.values()].concat(), a.dimensions()).unwrap()
}
