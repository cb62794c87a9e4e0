"""The warning that rounding to float32 matters."""

import copy
import functools
import operator
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import qsrank
from qsrank._rounding import Rounding
from qsrank.hashing import HashIndex

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

RANDOM = np.random.default_rng(0)
TIMES = 1.7e9 + RANDOM.uniform(0, 4000, (500, 1))
# Metres apart, in Paris; and spread over the world.
PLACES = np.array([48.85, 2.35]) + RANDOM.uniform(0, 2e-3, (1000, 2))
CITIES = RANDOM.uniform([-60, -180], [60, 180], (300, 2))
EMBEDDINGS = np.tile(RANDOM.standard_normal((400, 48)), (2, 1))


def warns():
    return pytest.warns(RuntimeWarning, match="rounding to float32.*offset.*qsrank.sklearn")


def index_of(rows, metric="l2"):
    return qsrank.Index(rows, metric, "cpu")


def uses(rows, queries, radius, metric="l2"):
    """Every way to search within `radius`."""
    index = index_of(rows, metric)
    hashed = HashIndex(rows, "pch", metric=metric, device="cpu")
    return [
        lambda: index.radius_search(queries, radius),
        lambda: index.radius_search(queries[0], radius),
        lambda: index.search_ids(queries, radius=np.full(len(queries), radius)),
        lambda: index.count(queries, plan=index.plan(1.0, radius=radius)),
        lambda: list(index.stream_ids(queries, radius=radius)),
        lambda: copy.copy(index).self_join(radius),
        lambda: pickle.loads(pickle.dumps(index)).groups(radius),
        lambda: qsrank.dedup(rows.tolist(), radius, metric=metric, device="cpu"),
        lambda: qsrank.dedup(queries, radius, metric=metric, against=rows, device="cpu"),
        lambda: hashed.radius_search(queries, radius),
        lambda: pickle.loads(pickle.dumps(hashed)).groups(radius),
    ]


@pytest.mark.parametrize(
    ("rows", "radius"),
    [
        (TIMES, 1.0),
        (TIMES.astype(np.int64) * 10**9, 0.0),
        (1.7e9 + 86_400.0 * np.arange(300)[:, None] + 1, 1.0),
        (PLACES, 5e-5),
        (EMBEDDINGS + 1e7, 8.0),
        (np.vstack([EMBEDDINGS, EMBEDDINGS[7] + 1e-12]), 0.0),
    ],
    ids=["times", "nanoseconds", "days", "places", "offset", "one merged pair"],
)
def test_a_blurred_radius_gets_a_warning(rows, radius):
    for use in uses(rows, rows[:50], radius):
        with warns() as said:
            use()
        assert [warning.filename for warning in said] == [__file__]


@pytest.mark.parametrize(
    ("rows", "radius", "metric"),
    [
        *((EMBEDDINGS, radius, metric) for radius in (0, 1e-6, 0.5) for metric in ("l2", "cosine")),
        (np.vstack([EMBEDDINGS, 3 * EMBEDDINGS]), 0, "cosine"),
        (np.vstack([EMBEDDINGS, 1e12 * EMBEDDINGS[:3]]), 1, "l2"),
        (EMBEDDINGS * 1e20, 0, "l2"),
        (TIMES, 1e6, "l2"),
        (TIMES - 1.7e9, 1, "l2"),
        (TIMES.astype(np.float32).astype(np.float64), 1, "l2"),
        (PLACES, 0.01, "l2"),
    ],
)
def test_harmless_rounding_gets_none(rows, radius, metric):
    for use in uses(rows, rows[:50], radius, metric):
        use()


@pytest.mark.parametrize(
    ("rows", "queries"),
    [
        (PLACES, PLACES[:1]),
        (PLACES.astype(np.float32), PLACES[:3] + 1e-5),
        (CITIES, CITIES + 3e-5),
        (CITIES, (CITIES + 3e-5).astype(np.float32)),
        (np.array([[2**62], [2**62 + 1]]), np.array([[0]])),
    ],
)
def test_blurred_neighbours_get_a_warning(rows, queries):
    index = index_of(rows)
    for search in (index.search, index.search_ids, lambda *a, **k: list(index.stream(*a, **k))):
        with warns():
            search(queries, k=1)


@pytest.mark.parametrize("metric", ["l2", "cosine"])
def test_distinct_neighbours_get_none(metric, tmp_path):
    for rows in (EMBEDDINGS, EMBEDDINGS.astype(np.float32), RANDOM.random((20_000, 3))):
        index = index_of(rows, metric)
        index.save(tmp_path / f"{rows.dtype}-{len(rows)}")
        for k in (1, 5):
            index.knn(rows[:100], k)
            index.knn(3.0 * rows[:100].astype(np.float64), k)
    index_of(EMBEDDINGS.astype(np.float32), metric).knn(EMBEDDINGS, 1)


def test_queries_alone_can_be_blurred():
    index = index_of(TIMES.astype(np.float32))
    with warns():
        index.count(TIMES[0], radius=1)
    with warns():
        index_of(CITIES).radius_search(CITIES + 3e-5, 5e-5)
    index_of(EMBEDDINGS.astype(np.float32)).radius_search(EMBEDDINGS[0], 1e-6)


def test_rows_are_measured_across_additions_and_before_they_are_saved(tmp_path):
    index, path = index_of(np.empty((0, 1))), tmp_path / "times.qsr"
    index.save(path)
    for time in (1_700_000_001, 1_700_000_021):
        index.add([time])
    with warns():
        index.groups(0)
    with warns():
        index.save(tmp_path / "other.qsr")
    with warns():
        qsrank.Index.update_file(path, lambda index: index.add(TIMES), device="cpu")
    with warns(), qsrank.IndexWriter(tmp_path / "places.qsr", 2, device="cpu") as writer:
        writer.push(PLACES)


def test_missing_rows_hide_nothing():
    table = pd.DataFrame({"t": [1700000000.5, np.nan, 1700000020.5, 1700000050.5]})
    with warns():
        qsrank.dedup(table, 1, missing="skip", device="cpu")


@pytest.mark.parametrize(("rows", "matters"), [(PLACES, True), (EMBEDDINGS, False)])
def test_measures_of_chunks_merge_and_stay_small(rows, matters):
    chunks = (Rounding.of(chunk, "l2") for chunk in np.array_split(rows, 100))
    stored = pickle.dumps(functools.reduce(operator.or_, chunks, Rounding()))
    assert len(stored) < 16_000
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert pickle.loads(stored).warn() == matters


@pytest.mark.filterwarnings("error")
def test_embeddings_that_differ_in_their_last_bit_are_copies():
    rows = np.random.default_rng(0).normal(size=(500, 64))
    rows[1] = np.nextafter(rows[0], 9)
    assert qsrank.Index(rows).knn(rows[0], 2).ids.tolist() == [0, 1]
