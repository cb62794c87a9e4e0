"""One view of pandas, Polars, Arrow and Hugging Face tables, and of arrays. None is imported."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Table:
    """The columns of a table. An array has one, named None.

    Attributes:
        names: The columns' names.
        column: The first so many cells of a column, or all: a 2-D array where they are vectors.
        select: The rows that a mask marks, as the user's own kind of table.
        ranks: The ranks in a column of ordered categories, with NaN for null; else None.
    """

    names: Sequence[Hashable]
    column: Callable[[Any, int | None], NDArray[Any]]
    select: Callable[[NDArray[np.bool_]], Any]
    ranks: Callable[[Any], NDArray[Any] | None] = lambda _: None

    @property
    def is_array(self) -> bool:
        return list(self.names) == [None]

    def cells(self, name: Hashable, rows: int | None = None) -> NDArray[Any]:
        if (count := list(self.names).count(name)) != 1:
            known = "an array has none" if self.is_array else f"there are {list(self.names)[:20]}"
            raise ValueError(f"{'several' if count else 'no'} columns are named {name!r}; {known}")
        return self.column(name, rows)

    def keys(self, name: Hashable) -> NDArray[Any]:
        """The cells of a column, or what stands for them in their order."""
        cells, ranks = self.cells(name), self.ranks(name)
        return cells if ranks is None else ranks


def as_table(table: Any) -> Table:
    """Tells the library of `table` by its class, and by those that this is derived from."""
    kinds = {(kind.__module__.split(".")[0], kind.__name__) for kind in type(table).__mro__}
    if ("pandas", "DataFrame") in kinds:
        return Table(
            list(table.columns),
            lambda name, rows: _from_pandas(table[name].iloc[:rows]),
            lambda mask: table.loc[mask],
            lambda name: _pandas_ranks(table[name]),
        )
    if ("polars", "DataFrame") in kinds:
        return Table(
            table.columns,
            lambda name, rows: _from_polars(table[name][:rows]),
            table.filter,
            lambda name: _polars_ranks(table[name]),
        )
    if kinds & {("pyarrow", "Table"), ("pyarrow", "RecordBatch")}:
        return Table(
            table.schema.names,
            lambda name, rows: _from_arrow(table[name][:rows]),
            lambda mask: _filter_arrow(table, mask),
            lambda name: (
                _pandas_ranks(table[name].to_pandas())
                if getattr(table[name].type, "ordered", False)
                else None
            ),
        )
    if ("datasets", "Dataset") in kinds:

        def column(name: str, rows: int | None) -> NDArray[Any]:
            return _from_arrow(table.select_columns(name).with_format("arrow")[:rows][name])

        return Table(table.column_names, column, lambda mask: table.select(np.flatnonzero(mask)))
    if isinstance(table, dict | str) or not hasattr(table, "__len__"):
        raise ValueError(
            "expected a pandas, Polars, Arrow or Hugging Face table in memory, an array or a "
            f"list, not a {type(table).__name__}"
        )
    return _as_array(table, {library for library, _ in kinds})


def _as_array(rows: Any, libraries: set[str]) -> Table:
    def select(mask: NDArray[np.bool_]) -> Any:
        if isinstance(rows, list | tuple):
            return [row for row, keep in zip(rows, mask, strict=True) if keep]
        return rows.filter(mask) if libraries & {"polars", "pyarrow"} else rows[mask]

    if hasattr(rows, "tocsr") or np.ma.is_masked(rows):
        raise ValueError("the rows must be dense and unmasked; see .toarray() and .filled(nan)")
    if isinstance(rows, list | tuple):
        cells = np.fromiter(rows, object, len(rows))
    elif "pyarrow" in libraries:
        cells = _from_arrow(rows)
    else:
        cells = _from_pandas(rows) if "pandas" in libraries else np.asarray(rows)
    return Table([None], lambda _, count: cells[:count], select)


def _from_pandas(series: Any) -> NDArray[Any]:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind != "O":
        return np.asarray(series)
    return np.where(series.isna(), np.array(None), series.to_numpy(dtype=object))


def _pandas_ranks(series: Any) -> NDArray[Any] | None:
    if not getattr(series.dtype, "ordered", False):
        return None
    return np.where(series.isna(), np.nan, series.cat.codes)


def _from_polars(series: Any) -> NDArray[Any]:
    # With nulls, NumPy would make floats of integers.
    is_rounded = series.dtype.is_integer() and series.null_count()
    return np.array(series.to_list(), object) if is_rounded else np.asarray(series.to_numpy())


def _polars_ranks(series: Any) -> NDArray[Any] | None:
    return series.to_physical().to_numpy() if type(series.dtype).__name__ == "Enum" else None


def _filter_arrow(table: Any, mask: NDArray[np.bool_]) -> Any:
    import pyarrow as pa

    try:
        return table.filter(mask)
    except pa.ArrowNotImplementedError:
        # Views of texts have no filter, but can be sliced.
        runs = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
        join = pa.concat_tables if isinstance(table, pa.Table) else pa.concat_batches
        return join([table[:0], *(table[start:end] for start, end in runs.tolist())])


def _from_arrow(column: Any) -> NDArray[Any]:
    import pyarrow as pa

    chunks = [getattr(chunk, "storage", chunk) for chunk in getattr(column, "chunks", [column])]
    chunks = [chunk for chunk in chunks if len(chunk)]
    if chunks and hasattr(chunks[0], "value_lengths") and hasattr(chunks[0], "flatten"):
        lengths = np.concatenate([chunk.value_lengths().fill_null(0) for chunk in chunks])
        item = chunks[0].type.value_type
        is_number = pa.types.is_floating(item) or pa.types.is_integer(item)
        if is_number and lengths.min() == lengths.max() > 0:
            values = [chunk.flatten().to_numpy(zero_copy_only=False) for chunk in chunks]
            return np.concatenate(values).reshape(len(lengths), -1)
    # With nulls, NumPy would make floats of integers.
    if pa.types.is_integer(column.type) and column.null_count:
        return np.array(column.to_pylist(), object)
    cells = [chunk.to_numpy(zero_copy_only=False) for chunk in chunks]
    return np.concatenate(cells) if cells else np.empty(0, object)
