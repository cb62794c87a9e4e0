//! The index of a hashing method: its tables, and the rows to check candidates with.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use super::family::Family;
use super::probe::{Candidate, Prober};
use super::ranked::{CodeTable, Rule};
use super::rows::{Item, Ragged, Rows};
use super::sieve::{LazySieve, Sieve, is_crowded};
use super::table::{Tables, address, key};
use super::{Balance, HashBuilder, HashJoin, HashSearch, Hasher, Items, Method, Probing, Rank};
use crate::array::{self, Array, stretches};
use crate::engine::Backend;
use crate::model::rows::Rows as StoredRows;
use crate::model::segment::{Part, Segment};
use crate::store::Container;
use crate::{Engine, Error, Index, Monitor, Result, Storage};

/// Hash values computed at a time while building.
const BUILD_VALUES: usize = 1 << 22;

/// Rows in the tables of one hashing method. A row's id is its position; there are no updates.
///
/// It is `Send + Sync`, and clones share their memory.
///
/// ```
/// use qsrank::hashing::{HashIndex, Method, Probing, Ranking};
///
/// let index = HashIndex::builder(Method::QsRank).build(&[[0.0, 0.0], [3.0, 4.0], [9.0, 9.0]])?;
/// assert_eq!(index.search(&[0.0, 0.0]).radius(5.0).run()?.ids(), [0, 1]);
/// let baseline = Probing::new().ranking(Ranking::Hamming).probes(4);
/// assert_eq!(index.search(&[0.0, 0.0]).radius(5.0).probing(baseline).run()?.ids(), [0, 1]);
/// # Ok::<(), qsrank::Error>(())
/// ```
#[derive(Clone)]
pub struct HashIndex {
    pub(super) hasher: Hasher,
    pub(super) held: Arc<Held>,
}

pub(super) struct Held {
    pub len: usize,
    pub store: Store,
    /// An index of codes alone has none here.
    pub rows: Rows<'static>,
    /// Under PCH, each row's leading principal coordinates.
    pub coordinates: Array<f32>,
    /// A list of UTF-8 for each row, or none at all.
    pub names: Ragged<u8>,
    pub sieve: LazySieve,
    /// Binary rows once more, from their first exhaustive search on.
    pub exact: OnceLock<Index>,
    /// The file that all this is mapped from.
    pub source: Option<Container>,
}

pub(super) enum Store {
    Tables(Tables),
    Codes(CodeTable),
}

/// What decides the candidates of a batch, besides its queries.
#[derive(Clone, Copy)]
pub(super) struct Selection<'a> {
    pub probing: &'a Probing,
    pub radius: Option<f32>,
    /// Rows that are known to lie beyond this distance may be left out.
    pub bound: f32,
    /// Whether a row may be offered to a query.
    pub admit: &'a (dyn Fn(usize, u32) -> bool + Sync),
    /// More candidates than this are `TooManyHits`.
    pub limit: usize,
    /// About how many queries the whole job has, if that is known.
    pub to_come: usize,
}

impl HashIndex {
    /// Starts an index of `method`.
    pub fn builder(method: Method) -> HashBuilder {
        HashBuilder::new(method)
    }

