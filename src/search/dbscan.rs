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

use super::groups::{Forest, Grouping, Pairs, link_pending};
use super::joiner::{Joiner, Settings};
use super::pace::Pace;
use crate::model::queries::BATCH;
use crate::{Error, Hits, Monitor, Result};

/// The pairs that may wait: so many, and so many more for each row.
const WAITING: (usize, usize) = (1 << 21, 8);

type Test<'a> = Box<dyn Fn(u64, u64) -> bool + Send + Sync + 'a>;

/// DBSCAN that is being put together; see [`Join::dbscan`](crate::Join::dbscan).
#[must_use = "nothing is clustered until `run` is called"]
pub struct Dbscan<'a> {
    join: Settings,
    min_samples: usize,
    weights: Option<&'a [f64]>,
    confirm: Option<(f32, Test<'a>)>,
}

/// What DBSCAN makes of each row, in order of rising id.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Clusters {
    labels: Vec<Option<u32>>,
    is_core: Vec<bool>,
}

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
    pub(super) fn new(join: Settings, min_samples: usize) -> Self {
        Self { join, min_samples, weights: None, confirm: None }
    }

    /// Lets each row, in order of rising id, count as so many rows instead of one. Weights may be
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
        self.join.corpus.metric().require_distance("DBSCAN")?;
        self.check()?;
        let joiner = Joiner::new(&self.join, self.confirm.is_some(), usize::MAX)?;
        let clusters = self.cluster(Confirmed { joiner, confirm: self.confirm.as_ref() });
        self.join.corpus.sound().and(clusters)
    }

    fn check(&self) -> Result<()> {
        let (rows, weights) = (self.join.corpus.len(), self.weights.unwrap_or_default());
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

    fn cluster(&self, mut pairs: Confirmed<'_>) -> Result<Clusters> {
        let (total, mut forest) = (pairs.len(), Forest::new(pairs.len()));
        let (is_core, waiting) = self.find_cores(&mut pairs, &mut forest)?;
        let only_cores = |pairs: &mut Confirmed<'_>| {
            pairs.joiner.restart();
            (0..total).filter(|&row| !is_core[row]).for_each(|row| pairs.retire(row));
        };
        if waiting.is_none() {
            only_cores(&mut pairs);
        }
        link_pending(&mut pairs, &mut forest, Grouping::Components)?;
        let waited = || waiting.iter().flatten().map(|&(a, b)| (a as usize, b as usize));
        waited().filter(|&(a, b)| is_core[a] && is_core[b]).for_each(|(a, b)| forest.link(a, b));

        let (mut labels, mut fresh) = (vec![None; total], 0..);
        for row in (0..total).filter(|&row| is_core[row]) {
            labels[row] = labels[forest.root(row)].or_else(|| fresh.next());
        }
        let mut attach = |row: usize, core: usize| {
            if is_core[core] && !is_core[row] {
                labels[row] = labels[row].into_iter().chain(labels[core]).min();
            }
        };
        waited().flat_map(|(a, b)| [(a, b), (b, a)]).for_each(|(row, core)| attach(row, core));
        if waiting.is_none() {
            only_cores(&mut pairs);
            let others = Vec::from_iter((0..total).filter(|&row| !is_core[row]));
            let (mut left, mut pace) = (&others[..], pairs.pace());
            while !left.is_empty() {
                let hits = pairs.neighbors(&mut pace, left, false)?;
                for (&row, near) in left.iter().zip(hits.iter()) {
                    near.ids().iter().for_each(|&core| attach(row, core as usize));
                }
                left = &left[hits.len()..];
            }
        }
        self.join.monitor.report(total, total);
        Ok(Clusters { labels, is_core })
    }

    /// Which rows are core rows, and the pairs that wait unless there were too many. It links the
    /// other pairs that it meets, and leaves pending only core rows that it has not searched.
    fn find_cores(
        &self,
        pairs: &mut impl Pairs,
        forest: &mut Forest,
    ) -> Result<(Vec<bool>, Waiting)> {
        let (total, least) = (pairs.len(), self.min_samples as f64);
        let weight = |row: usize| self.weights.map_or(1.0, |weights| weights[row]);
        let only_grows = (0..total).all(|row| weight(row) >= 0.0);
        let is_certain = |count: Count| only_grows && count.total() >= least;
        let mut counts =
            Vec::from_iter((0..total).map(|row| Count { sum: weight(row), lost: 0.0 }));
        let (mut waiting, mut pace, mut next) = (Some(Vec::new()), pairs.pace(), 0);
        loop {
            let short = (next..total).filter(|&row| !is_certain(counts[row]));
            let rows = Vec::from_iter(short.take(BATCH));
            if rows.is_empty() {
                return Ok((counts.iter().map(|count| count.total() >= least).collect(), waiting));
            }
            let hits = pairs.neighbors(&mut pace, &rows, false)?;
            for (&row, near) in rows.iter().zip(hits.iter()) {
                pairs.retire(row);
                let others = near.ids().iter().map(|&other| other as usize);
                let others = others.filter(|&other| pairs.is_pending(other));
                others.clone().for_each(|other| counts[row].add(weight(other)));
                for other in others {
                    counts[other].add(weight(row));
                    if counts[row].total() >= least && is_certain(counts[other]) {
                        forest.link(row, other);
                    } else if let Some(waiting) = &mut waiting {
                        waiting.push((row as u32, other as u32));
                    }
                }
                waiting.take_if(|waiting| waiting.len() > WAITING.0 + WAITING.1 * total);
                next = row + 1;
            }
            self.join.monitor.report(total.saturating_sub(pairs.unsearched()), total);
        }
    }
}

type Waiting = Option<Vec<(u32, u32)>>;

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

/// A join without the pairs that the caller's test turns down.
struct Confirmed<'a> {
    joiner: Joiner<'a>,
    confirm: Option<&'a (f32, Test<'a>)>,
}

impl Pairs for Confirmed<'_> {
    fn len(&self) -> usize {
        self.joiner.len()
    }

    fn id(&self, rank: usize) -> u64 {
        self.joiner.id(rank)
    }

    fn monitor(&self) -> &Monitor {
        self.joiner.monitor()
    }

    fn is_pending(&self, rank: usize) -> bool {
        self.joiner.is_pending(rank)
    }

    fn pending(&self) -> usize {
        self.joiner.pending()
    }

    fn unsearched(&self) -> usize {
        self.joiner.unsearched()
    }

    fn retire(&mut self, rank: usize) {
        self.joiner.retire(rank);
    }

    fn distance(&self, a: usize, b: usize) -> f32 {
        self.joiner.distance(a, b)
    }

    fn are_copies(&self, a: usize, b: usize) -> bool {
        self.confirm.is_none() && self.joiner.are_copies(a, b)
    }

    fn neighbors(&self, pace: &mut Pace, rows: &[usize], later: bool) -> Result<Hits> {
        let hits = self.joiner.neighbors(pace, rows, later)?;
        let Some((sure, test)) = self.confirm else { return Ok(hits) };
        let mut kept = Hits::default();
        for (&row, near) in rows.iter().zip(hits.iter()) {
            let holds = |other: usize| other != row && test(self.id(row), self.id(other));
            let near = near.filter(|hit| hit.distance <= *sure || holds(hit.id as usize));
            kept.push(near.map(|hit| (hit.id, hit.distance)));
        }
        Ok(kept)
    }
}
