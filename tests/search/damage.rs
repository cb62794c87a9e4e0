//! Index files that are not what was saved.

use qsrank::{Dedup, Error, Fault, Grouping, Index};
use rand::{Rng, RngExt};

use crate::bad_input::assert_error;
use crate::data::random;
use crate::target;

const SOUND: &[u8] = include_bytes!("../data/format-1.qsr");
const WITH_CELLS: &[u8] = include_bytes!("../data/format-2.qsr");

fn fault(bytes: &[u8]) -> Fault {
    match Index::from_bytes(bytes) {
        Err(Error::IndexFile { fault, .. }) => fault,
        other => panic!("{other:?}"),
    }
}

/// Where the table of sections starts.
fn table(bytes: &[u8]) -> usize {
    if bytes[8] == 1 { 24 } else { 32 }
}

/// The bytes of each section with its padding, as `docs/format.md` lays them out.
pub fn sections(bytes: &[u8]) -> Vec<std::ops::Range<usize>> {
    let count = usize::from(bytes[20]);
    let mut end = (table(bytes) + 16 * count).next_multiple_of(64);
    let next = |section: usize| {
        let start = end;
        end += (u64::from_le_bytes(bytes[table(bytes) + 16 * section..][..8].try_into().unwrap())
            as usize)
            .next_multiple_of(64);
        start..end
    };
    (0..count).map(next).collect()
}

/// Makes the checksums match again, as a hostile author would.
fn reseal(bytes: &mut [u8], sections: &[std::ops::Range<usize>]) {
    for (section, range) in sections.iter().enumerate() {
        let checksum = crc32fast::hash(&bytes[range.clone()]);
        let entry = table(bytes) + 16 * section;
        bytes[entry + 8..][..4].copy_from_slice(&checksum.to_le_bytes());
    }
    let checksum = crc32fast::hash(&bytes[16..sections[0].start]);
    bytes[12..16].copy_from_slice(&checksum.to_le_bytes());
}

#[test]
fn the_error_says_which_kind_of_file_it_is() {
    assert_eq!(
        [fault(b""), fault(b"query,id,distance\n"), fault(&SOUND[1..])],
        [const { Fault::Foreign }; 3]
    );
    for len in (1..SOUND.len()).step_by(97) {
        assert!(
            matches!(fault(&SOUND[..len]), Fault::Truncated { found, .. } if found == len as u64)
        );
    }
    assert!(matches!(
        fault(&[&SOUND[..8], &[2], &SOUND[9..]].concat()),
        Fault::Newer { version: 2, .. }
    ));
    assert_eq!(fault(&[SOUND, b"\n"].concat()), Fault::Damaged("1 bytes follow its end".into()));
    for at in (12..SOUND.len()).step_by(23) {
        let mut bytes = SOUND.to_vec();
        bytes[at] ^= 4;
        assert!(matches!(fault(&bytes), Fault::Damaged(_)), "byte {at}");
    }
}

#[test]
fn damaged_rows_open_but_are_neither_verified_nor_saved() {
    let (folder, mut bytes) = (tempfile::tempdir().unwrap(), SOUND.to_vec());
    bytes[sections(SOUND)[9].start] ^= 1;
    std::fs::write(folder.path().join("index"), bytes).unwrap();
    let mut index = Index::load(folder.path().join("index")).unwrap();
    assert_error(index.verify(), "index: this index is damaged: the checksum of section 9");
    assert_error(index.save(folder.path().join("copy")), "damaged");
    assert_error(index.compact(), "damaged");
}

/// How many mutations of a file are tried.
pub fn rounds() -> usize {
    std::env::var("QSRANK_FUZZ_ROUNDS").map_or(400, |rounds| rounds.parse().unwrap())
}

