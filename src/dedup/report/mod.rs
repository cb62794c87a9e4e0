//! The report: one page for choosing a radius, and for trusting the result.
//!
//! ```text
//! search for a sample, and count what round radii remove    measure.rs, radii.rs
//! choose pairs at many distances, from different groups     choose.rs
//! fetch those rows' texts and images                        shown.rs, pictures.rs
//! write the page                                            page.rs, marks.rs, plot.rs
//! ```

mod choose;
mod marks;
mod measure;
mod page;
mod pictures;
mod plot;
mod radii;
mod shown;

use self::measure::Question;
use self::page::Page;
use super::built::Comparison;
use super::finder::Finder;
use super::loaded::Loaded;
use crate::hashing::Distance;
use crate::{Error, Result, Verdicts};

/// A row, the one that it gives way to, and their distance.
#[derive(Clone, Copy)]
struct Pair {
    row: u64,
    rival: u64,
    distance: f32,
}

impl Loaded<'_> {
    pub fn report(&self, verdicts: Option<&Verdicts>) -> Result<String> {
        let (request, radius) = (self.request, self.request.radius);
        if verdicts.is_some_and(|verdicts| verdicts.len() != self.data.len || radius.is_none()) {
            return Err(Error::invalid(
                "these verdicts are not those of this job; its rows must not change",
            ));
        }
        self.settings.monitor.phase("reporting");
        // Hash tables are made for one radius, so the page needs its own for a wider one.
        let reach = match (&self.comparison, request.distance(), radius) {
            (Comparison::Exact { .. }, ..) => f32::INFINITY,
            (_, Distance::Jaccard, None) => radii::WIDEST_JACCARD,
            (_, Distance::Jaccard, Some(radius)) => {
                (radius + 0.2).min(radius.midpoint(1.0)).max(radius)
            }
            (_, _, radius) => radius.map_or(f32::INFINITY, |radius| 1.5 * radius),
        };
        let wider = request.method_for(reach, &self.settings).map(|method| self.fitted(method));
        let finder =
            Finder::new(self, wider.transpose()?.unwrap_or_else(|| self.comparison.clone()));
        let outcome = radius.zip(verdicts);
        // The finder's index is gone before images take its room.
        let findings = Question { finder, reach, outcome }.answer()?;
        let page = Page::new(self, outcome, findings)?.html()?;
        self.data.check().and(self.searched().check()).map(|()| page)
    }
}
