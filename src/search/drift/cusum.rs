//! Noticing that the mean of some numbers has shifted, by Page's cumulative sums.

/// The shift that is let pass and the sum that raises the alarm, in standard deviations. By Siegmund's
/// formula a shift of one is noticed after 70 numbers, and none after several million.
const SLACK: f64 = 0.1;
const ALARM: f64 = 60.0;
/// One outlier counts as no more than this. Reasoned.
const OUTLIER: f64 = 4.0;
/// The numbers that give the mean and the spread, at least and at most. Reasoned.
const FEWEST_LEARNT: f64 = 32.0;
const MOST_LEARNT: f64 = 8192.0;

#[derive(Clone, Copy, Default)]
pub(super) struct Cusum {
    count: f64,
    mean: f64,
    squares: f64,
    /// The sums for a rise and for a fall.
    sums: [f64; 2],
}

impl Cusum {
    /// Takes `value` as one of the usual.
    pub fn learn(&mut self, value: f64) {
        let before = value - self.mean;
        self.count += 1.0;
        self.mean += before / self.count;
        self.squares += before * (value - self.mean);
    }

    /// Takes the next `value`, and says whether the mean has shifted.
    pub fn has_shifted(&mut self, value: f64) -> bool {
        if self.count >= FEWEST_LEARNT {
            let spread = (self.squares / self.count).sqrt().max(f64::MIN_POSITIVE);
            let score = ((value - self.mean) / spread).clamp(-OUTLIER, OUTLIER);
            // The mean is itself uncertain.
            let slack = SLACK + self.count.sqrt().recip();
            let [rise, fall] = self.sums;
            self.sums = [rise + score, fall - score].map(|sum| (sum - slack).max(0.0));
        }
        if self.count < MOST_LEARNT {
            self.learn(value);
        }
        self.sums.iter().any(|&sum| sum > ALARM)
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;

    #[test]
    fn a_shift_is_noticed_soon_and_noise_is_not() {
        let mut random = crate::model::random(1);
        for (spread, shift, delay) in [(1.0, 0.3, 120), (1.0, -0.1, 500), (0.0, 1e-3, 20)] {
            let mut cusum = Cusum::default();
            let mut next = |shift: f64| cusum.has_shifted(shift + spread * random.random::<f64>());
            assert!(!(0..100_000).any(|_| next(0.0)));
            assert!((0..delay).any(|_| next(shift)), "{shift}");
        }
    }
}
