//! The index of a hashing method: its tables, and the rows to verify candidates with.

use std::sync::{Arc, OnceLock};

use rayon::prelude::*;

use super::axes::AxisBuckets;
use super::family::Lookup;
use super::ranked::CodeTable;
use super::rows::{Prepared, Ragged};
use super::scheme::Scheme;
use super::sieve::LazySieve;
use super::table::{BUILD_VALUES, Tables, address, key};
use super::threshold::RowCodes;
use super::{Balance, HashBuilder, HashJoin, HashSearch, Hasher, Items, Method, Rank};
use crate::array::{self, Array, stretches};
use crate::engine::Backend;
use crate::model::rows::Rows;
use crate::model::segment::{Part, Segment};
use crate::store::{Container, Origins};
use crate::{Engine, Hits, Index, Monitor, Result, Storage};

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
    /// The log that it was loaded from, whose later batches and receipts saving must not lose.
    pub(super) origins: Option<Origins>,
}

pub(super) struct Held {
    pub len: usize,
    pub store: Store,
    /// An index of codes alone has none here.
    pub rows: Prepared<'static>,
    /// Under PCH, each row's leading principal coordinates.
    pub coordinates: Array<f32>,
    /// A list of UTF-8 for each row, or none at all.
    pub names: Ragged<u8>,
    pub derived: Derived,
    /// The file that all this is mapped from.
    pub source: Option<Container>,
}

/// What searches make of the rows and the tables when they first need it. None of it is saved.
#[derive(Default)]
pub(super) struct Derived {
    pub sieve: LazySieve,
    pub axes: OnceLock<AxisBuckets>,
    pub codes: OnceLock<RowCodes>,
    /// Binary rows once more, for exhaustive searches.
    pub exact: OnceLock<Index>,
}

pub(super) enum Store {
    Tables(Tables),
    Codes(CodeTable),
}

impl HashIndex {
    /// Starts an index of `method`.
    pub fn builder(method: Method) -> HashBuilder {
        HashBuilder::new(method)
    }

