//! `qsrank devices`

use std::io::Write;

use clap::Args;
use qsrank::InstructionSet;

use crate::failure::Outcome;

/// List the CPU's instruction sets and the GPUs, best first
#[derive(Args)]
#[command(after_help = "\
QSRANK_SIMD picks another instruction set, and WGPU_ADAPTER_NAME another GPU.")]
pub struct Devices;

impl Devices {
    pub fn run(self) -> Outcome {
        let mut out = std::io::stdout().lock();
        let sets: Vec<String> =
            InstructionSet::available().iter().map(ToString::to_string).collect();
        let threads = std::thread::available_parallelism().map_or(1, usize::from);
        writeln!(out, "cpu  {threads} threads: {}", sets.join(", "))?;
        #[cfg(feature = "gpu")]
        {
            let adapters = qsrank::Gpu::adapters();
            adapters.iter().try_for_each(|adapter| writeln!(out, "gpu  {adapter}"))?;
            if adapters.is_empty() {
                writeln!(out, "gpu  none found")?;
            }
        }
        Ok(())
    }
}
