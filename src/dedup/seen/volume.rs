//! One of the indexes that a growing index consists of.

use std::borrow::Cow;
use std::io::Write;

use crate::array::stretches;
use crate::dedup::built::{Built, Comparison};
use crate::dedup::loaded::Loaded;
use crate::dedup::set::Subset;
use crate::hashing::{Distance, HashIndex, Probing};
use crate::search::params::Settings;
use crate::store::{Kind, Log};
use crate::{Error, Index, Result, Storage};

/// The rows that are hashed or checked at a time.
const STEP: usize = 1 << 10;

#[derive(Clone)]
pub(in crate::dedup) enum Volume {
    Exact(Index),
    /// With the id of its first row.
    Hashed(HashIndex, u64),
}

impl Volume {
    pub fn all_of(log: &Log) -> Result<Vec<Self>> {
        if log.file().is_of(Kind::Exact) {
            return Ok(Index::volumes(log)?.into_iter().map(Self::Exact).collect());
        }
        let mut next = 0;
        let numbered = |index: HashIndex| {
            let first = next;
            next += index.len() as u64;
            Self::Hashed(index, first)
        };
        Ok(HashIndex::volumes(log)?.into_iter().map(numbered).collect())
    }

    pub fn kind(is_hashed: bool) -> Kind {
        if is_hashed { Kind::Hashed } else { Kind::Exact }
    }

