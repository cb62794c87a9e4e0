"""A file of raw texts in, a file of the kept ones out, against SemHash with the same encoder."""

import json
import tempfile
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from model2vec import StaticModel
from semhash import SemHash

import embeddings
import qsrank
from answers import require
from report.summary import ENOUGH
from timing import Cost, clocked, fastest_in_turns
from tools import sentences
from truth import distances, kept_first

TEXTS, SIMILARITY = 50_000, 0.9
# SemHash's defaults, and then what might be quicker among the back ends that it has.
SETTINGS: tuple[dict[str, Any], ...] = (
    {},
    {"connectivity": 8, "expansion_add": 32},
    {"connectivity": 4, "expansion_add": 16},
    {"ann_backend": "basic"},
    {"ann_backend": "faiss", "index_type": "flat"},
    {"ann_backend": "faiss", "index_type": "hnsw", "m": 8},
    {"ann_backend": "faiss", "index_type": "hnsw", "m": 16},
    {"ann_backend": "faiss", "index_type": "ivf", "nlist": 8},
    {"ann_backend": "faiss", "index_type": "ivf", "nlist": 64},
)
# The seconds after which the finalists get no further round.
PATIENCE = 120


def encoder() -> StaticModel:
    """WordLlama's weights in Model2Vec, SemHash's own encoder, which is several times as fast."""
    model = embeddings.word_llama_model()
    model.tokenizer.no_padding()
    return StaticModel(model.embedding, model.tokenizer)


def by_qsrank(source: Path, target: Path, model: StaticModel) -> None:
    qsrank.dedup(source, similarity=SIMILARITY, column="text", encoder=model).write_kept(target)


def by_semhash(source: Path, target: Path, model: StaticModel, **setting: Any) -> None:
    records = [json.loads(line) for line in source.read_text().splitlines()]
    index = SemHash.from_records(records, columns=["text"], model=model, **setting)
    kept = index.self_deduplicate(threshold=SIMILARITY).selected
    target.write_text("".join(json.dumps(record) + "\n" for record in kept))


def race(work: Path, count: int = TEXTS) -> dict[str, Any]:
    texts, model = sentences(work, count), encoder()
    rows = model.encode(texts)
    is_dropped = ~kept_first(rows, 1 - SIMILARITY)
    with tempfile.TemporaryDirectory(dir=work) as scratch:
        source, target = Path(scratch, "all.jsonl"), Path(scratch, "kept.jsonl")
        lines = (json.dumps({"id": row, "text": text}) + "\n" for row, text in enumerate(texts))
        source.write_text("".join(lines))

        def run(setting: dict[str, Any] | None) -> Cost:
            job = by_qsrank if setting is None else partial(by_semhash, **setting)
            cost, _ = clocked(job, source, target, model)
            kept = [json.loads(line)["id"] for line in target.read_text().splitlines()]
            target.unlink()
            dropped = np.setdiff1d(np.arange(count), kept)
            if setting is None:
                require(np.array_equal(dropped, np.flatnonzero(is_dropped)), "qsrank's kept texts")
            else:
                require(_have_rivals(rows, dropped, np.array(kept)), f"SemHash with {setting}")
            recall = float(is_dropped[dropped].sum() / is_dropped.sum())
            print(f"  {'qsrank' if setting is None else setting}: {cost} at {recall:.4f}")
            return {**cost, "recall": recall, "setting": setting}

        peers = [run(setting) for setting in SETTINGS]
        enough = (peer for peer in peers if peer["recall"] >= ENOUGH)
        best = min(enough, key=lambda peer: peer["seconds"])
        jobs = [partial(run, None), partial(run, best["setting"])]
        own, again, encoding = fastest_in_turns(
            [*jobs, lambda: clocked(model.encode, texts)[0]], PATIENCE
        )
    best["seconds"] = min(best["seconds"], again["seconds"])
    return {
        "texts": count,
        "dropped": int(is_dropped.sum()),
        "qsrank": own,
        "encoder": encoding,
        "peers": peers,
        "version": version("semhash"),
    }


def _have_rivals(rows: np.ndarray, dropped: np.ndarray, kept: np.ndarray) -> bool:
    """Whether each dropped row is near a kept one, as far as float32 can tell."""
    units = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    nearest = kept[(units[dropped] @ units[kept].T).argmax(1)]
    gaps = distances(rows, rows, dropped << 32 | nearest, "cosine")
    return bool((gaps <= 1 - SIMILARITY + 1e-5).all())
