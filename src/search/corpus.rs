//! The rows that a search runs over.

use std::borrow::Cow;
use std::sync::Arc;

use super::params::Plans;
use crate::encode::Encoder;
use crate::encode::assemble::Row;
use crate::encode::layout::LayoutHints;
use crate::engine::{Backend, Kind, Load, Planned, Work};
use crate::model::segment::Part;
use crate::model::sketch::{BLOCK, LEVEL};
use crate::model::{Model, sample_positions};
use crate::{Engine, Error, Metric, Monitor, Result, array};

/// Copying a row into a segment of its own costs about as much as scanning it for this many
/// queries. The source is not on record.
const COPY_COST: usize = 2000;

/// A row, by its part and its slot there.
#[derive(Clone, Copy)]
pub(crate) struct Place {
    part: u32,
    slot: u32,
}

impl Place {
    pub fn new(part: usize, slot: usize) -> Self {
        Self { part: part as u32, slot: slot as u32 }
    }

    /// The place as one number, which [`from_key`](Self::from_key) undoes.
    pub fn key(self) -> u64 {
        u64::from(self.part) << 32 | u64::from(self.slot)
    }

    pub fn from_key(key: u64) -> Self {
        Self { part: (key >> 32) as u32, slot: key as u32 }
    }

    pub fn part(self) -> usize {
        self.part as usize
    }

    pub fn slot(self) -> usize {
        self.slot as usize
    }
}

/// Segments under one model. Cloning copies no rows.
#[derive(Clone)]
pub(crate) struct Corpus {
    pub model: Arc<Model>,
    pub parts: Vec<Part>,
    pub seed: u64,
    pub plans: Plans,
    /// For a selection of rows, what they were selected from.
    source: Option<Arc<Corpus>>,
}

impl Corpus {
    pub fn new(model: impl Into<Arc<Model>>, parts: Vec<Part>, seed: u64) -> Self {
        Self { model: model.into(), parts, seed, plans: Plans::default(), source: None }
    }

    /// All rows of the index, even if this is a selection of them.
    pub fn whole(&self) -> &Self {
        self.source.as_deref().unwrap_or(self)
    }

    pub fn len(&self) -> usize {
        self.parts.iter().map(Part::len).sum()
    }

    /// The values of a row.
    pub fn dim(&self) -> usize {
        self.model.frame.vector_dim()
    }

    pub fn metric(&self) -> Metric {
        self.model.frame.metric
    }

    /// Any damage that has been met so far in the file of the rows. Whatever was computed from
    /// them counts only after this, which [`on_host`](Self::on_host) and [`run`](Self::run) see to.
    pub fn sound(&self) -> Result<()> {
        self.whole().parts.iter().try_for_each(|part| part.segment.rows.words.sound())
    }

    /// [`Engine::on_host`] for `work` that reads these rows.
    pub fn on_host<T: Send>(
        &self,
        engine: &Engine,
        monitor: &Monitor,
        work: impl FnOnce(Backend<'_>) -> Result<T> + Send,
    ) -> Result<T> {
        let outcome = engine.on_host(monitor, work);
        self.sound().and(outcome)
    }

    /// The same for [`Engine::run`].
    pub fn run<T: Send>(
        &self,
        engine: &Engine,
        load: Load<'_>,
        monitor: &Monitor,
        work: impl Fn(Backend<'_>) -> Result<T> + Sync,
    ) -> Result<T> {
        let outcome = engine.run(load, monitor, work);
        self.sound().and(outcome)
    }

    /// Its share of all rows of the index.
    pub fn share(&self) -> f64 {
        self.len() as f64 / self.whole().len().max(1) as f64
    }

    /// The part with the most rows.
    pub fn main(&self) -> Option<&Part> {
        self.parts.iter().filter(|part| part.len() > 0).max_by_key(|part| part.len())
    }

    /// A batch of `queries` as `Engine::run` weighs it. `planned` gives the scan of one.
    pub fn load<'a>(&'a self, kind: Kind, queries: usize, planned: Planned<'a>) -> Load<'a> {
        // Plans have the price of projecting in them.
        let bytes = Work::projecting(self.model.dim(), self.model.axes.len()).bytes;
        let rough = Work { scan: self.len() as f64 * LEVEL as f64, floats: 0.0, bytes };
        let rows = Some((&*self.model, &self.parts[..]));
        Load { kind, vectors: queries, to_come: 0, rough, planned: Some(planned), rows }
    }

    pub fn encoder<'a>(&'a self, backend: Backend<'a>) -> Encoder<'a> {
        Encoder { model: &self.model, backend }
    }

    pub fn find(&self, id: u64) -> Option<Place> {
        let mut parts = self.parts.iter().enumerate();
        parts.find_map(|(at, part)| Some(Place::new(at, part.find(id)?)))
    }

    pub fn locate(&self, id: u64) -> Result<Place> {
        self.find(id).ok_or_else(|| Error::invalid(format!("the index has no row with id {id}")))
    }

    pub fn row(&self, place: Place) -> Row<'_> {
        Row::of(&self.parts[place.part()].segment, place.slot())
    }

    /// A row's values as f32, to serve as a query.
    pub fn vector(&self, place: Place) -> Cow<'_, [f32]> {
        self.parts[place.part()].segment.row(place.slot()).to_f32()
    }

