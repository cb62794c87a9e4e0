"""Texts as rows, by default of length 1. A model's libraries are imported only when it is used."""

from pathlib import Path

import numpy as np

MINI_LM = "Xenova/all-MiniLM-L6-v2"


def word_llama(texts: list[str], norm: bool = True) -> np.ndarray:
    """256 dimensions, by the static model that comes with WordLlama's package."""
    import wordllama

    folder = Path(wordllama.__file__).parent
    return wordllama.WordLlama.load(cache_dir=folder, disable_download=True).embed(texts, norm=norm)


def mini_lm(texts: list[str]) -> np.ndarray:
    """384 dimensions, by the transformer all-MiniLM-L6-v2 in 8-bit ONNX, from 32 tokens at most."""
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(hf_hub_download(MINI_LM, "tokenizer.json"))
    tokenizer.no_padding()
    tokenizer.enable_truncation(32)
    model = onnxruntime.InferenceSession(hf_hub_download(MINI_LM, "onnx/model_quantized.onnx"))
    tokens = [encoding.ids for encoding in tokenizer.encode_batch(texts)]
    lengths = np.array([len(ids) for ids in tokens])
    rows = np.empty((len(texts), 384), np.float32)
    # Batches of one length need no padding.
    for length in np.unique(lengths):
        same = np.flatnonzero(lengths == length)
        for batch in np.array_split(same, 1 + len(same) * length // 1024):
            ids = np.array([tokens[at] for at in batch], np.int64)
            masks = {"attention_mask": np.ones_like(ids), "token_type_ids": np.zeros_like(ids)}
            rows[batch] = model.run(None, {"input_ids": ids, **masks})[0].mean(1)
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)
