"""Refusing, before the work starts, what cannot fit in memory."""

import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from ..common import InputError

_GROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_ULIMITS = {"`ulimit -v`": resource.RLIMIT_AS, "`ulimit -d`": resource.RLIMIT_DATA}


def machine_memory() -> float:
    """In bytes: the physical memory, or the limit of a container, a batch job or the shell."""
    return min(_limits())[0]


def physical_memory() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def check_memory(option: str, what: str, n_doubles: float, remedy: str) -> None:
    if 8 * n_doubles > machine_memory():
        raise InputError(
            f"{option}: {what} would need about {_gigabytes(8 * n_doubles)} of memory, and "
            f"{_allowance()}. {remedy}"
        )


def out_of_memory(error: MemoryError) -> str:
    """The message for a shortage that no check foresaw."""
    detail = f" ({error})" if str(error) else ""
    return (
        f"The memory ran out{detail}; {_allowance()}. Lower nside, lmax, the number of bands or "
        "`threads`, run fewer MPI ranks on a machine, or ask for more memory."
    )


def _allowance() -> str:
    size, source = min(_limits())
    return f"{source} {_gigabytes(size)}"


def _gigabytes(size: float) -> str:
    return f"{min(size, 1e300) / 2**30:.3g} GB"


def _limits() -> Iterator[tuple[int, str]]:
    """Each in bytes, with the words that lead up to it."""
    yield physical_memory(), "this machine has"
    for name, kind in _ULIMITS.items():
        if (size := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield size, f"{name} allows"
    for path in _group_files():
        with suppress(OSError, ValueError):  # there is no such file, or it says "max"
            yield int(path.read_text()), "this container or batch job has"


def _group_files() -> Iterator[Path]:
    """Of this process's control group and of all that hold it, in both versions of cgroups."""
    lines = ["0::/", "0:memory:/"]
    with suppress(OSError):
        lines += _MEMBERSHIP.read_text().splitlines()
    for line in lines:
        _, controllers, name = line.split(":", 2)
        group = PurePosixPath(name.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:
                yield _GROUPS / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield _GROUPS / "memory" / folder / "memory.limit_in_bytes"
