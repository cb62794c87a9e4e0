//! `qsrank eval`

mod html;
mod ladders;
mod measure;
mod report;

use std::io::Write;
use std::path::PathBuf;

use crate::hashing::{Distance, Method};
use crate::{Index, Vectors};
use clap::Args;

use self::measure::Bench;
use self::report::Report;
use crate::cli::console::{self, Progress};
use crate::cli::failure::{Failure, Outcome};
use crate::cli::input::Numbered;
use crate::cli::input::{InputOptions, name_of};
use crate::cli::method::Choice;
use crate::cli::options::{self, IndexOptions};
use crate::cli::output;

/// Compare all methods on your own data
///
/// For each method that has the metric, it measures recall against rows examined and against
/// speed, the mean average precision of the ranking, the error ratio of the nearest neighbour,
/// build time, memory and bucket balance. It prints a table, and writes JSON and an HTML report.
#[derive(Args)]
#[command(after_help = "\
Examples:
  qsrank eval base.npy queries.npy --radius 106.2
  qsrank eval embeddings.parquet --metric cosine --method exact,sign,rmmh -o report
  qsrank eval lines.txt --metric jaccard --radius 0.4")]
pub struct Eval {
    /// A file of vectors, or lines of text under the jaccard metric
    data: PathBuf,
    /// The queries [default: rows held out from DATA]
    queries: Option<PathBuf>,
    /// The radius [default: the one at which half of the queries have ten neighbours, and
    /// under jaccard at most 0.5]
    #[arg(short, long, value_name = "R", value_parser = options::signed_radius, allow_hyphen_values = true)]
    radius: Option<f32>,
    /// Only these methods, with commas
    #[arg(long, value_delimiter = ',')]
    method: Vec<Choice>,
    /// The most queries to measure with
    #[arg(long, value_name = "N", default_value_t = 500, value_parser = clap::value_parser!(u32).range(1..))]
    max_queries: u32,
    /// Write NAME.json and NAME.html
    #[arg(short, long, value_name = "NAME", default_value = "qsrank-eval")]
    output: PathBuf,
    #[command(flatten)]
    index: IndexOptions,
    #[command(flatten)]
    input: InputOptions,
}

impl Eval {
    pub fn run(self) -> Outcome {
        let (distance, [json, html]) = (self.distance(), self.outputs()?);
        let choices = self.choices(distance)?;
        options::check_radius(self.radius, Some(distance))?;
        if !choices.contains(&Choice::Exact) {
            self.index.refuse_storage()?;
        }
        self.input.expect(Some(distance), self.index.storage)?;
        let (rows, queries) = self.read(distance)?;
        let progress = Progress::new("measuring");
        let bench = Bench::new(&rows, &queries, distance, self.radius, &self.index)?;
        self.input.rounding.warn(Some(bench.radius));
        let mut methods = Vec::new();
        for (done, &choice) in choices.iter().enumerate() {
            progress.set(done, Some(choices.len()));
            methods.extend(bench.measure(choice).map_err(|failure| failure.about(choice))?);
        }
        drop(progress);
        let report = Report {
            file: name_of(&self.data),
            distance,
            radius: bench.radius,
            rows: rows.items().len(),
            queries: queries.items().len(),
            pairs: bench.pairs(),
            device: bench.device(),
            methods,
        };
        output::write_whole(&json, format!("{:#}\n", report.json()).as_bytes())?;
        output::write_whole(&html, html::page(&report)?.as_bytes())?;
        std::io::stdout().write_all(report.text().as_bytes())?;
        console::say(format_args!("wrote {} and {}", json.display(), html.display()));
        Ok(())
    }

    /// `--metric`, or else the only one that the named methods have, or else `l2`.
    fn distance(&self) -> Distance {
        let named = self.method.iter().filter_map(|choice| choice.method());
        let only = named.map(Method::metrics).find(|known| known.len() == 1);
        self.index.metric.or(only.map(|known| known[0])).unwrap_or(Distance::L2)
    }

    fn outputs(&self) -> Outcome<[PathBuf; 2]> {
        let given = self.output.extension().is_some_and(|end| end == "json" || end == "html");
        let name = if given { self.output.with_extension("") } else { self.output.clone() };
        let paths = [".json", ".html"].map(|end| {
            PathBuf::from(
                [name.as_os_str(), end.as_ref()].into_iter().collect::<std::ffi::OsString>(),
            )
        });
        let inputs: Vec<_> = [&*self.data].into_iter().chain(self.queries.as_deref()).collect();
        for path in &paths {
            options::spare(path, &inputs)?;
            output::check_writable(path)?;
        }
        Ok(paths)
    }

    fn choices(&self, distance: Distance) -> Outcome<Vec<Choice>> {
        let has = |choice: &Choice| match choice.method() {
            Some(method) => method.metrics().contains(&distance),
            None => distance.metric().is_some(),
        };
        if let Some(choice) = self.method.iter().find(|choice| !has(choice)) {
            return Err(Failure::new(format_args!("{choice} does not have the {distance} metric")));
        }
        let named = |choice: &Choice| self.method.is_empty() || self.method.contains(choice);
        Ok(Choice::all().filter(has).filter(named).collect())
    }

    /// The rows and the queries.
    fn read(&self, distance: Distance) -> Outcome<(Numbered, Numbered)> {
        let (texts, most) = (distance == Distance::Jaccard, self.max_queries as usize);
        let all = self.input.open_rows(&[&self.data], texts)?.rest()?;
        let len = all.items().len();
        let (rows, queries) = match &self.queries {
            Some(path) => {
                let queries = self.input.open_all(&[path], texts)?.rest()?;
                (all, queries.only(0..most.min(queries.numbers.len()))?)
            }
            None => {
                let step = len.div_ceil(most).max(10);
                // Errors should count rows as the file does, so all are checked before they part.
                if let Some(metric) = distance.metric() {
                    let vectors = all.vectors();
                    let none = Vectors::new(Vec::new(), vectors.dimensions())?;
                    let empty = Index::builder().metric(metric).build(none)?;
                    empty.knn(vectors, 0).map_err(|error| all.blame(error))?;
                }
                (all.only((0..len).filter(|at| at % step != 0))?, all.only((0..len).step_by(step))?)
            }
        };
        if rows.items().is_empty() || queries.items().is_empty() {
            return Err(Failure::new(
                "there must be at least one row and one query to measure with",
            ));
        }
        Ok((rows, queries))
    }
}
