"""Dask arrays and Parquet folders as numbered blocks of float32 vectors."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import dask.array as da
import fsspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from dask import delayed
from dask.delayed import Delayed

from .._arrays import Floats, Ids, as_vectors

# Row groups are joined into blocks of about this many values: 256 MB of float32.
_BLOCK_VALUES = 1 << 26


class Block:
    """Vectors with their numbers."""

    def __init__(self, ids: Ids, vectors: Floats) -> None:
        self.ids, self.vectors = ids, vectors

    def __sizeof__(self) -> int:
        return self.ids.nbytes + self.vectors.nbytes

    def take(self, at: Any) -> Block:
        return Block(self.ids[at], self.vectors[at])


class Source(NamedTuple):
    """Lazy `Block`s, and the number of vectors in each."""

    blocks: list[Delayed]
    sizes: tuple[int, ...]
    dimensions: int


def as_source(data: Any, role: str, metric: str) -> Source:
    """Splits a Dask array, a Parquet path or anything that `Index` takes into blocks."""
    if isinstance(data, str | os.PathLike):
        data = read_parquet(data)
    elif not isinstance(data, da.Array):
        data = da.from_array(as_vectors(data, role, single=role == "query"), ("auto", -1))
    if data.ndim != 2:
        raise ValueError(f"expected a 2-D array with one {role} a line, not shape {data.shape}")
    if np.isnan(data.shape).any():
        raise ValueError("the array's chunk sizes are unknown; call its compute_chunk_sizes()")
    data = data.rechunk({1: -1})
    sizes = tuple(int(size) for size in data.chunks[0])
    firsts = np.cumsum((0, *sizes[:-1])).tolist()
    chunks = zip(data.to_delayed().ravel(), firsts, strict=True)
    blocks = [delayed(_block)(chunk, first, role, metric) for chunk, first in chunks]
    return Source(blocks, sizes, int(data.shape[1]))


def _block(chunk: Any, first: int, role: str, metric: str) -> Block:
    """Checks a chunk here, where errors can name a vector by its place in the whole."""
    vectors = as_vectors(chunk, role, first=first)
    if not np.isfinite(vectors).all():
        row, column = np.argwhere(~np.isfinite(vectors))[0]
        raise ValueError(
            f"{role} {first + row} holds {vectors[row, column]} in column {column}; "
            "every value must be finite"
        )
    if metric == "cosine" and not (filled := vectors.any(axis=1)).all():
        raise ValueError(
            f"{role} {first + filled.argmin()} is all zeros, "
            "and the cosine distance of a zero vector is undefined"
        )
    return Block(np.arange(first, first + len(vectors), dtype=np.uint64), vectors)


def read_parquet(
    path: str | os.PathLike[str], *, columns: str | Sequence[str] | None = None
) -> da.Array:
    """The vectors of a Parquet file or folder, as a lazy array of float32.

    Files are taken in order of name, numbers in names by value, and all workers must reach them.

    Args:
        path: A local path, or a URL that fsspec opens.
        columns: One column of lists, or several of numbers. It can be left out when there is
            just one column of lists, or when all columns are floats and none is named like an id.
    """
    system, root = fsspec.core.url_to_fs(os.fspath(path))
    files = [root] if system.isfile(root) else _files(system, root)
    if not files:
        raise FileNotFoundError(f"{os.fspath(path)}: there is no Parquet file there")
    wanted = [columns] if isinstance(columns, str) else list(columns or ())
    names: list[str] = []
    chunks, width = [], 0
    for file in files:
        with system.open(file) as handle:
            reader = _open(handle, file)
            own = _columns(reader.schema_arrow, wanted, file)
            names = names or own
            if set(own) != set(names):
                raise ValueError(f"{file}: its columns are {own}, but earlier files have {names}")
            if not width and reader.metadata.num_rows:
                head = next(reader.iter_batches(batch_size=1, columns=names))
                width = _vectors(pa.Table.from_batches([head]), file, 0, None).shape[1]
            sizes = [reader.metadata.row_group(at).num_rows for at in range(reader.num_row_groups)]
        first, rows, groups = 0, 0, []
        for group, size in enumerate(sizes):
            rows += size
            groups.append(group)
            if rows and (rows * width >= _BLOCK_VALUES or group == len(sizes) - 1):
                chunk = delayed(_read)(system, file, groups, names, first, width)
                chunks.append(da.from_delayed(chunk, (rows, width), np.float32))
                first, rows, groups = first + rows, 0, []
    if not chunks:
        raise ValueError(f"{os.fspath(path)}: there are no rows")
    return da.concatenate(chunks)


def _files(system: Any, root: str) -> list[str]:
    def is_data(file: str) -> bool:
        steps = file[len(root) :].split("/")
        hidden = any(step.startswith(("_", ".")) for step in steps)
        named = file.lower().endswith((".parquet", ".parq", ".pq"))
        return not hidden and (named or "." not in steps[-1])

    def order(file: str) -> list[str | int]:
        return [int(run) if at % 2 else run for at, run in enumerate(re.split(r"(\d+)", file))]

    return sorted(filter(is_data, system.find(root)), key=order)


def _open(handle: Any, file: str) -> pq.ParquetFile:
    try:
        return pq.ParquetFile(handle)
    except pa.ArrowInvalid as error:
        raise ValueError(f"{file}: {error}") from None


def _is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)


def _columns(schema: pa.Schema, wanted: list[str], file: str) -> list[str]:
    if missing := [name for name in wanted if name not in schema.names]:
        raise ValueError(f"{file}: there is no column {missing[0]!r}, only {schema.names}")
    if wanted:
        return wanted
    if len(lists := [field.name for field in schema if _is_list(field.type)]) == 1:
        return lists
    has_ids = any(re.search(r"(^|[_ .-])(?i:u*ids?|index)$|[a-z]I[dD]$", at) for at in schema.names)
    if all(pa.types.is_floating(field.type) for field in schema) and not has_ids:
        return list(schema.names)
    raise ValueError(
        f"{file}: say which of {schema.names} hold the vectors, with read_parquet(columns=...)"
    )


def _read(
    system: Any, file: str, groups: list[int], names: list[str], first: int, width: int
) -> Floats:
    with system.open(file) as handle:
        table = _open(handle, file).read_row_groups(groups, columns=names)
    return _vectors(table.select(names), file, first, width)


def _vectors(table: pa.Table, file: str, first: int, width: int | None) -> Floats:
    """Missing values become NaN, which the check of their block reports."""
    if table.num_columns == 1 and _is_list(table.schema[0].type):
        lists = table.column(0).combine_chunks()
        lengths = lists.value_lengths().fill_null(0).to_numpy()
        width = width or int(lengths[0])
        if not width or (lengths != width).any():
            row = int((lengths != width).argmax())
            raise ValueError(
                f"{file}: row {first + row} has {lengths[row]} values, not {width or 'one or more'}"
            )
        values = lists.flatten().to_numpy(zero_copy_only=False).reshape(-1, width)
    else:
        values = np.column_stack([column.to_numpy() for column in table.columns])
    try:
        return as_vectors(values, "row", first=first)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
