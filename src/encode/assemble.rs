//! Building a segment in memory.

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::Encoder;
use crate::array::{self, Array};
use crate::model::Model;
use crate::model::segment::Segment;
use crate::model::sketch::BLOCK;
use crate::{Metric, Result};

/// The span of a row without a name, in a segment where others have one.
pub(crate) const UNNAMED: [u64; 2] = [1, 0];

#[derive(Clone, Copy)]
pub(crate) struct Row<'a> {
    pub values: &'a [f32],
    pub id: u64,
    pub name: Option<&'a str>,
}

impl<'a> Row<'a> {
    pub fn of(segment: &'a Segment, slot: usize) -> Self {
        Self { values: segment.row(slot), id: segment.ids[slot], name: segment.name(slot) }
    }
}

/// Turns the sizes of buckets into their first slots, followed by the total.
pub(crate) fn starts(sizes: &[u32]) -> Vec<u32> {
    let ends = sizes.iter().scan(0, |end, size| {
        *end += size;
        Some(*end)
    });
    std::iter::once(0).chain(ends).collect()
}

/// The bucket starts for `codes` of `bits` bits, and their positions in bucket order.
pub(crate) fn sort_by_code(codes: &[u32], bits: usize) -> Result<(Vec<u32>, Vec<u32>)> {
    let mut sizes = vec![0; 1 << bits];
    codes.iter().for_each(|&code| sizes[code as usize] += 1);
    let starts = starts(&sizes);
    let (mut next, mut order) = (starts.clone(), array::zeroed(codes.len())?);
    for (position, &code) in (0..).zip(codes) {
        order[next[code as usize] as usize] = position;
        next[code as usize] += 1;
    }
    Ok((starts, order))
}

/// The `Segment::factors` of `rows`.
pub(crate) fn factors(model: &Model, rows: &[f32]) -> Vec<f32> {
    match model.frame.metric {
        Metric::L2 => Vec::new(),
        Metric::Cosine => rows.par_chunks(model.dim()).map(|row| model.frame.factor(row)).collect(),
    }
}

impl Encoder<'_> {
    /// A segment of `count` rows, at least one.
    pub fn segment<'v>(
        self,
        count: usize,
        row: impl Fn(usize) -> Row<'v> + Sync,
    ) -> Result<Segment> {
        let dim = self.model.dim();
        let bits = Segment::bits_for(count, dim);
        let (starts, order) = sort_by_code(&self.codes(count, |at| row(at).values, bits)?, bits)?;
        let stored = |slot: usize| row(order[slot] as usize);

        let rows = Array::filled(count * dim, |rows: &mut [f32]| {
            (rows.par_chunks_mut(dim).with_min_len(256).enumerate())
                .for_each(|(slot, out)| out.copy_from_slice(stored(slot).values));
            Ok(())
        })?;
        let done = AtomicUsize::new(0);
        let advance = |more| {
            self.backend.monitor.report(done.fetch_add(more, Ordering::Relaxed) + more, count)
        };
        let slabs = Array::filled(self.model.levels() * count.div_ceil(BLOCK), |slabs| {
            self.slabs(count, |slot| &rows[slot * dim..][..dim], slabs, advance)
        })?;

        let ids: Vec<u64> = (0..count).map(|slot| stored(slot).id).collect();
        let mut by_id = array::zeroed::<u32>(count)?;
        (0..).zip(&order).for_each(|(slot, &position)| by_id[position as usize] = slot);
        by_id.par_sort_unstable_by_key(|&slot| ids[slot as usize]);

        let (mut spans, mut text) = (Vec::new(), Vec::new());
        if (0..count).any(|at| row(at).name.is_some()) {
            spans.extend((0..count).map(|slot| {
                stored(slot).name.map_or(UNNAMED, |name| {
                    text.extend_from_slice(name.as_bytes());
                    [text.len() - name.len(), text.len()].map(|at| at as u64)
                })
            }));
        }
        Ok(Segment {
            dim,
            starts: starts.into(),
            factors: factors(self.model, &rows).into(),
            rows,
            ids: ids.into(),
            by_id: by_id.into(),
            slabs,
            spans: spans.into(),
            text: text.into(),
            resident: Default::default(),
        })
    }
}