    pub fn distance(&self) -> Distance {
        match self {
            Self::Exact(index) => index.metric().into(),
            Self::Hashed(index, _) => index.hasher().metric(),
        }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Exact(index) => index.len(),
            Self::Hashed(index, _) => index.len(),
        }
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Exact(index) => index.size_in_bytes(),
            Self::Hashed(index, _) => index.size_in_bytes(),
        }
    }

    /// What is added to its own ids.
    pub fn offset(&self) -> u64 {
        if let Self::Hashed(_, first) = self { *first } else { 0 }
    }

    /// The id after the highest that it has ever held, if there is one.
    pub fn next_id(&self) -> Option<u64> {
        match self {
            Self::Exact(index) => index.highest_id().map_or(Some(0), |id| id.checked_add(1)),
            Self::Hashed(index, first) => Some(first + index.len() as u64),
        }
    }

    #[cfg(feature = "cli")]
    pub fn name(&self, id: u64) -> Option<&str> {
        match self {
            Self::Exact(index) => index.name(id),
            Self::Hashed(index, first) => index.name(id.checked_sub(*first)?),
        }
    }

    #[cfg(feature = "cli")]
    pub fn check(&self) -> Result<()> {
        match self {
            Self::Exact(index) => index.check(),
            Self::Hashed(index, _) => index.check(),
        }
    }

    #[cfg(feature = "cli")]
    pub fn has_names(&self) -> bool {
        match self {
            Self::Exact(index) => index.has_names(),
            Self::Hashed(index, _) => index.name(0).is_some(),
        }
    }

    pub fn built(&self) -> Built {
        match self {
            Self::Exact(index) => Built::Exact(index.corpus().clone()),
            Self::Hashed(index, _) => Built::Hashed(index.clone(), Probing::new(), None),
        }
    }

    /// For each of `volumes`, those of `rows` that may have a hit in it. All share their hash functions,
    /// so a row is hashed once for all, and again only where it has a candidate.
    pub fn queries<'s>(volumes: &[Self], rows: Subset<'s>) -> Result<Vec<Cow<'s, [u32]>>> {
        let Some(Self::Hashed(first, _)) = volumes.first() else {
            return Ok(vec![rows.order.into(); volumes.len()]);
        };
        let (hasher, mut lists) = (first.hasher(), vec![Vec::new(); volumes.len()]);
        for some in stretches(0..rows.len(), STEP) {
            let (block, places) = rows.take(some.clone())?;
            let addresses = hasher.addresses(block.items(&places)?)?;
            for (volume, list) in volumes.iter().zip(&mut lists) {
                let Self::Hashed(index, _) = volume else { continue };
                let all = rows.order[some.clone()].iter().zip(addresses.chunks(hasher.tables()));
                list.extend(all.filter(|(_, own)| index.has_candidates(own)).map(|(row, _)| row));
            }
        }
        Ok(lists.into_iter().map(Cow::Owned).collect())
    }

    /// The type of the rows of an index that has this `first` volume, or none yet.
    fn storage(first: Option<&Self>, loaded: &Loaded<'_>) -> Option<Storage> {
        if let Some(Self::Exact(index)) = first {
            Some(index.storage())
        } else {
            loaded.request.storage
        }
    }

    /// Refuses rows that an index with this `first` volume could not hold.
    pub fn check_fit(first: Option<&Self>, loaded: &Loaded<'_>) -> Result<()> {
        let (rows, narrow) = (loaded.data.whole(), |storage: &Storage| *storage != Storage::F32);
        let Some(storage) = Self::storage(first, loaded).filter(narrow) else { return Ok(()) };
        for some in stretches(0..rows.len(), STEP) {
            let (block, places) = rows.take(some.clone())?;
            for (&place, row) in places.iter().zip(&rows.order[some]) {
                let values = block.vector(place as usize).to_f32();
                if let Some(column) = storage.first_misfit(&values) {
                    return Err(Error::invalid(format!(
                        "row {row} holds {} in column {column}, but the index keeps its rows as {storage}",
                        values[column]
                    )));
                }
            }
        }
        Ok(())
    }

    /// Of `rows`, whose ids count from `next`, for an index with this `first` volume.
    pub fn build(
        loaded: &Loaded<'_>,
        rows: Subset<'_>,
        next: u64,
        first: Option<&Self>,
    ) -> Result<Self> {
        let (Settings { engine, monitor, .. }, data) = (&loaded.settings, rows.set);
        let ((block, places), monitor) = (rows.take(0..rows.len())?, monitor.without_progress());
        let ids = Vec::from_iter(rows.order.iter().map(|&row| u64::from(row)));
        let names = data.has_names().then(|| data.names(&ids)).transpose()?;
        match loaded.comparison {
            Comparison::Hashed(ref hasher, _) => {
                let index = hasher.named_index(&block.items(&places)?, names.as_deref(), &monitor);
                Ok(Self::Hashed(index?, next))
            }
            Comparison::Exact { metric, seed } => {
                let mut builder = Index::builder().metric(metric).seed(seed).device(engine.clone());
                builder =
                    Self::storage(first, loaded).into_iter().fold(builder, |at, to| at.storage(to));
                builder = names.into_iter().fold(builder, |builder, names| builder.names(names));
                builder = builder.columns(&data.coordinates).ids(next..next + ids.len() as u64);
                builder.monitor(&monitor).build(block.vectors(&places)?).map(Self::Exact)
            }
        }
    }

    /// One for several that follow each other.
    pub fn merged(volumes: Vec<Self>, settings: &Settings) -> Result<Self> {
        let (first, mut exact, mut hashed) = (volumes[0].offset(), Vec::new(), Vec::new());
        volumes.into_iter().for_each(|volume| match volume {
            Self::Exact(index) => exact.push(index),
            Self::Hashed(index, _) => hashed.push(index),
        });
        let (engine, monitor) = (&settings.engine, &settings.monitor.without_progress());
        match hashed.is_empty() {
            true => Index::merged(exact, engine, monitor).map(Self::Exact),
            false => HashIndex::merged(hashed, engine, monitor).map(|all| Self::Hashed(all, first)),
        }
    }

    pub fn write_to(&self, out: &mut dyn Write) -> Result<()> {
        match self {
            Self::Exact(index) => index.write_to(out),
            Self::Hashed(index, _) => index.write_to(out),
        }
    }
}
