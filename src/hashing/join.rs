//! The self-join of a hashing index, and duplicate groups on top of it.

use std::borrow::Cow;

use super::run::{Asked, Run, pace};
use super::{HashIndex, Probing};
use crate::hits::Recall;
use crate::search::groups;
use crate::search::join::ordered::{Listing, in_order};
use crate::search::join::{Once, Side};
use crate::search::originals::originals;
use crate::search::pace::{MAX_HITS, Pace};
use crate::search::radii::Radii;
use crate::{Engine, Error, Grouping, Groups, Hits, Member, Monitor, Result};

/// A self-join that is being put together; see [`HashIndex::join`].
#[derive(Clone)]
#[must_use = "nothing is searched until `run` or another closing method is called"]
pub struct HashJoin<'a> {
    index: Cow<'a, HashIndex>,
    radius: f32,
    probing: Probing,
    max_hits: usize,
    monitor: Monitor,
}

impl<'a> HashJoin<'a> {
    pub(super) fn new(index: &'a HashIndex, radius: f32) -> Self {
        let index = Cow::Borrowed(index);
        Self { index, radius, probing: Probing::new(), max_hits: MAX_HITS, monitor: Monitor::new() }
    }

    /// Sets how far each row looks.
    pub fn probing(self, probing: Probing) -> Self {
        Self { probing, ..self }
    }

    /// Sets how many pairs [`run`](Self::run) may collect; 50 million by default.
    pub fn max_hits(self, max_hits: usize) -> Self {
        Self { max_hits, ..self }
    }

    /// Runs this join on another device than the index's own.
    pub fn device(mut self, engine: impl Into<Engine>) -> Self {
        self.index.to_mut().set_device(engine);
        self
    }

    /// Reports progress, in rows, to `monitor`, and stops when it is cancelled.
    pub fn monitor(self, monitor: &Monitor) -> Self {
        Self { monitor: monitor.clone(), ..self }
    }

    /// Collects the pairs found. List `i` holds the neighbours of row `i` with a higher id.
    pub fn run(self) -> Result<Hits> {
        let (mut all, limit) = (Hits::default(), self.max_hits);
        self.stream(|_, hits| all.append(hits, limit))?;
        Ok(all)
    }

    /// [`run`](Self::run) as a future, like [`Search::run_async`](crate::Search::run_async).
    pub fn run_async(self) -> impl Future<Output = Result<Hits>> + Send + use<> {
        self.in_background(Box::new(HashJoin::run))
    }

    /// Joins in bounded memory, like [`Join::stream`](crate::Join::stream).
    pub fn stream<E: From<Error>>(
        self,
        mut take: impl FnMut(&[u64], Hits) -> Result<(), E>,
    ) -> Result<(), E> {
        let take = |ids: &[u64], hits: Hits| take(ids, hits.with_recall(Recall::Unknown));
        let mut side = Hashed::new(self.checked()?, vec![true; self.index.len()], pace());
        in_order(&Hits::default(), &mut side, &mut Listing { ids: None, take })
    }

    /// Sorts the rows into groups by the pairs found. Exact copies always share a group.
    pub fn groups(self, rule: Grouping) -> Result<Groups> {
        let (run, index) = (self.checked()?, &*self.index);
        // Copies share all buckets, so searching each would take quadratic time.
        let find = || originals(index.len(), |row| index.held.rows.get(row).0);
        let originals = index.hasher.engine.on_host(&self.monitor, |_| Ok(find()))?;
        let live = (0..).zip(&originals).map(|(row, &first)| row == first).collect();
        let mut side = Hashed::new(run, live, Pace::of_join(index.len()));
        let kept = groups::find(Hits::default(), &mut side, rule)?;
        let member = |(id, &first): (u64, &u32)| {
            let (group, row) = (kept[first as usize], |row: u32| index.held.rows.get(row as usize));
            let distance = if group == first {
                0.0
            } else {
                index.hasher.metric().between(row(first), row(group))
            };
            Member { id, group: group.into(), distance }
        };
        let groups = Groups::new((0..).zip(&originals).map(member).collect(), Recall::Unknown);
        index.check().map(|()| groups)
    }

    /// [`groups`](Self::groups) as a future, like [`Search::run_async`](crate::Search::run_async).
    pub fn groups_async(
        self,
        rule: Grouping,
    ) -> impl Future<Output = Result<Groups>> + Send + use<> {
        self.in_background(Box::new(move |join| join.groups(rule)))
    }

    fn in_background<T: Send + 'static>(
        self,
        finish: Box<dyn FnOnce(HashJoin<'static>) -> Result<T> + Send>,
    ) -> impl Future<Output = Result<T>> + Send + use<T> {
        let Self { radius, probing, max_hits, monitor, index } = self;
        let index = Cow::Owned(index.into_owned());
        let work = move |monitor| finish(HashJoin { index, radius, probing, max_hits, monitor });
        crate::background::spawn(monitor, Box::new(work))
    }

    fn checked(&self) -> Result<Run<'_>> {
        let radii = (Some(Radii::Shared(self.radius)), self.index.len());
        let mut run = Run::new(&self.index, self.probing, radii, &self.monitor)?;
        // Each row meets half of the others.
        run.to_come = self.index.len() / 2;
        Ok(run)
    }
}

/// The rows of a hashing index as the side of a join.
struct Hashed<'a> {
    run: Run<'a>,
    is_live: Vec<bool>,
    live: usize,
    pace: Pace,
}

impl<'a> Hashed<'a> {
    fn new(run: Run<'a>, is_live: Vec<bool>, pace: Pace) -> Self {
        Self { run, live: is_live.iter().filter(|&&live| live).count(), is_live, pace }
    }
}

impl Side for Hashed<'_> {
    fn len(&self) -> usize {
        self.is_live.len()
    }

    fn engine(&self) -> &Engine {
        &self.run.index.hasher.engine
    }

    fn monitor(&self) -> &Monitor {
        self.run.monitor
    }

    fn is_live(&self, row: usize) -> bool {
        self.is_live[row]
    }

    fn live(&self) -> usize {
        self.live
    }

    fn retire(&mut self, rows: &[usize]) {
        self.live -= rows.iter().filter(|&&row| std::mem::take(&mut self.is_live[row])).count();
    }

    fn neighbors(&self, pace: &mut Pace, rows: &[usize]) -> Result<Hits> {
        let (queries, once) =
            (self.run.index.held.rows.some(rows.iter().copied()), Once::new(rows));
        let admit = |query: usize, row: u32| {
            self.is_live[row as usize] && once.lists(rows[query], row as usize)
        };
        self.run.hits(pace, Asked { queries: &queries, first: 0, admit: Some(&admit) })
    }

    fn pace(&self) -> Pace {
        self.pace.clone()
    }
}
