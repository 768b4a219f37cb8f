"""Refusing, before the work starts, what cannot fit in memory."""

import os
from contextlib import suppress
from pathlib import Path

from ..common import InputError

_GROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def machine_memory() -> float:
    """In bytes: the physical memory, or the limit of a container or batch job."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for name in _GROUP_LIMITS:
        with suppress(OSError, ValueError):
            memory = min(memory, int(Path(name).read_text()))
    return memory


def check_memory(option: str, what: str, n_doubles: float, remedy: str) -> None:
    if 8 * n_doubles > machine_memory():
        raise InputError(
            f"{option}: {what} would need about {8 * n_doubles / 2**30:.0f} GB of memory, and this "
            f"machine has {machine_memory() / 2**30:.0f} GB. {remedy}"
        )
