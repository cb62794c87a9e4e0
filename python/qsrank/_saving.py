"""Writes a table to a file with its own library's writers, whole or not at all."""

from __future__ import annotations

import contextlib
import json
import math
import os
import uuid
from collections.abc import Callable, Iterable, Mapping
from typing import IO, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import as_real
from ._bits import as_bits
from ._cells import lineage

Path: TypeAlias = str | bytes | os.PathLike[str] | os.PathLike[bytes]
# For each suffix, what writes a table to an open file.
Writers: TypeAlias = Mapping[str, Callable[[Any, IO[bytes]], object]]

# The rows that become Python objects at a time, as in Hugging Face's own writers.
_BATCH = 1000
# The formats whose dictionaries and views can hold the values of dropped rows.
_PURGED = {".parquet": "parquet", ".arrow": "arrow", ".feather": "arrow"}


def save(writers: Writers, table: Any, path: Path) -> None:
    """Writes `table` in the format of the suffix. An old file stays until the new one is whole."""
    name = os.fsdecode(path)
    suffix = os.path.splitext(name)[1].lower()
    if (write := writers.get(suffix)) is None:
        raise ValueError(
            f"cannot write {name}: for this kind of table the name must end in one of "
            + ", ".join(writers)
        )
    target = os.path.realpath(name)
    unfinished, purged = (
        os.path.join(os.path.dirname(target), f".qsrank-{uuid.uuid4().hex}.tmp") for _ in range(2)
    )
    is_purged = suffix in _PURGED and writers in (PANDAS, POLARS, ARROW)
    try:
        # Some writers close the file that they are given.
        with open(unfinished, "xb") as file, open(file.fileno(), "wb", closefd=False) as lent:
            write(table, lent)
            lent.close()
            os.fsync(file.fileno())
        if is_purged:
            _native.copy_purged(unfinished, _PURGED[suffix], len(table), purged)
        os.replace(purged if is_purged else unfinished, target)
    except OSError as error:
        raise error if error.errno is None else OSError(error.errno, error.strerror, name) from None
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        raise ValueError(f"cannot write {name}: {error}") from error
    finally:
        for draft in (unfinished, purged):
            with contextlib.suppress(OSError):
                os.remove(draft)


def with_ids(kept: Any, mask: NDArray[np.bool_]) -> Any:
    """pandas' integer labels become a column, unless they only counted the rows."""
    if lineage(kept) & {("pyarrow", "Table"), ("pyarrow", "RecordBatch")}:
        return _with_ranges(kept, mask)
    if ("pandas", "DataFrame") not in lineage(kept) or not _may_be_positions(kept.index):
        return kept
    return kept if np.array_equal(kept.index, np.flatnonzero(mask)) else kept.reset_index()


def _with_ranges(kept: Any, mask: NDArray[np.bool_]) -> Any:
    """An Arrow table may have pandas' labels as mere ranges, which are for all rows."""
    import pyarrow as pa

    metadata = kept.schema.metadata or {}
    description = metadata.get(b"pandas", b"").decode(errors="replace")
    description, ranges = _native.range_ids(description, kept.schema.names, len(mask))
    if not ranges:
        return kept
    table, rows = pa.table(kept), np.flatnonzero(mask).astype(np.int64)
    for name, start, step in ranges:
        table = table.append_column(name, pa.array(start + step * rows))
    return table.replace_schema_metadata({**metadata, b"pandas": description.encode()})


def _may_be_positions(index: Any) -> bool:
    return bool(index.names == [None] and index.dtype.kind in "iu")


def _with_index(frame: Any) -> Any:
    """An index that is more than the rows' positions becomes a column."""
    is_position = _may_be_positions(frame.index)
    return frame.reset_index(drop=is_position or set(frame.index.names) <= set(frame.columns))


def _batches(frame: Any) -> Iterable[Any]:
    frame = _with_index(frame)
    return (frame.iloc[start : start + _BATCH] for start in range(0, len(frame) or 1, _BATCH))


def _dataset_batches(dataset: Any) -> Iterable[Any]:
    tables = dataset.with_format("arrow")
    for start in range(0, len(dataset) or 1, _BATCH):
        yield tables[start : start + _BATCH].to_pandas(integer_object_nulls=True)


def _listed(cell: Any) -> Any:
    return cell.tolist() if hasattr(cell, "tolist") else cell


def _frames_to_csv(frames: Iterable[Any], file: IO[bytes]) -> None:
    for number, frame in enumerate(frames):
        whole = frame.copy()
        # A printed array has eight digits, and leaves out its middle if it is long.
        for at, kind in enumerate(frame.dtypes):
            if kind == np.dtype(object):
                cells = np.fromiter(map(_listed, frame.iloc[:, at]), object, len(frame))
                whole.isetitem(at, cells)
        whole.to_csv(file, index=False, header=number == 0)


