//! How fast a device is, what its steps cost, and how much work one submission may therefore take.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use super::shaders::Arithmetic;
use crate::model::sketch::{BLOCK, LEVEL};
use crate::stages::Prices;

/// What takes about as long as this many of the scan's multiply-adds: one in f32, reading one value to
/// refine, and listing one query for one piece. These are reasoned from what the shaders load and
/// compute, as `docs/shaders.md` counts it. On an H100 the first is 2.6; the others have not been timed.
pub(super) const FLOAT: usize = 4;
pub(super) const REFINING: usize = 32;
pub(super) const LISTING: usize = 64;
/// The price of one of those multiply-adds, in the processor's unit: a card is taken to scan four times
/// as fast as all cores of its host. Reasoned.
const PRODUCT: f64 = 1.25 / (BLOCK * LEVEL) as f64;
const BLOCK_LEVEL: f64 = PRODUCT * (BLOCK * LEVEL) as f64;

pub(super) const PRICES: Prices = Prices {
    name: "gpu",
    // The host sketches a level as the CPU does, and moves 192 bytes for it.
    prepare: (FLOAT as f64 * PRODUCT, 350.0),
    score: LISTING as f64 * PRODUCT,
    // Sums stay in registers, so a check costs next to nothing.
    first_check: (BLOCK_LEVEL, 0.25 * BLOCK_LEVEL),
    // One pair in play holds up 32 threads, which could take eight blocks through a level.
    later_check: (BLOCK_LEVEL, 8.0 * BLOCK_LEVEL),
    // The pair's atomic additions take as long as 32 values.
    refine: (REFINING as f64 * PRODUCT, 32.0 * REFINING as f64 * PRODUCT),
};

/// The trial times tiles. Where the first level rules out most pairs int8 streams instead, at up to
/// this many times the speed of its tiles. So f32 must lead by half of that. The source is not on
/// record.
const STREAMING: f64 = 3.0;
const F32_LEAD: f64 = STREAMING / 2.0;
/// Matrices are experimental, so they must lead by more than two timings differ. Reasoned.
const MATRIX_LEAD: f64 = 1.2;

#[derive(Clone, Copy, Debug)]
pub(crate) struct GpuRates {
    /// Multiply-adds a second of each scan that the device has.
    pub int8: f64,
    pub f32: f64,
    pub matrix: Option<f64>,
    /// Bytes a second, with their checksums.
    pub upload: f64,
    /// Seconds for an empty submission.
    pub round_trip: f64,
}

impl GpuRates {
    /// The rate of the scan that is taken by default.
    pub fn scan(&self) -> f64 {
        self.of(self.arithmetic())
    }

    pub fn of(&self, arithmetic: Arithmetic) -> f64 {
        match arithmetic {
            Arithmetic::Int8 => self.int8,
            Arithmetic::F32 => self.f32,
            Arithmetic::Matrix { .. } => self.matrix.unwrap_or(0.0),
        }
    }

    pub fn arithmetic(&self) -> Arithmetic {
        match self.matrix {
            Some(matrix) if matrix > MATRIX_LEAD * self.int8.max(self.f32) => {
                Arithmetic::Matrix { streams: STREAMING * self.int8 > matrix }
            }
            _ if self.f32 > F32_LEAD * self.int8 => Arithmetic::F32,
            _ => Arithmetic::Int8,
        }
    }
}

/// The most multiply-adds of one submission: those that take [`Slice::LONGEST`].
pub(super) struct Slice(AtomicU64);

impl Default for Slice {
    /// Under a second on the slowest hardware. It holds until a long scan has the device measured.
    fn default() -> Self {
        Self(AtomicU64::new(1 << 36))
    }
}

impl Slice {
    /// Windows resets a device after two seconds. Reasoned.
    const LONGEST: Duration = Duration::from_secs(1);
    const WORK: Range<u64> = 1 << 28..1 << 46;

    pub fn work(&self) -> usize {
        usize::try_from(self.0.load(Ordering::Relaxed)).unwrap_or(usize::MAX)
    }

    fn update(&self, (work, time): (u64, Duration), next: impl Fn(u64, u64) -> u64) {
        let fitting = (work as f64 * Self::LONGEST.div_duration_f64(time)) as u64;
        let update = |now| Some(next(now, fitting).clamp(Self::WORK.start, Self::WORK.end));
        let _always = self.0.fetch_update(Ordering::Relaxed, Ordering::Relaxed, update);
    }

    /// Starts anew from the multiply-adds a second of a trial. That had no candidates, and one check
    /// for four levels, so a real scan gets half as much until it has been timed itself.
    pub fn start_at(&self, rate: f64) {
        self.update((rate as u64, Duration::from_secs(2)), |_, fitting| fitting);
    }

    /// Takes note that at least `work` was done in at most `time`.
    pub fn raise(&self, work: u64, time: Duration) {
        self.update((work, time), u64::max);
    }

    /// Takes note that at most `work` took about `time`. The host may have come late for the result,
    /// or the driver compiled a shader. So only a long time for much work counts, and only for so much.
    pub fn lower(&self, work: u64, time: Duration) {
        if time > Self::LONGEST && work > self.0.load(Ordering::Relaxed) / 16 {
            self.update((work, time), |now, fitting| fitting.clamp(now / 8, now));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rates(f32: f64, matrix: Option<f64>) -> GpuRates {
        GpuRates { int8: 100.0, f32, matrix, upload: 1.0, round_trip: 1.0 }
    }

    #[test]
    fn f32_needs_a_clear_lead() {
        assert_eq!([30.0, 110.0, 250.0].map(|f32| rates(f32, None).scan()), [100.0, 100.0, 250.0]);
    }

    #[test]
    fn matrices_take_only_the_scans_that_they_win() {
        let taken = |f32, matrix| rates(f32, Some(matrix)).arithmetic();
        assert_eq!([taken(30.0, 110.0), taken(250.0, 260.0)], [Arithmetic::Int8, Arithmetic::F32]);
        assert_eq!(taken(30.0, 200.0), Arithmetic::Matrix { streams: true });
        assert_eq!(taken(30.0, 400.0), Arithmetic::Matrix { streams: false });
    }

    #[test]
    fn a_slice_starts_at_the_measured_rate() {
        let slice = Slice::default();
        for (rate, work) in [(1u64 << 31, 1u64 << 30), (1 << 41, 1 << 40), (1, 1 << 28)] {
            slice.start_at(rate as f64);
            assert_eq!(slice.work() as u64, work);
        }
    }

    #[test]
    fn a_slice_follows_the_measured_time() {
        let (slice, ms) = (Slice::default(), Duration::from_millis);
        slice.lower(1 << 20, ms(5000));
        slice.lower(1 << 35, ms(900));
        slice.raise(1 << 20, ms(500));
        assert_eq!(slice.work(), 1 << 36, "a late host proves nothing");
        slice.lower(1 << 36, ms(4000));
        assert_eq!(slice.work(), 1 << 34);
        slice.raise(1 << 33, ms(125));
        assert_eq!(slice.work(), 1 << 36);
    }
}
