//! `qsrank dedup`

use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::time::Instant;

use clap::Args;

use super::radii;
use crate::cli::console::{self, Progress};
use crate::cli::failure::{Failure, Outcome};
use crate::cli::hashed::Hashed;
use crate::cli::input::{InputOptions, is_standard_input};
use crate::cli::method::{Choice, MethodOptions, ProbeOptions};
use crate::cli::options::{self, IndexOptions, OutputOptions};
use crate::cli::{output, verdicts};
use crate::dedup::Loaded;
use crate::hashing::{Distance, HashIndex};
use crate::io::kept::Which;
use crate::{Grouping, Index, Keep, Monitor, Source, Verdicts};

/// Sort rows into groups of near-duplicates
///
/// Prints id,group,kept,distance for every row: its group is the id of the row that is kept, and
/// the distance is to that row. Without a radius it shows what some radii would give; under MinHash
/// or --within, only a --report does.
#[derive(Args)]
#[command(group = clap::ArgGroup::new("threshold").args(["radius", "similarity"]))]
#[command(after_help = "\
Examples:
  qsrank dedup shards/ --metric cosine --report radii.html
  qsrank dedup shards/ --similarity 0.95 --keep max:score --write-kept clean/
  qsrank dedup shards/ --similarity 0.9 --recall 0.99 --memory 2GB --write-kept clean/
  qsrank dedup texts/ --vectors embeddings/ --similarity 0.9 --within language --write-kept clean/
  qsrank dedup today.parquet --similarity 0.9 --seen seen.qsr --write-kept new.parquet
  qsrank dedup train.jsonl --against test.jsonl --similarity 0.9 --write-dropped leaks.jsonl
  qsrank dedup embeddings.parquet --metric cosine --radius 0.05 -o groups.csv
  qsrank dedup hashes.csv --metric hamming --column phash --radius 4
  qsrank dedup base.qsr --radius 0 --pairs
  qsrank dedup pages.csv --method minhash --column text --similarity 0.7")]
