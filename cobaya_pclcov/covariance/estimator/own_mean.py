"""The integral constraint: a density that is measured against the survey's own mean.

Such a *centred* field is w (δ − ∫wδ / ∫w). With u = w_ℓm / w_00, its coefficients are a − u a_00.
So the mean pseudo-spectrum of two fields changes by

    − u^a · ⟨b a_00⟩ − u^b · ⟨a b_00⟩ + u^a · u^b ⟨a_00 b_00⟩,                                (1)

with only the terms of those that are centred. As a_00 is Σ δ_ℓm w_ℓm* / √4π, each is linear in C_ℓ.
"""

from collections.abc import Callable

import numpy as np

from ...common import Array
from ..geometry.gauss_legendre import GaussLegendre
from ..geometry.mask_spectra import lmax_of, resized, sums_over_m
from ..workspace import Workspace

_REACH = 60  # times 1/√area: the multipole beyond which u² is below 10⁻⁴
_LEAST_REACH = 48


def centred(coefficients: Array, mask_modes: Array) -> Array:
    """(1, n_modes), given the mask's coefficients in any normalization."""
    return coefficients - mask_modes * (coefficients[0, 0].real / mask_modes[0].real)


def lost_share(workspace: Workspace, mask_modes: Array) -> Array:
    """u · u by band: the share of the power of white noise that goes with the mean."""
    lmax = lmax_of(mask_modes)
    power = sums_over_m([mask_modes], [(0, 0)], lmax)[0] / (2 * np.arange(lmax + 1) + 1)
    return workspace.band_means[:, : lmax + 1] @ power / mask_modes[0].real ** 2


def lost_in_overlap(workspace: Workspace, a: str, b: str) -> Array | float:
    """What the noise that two centred fields share loses beyond the mean of their `lost_share`.

    If it is spread as n, equation (1) gives u^n · (u^a + u^b) − u^a · u^b. It is taken to be spread
    as √(w_a w_b).
    """
    one, other = (workspace.fields[name] for name in (a, b))
    if one.mask_digest == other.mask_digest:
        return 0.0
    maps = one.weights, other.weights, np.sqrt(one.weights * other.weights)
    if not maps[2].any():
        return 0.0
    first, second, noise = (values / (np.sqrt(4 * np.pi) * values.mean()) for values in maps)
    geometry, both = workspace.geometry, first + second
    modes = [geometry.analysis(values[None], 0)[0] for values in (both, noise - both / 2)]
    return workspace.binning.spectra(modes)[0, 1]


def coupling_change(
    workspace: Workspace, a: str, b: str, mask_modes: Callable[[str, int], Array], lmax: int
) -> Array:
    """Equation (1) per unit C_ℓ, as coupled bandpowers (components, n_bands, components, n_ell).

    `mask_modes` gives a field's w_ℓm up to some multipole. `lmax` is that of the estimator.
    """
    fields = workspace.fields
    own = [name for name in (a, b) if fields[name].is_centred]
    area = min(4 * np.pi * workspace.moment(n) ** 2 / workspace.moment(n, n) for n in own)
    reach = min(max(int(_REACH / np.sqrt(area)), _LEAST_REACH), lmax)
    grid, deep = GaussLegendre(reach), {name: mask_modes(name, 2 * reach) for name in {a, b}}
    modes = {name: resized(values, reach) for name, values in deep.items()}
    means = workspace.band_means[:, : reach + 1] / (2 * grid.ells + 1)
    size = fields[a].size * fields[b].size
    change = np.zeros((size, len(means), size, len(workspace.geometry.ells)))
    near = change[..., : reach + 1]

    def power(first: Array, second: Array) -> Array:
        return sums_over_m([first, second], [(0, 1)], reach)[0]

    for name in dict.fromkeys(own):
        other = b if name == a else a
        spin, weights = fields[other].spin, grid.resampled(deep[other][None])
        scale = (2 if a == b else 1) / (np.sqrt(4 * np.pi) * modes[name][0].real)
        for band in np.flatnonzero(means.any(axis=1)):
            filtered = np.zeros((size, len(modes[name])), complex)
            filtered[0] = grid.per_mode(means[band]) * modes[name]
            rows = grid.analysis(weights * grid.synthesis(filtered, spin), spin)
            found = [scale * power(modes[name], row) for row in rows]
            near[:, band] -= [found, [-found[1], found[0]]] if spin else [found]
    if size == 1:  # what leaks in from further up acts as white noise does
        lost = np.mean([lost_share(workspace, modes[name]) for name in own], axis=0)
        far = workspace.kernels.per_ell(workspace.mask_correlation(a, b), "00")[:, reach + 1 :]
        change[0, :, 0, reach + 1 :] = -lost[:, None] * far
    if len(own) == 2:
        cross = power(modes[a], modes[b])
        overlap = means @ cross / (modes[a][0].real * modes[b][0].real)
        # Each term of (1) has taken the masks' self-pairs for structure: twice less, once more.
        self_pairs = workspace.mask_self_pairs(a, b) * (2 * grid.ells + 1)
        near[0, :, 0] += np.outer(overlap, cross + self_pairs) / (4 * np.pi)
    return change
