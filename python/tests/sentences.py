"""A table of short texts, a toy encoder for them, and the command line on such files."""

import io
import os
import subprocess
import zlib

import numpy as np
import pandas as pd

import reference

WORDS = ["red", "fox", "hen", "runs", "home", "late", "blue", "sky", "sings", "old", "tree", "sea"]
ROWS = 300


def embed(texts):
    """Sums a seeded vector for each word."""
    vectors = np.zeros((len(texts), 24), np.float32)
    for vector, text in zip(vectors, texts, strict=True):
        for word in text.split():
            vector += np.random.default_rng(zlib.crc32(word.encode())).normal(size=24)
    return vectors


def make_frame():
    random = np.random.default_rng(0)
    texts = [" ".join(random.choice(WORDS, 4)) for _ in range(ROWS)]
    return pd.DataFrame(
        {
            "id": [f"r{row}" for row in range(ROWS)],
            "text": texts,
            "lang": random.choice(["en", "fr", "de"], ROWS),
            "year": random.integers(2020, 2022, ROWS),
        }
    )


def groups_of(frame):
    groups = reference.groups(embed(frame.text), 0.1, "keep-first", "cosine")
    assert 30 < (groups != np.arange(ROWS)).sum() < ROWS / 2
    return groups


def run(line):
    return subprocess.run([os.environ["QSRANK"], *line.split()], capture_output=True, text=True)


def table(line):
    done = run(f"dedup {line}")
    assert done.returncode == 0, done.stderr
    return pd.read_csv(io.StringIO(done.stdout))


def refusal(line):
    done = run(f"dedup {line}")
    assert done.returncode in (1, 2), done.stderr
    return done.stderr
