//! Saving and loading hashing indexes, in the sections that `docs/format.md` lists.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};

use super::family::{Lookup, Stored};
use super::index::{Held, Store};
use super::ranked::CodeTable;
use super::rows::{Prepared, Ragged};
use super::scheme::Scheme;
use super::shape::Shape;
use super::shingles::Spelling;
use super::table::Tables;
use super::{CodeIndex, Distance, HashIndex, Hasher, Method, Shingles};
use crate::Storage;
use crate::model::Model;
use crate::model::frame::Frame;
use crate::model::rows::Rows;
use crate::model::segment::{Part, Segment};
use crate::store::{Container, Contents, Features, Kind, Lock, Log, Origins, Sections};
use crate::{Engine, MAX_ROWS, Monitor, Result};

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Summary {
    method: u64,
    distance: u64,
    rows: u64,
    dim: u64,
    tables: u64,
    functions: u64,
    integer: u64,
    word_shingles: u64,
    shingle_length: u64,
    real: f64,
    scale: f64,
}

impl Summary {
    fn shape(&self, spelling: Spelling) -> Option<Shape> {
        let unit = if self.word_shingles == 0 { Shingles::Chars } else { Shingles::Words };
        let shape = Shape {
            method: *Method::ALL.get(self.method as usize)?,
            distance: *Distance::ALL.get(self.distance as usize)?,
            dim: self.dim as usize,
            tables: self.tables as usize,
            functions: self.functions as usize,
            shingles: unit(self.shingle_length as usize),
            spelling,
        };
        let sane = self.rows <= MAX_ROWS as u64 && (1e-40..1e40).contains(&self.scale);
        shape.checked().ok().filter(|_| sane)
    }
}

macro_rules! files {
    ($name:ident, $kind:expr, $inner:expr, $wrap:expr) => {
        impl $name {
            /// Writes the index to `path`. The old file stays whole until the new one takes its
            /// place.
            pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
                let (path, contents) = (path.as_ref(), contents($inner(self), $kind)?);
                let (known, none) = ($inner(self).origins.as_ref(), Origins::default());
                known.unwrap_or(&none).save(path, &contents, &Lock::take(path)?)
            }

            /// Opens an index by mapping its file, like [`Index::load`](crate::Index::load). It
            /// checks the rows' values and names only when they are first read.
            pub fn load(path: impl AsRef<Path>) -> Result<Self> {
                let file = Container::open(path.as_ref())?;
                let origins = file.is_log().then(|| Origins::of(path.as_ref(), &file));
                whole(file, $kind).map(|index| $wrap(HashIndex { origins, ..index }))
            }

            /// Fails if damage has been met so far, like [`Index::check`](crate::Index::check).
            pub fn check(&self) -> Result<()> {
                $inner(self).held.source.as_ref().map_or(Ok(()), |source| source.guard.sound())
            }

            /// Checks every checksum of the file that the index was loaded from.
            pub fn verify(&self) -> Result<()> {
                verify($inner(self))
            }

            /// Writes the bytes that [`save`](Self::save) would.
            pub fn write_to(&self, mut out: impl Write) -> Result<()> {
                contents($inner(self), $kind)?.write_to(&mut out)
            }

            /// Reads a copy of what [`write_to`](Self::write_to) wrote, and verifies all of it.
            pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
                let index = whole(Container::from_bytes(bytes)?, $kind)?;
                verify(&index).map(|()| $wrap(index))
            }
        }
    };
}
files!(HashIndex, Kind::Hashed, std::convert::identity, std::convert::identity);
files!(CodeIndex, Kind::Codes, inner, CodeIndex);

fn inner(codes: &CodeIndex) -> &HashIndex {
    &codes.0
}

fn verify(index: &HashIndex) -> Result<()> {
    index.held.source.as_ref().map_or(Ok(()), Container::verify)
}

