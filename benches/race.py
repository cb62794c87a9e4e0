"""Races qsrank against its peers and its baseline, checks every answer, and writes the figures.

`benches/run` prepares everything and passes its arguments on. Each part keeps its results in the
work folder, and the figures show all parts that have been run there.
"""

import argparse
import json
import logging
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import command
from answers import WrongAnswer
from baseline import COMMIT, REPOSITORY, Baseline
from parts import (
    budgets,
    claims,
    cluster,
    days,
    dedup,
    ecosystem,
    graphs,
    hashes,
    headers,
    joins,
    limits,
    metrics,
    raw_texts,
    sets,
    shapes,
    shards,
    within,
)
from report import sections
from tools import SETS, machine


class Part(NamedTuple):
    race: Callable[[], Any]
    # Fills the caches that the race would otherwise fill.
    prepare: Callable[[], object] = lambda: None


def all_parts(work: Path, baseline: Baseline, arguments: argparse.Namespace) -> dict[str, Part]:
    def qsrank() -> Path:
        return arguments.command or command.build(REPOSITORY, work.parent)

    without = arguments.without
    return {
        **{
            name: Part(
                partial(sets.race, work, baseline, name, without),
                partial(sets.Course, work, name, without),
            )
            for name in SETS
        },
        "graphs": Part(partial(graphs.race, work, baseline)),
        "joins": Part(partial(joins.short, work, baseline)),
        "long-joins": Part(*(partial(at, work, baseline) for at in (joins.long, joins.prepare))),
        "dedup": Part(partial(dedup.race, work, baseline, dedup.SHORT)),
        "long-dedup": Part(partial(dedup.race, work, baseline, dedup.LONG)),
        "semhash": Part(partial(raw_texts.race, work)),
        "within": Part(partial(within.race, work)),
        "seen": Part(partial(days.race, work)),
        "shards": Part(lambda: shards.race(work, qsrank()), qsrank),
        "budgets": Part(lambda: budgets.vectors(work, qsrank(), baseline), baseline.commands),
        "texts": Part(lambda: budgets.texts(work, qsrank(), baseline), baseline.commands),
        "isotropic": Part(partial(limits.isotropic, work)),
        "scale": Part(partial(limits.scale, work)),
        "shapes": Part(shapes.measure),
        "metrics": Part(partial(metrics.measure, work)),
        "python": Part(partial(ecosystem.measure, work)),
        "dask": Part(partial(cluster.measure, work)),
        "dbscan": Part(partial(ecosystem.dbscan, work)),
        "hashes": Part(partial(hashes.race, work)),
        "headers": Part(partial(headers.race, baseline)),
        "claims": Part(partial(claims.check, work)),
    }


def parse() -> tuple[argparse.Namespace, dict[str, Part]]:
    parser = argparse.ArgumentParser(prog="benches/run", description=__doc__)
    parser.add_argument("parts", nargs="*", help="see docs/benchmarks.md; or none, to only draw")
    parser.add_argument("--work", type=Path, required=True, help="the folder of sets and results")
    parser.add_argument("--publish", action="store_true", help="renew the manual's figures too")
    parser.add_argument("--baseline", default=COMMIT, metavar="COMMIT", help="or none; %(default)s")
    parser.add_argument("--prepare", action="store_true", help="only fill the parts' caches")
    parser.add_argument(
        "--without", action="append", default=[], metavar="PEER", help="or SET:PEER"
    )
    parser.add_argument("--command", type=Path, help="a `qsrank` to race; this checkout's if not")
    # `benches/run` has acted on this one.
    parser.add_argument("--installed", action="store_true", help="install no package")
    arguments = parser.parse_intermixed_args()
    parts = all_parts(arguments.work, Baseline(arguments.work, arguments.baseline), arguments)
    if unknown := set(arguments.parts) - {*parts, "none"}:
        parser.error(f"unknown parts: {', '.join(unknown)}; choose from {', '.join(parts)}")
    return arguments, parts


def main() -> None:
    arguments, parts = parse()
    # Importing WordLlama turns on the notes of every library.
    logging.getLogger("qsrank").setLevel(logging.WARNING)
    folder, wrong = arguments.work / "results", []
    folder.mkdir(parents=True, exist_ok=True)
    paths = {name: folder / f"{name}.json" for name in ("machine", *parts)}

    def draw() -> None:
        found = {name: json.loads(at.read_text()) for name, at in paths.items() if at.exists()}
        print("wrote", sections.write(found, arguments.work))
        if arguments.publish:
            sections.publish(found, REPOSITORY)

    if arguments.parts == ["none"]:
        draw() if paths["machine"].exists() else sys.exit("no part has been run yet")
    for name in filter(parts.__contains__, arguments.parts or parts):
        print(name)
        if arguments.prepare:
            parts[name].prepare()
            continue
        start = time.perf_counter()
        paths["machine"].write_text(json.dumps(machine()))
        paths[name].unlink(missing_ok=True)
        try:
            paths[name].write_text(json.dumps(parts[name].race()))
        except WrongAnswer as error:
            wrong.append(f"wrong answer in {name}: {error}")
            print(wrong[-1])
        else:
            print(f"  took {time.perf_counter() - start:.0f} s")
            draw()
    sys.exit("\n".join(wrong) or None)


if __name__ == "__main__":
    main()
