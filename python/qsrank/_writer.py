"""Building an index file from more rows than fit in memory."""

from __future__ import annotations

import os
from collections.abc import Iterable

from numpy.typing import ArrayLike

from . import _native
from ._arrays import as_count, as_names
from ._encoding import Encoding
from ._engine import Engine, as_engine
from ._index import Path
from ._monitor import Monitor, as_monitor
from ._rounding import Rounding


class IndexWriter:
    """Writes an index file in passes, within `memory_budget` bytes.

    Rows are numbered from 0. They are first copied to an unnamed file in the index's folder,
    which needs room for about 3 times f32 rows. Nothing appears at `path` before `finish`,
    which a `with` block calls unless it ends with an exception. The other arguments are those of
    `Index`.
    """

    def __init__(
        self,
        path: Path,
        dimensions: int,
        *,
        metric: str = "l2",
        storage: str | None = None,
        memory_budget: int = 1 << 30,
        device: str | Engine = "auto",
        seed: int = 0,
        monitor: Monitor | None = None,
    ) -> None:
        self._rows, self._rounding = 0, Rounding()
        dimensions = as_count(dimensions, "dimensions")
        self._encoding = Encoding.named(metric, storage, dimensions)
        self._native = _native.Writer(
            os.fsdecode(path),
            dimensions,
            str(metric),
            self._encoding.storage,
            as_count(memory_budget, "memory_budget"),
            as_engine(device)._open(),
            as_count(seed, "seed"),
            as_monitor(monitor),
        )

    @property
    def batch_size(self) -> int:
        """How many rows to `push` at a time, so that a batch takes an eighth of the budget."""
        return self._native.batch_size()

    def push(self, rows: ArrayLike, *, names: Iterable[str] | None = None) -> None:
        """Appends rows, with a name each if given."""
        values = self._encoding.values(rows, "row")
        vectors = self._encoding.rows(values, self._rows)
        self._native.push(vectors, as_names(names))
        self._rows += len(vectors)
        self._rounding |= Rounding.of(values, self._encoding.metric)

    def finish(self) -> None:
        """Fits the model, sorts and sketches the rows, and puts the file in place."""
        self._native.finish()
        self._rounding.warn()

    def __enter__(self) -> IndexWriter:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None and self._native.is_open():
            self.finish()
        self._native.discard()
