"""The peers on one set: their cached builds and sweeps, and the contenders that come of them."""

import re
from collections.abc import Iterable
from functools import partial
from importlib.metadata import version
from typing import Any

from answers import require
from cache import Cache
from timing import Cost, Point, built, timed
from truth import Goal

from .peer import Peer, Setting
from .sweep import RECALL, Trial, promising, qualified, search, sweep

# A sweep gives up at this share of the best speed so far.
HOPELESS = 0.1
# A peer is timed if its sweep came within this share of the best peer's or of qsrank's speed.
CLOSE = 0.6
# The report has a ratio to these, however slow they are.
NAMED = ("SymphonyQG", "FAISS")


def label(peer: str, setting: Setting) -> str:
    return " ".join([peer, *(f"{knob} {value}" for knob, value in setting.items())])


class Field:
    """Making one builds and sweeps whichever `peers` the cache does not know yet."""

    def __init__(self, cache: Cache, peers: list[Peer], goals: Iterable[Goal]) -> None:
        self.cache, self.peers, self.goals = cache, peers, list(goals)
        self.records: dict[str, dict[str, Any]] = {}
        for peer in peers:
            build = cache.record(f"{self._stem(peer)}-build", partial(self._build, peer))
            facts = {"peer": peer.name, "library": peer.library, "exact": not peer.knob}
            self.records[peer.name] = {**facts, "build": build, "sweeps": {}}
            for goal in self.goals:
                if peer.has_nearest if goal.radius is None else peer.has_radius:
                    name = f"{self._stem(peer)}-{goal.radius or goal.name}"
                    trials = cache.record(name, partial(self._sweep, peer, goal))["trials"]
                    self.records[peer.name]["sweeps"][goal.name] = trials
            peer.index = None

    def contenders(self, goal: Goal, ours: float = float("inf")) -> list[Point]:
        """Every setting that might be the best peer's or beat the speed `ours`, timed once."""
        exact, approximate = (self._ranked(goal, kind) for kind in (True, False))
        chosen = [at for at in exact[:2] if at[1]["speed"] > 0.85 * exact[0][1]["speed"]]
        leaders: dict[str, float] = {}
        for peer, trial in approximate:
            leader = leaders.setdefault(peer.library, trial["speed"])
            bar = min(ours, approximate[0][1]["speed"], leader if peer.library in NAMED else ours)
            if trial["speed"] >= CLOSE * bar:
                chosen.append((peer, trial))
        self.release(but=[peer for peer, _ in chosen])
        return [self._time(peer, goal, trial["setting"]) for peer, trial in chosen]

    def leaders(self, goal: Goal, kinds: Iterable[str]) -> list[tuple[Peer, Setting]]:
        """For each of `kinds` that a peer's name holds, the fastest in the sweeps."""
        ranked = [(peer, trial["setting"]) for peer, trial in self._ranked(goal, False)]
        return [at for kind in kinds for at in [at for at in ranked if kind in at[0].name][:1]]

    def opened(self, peer: Peer) -> Peer:
        if peer.index is None:
            path = self.cache.folder / f"{self._stem(peer)}.index"
            peer.load(path) if path.exists() else self._build(peer)
        return peer

    def release(self, but: Iterable[Peer] = ()) -> None:
        for peer in set(self.peers).difference(but):
            peer.index = None

    @staticmethod
    def _stem(peer: Peer) -> str:
        return re.sub(r"\W", "-", f"{peer.name} {version(peer.package)}")

    def _build(self, peer: Peer) -> Cost:
        cost, _ = built(peer.build)
        if peer.knob:
            self.cache.write(self.cache.folder / f"{self._stem(peer)}.index", peer.save)
            print(f"  built {peer.name} in {cost['processor']:.0f} processor seconds")
        return cost

    def _sweep(self, peer: Peer, goal: Goal) -> dict[str, list[Trial]]:
        exact, approximate = (self._ranked(goal, kind)[:1] for kind in (True, False))
        floors = [at["speed"] for _, at in exact] + [
            HOPELESS * at["speed"] for _, at in approximate
        ]
        trials = sweep(self.opened(peer), goal, max(floors, default=0))
        top = next(iter(qualified(trials)), max(trials, key=lambda at: at["recall"]))
        name = label(peer.name, top["setting"])
        print(f"  swept {goal.name}, {name}: at most {top['speed']:,.0f} at {top['recall']:.3f}")
        return {"trials": trials}

    def _ranked(self, goal: Goal, exact: bool) -> list[tuple[Peer, Trial]]:
        """The promising settings of the exact or of the other peers, fastest first."""
        found = [
            (peer, trial)
            for peer, record in zip(self.peers, self.records.values(), strict=False)
            if record["exact"] == exact
            for trial in promising(peer, record["sweeps"].get(goal.name, []))
        ]
        return sorted(found, key=lambda at: -at[1]["speed"])

    def _time(self, peer: Peer, goal: Goal, setting: Setting) -> Point:
        point = timed(len(goal.queries), search, self.opened(peer), goal, setting)
        point.update(goal.judge(point.outcome), setting=setting)
        point.update({key: self.records[peer.name][key] for key in ("peer", "library", "exact")})
        # An index that had to be built again may differ a little from the one that was swept.
        require(point["recall"] >= RECALL - 0.005, f"{point} is not what the cached sweep found")
        point.outcome = None
        return point
