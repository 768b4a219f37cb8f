"""What the Cobaya components share: reporting bad input, and counting rejected points."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from cobaya.log import LoggedError
from cobaya.typing import InputDict

from ..common import InputError, digest, shortened, warn_unused
from ..parallel.cluster import last_words
from ..parallel.counts import SharedCounter
from ..parallel.resources import out_of_memory
from .callers import is_called_by_post

_RESERVED = {"class", "external", "python_path", "input_params", "output_params", "params"}


@contextmanager
def reporting(component: Any) -> Iterator[None]:
    """Turn an input error into Cobaya's, which logs it and stops the run."""
    try:
        yield
    except InputError as error:
        raise LoggedError(component.log, "%s", error) from None
    except MemoryError as error:
        raise LoggedError(component.log, "%s", out_of_memory(error)) from None


def options_of(component: Any) -> dict[str, Any]:
    """The options in a component's YAML file, with the values of this run."""
    return {name: getattr(component, name, None) for name in component.get_defaults()}


def check_indentation(info: Mapping[str, Any], options: Iterable[str]) -> None:
    """Cobaya ignores the likelihood's `options` at the top level of the user's input. One that a
    likelihood repeats is a YAML anchor."""
    blocks = [b for b in (info.get("likelihood") or {}).values() if isinstance(b, Mapping)]
    stray = [
        name
        for name in dict.fromkeys(options)
        if info.get(name) is not None
        and name not in InputDict.__annotations__
        and all(digest(block.get(name)) != digest(info[name]) for block in blocks)
    ]
    remedy = "indent it under the likelihood, beside `tracers`"
    if "blind" in stray and not any(block.get("blind") for block in blocks):
        raise InputError(f"blind: at the top level it would leave the data unblinded; {remedy}.")
    warn_unused((name, f"Cobaya ignores an option at the top level; {remedy}") for name in stray)


def without_later_options(
    defaults: dict[str, Any], given: Mapping[str, Any] | None, later: Collection[str]
) -> dict[str, Any]:
    """Cobaya resumes a run only if its options, defaults included, are those that it stored. So
    the options that earlier releases lacked are left out, unless they are given or misspelt."""
    if set(given or ()) - set(defaults) - _RESERVED:
        return defaults
    return {k: v for k, v in defaults.items() if k not in later or k in (given or ())}


def without_defaults_in_post(defaults: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    """`cobaya post` lays a theory block under `add`, with its defaults, over the chain's. Only a
    null lets the chain's value stand. Outside `post` the defaults must stay, or no stored chain
    would resume."""
    if is_called_by_post():
        return defaults | dict.fromkeys(names)
    return defaults


class Rejections:
    """Cobaya gives a failed point zero likelihood in silence. This counts and reports them."""

    def __init__(self, component: Any) -> None:
        self._component = component
        self.reasons = SharedCounter()

    @contextmanager
    def counting(self, params: Mapping[str, float]) -> Iterator[None]:
        try:
            with reporting(self._component):
                yield
        except LoggedError:
            raise
        except Exception as reason:  # a RejectedPoint, or a failure that nobody foresaw
            self.reasons[str(reason)[:160]] += 1
            if (count := self.reasons.total()) in (1, 10, 100, 1000, 10000):
                point = shortened(f"{name} = {value:.5g}" for name, value in params.items())
                self._component.log.warning("Rejected point no. %d (%s): %s.", count, point, reason)
            raise

    def report(self) -> None:
        """On those of all MPI ranks."""
        ranks = last_words(self.reasons, f"rejections of {self._component.get_name()}")
        if reasons := sum(ranks, Counter[str]()):
            listing = "; ".join(f"{n} × {reason}" for reason, n in reasons.most_common(5))
            self._component.log.warning("Rejected %d points in all: %s.", reasons.total(), listing)
