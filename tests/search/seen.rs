//! `Dedup::seen`: batches that keep what one run over all keeps, and an index that grows at its end.

use std::fs;
use std::path::Path;

use proptest::prelude::*;
use qsrank::Metric::{Cosine, L2};
use qsrank::hashing::{HashIndex, Items, Method, Shingles};
use qsrank::{Dedup, Device, Engine, Error, Fault, Grouping, Index, Storage, Verdicts};
use rand::RngExt;

use crate::bad_input::assert_error;
use crate::data::{self, Data, cases, clustered, pick, random, uniform};
use crate::join::groups;
use crate::reference::{self, radius_at, within};

fn day(rows: &Data, radius: f32, path: &Path) -> Verdicts {
    Dedup::new(rows, radius).seen(path).run().unwrap()
}

fn flags(verdicts: &Verdicts) -> Vec<bool> {
    verdicts.iter().map(|verdict| verdict.rival.is_none()).collect()
}

proptest! {
    #![proptest_config(cases(6))]

    #[test]
    fn the_days_keep_what_brute_force_over_all_keeps(
        sizes in prop::collection::vec(0..70usize, 1..30),
        dim in 2..60usize,
        metric in prop::sample::select(vec![L2, Cosine]),
        parts in prop::sample::select(vec![None, None, Some(3)]),
        share in 0.0..0.004,
        seed: u64,
    ) {
        let (all, folder) = (clustered(sizes.iter().sum::<usize>() + 1, dim, seed), tempfile::tempdir().unwrap());
        let (radius, path) = (radius_at(metric, &all, &all, share + 1.0 / all.len() as f64), folder.path().join("seen"));
        let kept = groups(&within(metric, &all, &all, radius), Grouping::KeepFirst);
        let kept = Vec::from_iter((0..all.len()).filter(|&row| kept[row] == row));
        let engine = parts.into_iter().fold(Engine::new(Device::Cpu), Engine::in_parts);
        let run = |rows: &Data| Dedup::new(rows, radius).metric(metric).device(engine.clone()).seen(&path).run().unwrap();
        let (mut done, mut days) = (0, Vec::new());
        for size in sizes.into_iter().chain([1]) {
            let rows = pick(&all, done..done + size);
            let verdicts = run(&rows);
            for (row, verdict) in (done..).zip(verdicts.iter()) {
                prop_assert_eq!(verdict.added_as, kept.binary_search(&row).ok().map(|id| id as u64));
                prop_assert_eq!(verdict.rival.is_some(), verdict.added_as.is_none());
                if let Some(hit) = verdict.rival {
                    let distance = reference::distance(metric, all.row(row), all.row(kept[hit.id as usize]));
                    prop_assert!(hit.distance == distance && distance <= radius);
                }
            }
            done += size;
            days.push((rows, verdicts));
        }
        // Any day may be repeated, long after.
        let bytes = fs::read(&path).unwrap();
        prop_assert!(days.iter().all(|(rows, verdicts)| run(rows) == *verdicts));
        prop_assert!(fs::read(&path).unwrap() == bytes);
        for index in [Index::load(&path).unwrap(), Index::from_bytes(&bytes).unwrap()] {
            prop_assert_eq!(index.len(), kept.len());
            prop_assert!((0..).zip(&kept).all(|(id, &row)| index.get(id) == Some(all.row(row))));
            prop_assert_eq!(index.radius_search(pick(&all, kept.clone()), radius).unwrap().ids().len(), kept.len());
        }
    }
}

fn sentences(count: usize) -> Vec<String> {
    let (mut random, mut all) = (random(1), Vec::<String>::new());
    for _ in 0..count {
        let new =
            String::from_iter((0..12).map(|_| format!("{:x} ", random.random_range(0..99_999))));
        let copy =
            (!all.is_empty() && random.random_bool(0.4)).then(|| random.random_range(0..all.len()));
        all.push(copy.map_or(new, |at| format!("{}!", all[at])));
    }
    all
}

