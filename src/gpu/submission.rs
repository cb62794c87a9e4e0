//! Recording one submission: its uploads, its dispatches and a read-back, each with the checksum by
//! which it [proves itself](super::trip).

use std::collections::VecDeque;
use std::sync::atomic::Ordering;

use bytemuck::Pod;

use super::buffers::Buffer;
use super::commands::{Commands, Dispatch, Finished, Groups, Output, PARAMS, Stage, State};
use super::shaders::{Count, Shader, Sum};
use super::trip::Trip;
use super::{Gpu, transfer};
use crate::Result;
use crate::stages::Pair;

/// The submissions that the host keeps ahead: one runs, one waits, and one is being read. Reasoned.
pub(super) const IN_FLIGHT: usize = 3;
/// The words that one workgroup of the checksum takes. Reasoned.
const SUMMED: usize = 64 * 256;
/// The fewest pairs that come back with the counters. Copying them takes less than a round trip.
/// Reasoned.
const FIRST_READ: usize = 1 << 16;

/// A float among the parameters of a dispatch.
pub(super) fn float(value: f64) -> usize {
    (value as f32).to_bits() as usize
}

/// What a submission brings back.
pub(super) enum Read<'a> {
    Nothing,
    /// This number of bytes from the start of a buffer.
    Bytes(&'a Buffer, usize),
    /// As many pairs as the device has counted. If they exceed this limit, only some.
    Pairs(&'a Buffer, Count, usize),
}

/// Commands being recorded.
pub(super) struct Submission<'a> {
    gpu: &'a Gpu,
    dispatches: Vec<Dispatch>,
    params: Vec<u32>,
    /// The checksum of the uploads so far.
    uploaded: u32,
    timed: bool,
    /// The stage that further dispatches count towards.
    pub stage: Stage,
}

impl<'a> Submission<'a> {
    pub fn new(gpu: &'a Gpu, timed: bool) -> Self {
        let timed =
            timed && gpu.context.device.features().contains(wgpu::Features::TIMESTAMP_QUERY);
        let (dispatches, params) = Default::default();
        Self { gpu, dispatches, params, uploaded: 0, timed, stage: Stage::Score }
    }

    /// How many dispatches may be recorded, besides a few of the submission's own.
    pub fn most_dispatches(gpu: &Gpu) -> Result<usize> {
        Ok(gpu.fit("parameters", 2 * 4 * PARAMS)?.min(256 * gpu.shares().scale).min(1024))
    }

    /// A buffer with `values`, which are whole words.
    pub fn upload<T: Pod>(&mut self, values: &[T]) -> Result<Buffer> {
        let buffer = self.gpu.scratch(size_of_val(values))?;
        self.write(&buffer, bytemuck::cast_slice(values))?;
        Ok(buffer)
    }

    /// Fills `buffer` before any dispatch of this submission runs.
    pub fn write(&mut self, buffer: &Buffer, bytes: &[u8]) -> Result<()> {
        self.checksum(Sum::Uploads, buffer, bytes.len() / 4, None);
        self.send(buffer, bytes)
    }

    fn send(&mut self, buffer: &Buffer, bytes: &[u8]) -> Result<()> {
        let context = &*self.gpu.context;
        let stage = |bytes: &[u8]| {
            context.guard(|| {
                // Where wgpu has no memory for it, the guard has the reason.
                let mut staged = wgpu::BufferSize::new(bytes.len() as u64).and_then(|size| {
                    context.queue.write_buffer_with(buffer.raw(), buffer.start(), size)
                });
                Ok(transfer::write(bytes, staged.as_mut().map(|staged| staged.slice(..))))
            })
        };
        #[cfg(test)]
        let stage = |bytes: &[u8]| {
            let arriving = context.faults.upload(bytes);
            stage(if context.paper.is_some() { &[] } else { &arriving })?;
            Result::<_>::Ok(transfer::checksum(bytes))
        };
        self.uploaded = self.uploaded.wrapping_add(stage(bytes)?);
        Ok(())
    }

    fn checksum(&mut self, sum: Sum, buffer: &Buffer, words: usize, count: Option<Count>) {
        let (groups, number) = (words.div_ceil(SUMMED).max(1), count.map_or(0, |at| at as usize));
        let params = [sum as usize, words, count.is_some().into(), number, 64 * groups];
        self.dispatch(Shader::Checksum, &params, &[buffer], Groups::Direct(groups, 1));
    }

    /// Records giving the first `words` of `buffer` one `value`.
    pub fn fill(&mut self, buffer: &Buffer, words: usize, value: u32) {
        let quads = words.div_ceil(4).max(1);
        let groups = Groups::in_rows(quads.div_ceil(64));
        self.dispatch(Shader::Fill, &[quads, value as usize], &[buffer], groups);
    }

    /// Whether nothing has been recorded, not even an upload.
    pub fn is_empty(&self) -> bool {
        self.dispatches.is_empty()
    }

