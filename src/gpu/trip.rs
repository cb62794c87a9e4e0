//! Running [`Commands`] on a device, and taking nothing on trust.
//!
//! A driver may report success for commands that never ran, as Metal does. So the device computes
//! the checksum of all that was uploaded and of what is read back, and counts its workgroups, and
//! the host compares all three. The parameters are one of the uploads, and hold a number that no
//! other submission has. A read-back that is left over from an earlier one therefore fails too.

use std::time::{Duration, Instant};

use bytemuck::Pod;
use futures::channel::oneshot;

use super::buffers::{Buffer, Usage};
use super::commands::{Commands, Dispatch, Finished, Groups, PARAMS, Stage, State};
use super::context::Context;
use super::shaders::{Count, Sum};
use super::{Gpu, transfer};
use crate::monitor::lock;
use crate::stages::Pair;
use crate::{Error, Result};

/// A read-back has the state, then two timestamps for each timed pass, and then the output.
const TIMES_AT: usize = size_of::<State>();
const TIMES: usize = size_of::<[u64; 2]>();

/// Commands that the device may still be running.
pub(super) struct Trip<'a> {
    context: &'a Context,
    index: Option<wgpu::SubmissionIndex>,
    readback: Buffer,
    /// Until the buffer has been mapped, read and unmapped.
    mapped: Option<oneshot::Receiver<Result<(), wgpu::BufferAsyncError>>>,
    /// Those of the output.
    bytes: usize,
    count: Option<Count>,
    groups: usize,
    uploaded: u32,
    /// The stage of each timed pass.
    stages: Vec<Stage>,
    submitted: Instant,
}

impl Commands {
    /// All dispatches in one pass, or if they are timed, one for each run of a stage.
    fn passes(&self) -> impl Iterator<Item = &[Dispatch]> {
        self.dispatches.chunk_by(|a, b| !self.timed || a.stage == b.stage)
    }

    fn encode(
        &self,
        context: &Context,
        encoder: &mut wgpu::CommandEncoder,
        state: &Buffer,
        ticks: Option<&Buffer>,
    ) {
        let count = 2 * self.passes().count() as u32;
        let timestamps = ticks.map(|_| {
            context.device.create_query_set(&wgpu::QuerySetDescriptor {
                label: Some("qsrank"),
                ty: wgpu::QueryType::Timestamp,
                count,
            })
        });
        let mut number = 0;
        for (first, some) in (0..).step_by(2).zip(self.passes()) {
            let timestamp_writes =
                timestamps.as_ref().map(|query_set| wgpu::ComputePassTimestampWrites {
                    query_set,
                    beginning_of_pass_write_index: Some(first),
                    end_of_pass_write_index: Some(first + 1),
                });
            let descriptor = wgpu::ComputePassDescriptor { label: None, timestamp_writes };
            let mut pass = encoder.begin_compute_pass(&descriptor);
            for Dispatch { shader, buffers, groups, .. } in some {
                let own = self.params.part(4 * PARAMS * number, 4 * PARAMS);
                let entry = |(binding, resource)| wgpu::BindGroupEntry { binding, resource };
                let bound = [&own, state].into_iter().chain(buffers).map(Buffer::binding);
                let (pipeline, layout) = context.pipeline(*shader);
                let bindings = context.device.create_bind_group(&wgpu::BindGroupDescriptor {
                    label: None,
                    layout,
                    entries: &Vec::from_iter((0..).zip(bound).map(entry)),
                });
                pass.set_pipeline(pipeline);
                pass.set_bind_group(0, &bindings, &[]);
                match groups {
                    Groups::Direct(x, y) => pass.dispatch_workgroups(*x as u32, *y as u32, 1),
                    Groups::Indirect(sizes) => pass.dispatch_workgroups_indirect(sizes.raw(), 0),
                }
                number += 1;
            }
        }
        if let Some((timestamps, ticks)) = timestamps.as_ref().zip(ticks) {
            encoder.resolve_query_set(timestamps, 0..count, ticks.raw(), 0);
        }
    }
}

fn lost(cause: impl std::fmt::Display) -> Error {
    Error::Gpu(format!("the device was lost ({cause})"))
}

