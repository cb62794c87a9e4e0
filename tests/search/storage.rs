//! Saving, loading, and building on disk.

use std::path::Path;

use qsrank::Metric::{Cosine, L2};
use qsrank::{Error, Index, Storage};

use crate::bad_input::assert_error;
use crate::data::{self, Data, clustered, from_fn, pick};
use crate::{engines, reference};

/// The rows of `tests/data/format-1.qsr` and of `format-2.qsr`, by id.
fn format_1_rows() -> Data {
    from_fn(150, 35, |row, axis| {
        ((row * row * 31 + axis * axis * 17 + row * axis * 7) % 101) as f32 / (1 + axis) as f32
            - 3.0
    })
}

/// That file has two segments, names in the first only, and lacks every tenth row.
#[test]
fn an_index_of_format_1_opens_whole() {
    opens_whole("format-1.qsr");
}

/// The same rows, with cells in the first segment and sign buckets in the second.
#[test]
fn an_index_of_format_2_opens_whole() {
    opens_whole("format-2.qsr");
}

/// The same again, with a second copy in the first segment.
#[test]
fn an_index_with_a_second_copy_opens_whole() {
    opens_whole("format-2-second-copy.qsr");
}

/// Both files have feature 3, and lack every tenth row.
#[test]
fn indexes_of_other_metrics_and_types_open_whole() {
    let halves =
        data::map(&format_1_rows(), |row, x| (x * if row == 7 { 8.0 } else { 1.0 }).round() / 64.0);
    let bytes = data::map(&format_1_rows(), |_, x| (x + 3.0).round());
    for (file, rows, radius) in
        [("format-2-dot-f16.qsr", halves, -1.5), ("format-2-hamming.qsr", bytes, 25.0)]
    {
        let index =
            Index::load(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(file))
                .unwrap();
        index.verify().unwrap();
        assert_eq!(
            file,
            format!(
                "format-2-{}{}.qsr",
                index.metric(),
                if index.storage() == Storage::F16 { "-f16" } else { "" }
            )
        );
        assert!(index.ids().into_iter().eq((0..150).filter(|id| id % 10 != 9)));
        assert!(index.ids().into_iter().all(|id| index.get(id) == Some(rows.row(id as usize))));
        engines::check_index(&index, &rows, &pick(&rows, 0..20), radius, &engines::both());
    }
}

/// That file has feature 2.
#[test]
fn an_index_with_named_coordinates_opens_whole() {
    let file = include_bytes!("../data/format-2-columns.qsr");
    let index = Index::from_bytes(file).unwrap();
    let rows =
        from_fn(30, 3, |row, axis| [row * row % 17, row % 5, row * 7 % 11][axis] as f32 + 0.5);
    assert_eq!((file[24], index.len()), (4, 30));
    assert_eq!(index.columns(), ["größe", "b", "x y"]);
    engines::check_index(&index, &rows, &rows, 4.0, &engines::both());
}

/// That file has features 1 and 3. Only one of over 16 MiB gets parts, so it is mostly zeros.
#[cfg(feature = "io")]
#[test]
fn an_index_with_parts_opens_whole_and_is_checked_by_them() {
    let (mut file, folder) = (Vec::new(), tempfile::tempdir().unwrap());
    let packed = &include_bytes!("../data/format-2-parts.qsr.gz")[..];
    std::io::copy(&mut flate2::read::GzDecoder::new(packed), &mut file).unwrap();
    assert_eq!(file[24], 2 | 8);
    let open = |name: &str, bytes: &[u8]| {
        std::fs::write(folder.path().join(name), bytes).unwrap();
        Index::load(folder.path().join(name)).unwrap()
    };
    let rows = from_fn(
        2100,
        8192,
        |row, at| if at == row / 3 * 11 { (row % 255 + 1) as f32 } else { 0.0 },
    );
    let (index, query) = (open("sound", &file), pick(&rows, [2000]));
    assert!((0..2100).all(|row| index.vector(row as u64).as_deref() == Some(rows.row(row))));
    let expected = reference::within(qsrank::Metric::Hamming, &rows, &query, 7.0);
    assert!((3..2000).contains(&expected[0].len()));
    reference::assert_same(&index.radius_search(&query, 7.0).unwrap(), &expected, "parts");
    index.verify().unwrap();

    file[10 << 20] ^= 1;
    let index = open("damaged", &file);
    assert!(index.vector(0).is_some());
    assert_error(index.knn(&query, 2100), "the checksum of the part at byte 10");
}

fn opens_whole(file: &str) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/data").join(file);
    let (mut index, rows) = (Index::load(path).unwrap(), format_1_rows());
    index.verify().unwrap();
    let live = || (0..150).filter(|id| id % 10 != 9).map(|id| (id, rows.row(id as usize)));
    assert!(index.metric() == Cosine && index.ids().into_iter().eq(live().map(|row| row.0)));
    for (id, row) in live() {
        assert_eq!(
            (index.get(id), index.name(id)),
            (Some(row), (id < 140).then(|| format!("née {id}")).as_deref())
        );
    }
    let expected: reference::Lists =
        (0..150).map(|at| reference::near(Cosine, live(), rows.row(at), 0.05)).collect();
    assert!(expected.iter().map(Vec::len).sum::<usize>() > 500);
    for engine in engines::all() {
        reference::assert_same(
            &index.search(&rows).radius(0.05).device(engine).run().unwrap(),
            &expected,
            file,
        );
    }
    assert_eq!(index.add(rows.row(0)).unwrap(), [150]);
}

