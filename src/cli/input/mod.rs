//! Reading vectors and indexes, and telling the user what the reader decided.

mod gathered;
mod numbered;
mod values;

use std::path::Path;

use crate::io::{Dataset, Format, ReadOptions};
use crate::{Error, Fault, Index, IndexBuilder};
use clap::{Args, ValueEnum};

pub use self::numbered::Numbered;
pub use self::values::Values;
use crate::cli::console::Progress;
use crate::cli::failure::Outcome;
use crate::cli::hashed::Hashed;
use crate::cli::options::IndexOptions;
pub use crate::io::input::Input;
use crate::io::opener::Opener;
pub(crate) use crate::io::opener::is_standard_input;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Missing {
    Error,
    Skip,
}

#[derive(Args)]
#[command(next_help_heading = "Reading files (found by itself where possible)")]
pub struct InputOptions {
    /// npy, npz, safetensors, parquet, arrow, csv, tsv, json, jsonl, fvecs, bvecs, fbin, u8bin,
    /// i8bin, word2vec or glove
    #[arg(long, value_parser = format)]
    format: Option<(Format, Option<char>)>,
    /// The column that holds the vectors, the codes or MinHash's texts, by name or by position from 0.
    /// Repeated, or as a pattern such as 'emb_*', it names the coordinates, or texts that are joined
    #[arg(long)]
    column: Vec<String>,
    /// The column that holds the rows' names
    #[arg(long, value_name = "COLUMN")]
    id_column: Option<String>,
    /// Read no names
    #[arg(long, conflicts_with = "id_column")]
    no_id_column: bool,
    /// Leave out a column, such as a label; may be repeated
    #[arg(long, value_name = "COLUMN")]
    skip_column: Vec<String>,
    /// A row without a vector is an error, or is passed over while all rows keep their numbers
    #[arg(long, value_name = "WHAT", default_value = "error")]
    missing: Missing,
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
    #[arg(skip)]
    opener: Opener,
}

/// A format, and the delimiter that its name promises. "CSV" is said of any delimiter.
fn format(name: &str) -> crate::Result<(Format, Option<char>)> {
    Ok((name.parse()?, name.eq_ignore_ascii_case("tsv").then_some('\t')))
}

fn delimiter(text: &str) -> Result<char, String> {
    match text {
        "tab" | "\\t" => Ok('\t'),
        _ => text.parse().map_err(|_| "give one character, or `tab`".into()),
    }
}

impl std::ops::Deref for InputOptions {
    type Target = Opener;

    fn deref(&self) -> &Opener {
        &self.opener
    }
}

impl InputOptions {
    pub fn read_options(&self) -> ReadOptions {
        let mut options = ReadOptions::new();
        let (format, promised) = self.format.unzip();
        options = format.into_iter().fold(options, ReadOptions::format);
        options = match &self.column[..] {
            [] => options,
            [only] => options.column(only),
            several => options.columns(several),
        };
        options = self.id_column.iter().fold(options, ReadOptions::id_column);
        options = self.skip_column.iter().fold(options, ReadOptions::skip_column);
        options =
            self.delimiter.or(promised.flatten()).into_iter().fold(options, ReadOptions::delimiter);
        options = self.encoding.iter().fold(options, ReadOptions::encoding);
        if self.header || self.no_header {
            options = options.header(self.header);
        }
        if self.missing == Missing::Skip {
            options = options.allow_missing();
        }
        if self.no_id_column {
            options = options.no_id_column();
        }
        if self.decimal_comma { options.decimal_comma() } else { options }
    }

    /// Opens the rows for an index.
    pub fn open_rows(&self, paths: &[impl AsRef<Path>], texts: bool) -> Outcome<Input> {
        Ok(self.open_all(paths, texts)?.stored_as(self.storage()))
    }

    /// Opens the vectors of a file, a folder or a pattern.
    pub fn open(&self, path: &Path) -> Outcome<Input> {
        self.open_all(&[path], false)
    }

    pub fn open_all(&self, paths: &[impl AsRef<Path>], texts: bool) -> Outcome<Input> {
        Ok(self.opener.open(Dataset::find(paths)?, &self.options(self.read_options(), texts))?)
    }

    /// If `path` is an index, has later files give their coordinates in its order, and has them
    /// read for its metric and its storage.
    pub fn expect_columns(&self, path: &Path) -> Outcome {
        Ok(match Index::is_index_file(path).then(|| Index::load(path)) {
            None => Ok(()),
            Some(Err(Error::IndexFile { fault: Fault::OtherMethod, .. })) => Hashed::load(path)?
                .map_or(Ok(()), |index| self.expect_hashed(&name_of(path), index.hasher())),
            Some(index) => self.expect_index(&name_of(path), &index?),
        }?)
    }

    /// Opens the index at `path`, or builds one from the vectors there, for a number of `queries`
    /// if that is known.
    pub fn index(
        &self,
        path: &Path,
        options: &IndexOptions,
        queries: Option<usize>,
    ) -> Outcome<Index> {
        if !Index::is_index_file(path) {
            let (builder, mut batch) =
                (options.builder()?, self.open_rows(&[path], false)?.rest()?);
            let progress = Progress::new("indexing");
            let builder = batch.names.take().into_iter().fold(builder, IndexBuilder::names);
            return queries
                .into_iter()
                .fold(builder, IndexBuilder::expected_queries)
                .ids(batch.numbers.iter().copied())
                .monitor(&progress.monitor())
                .build(batch.vectors())
                .map_err(|error| batch.blame(error));
        }
        let mut index = Index::load(path)?;
        options.agree_exactly(path, &index)?;
        index.set_device(options.device.engine());
        Ok(index)
    }
}

pub fn name_of(path: &Path) -> String {
    if is_standard_input(path) { "standard input".into() } else { path.display().to_string() }
}
