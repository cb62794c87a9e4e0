//! The radius of a search: one for all queries, or one for each.

use std::borrow::Cow;

use crate::{Error, Metric, Result};

#[derive(Clone)]
pub(crate) enum Radii<'a> {
    Shared(f32),
    Each(Cow<'a, [f32]>),
}

impl Radii<'_> {
    pub fn of(&self, query: usize) -> f32 {
        // Adding 0 turns -0 into 0.
        0.0 + match self {
            Self::Shared(radius) => *radius,
            Self::Each(radii) => radii[query],
        }
    }

    /// Whether they suit this number of `queries` under `metric`.
    pub fn check(&self, queries: usize, metric: Metric) -> Result<()> {
        match self {
            Self::Shared(radius) => metric.check_radius(*radius).map(drop),
            Self::Each(radii) if radii.len() != queries => Err(Error::invalid(format!(
                "there are {} radii for {queries} queries",
                radii.len()
            ))),
            Self::Each(radii) => radii.iter().enumerate().try_for_each(|(query, &radius)| {
                let named = |error| Error::invalid(format!("query {query}: {error}"));
                metric.check_radius(radius).map(drop).map_err(named)
            }),
        }
    }

    pub fn into_owned(self) -> Radii<'static> {
        match self {
            Self::Shared(radius) => Radii::Shared(radius),
            Self::Each(radii) => Radii::Each(radii.into_owned().into()),
        }
    }
}
