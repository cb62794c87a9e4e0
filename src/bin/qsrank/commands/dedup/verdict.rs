//! Which rows stay, and the table that says so.

use std::path::Path;

use qsrank::{Grouping, Monitor};

use super::set::Set;
use crate::console::Progress;
use crate::failure::Outcome;
use crate::output::{Cell, Kind};
use crate::rows::NamedTable;

/// So many rows are searched for at a time.
const QUERIES: usize = 1 << 15;

#[derive(Clone, Copy)]
pub struct Verdict {
    pub number: u64,
    /// For a row that is dropped: the number of the row that it gives way to, and their distance.
    pub rival: Option<(u64, f32)>,
}

/// A verdict for every row of `data` by rising number, given the rivals of some of its ids.
fn verdicts(data: &Set, dropped: impl Iterator<Item = (u64, (u64, f32))>) -> Vec<Verdict> {
    let mut all =
        Vec::from_iter(data.numbers().into_iter().map(|number| Verdict { number, rival: None }));
    for (id, rival) in dropped {
        let at = all.partition_point(|verdict| verdict.number < data.number(id));
        all.get_mut(at).into_iter().for_each(|verdict| verdict.rival = Some(rival));
    }
    all
}

/// Drops all but one row of each group.
pub fn within(data: &Set, radius: f32, rule: Grouping, monitor: &Monitor) -> Outcome<Vec<Verdict>> {
    let groups = data.finder()?.groups(radius, rule, monitor)?;
    let dropped = groups.members().iter().filter(|row| !row.is_kept());
    Ok(verdicts(data, dropped.map(|row| (row.id, (data.number(row.group), row.distance)))))
}

/// Drops the rows that are near one of the `other` set.
pub fn against(
    data: &Set,
    other: &Set,
    radius: f32,
    progress: &Progress,
    monitor: &Monitor,
) -> Outcome<Vec<Verdict>> {
    let (ids, mut dropped) = (data.ids(), Vec::new());
    for (done, some) in (0..).step_by(QUERIES).zip(ids.chunks(QUERIES)) {
        progress.set(done, Some(ids.len()));
        let hits = other.finder()?.nearest(&data.rows(some)?, 1, radius, monitor)?;
        let nearest =
            some.iter().zip(hits.iter()).filter_map(|(&id, mut hits)| Some((id, hits.next()?)));
        dropped.extend(nearest.map(|(id, hit)| (id, (other.number(hit.id), hit.distance))));
    }
    Ok(verdicts(data, dropped.into_iter()))
}

/// Starts the table of verdicts, which has other columns against an `other` set.
pub fn table(path: Option<&Path>, data: &Set, other: Option<&Set>) -> Outcome<NamedTable<2>> {
    let (rival, distance, name) = match other {
        None => (("group", Kind::U64), Kind::F32, "group_name"),
        Some(_) => (("match", Kind::OptionalU64), Kind::OptionalF32, "match_name"),
    };
    let columns = [("id", Kind::U64), rival, ("kept", Kind::Bool), ("distance", distance)];
    let names = [("name", data.has_names()), (name, other.unwrap_or(data).has_names())];
    NamedTable::new(path, &columns, names)
}

pub fn write(
    table: &mut NamedTable<2>,
    verdicts: &[Verdict],
    data: &Set,
    other: Option<&Set>,
) -> Outcome {
    verdicts.iter().try_for_each(|&Verdict { number, rival }| {
        let shown = rival.or(other.is_none().then_some((number, 0.0)));
        let (row, distance) =
            shown.map_or((Cell::Null, Cell::Null), |at| (Cell::U64(at.0), Cell::F32(at.1)));
        let names = || [data.name(number), shown.and_then(|at| other.unwrap_or(data).name(at.0))];
        table.write(&[Cell::U64(number), row, Cell::Bool(rival.is_none()), distance], names)
    })
}

/// Writes every close pair of rows once.
pub fn write_pairs(path: Option<&Path>, data: &Set, radius: f32, monitor: &Monitor) -> Outcome {
    let columns = [("id", Kind::U64), ("other", Kind::U64), ("distance", Kind::F32)];
    let mut table =
        NamedTable::new(path, &columns, ["name", "other_name"].map(|at| (at, data.has_names())))?;
    data.finder()?.pairs(radius, monitor, |ids, hits| {
        ids.iter().zip(hits.iter()).try_for_each(|(&id, mut hits)| {
            hits.try_for_each(|hit| {
                let pair = [id, hit.id].map(|id| data.number(id));
                let cells = [Cell::U64(pair[0]), Cell::U64(pair[1]), Cell::F32(hit.distance)];
                table.write(&cells, || pair.map(|number| data.name(number)))
            })
        })
    })?;
    data.check()?;
    table.finish()
}
