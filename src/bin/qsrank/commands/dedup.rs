//! `qsrank dedup`

use std::path::PathBuf;

use clap::Args;
use qsrank::{Grouping, Index, Join};

use super::radii;
use crate::console;
use crate::failure::Outcome;
use crate::input::InputOptions;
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
  qsrank dedup base.qsr --radius 0 --pairs")]
pub struct Dedup {
    /// A file of vectors, or an index; - is standard input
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
    /// Settle for this share of all close pairs, to be done sooner
    #[arg(long, value_name = "P", default_value_t = 1.0, value_parser = options::recall)]
    recall: f64,
    #[command(flatten)]
    index: IndexOptions,
    #[command(flatten)]
    output: OutputOptions,
    #[command(flatten)]
    input: InputOptions,
}

impl Dedup {
    pub fn run(self) -> Outcome {
        self.output.spare(&[&self.data])?;
        let index = self.input.index(&self.data, &self.index)?;
        let Some(radius) = self.radius else { return radii::show(&index, None, None) };
        let progress = self.output.progress("joining");
        let monitor = self.output.with_stats(progress.monitor());
        let join = index.join(radius).recall(self.recall).monitor(&monitor);
        if self.pairs { self.write_pairs(&index, join) } else { self.write_groups(&index, join) }?;
        drop(progress);
        self.output.report(&monitor);
        Ok(())
    }

    fn write_pairs(&self, index: &Index, join: Join) -> Outcome {
        let columns = [("id", Kind::U64), ("other", Kind::U64), ("distance", Kind::F32)];
        let names = ["name", "other_name"].map(|name| (name, index.has_names()));
        let mut table = NamedTable::new(self.output.output.as_deref(), &columns, names)?;
        join.stream(|ids, hits| {
            ids.iter().zip(hits.iter()).try_for_each(|(&id, mut hits)| {
                hits.try_for_each(|hit| {
                    let cells = [Cell::U64(id), Cell::U64(hit.id), Cell::F32(hit.distance)];
                    table.write(&cells, || [index.name(id), index.name(hit.id)])
                })
            })
        })?;
        table.finish()
    }

    fn write_groups(&self, index: &Index, join: Join) -> Outcome {
        let columns = [
            ("id", Kind::U64),
            ("group", Kind::U64),
            ("kept", Kind::Bool),
            ("distance", Kind::F32),
        ];
        let names = ["name", "group_name"].map(|name| (name, index.has_names()));
        let mut table = NamedTable::new(self.output.output.as_deref(), &columns, names)?;
        let groups = join.groups(self.rule)?;
        for row in groups.members() {
            let cells = [
                Cell::U64(row.id),
                Cell::U64(row.group),
                Cell::Bool(row.is_kept()),
                Cell::F32(row.distance),
            ];
            table.write(&cells, || [index.name(row.id), index.name(row.group)])?;
        }
        table.finish()?;
        console::say(format_args!("kept {} of {} rows", groups.kept().count(), index.len()));
        Ok(())
    }
}
