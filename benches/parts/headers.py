"""MinHash on texts that share a header, against the baseline."""

from functools import partial
from typing import Any

import numpy as np

from answers import require
from baseline import Baseline, by_side
from entrant import Entrant
from timing import Cost, fastest_in_turns

# Texts, words of the header, words of each text's own, and the radius.
SHAPES = ((4000, 150, 40, 0.2), (4000, 150, 25, 0.2), (4000, 80, 80, 0.5), (40_000, 150, 40, 0.2))
# The baseline takes quadratic time, so it gets no more texts than this.
MOST = 4000
# One text in this many is the one before it, less a few characters.
PERIOD = 40


def texts(count: int, header: int, tail: int) -> list[str]:
    random = np.random.default_rng(0)
    words = ["".join(random.choice(list("etaoinshrdlucmfw"), 5)) for _ in range(5000)]
    tails = random.integers(header, len(words), (count, tail))
    made = [" ".join(words[:header] + [words[at] for at in own]) for own in tails]
    made[1::PERIOD] = [text[:-8] for text in made[::PERIOD]]
    return made


def race(baseline: Baseline) -> list[dict[str, Any]]:
    def run(entrant: Entrant, *arguments: Any) -> Cost:
        cost, (rows, others, distances) = entrant.min_hash(*arguments)
        planted = (np.minimum(rows, others) % PERIOD == 0) & (abs(rows - others) == 1)
        require(planted.any(), "MinHash's pairs")
        answer = b"".join(array.tobytes() for array in (rows, others, distances))
        return {**cost, "answer": answer, "planted": len(set(np.minimum(rows, others)[planted]))}

    results = []
    with baseline.entrants() as both:
        for count, header, tail, radius in SHAPES:
            rows, entrants = texts(count, header, tail), both[: 1 + (count <= MOST)]
            for job in ("groups", "self-join", "search"):
                costs = fastest_in_turns([partial(run, at, rows, radius, job) for at in entrants])
                require(len({cost.pop("answer") for cost in costs}) == 1, f"MinHash's {job}")
                searched = count // 4 if job == "search" else count
                require(costs[0]["planted"] >= 0.99 * searched / PERIOD, "MinHash's recall")
                shape = [count, header, tail, radius, job]
                print(" ", *shape, *(f"{cost['seconds']:.2f} s" for cost in costs))
                results.append({"shape": shape, **by_side(costs)})
    return results
