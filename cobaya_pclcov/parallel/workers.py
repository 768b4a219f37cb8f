"""How work is spread over the cores of one process. `cluster` extends it to MPI."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import threadpool_limits

from ..common import log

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

    def agree(self, value: R) -> R:
        """The first process's `value`."""
        return self.once(lambda: value)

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

    def share(self, job: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """Like `map`, for jobs that are not safe in threads: one at a time in each process."""
        return [job(item) for item in items]

    def batches(
        self, job: Callable[[T], R], items: Sequence[T], what: str, *, threads: bool = True
    ) -> Iterator[dict[T, R]]:
        """`map` or `share` a long job in batches of a few seconds, so that results can be saved
        as they come. Logs the progress of `what` every ten seconds, which suits batch logs too."""
        size = self.agree(self.size * (thread_count() if threads else 1))
        began = logged = time.monotonic()
        done = 0
        while batch := items[done : done + size]:
            start = time.monotonic()
            yield dict(zip(batch, (self.map if threads else self.share)(job, batch), strict=True))
            done += len(batch)
            now = time.monotonic()
            size = self.agree(2 * size if now - start < 1.5 else size)
            if self.is_root and now - logged > 10 and done < len(items):
                logged, left = now, (now - began) * (len(items) - done) / done
                log.info("%s: %d of %d, about %.0f s left", what, done, len(items), left)
