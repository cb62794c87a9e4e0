"""Races qsrank against its peers in one process, checks every answer, and writes the figures.

`benches/run` prepares everything and passes its arguments on. Each part keeps its results in the
work folder, and the figures show all parts that have been run there.
"""

import argparse
import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import report
from parts import claims, ecosystem, hashes, limits, sets
from tools import SETS, machine

PARTS: dict[str, Callable[[Path], Any]] = {
    **{name: partial(sets.race, name=name) for name in SETS},
    "isotropic": limits.isotropic,
    "scale": limits.scale,
    "claims": claims.check,
    "hashes": hashes.race,
    "python": ecosystem.measure,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", help=f"some of {', '.join(PARTS)}; or none, to only draw"
    )
    parser.add_argument("--work", type=Path, required=True, help="the folder of sets and results")
    parser.add_argument("--out", type=Path, help="for figures.md and its plot; the work folder")
    arguments = parser.parse_args()
    work, chosen = arguments.work, arguments.parts or list(PARTS)
    if unknown := set(chosen) - {*PARTS, "none"}:
        parser.error(f"unknown parts: {', '.join(unknown)}")
    for name in filter(PARTS.__contains__, chosen):
        print(name, flush=True)
        (work / "machine.json").write_text(json.dumps(machine()))
        (work / f"{name}.json").write_text(json.dumps(PARTS[name](work)))
    paths = {name: work / f"{name}.json" for name in ("machine", *PARTS)}
    results = {name: json.loads(path.read_text()) for name, path in paths.items() if path.exists()}
    print("wrote", report.write(results, arguments.out or work))


if __name__ == "__main__":
    main()
