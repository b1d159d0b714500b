"""Array types and the thread limit that every numeric layer shares."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

Array = NDArray[np.float64]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]

_guard = threading.Lock()
_limiters: list[Any] = []


@lru_cache(1)
def _pools(_: bool) -> ThreadpoolController:
    """Found again once scikit-learn has come, with its OpenMP."""
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread: small factorizations slow down, and differ, on many.

    The limit is process-wide, so of several overlapping callers the first sets it and the last lifts it.
    """
    with _guard:
        _limiters.append(None if _limiters else _pools("sklearn" in sys.modules).limit(limits=1))
    try:
        yield
    finally:
        with _guard:
            if (limiter := _limiters.pop()) is not None:
                limiter.restore_original_limits()
