"""Removes near-duplicates: turns the arguments into a job for the library."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from . import _columns, _native, _saving
from ._arrays import as_count, as_number, as_radius
from ._encoders import as_function
from ._engine import Engine, as_engine
from ._index import Index
from ._monitor import Monitor, as_monitor
from ._sources import (
    Converter,
    Given,
    Named,
    ReadOptions,
    as_given,
    as_paths,
    other_columns,
    reader_settings,
)
from ._tables import Table
from ._verdicts import Deduplicated as Deduplicated
from ._verdicts import Job
from .hashing import HashIndex

if TYPE_CHECKING:
    from typing_extensions import Unpack


def dedup(
    table: Any,
    radius: float | None = None,
    column: Hashable | list[Hashable] = None,
    metric: str | None = None,
    against: Any = None,
    keep: str = "first",
    recall: float | None = None,
    *,
    similarity: float | None = None,
    encoder: Any = None,
    vectors: Any = None,
    within: Hashable | list[Hashable] = None,
    seen: _saving.Path | None = None,
    method: str | None = None,
    rule: str = "keep-first",
    missing: str = "error",
    memory: int | str | None = None,
    device: str | Engine = "auto",
    monitor: Monitor | None = None,
    **reading: Unpack[ReadOptions],
) -> Deduplicated:
    """Removes the near-duplicates of a table, of files or of an index.

    >>> import qsrank
    >>> qsrank.dedup([[0, 0], [9, 9], [0, 1]], 1.0).kept
    [[0, 0], [9, 9]]

    Args:
        table: A pandas, Polars, Arrow or Hugging Face table, a list of dicts, or an array or a
            list of rows; a file, a folder, a pattern, or a list of `Path`s; an `Index` or a
            `HashIndex`.
        radius: The greatest distance between duplicates, inclusive. Without it or a `similarity`,
            the result only has a `report`, which helps to choose one.
        column: The column of vectors, texts or chats; or several of coordinates or texts, as a
            list or a pattern such as "emb_*". A guess that could be wrong is refused.
        metric: "l2" or "cosine" for vectors, and with `against` also "dot"; "hamming" for binary
            codes, in any form that `Index` takes; "jaccard" for texts. An index brings its own.
            Otherwise vectors are under "cosine" with a `similarity`, and "l2" without.
        against: Another set, in any form of `table`. Only the rows within `radius` of one of its
            rows are dropped, and duplicates among the others stay.
        keep: Which row of a group stays: "first", "min:COLUMN" or "max:COLUMN".
        recall: What to settle for. For vectors it is a share of the rows that an exact run drops,
            1 by default; for texts a share of all close pairs, 0.95 by default.
        similarity: In place of a radius, the least cosine or Jaccard similarity of duplicates.
        encoder: Compares texts by their embeddings: a function from a list of texts to their
            vectors, or a model with `encode` or `embed`. It gets up to 1,024 texts at a time, on
            the caller's thread, and each distinct text of a set once. It also serves `against`.
        vectors: The rows' embeddings where they lie apart, row for row: an array, a table or
            files. `column` is then a column of these.
        within: A column, or a list of them, in which duplicates must agree.
        seen: The path of an index of earlier batches, made if absent. Rows that are near one of
            its rows are dropped too, and the kept ones are added. The same call again gives the
            same result, and adds nothing. So if writing the kept rows fails, repeat it unchanged.
        method: "exact" for vectors or "minhash" for texts. By default it follows from what the
            column of a table holds, and is "exact" for files.
        rule: "keep-first" or "components"; see `Index.groups`.
        missing: "error", or "skip" to keep the rows without a vector or a text.
        memory: Bytes, or a size such as "2GB", for the job beside its tables. The rest waits in the
            temporary folder. By default it takes most of what is free.
        **reading: For files: `id_column`, `no_id_column`, `skip_column`, `header`, `delimiter`,
            `decimal_comma`, `encoding` and `format`, as the command line's flags of these names.
    """
    radius, settings = None if radius is None else as_radius(radius), reader_settings(reading)
    if similarity is not None and radius is not None:
        raise ValueError("give a radius or a similarity, not both; one is 1 minus the other")
    if encoder is not None and vectors is not None:
        raise ValueError("give an encoder or vectors, not both")
    if seen is not None and not isinstance(seen, str | bytes | os.PathLike):
        raise ValueError(f"seen must be the path of an index, not a {type(seen).__name__}")
    encode = None if encoder is None else as_function(encoder)
    has_stand_in = encoder is not None or vectors is not None
    agreeing = [] if within is None else [*within] if isinstance(within, list | tuple) else [within]
    if method not in (None, "exact", "minhash"):
        raise ValueError(f'method must be "exact" or "minhash", not {method!r}')
    if missing not in ("error", "skip"):
        raise ValueError(f'missing must be "error" or "skip", not {missing!r}')
    if against is not None and (keep, rule) != ("first", "keep-first"):
        raise ValueError("against= forms no groups, so it takes neither keep= nor rule=")
    key, metric = _native.key_column(str(keep)), None if metric is None else str(metric).lower()
    if isinstance(memory, str):
        memory = _native.parse_size(memory)

    # Strings are a table's texts or hexadecimal codes wherever they can be.
    may_be_texts = has_stand_in or metric in (None, "jaccard", "hamming")
    paths = [
        as_paths(table, may_be_texts and (column is None or vectors is not None)),
        as_paths(against, may_be_texts),
    ]
    given = [as_given(table, paths[0], device)]
    if against is not None:
        with _blamed("against: "):
            given.append(as_given(against, paths[1], device))
    paths.append(as_paths(vectors, False))
    with _blamed("vectors: "):
        beside = None if vectors is None else as_given(vectors, paths[2], device)
    unused = [name for name in settings if name != "decimal_comma" or key is None]
    if unused and not any(isinstance(one, list) for one in [*given, beside]):
        raise ValueError(f"{unused[0]}= is for reading files, and none are given")
    # The searched set comes first, as in the library.
    index = next((one for one in given[::-1] if isinstance(one, Index | HashIndex)), None)
    if isinstance(index, HashIndex) and method == "exact":
        raise ValueError("a hashing index has its own method; build it again to change that")
    measured = index.hasher if isinstance(index, HashIndex) else index
    brought = None if measured is None else measured.metric
    if seen is not None:
        seen = os.path.abspath(os.fsdecode(seen))
        brought = _native.index_metric(seen)

    usual = "l2" if similarity is None else "cosine"
    distance = "jaccard" if method == "minhash" else metric or brought or usual
    if has_stand_in and distance == "jaccard":
        raise ValueError("MinHash compares the texts themselves, and takes no encoder= or vectors=")
    wanted = distance if encode is None else "jaccard"
    named = None if beside is not None else _find(_without(given[0], agreeing), column, wanted, key)
    is_open = distance not in ("jaccard", "hamming") and index is None and not has_stand_in
    if is_open and _has_texts(given, named):
        distance = "jaccard"
    has_texts = distance == "jaccard"
    if has_texts and (method == "exact" or metric not in (None, "jaccard") or recall == 1):
        raise ValueError(
            'texts are compared by MinHash: metric "jaccard", and a recall below 1; for '
            "embeddings, give an encoder="
        )

    converter, other = Converter(distance, missing == "skip", settings, agreeing, encode), None
    if beside is None:
        rows = converter.source(given[0], named, None, key)
    else:
        with _blamed("vectors: "):
            theirs = _find(beside, column, distance, None, lenient=True)
            apart = converter.beside(beside, theirs)
        rows = replace(converter.without_values(given[0], key), vectors=apart)
    if seen is not None and isinstance(given[0], Table):
        rows = replace(rows, columns=[*rows.columns, *other_columns(given[0], named)])
    if against is not None:
        with _blamed("against: "):
            if isinstance(given[1], Table) and not _may_hold_texts(given[1]):
                converter = replace(converter, encode=None)
            # Coordinates are matched by name, and for files the library does that.
            is_shared = isinstance(named, list) and isinstance(given[1], Table)
            wanted = distance if converter.encode is None else "jaccard"
            theirs = _find(
                _without(given[1], agreeing),
                named if is_shared else column,
                wanted,
                None,
                lenient=True,
            )
            other = converter.source(given[1], theirs, "the other set", None)
    has_tables = (seen is not None or isinstance(given[-1], HashIndex)) and brought == "jaccard"
    if index is not None and device == "auto":
        device = index.device
    return Job(
        rows=rows,
        against=other,
        radius=radius,
        similarity=None if similarity is None else as_number(similarity, "the similarity"),
        within=[str(name) for name in agreeing],
        seen=seen,
        metric=None if has_texts or metric == brought else metric,
        by_minhash=has_texts and not has_tables,
        recall=None if recall is None else as_number(recall, "the recall"),
        rule=str(rule),
        keep=keep,
        memory=None if memory is None else as_count(memory, "memory"),
        engine=as_engine(device)._open(),
        monitor=as_monitor(monitor),
        given=given,
        paths=[*paths[0], *paths[1], *paths[2], *([] if seen is None else [seen])],
    ).run()


@contextlib.contextmanager
def _blamed(place: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}{error}") from None


def _find(
    given: Given, column: Named, distance: str, key: str | None, *, lenient: bool = False
) -> Named:
    """The columns of a table that `column` stands for. If `lenient`, an array ignores it."""
    if not isinstance(given, Table):
        return column
    if given.is_array:
        return None if lenient else column
    wanted = "texts" if distance == "jaccard" else "vectors"
    metric = distance if distance in ("cosine", "dot", "hamming") else "l2"

    def expanded(name: Hashable) -> Named:
        if name is None or (isinstance(name, str) and "*" in name and name not in given.names):
            return _columns.find(given, wanted, key, metric, name)
        return name

    if not isinstance(column, list):
        return expanded(column)
    parts = map(expanded, column)
    return [name for part in parts for name in (part if isinstance(part, list) else [part])]


def _without(given: Given, names: list[Hashable]) -> Given:
    """For a guess, to which the columns with these `names` are no coordinates or texts."""
    if not isinstance(given, Table) or given.is_array:
        return given
    return replace(given, names=[name for name in given.names if name not in names])


def _may_hold_texts(table: Table) -> bool:
    """Whether an encoder could take any of it."""
    return not table.is_array or _columns.holds(table, None) in ("texts", "nothing")


def _has_texts(given: list[Given], named: Named) -> bool:
    """Whether the first table that shows what it holds has texts."""
    for at, table in enumerate(given):
        if not isinstance(table, Table) or named == []:
            continue
        name = None if table.is_array else named[0] if isinstance(named, list) else named
        if (at == 0 or name in table.names) and (held := _columns.holds(table, name)) != "nothing":
            if held == "texts":
                _columns.refuse_printed_vectors(table, name)
            return held == "texts"
    return False
