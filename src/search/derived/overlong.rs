//! Rows that are longer than the bound of a lifted space. No point can stand for such a row, so
//! every query is measured against it. A model is fitted to leave few, and refitted when more come.

use super::Derived;
use crate::Result;
use crate::cpu::refine::refine_only;
use crate::metric::Space;
use crate::model::frame::OVERLONG;
use crate::model::segment::Part;
use crate::stages::{Job, Pair};

/// The rows that are paired with a batch at a time.
const ROWS: usize = 64;

/// Hands the sink of `job` all pairs with such rows, and returns its part without them, if it has any.
pub(crate) fn refine(job: Job<'_>) -> Result<Option<Part>> {
    if job.model.frame.space() != Space::Lifted {
        return Ok(None);
    }
    let (derived, factors) = (Derived::of(&job.part.segment), &job.part.segment.factors);
    let find = || {
        Vec::from_iter((0..).zip(factors.iter()).filter(|row| *row.1 == OVERLONG).map(|row| row.0))
    };
    let slots = Vec::from_iter(
        derived.overlong.get_or_init(find).iter().copied().filter(|&slot| job.part.has(slot)),
    );
    for some in slots.chunks(ROWS) {
        let of_query = |query| some.iter().map(move |&slot| Pair::new(query, slot));
        refine_only(job, &Vec::from_iter((0..job.queries.len()).flat_map(of_query)))?;
    }
    Ok((!slots.is_empty()).then(|| {
        let mut rest = job.part.clone();
        slots.iter().for_each(|&slot| rest.set(slot, false));
        rest
    }))
}
