"""The estimators on values that float32 cannot hold, against brute force."""

import pickle

import numpy as np
import pytest
from sklearn import neighbors

from qsrank.sklearn import NearestNeighbors, _search

pytestmark = pytest.mark.filterwarnings("error")
N = 600


def cases():
    """For each name: samples, a radius and a metric."""
    random = np.random.default_rng(0)
    noise, group = random.normal(size=(N, 3)), np.arange(N)[:, np.newaxis] % 3
    bursts = np.repeat(random.uniform(0, 3e8, (3, 1)), N // 3, axis=0)
    wide = random.normal(size=(N, 40))
    return {
        "ordinary": (wide, 7, "l2"),
        "float32": (wide.astype(np.float32), 7, "l2"),
        "unix times": (1.7e9 + random.uniform(0, 600, (N, 1)), 2, "l2"),
        "a town": ([48.85, 2.35] + noise[:, :2] * 1e-5, 2e-6, "l2"),
        "years and milliseconds": (1.5e9 + bursts + random.random((N, 1)), 5e-3, "l2"),
        "nanoseconds": (1_700_000_000 * 10**9 + random.integers(0, 10**7, (N, 1)), 3e4, "l2"),
        "far apart": (noise + group * [1e10, -1e12, 0], 0.4, "l2"),
        "far apart and wide": (wide + group * 1e9, 7.5, "l2"),
        "scales within scales": (noise * 1e12**group + 1e12 ** (group + 1), 0.4, "l2"),
        "an outlier": (np.r_[[[1e300, -1e308, 0]], noise[1:]], 0.4, "l2"),
        "huge": (noise * 1e200, 0.4e200, "l2"),
        "tiny": (noise * 1e-200, 0.4e-200, "l2"),
        "huge and tiny": (noise * 1e100 ** (group - 1.0), 0.4e-100, "l2"),
        "crowds of copies": (np.where(group, noise[group[:, 0]], noise) + 1e9, 0.4, "l2"),
        "angles": (wide, 0.6, "cosine"),
        "float32 angles": (wide.astype(np.float32), 0.6, "cosine"),
        "small angles": (noise + (group - 0.5) * 1e7, 1e-16, "cosine"),
        "angles at any length": (noise * 1e250 ** (group - 1.0), 0.01, "cosine"),
    }


CASES = cases()


def distances(queries, samples, metric):
    queries, samples = queries.astype(np.float64), samples.astype(np.float64)
    if metric == "cosine":
        queries, samples = (x / np.hypot.reduce(x, axis=1)[:, None] for x in (queries, samples))
    lengths = np.array([np.hypot.reduce(samples - query, axis=1, initial=0) for query in queries])
    return lengths**2 / 2 if metric == "cosine" else lengths


@pytest.fixture
def proposed(monkeypatch):
    """The numbers of pairs that the indexes propose."""
    counts, add = [], _search._Collector.add

    def counted(self, queries, radii, lists):
        counts.append(len(lists.ids))
        add(self, queries, radii, lists)

    monkeypatch.setattr(_search._Collector, "add", counted)
    return counts


@pytest.mark.parametrize("fitted", [True, False], ids=["fitted", "queries"])
@pytest.mark.parametrize("name", CASES)
def test_the_true_neighbours_from_few_candidates(name, fitted, proposed):
    samples, radius, metric = CASES[name]
    samples, X = (samples, None) if fitted else (samples[::2], samples[1::2])
    model = NearestNeighbors(n_neighbors=4, radius=radius, metric=metric).fit(samples)
    table = distances(samples if fitted else X, samples, metric)
    if fitted:
        np.fill_diagonal(table, np.inf)
    order = np.argsort(table, axis=1, kind="stable")
    table = np.take_along_axis(table, order, axis=1)
    tolerance = 1e-5 if name == "small angles" else 1e-11

    found, ids = model.kneighbors(X)
    np.testing.assert_array_equal(ids, order[:, :4])
    np.testing.assert_allclose(found, table[:, :4], rtol=tolerance)
    assert sum(proposed) < 50 * len(table)

    proposed.clear()
    graph, inside = model.radius_neighbors_graph(X, mode="distance"), table <= radius
    assert inside.any()
    np.testing.assert_array_equal(np.diff(graph.indptr), inside.sum(axis=1))
    np.testing.assert_array_equal(graph.indices, order[inside])
    np.testing.assert_allclose(graph.data, table[inside], rtol=tolerance)
    assert sum(proposed) < graph.nnz + 35 * len(table)


@pytest.mark.parametrize("name", ["years and milliseconds", "small angles"])
def test_single_queries_and_pickles(name):
    samples, radius, metric = CASES[name]
    model = NearestNeighbors(n_neighbors=3, radius=radius, metric=metric).fit(samples)
    nearest, within = model.kneighbors(samples)[1], model.radius_neighbors(samples)[1]
    model = pickle.loads(pickle.dumps(model))
    for at in range(0, N, 12):
        assert model.kneighbors(samples[[at]])[1].tolist() == [nearest[at].tolist()]
        assert model.radius_neighbors(samples[[at]])[1][0].tolist() == within[at].tolist()


@pytest.mark.parametrize("origin", [0, 1e6])
@pytest.mark.parametrize("radius", [0.1, 0.2, 0.1 * np.sqrt(2), 0.5])
def test_pairs_at_the_radius_fall_as_in_scikit_learn(origin, radius):
    grid = origin + np.indices((15, 15)).reshape(2, -1).T * 0.1
    # With one leaf, the tree decides every pair by itself.
    theirs = neighbors.NearestNeighbors(radius=radius, algorithm="kd_tree", leaf_size=len(grid))
    ours, expected = (
        m.fit(grid).radius_neighbors_graph() for m in (NearestNeighbors(radius=radius), theirs)
    )
    assert (ours != expected).nnz == 0


def test_right_angles_are_at_distance_one():
    model = NearestNeighbors(radius=1, metric="cosine").fit([[1, 1, 0], [0, 0, 3], [-2, 2, 0]])
    assert model.radius_neighbors_graph(mode="distance").data.tolist() == [1] * 6


def test_a_radius_for_each_query_and_queries_beyond_float32():
    model = NearestNeighbors().fit(np.float32([[0], [1], [3e38]]))
    found, ids = model.radius_neighbors([[1 + 1e-12], [1 + 1e-12], [1e39]], [1e-13, 1e-11, 8e38])
    assert [list(near) for near in ids] == [[], [1], [2]]
    assert found[1][0] == (1 + 1e-12) - 1
    with pytest.raises(ValueError, match="query 1: the radius must be 0 or more"):
        model.radius_neighbors([[0], [1]], [1, np.nan])


def test_the_samples_are_copied():
    samples = CASES["unix times"][0].copy()
    model = NearestNeighbors().fit(samples)
    expected = model.kneighbors()
    np.testing.assert_array_equal(model.index_.get(model.index_.ids), samples.astype(np.float32))
    samples[:] = 0
    np.testing.assert_array_equal(model.kneighbors(), expected)
