//! Building a tree.
//!
//! ```text
//! split(rows):
//!     if there are more than 16:
//!         divide them near the median of their widest axis, and split both halves
//! every 16 rows are a leaf, and every 16 leaves or nodes a node, with the box of each
//! ```
//!
//! - A division falls between whole children, so that only the last node of a layer has spare
//!   lanes, and children are found by arithmetic and not by pointers.
//! - The widest axis is judged from a sample, since it only steers speed.

use std::sync::{Arc, Mutex};

use rayon::prelude::*;

use crate::metric::{IN_TURN, Space, sort_key};
use crate::model::segment::Segment;
use crate::simd::{LANES, Lanes};
use crate::{Monitor, Result, array};

/// The rows from which the widest axis is judged. Reasoned.
const SAMPLE: usize = 16;
/// Fewer rows are split on one thread. Reasoned.
const ROWS_A_THREAD: usize = 1 << 14;

/// A row's place in the order of the leaves is its *position*. The children of node `n` are the
/// nodes, or the leaves, `16 n` to `16 n + 15` of the layer below.
pub(crate) struct Tree {
    pub(super) dim: usize,
    /// For each leaf and axis, the user's own values.
    pub(super) values: Vec<Lanes<f32>>,
    /// For each leaf, the rows' [`Space::normaliser`]s; empty if all are 1.
    pub(super) normalisers: Vec<Lanes<f64>>,
    /// By position.
    pub(super) slots: Vec<u32>,
    pub(super) ids: Vec<u64>,
    /// By slot.
    pub(super) positions: Vec<u32>,
    /// From the parents of the leaves up to the root.
    pub(super) layers: Vec<Layer>,
    pub(super) mirror: Mutex<Option<Mirror>>,
}

/// The live rows of each leaf, then layer by layer the children of each node that have any.
pub(super) type Live = Vec<Vec<u16>>;

/// The live rows of a part by slot, and the same by position.
pub(super) struct Mirror {
    pub by_slot: Arc<Vec<u16>>,
    pub live: Arc<Live>,
}

pub(super) struct Layer {
    /// For each node and axis, the least and the greatest coordinate of each child.
    pub boxes: Vec<[Lanes<f64>; 2]>,
    /// For each node, the lowest id of each child.
    pub lowest: Vec<Lanes<u64>>,
}

impl Layer {
    /// The layer above this number of `children`, given the range of each on each axis and its
    /// lowest id.
    fn new(
        (children, dim): (usize, usize),
        range: impl Fn(usize, usize) -> [f64; 2] + Sync,
        lowest: impl Fn(usize) -> u64 + Sync,
    ) -> Result<Self> {
        let nodes = children.div_ceil(LANES);
        let mut layer = Self { boxes: array::zeroed(nodes * dim)?, lowest: array::zeroed(nodes)? };
        let both = layer.boxes.par_chunks_mut(dim).zip(&mut layer.lowest).with_min_len(64);
        both.enumerate().for_each(|(node, (boxes, ids))| {
            for lane in 0..LANES {
                // Spare lanes repeat the last child, which leaves the box around all as it is.
                let child = (node * LANES + lane).min(children - 1);
                ids[lane] = lowest(child);
                for (axis, [least, most]) in boxes.iter_mut().enumerate() {
                    [least[lane], most[lane]] = range(child, axis);
                }
            }
        });
        Ok(layer)
    }
}

fn extreme(values: &Lanes<f64>, is_better: impl Fn(f64, f64) -> bool) -> f64 {
    values.iter().fold(values[0], |best, &value| if is_better(value, best) { value } else { best })
}

fn span(least: &Lanes<f64>, most: &Lanes<f64>) -> [f64; 2] {
    [extreme(least, |a, b| a < b), extreme(most, |a, b| a > b)]
}

