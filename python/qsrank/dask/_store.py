"""A sharded index as a folder. docs/dask.md describes the format, which is read for good.

Each save fills a subfolder of its own, and only then replaces the manifest that names it. So the
earlier save stays whole until the new one is.
"""

from __future__ import annotations

import dataclasses
import io
import json
import os
import re
import uuid
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import fsspec
import numpy as np
from dask.delayed import Delayed

from .._engine import Engine
from .._index import Index
from ._cells import Cells
from ._files import Path
from ._folder import Facts, Folder, facts_of
from ._graph import Graph
from ._layout import Layout
from ._orthants import Orthants
from ._shard import Shard, scratch

_MANIFEST, _FORMAT, _VERSION = "manifest.json", "qsrank sharded index", 1
_SAVE = re.compile(r"save-[0-9a-f]{32}")
_REGIONS: dict[str, Any] = {"orthants": Orthants, "cells": Cells}


class Stored(NamedTuple):
    """What a sharded index consists of. `sizes` are those of the data's chunks."""

    layout: Layout
    shards: Sequence[Delayed]
    sizes: Sequence[int]
    seed: int
    storage: str


def save(stored: Stored, path: Path) -> None:
    root = Folder(*fsspec.core.url_to_fs(os.fspath(path)))
    system, earlier, name = root.system, _earlier_save(root), f"save-{uuid.uuid4().hex}"
    folder = Folder(system, f"{root.path}/{name}")
    system.makedirs(folder.path, exist_ok=True)
    try:
        _fill(folder, stored, name)
    except BaseException:
        folder.remove()
        raise
    root.sync()
    move = os.replace if root.is_local else system.mv
    move(f"{folder.path}/{_MANIFEST}", f"{root.path}/{_MANIFEST}")
    root.sync()
    if earlier:
        Folder(system, f"{root.path}/{earlier}").remove()


def load(path: Path, engine: Engine) -> Stored:
    root, graph = Folder(*fsspec.core.url_to_fs(os.fspath(path))), Graph()
    manifest = _manifest(root)
    folder, facts = Folder(root.system, f"{root.path}/{manifest['folder']}"), manifest["files"]
    folder.check_sizes(facts)
    arrays = dict(np.load(folder.read("layout.npz", facts)))
    layout = Layout(manifest["metric"], arrays.pop("mean"), _REGIONS[manifest["layout"]](**arrays))
    shards, storage = [], manifest.get("storage", "f32")
    for number in range(len(layout)):
        own = {name: facts[name] for name in _names(number)}
        shards.append(graph.add(load_shard, folder=folder, facts=own, engine=engine))
    return Stored(layout, graph.lazy(shards), manifest["chunks"], manifest["seed"], storage)


def save_shard(shard: Shard, *, folder: Folder, number: int) -> Facts:
    (index, ids), content = _names(number), io.BytesIO()
    np.save(content, shard.ids)
    facts = folder.write(ids, content.getvalue())
    with scratch() as nearby:
        path = f"{folder.path if folder.is_local else nearby}/{index}"
        shard.index.save(path)
        if not folder.is_local:
            folder.system.put_file(path, f"{folder.path}/{index}")
        return {index: facts_of(path), **facts}


def load_shard(*, folder: Folder, facts: Facts, engine: Engine) -> Shard:
    index, ids = facts
    with scratch() as nearby:
        path = f"{folder.path if folder.is_local else nearby}/{index}"
        if not folder.is_local:
            folder.system.get_file(f"{folder.path}/{index}", path)
        if facts_of(path) != facts[index]:
            raise folder.damaged(index, "its checksum is wrong")
        return Shard(Index.load(path, device=engine), np.load(folder.read(ids, facts)))


def _fill(folder: Folder, stored: Stored, name: str) -> None:
    graph, layout, content = Graph(), stored.layout, io.BytesIO()
    regions: Any = layout.regions
    np.savez(content, mean=layout.mean, **dataclasses.asdict(regions))
    facts = folder.write("layout.npz", content.getvalue())
    writes = [
        graph.add(save_shard, graph.put(shard), folder=folder, number=number)
        for number, shard in enumerate(stored.shards)
    ]
    for written in graph.compute(writes):
        facts.update(written)
    # A worker may have another folder of the same name.
    folder.check_sizes(facts)
    manifest = {
        "format": _FORMAT,
        "version": _VERSION,
        "metric": layout.metric,
        "storage": stored.storage,
        "layout": next(name for name, kind in _REGIONS.items() if isinstance(regions, kind)),
        "seed": stored.seed,
        "chunks": list(stored.sizes),
        "folder": name,
        "files": facts,
    }
    text = json.dumps({**manifest, "checksum": _checksum(manifest)})
    folder.write(_MANIFEST, f"{text}\n".encode())
    folder.sync()


def _manifest(root: Folder) -> dict[str, Any]:
    path = f"{root.path}/{_MANIFEST}"
    if not root.system.isfile(path):
        raise FileNotFoundError(f"{root.path}: there is no sharded index, as it has no {_MANIFEST}")
    try:
        manifest = json.loads(root.system.cat_file(path))
    except ValueError:
        raise root.damaged(_MANIFEST, "it is not JSON") from None
    if not isinstance(manifest, dict) or manifest.get("format") != _FORMAT:
        raise OSError(f"{path}: this is not the manifest of a sharded index")
    if (version := manifest.get("version")) != _VERSION:
        raise OSError(
            f"{path}: the index has format version {version}, and this qsrank reads {_VERSION}"
        )
    if manifest.pop("checksum", None) != _checksum(manifest):
        raise root.damaged(_MANIFEST, "its checksum is wrong")
    if not _SAVE.fullmatch(manifest["folder"]):
        raise root.damaged(_MANIFEST, "it names no subfolder of a save")
    return manifest


def _earlier_save(root: Folder) -> str | None:
    """The subfolder that a new save replaces. A folder with other content is refused."""
    root.system.invalidate_cache()
    paths = root.system.ls(root.path, detail=False) if root.system.exists(root.path) else []
    names = [path.rstrip("/").rpartition("/")[2] for path in paths]
    if _MANIFEST in names:
        return str(_manifest(root)["folder"])
    if not all(map(_SAVE.fullmatch, names)):
        raise FileExistsError(f"{root.path}: the folder is not empty, and holds no sharded index")
    return None


def _names(shard: int) -> tuple[str, str]:
    return f"shard-{shard}.qsr", f"ids-{shard}.npy"


def _checksum(manifest: dict[str, Any]) -> int:
    return zlib.crc32(json.dumps(manifest, sort_keys=True).encode())
