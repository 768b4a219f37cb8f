"""How work is spread over the cores of one process. `cobaya_pclcov.cluster` extends it to MPI."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import threadpool_limits

T = TypeVar("T")
R = TypeVar("R")

_local = threading.local()
_limit: int | None = None


def usable_cores() -> int:
    """The cores that this process may run on, at most OMP_NUM_THREADS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores or 1, int(asked)) if asked.isdigit() and int(asked) else cores or 1


def limit_threads(count: int) -> None:
    """From now on, use at most `count` threads in transforms, BLAS and OpenMP."""
    global _limit
    _limit = count
    os.environ["OMP_NUM_THREADS"] = str(count)  # for the libraries that load later
    threadpool_limits(count)


def thread_count() -> int:
    """The threads that a transform may use here: one inside `Workers.map`."""
    return 1 if getattr(_local, "in_pool", False) else _limit or usable_cores()


class Workers:
    """One process. With several, every process must make the same calls in the same order."""

    size = 1
    is_root = True

    def once(self, job: Callable[[], R]) -> R:
        """Run `job` on the first process and give every process its result."""
        return job()

    def collect(self, job: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """Run jobs that use all threads themselves. Only the first process gets the results."""
        return [job(item) for item in items]

    def map(self, job: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """Run one job per thread. Every process gets all the results, in order."""
        if thread_count() == 1 or len(items) == 1:
            return [job(item) for item in items]
        pool = ThreadPoolExecutor(thread_count(), initializer=lambda: setattr(_local, "in_pool", 1))
        try:
            with threadpool_limits(1):
                return list(pool.map(job, items))
        finally:
            pool.shutdown(cancel_futures=True)
