"""The vectors of a Dask data frame or series, which only the workers look at."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import dask
import numpy as np
from dask import delayed
from dask.delayed import Delayed
from numpy.typing import NDArray

from .._arrays import as_real
from .._columns import find, holds
from .._tables import as_table


def is_frame(data: Any) -> bool:
    """This must not import `dask.dataframe`, which needs pandas."""
    return dask.is_dask_collection(data) and hasattr(type(data), "map_partitions")


def partitions(frame: Any, role: str) -> tuple[list[Delayed], list[tuple[int, int]]]:
    """The lazy arrays of the partitions, and their shapes, for which all are computed once."""
    parts = (frame.to_frame() if frame.ndim == 1 else frame).to_delayed()
    found = dask.compute(*(delayed(_describe)(part, role) for part in parts))
    columns = list(dict.fromkeys(column for (size, _), column in found if size))
    if len(columns) > 1:
        named = " and in ".join("all columns" if at is None else repr(at) for at in columns[:2])
        raise ValueError(f"partitions have their vectors in {named}; select the right ones")
    shapes = [shape for shape, _ in found]
    firsts = np.cumsum([0, *(size for size, _ in shapes)]).tolist()
    width = next((width for size, width in shapes if size), shapes[0][1])
    column = columns[0] if columns else None
    arrays = [
        delayed(_vectors)(part, column, role, firsts[at], width) for at, part in enumerate(parts)
    ]
    return arrays, shapes


def _describe(part: Any, role: str) -> tuple[tuple[int, int], Hashable]:
    """The shape of a partition's vectors, and their column of lists, or None for all columns."""
    if not len(part) or all(kind.kind in "fiub" for kind in part.dtypes):
        return part.shape, None
    table = as_table(part)
    kinds = {name: holds(table, name) for name in table.names}
    if "vectors" not in kinds.values():
        if texts := [name for name, kind in kinds.items() if kind == "texts"]:
            raise ValueError(
                f"column {texts[0]!r} holds texts, but each {role} must be real numbers; select "
                "the columns of the vectors, and if Dask has turned lists into texts, set its "
                'option "dataframe.convert-string" to False'
            )
        return part.shape, None
    try:
        column = find(table, "vectors", None)
    except ValueError:
        raise ValueError(
            f"several of the columns {table.names[:20]} may hold the vectors; select one"
        ) from None
    assert not isinstance(column, list)
    return (len(part), next(filter(None, map(_length, part[column])))), column


def _vectors(part: Any, column: Hashable, role: str, first: int, width: int) -> NDArray[Any]:
    if not len(part):
        return np.empty((0, width), np.float32)
    if column is None:
        return as_real(part, role)
    cells = part[column].to_numpy()
    for row, cell in enumerate(cells):
        if (length := _length(cell)) != width:
            raise ValueError(f"{role} {first + row} has {length} values, not {width}")
    return as_real(cells, role)


def _length(cell: Any) -> int:
    return len(cell) if isinstance(cell, list | tuple | np.ndarray) else 0
