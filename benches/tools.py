"""The sets, and a description of the machine."""

import contextlib
import json
import platform
import subprocess
import sys
from importlib.metadata import version
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

import qsrank
from timing import CORES

SETS = ("fashion", "sift", "gloss", "minilm", "prose")
# The sets of the parts that repeat their work on several.
BASIC_SETS = SETS[:3]
WIDTHS = ("tight", "wide")
QUERIES = 2000
# The queries of a timing of one query at a time.
SINGLES = 40


def rows_file(work: Path, name: str) -> Path:
    return work / "sets" / f"{name}.base.npy"


def _build(work: Path, name: str) -> None:
    """A set is built when it is first needed."""
    builder = Path(__file__).with_name("datasets.py")
    subprocess.run([sys.executable, builder, work / "sets", name], check=True)


def first_rows(work: Path, name: str, count: int) -> np.ndarray:
    _build(work, name)
    return np.array(np.load(rows_file(work, name), mmap_mode="r")[:count])


def sentences(work: Path, count: int | None = None) -> list[str]:
    """The texts of the first rows of `prose`, or of all."""
    _build(work, "prose")
    with (work / "sets" / "prose.txt").open(newline="\n") as lines:
        return [line.removesuffix("\n") for line in islice(lines, count)]


def load(work: Path, name: str) -> tuple[np.ndarray, np.ndarray, dict[str, float]]:
    """The rows, all queries, and the radii by name."""
    _build(work, name)
    facts = json.loads((work / "sets" / f"{name}.json").read_text())
    rows, queries = np.load(rows_file(work, name)), np.load(work / "sets" / f"{name}.query.npy")
    return rows, queries, {width: facts[width] for width in WIDTHS}


def machine() -> dict[str, Any]:
    name = platform.processor()
    with contextlib.suppress(OSError, KeyError):
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        facts = {
            key.strip(): value.strip() for key, _, value in (at.partition(":") for at in lines)
        }
        name = f"{facts['model name']} (family {facts['cpu family']})"
    adapter = next(iter(qsrank.adapters()), None)
    packages = ("faiss-cpu", "rabitqlib", "scann", "numpy", "scikit-learn", "datasketch", "rensa")
    return {
        "cpu": f"{CORES} cores of {name} with {qsrank.instruction_sets()[0]}",
        "gpu": adapter and f"{adapter.name}, {'software' if adapter.software else 'hardware'}",
        "peers": ", ".join(f"{package} {version(package)}" for package in packages),
    }
