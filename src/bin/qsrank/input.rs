//! Reading vectors and indexes, and telling the user what the reader decided.

use std::path::Path;

use clap::Args;
use qsrank::io::{Format, ReadOptions, Reader};
use qsrank::{Index, IndexBuilder, Vectors};

use crate::console::{self, Progress};
use crate::failure::{Failure, Outcome};
use crate::options::IndexOptions;

/// Values read between two updates of the progress bar.
const STEP: usize = 1 << 22;

#[derive(Args)]
#[command(next_help_heading = "Reading files (found by itself where possible)")]
pub struct InputOptions {
    /// npy, parquet, csv, tsv, jsonl, fvecs, bvecs, fbin, u8bin, i8bin, word2vec or glove
    #[arg(long)]
    format: Option<Format>,
    /// The column that holds the vectors, by name or by position from 0
    #[arg(long)]
    column: Option<String>,
    /// The column that holds the rows' names
    #[arg(long, value_name = "COLUMN")]
    id_column: Option<String>,
    /// Read no names
    #[arg(long, conflicts_with = "id_column")]
    no_id_column: bool,
    /// Leave out a column, such as a label; may be repeated
    #[arg(long, value_name = "COLUMN")]
    skip_column: Vec<String>,
    /// The table has column names
    #[arg(long)]
    header: bool,
    /// The table has no column names
    #[arg(long, conflicts_with = "header")]
    no_header: bool,
    /// The character between cells, or `tab`
    #[arg(long, value_parser = delimiter)]
    delimiter: Option<char>,
    /// Read 1,234 as a little more than one
    #[arg(long)]
    decimal_comma: bool,
    /// The text's encoding, such as windows-1251
    #[arg(long)]
    pub encoding: Option<String>,
}

fn delimiter(text: &str) -> Result<char, String> {
    match text {
        "tab" | "\\t" => Ok('\t'),
        _ => text.parse().map_err(|_| "give one character, or `tab`".into()),
    }
}

impl InputOptions {
    pub fn read_options(&self) -> ReadOptions {
        let mut options = ReadOptions::new();
        options = self.format.into_iter().fold(options, ReadOptions::format);
        options = self.column.iter().fold(options, ReadOptions::column);
        options = self.id_column.iter().fold(options, ReadOptions::id_column);
        options = self.skip_column.iter().fold(options, ReadOptions::skip_column);
        options = self.delimiter.into_iter().fold(options, ReadOptions::delimiter);
        options = self.encoding.iter().fold(options, ReadOptions::encoding);
        if self.header || self.no_header {
            options = options.header(self.header);
        }
        if self.no_id_column {
            options = options.no_id_column();
        }
        if self.decimal_comma { options.decimal_comma() } else { options }
    }

    pub fn open(&self, path: &Path) -> Outcome<Input> {
        if Index::is_index_file(path) {
            return Err(Failure::new(format_args!(
                "{} is an index, but vectors belong here",
                path.display()
            )));
        }
        let mut input = Input {
            reader: Reader::open(path, &self.read_options())?,
            name: name_of(path),
            told: 0,
        };
        input.tell();
        Ok(input)
    }

    /// Opens the index at `path`, or builds one from the vectors there, for so many `queries` if
    /// that is known.
    pub fn index(
        &self,
        path: &Path,
        options: &IndexOptions,
        queries: Option<usize>,
    ) -> Outcome<Index> {
        if !Index::is_index_file(path) {
            let (builder, mut input) = (options.builder()?, self.open(path)?);
            let Batch { vectors, names } = input.rest()?;
            let progress = Progress::new("indexing");
            let builder = names.into_iter().fold(builder, |builder, names| builder.names(names));
            return queries
                .into_iter()
                .fold(builder, IndexBuilder::expected_queries)
                .monitor(&progress.monitor())
                .build(vectors)
                .map_err(|error| input.blame(error, 0));
        }
        let mut index = Index::load(path)?;
        options.agree(path, index.metric().into())?;
        index.set_device(options.device.engine());
        Ok(index)
    }
}

pub fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

pub fn name_of(path: &Path) -> String {
    if is_standard_input(path) { "standard input".into() } else { path.display().to_string() }
}

pub struct Batch {
    pub vectors: Vectors<'static>,
    pub names: Option<Vec<String>>,
}

/// An open file of vectors.
pub struct Input {
    pub reader: Reader,
    name: String,
    /// How many of the reader's notes the user has seen.
    told: usize,
}

impl Input {
    fn tell(&mut self) {
        for note in &self.reader.notes()[self.told..] {
            console::say(format_args!("note: {}: {note}", self.name));
        }
        self.told = self.reader.notes().len();
    }

    pub fn next(&mut self, rows: usize) -> Outcome<Option<Batch>> {
        let batch = self.reader.next_batch(rows)?;
        self.tell();
        let Some(batch) = batch else { return Ok(None) };
        Ok(Some(Batch {
            vectors: Vectors::new(batch.values, batch.dimensions)?,
            names: batch.names,
        }))
    }

    /// All rows not yet read.
    pub fn rest(&mut self) -> Outcome<Batch> {
        let (dim, progress) = (self.reader.dimensions(), Progress::new("reading"));
        let (mut values, mut names) = (Vec::new(), self.reader.has_names().then(Vec::new));
        while let Some(batch) = self.next(STEP.div_ceil(dim))? {
            values.try_reserve(batch.vectors.values().len()).map_err(|_| {
                Failure::new(format_args!(
                    "{} does not fit in memory; `qsrank build` can index it",
                    self.name
                ))
            })?;
            values.extend_from_slice(batch.vectors.values());
            names.iter_mut().zip(batch.names).for_each(|(names, more)| names.extend(more));
            progress.set(values.len() / dim, self.reader.rows());
        }
        Ok(Batch { vectors: Vectors::new(values, dim)?, names })
    }

    /// `error` with this file's name, for a batch that starts at its row `first`.
    pub fn blame(&self, error: qsrank::Error, first: usize) -> Failure {
        Failure::in_file(error, &self.name, first)
    }
}
