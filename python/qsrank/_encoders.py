"""The user's model as one function from texts to a matrix."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from . import _native
from ._arrays import Floats, as_real, as_vectors
from ._cells import plain


@dataclass(frozen=True)
class Encoder:
    """What the extension takes; see python/src/sources.rs. It serves one source.

    Attributes:
        embeddings: What it has given for that source, for when the rows are read again.
    """

    call: Callable[[list[str]], Any]
    embeddings: _native.Embeddings = field(default_factory=_native.Embeddings)

    def __call__(self, texts: list[str]) -> Floats:
        given = self.call(texts)
        try:
            values = as_real(plain(list(given) if isinstance(given, Iterator) else given), "row")
            if values.ndim != 2:
                raise ValueError(f"for {len(texts)} texts it gave the shape {values.shape}")
            return as_vectors(values, "row", single=False)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"the encoder must give a vector for each text of a list: {error}"
            ) from None


def as_function(model: Any) -> Callable[[list[str]], Any]:
    """A model's `encode` or `embed` comes first, since the model itself may want tensors."""
    # A text has a method `encode` too.
    if not isinstance(model, str | bytes):
        for call in (getattr(model, "encode", None), getattr(model, "embed", None), model):
            if callable(call):
                return call  # type: ignore[no-any-return]
    raise ValueError(
        "encoder must be a function of a list of texts, or a loaded model with `encode` or "
        f"`embed`, not {model!r:.80}"
    )
