//! Hamming distances on the device. Each submission takes as many rows as the hits of the last
//! leave room for, and the limits as they are by then.

use std::ops::Range;
use std::sync::atomic::Ordering;

use super::buffers::Buffer;
use super::commands::{Groups, MAX_GROUPS};
use super::live::Live;
use super::shaders::{CODE_ROWS, Count, Shader};
use super::store::{Content, Source, Store};
use super::submission::{Read, Submission};
use super::{Gpu, refine};
use crate::Result;
use crate::array::stretches;
use crate::cpu::hamming::words_of;
use crate::stages::{Comparison, Pair};

/// The queries that a thread meets at a time. Reasoned.
const TILE: usize = 8;
/// Counting the bits of one word takes about as long as this many of the scan's multiply-adds.
/// Reasoned.
const SLOWER: usize = 16;

/// For each `across` codes of `width` bytes and each word, that word of every code.
fn turned(codes: &[u8], width: usize, across: usize) -> Vec<u32> {
    let words = width.div_ceil(4);
    let mut out = vec![0; (codes.len() / width).next_multiple_of(across) * words];
    for (at, code) in codes.chunks_exact(width).enumerate() {
        let own = out[at / across * across * words + at % across..].iter_mut().step_by(across);
        own.zip(words_of(code)).for_each(|(out, word)| *out = word);
    }
    out
}

/// Some rows on the device.
struct Portion {
    slots: Range<usize>,
    codes: Buffer,
    live: Live,
}

pub(super) fn compare(gpu: &Gpu, job: Comparison<'_>) -> Result<()> {
    let segment = &*job.part.segment;
    let (store, width) = (Store::of(gpu, &segment.resident), segment.rows.dim);
    let item_bytes = 4 * width.div_ceil(4) * CODE_ROWS;
    let rows_each = CODE_ROWS * gpu.fit("64 rows", item_bytes)?.min(MAX_GROUPS);
    // The pairs of one group of rows always fit.
    let capacity = gpu.fit("hits", size_of::<Pair>())?.min(gpu.shares().scale << 18);
    let queries_each =
        (capacity / CODE_ROWS / TILE).min(gpu.fit("8 queries", item_bytes / TILE)?) * TILE;
    let mut watch = job.monitor.stopwatch();
    for slots in stretches(0..segment.len(), rows_each).filter(|slots| job.part.has_live(slots)) {
        let fill = |groups: Range<usize>| {
            let some = slots.start + groups.start * CODE_ROWS
                ..slots.end.min(slots.start + groups.end * CODE_ROWS);
            job.monitor.check().map(|()| turned(segment.rows.some(some).bytes, width, CODE_ROWS))
        };
        let (key, items) = ((Content::Points, slots.clone()), slots.len().div_ceil(CODE_ROWS));
        let mut next = Submission::new(gpu, false);
        let source = Source { key, items, item_bytes, fill: &fill };
        let codes = store.buffer(gpu, &mut next, &source)?;
        let live = Live::new(gpu, &mut next, job.part, &slots, store.live(&slots))?;
        let portion = Portion { slots: slots.clone(), codes, live };
        for queries in stretches(0..job.limits.len(), queries_each) {
            meet(gpu, job, &mut next, (&portion, queries), capacity)?;
        }
        if next.is_empty() && store.get(&source.key).is_some() {
            store.put_live(slots.clone(), portion.live);
        }
    }
    job.monitor.record(|stats| {
        stats.score.survivors += (job.part.len() * job.limits.len()) as u64;
        stats.scan.time += watch.lap();
    });
    Ok(())
}

/// Compares some queries with a portion, whose uploads may still wait in `next`.
fn meet<'a>(
    gpu: &'a Gpu,
    job: Comparison<'_>,
    next: &mut Submission<'a>,
    (portion, queries): (&Portion, Range<usize>),
    capacity: usize,
) -> Result<()> {
    let width = job.part.segment.rows.dim;
    let (words, tiles, groups) =
        (width.div_ceil(4), queries.len().div_ceil(TILE), portion.slots.len().div_ceil(CODE_ROWS));
    let codes = next.upload(&turned(
        &job.queries[queries.start * width..queries.end * width],
        width,
        TILE,
    ))?;
    let (tiles_each, hits) =
        ((512 / words).clamp(1, 32), gpu.scratch(capacity * size_of::<Pair>())?);
    let limits = || job.limits[queries.clone()].iter().map(|limit| limit.load(Ordering::Relaxed));
    let is_open = limits().any(|limit| limit as usize >= 8 * width);
    let (mut done, mut size) = (0, if is_open { 1 } else { groups });
    while done < groups {
        job.monitor.check()?;
        let in_time = gpu.context.slice.work().div_ceil(SLOWER * words * tiles * TILE * CODE_ROWS);
        let count =
            size.min(in_time).min(groups - done).min((1 << 31) / (tiles * TILE * CODE_ROWS));
        let mut beyond = Vec::from_iter(limits().map(|limit| limit.saturating_add(1)));
        beyond.resize(tiles * TILE, 0);
        let mut submission = std::mem::replace(next, Submission::new(gpu, false));
        let beyond = submission.upload(&beyond)?;
        submission.dispatch(
            Shader::Hamming,
            &[words, done, tiles, tiles_each, capacity],
            &[&portion.codes, &codes, &beyond, &portion.live.buffer, &hits],
            Groups::Direct(count, tiles.div_ceil(tiles_each)),
        );
        let most = capacity.min(count * CODE_ROWS * queries.len());
        let pending = submission.submit(Read::Pairs(&hits, Count::Hits, most))?;
        let mut finished = pending.wait::<Pair>(|_| 0)?;
        let work = SLOWER * words * tiles * TILE * CODE_ROWS * count;
        gpu.context.slice.lower(work as u64, finished.busy);
        let found = finished.state.count(Count::Hits);
        if found <= capacity {
            refine::renumber(&mut finished.output, queries.start, portion.slots.start);
            refine::deliver(job.sink, job.monitor, &mut finished.output)?;
            done += count;
        }
        size = (count * capacity / (2 * found).max(1)).clamp(1, 8 * count);
    }
    Ok(())
}
