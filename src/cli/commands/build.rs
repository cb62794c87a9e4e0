//! `qsrank build`

use std::path::PathBuf;

use crate::Index;
use crate::hashing::HashBuilder;
use clap::Args;

use crate::cli::console::{self, Progress};
use crate::cli::failure::{Failure, Outcome};
use crate::cli::hashed::Hashed;
use crate::cli::input::{InputOptions, is_standard_input};
use crate::cli::interrupt;
use crate::cli::method::MethodOptions;
use crate::cli::options::{self, IndexOptions};

/// More makes a build no faster. The source is not on record.
const USUAL_MEMORY: usize = 1_000_000_000;

/// Build an index file from vectors, which may be larger than memory
#[derive(Args)]
#[command(after_help = "\
Examples:
  qsrank build base.npy -o base.qsr
  qsrank build docs.parquet --metric cosine --id-column url --memory 200MB -o docs.qsr
  qsrank build sift.bvecs --storage u8 -o sift.qsr
  qsrank build lines.txt --method minhash --radius 0.3 -o lines.qsr")]
pub struct Build {
    /// Files, folders or patterns of vectors; - is standard input
    #[arg(required = true)]
    data: Vec<PathBuf>,
    /// The index file to write. Its folder needs room for 3 times the f32 vectors meanwhile
    #[arg(short, long, value_name = "INDEX")]
    output: PathBuf,
    /// The memory to work in; hashing methods hold all rows instead [default: 1GB, or less if
    /// less is free]
    #[arg(long, value_name = "SIZE", value_parser = options::size)]
    memory: Option<usize>,
    /// The radius that an LSH method chooses its tables for
    #[arg(short, long, value_name = "R", value_parser = options::radius, requires = "method")]
    radius: Option<f32>,
    /// The share of the pairs at that radius that it is to find [default: 0.95]
    #[arg(long, value_name = "P", value_parser = options::recall, requires = "method")]
    recall: Option<f64>,
    #[command(flatten)]
    index: IndexOptions,
    #[command(flatten)]
    input: InputOptions,
    #[command(flatten)]
    method: MethodOptions,
}

impl Build {
    pub fn run(self) -> Outcome {
        if is_standard_input(&self.output) {
            return Err(Failure::new("an index cannot go to standard output; name a file"));
        }
        options::spare(&self.output, &Vec::from_iter(self.data.iter().map(PathBuf::as_path)))?;
        let occupied = self.output.metadata().is_ok_and(|at| at.is_file() && at.len() > 0);
        if occupied && !Index::is_index_file(&self.output) {
            return Err(Failure::new(format_args!(
                "{} exists and is not an index; remove it, or choose another name",
                self.output.display()
            )));
        }
        let builder = self.method.builder(&self.index, self.radius, self.recall)?;
        self.input.expect(self.method.metric(&self.index), self.index.storage)?;
        let mut input = self.input.open_rows(&self.data, self.method.reads_texts())?;
        if let Some(builder) = builder {
            let data = input.rest()?;
            if data.numbers.last().is_some_and(|&last| last >= data.numbers.len() as u64) {
                return Err(Failure::new(
                    "a hashing index numbers its rows without gaps, so it cannot pass over any",
                ));
            }
            let builder = data.names().into_iter().fold(builder, HashBuilder::names);
            let index = Hashed::build(&data, builder, &self.method)?;
            self.input.rounding.warn(self.radius);
            interrupt::begin_saving();
            index.save(&self.output)?;
            console::say(format_args!("wrote {}: {} rows", self.output.display(), index.len()));
            return Ok(());
        }
        let (dim, progress, mut rows) = (input.reader.dimensions(), Progress::new("building"), 0);
        let mut writer = self
            .index
            .builder()?
            .columns(input.coordinates())
            .monitor(&progress.monitor())
            .writer(
                &self.output,
                dim,
                self.memory.unwrap_or_else(|| (crate::memory::available() / 2).min(USUAL_MEMORY)),
            )?;
        let mut next = 0;
        while let Some(batch) = input.next(writer.batch_size())? {
            let mut start = 0;
            for run in batch.numbers.chunk_by(|a, b| a + 1 == *b) {
                let own = start..start + run.len();
                writer.skip(run[0] as usize - next)?;
                let vectors = batch.values.slice(own.clone());
                let pushed = match &batch.names {
                    Some(names) => writer.push_named(vectors, &names[own.clone()]),
                    None => writer.push(vectors),
                };
                pushed.map_err(|error| Failure::in_file(error, input.name(), |row| row))?;
                (start, next) = (own.end, run[0] as usize + run.len());
            }
            rows += batch.values.len();
            progress.set(input.rows, input.reader.rows());
        }
        writer.skip(input.rows - next)?;
        // The file does not record how far the rows were rounded, so its searches cannot warn.
        self.input.rounding.warn(None);
        interrupt::begin_saving();
        writer.finish()?;
        console::say(format_args!(
            "wrote {}: {rows} rows of {dim} dimensions",
            self.output.display()
        ));
        Ok(())
    }
}
