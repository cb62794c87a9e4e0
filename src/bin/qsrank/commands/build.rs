//! `qsrank build`

use std::path::PathBuf;

use clap::Args;
use qsrank::Index;

use crate::console::{self, Progress};
use crate::failure::{Failure, Outcome};
use crate::hashed::Hashed;
use crate::input::{InputOptions, is_standard_input};
use crate::interrupt;
use crate::method::MethodOptions;
use crate::options::{self, IndexOptions};

/// Build an index file from vectors, which may be larger than memory
#[derive(Args)]
#[command(after_help = "\
Examples:
  qsrank build base.npy -o base.qsr
  qsrank build docs.parquet --metric cosine --id-column url --memory 200MB -o docs.qsr
  qsrank build lines.txt --method minhash --radius 0.3 -o lines.qsr")]
pub struct Build {
    /// A file of vectors; - is standard input
    data: PathBuf,
    /// The index file to write. Its folder needs room for 2.4 times the vectors meanwhile
    #[arg(short, long, value_name = "INDEX")]
    output: PathBuf,
    /// The memory to work in; hashing methods hold all rows instead
    #[arg(long, value_name = "SIZE", default_value = "1GB", value_parser = options::size)]
    memory: usize,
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
        options::spare(&self.output, &[&self.data])?;
        let occupied = self.output.metadata().is_ok_and(|at| at.is_file() && at.len() > 0);
        if occupied && !Index::is_index_file(&self.output) {
            return Err(Failure::new(format_args!(
                "{} exists and is not an index; remove it, or choose another name",
                self.output.display()
            )));
        }
        if let Some(builder) = self.method.builder(&self.index, self.radius, self.recall)? {
            let index = Hashed::build(&self.data, builder, &self.method, &self.input)?;
            interrupt::begin_saving();
            index.save(&self.output)?;
            console::say(format_args!("wrote {}: {} rows", self.output.display(), index.len()));
            return Ok(());
        }
        let mut input = self.input.open(&self.data)?;
        let (dim, progress, mut rows) = (input.reader.dimensions(), Progress::new("building"), 0);
        let mut writer = self.index.builder()?.monitor(&progress.monitor()).writer(
            &self.output,
            dim,
            self.memory,
        )?;
        while let Some(batch) = input.next(writer.batch_size())? {
            let pushed = match &batch.names {
                Some(names) => writer.push_named(&batch.vectors, names),
                None => writer.push(&batch.vectors),
            };
            pushed.map_err(|error| input.blame(error, 0))?;
            rows += batch.vectors.len();
            progress.set(rows, input.reader.rows());
        }
        interrupt::begin_saving();
        writer.finish()?;
        console::say(format_args!(
            "wrote {}: {rows} rows of {dim} dimensions",
            self.output.display()
        ));
        Ok(())
    }
}
