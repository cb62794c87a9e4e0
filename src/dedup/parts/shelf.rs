//! Where a job fetches its rows and their sketches.

use std::sync::{Arc, OnceLock};

use super::job::Selection;
use crate::array::Array;
use crate::dedup::records::Records;
use crate::dedup::store::{Block, Shape, Store, all};
use crate::encode::Encoder;
use crate::encode::tree::DEPTH;
use crate::engine::Backend;
use crate::model::sketch::LEVEL;
use crate::model::table::Table;
use crate::model::{Model, sample_positions};
use crate::search::leaves::cost::FITTED;
use crate::storage::borrowed;
use crate::{Metric, Result};

/// Sketches that were made beforehand.
#[derive(Clone, Copy)]
pub(super) struct Sketches<'a> {
    pub records: &'a Records,
    pub are_dealt: bool,
}

#[derive(Clone)]
pub(in crate::dedup) struct Shelf<'a> {
    /// Their rows count one after the other.
    pub(super) stores: Vec<&'a Store<'a>>,
    /// Whether they are in the order of the selections, and not of their positions.
    pub(super) are_dealt: bool,
    pub(super) sketches: Option<Sketches<'a>>,
    pub(super) model: OnceLock<Arc<Model>>,
}

impl<'a> Shelf<'a> {
    pub fn new(stores: Vec<&'a Store<'a>>, are_dealt: bool) -> Self {
        Self { stores, are_dealt, sketches: None, model: OnceLock::new() }
    }

    pub fn shape(&self) -> Shape {
        self.stores.iter().map(|store| store.shape).reduce(Shape::with).unwrap_or(Shape::Texts)
    }

    /// The rows at some rising `positions` of the stores.
    pub fn at(&self, mut positions: &[u32]) -> Result<Block> {
        let (mut first, mut own) = (0, Vec::new());
        for store in &self.stores {
            let end = positions.partition_point(|&row| ((row - first) as usize) < store.len());
            let some = positions.split_off(..end).unwrap_or_default();
            own.push(Vec::from_iter(some.iter().map(|row| row - first)));
            first += store.len() as u32;
        }
        let parts = self.stores.iter().zip(&own).map(|(&store, rows)| (store, &rows[..]));
        Block::of(self.shape(), &Vec::from_iter(parts))
    }

    /// The rows at `some` rising places of `selection`.
    pub(super) fn some(&self, selection: &Selection, some: &[u32]) -> Result<Block> {
        self.at(&placed(selection, some, self.are_dealt))
    }

    pub(super) fn block(&self, selection: &Selection) -> Result<Block> {
        self.some(selection, &all(selection.rows.len()))
    }

    /// The model of its sketches. Unless there is one, it is fitted to `selection`.
    pub(super) fn model(&self, selection: &Selection, metric: Metric, seed: u64) -> Result<&Model> {
        if let Some(model) = self.model.get() {
            return Ok(model);
        }
        let model = self.fit(std::slice::from_ref(selection), seed, |dim, sample| {
            Model::fit_axes(metric, dim, sample, (DEPTH * LEVEL, 0), seed)
        })?;
        Ok(self.model.get_or_init(|| model))
    }

    /// Calls `fit` with the dimensions and a sample of all `selections`, in random order.
    pub(super) fn fit(
        &self,
        selections: &[Selection],
        seed: u64,
        fit: impl FnOnce(usize, &[&[f32]]) -> Model,
    ) -> Result<Arc<Model>> {
        let rows = selections.iter().map(|selection| selection.rows.len()).sum();
        let position = |mut at: usize| {
            selections.iter().find_map(|selection| match at.checked_sub(selection.rows.len()) {
                Some(rest) => {
                    at = rest;
                    None
                }
                None => Some(position(selection, at as u32, self.are_dealt)),
            })
        };
        let drawn = sample_positions(rows, FITTED, seed).into_iter().filter_map(position);
        let drawn = Vec::from_iter(drawn);
        let mut rising = drawn.clone();
        rising.sort_unstable();
        rising.dedup();
        let block = self.at(&rising)?;
        let vector = |at: &u32| block.vector(rising.partition_point(|row| row < at)).to_f32();
        let sample = Vec::from_iter(drawn.iter().map(vector));
        Ok(fit(block.shape.dim(), &borrowed(&sample)).storing(block.shape.storage()).into())
    }

    /// The sketches of `selection` under `model`, which is its own, as queries for `radius`.
    pub(super) fn table(
        &self,
        selection: &Selection,
        (model, radius): (&Model, f32),
        backend: Backend<'_>,
    ) -> Result<Table> {
        let (len, levels) = (selection.rows.len(), model.levels().min(DEPTH));
        let Some(Sketches { records, are_dealt }) = self.sketches else {
            let block = self.block(selection)?;
            return Encoder { model, backend }.table(
                len,
                |at| block.vector(at),
                (levels, Some(radius)),
                |_| {},
            );
        };
        let positions = placed(selection, &all(len), are_dealt);
        let fill = |out: &mut [_]| records.fill(&positions, bytemuck::cast_slice_mut(out));
        Ok(Table::new(levels, Array::filled(len * levels, fill)?))
    }
}

/// Where the row at a `place` of `selection` lies.
fn position(selection: &Selection, place: u32, is_dealt: bool) -> u32 {
    if is_dealt { selection.start as u32 + place } else { selection.rows[place as usize] }
}

fn placed(selection: &Selection, some: &[u32], is_dealt: bool) -> Vec<u32> {
    some.iter().map(|&place| position(selection, place, is_dealt)).collect()
}
