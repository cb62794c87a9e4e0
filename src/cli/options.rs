//! Options that several commands share.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use crate::hashing::Distance;
use crate::{Engine, Index, IndexBuilder, Metric, Monitor, Storage};
use clap::Args;

use crate::cli::console::{self, Progress};
use crate::cli::failure::{Failure, Outcome};

#[derive(Args)]
#[command(next_help_heading = "Device")]
pub struct DeviceOptions {
    /// auto, cpu, gpu, or gpu:N as `qsrank devices` numbers them; auto never takes a software driver
    #[arg(long, default_value = "auto")]
    device: Engine,
    /// CPU threads [default: all cores]
    #[arg(long, value_name = "N")]
    pub threads: Option<usize>,
}

impl DeviceOptions {
    pub fn engine(&self) -> Engine {
        self.device.clone().threads(self.threads.unwrap_or(0))
    }
}

#[derive(Args)]
pub struct IndexOptions {
    /// l2 (Euclidean, not squared), cosine (1 - cos), dot (minus the inner product) or hamming
    /// (bits that differ); some hashing methods have l1 or jaccard [default: the index's own, or l2;
    /// cosine with --similarity]
    #[arg(long)]
    pub metric: Option<Distance>,
    /// f32, f16, u8 or i8: the type in which an exact index keeps its rows, which must hold every
    /// value exactly [default: the index's own, or f32; u8 under hamming]
    #[arg(long, value_name = "TYPE")]
    pub storage: Option<Storage>,
    /// Seeds the samples behind PCA and plans; exact results do not depend on it
    #[arg(long, default_value_t = 0, value_name = "N")]
    pub seed: u64,
    #[command(flatten)]
    pub device: DeviceOptions,
}

impl IndexOptions {
    /// The metric for exact search.
    pub fn metric(&self) -> Outcome<Metric> {
        let distance = self.metric.unwrap_or(Distance::L2);
        distance.metric().ok_or_else(|| {
            Failure::new(format_args!(
                "exact search has l2, cosine, dot and hamming; {distance} needs a --method"
            ))
        })
    }

    pub fn builder(&self) -> Outcome<IndexBuilder> {
        let builder = self.storage.into_iter().fold(Index::builder(), IndexBuilder::storage);
        Ok(builder.metric(self.metric()?).seed(self.seed).device(self.device.engine()))
    }

    /// For a hashing method, which has no choice of storage.
    pub fn refuse_storage(&self) -> Outcome {
        let message = "--storage is for the exact index, not for a hashing method";
        self.storage.map_or(Ok(()), |_| Err(Failure::new(message)))
    }

    /// Refuses a `--metric` or a `--storage` other than that of the `index` at `path`.
    pub fn agree_exactly(&self, path: &Path, index: &Index) -> Outcome {
        self.agree(path, index.metric().into())?;
        match self.storage.filter(|&storage| storage != index.storage()) {
            Some(storage) => Err(Failure::new(format_args!(
                "{} was built with the storage {}; build it again to use {storage}",
                path.display(),
                index.storage()
            ))),
            None => Ok(()),
        }
    }

    /// Refuses a `--metric` other than the `built` one of the index at `path`.
    pub fn agree(&self, path: &Path, built: Distance) -> Outcome {
        match self.metric.filter(|&metric| metric != built) {
            Some(metric) => Err(Failure::new(format_args!(
                "{} was built for the {built} metric; build it again to use {metric}",
                path.display()
            ))),
            None => Ok(()),
        }
    }
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct OutputOptions {
    /// Write here instead of to standard output: .csv, .tsv, .jsonl or .parquet
    #[arg(short, long, value_name = "FILE")]
    pub output: Option<PathBuf>,
    /// Report the time and the survivors of each stage on standard error
    #[arg(long)]
    pub stats: bool,
}

impl OutputOptions {
    /// A bar, unless it would mix with the data on one terminal.
    pub fn progress(&self, what: &'static str) -> Progress {
        let mixed = self.output.is_none() && std::io::stdout().is_terminal();
        if mixed { Progress::hidden() } else { Progress::new(what) }
    }

    pub fn with_stats(&self, monitor: Monitor) -> Monitor {
        if self.stats { monitor.with_stats() } else { monitor }
    }

    pub fn report(&self, monitor: &Monitor) {
        if self.stats {
            console::say(monitor.stats());
        }
    }

    pub fn spare(&self, inputs: &[&Path]) -> Outcome {
        self.output.as_deref().map_or(Ok(()), |output| spare(output, inputs))
    }
}

pub fn spare(output: &Path, inputs: &[&Path]) -> Outcome {
    Ok(crate::io::kept::spare(output, inputs)?)
}

/// A radius of either sign. Once the metric is known, [`check_radius`] must follow.
pub fn signed_radius(text: &str) -> Result<f32, String> {
    radius_under(text, Some(Distance::Dot)).or_else(|_| radius(text))
}

pub fn radius(text: &str) -> Result<f32, String> {
    radius_under(text, None)
}

pub fn radius_under(text: &str, metric: Option<Distance>) -> Result<f32, String> {
    let (least, wanted) = match metric {
        Some(Distance::Dot) => (f32::NEG_INFINITY, "a number"),
        _ => (0.0, "a number, 0 or more"),
    };
    let radius = text.trim().parse().ok().filter(|&radius: &f32| radius >= least);
    radius.ok_or_else(|| format!("the radius must be {wanted}, not {text:?}"))
}

pub fn check_radius(radius: Option<f32>, metric: Option<Distance>) -> Outcome {
    match radius.map(|radius| radius_under(&radius.to_string(), metric)) {
        Some(Err(cause)) => {
            Err(Failure::Usage(format!("--radius: {cause}; only --metric dot has negative ones")))
        }
        _ => Ok(()),
    }
}

pub fn recall(text: &str) -> Result<f64, String> {
    let recall = text.parse().ok().filter(|&recall: &f64| recall > 0.0 && recall <= 1.0);
    recall.ok_or_else(|| "the recall must be above 0 and at most 1, such as 0.95".into())
}

pub fn size(text: &str) -> Result<usize, crate::Error> {
    crate::memory::parse_size(text)
}
