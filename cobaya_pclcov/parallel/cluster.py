"""The workers of this run: all its MPI ranks, through Cobaya's helpers, or just this process."""

import os
import socket
import time
import zlib
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, TypeVar

from cobaya import mpi

from ..common import InputError, log
from .workers import Workers, limit_threads, thread_count, usable_cores

T = TypeVar("T")
R = TypeVar("R")
K = TypeVar("K")

_LAUNCHER_SIZES = ("PMI_SIZE", "OMPI_COMM_WORLD_SIZE")
_PATIENCE = 10.0  # seconds
_TAGS = range(2**14, 2**15)  # every MPI has these, and Cobaya counts its own from 1


def start_workers(threads: int | None = None) -> Workers:
    """Give each rank its share of its machine's cores. All ranks must call this."""
    if threads:
        limit_threads(threads)
    if mpi.more_than_one_process():
        return _Ranks()
    launched = max(int(os.environ.get(name, 1)) for name in _LAUNCHER_SIZES)
    if launched > 1 and not mpi.is_disabled():
        raise InputError(
            f"This is one of {launched} MPI processes, but mpi4py does not see the others. "
            "Install mpi4py for the MPI library that this mpiexec belongs to."
        )
    return Workers()


def announced_workers(threads: int | None) -> Workers:
    """The same, with a line in the log unless it has that line already."""
    workers = start_workers(threads)
    _announce(thread_count(), workers.size)
    return workers


@cache
def _announce(threads: int, ranks: int) -> None:
    where = f"in each of {ranks} MPI ranks" if ranks > 1 else "in 1 process, without MPI"
    log.info("Using %d thread%s %s.", threads, "s" * (threads > 1), where)


def last_words(value: T, topic: str) -> list[T]:
    """Every rank's `value` for the first rank, and none for the others.

    For the end of a run, which a rank that has failed may never reach. So it is no collective
    call, and no rank waits long for another.
    """
    if not mpi.more_than_one_process():
        return [value]
    world, tag = mpi.get_mpi_comm(), _TAGS[zlib.crc32(topic.encode()) % len(_TAGS)]
    deadline = time.monotonic() + _PATIENCE

    def happens(event: Callable[[], bool]) -> bool:
        while not event():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.01)
        return True

    if not mpi.is_main_process():
        happens(world.isend(value, dest=0, tag=tag).Test)
        return []
    values = [value]
    for rank in range(1, mpi.size()):
        if happens(partial(world.iprobe, source=rank, tag=tag)):
            values.append(world.recv(source=rank, tag=tag))
    if len(values) < mpi.size():
        log.info("Only %d of %d MPI ranks have reported the %s.", len(values), mpi.size(), topic)
    return values


class _Ranks(Workers):
    _cores_shared = False
    _alone = False

    def __init__(self) -> None:
        self.size, self.is_root = mpi.size(), mpi.is_main_process()
        if not _Ranks._cores_shared:
            _Ranks._cores_shared = True
            cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {-1}
            host = socket.gethostname()
            sharing = sum(h == host and bool(c & cores) for h, c in mpi.allgather((host, cores)))
            machine = (os.cpu_count() or 1) if -1 in cores else len(cores)
            limit_threads(max(1, min(usable_cores(), machine // sharing)))
            if not self.is_root:
                log.disabled = True

    def once(self, job: Callable[[], R]) -> R:
        if _Ranks._alone:
            raise RuntimeError("A job of the first rank alone has called for all ranks.")
        _Ranks._alone = True
        try:
            outcome = _attempt(job) if self.is_root else None
        finally:
            _Ranks._alone = False
        return _unwrap(mpi.share(outcome))

    def collect(self, job: Callable[[T], R], items: Sequence[T], keep: Callable[[R], K]) -> list[K]:
        results: list[K] = []
        for start in range(0, len(items), self.size):  # one item per message: they are large
            mine = items[start + mpi.rank() : start + mpi.rank() + 1]
            parts = mpi.gather(_attempt(lambda: [job(item) for item in mine]))  # noqa: B023
            self.once(lambda: results.extend(keep(r) for p in parts for r in _unwrap(p)))  # noqa: B023
        return results

    def map(self, job: Callable[[T], R], items: Sequence[T]) -> list[R]:
        return self._deal(Workers().map, job, items)

    def share(self, job: Callable[[T], R], items: Sequence[T]) -> list[R]:
        return self._deal(Workers().share, job, items)

    def _deal(
        self, run: Callable[..., list[R]], job: Callable[[T], R], items: Sequence[T]
    ) -> list[R]:
        """Give each rank a run of neighbouring items, which often share work."""
        start, stop = (len(items) * (mpi.rank() + i) // self.size for i in (0, 1))
        parts = mpi.allgather(_attempt(lambda: run(job, items[start:stop])))
        return [result for part in parts for result in _unwrap(part)]


def _attempt(job: Callable[[], Any]) -> tuple[Any, Exception | None]:
    """An error travels like a result, so that all ranks raise it and none waits for ever."""
    try:
        return job(), None
    except Exception as error:
        return None, error


def _unwrap(outcome: Any) -> Any:
    result, error = outcome
    if error is not None:
        raise error
    return result
