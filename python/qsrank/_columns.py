"""Finds the vectors or the texts of a table, and the keys that its rows are kept by."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from decimal import Decimal
from itertools import islice
from pathlib import PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import as_real, as_vectors, blocks, check_text, on_threads
from ._bits import as_bits
from ._cells import objects
from ._rounding import Rounding
from ._tables import Table

# This number of rows shows what a column holds.
_SAMPLE = 1000
# Of a list, this number of values shows what it is: 8 bytes of a code, as booleans.
_SAMPLE_VALUES = 64
# Cells may be images or books, so only this number goes to the library, unless codes are wanted.
_SAMPLE_CELLS = 32
_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_PRINTED_VECTOR = re.compile(rf"(\w+\()?[\[({{\s]*({_NUMBER}[,;\s]+){{2}}{_NUMBER}")


_LISTS = (list, tuple, np.ndarray)


def _is_null(cell: Any) -> bool:
    if isinstance(cell, list | tuple):
        return False
    return cell is None or (np.ndim(cell) == 0 and bool(cell != cell))


def holds(table: Table, name: Hashable) -> str:
    """What a column holds: "vectors", "texts", or another kind that the library knows.

    Lists of texts or of messages count as texts.
    """
    kind = _kind(table, name)
    return "texts" if kind in ("chats", "lists of texts") else kind


def _kind(table: Table, name: Hashable) -> str:
    for rows in (_SAMPLE, None):
        cells = table.cells(name, rows)
        if cells.dtype.kind != "O":
            return "vectors" if cells.ndim > 1 else _kind_of_values(cells)
        for cell in cells:
            if isinstance(cell, _LISTS):
                if len(cell):
                    return _kind_of_list(cell[0])
            elif not _is_null(cell):
                return _kind_of_cell(cell)
    return "nothing"


def _kind_of_values(values: Any) -> str:
    kinds = {"f": "floats", "i": "integers", "u": "integers", "U": "texts", "T": "texts"}
    return {**kinds, "S": "bytes"}.get(values.dtype.kind, "other")


def _kind_of_cell(cell: Any) -> str:
    if isinstance(cell, str | bytes):
        return "texts" if isinstance(cell, str) else "bytes"
    if hasattr(cell, "__len__"):
        return "nested"
    return "floats" if isinstance(cell, Decimal) else _kind_of_values(np.asarray(cell))


def _kind_of_list(first: Any) -> str:
    if isinstance(first, bool | np.bool_):
        return "flags"
    if isinstance(first, Mapping) and _native.is_message([str(name) for name in first]):
        return "chats"
    if isinstance(_innermost(first), str):
        return "lists of texts"
    kinds = {"floats": "vectors", "integers": "vectors", "nested": "nested"}
    return kinds.get(_kind_of_cell(first), "other")


def _innermost(item: Any) -> Any:
    """The first value of a pair such as a question and its answer, or else `item` itself."""
    is_list = isinstance(item, list | tuple) or (isinstance(item, np.ndarray) and item.ndim > 0)
    return item[0] if is_list and len(item) else item


def describe(table: Table, name: Hashable, metric: str = "l2") -> tuple[str, str, list[bytes]]:
    """A column's name, its kind and some of its cells, as `_native.find_columns` takes them."""
    kind, for_codes = _kind(table, name), metric == "hamming"
    sampled = ["vectors", "texts", "lists of texts", "bytes"]
    sampled += ["floats", "integers", "flags"] * for_codes
    cells = table.cells(name, _SAMPLE) if kind in sampled else ()
    filled = (cell for cell in cells if hasattr(cell, "__len__") or not _is_null(cell))
    count = _SAMPLE if for_codes and kind in ("texts", "integers") else _SAMPLE_CELLS
    return str(name), kind, [_printed(cell) for cell in islice(filled, count)]


def _printed(cell: Any) -> bytes:
    if isinstance(cell, _LISTS):
        cell = f"[{', '.join(map(str, cell[:_SAMPLE_VALUES]))}]"
    return bytes(cell) if isinstance(cell, bytes) else str(cell).encode(errors="replace")


