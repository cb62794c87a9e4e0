"""Turning what users pass into the plain arrays and numbers that the extension takes."""

from __future__ import annotations

import math
import numbers
import operator
import os
from collections.abc import Callable, Iterable, Set, Sized
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._cells import plain

Floats: TypeAlias = NDArray[np.float32]
Doubles: TypeAlias = NDArray[np.float64]
Ids: TypeAlias = NDArray[np.uint64]
Offsets: TypeAlias = NDArray[np.int64]
IdsLike: TypeAlias = ArrayLike | Iterable[int]

_LARGEST = float(np.finfo(np.float32).max)
_BLOCK_VALUES = 1 << 18


def as_vectors(values: ArrayLike, role: str, *, single: bool = True, first: int = 0) -> Floats:
    """One float32 vector a row, in C order; the same memory if `values` already is that.

    `role` names a vector in errors, which count from `first`. With `single`, a 1-D array is one
    vector.
    """
    array = as_real(values, role)
    if array.ndim == 1 and single:
        array = array[np.newaxis]
    if array.ndim != 2:
        raise ValueError(f"expected a 2-D array with one {role} a line, not shape {array.shape}")
    try:
        return _narrow(array)
    except FloatingPointError:
        row, column = _overflow(array)
        raise ValueError(
            f"{role} {first + row} holds {array[row, column]!s} in column {column}, which is "
            f"too large for float32 (at most {_LARGEST:.4g}); scale the data down"
        ) from None


def as_real(values: ArrayLike, role: str) -> NDArray[Any]:
    """The vectors as an array of their own real type, before `as_vectors` rounds them."""
    return _real(values, f"each {role}")


def or_no_rows(values: Any, dimensions: int | None, dtype: type[np.generic] = np.float32) -> Any:
    """`values`, or no rows of `dimensions` for an empty batch that has no width, such as `[]`."""
    shape = (len(values),) if isinstance(values, list | tuple) else getattr(values, "shape", None)
    if shape is None and isinstance(values, Sized) and not isinstance(values, str | bytes):
        shape = (len(values),)
    return np.empty((0, dimensions), dtype) if dimensions and shape in ((0,), (0, 0)) else values


def as_exactly(
    values: NDArray[Any], dtype: np.dtype[Any], role: str, first: int, rule: str
) -> NDArray[Any]:
    """2-D `values` in a narrower type. One that would change is refused, with `rule` as the why."""
    out = np.empty(values.shape, dtype)
    for some, own in zip(blocks(values), blocks(out), strict=True):
        with np.errstate(all="ignore"):
            own[:] = some
            misfits = own.astype(np.float64) != some
        if misfits.any():
            row, column = np.argwhere(misfits)[0]
            raise ValueError(
                f"{role} {first + row} holds {some[row, column]!s} in column {column}, {rule}"
            )
        first += len(some)
    return out


def blocks(values: NDArray[Any], width: int = 1) -> list[NDArray[Any]]:
    """Stretches of rows that are small enough to copy, if each value becomes `width` of them."""
    step = _BLOCK_VALUES // max(width * math.prod(values.shape[1:]), 1) + 1
    return [values[start : start + step] for start in range(0, len(values), step)]


def on_threads(threads: int, work: Callable[..., Any], *parts: list[NDArray[Any]]) -> list[Any]:
    """`map` over `blocks`, on which NumPy works without the lock. 0 threads mean all cores."""
    if threads == 1 or len(parts[0]) < 2:
        return list(map(work, *parts))
    with ThreadPoolExecutor(threads or os.cpu_count()) as pool:
        return list(pool.map(work, *parts))


def masked(values: NDArray[Any], mask: NDArray[np.bool_], threads: int) -> NDArray[Any]:
    """`values[mask]`. On one thread that can take longer than finding the mask did on a GPU."""
    if values.dtype.hasobject or not values.flags.c_contiguous:
        return values[mask]
    rows = np.flatnonzero(mask)
    out = np.empty((len(rows), *values.shape[1:]), values.dtype)
    # Without "clip", NumPy copies twice.
    which = blocks(rows, math.prod(values.shape[1:]))
    on_threads(threads, lambda at, into: values.take(at, 0, into, "clip"), which, blocks(out))
    return out


def as_radii(radius: ArrayLike) -> tuple[float | None, Floats | None]:
    """A shared radius, or else one for each query."""
    if isinstance(radius, float | int):
        return as_radius(radius), None
    array = _real(radius, "the radius")
    if array.ndim == 0:
        return as_radius(float(array)), None
    if array.ndim != 1:
        raise ValueError(f"expected one radius, or one for each query, not shape {array.shape}")
    try:
        return None, _narrow(array)
    except FloatingPointError:
        (query,) = _overflow(array)
        raise ValueError(f"query {query}: {_too_wide(array[query])}") from None


