//! Where rows and cells begin and end. None may vanish or merge in silence.

use qsrank::io::Format;

use crate::{assert_refused, options, read, read_with, try_read};

const VALUES: [f32; 4] = [0.5, -1.25, 3., 4.75];

#[test]
fn an_empty_row_amid_the_data_gets_a_note() {
    for (text, line) in [
        ("x,y\n0.5,-1.25\n,\n3,4.75\n", 3),
        ("0.5 -1.25\n\n\n3 4.75\n", 2),
        ("[0.5, -1.25]\n\n[3, 4.75]\n", 2),
    ] {
        let note = format!("line {line} is empty and is skipped, so later ids shift");
        read(text).assert(2, &VALUES, &[]).assert_note(&note);
    }
    assert_eq!(read("0.5,-1.25\n3,4.75\n,\n\n").notes, "");
}

#[test]
fn a_missing_vector_is_placed() {
    assert_refused("v\n[1 2]\n\"\"\n[3 4]\n", "line 3: column \"v\": the vector is missing");
    assert_refused("\\N\n[1,2]\n[3,4]\n", "line 1: column 0: the vector is missing");
    assert_refused("{\"v\": []}\n{\"v\": [1]}", "line 1: field \"v\": the vector is missing");
}

#[test]
fn a_stray_quote_in_tsv_swallows_no_row() {
    read("t\tx\ty\n\"a\t0.5\t-1.25\nb\t3\t4.75\n").assert(2, &VALUES, &["\"a", "b"]);
    read("t\tx\ty\n\"a\t0.5\t-1.25\n\"b\" c\t3\t4.75\n").assert(2, &VALUES, &["\"a", "bc"]);
    let joined = read("t,x\nz,0.5\n\"a,1.5\nb\",2.5\n");
    joined.assert(1, &[0.5, 2.5], &["z", "a,1.5\nb"]).assert_note("a quote joins lines 3 to 4");
}

#[test]
fn the_name_of_the_format_beats_the_guess_of_the_delimiter() {
    let gaps = try_read("a.tsv", "1\t\t2\n\t1\t2\n1\t2\t\n", &options()).unwrap_err().to_string();
    assert!(gaps.contains("line 1: column 1: the value is missing"), "{gaps}");
    let tabs = "t,x,y\na\t1\tb,0.5,-1.25\nc\t2\td,3,4.75\n";
    let names = ["a\t1\tb", "c\t2\td"];
    try_read("a.csv", tabs, &options()).unwrap().assert(2, &VALUES, &names);
    read_with(tabs, &options().format(Format::Csv)).assert(2, &VALUES, &names);
    try_read("a.csv", "0,5;-1,25\n3,0;4,75\n", &options()).unwrap().assert(2, &VALUES, &[]);
}

#[test]
fn texts_may_hold_what_rfc_4180_allows() {
    read("t,v\n[2020 remaster,\"[0.5, -1.25]\"\nb,\"[3, 4.75]\"\n").assert(
        2,
        &VALUES,
        &["[2020 remaster", "b"],
    );
    let long = "a line\n".repeat(1100);
    read(format!("t,x,y\n\"{long}\",0.5,-1.25\nb,3,4.75\n")).assert(2, &VALUES, &[&long, "b"]);
}

#[test]
fn tables_as_r_and_numpy_write_them() {
    let subset = "\"x\" \"y\"\n\"7\" 0.5 -1.25\n\"3\" 3 4.75\n";
    assert_eq!(read(subset).batch.values, VALUES);
    read("# x y\n0.5 -1.25\n# more\n3 4.75\n# end\n").assert(2, &VALUES, &[]);
    assert_refused("1,".repeat(1_000_000), "the rows have more than 131072 cells");
}

#[test]
fn a_json_array_is_read_item_by_item() {
    let records = r#"[{"t": "a]\"", "v": [0.5, -1.25]}, {"t": "{b", "v": [3, 4.75]}]"#;
    for text in [records.into(), records.replace(", ", ",\n  ")] {
        read(text).assert(2, &VALUES, &["a]\"", "{b"]);
    }
    try_read("a.json", "[[0.5, -1.25], [3, 4.75]]", &options()).unwrap().assert(2, &VALUES, &[]);
    assert_refused(&records[..records.len() - 1], "the JSON array is never closed");
    assert_refused(format!("{records}\n{records}"), "line 2: more follows the end");
    assert_refused(records.replace("3, ", ""), "line 1: row 1: field \"v\": the vector has 1");
}

#[test]
fn a_whole_table_in_one_object_is_no_row() {
    for text in [
        r#"{"x": {"0": 0.5, "1": 3}, "y": {"0": -1.25, "1": 4.75}}"#,
        r#"{"t": {"0": "a", "1": "b"}, "v": {"0": [0.5, -1.25], "1": [3, 4.75]}}"#,
        r#"{"a": [0.5, -1.25], "b": [3, 4.75]}"#,
        r#"{"ids": ["a", "b"], "embeddings": [[0.5, -1.25], [3, 4.75]]}"#,
        r#"{"columns": ["x", "y"], "index": [0, 1], "data": [[0.5, -1.25], [3, 4.75]]}"#,
    ] {
        assert_refused(text, "orient=");
    }
}
