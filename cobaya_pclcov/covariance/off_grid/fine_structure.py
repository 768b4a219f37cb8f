"""The windows of two catalogues, beyond the multipoles that their transforms reach.

A mode L of the weights carries the signal from ℓ′ = |ℓ + L| to ℓ, and turns a shear by the angle
between the two. At such ℓ′ the sky is flat, and only the weights' power in wide bins of L matters.
That comes from their coefficients as far as those go, and beyond from the pairs of points in ever
smaller cells: with b the window of a cell and A its area, Σ w w′ / A = Σ (2L + 1) W_L b_L².
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ...common import Array
from ..estimator.coupling import channels
from ..estimator.own_mean import lost_share
from ..fields import Pair, Spectrum, Window
from ..geometry.base import Kind
from ..geometry.mask_spectra import sums_over_m
from ..workspace import Workspace
from .base import MASK_REACH
from .close_pairs import FINEST_ORDER, ClosePairs
from .point_sets import PointSet

_HALF_POWER = 2.8  # times nside: the L at which b² is a half
_ASPECT = 1.45  # of the rectangle that has the window of a HEALPix pixel
_FEWEST_PAIRS = 400  # with fewer in its cells, a scale shows only the noise of the points
_SMOOTHING = 0.1  # ties the power of neighbouring octaves together
_STEP = 0.1  # of the nodes in ln ℓ′
_MASK_STEP = 0.04  # of the bins in ln L
_ELLS, _ANGLES = 12, 48  # samples of a band, and of the direction of L
_TURNS: dict[Kind, int] = {"00": 0, "sum": 0, "02": 2, "diff": 4}


def highest_multipole(lmax: int) -> int:
    """Of the signal that is modelled: that of an arcminute at least."""
    return int(_HALF_POWER * 2 ** _finest_order(lmax))


def _finest_order(lmax: int) -> int:
    return int(np.clip(np.ceil(np.log2(2 * lmax)), 12, FINEST_ORDER - 2))


@dataclass(frozen=True, eq=False)
class CatalogWeights:
    points: Mapping[str, PointSet]
    """By field, for those whose mask is a set of points."""
    pairs: ClosePairs

    @property
    def cache_key(self) -> tuple[object, ...]:
        return {name: points.key for name, points in self.points.items()}, self.pairs


class FineStructure:
    def __init__(self, workspace: Workspace, weights: CatalogWeights) -> None:
        """The windows of the `workspace` are continued from where its geometry ends."""
        self._workspace, self._weights = workspace, weights
        lmax = self._lmax = next(iter(weights.points.values())).lmax
        self._first, self._order = workspace.geometry.lmax + 1, _finest_order(lmax)
        self._depth, self._last = int(MASK_REACH * lmax) + 1, highest_multipole(lmax)
        known = _whole_steps(1, self._depth + 1, _MASK_STEP)
        beyond = _whole_steps(known[-1], max(self._last, known[-1]), _MASK_STEP)
        self._edges = np.unique([0, *known, *beyond])
        self._centres = (self._edges[:-1] + self._edges[1:]) / 2  # L + ½
        self._powers: dict[Pair, Array] = {}

    def continued(self, window: Window, spectrum: Spectrum, source: int) -> Window:
        """`window` is the response of `spectrum` to the component `source` of its pair."""
        workspace, pair = self._workspace, spectrum.pair
        if self._first >= self._last or not self._weights.points.keys() >= set(pair):
            return window
        if pair not in self._powers:
            self._powers[pair] = self._power(*pair)
        coupling, row = workspace.coupling(*pair), workspace.component_index(spectrum)
        weights = np.zeros((len(workspace.bands), len(self._nodes)))
        kept = np.ones((len(workspace.bands), 1))
        if all(workspace.fields[name].is_centred for name in pair):
            masks = (self._weights.points[name].weights.modes(self._lmax) for name in pair)
            kept[:, 0] -= np.mean([lost_share(workspace, modes) for modes in masks], axis=0)
        for channel in channels(*(workspace.fields[name].spin for name in pair)):
            coupled = self._transfer[_TURNS[channel.kind]] @ self._powers[pair] / (4 * np.pi)
            for component, share in enumerate(channel.real[:, source]):
                weights += share * coupling.inverse(row, component) @ (kept * coupled)
        weights = weights[spectrum.kept(len(weights))]
        return Window(np.append(window.ells, self._nodes), np.hstack([window.weights, weights]))

    @cached_property
    def _nodes(self) -> Array:
        return _whole_steps(self._first, self._last, _STEP)

    @cached_property
    def _transfer(self) -> dict[int, Array]:
        """[band, node, bin of L]: the share of a mode L that carries power from a node to a band,
        times the cosine of a multiple of the angle by which it turns."""
        n_nodes, n_bins = len(self._nodes), len(self._centres)
        angles = np.pi * (np.arange(_ANGLES) + 0.5) / _ANGLES
        along, across = (
            np.outer(np.cos(angles), self._centres),
            np.outer(np.sin(angles), self._centres),
        )
        transfer: dict[int, list[Array]] = {turns: [] for turns in _TURNS.values()}
        for low, high in pairwise(self._workspace.bands.edges):
            # Closer together towards the top of the band, where most comes in.
            cuts = high - (high - low) * np.linspace(0, 1, _ELLS + 1) ** 2
            ell = (cuts[:-1, None, None] + cuts[1:, None, None]) / 2
            origin, turn = np.hypot(ell + along, across), np.arctan2(across, ell + along)
            shares = -np.diff(cuts)[:, None, None] / (high - low) / _ANGLES
            shares = shares * (origin >= self._first)
            place = np.interp(np.log(origin), np.log(self._nodes + 0.5), np.arange(n_nodes))
            node = np.minimum(place.astype(int), n_nodes - 2)
            index, upper = (node * n_bins + np.arange(n_bins)).ravel(), (place - node).ravel()
            for turns, rows in transfer.items():
                values = (shares * np.cos(turns * turn)).ravel()
                row = np.bincount(index, values * (1 - upper), n_nodes * n_bins)
                row += np.bincount(index + n_bins, values * upper, n_nodes * n_bins)
                rows.append(row.reshape(n_nodes, n_bins))
        return {turns: np.array(rows) for turns, rows in transfer.items()}

    def _power(self, a: str, b: str) -> Array:
        """Σ (2L + 1) W_L over each bin, without the self-pairs that the estimator leaves out."""
        one, other = self._weights.points[a], self._weights.points[b]
        depth, white = self._depth, self._workspace.mask_self_pairs(a, b)
        modes = [points.weights.modes(depth) for points in (one, other)]
        known = sums_over_m(modes, [(0, 1)], depth)[0] - white * (2 * np.arange(depth + 1) + 1)
        power, is_known = np.zeros(len(self._centres)), self._edges[:-1] <= depth
        power[is_known] = np.add.reduceat(known, self._edges[:-1][is_known])
        sums = self._weights.pairs.by_order(one.key, other.key) - 4 * np.pi * white
        each = np.prod([p.cells.total((2, 0)) / p.cells.total((1, 0)) for p in (one, other)])
        first = max(int(np.log2(1.4 * depth / _HALF_POWER)), 0)
        orders = np.arange(first, self._order + 1)
        nsides = 2 ** orders[sums[orders] > _FEWEST_PAIRS * each]
        if len(nsides) < 2:
            return power
        # From one size of cell to the next, the sums gain about the power of one octave.
        kernels = np.diff([_cell_window(self._centres / nside) for nside in nsides], axis=0)
        gains = np.diff(sums[orders[: len(nsides)]] * 3 * nsides**2 / np.pi) - kernels @ power
        octave = np.searchsorted(_HALF_POWER * nsides[1:], self._centres)
        widths = np.where(is_known, 0, np.diff(self._edges) / self._centres)
        octaves = widths[:, None] * (octave[:, None] == np.arange(len(gains)))
        ties = _SMOOTHING * np.diff(np.eye(len(gains)), axis=0)
        system = np.vstack([kernels @ octaves, ties]), np.append(gains, np.zeros(len(ties)))
        return power + octaves @ np.linalg.lstsq(*system, rcond=None)[0]


def _whole_steps(first: int, last: int, step: float) -> Array:
    """Whole numbers from `first` to `last`, about `step` apart in their logarithm."""
    count = int(np.log(last / first) / step) + 2
    return np.unique(np.rint(np.geomspace(first, last, count)).astype(int))


def _cell_window(ratio: Array) -> Array:
    """b² at L / nside, averaged over directions."""
    angles = np.pi / 2 * (np.arange(64) + 0.5) / 64
    cycles = ratio[:, None] * np.sqrt(np.pi / 3) / (2 * np.pi)
    along = np.sinc(cycles * np.sqrt(_ASPECT) * np.cos(angles))
    across = np.sinc(cycles / np.sqrt(_ASPECT) * np.sin(angles))
    return np.mean((along * across) ** 2, axis=1)
