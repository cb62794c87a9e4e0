//! `qsrank dedup`

mod column;
mod finder;
mod keep;
mod kept;
mod load;
mod report;
mod set;
mod verdict;

use std::io::IsTerminal;
use std::path::PathBuf;
use std::time::Instant;

use clap::Args;
use qsrank::Grouping;
use qsrank::hashing::Distance;

use self::finder::Finder;
use self::keep::Keep;
use self::set::Set;
use self::verdict::Verdict;
use super::radii;
use crate::console::{self, Progress};
use crate::failure::{Failure, Outcome};
use crate::input::InputOptions;
use crate::method::{MethodOptions, ProbeOptions};
use crate::options::{self, IndexOptions, OutputOptions};
use crate::{interrupt, output};

/// Sort rows into groups of near-duplicates
///
/// Prints id,group,kept,distance for every row: its group is the id of the row that is kept, and
/// the distance is to that row. Without a radius it shows what some radii would give.
#[derive(Args)]
#[command(after_help = "\
Examples:
  qsrank dedup shards/ --metric cosine --report radii.html
  qsrank dedup shards/ --metric cosine --radius 0.05 --keep max:score --write-kept clean/
  qsrank dedup train.jsonl --against test.jsonl --metric cosine -r 0.1 --write-kept safe.jsonl
  qsrank dedup embeddings.parquet --metric cosine --radius 0.05 -o groups.csv
  qsrank dedup hashes.csv --metric hamming --column phash --radius 4
  qsrank dedup base.qsr --radius 0 --pairs
  qsrank dedup pages.csv --method minhash --column text --radius 0.3")]
pub struct Dedup {
    /// Files, folders or patterns of vectors, or of texts for minhash; or an index. - is standard
    /// input
    #[arg(required = true)]
    data: Vec<PathBuf>,
    /// The greatest distance between duplicates, inclusive
    #[arg(short, long, value_name = "R", value_parser = options::signed_radius, allow_hyphen_values = true)]
    radius: Option<f32>,
    /// keep-first: every dropped row is within the radius of its kept one. components: any chain
    /// of close rows is one group
    #[arg(long, default_value_t)]
    rule: Grouping,
    /// Print every close pair once, as id,other,distance, instead of groups
    #[arg(long, conflicts_with_all = ["rule", "keep", "against", "write_kept", "report"])]
    pairs: bool,
    /// Which row of a group stays: first, min:COLUMN or max:COLUMN [default: first]
    #[arg(long, value_name = "WHICH")]
    keep: Option<Keep>,
    /// Drop only the rows within the radius of one of this set, and print id,match,kept,distance
    #[arg(long, value_name = "DATA", conflicts_with_all = ["rule", "keep"])]
    against: Option<PathBuf>,
    /// Write the rows that are kept, as they are: to one file, or to a folder of shards
    #[arg(long, value_name = "FILE_OR_FOLDER", requires = "radius")]
    write_kept: Option<PathBuf>,
    /// Write an HTML page on what this radius and others remove
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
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

impl Dedup {
    pub fn run(self) -> Outcome {
        if self.method.builder(&self.index, self.radius, self.recall)?.is_some()
            && self.radius.is_none()
        {
            return Err(needs_radius());
        }
        let start = Instant::now();
        self.input.expect(self.method.metric(&self.index), self.index.storage)?;
        self.input.rounding.expect_radius(self.radius);
        let (mut data, mut other, kept) = self.read()?;
        let reading = start.elapsed().as_secs_f64();
        let searched = other.as_mut().unwrap_or(&mut data);
        if searched.finder.is_none() {
            let queries = self.radius.is_none().then_some(radii::QUERIES);
            self.index(searched, queries)?;
        }
        let (data, other) = (&data, other.as_ref());
        self.input.rounding.warn(self.radius);
        let Some(radius) = self.radius else { return self.suggest(data, other) };
        let (path, progress) = (self.output.output.as_deref(), self.output.progress("joining"));
        if self.pairs {
            let monitor = self.output.with_stats(progress.monitor());
            verdict::write_pairs(path, data, radius, &monitor)?;
            drop(progress);
            self.output.report(&monitor);
            return Ok(());
        }
        // Whoever asks for the rows themselves does not want a line for each on the screen.
        let is_noise = path.is_none() && kept.is_some() && std::io::stdout().is_terminal();
        let table = (!is_noise).then(|| verdict::table(path, data, other)).transpose()?;
        let progress = if is_noise { Progress::new("joining") } else { progress };
        let monitor = self
            .output
            .with_stats(other.map_or_else(|| progress.monitor(), |_| interrupt::monitor()));
        let verdicts = match other {
            None => verdict::within(data, radius, self.rule, &monitor)?,
            Some(other) => verdict::against(data, other, radius, &progress, &monitor)?,
        };
        drop(progress);
        let distances = verdicts.iter().filter_map(|verdict| Some(verdict.rival?.1));
        self.input.rounding.see(&Vec::from_iter(distances));
        self.input.rounding.warn(self.radius);
        self.write_report(data, other, Some((radius, &verdicts)))?;
        let start = Instant::now();
        let keep = Vec::from_iter(verdicts.iter().map(|verdict| verdict.rival.is_none()));
        if let Some((kept, files)) = kept.zip(data.files.as_ref()) {
            let threads = self.index.device.threads.unwrap_or(0);
            kept.write(files.input.reader.dataset().shards(), &keep, threads)?;
        }
        if let Some(mut table) = table {
            verdict::write(&mut table, &verdicts, data, other)?;
            data.check().and(other.map_or(Ok(()), Set::check))?;
            table.finish()?;
        }
        let count = keep.iter().filter(|&&keep| keep).count();
        console::say(format_args!("kept {count} of {} rows", keep.len()));
        self.output.report(&monitor);
        if self.output.stats {
            let writing = start.elapsed().as_secs_f64();
            console::say(format_args!("reading took {reading:.2} s, and writing {writing:.2} s"));
        }
        Ok(())
    }

