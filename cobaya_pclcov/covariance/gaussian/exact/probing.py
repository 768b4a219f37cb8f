"""A covariance in the making: the corrected formula, with probes for some of its columns."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ....common import Array
from ....parallel.resources import check_memory
from ....parallel.workers import thread_count
from ...estimator.decoupling import Decoupling, Group
from ...estimator.deprojection import Templates, projectors_of
from ...fields import Pair, Signal, Spectrum, pairs_of
from ...pixel_workspace import for_covariance
from ...workspace import Workspace
from ..contractions import Contractions
from ..nka import NarrowKernel
from .columns import Columns
from .crossing import crossing
from .grid import ProbeGrid, lmax_for_all, lmax_for_band
from .probe_sampler import Checkpoints, ProbeSampler, pilot_size
from .removal import Removal


@dataclass(frozen=True)
class ExactCovariance:
    """What `exact_covariance` returns.

    Attributes:
        matrix: The covariance, (n_points, n_points).
        error: The estimated rms error of each σ, relative to it; NaN above `exact_lmax`.
        probes: The number of probes of each band.
    """

    matrix: Array
    error: Array
    probes: Array


class Formula(NamedTuple):
    matrix: Array
    columns: Array
    """Its own X_p for the first bands, (n_bands, n_points, n_sources)."""


class Probing:
    """All its methods are collective steps of the workers.

    Attributes:
        bands: That of each point of the data vector.
        formula: None until `start_from_formula`. Without it, every band must be probed.
    """

    def __init__(
        self,
        workspace: Workspace,
        signal: Signal,
        spectra: Sequence[Spectrum],
        templates: Templates | None,
        seed: int,
        checkpoints: Checkpoints | None,
    ) -> None:
        self._pairs, n_bands = pairs_of(spectra), len(workspace.bands)
        workspace.prepare_couplings(self._pairs)
        self._workspace, self._signal = for_covariance(workspace, spectra), signal
        self._workers, self.decoupling = workspace.workers, Decoupling(workspace, spectra)
        self.bands = np.concatenate([spectrum.kept(n_bands) for spectrum in spectra])
        store = {} if checkpoints is None else checkpoints
        self._sampler = ProbeSampler(self.decoupling, seed, self._workers, store)
        self._checks = ProbeSampler(self.decoupling, seed, self._workers, {})
        self._contractions = Contractions(self._workspace, signal, "corrected")
        self._crossing = cache(partial(crossing, self._workspace, signal))
        self.formula: Formula | None = None
        self._shares = np.full((n_bands, n_bands), 0.5)  # [q, p]
        self._lmax = [lmax_for_all(workspace.bands)] * n_bands
        self._grids: dict[int, ProbeGrid] = {}
        self._all_pairs = tuple(combinations_with_replacement(self.decoupling.names, 2))
        self._columns: dict[tuple[int, tuple[Pair, ...]], Columns] = {}
        self._projectors = projectors_of(workspace, templates, self.decoupling.names)
        self._removal: Removal | None = None
        self._size = sum(workspace.fields[name].size for name in self.decoupling.names)

    def start_from_formula(self, n_candidates: int) -> Formula:
        """Then any of the first `n_candidates` bands may be probed, each on a grid of its own size.

        A column holds the bands from its own up, as far as its grid reaches. So it does not depend
        on which other bands are probed.
        """
        decoupling, n_bands = self.decoupling, len(self._shares)
        nka = NarrowKernel(self._workspace, self._signal, self._pairs, "corrected")
        self._contractions = nka.contractions
        self._shares = np.tril(np.ones((n_bands, n_bands))) - np.eye(n_bands) / 2
        for band in range(n_candidates):
            self._lmax[band] = lmax_for_band(self._workspace.bands, band)
            self._shares[len(self._grid(self._lmax[band]).bands) :, band] = 0
        shares = self._shares[:, None, :n_candidates]

        def compute() -> Formula:
            columns = np.zeros((n_candidates, decoupling.size, decoupling.n_sources))

            def record(rows: Group, others: Group, block: Array) -> None:
                shape = len(rows.sources), n_bands, len(others.sources), n_bands
                part = block.reshape(shape)[..., :n_candidates] * shares  # [(a, b), q, (c, d), p]
                found = rows.matrix @ part.reshape(rows.matrix.shape[1], -1)
                by_band = found.reshape(len(found), -1, n_candidates).transpose(2, 0, 1)
                columns[:, rows.points, others.place] = by_band

            def coupled(first: Group, second: Group) -> Array:
                block = nka.block(first, second)
                if n_candidates:
                    record(first, second, block)
                    record(second, first, block.T)
                return block

            return Formula(decoupling.covariance(coupled), columns)

        self.formula = self._workers.once(compute)
        return self.formula

    def work(self, band: int) -> float:
        """A measure of what the first probes of a band cost: at most its seconds on one core."""
        workspace, size = self._workspace, self._size
        geometry = self._grid(lmax_for_band(workspace.bands, band)).geometry
        low, high = workspace.bands.edges[band : band + 2]
        area = workspace.geometry.n_pixels * workspace.geometry.pixel_area
        modes = max(area / (4 * np.pi) * (high**2 - low**2), 2)
        return pilot_size(modes) * 2 * size * (size + 2) * geometry.work

    def pilot(self, bands: Iterable[int]) -> dict[int, int]:
        """The numbers of probes with which these bands begin."""
        return {band: self._begin(self._sampler, band, self._all_pairs) for band in bands}

    def complete(self, bands: Iterable[int]) -> dict[int, int]:
        """The numbers that leave no error."""
        return {band: self._sampler.limit(band) for band in self.pilot(bands)}

    def formula_share(self, band: int) -> Array:
        """The part of each variance that the formula has from a band's column."""
        if self.formula is None:
            return np.zeros(self.decoupling.size)
        return 2 * np.sum(self.formula.columns[band] * self.decoupling.weights(band), axis=1)

    def change(self, band: int, negligible: float = 0) -> tuple[Array, Array]:
        """What a band's first probes add to the formula's variances; and its `Estimate.errors`.

        Pairs of fields that make up under the `negligible` share of every variance are left out.
        The probes then cost less, but serve for nothing else.
        """
        pairs = self._all_pairs
        if negligible:
            pairs = self._workers.once(lambda: self._weighty_pairs(band, negligible))
        sampler = self._sampler if pairs == self._all_pairs else self._checks
        estimate = sampler.estimates({band: self._begin(sampler, band, pairs)})[band]
        return estimate.variance - self.formula_share(band), estimate.errors

    def finish(self, counts: Mapping[int, int], wanted: Array, tolerance: float) -> ExactCovariance:
        """Add probes to these bands until the σ of the `wanted` points are within `tolerance`."""
        size, bands, numbers = self.decoupling.size, list(counts), np.array(list(counts.values()))
        matrix = self.formula.matrix.copy() if self.formula else np.zeros((size, size))
        limits = np.array([self._sampler.limit(band) for band in bands])
        rest = np.diag(matrix) - sum(self.formula_share(band) for band in bands)
        scatter, estimates = np.zeros((0, size)), {}
        while bands:
            estimates = self._sampler.estimates(dict(zip(bands, numbers.tolist(), strict=True)))
            variance = rest + sum(estimate.variance for estimate in estimates.values())
            # [p, point]: the variance of δσ / σ = δ(σ²) / 2σ², by the band that it comes from.
            scatter = np.array([np.sum(e.errors**2, axis=0) for e in estimates.values()])
            scatter /= (2 * variance) ** 2
            more = self._workers.agree(_more_probes(numbers, limits, scatter[:, wanted], tolerance))
            if np.array_equal(more, numbers):
                break
            numbers = more
        if bands:  # Σ_p X_p D_pᵀ, [point, point]
            known = self.formula.columns if self.formula else np.zeros(len(self._shares))
            columns = np.hstack([estimates[band].column - known[band] for band in bands])
            half = columns @ np.hstack([self.decoupling.weights(band) for band in bands]).T
            matrix += half + half.T
        probes = np.zeros(len(self._shares), int)
        probes[bands] = numbers
        return ExactCovariance(
            matrix, np.where(wanted, np.sqrt(scatter.sum(axis=0)), np.nan), probes
        )

    def _weighty_pairs(self, band: int, negligible: float) -> tuple[Pair, ...]:
        """The variance of C^ab holds aa × bb and ab × ba, and nothing of other fields."""
        assert self.formula is not None
        shares = np.abs(self.formula_share(band) / np.diag(self.formula.matrix))
        near, weighty = slice(max(band - 1, 0), band + 2), set[Pair]()
        for group in self.decoupling.groups:
            # The formula can miss most of what a band adds to the next lower, or to any higher.
            is_cut = self.bands[group.points].max() < near.start
            if not (is_cut and shares[group.points].max() < negligible):
                a, b = group.pair
                weighty |= {(a, a), (b, b)}
                if a != b and (
                    self._workspace.noises(a, b)
                    or not self._crossing(a, b)[near].max() < negligible
                ):
                    weighty |= {(a, b), (b, a)}
        return tuple(pair for pair in self._all_pairs if pair in weighty) or self._all_pairs

    def _begin(self, sampler: ProbeSampler, band: int, pairs: tuple[Pair, ...]) -> int:
        """Ready the sampler for a band, and count its first probes."""
        sampler.columns[band] = self._columns_on(self._grid(self._lmax[band]), pairs)
        return pilot_size(sampler.limit(band), self._size)

    def _grid(self, lmax: int) -> ProbeGrid:
        lmax = min(lmax, self._workspace.geometry.lmax + 1)
        if lmax not in self._grids:
            grid = ProbeGrid(self._workspace, lmax, self._top(lmax))
            full = (known for known in self._grids.values() if not known.is_reduced)
            self._grids[lmax] = grid if grid.is_reduced else next(full, grid)
        return self._grids[lmax]

    def _top(self, lmax: int) -> int:
        """The end of the bands that a grid may have to probe."""
        bands = self._workspace.bands
        if lmax > self._workspace.geometry.lmax or lmax == lmax_for_all(bands):
            return int(bands.edges[-1])
        fitting = (band for band in range(len(bands)) if lmax_for_band(bands, band) <= lmax)
        return int(bands.edges[max(fitting) + 1])

    def _columns_on(self, grid: ProbeGrid, pairs: tuple[Pair, ...]) -> Columns:
        workspace, names, lmax = self._workspace, self.decoupling.names, grid.geometry.lmax
        if (key := (id(grid), pairs)) not in self._columns:
            size = self._size
            needed = (thread_count() * (size**2 / 4 + 20) + size**2) * grid.geometry.n_pixels
            remedy = "Use `method: auto`, or set covariance.exact_lmax, or lower nside."
            check_memory("covariance.method", "probing", needed, remedy)
            workspace.precise.prepare(workspace.mask_pair(a, b) for a in names for b in names)
            if self._projectors and not (self._removal and self._removal.lmax >= lmax):
                # With room to spare, because it takes transforms of the full map.
                depth = min(max(2 * lmax, 256), workspace.geometry.lmax)
                self._removal = Removal(workspace, self._signal, self._projectors, names, depth)
            arguments = self.decoupling, self._contractions, grid, self._shares, self._removal
            self._columns[key] = Columns(workspace, self._signal, *arguments, pairs)
        return self._columns[key]


def _more_probes(counts: Array, limits: Array, scatter: Array, tolerance: float) -> Array:
    """Add probes to the bands that weigh most in the errors that are still too large."""
    failing = scatter[:, scatter.sum(axis=0) > tolerance**2]
    if not failing.size:
        return counts
    excess = (failing.sum(axis=0) / tolerance**2) * (failing >= 0.5 * failing.max(axis=0))
    # Few probes measure their own scatter poorly, so grow by steps.
    more = np.ceil(counts * np.clip(excess.max(axis=1), 1, 2)).astype(int)
    return np.where(counts * excess.max(axis=1) > 4 * limits, limits, np.minimum(more, limits))