def find(
    table: Table, wanted: str, spare: Hashable, metric: str = "l2", pattern: str | None = None
) -> Hashable | list[Hashable]:
    """The column other than `spare` that holds the `wanted` "vectors" or "texts", or a list of
    those that hold the coordinates or the texts. A `pattern` such as "emb_*" replaces the guess."""
    if table.is_array:
        return None
    names = list(table.names)
    try:
        found, is_one_cell = _native.find_columns(
            [describe(table, name, metric) for name in names],
            None if wanted == "texts" else metric,
            names.index(spare) if spare in names else None,
            pattern,
        )
    except ValueError:
        # Without rows nothing shows what a column holds, and any will do.
        if names and not len(table.cells(names[0], 1)):
            return names[0]
        raise
    return names[found[0]] if is_one_cell else [names[at] for at in found]


def refuse_printed_vectors(table: Table, name: Hashable) -> None:
    """A CSV file gives "[0.1, 0.2, 0.3]" as a text, which MinHash would take without a word."""
    cells = [cell for cell in table.cells(name, _SAMPLE) if isinstance(cell, str)]
    if 2 * sum(bool(_PRINTED_VECTOR.match(cell)) for cell in cells) > len(cells):
        raise ValueError(
            'the texts look like printed vectors; parse them, or give method="minhash" to '
            "compare them as texts"
        )


def texts(
    table: Table, column: Hashable | list[Hashable]
) -> tuple[NDArray[np.object_], NDArray[np.bool_]]:
    """Every row's text, joined from any columns and messages, and whether it is null."""
    names = column if isinstance(column, list) else [column]
    if not names or len(set(names)) < len(names):
        raise ValueError(f"column must name each column of texts once, and not be {column!r}")
    labels = [repr(name) if len(names) > 1 else None for name in names]
    columns = [
        (at, _text_cells(table.cells(name), at)) for name, at in zip(names, labels, strict=True)
    ]
    cells: list[Any] = columns[0][1]
    # A lone column of plain texts needs no copy of them.
    if len(columns) > 1 or not all(cell is None or isinstance(cell, str) for cell in cells):
        cells = _native.join_texts(columns, "row")
    return objects(cells), np.array([cell is None for cell in cells], bool)


def _text_cells(column: NDArray[Any], label: str | None) -> list[Any]:
    """The texts and lists of a `column`, with None for null."""
    cells, within = list(column.astype(object)), f", column {label}," if label else ""
    for row, cell in enumerate(cells):
        if isinstance(cell, str):
            check_text(cell, f"row {row}{within}")
        elif not isinstance(cell, _LISTS):
            if not _is_null(cell):
                kind = type(cell).__name__
                raise ValueError(f"row {row}{within} holds a value of type {kind}, not a text")
            cells[row] = None
    return cells


def vectors(
    table: Table, column: Hashable | list[Hashable], metric: str
) -> tuple[NDArray[Any], NDArray[np.bool_], Rounding]:
    """Every row's vector, whether that is missing (null, empty or all NaN), and their rounding."""
    cells = _cells(table, column)
    if cells.dtype == object and cells.ndim == 1:
        cells = _stack(cells)
    values = as_real(cells[:, None] if cells.ndim == 1 else cells, "row")
    is_half = values.dtype == np.float16 and values.ndim == 2
    rows = values if is_half else as_vectors(values, "row", single=False)
    missing, largest = np.zeros(len(rows), bool), _largest(rows, table.threads)
    for row in np.flatnonzero(~np.isfinite(largest)):
        missing[row] = np.isnan(rows[row]).all()
        if not missing[row]:
            at = np.isfinite(rows[row]).argmin()
            raise ValueError(f"row {row} holds {rows[row, at]} in column {at}; it must be finite")
    if metric == "cosine" and rows.shape[1] and not largest.all():
        raise ValueError(
            f"row {(largest == 0).argmax()} is all zeros, so it has no cosine distance"
        )
    return rows, missing, Rounding.of(values, metric)


