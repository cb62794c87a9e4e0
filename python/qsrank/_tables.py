"""One view of pandas, Polars, Arrow and Hugging Face tables, dicts and arrays. None is imported."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _saving
from ._arrays import masked
from ._cells import (
    DATASET_COLUMN,
    dataset_of,
    from_arrow,
    from_dataset,
    from_pandas,
    from_polars,
    lineage,
    objects,
    plain,
)


@dataclass(frozen=True)
class Table:
    """The columns of a table. An array has one, named None.

    Attributes:
        names: The columns' names.
        column: A number of the first cells of a column, or all: a 2-D array where they are vectors.
        select: The rows that a mask marks, as the user's own kind of table.
        write: Writes what `select` gave to a file, in the format of its suffix.
        ranks: The ranks in a column of ordered categories, with NaN for null; else None.
        threads: For passes over its arrays; 0 means all cores.
    """

    names: Sequence[Hashable]
    column: Callable[[Any, int | None], NDArray[Any]]
    select: Callable[[NDArray[np.bool_]], Any]
    write: Callable[[Any, _saving.Path], None]
    ranks: Callable[[Any], NDArray[Any] | None] = lambda _: None
    threads: int = 1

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


def as_table(table: Any, threads: int = 1) -> Table:
    """Tells the library of `table` by its class, and by those that this is derived from.

    It may be read much later, so it does not follow rows that are removed or sorted in place.
    """
    return replace(_view(table, threads), threads=threads)


def _view(table: Any, threads: int) -> Table:
    kinds = lineage(table)
    if ("pandas", "DataFrame") in kinds:
        table = table.copy(deep=False)
        return Table(
            list(table.columns),
            lambda name, rows: from_pandas(table[name].iloc[:rows]),
            lambda mask: table.loc[mask],
            functools.partial(_saving.save, _saving.PANDAS),
            lambda name: _pandas_ranks(table[name]),
        )
    if ("polars", "DataFrame") in kinds:
        table = table.clone()
        return Table(
            table.columns,
            lambda name, rows: from_polars(table[name][:rows]),
            table.filter,
            functools.partial(_saving.save, _saving.POLARS),
            lambda name: _polars_ranks(table[name]),
        )
    if kinds & {("pyarrow", "Table"), ("pyarrow", "RecordBatch")}:
        return Table(
            table.schema.names,
            lambda name, rows: from_arrow(table[name][:rows]),
            lambda mask: _filter_arrow(table, mask),
            functools.partial(_saving.save, _saving.ARROW),
            lambda name: (
                _pandas_ranks(table[name].to_pandas())
                if getattr(table[name].type, "ordered", False)
                else None
            ),
        )
    if ("datasets", "Dataset") in kinds:
        return Table(
            table.column_names,
            lambda name, rows: from_dataset(table, [name], rows),
            lambda mask: table.select(np.flatnonzero(mask)),
            functools.partial(_saving.save, _saving.DATASETS),
        )
    if isinstance(table, dict | str) or not hasattr(table, "__len__"):
        raise ValueError(
            "expected a pandas, Polars, Arrow or Hugging Face table in memory, an array, a list, "
            f"a path or an index, not a {type(table).__name__}"
        )
    if hasattr(table, "tocsr") or np.ma.is_masked(table):
        raise ValueError("the rows must be dense and unmasked; see .toarray() and .filled(nan)")
    if isinstance(table, list) and table and all(isinstance(row, Mapping) for row in table):
        return _records(list(table))
    if isinstance(table, list):
        table = list(table)
    elif ("pandas", "Series") in kinds:
        table = table.copy(deep=False)
    cells = _as_cells(table)
    return Table(
        [None],
        lambda _, rows: cells[:rows],
        functools.partial(_select, table, threads),
        lambda some, path: _saving.save(_saving.array_writers(cells), _as_cells(some), path),
    )


def _records(records: list[Any]) -> Table:
    """A key that a record lacks is a null."""

    def column(name: Hashable, rows: int | None) -> NDArray[Any]:
        return objects([record.get(name) for record in records[:rows]])

    return Table(
        list(dict.fromkeys(name for record in records for name in record)),
        column,
        functools.partial(_select, records, 1),
        functools.partial(_saving.save, _saving.RECORDS),
    )


def _as_cells(rows: Any) -> NDArray[Any]:
    if any(library == "pandas" for library, _ in lineage(rows)):
        return from_pandas(rows)
    rows = plain(rows)
    return objects(rows) if isinstance(rows, list | tuple) else np.asarray(rows)


def _select(rows: Any, threads: int, mask: NDArray[np.bool_]) -> Any:
    kinds = lineage(rows)
    if type(rows) is np.ndarray:
        return masked(rows, mask, threads)
    if isinstance(rows, list | tuple):
        return [row for row, keep in zip(rows, mask, strict=True) if keep]
    if DATASET_COLUMN in kinds:
        dataset, path = dataset_of(rows)
        return functools.reduce(operator.getitem, path, dataset.select(np.flatnonzero(mask)))
    is_filtered = any(library in ("polars", "pyarrow") for library, _ in kinds)
    return rows.filter(mask) if is_filtered else rows[mask]


def _pandas_ranks(series: Any) -> NDArray[Any] | None:
    if not getattr(series.dtype, "ordered", False):
        return None
    return np.where(series.isna(), np.nan, series.cat.codes)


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
