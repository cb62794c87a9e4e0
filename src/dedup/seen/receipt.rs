//! What the index keeps of a run, so that the same run again gives the same verdicts and adds nothing.

use std::path::Path;

use bytemuck::{Pod, Zeroable, cast_slice};
use twox_hash::XxHash3_64;

use super::Outcome;
use crate::Result;
use crate::array::stretches;
use crate::dedup::loaded::Loaded;
use crate::dedup::set::Set;
use crate::dedup::store::{Block, all};
use crate::dedup::verdicts::{Added, Rival, Verdicts};
use crate::store::{Container, Contents, Kind};

/// The values that are hashed between two reads.
const VALUES: usize = 1 << 18;

/// What tells one run from another.
pub(in crate::dedup) struct Identity {
    /// A hash of what is compared, and one of the settings that shape the verdicts.
    pub rows: u64,
    pub terms: u64,
    /// A hash of the place and of all else that came with the rows. With another, they are a new batch.
    pub delivery: u64,
    /// The first file of the rows, or nothing.
    pub place: String,
}

impl Identity {
    /// Of a run with the index at `index`.
    pub fn of(loaded: &Loaded<'_>, index: &Path) -> Result<Self> {
        let (data, settings) = (&loaded.data, &loaded.settings);
        // Under MinHash the recall is that of the index's tables.
        let recall = if loaded.request.is_hashed() { 1.0 } else { settings.recall };
        let place = data.first_file().map(|file| beside(file, index)).unwrap_or_default();
        let terms = [f64::from(settings.radius), recall];
        let terms = XxHash3_64::oneshot(cast_slice(&terms));
        Ok(Self {
            rows: hash_of_rows(data)?,
            terms: XxHash3_64::oneshot_with_seed(terms, cast_slice(&data.order)),
            delivery: hash_of_delivery(loaded, &place)?,
            place,
        })
    }

    pub fn shown_place(&self) -> String {
        if self.place.is_empty() { "memory".into() } else { format!("{:?}", self.place) }
    }
}

/// `file` as it is reached from the folder of `index`, so that the two may move together.
fn beside(file: &Path, index: &Path) -> String {
    let real = |path: &Path| {
        let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
        let folder = path.parent().and_then(|folder| folder.canonicalize().ok());
        folder.zip(path.file_name()).map_or(path.clone(), |(folder, name)| folder.join(name))
    };
    let (file, index) = (real(file), real(index));
    let shared = index.ancestors().skip(1).enumerate();
    let (ups, rest) =
        (shared.filter_map(|(ups, at)| Some((ups, file.strip_prefix(at).ok()?))).next())
            .unwrap_or((0, &file));
    let names = rest.iter().map(|name| name.to_string_lossy());
    Vec::from_iter(std::iter::repeat_n("..".into(), ups).chain(names)).join("/")
}

fn hash_of_delivery(loaded: &Loaded<'_>, place: &str) -> Result<u64> {
    let mut hash = XxHash3_64::oneshot(place.as_bytes());
    let mut add = |bytes: &[u8]| hash = XxHash3_64::oneshot_with_seed(hash, bytes);
    #[cfg(feature = "io")]
    for shard in loaded.data.files.iter().flat_map(|files| &files.origin.shards) {
        shard.each_block(&mut add)?;
    }
    let columns = loaded.request.rows.columns.iter().map(|(_, cells)| &**cells);
    // A pipe cannot be read again.
    for cells in columns.chain(loaded.data.names.iter().filter(|_| place.is_empty())) {
        cells.each(&all(cells.len()), |_, cell| add(cell))?;
    }
    Ok(hash)
}

fn hash_of_rows(data: &Set<'_>) -> Result<u64> {
    let (mut present, mut hash) = (data.order.clone(), data.len as u64);
    present.sort_unstable();
    let mut add = |bytes: &[u8]| hash = XxHash3_64::oneshot_with_seed(hash, bytes);
    add(cast_slice(&present));
    // An encoder need not give the same bits twice, so its texts stand for the rows.
    let texts = data.texts.as_deref().filter(|_| data.is_embedded).or(data.records());
    texts.iter().try_for_each(|texts| texts.each(&present, |_, bytes| add(bytes)))?;
    let shape = data.shape();
    for some in stretches(0..present.len(), VALUES.div_ceil(shape.dim().max(1))) {
        if texts.is_none() && shape.dim() > 0 {
            let block = Block::of(shape, &[(data.store()?, &present[some])])?;
            (0..block.len()).for_each(|at| add(cast_slice(&block.vector(at).to_f32())));
        }
    }
    Ok(hash)
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Summary {
    rows: u64,
    terms: u64,
    delivery: u64,
    first_id: u64,
    /// NaN for none.
    estimated_recall: f64,
}

pub(super) struct Receipt {
    pub identity: Identity,
    pub outcome: Outcome,
}

impl Receipt {
    pub fn contents<'a>(
        identity: &'a Identity,
        verdicts: &'a Verdicts,
        added: &'a Added,
    ) -> Contents<'a> {
        let mut contents = Contents::new(Kind::Receipt);
        contents.push_copy(&[Summary {
            rows: identity.rows,
            terms: identity.terms,
            delivery: identity.delivery,
            first_id: added.first,
            estimated_recall: verdicts.estimated_recall.unwrap_or(f64::NAN),
        }]);
        contents.push(identity.place.as_bytes());
        contents.push(&verdicts.rivals);
        contents.push(&added.positions);
        contents
    }

    /// Of a batch of this number of `rows`.
    pub fn read(file: &Container, rows: usize) -> Result<Self> {
        let mut sections = file.sections(Kind::Receipt)?;
        let has_room = |summary: &Summary| summary.first_id.checked_add(rows as u64).is_some();
        let summary: Summary = sections.one("receipts", has_room)?;
        let place = sections.checked("receipts", |_: &[u8]| true)?;
        let rivals = sections.checked("verdicts", |all: &[Rival]| all.len() == rows)?;
        let positions = sections.checked("added rows", |all: &[u32]| {
            all.is_sorted_by(|a, b| a < b) && all.last().is_none_or(|&last| (last as usize) < rows)
        })?;
        let Summary { rows, terms, delivery, first_id: first, estimated_recall: recall } = summary;
        Ok(Self {
            identity: Identity {
                rows,
                terms,
                delivery,
                place: String::from_utf8_lossy(&place).into(),
            },
            outcome: Outcome {
                rivals: rivals.to_vec(),
                estimated_recall: (!recall.is_nan()).then_some(recall),
                added: Added { first, positions: positions.to_vec() },
            },
        })
    }
}