def as_radius(radius: float) -> float:
    """One radius that float32 can hold."""
    number = as_number(radius, "the radius")
    if _LARGEST < abs(number) < np.inf:
        raise ValueError(_too_wide(number))
    return number


def as_number(value: object, what: str) -> float:
    """A real number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, float | numbers.Real):
        raise ValueError(f"{what} must be a number, not {value!r}")
    try:
        return float(value)
    except OverflowError:
        raise ValueError(f"{what} is too large for a float") from None


def as_count(value: Any, what: str) -> int:
    """A whole number that fits 64 unsigned bits."""
    try:
        count = operator.index(value)
    except TypeError:
        count = -1
    if not 0 <= count < 2**64 or isinstance(value, bool):
        raise ValueError(f"{what} must be a whole number from 0 to 2**64 - 1, not {value!r}")
    return count


def as_limit(value: int | None, what: str) -> int | None:
    """`as_count` for an optional argument."""
    return None if value is None else as_count(value, what)


def as_ids(values: IdsLike, what: str = "ids") -> Ids:
    """Ids as a 1-D array. They never pass through floats, which would round large ones."""
    source = plain(values)
    if isinstance(source, Set) or hasattr(source, "__next__"):
        source = list(source)
    array = np.atleast_1d(np.asarray(source))
    if array.ndim != 1:
        raise ValueError(f"{what} must be 1-D, not of shape {array.shape}")
    if array.dtype.kind == "b":
        raise ValueError(f"{what} must be ids, not a mask; numpy.flatnonzero converts one")
    if array.dtype.kind not in "iu" or (array.size and array.min() < 0):
        # NumPy makes floats of a list that has ids on both sides of 2**63.
        items = source if isinstance(source, list | tuple) else array.tolist()
        array = np.array([as_count(id_, f"{what}[{at}]") for at, id_ in enumerate(items)], "u8")
    return np.require(array, np.uint64, ["C", "A"])


def as_names(names: Iterable[str] | None) -> list[str] | None:
    """Names as a list."""
    if names is None:
        return None
    listed = [names] if isinstance(names, str) else list(names)
    for at, name in enumerate(listed):
        if not isinstance(name, str):
            raise ValueError(f"names[{at}] must be a string, not {name!r}")
        if not name.isascii():
            check_text(name, f"names[{at}]")
    return listed


def check_text(text: str, place: str) -> None:
    """Refuses a string that is not Unicode, as `json.loads` gives for an emoji cut in two."""
    try:
        text.encode()
    except UnicodeEncodeError as error:
        raise ValueError(
            f"{place} has the lone surrogate {text[error.start]!a} at character {error.start}; "
            'mend it, for instance with text.encode(errors="replace").decode()'
        ) from None


def _real(values: Any, what: str) -> NDArray[Any]:
    if type(values) is np.ndarray and values.dtype.kind in "fiub":
        return values
    if hasattr(values, "tocsr"):
        raise ValueError(f"{what} must be dense; convert a sparse matrix with .toarray()")
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        place = tuple(np.argwhere(np.ma.getmaskarray(values))[0].tolist())
        raise ValueError(f"{what} must be whole, but the value at {place} is masked")
    values = plain(values)
    try:
        array = np.asarray(values)
        if not array.size and array.dtype.kind not in "fiub":
            return np.empty(array.shape, np.float32)
        if array.dtype == object:
            # A column of arrays, or a data frame with nullable columns.
            array = np.array(plain(array.tolist()))
        if array.dtype == object:
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError, RuntimeError) as error:
        raise ValueError(f"{what} must be real numbers, of one length: {error}") from None
    # Further number types, such as bfloat16, have the kind of raw bytes.
    if array.dtype.kind not in "fiub" and not np.can_cast(array.dtype, np.float64):
        raise ValueError(f"{what} must be real numbers, not {array.dtype}")
    return array


def _narrow(array: NDArray[Any]) -> Floats:
    if array.dtype == np.float32 and array.flags.c_contiguous and array.flags.aligned:
        return array
    with np.errstate(over="raise", under="ignore", invalid="ignore"):
        return array.astype(np.float32, order="C")


def _overflow(array: NDArray[Any]) -> list[int]:
    with np.errstate(all="ignore"):
        lost = np.isinf(array.astype(np.float32)) & np.isfinite(array)
    return [int(at) for at in np.unravel_index(lost.argmax(), lost.shape)]


def _too_wide(radius: object) -> str:
    return f"the radius {radius!s} is too large for float32; use math.inf for no bound"
