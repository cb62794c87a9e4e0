//! A device with its pipelines, and the guard that turns every wgpu failure into an error.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::{Duration, Instant};

use wgpu::ErrorFilter;

use super::AdapterInfo;
use super::budget::Room;
use super::buffers::{Buffer, Pool};
use super::owned::Owned;
use super::rates::{GpuRates, Slice};
use super::shaders::Shader;
use super::store::Stores;
use crate::{Error, Result};

type Pipeline = (wgpu::ComputePipeline, wgpu::BindGroupLayout);

pub(super) struct Context {
    pub device: Owned<wgpu::Device>,
    pub queue: Owned<wgpu::Queue>,
    pub info: AdapterInfo,
    /// The side of its matrices, if it was opened with them, and whether they have passed their check.
    pub side: Option<u32>,
    pub has_sound_matrices: OnceLock<bool>,
    /// The largest buffer that a shader can bind.
    pub binding_limit: u64,
    /// The bytes that are set aside for resident data.
    pub resident: AtomicU64,
    pub stores: Stores,
    pub pool: Pool,
    pub room: Arc<Room>,
    /// The number of submissions so far.
    pub tickets: AtomicU32,
    /// When the last one came back, and the most pairs that the next is expected to bring.
    pub landed: Mutex<Instant>,
    pub likely_pairs: AtomicUsize,
    pub rates: OnceLock<GpuRates>,
    /// Held while they are measured, so that other scans wait.
    pub measuring: Mutex<()>,
    pub slice: Slice,
    /// The nanoseconds spent on what is done only once: compiling, and making data resident.
    set_up: AtomicU64,
    pipelines: Owned<[OnceLock<Pipeline>; Shader::ALL.len()]>,
    failed: AtomicBool,
    #[cfg(test)]
    pub faults: super::faults::Faults,
    /// What takes the place of the device, if anything.
    #[cfg(test)]
    pub paper: Option<super::paper::Card>,
}

fn in_one_line(error: &wgpu::Error) -> String {
    Vec::from_iter(error.to_string().split_whitespace()).join(" ")
}

impl Context {
    pub fn new(
        device: wgpu::Device,
        queue: wgpu::Queue,
        info: AdapterInfo,
        room: Arc<Room>,
    ) -> Self {
        let limits = device.limits();
        Self {
            info,
            room,
            side: None,
            has_sound_matrices: OnceLock::new(),
            binding_limit: limits.max_storage_buffer_binding_size.min(limits.max_buffer_size),
            device: Owned::new(device),
            queue: Owned::new(queue),
            resident: AtomicU64::new(0),
            stores: Stores::default(),
            pool: Pool::default(),
            tickets: AtomicU32::new(0),
            landed: Mutex::new(Instant::now()),
            likely_pairs: AtomicUsize::new(0),
            rates: OnceLock::new(),
            measuring: Mutex::new(()),
            slice: Slice::default(),
            set_up: AtomicU64::new(0),
            pipelines: Owned::new([const { OnceLock::new() }; _]),
            failed: AtomicBool::new(false),
            #[cfg(test)]
            faults: Default::default(),
            #[cfg(test)]
            paper: None,
        }
    }

    /// A buffer of `bytes` from `make`, which is given the size to allocate.
    pub fn allocate(&self, bytes: usize, make: impl FnOnce(usize) -> Buffer) -> Result<Buffer> {
        #[cfg(test)]
        if self.paper.is_some() {
            return Ok(make(0).part(0, bytes));
        }
        self.guard(|| Ok(make(bytes)))
    }

    pub fn has_failed(&self) -> bool {
        self.failed.load(Ordering::Relaxed)
    }

    /// Runs wgpu calls. Left alone, wgpu panics on any error, and polling a lost device can too.
    /// Error scopes belong to a thread, so `calls` must stay on this one.
    pub fn guard<T>(&self, calls: impl FnOnce() -> Result<T>) -> Result<T> {
        self.device.check()?;
        let (outcome, error) = self.scoped(calls);
        #[cfg(test)]
        let error = error.or_else(|| self.faults.shortage(self.held()));
        let cause = match (error, outcome) {
            (None, Ok(Ok(value))) => return Ok(value),
            (None, Ok(Err(Error::Gpu(cause)))) => cause,
            (None, Ok(Err(other))) => return Err(other),
            (None, Err(_)) => "the driver failed or the device was lost".into(),
            (Some(wgpu::Error::OutOfMemory { .. }), _) => return Err(self.ran_out()),
            (Some(_), _) if self.is_lost() => "the device was lost".into(),
            (Some(error), _) => in_one_line(&error),
        };
        self.failed.store(true, Ordering::Relaxed);
        self.pool.clear();
        Err(Error::Gpu(format!("{}: {cause}", self.info.name)))
    }

    /// The bytes of all buffers, and those that are set aside for more.
    pub fn held(&self) -> u64 {
        self.resident.load(Ordering::Relaxed) + self.pool.bytes()
    }

    /// Frees all that can be freed, so that a smaller budget can be tried.
    fn ran_out(&self) -> Error {
        let wanted = self.held();
        self.pool.clear();
        self.stores.evict();
        self.room.ran_out(wanted);
        // Buffers only go once the commands that use them have run.
        let _lost = self.scoped(|| self.device.poll(wgpu::PollType::wait_indefinitely()));
        // wgpu survives a buffer that it cannot make, but not an upload that it cannot stage.
        self.failed.fetch_or(self.is_lost(), Ordering::Relaxed);
        Error::Gpu(format!("{}: the device is out of memory", self.info.name))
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
        let write = || self.queue.write_buffer(Buffer::new(&self.device, 4).raw(), 0, &[0; 4]);
        !matches!(self.scoped(write), (Ok(_), None))
    }

    pub fn set_up_time(&self) -> Duration {
        Duration::from_nanos(self.set_up.load(Ordering::Relaxed))
    }

    /// Runs `work` that later searches will not have to do again.
    pub fn setting_up<T>(&self, work: impl FnOnce() -> T) -> T {
        let (start, before) = (Instant::now(), self.set_up_time());
        let outcome = work();
        // Whatever was booked meanwhile is part of this time.
        self.set_up.fetch_max((before + start.elapsed()).as_nanos() as u64, Ordering::Relaxed);
        outcome
    }

    /// Why the driver does not take `shader`, if so. That costs the device nothing.
    pub fn refusal(&self, shader: Shader) -> Option<String> {
        match self.scoped(|| self.pipeline(shader)) {
            (_, Some(error)) => Some(in_one_line(&error)),
            (outcome, None) => outcome.err().map(|_| format!("{shader:?} does not compile")),
        }
    }

    pub fn pipeline(&self, shader: Shader) -> &Pipeline {
        let compile = || {
            let name = format!("{shader:?}");
            let module = self.device.create_shader_module(wgpu::ShaderModuleDescriptor {
                label: Some(&name),
                source: wgpu::ShaderSource::Wgsl(shader.source(self.side).into()),
            });
            let pipeline = self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: Some(&name),
                layout: None,
                module: &module,
                entry_point: None,
                // Every shader writes its workgroup memory before reading it.
                compilation_options: wgpu::PipelineCompilationOptions {
                    zero_initialize_workgroup_memory: false,
                    ..Default::default()
                },
                cache: None,
            });
            let layout = pipeline.get_bind_group_layout(0);
            (pipeline, layout)
        };
        self.pipelines[shader as usize].get_or_init(|| self.setting_up(compile))
    }
}
