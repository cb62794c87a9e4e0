//! The true answer, and each method measured against it.

use std::collections::HashSet;
use std::time::{Duration, Instant};

use crate::hashing::{Distance, HashBuilder, Method, Probing, Rank, Ranking};
use crate::{Error, Hits, Monitor};

use super::ladders::{self, Ladder};
use super::report::{Measured, Rung};
use crate::cli::failure::{Failure, Outcome};
use crate::cli::input::Numbered;
use crate::cli::interrupt;
use crate::cli::method::{Choice, base};
use crate::cli::options::IndexOptions;

/// A ladder ends once it has reached this recall, or examined this share of the rows.
const ENOUGH_RECALL: f64 = 0.995;
const ENOUGH_SHARE: f64 = 0.25;
/// A search is timed this many times and for at least so long, and its best time counts.
const LEAST_TURNS: usize = 3;
const LEAST_TIME: Duration = Duration::from_millis(50);
/// It is not timed again once it has run for this long.
const PATIENCE: Duration = Duration::from_secs(2);
/// Queries whose whole rankings are held at a time. Reasoned.
const RANKED_AT_ONCE: usize = 32;

/// Finds the `k` nearest rows, or with `usize::MAX` all within a radius, and misses none.
type ExactSearch<'a> = Box<dyn Fn(f32, usize) -> crate::Result<Hits> + 'a>;

pub struct Bench<'a> {
    rows: &'a Numbered,
    queries: &'a Numbered,
    distance: Distance,
    options: &'a IndexOptions,
    pub radius: f32,
    /// For each query, the rows within the radius and the distance of the nearest.
    truth: Vec<HashSet<u64>>,
    nearest: Vec<f32>,
    /// Sees every search that counts rows.
    monitor: Monitor,
}

fn timed<T>(work: impl FnOnce() -> crate::Result<T>) -> crate::Result<(f64, T)> {
    let start = Instant::now();
    work().map(|outcome| (start.elapsed().as_secs_f64(), outcome))
}

impl<'a> Bench<'a> {
    pub fn new(
        rows: &'a Numbered,
        queries: &'a Numbered,
        distance: Distance,
        radius: Option<f32>,
        options: &'a IndexOptions,
    ) -> Outcome<Self> {
        let monitor = interrupt::monitor().with_stats();
        let (truth, nearest) = Default::default();
        let mut bench =
            Self { rows, queries, distance, options, radius: 0.0, truth, nearest, monitor };
        let exact = bench.exact_search()?;
        let ten = exact(f32::INFINITY, 10).map_err(|error| queries.blame(error))?;
        let mut tenth: Vec<f32> =
            ten.iter().filter_map(|near| near.last()).map(|hit| hit.distance).collect();
        tenth.sort_by(f32::total_cmp);
        // Sets that share less than half of their union are no near-duplicates.
        let most = if distance == Distance::Jaccard { 0.5 } else { f32::INFINITY };
        bench.radius = radius.unwrap_or(tenth[tenth.len() / 2].min(most));
        bench.nearest = ten.iter().map(|near| near.distances()[0]).collect();
        let within = exact(bench.radius, usize::MAX).map_err(|error| match error {
            Error::TooManyHits { limit, .. } => Failure::new(format_args!(
                "more than {limit} pairs lie within the radius; lower it, or --max-queries"
            )),
            error => error.into(),
        })?;
        bench.truth = within.iter().map(|near| near.ids().iter().copied().collect()).collect();
        if bench.pairs() == 0 {
            return Err(Failure::new(format_args!(
                "no query has a row within the radius {}; give a larger one",
                bench.radius
            )));
        }
        Ok(bench)
    }

