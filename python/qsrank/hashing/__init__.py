"""Hashing methods: searches that examine only the rows whose hashes look promising.

Unlike `qsrank.Index` they may miss pairs, but every pair that a `HashIndex` returns has been
verified with its true distance.

>>> from qsrank.hashing import HashIndex
>>> lines = ["the quick brown fox jumps", "a lazy dog sleeps", "the quick brown fox jumped"]
>>> HashIndex(lines, "minhash", radius=0.3).groups(0.3).kept.tolist()
[0, 1]
"""

from ._base import Balance, Candidates
from ._hasher import Hasher, hamming_knn
from ._index import CodeIndex, HashIndex
from ._input import Probing, Settings
from ._theory import Collision, angle, inner_product

__all__ = [
    "Balance",
    "Candidates",
    "CodeIndex",
    "Collision",
    "HashIndex",
    "Hasher",
    "Probing",
    "Settings",
    "angle",
    "hamming_knn",
    "inner_product",
]

for _name in __all__:
    globals()[_name].__module__ = __name__
