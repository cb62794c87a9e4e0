//! The radius that gives a wanted mean number of neighbours.
//!
//! That radius is a quantile of the distances of all pairs. Sample queries are searched against
//! a growing share of the rows, and each round's distances tighten the next round's radius.

use std::sync::Mutex;

use super::corpus::Corpus;
use super::plan;
use super::radius::{Batch, Searcher};
use crate::engine::Backend;
use crate::monitor::lock;
use crate::{Error, Result};

const QUERIES: usize = 4096;
/// The last round has at least this many pairs inside the radius, and this many rows.
const ENOUGH: f64 = 4000.0;
/// An earlier round keeps at least this many pairs inside the next round's radius.
const KEPT: f64 = 500.0;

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
    let (vectors, own_ids): (Vec<&[f32]>, Vec<u64>) = match queries {
        Some(queries) => (queries[..queries.len().min(QUERIES)].to_vec(), Vec::new()),
        None => {
            let rows =
                corpus.sample(QUERIES, corpus.seed).into_iter().map(|place| corpus.row(place));
            rows.map(|row| (row.values, row.id)).unzip()
        }
    };
    if vectors.is_empty() || corpus.len() < 1 + usize::from(queries.is_none()) {
        return Err(Error::invalid("there are no pairs of vectors to suggest a radius from"));
    }
    let mut sketched = Searcher { corpus, backend }.sketched(&vectors, corpus.model.levels())?;
    let (mut share, mut radii) = (16.0 / corpus.len() as f64, vec![f32::INFINITY]);
    loop {
        let (rows, radius) = (corpus.thinned(0.0..share), radii[radii.len() - 1]);
        let found = Mutex::new(Vec::new());
        let params = &*plan::exact(corpus, backend, radius)?;
        let batch = Batch {
            vectors: &vectors,
            radii: &vec![radius; vectors.len()],
            params,
            distances: true,
        };
        let other =
            |query: usize, place| (own_ids.get(query) != Some(&corpus.id(place))).then_some(0);
        Searcher { corpus: &rows, backend }.sweep(&mut sketched, batch, other, |hits| {
            lock(&found).extend(hits.iter().map(|hit| hit.distance));
            Ok(())
        })?;
        let mut found = std::mem::take(&mut *lock(&found));

        let inside = neighbors * vectors.len() as f64 * rows.len() as f64 / corpus.len() as f64;
        let last = share >= 1.0 || inside.min(rows.len() as f64) >= ENOUGH;
        let rank = if last { inside.max(1.0) } else { KEPT.max(3.0 * inside) } as usize;
        let enough = found.len() >= rank;
        if last && !enough && radii.len() > 1 {
            radii.pop();
            continue;
        }
        let rank = rank.min(found.len()).checked_sub(1);
        let next =
            rank.map_or(radius, |rank| *found.select_nth_unstable_by(rank, f32::total_cmp).1);
        // Copies alone can exceed the target, and no larger sample would change that.
        if last || (next == 0.0 && enough && rows.len() as f64 >= ENOUGH / 16.0) {
            return Ok(next);
        }
        radii.extend((enough && next < radius).then_some(next));
        share = (4.0 * share).min(1.0);
    }
}
