//! Turning a set of texts into vectors, with the caller's encoder.

use std::sync::{Arc, Mutex};

use bytemuck::{cast_slice, cast_slice_mut};
use twox_hash::XxHash3_64;

use super::read::{Collector, Reading};
use super::records::Records;
use super::set::Set;
use super::store::Shape;
use crate::array::{fitting, stretches};
use crate::monitor::lock;
use crate::{Error, Metric, Result, Storage, Vectors};

/// The most texts of a call, and their most bytes. An encoder's last bits may depend on its
/// batch, so that must not depend on the budget. With 4,096 dimensions it fills the least one.
const TEXTS: usize = 1 << 10;
const BYTES: usize = 1 << 20;
/// The values that are copied at a time. Reasoned.
const VALUES: usize = 1 << 18;

type Encode<'a> = dyn Fn(&[&str]) -> Result<Vectors<'static>> + Send + Sync + 'a;

#[derive(Clone)]
pub(crate) struct Encoder<'a> {
    pub encode: Arc<Encode<'a>>,
    pub embeddings: Embeddings,
}

/// The vectors that an encoder has given, and a hash of their texts. A report reads the rows again,
/// and need not pay for them twice. Clones share them.
#[derive(Clone, Default)]
pub struct Embeddings(Arc<Mutex<Option<(u64, Records)>>>);

/// The distinct texts of a set. Each is embedded once, so that its copies are at distance 0.
struct Distinct {
    /// The first position of each, rising.
    firsts: Vec<u32>,
    /// For each position, the first one with its text; `u32::MAX` for a row that is passed over.
    originals: Vec<u32>,
    hash: u64,
}

impl Distinct {
    fn of(texts: &Records, present: &[u32]) -> Result<Self> {
        let (mut keyed, mut hash) = (Vec::with_capacity(present.len()), 0);
        texts.each(present, |at, text| {
            let key = [0, 1].map(|seed| XxHash3_64::oneshot_with_seed(seed, text));
            hash = XxHash3_64::oneshot_with_seed(hash, cast_slice(&key));
            keyed.push((key, present[at]));
        })?;
        keyed.sort_unstable();
        let mut originals = vec![u32::MAX; texts.len()];
        for same in keyed.chunk_by(|a, b| a.0 == b.0) {
            same.iter().for_each(|&(_, row)| originals[row as usize] = same[0].1);
        }
        let firsts =
            present.iter().copied().filter(|&row| originals[row as usize] == row).collect();
        Ok(Self { firsts, originals, hash })
    }
}

impl Encoder<'_> {
    /// The vectors of the `texts`, whose rows have their turns by position.
    pub(super) fn embed(&self, texts: &Set<'_>, reading: Reading<'_>) -> Result<Set<'static>> {
        let records = texts.records().ok_or_else(|| {
            Error::invalid(format!("an `encoder` takes texts, which {} are not", texts.name()))
        })?;
        let (distinct, mut known) =
            (Distinct::of(records, &texts.order)?, lock(&self.embeddings.0));
        let vectors = match known.take().filter(|(hash, _)| *hash == distinct.hash) {
            Some((_, vectors)) => vectors,
            None => self.encode_all(texts, records, &distinct.firsts, reading)?,
        };
        let vectors = &known.insert((distinct.hash, vectors)).1;
        // Without a text nothing shows the dimensions, and any will do.
        let dim = (vectors.width / size_of::<f32>()).max(1);
        let (mut collector, mut zeros) = (Collector::new(reading), Vec::new());
        collector.expected = Some(texts.len);
        for some in stretches(0..texts.len, VALUES.div_ceil(dim)) {
            let number = |at: usize| {
                let number = distinct.firsts.binary_search(&distinct.originals[some.start + at]);
                Some((number.ok()? as u32, at))
            };
            let mut wanted = Vec::from_iter((0..some.len()).filter_map(number));
            wanted.sort_unstable();
            let (numbers, places): (Vec<_>, Vec<_>) = wanted.into_iter().unzip();
            let mut values = vec![0.0f32; some.len() * dim];
            vectors.each(&numbers, |at, bytes| {
                cast_slice_mut(&mut values[places[at] * dim..][..dim]).copy_from_slice(bytes)
            })?;
            for (row, vector) in some.zip(values.chunks(dim)) {
                if distinct.originals[row] == u32::MAX {
                    collector.missing.push(row as u32);
                } else if reading.metric.needs_direction() && vector.iter().all(|&at| at == 0.0) {
                    collector.missing.push(row as u32);
                    zeros.push(row as u32);
                }
            }
            collector.push_vectors(values[..].into(), dim)?;
        }
        if let Some(first) = zeros.first() {
            log::warn!(
                target: crate::rounding::ANSWER,
                "the encoder gave only zeros for {} texts, such as that of row {first}. Those have \
                 no cosine distance, and are kept",
                zeros.len()
            );
        }
        collector.finish(texts.name.clone(), Shape::Vectors(Storage::U8, dim))
    }

    /// The vectors of the texts at some rising `positions`, as f32.
    fn encode_all(
        &self,
        set: &Set<'_>,
        texts: &Records,
        positions: &[u32],
        reading: Reading<'_>,
    ) -> Result<Records> {
        let (monitor, mut left) = (&reading.settings.monitor, positions);
        let (mut all, metric) = (Records::new(0, 0), reading.metric);
        let metric = if metric.needs_direction() { Metric::L2 } else { metric };
        monitor.phase("embedding");
        while !left.is_empty() {
            monitor.check()?;
            let count = fitting(left.iter().take(TEXTS).map(|&row| set.size(row)), BYTES);
            let some = left.split_off(..count).unwrap_or_default();
            let batch = texts.texts(some)?;
            let vectors = (self.encode)(&Vec::from_iter(batch.iter().map(String::as_str)))?;
            let (dim, width) = (vectors.dimensions(), size_of::<f32>() * vectors.dimensions());
            let refused = |cause| Err(Error::invalid(format!("the encoder gave {cause}")));
            if vectors.len() != count {
                return refused(format!("{} vectors for {count} texts", vectors.len()));
            } else if all.width == 0 {
                // What would fail after the last text fails after the first ones.
                crate::vectors::check_dimensions(dim)?;
                if let Some(expected) = reading.dimensions.filter(|&expected| expected != dim) {
                    return refused(format!("{dim} dimensions, but the index has {expected}"));
                }
                reading.budget.for_dimensions(dim).check(reading.before + set.len, 0)?;
                all = Records::new(width, reading.budget.aside());
                if width * positions.len() > reading.budget.aside() {
                    crate::memory::check_room(width * positions.len())?;
                }
            } else if all.width != width {
                let before = all.width / size_of::<f32>();
                return refused(format!(
                    "{dim} dimensions at row {}, and {before} before",
                    some[0]
                ));
            }
            for (vector, &row) in vectors.values().chunks(dim).zip(some) {
                let checked = Vectors::new(vector, dim)?.check("row", row as usize, dim, metric);
                checked
                    .map_err(|cause| Error::invalid(format!("the encoder's vector for {cause}")))?;
            }
            all.push(cast_slice(vectors.values()))?;
            monitor.report(positions.len() - left.len(), positions.len());
        }
        Ok(all)
    }
}