#[test]
fn minhash_days_keep_what_one_run_keeps() {
    let (texts, folder) = (sentences(1200), tempfile::tempdir().unwrap());
    let (path, method) = (folder.path().join("seen"), HashIndex::builder(Method::MinHash));
    let method = method.shingles(Shingles::Chars(4));
    let job = |texts| Dedup::with_similarity(Items::texts(texts), 0.8);
    let whole = flags(&job(&texts).method(method.clone()).run().unwrap());
    let mut found = flags(&job(&texts[..40]).method(method.clone()).seen(&path).run().unwrap());
    // Later days take the method from the index.
    texts[40..]
        .chunks(40)
        .for_each(|day| found.extend(flags(&job(day).seen(&path).run().unwrap())));
    assert_eq!(found, whole);
    assert_eq!(flags(&job(&texts[400..440]).seen(&path).run().unwrap()), whole[400..440]);
    let kept = Vec::from_iter(texts.iter().zip(&whole).filter(|at| *at.1).map(|at| at.0));
    assert!((600..900).contains(&kept.len()));
    let index = HashIndex::load(&path).unwrap();
    assert!(
        (0..=kept.len()).all(|id| index.name(id as u64) == kept.get(id).map(|text| text.as_str()))
    );
    assert!(
        index.knn(Items::texts(&kept), 1).unwrap().ids().iter().copied().eq(0..kept.len() as u64)
    );

    let wider = Dedup::with_similarity(Items::texts(&["new"]), 0.5).seen(&path);
    assert_error(wider.run(), "made for a tighter radius");
    let other = job(&texts[..1]).method(HashIndex::builder(Method::MinHash)).seen(&path);
    assert_error(other.run(), "has the shingles chars:4, not chars:5");
    assert_error(Dedup::new(&[[1.0]], 0.1).seen(&path).run(), "texts and sets");
}

#[test]
fn a_day_appends_about_its_own_size_and_a_kill_leaves_the_day_before() {
    let folder = tempfile::tempdir().unwrap();
    let (path, today) = (folder.path().join("seen"), uniform(100, 32, 2));
    day(&uniform(8000, 32, 1), 0.1, &path);
    let (before, open) = (fs::read(&path).unwrap(), Index::load(&path).unwrap());
    let verdicts = day(&today, 0.1, &path);
    let after = fs::read(&path).unwrap();
    assert!(
        after[64..].starts_with(&before[64..]) && after.len() - before.len() < before.len() / 20
    );
    assert!(open.verify().is_ok() && open.len() == 8000);

    // The header is written last, so a killed run leaves the old one before any part of its records.
    let noise = [after.clone(), vec![7; 5000]].concat();
    for left in [&after[..before.len() + 10], &after[..after.len() - 64], &after, &noise] {
        fs::write(folder.path().join("killed"), [&before[..64], &left[64..]].concat()).unwrap();
        assert_eq!(Index::load(folder.path().join("killed")).unwrap().len(), 8000);
        assert!(day(&today, 0.1, &folder.path().join("killed")) == verdicts);
        assert!(fs::read(folder.path().join("killed")).unwrap() == after);
    }
}

#[test]
fn merging_bounds_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("seen");
    (0..70).for_each(|seed| drop(day(&uniform(40, 64, seed), 0.1, &path)));
    let mut index = Index::load(&path).unwrap();
    index.compact().unwrap();
    assert_eq!(index.len(), 2800);
    // Each volume has axes of its own, and each day a receipt.
    assert!(fs::metadata(&path).unwrap().len() < 2 * index.size_in_bytes() as u64);
}

