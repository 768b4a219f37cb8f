"""Mock catalogues: galaxies at random places of a HEALPix mask, which sample a Gaussian sky."""

from collections.abc import Iterator

import ducc0
import numpy as np

from ..common import Array, log
from ..covariance import Sphere
from ..covariance.geometry.mask_spectra import lmax_of
from ..covariance.off_grid.point_sets import at_places
from ..spectra.tracers import Distribution

_SPLIT = 2**12  # places lie on a grid so much finer than the mask
_BATCH = 2**21


class MockSurvey:
    """Places are (θ, φ), as (n, 2). The mask gives the expected density of galaxies."""

    def __init__(self, geometry: Sphere, mask: Array, rng: np.random.Generator) -> None:
        self._geometry, self._rng, self._pixels = geometry, rng, np.flatnonzero(mask)
        self._cumulative = np.cumsum(mask[self._pixels], dtype=float)

    def randoms(self, count: int) -> Array:
        nside, shares = self._geometry.nside, self._rng.random(count) * self._cumulative[-1]
        pixels = self._pixels[np.searchsorted(self._cumulative, np.sort(shares))]
        faces = ducc0.healpix.Healpix_Base(nside, "RING").pix2xyf(self._rng.permutation(pixels))
        faces[:, :2] = faces[:, :2] * _SPLIT + self._rng.integers(_SPLIT, size=(count, 2))
        fine = ducc0.healpix.Healpix_Base(nside * _SPLIT, "RING")
        return fine.pix2ang(fine.xyf2pix(faces))

    def lenses(self, name: str, overdensity: Array, count: int) -> Array:
        """In proportion to the mask times 1 + δ, given the coefficients of δ."""
        delta = self._geometry.up_to(lmax_of(overdensity)).synthesis(overdensity, 0)[
            0, self._pixels
        ]
        if (empty := np.mean(delta < -1)) > 0.005:
            log.warning(
                "The Gaussian density of %s is negative over %.1f%% of its mask, where the mock "
                "has no galaxies. Its clustering is too weak: lower nside, or widen the n(z).",
                name,
                100 * empty,
            )
        ceiling = 1 + 1.2 * delta.max()

        def batches() -> Iterator[Array]:
            wanted = count
            while wanted:
                places = self.randoms(min(int(1.1 * ceiling * wanted) + 100, _BATCH))
                density = 1 + at_places(places, overdensity)[0]
                kept = places[ceiling * self._rng.random(len(places)) < density][:wanted]
                wanted -= len(kept)
                yield kept

        return np.vstack(list(batches()))

    def shapes(self, places: Array, shear: Array, sigma: float) -> tuple[Array, Array]:
        """e1 and e2 (2, n), and weights that are the inverse of their variances about `sigma`²."""
        weights = self._rng.uniform(0.7, 1.3, len(places))
        noise = sigma / np.sqrt(weights) * self._rng.standard_normal((2, len(places)))
        return at_places(places, shear) + noise, weights

    def redshifts(self, nz: Distribution, count: int) -> Array:
        """They follow the n(z), but not the structure along each line of sight."""
        z, below = nz.cumulative
        below = np.maximum.accumulate(below)
        return np.interp(self._rng.uniform(np.interp(0, z, below), below[-1], count), below, z)
