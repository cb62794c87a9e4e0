//! Devices and their settings.

use pyo3::prelude::*;
use qsrank::{Device, Gpu, InstructionSet};

use crate::errors::Outcome;
use crate::watch::released;

#[pyclass(frozen, module = "qsrank._native")]
pub struct Engine(pub qsrank::Engine);

#[pymethods]
impl Engine {
    #[new]
    fn new(
        py: Python<'_>,
        device: &str,
        threads: usize,
        instruction_set: Option<&str>,
        gpu_memory: Option<u64>,
    ) -> Outcome<Self> {
        let device: Device = device.parse()?;
        let mut engine = qsrank::Engine::new(device).threads(threads);
        if let Some(name) = instruction_set {
            engine = engine.instruction_set(name.parse()?);
        }
        if let Some(bytes) = gpu_memory
            && let Some(gpu) = released(py, || open(device))?
        {
            engine = engine.gpu(gpu.memory_budget(bytes));
        }
        Ok(Self(engine))
    }
}

/// The GPU that `device` would use. The core trusts any GPU that it is handed, so a software
/// driver must be kept from `auto` here.
fn open(device: Device) -> Outcome<Option<Gpu>> {
    Ok(match device {
        Device::Gpu => Some(Gpu::shared()?),
        Device::Auto if Gpu::adapters().iter().any(|adapter| !adapter.software) => {
            Gpu::shared().ok().filter(|gpu| !gpu.info().software)
        }
        _ => None,
    })
}

#[pyfunction]
pub fn adapters(py: Python<'_>) -> Outcome<Vec<(String, String, bool)>> {
    let found = released(py, || Ok(Gpu::adapters()))?;
    Ok(found.into_iter().map(|adapter| (adapter.name, adapter.api, adapter.software)).collect())
}

#[pyfunction]
pub fn instruction_sets() -> Vec<String> {
    InstructionSet::available().iter().map(ToString::to_string).collect()
}
