"""Inner products, Hamming distances and narrow storage over several shards."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import qsrank
from qsrank.dask import ShardedIndex, read_parquet


@pytest.fixture(autouse=True)
def _one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def assert_same(found, expected):
    for column in ("offsets", "ids", "distances"):
        assert getattr(found.compute(), column).tolist() == getattr(expected, column).tolist()


def made(kind):
    random = np.random.default_rng(0)
    if kind == "codes":
        flips = np.packbits(random.random((600, 64)) < 0.03, 1)
        return random.integers(0, 256, (90, 8), np.uint8)[random.integers(90, size=600)] ^ flips
    return (random.standard_normal((600, 6)) * random.integers(0, 20, (600, 1))).astype(kind)


@pytest.mark.parametrize(
    ("kind", "metric", "storage", "radius"),
    [
        ("f4", "dot", "f32", -900),
        ("f2", "dot", "f16", -900),
        ("i1", "l2", "i8", 6),
        ("codes", "hamming", "u8", 4),
    ],
)
def test_equals_one_index(kind, metric, storage, radius, tmp_path):
    rows = made(kind)
    one = qsrank.Index(rows, metric)
    built = ShardedIndex(
        da.from_array(rows, (250, -1)), metric=metric, storage=storage, shard_rows=250
    )
    built.save(tmp_path)
    index = ShardedIndex.load(tmp_path)
    assert (index.metric, index.storage, index.dimensions) == (metric, storage, rows.shape[1])
    assert len(index.shard_sizes()) > 2
    assert {qsrank.Index.load(at).storage for at in tmp_path.glob("*/*.qsr")} == {storage}
    assert_same(index.radius_search(rows[:30], radius), one.radius_search(rows[:30], radius))
    assert_same(index.knn(rows[:30], 7), one.knn(rows[:30], 7))
    assert_same(index.self_join(radius), one.self_join(radius))
    if metric == "dot":
        with pytest.raises(ValueError, match="no duplicate groups"):
            index.groups(radius)
    else:
        assert index.groups(radius).compute().tolist() == one.groups(radius).groups.tolist()


def test_forms_of_codes(tmp_path):
    codes = made("codes")
    words, texts = codes.view(">u8").astype("u8").ravel(), [at.tobytes().hex() for at in codes]
    columns = {
        "words": words,
        "texts": texts,
        "blobs": list(map(bytes, codes)),
        "lists": codes.tolist(),
    }
    pq.write_table(pa.table(columns), tmp_path / "codes.parquet")
    expected = qsrank.Index(codes, "hamming").knn(codes[:9], 3)
    for rows in (
        words,
        da.from_array(words, 250),
        dd.from_pandas(pd.DataFrame({"hash": texts}), 2),
        dd.from_pandas(pd.Series(words), 2),
        *(read_parquet(tmp_path, columns=name) for name in columns),
    ):
        assert_same(ShardedIndex(rows, metric="hamming").knn(np.array(texts[:9]), 3), expected)


def test_misfits_are_refused_with_their_row():
    rows = np.ones((600, 2), np.float32)
    rows[480, 1] = 0.5
    for options in ({"storage": "u8"}, {"metric": "hamming"}):
        with pytest.raises(ValueError, match=r"row 480 holds 0\.5 in column 1"):
            ShardedIndex(da.from_array(rows, (250, -1)), **options)
