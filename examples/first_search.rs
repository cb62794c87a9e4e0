//! Builds a small index and searches it in three ways.

use qsrank::{Grouping, Index};

fn main() -> qsrank::Result<()> {
    let rows = [[0.0, 0.0], [3.0, 4.0], [3.0, 4.5], [9.0, 9.0]];
    let index = Index::new(&rows)?;

    let queries = [[0.0, 0.0], [8.0, 9.0]];
    for (query, neighbors) in index.radius_search(&queries, 5.0)?.iter().enumerate() {
        for hit in neighbors {
            println!("query {query}: row {} at distance {}", hit.id, hit.distance);
        }
    }
    println!("nearest two to (4, 4): {:?}", index.knn(&[4.0, 4.0], 2)?.ids());

    let groups = index.join(1.0).groups(Grouping::KeepFirst)?;
    println!("without near-duplicates: {:?}", groups.kept().collect::<Vec<_>>());
    Ok(())
}
