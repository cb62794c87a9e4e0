//! The radii that are worth a look, in round steps, and how they are printed.

pub(super) use crate::dedup::survey::exact;
use crate::hashing::Distance;

/// Below these similarities, 0.7 and 0.5, rows are hardly ever meant to be duplicates.
const WIDEST_COSINE: f32 = 0.3;
pub const WIDEST_JACCARD: f32 = 0.5;
/// The same as a share of the bits of a code: 16 of a perceptual hash's 64.
const WIDEST_HAMMING: f32 = 0.25;
/// Duplicates are taken to lie within this share of the distance to a row's mere neighbours.
const SHARE_OF_STRANGERS: f32 = 0.7;
/// The table has at least this number of steps, and up to twice as many.
const STEPS: f64 = 10.0;

/// The widest radius that anyone would choose, where a row has `dim` values or bytes, and its mere
/// neighbours are at this `distance`.
pub fn plausible(metric: Distance, dim: usize, distance: f32) -> f32 {
    match metric {
        // This distance is the square of a chord.
        Distance::Cosine => (SHARE_OF_STRANGERS.powi(2) * distance).min(WIDEST_COSINE),
        Distance::Hamming => (SHARE_OF_STRANGERS * distance).min(WIDEST_HAMMING * (8 * dim) as f32),
        _ => SHARE_OF_STRANGERS * distance,
    }
}

/// Rising radii.
pub struct Ladder {
    /// Those of the table.
    pub listed: Vec<f32>,
    /// The same, and one between each two, for the plot.
    pub drawn: Vec<f32>,
}

impl Ladder {
    /// Round radii that take in `from` and `to`, but none beyond `reach`.
    pub fn new(metric: Distance, [from, to]: [f32; 2], reach: f32) -> Self {
        let [from, to, reach] = [from, to, reach.min(f32::MAX)].map(f64::from);
        // An f32 such as 0.3 lies a little off its decimal.
        let slack = 1e-4;
        let fitting = (to - from).max(f32::MIN_POSITIVE.into()) / STEPS * (1.0 + slack);
        let step = if metric == Distance::Hamming {
            f64::from(1u32 << (fitting as u32).max(1).ilog2())
        } else {
            let unit = 10f64.powf(fitting.log10().floor());
            [5.0, 2.5, 2.0]
                .map(|at| at * unit)
                .into_iter()
                .find(|&at| at <= fitting)
                .unwrap_or(unit)
        };
        let first = (from / step + slack).floor();
        let last = (to / step - slack).ceil().min((reach / step + slack).floor());
        let rungs = |each: f64| {
            let rung = |at: usize| round((first + at as f64 / each) * step);
            let mut radii = Vec::from_iter((0..=((last - first) * each) as usize).map(rung));
            radii.dedup();
            radii
        };
        let is_finest = metric == Distance::Hamming && step == 1.0;
        Self { listed: rungs(1.0), drawn: rungs(if is_finest { 1.0 } else { 2.0 }) }
    }
}

/// The radius that a user gets by typing `value`, less the noise in its last digits.
fn round(value: f64) -> f32 {
    format!("{value:.9e}").parse().unwrap_or(value as f32).clamp(f32::MIN, f32::MAX) + 0.0
}

/// Four significant digits, without zeros at the end.
pub fn short(value: f64) -> String {
    exact(format!("{value:.3e}").parse().unwrap_or(value))
}

/// 1 less a `printed` distance, to as many places, under the metrics that have a similarity.
pub fn similarity(metric: Distance, printed: &str) -> Option<String> {
    let distance: f64 = printed.parse().ok()?;
    let places = format!("{:.12}", 1.0 - distance);
    matches!(metric, Distance::Cosine | Distance::Jaccard)
        .then(|| places.trim_end_matches('0').trim_end_matches('.').into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn listed(metric: Distance, span: [f32; 2], reach: f32) -> String {
        Vec::from_iter(Ladder::new(metric, span, reach).listed.into_iter().map(exact)).join(" ")
    }

    #[test]
    fn radii_are_round_and_bits_are_whole() {
        let (l2, any) = (Distance::L2, f32::INFINITY);
        assert_eq!(listed(l2, [0.0, 1.03], any), "0 0.1 0.2 0.3 0.4 0.5 0.6 0.7 0.8 0.9 1 1.1");
        assert!(listed(l2, [0.0, 0.3], any).ends_with(" 0.25 0.275 0.3"));
        assert!(listed(l2, [0.0, 0.48], 0.48).ends_with(" 0.45 0.475"));
        assert!(listed(Distance::Dot, [-117.0, -3.0], any).starts_with("-120 -110 "));
        assert_eq!(listed(Distance::Hamming, [0.0, 4.2], any), "0 1 2 3 4 5");
        assert!(listed(Distance::Hamming, [0.0, 45.0], any).ends_with(" 40 44 48"));
    }

    #[test]
    fn any_span_has_a_few_rising_radii() {
        let (tiny, huge) = (f32::from_bits(1), f32::MAX);
        for span in
            [[0.0, 0.0], [0.0, tiny], [0.0, huge], [-huge, huge], [-1e8, -1e8], [5.0, 5.000001]]
        {
            let radii = Ladder::new(Distance::Dot, span, f32::INFINITY).drawn;
            assert!(
                (1..50).contains(&radii.len()) && radii.is_sorted_by(|a, b| a < b),
                "{radii:?}"
            );
        }
    }

    #[test]
    fn a_similarity_has_no_noise() {
        let of = |printed| similarity(Distance::Cosine, printed).unwrap();
        assert_eq!(
            ["0", "0.9", "1", "1.25", "2e-6"].map(of),
            ["1", "0.1", "0", "-0.25", "0.999998"]
        );
    }
}
