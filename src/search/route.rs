//! How each part is searched. Radius search, k-NN and joins all ask here.
//!
//! | Rows | Route |
//! |---|---|
//! | few dimensions, on the CPU | [`trees`], for all parts or for none |
//! | packed bits | [`Leg::Bits`] |
//! | very few, without sketches, or overlong | [`Leg::Brute`] |
//! | in a tight cluster | [`PartRoute::islands`] |
//! | all others | [`Leg::Stages`] |
//!
//! A join may need no parts at all: see [`suits_leaves`].

use std::borrow::Cow;
use std::sync::Arc;

use super::corpus::Corpus;
use super::derived::islands::Islands;
use super::derived::{self, copies::Copies, overlong};
use super::searcher::Searcher;
use super::tree::Trees;
use crate::engine::{Backend, Route};
use crate::metric::{IN_TURN, Space};
use crate::model::MIN_AXES;
use crate::model::segment::Part;
use crate::stages::{Job, Pair};
use crate::{Engine, Monitor, Result};

/// Up to this many dimensions a tree is faster at any size; see the benchmark `shapes`.
const TREE_DIMENSIONS: usize = 4;
/// In more it is faster if sign buckets would hold this many rows on average. The source is not on
/// record.
const LARGE_BUCKET: usize = 512;
/// By `PRICES`, sketching a query to four levels costs as much as refining this many rows.
const BRUTE_ROWS: usize = 24;
/// Fitting one axis costs as much as measuring this many pairs, from 64 to 1,536 dimensions. The
/// source is not on record.
const BRUTE_PAIRS_AN_AXIS: usize = 2048;
/// The rows that are paired with a batch at a time, which bounds the list of pairs to 3 MB. Reasoned.
const PAIRED_ROWS: usize = 64;

/// Some live rows of a part, and the way in which they are searched.
pub(super) enum Leg<'a> {
    /// The rows at these slots are measured against every query.
    Brute(Vec<usize>),
    Bits(&'a Part),
    Stages(Cow<'a, Part>),
}

/// Together, the islands and the legs cover every live row of a part once.
pub(super) struct PartRoute<'a> {
    pub islands: Option<Arc<Islands>>,
    pub legs: Vec<Leg<'a>>,
}

impl<'a> PartRoute<'a> {
    /// For a batch of `queries`, which count towards repaying what has to be derived.
    pub fn of(searcher: Searcher<'_>, part: &'a Part, queries: usize) -> Result<Self> {
        let only = |leg| Ok(Self { islands: None, legs: vec![leg] });
        if searcher.corpus.metric().space() == Space::Bits {
            return only(Leg::Bits(part));
        }
        if is_brute(searcher.corpus, searcher.backend) {
            return only(Leg::Brute(part.live_slots(0..part.segment.len()).collect()));
        }
        let islands = Islands::of(searcher, &part.segment, queries)?;
        let mut rest =
            islands.as_ref().map_or(Cow::Borrowed(part), |at| Cow::Owned(at.mainland(part)));
        let overlong = overlong::slots(&searcher.corpus.model, &rest);
        overlong.iter().for_each(|&slot| rest.to_mut().set([slot], false));
        let brute = (!overlong.is_empty()).then_some(Leg::Brute(overlong));
        let stages = (rest.len() > 0).then_some(Leg::Stages(rest));
        Ok(Self { islands, legs: brute.into_iter().chain(stages).collect() })
    }
}

/// Whether all rows of `corpus` are measured against every query, which then needs no sketch.
pub(super) fn is_brute(corpus: &Corpus, backend: Backend<'_>) -> bool {
    let is_tiny = corpus.whole().len() <= BRUTE_ROWS;
    corpus.metric().space() != Space::Bits
        && (corpus.model.levels() == 0 || backend.route.map_or(is_tiny, |at| at == Route::Brute))
}

/// Refines all pairs of the queries of `job` with the rows at `slots`, on the host.
pub(super) fn brute_force(backend: Backend<'_>, job: Job<'_>, slots: &[usize]) -> Result<()> {
    backend.monitor.record(|at| at.score.survivors += (slots.len() * job.queries.len()) as u64);
    slots.chunks(PAIRED_ROWS).try_for_each(|some| {
        let of_query = |query| some.iter().map(move |&slot| Pair::new(query, slot));
        crate::cpu::refine::refine_only(
            job,
            &Vec::from_iter((0..job.queries.len()).flat_map(of_query)),
        )
    })
}

/// Whether a k-d tree is the fastest way for `engine` to search `rows` rows of `dim` dimensions.
pub(super) fn suits_trees(space: Space, rows: usize, dim: usize, engine: &Engine) -> bool {
    let is_faster = || dim <= TREE_DIMENSIONS || rows >> dim >= LARGE_BUCKET;
    (dim <= IN_TURN && space.is_symmetric() && !engine.is_for_gpu())
        && engine.forced_route().map_or_else(is_faster, |route| route == Route::Tree)
}

/// Whether measuring this number of `pairs` of `dim` dimensions is cheaper than fitting axes to
/// their rows.
pub(super) fn suits_brute_force(space: Space, pairs: usize, dim: usize, engine: &Engine) -> bool {
    let is_faster = || pairs <= BRUTE_PAIRS_AN_AXIS * dim.min(MIN_AXES);
    space != Space::Bits
        && engine.forced_route().map_or_else(is_faster, |route| route == Route::Brute)
}

/// Whether a join with this number of `rows` to search may go on leaves. Their price then decides.
pub(crate) fn suits_leaves(space: Space, rows: usize, dim: usize, engine: &Engine) -> bool {
    let is_open = engine.forced_route().is_none_or(|route| route == Route::Leaves);
    is_open
        && matches!(space, Space::Plain | Space::Sphere)
        && !suits_trees(space, rows, dim, engine)
}

/// The trees of `corpus`, if they suit it and the `queries` repay them.
pub(super) fn trees(
    corpus: &Corpus,
    engine: &Engine,
    queries: usize,
    monitor: &Monitor,
) -> Result<Option<Trees>> {
    let (space, rows) = (corpus.metric().space(), corpus.main().map_or(0, |at| at.segment.len()));
    if !suits_trees(space, rows, corpus.model.dim(), engine) {
        return Ok(None);
    }
    let tree = |part: &Part| derived::tree(&part.segment, space, engine, queries, monitor);
    let trees: Result<Vec<_>> = corpus.parts.iter().map(tree).collect();
    Ok(trees?.into_iter().collect::<Option<_>>().map(Trees))
}

/// Derives all that the last part of `corpus` needs for `queries` queries, or for any number.
pub(crate) fn prepare(
    corpus: &Corpus,
    engine: &Engine,
    queries: Option<usize>,
    monitor: &Monitor,
) -> Result<()> {
    let (queries, monitor) = (queries.unwrap_or(usize::MAX), &monitor.silent());
    if trees(corpus, engine, queries, monitor)?.is_some() {
        return Ok(());
    }
    let Some(part) = corpus.parts.last() else { return Ok(()) };
    engine.on_host(monitor, |backend| {
        PartRoute::of(Searcher { corpus, backend }, part, queries)?;
        Copies::of(&part.segment, queries).map(drop)
    })
}
