//! `--storage`.

use crate::Folder;

fn table(value: impl Fn(usize) -> String) -> String {
    let line = |row: usize| {
        let [x, y, z] = [0, 1, 2].map(|column| value((3 * row + column).pow(2) % 101));
        format!("{x},{y},{z},{}\n", row * 37 % 50)
    };
    "x,y,z,score\n".to_owned() + &String::from_iter((0..50).map(line))
}

#[test]
fn answers_are_those_of_f32() {
    let folder = Folder::new();
    for (storage, radius, rows) in [
        ("u8", 60.0, table(|at| (2 * at).to_string())),
        ("i8", 30.0, table(|at| (at as i32 - 50).to_string())),
        // Printed as f32, which leaves out their last digits.
        ("f16", 0.004, table(|at| ((1000 + at) as f32 / 8192.0).to_string())),
        ("f16", 0.0002, table(|at| format!("{:.17}", (1000 + at) as f64 / 262_144.0))),
    ] {
        folder.write("rows.csv", rows);
        for line in [
            "search rows.csv rows.csv -k 3".into(),
            "dedup rows.csv".into(),
            format!("dedup rows.csv -r {radius} --keep max:score"),
            "dedup rows.csv -r 0 --against rows.csv".into(),
        ] {
            assert_eq!(folder.out(&format!("{line} --storage {storage}")), folder.out(&line));
        }
        folder.out(&format!("build rows.csv --storage {storage} -o rows.qsr"));
        folder.out("add rows.qsr rows.csv");
        folder.out("remove rows.qsr 0");
        assert!(folder.out("info rows.qsr").ends_with(&format!("storage     {storage}\n")));
        assert!(
            folder.out("search rows.qsr rows.csv -k 1").starts_with("query,id,distance\n0,50,0")
        );
    }
    folder.fails("search rows.qsr rows.csv -k 1 --storage f32", "built with the storage f16");
    folder.fails("dedup rows.csv -r 1 --method p-stable --storage f16", "for the exact index");
}

#[test]
fn a_misfit_is_refused_with_its_place_unless_it_is_a_query() {
    let folder = Folder::new();
    for (storage, value) in
        [("u8", "256"), ("u8", "3.00000001"), ("i8", "128"), ("f16", "0.1"), ("f16", "0.50000001")]
    {
        folder.write("bad.csv", format!("x,y,score\n1,2,0\n,,5\n3,4,1\n5,{value},9\n"));
        folder.out(&format!("build base.npy --storage {storage} -o base.qsr"));
        for line in [
            format!("dedup bad.csv -r 1 --keep max:score --storage {storage}"),
            format!("build bad.csv -o bad.qsr --skip-column score --storage {storage}"),
            "add base.qsr bad.csv --skip-column score".into(),
        ] {
            let place =
                format!("bad.csv: row 3 holds {value} in column \"y\", but storage {storage}");
            folder.fails(&format!("{line} --missing skip"), &place);
        }
        let line = "dedup bad.csv --against base.npy -r 999 --skip-column score --missing skip";
        assert_eq!(folder.out(&format!("{line} --storage {storage}")), folder.out(line));
    }
}
