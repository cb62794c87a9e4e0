//! The rows of a source once they have been read.
//!
//! A row's *position* is its place in the source, and outside an index also its id. Its *turn* is its
//! place in the order in which rows may stay.

use std::sync::Arc;

use super::built::Built;
use super::records::Records;
use super::source::Describe;
use super::store::{Block, Kept, Shape, Store, all};
use crate::hashing::HashIndex;
use crate::search::ranked::Ranked;
use crate::{Error, Index, Metric, Result};

pub(crate) struct Set<'a> {
    pub(super) name: Option<String>,
    pub(super) len: usize,
    /// A hashing index has none.
    pub(super) store: Option<Store<'a>>,
    /// The positions of the rows that take part, in turn.
    pub(super) order: Vec<u32>,
    /// The length of each text or set, in bytes.
    pub(super) sizes: Vec<u32>,
    pub(super) index: Option<Indexed<'a>>,
    /// By position, a hash of the cells in which duplicates must agree, if there are any.
    pub(super) classes: Vec<u64>,
    pub(super) names: Option<Records>,
    /// The texts that its vectors stand for, and whether an encoder has made those.
    pub(super) texts: Option<Arc<Records>>,
    pub(super) is_embedded: bool,
    /// The names of its coordinates, if each has a column.
    pub(super) coordinates: Vec<String>,
    pub(super) describe: Option<Describe<'a>>,
    #[cfg(feature = "io")]
    pub(super) files: Option<super::files::Files>,
}

pub(super) enum Indexed<'a> {
    /// With its ids by position.
    Exact(&'a Index, Vec<u64>),
    Hashed(&'a HashIndex),
}

impl<'a> Set<'a> {
    pub(super) fn new(name: Option<String>, store: Option<Store<'a>>, order: Vec<u32>) -> Self {
        let (len, (sizes, index, names, describe)) =
            (store.as_ref().map_or(order.len(), Store::len), Default::default());
        Self {
            name,
            len,
            store,
            order,
            sizes,
            index,
            classes: Vec::new(),
            names,
            texts: None,
            is_embedded: false,
            coordinates: Vec::new(),
            describe,
            #[cfg(feature = "io")]
            files: None,
        }
    }

    pub(super) fn of_index(name: Option<String>, index: &'a Index) -> Self {
        let rows = Ranked::stored(index.corpus());
        let (ids, shape) = (rows.ids(), Shape::Vectors(index.storage(), index.dimensions()));
        let set = Self::new(name, Some(Store { shape, kept: Kept::Indexed(rows) }), all(ids.len()));
        Self { index: Some(Indexed::Exact(index, ids)), ..set }
    }

    pub(super) fn of_hashed(name: Option<String>, index: &'a HashIndex) -> Self {
        Self { index: Some(Indexed::Hashed(index)), ..Self::new(name, None, all(index.len())) }
    }

    pub(super) fn whole(&self) -> Subset<'_> {
        Subset { set: self, order: &self.order }
    }

    /// The bytes of the text or the set at `position`; 0 for a vector.
    pub(super) fn size(&self, position: u32) -> usize {
        self.sizes.get(position as usize).map_or(0, |&size| size as usize)
    }

    /// Its rows, if they are texts or sets.
    pub(super) fn records(&self) -> Option<&Records> {
        self.store.as_ref().filter(|store| store.shape.dim() == 0)?.records()
    }

    /// The first file that its rows came from.
    pub(super) fn first_file(&self) -> Option<&std::path::Path> {
        #[cfg(feature = "io")]
        if let Some(files) = &self.files {
            return files.origin.shards.first().map(|at| at.path()).filter(|at| at.is_file());
        }
        None
    }

    pub(super) fn name(&self) -> &str {
        self.name.as_deref().unwrap_or("the rows")
    }

    pub(super) fn store(&self) -> Result<&Store<'a>> {
        let cause =
            || format!("{} is a hashing index; give the data that it was built from", self.name());
        self.store.as_ref().ok_or_else(|| Error::invalid(cause()))
    }

    pub(super) fn shape(&self) -> Shape {
        self.store.as_ref().map_or(Shape::Texts, |store| store.shape)
    }

    pub(super) fn ids(&self) -> Option<&[u64]> {
        if let Some(Indexed::Exact(_, ids)) = &self.index { Some(ids) } else { None }
    }

    pub(super) fn id_at(&self, position: u32) -> u64 {
        self.ids().map_or(position.into(), |ids| ids[position as usize])
    }

    /// The id of the row that has this `turn`.
    #[cfg(feature = "io")]
    pub(super) fn id(&self, turn: usize) -> u64 {
        self.id_at(self.order[turn])
    }

    /// The turn of a row that a search of its own [`built`](Self::built) index, or of one that was built in
    /// turn, has `found`.
    pub(super) fn turn(&self, found: u64) -> usize {
        self.ids().map_or(found as usize, |ids| ids.partition_point(|&id| id < found))
    }

    /// Its own index, if it is one.
    pub(super) fn built(&self, probing: crate::hashing::Probing) -> Option<Built> {
        self.index.as_ref().map(|index| match *index {
            Indexed::Exact(index, _) => Built::Exact(index.corpus().clone()),
            Indexed::Hashed(index) => Built::Hashed(index.clone(), probing, None),
        })
    }

    /// Its texts, whether they are compared or their vectors.
    pub(super) fn own_texts(&self) -> Option<&Records> {
        self.records().filter(|_| self.shape() == Shape::Texts).or(self.texts.as_deref())
    }

    /// A text without a name is its own.
    fn own_names(&self) -> Option<&Records> {
        self.names.as_ref().or(self.own_texts())
    }

    pub fn has_names(&self) -> bool {
        match self.index {
            Some(Indexed::Exact(index, _)) => index.has_names(),
            Some(Indexed::Hashed(index)) => index.name(0).is_some(),
            None => self.own_names().is_some(),
        }
    }

    /// The names of the rows with these `ids`. Those without one have an empty one.
    pub fn names(&self, ids: &[u64]) -> Result<Vec<String>> {
        let name = |id| match self.index {
            Some(Indexed::Exact(index, _)) => index.name(id),
            Some(Indexed::Hashed(index)) => index.name(id),
            None => None,
        };
        match self.own_names() {
            Some(names) => names.texts(&Vec::from_iter(ids.iter().map(|&id| id as u32))),
            None => Ok(ids.iter().map(|&id| name(id).unwrap_or_default().into()).collect()),
        }
    }

    /// About the bytes of a name.
    #[cfg(feature = "cli")]
    pub fn name_size(&self) -> usize {
        self.own_names().map_or(0, |names| names.bytes.len() / names.len().max(1))
    }

    /// Fails if what was read of an index file is damaged.
    pub fn check(&self) -> Result<()> {
        match self.index {
            Some(Indexed::Exact(index, _)) => index.check(),
            Some(Indexed::Hashed(index)) => index.check(),
            None => Ok(()),
        }
    }
}

