"""Self-joins of `prose` under cosine, against the baseline."""

import contextlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from answers import among, require
from baseline import Baseline, by_side
from cache import Cache
from entrant import Entrant
from timing import Cost, fastest_in_turns
from tools import load, rows_file
from truth import Join

SET, METRIC = "prose", "cosine"
# The smaller set is this many times smaller.
SHRINK = 10


class Job(NamedTuple):
    """All pairs within a radius, or a share of them."""

    radius: float
    recall: float = 1

    def __str__(self) -> str:
        return f"pairs at {self.radius}, " + (
            "exact" if self.recall == 1 else f"recall {self.recall}"
        )


# An exact join comes before any other at its radius, whose recall it tells.
PAIRS = (Job(0.1), Job(0.05), Job(0.1, 0.99))


class Course:
    """The first rows of the set, and the truth of some of them. Making one fills that cache."""

    def __init__(self, work: Path, shrink: int) -> None:
        rows, queries, _ = load(work, SET)
        self.rows = rows if shrink == 1 else rows[: len(rows) // shrink].copy()
        self.path, self.cache = rows_file(work, SET), Cache(work, SET, self.rows, queries)
        self.joins = {job: Join(self.cache, self.rows, job.radius, METRIC) for job in PAIRS}

    def build(self, entrant: Entrant) -> Cost:
        return entrant.build(self.path, len(self.rows), METRIC)

    def run(self, entrant: Entrant, job: Job) -> Cost:
        """The times, the `count` of pairs, and a `digest` of the checked answer."""
        join = self.joins[job]
        cost, found = entrant.join(job.radius, job.recall, join.step)
        keys = found["sample"]
        holds = among(keys, join.sample).all() and np.diff(keys).all()
        holds = holds and (job.recall < 1 or len(keys) == len(join.sample))
        require(holds, f"{job} differs from brute force")
        return {**cost, "count": found["count"], "digest": found["digest"]}


def short(work: Path, baseline: Baseline) -> dict[str, Any]:
    """All jobs on the smaller set, in turns with the baseline."""
    course = Course(work, SHRINK)

    def first_call(entrant: Entrant, job: Job) -> Cost:
        # An index keeps its plans, whose making a long join has to pay for.
        course.build(entrant)
        return course.run(entrant, job)

    with baseline.entrants() as (_, *earlier):

        def both(ours: Entrant, job: Job) -> list[Cost]:
            return fastest_in_turns([partial(first_call, at, job) for at in (ours, *earlier)])

        return _race(course, baseline, both)


def long(work: Path, baseline: Baseline) -> dict[str, Any]:
    """All jobs on the whole set, once each. The baseline's take minutes, and are cached."""
    course = Course(work, 1)
    known = baseline_runs(course, baseline)
    return _race(course, baseline, lambda ours, job: [course.run(ours, job), *known[job]])


def prepare(work: Path, baseline: Baseline) -> None:
    baseline_runs(Course(work, 1), baseline)


def baseline_runs(course: Course, baseline: Baseline) -> dict[Job, list[Cost]]:
    if baseline.commit is None:
        return {job: [] for job in course.joins}
    with contextlib.ExitStack() as stack:

        @cache
        def earlier() -> Entrant:
            _, entrant = stack.enter_context(baseline.entrants())
            course.build(entrant)
            return entrant

        def run(job: Job) -> Cost:
            cost = course.run(earlier(), job)
            print(f"  the baseline's {job}: {cost['seconds']:.1f} s")
            return cost

        names = {job: "-".join(map(str, (baseline.commit, *job))) for job in course.joins}
        return {job: [course.cache.record(name, partial(run, job))] for job, name in names.items()}


def _race(
    course: Course, baseline: Baseline, both: Callable[[Entrant, Job], list[Cost]]
) -> dict[str, Any]:
    ours, jobs = Entrant(), {}
    results = {"rows": len(course.rows), "commit": baseline.commit, "build": course.build(ours)}
    for job in course.joins:
        sides = jobs[str(job)] = by_side(both(ours, job))
        own, exact = sides["qsrank"], jobs[str(job._replace(recall=1))]["qsrank"]["count"]
        for side, cost in sides.items():
            cost["recall"] = cost["count"] / exact
            print(f"  {job}, {side}: {cost['seconds']:.1f} s at recall {cost['recall']:.4f}")
            agree = all(own[key] == cost[key] for key in ("count", "digest"))
            require(job.recall < 1 or agree, f"{job} differs from the baseline's")
        require(own["recall"] >= job.recall - 0.01, f"{job} has recall {own['recall']}")
    return {**results, "jobs": jobs}
