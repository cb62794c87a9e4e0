"""A recall target holds for queries that are unlike the rows."""

import dask.array as da
import numpy as np
import pytest

import qsrank
from qsrank.dask import ShardedIndex


def unit(rows):
    return (rows / np.linalg.norm(rows, axis=-1, keepdims=True)).astype(np.float32)


@pytest.fixture(params=["one index", "shards"])
def build(request):
    if request.param == "shards":
        return lambda rows: ShardedIndex(
            da.from_array(rows), metric="cosine", device="cpu", shard_rows=len(rows) * 2 // 3
        )
    return lambda rows: qsrank.Index(rows, "cosine", "cpu")


def computed(found):
    return found if isinstance(found, qsrank.Hits) else found.compute(scheduler="synchronous")


def check(hits, recall):
    assert recall >= 0.93
    assert hits.is_exact == (hits.estimated_recall is None)
    assert recall == pytest.approx(hits.estimated_recall or 1, abs=0.04)


def test_queries_from_another_tower(build):
    random, scale = np.random.default_rng(0), np.arange(1, 129) ** -0.3
    topics = random.standard_normal((1000, 128)) * scale

    def draw(count):
        spread = 0.7 * random.standard_normal((count, 128)) * scale
        return unit(topics[random.integers(0, 1000, count)] + spread)

    rows = draw(50_000)
    # The queries lie in a cone of their own, and say less about the topic.
    noise, gap = unit(random.standard_normal((20_000, 128))), unit(random.standard_normal(128))
    queries = unit(draw(20_000) + 1.5 * noise + 1.5 * gap)
    hits = computed(build(rows).knn(queries, 10, 0.95))
    found = hits.ids.astype(np.int64).reshape(-1, 10)[::50]
    scores = queries[::50].astype(float) @ rows.astype(float).T
    tenth = np.partition(scores, -10, 1)[:, -10, None]
    check(hits, (np.take_along_axis(scores, found, 1) >= tenth).mean())


def test_rows_that_lie_closer_to_each_other_than_to_the_queries(build):
    random = np.random.default_rng(0)

    def near(rows, least, most):
        away = random.standard_normal(rows.shape)
        away = unit(away - rows * (away * rows).sum(1, keepdims=True))
        cos = 1 - random.uniform(least, most, (len(rows), 1))
        return unit(cos * rows + np.sqrt(1 - cos**2) * away)

    originals = unit(random.standard_normal((15_000, 128)))
    index = build(np.concatenate([originals, near(originals, 0.003, 0.02)]))
    queries = near(np.tile(originals, (2, 1)), 0.05, 0.1)
    exact, hits = (computed(index.radius_search(queries, 0.1, recall)) for recall in (1, 0.95))
    check(hits, len(hits.ids) / len(exact.ids))


def test_a_day_drops_its_share_of_what_an_index_has_seen(tmp_path):
    random, scale = np.random.default_rng(0), np.arange(1, 129) ** -0.3
    topics = random.standard_normal((1000, 128)) * scale
    spread = 0.7 * random.standard_normal((60_000, 128)) * scale
    rows = unit(topics[random.integers(0, 1000, 60_000)] + spread)
    seen = tmp_path / "seen.qsr"
    for day in np.split(rows, 2):
        assert len(qsrank.dedup(day, similarity=0.95, seen=seen, device="cpu").kept) == len(day)
    again = unit(rows + 0.3 * unit(random.standard_normal(rows.shape) * scale))
    is_seen = (rows.astype(float) * again).sum(1) > 0.95 + 1e-6
    assert is_seen.mean() > 0.99
    found = qsrank.dedup(again, similarity=0.95, seen=seen, recall=0.9, device="cpu")
    reached = 1 - len(found.kept) / len(again)
    assert 0.9 <= reached < 1
    assert reached == pytest.approx(found.estimated_recall, abs=0.04)
