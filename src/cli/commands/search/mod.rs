//! `qsrank search`

mod hashed;
mod plans;

use std::path::{Path, PathBuf};

use crate::hashing::HashBuilder;
use crate::hits::TotalRecall;
use crate::{Index, Plan, Vectors};
use clap::Args;

use self::plans::PlanOptions;
use super::radii;
use crate::cli::console;
use crate::cli::failure::{Failure, Outcome};
use crate::cli::hashed::Hashed;
use crate::cli::ids::{self, By};
use crate::cli::input::{InputOptions, Numbered, is_standard_input};
use crate::cli::method::{MethodOptions, ProbeOptions};
use crate::cli::options::{self, IndexOptions, OutputOptions};
use crate::cli::output::{Cell, Kind};
use crate::cli::rows::NamedTable;
use crate::dedup::survey;

/// Values of queries held at a time. Reasoned.
const BATCH_VALUES: usize = 1 << 24;

/// Find the rows within a radius of each query, or its k nearest
///
/// Prints query,id,distance, and query_name and name where the files have names. Queries and rows
/// count from 0. Without a radius or k it shows what some radii would give.
#[derive(Args)]
#[command(after_help = "\
Examples:
  qsrank search base.npy queries.npy --radius 106.2
  qsrank search base.qsr queries.csv -k 10 --recall 0.95 -o hits.parquet
  qsrank search base.qsr sample.npy -k 10 --recall 0.95 --save-plan top10.plan
  qsrank search base.qsr queries.npy --plan top10.plan
  qsrank search items.npy users.npy --metric dot --radius -12.5
  qsrank search base.qsr queries.npy --radius 0.1 --count
  qsrank search base.npy queries.npy --radius 106.2 --method p-stable --probes 8")]
pub struct Search {
    /// A file, folder or pattern of vectors, or an index
    data: PathBuf,
    /// A file, folder or pattern of vectors; - is standard input
    queries: PathBuf,
    /// The greatest distance of a hit, inclusive; under dot, -T asks for scores of T or more
    #[arg(short, long, value_name = "R", value_parser = options::signed_radius, allow_hyphen_values = true)]
    radius: Option<f32>,
    /// A file with a radius for each query, one on each line
    #[arg(long, value_name = "FILE", conflicts_with = "radius")]
    radii: Option<PathBuf>,
    /// Keep the K nearest rows of each query
    #[arg(short)]
    k: Option<usize>,
    /// Settle for this share of all true pairs, to be done sooner [default: 1; 0.95 for LSH]
    #[arg(long, value_name = "P", value_parser = options::recall)]
    recall: Option<f64>,
    #[command(flatten)]
    plans: PlanOptions,
    /// Search only these rows: ids or names with commas, or a file with one on each line
    #[arg(long, value_name = "IDS")]
    among: Option<String>,
    /// Whether --among gives ids or names, where that is ambiguous
    #[arg(long, requires = "among")]
    by: Option<By>,
    /// Print query,count instead of the hits
    #[arg(long)]
    count: bool,
    /// Leave out the distances
    #[arg(long, conflicts_with = "count")]
    ids_only: bool,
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

impl Search {
    pub fn run(mut self) -> Outcome {
        let plan = self.load_plan()?;
        self.input.expect(self.method.metric(&self.index), self.index.storage)?;
        self.input.rounding.expect_radius(self.radius.filter(|_| self.k.is_none()));
        let outcome = self.search(plan);
        if matches!(outcome, Ok(()) | Err(Failure::ClosedPipe)) {
            self.radius.inspect(|&radius| self.input.rounding.warn(Some(radius)));
            if self.k.is_some() || self.radius.is_none() && self.radii.is_none() {
                self.input.rounding.warn(None);
            }
        }
        outcome
    }

