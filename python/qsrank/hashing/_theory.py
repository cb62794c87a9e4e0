"""Collision probabilities of the LSH families, and the parameters that follow from them."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _native
from .._arrays import as_count, as_number


class Collision:
    """How likely one hash function of a family is to agree on a pair.

    Take it from `Hasher.collision`, or from one of the class methods.
    """

    def __init__(self, _law: _native.Collision) -> None:
        self._law = _law

    @classmethod
    def sign(cls) -> Collision:
        """Signs of random projections, under the cosine distance."""
        return cls(_native.Collision("sign", 0))

    @classmethod
    def gaussian(cls, width: float) -> Collision:
        """Gaussian projections cut into intervals of `width`, under "l2"."""
        return cls(_native.Collision("gaussian", as_number(width, "width")))

    @classmethod
    def cauchy(cls, width: float) -> Collision:
        """Cauchy projections cut into intervals of `width`, under "l1"."""
        return cls(_native.Collision("cauchy", as_number(width, "width")))

    @classmethod
    def bit_sampling(cls, bits: int) -> Collision:
        """One of `bits` bits, under the Hamming distance."""
        return cls(_native.Collision("bit_sampling", as_count(bits, "bits")))

    @classmethod
    def parity(cls, width: float) -> Collision:
        """The parity of a subset that has each bit with probability 1 / (4 `width`)."""
        return cls(_native.Collision("parity", as_number(width, "width")))

    @classmethod
    def min_hash(cls) -> Collision:
        """MinHash, under the Jaccard distance."""
        return cls(_native.Collision("min_hash", 0))

    def probability(self, distance: float) -> float:
        """The probability that one function agrees on a pair at `distance`."""
        return self._law.probability(as_number(distance, "distance"))

    def recall(self, distance: float, functions: int, tables: int) -> float:
        """The probability that a pair at `distance` shares a bucket in at least one table."""
        counts = as_count(functions, "functions"), as_count(tables, "tables")
        return self._law.recall(as_number(distance, "distance"), *counts)

    def rho(self, radius: float, approximation: float) -> float:
        """ln p(r) / ln p(cr). A query among n rows costs about n ** rho."""
        return self._law.rho(as_number(radius, "radius"), as_number(approximation, "approximation"))

    def tables(self, radius: float, functions: int, failure: float = 0.05) -> int:
        """The fewest tables that miss a pair at `radius` with probability `failure` or less."""
        return self._law.tables(
            as_number(radius, "radius"),
            as_count(functions, "functions"),
            as_number(failure, "failure"),
        )

    def threshold(self, near: float, far: float, bits: int) -> int:
        """The most of `bits` in which codes may differ to pass `Probing(between=(near, far))`."""
        distances = as_number(near, "near"), as_number(far, "far")
        return self._law.threshold(*distances, as_count(bits, "bits"))

    def parameters(
        self, rows: int, radius: float, approximation: float, failure: float = 0.05
    ) -> tuple[int, int]:
        """The functions k and the tables L for (r, c)-near-neighbour queries among `rows` rows."""
        return self._law.parameters(
            as_count(rows, "rows"),
            as_number(radius, "radius"),
            as_number(approximation, "approximation"),
            as_number(failure, "failure"),
        )


def angle(differing: ArrayLike, bits: int) -> NDArray[np.float64]:
    """Estimates the angles, in radians, of pairs whose sign codes differ in this many `bits`."""
    return np.pi * np.asarray(differing, np.float64) / bits


def inner_product(
    differing: ArrayLike, bits: int, length: ArrayLike, other_length: ArrayLike
) -> NDArray[np.float64]:
    """Estimates the inner products of such pairs, given the lengths of their vectors."""
    products: NDArray[np.float64] = np.cos(angle(differing, bits)) * np.multiply(
        length, other_length, dtype=np.float64
    )
    return products
