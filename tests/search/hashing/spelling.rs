//! Texts whose letters Unicode can write in several ways.

use qsrank::hashing::{HashIndex, Hasher, Items, Method, Sets, Shingles};

/// Each text composed, and in another spelling or case.
const ALIKE: [[&str; 2]; 5] = [
    ["caf\u{e9} cr\u{e8}me", "CAFE\u{301} cre\u{300}me"],
    ["\u{d55c}\u{ae00}", "\u{1112}\u{1161}\u{11ab}\u{1100}\u{1173}\u{11af}"],
    ["vi\u{1ec7}t nam", "Vie\u{302}\u{323}t Nam"],
    ["\u{1f0}ala", "J\u{30c}ALA"],
    ["5 \u{e5}", "5 \u{212b}"],
];

fn signature(hasher: &Hasher, text: &str) -> Vec<u32> {
    hasher.hash(Items::texts(&[text])).unwrap()
}

fn saved_and_loaded(index: &HashIndex) -> (Vec<u8>, HashIndex) {
    let mut bytes = Vec::new();
    index.write_to(&mut bytes).unwrap();
    let loaded = HashIndex::from_bytes(&bytes).unwrap();
    (bytes, loaded)
}

#[test]
fn composed_and_decomposed_texts_are_equal() {
    let [composed, other] = [0, 1].map(|side| ALIKE.map(|pair| pair[side]));
    for shingles in [Shingles::Chars(3), Shingles::Words(1)] {
        let builder = HashIndex::builder(Method::MinHash).shingles(shingles);
        let built = builder.build(Items::texts(&other)).unwrap();
        for index in [&built, &saved_and_loaded(&built).1] {
            for queries in [&composed, &other] {
                let hits = index.search(Items::texts(queries)).radius(0.0).run().unwrap();
                assert_eq!(hits.ids(), [0, 1, 2, 3, 4]);
            }
            assert_ne!(signature(index.hasher(), "caf\u{e9}"), signature(index.hasher(), "cafe"));
        }
    }
}

#[test]
fn only_minhash_needs_a_newer_reader() {
    let head = |index: HashIndex| saved_and_loaded(&index).0[..32].to_vec();
    let texts = head(HashIndex::builder(Method::MinHash).build(Items::texts(&["a"])).unwrap());
    assert_eq!((texts[8], &texts[24..]), (2, &256u64.to_le_bytes()[..]));
    assert_eq!(head(HashIndex::builder(Method::Sign).build(&[[1.0, 2.0]]).unwrap())[8], 1);
}

#[test]
fn an_old_index_takes_texts_as_they_are_written() {
    let file = include_bytes!("../../data/format-1-minhash.qsr");
    let old = HashIndex::from_bytes(file).unwrap();
    let (bytes, again) = saved_and_loaded(&old);
    assert_eq!(bytes, file);
    // A text of up to five characters is one shingle.
    let as_written = Sets::from_iter([[Sets::token("cafe\u{301}")]]);
    for hasher in [old.hasher(), again.hasher()] {
        assert_eq!(signature(hasher, "CAFE\u{301}"), hasher.hash(&as_written).unwrap());
        assert_ne!(signature(hasher, "CAFE\u{301}"), signature(hasher, "caf\u{e9}"));
    }
}
