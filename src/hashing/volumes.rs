//! MinHash indexes with the same functions, as the volumes of one index that grows.

use std::sync::Arc;

use super::index::{Held, Store};
use super::rows::{Prepared, Ragged};
use super::table::Tables;
use super::{HashIndex, Hasher, Items, Method};
use crate::array;
use crate::store::Log;
use crate::{Engine, Error, Monitor, Result};

/// What LSH finds at its radius by default.
const USUAL_RECALL: f64 = 0.95;

impl Hasher {
    /// An index of `items` under these functions, with any `names`.
    pub(crate) fn named_index(
        &self,
        items: &Items<'_>,
        names: Option<&[String]>,
        monitor: &Monitor,
    ) -> Result<HashIndex> {
        HashIndex::new(self.clone(), self.queries(items, true)?, true, names, monitor)
    }

    /// These functions of the index `name` on the device of the `wanted` ones, if they serve as well
    /// for pairs at `radius`.
    pub(crate) fn in_place_of(
        &self,
        name: &str,
        wanted: &Self,
        (radius, recall): (f32, Option<f64>),
    ) -> Result<Self> {
        let found = |hasher: &Self| {
            let law = hasher.collision();
            law.map_or(0.0, |law| law.recall(radius.into(), hasher.functions(), hasher.tables()))
        };
        let [own, asked] = [self, wanted].map(|hasher| hasher.scheme.shape.shingles);
        if own != asked {
            return Err(Error::invalid(format!("{name} has the shingles {own}, not {asked}")));
        }
        let least = found(wanted).min(recall.unwrap_or(USUAL_RECALL));
        if found(self) >= least {
            return Ok(Self { engine: wanted.engine.clone(), ..self.clone() });
        }
        Err(Error::invalid(format!(
            "the tables of {name} were made for a tighter radius or a lower recall, and find only \
             {:.2} of the pairs at {radius}; give what made them, that recall, or another index",
            (found(self) * 100.0).floor() / 100.0
        )))
    }

    /// A builder of MinHash functions that cut texts as these do.
    pub(crate) fn builder(&self) -> super::HashBuilder {
        HashIndex::builder(Method::MinHash).shingles(self.scheme.shape.shingles)
    }

    fn is_same(&self, other: &Self) -> bool {
        let facts = |at: &Self| {
            (at.method(), at.tables(), at.functions(), at.scheme.functions.stored().words)
        };
        facts(self) == facts(other)
    }
}

impl HashIndex {
    /// The volumes of `log`.
    pub(crate) fn volumes(log: &Log) -> Result<Vec<Self>> {
        let all = log.volumes().map(|file| Self::of_file(file?)).collect::<Result<Vec<_>>>()?;
        let agree = |pair: &[Self]| {
            pair[0].hasher.method() == Method::MinHash && pair[0].hasher.is_same(&pair[1].hasher)
        };
        match all.windows(2).all(agree) {
            true => Ok(all),
            false => Err(log.file().damaged("its volumes do not go together")),
        }
    }

    /// Whether any row is in one of the buckets with these `addresses`, one for each table.
    pub(crate) fn has_candidates(&self, addresses: &[u64]) -> bool {
        let Store::Tables(tables) = &self.held.store else { return true };
        addresses.iter().enumerate().any(|(table, &at)| !tables.bucket(table, at).is_empty())
    }

    /// One index of the rows of some `volumes`, in their order. No row is hashed again.
    pub(crate) fn merged(
        mut volumes: Vec<Self>,
        engine: &Engine,
        monitor: &Monitor,
    ) -> Result<Self> {
        if volumes.len() == 1 {
            return Ok(volumes.remove(0));
        }
        volumes.iter().try_for_each(Self::verify)?;
        let (hasher, mut starts) = (volumes[0].hasher.clone(), vec![0]);
        volumes.iter().for_each(|volume| starts.push(starts[starts.len() - 1] + volume.len()));
        let len = starts[volumes.len()];
        crate::index::check_row_count(len)?;
        let mut keys = array::zeroed::<u32>(len * hasher.tables())?;
        for (volume, start) in volumes.iter().zip(&starts) {
            let Store::Tables(own) = &volume.held.store else { continue };
            for (at, (&key, &row)) in own.keys.iter().zip(own.rows.iter()).enumerate() {
                keys[at / own.len * len + start + row as usize] = key;
            }
        }
        let place = |row: usize| {
            let volume = starts.partition_point(|&start| start <= row) - 1;
            (&*volumes[volume].held, row - starts[volume])
        };
        let is_named = volumes.iter().any(|volume| volume.held.names.len() > 0);
        let held = engine.on_host(monitor, |_| {
            let rows = Ragged::new(len, |row, tokens| {
                let (held, own) = place(row);
                tokens.extend_from_slice(held.rows.get(own).words());
            })?;
            let names = Ragged::new(if is_named { len } else { 0 }, |row, name| {
                let (Held { names, .. }, own) = place(row);
                name.extend_from_slice(if own < names.len() { names.get(own) } else { &[] });
            })?;
            Ok(Held {
                len,
                store: Store::Tables(Tables::new(keys, hasher.tables(), len)?),
                rows: Prepared::Words(rows),
                coordinates: Vec::new().into(),
                names,
                derived: Default::default(),
                source: None,
            })
        })?;
        Ok(Self { hasher, held: Arc::new(held), origins: None })
    }
}
