//! DBSCAN on the self-join, in memory that grows with the rows and not with the pairs.
//!
//! The plain algorithm counts every row's neighbours, links the core rows, and gives each other
//! row the first cluster that has a core row near it. Here a row is searched only while its count
//! is short, and a search raises the counts of all rows that it finds. In a dense region a few
//! searches thus show that all rows are core rows. Those that were never searched are then linked
//! as duplicate groups are, which does not list the pairs inside a crowd. So no pair is found twice.
//!
//! A pair waits if one of its rows is not known to be a core row. Should too many wait, they are
//! dropped, and found again by two more passes once the core rows are known.

use super::components::{Forest, Links};
use crate::hits::{Recall, tells_its_recall};
use crate::search::corpus::Corpus;
use crate::search::join::indexed::Indexed;
use crate::search::join::start::{Started, start};
use crate::search::join::{Side, Sink, join, self_join};
use crate::search::leaves::Unit;
use crate::search::pace::{CHUNK_HITS, Pace};
use crate::search::params::Settings;
use crate::search::ranked::Ranked;
use crate::{Engine, Error, Hits, Monitor, Result};

/// The pairs that may wait for each row, at 8 bytes each, besides half a chunk. Reasoned.
const WAITING_A_ROW: usize = 8;

type Test<'a> = Box<dyn Fn(u64, u64) -> bool + Send + Sync + 'a>;

/// DBSCAN that is being put together; see [`Join::dbscan`](crate::Join::dbscan).
#[must_use = "nothing is clustered until `run` is called"]
pub struct Dbscan<'a> {
    corpus: Corpus,
    settings: Settings,
    min_samples: usize,
    weights: Option<&'a [f64]>,
    confirm: Option<(f32, Test<'a>)>,
}

/// What DBSCAN makes of each row, in order of rising id.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Clusters {
    labels: Vec<Option<u32>>,
    is_core: Vec<bool>,
    recall: Recall,
}

tells_its_recall!(Clusters);

impl Clusters {
    /// Each row's cluster, or none for noise. As in scikit-learn, clusters count from 0 in the
    /// order of their first core rows, and a row on the border of several belongs to the first.
    pub fn labels(&self) -> &[Option<u32>] {
        &self.labels
    }

    /// Whether each row is a core row.
    pub fn is_core(&self) -> &[bool] {
        &self.is_core
    }
}

impl<'a> Dbscan<'a> {
    pub(crate) fn new(corpus: Corpus, settings: Settings, min_samples: usize) -> Self {
        Self { corpus, settings, min_samples, weights: None, confirm: None }
    }

    /// Lets each row, in order of rising id, count as its weight instead of as one row. Weights may be
    /// fractions, or negative.
    pub fn weights(self, weights: &'a [f64]) -> Self {
        Self { weights: Some(weights), ..self }
    }

    /// Lets a pair that is further apart than `sure` count only if `test` accepts its two ids, which
    /// come in either order. This is for rows that stand for finer values than f32 holds: join at a
    /// radius that rounding cannot make a pair exceed, and decide close calls from the true values.
    ///
    /// ```
    /// let times = [1e8, 1e8 + 1.0, 1e8 + 3.0];
    /// let index = qsrank::Index::new(&times.map(|time: f64| [time as f32]))?;
    /// let is_near = |a: u64, b: u64| (times[a as usize] - times[b as usize]).abs() <= 1.0;
    /// let clusters = index.join(9.0).dbscan(2).confirm(-1.0, is_near).run()?;
    /// assert_eq!(clusters.labels(), [Some(0), Some(0), None]);
    /// # Ok::<(), qsrank::Error>(())
    /// ```
    pub fn confirm(self, sure: f32, test: impl Fn(u64, u64) -> bool + Send + Sync + 'a) -> Self {
        Self { confirm: Some((sure, Box::new(test))), ..self }
    }

    /// Clusters the rows.
    pub fn run(self) -> Result<Clusters> {
        self.corpus.metric().require_distance("DBSCAN")?;
        self.check()?;
        let rows = Ranked::stored(&self.corpus);
        let Started { held, side, estimate } =
            start(&rows, &self.settings, Unit::Pairs, self.confirm.is_some())?;
        let confirm = self.confirm.as_ref().map(|(sure, test)| (*sure, test, rows.ids()));
        let side = Confirmed { side, confirm };
        let recall = Recall::estimated(estimate.recall(held.ids().len()));
        let clusters = self.cluster(&side.confirmed(0..held.len(), held), side);
        self.corpus.sound().and(clusters).map(|clusters| Clusters { recall, ..clusters })
    }