    /// Runs `shader` with `params` at binding 0, the state at 1, and `buffers` from 2 on.
    pub fn dispatch(
        &mut self,
        shader: Shader,
        params: &[usize],
        buffers: &[&Buffer],
        groups: Groups,
    ) {
        let buffers = buffers.iter().map(|&buffer| buffer.clone()).collect();
        self.dispatches.push(Dispatch { shader, buffers, groups, stage: self.stage });
        self.params.extend(params.iter().map(|&param| param as u32));
        self.params.resize(PARAMS * self.dispatches.len(), 0);
    }

    /// Submits, and starts to `read`.
    pub fn submit(mut self, read: Read<'_>) -> Result<Pending<'a>> {
        let (gpu, context) = (self.gpu, &*self.gpu.context);
        let (output, pairs) = match read {
            Read::Nothing => (None, None),
            Read::Bytes(buffer, bytes) => {
                (Some(Output { buffer: buffer.clone(), bytes, count: None }), None)
            }
            // A copy has its size before the pairs are counted, so it goes by those of late.
            Read::Pairs(buffer, count, most) => {
                let likely = context.likely_pairs.load(Ordering::Relaxed).max(FIRST_READ);
                let bytes = likely.min(most) * size_of::<Pair>();
                let output = Output { buffer: buffer.clone(), bytes, count: Some(count) };
                (Some(output), Some((buffer.clone(), count, most)))
            }
        };
        if let Some(Output { buffer, bytes, count }) = &output {
            self.checksum(Sum::Output, buffer, bytes / 4, *count);
        }
        let words = self.params.len() + PARAMS;
        let params = gpu.scratch(4 * words)?;
        self.checksum(Sum::Uploads, &params, words, None);
        let ticket = context.tickets.fetch_add(1, Ordering::Relaxed);
        let mut values = std::mem::take(&mut self.params);
        values[words - 1] = ticket;
        self.send(&params, bytemuck::cast_slice(&values))?;

        let Self { dispatches, uploaded, timed, .. } = self;
        let commands = Commands { dispatches, params, uploaded, output, timed };
        #[cfg(test)]
        if let Some(paper) = &context.paper {
            let way = Way::Paper(paper.run(&commands, &values));
            return Ok(Pending { gpu, way, pairs, ticket });
        }
        Ok(Pending {
            gpu,
            way: Way::Device(Trip::start(gpu, &commands)?),
            pairs,
            #[cfg(test)]
            ticket,
        })
    }
}

enum Way<'a> {
    Device(Trip<'a>),
    #[cfg(test)]
    Paper(super::paper::Answer),
}

/// A submission whose result is still to come.
pub(super) struct Pending<'a> {
    gpu: &'a Gpu,
    way: Way<'a>,
    /// Those of [`Read::Pairs`].
    pairs: Option<(Buffer, Count, usize)>,
    #[cfg(test)]
    ticket: u32,
}

impl Pending<'_> {
    /// Waits for the result. `indirect` says how many workgroups the device sized by itself.
    pub fn wait<T: Pod + Send>(
        self,
        indirect: impl FnOnce(&State) -> usize,
    ) -> Result<Finished<T>> {
        let context = &*self.gpu.context;
        #[cfg(test)]
        context.faults.waits(context.tickets.load(Ordering::Relaxed) == self.ticket + 1);
        let mut finished = match self.way {
            Way::Device(trip) => trip.wait(indirect)?,
            #[cfg(test)]
            Way::Paper(answer) => answer.finished(),
        };
        let Some((buffer, count, most)) = self.pairs else { return Ok(finished) };
        let count = finished.state.count(count);
        if count > most {
            return Ok(finished);
        }
        // Room for twice as many makes a second read rare, and powers of two share their buffers.
        let likely = |before: usize| Some((2 * count).next_power_of_two().max(before / 2));
        _ = context.likely_pairs.fetch_update(Ordering::Relaxed, Ordering::Relaxed, likely);
        let bytes = count * size_of::<Pair>();
        if bytes > size_of_val(&finished.output[..]) {
            let again = Submission::new(self.gpu, false).submit(Read::Bytes(&buffer, bytes))?;
            finished.output = again.wait((|_| 0) as fn(&State) -> usize)?.output;
        }
        Ok(finished)
    }
}

/// Keeps the device busy with `submissions`, and hands `take` the output of each in turn.
pub(super) fn pipelined<'a, K, T: Pod + Send>(
    submissions: impl Iterator<Item = Result<(K, Pending<'a>)>>,
    mut take: impl FnMut(K, Vec<T>) -> Result<()>,
) -> Result<()> {
    let (mut submissions, mut running) = (submissions.fuse(), VecDeque::new());
    loop {
        for next in submissions.by_ref().take(IN_FLIGHT - running.len()) {
            running.push_back(next?);
        }
        let Some((key, pending)) = running.pop_front() else { return Ok(()) };
        take(key, pending.wait(|_| 0)?.output)?;
    }
}
