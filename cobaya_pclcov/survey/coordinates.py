"""Which coordinate system each input is in: by its own statement, or else by assumption."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from ..common import InputError, log
from ..io.files import Source
from ..io.maps.systems import System, read_system
from ..options.likelihood import PROBED, Options
from ..options.tracers import BuiltinMask, TracerOptions

_CATALOGS = ("catalog", "randoms")


@dataclass(frozen=True)
class SkyInput:
    """A file that lies on the sky, or a built-in mask."""

    tracer: str
    key: str
    """The tracer's option that names it."""
    system: System
    is_used: bool = True
    """False if only some commands read it, or none."""

    @property
    def option(self) -> str:
        return f"tracers.{self.tracer}.{self.key}"

    @property
    def own_frame(self) -> str | None:
        """Whatever the other inputs are in. A catalogue always has one."""
        return self.system.stated or ("equatorial" if self.key in _CATALOGS else None)


@dataclass(frozen=True)
class Coordinates:
    """Without the option `frame`, all inputs must be in one system."""

    option: str | None
    inputs: tuple[SkyInput, ...]

    @classmethod
    def of(cls, options: Options, tracers: Mapping[str, TracerOptions]) -> Self:
        """From the options and the headers alone."""
        inputs = (found for name in tracers for found in _inputs(options, name, tracers[name]))
        coordinates = cls(options.frame, tuple(sorted(inputs, key=lambda x: not x.is_used)))
        coordinates.check_agreement()
        return coordinates

    @property
    def first(self) -> str | None:
        """The system of the first input that has its own."""
        return next((x.own_frame for x in self.inputs if x.own_frame), self.option)

    @property
    def is_one_system(self) -> bool:
        """Whether the option `frame` is known to make no difference."""
        return len(set(map(self._taken_as, self.inputs))) < 2 and not self._assumed()

    def of_pixels(self, name: str) -> str | None:
        """With the option `frame`, the system of a tracer's own pixels: that of its map, or else of
        its mask. Harmonic coefficients have no pixels, and follow the mask."""
        if not self.option:
            return None
        for key in ("map", "mask"):
            found = (x.system for x in self.inputs if (x.tracer, x.key) == (name, key))
            system = next(found, System())
            if system.stated and not system.is_harmonic:
                return system.stated
        return self.option

    def check_agreement(self, also: Collection[str] = ()) -> None:
        """Of the inputs that are used, and of those that the options in `also` name."""
        used = [x for x in self.inputs if x.own_frame and (x.is_used or x.option in also)]
        other = next((x for x in used if x.own_frame != self.first), None)
        if self.option or not other:
            return
        first = next(x for x in self.inputs if x.own_frame)
        for unstated, stated in ((first, other), (other, first)):
            if not unstated.system.stated:
                raise InputError(
                    f"{unstated.option}: its columns do not state their coordinate system, and "
                    f"{stated.option} is {stated.own_frame}. Give theirs as "
                    f"{unstated.option}.frame. If the two differ, also set the likelihood's "
                    "`frame` to have them rotated into one."
                )
        raise InputError(
            f"The coordinate systems differ: {first.option} is {first.own_frame} and "
            f"{other.option} is {other.own_frame}. Set `frame`, such as to equatorial, to have "
            "them rotated into one; or correct a wrong header."
        )

    def confirming(self, names: Collection[str]) -> Self:
        """With the masks of these tracers known to be in the system that they are taken in."""
        inputs = []
        for x in self.inputs:
            is_known = x.tracer in names and x.key == "mask"
            system = x.system._replace(customary=self._taken_as(x)) if is_known else x.system
            inputs.append(replace(x, system=system))
        return replace(self, inputs=tuple(inputs))

    def warn_of_assumptions(self) -> None:
        by_frame = defaultdict(list)
        for x in self._assumed():
            by_frame[self._taken_as(x)].append(x.option)
        for frame, listed in by_frame.items():
            first, *others = dict.fromkeys(listed)
            log.warning(
                "%s does not state its coordinate system, and is taken as %s.%s Give the true one "
                "as {file: ..., frame: ...}, also if that is right.",
                first,
                frame,
                f" The same holds for {', '.join(others)}." if others else "",
            )

    def _assumed(self) -> list[SkyInput]:
        """Those that state no system, where that matters. An image has the grid of its mask."""
        if not (self.option or any(x.system.stated for x in self.inputs if x.is_used)):
            return []
        silent = (x for x in self.inputs if x.is_used and not x.system.stated)
        return [
            x for x in silent if not x.system.is_image and x.system.customary != self._taken_as(x)
        ]

    def _taken_as(self, x: SkyInput) -> str | None:
        return x.own_frame or self.of_pixels(x.tracer) or self.first


def _inputs(options: Options, name: str, tracer: TracerOptions) -> Iterator[SkyInput]:
    if isinstance(tracer.mask, BuiltinMask):
        yield SkyInput(name, "mask", System("equatorial"))
    elif tracer.mask:
        yield SkyInput(name, "mask", read_system(tracer.mask))
    for key, catalog in zip(_CATALOGS, (tracer.catalog, tracer.randoms), strict=True):
        if catalog:
            yield SkyInput(name, key, System(catalog.stated_frame))
    is_fitted = not options.pairs or any(name in pair for pair in options.pairs)
    is_measured = options.data == "maps"
    variance = None if tracer.catalog else tracer.noise_variance
    deprojects = (
        is_measured or bool(tracer.catalog) or options.covariance.method in (*PROBED, "simulations")
    )
    files: list[tuple[str, Sequence[Source], bool]] = [
        ("map", tracer.maps if is_measured else [], is_fitted),
        ("noise_variance", [variance] if variance else [], True),
        *(("templates", sources, is_fitted and deprojects) for sources in tracer.templates),
    ]
    for key, sources, is_used in files:
        for source in sources:
            yield SkyInput(name, key, _system(source, is_used=is_used), is_used)


def _system(source: Source, *, is_used: bool) -> System:
    try:
        return read_system(source)
    except InputError:
        if is_used:
            raise
        return System()