    pub(super) fn new(
        hasher: Hasher,
        rows: Rows<'_>,
        keep_rows: bool,
        names: Option<&[String]>,
        monitor: &Monitor,
    ) -> Result<Self> {
        let (family, len, names) = (&*hasher.family, rows.len(), names.unwrap_or_default());
        let (store, coordinates) = hasher.run((len, 0), monitor, |at| hash(family, &rows, at))?;
        let held = hasher.engine.on_host(monitor, |_| {
            let rows = match (rows, &family.model) {
                (Rows::Words(words), _) => Rows::Words(words),
                (Rows::Vectors(vectors), Some(model)) if keep_rows => {
                    let (len, dim) = (vectors.len(), vectors.dimensions());
                    let rows = StoredRows::copied(Storage::F32, len, dim, |at| {
                        vectors.stored().row(at, dim)
                    })?;
                    let factors =
                        crate::encode::assemble::factors(model, rows.unchecked(), len).into();
                    Rows::Stored(Part::whole(Segment::plain(rows, factors)))
                }
                _ => Rows::Words(Ragged::new(0, |_, _| {})?),
            };
            let names = Ragged::new(names.len(), |at, text| text.extend(names[at].as_bytes()))?;
            Ok(Held {
                len,
                store,
                rows,
                coordinates: coordinates.into(),
                names,
                sieve: LazySieve::default(),
                exact: OnceLock::new(),
                source: None,
            })
        })?;
        Ok(Self { hasher, held: Arc::new(held) })
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.held.len
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Its hash functions, which also tell the method and its parameters.
    pub fn hasher(&self) -> &Hasher {
        &self.hasher
    }

    /// The name of the row with this id, if the rows were given names.
    pub fn name(&self, id: u64) -> Option<&str> {
        let names = &self.held.names;
        let name = (id < names.len() as u64).then(|| names.get(id as usize))?;
        std::str::from_utf8(crate::guard::unless_damaged(name, self.check())?).ok()
    }

    /// The bytes that the index takes, with its copy of the rows.
    pub fn size_in_bytes(&self) -> usize {
        let Held { store, rows, coordinates, names, .. } = &*self.held;
        let store = match store {
            Store::Tables(tables) => tables.bytes(),
            Store::Codes(codes) => codes.bytes(),
        };
        let rows = match rows {
            Rows::Stored(part) => part.segment.bytes(),
            Rows::Words(words) => words.bytes(),
            _ => 0,
        };
        store + rows + 4 * coordinates.len() + names.bytes() + self.hasher.family.bytes()
    }

    /// How evenly the rows spread over the buckets.
    pub fn balance(&self) -> Balance {
        let shape = &self.hasher.family.shape;
        match &self.held.store {
            Store::Codes(codes) => {
                Balance::new([codes.sizes()].into_iter(), (shape.buckets as f64).exp2())
            }
            Store::Tables(tables) => {
                let bits = shape.method.gives_bits().then(|| (shape.functions as f64).exp2());
                let possible = bits.unwrap_or(shape.buckets as f64);
                Balance::new((0..shape.tables).map(|table| tables.sizes(table)), possible)
            }
        }
    }

    /// Sets where later work runs.
    pub fn set_device(&mut self, engine: impl Into<Engine>) {
        self.hasher.engine = engine.into();
    }

    /// Starts a search whose hits are checked with their true distances.
    pub fn search<'a>(&'a self, queries: impl Into<Items<'a>>) -> HashSearch<'a> {
        HashSearch::new(self, queries.into())
    }

    /// Starts a self-join, or a search for duplicate groups.
    pub fn join(&self, radius: f32) -> HashJoin<'_> {
        HashJoin::new(self, radius)
    }

    /// Starts listing the candidates that a search would check, in the method's own order.
    pub fn rank<'a>(&'a self, queries: impl Into<Items<'a>>) -> Rank<'a> {
        Rank::new(self, queries.into())
    }

    /// The candidates of each of `queries`, best first, and the queries' coordinates.
    pub(super) fn candidates(
        &self,
        backend: Backend<'_>,
        queries: &[Item<'_>],
        Selection { probing, radius, bound, admit, limit, to_come }: Selection<'_>,
    ) -> Result<(Vec<Vec<Candidate>>, Vec<f32>)> {
        let (family, monitor) = (&*self.hasher.family, backend.monitor);
        let mut watch = monitor.stopwatch();
        let readings = family.read(backend, queries)?;
        let projecting = watch.lap();
        let candidates = match &self.held.store {
            _ if probing.exhaustive && self.len().saturating_mul(queries.len()) > limit => {
                return Err(Error::TooManyHits { limit });
            }
            _ if probing.exhaustive => {
                let rows = |query| (0..self.len() as u32).filter(move |&row| admit(query, row));
                let all = |query| rows(query).map(|row| Candidate { row, score: 0.0 }).collect();
                (0..queries.len()).into_par_iter().map(all).collect()
            }
            Store::Codes(codes) => {
                let rule = Rule::new(family, probing, radius)?;
                let widest = rule.keep.min(self.len()).max(rule.buckets.min(codes.codes.len()));
                if widest.saturating_mul(queries.len()) > limit {
                    return Err(Error::TooManyHits { limit });
                }
                codes.rank(backend, &readings.coordinates, rule, admit)?
            }
            Store::Tables(tables) => {
                let (all, axes, total) = (family.shape.all(), family.axes(), AtomicUsize::new(0));
                let sieve =
                    self.sieve(tables, (queries, to_come), &readings.cells, bound, monitor)?;
                let candidate = |prober: &mut Prober<'_>, query: usize| {
                    let cells = &readings.cells[query * all..][..all];
                    let coordinates = &readings.coordinates[query * axes..][..axes];
                    let admit = |row| admit(query, row);
                    let candidates = match &sieve {
                        Some(sieve) => prober.sifted(cells, sieve, queries[query].words(), admit),
                        None => prober.candidates(cells, coordinates, admit),
                    };
                    if total.fetch_add(candidates.len(), Ordering::Relaxed) + candidates.len()
                        > limit
                    {
                        return Err(Error::TooManyHits { limit });
                    }
                    monitor.check().map(|()| candidates)
                };
                // Each task has a counter for every row, so there are few.
                let task = queries.len().div_ceil(4 * rayon::current_num_threads());
                let tasks = (0..queries.len()).into_par_iter().with_min_len(task);
                let prober = || Prober::new(family, tables, probing);
                tasks.map_init(prober, candidate).collect::<Result<_>>()?
            }
        };
        monitor.record(|stats| {
            stats.device = backend.stages.name();
            stats.project.add(projecting, (queries.len() * self.len()) as u64);
            stats.score.add(watch.lap(), candidates.iter().map(|list| list.len() as u64).sum());
        });
        Ok((candidates, readings.coordinates))
    }

