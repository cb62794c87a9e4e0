"""The paper's retrieval."""

import pickle

import numpy as np
import pytest

import qsrank
import reference
from qsrank.hashing import Ranker


def test_probing_everything_is_exact(index, rows, queries):
    ranker = pickle.loads(pickle.dumps(Ranker(index, bucket_bits=6)))
    assert (ranker.bucket_bits, ranker.rank_bits) == (6, 10)
    expected = reference.search(queries, rows, 1.6)
    for ranking in ("qsrank", "hamming"):
        hits = ranker.radius_search(queries, 1.6, ranking=ranking, buckets=64, candidates=2000)
        reference.assert_hits(hits, expected)
    assert 0 < reference.recall(ranker.radius_search(queries, 1.6, buckets=1), expected) < 1


def test_the_stages():
    rows = reference.clustered(500, 40)
    ranker = Ranker(qsrank.Index(rows), bucket_bits=4)
    coordinates = ranker.project(rows[:30])
    np.testing.assert_allclose(
        reference.distances(coordinates, coordinates),
        reference.distances(rows[:30], rows[:30]),
        atol=1e-3,
    )
    np.testing.assert_array_equal(ranker.codes(rows[:30]), coordinates > 0)
    signs = np.where(np.arange(16)[:, None] >> np.arange(4) & 1, 1, -1)
    weights = np.clip((1 + signs * coordinates[:, None, :4] / 3.0) / 2, 0, 1)
    np.testing.assert_allclose(np.exp(ranker.log_scores(rows[:30], 3)), weights.prod(2), atol=2e-3)


def test_bad_settings(index, queries):
    with pytest.raises(ValueError, match="bucket bits must be 1 to 20"):
        Ranker(index, bucket_bits=21)
    with pytest.raises(ValueError, match="unknown ranking"):
        Ranker(index).radius_search(queries, 1, ranking="best")
