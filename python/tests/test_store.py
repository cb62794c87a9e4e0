"""Updates, files and pickles."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import qsrank
import reference
from reference import assert_hits


def test_updates(rows, queries):
    index = qsrank.Index(rows[:1200])
    before = copy.copy(index)
    assert index.add(rows[1200:]).tolist() == list(range(1200, 2000))
    index.remove(range(0, 2000, 2))
    expected = reference.search(queries, rows[1::2], 1.6, ids=range(1, 2000, 2))
    assert_hits(index.radius_search(queries, 1.6), expected)
    index.compact()
    assert_hits(index.radius_search(queries, 1.6), expected)
    assert_hits(before.radius_search(queries, 1.6), reference.search(queries, rows[:1200], 1.6))
    with pytest.raises(ValueError, match="4"):
        index.remove([1, 4])
    assert (len(index), 1 in index, 4 in index, -1 in index) == (1000, True, False, False)


def test_rows_and_names_by_id():
    index = qsrank.Index([[1, 2], [3, 4]], ids=[9, 5], names=["nine", "fünf"])
    index.add([5, 6])
    assert (index.ids.tolist(), index.has_names) == ([5, 9, 10], True)
    assert index.names([9, 10, 5]) == ["nine", None, "fünf"]
    assert (index.get(5).tolist(), index.get([10, 9]).tolist()) == ([3, 4], [[5, 6], [1, 2]])
    for read in (index.get, index.names):
        with pytest.raises(ValueError, match="no row with the id 7"):
            read([7])


def test_threads_lose_no_update(rows):
    index = qsrank.Index(rows[:0])

    def add_and_find(row):
        return index.add(rows[row])[0] == index.knn(rows[row], 1).ids[0]

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(add_and_find, range(200)))
    assert index.ids.tolist() == list(range(200))


def test_pickles(rows, queries):
    engine = qsrank.Engine("cpu", threads=1)
    index = qsrank.Index(rows, "cosine", engine, names=map(str, range(len(rows))))
    again, hits = pickle.loads(pickle.dumps((index, index.knn(queries, 3))))
    assert (again.device, again.metric, again.names(17)) == (engine, "cosine", ["17"])
    for found in (hits, again.knn(queries, 3)):
        assert_hits(found, reference.search(queries, rows, k=3, metric="cosine"))


def test_save_load_and_conflict(index, rows, queries, tmp_path):
    path = tmp_path / "rows.qsr"
    index.save(path)
    other = qsrank.Index.load(path, device="cpu")
    assert qsrank.Index.is_index_file(path)
    assert_hits(other.knn(queries, 3), reference.search(queries, rows, k=3))
    for row in (0, 1):
        other.remove(row)
        other.save(path)
    with pytest.raises(OSError, match="has changed since"):
        index.save(path)


def test_bad_files(index, rows, tmp_path):
    path = tmp_path / "rows.qsr"
    with pytest.raises(FileNotFoundError, match=r"rows\.qsr"):
        qsrank.Index.load(path)
    index.save(path)
    path.write_bytes(path.read_bytes().replace(rows[700].tobytes(), rows[701].tobytes()))
    with pytest.raises(OSError, match="damaged"):
        qsrank.Index.load(path).verify()
    path.write_text("1,2,3\n" * 100)
    with pytest.raises(OSError, match="not a qsrank index"):
        qsrank.Index.load(path)


def test_updates_of_a_file_wait_their_turn(rows, tmp_path):
    path = tmp_path / "rows.qsr"
    qsrank.Index(rows[:1]).save(path)

    def add(row):
        return int(qsrank.Index.update_file(path, lambda index: index.add(row))[0])

    def fail(index):
        index.remove(0)
        raise KeyError("mine")

    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(add, rows[1:9])) == list(range(1, 9))
    with pytest.raises(KeyError, match="mine"):
        qsrank.Index.update_file(path, fail)
    assert len(qsrank.Index.load(path)) == 9


def test_the_writer(rows, queries, tmp_path):
    path = tmp_path / "rows.qsr"
    with qsrank.IndexWriter(path, 16, memory_budget=32 << 20) as writer:
        assert writer.batch_size * 16 * 4 <= 4 << 20
        writer.push(rows[:1999])
        writer.push(rows[1999], names=["last"])
        assert not path.exists()
    index = qsrank.Index.load(path)
    assert_hits(index.radius_search(queries, 1.6), reference.search(queries, rows, 1.6))
    assert index.names([0, 1999]) == [None, "last"]
    with pytest.raises(ValueError, match="closed"):
        writer.push(rows)


def test_a_failed_writer_leaves_nothing(tmp_path):
    writer = qsrank.IndexWriter(tmp_path / "rows.qsr", 1)
    writer.push([[1], [2]])
    with pytest.raises(ValueError, match="row 3 holds 1e"), writer:
        writer.push(np.array([[3], [1e40]]))
    assert list(tmp_path.iterdir()) == []
