"""Estimators that stand in for those of `sklearn.neighbors`, and for `sklearn.cluster.DBSCAN`.

Neighbours are decided and measured in float64, from the values that were given. Sparse samples
go to scikit-learn's own search.
"""

try:
    from sklearn.utils.validation import validate_data as _  # noqa: F401
except ImportError as error:
    raise ImportError(
        "qsrank.sklearn needs scikit-learn 1.6 or later: pip install 'qsrank[sklearn]'"
    ) from error

from ._dbscan import DBSCAN
from ._neighbors import KNeighborsTransformer, NearestNeighbors, RadiusNeighborsTransformer

__all__ = ["DBSCAN", "KNeighborsTransformer", "NearestNeighbors", "RadiusNeighborsTransformer"]

# Pickles name classes by their module, and the private modules may move.
for _name in __all__:
    globals()[_name].__module__ = __name__
