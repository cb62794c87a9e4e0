"""Hashing methods: searches that examine only the rows whose codes look promising.

Unlike `qsrank.Index` they promise no recall, but every pair that they return has been checked
with its true distance.
"""

from ._ranker import Ranker

__all__ = ["Ranker"]

Ranker.__module__ = __name__
