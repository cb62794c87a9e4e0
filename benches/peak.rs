//! This machine's peaks on all cores, which the kernels' rates are compared with: int8 and f32
//! multiply-adds, and reading memory. It prints them as JSON, in billions a second.

use std::hint::black_box;
use std::time::Instant;

const ROUNDS: usize = 2_000_000;
/// Independent sums, enough to hide the latency of one instruction.
const SUMS: usize = 12;

/// The best rate of all cores running `work`, which does `units` of something on each.
fn rate(units: usize, work: impl Fn(usize) + Sync) -> f64 {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let once = |_| {
        let (start, work) = (Instant::now(), &work);
        std::thread::scope(|scope| {
            (0..cores).for_each(|core| drop(scope.spawn(move || work(core))))
        });
        (cores * units) as f64 / start.elapsed().as_secs_f64() / 1e9
    };
    (0..12).map(once).fold(0.0, f64::max)
}

#[cfg(target_arch = "x86_64")]
fn multiply_adds() -> Option<(f64, f64)> {
    use std::arch::x86_64::*;

    macro_rules! peak {
        ($features:literal, $each:literal, $one:expr, $step:expr) => {{
            #[target_feature(enable = $features)]
            fn spin() {
                let (a, mut sums) = (black_box($one), black_box([$one; SUMS]));
                for _ in 0..ROUNDS {
                    for sum in &mut sums {
                        *sum = $step(*sum, a);
                    }
                }
                black_box(sums);
            }
            // SAFETY: each use below first detects the features that it names.
            rate($each * SUMS * ROUNDS, |_| unsafe { spin() })
        }};
    }
    if is_x86_feature_detected!("avx512vnni") {
        return Some((
            peak!("avx512vnni", 64, _mm512_set1_epi8(1), |sum, a| _mm512_dpbusd_epi32(sum, a, a)),
            peak!("avx512f", 16, _mm512_set1_ps(1.0), |sum, a| _mm512_fmadd_ps(a, a, sum)),
        ));
    }
    (is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma")).then(|| {
        (
            peak!("avx2", 32, _mm256_set1_epi8(1), |sum, a| _mm256_maddubs_epi16(sum, a)),
            peak!("fma", 8, _mm256_set1_ps(1.0), |sum, a| _mm256_fmadd_ps(a, a, sum)),
        )
    })
}

#[cfg(not(target_arch = "x86_64"))]
fn multiply_adds() -> Option<(f64, f64)> {
    None
}

fn main() {
    // Far more than any cache, split among the cores.
    let (words, cores) =
        (vec![1u64; 1 << 27], std::thread::available_parallelism().map_or(1, usize::from));
    let share = words.len() / cores;
    let memory = rate(8 * share, |core| {
        // One word of each cache line brings in all of it.
        black_box(words[core * share..][..share].iter().step_by(8).sum::<u64>());
    });
    let arithmetic = multiply_adds()
        .map(|(int8, float)| format!(", \"int8\": {int8:.0}, \"f32\": {float:.0}"))
        .unwrap_or_default();
    println!("{{\"memory\": {memory:.1}{arithmetic}}}");
}
