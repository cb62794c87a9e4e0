"""The sharded index on Dask's local scheduler; `test_cluster.py` has real workers."""

import dask
import dask.array as da
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import reference
from qsrank.dask import ShardedIndex, read_parquet
from reference import assert_hits


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.mark.parametrize(("metric", "radius"), [("l2", 1.3), ("cosine", 0.03), ("cosine", 0)])
def test_every_search(rows, queries, metric, radius):
    index = ShardedIndex(da.from_array(rows, (700, 5)), metric=metric, shard_rows=300)
    lazy, sizes = da.from_array(queries, (60, -1)), index.shard_sizes()
    assert (sum(sizes), max(sizes) <= 300) == (len(rows), True)
    assert index.skipped(lazy, radius) > 0.5
    expected = reference.search(queries, rows, radius, metric=metric)
    assert_hits(index.radius_search(lazy, radius).compute(), expected)
    assert_hits(index.self_join(radius).compute(), reference.self_join(rows, radius, metric))
    for k in (1, 400):
        assert_hits(
            index.knn(lazy, k).compute(), reference.search(queries, rows, k=k, metric=metric)
        )
    for rule in ("keep-first", "components"):
        groups = index.groups(radius, rule=rule).compute()
        np.testing.assert_array_equal(groups, reference.groups(rows, radius, rule, metric))


def test_pairs_on_the_borders_of_shards():
    grid = np.stack(np.meshgrid(np.arange(-10, 11), np.arange(-4, 5)), -1).reshape(-1, 2) + 10**6
    index = ShardedIndex(grid, shard_rows=50)
    assert_hits(index.self_join(1).compute(), reference.self_join(grid, 1))
    assert_hits(index.knn(grid, 3).compute(), reference.search(grid, grid, k=3))


def test_a_crowd_of_copies_is_split(rows):
    crowded = np.concatenate([rows[:100], np.repeat(rows[:1], 500, axis=0)])
    index = ShardedIndex(crowded, shard_rows=150)
    assert max(index.shard_sizes()) <= 170
    assert_hits(index.knn(rows[:9], 5).compute(), reference.search(rows[:9], crowded, k=5))
    for rule in ("keep-first", "components"):
        assert index.groups(0, rule=rule).compute().tolist() == [*range(100)] + [0] * 500


def test_empty_answers(rows):
    index = ShardedIndex(da.from_array(rows[:50], ((20, 0, 30), -1)), shard_rows=20)
    assert len(index.knn(rows[:0], 3).compute()) == 0
    assert index.knn(rows[:2], 0).compute().counts.tolist() == [0, 0]
    assert index.self_join(0).compute().counts.tolist() == [0] * 50
    for rule in ("keep-first", "components"):
        assert index.groups(0, rule=rule).compute().tolist() == [*range(50)]


def test_a_recall_target(rows):
    hits = ShardedIndex(rows, shard_rows=700).self_join(1.6, 0.9).compute()
    assert reference.recall(hits, reference.self_join(rows, 1.6)) >= 0.88


@pytest.mark.parametrize("kind", [pa.list_(pa.float32(), 16), pa.large_list(pa.float64()), None])
def test_parquet_folders(rows, tmp_path, kind):
    for number, part in enumerate(np.split(rows, [0, *range(100, 2000, 180)])):
        columns = {f"x{at}": column.copy() for at, column in enumerate(part.T)}
        if kind is not None:
            columns = {"title": ["a"] * len(part), "vector": pa.array(part.tolist(), kind)}
        pq.write_table(pa.table(columns), tmp_path / f"part.{number}.parquet", row_group_size=70)
    (tmp_path / "_SUCCESS").touch()
    np.testing.assert_array_equal(read_parquet(tmp_path).compute(), rows)


def test_bad_parquet(tmp_path):
    with pytest.raises(FileNotFoundError, match="no Parquet file"):
        read_parquet(tmp_path)
    pq.write_table(pa.table({"a": [[1, 2], [3]], "b": [[1], None]}), tmp_path / "x.parquet")
    for columns, message in [
        (None, "say which"),
        ("c", "no column 'c'"),
        ("a", r"x\.parquet: row 1 has 1 values, not 2"),
        ("b", "row 1 has 0 values"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_parquet(tmp_path, columns=columns).compute()


def test_no_file_or_column_is_lost_or_misread(tmp_path):
    pq.write_table(pa.table({"x": [1.0], "y": [2.0]}), tmp_path / "000000_0")
    pq.write_table(pa.table({"y": [4.0], "x": [3.0]}), tmp_path / "b.parquet")
    assert read_parquet(tmp_path).compute().tolist() == [[1, 2], [3, 4]]
    for extra, message in [("z", "earlier files have"), ("id", "say which")]:
        pq.write_table(pa.table({"x": [1.0], "y": [2.0], extra: [3.0]}), tmp_path / "c.parquet")
        with pytest.raises(ValueError, match=message):
            read_parquet(tmp_path)


def test_errors_come_early_and_count_rows_in_the_whole(rows):
    spoilt = rows.copy()
    spoilt[1234, 5] = np.nan
    with pytest.raises(ValueError, match="row 1234 holds nan in column 5"):
        ShardedIndex(da.from_array(spoilt, (500, -1)))
    index = ShardedIndex(rows)
    with pytest.raises(ValueError, match="0 or more"):
        index.self_join(-1)
    with pytest.raises(ValueError, match="3 dimensions, but the index has 16"):
        index.knn([1, 2, 3], 1)
    with pytest.raises(ValueError, match="unknown rule"):
        index.groups(1, rule="last")