/// A `sound` file with some words of one section, or of the header, changed under good checksums.
pub fn mutated(sound: &[u8], random: &mut impl Rng) -> Vec<u8> {
    let special = [
        0,
        1,
        2,
        0x7fff_ffff,
        0x8000_0000,
        u32::MAX,
        0x7f80_0000,
        0x7f7f_ffff,
        0x7fff_7fff,
        0x8000_8000,
    ];
    let (mut bytes, sections) = (sound.to_vec(), sections(sound));
    let target = sections.get(random.random_range(0..=sections.len())).cloned();
    let target = target.unwrap_or(16..sections[0].start);
    for _ in 0..[1, 3, 200][random.random_range(0..3)] * usize::from(!target.is_empty()) {
        let word =
            special.get(random.random_range(0..13)).copied().unwrap_or_else(|| random.random());
        bytes[random.random_range(target.clone()) / 4 * 4..][..4]
            .copy_from_slice(&word.to_le_bytes());
    }
    reseal(&mut bytes, &sections);
    bytes
}

#[test]
fn format_2_tells_unknown_features_from_damage() {
    let mut bytes = WITH_CELLS.to_vec();
    bytes[24] |= 0x80;
    assert!(matches!(fault(&bytes), Fault::Damaged(_)));
    reseal(&mut bytes, &sections(WITH_CELLS));
    assert!(matches!(fault(&bytes), Fault::Newer { version: 2, .. }));
    for at in (12..WITH_CELLS.len()).step_by(23) {
        let mut bytes = WITH_CELLS.to_vec();
        bytes[at] ^= 4;
        assert!(matches!(fault(&bytes), Fault::Damaged(_)), "byte {at}");
    }
}

#[test]
fn no_content_causes_a_panic() {
    fuzz(SOUND);
}

#[test]
fn no_content_of_cells_causes_a_panic() {
    fuzz(WITH_CELLS);
}

#[test]
fn no_content_of_other_metrics_causes_a_panic() {
    fuzz(include_bytes!("../data/format-2-dot-f16.qsr"));
    fuzz(include_bytes!("../data/format-2-hamming.qsr"));
}

fn fuzz(sound: &[u8]) {
    let (mut random, rounds, mut opened) = (random(1), rounds(), 0);
    for _ in 0..rounds {
        let bytes = mutated(sound, &mut random);
        let Ok(mut index) = Index::from_bytes(&bytes) else { continue };
        opened += 1;
        let (query, ids) = (vec![1.0; index.dimensions()], index.ids());
        let _ = (
            index.radius_search(&query[..], 1.0),
            index.knn(&query[..], 3),
            index.suggest_radius(2.0),
        );
        let _ = (
            index.search(&query[..]).radius(2.0).among(&ids).run(),
            index.plan(0.8).radius(0.5).build(),
        );
        let _ = (
            index.self_join(0.05),
            index.join(0.05).groups(Grouping::Components),
            index.plan(0.8).nearest(5).build(),
        );
        assert!(ids.iter().filter_map(|&id| index.name(id)).count() <= 150);
        let _ = (
            index.add(&query[..]),
            index.remove(&ids[..ids.len() / 2]),
            index.compact(),
            index.knn(&query[..], 3),
        );
    }
    assert!((rounds / 4..rounds).contains(&opened), "{opened} of {rounds} opened");
}

/// A short run of what `fuzz/` does with coverage.
#[test]
fn the_seeds_of_the_fuzzer_and_their_mutants_pass_its_target() {
    let (folder, mut random) = (tempfile::tempdir().unwrap(), random(3));
    let (mut opened, mut refused) = (0, 0);
    for seed in target::seeds() {
        assert_eq!(target::check(&seed, folder.path()), Some(true));
        for _ in 0..rounds() / 80 {
            let (mut input, at) = (seed.clone(), random.random_range(0..seed.len()));
            input.splice(at..=at, (0..random.random_range(0..3)).map(|_| random.random()));
            match target::check(&input, folder.path()) {
                Some(_) => opened += 1,
                None => refused += 1,
            }
        }
    }
    assert!(opened >= 10 && refused >= 10, "{opened} opened, {refused} were refused");
}

