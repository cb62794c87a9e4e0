//! `qsrank add`

use std::path::PathBuf;

use crate::{Index, Insert};
use clap::Args;

use crate::cli::console::{self, Progress};
use crate::cli::failure::Outcome;
use crate::cli::input::InputOptions;
use crate::cli::interrupt;
use crate::cli::options::DeviceOptions;

/// The nearest rows of this number of new ones show whether rounding matters among those of the index.
/// Reasoned.
const NEAR_SAMPLE: usize = 32;

/// Add rows to an index
///
/// They get the ids after the highest that the index has ever held. If another program is
/// updating the index, this one waits.
#[derive(Args)]
#[command(after_help = "Example:\n  qsrank add base.qsr today.parquet")]
pub struct Add {
    /// The index file
    index: PathBuf,
    /// A file, folder or pattern of vectors; - is standard input
    data: PathBuf,
    #[command(flatten)]
    device: DeviceOptions,
    #[command(flatten)]
    input: InputOptions,
}

impl Add {
    pub fn run(self) -> Outcome {
        // A wrong path should not cost the reading of all the data.
        Index::load(&self.index)?;
        self.input.expect_columns(&self.index)?;
        let mut batch = self.input.open_rows(&[&self.data], false)?.rest()?;
        let progress = Progress::new("adding");
        let (ids, total) = Index::update_file(&self.index, |index| -> Outcome<_> {
            index.set_device(self.device.engine());
            if self.input.rounding.is_any() {
                // Any fault of these rows is reported with its place when they are inserted.
                let some = batch.only(0..batch.values.len().min(NEAR_SAMPLE))?;
                index
                    .knn(some.vectors(), 2)
                    .iter()
                    .for_each(|at| self.input.rounding.see(at.distances()));
            }
            // Rows without a vector leave their ids unused. Where ids run out, the library says so.
            let last = batch.numbers.last().map_or(0, |last| last + 1);
            let first = index
                .highest_id()
                .map_or(Some(0), |id| id.checked_add(last).and(id.checked_add(1)));
            let ids = first.map(|first| batch.numbers.iter().map(move |row| first + row));
            let insert = ids.into_iter().fold(index.insert(batch.values.vectors()), Insert::ids);
            let insert = batch.names.take().into_iter().fold(insert, Insert::names);
            let ids =
                insert.monitor(&progress.monitor()).run().map_err(|error| batch.blame(error))?;
            interrupt::begin_saving();
            Ok((ids, index.len()))
        })?;
        self.input.rounding.warn(None);
        let range =
            ids.first().zip(ids.last()).map(|(first, last)| format!(" as ids {first} to {last}"));
        console::say(format_args!(
            "added {} rows{}; the index has {total}",
            ids.len(),
            range.unwrap_or_default()
        ));
        Ok(())
    }
}
