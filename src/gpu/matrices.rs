//! Whether a device has matrix units, and whether they give the exact products.
//!
//! wgpu's cooperative matrices are experimental, and no API says how such a product is rounded.

use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use bytemuck::Zeroable;
use rand::RngExt;
use wgpu::{CooperativeScalarType, Features};

use super::shaders::{Arithmetic, Shader, TILE};
use super::{Choice, Gpu, centres, leaves};
use crate::cpu::Cpu;
use crate::model::cells::{CELL_GROUP, Centres};
use crate::model::leaf::Leaf;
use crate::model::queries::Check;
use crate::model::sketch::{BLOCK, BYTE_LIMIT, LEVEL, MAX_WEIGHT, Sketch};
use crate::model::table::Table;
use crate::monitor::lock;
use crate::stages::{Meeting, Pair, Scoring};
use crate::{Error, Monitor, Result};

const FEATURES: Features =
    Features::EXPERIMENTAL_COOPERATIVE_MATRIX.union(Features::SHADER_F16).union(Features::SUBGROUP);
/// The threads of a workgroup in `tile.wgsl`, which must be whole subgroups.
const THREADS: u32 = 64;
/// The sketches of the check, which fill several tiles each way, and the weights of their levels.
const CHECKED: usize = 3 * TILE;
const WEIGHTS: [i32; 2] = [MAX_WEIGHT, 1];

/// Set once the check has cost a device, so that the next is opened without matrices.
static HAVE_FAILED: AtomicBool = AtomicBool::new(false);

/// The largest side of the matrices of f16 into f32 that `adapter` has, unless they are turned off.
pub(super) fn side(adapter: &wgpu::Adapter) -> Result<Option<u32>> {
    let is_wanted = match std::env::var("QSRANK_GPU_MATRICES").unwrap_or_default().as_str() {
        "" | "1" => !HAVE_FAILED.load(Ordering::Relaxed),
        "0" => false,
        other => {
            return Err(Error::invalid(format!(
                "QSRANK_GPU_MATRICES must be 0 or 1, not {other:?}"
            )));
        }
    };
    let suits =
        adapter.features().contains(FEATURES) && adapter.get_info().subgroup_max_size <= THREADS;
    let has = |side: &u32| {
        adapter.cooperative_matrix_properties().iter().any(|shape| {
            [shape.m_size, shape.n_size, shape.k_size] == [*side; 3]
                && shape.ab_type == CooperativeScalarType::F16
                && shape.cr_type == CooperativeScalarType::F32
        })
    };
    Ok([16, 8].into_iter().filter(|_| is_wanted && suits).find(has))
}