def _as_json(cell: Any) -> Any:
    cell = _listed(cell)
    if isinstance(cell, dict):
        return {key: _as_json(value) for key, value in cell.items()}
    if isinstance(cell, list | tuple):
        return [_as_json(value) for value in cell]
    if isinstance(cell, bytes):
        raise ValueError("JSON cannot hold bytes; write .parquet")
    if isinstance(cell, float) and math.isnan(cell):
        return None
    if isinstance(cell, str | int | float | None):
        return cell
    return cell.isoformat() if hasattr(cell, "isoformat") else str(cell)


def _frames_to_jsonl(frames: Iterable[Any], file: IO[bytes]) -> None:
    """Pandas's `to_json`, which Hugging Face uses too, would round to 15 decimals at best."""
    for frame in frames:
        if not frame.columns.is_unique:
            raise ValueError("JSON cannot hold two columns of one name")
        names = [str(name) for name in frame.columns]
        for cells in np.where(frame.isna(), np.array(None), frame.astype(object)):
            _records_to_jsonl([dict(zip(names, cells, strict=True))], file)


def _records_to_jsonl(records: Iterable[Any], file: IO[bytes]) -> None:
    for record in records:
        file.write(json.dumps(_as_json(dict(record)), ensure_ascii=False).encode() + b"\n")


def _arrow_to_parquet(table: Any, file: IO[bytes]) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    pq.write_table(pa.table(table), file)


def _arrow_to_csv(table: Any, file: IO[bytes]) -> None:
    import pyarrow.csv

    pyarrow.csv.write_csv(table, file)


def _arrow_to_ipc(table: Any, file: IO[bytes]) -> None:
    import pyarrow as pa

    with pa.ipc.new_file(file, table.schema) as writer:
        writer.write(pa.table(table).unify_dictionaries())


def _to_lines(cells: NDArray[Any], file: IO[bytes]) -> None:
    for row, cell in enumerate(cells):
        if not isinstance(cell, str) or "\n" in cell or "\r" in cell:
            raise ValueError(f"row {row} is {cell!r:.80}, which is not one line of text")
        file.write(cell.encode() + b"\n")


def _to_npy(cells: NDArray[Any], file: IO[bytes], example: Any) -> None:
    """`example` is a cell that gives the shape to missing rows, which become NaN."""
    if cells.dtype == object:
        hole = np.full(np.shape(example), np.nan, np.float32)
        listed = [example, *(cell if _is_present(cell) else hole for cell in cells)]
        if isinstance(example, bytes):
            cells = as_bits(listed, "row", None, -1)[1:]
        else:
            cells = _stacked(listed)[1:]
    # Other programs could not read types such as bfloat16.
    np.save(file, cells if cells.dtype.kind in "fiub" else as_real(cells, "row").astype(np.float32))


def _stacked(cells: list[Any]) -> NDArray[Any]:
    values = as_real(cells, "row")
    # NumPy makes floats of a list that has whole numbers on both sides of 2**63.
    is_large = values.dtype == np.float64 and (values >= 2.0**63).any()
    if is_large and all(isinstance(at, int) for at in np.array(cells, object).flat):
        return np.array(cells, np.uint64)
    return values


def _is_present(cell: Any) -> bool:
    return len(cell) > 0 if np.ndim(cell) else cell is not None and bool(cell == cell)


def array_writers(cells: NDArray[Any]) -> Writers:
    """For arrays that hold some of these `cells`."""
    example = next(filter(_is_present, cells), None)
    texts: Writers = {".txt": _to_lines}
    vectors: Writers = {".npy": lambda some, file: _to_npy(some, file, example)}
    if example is None:
        return {**vectors, **texts}
    return texts if isinstance(example, str) else vectors


_IPC = (".arrow", ".feather")

PANDAS: Writers = {
    ".parquet": lambda frame, file: _with_index(frame).to_parquet(file, index=False),
    ".csv": lambda frame, file: _frames_to_csv(_batches(frame), file),
    ".jsonl": lambda frame, file: _frames_to_jsonl(_batches(frame), file),
    **dict.fromkeys(_IPC, lambda frame, file: _with_index(frame).to_feather(file)),
}
POLARS: Writers = {
    ".parquet": lambda frame, file: frame.write_parquet(file),
    ".csv": lambda frame, file: frame.write_csv(file),
    ".jsonl": lambda frame, file: frame.write_ndjson(file),
    **dict.fromkeys(_IPC, lambda frame, file: frame.write_ipc(file)),
}
ARROW: Writers = {
    ".parquet": _arrow_to_parquet,
    ".csv": _arrow_to_csv,
    **dict.fromkeys(_IPC, _arrow_to_ipc),
}
RECORDS: Writers = {".jsonl": _records_to_jsonl}
DATASETS: Writers = {
    ".parquet": lambda dataset, file: dataset.to_parquet(file),
    ".csv": lambda dataset, file: _frames_to_csv(_dataset_batches(dataset), file),
    ".jsonl": lambda dataset, file: _frames_to_jsonl(_dataset_batches(dataset), file),
}
