//! A batch against the index of all that earlier batches have kept, which then gets its kept rows.
//!
//! ```text
//! if the index has a receipt for these rows, give its verdicts again          receipt.rs
//! drop the rows that are near a row of any volume                             volume.rs
//! decide among the others
//! let the caller write its output
//! append the kept ones as a volume, and the receipt, in one commit            store/log.rs
//! ```
//!
//! Under keep-first a row stays unless an earlier kept row is near it, so the batches together keep
//! what one run over all of them keeps.

mod receipt;
mod volume;

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

pub(super) use self::receipt::Identity;
use self::receipt::Receipt;
pub(super) use self::volume::Volume;
use super::built::Comparison;
use super::loaded::Loaded;
use super::scope::Scope;
use super::set::Subset;
use super::verdicts::{Added, Rival, Verdicts};
use crate::hits::TotalRecall;
use crate::monitor::NOTE;
use crate::store::{Appender, Container, Lock, Log, Role};
use crate::{Error, Result};

/// Volumes are merged when the result is this many times the largest of them, so a row is written
/// again only so often. In the benchmark `seen`, searching one more volume costs a day about as much as
/// merging it once. Half this number would be a little faster, but would rewrite rows more often.
const GROWTH: usize = 8;
/// A run merges at most this many times its own rows, or else this number, which takes about a
/// second. That allows two rounds of merging among batches of one size.
const MOST_MERGED: usize = GROWTH * GROWTH * 5 / 4;
const ALWAYS_MERGED: usize = 1 << 16;

/// The index, under its lock.
pub(super) struct Seen {
    path: PathBuf,
    lock: Lock,
    log: Option<Log>,
    /// From the oldest on. There are none until there is a file.
    pub volumes: Vec<Volume>,
}

/// What a batch comes to.
pub(super) struct Outcome {
    /// By position, with the ids of the index.
    pub rivals: Vec<Rival>,
    pub estimated_recall: Option<f64>,
    pub added: Added,
}

/// Whether the index at `path` is an exact one, and its metric. This merges no volumes.
#[cfg(feature = "cli")]
pub(crate) fn index_facts(path: &Path) -> Result<(bool, crate::hashing::Distance)> {
    let log = Log::new(Container::open(path)?)?;
    let first = log.volumes().next().transpose()?.unwrap_or_else(|| log.file().clone());
    if first.is_of(crate::store::Kind::Exact) {
        return Ok((true, crate::Index::of_file(first)?.metric().into()));
    }
    Ok((false, crate::hashing::HashIndex::metric_of(&first)?))
}

impl Seen {
    /// Waits for any other run on the index at `path`, and opens it if it is there.
    pub fn open(path: &Path) -> Result<Self> {
        let (was_there, lock) = (path.is_file(), Lock::take(path)?);
        let log = match Container::open(path) {
            Err(Error::Io { cause, .. }) if cause.kind() == ErrorKind::NotFound => None,
            file => Some(Log::new(file?)?),
        };
        if log.is_some() && !was_there {
            // A file that was absent could not be locked.
            drop(lock);
            return Self::open(path);
        }
        let volumes = log.as_ref().map(Volume::all_of).transpose()?.unwrap_or_default();
        if log.is_none() {
            // What would fail after the work fails now.
            Appender::can_create(path)?;
        }
        Ok(Self { path: path.into(), lock, log, volumes })
    }

    pub fn name(&self) -> String {
        self.path.display().to_string()
    }

    fn next_id(&self) -> Option<u64> {
        self.volumes.iter().try_fold(0, |next, volume| Some(volume.next_id()?.max(next)))
    }

    /// The name of the row with this `id`.
    #[cfg(feature = "cli")]
    pub fn row_name(&self, id: u64) -> Result<String> {
        let name = self.volumes.iter().find_map(|volume| volume.name(id));
        self.volumes.iter().try_for_each(Volume::check)?;
        Ok(name.unwrap_or_default().into())
    }

    /// The outcome of an earlier run on these rows. Or else that of this one, and what it is to be
    /// [committed](Self::commit) by.
    pub fn run(&self, loaded: &Loaded<'_>) -> Result<(Outcome, Option<Identity>)> {
        let identity = Identity::of(loaded, &self.path)?;
        if let Some(outcome) = self.repeated(&identity, loaded.data.len)? {
            return Ok((outcome, None));
        }
        Volume::check_fit(self.volumes.first(), loaded)?;
        // Without a row nothing is to be remembered, and nothing shows what index to make.
        Ok((self.decide(loaded)?, (!loaded.data.order.is_empty()).then_some(identity)))
    }

    fn repeated(&self, identity: &Identity, rows: usize) -> Result<Option<Outcome>> {
        let receipts = self.log.as_ref().map(|log| log.receipts(identity.rows)).transpose()?;
        let receipts = receipts.iter().flatten().map(|file| Receipt::read(file, rows));
        let (mut receipts, name) = (receipts.collect::<Result<Vec<_>>>()?, self.name());
        let Some(at) = receipts.iter().position(|at| at.identity.delivery == identity.delivery)
        else {
            if let Some(Receipt { identity, .. }) = receipts.first() {
                let place = identity.shown_place();
                log::warn!(
                    target: crate::rounding::ANSWER,
                    "{name} has had the same rows from {place}, so it has seen them all. These differ in \
                     their place or their other columns, so this is no repeat of that run"
                );
            }
            return Ok(None);
        };
        let receipt = receipts.swap_remove(at);
        if receipt.identity.terms != identity.terms {
            return Err(Error::invalid(format!(
                "{name} has had these rows, with another radius, recall or row to keep; repeat that \
                 run as it was, or give another index"
            )));
        }
        log::info!(target: NOTE, "{name} has had these rows; the verdicts are those of that run, and nothing is added");
        Ok(Some(receipt.outcome))
    }