/// The same `descriptor` with matrices.
pub(super) fn enabled(descriptor: wgpu::DeviceDescriptor<'_>) -> wgpu::DeviceDescriptor<'_> {
    wgpu::DeviceDescriptor {
        required_features: descriptor.required_features | FEATURES,
        // SAFETY: the device is not handed out, and only `matrices.wgsl` uses the feature. It keeps
        // wgpu's rules: a shape that the adapter lists, whole subgroups, and loads and stores within
        // its own workgroup arrays, at places that no data decide.
        experimental_features: unsafe { wgpu::ExperimentalFeatures::enabled() },
        ..descriptor
    }
}

/// Sketches whose sums are as large as can be, or cancel down to a few units, or are random.
fn extremes() -> Vec<Vec<Sketch>> {
    let (mut random, most) = (crate::model::random(0), BYTE_LIMIT as i8);
    let mut level = |row: usize| {
        let bytes: [i8; LEVEL] = std::array::from_fn(|at| match row % 6 {
            0 => most,
            1 => -most,
            2 if at == row % LEVEL => 1,
            2 => most - 1,
            3 if at < LEVEL / 2 => most - 1,
            3 => 1 - most,
            4 => [-most, -1, 1, most - 1][random.random_range(0..4)],
            _ => random.random_range(-most..=most),
        });
        let mut sketch = Sketch::zeroed();
        (sketch.words, sketch.threshold) = (bytemuck::cast(bytes), i32::MIN);
        sketch
    };
    (0..CHECKED).map(|row| Vec::from_iter(WEIGHTS.map(|_| level(row)))).collect()
}

impl Gpu {
    /// Whether it has matrices that may be used. They are checked when this is first asked.
    pub(super) fn has_sound_matrices(&self) -> Result<bool> {
        let context = &*self.context;
        if let Some(known) = context.has_sound_matrices.get() {
            return Ok(*known);
        }
        if context.side.is_none() {
            return Ok(false);
        }
        let flaw = match Shader::ON_MATRICES.iter().find_map(|&shader| context.refusal(shader)) {
            None => (self.flaw(Arithmetic::Matrix { streams: false })).inspect_err(|_| {
                _ = HAVE_FAILED.fetch_or(context.has_failed(), Ordering::Relaxed)
            })?,
            refusal => refusal,
        };
        if let Some(flaw) = &flaw {
            log::warn!("the matrix units of {} stay unused: {flaw}", self.info());
        }
        Ok(*context.has_sound_matrices.get_or_init(|| flaw.is_none()))
    }

    /// How the shaders of `arithmetic` differ from the host on the [`extremes`], if they do.
    fn flaw(&self, arithmetic: Arithmetic) -> Result<Option<String>> {
        let (gpu, mut rows, depth) = (self.for_trial(arithmetic), extremes(), WEIGHTS.len());
        let centres = Centres::of(&rows, depth, depth, &WEIGHTS)?;
        let score = |query: &[Sketch], row: &[Sketch], number: usize| {
            let levels = query.iter().zip(row).zip(WEIGHTS);
            let slab = &centres.slabs[(depth - 1) * CHECKED / BLOCK + number / BLOCK];
            levels.map(|((a, b), weight)| weight * a.product(b)).sum::<i32>()
                - slab.bias[number % BLOCK]
        };
        let of_query = |query: &Vec<Sketch>| {
            Vec::from_iter(rows.iter().enumerate().map(|(number, row)| score(query, row, number)))
        };
        let scores = Vec::from_iter(rows.iter().map(of_query));

        let by_level = (0..depth).flat_map(|level| rows.iter().map(move |row| row[level]));
        let scoring = Scoring {
            weights: &WEIGHTS,
            centres: &centres,
            groups: &Vec::from_iter((0..CHECKED).step_by(CELL_GROUP)),
            sketches: &Vec::from_iter(by_level),
            count: CHECKED,
            stored: None,
        };
        let found = centres::tops(&gpu, scoring, CHECKED)?;
        let (found, all) = (Vec::from_iter(found.iter().map(|top| top.score)), scores.concat());
        if found != all {
            let at = found.iter().zip(&all).take_while(|(a, b)| a == b).count();
            return Ok(Some(format!("product {at} of a check is wrong")));
        }

        // Each query's threshold is the score of one row, or just below it.
        let mut wanted = Vec::new();
        for (query, (own, scores)) in rows.iter_mut().zip(&scores).enumerate() {
            let threshold = scores[query / 2] - (query % 2) as i32;
            own[depth - 1].threshold = threshold;
            let passing = (0..CHECKED).filter(|&row| scores[row] > threshold);
            wanted.extend(passing.map(|row| (query as u32, row as u32)));
        }
        let (table, found) = (Table::new(depth, rows.concat().into()), Mutex::default());
        let meeting = Meeting {
            table: &table,
            weights: &WEIGHTS,
            leaves: &[Leaf { rows: table.rows(), guests: table.rows(), peers: Vec::new() }],
            isa: Cpu::new(None)?.isa,
            monitor: &Monitor::new(),
            sink: &|pairs: &[Pair]| {
                Vec::extend(&mut lock(&found), pairs.iter().map(|pair| (pair.query, pair.slot)));
                Ok(())
            },
        };
        leaves::meet(&gpu, meeting, &[Check { depth, share: 1.0 }])?;
        let mut found = lock(&found);
        found.sort_unstable();
        let counts = (found.len(), wanted.len());
        Ok((*found != wanted).then(|| format!("a check gave {} pairs for {}", counts.0, counts.1)))
    }

    /// The same device with the arithmetic that `QSRANK_GPU_SCAN` names, if any.
    pub(super) fn forced(self, name: &str) -> Result<Self> {
        let matrix = self.context.side.map(|_| Arithmetic::Matrix { streams: false });
        let mut all = [Arithmetic::Int8, Arithmetic::F32].into_iter().chain(matrix);
        let choice = match all.find(|arithmetic| arithmetic.name() == name) {
            None if name.is_empty() => Choice::Measured,
            Some(Arithmetic::Matrix { .. }) if !self.has_sound_matrices()? => {
                return Err(Error::Gpu(format!("{} has no exact matrices", self.info())));
            }
            Some(arithmetic) => Choice::Forced(arithmetic),
            None => {
                let names = if matrix.is_some() { "int8, f32 or matrix" } else { "int8 or f32" };
                return Err(Error::invalid(format!(
                    "QSRANK_GPU_SCAN must be {names}, not {name:?}, on {}",
                    self.info()
                )));
            }
        };
        Ok(Self { choice, ..self })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_arithmetic_of_the_device_is_exact_on_extreme_values() {
        let gpu = Gpu::shared().unwrap();
        assert_eq!(
            [Arithmetic::Int8, Arithmetic::F32].map(|at| gpu.flaw(at).unwrap()),
            [None, None]
        );
        assert_eq!(gpu.has_sound_matrices().unwrap(), gpu.context.side.is_some());
    }

    #[test]
    fn the_extremes_show_sums_that_are_rounded_to_f16() {
        let rows = extremes();
        let is_lost = |row: &Vec<Sketch>| {
            let product = row[0].product(&rows[2][0]) as f32;
            half::f16::from_f32(product).to_f32() != product
        };
        assert!(rows.iter().filter(|row| is_lost(row)).count() > CHECKED / 2);
    }
}