/// Some rows of a set, by their positions in turn. Of an index it has all.
#[derive(Clone, Copy)]
pub(super) struct Subset<'s> {
    pub set: &'s Set<'s>,
    pub order: &'s [u32],
}

impl<'s> Subset<'s> {
    pub fn len(self) -> usize {
        self.order.len()
    }

    /// The id of a row that a search has `found`; see [`Set::turn`].
    pub fn id_of_found(self, found: u64) -> u64 {
        self.set.id_at(self.order[self.set.turn(found)])
    }

    /// The rising positions of the rows that have some `turns`, and the place of each among those.
    fn rising(self, turns: impl IntoIterator<Item = usize>) -> (Vec<u32>, Vec<u32>) {
        let mut places = Vec::from_iter(turns.into_iter().map(|turn| self.order[turn]));
        let mut rows = places.clone();
        rows.sort_unstable();
        places.iter_mut().for_each(|row| *row = rows.partition_point(|other| other < row) as u32);
        (rows, places)
    }

    /// The rows that have some `turns`, and their places in the block.
    pub fn take(self, turns: impl IntoIterator<Item = usize>) -> Result<(Block, Vec<u32>)> {
        let (rows, places) = self.rising(turns);
        let block = Block::of(self.set.shape(), &[(self.set.store()?, &rows)])?;
        self.set.check().map(|()| (block, places))
    }

    /// A set of only these rows in the temporary folder, and the position that each has here.
    pub fn copied(self) -> Result<(Set<'static>, Vec<u32>)> {
        let ((rows, places), store) = (self.rising(0..self.len()), self.set.store()?);
        let copy = Store::spooled(store.shape, store.copied(&rows, store.shape, 0)?);
        let sizes = rows.iter().filter_map(|&row| self.set.sizes.get(row as usize));
        Ok((Set { sizes: sizes.copied().collect(), ..Set::new(None, Some(copy), places) }, rows))
    }

    /// Its vectors in memory, which are fetched if they wait elsewhere.
    pub fn held(self) -> Result<Held<'s>> {
        let store = self.set.store()?;
        Ok(match (&self.set.index, store.values()) {
            (Some(Indexed::Exact(index, _)), _) => Held::Indexed(index),
            (_, Some(values)) => {
                let is_plain = self.len() == self.set.len && self.order.is_sorted();
                Held::Lent((values, store.shape.dim()), (!is_plain).then_some(self.order))
            }
            _ => self.take(0..self.len()).map(|(block, places)| Held::Fetched(block, places))?,
        })
    }
}

pub(super) enum Held<'s> {
    Indexed(&'s Index),
    Lent((crate::storage::Values<'s>, usize), Option<&'s [u32]>),
    Fetched(Block, Vec<u32>),
}

impl Held<'_> {
    /// The vectors in turn.
    pub fn ranked(&self, metric: Metric, seed: u64) -> Ranked<'_> {
        match self {
            Self::Indexed(index) => Ranked::stored(index.corpus()),
            Self::Lent(values, order) => Ranked::picked(*values, *order, metric, seed),
            Self::Fetched(block, places) => {
                Ranked::picked((block.values(), block.shape.dim()), Some(places), metric, seed)
            }
        }
    }
}

/// An `error` about some rows, with the `name` of their source.
pub(super) fn blamed(name: Option<&str>, error: Error) -> Error {
    match (name, &error) {
        (
            Some(name),
            Error::NotFinite { .. } | Error::ZeroVector { .. } | Error::Dimensions { .. },
        ) => Error::Input { file: name.into(), line: None, cause: error.to_string() },
        _ => error,
    }
}
