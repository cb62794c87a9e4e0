"""What is slow to make and does not depend on qsrank's code, kept on disk between runs."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np


class Cache:
    """The files that belong to some data. Other data under the same name get another folder."""

    def __init__(self, work: Path, name: str, *data: np.ndarray) -> None:
        digest = hashlib.sha256()
        for values in data:
            digest.update(str(values.shape).encode() + values[:: 1 + len(values) // 1000].tobytes())
        self.folder = work / "cache" / f"{name}-{digest.hexdigest()[:8]}"
        self.folder.mkdir(parents=True, exist_ok=True)

    def record(self, name: str, make: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """Plain data, which say whether they were `cached` by an earlier run."""
        path = self.folder / f"{name}.json"
        if not (cached := path.exists()):
            made = json.dumps(make())
            self.write(path, lambda draft: draft.write_text(made))
        return {**json.loads(path.read_text()), "cached": cached}

    def arrays(self, name: str, make: Callable[[], dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
        path = self.folder / f"{name}.npz"
        if not path.exists():
            self.write(path, lambda draft: np.savez(draft, **make()))
        with np.load(path) as arrays:
            return dict(arrays)

    @staticmethod
    def write(path: Path, save: Callable[[Path], object]) -> None:
        """An interrupted run leaves no half of a file at `path`."""
        draft = path.with_name(f"draft-{path.name}")
        save(draft)
        draft.replace(path)
