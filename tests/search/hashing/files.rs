//! Saved hashing indexes.

use std::path::Path;

use qsrank::hashing::{CodeIndex, Distance, HashIndex, Method, Probing};
use qsrank::{Error, Fault, Grouping, Index};

use super::{Sample, every_kind, inside};
use crate::data::{from_fn, random};
use crate::{damage, reference};

/// The rows of the files `tests/data/format-1-METHOD.qsr`, which name them by their numbers.
fn format_1_rows(distance: Distance) -> Sample {
    Sample::of(
        distance,
        from_fn(24, 5, |row, at| ((row * row * 31 + at * at * 17 + row * at * 7) % 101) as f32),
    )
}

fn format_1(name: impl std::fmt::Display) -> Vec<u8> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data");
    std::fs::read(folder.join(format!("format-1-{name}.qsr"))).unwrap()
}

#[test]
fn indexes_of_format_1_open_whole() {
    for &method in Method::all() {
        let index = HashIndex::from_bytes(&format_1(method)).unwrap();
        let rows = format_1_rows(index.hasher().metric());
        assert_eq!(
            (index.hasher().method(), index.name(23), index.name(24)),
            (method, Some("23"), None)
        );
        let all = rows.sorted(&rows);
        let search = || index.search(rows.items());
        reference::assert_same(
            &search().radius(0.0).run().unwrap(),
            &inside(&all, 0.0),
            "own buckets",
        );
        let everything = search().nearest(24).probing(Probing::exhaustive()).run().unwrap();
        reference::assert_same(&everything, &all, "rows");
    }
    let (codes, rows) =
        (CodeIndex::from_bytes(&format_1("codes")).unwrap(), format_1_rows(Distance::L2));
    let ranked = codes.rank(rows.items()).radius(1e-3).run().unwrap();
    assert!(
        (0..).zip(ranked.iter()).all(|(row, (ids, scores))| ids.contains(&row) && scores[0] == 0.0)
    );
}

#[test]
fn saving_and_loading_changes_no_answer() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("index");
    for ((method, distance), count) in every_kind().flat_map(|kind| [(kind, 0), (kind, 200)]) {
        let (rows, queries) = (Sample::new(distance, count, 1), Sample::new(distance, 10, 2));
        let index = HashIndex::builder(method).metric(distance).build(rows.items()).unwrap();
        index.save(&path).unwrap();
        let loaded = HashIndex::load(&path).unwrap();
        let [before, after] =
            [&index, &loaded].map(|at| at.search(queries.items()).nearest(5).run().unwrap());
        assert_eq!(before, after);
        loaded.verify().unwrap();
    }
    for other in [Index::load(&path).err(), CodeIndex::load(&path).err()] {
        assert!(matches!(other, Some(Error::IndexFile { fault: Fault::OtherMethod, .. })));
    }
}

#[test]
fn no_content_causes_a_panic() {
    let (mut random, mut opened) = (random(2), 0);
    for &method in Method::all() {
        let sound = format_1(method);
        for _ in 0..damage::rounds() {
            let Ok(index) = HashIndex::from_bytes(&damage::mutated(&sound, &mut random)) else {
                continue;
            };
            let rows = format_1_rows(index.hasher().metric());
            for probing in [Probing::new(), Probing::new().probes(5), Probing::new().overlap(1)] {
                let _ = index.search(rows.items()).nearest(3).probing(probing).run();
            }
            let _ = (index.join(0.5).groups(Grouping::Components), index.balance(), index.name(3));
            opened += 1;
        }
    }
    assert!(opened > damage::rounds());
}
