//! Replacing an index file that is open, which each system allows in its own way.

use std::path::{Path, PathBuf};

use qsrank::hashing::{HashIndex, Method};
use qsrank::{Device, Index};
use tempfile::TempDir;

use crate::data::uniform;

fn index_of(rows: usize) -> Index {
    Index::builder().device(Device::Cpu).build(uniform(rows, 2, 0)).unwrap()
}

/// A folder with an index of one row.
fn saved() -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("index");
    index_of(1).save(&path).unwrap();
    (folder, path)
}

fn add_row(path: &Path) -> qsrank::Result<()> {
    Index::update_file(path, |index| index.add(&[0.5, 0.5]).map(drop))
}

#[track_caller]
fn assert_alone(folder: &TempDir) {
    let names = folder.path().read_dir().unwrap().map(|entry| entry.unwrap().file_name());
    assert_eq!(Vec::from_iter(names), ["index"]);
}

#[test]
fn every_writer_replaces_a_file_that_is_mapped() {
    let (folder, path) = saved();
    let load = || Index::load(&path).unwrap();
    let first = load();
    add_row(&path).unwrap();
    let second = load();
    let mut changed = load();
    changed.add(&[0.5, 0.5]).unwrap();
    changed.save(&path).unwrap();
    let third = load();
    let mut writer = Index::builder().writer(&path, 2, 20 << 20).unwrap();
    writer.push(uniform(4, 2, 0)).and_then(|()| writer.finish()).unwrap();
    let fourth = load();
    HashIndex::builder(Method::Sign).build(uniform(5, 2, 0)).unwrap().save(&path).unwrap();
    HashIndex::load(&path).unwrap().save(&path).unwrap();
    assert_eq!(HashIndex::load(&path).unwrap().len(), 5);

    let rows = |index: Index| index.verify().map(|()| index.len()).unwrap();
    assert_eq!([first, second, changed, third, fourth].map(rows), [1, 2, 3, 3, 4]);
    assert_alone(&folder);
}

#[test]
fn a_reader_always_finds_a_whole_index() {
    let (folder, path) = saved();
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| (0..40).try_for_each(|_| add_row(&path)).unwrap());
        let mut rows = 1;
        while !writer.is_finished() {
            assert!(Index::is_index_file(&path));
            let index = Index::load(&path).unwrap();
            index.verify().unwrap();
            assert!(index.len() >= rows);
            rows = index.len();
        }
    });
    assert_eq!(Index::load(&path).unwrap().len(), 41);
    assert_alone(&folder);
}

#[cfg(windows)]
#[test]
fn a_kill_between_the_renames_loses_nothing() {
    let (folder, path) = saved();
    std::fs::rename(&path, folder.path().join(".index.next")).unwrap();
    assert!(Index::is_index_file(&path));
    add_row(&path).unwrap();
    assert_eq!(Index::load(&path).unwrap().len(), 2);
    assert_alone(&folder);
}

#[cfg(windows)]
#[test]
fn a_link_leads_to_an_index_between_the_renames() {
    let ((folder, path), elsewhere) = (saved(), tempfile::tempdir().unwrap());
    let link = elsewhere.path().join("link");
    std::os::windows::fs::symlink_file(&path, &link).unwrap();
    std::fs::rename(&path, folder.path().join(".index.next")).unwrap();
    add_row(&link).unwrap();
    assert!(link.is_symlink());
    assert_eq!(Index::load(&path).unwrap().len(), 2);
    assert_alone(&folder);
}

#[cfg(windows)]
#[test]
fn a_file_that_its_reader_will_not_let_go_stays_as_it_was() {
    use std::os::windows::fs::OpenOptionsExt;
    const FILE_SHARE_READ: u32 = 1;
    let (folder, path) = saved();
    let _reader = std::fs::File::options().read(true).share_mode(FILE_SHARE_READ).open(&path);
    crate::bad_input::assert_error(add_row(&path), "index: ");
    assert_eq!(Index::load(&path).unwrap().len(), 1);
    assert_alone(&folder);
}
