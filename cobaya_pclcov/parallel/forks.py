"""Copies of this process, which work on items of a job that they have inherited."""

import multiprocessing
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from ..common import log
from .counts import add_counted, counted

T = TypeVar("T")
R = TypeVar("R")

_inherited: list[Any] = []  # in a copy: the job and its items


def in_forks(job: Callable[[T], R], items: Sequence[T], count: int, what: str) -> Iterator[R]:
    """The results in order. If a copy dies, they end early, after a warning."""
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(count, context, _begin, (job, items, os.getpid()))
    try:
        for future in _submitted(pool, len(items)):
            result, counts = future.result()
            add_counted(counts)
            yield result
    except (BrokenExecutor, MemoryError):
        log.warning(
            "%s: a helper process has died or could not start, most often for lack of memory. The "
            "rest is done without helpers; a lower `threads` starts fewer.",
            what,
        )
    finally:
        pool.shutdown(cancel_futures=True)


def _submitted(pool: ProcessPoolExecutor, count: int) -> list[Future[Any]]:
    others = set(multiprocessing.active_children())
    try:
        # Python warns of any thread, but those here are idle ones of BLAS, OpenMP and MPI.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            return [pool.submit(_work, index) for index in range(count)]
    except (OSError, RuntimeError) as error:  # no room for a process, or for a thread
        for started in set(multiprocessing.active_children()) - others:
            started.kill()  # the pool would leave it waiting, and Python would wait for it at exit
            started.join()
        raise BrokenExecutor from error


def _begin(job: Any, items: Any, parent: int) -> None:
    _inherited[:] = job, items
    os.environ["OMP_NUM_THREADS"] = "1"
    threadpool_limits(1)  # OpenMP's threads are not copied, and would be waited for
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """A copy would otherwise outlive a process that is killed, and keep its output locked."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def _work(index: int) -> Any:
    job, items = _inherited
    before = counted()
    return job(items[index]), counted(before)
