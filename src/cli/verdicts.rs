//! The tables that `dedup` writes.

use std::path::Path;

use crate::cli::failure::Outcome;
use crate::cli::output::{Cell, Kind};
use crate::cli::rows::NamedTable;
use crate::dedup::Loaded;
use crate::{Hits, Verdict, Verdicts};

/// About the bytes of the names that are fetched at a time. Reasoned.
const FETCHED: usize = 1 << 20;

/// Writes `lines`, each with the ids of its row in the data and of any rival, as the `verdicts` have them.
fn write_named<const N: usize>(
    table: &mut NamedTable<2>,
    lines: impl Iterator<Item = ([Cell<'static>; N], u64, Option<u64>)>,
    (rows, verdicts): (&Loaded<'_>, Option<&Verdicts>),
) -> Outcome {
    let (data, searched) = (&rows.data, rows.other.as_ref().unwrap_or(&rows.data));
    let (mut lines, step) = (
        lines.peekable(),
        FETCHED.div_ceil(size_of::<String>() + data.name_size() + searched.name_size()),
    );
    if !data.has_names() && !rows.rivals_have_names() {
        return lines.try_for_each(|(cells, ..)| table.write(&cells, || [None; 2]));
    }
    while lines.peek().is_some() {
        let some = Vec::from_iter(lines.by_ref().take(step));
        let own = data.names(&Vec::from_iter(some.iter().map(|line| line.1)))?;
        let others = Vec::from_iter(some.iter().filter_map(|line| line.2));
        let others = rows.names_of_rivals(&others, verdicts)?;
        let mut others = others.iter().map(String::as_str);
        for ((cells, _, other), name) in some.iter().zip(&own) {
            let other = other.and_then(|_| others.next());
            table.write(cells, || [Some(name), other])?;
        }
    }
    Ok(())
}

/// Starts the table of verdicts, which has other columns against another set. A row that is passed
/// over has no group in a `seen` index.
pub fn table(
    path: Option<&Path>,
    rows @ Loaded { data, other, .. }: &Loaded<'_>,
    seen: bool,
) -> Outcome<NamedTable<2>> {
    let (rival, distance, name) = match other {
        None if seen => (("group", Kind::OptionalU64), Kind::OptionalF32, "group_name"),
        None => (("group", Kind::U64), Kind::F32, "group_name"),
        Some(_) => (("match", Kind::OptionalU64), Kind::OptionalF32, "match_name"),
    };
    let columns = [("id", Kind::U64), rival, ("kept", Kind::Bool), ("distance", distance)];
    let names = [("name", data.has_names()), (name, rows.rivals_have_names())];
    NamedTable::new(path, &columns, names)
}

pub fn write(
    mut table: NamedTable<2>,
    verdicts: &Verdicts,
    rows @ Loaded { data, other, .. }: &Loaded<'_>,
    seen: bool,
) -> Outcome {
    let line = |Verdict { id, rival, added_as }| {
        let own = if seen { added_as } else { other.is_none().then_some(id) };
        let shown = rival.map(|hit| (hit.id, hit.distance)).or(own.map(|own| (own, 0.0)));
        let (row, distance) =
            shown.map_or((Cell::Null, Cell::Null), |at| (Cell::U64(at.0), Cell::F32(at.1)));
        ([Cell::U64(id), row, Cell::Bool(rival.is_none()), distance], id, shown.map(|at| at.0))
    };
    let searched = other.as_ref().unwrap_or(data);
    write_named(&mut table, verdicts.iter().map(line), (rows, Some(verdicts)))?;
    data.check().and(searched.check())?;
    table.finish()
}

/// Writes every close pair of rows once, and gives the estimated recall.
pub fn write_pairs(
    path: Option<&Path>,
    rows @ Loaded { data, .. }: &Loaded<'_>,
) -> Outcome<Option<f64>> {
    let columns = [("id", Kind::U64), ("other", Kind::U64), ("distance", Kind::F32)];
    let mut table =
        NamedTable::new(path, &columns, ["name", "other_name"].map(|at| (at, data.has_names())))?;
    let recall = rows.pairs(|ids: &[u64], hits: Hits| {
        let lines = ids.iter().zip(hits.iter()).flat_map(|(&id, near)| {
            near.map(move |hit| {
                ([Cell::U64(id), Cell::U64(hit.id), Cell::F32(hit.distance)], id, Some(hit.id))
            })
        });
        write_named(&mut table, lines, (rows, None))
    })?;
    table.finish().map(|()| recall)
}