    fn decide(&self, loaded: &Loaded<'_>) -> Result<Outcome> {
        let (data, whole) = (&loaded.data, loaded.scope());
        let (mut rivals, mut recall) = (vec![Rival::NONE; data.len], TotalRecall::default());
        let (each, monitor, mut done) = (whole.for_a_class(), &whole.settings.monitor, 0);
        monitor.phase("matching");
        for own in loaded.blocks(data.whole(), loaded.capacity) {
            for (volume, order) in self.volumes.iter().zip(Volume::queries(&self.volumes, own)?) {
                let scope =
                    Scope { own: Subset { order: &order, ..own }, settings: &each, ..whole };
                let found = scope.nearest_in(&volume.built(), &mut recall)?;
                for (&row, hit) in order.iter().zip(found).filter_map(|(row, at)| Some((row, at?)))
                {
                    rivals[row as usize].offer(volume.offset() + hit.id, hit.distance);
                }
            }
            done += own.len();
            monitor.report(done, data.order.len());
        }
        let is_new = |&row: &u32| rivals[row as usize].is_none();
        let order = Vec::from_iter(data.order.iter().copied().filter(is_new));
        let (found, estimate) =
            Scope { own: Subset { set: data, order: &order }, ..whole }.decide()?;
        recall.add(estimate.is_none(), estimate, Rival::count(&found));

        let kept = order.iter().zip(&found).filter(|(_, rival)| rival.is_none());
        let mut positions = Vec::from_iter(kept.map(|(&row, _)| row));
        positions.sort_unstable();
        let first = self.next_id().filter(|first| first.checked_add(data.len as u64).is_some());
        let first = first.ok_or_else(|| {
            Error::invalid(format!("no ids are left above the highest of {}", self.name()))
        })?;
        let added = Added { first, positions };
        for (&row, Rival { id, distance }) in order.iter().zip(found).filter(|at| !at.1.is_none()) {
            let unkept =
                || Error::invalid(format!("this is a bug in qsrank: row {id} is not kept"));
            rivals[row as usize] =
                Rival { id: added.id(id as usize).ok_or_else(unkept)?, distance };
        }
        Ok(Outcome { rivals, estimated_recall: recall.get().estimate(), added })
    }

    /// Adds the rows that the `verdicts` of a new batch keep.
    pub fn commit(
        &self,
        loaded: &Loaded<'_>,
        identity: &Identity,
        verdicts: &Verdicts,
    ) -> Result<()> {
        let Some(added @ Added { first, positions }) = &verdicts.added else { return Ok(()) };
        let monitor = &loaded.settings.monitor;
        let (kept, model) = (Subset { set: &loaded.data, order: positions }, self.volumes.first());
        // A volume is built from a copy of the rows, and vectors widen to f32 for that.
        let shape = loaded.data.shape();
        let room =
            loaded.capacity / 2 / (size_of::<f32>() * shape.dim() / shape.width().max(1)).max(1);
        let (mut blocks, mut next) = (loaded.blocks(kept, room), *first);
        monitor.phase("indexing");
        let mut build = |rows: Subset<'_>| {
            next += rows.len() as u64;
            monitor.report((next - first) as usize, positions.len());
            Volume::build(loaded, rows, next - rows.len() as u64, model)
        };
        let mut new = blocks.next().map(&mut build).transpose()?;
        let merged =
            new.as_ref().map_or(0, |new| self.due(new, loaded.data.len, loaded.capacity / 2));
        if merged > 0 {
            let old = self.volumes[self.volumes.len() - merged..].iter().cloned();
            new = Some(Volume::merged(old.chain(new).collect(), &loaded.settings)?);
        }
        let is_hashed = matches!(loaded.comparison, Comparison::Hashed(..));
        let mut appender =
            Appender::new(&self.path, Volume::kind(is_hashed), self.log.as_ref(), merged)?;
        for volume in new.map(Ok).into_iter().chain(blocks.map(build)) {
            let volume = volume?;
            appender.push(Role::Volume, |out| volume.write_to(out))?;
        }
        let receipt = Receipt::contents(identity, verdicts, added);
        appender.push(Role::Receipt(identity.rows), |out| receipt.write_to(out))?;
        monitor.check()?;
        appender.commit(&self.lock).map(drop)
    }

    /// How many of the latest volumes are to be merged with the `new` one of a batch of this number
    /// of `rows`, in this much `room`.
    fn due(&self, new: &Volume, rows: usize, room: usize) -> usize {
        let most = (MOST_MERGED * rows).max(ALWAYS_MERGED);
        let (mut total, mut largest, mut bytes, mut due) = (new.len(), new.len(), new.bytes(), 0);
        for (count, volume) in (1..).zip(self.volumes.iter().rev()) {
            (total, largest) = (total + volume.len(), largest.max(volume.len()));
            bytes += volume.bytes();
            if total > most || bytes > room {
                break;
            } else if total >= GROWTH * largest {
                due = count;
            }
        }
        due
    }
}

impl std::fmt::Debug for Seen {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Seen").field("path", &self.path).finish_non_exhaustive()
    }
}
