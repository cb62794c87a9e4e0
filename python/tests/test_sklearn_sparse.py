"""Sparse samples go to scikit-learn's search, and give the answers that dense ones give."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn import neighbors

from qsrank.sklearn import (
    DBSCAN,
    KNeighborsTransformer,
    NearestNeighbors,
    RadiusNeighborsTransformer,
)

ALL = sparse.random(330, 200, density=0.05, format="csr", dtype=np.float32, random_state=0)
ROWS, QUERIES = ALL[:300], ALL[300:]
METRICS = pytest.mark.parametrize(("metric", "radius"), [("L2", 1.7), ("cosine", 0.7)])


def assert_same_graph(graph, expected):
    assert (type(graph), graph.dtype, graph.nnz > 0) == (type(expected), expected.dtype, True)
    for part in ("indptr", "indices", "data"):
        np.testing.assert_allclose(getattr(graph, part), getattr(expected, part), atol=1e-7)


@METRICS
@pytest.mark.parametrize("X", [None, QUERIES, QUERIES.toarray()], ids=["own", "sparse", "dense"])
def test_the_same_neighbours_as_dense_samples(X, metric, radius):
    model, dense = (NearestNeighbors(metric=metric).fit(rows) for rows in (ROWS, ROWS.toarray()))
    model = pickle.loads(pickle.dumps(model))
    radii = np.linspace(0.9, 1.1, 300 if X is None else 30) * radius
    for mode in ("distance", "connectivity"):
        assert_same_graph(*(one.kneighbors_graph(X, 3, mode) for one in (model, dense)))
        assert_same_graph(*(one.radius_neighbors_graph(X, radii, mode) for one in (model, dense)))
    assert model.index_.knn(ROWS[:2].toarray(), 1).ids.tolist() == [0, 1]


@METRICS
def test_the_transformers_and_dbscan(metric, radius):
    for model in (KNeighborsTransformer(), RadiusNeighborsTransformer(radius=radius)):
        model.set_params(metric=metric)
        assert_same_graph(model.fit_transform(ROWS), model.fit_transform(ROWS.toarray()))
    weights = np.arange(300) % 3
    model, dense = (
        DBSCAN(radius, min_samples=3, metric=metric).fit(rows, sample_weight=weights)
        for rows in (ROWS, ROWS.toarray())
    )
    assert (model.labels_.min(), model.labels_.max() >= 0, model.is_exact_) == (-1, True, True)
    np.testing.assert_array_equal(model.labels_, dense.labels_)
    np.testing.assert_array_equal(model.components_.toarray(), dense.components_, strict=True)


def test_a_matrix_that_no_memory_could_hold_dense():
    columns = np.arange(2000) // 2 * 10_000
    rows = sparse.csr_matrix((np.ones(2000), (np.arange(2000), columns)), (2000, 10**7))
    for settings in ({"metric": "cosine"}, {"algorithm": "brute"}):
        model = NearestNeighbors(n_neighbors=1, **settings).fit(rows)
        assert model.kneighbors()[1].ravel().tolist() == (np.arange(2000) ^ 1).tolist()
        assert DBSCAN(min_samples=2, **settings).fit_predict(rows).max() == 999
    assert neighbors.NearestNeighbors().fit(model).n_samples_fit_ == 2000
    with pytest.raises(ValueError, match="no index_"):
        _ = model.index_
    with pytest.raises(ValueError, match="algorithm='brute'"):
        DBSCAN().fit(rows)


def _same_as_dense(rows, metric, radius, k):
    found = []
    for given in (rows, rows.toarray()):
        model = NearestNeighbors(metric=metric).fit(given)
        graph = model.radius_neighbors_graph(radius=radius)
        labels = DBSCAN(radius or 1e-300, min_samples=2, metric=metric).fit(given).labels_
        found.append((*model.kneighbors(n_neighbors=k), graph.indptr, graph.indices, labels))
    np.testing.assert_allclose(found[0][0], found[1][0], rtol=1e-12, atol=1e-15)
    for own, dense in zip(found[0][1:], found[1][1:], strict=True):
        np.testing.assert_array_equal(own, dense)
    assert len(found[0][3])


def test_sparse_samples_give_what_their_dense_form_gives():
    _same_as_dense(sparse.vstack([ALL[:100], ALL[:100]], "csr"), "cosine", 0, 1)
    far = sparse.csr_matrix((1.7e9 + np.array([0.0, 1, 5]), ([0, 1, 2], [0, 0, 0])), (3, 20))
    _same_as_dense(far, "euclidean", 1, 2)
    one_hot = sparse.csr_matrix((np.ones(90), (np.arange(90), np.arange(90) % 40)))
    _same_as_dense(one_hot, "euclidean", 0, 4)
    repeated = sparse.csr_matrix(([1.0, 1, 1], [0, 0, 0], [0, 2, 3]), (2, 30))
    _same_as_dense(repeated, "euclidean", 1, 1)
