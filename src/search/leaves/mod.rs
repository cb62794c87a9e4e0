//! The join on the overlapping leaves of trees of cells. It needs no index and no queries.
//!
//! ```text
//! sketch all rows                                                          sketched.rs
//! until the audit vouches for the recall:                                  rounds.rs
//!     fit a new tree, and take each row down to its nearest leaves         width.rs
//!     the first time, set aside the rows of crowds                         crowds.rs
//!     compare all rows within each leaf                                    shares.rs
//!     compare a sample of the rows with all others, and count the misses   audit.rs
//! ```
//!
//! A pair that one tree's edges cut is seldom cut by the next, so a few narrow trees find more than
//! one wide one. A sample of all rows makes the join exact, which is the cheapest way where the rows
//! are few. `cost.rs` weighs all this against searching an index.

pub(crate) mod audit;
mod candidates;
pub(crate) mod cost;
mod crowds;
pub(crate) mod rounds;
pub(crate) mod shares;
pub(crate) mod sketched;
pub(crate) mod top;
pub(crate) mod width;

pub(crate) use self::audit::Unit;
use self::cost::Quote;
pub(crate) use self::rounds::Joined;
pub(crate) use self::sketched::Sides;
use super::params::Settings;
use crate::engine::Backend;
use crate::{Error, Result};

/// Joins `sides` to a recall that is counted in `unit`, unless an index would do that sooner. Without
/// `distances`, all are reported as 0.
pub(crate) fn join(
    sides: Sides<'_>,
    settings: &Settings,
    unit: Unit<'_>,
    distances: bool,
) -> Result<Option<Joined>> {
    let Settings { engine, monitor, .. } = settings;
    let Some(quote) = engine.on_host(monitor, |host| Quote::new(sides, settings, host))? else {
        return Ok(None);
    };
    let run =
        |backend: Backend<'_>| rounds::run(sides, settings, (unit, distances), &quote, backend);
    match engine.run(quote.load(sides), monitor, run) {
        // An index joins in bounded memory, however many pairs there are.
        Err(Error::TooManyHits { .. }) => Ok(None),
        outcome => outcome,
    }
}
