"""qsrank, its baseline and the peers on one real set."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import qsrank
from answers import K, is_exact, require, require_recall, same
from baseline import Baseline, by_side
from cache import Cache
from entrant import Entrant
from peers import roster
from peers.field import Field, label
from peers.sweep import RECALL
from timing import Point, fastest_in_turns, final, timed
from tools import QUERIES, SINGLES, load, rows_file
from truth import Goal, Join, nearest_goal, radius_goal

from . import details

TARGETS = (0.8, 0.9, RECALL, 0.99)
# A set with more rows gets fewer peers, and none of the details that take minutes there.
LARGE = 1_000_000


class Course:
    """A set with all that is known of it beforehand. Making one fills the caches."""

    def __init__(self, work: Path, name: str, without: list[str]) -> None:
        rows, all_queries, radii = load(work, name)
        cache, queries = Cache(work, name, rows, all_queries), all_queries[:QUERIES]
        self.rows, self.all_queries, self.is_large = rows, all_queries, len(rows) > LARGE
        self.goals = [radius_goal(cache, width, rows, queries, radii[width]) for width in radii]
        self.goals.append(nearest_goal(cache, rows, queries))
        peers = (roster.few if self.is_large else roster.everyone)(rows)
        unwanted = [text.removeprefix(f"{name}:") for text in without]
        self.left_out = [at.name for at in peers if any(text in at.name for text in unwanted)]
        self.field = Field(cache, [at for at in peers if at.name not in self.left_out], self.goals)
        if not self.is_large:
            self.all_tight = radius_goal(cache, "tight", rows, all_queries, radii["tight"])
            self.join = Join(cache, rows, radii["tight"], "l2")


def race(work: Path, baseline: Baseline, name: str, without: list[str]) -> dict[str, Any]:
    course = Course(work, name, without)
    results: dict[str, Any] = {"commit": baseline.commit, "peers": [*course.field.records.values()]}
    results["left out"] = course.left_out
    with baseline.entrants() as (ours, *earlier):
        source = rows_file(work, name), len(course.rows), "l2"
        builds = fastest_in_turns([partial(at.build, *source) for at in (ours, *earlier)])
        results["build"] = by_side(builds)
        print("  build:", *(f"{cost['seconds']:.1f} s" for cost in builds))
        first = details.first_calls(ours.index, course.goals, course.all_queries, course.is_large)
        for goal in course.goals:
            results[goal.name] = heat(ours, earlier, course.field, goal)
            results[goal.name]["first"] = first[goal.name]
    course.field.release()
    devices = ("cpu", "gpu") if qsrank.adapters() else ("cpu",)
    for goal in course.goals[:2]:
        results[goal.name]["stages"] = details.stages(ours.index, goal)
        if "gpu" in devices:
            results[goal.name]["gpu"] = details.on_gpu(ours.index, goal)
    results["peak"] = details.peak(work)
    if not course.is_large:
        results["batches"] = {at: details.batches(ours, course.all_tight, at) for at in devices}
        results["join"] = details.self_join(ours, course.join)
    return results


def searched(entrant: Entrant, goal: Goal, recall: float, **options: Any) -> Point:
    run = partial(entrant.search, goal.queries, goal.radius, recall, **options)
    point = Point(len(goal.queries), run)
    point.update(goal.judge(point.outcome))
    return point


def checked(entrant: Entrant, goal: Goal, recall: float, **options: Any) -> Point:
    point = searched(entrant, goal, recall, **options)
    require_recall({"goal": goal.name, **point}, recall)
    return point


def one_by_one(entrant: Entrant, goal: Goal) -> Point:
    point = Point(SINGLES, partial(entrant.in_batches, goal.queries[:SINGLES], goal.radius, 1))
    require(is_exact(point.outcome, goal.pairs), "single queries")
    return point


def planned_one_by_one(entrant: Entrant, goal: Goal) -> Point:
    point = Point(len(goal.queries), partial(entrant.in_batches, goal.queries, None, 1, RECALL))
    point.update(goal.judge(point.outcome))
    return point


def graphs_one_by_one(field: Field, goal: Goal) -> list[Point]:
    """Each library of graphs with its best setting for a batch."""
    points = []
    for peer, setting in field.leaders(goal, ("SymphonyQG", "HNSW")):
        ask = partial(field.opened(peer).nearest, k=K, **setting)
        points.append(timed(len(goal.queries), lambda ask=ask: [*map(ask, goal.queries[:, None])]))
        ids = np.concatenate(points[-1].outcome).ravel()
        found = goal.judge((np.arange(0, len(ids) + 1, K), ids))
        points[-1].update(found, peer=peer.name, setting=setting)
    return points


def flat_one_by_one(field: Field, goal: Goal) -> list[Point]:
    """A scan of all rows takes as long for any query, so a few tell its speed."""
    flat, queries = field.opened(field.peers[0]), goal.queries[: SINGLES // 10, np.newaxis]
    point = timed(len(queries), lambda: [flat.within(query, goal.radius) for query in queries])
    point.update(peer=flat.name, setting={})
    return [point]


def heat(ours: Entrant, earlier: list[Entrant], field: Field, goal: Goal) -> dict[str, Any]:
    """All who have a say in one goal's ratios, in turns."""
    own = {"exact": checked(ours, goal, 1), str(RECALL): checked(ours, goal, RECALL)}
    single = planned_one_by_one if goal.radius is None else one_by_one
    own["single"], base = single(ours, goal), {}
    for entrant in earlier:
        base = {"exact": checked(entrant, goal, 1), str(RECALL): searched(entrant, goal, RECALL)}
        base["single"] = single(entrant, goal)
        require(same(own["exact"].outcome, base["exact"].outcome), "the baseline's answer differs")
    peers = field.contenders(goal, own[str(RECALL)]["speed"])
    if goal.radius is None:
        require_recall(own["single"], RECALL)
    elif "avx2" in qsrank.instruction_sets():
        avx2 = qsrank.Engine("cpu", instruction_set="avx2")
        own["avx2 exact"] = checked(ours, goal, 1, device=avx2)
        own[f"avx2 {RECALL}"] = checked(ours, goal, RECALL, device=avx2)
    singles = (graphs_one_by_one if goal.radius is None else flat_one_by_one)(field, goal)
    # Each of the baseline's turns comes right after the same of qsrank.
    final([*(side[key] for key in own for side in (own, base) if key in side), *peers, *singles])
    if goal.radius is not None:
        curve = {str(at): checked(ours, goal, at) for at in TARGETS if at != RECALL}
        final(curve.values(), rounds=1)
        own.update(curve)
    for key, point in base.items():
        _show(f"{goal.name} {key}", own[key], "the baseline", point)
    for point in peers:
        key = "exact" if point["exact"] else str(RECALL)
        _show(f"{goal.name} {key}", own[key], label(point["peer"], point["setting"]), point)
    for point in singles:
        _show(f"{goal.name} single", own["single"], label(point["peer"], point["setting"]), point)
    # Copies hold no calls, which would keep the peers' indexes in memory.
    own, base = ({key: dict(point) for key, point in side.items()} for side in (own, base))
    peers, singles = ([dict(point) for point in points] for points in (peers, singles))
    return {**own, "baseline": base, "peers": peers, "single peers": singles}


def _show(cell: str, own: Point, rival: str, theirs: Point) -> None:
    a, b = (f"{at['speed']:,.0f} ({at.get('recall', 1):.3f})" for at in (own, theirs))
    print(f"  {cell}: {own['speed'] / theirs['speed']:.2f} times {rival}, {a} to {b}")
