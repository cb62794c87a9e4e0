"""The rows that a deduplication has dropped, beside their matches."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _columns
from ._cells import lineage
from ._tables import Table


def cells_at(table: Table, positions: NDArray[Any], prefix: str = "") -> dict[str, NDArray[Any]]:
    """The texts and single numbers of the rows of `table` at `positions`, by their headings."""
    names = list(table.names)
    shown = (
        name
        for name in names
        if names.count(name) == 1 and _columns.holds(table, name) in ("texts", "integers", "floats")
    )
    return {f"{prefix}{_heading(table, name)}": table.cells(name)[positions] for name in shown}


def _heading(table: Table, name: Hashable) -> Hashable:
    if not table.is_array:
        return name
    return "text" if _columns.holds(table, name) == "texts" else "value"


def as_records(columns: Mapping[str, Any]) -> list[dict[str, Any]]:
    cells = [one.tolist() if isinstance(one, np.ndarray) else one for one in columns.values()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]


def with_columns(rows: Any, taken: Sequence[Hashable], columns: Mapping[str, Any]) -> Any:
    """A table of `rows` with more `columns`, whose names get a `_` where they are `taken`."""
    kinds, used = lineage(rows), set(taken)
    for name, cells in columns.items():
        while name in used:
            name += "_"
        used.add(name)
        is_typed = isinstance(cells, np.ndarray) and cells.dtype != object
        rows = _with_column(rows, kinds, name, cells if is_typed else list(cells))
    return rows


def _with_column(rows: Any, kinds: frozenset[tuple[str, str]], name: str, cells: Any) -> Any:
    if isinstance(rows, list):
        listed = cells.tolist() if isinstance(cells, np.ndarray) else cells
        return [{**row, name: cell} for row, cell in zip(rows, listed, strict=True)]
    if ("pandas", "DataFrame") in kinds:
        return rows.assign(**{name: cells})
    if ("polars", "DataFrame") in kinds:
        import polars as pl

        return rows.with_columns(pl.Series(name, cells, strict=False))
    import pyarrow as pa

    column = pa.array(cells, from_pandas=isinstance(cells, list))
    if ("datasets", "Dataset") in kinds:
        return rows.add_column(name, column)
    return rows.append_column(name, column)
