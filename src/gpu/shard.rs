//! A segment on the device: split into shards that fit a binding, resident as far as the memory
//! budget goes, and streamed beyond it.

use std::ops::Range;
use std::sync::atomic::Ordering;
use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use super::Gpu;
use super::context::{Context, Owned};
use crate::array::stretches;
use crate::model::frame::Frame;
use crate::model::sketch::{BLOCK, BYTE_LIMIT, Slab};
use crate::monitor::lock;
use crate::stages::Job;
use crate::{Result, array};

/// Shards start at multiples of this, so that their rows' live bits start a 32-bit word.
const ALIGNMENT: usize = 2 * BLOCK;
/// Bytes converted and uploaded at a time, which bounds the host's and the driver's copies.
const UPLOAD: usize = 16 << 20;

/// The points and the sketches of consecutive rows.
pub(super) struct Shard {
    pub points: Owned<wgpu::Buffer>,
    pub slabs: Owned<wgpu::Buffer>,
    _lease: Option<Lease>,
}

/// A share of the memory budget, given back on drop.
struct Lease(Arc<Context>, u64);

impl Lease {
    fn take(gpu: &Gpu, bytes: u64) -> Option<Self> {
        let lease = Self(gpu.context.clone(), bytes);
        let before = gpu.context.resident.fetch_add(bytes, Ordering::Relaxed);
        (before + bytes <= gpu.resident_budget()).then_some(lease)
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.0.resident.fetch_sub(self.1, Ordering::Relaxed);
    }
}

/// The shards of one segment on one device.
pub(super) struct Shards {
    context: Arc<Context>,
    rows_each: usize,
    resident: Vec<OnceLock<Arc<Shard>>>,
}

impl Shards {
    /// Those that the segment already has on this device, or new ones with nothing uploaded.
    pub fn of(gpu: &Gpu, job: Job<'_>) -> Result<Arc<Self>> {
        let rows_each = ALIGNMENT
            * gpu.fit("32 rows", ALIGNMENT * row_bytes(job).into_iter().max().unwrap_or(0))?;
        let mut kept = lock(&job.part.segment.resident);
        let known = kept.clone().and_then(|any| any.downcast::<Self>().ok());
        let shards = known
            .filter(|known| {
                Arc::ptr_eq(&known.context, &gpu.context) && known.rows_each == rows_each
            })
            .unwrap_or_else(|| {
                let resident = vec![OnceLock::new(); job.part.segment.len().div_ceil(rows_each)];
                Arc::new(Self { context: gpu.context.clone(), rows_each, resident })
            });
        *kept = Some(shards.clone());
        Ok(shards)
    }

    /// The slots of each shard.
    pub fn ranges(&self, job: Job<'_>) -> impl Iterator<Item = Range<usize>> + use<> {
        stretches(0..job.part.segment.len(), self.rows_each)
    }

    /// The shard of `slots`, uploaded if it is not resident.
    pub fn get(&self, gpu: &Gpu, job: Job<'_>, slots: &Range<usize>) -> Result<Arc<Shard>> {
        let place = &self.resident[slots.start / self.rows_each];
        if let Some(shard) = place.get() {
            return Ok(shard.clone());
        }
        let mut watch = job.monitor.stopwatch();
        let sizes = row_bytes(job).map(|bytes| bytes * slots.len().next_multiple_of(BLOCK));
        let lease = Lease::take(gpu, (sizes[0] + sizes[1]) as u64);
        let stays = lease.is_some();
        let context = &*gpu.context;
        let (points, slabs) = context.guard(|| {
            Ok((context.storage("rows", sizes[0]), context.storage("slabs", sizes[1])))
        })?;
        upload(context, job, slots, &points, &slabs)?;
        let shard =
            Arc::new(Shard { points: Owned::new(points), slabs: Owned::new(slabs), _lease: lease });
        job.monitor.record(|stats| stats.upload += watch.lap());
        Ok(if stays { place.get_or_init(|| shard).clone() } else { shard })
    }
}

/// The bytes of one row's point and of its sketch.
fn row_bytes(job: Job<'_>) -> [usize; 2] {
    [4 * job.model.dim().next_multiple_of(4), job.model.levels() * size_of::<Slab>() / BLOCK]
}

/// The points of `count` vectors, each padded to a multiple of four values.
pub(super) fn points<'a>(
    frame: &Frame,
    count: usize,
    vector: impl Fn(usize) -> &'a [f32] + Sync,
) -> Result<Vec<f32>> {
    let width = frame.dim().next_multiple_of(4);
    let mut points = array::zeroed(count * width)?;
    (points.par_chunks_mut(width).with_min_len(64).enumerate())
        .for_each(|(at, point)| frame.place(vector(at), point));
    Ok(points)
}

fn upload(
    context: &Context,
    job: Job<'_>,
    slots: &Range<usize>,
    point_buffer: &wgpu::Buffer,
    slab_buffer: &wgpu::Buffer,
) -> Result<()> {
    let write = |buffer, offset: usize, bytes: &[u8]| {
        job.monitor.check()?;
        context.guard(|| {
            context.queue.write_buffer(buffer, offset as u64, bytes);
            context.queue.submit([]);
            Ok(())
        })
    };
    let (segment, [point_bytes, _]) = (&job.part.segment, row_bytes(job));
    for some in stretches(slots.clone(), UPLOAD.div_ceil(point_bytes)) {
        let points = points(&job.model.frame, some.len(), |at| segment.row(some.start + at))?;
        write(
            point_buffer,
            (some.start - slots.start) * point_bytes,
            bytemuck::cast_slice(&points),
        )?;
    }
    let blocks = slots.len().div_ceil(BLOCK);
    for level in 0..job.model.levels() {
        let first = level * segment.blocks() + slots.start / BLOCK;
        let mut slabs = segment.slabs[first..first + blocks].to_vec();
        // `dot4I8Packed` wants both sides signed.
        for slab in &mut slabs {
            let bytes = slab.words.as_flattened_mut().as_flattened_mut();
            bytes.iter_mut().for_each(|byte| *byte = byte.wrapping_sub(BYTE_LIMIT as u8));
        }
        write(slab_buffer, level * size_of_val(&slabs[..]), bytemuck::cast_slice(&slabs))?;
    }
    Ok(())
}
