"""A deduplication as the extension takes it, and what comes of it."""

from __future__ import annotations

import functools
import os
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _columns, _dropped, _native, _saving
from ._arrays import Floats
from ._monitor import Monitor
from ._sources import Given, Source
from ._tables import Table, as_table


@dataclass(kw_only=True)
class Job:
    """What the extension takes; see python/src/dedup.rs.

    Attributes:
        given: What the sources were made of, the own rows first.
        paths: All that were given, which no output may replace.
    """

    rows: Source
    against: Source | None
    radius: float | None
    similarity: float | None
    within: list[str]
    seen: str | None
    metric: str | None
    by_minhash: bool
    recall: float | None
    rule: str
    keep: str
    memory: int | None
    engine: _native.Engine
    monitor: Monitor | None
    given: list[Given]
    paths: list[str]
    verdicts: _native.Verdicts | None = field(default=None, init=False)

    def run(self) -> Deduplicated:
        result = Deduplicated.__new__(Deduplicated)
        state = vars(result)
        state["_job"] = self
        if self.radius is None and self.similarity is None:
            return result
        self.verdicts = _native.Verdicts(self)
        mask, groups, distances = self.columns()
        estimate = self.verdicts.estimated_recall()
        state.update(mask=mask, groups=groups, distances=distances, estimated_recall=estimate)
        if self.memory is None and not isinstance(self.given[0], list):
            state["kept"] = self.kept()
        return result

    def decided(self) -> _native.Verdicts:
        if self.verdicts is None:
            raise ValueError("no rows are chosen without a radius; .report(path) helps to find one")
        return self.verdicts

    def columns(self) -> tuple[NDArray[np.bool_], NDArray[np.int64], Floats]:
        """The mask, the groups and the distances. The user may have changed the result's own."""
        return self.decided().columns(self.against is not None or self.seen is not None)

    def dropped(self) -> Any:
        own, searched, (mask, groups, distances) = self.given[0], self.given[-1], self.columns()
        rows = np.flatnonzero(~mask)
        columns: dict[str, Any] = {"match": groups[rows], "distance": distances[rows]}
        # The library has to show the rows and the matches that are in no table.
        matched = searched if isinstance(searched, Table) and self.seen is None else None
        if matched is None or not isinstance(own, Table):
            columns.update(self.decided().shown(self, not isinstance(own, Table), matched is None))
        if matched is not None:
            columns.update(_dropped.cells_at(matched, groups[rows], "match_"))
        if not isinstance(own, Table):
            return _dropped.as_records({"row": self.decided().ids(False), **columns})
        if own.is_array:
            return _dropped.as_records({"row": rows, **_dropped.cells_at(own, rows), **columns})
        return _dropped.with_columns(own.select(~mask), own.names, columns)

    def write(self, path: _saving.Path, result: Deduplicated, kept: bool) -> None:
        own, verdicts = self.given[0], self.decided()
        _native.spare(os.fsdecode(path), self.paths)
        if isinstance(own, list):
            return verdicts.write(kept, os.fsdecode(path), self.monitor)
        if not isinstance(own, Table):
            raise ValueError("an index has no other columns, so the kept rows need the data")
        mask = result.mask if kept else ~self.columns()[0]
        return own.write(_saving.with_ids(result.kept if kept else own.select(mask), mask), path)

    def kept(self) -> Any:
        own, verdicts = self.given[0], self.decided()
        if isinstance(own, list):
            raise ValueError(_IN_FILES)
        return own.select(self.columns()[0]) if isinstance(own, Table) else verdicts.ids(True)

    def page(self) -> str:
        rows = _with_texts(self.rows, self.given[0])
        against = self.against and _with_texts(self.against, self.given[1])
        return _native.report(replace(self, rows=rows, against=against), self.verdicts)


def _with_texts(source: Source, given: Given) -> Source:
    # Where texts are compared, the library has them already.
    if not isinstance(given, Table) or isinstance(source.rows, list):
        return source
    return replace(source, texts=_columns.all_texts(given))


