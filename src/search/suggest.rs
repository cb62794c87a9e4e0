//! The radius that gives a wanted mean number of neighbours.
//!
//! That radius is a quantile of the distances of all pairs. Sample queries are searched against
//! a growing share of the rows, and each round's distances tighten the next round's radius.
//! The pairs within a crowd of exact copies are left out: they can exceed any target at radius 0.

use std::collections::HashMap;
use std::sync::Mutex;

use super::corpus::Corpus;
use super::plan;
use super::radius::RadiusBatch;
use super::searcher::Searcher;
use crate::engine::Backend;
use crate::monitor::lock;
use crate::storage::borrowed;
use crate::{Error, Result};

/// The most queries of the sample. Reasoned: one batch.
const QUERIES: usize = 4096;
/// The last round has at least this many pairs inside the radius, and this many rows. Reasoned.
const ENOUGH: f64 = 4000.0;
/// An earlier round keeps at least this many pairs inside the next round's radius. Reasoned.
const KEPT: f64 = 500.0;
/// More equal rows than this are a crowd. Reasoned.
const CROWD: u64 = 8;

/// For `queries` in random order, or else for the rows, none counting as its own neighbour.
pub(crate) fn radius(
    corpus: &Corpus,
    backend: Backend<'_>,
    queries: Option<&[&[f32]]>,
    neighbors: f64,
) -> Result<f32> {
    if !(neighbors > 0.0 && neighbors.is_finite()) {
        return Err(Error::invalid(format!(
            "the number of neighbours must be above 0, not {neighbors}"
        )));
    }
    let (rows, own_ids) = corpus.sample_vectors(queries.map_or(QUERIES, |_| 0), corpus.seed);
    let vectors = queries
        .map_or_else(|| borrowed(&rows), |queries| queries[..queries.len().min(QUERIES)].to_vec());
    if vectors.is_empty() || corpus.len() < 1 + usize::from(queries.is_none()) {
        return Err(Error::invalid("there are no pairs of vectors to suggest a radius from"));
    }
    let (vectors, own_ids, crowded) = without_crowds(corpus, backend, &vectors, &own_ids)?;
    let mut sketched = Searcher { corpus, backend }.sketched(&vectors, corpus.model.levels())?;
    // Each round takes four times the rows, within a radius that the round before has shown to be
    // wide enough. So none lists many pairs.
    let (mut share, mut radii) = (16.0 / corpus.len() as f64, vec![f32::INFINITY]);
    loop {
        let (rows, radius) = (corpus.thinned(0.0..share), radii[radii.len() - 1]);
        let found = Mutex::new(Vec::new());
        let params = &*plan::exact(corpus, backend, radius)?;
        let batch = RadiusBatch {
            vectors: &vectors,
            radii: &vec![radius; vectors.len()],
            params,
            distances: true,
        };
        let other =
            |query: usize, place| (own_ids.get(query) != Some(&corpus.id(place))).then_some(0);
        Searcher { corpus: &rows, backend }.sweep(&mut sketched, batch, other, |hits| {
            let counted =
                hits.iter().filter(|hit| hit.distance != 0.0 || !crowded[hit.query as usize]);
            lock(&found).extend(counted.map(|hit| hit.distance));
            Ok(())
        })?;
        let mut found = std::mem::take(&mut *lock(&found));

        let inside = neighbors * vectors.len() as f64 * rows.len() as f64 / corpus.len() as f64;
        let last = share >= 1.0 || inside.min(rows.len() as f64) >= ENOUGH;
        let rank = if last { inside.max(1.0) } else { KEPT.max(3.0 * inside) } as usize;
        let enough = found.len() >= rank;
        // The radius was narrowed too far, so this round is done again with the one before.
        if last && !enough && radii.len() > 1 {
            radii.pop();
            continue;
        }
        let rank = rank.min(found.len()).checked_sub(1);
        let next =
            rank.map_or(radius, |rank| *found.select_nth_unstable_by(rank, f32::total_cmp).1);
        // Copies alone can exceed the target, and no larger sample would change that.
        if last
            || (next == 0.0
                && corpus.metric().is_distance()
                && enough
                && rows.len() as f64 >= ENOUGH / 16.0)
        {
            return Ok(if found.is_empty() { 0.0 } else { next });
        }
        radii.extend((enough && next < radius).then_some(next));
        share = (4.0 * share).min(1.0);
    }
}

/// Vectors with any ids of theirs, and whether each belongs to a crowd.
type Sample<'a> = (Vec<&'a [f32]>, Vec<u64>, Vec<bool>);

/// Keeps one of `vectors` for each crowd of copies among the rows, and all others.
fn without_crowds<'a>(
    corpus: &Corpus,
    backend: Backend<'_>,
    vectors: &[&'a [f32]],
    ids: &[u64],
) -> Result<Sample<'a>> {
    if !corpus.metric().is_distance() {
        return Ok((vectors.to_vec(), ids.to_vec(), vec![false; vectors.len()]));
    }
    let (mut places, mut distinct) = (HashMap::<&[u32], usize>::new(), Vec::new());
    let places = Vec::from_iter(vectors.iter().map(|&vector| {
        *places.entry(bytemuck::cast_slice(vector)).or_insert_with(|| {
            distinct.push(vector);
            distinct.len() - 1
        })
    }));
    let (params, radii) = (&*plan::exact(corpus, backend, 0.0)?, &vec![0.0; distinct.len()]);
    let batch = RadiusBatch { vectors: &distinct, radii, params, distances: false };
    let copies = Searcher { corpus, backend }.counts(batch)?;
    let (mut kept, mut seen) = (Sample::default(), vec![false; distinct.len()]);
    for (at, place) in places.into_iter().enumerate() {
        let crowded = copies[place] > CROWD;
        if !(std::mem::replace(&mut seen[place], true) && crowded) {
            kept.0.push(vectors[at]);
            kept.1.extend(ids.get(at));
            kept.2.push(crowded);
        }
    }
    Ok(kept)
}
