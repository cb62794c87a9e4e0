"""Dask arrays, data frames and Parquet files as numbered blocks of vectors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats, Ids, as_real, as_vectors
from .._bits import as_bits
from .._encoding import Encoding
from . import _frames, _metric, _parquet
from ._files import is_paths
from ._graph import Graph, Key
from ._parquet import RowGroups


class Block:
    """Vectors with their numbers."""

    def __init__(self, ids: Ids, vectors: Floats) -> None:
        self.ids, self.vectors = ids, vectors

    def __sizeof__(self) -> int:
        return self.ids.nbytes + self.vectors.nbytes

    def take(self, at: Any) -> Block:
        return Block(self.ids[at], self.vectors[at])

    @staticmethod
    def joined(blocks: Sequence[Block]) -> Block:
        if len(blocks) == 1:
            return blocks[0]
        ids = np.concatenate([block.ids for block in blocks])
        return Block(ids, np.concatenate([block.vectors for block in blocks]))


@dataclass(frozen=True)
class Chunk:
    """The place of some vectors in the whole, by which errors name them.

    `dimensions` count the columns as they come, and those of `encoding` as an index has them.
    """

    role: str
    encoding: Encoding
    first: int
    size: int
    dimensions: int

    @property
    def metric(self) -> str:
        return self.encoding.metric

    def read(self, parts: list[Any], values: int) -> Iterator[tuple[Block, NDArray[Any]]]:
        """Checked blocks of about this many `values`, each with its vectors before rounding.

        `parts` are those of the chunk, side by side.
        """
        done = 0
        for columns in self._batches(parts, max(1, values // max(1, self.dimensions))):
            first = self.first + done
            batch = self._values(columns, first)
            if self.role == "row":
                vectors = self.encoding.stored(batch, first)
            else:
                vectors = as_vectors(batch, self.role, first=first)
            _metric.check(vectors, self.metric, self.role, first)
            yield Block(np.arange(first, first + len(vectors), dtype=np.uint64), vectors), batch
            done += len(vectors)
        if done != self.size:
            raise self._misfit((done, self.dimensions))

    def width(self, parts: list[Any]) -> int:
        """The bytes of its first binary code."""
        return int(self._values(next(self._batches(parts, 1)), self.first).shape[1])

    def _values(self, columns: NDArray[Any], first: int) -> NDArray[Any]:
        if self.metric != "hamming":
            return columns
        # A lone column has a whole code in each cell, unless that is a byte.
        is_lone = columns.shape[1] == 1 and columns.dtype.kind in "OUTiu" and columns.itemsize > 4
        codes = as_bits(columns[:, 0] if is_lone else columns, self.role, None, first)
        if self.encoding.dimensions not in (None, codes.shape[1]):
            raise ValueError(
                f"{self.role} {first} has {codes.shape[1]} bytes, but the first has "
                f"{self.encoding.dimensions}"
            )
        return codes

    def _batches(self, parts: list[Any], rows: int) -> Iterator[NDArray[Any]]:
        if isinstance(parts[0], RowGroups):
            yield from parts[0].batches(rows)
            return
        is_binary = self.metric == "hamming"
        arrays = [np.asarray(part) if is_binary else as_real(part, self.role) for part in parts]
        for array in arrays:
            if array.ndim != 2 or len(array) != self.size:
                raise self._misfit(array.shape)
        if self.size and (width := sum(array.shape[1] for array in arrays)) != self.dimensions:
            raise self._misfit((self.size, width))
        for start in range(0, self.size, rows):
            some = [array[start : start + rows] for array in arrays]
            yield some[0] if len(some) == 1 else np.hstack(some)

    def _misfit(self, shape: tuple[int, ...]) -> ValueError:
        return ValueError(
            f"the chunk from {self.role} {self.first} on has the shape {shape}, not "
            f"{self.size, self.dimensions}; the data must not change, and if an array declares "
            "wrong sizes, call its compute_chunk_sizes()"
        )


class Source(NamedTuple):
    """For each chunk, its lazy parts and its place. `names` are those of a table's columns."""

    parts: list[list[Any]]
    chunks: list[Chunk]
    dimensions: int
    names: list[Any]

    @property
    def sizes(self) -> tuple[int, ...]:
        return tuple(chunk.size for chunk in self.chunks)

    def put(self, graph: Graph) -> list[tuple[list[Key], Chunk]]:
        """The keys of each chunk's parts in `graph`, and the chunk."""
        keys = ([graph.put(part) for part in parts] for parts in self.parts)
        return list(zip(keys, self.chunks, strict=True))


def as_source(data: Any, role: str, encoding: Encoding) -> Source:
    """Splits a Dask collection, Parquet paths or anything that `Index` takes into chunks."""
    if encoding.metric == "hamming" and not is_paths(data):
        data = _codes(data, role, encoding)
    parts, shapes, names = _parts(data, role)
    firsts = np.cumsum([0, *(size for size, _ in shapes)]).tolist()
    columns = width = next((width for size, width in shapes if size), shapes[0][1])
    if encoding.metric == "hamming" and firsts[-1]:
        at, graph = next(at for at, (size, _) in enumerate(shapes) if size), Graph()
        probe = Chunk(role, replace(encoding, dimensions=None), 0, shapes[at][0], columns)
        (width,) = graph.compute([graph.add(probe.width, [graph.put(part) for part in parts[at]])])
    encoding = replace(encoding, dimensions=width)
    chunks = [
        Chunk(role, encoding, firsts[at], size, columns) for at, (size, _) in enumerate(shapes)
    ]
    return Source(parts, chunks, width, names)


def _codes(data: Any, role: str, encoding: Encoding) -> Any:
    """Binary codes as columns. A series or a 1-D Dask array has one in each cell."""
    if _frames.is_frame(data):
        if data.ndim == 2 and len(data.columns) > 1:
            return data
        data = (data if data.ndim == 1 else data.iloc[:, 0]).to_dask_array(lengths=True)
    if not isinstance(data, da.Array):
        return encoding.values(data, role)
    return data[:, np.newaxis] if data.ndim == 1 else data


def _parts(data: Any, role: str) -> tuple[list[list[Any]], list[tuple[int, int]], list[Any]]:
    if is_paths(data):
        data = _parquet.read_parquet(data)
    # A series of numbers is one query, like any 1-D array.
    elif _frames.is_frame(data) and (data.ndim == 2 or data.dtype.kind not in "fiub"):
        partitions, shapes, names = _frames.partitions(data, role)
        return [[partition] for partition in partitions], shapes, names
    elif not isinstance(data, da.Array):
        data = _in_memory(data, role)
    if chunks := _parquet.origin(data):
        return [[chunk] for chunk in chunks], [chunk.shape for chunk in chunks], chunks[0].names
    if data.ndim != 2:
        raise ValueError(f"expected a 2-D array with one {role} a line, not shape {data.shape}")
    if np.isnan(data.shape).any():
        data = data.copy().compute_chunk_sizes()
    # Rechunking would trust the declared sizes, and cut off what a longer chunk holds.
    shapes = [(int(size), int(data.shape[1])) for size in data.chunks[0]]
    return data.to_delayed().tolist(), shapes, []


def _in_memory(data: Any, role: str) -> da.Array:
    """The values keep their type, so that their rounding can be measured."""
    array = as_real(data, role)
    is_exact = array.ndim == 2 and np.can_cast(array.dtype, np.float32)
    shape = array.shape if is_exact else as_vectors(array, role, single=role == "query").shape
    chunks = da.core.normalize_chunks(("auto", -1), shape, dtype=np.float32)
    return da.from_array(array.reshape(shape), chunks, name=False)
