"""Giving freed memory back to the system."""

from __future__ import annotations

import contextlib
import ctypes
from typing import TypeVar

import pyarrow as pa

_T = TypeVar("_T")


def release() -> None:
    """glibc and Arrow keep what is freed for later use, but a mapped shard cannot use it."""
    pa.default_memory_pool().release_unused()
    with contextlib.suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def released(result: _T) -> _T:
    """As a task, this runs when Dask has let go of the inputs of `result`."""
    release()
    return result