    fn search(&self, plan: Option<Plan>) -> Outcome {
        let lists = self.radii.as_deref().into_iter().chain(self.among.as_deref().map(Path::new));
        let lists = lists.chain(self.plans.plan.as_deref());
        let inputs: Vec<&Path> = [&*self.data, &self.queries].into_iter().chain(lists).collect();
        if inputs.iter().filter(|path| is_standard_input(path)).count() > 1 {
            return Err(Failure::new("only one file can be standard input"));
        }
        self.output.spare(&inputs)?;
        self.check_plans(&inputs)?;
        let builder = self.method.builder(&self.index, self.radius, self.recall)?;
        self.input.expect_columns(&self.data)?;
        options::check_radius(self.radius, self.input.metric())?;
        let mut loaded = None;
        if Index::is_index_file(&self.data) {
            let recall = self.recall.filter(|_| self.plans.flag().is_none());
            if let Some(index) = Hashed::load_for(&self.data, recall, &self.method, &self.index)? {
                if let Some(flag) = self.plans.flag() {
                    return Err(Failure::new(format_args!(
                        "{} has a hashing method, which takes no {flag}",
                        self.data.display()
                    )));
                }
                return self.run_hashed(&index, None);
            }
            // Options that disagree with it must not first garble the queries.
            loaded = Some(self.input.index(&self.data, &self.index, None)?);
        } else if let Some(builder) = builder {
            let data = self.input.open_all(&[&self.data], self.method.reads_texts())?.rest()?;
            let builder = data.names().into_iter().fold(builder, HashBuilder::names);
            let (index, Numbered { numbers, .. }) =
                (Hashed::build(&data, builder, &self.method)?, data);
            return self.run_hashed(&index, Some(&numbers));
        }
        self.probes.refuse()?;
        self.input.expect_codes(&[&self.data], self.input.read_options());
        let (mut queries, radii) = (self.input.open(&self.queries)?, self.radii()?);
        let suggesting = self.radius.is_none() && radii.is_none() && self.k.is_none();
        // A first batch that is not full holds all queries, and the build can be sized for them.
        let batch_rows = BATCH_VALUES.div_ceil(queries.reader.dimensions().max(1));
        let mut next = if suggesting { None } else { queries.next(batch_rows)? };
        let expected = next.as_ref().map_or(survey::QUERIES, |batch| batch.values.len());
        let expected = (queries.rows < batch_rows).then_some(expected);
        let index =
            loaded.map_or_else(|| self.input.index(&self.data, &self.index, expected), Ok)?;
        let none = Vectors::new(Vec::new(), queries.reader.dimensions())?;
        index.knn(none, 0).map_err(|error| Failure::in_file(error, queries.name(), |at| at))?;
        let among = (self.among.as_ref())
            .map(|list| {
                ids::resolve(
                    &index,
                    &ids::entries(std::slice::from_ref(list), &self.input.read_options())?,
                    self.by,
                )
            })
            .transpose()?;
        if suggesting {
            let queries = queries.rest()?.values;
            let draw =
                |some: &[usize]| Ok(some.iter().map(|&at| queries.row(at).into_owned()).collect());
            return radii::show(
                &survey::of_queries(&index, among, (queries.len(), &draw))?,
                &self.output,
            );
        }

        let progress = self.output.progress("searching");
        let monitor = self.output.with_stats(progress.monitor());
        let (plan, recall) = self.steer(&index, plan, next.as_ref(), &monitor)?;
        // Several batches share one filter, and what they learn of their recall.
        let subset = among.as_ref().filter(|_| expected.is_none()).map(|ids| index.subset(ids));
        let subset = subset.transpose()?;
        let among = among.filter(|_| subset.is_none());
        let mut table = self.table("distance", queries.reader.has_names(), index.has_names())?;
        let mut reached = TotalRecall::default();
        let unequal = |given: usize| {
            Failure::new(format_args!("--radii has {given} radii, but not as many queries came"))
        };
        while let Some(batch) = next {
            let own = |all: &Vec<f32>| {
                let own = batch.numbers.iter().map(|&query| all.get(query as usize).copied());
                own.collect::<Option<Vec<_>>>().ok_or_else(|| unequal(all.len()))
            };
            let radii = radii.as_ref().map(own).transpose()?;
            let mut search = subset.as_ref().unwrap_or(&index).search(batch.vectors());
            search = self.goal(search, plan.as_ref(), recall).monitor(&monitor);
            search = among.as_deref().into_iter().fold(search, crate::Search::among);
            search = radii.as_deref().into_iter().fold(search, crate::Search::radii);
            let written = self.write(search, (&index, &batch), &mut table, &mut reached);
            written.map_err(|stop| match stop {
                Stop::Search(error) => batch.blame(error),
                Stop::Output(failure) => failure,
            })?;
            drop(batch);
            next = queries.next(batch_rows)?;
        }
        if let Some(radii) = radii {
            if radii.len() != queries.rows {
                return Err(unequal(radii.len()));
            }
            let least = radii.iter().copied().filter(|&radius| radius > 0.0).reduce(f32::min);
            for radius in least.into_iter().chain(radii.contains(&0.0).then_some(0.0)) {
                self.input.rounding.warn(Some(radius));
            }
        }
        drop(progress);
        self.output.report(&monitor);
        index.check()?;
        table.finish()?;
        console::say_recall(self.recall, reached.get().estimate());
        Ok(())
    }

