"""The mean that the noise of maps gives the bandpowers. Catalogues leave out self-pairs instead."""

import numpy as np

from ...common import Array
from ..fields import Pair
from ..off_grid.other_pixels import OtherPixels
from ..pixel_workspace import PixelWorkspace
from ..shared_noise import own_pixels
from ..workspace import Workspace
from .decoupling import Decoupling


def noise_bias(workspace: Workspace, decoupling: Decoupling, *, modelled: bool) -> Array:
    """`modelled` asks for that of the noise which simulations draw."""
    fields, shared, biases, moved = workspace.fields, workspace.shared, {}, {}
    for pair in (group.pair for group in decoupling.groups):
        off_grid, unit = fields[pair[0]].off_grid, workspace.unit(pair[0])
        if (off_grid and off_grid.coincidences) or not workspace.noises(*pair):
            continue
        (noise,) = workspace.noises(*pair)
        if noise.stated is not None and not modelled:
            biases[pair] = (unit * noise.stated) @ workspace.band_means.T
            continue
        level = shared.moved * shared.white.get(pair, 0) if modelled else 0
        overlap = noise.mean_square_weight
        if level and isinstance(off_grid, OtherPixels):  # its stand-in is smoother
            (grid, one), (_, other) = (own_pixels(workspace, name) for name in pair)
            overlap = np.sum(one * other * grid.areas) / (4 * np.pi)
        white = noise.level * noise.mean_square_weight - level * overlap
        biases[pair] = white * unit @ workspace.band_means.T
        if level or noise.coloured.any() or noise.beyond.any():
            moved[pair] = level
    if moved:  # coloured noise couples as the signal does: by sums over pixels, and from afar
        geometry = workspace.geometry.whole() if workspace.has_noise_beyond else workspace.geometry
        sums = PixelWorkspace(workspace, geometry.pixel_sums(workspace.bands.edges[-1]))
        sums.prepare_windows(moved)
        for pair, level in moved.items():
            spectra = sums.unit(pair[0]) * (sums.noises(*pair)[0].coloured + level)
            found = sums.coupled(*pair, spectra.reshape(-1, spectra.shape[-1]))
            biases[pair] += found.reshape(biases[pair].shape)

    def bias(pair: Pair) -> Array:
        shape = fields[pair[0]].size, fields[pair[1]].size, len(workspace.bands)
        return biases.get(pair, np.zeros(shape))

    return decoupling.vector(bias)
