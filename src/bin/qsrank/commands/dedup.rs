//! `qsrank dedup`

use std::path::PathBuf;

use clap::Args;
use qsrank::{Grouping, Groups, Hits, Monitor};

use super::radii;
use crate::console;
use crate::failure::{Failure, Outcome};
use crate::hashed::Hashed;
use crate::input::InputOptions;
use crate::method::{MethodOptions, ProbeOptions};
use crate::options::{self, IndexOptions, OutputOptions};
use crate::output::{Cell, Kind};
use crate::rows::NamedTable;

/// Sort rows into groups of near-duplicates
///
/// Prints id,group,kept,distance for every row: its group is the id of the row that is kept, and
/// the distance is to that row. Without a radius it shows what some radii would give.
#[derive(Args)]
#[command(after_help = "\
Examples:
  qsrank dedup embeddings.parquet --metric cosine
  qsrank dedup embeddings.parquet --metric cosine --radius 0.05 -o groups.csv
  qsrank dedup base.qsr --radius 0 --pairs
  qsrank dedup lines.txt --method minhash --radius 0.3")]
pub struct Dedup {
    /// A file of vectors, lines of text for minhash, or an index; - is standard input
    data: PathBuf,
    /// The greatest distance between duplicates, inclusive
    #[arg(short, long, value_name = "R", value_parser = options::radius, allow_hyphen_values = true)]
    radius: Option<f32>,
    /// keep-first: every dropped row is within the radius of its kept one. components: any chain
    /// of close rows is one group
    #[arg(long, default_value_t)]
    rule: Grouping,
    /// Print every close pair once, as id,other,distance, instead of groups
    #[arg(long, conflicts_with = "rule")]
    pairs: bool,
    /// Settle for this share of all close pairs, to be done sooner [default: 1; 0.95 for LSH]
    #[arg(long, value_name = "P", value_parser = options::recall)]
    recall: Option<f64>,
    #[command(flatten)]
    index: IndexOptions,
    #[command(flatten)]
    output: OutputOptions,
    #[command(flatten)]
    input: InputOptions,
    #[command(flatten)]
    method: MethodOptions,
    #[command(flatten)]
    probes: ProbeOptions,
}

/// The name of each row, where the rows have names.
type Names<'a> = Option<&'a dyn Fn(u64) -> Option<&'a str>>;
/// Takes some rows' ids, and their neighbours.
type Take<'a> = &'a mut dyn FnMut(&[u64], Hits) -> Outcome;

impl Dedup {
    pub fn run(self) -> Outcome {
        self.output.spare(&[&self.data])?;
        let builder = self.method.builder(&self.index, self.radius, self.recall)?;
        if builder.is_some() && self.radius.is_none() {
            return Err(needs_radius());
        }
        match Hashed::open(
            &self.data,
            builder,
            self.recall,
            &self.method,
            &self.index,
            &self.input,
        )? {
            Some(Hashed::Rows(index)) => {
                let join = index.join(self.radius.ok_or_else(needs_radius)?);
                let join = |monitor: &Monitor| {
                    join.clone().probing(self.probes.probing()).monitor(monitor)
                };
                let name = |id| index.name(id);
                self.write(
                    index.name(0).map(|_| &name as _),
                    |monitor, take| join(monitor).stream(take),
                    |monitor| join(monitor).groups(self.rule),
                )
            }
            Some(Hashed::Codes(_)) => Err(Failure::new(
                "codes alone cannot tell which rows are duplicates; use --method qsrank",
            )),
            None => {
                self.probes.refuse()?;
                let suggesting = self.radius.is_none().then_some(radii::QUERIES);
                let index = self.input.index(&self.data, &self.index, suggesting)?;
                let Some(radius) = self.radius else {
                    return radii::show(&index, None, None, &self.output);
                };
                let join = index.join(radius).recall(self.recall.unwrap_or(1.0));
                let name = |id| index.name(id);
                self.write(
                    index.has_names().then_some(&name),
                    |monitor, take| join.clone().monitor(monitor).stream(take),
                    |monitor| join.clone().monitor(monitor).groups(self.rule),
                )
            }
        }
    }

    fn write(
        &self,
        names: Names<'_>,
        pairs: impl FnOnce(&Monitor, Take<'_>) -> Outcome,
        groups: impl FnOnce(&Monitor) -> qsrank::Result<Groups>,
    ) -> Outcome {
        let (id, distance) = (("id", Kind::U64), ("distance", Kind::F32));
        let (columns, second): (&[_], _) = match self.pairs {
            true => (&[id, ("other", Kind::U64), distance], "other_name"),
            false => (&[id, ("group", Kind::U64), ("kept", Kind::Bool), distance], "group_name"),
        };
        let present = ["name", second].map(|name| (name, names.is_some()));
        let mut table = NamedTable::new(self.output.output.as_deref(), columns, present)?;
        let named = |ids: [u64; 2]| move || ids.map(|id| names.and_then(|name| name(id)));
        let progress = self.output.progress("joining");
        let (monitor, mut summary) = (self.output.with_stats(progress.monitor()), None);
        if self.pairs {
            pairs(&monitor, &mut |ids, hits| {
                ids.iter().zip(hits.iter()).try_for_each(|(&id, mut hits)| {
                    hits.try_for_each(|hit| {
                        let cells = [Cell::U64(id), Cell::U64(hit.id), Cell::F32(hit.distance)];
                        table.write(&cells, named([id, hit.id]))
                    })
                })
            })?;
        } else {
            let groups = groups(&monitor)?;
            for row in groups.members() {
                let (kept, distance) = (Cell::Bool(row.is_kept()), Cell::F32(row.distance));
                let cells = [Cell::U64(row.id), Cell::U64(row.group), kept, distance];
                table.write(&cells, named([row.id, row.group]))?;
            }
            summary =
                Some(format!("kept {} of {} rows", groups.kept().count(), groups.members().len()));
        }
        table.finish()?;
        drop(progress);
        summary.into_iter().for_each(console::say);
        self.output.report(&monitor);
        Ok(())
    }
}

fn needs_radius() -> Failure {
    Failure::new("give a --radius; for minhash that is 1 minus the least Jaccard similarity")
}
