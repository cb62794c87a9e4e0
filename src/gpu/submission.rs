//! One trip to the device: dispatches, then a read-back that proves that they all ran.

use std::time::Duration;

use bytemuck::{Pod, Zeroable};
use futures::channel::oneshot;
use wgpu::BufferUsages;

use super::context::{Context, Shader};
use crate::{Error, Result};

/// The most workgroups along one dimension of a dispatch, on every device.
pub(super) const MAX_GROUPS: usize = 65_535;
/// The most dispatches of a submission that are timed.
const TIMED: usize = 4;
/// Where the timestamps and the output start in the read-back buffer.
const TIMES_AT: usize = size_of::<State>();
const OUTPUT_AT: usize = TIMES_AT + 16 * TIMED;

/// The counters of `common.wgsl`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct State {
    groups: u32,
    pub probed: u32,
    pub candidates: u32,
    pub hits: u32,
}

pub(super) enum Groups<'a> {
    Direct(usize, usize),
    Indirect(&'a wgpu::Buffer),
}

/// Commands being recorded. All methods belong inside [`Context::guard`].
pub(super) struct Submission<'a> {
    context: &'a Context,
    encoder: wgpu::CommandEncoder,
    state: wgpu::Buffer,
    groups: usize,
    passes: u32,
    timestamps: Option<wgpu::QuerySet>,
}

impl<'a> Submission<'a> {
    /// A `timed` submission has at most four dispatches.
    pub fn new(context: &'a Context, timed: bool) -> Self {
        let timed = timed && context.device.features().contains(wgpu::Features::TIMESTAMP_QUERY);
        let timestamps = timed.then(|| {
            context.device.create_query_set(&wgpu::QuerySetDescriptor {
                label: Some("timestamps"),
                ty: wgpu::QueryType::Timestamp,
                count: 2 * TIMED as u32,
            })
        });
        let encoder = context.device.create_command_encoder(&Default::default());
        let state = context.storage("state", size_of::<State>());
        Self { context, encoder, state, groups: 0, passes: 0, timestamps }
    }

    /// Runs `shader` with `params` at binding 0, the state at 1, and `buffers` from 2 on.
    pub fn dispatch(
        &mut self,
        shader: Shader,
        params: &[usize],
        buffers: &[&wgpu::Buffer],
        groups: Groups<'_>,
    ) {
        let words: Vec<u32> = params.iter().map(|&param| param as u32).collect();
        let uniform = self.context.buffer("params", 4 * words.len(), BufferUsages::UNIFORM);
        self.context.queue.write_buffer(&uniform, 0, bytemuck::cast_slice(&words));
        let entries: Vec<_> = (0..)
            .zip([&uniform, &self.state].into_iter().chain(buffers.iter().copied()))
            .map(|(binding, buffer)| wgpu::BindGroupEntry {
                binding,
                resource: buffer.as_entire_binding(),
            })
            .collect();
        let pipeline = self.context.pipeline(shader);
        let bindings = self.context.device.create_bind_group(&wgpu::BindGroupDescriptor {
            label: None,
            layout: &pipeline.get_bind_group_layout(0),
            entries: &entries,
        });
        let timestamp_writes =
            self.timestamps.as_ref().map(|query_set| wgpu::ComputePassTimestampWrites {
                query_set,
                beginning_of_pass_write_index: Some(2 * self.passes),
                end_of_pass_write_index: Some(2 * self.passes + 1),
            });
        let descriptor = wgpu::ComputePassDescriptor { label: None, timestamp_writes };
        let mut pass = self.encoder.begin_compute_pass(&descriptor);
        pass.set_pipeline(pipeline);
        pass.set_bind_group(0, &bindings, &[]);
        match groups {
            Groups::Direct(x, y) => {
                pass.dispatch_workgroups(x as u32, y as u32, 1);
                self.groups += x * y;
            }
            Groups::Indirect(sizes) => pass.dispatch_workgroups_indirect(sizes, 0),
        }
        self.passes += 1;
    }

    /// Submits, and starts reading the first `bytes` of `output`.
    pub fn submit(mut self, output: &wgpu::Buffer, bytes: usize) -> Pending<'a> {
        let context = self.context;
        let readback = context.buffer("read-back", OUTPUT_AT + bytes, BufferUsages::MAP_READ);
        self.encoder.copy_buffer_to_buffer(&self.state, 0, &readback, 0, TIMES_AT as u64);
        self.encoder.copy_buffer_to_buffer(output, 0, &readback, OUTPUT_AT as u64, bytes as u64);
        if let Some(timestamps) = &self.timestamps {
            let usage = BufferUsages::QUERY_RESOLVE | BufferUsages::COPY_SRC;
            let ticks = context.buffer("ticks", 16 * TIMED, usage);
            self.encoder.resolve_query_set(timestamps, 0..2 * self.passes, &ticks, 0);
            self.encoder.copy_buffer_to_buffer(&ticks, 0, &readback, TIMES_AT as u64, None);
        }
        let index = context.queue.submit([self.encoder.finish()]);
        let (sender, mapped) = oneshot::channel();
        readback.map_async(wgpu::MapMode::Read, .., |outcome| drop(sender.send(outcome)));
        Pending { context, index, readback, mapped, bytes, groups: self.groups }
    }

    /// Submits, waits, and returns the first `len` items of `output`.
    pub fn read<T: Pod>(self, output: &wgpu::Buffer, len: usize) -> Result<Vec<T>> {
        Ok(self.submit(output, len * size_of::<T>()).wait(|_| 0)?.output)
    }
}

/// A submission that the device may still be running.
pub(super) struct Pending<'a> {
    context: &'a Context,
    index: Option<wgpu::SubmissionIndex>,
    readback: wgpu::Buffer,
    mapped: oneshot::Receiver<Result<(), wgpu::BufferAsyncError>>,
    bytes: usize,
    groups: usize,
}

pub(super) struct Finished<T> {
    pub state: State,
    /// The time of each dispatch; zeros if it was not timed.
    pub times: [Duration; TIMED],
    pub output: Vec<T>,
}

impl Pending<'_> {
    /// Waits for the result. `indirect` says how many workgroups the device sized by itself.
    pub fn wait<T: Pod>(self, indirect: impl FnOnce(&State) -> usize) -> Result<Finished<T>> {
        fn lost(cause: impl std::fmt::Display) -> Error {
            Error::Gpu(format!("the device was lost ({cause})"))
        }
        let wait = wgpu::PollType::Wait { submission_index: self.index, timeout: None };
        self.context.device.poll(wait).map_err(lost)?;
        pollster::block_on(self.mapped).map_err(lost)?.map_err(lost)?;
        let bytes = self.readback.get_mapped_range(..).map_err(lost)?;

        let state: State = bytemuck::pod_read_unaligned(&bytes[..TIMES_AT]);
        let expected = self.groups + indirect(&state);
        if state.groups as usize != expected {
            return Err(lost(format!("{} of {expected} workgroups finished", state.groups)));
        }
        let ticks: [[u64; 2]; TIMED] = bytemuck::pod_read_unaligned(&bytes[TIMES_AT..OUTPUT_AT]);
        let period = f64::from(self.context.queue.get_timestamp_period());
        let time = |[start, end]: [u64; 2]| (end.saturating_sub(start) as f64 * period) as u64;
        let output = bytemuck::pod_collect_to_vec(&bytes[OUTPUT_AT..][..self.bytes]);
        Ok(Finished { state, times: ticks.map(time).map(Duration::from_nanos), output })
    }
}
