//! A device with its pipelines, and the guard that turns every wgpu failure into an error.

use std::mem::ManuallyDrop;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};

use bytemuck::Pod;
use wgpu::{BufferUsages, ErrorFilter};

use super::AdapterInfo;
use crate::{Error, Result};

macro_rules! shaders {
    ($($variant:ident $name:literal),*) => {
        #[derive(Clone, Copy)]
        pub(super) enum Shader { $($variant),* }

        /// The name and the source of each [`Shader`].
        const SOURCES: &[(&str, &str)] = &[$((
            $name,
            concat!(
                include_str!("../../shaders/common.wgsl"),
                include_str!(concat!("../../shaders/", $name, ".wgsl")),
            ),
        )),*];
    };
}
shaders!(
    Project "project", Binarize "binarize", Tables "tables", ScoreAll "score_all", Score "score",
    Select "select", Listed "listed", Scan "scan", Launch "launch", Refine "refine"
);

/// A wgpu object that a forked child leaks: the driver's threads do not exist there, and
/// freeing it would wait for them for ever.
pub(super) struct Owned<T> {
    value: ManuallyDrop<T>,
    process: u32,
}

impl<T> Owned<T> {
    pub fn new(value: T) -> Self {
        Self { value: ManuallyDrop::new(value), process: std::process::id() }
    }
}

impl<T> std::ops::Deref for Owned<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T> Drop for Owned<T> {
    fn drop(&mut self) {
        if self.process == std::process::id() {
            // SAFETY: the value is dropped here only, and `self` is not used afterwards.
            unsafe { ManuallyDrop::drop(&mut self.value) }
        }
    }
}

pub(super) fn check_process(owner: u32) -> Result<()> {
    if owner == std::process::id() {
        return Ok(());
    }
    Err(Error::Gpu("a forked process cannot use its parent's GPU; use the CPU, or spawn".into()))
}

pub(super) struct Context {
    pub device: Owned<wgpu::Device>,
    pub queue: Owned<wgpu::Queue>,
    pub info: AdapterInfo,
    /// The largest buffer that a shader can bind.
    pub binding_limit: u64,
    /// The bytes of rows and sketches that are resident now.
    pub resident: AtomicU64,
    pipelines: Owned<[OnceLock<wgpu::ComputePipeline>; SOURCES.len()]>,
    failed: AtomicBool,
}

impl Context {
    pub fn new(device: wgpu::Device, queue: wgpu::Queue) -> Self {
        let limits = device.limits();
        Self {
            info: AdapterInfo::new(&device.adapter_info()),
            binding_limit: limits.max_storage_buffer_binding_size.min(limits.max_buffer_size),
            device: Owned::new(device),
            queue: Owned::new(queue),
            resident: AtomicU64::new(0),
            pipelines: Owned::new(Default::default()),
            failed: AtomicBool::new(false),
        }
    }

    pub fn has_failed(&self) -> bool {
        self.failed.load(Ordering::Relaxed)
    }

    /// Runs wgpu calls. Left alone, wgpu panics on any error, and polling a lost device can too.
    /// Error scopes belong to a thread, so `calls` must stay on this one.
    pub fn guard<T>(&self, calls: impl FnOnce() -> Result<T>) -> Result<T> {
        check_process(self.device.process)?;
        let (outcome, error) = self.scoped(calls);
        let cause = match (error, outcome) {
            (None, Ok(Ok(value))) => return Ok(value),
            (None, Ok(Err(Error::Gpu(cause)))) => cause,
            (None, Ok(Err(other))) => return Err(other),
            (None, Err(_)) => "the driver failed or the device was lost".into(),
            (Some(wgpu::Error::OutOfMemory { .. }), _) => {
                "the device is out of memory; set a smaller memory budget".into()
            }
            (Some(_), _) if self.is_lost() => "the device was lost".into(),
            (Some(error), _) => error.to_string().split_whitespace().collect::<Vec<_>>().join(" "),
        };
        self.failed.store(true, Ordering::Relaxed);
        Err(Error::Gpu(format!("{}: {cause}", self.info.name)))
    }

    /// The outcome of `calls` or their panic, and the first error that wgpu reported.
    fn scoped<T>(
        &self,
        calls: impl FnOnce() -> T,
    ) -> (std::thread::Result<T>, Option<wgpu::Error>) {
        let filters = [ErrorFilter::Internal, ErrorFilter::Validation, ErrorFilter::OutOfMemory];
        let scopes = filters.map(|filter| self.device.push_error_scope(filter));
        let outcome = catch_unwind(AssertUnwindSafe(calls));
        let errors = scopes.into_iter().rev().map(|scope| pollster::block_on(scope.pop()));
        (outcome, errors.fold(None, Option::or))
    }

    /// A lost device silently hands out invalid objects, and the callback that would tell may
    /// belong to the caller. So this tries the simplest thing that cannot otherwise fail.
    fn is_lost(&self) -> bool {
        !matches!(self.scoped(|| self.upload("probe", &[0u32])), (Ok(_), None))
    }

    pub fn pipeline(&self, shader: Shader) -> &wgpu::ComputePipeline {
        self.pipelines[shader as usize].get_or_init(|| {
            let (name, source) = SOURCES[shader as usize];
            let module = self.device.create_shader_module(wgpu::ShaderModuleDescriptor {
                label: Some(name),
                source: wgpu::ShaderSource::Wgsl(source.into()),
            });
            self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: Some(name),
                layout: None,
                module: &module,
                entry_point: None,
                compilation_options: Default::default(),
                cache: None,
            })
        })
    }

    /// A zeroed buffer. It is never empty, since an empty binding is an error.
    pub fn buffer(&self, label: &str, bytes: usize, usage: BufferUsages) -> wgpu::Buffer {
        self.device.create_buffer(&wgpu::BufferDescriptor {
            label: Some(label),
            size: bytes.max(1).next_multiple_of(16) as u64,
            usage: usage | BufferUsages::COPY_DST,
            mapped_at_creation: false,
        })
    }

    pub fn storage(&self, label: &str, bytes: usize) -> wgpu::Buffer {
        self.buffer(label, bytes, BufferUsages::STORAGE | BufferUsages::COPY_SRC)
    }

    pub fn upload<T: Pod>(&self, label: &str, values: &[T]) -> wgpu::Buffer {
        let buffer = self.storage(label, size_of_val(values));
        self.queue.write_buffer(&buffer, 0, bytemuck::cast_slice(values));
        buffer
    }
}

#[cfg(test)]
mod tests {
    use wgpu::naga;

    #[test]
    fn shaders_are_valid_without_optional_capabilities() {
        for (name, source) in super::SOURCES {
            let module = naga::front::wgsl::parse_str(source)
                .unwrap_or_else(|error| panic!("{name}: {}", error.emit_to_string(source)));
            naga::valid::Validator::new(Default::default(), naga::valid::Capabilities::empty())
                .validate(&module)
                .unwrap_or_else(|error| panic!("{name}: {}", error.emit_to_string(source)));
        }
    }
}