pub struct Dedup {
    /// Files, folders or patterns of vectors, or of texts for minhash; or an index. - is standard
    /// input
    #[arg(required = true)]
    data: Vec<PathBuf>,
    /// The greatest distance between duplicates, inclusive
    #[arg(short, long, value_name = "R", value_parser = options::signed_radius, allow_hyphen_values = true)]
    radius: Option<f32>,
    /// In place of a radius, the least cosine or Jaccard similarity of duplicates. Vectors are then
    /// under cosine by default
    #[arg(long, value_name = "S", allow_hyphen_values = true)]
    similarity: Option<f64>,
    /// A file, a folder or a quoted pattern with the vectors of the data, row for row. --column is then a
    /// column of these
    #[arg(long, value_name = "DATA")]
    vectors: Vec<PathBuf>,
    /// Only rows that agree in this column can be duplicates; may be repeated
    #[arg(long, value_name = "COLUMN")]
    within: Vec<String>,
    /// Also drop the rows that are near one of this index, and add the kept ones to it. It is made if
    /// absent, and groups go by its ids. The same run again adds nothing
    #[arg(long, value_name = "INDEX", requires = "threshold", conflicts_with = "pairs")]
    seen: Option<PathBuf>,
    /// keep-first: every dropped row is within the radius of its kept one. components: any chain
    /// of close rows is one group
    #[arg(long, default_value_t)]
    rule: Grouping,
    /// Print every close pair once, as id,other,distance, instead of groups
    #[arg(long, conflicts_with_all = ["rule", "keep", "against", "write_kept", "write_dropped", "report"])]
    pairs: bool,
    /// Which row of a group stays: first, min:COLUMN or max:COLUMN [default: first]
    #[arg(long, value_name = "WHICH")]
    keep: Option<Keep>,
    /// Drop only the rows within the radius of one of this set, and print id,match,kept,distance
    #[arg(long, value_name = "DATA", conflicts_with_all = ["rule", "keep"])]
    against: Option<PathBuf>,
    /// Write the rows that are kept, as they are: to one file, or to a folder of shards
    #[arg(long, value_name = "FILE_OR_FOLDER", requires = "threshold")]
    write_kept: Option<PathBuf>,
    /// Write the rows that are dropped, in the same way
    #[arg(long, value_name = "FILE_OR_FOLDER", requires = "threshold")]
    write_dropped: Option<PathBuf>,
    /// Write an HTML page on what this radius and others remove
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Settle for this share of the rows that an exact run drops, or with --pairs or a --method of
    /// all close pairs, to be done sooner [default: 1; 0.95 for LSH]
    #[arg(long, value_name = "P", value_parser = options::recall)]
    recall: Option<f64>,
    /// The memory for the whole run, such as 2GB. The rest waits in the temporary folder [default: most
    /// of what is free]
    #[arg(long, value_name = "SIZE", value_parser = options::size)]
    memory: Option<usize>,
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

/// An index file that stands for some data.
enum Saved {
    Exact(Index),
    Hashed(HashIndex),
}

impl Dedup {
    pub fn run(mut self) -> Outcome {
        let start = Instant::now();
        // A hashing method would be under l2, for which there is no similarity.
        if self.similarity.is_some() && self.hashes_directions() {
            self.index.metric.get_or_insert(Distance::Cosine);
        }
        self.check_outputs()?;
        self.input.expect(self.method.metric(&self.index), self.index.storage)?;
        let against = self.against.as_slice();
        let saved = [self.load(&self.data)?, self.load(against)?];
        options::check_radius(self.radius, self.input.metric())?;
        if self.input.metric() == Some(Distance::Dot) && against.is_empty() && !self.pairs {
            return Err(Failure::new(
                "the dot metric has no duplicate groups: under it a row need not be near itself or \
                 its copies; use cosine or l2, or give --against or --pairs",
            ));
        }
        // Whoever asks for the rows themselves does not want a line for each on the screen.
        let path = self.output.output.as_deref();
        let is_noise =
            path.is_none() && self.copies().next().is_some() && std::io::stdout().is_terminal();
        let progress =
            if self.pairs { self.output.progress("reading") } else { Progress::new("reading") };
        let monitor = self.output.with_stats(progress.monitor());
        let job = self.job(&saved, &monitor)?;
        self.report.iter().try_for_each(|_| job.check_report())?;
        let job = job.opened()?;
        let (is_hashed, is_open) =
            (job.is_hashed(), self.radius.is_none() && self.similarity.is_none());
        // A hashing method has no estimate.
        let target = self.recall.filter(|_| !is_hashed);
        // Where there is no table of radii, a report alone helps to choose one.
        let has_survey = !is_hashed && job.check_survey().is_ok();
        if is_open && !has_survey && self.report.is_none() {
            job.check_survey().and(job.radius())?;
        }
        let rows = job.read()?;
        let reading = start.elapsed().as_secs_f64();
        if is_open {
            self.write_report(&rows, None)?;
            self.report
                .iter()
                .for_each(|path| console::say(format_args!("wrote {}", path.display())));
            if !has_survey {
                return Ok(());
            }
            let survey = rows.survey()?;
            drop(progress);
            return radii::show(&survey, &self.output);
        }
        if self.pairs {
            let recall = verdicts::write_pairs(path, &rows)?;
            drop(progress);
            console::say_recall(target, recall);
            self.output.report(&monitor);
            return Ok(());
        }
        let table =
            (!is_noise).then(|| verdicts::table(path, &rows, self.seen.is_some())).transpose()?;
        let (mut table, mut writing) = (table, 0.0);
        let write_table =
            |table, found: &_| verdicts::write(table, found, &rows, self.seen.is_some());
        let found = rows.run_with(|found| {
            self.write_report(&rows, Some(found))?;
            let start = Instant::now();
            crate::memory::release();
            self.copies().try_for_each(|(which, path)| found.write(which, &path, &monitor))?;
            // Whoever stops reading standard output early must not keep the rows from a seen index.
            table.take_if(|_| path.is_some()).map(|table| write_table(table, found)).transpose()?;
            writing = start.elapsed().as_secs_f64();
            Ok::<_, Failure>(())
        })?;
        drop(progress);
        table.map(|table| write_table(table, &found)).transpose()?;
        console::say(format_args!("duplicates are rows at {}", job.criterion()));
        console::say(format_args!("kept {} of {} rows", found.kept().count(), found.len()));
        console::say_recall(target, found.estimated_recall());
        self.output.report(&monitor);
        if self.output.stats {
            console::say(format_args!("reading took {reading:.2} s, and writing {writing:.2} s"));
        }
        Ok(())
    }

    fn hashes_directions(&self) -> bool {
        let Some(Choice::Hashed(method)) = self.method.method else { return false };
        method.metrics().contains(&Distance::Cosine)
    }

    /// The rows that are to be written, and where.
    fn copies(&self) -> impl Iterator<Item = (Which, PathBuf)> {
        let both = [(Which::Kept, &self.write_kept), (Which::Dropped, &self.write_dropped)];
        both.into_iter().filter_map(|(which, path)| Some((which, path.clone()?)))
    }

