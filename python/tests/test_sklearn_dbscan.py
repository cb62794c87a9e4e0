"""DBSCAN, against scikit-learn's own."""

import numpy as np
import pytest
from scipy import sparse
from sklearn import cluster
from sklearn.utils.estimator_checks import parametrize_with_checks

import reference
from qsrank.sklearn import DBSCAN
from test_sklearn_float64 import CASES, distances

ROWS = reference.clustered(1500)


def assert_same(ours, theirs):
    assert len(set(theirs.labels_)) > 1, "the case has nothing to tell apart"
    for name in ("labels_", "core_sample_indices_"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name), strict=True)


@parametrize_with_checks([DBSCAN()])
def test_estimator_checks(estimator, check):
    check(estimator)


def test_the_same_arguments_and_defaults():
    assert DBSCAN().get_params() == {**cluster.DBSCAN().get_params(), "recall": 1, "device": "auto"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CASES)
def test_the_true_clusters_of_float64(name):
    samples, eps, metric = CASES[name]
    near = distances(samples, samples, metric) <= eps
    theirs = cluster.DBSCAN(0.5, min_samples=4, metric="precomputed").fit(1.0 - near)
    ours = DBSCAN(eps, min_samples=4, metric=metric).fit(samples)
    assert_same(ours, theirs)
    np.testing.assert_array_equal(ours.components_, samples[ours.core_sample_indices_], strict=True)


@pytest.mark.parametrize("least", [0, -1], ids=["fractions", "negative"])
def test_weights(least):
    weights = np.random.default_rng(0).uniform(least, 2, 2 * len(ROWS))[::2]
    theirs = cluster.DBSCAN(1.3).fit(ROWS.astype(np.float64), sample_weight=weights)
    assert_same(DBSCAN(1.3).fit(ROWS, sample_weight=weights), theirs)
    assert (DBSCAN(1.3).fit_predict(ROWS, sample_weight=weights) == theirs.labels_).all()
    with pytest.raises(ValueError, match=r"sample_weight\.shape"):
        DBSCAN().fit(ROWS, sample_weight=[1, 2])


def test_pairs_at_eps_on_a_grid():
    grid = np.indices((20, 20)).reshape(2, -1).T * 0.1
    theirs = cluster.DBSCAN(0.1, min_samples=4, leaf_size=len(grid)).fit(grid)
    assert_same(DBSCAN(0.1, min_samples=4).fit(grid), theirs)


def test_sparse_samples_and_none_that_are_core():
    samples = sparse.csr_matrix([[0.0, 0], [0, 1], [9, 9]])
    model = DBSCAN(1, min_samples=2).fit(samples)
    assert (model.labels_.tolist(), (model.components_ != samples[:2]).nnz) == ([0, 0, -1], 0)
    assert DBSCAN(1, min_samples=3).fit(samples).components_.shape == (0, 2)


@pytest.mark.parametrize(
    "setting", [{"eps": 0}, {"min_samples": 0}, {"metric": "haversine"}, {"recall": 0}]
)
def test_bad_settings(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        DBSCAN(**setting).fit(ROWS)


def test_crowds_just_beyond_eps():
    prices = np.tile([[0.8], [0.7], [5.0]], (50_000, 1))
    model = DBSCAN(0.1).fit(np.vstack([[[9.0]], prices]))
    assert model.labels_.tolist() == [-1, *[0, 1, 2] * 50_000]
    assert model.core_sample_indices_.tolist() == list(range(1, 150_001))