_IN_FILES = "the rows are in files; .write_kept(path) copies the kept ones, and .mask marks them"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Deduplicated:
    """What `dedup` returns. Each array has an entry for every row of the table.

    The rows of files count on from shard to shard. Those of an index are in order of rising id, and
    go by that id instead of a position.

    Attributes:
        kept: The rows that are kept, in their order, as a table of the kind that was given; of an
            index, their ids. Files have none. With `memory=`, a table is copied only when this is
            first read, so do not change its values before.
        mask: Whether each row is kept.
        groups: The position of the row that each row's group keeps, which a kept row has for
            itself. With `against`, that of the nearest row in the other set, and -1 if kept. With
            `seen`, the id in that index of the row that stays, and -1 for one passed over.
        distances: The distance to that row; NaN where the position is -1.
        estimated_recall: About the share of the rows that an exact run drops which were dropped.
            It is None if the run was exact, and for texts.
    """

    kept: Any
    mask: NDArray[np.bool_]
    groups: NDArray[np.int64]
    distances: Floats
    estimated_recall: float | None = None

    def write_kept(self, path: _saving.Path) -> None:
        """Writes the kept rows with all their columns. The output appears whole or not at all.

        Files keep their format, and go to one file or to a folder that mirrors the shards. A table
        gets the format that the end of `path` names.
        """
        job: Job | None = vars(self).get("_job")
        if job is None:
            return as_table(self.kept).write(_saving.with_ids(self.kept, self.mask), path)
        return job.write(path, self, kept=True)

    def write_dropped(self, path: _saving.Path) -> None:
        """Writes the dropped rows, as `write_kept` does the others."""
        self._whole("the dropped rows need").write(path, self, kept=False)

    @functools.cached_property
    def dropped(self) -> Any:
        """The dropped rows in their order, each beside the row that it gave way to.

        A table gives one of its kind with more columns: `match` and `distance`, as in `groups` and
        `distances`, and `match_NAME` for each column of texts or numbers. Arrays, lists, files and
        indexes give a list of dicts with `row`, `match` and `distance`, and with any `text` or
        `name` of both rows. Files are read again for that.
        """
        return self._whole("the dropped rows need").dropped()

    def _whole(self, what: str) -> Job:
        job: Job | None = vars(self).get("_job")
        if job is None:
            raise ValueError(f"{what} all rows, which only the result of dedup() itself has")
        return job

    def report(self, path: _saving.Path) -> None:
        """Writes an HTML page on what this radius and others remove. It reads the rows again."""
        job, name = self._whole("a report needs"), os.fsdecode(path)
        _native.spare(name, job.paths)
        suffix = os.path.splitext(name)[1].lower()
        _saving.save({suffix: lambda page, file: file.write(page)}, job.page().encode(), name)

    def __repr__(self) -> str:
        if "mask" not in vars(self):
            return "<Deduplicated: no radius, for a report>"
        job: Job | None = vars(self).get("_job")
        is_named = job is not None and job.similarity is not None
        how = f", at {job.decided().criterion()}" if job and is_named else ""
        return f"<Deduplicated: kept {self.mask.sum()} of {len(self.mask)} rows{how}>"

    def __getstate__(self) -> dict[str, Any]:
        if (job := vars(self).get("_job")) is not None:
            job.decided()
            if not isinstance(job.given[0], list):
                vars(self)["kept"] = self.kept
        return {name: value for name, value in vars(self).items() if name != "_job"}

    if not TYPE_CHECKING:

        def __getattr__(self, name):
            """Stands in for the fields that `Job.run` has left out."""
            if name not in self.__dataclass_fields__:
                raise AttributeError(f"'Deduplicated' object has no attribute {name!r}")
            if (job := vars(self).get("_job")) is None:
                raise ValueError(_IN_FILES)
            # Only a job without a radius lacks more than `kept`, and it refuses that too.
            return vars(self).setdefault(name, job.kept())
