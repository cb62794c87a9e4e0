//! The functions that were drawn for one index, applied to batches of items.

use rayon::prelude::*;

use super::family::{Functions, Lookup};
use super::rows::Item;
use super::shape::Shape;
use crate::encode::Encoder;
use crate::engine::{Backend, Load};
use crate::model::Model;
use crate::{Result, array};

pub(super) struct Scheme {
    pub shape: Shape,
    /// For vectors, the frame and the directions to project on.
    pub model: Option<Model>,
    pub functions: Box<dyn Functions>,
}

/// What a scheme makes of a batch, item after item.
pub(super) struct Hashed {
    /// The value of every function.
    pub values: Vec<u32>,
    /// The coordinates on all directions of the model; empty without one.
    pub coordinates: Vec<f32>,
}

impl Scheme {
    pub fn new(shape: Shape, model: Option<Model>, functions: impl Functions + 'static) -> Self {
        Self { shape, model, functions: Box::new(functions) }
    }

    /// How many directions these functions need.
    pub fn directions(shape: &Shape, functions: &dyn Functions) -> usize {
        match functions.lookup() {
            Lookup::Axes { coordinates, .. } => coordinates,
            _ => shape.all() * usize::from(shape.is_dense()),
        }
    }

    /// The coordinates of each item.
    pub fn axes(&self) -> usize {
        Self::directions(&self.shape, &*self.functions)
    }

    pub fn bytes(&self) -> usize {
        let stored = self.functions.stored();
        4 * (self.axes() * self.shape.dim + stored.floats.len()) + 8 * stored.words.len()
    }

    /// A batch of `items`, with `more` multiply-adds for each, as `Engine::run` weighs it.
    pub fn load(&self, items: usize, more: usize) -> Load<'static> {
        Load::projecting(items, self.shape.dim, self.axes() * self.shape.dim + more)
    }

    pub fn coordinates(&self, backend: Backend<'_>, items: &[Item<'_>]) -> Result<Vec<f32>> {
        let Some(model) = &self.model else { return Ok(Vec::new()) };
        let vector = |at: usize| items[at].floats().into();
        Encoder { model, backend }.coordinates(items.len(), vector, self.axes())
    }

    pub fn hash(&self, backend: Backend<'_>, items: &[Item<'_>]) -> Result<Hashed> {
        /// The items that one task hashes. Reasoned.
        const TASK: usize = 64;
        let (coordinates, all, axes) =
            (self.coordinates(backend, items)?, self.shape.all(), self.axes());
        let mut values = array::zeroed(items.len() * all)?;
        let tasks = values.par_chunks_mut(TASK * all).zip(items.par_chunks(TASK));
        tasks.enumerate().try_for_each(|(task, (values, items))| {
            let coordinates = &coordinates[task * TASK * axes..][..items.len() * axes];
            self.functions.hash(backend.cpu.isa, items, coordinates, values);
            backend.monitor.check()
        })?;
        Ok(Hashed { values, coordinates })
    }

    /// The values of a family that gives bits, each item's in whole 32-bit words.
    pub fn codes(&self, backend: Backend<'_>, items: &[Item<'_>]) -> Result<Vec<u32>> {
        let bits = self.shape.all();
        if let Some(model) = self.model.as_ref().filter(|_| self.functions.are_signs()) {
            let vector = |at: usize| items[at].floats().into();
            return Encoder { model, backend }.codes(items.len(), vector, bits);
        }
        Ok(self.hash(backend, items)?.values.chunks_exact(bits).flat_map(packed).collect())
    }
}

/// Hash values of 0 and 1 as the bits of words.
pub(super) fn packed(bits: &[u32]) -> impl Iterator<Item = u32> {
    bits.chunks(32).map(|bits| bits.iter().rev().fold(0, |word, bit| word << 1 | bit))
}
