//! The hyperplane of widest margin between two halves of a few points: a linear support vector
//! machine, solved by sequential minimal optimisation of its dual.

/// The bound on a multiplier, for points of mean squared length 1. It only binds where no
/// hyperplane separates the halves by more than about a hundredth of that length.
const PENALTY: f64 = 1e4;
const TOLERANCE: f64 = 1e-6;
/// Halves that cannot be separated converge slowly, and any hyperplane serves for them. Reasoned.
const ROUNDS_A_POINT: usize = 400;

/// The unit normal and the offset of the hyperplane with the first half of `points` above it
/// and the rest below.
pub(super) fn widest(points: &[&[f32]], dim: usize) -> (Vec<f32>, f32) {
    let count = points.len();
    if count < 2 {
        return (vec![0.0; dim], 0.0);
    }
    let dot = |a: &[f32], b: &[f32]| -> f64 {
        a.iter().zip(b).map(|(&x, &y)| f64::from(x) * f64::from(y)).sum()
    };
    let gram: Vec<f64> = points.iter().flat_map(|a| points.iter().map(|b| dot(a, b))).collect();
    let mut normal = vec![0.0; dim];
    for (point, weight) in points.iter().zip(weights(&gram, count)) {
        normal.iter_mut().zip(*point).for_each(|(sum, &x)| *sum += weight * f64::from(x));
    }
    let length = normal.iter().map(|x| x * x).sum::<f64>().sqrt().max(f64::MIN_POSITIVE);
    let normal: Vec<f32> = normal.iter().map(|x| (x / length) as f32).collect();

    // Between the halves where they are separated, and still halving the points where not.
    let mut heights: Vec<f64> = points.iter().map(|point| dot(point, &normal)).collect();
    heights.sort_unstable_by(|a, b| b.total_cmp(a));
    (normal, ((heights[count / 2 - 1] + heights[count / 2]) / 2.0) as f32)
}

/// Each point's label times its multiplier.
fn weights(gram: &[f64], count: usize) -> Vec<f64> {
    let square = (0..count).map(|at| gram[at * count + at]).sum::<f64>() / count as f64;
    let penalty = PENALTY / square.max(1e-60);
    let label = |at: usize| -> f64 { if at < count / 2 { 1.0 } else { -1.0 } };
    let range = |at: usize| if at < count / 2 { (0.0, penalty) } else { (-penalty, 0.0) };
    let (mut weights, mut slopes) = (vec![0.0; count], Vec::from_iter((0..count).map(label)));
    for _ in 0..ROUNDS_A_POINT * count {
        let by_slope = |a: &usize, b: &usize| slopes[*a].total_cmp(&slopes[*b]);
        let up = (0..count).filter(|&at| weights[at] < range(at).1).max_by(by_slope);
        let down = (0..count).filter(|&at| weights[at] > range(at).0).min_by(by_slope);
        let Some((up, down)) = up.zip(down).filter(|&(a, b)| slopes[a] - slopes[b] > TOLERANCE)
        else {
            break;
        };
        let (ups, downs) = (&gram[up * count..][..count], &gram[down * count..][..count]);
        let curvature = (ups[up] + downs[down] - 2.0 * ups[down]).max(f64::MIN_POSITIVE);
        let step = ((slopes[up] - slopes[down]) / curvature)
            .min(range(up).1 - weights[up])
            .min(weights[down] - range(down).0);
        weights[up] += step;
        weights[down] -= step;
        (0..count).for_each(|at| slopes[at] -= step * (ups[at] - downs[at]));
    }
    weights
}

#[cfg(test)]
mod tests {
    use super::widest;

    #[track_caller]
    fn check(points: &[&[f32]], normal: &[f32], offset: f32) {
        let found = widest(points, normal.len());
        let gaps = found.0.iter().zip(normal).map(|(a, b)| a - b).chain([found.1 - offset]);
        assert!(gaps.map(f32::abs).all(|gap| gap < 1e-4), "{found:?}");
    }

    #[test]
    fn two_points_get_their_bisector() {
        check(&[&[4.0, 6.0], &[1.0, 2.0]], &[0.6, 0.8], 4.7);
    }

    #[test]
    fn only_the_nearest_parts_of_the_hulls_count() {
        // The segment from (0, 1) to (4, 1) faces the point (1, -1); the means point elsewhere.
        check(&[&[0.0, 1.0], &[4.0, 1.0], &[1.0, -1.0], &[-9.0, -5.0]], &[0.0, 1.0], 0.0);
        // Two skew segments, which are nearest at (0, 0, 3) and (0, 0, 1).
        let points: [&[f32]; 4] =
            [&[-1.0, 0.0, 3.0], &[5.0, 0.0, 3.0], &[0.0, -2.0, 1.0], &[0.0, 7.0, 1.0]];
        check(&points, &[0.0, 0.0, 1.0], 2.0);
    }

    #[test]
    fn inseparable_points_are_still_halved() {
        let points: [&[f32]; 6] = [&[0.0], &[2.0], &[9.0], &[1.0], &[3.0], &[4.0]];
        let (normal, offset) = widest(&points, 1);
        assert_eq!(points.iter().filter(|point| point[0] * normal[0] > offset).count(), 3);
    }
}
