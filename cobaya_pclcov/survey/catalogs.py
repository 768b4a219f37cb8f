"""A catalogue's rows: chosen, checked, calibrated, and brought into a coordinate system."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..common import Array, digest, log, warn_unused
from ..covariance.sampling.point_sets import PointSet, Rows
from ..io import frames
from ..io.cache import Entry
from ..io.catalogs import Column, open_catalog
from ..io.files import Source
from ..options.catalogs import CatalogOptions, NzColumn, Range
from ..parallel.workers import Progress
from ..spectra.tracers import Curve

_FEWEST = 100  # rows, below which neither a mask nor a noise can be measured
_LIMITS = {  # and what lies beyond them
    "ra": (-360, 720, "is no longitude"),
    "dec": (-90, 90, "is no latitude; perhaps ra and dec are swapped"),
    "weight": (0, np.inf, "is a negative weight"),
    "e1": (-20, 20, "is no ellipticity"),
    "e2": (-20, 20, "is no ellipticity"),
    "nz.column": (0, 30, "is no redshift"),
}


class Catalog:
    """Nothing is kept of the rows: whatever needs them reads the files again, or the cache."""

    def __init__(
        self, options: CatalogOptions, digests: list[str], signs: tuple[float, float]
    ) -> None:
        """`digests` are those of the files' content, and `signs` multiply e1 and e2."""
        self.options, self._signs, self._section = options, np.array(signs), options.section
        choices = options.columns, options.select, options.angles, options.sources[0].hdu
        self.key = digest(digests, choices, options.subtract_mean, options.response, signs)
        self._source = options.sources[0]
        if self._source.hdu is not None and self._source.format() not in ("fits", "hdf5"):
            warn_unused([(self._section.full("hdu"), "it is for FITS and HDF5 files")])

    @property
    def total_weight(self) -> float:
        return float(self._summary["weight"])

    def points(
        self,
        frame: str | None,
        nside: int,
        lmax: int,
        mask: tuple[str, Callable[[Array], Array]] | None = None,
    ) -> PointSet:
        """`mask` is a digest, and a function that says at which places rows are kept."""
        matrix = frames.rotation(self.options.frame, frame)
        key, summary = digest(self.key, matrix, mask and mask[0]), self._summary

        def read(purpose: str) -> Iterator[Rows]:
            for chunk in self._chunks({}, purpose):
                places = np.radians(np.column_stack([90 - chunk["dec"], chunk["ra"] % 360]))
                places, weights = frames.moved(places, matrix), chunk["weight"]
                values = np.ones((1, len(weights)))
                if "e1" in chunk:
                    values = np.array([chunk["e1"], chunk["e2"]]) - summary["offset"][:, None]
                    values *= (self._signs / summary["response"])[:, None]
                    values = values if matrix is None else frames.turned(values, places, matrix)
                kept = mask[1](places) if mask else slice(None)
                yield Rows(places[kept], weights[kept], (values * weights)[:, kept])

        return PointSet(key, read, lambda name, job: _remembered(job, key, name), nside, lmax)

    def histogram(self, nz: NzColumn) -> Curve:
        """Weighted, at the centres of its bins, with an empty one beyond either end."""

        def compute() -> dict[str, Array]:
            counts = np.zeros(int(_LIMITS["nz.column"][1] / nz.width) + 2)
            for chunk in self._chunks({"nz.column": nz.column}, "n(z)"):
                bins = (chunk["nz.column"] / nz.width + 1e-4).astype(int)
                counts += np.bincount(bins, chunk["weight"], len(counts))
            return {"counts": counts}

        _ = self._summary  # which checks the rows
        counts = _remembered(compute, self.key, nz)["counts"]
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

    @cached_property
    def _summary(self) -> dict[str, Array]:
        found = _remembered(self._summarize, self.key, "summary")
        count, name = int(found["count"]), self._section.name
        effective = found["weight"] ** 2 / found["squares"]
        log.info("%s has %d rows with weight, and effectively %.0f.", name, count, effective)
        if "e1" in self.options.columns:
            means = ", ".join(f"{mean:.2e}" for mean in found["mean"])
            fate = "subtracted" if self.options.subtract_mean else "kept"
            log.info(
                "Its mean e is (%s), which is %s; the response is %s.",
                means,
                fate,
                found["response"],
            )
        return found | {"offset": found["mean"] * self.options.subtract_mean}

    def _summarize(self) -> dict[str, Array]:
        options = self.options
        named = {f"response.{i}": r for i, r in enumerate(options.response) if isinstance(r, str)}
        sums: dict[str, Any] = dict.fromkeys(
            ["count", "weight", "squares", "e1", "e2", *named], 0.0
        )
        low, high = np.full(2, np.inf), np.full(2, -np.inf)
        for chunk in self._chunks(named, "checks"):
            weights, angles = chunk["weight"], np.array([chunk["ra"], chunk["dec"]])
            chunk |= {"count": 1 / weights, "weight": weights * 0 + 1, "squares": weights}
            for name in sums.keys() & chunk.keys():
                sums[name] += weights @ chunk[name]
            low, high = np.minimum(low, angles.min(axis=1)), np.maximum(high, angles.max(axis=1))
        sums["count"] = round(sums["count"])
        if sums["count"] < _FEWEST:
            raise self._source.error(self._too_few(sums["count"]))
        is_small = np.all((low > [-np.pi, -np.pi / 2]) & (high < [2 * np.pi + 1e-6, np.pi + 1e-6]))
        if is_small and options.angles is None:
            raise self._source.error(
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
        if response.min() < 0.05:
            raise self._section.error(
                "response", f"it is {response.min():g}. Give the factor R or 1 + m, near 1."
            )
        mean = np.array([sums["e1"], sums["e2"]]) / sums["weight"]
        return {name: np.array(x) for name, x in sums.items()} | {
            "mean": mean,
            "response": response,
        }

    def _too_few(self, count: int) -> str:
        seen = []
        for column in self.options.select:
            values = next(self._read(self._source, {"select": column}), {"select": np.zeros(0)})
            distinct = np.unique(_plain(values["select"]))
            distinct = distinct[distinct == distinct]
            some = distinct if len(distinct) < 12 else [*distinct[:2], "…", *distinct[-2:]]
            seen.append(f" Its {column} has values such as {', '.join(map(str, some))}.")
        which = "that `select` keeps" if seen else "with weight"
        remedy = "Correct `select`." if seen else "Check the file and its weights."
        return f"has {count or 'no'} rows {which}; {_FEWEST} are needed.{''.join(seen)} {remedy}"

    def _read(
        self, source: Source, wanted: Mapping[str, Column], purpose: str = ""
    ) -> Iterator[dict[str, Array]]:
        """Chunks of the columns that these options name."""
        with open_catalog(source) as columns:
            chosen = [columns.find(source, column, option) for option, column in wanted.items()]
            progress, done = (
                Progress(f"Rows of {source.path.name}, for {purpose}", columns.n_rows),
                0,
            )
            for arrays in columns.read(chosen):
                for option, values in zip(wanted, arrays, strict=True):
                    if values.size != len(values):
                        raise source.error(
                            f"has several values per row in {wanted[option]}. Split it."
                        )
                yield {
                    option: values.reshape(-1)
                    for option, values in zip(wanted, arrays, strict=True)
                }
                progress.update(done := done + len(arrays[0]))

    def _chunks(self, more: Mapping[str, Column], purpose: str) -> Iterator[dict[str, Array]]:
        """The rows that are selected and have weight, with their angles in degrees."""
        options = self.options
        numbers = {**options.columns, **more}
        tests = {f"select.{column}": column for column in options.select}
        for source in options.sources:
            start = 0
            for raw in self._read(source, numbers | tests, purpose):
                kept = np.ones(len(raw["ra"]), bool)
                for option, column in tests.items():
                    kept &= self._passes(_plain(raw[option]), column)
                kept &= raw.get("weight", 1) != 0
                rows, chunk = np.flatnonzero(kept), {"weight": np.ones(np.count_nonzero(kept))}
                for option, column in numbers.items():
                    if raw[option].dtype.kind not in "fiub":
                        raise source.error(f"has no numbers in {column}, which {option} names.")
                    chunk[option] = (raw[option] if kept.all() else raw[option][rows]).astype(float)
                    if option in ("ra", "dec") and options.angles == "radians":
                        chunk[option] = np.degrees(chunk[option])
                    _check(source, chunk[option], option, column, start, rows)
                start += len(kept)
                if len(rows):
                    yield chunk

    def _passes(self, values: Array, column: Column) -> Array:
        wanted = self.options.select[column]
        if values.dtype.kind == "U":
            if isinstance(wanted, Range):
                raise self._section.error("select", f"{column} holds words. Give one, not a range.")
            return np.isin(values, _spellings(wanted))
        if isinstance(wanted, str):
            raise self._section.error(
                "select", f"{column} holds numbers, not '{wanted}'. Give one."
            )
        if isinstance(wanted, Range):
            return (values >= wanted.low) & (values < wanted.high)
        return values == wanted


def _spellings(wanted: float | str) -> list[str]:
    if isinstance(wanted, str):
        return [wanted]
    truth = {0.0: "False", 1.0: "True"}.get(wanted)
    return [f"{wanted:g}", *([truth, truth.lower(), truth.upper(), truth[0]] if truth else [])]


def _plain(values: Array) -> Array:
    """Numbers as they are, and anything else as words."""
    return values if values.dtype.kind in "fiub" else np.char.strip(values.astype(str))


def _check(
    source: Source, values: Array, option: str, column: Column, start: int, rows: Array
) -> None:
    low, high, problem = _LIMITS.get(option, (-np.inf, np.inf, ""))
    if not len(values) or (
        low <= values.min() and values.max() <= high and np.isfinite(values.sum())
    ):
        return
    bad = ~(np.isfinite(values) & (values >= low) & (values <= high))
    value = values[bad.argmax()]
    raise source.error(
        f"has {value:g} in row {start + rows[bad.argmax()] + 1} of the column {column}, which "
        f"{problem if np.isfinite(value) else 'is not finite'}. Mend such rows, give them the "
        "weight 0, or leave them out with `select`."
    )


def _remembered(compute: Callable[[], dict[str, Array]], *inputs: Any) -> dict[str, Array]:
    """Each process reads for itself, so that any may ask at any time."""
    entry = Entry("catalog", *inputs)
    if (arrays := entry.load()) is None:
        entry.save(arrays := compute())
    return arrays
