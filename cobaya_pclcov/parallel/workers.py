"""How work is spread over the cores of one process. `cluster` extends it to MPI."""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController, threadpool_limits

from ..common import Array, log
from .forks import in_forks

T = TypeVar("T")
R = TypeVar("R")
K = TypeVar("K")

_WORTH_HELPERS = 20.0  # seconds of work left; a new process takes a few to import its libraries
_FOR_ONE_BLAS_THREAD = 2e5, 1e8  # multiplications; for fewer, BLAS itself takes one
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
    """The threads that a transform may use here: one inside `in_threads`."""
    return 1 if getattr(_local, "in_pool", False) else _limit or usable_cores()


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For small products, on which more threads gain nothing and wait long for a busy core.
    threadpoolctl's own `limit` is too slow to call at every step."""
    before = [(library, library.get_num_threads()) for library in _blas()]
    for library, _ in before:
        library.set_num_threads(1)
    try:
        yield
    finally:
        for library, count in before:
            library.set_num_threads(count)


def matrix_product(left: Array, right: Array) -> Array:
    """On one thread, unless it is large."""
    fewest, most = _FOR_ONE_BLAS_THREAD
    is_limited = fewest < left.size * right.shape[-1] < most and thread_count() > 1
    with one_blas_thread() if is_limited else nullcontext():
        return left @ right


def in_threads(job: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """The results in order, from the threads of this process. Few are made ahead of their turn."""
    if (count := thread_count()) == 1 or len(items) < 2:
        yield from map(job, items)
        return
    pool = ThreadPoolExecutor(count, initializer=lambda: setattr(_local, "in_pool", 1))
    try:
        with one_blas_thread():
            running = deque(pool.submit(job, item) for item in items[: 2 * count])
            for item in items[2 * count :]:
                running.append(pool.submit(job, item))
                yield running.popleft().result()
            while running:
                yield running.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


class Progress:
    """Logs how far `what` has come every ten seconds, which suits batch logs too."""

    def __init__(self, what: str, total: float) -> None:
        self._what, self._total = what, total
        self._began = self._logged = time.monotonic()

    def update(self, done: float) -> None:
        if (now := time.monotonic()) - self._logged > 10 and 0 < done < self._total:
            self._logged, left = now, (now - self._began) * (self._total - done) / done
            log.info("%s: %d of %d, about %.0f s left", self._what, done, self._total, left)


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

    def collect(self, job: Callable[[T], R], items: Sequence[T], keep: Callable[[R], K]) -> list[K]:
        """Run jobs that use all threads themselves. Only the first process gets the results, and
        passes each to `keep` as it comes."""
        progress, results = Progress("Transforms", len(items)), []
        for item in items:
            results.append(keep(job(item)))
            progress.update(len(results))
        return results

    def map(self, job: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """Run one job per thread. Every process gets all the results, in order."""
        return list(in_threads(job, items))

    def share(self, job: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """Like `map`, for jobs that are not safe in threads: one at a time in each process."""
        return [job(item) for item in items]

    def batches(
        self, job: Callable[[T], R], items: Sequence[T], what: str, *, threads: bool = True
    ) -> Iterator[dict[T, R]]:
        """`map` or `share` a long job in batches of a few seconds, so that results can be saved
        as they come. Logs the progress of `what`."""
        size = unit = self.agree(self.size * (thread_count() if threads else 1))
        progress, done = Progress(what, len(items)), 0
        while left := len(items) - done:
            # A lone job at the end may use all threads itself.
            batch = items[done : done + min(size, left - (left > unit and left % unit == 1))]
            start = time.monotonic()
            yield dict(zip(batch, (self.map if threads else self.share)(job, batch), strict=True))
            done += len(batch)
            size = self.agree(2 * size if time.monotonic() - start < 1.5 else size)
            progress.update(done)

    def forked(self, job: Callable[[T], R], items: Sequence[T], what: str) -> list[R]:
        """Like `share`, on all cores, for a job that cannot be sent to another process.

        A lone process on Linux copies itself, so all that the job changes is lost, except the
        counts of a `SharedCounter`.
        """
        results: list[R] = []
        count, progress = min(thread_count(), len(items)), Progress(what, len(items))
        with one_blas_thread():
            if self.size == 1 and count > 1 and sys.platform == "linux":
                for result in in_forks(job, items, count, what):
                    results.append(result)
                    progress.update(len(results))
            rest = range(len(results), len(items))
            for batch in self.batches(lambda i: job(items[i]), rest, what, threads=False):
                results += batch.values()
        return results

    def in_processes(
        self, job: Callable[[T], R], items: Sequence[T], what: str
    ) -> Iterator[tuple[int, R]]:
        """Each index with its result, in order, for jobs that are not safe in threads.

        MPI ranks share them. A lone process starts one helper per core, once the first jobs have
        shown that to be worth it; `job` and the items must then be picklable. If a helper
        dies, this process does the rest.
        """
        batches = self.batches(lambda i: job(items[i]), range(len(items)), what, threads=False)
        done, start = 0, time.monotonic()
        for batch in batches:
            yield from batch.items()
            done += len(batch)
            left = (time.monotonic() - start) * (len(items) - done) / done
            if self.size == 1 and thread_count() > 1 and done > 1 and left > _WORTH_HELPERS:
                break
        else:
            return
        from joblib import Parallel, delayed, parallel_config

        progress = Progress(what, len(items))
        try:
            with parallel_config("loky", inner_max_num_threads=1):
                helpers = Parallel(thread_count(), return_as="generator", batch_size=1)
                for result in helpers(delayed(job)(item) for item in items[done:]):
                    yield done, result
                    done += 1
                    progress.update(done)
        except (BrokenExecutor, MemoryError):
            log.warning(
                "%s: a helper process has died, most often for lack of memory. The other %d are "
                "done without helpers; a lower `threads` starts fewer.",
                what,
                len(items) - done,
            )
        for index in range(done, len(items)):
            yield index, job(items[index])
            progress.update(index + 1)
