//! Seeded vectors for the examples and the benchmarks.

use qsrank::Vectors;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

const DIMENSIONS: usize = 128;

/// Vectors whose variance falls from axis to axis, as that of real embeddings does.
pub fn vectors(count: usize, seed: u64) -> qsrank::Result<Vectors<'static>> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let value = |at: usize| random.random_range(-1.0..1.0) / (2 + at % DIMENSIONS) as f32;
    Vectors::new((0..count * DIMENSIONS).map(value).collect::<Vec<_>>(), DIMENSIONS)
}