    fn check(&self) -> Result<()> {
        let (rows, weights) = (self.corpus.len(), self.weights.unwrap_or_default());
        let fault = if self.min_samples == 0 {
            "min_samples must be 1 or more".into()
        } else if self.weights.is_some() && weights.len() != rows {
            format!("there are {} weights for {rows} rows", weights.len())
        } else if let Some(row) = weights.iter().position(|weight| !weight.is_finite()) {
            format!("weight {row} is {}, but weights must be finite", weights[row])
        } else if self.confirm.as_ref().is_some_and(|(sure, _)| sure.is_nan()) {
            "the distance up to which pairs are sure must be a number, not NaN".into()
        } else {
            return Ok(());
        };
        Err(Error::invalid(fault))
    }

    /// From the pairs that are `held`, and those among the rows of `side`.
    fn cluster(&self, held: &Hits, mut side: Confirmed<'_>) -> Result<Clusters> {
        let total = side.len();
        let mut counts = Counts::new(total, self.min_samples, self.weights);
        counts.add(0..held.len(), held);
        self_join(&mut side, &mut counts)?;
        let is_core = Vec::from_iter((0..total).map(|row| counts.is_core(row)));
        let Counts { mut forest, waiting, .. } = counts;

        let only_cores = |side: &mut Confirmed<'_>| {
            side.side.restart();
            side.retire(&Vec::from_iter((0..total).filter(|&row| !is_core[row])));
        };
        // The pairs that were dropped may have linked core rows, so those are all searched again.
        if waiting.is_none() {
            only_cores(&mut side);
        }
        // Only core rows are still live.
        self_join(&mut side, &mut Links(&mut forest))?;
        let known = || {
            let waited = waiting.iter().flatten().map(|&(a, b)| (a as usize, b as usize));
            let lists = held.iter().map(|near| near.ids()).enumerate();
            waited.chain(lists.flat_map(|(a, near)| near.iter().map(move |&b| (a, b as usize))))
        };
        known().filter(|&(a, b)| is_core[a] && is_core[b]).for_each(|(a, b)| _ = forest.link(a, b));

        let (mut labels, mut fresh) = (vec![None; total], 0..);
        // A root is the lowest row of its cluster, and so has its label before the others come.
        for row in (0..total).filter(|&row| is_core[row]) {
            labels[row] = labels[forest.root(row)].or_else(|| fresh.next());
        }
        let mut borders = Borders { labels, is_core: &is_core };
        known()
            .flat_map(|(a, b)| [(a, b), (b, a)])
            .for_each(|(row, core)| borders.attach(row, core));
        if waiting.is_none() {
            only_cores(&mut side);
            let others =
                Vec::from_iter((0..total).filter(|&row| !is_core[row] && side.side.has(row)));
            join(others, &mut side, &mut borders)?;
        }
        self.settings.monitor.report(total, total);
        Ok(Clusters { labels: borders.labels, is_core, recall: Recall::Exact })
    }
}

/// Counts neighbours until it is known which rows are core rows, and links those that it meets.
struct Counts<'a> {
    counts: Vec<Count>,
    least: f64,
    weights: Option<&'a [f64]>,
    /// Without negative weights, a count that is high enough stays so.
    only_grow: bool,
    forest: Forest,
    /// The pairs with a row that may be no core row; none once there were too many.
    waiting: Option<Vec<(u32, u32)>>,
}

impl<'a> Counts<'a> {
    fn new(rows: usize, least: usize, weights: Option<&'a [f64]>) -> Self {
        let own = |row: usize| Count { sum: weights.map_or(1.0, |all| all[row]), lost: 0.0 };
        Self {
            counts: (0..rows).map(own).collect(),
            least: least as f64,
            weights,
            only_grow: weights.unwrap_or_default().iter().all(|&weight| weight >= 0.0),
            forest: Forest::new(rows),
            waiting: Some(Vec::new()),
        }
    }

    fn is_core(&self, row: usize) -> bool {
        self.counts[row].total() >= self.least
    }

    fn is_certain(&self, row: usize) -> bool {
        self.only_grow && self.is_core(row)
    }

