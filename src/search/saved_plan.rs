//! A plan as bytes, as docs/format.md lays them out.

use std::sync::Arc;

use super::params::{Calibration, Goal, OnSigns, SearchParams};
use crate::model::queries::Check;
use crate::probe::Rule;
use crate::stages::{MAX_CHECKS, Output};

const MAGIC: u64 = u64::from_le_bytes(*b"\x89QSPLAN\n");
const VERSION: u64 = 1;
/// Far more than any plan has.
pub(super) const MOST_BYTES: u64 = 1 << 16;

/// All that a plan is made of.
#[derive(Clone)]
pub(super) struct Fields {
    /// Of the axes and the buckets on which it was calibrated.
    pub fingerprint: u64,
    pub goal: Goal,
    pub has_radius: bool,
    pub calibration: Calibration,
}

fn checksum(bytes: &[u8]) -> [u8; 8] {
    twox_hash::XxHash3_64::oneshot(bytes).to_le_bytes()
}

impl Fields {
    pub fn to_bytes(&self) -> Vec<u8> {
        let Self { fingerprint, goal, has_radius, .. } = *self;
        let flags = u64::from(has_radius) | u64::from(goal.k.is_some()) << 1;
        let (radius, k) = (f64::from(goal.radius()).to_bits(), goal.k.unwrap_or(0) as u64);
        let mut words =
            vec![MAGIC, VERSION, fingerprint, flags, radius, k, goal.recall().to_bits()];
        if let Calibration::Fitted(params, recall) = &self.calibration {
            let apart = if let Output::Estimated { apart } = params.ranking { apart } else { -1.0 };
            words.extend([*recall, params.cost, params.fixed_cost, apart.into()].map(f64::to_bits));
            let OnSigns { margin, limits } =
                params.signs.unwrap_or(OnSigns { margin: -1.0, limits: [0; 2] });
            words.extend([f64::from(margin).to_bits(), limits[0].into(), limits[1].into()]);
            words.push(params.checks.len() as u64);
            words.extend(params.checks.iter().flat_map(|at| [at.depth as u64, at.share.to_bits()]));
            words.extend(params.rule.iter().flat_map(Rule::to_words));
        }
        let mut bytes = Vec::from_iter(words.into_iter().flat_map(u64::to_le_bytes));
        bytes.extend(checksum(&bytes));
        bytes
    }

    /// The error says what is wrong with them.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self, &'static str> {
        const DAMAGED: &str = "is a damaged plan; make it again";
        let (body, sum) = bytes.split_last_chunk().unwrap_or((&[], &[0; 8]));
        let (words, rest) = body.as_chunks();
        match &Vec::from_iter(words.iter().copied().map(u64::from_le_bytes))[..] {
            _ if !bytes.starts_with(&MAGIC.to_le_bytes()) => Err("is not a plan of qsrank"),
            _ if !rest.is_empty() || checksum(body) != *sum => Err(DAMAGED),
            [_, VERSION, words @ ..] => Self::from_words(words).ok_or(DAMAGED),
            _ => Err("is a plan of a later version of qsrank; make it again"),
        }
    }

    fn from_words(words: &[u64]) -> Option<Self> {
        let (&[fingerprint, flags, radius, k, recall], rest) = words.split_first_chunk()?;
        let (radius, recall) = (f64::from_bits(radius) as f32, share(recall)?);
        let k = (flags & 2 != 0).then_some(usize::try_from(k).ok()?);
        let calibration = if rest.is_empty() { Calibration::Exact } else { fitted(rest)? };
        let (goal, has_radius) = (Goal::new(radius, k, recall), flags & 1 != 0);
        let is_sound =
            (1..4).contains(&flags) && !radius.is_nan() && (has_radius || radius == f32::INFINITY);
        is_sound.then_some(Self { fingerprint, goal, has_radius, calibration })
    }
}

fn share(bits: u64) -> Option<f64> {
    Some(f64::from_bits(bits)).filter(|&share| share > 0.0 && share <= 1.0)
}

fn fitted(words: &[u64]) -> Option<Calibration> {
    let (&[recall, cost, fixed_cost, apart, margin, limit, home_limit, count], rest) =
        words.split_first_chunk()?;
    let [cost, fixed_cost, apart, margin] = [cost, fixed_cost, apart, margin].map(f64::from_bits);
    let count = usize::try_from(count).ok().filter(|count| (1..=MAX_CHECKS).contains(count))?;
    let (checks, rule) = rest.split_at_checked(2 * count)?;
    let check = |at: &[u64]| Some(Check { depth: at[0].try_into().ok()?, share: share(at[1])? });
    let checks = checks.chunks(2).map(check).collect::<Option<Vec<_>>>()?;
    let rule = if rule.is_empty() { None } else { Some(Rule::from_words(rule)?) };
    let ranking =
        if apart < 0.0 { Output::Bounded } else { Output::Estimated { apart: apart as f32 } };
    let rise = checks[0].depth > 0 && checks.is_sorted_by(|a, b| a.depth < b.depth);
    let is_sound = rise
        && (apart == -1.0 || (0.0..=1.0).contains(&apart))
        && (margin == -1.0 || (0.0..=8.0).contains(&margin))
        && (0.0..=cost).contains(&fixed_cost)
        && cost.is_finite();
    let limits = [limit.try_into().ok()?, home_limit.try_into().ok()?];
    let signs = (margin >= 0.0).then_some(OnSigns { margin: margin as f32, limits });
    let params = Arc::new(SearchParams { checks, rule, ranking, signs, cost, fixed_cost });
    is_sound.then_some(Calibration::Fitted(params, share(recall)?))
}
