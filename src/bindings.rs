//! What the Python extension needs beyond the public API. None of it is supported for others.

use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use crate::cli::settings::{in_python, pieces};
pub use crate::columns::described::{Described, Wanted, find_columns};
pub use crate::columns::hex::filled_bytes;
pub use crate::columns::joined::{Cell, Joiner, is_message};
pub use crate::dedup::Embeddings;
use crate::dedup::StandIn;
pub use crate::dedup::cluster::{Job, Ledger, Note, Outline, Terms, Workers};
use crate::hashing::Distance;
use crate::hits::TotalRecall;
use crate::io::ReadOptions;
pub use crate::io::apart::{copy_purged, copy_shard, kept_partitions, plan_shards, range_ids};
pub use crate::io::kept::Which;
pub use crate::io::lake::{refuse_parts, refuse_remote_parts};
pub use crate::memory::parse_size;
pub use crate::rounding::{ANSWER, Points as RoundedPoints, Summary as RoundingSummary};
use crate::{Dedup, Monitor, Result, Source, Verdicts};

/// What a table in memory knows of its rows, beside their values.
pub struct Known<'a> {
    /// The rising positions of the rows that are passed over.
    pub missing: Vec<u32>,
    /// What rounding has done to them.
    pub rounding: RoundingSummary,
    /// The names of the columns that gave one coordinate each.
    pub coordinates: Vec<String>,
    /// Whether `1,200` in the column to keep rows by is a little more than one.
    pub decimal_comma: bool,
    /// What its encoder has given in an earlier call.
    pub embeddings: Option<Embeddings>,
    /// Columns of text, for a report to show.
    pub texts: Vec<Vec<&'a str>>,
}

impl<'a> Known<'a> {
    /// Tells it to the `source` that has the values.
    pub fn of(self, mut source: Source<'a>) -> Source<'a> {
        let Self { missing, rounding, coordinates, decimal_comma, embeddings, texts } = self;
        if let (Some(StandIn::Encoder(encoder)), Some(known)) = (&mut source.stand_in, embeddings) {
            encoder.embeddings = known;
        }
        source.decimal_comma = decimal_comma;
        (source.missing, source.rounding, source.coordinates) = (missing, rounding, coordinates);
        source.describe = Some(Arc::new(move |row| {
            texts.iter().filter_map(|cells| Some((*cells.get(row as usize)?).into())).collect()
        }));
        source
    }
}

/// Whether some results together are exact, and their estimated recall. Each comes as the same, and
/// its number of hits.
pub fn merged_recall(parts: &[(bool, Option<f64>, usize)]) -> (bool, Option<f64>) {
    let mut total = TotalRecall::default();
    parts.iter().for_each(|&(is_exact, estimate, hits)| total.add(is_exact, estimate, hits));
    (total.get().is_exact(), total.get().estimate())
}

/// For each of this number of rows, the first one with the same `bytes`. It takes one thread.
pub fn originals(len: usize, bytes: impl Fn(usize) -> Vec<u8> + Sync) -> Result<Vec<u32>> {
    let find = || crate::search::originals::originals(len, &bytes);
    crate::Engine::default().threads(1).on_host(&Monitor::new(), |_| Ok(find()))
}

/// `engine` with a budget of `bytes` for whichever GPU it opens.
#[cfg(feature = "gpu")]
pub fn with_gpu_memory(mut engine: crate::Engine, bytes: Option<u64>) -> crate::Engine {
    engine.gpu_memory = bytes;
    engine
}

/// Refuses an `output` that would replace one of `inputs`, or one of their shards.
pub fn spare(output: &Path, inputs: &[PathBuf]) -> Result<()> {
    crate::io::kept::spare(output, inputs)
}

/// [`Verdicts::write_kept`] or [`Verdicts::write_dropped`], which reports to a `monitor`.
pub fn write(verdicts: &Verdicts, which: Which, path: &Path, monitor: &Monitor) -> Result<()> {
    verdicts.write(which, path, monitor)
}

/// This number of `rows`, for [`Source::vectors`] to give their values.
pub fn counted(rows: usize) -> Source<'static> {
    Source::counted(rows)
}

/// Those of the user's `options` that are for the vectors beside a data set.
pub fn for_vectors(options: ReadOptions) -> ReadOptions {
    options.for_vectors()
}

/// Whether the index at `path` is an exact one, and its metric.
pub fn index_facts(path: &Path) -> Result<(bool, Distance)> {
    crate::dedup::index_facts(path)
}

/// What `job` takes for a duplicate, in words.
pub fn criterion(job: &Dedup<'_>) -> String {
    job.criterion()
}

/// The names and texts of the rows that `job` has dropped, of their rivals, or of both.
pub fn shown(
    job: &Dedup<'_>,
    verdicts: &Verdicts,
    sides: [bool; 2],
) -> Result<Vec<(&'static str, Vec<String>)>> {
    job.opened()?.read()?.shown(verdicts, sides)
}