    pub(super) fn new(
        hasher: Hasher,
        rows: Prepared<'_>,
        keep_rows: bool,
        names: Option<&[String]>,
        monitor: &Monitor,
    ) -> Result<Self> {
        let (scheme, len, names) = (&*hasher.scheme, rows.len(), names.unwrap_or_default());
        let (store, coordinates) = hasher.run((len, 0), monitor, |at| hash(scheme, &rows, at))?;
        let held = hasher.engine.on_host(monitor, |_| {
            let rows = match (rows, &scheme.model) {
                (Prepared::Words(words), _) => Prepared::Words(words),
                (Prepared::Vectors(vectors), Some(model)) if keep_rows => {
                    let (len, dim) = (vectors.len(), vectors.dimensions());
                    let rows =
                        Rows::copied(Storage::F32, len, dim, |at| vectors.stored().row(at, dim))?;
                    let factors =
                        crate::encode::assemble::factors(model, rows.unchecked(), len).into();
                    Prepared::Stored(Part::whole(Segment::plain(rows, factors)))
                }
                _ => Prepared::Words(Ragged::new(0, |_, _| {})?),
            };
            let names = Ragged::new(names.len(), |at, text| text.extend(names[at].as_bytes()))?;
            Ok(Held {
                len,
                store,
                rows,
                coordinates: coordinates.into(),
                names,
                derived: Derived::default(),
                source: None,
            })
        })?;
        Ok(Self { hasher, held: Arc::new(held), origins: None })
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
            Prepared::Stored(part) => part.segment.bytes(),
            Prepared::Words(words) => words.bytes(),
            _ => 0,
        };
        store + rows + 4 * coordinates.len() + names.bytes() + self.hasher.scheme.bytes()
    }

    /// How evenly the rows spread over the buckets.
    pub fn balance(&self) -> Balance {
        let Scheme { shape, functions, .. } = &*self.hasher.scheme;
        let possible = match functions.lookup() {
            Lookup::Ranked { bucket_bits, .. } => (bucket_bits as f64).exp2(),
            Lookup::Axes { buckets, .. } => buckets as f64,
            Lookup::Tables if shape.method.family().gives_bits => (shape.functions as f64).exp2(),
            Lookup::Tables => 0.0,
        };
        match &self.held.store {
            Store::Codes(codes) => Balance::new([codes.sizes()].into_iter(), possible),
            Store::Tables(tables) => {
                Balance::new((0..shape.tables).map(|table| tables.sizes(table)), possible)
            }
        }
    }

    /// Sets where later work runs.
    pub fn set_device(&mut self, engine: impl Into<Engine>) {
        self.hasher.engine = engine.into();
    }

    /// The candidates at `radius` or less from each query, with the method's default probing.
    ///
    /// ```
    /// use qsrank::hashing::{HashIndex, Method};
    ///
    /// let index = HashIndex::builder(Method::QsRank).build(&[[0.0], [1.0], [9.0]])?;
    /// assert_eq!(index.radius_search(&[0.9], 2.0)?.ids(), [1, 0]);
    /// assert_eq!(index.knn(&[8.0], 1)?.ids(), [2]);
    /// assert_eq!(index.self_join(1.0)?.ids(), [1]);
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn radius_search<'a>(&'a self, queries: impl Into<Items<'a>>, radius: f32) -> Result<Hits> {
        self.search(queries).radius(radius).run()
    }

    /// The `k` nearest candidates of each query; fewer if it has fewer.
    pub fn knn<'a>(&'a self, queries: impl Into<Items<'a>>, k: usize) -> Result<Hits> {
        self.search(queries).nearest(k).run()
    }

    /// The pairs of rows found within `radius`, once; see [`HashJoin::run`] for the layout.
    pub fn self_join(&self, radius: f32) -> Result<Hits> {
        self.join(radius).run()
    }

    /// Starts a search whose hits are verified with their true distances.
    pub fn search<'a>(&'a self, queries: impl Into<Items<'a>>) -> HashSearch<'a> {
        HashSearch::new(self, queries.into())
    }

    /// Starts a self-join, or a search for duplicate groups.
    pub fn join(&self, radius: f32) -> HashJoin<'_> {
        HashJoin::new(self, radius)
    }

    /// Starts listing the candidates that a search would verify, in the method's own order.
    pub fn rank<'a>(&'a self, queries: impl Into<Items<'a>>) -> Rank<'a> {
        Rank::new(self, queries.into())
    }
}

/// The tables of `rows`, and the coordinates that the method keeps of them.
fn hash(scheme: &Scheme, rows: &Prepared<'_>, backend: Backend<'_>) -> Result<(Store, Vec<f32>)> {
    let (shape, len, lookup) = (&scheme.shape, rows.len(), scheme.functions.lookup());
    let batches = stretches(0..len, BUILD_VALUES / shape.all().max(scheme.axes()));
    if let Lookup::Ranked { bucket_bits, .. } = lookup {
        let mut words = Vec::new();
        array::reserve(&mut words, len * shape.all().div_ceil(32))?;
        for some in batches {
            words.extend(scheme.codes(backend, &rows.some(some.clone()))?);
            backend.monitor.report(some.end, len);
        }
        return Ok((Store::Codes(CodeTable::new(&words, bucket_bits, shape.all())?), Vec::new()));
    }
    let (mut keys, mut kept) = (array::zeroed::<u32>(len * shape.tables)?, Vec::new());
    for some in batches {
        let hashed = scheme.hash(backend, &rows.some(some.clone()))?;
        keys.par_chunks_mut(len).enumerate().for_each(|(table, keys)| {
            let values = hashed.values.chunks_exact(shape.functions).skip(table);
            for (out, values) in keys[some.clone()].iter_mut().zip(values.step_by(shape.tables)) {
                *out = key(address(values));
            }
        });
        if let Lookup::Axes { .. } = lookup {
            array::reserve(&mut kept, hashed.coordinates.len())?;
            kept.extend(hashed.coordinates);
        }
        backend.monitor.report(some.end, len);
    }
    Ok((Store::Tables(Tables::new(keys, shape.tables, len)?), kept))
}

impl std::fmt::Debug for HashIndex {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        (out.debug_struct("HashIndex").field("rows", &self.len()).field("hasher", &self.hasher))
            .finish_non_exhaustive()
    }
}
