"""The vectors of Parquet files, read a batch at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from .. import _native
from .._arrays import Floats, as_real, as_vectors
from .._columns import describe
from .._tables import as_table
from ._files import File, Paths, find, listed
from ._frames import cause_of
from ._graph import Graph

# Row groups are joined into chunks of about this many values: 256 MB of float32.
_CHUNK_VALUES = 1 << 26
# The values that are decoded at a time, unless more are asked for.
BATCH_VALUES = 1 << 19
# Without a buffer, PyArrow reads all of a column's pages in a row group at once.
_BUFFER = 1 << 16
# The rows that show what a column holds, as in the library's own reader.
_SAMPLE_ROWS = 32


@contextmanager
def opened(file: File) -> Iterator[pq.ParquetFile]:
    """A reader whose errors name the file."""
    with file.system.open(file.path) as handle:
        try:
            yield pq.ParquetFile(handle, buffer_size=_BUFFER, pre_buffer=False)
        except ValueError as error:
            raise ValueError(f"{file.path}: {error}") from None
        except OSError as error:
            raise OSError(f"{file.path}: {error}") from error


@dataclass(frozen=True)
class RowGroups:
    """The columns `names` of some row groups, which start at row `first` of their file."""

    file: File
    groups: list[int]
    names: list[str]
    first: int
    shape: tuple[int, int]

    def batches(self, rows: int) -> Iterator[NDArray[Any]]:
        """Up to this many `rows` at a time, as stored. Missing values become NaN."""
        with opened(self.file) as reader:
            if len(self.names) > 1:
                for group in self.groups:
                    yield from _stacked(reader, group, self.names, rows)
                return
            first = self.first
            for batch in reader.iter_batches(rows, self.groups, self.names, use_threads=False):
                yield _vectors(batch.column(0), first, self.shape[1])
                first += batch.num_rows


def read_parquet(path: Paths, *, columns: str | Sequence[str] | None = None) -> da.Array:
    """The vectors of Parquet files, as a lazy array of float32.

    Files are taken in order of name, numbers in names by value, and all workers must reach them.

    Args:
        path: A file, a folder, a pattern such as "part-*.parquet", or a list of those. Each is
            local, or a URL that fsspec opens.
        columns: One column of lists or tensors, or several of numbers. It can be left out when
            there is just one column of lists, or when all columns are floats, unless the command
            line would skip one of those or refuse to guess.
    """
    return as_array(row_groups(path, columns))


def as_array(chunks: list[RowGroups]) -> da.Array:
    graph = Graph()
    reads = [graph.add(_read, graph.put(chunk)) for chunk in chunks]
    array = graph.array(reads, [chunk.shape for chunk in chunks], np.float32)
    array._qsrank_origin = array.name, chunks
    return array


def origin(array: da.Array) -> list[RowGroups] | None:
    """The chunks of an array that is as `read_parquet` returned it, so they can be streamed."""
    name, chunks = getattr(array, "_qsrank_origin", (None, None))
    return chunks if name == array.name else None


def row_groups(
    paths: Paths, columns: str | Sequence[str] | None = None, spare: str | None = None
) -> list[RowGroups]:
    """All rows of the files, in chunks. A guess of the `columns` passes over a `spare` one."""
    wanted = [columns] if isinstance(columns, str) else list(columns or ())
    names: list[str] = []
    chunks, width = [], 0
    for file in find(paths):
        with opened(file) as reader:
            if not reader.metadata.num_rows:
                continue
            own = _columns(reader, wanted, spare)
            names = names or own
            if set(own) != set(names):
                raise ValueError(f"its columns are {own}, but earlier files have {names}")
            if not width and len(names) == 1:
                head = next(reader.iter_batches(1, columns=names, use_threads=False))
                width = _vectors(head.column(0), 0, None).shape[1]
            width = width or len(names)
            sizes = [reader.metadata.row_group(at).num_rows for at in range(reader.num_row_groups)]
        first, rows, groups = 0, 0, []
        for group, size in enumerate(sizes):
            rows += size
            groups.append(group)
            if rows and (rows * width >= _CHUNK_VALUES or group == len(sizes) - 1):
                chunks.append(RowGroups(file, groups, names, first, (rows, width)))
                first, rows, groups = first + rows, 0, []
    if not chunks:
        raise ValueError(f"{', '.join(listed(paths)[:3])}: there are no rows")
    return chunks


def _is_list(kind: pa.DataType) -> bool:
    """Whether a column may hold vectors. A tensor is stored as a list."""
    kind = getattr(kind, "storage_type", kind)
    is_list = isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType)
    return is_list and kind.value_type not in (pa.string(), pa.large_string())


def require_columns(reader: pq.ParquetFile, names: list[str]) -> None:
    known = reader.schema_arrow.names
    if missing := [name for name in names if name not in known]:
        raise ValueError(f"there is no column {missing[0]!r}, only {known}")


def _columns(reader: pq.ParquetFile, wanted: list[str], spare: str | None) -> list[str]:
    schema = reader.schema_arrow
    require_columns(reader, wanted if spare is None else [*wanted, spare])
    if wanted:
        return wanted
    remedy = f"say which of {schema.names[:20]} hold the vectors, with read_parquet(columns=...)"
    columns = [column for column in _describe(reader) if column[0] != spare]
    try:
        found, has_lists = _native.find_columns(columns, "l2", None, None)
    except ValueError as error:
        raise ValueError(f"{cause_of(error)}; {remedy}") from None
    # No note could tell of a column that is skipped, or of integers that may be ids.
    if not has_lists and [columns[at][1] for at in found] != ["floats"] * len(columns):
        raise ValueError(remedy)
    return [columns[at][0] for at in found]


def _describe(reader: pq.ParquetFile) -> list[tuple[str, str, list[bytes]]]:
    """Cells are read only where lists of integers leave a doubt, as the file may be far away."""
    schema, head = reader.schema_arrow, None
    lists = [getattr(at, "storage_type", at) for at in schema.types if _is_list(at)]
    if any(pa.types.is_integer(kind.value_type) for kind in lists):
        head = as_table(next(reader.iter_batches(_SAMPLE_ROWS, use_threads=False)))
    return [
        (field.name, _kind(field.type), describe(head, field.name)[2] if head else [])
        for field in schema
    ]


def _kind(kind: pa.DataType) -> str:
    if _is_list(kind):
        return "vectors"
    if kind in (pa.string(), pa.large_string()):
        return "texts"
    return (
        "floats"
        if pa.types.is_floating(kind)
        else "integers"
        if pa.types.is_integer(kind)
        else "other"
    )


def _read(chunk: RowGroups) -> Floats:
    vectors, done = np.empty(chunk.shape, np.float32), 0
    for batch in chunk.batches(max(1, BATCH_VALUES // chunk.shape[1])):
        if done + len(batch) <= len(vectors):
            try:
                vectors[done : done + len(batch)] = as_vectors(
                    batch, "row", first=chunk.first + done
                )
            except ValueError as error:
                raise ValueError(f"{chunk.file.path}: {error}") from None
        done += len(batch)
    if done != len(vectors):
        raise ValueError(f"{chunk.file.path}: it has changed since its rows were counted")
    return vectors


def _stacked(
    reader: pq.ParquetFile, group: int, names: list[str], rows: int
) -> Iterator[NDArray[Any]]:
    """Columns are read in turn, as a page of each can be many times the size of a batch."""
    starts = range(0, reader.metadata.row_group(group).num_rows, rows)
    batches = [np.zeros((len(names), min(rows, starts.stop - start)), bool) for start in starts]
    for column, name in enumerate(names if starts else ()):
        values = reader.read_row_group(group, [name], use_threads=False).column(0).to_numpy()
        values = as_real(values, "row")
        if values.shape != (starts.stop,):
            raise ValueError(f"column {name!r} must hold a number for each row, as one of several")
        for at, start in enumerate(starts):
            kind = np.result_type(batches[at], values)
            batches[at] = batches[at].astype(kind, copy=False)
            batches[at][column] = values[start : start + rows]
    while batches:
        yield batches.pop(0).T


def _vectors(column: pa.Array, first: int, width: int | None) -> NDArray[Any]:
    if not _is_list(column.type):
        return np.reshape(column.to_numpy(zero_copy_only=False), (-1, 1))
    lists = getattr(column, "storage", column)
    lengths = lists.value_lengths().fill_null(0).to_numpy()
    width = width or int(lengths[0])
    if not width or (lengths != width).any():
        row = int((lengths != width).argmax())
        raise ValueError(
            f"row {first + row} has {lengths[row]} values, not {width or 'one or more'}"
        )
    return np.reshape(lists.flatten().to_numpy(zero_copy_only=False), (-1, width))