/// Sorts `order` into leaves. Its low halves are rows of `points`; its high halves are scratch.
/// Equal coordinates are split by row, so that copies lie in order of id.
fn split(order: &mut [u64], points: &[f32], dim: usize) {
    if order.len() <= LANES {
        return;
    }
    let point = |entry: u64| &points[entry as u32 as usize * dim..][..dim];
    let (mut sums, mut squares, origin) = ([0.0; IN_TURN], [0.0; IN_TURN], point(order[0]));
    let sample = order.iter().step_by(order.len() / SAMPLE);
    for &entry in sample.clone().filter(|_| dim > 1) {
        for (axis, (&x, &from)) in point(entry).iter().zip(origin).enumerate() {
            let gap = f64::from(x) - f64::from(from);
            (sums[axis], squares[axis]) = (sums[axis] + gap, squares[axis] + gap * gap);
        }
    }
    let spread = |axis: &usize| squares[*axis] * sample.len() as f64 - sums[*axis] * sums[*axis];
    let axis = (0..dim).max_by(|a, b| spread(a).total_cmp(&spread(b))).unwrap_or(0);
    for entry in order.iter_mut() {
        let key = sort_key(point(*entry)[axis]);
        *entry = u64::from(key) << 32 | u64::from(*entry as u32);
    }
    // The halves are whole children of the lowest node that holds all these rows.
    let child = LANES.pow((order.len() - 1).ilog(LANES));
    let middle = order.len().div_ceil(child) / 2 * child;
    order.select_nth_unstable(middle);
    let is_large = order.len() >= ROWS_A_THREAD;
    let (low, high) = order.split_at_mut(middle);
    if is_large {
        rayon::join(|| split(low, points, dim), || split(high, points, dim));
    } else {
        [low, high].into_iter().for_each(|half| split(half, points, dim));
    }
}

impl Tree {
    pub fn new(segment: &Segment, space: Space, monitor: &Monitor) -> Result<Self> {
        let (len, dim, rows, by_id) = (
            segment.len(),
            segment.rows.dim,
            &*segment.rows.some(0..segment.len()).to_f32(),
            &*segment.by_id,
        );
        let slot_of = |rank: usize| (by_id[rank] as usize).min(len - 1);
        let row = |slot: usize| &rows[slot * dim..][..dim];
        let mut points = array::zeroed::<f32>(len * dim)?;
        points.par_chunks_mut(dim).with_min_len(ROWS_A_THREAD).enumerate().for_each(
            |(rank, point)| {
                let (row, by) = (row(slot_of(rank)), space.normaliser(row(slot_of(rank))));
                point.iter_mut().zip(row).for_each(|(out, &x)| *out = (f64::from(x) * by) as f32);
            },
        );
        let mut order = array::zeroed::<u64>(len)?;
        order.iter_mut().zip(0..).for_each(|(entry, rank)| *entry = rank);
        split(&mut order, &points, dim);
        drop(points);
        monitor.check()?;

        let (leaves, all_ids) = (len.div_ceil(LANES), &*segment.ids);
        let (mut slots, mut ids) =
            (array::zeroed::<u32>(leaves * LANES)?, array::zeroed(leaves * LANES)?);
        let mut values = array::zeroed::<Lanes<f32>>(leaves * dim)?;
        let parts =
            (values.par_chunks_mut(dim), slots.par_chunks_mut(LANES), ids.par_chunks_mut(LANES));
        parts.into_par_iter().with_min_len(64).enumerate().for_each(
            |(leaf, (values, slots, ids))| {
                for lane in 0..LANES {
                    let slot = slot_of(order[(leaf * LANES + lane).min(len - 1)] as u32 as usize);
                    (slots[lane], ids[lane]) = (slot as u32, all_ids[slot]);
                    values.iter_mut().zip(row(slot)).for_each(|(axis, &x)| axis[lane] = x);
                }
            },
        );
        let mut positions = array::zeroed(len)?;
        slots[..len]
            .iter()
            .zip(0..)
            .for_each(|(&slot, position)| positions[slot as usize] = position);
        let mut normalisers =
            array::zeroed::<Lanes<f64>>(if space.is_normalised() { leaves } else { 0 })?;
        let both = normalisers.as_flattened_mut().par_iter_mut().zip(&slots);
        both.for_each(|(by, &slot)| *by = space.normaliser(row(slot as usize)));

        let range = |leaf: usize, axis: usize| {
            let (values, by) =
                (&values[leaf * dim + axis], normalisers.get(leaf).unwrap_or(&[1.0; LANES]));
            let coordinates = std::array::from_fn(|lane| f64::from(values[lane]) * by[lane]);
            span(&coordinates, &coordinates)
        };
        let lowest = |ids: &[u64]| ids.iter().copied().min().unwrap_or(0);
        let mut layers =
            vec![Layer::new((leaves, dim), range, |leaf| lowest(&ids[leaf * LANES..][..LANES]))?];
        while let Some(below) = layers.last().filter(|layer| layer.lowest.len() > 1) {
            let range = |node: usize, axis: usize| {
                let [least, most] = &below.boxes[node * dim + axis];
                span(least, most)
            };
            layers.push(Layer::new((below.lowest.len(), dim), range, |node| {
                lowest(&below.lowest[node])
            })?);
        }
        Ok(Self {
            dim,
            values,
            normalisers,
            slots,
            ids,
            positions,
            layers,
            mirror: Mutex::default(),
        })
    }
}
