//! Brute force in f64, which shares no code with the library.

use qsrank::{Hits, Metric};

use crate::data::Data;

/// For each query, `(distance, id)` in order.
pub type Lists = Vec<Vec<(f32, u64)>>;

pub fn distance(metric: Metric, a: &[f32], b: &[f32]) -> f32 {
    let both = || a.iter().zip(b).map(|(&x, &y)| (f64::from(x), f64::from(y)));
    match metric {
        Metric::Dot => return -both().map(|(x, y)| x * y).sum::<f64>() as f32,
        Metric::Hamming => {
            return both().map(|(x, y)| (x as u8 ^ y as u8).count_ones() as f32).sum();
        }
        _ => {}
    }
    let length = |vector: &[f32]| vector.iter().map(|&x| f64::from(x).powi(2)).sum::<f64>().sqrt();
    let (p, q) = if metric == Metric::Cosine { (length(a), length(b)) } else { (1.0, 1.0) };
    let square: f64 =
        a.iter().zip(b).map(|(&x, &y)| (f64::from(x) / p - f64::from(y) / q).powi(2)).sum();
    (if metric == Metric::Cosine { square / 2.0 } else { square.sqrt() }) as f32
}

/// The `rows` within `radius` of `query`.
pub fn near<'a>(
    metric: Metric,
    rows: impl Iterator<Item = (u64, &'a [f32])>,
    query: &[f32],
    radius: f32,
) -> Vec<(f32, u64)> {
    let all = rows.map(|(id, row)| (distance(metric, query, row), id));
    let mut inside: Vec<_> = all.filter(|hit| hit.0 <= radius).collect();
    inside.sort_by(|a, b| a.partial_cmp(b).unwrap());
    inside
}

pub fn within(metric: Metric, rows: &Data, queries: &Data, radius: f32) -> Lists {
    let rows = || (0..).zip(rows.values().chunks_exact(rows.dimensions()));
    (0..queries.len()).map(|query| near(metric, rows(), queries.row(query), radius)).collect()
}

pub fn first(k: usize, mut lists: Lists) -> Lists {
    lists.iter_mut().for_each(|list| list.truncate(k));
    lists
}

/// The distance of a real pair, with about `share` of all pairs at or below it.
pub fn radius_at(metric: Metric, rows: &Data, queries: &Data, share: f64) -> f32 {
    let mut all: Vec<f32> = (0..queries.len().min(30))
        .flat_map(|query| {
            (0..rows.len()).map(move |row| distance(metric, queries.row(query), rows.row(row)))
        })
        .collect();
    all.sort_by(f32::total_cmp);
    all.get(((all.len().max(1) - 1) as f64 * share) as usize).copied().unwrap_or(1.0)
}

pub fn lists(hits: &Hits) -> Lists {
    hits.iter().map(|near| near.map(|hit| (hit.distance, hit.id)).collect()).collect()
}

#[track_caller]
pub fn assert_same(hits: &Hits, expected: &Lists, context: &str) {
    assert_eq!(hits.len(), expected.len(), "{context}: number of queries");
    for (query, (found, expected)) in lists(hits).iter().zip(expected).enumerate() {
        let at = found.iter().zip(expected).take_while(|(a, b)| a == b).count();
        assert_eq!(found.get(at), expected.get(at), "{context}: query {query}, hit {at}");
    }
}
