"""A catalogue: the checks and sums of its rows, and the points and the n(z) that they make."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...common import Array, InputError, digest, log, warn_unused
from ...covariance.off_grid.other_pixels import Weights
from ...covariance.off_grid.point_sets import PointSet
from ...io import frames
from ...io.cache import cached
from ...io.catalogs.columns import Column
from ...logs import note
from ...options.catalogs import CatalogOptions, NzColumn
from ...parallel.workers import one_blas_thread
from ...spectra.tracers import HIGHEST_Z, Curve
from .reading import Reading, longitudes_of, places_of
from .repeats import PlaceSample
from .rows import selected_rows, some_values
from .templates import CleanedShapes, RowTemplate

_FEWEST = 100  # rows, below which neither a mask nor a noise can be measured
_LEAST_RESPONSE = 0.05  # a lower mean is probably m, and not 1 + m


class Catalog:
    """Only a sample is kept of the rows: whatever needs them reads the files again, or the cache.
    Each process does so for itself, so that any may ask at any time."""

    def __init__(self, options: CatalogOptions, signs: tuple[float, float]) -> None:
        """`signs` multiply e1 and e2."""
        digests = [source.digest for source in options.sources]
        self.options, self._signs, self._section = options, np.array(signs), options.section
        choices = options.columns, options.select, options.angles, options.sources[0].hdu
        # Simulation sets store this, as part of the workspace's key.
        self.key = digest(digests, choices, options.subtract_mean, options.response, signs)
        if options.joins:
            joined = [[(f.source.digest, f.source.hdu, f.rename) for f in j] for j in options.joins]
            self.key = digest(self.key, joined)
        for source, _ in options.tables[0]:
            if source.hdu is not None and source.format() not in ("fits", "hdf5"):
                warn_unused([(f"{source.option}.hdu", "it is for FITS and HDF5 files")])

    @property
    def total_weight(self) -> float:
        return float(self._summary["weight"])

    @property
    def sample(self) -> PlaceSample:
        return PlaceSample(self._summary["sample"], int(self._summary["level"]))

    def points(
        self,
        frame: str | None,
        nside: int,
        lmax: int,
        mask: Weights | None = None,
        templates: Sequence[RowTemplate] = (),
    ) -> PointSet:
        """Those that lie in the `mask`. The `templates` are taken out of shapes."""
        read = self.reading(frame, mask)
        key = digest(self.key, read.rotation, mask and mask.key)
        if templates:
            cleaned = CleanedShapes(read, templates)
            return PointSet(digest(key, [t.key for t in templates]), cleaned, cached, nside, lmax)
        return PointSet(key, read, cached, nside, lmax)

    def reading(self, frame: str | None, mask: Weights | None = None) -> Reading:
        scale = self._signs / self._summary["response"]
        return Reading(self.options, self._summary["offset"], scale, self._rotation(frame), mask)

    def histogram(
        self, nz: NzColumn, frame: str | None = None, mask: Weights | None = None
    ) -> Curve:
        """Of the same rows as `points`, each weighted as its signal is. It is given at the centres
        of its bins, with an empty one beyond either end."""
        _ = self._summary  # which checks the rows
        counts = cached(_catalog_histogram, self.options, nz, self._rotation(frame), mask)["counts"]
        mean = counts.sum() / self.total_weight
        if nz.response is not None and not mean > (0 if mask else _LEAST_RESPONSE):
            raise InputError(
                f"{self._section.name.rpartition('.')[0]}.nz.response: its mean is {mean:.2g}. "
                "Give the factor R or 1 + m, near 1."
            )
        filled = np.flatnonzero(counts)
        bins = np.arange(filled[0] - 1, filled[-1] + 2)
        if nz.column in self.options.select:
            log.warning(
                "%s: the n(z) is the histogram of %s, which also selects the rows. If that is a "
                "photometric redshift, the true n(z) is wider: give a calibrated one.",
                self._section.name,
                nz.column,
            )
        return Curve((bins + 0.5) * nz.width, np.where(bins >= 0, counts[bins], 0))

    def _rotation(self, frame: str | None) -> Array | None:
        return frames.rotation(self.options.stated_frame or self.options.frame, frame)

    @cached_property
    def _summary(self) -> dict[str, Array]:
        found = cached(_catalog_summary, self.options)
        self._report(found)
        return found | {"offset": found["mean"] if self.options.subtract_mean else np.zeros(2)}

    def _report(self, found: dict[str, Array]) -> None:
        count, name = int(found["count"]), self._section.name
        tracer, _, kind = name.removeprefix("tracers.").rpartition(".")
        effective = found["weight"] ** 2 / found["squares"]
        note(
            "Randoms with weight" if kind == "randoms" else "Galaxies with weight",
            f"{tracer} {count}",
            f"{name} has {count} rows with weight, and effectively {effective:.0f}.",
        )
        if "e1" not in self.options.columns:
            return
        e1, e2 = found["mean"]
        fate = "subtracted" if self.options.subtract_mean else "kept"
        note(
            f"Mean e, which is {fate}",
            f"{tracer} ({e1:.1e}, {e2:.1e})",
            f"The mean e of {tracer} is ({e1:.2e}, {e2:.2e}), which is {fate}.",
        )
        if np.any(found["response"] != 1):
            r1, r2 = found["response"]
            note(
                "e1 and e2 are divided by",
                f"{tracer} ({r1:.4g}, {r2:.4g})",
                f"The e1 and e2 of {tracer} are divided by {r1:.4g} and {r2:.4g}.",
            )


def _response_columns(options: CatalogOptions) -> dict[str, Column]:
    return {f"response.{i}": r for i, r in enumerate(options.response) if isinstance(r, str)}


def _catalog_summary(options: CatalogOptions) -> dict[str, Array]:
    named, sample = _response_columns(options), PlaceSample()
    sums: dict[str, Any] = dict.fromkeys(["count", "weight", "squares", "e1", "e2", *named], 0)
    low, high = np.full(2, np.inf), np.full(2, -np.inf)
    for chunk in selected_rows(options, named, "checks", warns=True):
        weights, angles = chunk["weight"], np.array([chunk["ra"], chunk["dec"]])
        sums["count"] += len(weights)
        sums["weight"] += weights.sum()
        with one_blas_thread():
            sums["squares"] += weights @ weights
            for name in chunk.keys() & {"e1", "e2", *named}:
                sums[name] += weights @ chunk[name]
        sample = sample.adding(np.array([longitudes_of(chunk), chunk["dec"]]))
        low, high = np.minimum(low, angles.min(axis=1)), np.maximum(high, angles.max(axis=1))
    if sums["count"] < _FEWEST:
        raise options.sources[0].error(_too_few(options, sums["count"]))
    is_small = np.all((low > [-np.pi, -np.pi / 2]) & (high < [2 * np.pi + 1e-6, np.pi + 1e-6]))
    if is_small and options.angles is None:
        raise options.sources[0].error(
            f"has ra within {low[0]:.2f}…{high[0]:.2f} and dec within {low[1]:.2f}…"
            f"{high[1]:.2f}, which look like radians. Set `angles` to radians, or to degrees "
            "if they are."
        )
    response = np.array(
        [
            sums[f"response.{i}"] / sums["weight"] if isinstance(given, str) else given
            for i, given in enumerate(options.response)
        ]
    )
    if response.min() < _LEAST_RESPONSE:
        raise options.section.error(
            "response", f"it is {response.min():g}. Give the factor R or 1 + m, near 1."
        )
    mean = np.array([sums["e1"], sums["e2"]]) / sums["weight"]
    sums |= {"mean": mean, "response": response, "sample": sample.places, "level": sample.level}
    return {name: np.array(values) for name, values in sums.items()}


def _too_few(options: CatalogOptions, count: int) -> str:
    seen = [f" Its {c} has values such as {some_values(options, c)}." for c in options.select]
    which = "that `select` keeps" if seen else "with weight"
    remedy = "Correct `select`." if seen else "Check the file and its weights."
    return f"has {count or 'no'} rows {which}; {_FEWEST} are needed.{''.join(seen)} {remedy}"


def _catalog_histogram(
    options: CatalogOptions, nz: NzColumn, rotation: Array | None, mask: Weights | None
) -> dict[str, Array]:
    counts, named = np.zeros(int(HIGHEST_Z / nz.width) + 2), _response_columns(options)
    if nz.response is not None:
        named = {"response.nz": nz.response}
    for chunk in selected_rows(options, {"nz.column": nz.column, **named}, "n(z)"):
        bins, weights = (chunk["nz.column"] / nz.width + 1e-4).astype(int), chunk["weight"]
        if named:  # a galaxy's shape holds its shear times its own response
            weights = weights * np.mean([chunk[name] for name in named], axis=0)
        if mask:
            weights = weights * mask.contains(places_of(chunk, rotation))
        counts += np.bincount(bins, weights, len(counts))
    return {"counts": counts}