/// Flips a byte in the middle of a section.
fn flipped(sound: &[u8], section: usize, path: &std::path::Path) -> Index {
    let (mut bytes, range) = (sound.to_vec(), sections(sound)[section].clone());
    bytes[range.start.midpoint(range.end - 64)] ^= 0x40;
    std::fs::write(path, bytes).unwrap();
    Index::load(path).unwrap()
}

#[test]
fn a_small_file_is_checked_by_its_first_search() {
    let folder = tempfile::tempdir().unwrap();
    for (sound, section) in
        [SOUND, WITH_CELLS].into_iter().flat_map(|at| [7, 8, 9, 11].map(|section| (at, section)))
    {
        let open = || flipped(sound, section, &folder.path().join("index"));
        let query = vec![1.0; open().dimensions()];
        assert_error(open().knn(&query[..], 1), "damaged");
        assert_error(open().self_join(0.1), "damaged");
        assert_error(open().join(0.1).groups(Grouping::KeepFirst), "damaged");
        assert_error(open().suggest_radius(1.0), "damaged");
        assert_error(open().search(&query[..]).radius(1e9).counts(), "damaged");
        assert_error(open().search(&query[..]).suggest_radius(1.0), "damaged");
        assert_error(open().knn_graph(1).run(), "damaged");
        assert_error(open().join(0.1).dbscan(2).run(), "damaged");
        assert_error(Dedup::new(&open(), 0.1).run(), "damaged");
        assert_error(
            Dedup::new(qsrank::Vectors::new(&query[..], query.len()).unwrap(), 0.1)
                .against(&open())
                .run(),
            "damaged",
        );
        let index = open();
        assert!(index.check().is_ok() && index.ids().is_empty());
        assert_error(index.check(), "damaged");
    }
}

/// The same file in format 1, without its last section.
fn without_parts(bytes: &[u8]) -> Vec<u8> {
    let (all, count) = (sections(bytes), usize::from(bytes[20]) - 1);
    let mut plain = [&bytes[..24], &bytes[32..32 + 16 * count]].concat();
    (plain[8], plain[20]) = (1, count as u8);
    plain.resize(plain.len().next_multiple_of(64), 0);
    plain.extend(&bytes[all[0].start..all[count].start]);
    let sections = sections(&plain);
    reseal(&mut plain, &sections);
    plain
}

#[test]
fn a_large_file_is_checked_where_it_is_read() {
    const DIM: usize = 8;
    let (folder, mut random) = (tempfile::tempdir().unwrap(), random(5));
    let values = Vec::from_iter((0..DIM * 250_000).map(|_| random.random::<f32>()));
    let (rows, path) = (qsrank::Vectors::new(&values, DIM).unwrap(), folder.path().join("index"));
    let builder = Index::builder().device(qsrank::Device::Cpu).expected_queries(0);
    let mut saved = Vec::new();
    builder.clone().build(&rows).unwrap().write_to(&mut saved).unwrap();
    let mut writer = builder.writer(&path, DIM, 100 << 20).unwrap();
    writer.push(&rows).and_then(|()| writer.finish()).unwrap();
    let written = std::fs::read(&path).unwrap();
    let all = |index: &Index| index.search(rows.row(0)).radius(9.0).counts();
    for sound in [without_parts(&saved), saved, written] {
        std::fs::write(&path, &sound).unwrap();
        let (index, mut again) = (Index::load(&path).unwrap(), Vec::new());
        assert_eq!(all(&index).unwrap(), [250_000]);
        index.write_to(&mut again).unwrap();
        assert!(again == sound, "the format is kept");
        // Windows lets nobody overwrite a file that is mapped.
        drop(index);
        for section in [7, 9, 11] {
            let index = flipped(&sound, section, &path);
            assert_error(all(&index), "damaged");
        }
        // One row is found without reading the damaged one.
        let index = flipped(&sound, 9, &path);
        assert_eq!(index.get(7), Some(rows.row(7)));
        assert!((0..250_000).any(|id| index.get(id).is_none()));
        assert_error(index.check(), "damaged");
    }
}