    /// Helps to choose a radius.
    fn suggest(&self, data: &Set, other: Option<&Set>) -> Outcome {
        let index = other.unwrap_or(data).exact().ok_or_else(needs_radius)?;
        self.write_report(data, other, None)?;
        let queries = other.map(|_| data.rows(&data.ids())).transpose()?;
        radii::show(index, queries.as_ref().map(|batch| &batch.values), None, &self.output)
    }

    fn write_report(
        &self,
        data: &Set,
        other: Option<&Set>,
        outcome: Option<(f32, &[Verdict])>,
    ) -> Outcome {
        let (Some(path), searched) = (&self.report, other.unwrap_or(data)) else { return Ok(()) };
        // Hash tables are made for one radius, so the page needs its own for a wider one.
        let widest = match (searched.finder()?, self.radius) {
            (Finder::Hashed(index, _), Some(radius))
                if index.hasher().metric() == Distance::Jaccard =>
            {
                (radius + 0.2).min(radius.midpoint(1.0)).max(radius)
            }
            (Finder::Hashed(..), Some(radius)) => 1.5 * radius,
            _ => f32::INFINITY,
        };
        let wider =
            self.hash(searched.batch.as_ref(), Some(widest).filter(|widest| widest.is_finite()))?;
        let finder = wider.as_ref().unwrap_or(searched.finder()?);
        let question = report::Question { data, other, finder, widest, rule: self.rule, outcome };
        let progress = Progress::new("reporting");
        let page = report::page(&question, &progress.monitor())?;
        data.check().and(searched.check())?;
        Ok(output::write_whole(path, page.as_bytes())?)
    }
}

fn needs_radius() -> Failure {
    Failure::new("give a --radius; for minhash that is 1 minus the least Jaccard similarity")
}
