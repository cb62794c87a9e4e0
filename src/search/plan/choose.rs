//! The cost model, and the cheapest checks under it.

use super::profile::Profile;
use crate::model::queries::Check;
use crate::search::params::SearchParams;
use crate::stages::{EDGE, MAX_CHECKS, Ratios};

fn linear((each, once): (f64, f64), count: usize) -> f64 {
    each * count as f64 + once
}

#[inline]
fn passing(ratios: &Ratios, most: u8) -> u16 {
    (0..ratios.len()).fold(0, |mask, row| mask | u16::from(ratios[row] <= most) << row)
}

/// The cheapest search whose first check stands at `profile.depths[first]` and passes ratios up to
/// `most`.
pub(crate) fn starting_at(profile: &Profile, first: usize, most: u8) -> SearchParams {
    let depths = &profile.depths;
    // The blocks and the rows left if a check at each depth follows the first.
    let (mut probed, mut blocks, mut rows) = (0.0, [0.0; MAX_CHECKS], [0.0; MAX_CHECKS]);
    for sample in &profile.samples {
        probed += sample.weight;
        let mut alive = passing(&sample.ratios[first], most);
        for at in first..depths.len() {
            if alive == 0 {
                break;
            }
            alive &= passing(&sample.ratios[at], EDGE);
            blocks[at] += sample.weight * f64::from(alive != 0);
            rows[at] += sample.weight * f64::from(alive.count_ones());
        }
    }

    // For each depth, the cheapest checks that end there.
    let share = f64::from(most) / f64::from(EDGE);
    let mut ending = vec![(
        probed * linear(profile.prices.first_check, depths[first]),
        vec![Check { depth: depths[first], share }],
    )];
    for &depth in &depths[first + 1..] {
        let onward = |from: usize| {
            ending[from].0 + blocks[first + from] * linear(profile.prices.later_check, depth)
        };
        let from = (0..ending.len()).min_by(|&a, &b| onward(a).total_cmp(&onward(b))).unwrap_or(0);
        ending.push((onward(from), [&ending[from].1[..], &[Check { depth, share: 1.0 }]].concat()));
    }
    cheapest((first..).zip(ending).map(|(at, (scan, checks))| {
        let fixed_cost = depths[at].max(profile.scoring_depth) as f64
            * profile.prices.preparing(profile.dim)
            + profile.scoring;
        let cost = fixed_cost + scan + rows[at] * profile.prices.refining(profile.dim);
        SearchParams::exact(checks, cost, fixed_cost)
    }))
}

/// The cheapest of `options`, the earliest if several tie.
pub(crate) fn cheapest(options: impl Iterator<Item = SearchParams>) -> SearchParams {
    options.min_by(|a, b| a.cost.total_cmp(&b.cost)).unwrap_or_else(|| SearchParams::one_check(1))
}

pub(crate) fn exact(profile: &Profile) -> SearchParams {
    cheapest((0..profile.depths.len()).map(|first| starting_at(profile, first, EDGE)))
}
