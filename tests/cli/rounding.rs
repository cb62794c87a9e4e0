//! The warning that rounding to f32 matters.

use crate::Folder;

/// An even spread over the unit interval, in no order.
fn noise(at: usize) -> f64 {
    (twox_hash::XxHash3_64::oneshot(&at.to_le_bytes()) >> 11) as f64 / (1u64 << 53) as f64
}

fn table(rows: usize, dim: usize, cell: impl Fn(usize, f64) -> String) -> String {
    let row = |row: usize| Vec::from_iter((0..dim).map(|at| cell(at, noise(row * dim + at))));
    (0..rows).map(|at| row(at).join(",") + "\n").collect()
}

fn folder() -> Folder {
    let folder = Folder::new();
    let place = |at: usize, x: f64| [48.85, 2.35][at] + 2e-3 * x;
    let city = |x: f64| 60.0 * x + 10.0;
    folder.write("times.csv", "t\n1700000000.5\n1700000020.5\n1700000050.5\n");
    folder.write("shifted.csv", "t\n0.5\n20.1\n50.7\n");
    folder.write("places.csv", table(1000, 2, |at, x| format!("{:.5}", place(at, x))));
    folder.write("shortest.csv", table(1000, 2, |at, x| (place(at, x) as f32).to_string()));
    folder.write("nine.csv", table(1000, 2, |at, x| format!("{:.8e}", place(at, x) as f32)));
    folder.write("here.csv", "x,y\n48.8512361,2.3512345\n");
    folder.write("cities.csv", table(200, 2, |_, x| city(x).to_string()));
    folder.write("beside.csv", table(200, 2, |_, x| (city(x) + 3e-5).to_string()));
    let embeddings = table(200, 24, |_, x| (x - 0.5).to_string());
    folder.write("embeddings.csv", embeddings.repeat(2));
    folder.write("six.csv", table(200, 24, |_, x| format!("{:.6}", x - 0.5)));
    folder.write("tripled.csv", table(200, 24, |_, x| (3.0 * (x - 0.5)).to_string()));
    folder.write("merged.csv", embeddings + &table(1, 24, |_, x| (x - 0.5 + 1e-12).to_string()));
    folder.write("radii.txt", "1e6\n1\n1e6\n");
    folder
}

#[track_caller]
fn warnings(folder: &Folder, line: &str) -> usize {
    let ran = folder.run(&format!("{line} --device cpu"));
    assert_eq!(ran.code, Some(0), "{line}: {}", ran.err);
    let is_one = |line: &&str| line.contains("rounding to float32") && line.contains("sklearn");
    ran.err.lines().filter(is_one).count()
}

#[test]
fn every_command_warns_once_where_rounding_matters() {
    let folder = folder();
    folder.out("build shortest.csv -o exact.qsr");
    for line in [
        "dedup times.csv -r 1",
        "dedup times.csv -r 0 --pairs",
        "dedup times.csv",
        "dedup times.csv -r 1 --method p-stable",
        "dedup merged.csv -r 0",
        "dedup cities.csv --against beside.csv -r 5e-5",
        "search times.csv times.csv --radii radii.txt --count",
        "search places.csv places.csv -k 3",
        "search cities.csv beside.csv -k 1",
        "search exact.qsr here.csv -k 1 --ids-only",
        "search exact.qsr here.csv -r 1e-4 --count",
        "add exact.qsr here.csv",
        "build places.csv -o places.qsr",
        "build places.csv --method pch -o hashed.qsr",
        "eval places.csv -r 5e-5 --method exact -o report",
    ] {
        assert_eq!(warnings(&folder, line), 1, "{line}");
    }
}

#[test]
fn harmless_rounding_gets_no_warning() {
    let folder = folder();
    for line in [
        "dedup times.csv -r 1e6",
        "dedup shifted.csv -r 1",
        "dedup places.csv -r 0.01",
        "dedup shortest.csv -r 1e-5",
        "search nine.csv shortest.csv -k 3",
        "dedup embeddings.csv -r 0",
        "dedup six.csv -r 1e-6",
        "search embeddings.csv embeddings.csv -k 3",
        "build embeddings.csv --metric cosine -o cosine.qsr",
        "search cosine.qsr tripled.csv -k 1",
        "search embeddings.csv tripled.csv -r 0 --metric cosine",
        "add cosine.qsr tripled.csv",
        "build cities.csv -o cities.qsr",
    ] {
        assert_eq!(warnings(&folder, line), 0, "{line}");
    }
}
