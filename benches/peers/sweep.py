"""Finding a peer's fastest setting that reaches the recall.

A sweep may share the machine with other work, so it goes by processor time.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from answers import K, Lists
from timing import clocked, least_seconds
from truth import Goal

from .peer import Peer, Setting

RECALL = 0.95
# A setting, its recall, its times, and as `speed` the most that those allow.
Trial = dict[str, Any]


def search(peer: Peer, goal: Goal, setting: Setting) -> Lists:
    if goal.radius is not None:
        return peer.within(goal.queries, goal.radius, **setting)
    ids = peer.nearest(goal.queries, K, **setting)
    return np.arange(0, ids.size + 1, K), ids.ravel()


def qualified(trials: list[Trial]) -> list[Trial]:
    """Those that reach the recall, fastest first."""
    return sorted((at for at in trials if at["recall"] >= RECALL), key=lambda at: -at["speed"])


def promising(peer: Peer, trials: list[Trial]) -> list[Trial]:
    """One or two to be timed. Of one variant the least value counts, whatever the clock said."""
    enough = qualified(trials)
    falling = sorted(enough, key=lambda at: -at["setting"].get(peer.knob, 0))
    least = {str({**at["setting"], peer.knob: None}): at for at in falling}.values()
    best = [at for at in enough if at in least or (peer.knob_is_k and at is enough[0])][:2]
    return [at for at in best if at["speed"] > 0.75 * best[0]["speed"]]


def sweep(peer: Peer, goal: Goal, slowest: float) -> list[Trial]:
    """Every setting tried. The knob is not raised once the speed has fallen below `slowest`."""
    trials: list[Trial] = []

    def attempt(variant: Setting, value: int) -> Trial:
        setting = {peer.knob: value, **variant} if peer.knob else variant
        cost, found = clocked(search, peer, goal, setting)
        speed = len(goal.queries) / least_seconds(cost)
        trials.append({"setting": setting, **goal.judge(found), **cost, "speed": speed})
        return trials[-1]

    start = peer.least
    for variant in peer.variants(goal):
        # Less accurate variants need at least as much of the knob, and must beat those before them.
        floor = max([slowest, *(0.8 * at["speed"] for at in qualified(trials))])
        reached = _least_value(partial(attempt, variant), start, peer.most, floor)
        if reached and start == peer.least:
            start = reached
        if reached and peer.knob_is_k and goal.radius is not None:
            while reached < peer.most and trials[-1]["speed"] > 0.7 * qualified(trials)[0]["speed"]:
                reached = math.ceil(1.5 * reached)
                attempt(variant, reached)
    return trials


def _least_value(attempt: Callable[[int], Trial], value: int, most: int, floor: float) -> int:
    """The least value that reaches the recall, to within a twelfth; or 0 if there is none."""
    short, recall = value - 1, 0.0
    while (trial := attempt(value))["recall"] < RECALL:
        # Gains shrink, so a recall that ten more such steps would not lift enough has stalled.
        stalled = trial["recall"] + 10 * (trial["recall"] - recall) < RECALL and value > 16
        if value >= most or trial["speed"] < floor or stalled:
            return 0
        short, value, recall = value, min(most, math.ceil(1.5 * value)), trial["recall"]
    while value - short > max(1, value / 12):
        middle = (short + value) // 2
        short, value = (short, middle) if attempt(middle)["recall"] >= RECALL else (middle, value)
    return value
