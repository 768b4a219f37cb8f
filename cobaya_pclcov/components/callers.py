"""What Cobaya does not tell a component, and only the call stack shows."""

import inspect
from collections.abc import Iterator
from types import FrameType
from typing import Any

from cobaya.model import Model


def calling_model() -> Model | None:
    """Cobaya asks what a component offers before it shows it the model."""
    for frame in _frames():
        if isinstance(owner := frame.f_locals.get("self"), Model):
            return owner
    return None


def is_called_by_post() -> bool:
    """`cobaya post` asks for a component's defaults just as a run does."""
    return any(frame.f_globals.get("__name__") == "cobaya.post" for frame in _frames())


def local_of(module: str, name: str) -> Any:
    """A variable of a calling function in one of Cobaya's modules; None if there is none."""
    frames = (frame for frame in _frames() if frame.f_globals.get("__name__") == module)
    return next((frame.f_locals[name] for frame in frames if name in frame.f_locals), None)


def _frames() -> Iterator[FrameType]:
    """From the innermost."""
    frame = inspect.currentframe()
    while frame:
        yield frame
        frame = frame.f_back