#[test]
fn the_writer_builds_the_same_answers_in_passes() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("index");
    let cases = [(0, L2, 0), (1, L2, 0), (25_003, L2, 0), (25_003, Cosine, 1)];
    for ((count, metric, device), cells) in cases.into_iter().flat_map(|at| [(at, 0), (at, 1)]) {
        let (rows, queries) = (clustered(count, 40, 1), clustered(20, 40, 2));
        let builder = Index::builder()
            .metric(metric)
            .device(engines::also_cells(engines::both()).swap_remove(2 * device + cells));
        let mut writer = builder.writer(&path, 40, 18 << 20).unwrap();
        assert!(writer.batch_size() < 12_000);
        let name = |row: usize| (row / 1000 % 2 == 1).then(|| format!("row {row}"));
        for first in (0..count).step_by(1000) {
            let some = first..count.min(first + 1000);
            match some.clone().map(name).collect::<Option<Vec<_>>>() {
                Some(names) => writer.push_named(pick(&rows, some), &names).unwrap(),
                None => writer.push(pick(&rows, some)).unwrap(),
            }
        }
        assert_error(
            writer.push(from_fn(2, 40, |row, _| 1.0 / (1 - row) as f32)),
            &format!("row {} holds inf", count + 1),
        );
        writer.finish().unwrap();

        let mut index = Index::load(&path).unwrap();
        index.verify().unwrap();
        assert!((0..count).all(|row| index.get(row as u64) == Some(rows.row(row))
            && index.name(row as u64) == name(row).as_deref()));
        let radius = reference::radius_at(metric, &rows, &queries, 0.001);
        reference::assert_same(
            &index.radius_search(&queries, radius).unwrap(),
            &reference::within(metric, &rows, &queries, radius),
            "writer",
        );
        assert_eq!(index.add(queries.row(0)).unwrap(), [count as u64]);
    }
    assert_error(Index::builder().writer(&path, 40, 1000), "budget of 1000 bytes is too small");
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[test]
fn a_save_that_would_undo_another_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("index");
    Index::new(&[[0.0]]).unwrap().save(&path).unwrap();
    let [mut first, mut second] = [(); 2].map(|()| Index::load(&path).unwrap());
    for value in [1.0, 2.0] {
        first.add(&[value]).unwrap();
        first.save(&path).unwrap();
    }
    second.add(&[3.0]).unwrap();
    assert!(matches!(second.save(&path), Err(Error::Conflict { .. })));
    assert_eq!(Index::load(&path).unwrap().get(2), Some(&[2.0][..]));
    // The old mapping outlives the file that it came from.
    assert_eq!(second.knn(&[0.0], 9).unwrap().distances(), [0.0, 3.0]);
    second.save(folder.path().join("other")).unwrap();
}

#[test]
fn updates_under_the_lock_take_turns() {
    let folder = tempfile::tempdir().unwrap();
    let path = &folder.path().join("index");
    Index::new(data::uniform(0, 1, 0)).unwrap().save(path).unwrap();
    std::thread::scope(|scope| {
        for writer in 0..4 {
            scope.spawn(move || {
                (0..5).for_each(|turn| {
                    drop(
                        Index::update_file(path, |index| index.add(&[(5 * writer + turn) as f32]))
                            .unwrap(),
                    )
                })
            });
        }
    });
    assert_error(
        Index::update_file(path, |index| index.remove(&[0]).and_then(|()| index.remove(&[77]))),
        "id 77",
    );
    assert_eq!(
        Index::load(path).unwrap().knn(&[0.0], 99).unwrap().distances(),
        Vec::from_iter((0..20u8).map(f32::from))
    );
}

#[cfg(unix)]
#[test]
fn saving_follows_links_and_keeps_permissions() {
    use std::os::unix::fs::PermissionsExt;
    let folder = tempfile::tempdir().unwrap();
    let [real, link] = ["real", "link"].map(|name| folder.path().join(name));
    Index::new(&[[0.0]]).unwrap().save(&real).unwrap();
    std::fs::set_permissions(&real, PermissionsExt::from_mode(0o640)).unwrap();
    std::os::unix::fs::symlink(&real, &link).unwrap();
    Index::new(&[[0.0], [1.0]]).unwrap().save(&link).unwrap();
    assert!(link.is_symlink() && Index::load(&real).unwrap().len() == 2);
    assert_eq!(real.metadata().unwrap().permissions().mode() & 0o777, 0o640);
    assert_error(Index::new(&[[0.0]]).unwrap().save(folder.path()), "must be a regular file");
}
