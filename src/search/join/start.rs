//! Starting a self-join: on leaves where that is cheaper, and through an index for what is left.

use super::indexed::Indexed;
use crate::search::collect;
use crate::search::corpus::Corpus;
use crate::search::leaves::{self, Joined, Sides, Unit};
use crate::search::params::{Estimate, Goal, Settings};
use crate::search::ranked::Ranked;
use crate::search::target::check_recall;
use crate::{Hits, Result, array};

/// The pairs of a self-join are those that are `held`, and those among the rows of `side`.
pub(crate) struct Started<'a> {
    /// A list of later neighbours for every rank, or else no list at all.
    pub held: Hits,
    pub side: Indexed<'a>,
    pub estimate: Estimate,
}

/// Without `distances`, all are reported as 0.
pub(crate) fn start<'s>(
    rows: &Ranked<'_>,
    settings: &'s Settings,
    unit: Unit<'_>,
    distances: bool,
) -> Result<Started<'s>> {
    let (radius, len) = (rows.metric.check_radius(settings.radius)?, rows.len());
    check_recall(settings.recall)?;
    let side = |corpus: Corpus, ranks: &mut dyn Iterator<Item = usize>, recall: f64| {
        let mut places = array::with_room(len);
        places.resize(len, None);
        ranks.zip(corpus.places_from(0)).for_each(|(rank, place)| places[rank] = Some(place));
        let goal = Goal::new(radius, None, recall);
        let goal = if matches!(unit, Unit::Rows(_)) { goal.in_rows() } else { goal };
        Indexed::new(settings, corpus, places, goal, distances)
    };
    let (held, side, missed) =
        match leaves::join(Sides { own: rows, others: None }, settings, unit, distances)? {
            None => (
                Hits::default(),
                side(rows.indexed(None, settings)?, &mut (0..len), settings.recall)?,
                None,
            ),
            Some(Joined { pairs, crowded, model, crowded_recall, missed }) => {
                let held = settings
                    .engine
                    .on_host(&settings.monitor, |_| collect::sorted(&[&pairs], len))?;
                let corpus = rows.some((model, &crowded), crowded.len(), settings)?;
                (
                    held,
                    side(corpus, &mut crowded.iter().map(|&rank| rank as usize), crowded_recall)?,
                    missed,
                )
            }
        };
    Ok(Started { held, estimate: Estimate { share: side.estimate, missed }, side })
}
