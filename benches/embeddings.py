"""Texts as rows, by default of length 1. A model's libraries are imported only when it is used."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

MINI_LM = "Xenova/all-MiniLM-L6-v2"
MPNET = "sentence-transformers/all-mpnet-base-v2"


def word_llama_model() -> Any:
    """The static model of 256 dimensions that comes with WordLlama's package."""
    import wordllama

    folder = Path(wordllama.__file__).parent
    return wordllama.WordLlama.load(cache_dir=folder, disable_download=True)


def word_llama(texts: list[str], norm: bool = True) -> np.ndarray:
    return word_llama_model().embed(texts, norm=norm)


def _mean_pooled(
    texts: list[str], model: str, most: int, states: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """The mean of each text's last `states`, from its first `most` tokens."""
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(hf_hub_download(model, "tokenizer.json"))
    tokenizer.no_padding()
    tokenizer.enable_truncation(most)
    tokens = [encoding.ids for encoding in tokenizer.encode_batch(texts)]
    lengths, order, means = np.array([len(ids) for ids in tokens]), [], []
    # Batches of one length need no padding.
    for length in np.unique(lengths):
        same = np.flatnonzero(lengths == length)
        for batch in np.array_split(same, 1 + len(same) * length // 1024):
            order.append(batch)
            means.append(states(np.array([tokens[at] for at in batch], np.int64)).mean(1))
    rows = np.vstack(means)[np.argsort(np.concatenate(order))]
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def mini_lm(texts: list[str]) -> np.ndarray:
    """384 dimensions, by the transformer all-MiniLM-L6-v2 in 8-bit ONNX, from 32 tokens at most."""
    import onnxruntime
    from huggingface_hub import hf_hub_download

    model = onnxruntime.InferenceSession(hf_hub_download(MINI_LM, "onnx/model_quantized.onnx"))

    def states(ids: np.ndarray) -> np.ndarray:
        masks = {"attention_mask": np.ones_like(ids), "token_type_ids": np.zeros_like(ids)}
        return model.run(None, {"input_ids": ids, **masks})[0]

    return _mean_pooled(texts, MINI_LM, 32, states)


def mpnet(texts: list[str]) -> np.ndarray:
    """768 dimensions, by all-mpnet-base-v2, from 16 tokens at most.

    NumPy runs the transformer, which spares the benchmarks gigabytes of PyTorch.
    """
    from huggingface_hub import hf_hub_download
    from safetensors.numpy import load_file

    weights, heads, layers = load_file(hf_hub_download(MPNET, "model.safetensors")), 12, 12

    def dense(x: np.ndarray, name: str) -> np.ndarray:
        return x @ weights[f"{name}.weight"].T + weights[f"{name}.bias"]

    def normed(x: np.ndarray, name: str) -> np.ndarray:
        x = x - x.mean(1, keepdims=True)
        x /= np.sqrt((x * x).mean(1, keepdims=True) + 1e-5)
        return x * weights[f"{name}.LayerNorm.weight"] + weights[f"{name}.LayerNorm.bias"]

    def states(ids: np.ndarray) -> np.ndarray:
        count, length = ids.shape
        # Offsets below 8 have a bias each, and further ones share them on a logarithmic scale.
        offset = np.arange(length) - np.arange(length)[:, None]
        far = 8 + (2 * np.log2(np.maximum(abs(offset), 8) / 8)).astype(int)
        kind = 16 * (offset > 0) + np.minimum(abs(offset), far)
        bias = weights["encoder.relative_attention_bias.weight"][kind].transpose(2, 0, 1)
        x = weights["embeddings.word_embeddings.weight"][ids]
        x = x + weights["embeddings.position_embeddings.weight"][2 : 2 + length]
        x = normed(x.reshape(count * length, -1), "embeddings")
        for at in (f"encoder.layer.{layer}" for layer in range(layers)):
            query, key, value = (
                dense(x, f"{at}.attention.attn.{part}").reshape(count, length, heads, -1)
                for part in "qkv"
            )
            scores = query.swapaxes(1, 2) @ key.transpose(0, 2, 3, 1) / key.shape[3] ** 0.5 + bias
            shares = np.exp(scores - scores.max(3, keepdims=True))
            mixed = shares / shares.sum(3, keepdims=True) @ value.swapaxes(1, 2)
            x += dense(mixed.swapaxes(1, 2).reshape(x.shape), f"{at}.attention.attn.o")
            x = normed(x, f"{at}.attention")
            wide = dense(x, f"{at}.intermediate.dense")
            # GELU in its usual approximation.
            wide *= 0.5 + 0.5 * np.tanh(wide * (0.7978846 + 0.0356774 * wide * wide))
            x = normed(x + dense(wide, f"{at}.output.dense"), f"{at}.output")
        return x.reshape(count, length, -1)

    return _mean_pooled(texts, MPNET, 16, states)
