"""Every kind of search, against brute force."""

import logging

import numpy as np
import pytest

import qsrank
import reference
from reference import assert_hits


@pytest.mark.parametrize("device", ["cpu", "gpu"])
@pytest.mark.parametrize(("metric", "radius"), [("l2", 1.6), ("cosine", 0.04)])
def test_each_search_on_each_device(rows, queries, device, metric, radius):
    index, monitor = qsrank.Index(rows, metric, device), qsrank.Monitor(stats=True)
    hits = index.radius_search(queries, radius, monitor=monitor)
    assert monitor.stats.device.startswith(device)
    assert_hits(hits, reference.search(queries, rows, radius, metric=metric))
    assert_hits(index.knn(queries, 7), reference.search(queries, rows, k=7, metric=metric))
    assert_hits(index.self_join(radius), reference.self_join(rows, radius, metric))


def test_engine_settings_give_one_answer(index, rows, queries):
    engines = [qsrank.Engine("cpu", instruction_set=name) for name in qsrank.instruction_sets()]
    engines += [qsrank.Engine(threads=1), qsrank.Engine("gpu", gpu_memory=4 << 20)]
    expected = reference.search(queries, rows, 1.6)
    for engine in engines:
        assert_hits(index.radius_search(queries, 1.6, device=engine), expected)
    assert qsrank.adapters()[0].name


def test_a_gpu_is_chosen_by_its_number(index, rows, queries):
    found = index.radius_search(queries, 1.6, device=qsrank.Engine("gpu:0", gpu_memory=4 << 20))
    assert_hits(found, reference.search(queries, rows, 1.6))
    adapters = qsrank.adapters()
    assert all(adapter.memory is None for adapter in adapters if adapter.software)
    # A Dask client names cards that only its workers have.
    absent = qsrank.Engine(f"gpu:{len(adapters)}")
    with pytest.raises(OSError, match=f"there is no gpu:{len(adapters)}"):
        index.radius_search(queries, 1.6, device=absent)
    with pytest.raises(ValueError, match="as in gpu:1"):
        qsrank.Engine("cuda:0")


def test_the_gpu_budget_reaches_the_device(index, queries):
    index.device = qsrank.Engine("gpu", gpu_memory=1000)
    with pytest.raises(OSError, match="memory budget of 1000 bytes"):
        index.radius_search(queries, 1.6)


def test_the_radius_is_plain_and_inclusive(index, queries):
    assert qsrank.Index([[0, 0], [3, 4]]).radius_search([0, 0], 5).ids.tolist() == [0, 1]
    assert index.radius_search(queries[3], 0).ids.tolist() == [3, 1503]
    ids, distances = index.knn(queries[50], 9)[0]
    assert index.radius_search(queries[50], distances[-1]).ids.tolist() == ids.tolist()


def test_k_within_a_radius_for_each_query(index, rows, queries):
    radii = np.linspace(0, 2.5, len(queries))
    assert_hits(index.radius_search(queries, radii), reference.search(queries, rows, radii))
    assert_hits(index.search(queries, radius=radii, k=4), reference.search(queries, rows, radii, 4))


def test_knn_is_never_padded():
    assert qsrank.Index([[0], [2]]).knn([[3]], 5).ids.tolist() == [1, 0]


@pytest.mark.parametrize("kind", [list, set, iter, np.array])
def test_among(index, rows, queries, kind):
    hits = index.radius_search(queries, 1.8, among=kind(range(0, 3000, 3)))
    assert_hits(hits, reference.search(queries, rows[::3], 1.8, ids=range(0, 2000, 3)))


def test_counts_and_ids(index, rows, queries):
    expected = [sorted(ids) for ids, _ in reference.search(queries, rows, 1.6)]
    assert index.count(queries, radius=1.6).tolist() == [len(ids) for ids in expected]
    assert [ids.tolist() for ids in index.search_ids(queries, radius=1.6)] == expected


def test_streams_come_in_order(index, rows):
    queries = reference.clustered(5000, seed=2)
    expected = reference.search(queries, rows, 1.2)
    # The stream holds the only reference to its float32 copy of the queries.
    parts = list(index.stream(queries.astype(float), radius=1.2))
    assert len(parts) > 1
    assert sum(len(hits) for _, hits in parts) == len(queries)
    for first, hits in parts:
        assert_hits(hits, expected[first : first + len(hits)])
    lists = [ids.tolist() for _, part in index.stream_ids(queries, radius=1.2) for ids in part]
    assert lists == [sorted(ids) for ids, _ in expected]


def test_streamed_self_join(rows):
    index = qsrank.Index(rows, ids=np.arange(len(rows)) + 10)
    found = {
        int(row): near.ids.tolist()
        for ids, hits in index.stream_self_join(1.2)
        for row, near in zip(ids, hits, strict=True)
    }
    expected = enumerate(reference.self_join(rows, 1.2))
    assert found == {row + 10: (ids + 10).tolist() for row, (ids, _) in expected}


