//! `dedup`

use crate::Folder;

#[test]
fn both_rules_and_pairs() {
    let folder = Folder::new();
    let dedup =
        |options| folder.out(&format!("dedup named.csv --no-id-column --radius 1 {options}"));
    let header = "id,group,kept,distance\n0,0,true,0.0\n1,0,false,1.0\n";
    assert_eq!(dedup(""), format!("{header}2,2,true,0.0\n3,3,true,0.0\n"));
    assert_eq!(
        dedup("--rule components --device gpu"),
        format!("{header}2,0,false,2.0\n3,3,true,0.0\n")
    );
    assert_eq!(dedup("--pairs"), "id,other,distance\n0,1,1.0\n1,2,1.0\n");
}

#[test]
fn names_follow_the_numbers() {
    let ran = Folder::new().run("dedup named.csv --radius 1");
    assert!(ran.out.starts_with("id,group,kept,distance,name,group_name\n"));
    assert!(ran.out.contains("\n1,0,false,1.0,\"'=1+1\",\"a, b\"\n"), "{}", ran.out);
    assert!(ran.err.ends_with("kept 3 of 4 rows\n"));
}
