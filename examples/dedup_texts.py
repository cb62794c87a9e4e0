"""Removes near-duplicate texts, keeping the first of each group.

    python examples/dedup_texts.py
    python examples/dedup_texts.py texts.txt --embeddings vectors.npy --radius 0.05 > kept.txt

The texts are the lines of a file, and the embeddings come from any model, one row a line. Without
embeddings it counts character trigrams, which finds small edits but not paraphrases.
"""

import argparse
import sys
import zlib
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import qsrank

SAMPLE = [
    "The night ferry to the islands leaves from pier four at ten.",
    "Knead the dough until it is smooth, then let it rest for an hour.",
    "The night ferry to the islands leaves from Pier 4 at ten!",
    "A failed disk was replaced on Tuesday, and no data was lost.",
    "knead the dough until it's smooth, then let it rest for an hour",
    "The library is closed on public holidays.",
    "A failed disk was replaced on Tuesday and no data was lost.",
]


def trigram_embeddings(texts: list[str], dimensions: int = 256) -> NDArray[np.float32]:
    """Each trigram adds 1 or -1 to a coordinate that its hash picks."""
    vectors = np.zeros((len(texts), dimensions), np.float32)
    for vector, text in zip(vectors, texts, strict=True):
        padded = f" {' '.join(text.lower().split())} "
        for start in range(len(padded) - 2):
            code = zlib.crc32(padded[start : start + 3].encode())
            vector[code % dimensions] += 1 if code >> 31 else -1
    # The cosine metric needs a direction, which an empty line would lack.
    vectors[~vectors.any(axis=1)] = 1
    return vectors


def deduplicate(texts: list[str], embeddings: NDArray[np.float32], radius: float) -> None:
    """Prints the kept texts, and to standard error each dropped one with its reason."""
    if len(embeddings) != len(texts):
        raise ValueError(f"there are {len(embeddings)} embeddings for {len(texts)} texts")
    groups = qsrank.Index(embeddings, metric="cosine").groups(radius)
    for row, kept, distance in zip(groups.ids, groups.groups, groups.distances, strict=True):
        if row == kept:
            print(texts[row])
        else:
            print(f"dropped {texts[row]!r}: {distance:.3f} from {texts[kept]!r}", file=sys.stderr)
    print(f"kept {len(groups.kept)} of {len(texts)} texts", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("texts", nargs="?", type=Path, help="a UTF-8 file with one text a line")
    parser.add_argument("--embeddings", type=Path, help="a .npy file with one row a text")
    parser.add_argument("--radius", type=float, default=0.15, help="1 - cos; 0.15 by default")
    arguments = parser.parse_args()
    try:
        texts = SAMPLE
        if arguments.texts:
            with arguments.texts.open(encoding="utf-8") as lines:
                texts = [line.rstrip("\n") for line in lines]
        if arguments.embeddings:
            embeddings = np.load(arguments.embeddings, mmap_mode="r")
        else:
            embeddings = trigram_embeddings(texts)
        deduplicate(texts, embeddings, arguments.radius)
    except (OSError, ValueError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
