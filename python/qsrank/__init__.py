"""Radius search over millions of vectors: exact or at a recall you name, on any GPU or the CPU.

>>> import qsrank
>>> index = qsrank.Index([[0, 0], [3, 4], [9, 9]])
>>> index.radius_search([0, 0], 5.0).ids.tolist()
[0, 1]

Start at `Index`, or at `dedup`. `qsrank.sklearn`, `qsrank.dask` and `qsrank.hashing` are imported
separately.
"""

from . import _native
from ._dedup import Deduplicated, dedup
from ._engine import Adapter, Engine, adapters, instruction_sets
from ._index import Index
from ._monitor import Monitor, Stage, Stats
from ._request import Plan
from ._results import Groups, Hits, IdLists, Neighbors
from ._writer import IndexWriter

__version__: str = _native.VERSION

__all__ = [
    "Adapter",
    "Deduplicated",
    "Engine",
    "Groups",
    "Hits",
    "IdLists",
    "Index",
    "IndexWriter",
    "Monitor",
    "Neighbors",
    "Plan",
    "Stage",
    "Stats",
    "adapters",
    "dedup",
    "instruction_sets",
]

# Pickles name classes by their module, and the private modules may move.
for _name in __all__:
    globals()[_name].__module__ = __name__