fn contents(index: &HashIndex, kind: Kind) -> Result<Contents<'_>> {
    verify(index)?;
    let (Scheme { shape, model, functions }, held) = (&*index.hasher.scheme, &*index.held);
    let stored = functions.stored();
    let mut contents = Contents::new(kind);
    let composes = shape.distance == Distance::Jaccard && shape.spelling == Spelling::Composed;
    contents.features.set(Features::COMPOSED, composes);
    contents.push_copy(&[Summary {
        method: shape.method as u64,
        distance: shape.distance as u64,
        rows: held.len as u64,
        dim: shape.dim as u64,
        tables: shape.tables as u64,
        functions: shape.functions as u64,
        integer: stored.integer as u64,
        word_shingles: matches!(shape.shingles, Shingles::Words(_)).into(),
        shingle_length: shape.shingles.length() as u64,
        real: stored.real,
        scale: model.as_ref().map_or(1.0, |model| model.frame.scale),
    }]);
    contents.push(model.as_ref().map_or(&[][..], |model| &model.frame.centre));
    contents.push(model.as_ref().map_or(&[][..], |model| &model.axes));
    contents.push_copy(&stored.floats);
    contents.push_copy(&stored.words);
    match &held.store {
        Store::Tables(Tables { directory, keys, rows, .. }) => {
            [directory, keys, rows].into_iter().for_each(|array| contents.push(array));
        }
        Store::Codes(CodeTable { codes, starts, positions, tails, .. }) => {
            [codes, starts, positions].into_iter().for_each(|array| contents.push(array));
            contents.push(tails);
        }
    }
    match &held.rows {
        Prepared::Stored(part) => {
            contents.push(&part.segment.rows.words);
            contents.push(&part.segment.factors);
        }
        Prepared::Words(words) => {
            contents.push(&words.starts);
            contents.push(&words.values);
        }
        Prepared::Vectors(_) | Prepared::Sets(_) => unreachable!("an index owns its rows"),
    }
    contents.push(&held.coordinates);
    contents.push(&held.names.starts);
    contents.push(&held.names.values);
    Ok(contents)
}

/// With the rows of all its volumes.
fn whole(file: Container, kind: Kind) -> Result<HashIndex> {
    if kind == Kind::Codes {
        return read(file, kind);
    }
    let log = Log::new(file)?;
    let volumes = HashIndex::volumes(&log)?;
    log.verify_receipts()?;
    HashIndex::merged(volumes, &Engine::default(), &Monitor::new())
}

impl HashIndex {
    /// The metric of a volume, without reading its tables.
    #[cfg(feature = "cli")]
    pub(crate) fn metric_of(file: &Container) -> Result<Distance> {
        let is_known = |summary: &Summary| summary.distance < Distance::ALL.len() as u64;
        Ok(Distance::ALL
            [file.sections(Kind::Hashed)?.one("parameters", is_known)?.distance as usize])
    }

    /// Of one volume.
    pub(crate) fn of_file(file: Container) -> Result<Self> {
        read(file, Kind::Hashed)
    }
}

fn read(container: Container, kind: Kind) -> Result<HashIndex> {
    let mut sections = container.sections(kind)?;
    let summary: Summary = sections.one("parameters", |_| true)?;
    let senseless = || container.damaged("its parameters make no sense");
    let spelling =
        if sections.has(Features::COMPOSED) { Spelling::Composed } else { Spelling::AsWritten };
    let shape = summary.shape(spelling).ok_or_else(senseless)?;
    let is_of_kind = |scheme: &Scheme| {
        kind == Kind::Hashed || matches!(scheme.functions.lookup(), Lookup::Ranked { .. })
    };
    let scheme = read_scheme(&mut sections, shape, &summary)?;
    let (scheme, len) = (scheme.filter(is_of_kind).ok_or_else(senseless)?, summary.rows as usize);
    let store = read_store(&mut sections, &scheme, len)?;
    let rows = if kind == Kind::Codes {
        Prepared::Words(read_ragged(&mut sections, "rows", &[0])?)
    } else if shape.is_dense() {
        let factors =
            if shape.distance.metric().is_some_and(|metric| metric.space().is_normalised()) {
                len
            } else {
                0
            };
        let rows = sections.lazy("rows", |found| found == len * shape.dim)?;
        let factors = sections.lazy("row lengths", |found| found == factors)?;
        Prepared::Stored(Part::whole(Segment::plain(
            Rows::new(rows, Storage::F32, len, shape.dim),
            factors,
        )))
    } else {
        Prepared::Words(read_ragged(&mut sections, "rows", &[len])?)
    };
    let kept = match scheme.functions.lookup() {
        Lookup::Axes { coordinates, .. } => len * coordinates,
        _ => 0,
    };
    let coordinates = sections.lazy("coordinates", |found| found == kept)?;
    let names = read_ragged(&mut sections, "names", &[0, len])?;
    sections.ensure(sections.is_finished(), "sections")?;
    Ok(HashIndex {
        origins: None,
        hasher: Hasher { scheme: Arc::new(scheme), engine: Engine::default() },
        held: Arc::new(Held {
            len,
            store,
            rows,
            coordinates,
            names,
            derived: Default::default(),
            source: Some(container),
        }),
    })
}

