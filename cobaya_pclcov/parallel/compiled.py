"""Compiling a loop with numba when it is first needed: a run with a warm cache never imports it."""

from collections.abc import Callable
from functools import cache
from typing import Any


@cache
def compiled(loop: Callable[..., None]) -> Callable[..., None]:
    import numba

    options: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(loop)
    except RuntimeError:  # there is no writable folder for the compiled code
        return numba.njit(**options)(loop)
