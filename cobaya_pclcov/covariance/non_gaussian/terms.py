"""The integrals (2) and (4) of this package's docstring, through the bandpower windows."""

from collections.abc import Collection, Sequence
from itertools import product
from typing import Literal, NamedTuple, get_args

import numpy as np

from ...common import Array, InputError, suggestion
from ...numerics import cubic_matrix, spline_matrix
from ..fields import Spectrum, Window, pairs_of
from ..workspace import Workspace
from .footprints import Footprints
from .tables import HaloModel, Sightlines

Term = Literal["ssc", "connected"]
TERMS: tuple[Term, ...] = get_args(Term)

CHI_STEP = 0.04  # in ln χ


def non_gaussian_covariance(
    workspace: Workspace,
    halo_model: HaloModel,
    sightlines: Sightlines,
    spectra: Sequence[Spectrum],
    *,
    terms: Collection[str] = TERMS,
) -> dict[str, Array]:
    """The super-sample and connected terms of the decoupled bandpowers.

    Args:
        workspace: The masks and bands. The noise does not enter.
        halo_model: The matter's response and trispectrum.
        sightlines: The radial kernels of the fields. A beam belongs in their `factor`.
        spectra: The data vector, which runs by spectrum and then by band.
        terms: Which of `ssc` and `connected` to compute.

    Returns:
        Each term's matrix (n_points, n_points), by its name. Add them to a Gaussian covariance.
    """
    masks = {name: field.weights for name, field in workspace.fields.items()}
    footprints = Footprints(workspace.geometry, masks, pairs_of(spectra))
    windows = [workspace.window(spectrum) for spectrum in spectra]
    return project_terms(footprints, halo_model, sightlines, spectra, windows, terms)


class _Part(NamedTuple):
    """The product of one kernel of each field of a pair."""

    footprint: int
    points: Array
    """The places in the data vector of the pair's bandpowers."""
    window: Array
    """Their response to the nodes in ℓ, with the kernels' factors; (n_points, n_nodes)."""
    radial: Array
    """q_a q_b / χ², on the sightlines."""
    bias: Array
    """b_a + b_b, likewise."""


def project_terms(
    footprints: Footprints,
    halo_model: HaloModel,
    sightlines: Sightlines,
    spectra: Sequence[Spectrum],
    windows: Sequence[Window],
    terms: Collection[str],
) -> dict[str, Array]:
    """`windows` give each spectrum's response to the E-mode spectrum of its pair."""
    if term := next((term for term in terms if term not in TERMS), None):
        raise InputError(f"Unknown term '{term}'. {suggestion(term, TERMS)}")
    ells = halo_model.ell_nodes(max(window.ells.max() for window in windows))
    parts = _parts(footprints, sightlines, spectra, windows, ells)
    # The tables are smooth in ln χ, and the kernels need not be: these go onto nodes by the
    # adjoint of the interpolation.
    inside = sightlines.chi < halo_model.chi[-1]
    log_chi = np.log(sightlines.chi[inside])
    count = int(np.ptp(log_chi) / CHI_STEP) + 4
    chi = np.exp(np.linspace(log_chi.min(), log_chi.max(), count))
    position = (log_chi - log_chi.min()) / np.ptp(log_chi) * (count - 1)
    to_nodes = cubic_matrix(position, count).T.multiply(sightlines.weights[inside]).tocsr()
    radial = np.array([part.radial[inside] for part in parts])
    owners = np.array([part.footprint for part in parts])
    size, result = sum(len(window.weights) for window in windows), {}

    def on_nodes(first: Array, others: Array) -> Array:
        """The weights [other, χ] of the integral of a product of kernels."""
        return (to_nodes @ (first * others).T).T

    if "ssc" in terms:
        long_ells, window = footprints.windows()
        linear = halo_model.along_limber(halo_model.linear, chi, long_ells)
        variance = window @ linear.T / chi**2  # (1), [footprint, footprint, χ]
        # (3) as a sum of two products of a kernel and a table; the latter [side, χ, point].
        sides = np.array([radial, radial * [part.bias[inside] for part in parts]])
        tables = [
            halo_model.along_limber(t, chi, ells) for t in (halo_model.response, halo_model.power)
        ]
        seen = [np.array([tables[0], -tables[1]]) @ part.window.T for part in parts]
        matrix = result["ssc"] = np.zeros((size, size))
        for i, first in enumerate(parts):
            weights = np.array([[on_nodes(x[i], y) for y in sides] for x in sides])
            weights *= variance[first.footprint, owners]  # [side, side', other, χ]
            left = np.einsum("stoz,szp->otzp", weights, seen[i])
            for second, own, theirs in zip(parts, left, seen, strict=True):
                matrix[np.ix_(first.points, second.points)] += np.tensordot(
                    own, theirs, ((0, 1), (0, 1))
                )
    if "connected" in terms:
        table = halo_model.trispectrum_along_limber(chi, ells) / chi[:, None, None] ** 2
        matrix = result["connected"] = np.zeros((size, size))
        for i, first in enumerate(parts):
            weights = (
                on_nodes(radial[i], radial) * footprints.inverse_area[first.footprint, owners, None]
            )
            blocks = first.window @ np.tensordot(weights, table, 1)  # [other, point, ℓ']
            for second, block in zip(parts, blocks, strict=True):
                matrix[np.ix_(first.points, second.points)] += block @ second.window.T
    return {term: (matrix + matrix.T) / 2 for term, matrix in result.items()}


def _parts(
    footprints: Footprints,
    sightlines: Sightlines,
    spectra: Sequence[Spectrum],
    windows: Sequence[Window],
    nodes: Array,
) -> list[_Part]:
    starts, parts = np.cumsum([0, *(len(window.weights) for window in windows)]), []
    windows = [Window(np.asarray(ells, float), weights) for ells, weights in windows]
    grids = {window.ells.tobytes(): window.ells for window in windows}
    splines = {key: spline_matrix(np.log(nodes + 0.5), np.log(x + 0.5)) for key, x in grids.items()}
    for pair, footprint in zip(pairs_of(spectra), footprints.index, strict=True):
        if name := next((name for name in pair if name not in sightlines.kernels), None):
            raise InputError(f"The sightlines lack the kernels of '{name}'.")
        members = [i for i, spectrum in enumerate(spectra) if spectrum.pair == pair]
        points = np.concatenate([np.arange(starts[i], starts[i + 1]) for i in members])
        for a, b in product(*(sightlines.kernels[name] for name in pair)):
            rows = [
                (weights * a.factor(ells) * b.factor(ells)) @ splines[ells.tobytes()]
                for ells, weights in (windows[i] for i in members)
            ]
            radial = a.radial * b.radial / sightlines.chi**2
            parts.append(
                _Part(footprint, points, np.vstack(rows), radial, a.bias + b.bias + 0 * radial)
            )
    return parts
