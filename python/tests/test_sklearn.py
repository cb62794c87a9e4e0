"""The estimators, against scikit-learn's own."""

import numpy as np
import pytest
from sklearn import neighbors
from sklearn.cluster import DBSCAN
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import reference
from qsrank.sklearn import NearestNeighbors, RadiusNeighborsTransformer

ROWS = reference.clustered(600).astype(np.float64)
QUERIES = reference.clustered(50, seed=1).astype(np.float64)


@parametrize_with_checks([NearestNeighbors(), RadiusNeighborsTransformer()])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("X", [None, QUERIES], ids=["fitted", "queries"])
@pytest.mark.parametrize(("metric", "radius"), [("euclidean", 1.6), ("cosine", 0.04)])
def test_the_same_neighbours(X, metric, radius):
    settings = {"n_neighbors": 4, "radius": radius, "metric": metric}
    ours = NearestNeighbors(**settings, n_jobs=1).fit(ROWS)
    theirs = neighbors.NearestNeighbors(**settings, algorithm="brute").fit(ROWS)
    for method, options in (("kneighbors", {}), ("radius_neighbors", {"sort_results": True})):
        found, expected = (getattr(model, method)(X, **options) for model in (ours, theirs))
        assert [list(ids) for ids in found[1]] == [list(ids) for ids in expected[1]]
        assert (found[1].shape, found[1].dtype) == (expected[1].shape, expected[1].dtype)
        np.testing.assert_allclose(np.hstack(found[0]), np.hstack(expected[0]), rtol=1e-6)
        ids_only = getattr(ours, method)(X, return_distance=False)
        assert [set(ids) for ids in ids_only] == [set(ids) for ids in expected[1]]
        for mode in ("connectivity", "distance"):
            graph, other = (getattr(m, f"{method}_graph")(X, mode=mode) for m in (ours, theirs))
            assert (type(graph), graph.nnz) == (type(other), other.nnz)
            np.testing.assert_allclose(graph.toarray(), other.toarray(), rtol=1e-6)


def test_a_sample_is_not_its_own_neighbour_but_its_copies_are():
    model = NearestNeighbors(n_neighbors=2, radius=0).fit([[1.0]] * 4 + [[5.0]])
    assert model.kneighbors()[1].tolist() == [[1, 2], [0, 2], [0, 1], [0, 1], [0, 1]]
    assert model.radius_neighbors_graph(mode="distance").indptr.tolist() == [0, 3, 6, 9, 12, 12]
    with pytest.raises(ValueError, match="n_neighbors < n_samples_fit"):
        model.kneighbors(n_neighbors=5)


@pytest.mark.filterwarnings("error::sklearn.exceptions.EfficiencyWarning")
def test_dbscan_finds_the_same_clusters(rows):
    dbscan = DBSCAN(eps=1.3, metric="precomputed")
    labels = make_pipeline(RadiusNeighborsTransformer(radius=1.3), dbscan).fit_predict(rows)
    assert (labels.min(), labels.max() > 5) == (-1, True)
    np.testing.assert_array_equal(labels, DBSCAN(eps=1.3).fit_predict(rows.astype(np.float64)))


def test_defaults_may_be_left_to_the_call():
    model = NearestNeighbors(n_neighbors=None, radius=None, n_jobs=-2).fit([[0.0], [1.0], [5.0]])
    assert model.kneighbors([[4.0]], 1)[1].tolist() == [[2]]
    with pytest.raises(ValueError, match="give a radius"):
        model.radius_neighbors([[4.0]])


def test_rounding_does_not_carry_a_pair_past_eps():
    graph = RadiusNeighborsTransformer(radius=0.1).fit_transform([[0.0], [0.1]])
    labels = DBSCAN(eps=0.1, min_samples=2, metric="precomputed").fit_predict(graph)
    assert labels.tolist() == [0, 0]


@pytest.mark.parametrize(
    "setting",
    [{"n_neighbors": 0}, {"radius": -1}, {"metric": "manhattan"}, {"recall": 2}, {"n_jobs": 0}],
)
def test_bad_settings(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        NearestNeighbors(**setting).fit(ROWS)
