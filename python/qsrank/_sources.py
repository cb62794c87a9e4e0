"""Tables, paths and indexes as the sources of a deduplication."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypedDict

import numpy as np

from . import _columns, _native
from ._encoders import Encoder
from ._encoding import Encoding
from ._engine import Engine, as_engine
from ._index import Index
from ._labels import has_labels, labels
from ._tables import Table, as_table
from .hashing import CodeIndex, HashIndex

Given: TypeAlias = Table | Index | HashIndex | list[str]
Named: TypeAlias = Hashable | list[Hashable]


class ReadOptions(TypedDict, total=False):
    """How files are read: the command line's flags of the same names. See docs/input.md."""

    id_column: str | int | None
    no_id_column: bool
    skip_column: str | int | Sequence[str | int] | None
    header: bool | None
    delimiter: str | None
    decimal_comma: bool
    encoding: str | None
    format: str | None


@dataclass(frozen=True)
class Source:
    """What the extension takes; see python/src/sources.rs."""

    rows: object
    name: str | None = None
    missing: Sequence[int] = ()
    rounding: _native.Rounding | None = None
    coordinates: Sequence[str] = ()
    columns: Sequence[tuple[str, object]] = ()
    decimal_comma: bool = False
    texts: Sequence[list[str]] = ()
    encoder: Encoder | None = None
    vectors: Source | None = None


def as_paths(value: Any, may_be_texts: bool) -> list[str]:
    """The paths that `value` is, or none. They still lead to their files after a `chdir`."""
    if isinstance(value, str | os.PathLike):
        value = [value]
    elif not isinstance(value, list | tuple) or not all(
        isinstance(item, str | os.PathLike) for item in value
    ):
        return []
    elif may_be_texts and all(isinstance(item, str) for item in value):
        if value and all(map(os.path.exists, value)):
            warnings.warn(
                "these strings name files, but are compared as texts; to read the files, "
                "give pathlib.Path objects",
                stacklevel=3,
            )
        return []
    paths = map(os.fsdecode, value)
    return [os.path.join(os.getcwd(), at) if os.path.exists(at) else at for at in paths]


def as_given(value: Any, paths: list[str], device: str | Engine) -> Given:
    """A table, an index, or the `paths` of files that are no index."""
    if len(paths) == 1 and (kind := _native.index_kind(paths[0])):
        return (Index if kind == "exact" else HashIndex).load(paths[0], device=device)
    if isinstance(value, CodeIndex):
        raise ValueError("codes alone cannot tell which rows are duplicates; use a HashIndex")
    if isinstance(value, Index | HashIndex):
        return value
    return paths or as_table(value, as_engine(device).threads)


def reader_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """The `ReadOptions` that are set, as `_native.Files` takes them."""
    settings: dict[str, Any] = {}
    for name, value in options.items():
        if name not in ReadOptions.__annotations__:
            raise TypeError(f"dedup() got an unexpected keyword argument {name!r}")
        is_switch = name in ("header", "no_id_column", "decimal_comma")
        if value is None or (value is False and is_switch and name != "header"):
            continue
        if is_switch and not isinstance(value, bool):
            raise ValueError(f"{name} must be True or False, not {value!r}")
        if name == "delimiter" and not (isinstance(value, str) and len(value) == 1):
            raise ValueError(f"delimiter must be one character, not {value!r}")
        settings[name] = (
            value if is_switch else _names(value) if name == "skip_column" else str(value)
        )
    if settings.get("format", "").lower() == "tsv":
        settings.setdefault("delimiter", "\t")
    return settings


def _names(columns: Any) -> list[str]:
    return [str(name) for name in (columns if isinstance(columns, list | tuple) else [columns])]


@dataclass(frozen=True)
class Converter:
    """Makes the sources of one job. Texts have the `metric` "jaccard"."""

    metric: str
    skips: bool
    reading: Mapping[str, Any]
    within: Sequence[Hashable]
    encode: Callable[[list[str]], Any] | None

    def source(self, given: Given, column: Named, name: str | None, key: str | None) -> Source:
        """`column` has the vectors or the texts, and `key` decides which row of a table stays."""
        encoder = None if self.encode is None else Encoder(self.encode)
        if isinstance(given, Table):
            rows = self._table(given, column, name)
            return replace(rows, encoder=encoder, **self._carried(given, key))
        if not isinstance(given, list):
            return Source(given._state, name or "the index", rounding=given._rounding.native)
        return Source(self._files(given, column, False), encoder=encoder)

    def without_values(self, given: Given, key: str | None) -> Source:
        """Rows whose vectors lie apart."""
        if not isinstance(given, Table):
            return self.source(given, None, None, None)
        rows = len(given.column(given.names[0], None)) if given.names else 0
        return Source(rows, **self._carried(given, key))

    def beside(self, given: Given, column: Named) -> Source:
        """The vectors of such rows."""
        if isinstance(given, list):
            return Source(self._files(given, column, True))
        return replace(self, within=()).source(given, column, None, None)

    def _carried(self, table: Table, key: str | None) -> dict[str, Any]:
        columns = [(str(name), labels(table, name)) for name in self.within]
        keys = [] if key is None else [(key, _columns.keys(table, key))]
        return {"columns": [*keys, *columns], "decimal_comma": "decimal_comma" in self.reading}

    def _files(self, paths: list[str], column: Named, lie_beside: bool) -> _native.Files:
        settings = dict(self.reading)
        if column is not None:
            settings["column"] = _names(column)
        if self.skips:
            settings["allow_missing"] = True
        return _native.Files(paths, settings, lie_beside)

    def _table(self, table: Table, column: Any, name: str | None) -> Source:
        rows: Any
        has_texts, rounding = self.metric == "jaccard" or self.encode is not None, None
        if has_texts:
            rows, missing = _columns.texts(table, column)
        elif self.metric == "hamming":
            rows, missing = _columns.codes(table, column)
        else:
            rows, missing, measure = _columns.vectors(table, column, self.metric)
            rounding = measure.native
        if missing.any() and not self.skips:
            what = "text" if has_texts else "vector"
            raise ValueError(f'row {missing.argmax()} has no {what}; missing="skip" keeps it')
        if has_texts:
            if self.skips:
                missing |= rows == ""
            rows = np.where(missing, "", rows).tolist()
        elif missing.all():
            # Without a vector nothing shows the dimensions, and any will do.
            rows = np.zeros((len(rows), 1), np.uint8)
        else:
            rows = Encoding(self.metric).rows(rows)
        return Source(
            rows,
            name,
            np.flatnonzero(missing).tolist(),
            rounding,
            _names(column) if isinstance(column, list) and not has_texts else (),
        )


def other_columns(table: Table, compared: Named) -> list[tuple[str, list[str]]]:
    """The texts and numbers beside the `compared` ones, which tell a new batch from a repeat."""
    names, taken = list(table.names), compared if isinstance(compared, list) else [compared]
    plain = (name for name in names if name not in taken and names.count(name) == 1)
    return [(str(name), labels(table, name)) for name in plain if has_labels(table.cells(name))]
