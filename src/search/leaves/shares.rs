//! How much of a pair's distance shows at each depth.
//!
//! An exact check allows for all of the distance lying in the levels that it sees, which it hardly
//! ever does. Within leaves, where all rows are alike, most pairs pass such a check. So a join at a
//! recall target lets only that share of the reach through which nearly all of its pairs need. The
//! audit's own checks stay exact, and count what this loses.

use super::sketched::Scanner;
use crate::model::frame::quantile;
use crate::search::collect::Found;

/// Closer pairs than this share of the radius show mostly the rounding of their sketches. Reasoned.
const TELLING: f64 = 0.5;
/// With fewer pairs the checks stay exact, and more would change little. Reasoned.
const FEWEST: usize = 100;
const MOST: usize = 20_000;

/// For each depth, the share of the reach that all but a `loss` of the `pairs` would need if they lay
/// right at the radius.
pub(crate) fn fitted(rows: Scanner<'_>, pairs: &[Found], loss: f64) -> Option<Vec<f64>> {
    let (frame, table) = (&rows.model.frame, rows.table);
    let mut needed = vec![Vec::new(); table.levels];
    for pair in pairs.iter().step_by(pairs.len() / MOST + 1) {
        let apart = frame.span(1.0, pair.distance.into()) / frame.span(1.0, rows.radius.into());
        if apart.is_nan() || apart < TELLING {
            continue;
        }
        let levels = table.row(pair.query).iter().zip(table.row(pair.key as u32));
        let mut product = 0.0;
        for (((a, b), &weight), needed) in levels.zip(&rows.model.sketcher.weights).zip(&mut needed)
        {
            product += f64::from(weight) * f64::from(a.product(b));
            let tails = f64::from(a.tail_reach[0]) * f64::from(b.tail_reach[0]);
            let square = f64::from(a.square) + f64::from(b.square) - 2.0 * (product + tails);
            needed.push((square.max(0.0).sqrt() / apart - f64::from(b.error)) / a.reach());
        }
    }
    let enough = needed[0].len() >= FEWEST;
    enough
        .then(|| needed.into_iter().map(|all| quantile(all, 1.0 - loss).clamp(0.1, 1.0)).collect())
}