@pytest.mark.parametrize("rule", ["keep-first", "components"])
def test_groups(index, rows, rule):
    groups, expected = index.groups(1.1, rule=rule), reference.groups(rows, 1.1, rule)
    np.testing.assert_array_equal(groups.groups, expected)
    np.testing.assert_array_equal(groups.kept, np.unique(expected))
    to_kept = reference.distances(rows, rows)[np.arange(len(rows)), expected]
    np.testing.assert_array_equal(groups.distances, to_kept)


def test_recall_targets_and_plans():
    rows, queries = reference.clustered(30_000, 48), reference.clustered(500, 48, seed=1)
    index, expected = qsrank.Index(rows), reference.search(queries, rows, 2.0)
    plan = index.plan(0.8, radius=2.0, sample_queries=reference.clustered(2000, 48, seed=2))
    assert (plan.recall, plan.radius, plan.k, plan.is_exact) == (0.8, 2.0, None, False)
    assert 0.8 <= plan.estimated_recall < 1
    assert 0.78 <= reference.recall(index.search(queries, plan=plan), expected) < 1
    # A batch this small does not repay calibrating, and is searched exactly.
    assert_hits(index.radius_search(queries, 2.0, 0.8), expected)
    batch = np.concatenate([queries, reference.clustered(20_000, 48, seed=3)])
    assert 0.78 <= reference.recall(index.radius_search(batch, 2.0, 0.8), expected, 500) < 0.99
    # The index keeps that calibration for small batches too.
    assert 0.78 <= reference.recall(index.radius_search(queries, 2.0, 0.8), expected) < 0.99
    with pytest.raises(ValueError, match="cannot change its radius"):
        index.search(queries, plan=plan, radius=1.0)


def test_a_plan_from_before_a_refit_searches_exactly_and_says_so(caplog):
    rows, queries = reference.clustered(30_000, 48), reference.clustered(100, 48, seed=1)
    index, expected = qsrank.Index(rows), reference.search(queries, rows, 2.0)
    plan = index.plan(0.8, radius=2.0)
    assert reference.recall(index.search(queries, plan=plan), expected) < 0.99
    assert not caplog.text
    index.compact()
    assert_hits(index.search(queries, plan=plan), expected)
    assert "predates a refit" in caplog.text


def test_the_cores_warnings_reach_logging(index, rows, queries, caplog):
    foreign = qsrank.Index(rows[:100]).plan(0.9, k=3)
    assert_hits(index.search(queries, plan=foreign), reference.search(queries, rows, k=3))
    [(logger, level, message)] = caplog.record_tuples
    assert (logger, level) == ("qsrank", logging.WARNING)
    assert "another index" in message


def test_suggested_radii(index, rows, queries):
    own = (reference.distances(rows, rows) <= index.suggest_radius(10)).sum(axis=1) - 1
    radius = index.suggest_radius(10, queries=queries)
    assert 8 < own.mean() < 12
    assert 8 < (reference.distances(queries, rows) <= radius).sum(axis=1).mean() < 12


def test_csr_keeps_hits_at_distance_zero(index, rows, queries):
    hits, table = index.radius_search(queries, 1.6), reference.distances(queries, rows)
    matrix = hits.to_csr()
    assert (matrix.nnz, (matrix.data == 0).sum()) == ((table <= 1.6).sum(), 10)
    np.testing.assert_array_equal(matrix.toarray(), np.where(table <= 1.6, table, 0))
    matrix.sort_indices()
    assert_hits(hits, reference.search(queries, rows, 1.6))
    with pytest.raises(ValueError, match="does not fit a matrix of 5 columns"):
        hits.to_csr(columns=5)


def test_hits_as_a_data_frame():
    index = qsrank.Index([[0], [1]])
    hits = index.radius_search([[0], [9], [1]], 1)
    frame = hits.to_pandas()
    assert frame.to_dict("list") == {
        "query": [0, 0, 2, 2],
        "id": [0, 1, 1, 0],
        "distance": [0, 1, 0, 1],
    }
    assert list(map(str, frame.dtypes)) == ["int64", "uint64", "float32"]
    frame.loc[0, "distance"] = 7
    assert hits.distances[0] == 0
    nothing = index.radius_search([[9]], 1).to_pandas()
    assert (len(nothing), nothing.dtypes.equals(frame.dtypes)) == (0, True)


def test_hits_index_like_a_list():
    hits = qsrank.Index([[0], [1]]).radius_search([[0], [9], [1]], 1)
    assert [found.ids.tolist() for found in hits] == [[0, 1], [], [1, 0]]
    assert (hits[-1].distances.tolist(), hits.queries.tolist()) == ([0, 1], [0, 0, 2, 2])
    with pytest.raises(IndexError, match="no query 3"):
        hits[3]


def test_nothing_to_search(index, queries):
    assert len(index.radius_search(np.empty((0, 16)), 1)) == 0
    assert list(index.stream(np.empty((0, 16)), k=1)) == []
    assert not qsrank.Index(np.empty((0, 16))).knn(queries, 3).counts.any()
