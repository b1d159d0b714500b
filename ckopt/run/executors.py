"""Executors for `minimize`."""

from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager
from typing import Any

from ckopt.common.checks import whole_number

MAX_WORKERS = 1000


class Inline(Executor):
    """Runs each call at once, in the caller's thread."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        try:
            future.set_result(fn(*args, **kwargs))
        except Exception as error:
            future.set_exception(error)
        return future


class Processes(Executor):
    """One pool a worker, so that a crash takes only its own trial with it. Lambdas and closures travel too."""

    def __init__(self) -> None:
        self._pools: list[tuple[Any, Future[Any]]] = []

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        from joblib.externals.loky import ProcessPoolExecutor

        pool = None
        if idle := next((entry for entry in self._pools if entry[1].done()), None):
            self._pools.remove(idle)
            pool = idle[0]
            if isinstance(idle[1].exception(), BrokenExecutor):
                pool.shutdown(wait=False)
                pool = None
        pool = pool or ProcessPoolExecutor(max_workers=1)
        self._pools.append((pool, pool.submit(fn, *args, **kwargs)))
        return self._pools[-1][1]

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for pool, future in self._pools:
            pool.shutdown(wait=not future.done(), kill_workers=not future.done())


@contextmanager
def pool_for(executor: Any, workers: int | None) -> Iterator[tuple[Executor, Callable[[], int]]]:
    """An executor, and a function that says how many calls it should have in flight. A user's own is left open."""
    if workers is not None:
        whole_number("workers", workers, 1, MAX_WORKERS)
    if executor is None:
        with Processes() if (workers or 1) > 1 else Inline() as own:
            yield own, lambda: workers or 1
        return
    client = getattr(executor, "_client", executor)
    if hasattr(client, "get_executor"):  # Dask, whose workers come and go
        pool = client.get_executor(pure=False) if client is executor else executor
        yield pool, lambda: workers or max(sum(client.nthreads().values()), 1)
        return
    if not hasattr(executor, "submit"):
        raise ValueError(f"executor must be a concurrent.futures executor or a Dask client, got {executor!r}")
    if not (size := workers or getattr(executor, "_max_workers", None)):
        raise ValueError("this executor does not say how many workers it has; pass workers= too")
    yield executor, lambda: size
