//! DBSCAN, with its close calls decided from the samples' own values.

use qsrank::{Clusters, Index, Monitor};

use super::measure::Anchor;
use super::{Fitted, Row};
use crate::errors::Outcome;

pub struct Dbscan<'a> {
    /// It holds a point for each sample.
    pub index: &'a Index,
    /// Among the points, the distances up to which a pair must be, and can be, within `eps`.
    pub radii: (f32, f32),
    pub eps: f64,
    pub min_samples: usize,
    pub weights: Option<&'a [f64]>,
    pub recall: f64,
}

impl Dbscan<'_> {
    pub(super) fn run(&self, rows: Fitted<'_>, monitor: &Monitor) -> Outcome<Clusters> {
        let is_near = |a: u64, b: u64| {
            let distance = match (rows.get(a), rows.get(b)) {
                (Ok(Row::Single(a)), Ok(b)) => b.distance(&Anchor::new(rows.metric, a)),
                (Ok(Row::Double(a)), Ok(b)) => b.distance(&Anchor::new(rows.metric, a)),
                _ => unreachable!("the index has a point for each sample, and no others"),
            };
            distance.is_within(self.eps)
        };
        let (sure, radius) = self.radii;
        let join = self.index.join(radius).recall(self.recall).monitor(monitor);
        let dbscan = join.dbscan(self.min_samples).confirm(sure, is_near);
        Ok(self.weights.into_iter().fold(dbscan, qsrank::Dbscan::weights).run()?)
    }
}