    /// The same for a [`sample`](Self::sample), with the rows' ids.
    pub fn sample_vectors(&self, count: usize, seed: u64) -> (Vec<Cow<'_, [f32]>>, Vec<u64>) {
        self.sample(count, seed).into_iter().map(|at| (self.vector(at), self.id(at))).unzip()
    }

    #[inline]
    pub fn id(&self, place: Place) -> u64 {
        self.parts[place.part()].segment.ids[place.slot()]
    }

    pub fn set(&mut self, places: &[Place], live: bool) {
        for (at, part) in self.parts.iter_mut().enumerate() {
            part.set(
                places.iter().filter(|place| place.part() == at).map(|place| place.slot()),
                live,
            );
        }
    }

    /// The live rows of the parts from `first` on, in order of rising id.
    pub fn places_from(&self, first: usize) -> Vec<Place> {
        let mut places = array::with_room(self.parts.iter().skip(first).map(Part::len).sum());
        for (at, part) in self.parts.iter().enumerate().skip(first) {
            part.slots().for_each(|slot| places.push(Place::new(at, slot)));
        }
        if self.parts.len() > first + 1 {
            places.sort_by_key(|&place| self.id(place));
        }
        places
    }

    /// Up to `count` live rows, the same for the same `seed`, in random order.
    pub fn sample(&self, count: usize, seed: u64) -> Vec<Place> {
        let slots: usize = self.parts.iter().map(|part| part.segment.len()).sum();
        let place = |mut position: usize| {
            self.parts.iter().enumerate().find_map(|(at, part)| {
                let slot = position;
                position = position.wrapping_sub(part.segment.len());
                (slot < part.segment.len()).then(|| part.has(slot).then(|| Place::new(at, slot)))
            })?
        };
        let draws = count.saturating_mul(slots).div_ceil(self.len().max(1));
        sample_positions(slots, draws, seed).into_iter().filter_map(place).take(count).collect()
    }

    /// The rows in an evenly spread share of the blocks. Adjacent `shares` of 0..1 do not overlap.
    pub fn thinned(&self, shares: std::ops::Range<f64>) -> Self {
        const GOLDEN: u32 = 0x9e37_79b9;
        let chosen = |block: usize| {
            shares.contains(&(f64::from((block as u32).wrapping_mul(GOLDEN)) / 2f64.powi(32)))
        };
        self.masked(|part, block| if chosen(block) { part.live()[block] } else { 0 })
    }

    /// The rows whose bits are set in `mask(part, block)`.
    pub fn masked(&self, mask: impl Fn(&Part, usize) -> u16) -> Self {
        let part = |part: &Part| Part::new(part.segment.clone(), |block| mask(part, block));
        let source = Some(Arc::new(self.whole().clone()));
        Self { parts: self.parts.iter().map(part).collect(), source, ..self.clone() }
    }

    /// The rows with the given ids. Unknown ids are passed over.
    pub fn chosen(&self, ids: &[u64]) -> Self {
        use rayon::prelude::*;
        let places: Vec<Place> = ids.par_iter().filter_map(|&id| self.find(id)).collect();
        let mut chosen = self.masked(|_, _| 0);
        chosen.set(&places, true);
        chosen
    }

    /// The same, ready for `queries` queries.
    pub fn among(&self, ids: &[u64], queries: usize, backend: Backend<'_>) -> Result<Self> {
        let mut chosen = self.chosen(ids);
        // A scan pays for whole blocks, so scattered rows are worth packing together.
        let blocks = chosen.parts.iter().flat_map(Part::live).filter(|&&live| live != 0).count();
        let wasted = blocks * BLOCK - chosen.len();
        if wasted.saturating_mul(queries) > COPY_COST * chosen.len() {
            let places = chosen.places_from(0);
            let row = |at: usize| Row { name: None, ..self.row(places[at]) };
            let hints = LayoutHints::new(self.seed, Some(queries));
            chosen.parts =
                vec![Part::whole(self.encoder(backend).segment(places.len(), row, hints)?)];
        }
        Ok(chosen)
    }
}