#[test]
fn damage_is_never_taken_for_fewer_rows() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("seen");
    (0..3).for_each(|seed| drop(day(&uniform(5, 3, seed), 0.0, &path)));
    let bytes = fs::read(&path).unwrap();
    assert_eq!(Index::from_bytes(&bytes).unwrap().len(), 15);
    for at in 0..bytes.len() {
        let cut = Index::from_bytes(&bytes[..at.max(1)]);
        assert!(
            matches!(cut, Err(Error::IndexFile { fault: Fault::Truncated { .. }, .. })),
            "{at}"
        );
        let mut flipped = bytes.clone();
        flipped[at] ^= 0x10;
        assert!(matches!(Index::from_bytes(&flipped), Err(Error::IndexFile { .. })), "{at}");
    }
}

#[test]
fn a_built_index_can_be_seen_and_updated_between_days() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("seen");
    let built = Index::builder().storage(Storage::U8).ids([7, 40]).names(["a", "b"]);
    built.build(&[[0.0], [10.0]]).unwrap().save(&path).unwrap();
    let stale = Index::load(&path).unwrap();
    let rows = |values: &[f32]| data::from_fn(values.len(), 1, |row, _| values[row]);
    let first = day(&rows(&[11.0, 20.0, 21.0]), 1.0, &path);
    let ids = first.iter().map(|at| at.added_as.or(at.rival.map(|hit| hit.id)).unwrap());
    assert!(ids.eq([40, 41, 41]) && first.kept().eq([1]));
    assert!(matches!(stale.save(&path), Err(Error::Conflict { .. })));

    Index::update_file(&path, |index| index.remove(&[7, 41])).unwrap();
    assert!(day(&rows(&[11.0, 20.0, 21.0]), 1.0, &path) == first);
    assert!(day(&rows(&[0.0, 10.0]), 1.0, &path).kept().eq([0]));
    let index = Index::load(&path).unwrap();
    assert_eq!((index.ids(), index.name(40)), (vec![40, 42], Some("b")));
    assert_error(Dedup::new(&[[3.0], [0.5]], 1.0).seen(&path).run(), "row 1 holds 0.5");
}

#[test]
fn runs_at_the_same_time_take_turns() {
    let folder = tempfile::tempdir().unwrap();
    let (path, shared) = (folder.path().join("seen"), uniform(50, 8, 0));
    day(&uniform(50, 8, 1), 0.0, &path);
    let run = |seed| day(&data::concat(&shared, &uniform(50, 8, seed)), 0.0, &path).kept().count();
    let kept: usize = std::thread::scope(|scope| {
        let runs = Vec::from_iter((2..6).map(|seed| scope.spawn(move || run(seed))));
        runs.into_iter().map(|run| run.join().unwrap()).sum()
    });
    assert_eq!((kept, Index::load(&path).unwrap().len()), (250, 300));
}

#[test]
fn what_cannot_be_kept_to_is_refused_and_changes_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let (path, rows) = (folder.path().join("seen"), uniform(9, 2, 0));
    day(&rows, 0.1, &path);
    let (bytes, job) = (fs::read(&path).unwrap(), || Dedup::new(&rows, 0.2).seen(&path));
    assert_error(job().run(), "with another radius");
    assert_error(job().metric(Cosine).run(), "built for the l2 metric");
    assert_error(job().rule(Grouping::Components).run(), "keep-first");
    assert_error(job().against(&rows).run(), "no other set");
    assert_error(job().within("a").run(), "no columns");
    assert_error(job().method(HashIndex::builder(Method::Sign)).run(), "exact search");
    assert_error(job().report(None), "not on a batch");
    assert_error(
        Dedup::with_similarity(&rows, 0.9).seen(&path).run(),
        "for the l2 metric, not for cosine",
    );
    assert_error(Dedup::new(&[[1.0]], 0.1).seen(&path).run(), "1 dimensions, but the index has 2");
    assert!(fs::read(&path).unwrap() == bytes);

    fs::write(&path, "notes").unwrap();
    assert_error(job().run(), "not a qsrank index");
    assert_eq!(fs::read(&path).unwrap(), b"notes");
    assert!(matches!(job().seen(folder.path().join("no/seen")).run(), Err(Error::Io { .. })));
}
