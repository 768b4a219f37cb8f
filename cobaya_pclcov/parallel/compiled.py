"""Compiling a loop with numba when it is first needed, since the import alone takes a while."""

from collections.abc import Callable
from functools import cache
from typing import Any


@cache
def compiled(loop: Callable[..., None], *, reorder: bool = False) -> Callable[..., None]:
    """`reorder` lets the terms of a sum be added in any order, and so in vector registers."""
    import numba

    liberties = {"contract", "reassoc"} if reorder else {"contract"}
    options: dict[str, Any] = {"nogil": True, "fastmath": liberties}
    try:
        return numba.njit(cache=True, **options)(loop)
    except RuntimeError:  # there is no writable folder for the compiled code
        return numba.njit(**options)(loop)