    fn goal<'a>(
        &self,
        mut search: crate::Search<'a>,
        plan: Option<&Plan>,
        recall: f64,
    ) -> crate::Search<'a> {
        search = self.radius.into_iter().fold(search, crate::Search::radius);
        search = self.k.into_iter().fold(search, crate::Search::nearest);
        plan.into_iter().fold(search.recall(recall), crate::Search::plan)
    }

    fn radii(&self) -> Outcome<Option<Vec<f32>>> {
        let Some(path) = &self.radii else { return Ok(None) };
        let parse = |entry: ids::Entry| {
            options::radius_under(&entry.text, self.input.metric())
                .map_err(|cause| Failure::new(format_args!("{}{cause}", entry.place)))
        };
        ids::lines(path, &["radius"], &self.input.read_options())?
            .into_iter()
            .map(parse)
            .collect::<Outcome<_>>()
            .map(Some)
    }

    fn table(&self, measure: &str, query_names: bool, row_names: bool) -> Outcome<NamedTable<2>> {
        let (query, id) = (("query", Kind::U64), ("id", Kind::U64));
        let columns: &[_] = match (self.count, self.ids_only) {
            (true, _) => &[query, ("count", Kind::U64)],
            (_, true) => &[query, id],
            _ => &[query, id, (measure, Kind::F32)],
        };
        let names = [("query_name", query_names), ("name", row_names && !self.count)];
        NamedTable::new(self.output.output.as_deref(), columns, names)
    }

    fn write(
        &self,
        search: crate::Search<'_>,
        (index, batch): (&Index, &Numbered),
        table: &mut NamedTable<2>,
        reached: &mut TotalRecall,
    ) -> Result<(), Stop> {
        let mut write = |query: usize, number: u64, distance: Option<f32>| {
            let names = || [batch.names.as_ref().map(|names| &*names[query]), index.name(number)];
            write_row(table, batch.numbers[query], number, distance, names).map_err(Stop::Output)
        };
        // Counts come without an estimate of their recall, so at a target the ids are counted.
        if self.count && self.recall.is_none_or(|recall| recall == 1.0) {
            search
                .counts()?
                .into_iter()
                .enumerate()
                .try_for_each(|(query, count)| write(query, count, None))
        } else if self.count || self.ids_only && self.k.is_none() {
            search.stream_ids(|start, lists| {
                reached.add(lists.is_exact(), lists.estimated_recall(), lists.ids().len());
                (start..).zip(lists.iter()).try_for_each(|(query, ids)| {
                    if self.count {
                        return write(query, ids.len() as u64, None);
                    }
                    ids.iter().try_for_each(|&id| write(query, id, None))
                })
            })
        } else {
            search.stream(|start, hits| {
                self.input.rounding.see(hits.distances());
                reached.add(hits.is_exact(), hits.estimated_recall(), hits.ids().len());
                (start..).zip(hits.iter()).try_for_each(|(query, mut hits)| {
                    hits.try_for_each(|hit| {
                        write(query, hit.id, (!self.ids_only).then_some(hit.distance))
                    })
                })
            })
        }
    }
}

/// Writes a query with an id or a count, and any distance or score.
fn write_row<'a>(
    table: &mut NamedTable<2>,
    query: u64,
    number: u64,
    measure: Option<f32>,
    names: impl FnOnce() -> [Option<&'a str>; 2],
) -> Outcome {
    let cells = [Cell::U64(query), Cell::U64(number), Cell::F32(measure.unwrap_or(0.0))];
    table.write(&cells[..2 + usize::from(measure.is_some())], names)
}

/// Why the writing of a batch ended. An error of the search may be about the file of queries.
enum Stop {
    Search(crate::Error),
    Output(Failure),
}

impl From<crate::Error> for Stop {
    fn from(error: crate::Error) -> Self {
        Self::Search(error)
    }
}
