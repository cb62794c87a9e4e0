"""The estimators, against scikit-learn's own."""

import pickle
import sys

import numpy as np
import pytest
from scipy import sparse
from sklearn import manifold, neighbors
from sklearn.cluster import DBSCAN
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import qsrank
import reference
from qsrank.sklearn import KNeighborsTransformer, NearestNeighbors, RadiusNeighborsTransformer

ROWS = reference.clustered(600).astype(np.float64)
QUERIES = reference.clustered(50, seed=1).astype(np.float64)


@parametrize_with_checks(
    [NearestNeighbors(), KNeighborsTransformer(), RadiusNeighborsTransformer()]
)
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


@pytest.mark.parametrize(
    "ours", [NearestNeighbors, KNeighborsTransformer, RadiusNeighborsTransformer]
)
def test_the_same_arguments_and_defaults(ours):
    expected = getattr(neighbors, ours.__name__)().get_params()
    assert ours().get_params() == {**expected, "recall": 1, "device": "auto"}


@pytest.mark.parametrize(
    "setting",
    [
        {"algorithm": "ball_tree", "leaf_size": 3},
        {"metric": "minkowski", "p": 2.0, "metric_params": {"w": None}},
        {"metric": "euclidean", "p": 1, "metric_params": {}},
        {"p": None, "metric_params": {"p": 2}},
    ],
)
def test_arguments_that_change_nothing(setting):
    ours, theirs = (m(**setting).fit(ROWS) for m in (NearestNeighbors, neighbors.NearestNeighbors))
    np.testing.assert_allclose(ours.kneighbors(QUERIES), theirs.kneighbors(QUERIES), rtol=1e-12)
    assert (ours.effective_metric_, ours.effective_metric_params_) == ("euclidean", {})


@pytest.mark.parametrize(
    ("setting", "reason"),
    [
        ({"p": 1}, "needs p=2"),
        ({"p": None, "metric_params": {"p": 3}}, "needs p=2"),
        ({"metric_params": {"w": [1] * 16}}, "square root of its weight"),
        ({"metric_params": {"V": 1}}, "does not take"),
        ({"metric": "precomputed"}, "nothing to search"),
        ({"metric": max}, "bounds hold only"),
        ({"algorithm": "fast"}, "'algorithm' parameter"),
    ],
)
def test_the_others_are_refused_with_a_reason(setting, reason):
    with pytest.raises(ValueError, match=reason):
        NearestNeighbors(**setting).fit(ROWS)


def test_sparse_input_is_made_dense_unless_that_is_huge():
    model = NearestNeighbors().fit(sparse.csr_array(ROWS))
    expected = NearestNeighbors().fit(ROWS).kneighbors(QUERIES)
    np.testing.assert_array_equal(model.kneighbors(sparse.coo_matrix(QUERIES)), expected)
    with pytest.raises(ValueError, match="50000 by 50000"):
        model.fit(sparse.eye(50_000))


@pytest.mark.parametrize("mode", ["distance", "connectivity"])
def test_the_same_graph_of_nearest_neighbours(mode):
    graph, expected = (
        kind(mode=mode, n_neighbors=7).fit_transform(ROWS)
        for kind in (KNeighborsTransformer, neighbors.KNeighborsTransformer)
    )
    assert type(graph) is type(expected)
    for part in ("indptr", "indices", "data"):
        np.testing.assert_allclose(getattr(graph, part), getattr(expected, part), atol=1e-6)


@pytest.mark.filterwarnings("error::sklearn.exceptions.EfficiencyWarning")
def test_isomap_and_tsne_take_the_graph():
    points = 1e9 + np.random.default_rng(0).random((40, 3))

    def embed(transformer, model):
        return make_pipeline(transformer(n_neighbors=10), model).fit_transform(points)

    isomap = manifold.Isomap(n_neighbors=10, metric="precomputed")
    tsne = manifold.TSNE(
        perplexity=3, metric="precomputed", init="random", max_iter=250, random_state=0
    )
    for model in (isomap, tsne):
        expected = embed(neighbors.KNeighborsTransformer, model)
        np.testing.assert_allclose(embed(KNeighborsTransformer, model), expected, atol=1e-9)


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_a_pickle_that_has_only_an_index(metric):
    model = NearestNeighbors.__new__(NearestNeighbors)
    settings = {"n_neighbors": 2, "radius": 1.0, "metric": metric, "recall": 1.0}
    fitted = {"n_features_in_": 16, "n_samples_fit_": len(ROWS), "effective_metric_": metric}
    index = qsrank.Index(ROWS, metric)
    model.__setstate__({**settings, **fitted, "device": "auto", "n_jobs": None, "index_": index})
    expected = NearestNeighbors(**settings).fit(ROWS)
    assert (model.get_params(), model.index_) == (expected.get_params(), index)
    model = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(model.kneighbors(QUERIES), expected.kneighbors(QUERIES))


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_the_radius_graph_peaks_under_25_bytes_a_pair(run_python):
    each = run_python("""
        import re
        import numpy as np
        from qsrank.sklearn import NearestNeighbors

        def peak():
            return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024

        points = np.random.default_rng(0).random((2000, 2))
        model = NearestNeighbors(radius=2, device="cpu").fit(points)
        before = peak()
        pairs = model.radius_neighbors_graph(mode="distance").nnz
        print((peak() - before) / pairs)
    """)
    assert 10 < float(each) < 25
