"""The columns and tensors of other libraries as NumPy arrays. None is imported for this."""

from __future__ import annotations

import contextlib
import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

TENSOR = ("torch", "Tensor")
DATASET_COLUMN = ("datasets", "Column")


def lineage(value: object) -> frozenset[tuple[str, str]]:
    """The library and the name of a value's class, and of those that it is derived from."""
    kind: type = type(value)
    return _lineage(kind)


@functools.lru_cache(maxsize=256)
def _lineage(kind: type) -> frozenset[tuple[str, str]]:
    return frozenset((base.__module__.split(".")[0], base.__name__) for base in kind.__mro__)


def plain(values: Any) -> Any:
    """`values` in a form that NumPy reads rightly and fast. Most are that already."""
    kinds = lineage(values)
    if TENSOR in kinds:
        return _from_tensor(values)
    if DATASET_COLUMN in kinds:
        return _from_dataset_column(values)
    if ("pyarrow", "Array") in kinds or ("pyarrow", "ChunkedArray") in kinds:
        return from_arrow(values)
    if ("polars", "Series") in kinds:
        return from_polars(values)
    if isinstance(values, list | tuple) and _has_tensors(values):
        return [plain(cell) for cell in values]
    return values


def objects(cells: Any) -> NDArray[np.object_]:
    """A 1-D array of these cells, with arrays in place of tensors."""
    return np.fromiter(map(plain, cells) if _has_tensors(cells) else cells, object, len(cells))


def _has_tensors(cells: Any) -> bool:
    kinds: set[type] = set(map(type, cells))
    return any(TENSOR in _lineage(kind) for kind in kinds)


def _from_tensor(tensor: Any) -> NDArray[Any]:
    try:
        tensor = tensor.detach().cpu()
        with contextlib.suppress(TypeError):
            return np.asarray(tensor.numpy())
        # NumPy lacks bfloat16 and the 8-bit floats, all of whose values float32 holds.
        return np.asarray((tensor.float() if tensor.is_floating_point() else tensor).numpy())
    except (TypeError, RuntimeError) as error:
        raise ValueError(f"a tensor must be dense and hold real numbers: {error}") from None


def from_pandas(series: Any) -> NDArray[Any]:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind != "O":
        return np.asarray(series)
    return objects(np.where(series.isna(), np.array(None), series.to_numpy(dtype=object)))


def from_polars(series: Any) -> NDArray[Any]:
    """Vectors that lie in one chunk are not copied."""
    item = getattr(series.dtype, "inner", None)
    has_vectors = item is not None and (item.is_integer() or item.is_float())
    # In NumPy, the fields of structs would lose their names.
    if "Struct(" in repr(series.dtype):
        return objects(series.to_list())
    # With nulls, NumPy would make floats of integers.
    if series.null_count() and series.dtype.is_integer():
        return np.array(series.to_list(), object)
    if series.null_count() and has_vectors:
        return _with_nulls(from_polars(series.drop_nulls()), series.is_null().to_numpy())
    if has_vectors and len(series) and type(series.dtype).__name__ == "List":
        lengths = series.list.len()
        if lengths.min() == lengths.max() > 0:
            series = series.list.to_array(lengths[0])
    return np.asarray(series.to_numpy())


def from_arrow(column: Any) -> NDArray[Any]:
    """Vectors that lie in one chunk are not copied."""
    import pyarrow as pa

    chunks = [getattr(chunk, "storage", chunk) for chunk in getattr(column, "chunks", [column])]
    chunks = [chunk for chunk in chunks if len(chunk)]
    if not chunks:
        return np.empty(0, object)
    if hasattr(chunks[0], "value_lengths") and hasattr(chunks[0], "flatten"):
        lengths = _joined([np.asarray(chunk.value_lengths().fill_null(0)) for chunk in chunks])
        item = chunks[0].type.value_type
        is_number = pa.types.is_floating(item) or pa.types.is_integer(item)
        if is_number and lengths.min() == lengths.max() > 0:
            values = [chunk.flatten().to_numpy(zero_copy_only=False) for chunk in chunks]
            return _joined(values).reshape(len(lengths), -1)
        if pa.types.is_integer(item) and column.null_count:
            return _with_nulls(from_arrow(column.drop_null()), np.asarray(column.is_null()))
        if pa.types.is_struct(item) and "map<" not in str(item):
            # NumPy would make floats of whole numbers that some structs lack.
            return objects(column.to_pylist())
        if pa.types.is_map(item):
            # Otherwise each map would be a list of pairs. Older versions cannot do better.
            with contextlib.suppress(TypeError):
                return objects(column.to_pylist(maps_as_pydicts="lossy"))
    # With nulls, NumPy would make floats of integers.
    if pa.types.is_integer(column.type) and column.null_count:
        return np.array(column.to_pylist(), object)
    return _joined([chunk.to_numpy(zero_copy_only=False) for chunk in chunks])


def _joined(parts: list[NDArray[Any]]) -> NDArray[Any]:
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _with_nulls(present: NDArray[Any], is_null: NDArray[np.bool_]) -> NDArray[np.object_]:
    cells = np.full(len(is_null), None, object)
    cells[~is_null] = np.fromiter(present, object, len(present))
    return cells


def dataset_of(column: Any) -> tuple[Any, list[str]]:
    """The dataset of a Hugging Face column, and the names that lead from it to the column."""
    path: list[str] = []
    while DATASET_COLUMN in lineage(column):
        path.insert(0, column.column_name)
        column = column.source
    return column, path


def _from_dataset_column(column: Any) -> Any:
    dataset, path = dataset_of(column)
    # A transform makes its values as they are read.
    if dataset.format["type"] == "custom":
        return plain(list(column))
    return from_dataset(dataset, path)


def from_dataset(dataset: Any, path: list[str], rows: int | None = None) -> NDArray[Any]:
    """The first `rows` cells of a Hugging Face dataset's column, or of a field within it."""
    import pyarrow as pa
    import pyarrow.compute as pc

    def cells(column: Any) -> NDArray[Any]:
        return from_arrow(functools.reduce(pc.struct_field, path[1:], column))

    # The library would read a shuffle or a selection row by row, as a chunk for each.
    if (indices := getattr(dataset, "_indices", None)) is not None:
        positions = indices.column(0)[:rows].to_numpy().astype(np.int64)
        order = np.argsort(positions)
        with contextlib.suppress(pa.ArrowNotImplementedError):
            rising = cells(_take(dataset.data.column(path[0]), positions[order]))
            return rising if (order[:-1] < order[1:]).all() else rising[np.argsort(order)]
    return cells(dataset.select_columns(path[0]).with_format("arrow")[:rows][path[0]])


def _take(column: Any, rising: NDArray[np.int64]) -> Any:
    """Arrow's own `take` would first join all chunks, however few rows are wanted."""
    import pyarrow as pa

    starts = np.cumsum([0, *map(len, column.chunks)])
    shares = np.split(rising, np.searchsorted(rising, starts[1:-1]))
    places = zip(column.chunks, shares, starts, strict=False)
    return pa.chunked_array([chunk.take(at - start) for chunk, at, start in places], column.type)