    /// The job for the data and any other set, which may be `saved`.
    fn job<'a>(
        &self,
        saved: &'a [Option<Saved>; 2],
        monitor: &Monitor,
    ) -> Outcome<crate::Dedup<'a>> {
        let source = |paths: &[PathBuf], saved: &'a Option<Saved>| match saved {
            None => Source::files(paths, &self.input.read_options()),
            Some(Saved::Exact(index)) => Source::from(index).named(paths[0].display().to_string()),
            Some(Saved::Hashed(index)) => Source::from(index).named(paths[0].display().to_string()),
        };
        let (mut rows, against) = (source(&self.data, &saved[0]), self.against.as_slice());
        if !self.vectors.is_empty() {
            rows = rows
                .vectors(Source::files(&self.vectors, &self.input.read_options().for_vectors()));
        }
        let mut job = match (self.radius, self.similarity) {
            (Some(radius), _) => crate::Dedup::new(rows, radius),
            (_, Some(similarity)) => crate::Dedup::with_similarity(rows, similarity),
            _ => crate::Dedup::without_radius(rows),
        };
        job = self.within.iter().fold(job, crate::Dedup::within);
        job = self.seen.iter().fold(job, crate::Dedup::seen);
        job = job
            .rule(self.rule)
            .keep(self.keep.clone().unwrap_or_default())
            .probing(self.probes.probing());
        job = job.seed(self.index.seed).device(self.index.device.engine()).monitor(monitor);
        job = against.iter().fold(job, |job, _| job.against(source(against, &saved[1])));
        job = self.recall.into_iter().fold(job, crate::Dedup::recall);
        job = self.memory.into_iter().fold(job, crate::Dedup::memory);
        (job.storage, job.copies) = (self.index.storage, self.copies().collect());
        if matches!(saved[usize::from(!against.is_empty())], Some(Saved::Hashed(_))) {
            return Ok(job);
        }
        if let Some(method) = self.method.builder(&self.index, self.radius, self.recall)? {
            return if self.method.keeps_only_codes() {
                Err(only_codes())
            } else {
                Ok(job.method(method))
            };
        }
        self.probes.refuse()?;
        Ok(if self.index.metric.is_some() { job.metric(self.index.metric()?) } else { job })
    }

    /// Refuses outputs that would replace an input or each other, or that cannot be written.
    fn check_outputs(&self) -> Outcome {
        let inputs = self.data.iter().chain(&self.against).chain(&self.vectors);
        let inputs = Vec::from_iter(inputs.map(PathBuf::as_path));
        if inputs.iter().filter(|path| is_standard_input(path)).count() > 1 {
            return Err(Failure::new("only one file can be standard input"));
        }
        let outputs = Vec::from_iter(
            [&self.output.output, &self.write_kept, &self.write_dropped, &self.report, &self.seen]
                .into_iter()
                .flatten(),
        );
        for (at, path) in outputs.iter().enumerate() {
            options::spare(path, &inputs)?;
            let place = |path: &Path| std::path::absolute(path).unwrap_or_else(|_| path.into());
            if let Some(other) = outputs[..at].iter().find(|other| {
                place(path).starts_with(place(other)) || place(other).starts_with(place(path))
            }) {
                let (path, other) = (path.display(), other.display());
                return Err(Failure::new(format_args!(
                    "the outputs {other} and {path} are in each other's way"
                )));
            }
        }
        Ok(self.report.as_deref().map_or(Ok(()), output::check_writable)?)
    }

    /// The index that `paths` name, if they do.
    fn load(&self, paths: &[PathBuf]) -> Outcome<Option<Saved>> {
        let [path] = paths else { return Ok(None) };
        if !Index::is_index_file(path) {
            return Ok(None);
        }
        self.input.expect_columns(path)?;
        Ok(Some(match Hashed::load_for(path, self.recall, &self.method, &self.index)? {
            Some(Hashed::Rows(index)) => Saved::Hashed(index),
            Some(Hashed::Codes(_)) => return Err(only_codes()),
            None => Saved::Exact(self.input.index(path, &self.index, None)?),
        }))
    }

    fn write_report(&self, rows: &Loaded<'_>, verdicts: Option<&Verdicts>) -> Outcome {
        let Some(path) = &self.report else { return Ok(()) };
        Ok(output::write_whole(path, rows.report(verdicts)?.as_bytes())?)
    }
}

fn only_codes() -> Failure {
    Failure::new("codes alone cannot tell which rows are duplicates; use --method qsrank")
}