/// Nothing if the sections are sound, but do not go together.
fn read_scheme(
    sections: &mut Sections<'_>,
    shape: Shape,
    summary: &Summary,
) -> Result<Option<Scheme>> {
    let (dim, scale) = (shape.dim, summary.scale);
    let centre = sections.checked("dimensions", |centre: &[f64]| {
        centre.len() == dim * usize::from(shape.is_dense()) && centre.iter().all(|x| x.is_finite())
    })?;
    let mut finite = |what| sections.checked(what, |all: &[f32]| all.iter().all(|x| x.is_finite()));
    let (axes, floats) = (finite("directions")?, finite("cuts")?.to_vec());
    let words = sections.checked("functions", |_: &[u64]| true)?.to_vec();
    let stored =
        Stored { integer: summary.integer as usize, real: summary.real, floats, words, scale };
    let Some(functions) = (shape.method.family().restore)(&shape, stored) else { return Ok(None) };
    if axes.len() != Scheme::directions(&shape, &*functions) * dim {
        return Ok(None);
    }
    let frame = Frame {
        metric: shape.distance.metric().unwrap_or_default(),
        centre: centre.to_vec(),
        scale,
        bound: 1.0,
    };
    let model = shape.is_dense().then(|| Model::without_sketches(frame, axes.to_vec()));
    Ok(Some(Scheme { shape, model, functions }))
}

fn read_store(sections: &mut Sections<'_>, scheme: &Scheme, len: usize) -> Result<Store> {
    let shape = &scheme.shape;
    let rising = |starts: &[u32]| {
        starts.is_sorted() && starts[0] == 0 && starts[starts.len() - 1] as usize == len
    };
    let rows = |rows: &[u32]| {
        rows.len() == shape.tables * len && rows.iter().all(|&at| (at as usize) < len)
    };
    let Lookup::Ranked { bucket_bits, .. } = scheme.functions.lookup() else {
        let entries = Tables::directory_len(len);
        return Ok(Store::Tables(Tables {
            len,
            directory: sections.checked("directories", |all: &[u32]| {
                all.len() == shape.tables * entries && all.chunks(entries).all(rising)
            })?,
            keys: sections.checked("keys", |keys: &[u32]| keys.len() == shape.tables * len)?,
            rows: sections.checked("buckets", rows)?,
        }));
    };
    let rank_bits = shape.functions - bucket_bits;
    let codes = sections.checked("bucket codes", |codes: &[u32]| {
        codes.is_sorted_by(|a, b| a < b) && codes.iter().all(|code| code >> bucket_bits == 0)
    })?;
    let starts =
        sections.checked("buckets", |all: &[u32]| all.len() == codes.len() + 1 && rising(all))?;
    let positions = sections.checked("positions", rows)?;
    let tails = sections.checked("codes", |all: &[u8]| all.len() == len * rank_bits.div_ceil(8))?;
    Ok(Store::Codes(CodeTable { bucket_bits, rank_bits, codes, starts, positions, tails }))
}

/// As many lists as one of `counts`.
fn read_ragged<T: Pod>(
    sections: &mut Sections<'_>,
    what: &str,
    counts: &[usize],
) -> Result<Ragged<T>> {
    let starts = sections.checked(what, |starts: &[u64]| {
        counts.iter().any(|count| starts.len() == count + 1) && starts.is_sorted()
    })?;
    let values = sections.lazy(what, |found| found as u64 == starts[starts.len() - 1])?;
    Ok(Ragged { starts, values })
}
