//! The table that helps to choose a radius.

use std::collections::HashMap;
use std::fmt;

use crate::engine::Backend;
use crate::search::corpus::Corpus;
use crate::search::suggest;
use crate::{Engine, Error, Metric, Monitor, Result, Search, Vectors};

// These are choices about what a table shows, and none was tuned for speed.
/// The mean numbers of neighbours that the table aims at.
const TARGETS: [f64; 5] = [0.01, 0.1, 1.0, 10.0, 100.0];
/// The vectors whose neighbours are counted.
const SAMPLE: usize = 2000;
/// About as many queries as the whole table takes.
pub(crate) const QUERIES: usize = 3 * TARGETS.len() * SAMPLE;
/// This many are counted first, and the sample shrinks if it would have more pairs than this.
const PILOT: usize = 32;
const MOST_PAIRS: usize = 10_000_000;
/// A radius may lie inside a crowd if the vectors with any neighbour have this many on average,
/// while this share and number have none. It does if theirs are this many times further away.
const CROWD: f64 = 8.0;
const LONELY_SHARE: f64 = 0.1;
const LONELY_ROWS: usize = 20;
const GAP: f32 = 4.0;

/// Some radii, and the neighbours that they give a sample of vectors. `Display` prints them as a table.
#[derive(Clone, Debug)]
pub struct Survey {
    lines: Vec<SurveyLine>,
    notes: Vec<String>,
    sampled: usize,
}

/// One radius of a [`Survey`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct SurveyLine {
    /// The radius.
    pub radius: f32,
    /// The mean number of neighbours within it.
    pub neighbors: f64,
    /// The share of the vectors that have any.
    pub with_any: f64,
}

impl Survey {
    /// By rising radius.
    pub fn lines(&self) -> &[SurveyLine] {
        &self.lines
    }

    /// What is to be said of exact copies and of crowds.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The most vectors that were counted for a radius.
    pub fn sampled(&self) -> usize {
        self.sampled
    }
}

impl fmt::Display for Survey {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{:>12} {:>16} {:>10}", "radius", "mean neighbours", "with any")?;
        self.lines.iter().try_for_each(|&SurveyLine { radius, neighbors, with_any }| {
            writeln!(out, "{:>12} {neighbors:>16.2} {:>9.1}%", exact(radius), 100.0 * with_any)
        })
    }
}

/// Rows in parts, each of which is a fair sample of them.
#[derive(Clone, Copy)]
pub(super) struct Searched<'a> {
    pub rows: usize,
    pub parts: usize,
    pub part: &'a dyn Fn(usize) -> Result<Corpus>,
    pub metric: Metric,
    pub engine: &'a Engine,
    pub monitor: &'a Monitor,
}

/// How many vectors there are whose neighbours matter, and those at some rising places.
type Asking<'a> = (usize, Draw<'a>);
type Draw<'a> = &'a dyn Fn(&[usize]) -> Result<Vec<Vec<f32>>>;

/// The vectors may be the searched rows themselves, which are then `own`.
pub(super) fn take(searched: Searched<'_>, (count, draw): Asking<'_>, own: bool) -> Result<Survey> {
    let own = usize::from(own);
    if count == 0 || searched.rows <= own {
        return Err(Error::invalid("give a `radius`: there are too few vectors to suggest one"));
    }
    Counter { searched, draw, count, own }.survey(searched.rows - own)
}

/// For `queries` of an `index`, or `among` some of its ids.
#[cfg(feature = "cli")]
pub(crate) fn of_queries(
    index: &crate::Index,
    among: Option<Vec<u64>>,
    queries: Asking<'_>,
) -> Result<Survey> {
    let (engine, monitor, whole) = (index.engine(), &Monitor::new(), index.corpus());
    let some = among.map(|ids| engine.on_host(monitor, |host| whole.among(&ids, QUERIES, host)));
    let corpus = some.transpose()?.unwrap_or_else(|| whole.clone());
    let (rows, metric) = (corpus.len(), corpus.metric());
    take(
        Searched { rows, parts: 1, part: &|_| Ok(corpus.clone()), metric, engine, monitor },
        queries,
        false,
    )
}

/// Each of the `count` vectors has up to `own` hits that are itself.
struct Counter<'a> {
    searched: Searched<'a>,
    draw: Draw<'a>,
    count: usize,
    own: usize,
}

/// A line of the table.
struct Line {
    radius: f32,
    mean: f64,
    /// The share of the sample that has any neighbour, and the vectors that have none.
    any: f64,
    lonely: Vec<Vec<f32>>,
}

