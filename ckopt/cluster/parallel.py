"""Many small jobs on joblib's current backend."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ckopt.common.arrays import one_thread

#: Jobs in one task, at most. One alone is too little work to be worth sending.
BUNDLE = 32


def _work(function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> list[Any]:
    # Once glibc has freed one large block it keeps freed memory, and stops faulting each matrix in anew.
    np.empty(30_000_000, np.uint8)
    with one_thread():
        return [function(*job) for job in jobs]


def spread(function: Callable[..., Any], jobs: Sequence[tuple[Any, ...]], n_jobs: int | None) -> list[Any]:
    """function(*job) for each job, in order."""
    from joblib import Parallel, delayed, effective_n_jobs

    workers = effective_n_jobs(n_jobs) if len(jobs) > 1 else 1
    size = min(BUNDLE, len(jobs) // (8 * workers) + 1)
    tasks = (delayed(_work)(function, jobs[at : at + size]) for at in range(0, len(jobs), size))
    return [result for bundle in Parallel(n_jobs=workers, max_nbytes=None)(tasks) for result in bundle]
