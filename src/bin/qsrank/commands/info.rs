//! `qsrank info`

use std::io::Write;
use std::path::PathBuf;

use clap::Args;
use qsrank::Index;

use crate::failure::Outcome;

/// Describe an index file
#[derive(Args)]
#[command(after_help = "Example:\n  qsrank info base.qsr --verify")]
pub struct Info {
    /// The index file
    index: PathBuf,
    /// Read the whole file and check every checksum
    #[arg(long)]
    verify: bool,
}

impl Info {
    pub fn run(self) -> Outcome {
        let index = Index::load(&self.index)?;
        if self.verify {
            index.verify()?;
        }
        let mut out = std::io::stdout().lock();
        writeln!(out, "rows        {}", index.len())?;
        writeln!(out, "dimensions  {}", index.dimensions())?;
        writeln!(out, "metric      {}", index.metric())?;
        writeln!(out, "names       {}", if index.has_names() { "yes" } else { "no" })?;
        writeln!(out, "bytes       {}", index.size_in_bytes())?;
        Ok(writeln!(
            out,
            "checked     {}",
            if self.verify { "everything" } else { "header and tables" }
        )?)
    }
}
