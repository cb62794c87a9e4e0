//! `qsrank add`

use std::path::PathBuf;

use clap::Args;
use qsrank::Index;

use crate::console::{self, Progress};
use crate::failure::Outcome;
use crate::input::{Batch, InputOptions};
use crate::interrupt;
use crate::options::DeviceOptions;

/// Add rows to an index
///
/// They get the ids after the highest that the index has ever held. If another program is
/// updating the index, this one waits.
#[derive(Args)]
#[command(after_help = "Example:\n  qsrank add base.qsr today.parquet")]
pub struct Add {
    /// The index file
    index: PathBuf,
    /// A file of vectors; - is standard input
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
        let mut input = self.input.open(&self.data)?;
        let Batch { vectors, names } = input.rest()?;
        let progress = Progress::new("adding");
        let (ids, total) = Index::update_file(&self.index, |index| -> Outcome<_> {
            index.set_device(self.device.engine());
            let insert =
                names.into_iter().fold(index.insert(vectors), |insert, names| insert.names(names));
            let ids =
                insert.monitor(&progress.monitor()).run().map_err(|error| input.blame(error, 0))?;
            interrupt::begin_saving();
            Ok((ids, index.len()))
        })?;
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
