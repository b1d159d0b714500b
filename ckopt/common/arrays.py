"""Array types and the thread limit that every numeric layer shares."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

Array = NDArray[np.float64]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]

_guard = threading.Lock()
_limiters: list[Any] = []


@cache
def _pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread: small factorizations slow down, and differ, on many.

    The limit is process-wide, so of several overlapping callers the first sets it and the last lifts it.
    """
    with _guard:
        _limiters.append(None if _limiters else _pools().limit(limits=1))
    try:
        yield
    finally:
        with _guard:
            if (limiter := _limiters.pop()) is not None:
                limiter.restore_original_limits()