impl Line {
    /// Whether a part of the vectors has many neighbours, and a part has none.
    fn is_lopsided(&self) -> bool {
        (self.radius > 0.0 && self.any > 0.0 && self.mean >= CROWD * self.any)
            && (1.0 - self.any >= LONELY_SHARE && self.lonely.len() >= LONELY_ROWS)
    }
}

impl Counter<'_> {
    /// One vector from each of `taken` stretches, at places that follow no period of the data.
    fn sample(&self, taken: usize) -> Result<Vec<Vec<f32>>> {
        let draw = |at: usize| {
            let (start, end) = (at * self.count / taken, (at + 1) * self.count / taken);
            let hash = twox_hash::XxHash3_64::oneshot(&(at as u64).to_le_bytes());
            start + hash as usize % (end - start)
        };
        (self.draw)(&Vec::from_iter((0..taken).map(draw)))
    }

    /// What `finish` makes of a search for `vectors` in each of this number of leading `parts`.
    fn search<T>(
        &self,
        (vectors, parts): (&[impl std::borrow::Borrow<[f32]>], usize),
        finish: impl Fn(Search<'_>) -> Result<T>,
    ) -> Result<Vec<T>> {
        let (Searched { part, engine, monitor, .. }, values) = (self.searched, vectors.concat());
        let of_part = |number| {
            let corpus = part(number)?;
            finish(
                Search::new(&corpus, engine, Vectors::new(&values[..], corpus.dim())?)
                    .monitor(monitor),
            )
        };
        (0..parts).map(of_part).collect()
    }

    /// The radius at which a vector has this number of `neighbors`, judged by the first part.
    fn suggest(&self, neighbors: f64) -> Result<f32> {
        let Searched { parts, part, engine, monitor, .. } = self.searched;
        let neighbors = neighbors / parts as f64;
        if self.own == 0 {
            let sample = self.sample(self.count.min(SAMPLE))?;
            return Ok(self.search((&sample, 1), |search| search.suggest_radius(neighbors))?[0]);
        }
        let corpus = part(0)?;
        let suggest = |host: Backend<'_>| suggest::radius(&corpus, host, None, neighbors);
        corpus.on_host(engine, monitor, suggest)
    }

    /// The neighbours of each of `vectors`, and the pairs that it took to count them. Copies count once.
    fn counts(&self, vectors: &[Vec<f32>], radius: f32) -> Result<(Vec<u64>, u64)> {
        let (mut places, mut distinct) = (HashMap::<&[u32], usize>::new(), Vec::new());
        let places = Vec::from_iter(vectors.iter().map(|vector| {
            let vector = &**vector;
            *places.entry(bytemuck::cast_slice(vector)).or_insert_with(|| {
                distinct.push(vector);
                distinct.len() - 1
            })
        }));
        let parts =
            self.search((&distinct, self.searched.parts), |search| search.radius(radius).counts())?;
        let counts = Vec::from_iter(
            (0..distinct.len()).map(|at| parts.iter().map(|part| part[at]).sum::<u64>()),
        );
        let others = |&at: &usize| counts[at].saturating_sub(self.own_hits(distinct[at], radius));
        Ok((places.iter().map(others).collect(), counts.iter().sum()))
    }

    /// Under `dot`, a row is only its own hit if it is long enough.
    fn own_hits(&self, vector: &[f32], radius: f32) -> u64 {
        let score = || vector.iter().map(|&value| f64::from(value).powi(2)).sum::<f64>() as f32;
        if self.has_copies() || -score() <= radius { self.own as u64 } else { 0 }
    }

    /// Whether the copies of a vector are its nearest rows, at distance 0.
    fn has_copies(&self) -> bool {
        self.searched.metric != Metric::Dot
    }

    fn line(&self, radius: f32) -> Result<Line> {
        let (pilot, most) = (self.count.min(PILOT), self.count.min(SAMPLE));
        let (_, pairs) = self.counts(&self.sample(pilot)?, radius)?;
        let sample =
            self.sample((MOST_PAIRS * pilot / (pairs as usize).max(1)).clamp(pilot, most))?;
        let ((counts, _), taken) = (self.counts(&sample, radius)?, sample.len() as f64);
        let lonely = sample.iter().zip(&counts).filter(|(_, count)| **count == 0);
        let lonely = Vec::from_iter(lonely.map(|(vector, _)| vector.clone()));
        let mean = counts.iter().sum::<u64>() as f64 / taken;
        Ok(Line { radius, mean, any: 1.0 - lonely.len() as f64 / taken, lonely })
    }

    /// The line for `radius`, which is added unless it is there.
    fn add<'l>(&self, lines: &'l mut Vec<Line>, radius: f32) -> Result<&'l Line> {
        // Four digits, rounded up, so that the pair at that very distance stays inside.
        let raised = f64::from(radius) * (1.0 + 0.0005f64.copysign(radius.into()));
        let radius = match self.searched.metric {
            Metric::Hamming => radius.floor(),
            _ => format!("{raised:.3e}").parse().unwrap_or(radius) + 0.0,
        };
        let at = lines.partition_point(|line| line.radius < radius);
        if lines.get(at).is_none_or(|line| line.radius != radius) {
            lines.insert(at, self.line(radius)?);
        }
        Ok(&lines[at])
    }

    /// If a crowd of near copies owns the pairs of `line`: the radii at which a hundredth, a tenth
    /// and half of the other vectors have a neighbour, and at which half have 10 and 100.
    fn beyond_crowd(&self, line: &Line, others: usize) -> Result<Vec<f32>> {
        let some = line.lonely.iter().step_by(line.lonely.len().div_ceil(SAMPLE / 8));
        let (some, k) = (Vec::from_iter(some.cloned()), self.own + others.min(100));
        let parts = self.search((&some, self.searched.parts), |search| search.nearest(k).run())?;
        let mut lists = vec![Vec::new(); some.len()];
        for (list, near) in parts.iter().flat_map(|hits| hits.iter().enumerate()) {
            lists[list].extend(near.distances());
        }
        lists.iter_mut().for_each(|list| list.sort_by(f32::total_cmp));
        let quantile = |(rank, percent): (usize, usize)| {
            let mut distances = Vec::from_iter(
                lists.iter().filter_map(|list| list.get(self.own + rank - 1).copied()),
            );
            distances.sort_by(f32::total_cmp);
            distances.get(distances.len() * percent / 100).copied()
        };
        let is_crowd = quantile((1, 50)).is_some_and(|nearest| nearest > GAP * line.radius);
        let wanted = [(1, 1), (1, 10), (1, 50), (10, 50), (100, 50)];
        Ok(wanted.into_iter().filter(|_| is_crowd).filter_map(quantile).collect())
    }

    /// A vector can have up to `others` neighbours.
    fn survey(&self, others: usize) -> Result<Survey> {
        let (taken, mut notes) = (self.count.min(SAMPLE), Vec::new());
        let copies = self.has_copies().then(|| self.line(0.0)).transpose()?;
        let mut lines = Vec::from_iter(copies.filter(|line| line.any > 0.0));
        notes.extend(lines.first().map(|Line { any, mean, .. }| {
            format!(
                "{:.1}% of the vectors have exact copies among the rows, {:.0} each on average. \
                 Every line counts them.",
                100.0 * any,
                mean / any
            )
        }));
        let mut may_be_crowded = self.has_copies();
        // From the widest down, as radii inside a crowd are slow to find and of little use.
        for target in TARGETS.into_iter().rev().filter(|&target| target <= others as f64) {
            let line = self.add(&mut lines, self.suggest(target)?)?;
            if line.is_lopsided()
                && std::mem::take(&mut may_be_crowded)
                && let radii @ [_, ..] = &self.beyond_crowd(line, others)?[..]
            {
                notes.push(format!(
                    "{:.1}% of the vectors lie in crowds of near copies, which have nearly all \
                     pairs up to radius {}. The wider radii are for the others.",
                    100.0 * line.any,
                    exact(line.radius)
                ));
                radii.iter().try_for_each(|&radius| self.add(&mut lines, radius).map(drop))?;
                break;
            }
        }
        let line =
            |Line { radius, mean, any, .. }| SurveyLine { radius, neighbors: mean, with_any: any };
        Ok(Survey { lines: lines.into_iter().map(line).collect(), notes, sampled: taken })
    }
}

/// A number in full, with an exponent where it would be long without.
pub(super) fn exact<T: Into<f64> + Copy + fmt::Display + fmt::LowerExp>(value: T) -> String {
    let size = value.into().abs();
    // As an f32, 1e-4 is a little less.
    if size == 0.0 || (9.9999e-5..1e9).contains(&size) {
        value.to_string()
    } else {
        format!("{value:e}")
    }
}
