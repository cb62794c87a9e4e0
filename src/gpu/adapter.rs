//! Finding adapters and opening the one device that a process shares.

use std::fmt;
use std::sync::{Arc, LazyLock, Mutex};

use super::context::Context;
use crate::monitor::lock;
use crate::{Error, Result};

/// A GPU, or a software driver that acts as one.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AdapterInfo {
    /// The adapter's own name.
    pub name: String,
    /// The API that reaches it, such as `vulkan`.
    pub api: String,
    /// Whether it is a software driver, which runs shaders on the CPU.
    pub software: bool,
}

impl AdapterInfo {
    pub(super) fn new(info: &wgpu::AdapterInfo) -> Self {
        let software = info.device_type == wgpu::DeviceType::Cpu;
        Self { name: info.name.clone(), api: info.backend.to_string(), software }
    }
}

impl fmt::Display for AdapterInfo {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = if self.software { "software" } else { "hardware" };
        write!(out, "{}, {}, {kind}", self.name, self.api)
    }
}

/// The adapters of this machine, best first, and the process that found them.
static ADAPTERS: LazyLock<(Vec<wgpu::Adapter>, u32)> = LazyLock::new(|| {
    let find = || {
        let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
        // The only indirect dispatch is sized by `launch.wgsl`, within the device's limits.
        descriptor.flags = wgpu::InstanceFlags::empty();
        let instance = wgpu::Instance::new(descriptor.with_env());
        pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all()))
    };
    let mut adapters = std::panic::catch_unwind(find).unwrap_or_default();
    adapters.sort_by_key(|adapter| match adapter.get_info().device_type {
        wgpu::DeviceType::DiscreteGpu => 0,
        wgpu::DeviceType::IntegratedGpu => 1,
        wgpu::DeviceType::Cpu => 3,
        _ => 2,
    });
    (adapters, std::process::id())
});

pub(super) fn all() -> Vec<AdapterInfo> {
    usable().unwrap_or_default().iter().map(|found| AdapterInfo::new(&found.get_info())).collect()
}

fn usable() -> Result<&'static [wgpu::Adapter]> {
    let (adapters, process) = &*ADAPTERS;
    super::context::check_process(*process)?;
    Ok(adapters)
}

/// The best adapter, among those whose name contains `WGPU_ADAPTER_NAME` if that is set.
pub(super) fn preferred() -> Result<&'static wgpu::Adapter> {
    let wanted = std::env::var("WGPU_ADAPTER_NAME").unwrap_or_default().to_lowercase();
    let adapters = usable()?;
    let named = |adapter: &&wgpu::Adapter| adapter.get_info().name.to_lowercase().contains(&wanted);
    adapters.iter().find(named).ok_or_else(|| {
        Error::Gpu(if adapters.is_empty() {
            "no adapter was found; install a Vulkan, Metal or Direct3D 12 driver, or use the CPU"
                .into()
        } else {
            format!("no adapter's name contains {wanted:?}, as WGPU_ADAPTER_NAME demands")
        })
    })
}

/// The process's device, opened on first use and again after a failure. Drivers have crashed on
/// devices being created concurrently, hence the lock.
pub(super) fn shared() -> Result<Arc<Context>> {
    static SHARED: Mutex<Option<Arc<Context>>> = Mutex::new(None);
    let adapter = preferred()?;
    let mut shared = lock(&SHARED);
    if let Some(context) = shared.as_ref().filter(|context| !context.has_failed()) {
        return Ok(context.clone());
    }
    let descriptor = wgpu::DeviceDescriptor {
        label: Some("qsrank"),
        required_features: adapter.features() & wgpu::Features::TIMESTAMP_QUERY,
        required_limits: adapter.limits(),
        ..Default::default()
    };
    let (device, queue) = pollster::block_on(adapter.request_device(&descriptor))
        .map_err(|error| Error::Gpu(format!("cannot open {}: {error}", adapter.get_info().name)))?;
    Ok(shared.insert(Arc::new(Context::new(device, queue))).clone())
}
