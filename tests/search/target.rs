//! What must hold for an index file of any content under good checksums. `fuzz/` runs this too.
//!
//! An input is the file's kind, two bytes of its features and its sections, with [`BETWEEN`] between these, so
//! that a section can grow or shrink and leave the others whole.

use std::path::Path;
use std::sync::LazyLock;

use qsrank::hashing::{CodeIndex, Distance, HashIndex, Items, Method, Probing, Sets};
use qsrank::{
    Device, Engine, Error, Grouping, Hits, Index, Metric, Result, Route, Storage, Vectors,
};

const BETWEEN: &[u8] = b"\xfeNEXT";
/// The feature of checksums for parts, which [`sealed`] computes.
const PARTS: u8 = 2;

static ENGINE: LazyLock<Engine> = LazyLock::new(|| Engine::new(Device::Cpu).threads(1));

/// These indexes have so few rows that brute force would otherwise search them all.
fn engine(dim: usize, buckets: Route) -> Engine {
    ENGINE.clone().route(if dim <= 4 { Route::Tree } else { buckets })
}

fn padded(bytes: &[u8]) -> Vec<u8> {
    [bytes, &[0; 64][..bytes.len().next_multiple_of(64) - bytes.len()]].concat()
}

/// The file that an input stands for, as `docs/format.md` lays it out.
pub fn sealed(input: &[u8]) -> Vec<u8> {
    let &[kind, low, high, ref rest @ ..] = input else { return Vec::new() };
    let features = u16::from_le_bytes([low, high]);
    let (mut sections, mut rest) = (Vec::new(), rest);
    while let Some(end) = rest.windows(BETWEEN.len()).position(|at| at[0] == 0xfe && at == BETWEEN)
    {
        sections.push(rest[..end].to_vec());
        rest = &rest[end + BETWEEN.len()..];
    }
    sections.push(rest.to_vec());
    let body = |sections: &[Vec<u8>]| Vec::from_iter(sections.iter().map(|at| padded(at))).concat();
    let sum = |bytes: &[u8]| crc32fast::hash(bytes).to_le_bytes();
    if low & PARTS != 0 {
        sections.push(body(&sections).chunks(1 << 16).flat_map(sum).collect());
    }
    let words = [1 + u32::from(features != 0), 0, kind.into(), sections.len() as u32];
    let mut head = [&b"\x89QSRANK\n"[..], &words.map(u32::to_le_bytes).concat()].concat();
    head.extend(u64::from(features).to_le_bytes().iter().filter(|_| features != 0));
    for section in &sections {
        head.extend((section.len() as u64).to_le_bytes());
        head.extend([sum(&padded(section)), [0; 4]].concat());
    }
    let mut head = padded(&head);
    let checksum = sum(&head[16..]);
    head[12..16].copy_from_slice(&checksum);
    [head, body(&sections)].concat()
}

/// The input that stands for a sound `file`.
pub fn unsealed(file: &[u8]) -> Vec<u8> {
    let (table, [low, high]) = if file[8] == 1 { (24, [0, 0]) } else { (32, [file[24], file[25]]) };
    let entries = file[table..].chunks(16).take(file[20].into());
    let mut end = (table + 16 * entries.len()).next_multiple_of(64);
    let section = |entry: &[u8]| {
        let (start, len) = (end, u64::from_le_bytes(entry[..8].try_into().unwrap()) as usize);
        end += len.next_multiple_of(64);
        &file[start..start + len]
    };
    let own = entries.len() - usize::from(low & PARTS != 0);
    [vec![file[16], low, high], Vec::from_iter(entries.take(own).map(section)).join(BETWEEN)]
        .concat()
}

/// Whole numbers from 1 to 101, which suit every metric and type.
fn rows(count: usize, dim: usize) -> Vectors<'static> {
    let value = |at: usize| ((at / dim * at * 31 + at * at * 17) % 101 + 1) as f32;
    Vectors::new(Vec::from_iter((0..count * dim).map(value)), dim).unwrap()
}

fn with_items<T>(distance: Distance, rows: &Vectors<'_>, call: impl FnOnce(Items<'_>) -> T) -> T {
    let set = |at: usize| rows.row(at).iter().map(|&token| token as u64);
    match distance {
        Distance::Jaccard => call((&(0..rows.len()).map(set).collect::<Sets>()).into()),
        _ => call(rows.into()),
    }
}

