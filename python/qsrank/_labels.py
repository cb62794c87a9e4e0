"""The cells of a column as texts that are equal where the cells are, and as files give them."""

from __future__ import annotations

import datetime
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._tables import Table

_NESTED = (list, tuple, dict, set, np.ndarray)
_EPOCH = datetime.datetime(1970, 1, 1)


def has_labels(cells: NDArray[Any]) -> bool:
    kinds: set[type] = set(map(type, cells)) if cells.dtype == object else set()
    return cells.ndim == 1 and not any(issubclass(kind, _NESTED) for kind in kinds)


def labels(table: Table, name: Hashable) -> list[str]:
    """A null is empty, and a time or a duration is its number of nanoseconds."""
    cells = table.cells(name)
    if not has_labels(cells):
        raise ValueError(f"column {name!r} holds neither text nor numbers, as within= needs")
    if cells.dtype.kind in "iu":
        return list(map(str, cells.tolist()))
    # As Python's own numbers, those of 32 bits would gain digits.
    items = cells if cells.dtype.kind in "fMm" else cells.tolist()
    return [at if type(at) is str and at.isascii() else _label(at) for at in items]


def _label(cell: Any) -> str:
    if cell is None or cell != cell:
        return ""
    if isinstance(cell, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64):
        return str(_nanoseconds(cell))
    if isinstance(cell, float | np.floating):
        return np.format_float_positional(cell, trim="-")
    return str(cell).encode(errors="backslashreplace").decode()


def _nanoseconds(time: Any) -> int:
    if isinstance(time, np.datetime64 | np.timedelta64):
        unit, count = np.datetime_data(time.dtype)
        if unit in ("Y", "M"):
            return _nanoseconds(time.astype(f"{time.dtype.kind}8[D]"))
        tick = np.timedelta64(count, unit).astype("m8[ns]").astype(np.int64)  # type: ignore[call-overload]
        return int(time.astype(np.int64)) * int(tick)
    # pandas' times have a further three digits.
    rest = getattr(time, "nanosecond", None) or getattr(time, "nanoseconds", 0)
    if isinstance(time, datetime.datetime):
        time = time.replace(tzinfo=None) - (time.utcoffset() or datetime.timedelta()) - _EPOCH
    elif isinstance(time, datetime.date):
        time = time - _EPOCH.date()
    return int(time // datetime.timedelta(microseconds=1) * 1000 + rest)