    fn exact_search(&self) -> Outcome<ExactSearch<'a>> {
        let (rows, queries) = (self.rows, self.queries);
        if let Some(metric) = self.distance.metric() {
            let builder = self.options.builder()?.metric(metric);
            let index = builder.build(rows.vectors()).map_err(|error| rows.blame(error))?;
            return Ok(Box::new(move |radius, k| match k {
                usize::MAX => index.radius_search(queries.vectors(), radius),
                k => index.knn(queries.vectors(), k),
            }));
        }
        let mut known = Method::all().iter().filter(|at| at.metrics().contains(&self.distance));
        let method = *known.next().ok_or_else(|| Failure::new("no method has this metric"))?;
        let builder = base(method, self.options, None).metric(self.distance).tables(1).functions(1);
        let index = builder.build(rows.items()).map_err(|error| rows.blame(error))?;
        Ok(Box::new(move |radius, k| {
            index
                .search(queries.items())
                .probing(Probing::exhaustive())
                .radius(radius)
                .nearest(k)
                .run()
        }))
    }

    pub fn pairs(&self) -> usize {
        self.truth.iter().map(HashSet::len).sum()
    }

    pub fn device(&self) -> String {
        self.monitor.stats().device
    }

    /// The figures of one method; QsRank brings its Hamming baseline along.
    pub fn measure(&self, choice: Choice) -> Outcome<Vec<Measured>> {
        let Some(method) = choice.method() else { return Ok(vec![self.exact()?]) };
        let builder = base(method, self.options, Some(self.radius)).metric(self.distance);
        let builder = ladders::tuned(builder, method, self.distance);
        if choice == Choice::Codes {
            return Ok(vec![self.codes(builder)?]);
        }
        let (build_seconds, index) = timed(|| builder.build(self.rows.items()))?;
        let measured = |(name, ladder)| {
            let points = self.climb(ladder, |setting, probing| {
                let search = || index.search(self.queries.items()).probing(probing);
                let run = |monitor: &Monitor| search().radius(self.radius).monitor(monitor).run();
                let mut point = self.point(setting, |stats| stats.score.survivors, run, lists)?;
                point.error_ratio = self.error_ratio(&search().nearest(1).run()?);
                point.map =
                    Some(self.map(probing, &index, |index, queries| index.rank(queries.items()))?);
                Ok(point)
            })?;
            let (bytes, balance) = (index.size_in_bytes(), Some(index.balance()));
            Ok(Measured { name, build_seconds, bytes, balance, points })
        };
        ladders::of(method).into_iter().map(measured).collect()
    }

    fn exact(&self) -> Outcome<Measured> {
        let (rows, queries) = (self.rows.vectors(), &self.queries.vectors());
        let builder = self.options.builder()?.metric(self.distance.metric().unwrap_or_default());
        let (build_seconds, index) = timed(|| builder.build(rows))?;
        let point = |recall: f64| {
            let plan = index.plan(recall).radius(self.radius).build()?;
            let run = |monitor: &Monitor| index.search(queries).plan(&plan).monitor(monitor).run();
            let point =
                self.point(format!("recall {recall}"), |at| at.scan.survivors, run, lists)?;
            let plan = index.plan(recall).nearest(1).build()?;
            Ok(Rung {
                target: Some(recall),
                error_ratio: self.error_ratio(&index.search(queries).plan(&plan).run()?),
                ..point
            })
        };
        let points = ladders::TARGETS.into_iter().map(point).collect::<Outcome<_>>()?;
        let (name, bytes) = (Choice::Exact.to_string(), index.size_in_bytes());
        Ok(Measured { name, build_seconds, bytes, balance: None, points })
    }

    fn codes(&self, builder: HashBuilder) -> Outcome<Measured> {
        let (build_seconds, index) = timed(|| builder.build_codes(self.rows.items()))?;
        let points = self.climb(ladders::ranked(Ranking::QsRank), |setting, probing| {
            let run = |monitor: &Monitor| {
                let rank = index.rank(self.queries.items()).radius(self.radius).probing(probing);
                rank.max_hits(usize::MAX).monitor(monitor).run()
            };
            let point = self.point(
                setting,
                |at| at.score.survivors,
                run,
                |found| found.iter().map(|(ids, _)| ids).collect(),
            )?;
            Ok(Rung {
                map: Some(self.map(probing, &index, |index, queries| index.rank(queries.items()))?),
                ..point
            })
        })?;
        let (bytes, balance) = (index.size_in_bytes(), Some(index.balance()));
        Ok(Measured { name: Choice::Codes.to_string(), build_seconds, bytes, balance, points })
    }

    fn climb(
        &self,
        ladder: Ladder,
        measure: impl Fn(String, Probing) -> Outcome<Rung>,
    ) -> Outcome<Vec<Rung>> {
        let (mut points, most) = (Vec::new(), ENOUGH_SHARE * self.rows.items().len() as f64);
        for (setting, probing) in ladder {
            let point = measure(setting, probing)?;
            let done = point.recall >= ENOUGH_RECALL || point.examined >= most;
            points.push(point);
            if done {
                break;
            }
        }
        Ok(points)
    }

    /// Runs a search once to count its rows and hits, and then against the clock.
    fn point<T>(
        &self,
        setting: String,
        examined: fn(&crate::Stats) -> u64,
        run: impl Fn(&Monitor) -> crate::Result<T>,
        lists: fn(&T) -> Vec<&[u64]>,
    ) -> Outcome<Rung> {
        let (before, queries) = (examined(&self.monitor.stats()), self.truth.len() as f64);
        let start = Instant::now();
        let (mut best, found) = timed(|| run(&self.monitor))?;
        let mut turns = 1;
        while start.elapsed() < if turns < LEAST_TURNS { PATIENCE } else { LEAST_TIME } {
            best = best.min(timed(|| run(&interrupt::monitor()))?.0);
            turns += 1;
        }
        let true_ones = |(ids, truth): (&[u64], &HashSet<u64>)| {
            ids.iter().filter(|id| truth.contains(id)).count()
        };
        let found: usize = lists(&found).into_iter().zip(&self.truth).map(true_ones).sum();
        Ok(Rung {
            setting,
            target: None,
            recall: found as f64 / self.pairs() as f64,
            examined: (examined(&self.monitor.stats()) - before) as f64 / queries,
            speed: queries / best,
            map: None,
            error_ratio: None,
        })
    }

    /// The mean ratio of the distance found to the least one, where both exist and are above 0.
    fn error_ratio(&self, found: &Hits) -> Option<f64> {
        let both = found
            .iter()
            .zip(&self.nearest)
            .filter(|(_, least)| **least > 0.0 && self.distance != Distance::Dot);
        mean(both.filter_map(|(mut near, least)| Some(f64::from(near.next()?.distance / least))))
    }

    /// The mean, over the queries that have neighbours, of the average precision of the ranking.
    fn map<I>(
        &self,
        probing: Probing,
        index: &I,
        rank: for<'q> fn(&'q I, &'q Numbered) -> Rank<'q>,
    ) -> Outcome<f64> {
        let mut precisions = Vec::new();
        for (chunk, truth) in self.truth.chunks(RANKED_AT_ONCE).enumerate() {
            let some = self.queries.only(
                (chunk * RANKED_AT_ONCE..)
                    .take(truth.len())
                    .filter(|&at| !self.truth[at].is_empty()),
            )?;
            let ranked = rank(index, &some)
                .radius(self.radius)
                .probing(probing)
                .max_hits(usize::MAX)
                .run()?;
            for ((ids, _), truth) in ranked.iter().zip(truth.iter().filter(|at| !at.is_empty())) {
                let places = (1u32..).zip(ids).filter(|(_, id)| truth.contains(id));
                let sum: f64 = (1u32..)
                    .zip(places)
                    .map(|(hit, (place, _))| f64::from(hit) / f64::from(place))
                    .sum();
                precisions.push(sum / truth.len() as f64);
            }
        }
        Ok(mean(precisions.into_iter()).unwrap_or(0.0))
    }
}

fn lists(hits: &Hits) -> Vec<&[u64]> {
    hits.iter().map(|near| near.ids()).collect()
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    (count > 0.0).then(|| sum / count)
}