def _largest(rows: NDArray[Any], threads: int) -> NDArray[Any]:
    """The largest magnitude in each row. Bits sort as magnitudes do, and compare far faster."""
    bits = rows.view(f"i{rows.itemsize}")
    size = np.iinfo(bits.dtype).max
    most = on_threads(threads, lambda some: (some & size).max(axis=1, initial=0), blocks(bits))
    return np.concatenate([np.empty(0, bits.dtype), *most]).view(rows.dtype)


def codes(
    table: Table, column: Hashable | list[Hashable]
) -> tuple[NDArray[np.uint8], NDArray[np.bool_]]:
    """Every row's binary code as bytes, and whether that is missing."""
    cells = _cells(table, column)
    missing = np.zeros(len(cells), bool)
    if cells.dtype == object and cells.ndim == 1 and len(cells):
        missing[:] = [_is_null(at) or (hasattr(at, "__len__") and not len(at)) for at in cells]
        # Another row stands in, so that errors still give the right position.
        filler = next(iter(cells[~missing]), 0)
        filled = [filler if gone else at for at, gone in zip(cells, missing, strict=True)]
        return as_bits(filled, "row", None), missing
    if cells.dtype.kind == "f" and cells.ndim == 2:
        # Bytes in columns of their own become floats if a row is null.
        missing[:] = np.isnan(cells).all(axis=1)
        cells = np.where(missing[:, np.newaxis], 0, cells)
    return as_bits(
        cells if len(cells) or cells.ndim > 1 else np.empty((0, 1)), "row", None
    ), missing


def _cells(table: Table, column: Hashable | list[Hashable]) -> NDArray[Any]:
    if isinstance(column, list):
        return np.column_stack([table.cells(name) for name in column])
    return table.cells(column)


def _stack(cells: NDArray[np.object_]) -> NDArray[Any]:
    lengths = np.array([0 if _is_null(cell) else np.size(cell) for cell in cells], int)
    present = np.flatnonzero(lengths)
    length = lengths[present[0]] if len(present) else 1
    rows = np.full((len(cells), length), np.nan, np.float32)
    for row in present[lengths[present] != length][:1]:
        raise ValueError(f"row {row} has {lengths[row]} values, but the first has {length}")
    for row in present:
        values = as_real(cells[row], "row")
        if rows.dtype == np.float32 and not np.can_cast(values.dtype, np.float32):
            rows = rows.astype(np.float64)
        rows[row] = values
    return rows


def keys(table: Table, name: Hashable) -> list[str] | NDArray[np.int64]:
    """A column's texts, whose meaning the library finds, or else its ranks with -1 for null."""
    cells = table.keys(name)
    if cells.ndim > 1 or holds(table, name) == "vectors":
        raise ValueError(f"column {name!r} holds vectors, which have no order")
    if cells.dtype.kind in "OUT":
        blank = np.array([_is_null(at) or (isinstance(at, str) and not at) for at in cells], bool)
        if all(isinstance(cell, str) for cell in cells[~blank]):
            return [_as_unicode(cell) for cell in np.where(blank, "", cells)]
    else:
        blank = cells != cells
    ranks = np.full(len(cells), -1, np.int64)
    try:
        ranks[~blank] = np.unique(cells[~blank], return_inverse=True)[1]
    except (TypeError, ValueError) as error:
        raise ValueError(f"column {name!r} has no order: {error}") from None
    return ranks


def all_texts(table: Table) -> list[list[str]]:
    """The cells of each column of texts or paths, for a report."""

    def is_shown(name: Hashable) -> bool:
        has_paths = any(isinstance(cell, PurePath) for cell in table.cells(name, _SAMPLE_CELLS))
        return has_paths or _kind(table, name) == "texts"

    names = list(table.names)
    found = [name for name in names if names.count(name) == 1 and is_shown(name)]
    return [[_as_unicode(cell) for cell in table.cells(name)] for name in found]


def _as_unicode(cell: object) -> str:
    if isinstance(cell, PurePath):
        cell = str(cell)
    if not isinstance(cell, str):
        return ""
    return cell if cell.isascii() else cell.encode(errors="replace").decode()
