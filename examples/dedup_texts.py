"""Removes near-duplicate texts, keeping the first of each group.

    pip install huggingface_hub onnxruntime 'tokenizers>=1'
    python examples/dedup_texts.py
    python examples/dedup_texts.py texts.txt --radius 0.05 > kept.txt

The texts are the lines of a file. The sentence model all-MiniLM-L6-v2 embeds them, so paraphrases
count as duplicates too; it is downloaded on first use. `--embeddings` takes those of any other.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import qsrank

# sentence-transformers/all-MiniLM-L6-v2 in ONNX, which runs without PyTorch.
MODEL = "Xenova/all-MiniLM-L6-v2"
BATCH = 32

SAMPLE = [
    "The night ferry to the islands leaves from pier four at ten.",
    "Knead the dough until it is smooth, then let it rest for an hour.",
    "At ten, the night ferry for the islands departs from Pier 4!",
    "A failed disk was replaced on Tuesday, and no data was lost.",
    "knead the dough until it's smooth, then let it rest for an hour",
    "The library is closed on public holidays.",
    "No data was lost when a failed disk was replaced on Tuesday.",
]


def embed(texts: list[str]) -> NDArray[np.float32]:
    """The mean of the model's output over each text's tokens, of which it reads 256."""
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Padding, Tokenizer, Truncation

    tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json")).compile()
    lengths = {"padding": Padding(), "truncation": Truncation(256)}
    model = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model.onnx"))
    vectors = np.empty((len(texts), 384), np.float32)
    for start in range(0, len(texts), BATCH):
        batch = tokenizer.encode_batch(texts[start : start + BATCH], **lengths)
        ids = np.array([text.ids for text in batch], np.int64)
        mask = np.array([text.attention_mask for text in batch], np.int64)
        inputs = {"input_ids": ids, "attention_mask": mask, "token_type_ids": np.zeros_like(ids)}
        tokens = model.run(None, inputs)[0] * mask[:, :, None]
        vectors[start : start + BATCH] = tokens.sum(axis=1) / mask.sum(axis=1, keepdims=True)
    return vectors


def deduplicate(texts: list[str], embeddings: NDArray[np.float32], radius: float) -> None:
    """Prints the kept texts, and to standard error each dropped one with its reason."""
    if len(embeddings) != len(texts):
        raise ValueError(f"there are {len(embeddings)} embeddings for {len(texts)} texts")
    result = qsrank.dedup(embeddings, radius, metric="cosine")
    for row, (kept, distance) in enumerate(zip(result.groups, result.distances, strict=True)):
        if row == kept:
            print(texts[row])
        else:
            print(f"dropped {texts[row]!r}: {distance:.3f} from {texts[kept]!r}", file=sys.stderr)
    print(f"kept {result.mask.sum()} of {len(texts)} texts", file=sys.stderr)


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
            embeddings = embed(texts)
        deduplicate(texts, embeddings, arguments.radius)
    except (ImportError, OSError, ValueError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
