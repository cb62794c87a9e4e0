//! Data sets of many files, and rows without a vector.

use crate::{Folder, npy};

/// The first two cells of each line after the header.
pub fn firsts(table: &str) -> String {
    let firsts =
        table.lines().skip(1).map(|line| Vec::from_iter(line.split(',').take(2)).join(","));
    Vec::from_iter(firsts).join(" ")
}

fn shards(files: &[(&str, &str)]) -> Folder {
    let folder = Folder::new();
    std::fs::create_dir(folder.path("in")).unwrap();
    files.iter().for_each(|(name, content)| folder.write(&format!("in/{name}"), content));
    folder
}

#[test]
fn shards_count_in_natural_order_and_match_by_name() {
    let folder = shards(&[
        ("p0.csv", "x,y\n"),
        ("p1.csv", "x,y\n1.5,0\n"),
        ("p2.csv", "y,x\n0,2.5\n"),
        ("p3.csv", ""),
        ("p10.csv", "x,y\n3.5,0"),
        ("_SUCCESS", ""),
        ("README.md", "9,9"),
    ]);
    folder.write("q.csv", "x,y\n1.5,0\n2.5,0\n3.5,0\n");
    for data in ["in", "in/p*.csv", "in/p1.csv in/p10.csv in/p2.csv"] {
        folder.out(&format!("build {data} -o a.qsr"));
        assert_eq!(firsts(&folder.out("search a.qsr q.csv -r 0")), "0,0 1,1 2,2", "{data}");
    }
    assert_eq!(firsts(&folder.out("search q.csv in -r 0")), "0,0 1,1 2,2");
    assert!(
        folder
            .run("add a.qsr in")
            .err
            .contains("3 rows of 2 dimensions from columns \"x\", \"y\" of 5 files")
    );
    folder.out("build q.csv in/p2.csv -o a.qsr");
    assert_eq!(firsts(&folder.out("dedup a.qsr -r 0 --pairs")), "1,3");
}

#[test]
fn shards_must_agree() {
    let first = "id,x,y\na,1.5,0\n";
    for (second, message) in [
        ("id,x,z\nb,1.5,0\n", "p2.csv: has no column \"y\", as in/p1.csv has"),
        ("id,x,y,z\nb,1.5,0,2.5\n", "p2.csv: has column \"z\", which in/p1.csv lacks"),
        ("b,1.5,0\n", "p2.csv: has no column \"x\""),
        ("id,x,y\nb,1.5,0\nc,1.5,\n", "p2.csv, line 3"),
    ] {
        shards(&[("p1.csv", first), ("p2.csv", second)]).fails("dedup in -r 0", message);
    }
    let folder = shards(&[("a.jsonl", "{\"v\": [1, 2]}"), ("b.jsonl", "{\"v\": [1, 2, 3]}")]);
    folder.fails("dedup in -r 0", "b.jsonl: has 3 dimensions, but in/a.jsonl has 2");
    folder.fails("dedup in in/a.jsonl -r 0", "a.jsonl: is given twice");
    folder.fails("dedup in/*.csv -r 0", "no file matches");
    folder.write("in/c.npy", npy(2, &[1.0, 2.0]));
    folder.fails("dedup in -r 0", "holds files of several kinds");
    shards(&[]).fails("dedup in -r 0", "is a folder without data");
}

#[test]
fn rows_without_a_vector_keep_everyones_number() {
    let folder = Folder::new();
    let nan = f32::NAN;
    folder.write("a.npy", npy(2, &[nan, nan, 1.5, 2.0, nan, nan, 1.5, 2.0]));
    folder.write("a.csv", "x,y\n,\n1.5,2\nNA,nan\n1.5,2\n");
    folder.write("a.jsonl", "{\"v\": null}\n{\"v\": [1.5, 2]}\n{}\n{\"v\": [1.5, 2]}\n");
    folder.write("b.jsonl", "[]\n[1.5, 2]\nnull\n[1.5, 2]\n");
    for data in ["a.npy", "a.csv", "a.jsonl", "b.jsonl"] {
        let out = |line: &str| {
            firsts(&folder.out(&format!("{} --missing skip", line.replace('@', data))))
        };
        assert_eq!(out("dedup @ -r 0"), "0,0 1,1 2,2 3,1", "{data}");
        assert_eq!(out("dedup @ -r 0 --pairs"), "1,3");
        assert_eq!(out("search @ @ -r 0"), "1,1 1,3 3,1 3,3");
        assert_eq!(out("search @ @ -r 0.5 --method p-stable"), "1,1 1,3 3,1 3,3");
        out("build @ -o a.qsr");
        out("add a.qsr @");
        assert_eq!(out("dedup a.qsr -r 0"), "1,1 3,1 5,1 7,1");
        assert_eq!(folder.run(&format!("dedup {data} -r 0")).code, Some(1));
    }
    folder.write("half.npy", npy(2, &[nan, nan, 1.5, nan]));
    folder.fails("dedup half.npy -r 0 --missing skip", "row 1, column 1: NaN");
    folder.write("zero.npy", npy(2, &[nan, nan, 0.0, 0.0]));
    folder.fails("dedup zero.npy -r 0 --missing skip --metric cosine", "row 1");
    folder.fails("build zero.npy -o z.qsr --missing skip --metric cosine", "row 1");
}

#[test]
fn an_index_knows_the_order_of_its_columns() {
    let folder = Folder::new();
    folder.write("data.csv", "x,y\n1.5,2.5\n2.5,1.5\n");
    folder.write("turned.csv", "y,x\n2.5,1.5\n");
    folder.out("build data.csv -o a.qsr");
    folder.out("add a.qsr turned.csv");
    assert_eq!(firsts(&folder.out("search a.qsr turned.csv -r 0")), "0,0 0,2");
    folder.out("build turned.csv -o b.qsr");
    folder.fails("dedup a.qsr --against b.qsr -r 0", "different columns");
    folder.write("upper.csv", "Y,X\n2.5,1.5\n");
    assert_eq!(firsts(&folder.out("search a.qsr upper.csv -r 0")), "0,0 0,2");
    folder.out("build base.npy -o a.qsr");
    assert!(folder.run("search a.qsr turned.csv -k 1").err.contains("matched by position"));
}

#[test]
fn a_name_without_a_vector_is_a_row_if_the_options_allow_one() {
    let folder = shards(&[
        ("0.jsonl", "{\"id\": 1, \"r\": {\"v\": [1, 2]}}"),
        ("1.jsonl", "{\"id\": 2, \"r\": null}"),
    ]);
    assert_eq!(firsts(&folder.out("dedup in -r 0 --missing skip")), "0,0 1,1");
    folder.write("a.csv", "a,,\nb,1.5,2.5\nc,1.5,2.5\n");
    assert_eq!(firsts(&folder.out("dedup a.csv -r 0 --missing skip")), "0,0 1,1 2,1");
    folder.fails("dedup a.csv -r 0 --no-header", "line 1");
}

#[test]
fn only_what_is_no_data_is_passed_over() {
    let folder = shards(&[("code.jsonl", "[1]"), ("licenses.jsonl", "[2]"), ("LICENSE-MIT", "3")]);
    std::fs::create_dir(folder.path("in/_temporary")).unwrap();
    folder.write("in/_temporary/a.jsonl", "[4]");
    for data in ["in", "in/**/*.jsonl"] {
        assert_eq!(firsts(&folder.out(&format!("dedup {data} -r 0"))), "0,0 1,1");
    }
}