/// Small sound indexes of every metric, type and method. `fuzz/` starts from these.
pub fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    let mut add = |write: &dyn Fn(&mut Vec<u8>) -> Result<()>| {
        let mut file = Vec::new();
        write(&mut file).unwrap();
        seeds.push(unsealed(&file));
        assert!(sealed(&seeds[seeds.len() - 1]) == file);
    };
    let names = |count: usize| (0..count).map(|at| format!("é{at}"));
    let kinds = [
        (Metric::L2, Storage::F32, 3),
        (Metric::L2, Storage::I8, 17),
        (Metric::Cosine, Storage::F16, 6),
        (Metric::Dot, Storage::U8, 6),
        (Metric::Dot, Storage::F32, 2),
        (Metric::Hamming, Storage::U8, 6),
    ];
    let with_signs = kinds.map(|kind| (kind, Route::Signs));
    let with_cells = [kinds[1], kinds[2], kinds[3]].map(|kind| (kind, Route::Cells));
    for ((metric, storage, dim), route) in with_signs.into_iter().chain(with_cells) {
        let builder = Index::builder().metric(metric).storage(storage).device(engine(dim, route));
        let builder = if dim == 6 { builder.columns(names(dim)) } else { builder.names(names(20)) };
        let mut index = builder.build(rows(20, dim)).unwrap();
        index.add(rows(2, dim)).and_then(|_| index.remove(&[3])).unwrap();
        add(&|file| index.write_to(file));
    }
    for &method in Method::all() {
        for &distance in method.metrics() {
            let builder = HashIndex::builder(method).metric(distance).names(names(12));
            let builder = builder.device(ENGINE.clone());
            let builder = match method {
                Method::QsRank => builder,
                Method::Pch | Method::AdaptivePch => builder.tables(2).buckets(4),
                _ => builder.tables(2).functions(3),
            };
            let build = |items: Items<'_>| builder.clone().build(items).unwrap();
            add(&|file| with_items(distance, &rows(12, 5), build).write_to(file));
        }
    }
    let codes = HashIndex::builder(Method::QsRank).device(ENGINE.clone());
    add(&|file| codes.clone().build_codes(rows(12, 5))?.write_to(file));
    let with_parts = [&[1, seeds[0][1] | PARTS], &seeds[0][2..]].concat();
    seeds.push(with_parts);
    seeds
}

/// Panics unless the input is refused, or can be used in every way. If it opened, says
/// whether its plain searches had an answer.
pub fn check(input: &[u8], folder: &Path) -> Option<bool> {
    let path = folder.join("index");
    std::fs::write(&path, sealed(input)).unwrap();
    let outcome = match input.first() {
        Some(2) => HashIndex::load(&path).map(use_hashed),
        Some(3) => CodeIndex::load(&path).map(use_codes),
        _ => Index::load(&path).map(use_exact),
    };
    assert!(matches!(outcome, Ok(_) | Err(Error::IndexFile { .. })), "{outcome:?}");
    outcome.ok()
}

/// Content that nobody saved may give wrong hits, but none outside the search's own terms.
/// Says whether there was an answer.
fn check_hits(hits: Result<Hits>, queries: usize, radius: f32, k: usize) -> bool {
    let Ok(hits) = hits else { return false };
    assert!(hits.len() == queries && hits.iter().all(|near| near.ids().len() <= k));
    assert!(!hits.distances().iter().any(|&distance| distance > radius));
    true
}

fn use_exact(mut index: Index) -> bool {
    index.set_device(engine(index.dimensions(), Route::Signs));
    let (ids, metric) = (index.ids(), index.metric());
    let radius = match metric {
        Metric::Cosine => 0.1,
        Metric::Dot => -9000.0,
        Metric::Hamming => 2.0,
        _ => 60.0,
    };
    // An opened index derives its trees and tables after 128 queries.
    let [few, many] = [2, 128].map(|count| rows(count, index.dimensions()));
    let mut answered = true;
    for queries in [&few, &many, &few] {
        answered &=
            check_hits(index.radius_search(queries, radius), queries.len(), radius, usize::MAX);
        answered &= check_hits(index.knn(&few, 3), 2, f32::INFINITY, 3);
    }
    let some = &ids[..ids.len() / 2];
    let _ = (index.search(&few).radius(radius).among(some).counts(), index.suggest_radius(2.0));
    let _ = (index.self_join(radius), index.join(radius).groups(Grouping::KeepFirst));
    let _ = (index.join(radius).groups(Grouping::Components), index.join(radius).dbscan(2).run());
    for plan in [index.plan(0.8).radius(radius), index.plan(0.8).nearest(2)] {
        let _ = plan.build().map(|plan| index.search(&few).plan(&plan).run());
    }
    ids.iter().for_each(|&id| drop((index.vector(id), index.name(id))));
    index.verify().unwrap();
    let _ = (index.add(&few), index.remove(&ids[..ids.len() / 4]));
    for compacted in [false, true] {
        if compacted && index.compact().is_err() {
            break;
        }
        let mut file = Vec::new();
        index.write_to(&mut file).unwrap();
        let saved = Index::from_bytes(&file).expect("what was saved opens");
        assert_eq!((saved.len(), saved.columns()), (index.len(), index.columns()));
        answered &= check_hits(index.knn(&few, 3), 2, f32::INFINITY, 3);
    }
    answered
}

fn use_hashed(mut index: HashIndex) -> bool {
    index.set_device(ENGINE.clone());
    let (distance, queries) =
        (index.hasher().metric(), rows(3, index.hasher().dimensions().max(1)));
    for probing in [Probing::new(), Probing::new().probes(5), Probing::new().overlap(1)] {
        let search = |items: Items<'_>| index.search(items).nearest(3).probing(probing).run();
        check_hits(with_items(distance, &queries, search), 3, f32::INFINITY, 3);
    }
    let search = |items: Items<'_>| index.search(items).radius(0.5).run();
    let answered = check_hits(with_items(distance, &queries, search), 3, 0.5, usize::MAX);
    let _ = with_items(distance, &queries, |items| index.rank(items).run());
    let _ = (index.join(0.5).run(), index.join(0.5).groups(Grouping::Components));
    let _ = (index.balance(), index.hasher().collision(), index.name(3));
    index.verify().unwrap();
    answered
}

fn use_codes(mut index: CodeIndex) -> bool {
    index.set_device(ENGINE.clone());
    let queries = rows(3, index.hasher().dimensions().max(1));
    let answered = index.rank(&queries).radius(9.0).run().is_ok();
    let _ = (index.balance(), index.name(3));
    index.verify().unwrap();
    answered
}