impl<'a> Trip<'a> {
    /// Submits `commands`, and starts to read their output.
    pub fn start(gpu: &'a Gpu, commands: &Commands) -> Result<Self> {
        let (context, output) = (&*gpu.context, commands.output.as_ref());
        let timed = commands.passes().filter(|_| commands.timed);
        let stages = Vec::from_iter(timed.map(|pass| pass[0].stage));
        let times = TIMES * stages.len();
        let bytes = output.map_or(0, |output| output.bytes);
        let state = gpu.scratch(TIMES_AT)?;
        let readback = gpu.buffer(Usage::ReadBack, TIMES_AT + times + bytes)?;
        let ticks = commands.timed.then(|| gpu.buffer(Usage::Timestamps, times)).transpose()?;
        let (sender, mapped) = oneshot::channel();
        let index = context.guard(|| {
            let mut encoder = context.device.create_command_encoder(&Default::default());
            encoder.clear_buffer(state.raw(), 0, Some(TIMES_AT as u64));
            commands.encode(context, &mut encoder, &state, ticks.as_ref());
            let copies = [
                Some((&state, 0, TIMES_AT)),
                ticks.as_ref().map(|ticks| (ticks, TIMES_AT, times)),
                output.map(|output| (&output.buffer, TIMES_AT + times, bytes)),
            ];
            for (from, to, bytes) in copies.into_iter().flatten() {
                let (into, to, bytes) = (readback.raw(), to as u64, bytes as u64);
                #[cfg(test)]
                if context.faults.loses_copy(&mut encoder, into, to..to + bytes) {
                    continue;
                }
                encoder.copy_buffer_to_buffer(from.raw(), from.start(), into, to, bytes);
            }
            let encoded = Some(encoder.finish());
            #[cfg(test)]
            let encoded = encoded.filter(|_| !context.faults.loses_commands());
            let index = context.queue.submit(encoded);
            let range = ..(TIMES_AT + times + bytes) as u64;
            readback.raw().map_async(wgpu::MapMode::Read, range, |done| drop(sender.send(done)));
            Ok(index)
        })?;
        Ok(Self {
            context,
            index,
            readback,
            mapped: Some(mapped),
            bytes,
            count: output.and_then(|output| output.count),
            groups: commands.dispatches.iter().map(|dispatch| dispatch.groups.known()).sum(),
            uploaded: commands.uploaded,
            stages,
            submitted: Instant::now(),
        })
    }

    fn output_at(&self) -> usize {
        TIMES_AT + TIMES * self.stages.len()
    }

    /// Waits for the result. `indirect` says how many workgroups the device sized by itself.
    pub fn wait<T: Pod + Send>(
        mut self,
        indirect: impl FnOnce(&State) -> usize,
    ) -> Result<Finished<T>> {
        let context = self.context;
        context.guard(|| {
            let wait = wgpu::PollType::Wait { submission_index: self.index.take(), timeout: None };
            context.device.poll(wait).map_err(lost)?;
            if let Some(mapped) = &mut self.mapped {
                pollster::block_on(mapped).map_err(lost)?.map_err(lost)?;
            }
            let range = ..(self.output_at() + self.bytes) as u64;
            let finished =
                self.proven(&self.readback.raw().get_mapped_range(range).map_err(lost)?, indirect)?;
            self.readback.raw().unmap();
            self.mapped = None;
            Ok(finished)
        })
    }

    fn proven<T: Pod + Send>(
        &self,
        bytes: &[u8],
        indirect: impl FnOnce(&State) -> usize,
    ) -> Result<Finished<T>> {
        let before = std::mem::replace(&mut *lock(&self.context.landed), Instant::now());
        let (elapsed, busy) = (self.submitted.elapsed(), self.submitted.max(before).elapsed());
        let damaged = |what| {
            Error::Gpu(format!("{what} was lost or damaged, which the driver did not report"))
        };
        let state: State = bytemuck::pod_read_unaligned(&bytes[..TIMES_AT]);
        if state.checksums[Sum::Uploads as usize] != self.uploaded {
            return Err(damaged("an upload or a whole submission"));
        }
        let expected = self.groups + indirect(&state);
        if state.groups != expected as u32 {
            return Err(lost(format!("{} of {expected} workgroups finished", state.groups)));
        }
        let count = self.count.map(|count| state.count(count));
        let len = count.map_or(self.bytes, |count| {
            count.min(self.bytes / size_of::<Pair>()) * size_of::<Pair>()
        });
        #[cfg(test)]
        self.context.faults.read_bytes.fetch_add(len, std::sync::atomic::Ordering::Relaxed);
        let output: Vec<T> = transfer::read(&bytes[self.output_at()..][..len]);
        let sum = transfer::checksum(bytemuck::cast_slice(&output))
            .wrapping_add(count.unwrap_or(0) as u32);
        if state.checksums[Sum::Output as usize] != sum {
            return Err(damaged("a read-back"));
        }
        let period = f64::from(self.context.queue.get_timestamp_period());
        let mut times = [Duration::ZERO; 3];
        for (&stage, ticks) in self.stages.iter().zip(bytes[TIMES_AT..].chunks(TIMES)) {
            let [start, end]: [u64; 2] = bytemuck::pod_read_unaligned(ticks);
            times[stage as usize] +=
                Duration::from_nanos((end.saturating_sub(start) as f64 * period) as u64);
        }
        Ok(Finished { state, times, elapsed, busy, output })
    }
}

impl Drop for Trip<'_> {
    fn drop(&mut self) {
        if self.mapped.is_some() {
            self.readback.discard();
        }
    }
}