    /// The filters for sets within `bound`, where crowded buckets make them pay.
    fn sieve(
        &self,
        tables: &Tables,
        (queries, to_come): (&[Item<'_>], usize),
        cells: &[u32],
        bound: f32,
        monitor: &Monitor,
    ) -> Result<Option<Arc<Sieve>>> {
        let shape = &self.hasher.family.shape;
        let (Method::MinHash, Rows::Words(sets)) = (shape.method, &self.held.rows) else {
            return Ok(None);
        };
        let tokens = |(query, cells): (&Item<'_>, &[u32])| {
            let rows = tables.buckets(cells, shape.functions).map(<[_]>::len).max().unwrap_or(0);
            if is_crowded(rows) { rows * query.words().len() } else { 0 }
        };
        // A sample of the batch shows its cost well enough.
        let step = queries.len() / 64 + 1;
        let sample = queries.iter().zip(cells.chunks(shape.all())).step_by(step);
        let batches = (to_come / queries.len().max(1)).max(1);
        let all = || sample.map(tokens).sum::<usize>().saturating_mul(step * batches);
        self.held.sieve.get(sets, bound, all, monitor)
    }
}

/// The tables of `rows`, and the coordinates that the method keeps of them.
fn hash(family: &Family, rows: &Rows<'_>, backend: Backend<'_>) -> Result<(Store, Vec<f32>)> {
    let (shape, len) = (&family.shape, rows.len());
    let (qsrank, mut kept) = (shape.method == Method::QsRank, Vec::new());
    let width = if qsrank { shape.all().div_ceil(32) } else { shape.tables };
    let mut keys = array::zeroed::<u32>(len * width)?;
    for some in stretches(0..len, BUILD_VALUES / shape.all().max(family.axes())) {
        let items = rows.some(some.clone());
        if qsrank {
            keys[some.start * width..some.end * width]
                .copy_from_slice(&family.codes(backend, &items)?);
        } else {
            let readings = family.read(backend, &items)?;
            keys.par_chunks_mut(len).enumerate().for_each(|(table, keys)| {
                let cells = readings.cells.chunks_exact(shape.functions).skip(table);
                for (out, cells) in keys[some.clone()].iter_mut().zip(cells.step_by(shape.tables)) {
                    *out = key(address(cells));
                }
            });
            if shape.method.is_pch() {
                array::reserve(&mut kept, readings.coordinates.len())?;
                kept.extend(readings.coordinates);
            }
        }
        backend.monitor.report(some.end, len);
    }
    let store = match qsrank {
        true => Store::Codes(CodeTable::new(&keys, shape.buckets, shape.functions)?),
        false => Store::Tables(Tables::new(keys, shape.tables, len)?),
    };
    Ok((store, kept))
}

impl std::fmt::Debug for HashIndex {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        (out.debug_struct("HashIndex").field("rows", &self.len()).field("hasher", &self.hasher))
            .finish_non_exhaustive()
    }
}
