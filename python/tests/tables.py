"""A table with near-duplicates, and what brute force keeps of it."""

import datetime

import numpy as np
import pyarrow as pa

ROWS = 60


def make_table(holes=()):
    """The rows at the positions `holes` have no vector."""
    random = np.random.default_rng(0)
    vectors = random.normal(size=(20, 8))[random.integers(20, size=ROWS)]
    vectors += random.normal(scale=0.07, size=vectors.shape)
    vectors = [None if row in holes else vector for row, vector in enumerate(vectors)]
    days = random.integers(400, size=ROWS).tolist()
    return pa.table(
        {
            "id": np.arange(ROWS) * 3 + 2**60,
            "text": [f'<b>text</b>, "number"\n{row * 7 % ROWS}' for row in range(ROWS)],
            "lang": ["en"] * ROWS,
            "score": [None if row % 9 == 0 else row * 5 % 13 for row in range(ROWS)],
            "seen": [datetime.datetime(1969, 6, 1) + datetime.timedelta(day) for day in days],
            "embedding": pa.array(vectors, pa.list_(pa.float64())).cast(pa.list_(pa.float32())),
        }
    )


def expected(table, radius, keep="first"):
    """The row that each row's group keeps."""
    vectors, order = table["embedding"].to_pylist(), range(len(table))
    if keep != "first":
        keys = table[keep[4:]].to_pylist()
        known = [row for row in order if keys[row] is not None]
        known.sort(key=keys.__getitem__, reverse=keep.startswith("max"))
        order = known + [row for row in order if keys[row] is None]
    groups, kept = list(range(len(table))), []
    for row in (row for row in order if vectors[row] is not None):
        near = (
            at for at in kept if np.linalg.norm(np.subtract(vectors[at], vectors[row])) <= radius
        )
        groups[row] = next(near, row)
        kept += [row] * (groups[row] == row)
    return groups