    /// Counts each pair for both of its rows.
    fn add(&mut self, rows: impl IntoIterator<Item = usize>, hits: &Hits) {
        let weight = |row: usize| self.weights.map_or(1.0, |weights| weights[row]);
        for (row, near) in rows.into_iter().zip(hits.iter()) {
            for other in near.ids().iter().map(|&other| other as usize) {
                self.counts[row].add(weight(other));
                self.counts[other].add(weight(row));
            }
        }
    }
}

impl Sink for Counts<'_> {
    type Error = Error;

    fn wants(&self, side: &impl Side, row: usize) -> bool {
        !self.is_certain(row) && side.is_live(row)
    }

    fn take(&mut self, _: &mut impl Side, rows: &[usize], hits: Hits) -> Result<()> {
        self.add(rows.iter().copied(), &hits);
        let room = CHUNK_HITS / 2 + WAITING_A_ROW * self.counts.len();
        for (&row, near) in rows.iter().zip(hits.iter()) {
            for other in near.ids().iter().map(|&other| other as usize) {
                if self.is_certain(row) && self.is_certain(other) {
                    self.forest.link(row, other);
                } else if let Some(waiting) = &mut self.waiting {
                    waiting.push((row as u32, other as u32));
                }
            }
            self.waiting.take_if(|waiting| waiting.len() > room);
        }
        Ok(())
    }
}

/// Gives each row that is no core row the first cluster that has a core row near it.
struct Borders<'a> {
    labels: Vec<Option<u32>>,
    is_core: &'a [bool],
}

impl Borders<'_> {
    fn attach(&mut self, row: usize, core: usize) {
        if self.is_core[core] && !self.is_core[row] {
            self.labels[row] = self.labels[row].into_iter().chain(self.labels[core]).min();
        }
    }
}

impl Sink for Borders<'_> {
    type Error = Error;

    fn wants(&self, _: &impl Side, _: usize) -> bool {
        true
    }

    fn take(&mut self, _: &mut impl Side, rows: &[usize], hits: Hits) -> Result<()> {
        for (&row, near) in rows.iter().zip(hits.iter()) {
            near.ids().iter().for_each(|&core| self.attach(row, core as usize));
        }
        Ok(())
    }
}

/// A sum of weights that keeps what rounding loses, so that ten tenths make one.
#[derive(Clone, Copy)]
struct Count {
    sum: f64,
    lost: f64,
}

impl Count {
    fn add(&mut self, weight: f64) {
        let sum = self.sum + weight;
        if sum.is_finite() {
            let added = sum - self.sum;
            self.lost += (self.sum - (sum - added)) + (weight - added);
        }
        self.sum = sum;
    }

    fn total(self) -> f64 {
        self.sum + self.lost
    }
}

/// A side without the pairs that the caller's test turns down.
struct Confirmed<'a> {
    side: Indexed<'a>,
    /// The distance up to which a pair is sure, the test, and the id of each rank.
    confirm: Option<(f32, &'a Test<'a>, Vec<u64>)>,
}

impl Confirmed<'_> {
    fn confirmed(&self, rows: impl IntoIterator<Item = usize>, hits: Hits) -> Hits {
        let Some((sure, test, ids)) = &self.confirm else { return hits };
        let mut kept = Hits::default();
        for (row, near) in rows.into_iter().zip(hits.iter()) {
            let near =
                near.filter(|hit| hit.distance <= *sure || test(ids[row], ids[hit.id as usize]));
            kept.push(near.map(|hit| (hit.id, hit.distance)));
        }
        kept
    }
}

impl Side for Confirmed<'_> {
    fn len(&self) -> usize {
        self.side.len()
    }

    fn engine(&self) -> &Engine {
        self.side.engine()
    }

    fn monitor(&self) -> &Monitor {
        self.side.monitor()
    }

    fn is_live(&self, row: usize) -> bool {
        self.side.is_live(row)
    }

    fn live(&self) -> usize {
        self.side.live()
    }

    fn retire(&mut self, rows: &[usize]) {
        self.side.retire(rows);
    }

    fn storage_order(&self) -> Result<Option<Vec<u32>>> {
        self.side.storage_order()
    }

    fn are_copies(&self, a: usize, b: usize) -> bool {
        self.confirm.is_none() && self.side.are_copies(a, b)
    }

    fn neighbors(&self, pace: &mut Pace, rows: &[usize]) -> Result<Hits> {
        Ok(self.confirmed(rows.iter().copied(), self.side.neighbors(pace, rows)?))
    }

    fn pace(&self) -> Pace {
        self.side.pace()
    }
}
